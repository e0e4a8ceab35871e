"""A compiled program as plain PyTensor operations, few enough to compile quickly.

Sums and multiples cost no operation of their own: they are folded into the arguments of the steps that use them. The
steps of one kind that are equally far from the inputs are one vector operation.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pytensor.tensor as pt

from bayes_rr.engine import opcodes as op
from bayes_rr.engine.program import Program

_CANCELLED = 1e-13


class _Sum(NamedTuple):
    """A constant plus multiples of some inputs and steps."""

    terms: dict[int, float]
    constant: float

    def plus(self, factor: float, other: "_Sum") -> "_Sum":
        terms = dict(self.terms)
        for key, amount in other.terms.items():
            terms[key] = terms.get(key, 0.0) + factor * amount
            if abs(terms[key]) <= _CANCELLED * abs(factor * amount):
                del terms[key]
        return _Sum(terms, self.constant + factor * other.constant)


def as_tensor(program: Program, x: Any) -> Any:
    """The program's outputs, given its arguments along the first axis of `x`. A second axis may hold strata."""
    n_given = len(program.inputs) + len(program.columns)
    sums = [_Sum({key: 1.0}, 0.0) for key in range(n_given)] + [_Sum({}, value) for value in program.constants]
    depth, levels = dict.fromkeys(range(n_given), 0), dict[int, dict[tuple[int, float], list[tuple[int, _Sum, _Sum]]]]()
    for key, (code, a, b, c) in enumerate(program.steps(), len(sums)):
        if code in (op.ADD_SCALED, op.AFFINE):
            sums.append(sums[a].plus(c, sums[b]))
            continue
        depth[key] = 1 + max((depth[each] for each in (*sums[a].terms, *sums[b].terms)), default=0)
        levels.setdefault(depth[key], {}).setdefault((code, c), []).append((key, sums[a], sums[b]))
        sums.append(_Sum({key: 1.0}, 0.0))

    values, place = x, {key: key for key in range(n_given)}
    for _, kinds in sorted(levels.items()):
        parts = [values]
        for (code, c), steps in kinds.items():
            first, second = (_gather(values, place, side) for side in list(zip(*steps, strict=True))[1:])
            parts.append(_operation(code, c, first, second, program.numbers))
        place |= {step[0]: at for at, step in enumerate((s for steps in kinds.values() for s in steps), len(place))}
        values = pt.concatenate(parts)
    return _gather(values, place, [sums[register] for register in program.outputs])


def _gather(values: Any, place: dict[int, int], sums: Sequence[_Sum]) -> Any:
    """Short sums are padded with their own first term, times 0, so that no other step's infinity can spoil them."""
    width, along = max(1, *(len(each.terms) for each in sums)), (1,) * (values.ndim - 1)
    positions, amounts = np.zeros((width, len(sums)), int), np.zeros((width, len(sums), *along))
    for column, (terms, _) in enumerate(sums):
        positions[:, column] = next((place[key] for key in terms), 0)
        positions[: len(terms), column] = [place[key] for key in terms]
        amounts[: len(terms), column] = np.reshape(list(terms.values()), (-1, *along))
    constants = np.reshape([each.constant for each in sums], (-1, *along))
    if width > 1:
        found = (values[positions] * amounts).sum(axis=0)
    else:
        found = values[positions[0]] if (amounts == 1).all() else values[positions[0]] * amounts[0]
    return found + constants if constants.any() else found


def _operation(code: int, c: float, a: Any, b: Any, numbers: np.ndarray) -> Any:
    match code:
        case op.MULTIPLY:
            return a * b
        case op.DIVIDE:
            return a / b
        case op.MINIMUM:
            return pt.minimum(a, b)
        case op.EXP:
            return pt.exp(pt.minimum(a, c) if np.isfinite(c) else a)
        case op.LOGISTIC:
            return pt.sigmoid(a)
        case op.LOG:
            return pt.log(a)
        case op.NORMAL_CDF:
            return pt.erfc(-a / np.sqrt(2)) / 2
        case op.NORMAL_QUANTILE:
            return np.sqrt(2) * pt.erfinv(2 * a - 1)
        case op.EXCESS:
            return pt.maximum(a, 0.0) - pt.tanh(pt.maximum(a, 0.0))
    return _curve(numbers[int(c) :], a)


def _curve(table: np.ndarray, x: Any) -> Any:
    """As in the kernel: a cubic between knots, and straight beyond the ends."""
    start, spacing, size = table[0], table[1], int(table[2])
    values, slopes = table[3 : 3 + 2 * size : 2], table[4 : 4 + 2 * size : 2] * spacing
    rise, position = np.diff(values), (x - start) / spacing
    cubics = [values[:-1], slopes[:-1], 3 * rise - 2 * slopes[:-1] - slopes[1:], slopes[:-1] + slopes[1:] - 2 * rise]
    inside = pt.clip(position, 0, size - 1)
    knot = pt.clip(pt.floor(inside).astype("int64"), 0, size - 2)
    (level, slope, square, cube), t = (pt.constant(each)[knot] for each in cubics), inside - knot
    beyond = (position - inside) * pt.switch(position < 0, slopes[0], slopes[-1])
    return level + t * (slope + t * (square + t * cube)) + beyond
