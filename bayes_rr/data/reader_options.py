"""Which options each reader takes."""

import inspect
from collections.abc import Callable, Iterable, Mapping
from typing import Any

from bayes_rr.errors import InputError, suggest


def option_names(*functions: Callable[..., Any]) -> list[str]:
    """The keyword-only arguments of some functions."""
    parameters = (each for function in functions for each in inspect.signature(function).parameters.values())
    return list(dict.fromkeys(each.name for each in parameters if each.kind is each.KEYWORD_ONLY))


def options_for(function: Callable[..., Any], options: Mapping[str, Any]) -> dict[str, Any]:
    return {name: options[name] for name in option_names(function) if name in options}


def check_options(given: Iterable[str], allowed: list[str], known: list[str], subject: str) -> None:
    """Refuse options that are misspelt, or that would have no effect on `subject`."""
    takes = f"which takes {', '.join(allowed)}" if allowed else "which takes none"
    faults = [
        f"The option '{name}' does not apply to {subject}, {takes}."
        if name in known
        else f"Unknown option '{name}'. {suggest(name, known)}"
        for name in given
        if name not in allowed
    ]
    if faults:
        raise InputError(faults[0], faults[1:])
