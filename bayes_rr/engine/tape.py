"""Arithmetic recorded for the compiled kernels, which give its values and exact gradients.

Priors, links and edge weights are written as ordinary Python arithmetic on `Variable`s. Plain floats mix freely with
them and fold away, and equal expressions are recorded once. A column of data has a number for each of some strata, and
so has whatever uses it: the expression is recorded once for them all.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bayes_rr.engine import opcodes as op
from bayes_rr.engine.program import COLUMN, CONSTANT, INPUT, Program, Step, assemble
from bayes_rr.memory import require_memory

type Scalar = Variable | float

BYTES_PER_STEP = 500
_STEPS_BETWEEN_CHECKS = 2**17
_LOGS_JOINED = 8


@dataclass(frozen=True, eq=False)
class Curve:
    """A smooth function, tabulated at evenly spaced points."""

    start: float
    spacing: float
    values: np.ndarray
    slopes: np.ndarray

    def packed(self) -> np.ndarray:
        return np.r_[self.start, self.spacing, len(self.values), np.column_stack([self.values, self.slopes]).ravel()]


class Variable:
    """A number on a tape or, if it `varies`, one for each of some strata."""

    __slots__ = ("index", "tape", "varies")
    __array_ufunc__ = None  # so that NumPy scalars defer to the operators below

    def __init__(self, tape: "Tape", index: int, varies: bool) -> None:
        self.tape, self.index, self.varies = tape, index, varies

    def __add__(self, other: Scalar) -> Scalar:
        return add_scaled(other, 1.0, self)

    def __sub__(self, other: Scalar) -> Scalar:
        return add_scaled(self, -1.0, other)

    def __rsub__(self, other: Scalar) -> Scalar:
        return add_scaled(other, -1.0, self)

    def __neg__(self) -> Scalar:
        return add_scaled(0.0, -1.0, self)

    def __mul__(self, other: Scalar) -> Scalar:
        if isinstance(other, Variable):
            return self.tape.record(op.MULTIPLY, self, other)
        return add_scaled(0.0, other, self)

    def __truediv__(self, other: Scalar) -> Scalar:
        return self.tape.record(op.DIVIDE, self, other) if isinstance(other, Variable) else self * (1.0 / other)

    def __rtruediv__(self, other: Scalar) -> Scalar:
        return 0.0 if other == 0 else self.tape.record(op.DIVIDE, other, self)

    def __pow__(self, exponent: float) -> Scalar:
        return self if exponent == 1 else exp(exponent * log(self))

    __radd__ = __add__
    __rmul__ = __mul__


class Separated(NamedTuple):
    """Expressions on a tape of their own, whose inputs stand for the `shared` values, in order."""

    shared: list[Scalar]
    tape: "Tape"
    outputs: list[Scalar]


class Tape:
    """Records operations, and compiles those that some outputs need."""

    def __init__(self) -> None:
        self._steps: list[Step] = []
        self._variables: list[Variable] = []
        self._known: dict[Step, Variable] = {}
        self._inputs: dict[str, Variable] = {}
        self._curves: dict[Curve, int] = {}
        self._columns: dict[bytes, int] = {}

    def __len__(self) -> int:
        return len(self._steps)

    def input(self, name: str) -> Variable:
        if name not in self._inputs:
            self._inputs[name] = self._append((INPUT, 0, 0, len(self._inputs)), False)
        return self._inputs[name]

    def column(self, values: np.ndarray) -> Scalar:
        """Data with a number for each stratum. If those are all equal, the number."""
        if (values == values[0]).all():
            return float(values[0])
        return self._append(
            (COLUMN, 0, 0, self._columns.setdefault(values.astype(float).tobytes(), len(self._columns))), True
        )

    def record(self, code: int, a: Scalar, b: Scalar, c: float = 0.0) -> Variable:
        a, b = self._variable(a), self._variable(b)
        return self._append((code, a.index, b.index, c), a.varies or b.varies)

    def curve(self, curve: Curve, x: Scalar) -> Variable:
        return self.record(op.CURVE, x, x, self._curves.setdefault(curve, len(self._curves)))

    def share(self, odds: Variable) -> Scalar:
        """odds / (1 + odds), in one step if the odds are a bounded exponential."""
        code, a, _, c = self._steps[odds.index]
        if code == op.EXP and c < math.inf:
            return self.record(op.LOGISTIC, self._variables[a], self._variables[a], c)
        return 1.0 / (odds + 1.0) * odds

    def inputs_of(self, outputs: Sequence[Scalar]) -> tuple[str, ...]:
        """The inputs that the outputs depend on, in the order of their creation."""
        return self._inputs_among(self._needed(outputs))

    def replay(
        self, outputs: Sequence[Scalar], onto: "Tape", inputs: Mapping[str, Scalar], strata: np.ndarray | None = None
    ) -> list[Scalar]:
        """The same outputs on another tape, with expressions in place of the inputs, and for all or some strata."""
        needed = self._needed(outputs)
        given = {self._inputs[name].index: inputs[name] for name in self._inputs_among(needed)}
        return self._copy(outputs, needed, onto, given, strata)

    def separate(self, outputs: Sequence[Scalar], strata: np.ndarray | None = None) -> Separated:
        """The part of some outputs that varies, for all or some of their strata."""
        needed, inner = self._needed(outputs, lambda index: self._variables[index].varies), Tape()
        shared = [index for index in needed if not self._variables[index].varies and self._steps[index][0] != CONSTANT]
        copies = self._copy(outputs, needed, inner, {index: inner.input(str(index)) for index in shared}, strata)
        return Separated([self._variables[index] for index in shared], inner, copies)

    def compile(self, outputs: Sequence[Scalar], inputs: Sequence[str] | None = None) -> Program:
        """The outputs as a function of `inputs`, by default those they depend on."""
        needed, data = self._needed(outputs), list(self._columns)
        names = self._inputs_among(needed) if inputs is None else tuple(inputs)
        columns = [index for index in needed if self._steps[index][0] == COLUMN]
        given = [*(self.input(name).index for name in names), *columns]
        if not {index for index in needed if self._steps[index][0] == INPUT} <= set(given):
            raise ValueError("the outputs depend on an input that is not named")
        positions, curves = [self._variable(each).index for each in outputs], [each.packed() for each in self._curves]
        values = [np.frombuffer(data[int(self._steps[index][3])]) for index in columns]
        return Program(names, values, *assemble(self._steps, needed, given, positions, curves))

    def _copy(
        self,
        outputs: Sequence[Scalar],
        needed: list[int],
        onto: "Tape",
        copies: dict[int, Scalar],
        strata: np.ndarray | None,
    ) -> list[Scalar]:
        curves, columns = list(self._curves), list(self._columns)
        for index in needed:
            code, a, b, c = self._steps[index]
            if index in copies:
                continue
            if code == CONSTANT:
                copies[index] = c
            elif code == COLUMN:
                copies[index] = onto.column(np.frombuffer(columns[int(c)])[... if strata is None else strata])
            elif code == op.CURVE:
                copies[index] = onto.curve(curves[int(c)], copies[a])
            else:
                copies[index] = onto.record(code, copies[a], copies[b], c)
        return [copies[self._variable(output).index] for output in outputs]

    def _append(self, step: Step, varies: bool) -> Variable:
        variable = self._known.get(step)
        if variable is None:
            variable = self._known[step] = Variable(self, len(self._steps), varies)
            self._steps.append(step)
            self._variables.append(variable)
            if not len(self._steps) % _STEPS_BETWEEN_CHECKS:  # compiling takes as much again
                require_memory(BYTES_PER_STEP * len(self._steps), "Building the rest of this model")
        return variable

    def _variable(self, value: Scalar) -> Variable:
        return value if isinstance(value, Variable) else self._append((CONSTANT, 0, 0, float(value)), False)

    def _inputs_among(self, indices: list[int]) -> tuple[str, ...]:
        names = list(self._inputs)
        return tuple(names[int(self._steps[index][3])] for index in indices if self._steps[index][0] == INPUT)

    def _needed(self, outputs: Sequence[Scalar], is_opened: Callable[[int], bool] | None = None) -> list[int]:
        pending, found = [self._variable(output).index for output in outputs], set()
        while pending:
            if (index := pending.pop()) not in found:
                found.add(index)
                code, a, b, _ = self._steps[index]
                if code >= 0 and (is_opened is None or is_opened(index)):
                    pending += (a, b)
        return sorted(found)


def varies(x: Scalar) -> bool:
    return isinstance(x, Variable) and x.varies


def add_scaled(a: Scalar, factor: float, b: Scalar) -> Scalar:
    """a + factor * b, in one step."""
    if not isinstance(b, Variable):
        return add_scaled(factor * b, 1.0, a) if isinstance(a, Variable) else a + factor * b
    if factor == 0:
        return a
    return b if factor == 1 and a == 0 else b.tape.record(op.ADD_SCALED, a, b, factor)


def total(terms: Sequence[Scalar]) -> Scalar:
    """A sum, taken pairwise so that its steps do not all wait on each other."""
    if len(terms) <= 1:
        return terms[0] if terms else 0.0
    return total(terms[: len(terms) // 2]) + total(terms[len(terms) // 2 :])


def exp(x: Scalar, largest: float = math.inf) -> Scalar:
    """Of x or `largest`, whichever is less."""
    return x.tape.record(op.EXP, x, x, largest) if isinstance(x, Variable) else math.exp(min(x, largest))


def log(x: Scalar) -> Scalar:
    return x.tape.record(op.LOG, x, x) if isinstance(x, Variable) else math.log(x) if x > 0 else -math.inf


def log_of_product(factors: Sequence[Scalar]) -> Scalar:
    """A few factors share each log, since logs are slow and a long product could underflow."""
    starts = range(0, len(factors), _LOGS_JOINED)
    return total([log(math.prod(factors[first : first + _LOGS_JOINED])) for first in starts])


def normal_cdf(x: Scalar) -> Scalar:
    return x.tape.record(op.NORMAL_CDF, x, x) if isinstance(x, Variable) else 0.5 * math.erfc(-x / math.sqrt(2))


def normal_quantile(x: Variable) -> Variable:
    return x.tape.record(op.NORMAL_QUANTILE, x, x)


def excess(x: Scalar) -> Scalar:
    """What must come off x to bend it smoothly towards 1: nothing at or below 0, and x - tanh(x) above."""
    return x.tape.record(op.EXCESS, x, x) if isinstance(x, Variable) else max(x, 0.0) - math.tanh(max(x, 0.0))


def minimum(a: Scalar, b: Scalar) -> Scalar:
    if isinstance(a, Variable):
        return a if a is b else a.tape.record(op.MINIMUM, a, b)
    return b.tape.record(op.MINIMUM, a, b) if isinstance(b, Variable) else min(a, b)
