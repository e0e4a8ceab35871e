"""What commands print. Each warning is said once, and a letter that the console lacks stops nothing."""

import io
import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import click

from bayes_rr.errors import BayesRRWarning


@dataclass
class _Console:
    said: list[str] = field(default_factory=list)
    waiting: dict[str, None] = field(default_factory=dict)


@contextmanager
def console(context: click.Context) -> Iterator[None]:
    """Warnings wait, since most are printed beside the results. The others follow at the end, or before an error."""
    state = context.meta[__name__] = _Console()
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper) and stream.errors != "backslashreplace":
            stream.reconfigure(errors="backslashreplace")
    with warnings.catch_warnings(action="always", category=BayesRRWarning):
        show_other = warnings.showwarning

        def show(message: Any, category: type[Warning], *place: Any, **more: Any) -> None:
            if issubclass(category, BayesRRWarning):
                state.waiting[str(message)] = None
            else:
                show_other(message, category, *place, **more)

        warnings.showwarning = show
        try:
            yield
        finally:
            say_warnings()


def say(text: str, *, err: bool = False) -> None:
    _state().said.append(text.casefold())
    click.echo(text, err=err)


def say_warnings(but: Iterable[str] = ()) -> None:
    """Print the waiting warnings that have not been said, except those that the lines in `but` will say later."""
    state, later = _state(), [line.casefold() for line in but]
    for text in list(state.waiting):
        if not any(text.casefold() in line for line in (*state.said, *later)):
            say(f"Warning: {text}", err=True)


def _state() -> _Console:
    state: _Console = click.get_current_context().meta[__name__]
    return state
