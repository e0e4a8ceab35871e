"""Scalar arithmetic recorded for the compiled kernel, which gives its values and exact gradients.

Priors, links and edge weights are written as ordinary Python arithmetic on `Variable`s. Plain floats mix freely with
them and fold away, and equal expressions are recorded once.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bayes_rr.engine import native
from bayes_rr.engine import opcodes as op
from bayes_rr.memory import require_memory

type Scalar = Variable | float

BYTES_PER_STEP = 500
_INPUT, _CONSTANT = -2, -1
_STEPS_BETWEEN_CHECKS = 2**17


@dataclass(frozen=True, eq=False)
class Curve:
    """A smooth function, tabulated at evenly spaced points."""

    start: float
    spacing: float
    values: np.ndarray
    slopes: np.ndarray

    def packed(self) -> np.ndarray:
        return np.r_[self.start, self.spacing, len(self.values), np.column_stack([self.values, self.slopes]).ravel()]


@dataclass(frozen=True, eq=False)
class Program:
    """A compiled function from named inputs to a vector. Leading axes of its argument are points."""

    inputs: tuple[str, ...]
    integers: np.ndarray
    numbers: np.ndarray

    def __call__(self, x: np.ndarray) -> np.ndarray:
        return native.apply(op.TAPE_VALUES, self.integers, self.numbers, x, None)

    def pullback(self, x: np.ndarray, output_weights: np.ndarray) -> np.ndarray:
        """The gradient of a weighted sum of the outputs."""
        return native.apply(op.TAPE_PULLBACK, self.integers, self.numbers, x, output_weights)


class Variable:
    """A number on a tape."""

    __slots__ = ("index", "tape")
    __array_ufunc__ = None  # so that NumPy scalars defer to the operators below

    def __init__(self, tape: "Tape", index: int) -> None:
        self.tape, self.index = tape, index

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
        return self if exponent == 1 else self.tape.record(op.POWER, self, self, exponent)

    __radd__ = __add__
    __rmul__ = __mul__


class Tape:
    """Records operations, and compiles those that some outputs need."""

    def __init__(self) -> None:
        self._steps: list[tuple[int, int, int, float]] = []
        self._known: dict[tuple[int, int, int, float], Variable] = {}
        self._inputs: dict[str, Variable] = {}
        self._curves: dict[Curve, int] = {}

    def __len__(self) -> int:
        return len(self._steps)

    def input(self, name: str) -> Variable:
        if name not in self._inputs:
            self._inputs[name] = self._append((_INPUT, 0, 0, len(self._inputs)))
        return self._inputs[name]

    def record(self, code: int, a: Scalar, b: Scalar, c: float = 0.0) -> Variable:
        return self._append((code, self._index(a), self._index(b), c))

    def curve(self, curve: Curve, x: Scalar) -> Variable:
        return self.record(op.CURVE, x, x, self._curves.setdefault(curve, len(self._curves)))

    def inputs_of(self, outputs: Sequence[Scalar]) -> tuple[str, ...]:
        """The inputs that the outputs depend on, in the order of their creation."""
        return self._inputs_among(self._needed(outputs))

    def replay(self, outputs: Sequence[Scalar], onto: "Tape", inputs: dict[str, Scalar]) -> list[Scalar]:
        """The same outputs on another tape, with expressions in place of the inputs."""
        names, curves = list(self._inputs), list(self._curves)
        copies: dict[int, Scalar] = {}
        for index in self._needed(outputs):
            code, a, b, c = self._steps[index]
            if code == _INPUT:
                copies[index] = inputs[names[int(c)]]
            elif code == _CONSTANT:
                copies[index] = c
            elif code == op.CURVE:
                copies[index] = onto.curve(curves[int(c)], copies[a])
            else:
                copies[index] = onto.record(code, copies[a], copies[b], c)
        return [copies[self._index(output)] for output in outputs]

    def compile(self, outputs: Sequence[Scalar], inputs: Sequence[str] | None = None) -> Program:
        """The outputs as a function of `inputs`, by default those they depend on."""
        needed = self._needed(outputs)
        names = self._inputs_among(needed) if inputs is None else tuple(inputs)
        constants = [index for index in needed if self._steps[index][0] == _CONSTANT]
        operations = self._scheduled(needed)
        order = [*(self.input(name).index for name in names), *constants, *operations]
        register = {index: position for position, index in enumerate(order)}

        curves = [curve.packed() for curve in self._curves]
        offsets = len(constants) + len(operations) + np.cumsum([0, *map(len, curves)])
        steps = [self._steps[index] for index in operations]
        integers = [len(names), len(constants), len(steps), len(outputs)]
        integers += [field for code, a, b, _ in steps for field in (code, register[a], register[b])]
        integers += [register[self._index(output)] for output in outputs]
        numbers = [self._steps[index][3] for index in constants]
        numbers += [offsets[int(c)] if code == op.CURVE else c for code, _, _, c in steps]
        return Program(names, np.array(integers, dtype=np.int32), np.concatenate([np.array(numbers, float), *curves]))

    def _append(self, step: tuple[int, int, int, float]) -> Variable:
        variable = self._known.get(step)
        if variable is None:
            variable = self._known[step] = Variable(self, len(self._steps))
            self._steps.append(step)
            if not len(self._steps) % _STEPS_BETWEEN_CHECKS:  # compiling takes as much again
                require_memory(BYTES_PER_STEP * len(self._steps), "Building the rest of this model")
        return variable

    def _index(self, value: Scalar) -> int:
        return (value if isinstance(value, Variable) else self._append((_CONSTANT, 0, 0, float(value)))).index

    def _inputs_among(self, indices: list[int]) -> tuple[str, ...]:
        names = list(self._inputs)
        return tuple(names[int(self._steps[index][3])] for index in indices if self._steps[index][0] == _INPUT)

    def _needed(self, outputs: Sequence[Scalar]) -> list[int]:
        pending, found = [self._index(output) for output in outputs], set()
        while pending:
            if (index := pending.pop()) not in found:
                found.add(index)
                code, a, b, _ = self._steps[index]
                if code >= 0:
                    pending += (a, b)
        return sorted(found)

    def _scheduled(self, needed: list[int]) -> list[int]:
        """Operations by depth and then by kind: long runs of one kind keep the processor's pipeline full."""
        depth: dict[int, int] = {}
        for index in needed:
            code, a, b, _ = self._steps[index]
            depth[index] = 1 + max(depth[a], depth[b]) if code >= 0 else 0
        return sorted((i for i in needed if depth[i]), key=lambda i: (depth[i], self._steps[i][0]))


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


def exp(x: Scalar) -> Scalar:
    return x.tape.record(op.EXP, x, x) if isinstance(x, Variable) else math.exp(x)


def log(x: Scalar) -> Scalar:
    return x.tape.record(op.LOG, x, x) if isinstance(x, Variable) else math.log(x)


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
