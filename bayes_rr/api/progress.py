"""A progress bar for terminals and notebooks."""

import multiprocessing
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_WIDTH = 30
_QUIET_SECONDS = 1.0
_is_inside_a_bar = ContextVar("is_inside_a_bar", default=False)


@contextmanager
def progress_bar(wanted: bool | None, label: str = "Sampling") -> Iterator[Callable[[float], None] | None]:
    """Yield a function that takes the share done. Unless asked for, the bar shows only to a person who must wait."""
    stream, started, shown = sys.stderr, time.monotonic(), ""
    watched = stream.isatty() or "ipykernel" in sys.modules
    watched &= not _is_inside_a_bar.get() and multiprocessing.parent_process() is None  # a batch has its own bar
    if wanted is False or (wanted is None and not watched):
        yield None
        return

    def advance(share: float) -> None:
        nonlocal shown
        line = f"{label} [{'#' * round(share * _WIDTH):<{_WIDTH}}] {share:4.0%}"
        if line != shown and (wanted or time.monotonic() - started > _QUIET_SECONDS):
            shown = line
            print(f"\r{line}", end="", file=stream, flush=True)

    outside = _is_inside_a_bar.set(True)
    try:
        yield advance
        advance(1.0)
    finally:
        _is_inside_a_bar.reset(outside)
        if shown:
            print(file=stream)
