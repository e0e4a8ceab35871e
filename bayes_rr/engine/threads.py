"""Linear algebra on one thread."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

from threadpoolctl import ThreadpoolController

_controller = cache(ThreadpoolController)


@contextmanager
def one_thread() -> Iterator[None]:
    """Our matrices are too small to gain from threads. With one, rounding, and so every draw, is always the same."""
    with _controller().limit(limits=1, user_api="blas"):
        yield
