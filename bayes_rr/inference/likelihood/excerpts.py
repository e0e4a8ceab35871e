"""One result of an array function, without the work that only its other results need."""

from collections.abc import Callable, Iterable
from itertools import count
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

_order = count()


class Step(NDArrayOperatorsMixin):
    """Stands in for an array, and notes what NumPy is asked to do with it. One with no function is a named input."""

    def __init__(self, function: Callable[..., Any] | None, *arguments: Any) -> None:
        self.function, self.arguments, self.order = function, arguments, next(_order)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *arguments: Any, **options: Any) -> Any:
        return Step(ufunc, *arguments) if method == "__call__" and not options else NotImplemented

    def __array_function__(self, function: Any, types: Any, arguments: Any, options: Any) -> Any:
        if function is np.shape:
            return ()
        if function is np.broadcast_to:
            return arguments[0]
        return Step(function, *arguments) if function is np.where else NotImplemented

    def __bool__(self) -> bool:
        raise TypeError("a step has no value yet")


class Excerpt:
    """The steps that lead to one result. Calling it on the arrays of its `inputs` takes them."""

    def __init__(self, result: Any) -> None:
        self._result = result if isinstance(result, Step) else Step(np.asarray, float(result))
        pending, found = [self._result], {}
        while pending:
            if (step := pending.pop()).order not in found:
                found[step.order] = step
                pending += [each for each in step.arguments if isinstance(each, Step)]
        steps = [found[order] for order in sorted(found)]
        self.inputs = [step.arguments[0] for step in steps if step.function is None]
        place = {step.order: i for i, step in enumerate(sorted(steps, key=lambda step: step.function is not None))}
        self._constants: list[np.ndarray] = []
        self._steps = [
            (step.function, [place[a.order] if isinstance(a, Step) else self._keep(a) for a in step.arguments])
            for step in steps
            if step.function is not None
        ]

    def _keep(self, constant: Any) -> int:
        self._constants.insert(0, np.asarray(constant))
        return -len(self._constants)

    def __call__(self, arrays: Iterable[np.ndarray]) -> np.ndarray:
        known: list[Any] = [*arrays, *[None] * len(self._steps), *self._constants]
        fetch, last = known.__getitem__, len(self.inputs) - 1
        for last, (function, places) in enumerate(self._steps, len(self.inputs)):
            known[last] = function(*map(fetch, places))
        return np.asarray(known[last])
