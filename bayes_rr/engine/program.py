"""Recorded steps, put in the order and form that the kernels run."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from bayes_rr.engine import native
from bayes_rr.engine import opcodes as op

type Step = tuple[int, int, int, float]  # an operation, the positions of a and b, and c

INPUT, COLUMN, CONSTANT = -3, -2, -1  # steps that use no other, with their number or value as c


@dataclass(frozen=True, eq=False)
class Program:
    """A compiled function from named inputs, followed by any `columns`, to a vector. Leading axes are points."""

    inputs: tuple[str, ...]
    columns: Sequence[np.ndarray]
    integers: np.ndarray
    numbers: np.ndarray

    def __call__(self, x: np.ndarray) -> np.ndarray:
        return native.apply(op.TAPE_VALUES, self.integers, self.numbers, x, None)

    def pullback(self, x: np.ndarray, output_weights: np.ndarray) -> np.ndarray:
        """The gradient of a weighted sum of the outputs."""
        return native.apply(op.TAPE_PULLBACK, self.integers, self.numbers, x, output_weights)

    def steps(self) -> Iterator[Step]:
        """In the order of their registers, which follow those of the inputs, the columns and the constants."""
        n_constants, n_steps, n_runs = self.integers[[op.N_CONSTANTS, op.N_STEPS, op.N_RUNS]]
        codes, ends = self.integers[len(self.integers) - 2 * n_runs :].reshape(-1, 2).T
        a, b = self.integers[op.TAPE_HEADER : op.TAPE_HEADER + 2 * n_steps].reshape(-1, 2).T
        fields = codes.repeat(np.diff(ends, prepend=0)), a, b, self.numbers[n_constants : n_constants + n_steps]
        return zip(*(field.tolist() for field in fields), strict=True)

    @property
    def constants(self) -> list[float]:
        return list(self.numbers[: self.integers[op.N_CONSTANTS]])

    @property
    def outputs(self) -> list[int]:
        """Their registers."""
        return list(self.integers[op.TAPE_HEADER + 2 * self.integers[op.N_STEPS] :][: self.n_outputs])

    @property
    def n_outputs(self) -> int:
        return int(self.integers[op.N_OUTPUTS])

    @property
    def n_registers(self) -> int:
        return int(self.integers[[op.N_INPUTS, op.N_CONSTANTS, op.N_STEPS]].sum())


def assemble(
    steps: Sequence[Step], needed: list[int], given: list[int], outputs: list[int], curves: Sequence[np.ndarray]
) -> tuple[np.ndarray, np.ndarray]:
    """A program's integers and numbers. The steps that are `needed` include those `given` as its arguments.

    Steps go by depth and then by kind, so that the kernel runs long loops in which nothing waits.
    """
    depth, constants, operations = dict.fromkeys(needed, 0), [], []
    for index in needed:
        code, a, b, c = steps[index]
        if code == CONSTANT:
            constants.append(index)
        elif code >= 0:
            depth[index] = 1 + max(depth[a], depth[b])
            code = op.AFFINE if code == op.ADD_SCALED and steps[a][0] == CONSTANT else code
            operations.append((depth[index], code, c if code >= op.EXP else 0.0, index, a, b, c))
    table = np.array(sorted(operations), dtype=float).reshape(-1, 7)
    codes, indices, operands, numbers = table[:, 1], table[:, 3].astype(int), table[:, 4:6].astype(int), table[:, 6]
    order = np.concatenate([given, constants, indices]).astype(int)
    by_index = order.argsort()

    def registers(positions: np.ndarray | list[int]) -> np.ndarray:
        return by_index[np.searchsorted(order, np.ravel(positions), sorter=by_index)]

    ends = np.flatnonzero(np.append((table[1:, :3] != table[:-1, :3]).any(axis=1), len(table) > 0)) + 1
    header = [len(given), len(constants), len(table), len(outputs), len(ends)]
    runs = np.column_stack([codes[ends - 1], ends]).ravel()
    offsets = len(constants) + len(table) + np.cumsum([0, *map(len, curves)])
    numbers[codes == op.CURVE] = offsets[numbers[codes == op.CURVE].astype(int)]
    integers = np.concatenate([header, registers(operands), registers(outputs), runs]).astype(np.int32)
    return integers, np.concatenate([[steps[index][3] for index in constants], numbers, *curves])
