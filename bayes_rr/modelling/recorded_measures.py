"""A family's measures, which are written for arrays of numbers, recorded on a tape."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from bayes_rr.engine.tape import Scalar, Variable
from bayes_rr.modelling.problem import Problem
from bayes_rr.modelling.structure import Quantity


def _divide(a: Scalar, b: Scalar) -> Scalar:
    return a / b if isinstance(b, Variable) or b else np.nan


class _ByGroup(np.ndarray):
    """Variables and numbers. What is divided by 0 is undefined, where Python's own numbers would raise an error."""

    def __truediv__(self, other: Any) -> Any:
        return np.frompyfunc(_divide, 2, 1)(self, other)

    def __rtruediv__(self, other: Any) -> Any:
        return np.frompyfunc(_divide, 2, 1)(other, self)

    def __array_function__(self, *call: Any) -> Any:
        result = super().__array_function__(*call)
        return result.view(_ByGroup) if isinstance(result, np.ndarray) else result


def recorded_measures(problem: Problem, groups: Sequence[Mapping[str, Scalar]]) -> dict[Quantity, list[Scalar]]:
    """Each measure in each group, given every parameter there. It is NaN where it is undefined."""
    values = {
        name: np.array([group[name] for group in groups], object).view(_ByGroup)
        for name in problem.specification.parameters
    }
    for group, name in problem.unknown_in_groups:
        values[name][group] = np.nan
    return {
        quantity: [
            np.nan if problem.lacks_event(group, quantity) else value
            for group, value in enumerate(np.broadcast_to(measure, len(groups)))
        ]
        for quantity, measure in problem.quantities.measures(values).items()
    }
