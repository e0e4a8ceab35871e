"""Methods whose code is loaded when first used, so that a plain fit does not wait for plotting or checking."""

from importlib import import_module
from typing import Any


class LazyMethod:
    """A function of another module, with its own signature and docstring, that takes the instance first."""

    def __init__(self, module: str, function: str) -> None:
        self._module, self._function = module, function

    def __get__(self, instance: object, owner: type | None = None) -> Any:
        return getattr(import_module(f"bayes_rr.{self._module}"), self._function).__get__(instance, owner)
