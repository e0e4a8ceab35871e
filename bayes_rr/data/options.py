"""Checks on the readers' options, which may come from a study file and so be of any type."""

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


def name_list(option: str, given: object) -> list[str]:
    """A list of distinct names. One name stands for a list of one, and None for an empty one."""
    names = [] if given is None else [given] if isinstance(given, str | int) else given
    if not isinstance(names, Iterable) or isinstance(names, Mapping):
        raise InputError(f"`{option}` must be a list of names; got {given!r}.")
    names = list(names)
    if not all(isinstance(name, str | int) and str(name).strip() for name in names):
        raise InputError(f"`{option}` must be a list of names; got {given!r}.")
    texts = [str(name).strip() for name in names]
    if len(set(texts)) < len(texts):
        raise InputError(f"`{option}` has a name twice: {texts}.")
    return texts


def name_map(option: str, given: object) -> dict[str, str]:
    """A mapping from names to names. None stands for an empty one."""
    if given is None:
        return {}
    if not isinstance(given, Mapping) or not all(isinstance(name, str | int) for name in given.values()):
        raise InputError(f"`{option}` must map names to names, as in {{'history': 'ch'}}; got {given!r}.")
    return {str(key).strip(): str(name).strip() for key, name in given.items()}


def require_flag(option: str, given: object) -> bool:
    if not isinstance(given, bool):
        raise InputError(f"`{option}` must be true or false; got {given!r}.")
    return given
