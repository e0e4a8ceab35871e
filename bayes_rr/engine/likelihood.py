"""The multinomial likelihood of a graph's cells, as a function of a tape's inputs."""

from collections.abc import Callable, Sequence

import numpy as np

from bayes_rr.engine import native
from bayes_rr.engine.graph import Graph
from bayes_rr.engine.tape import Scalar, Tape
from bayes_rr.memory import require_memory

_STEP = 1e-5
_BATCH = 64
POINTS_AT_ONCE = 2 * _BATCH


class Likelihood:
    """Strata share a graph, and each has its own weights and counts. Multinomial coefficients are left out.

    `term`, such as a log prior, is added to the log density.
    """

    def __init__(
        self,
        graph: Graph,
        tape: Tape,
        weights: Sequence[Sequence[Scalar]],
        counts: np.ndarray,
        *,
        term: Scalar = 0.0,
        inputs: Sequence[str] | None = None,
    ) -> None:
        self.graph = graph
        self.counts = np.ascontiguousarray(counts, dtype=np.float64)
        if self.counts.shape != (len(weights), len(graph.cells)):
            raise ValueError("counts must have a row per stratum and a column per cell")
        self.program = tape.compile([*(weight for stratum in weights for weight in stratum), term], inputs)
        self.inputs = self.program.inputs

    def addresses(self) -> np.ndarray:
        """What `kernels.density` needs to find this likelihood. It is valid while this object lives."""
        arrays = (self.program.integers, self.program.numbers, self.graph.integers, self.counts)
        return np.array([*(array.ctypes.data for array in arrays), len(self.counts)], dtype=np.int64)

    def log_density(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The log density and its gradient at each point, as the sampler sees them."""
        points = np.ascontiguousarray(x, dtype=np.float64)
        if points.shape[-1] != len(self.inputs):
            raise ValueError(f"expected {len(self.inputs)} inputs, got {points.shape[-1]}")
        values, gradients, addresses = np.empty(points.shape[:-1]), np.empty_like(points), self.addresses()
        density, stride = native.density_function(), 8 * len(self.inputs)
        at_points, at_gradients, at_values, at_model = (a.ctypes.data for a in (points, gradients, values, addresses))
        for i in range(values.size):
            density(len(self.inputs), at_points + i * stride, at_gradients + i * stride, at_values + 8 * i, at_model)
        return values, gradients

    def weights(self, x: np.ndarray) -> np.ndarray:
        return self.program(x)[..., :-1].reshape(*x.shape[:-1], len(self.counts), self.graph.n_weights)

    def cells(self, x: np.ndarray) -> np.ndarray:
        """Cell probabilities, with axes (..., stratum, cell)."""
        return self.graph.cell_probabilities(self.weights(x))

    def pullback(self, x: np.ndarray, cell_weights: np.ndarray) -> np.ndarray:
        """The gradient of a weighted sum of the cell probabilities."""
        by_weight = self.graph.pullback(self.weights(x), cell_weights).reshape(*x.shape[:-1], -1)
        return self.program.pullback(x, np.concatenate([by_weight, np.zeros((*x.shape[:-1], 1))], axis=-1))

    def released(self) -> np.ndarray:
        """For each stratum and cell, the number of fish in the cell's row."""
        return self.graph.row_totals(self.counts)[:, self.graph.row_of_cell]


def jacobian(function: Callable[[np.ndarray], np.ndarray], x: np.ndarray) -> np.ndarray:
    """Central differences of a function of many points at once. The first axis of the result is the input."""
    steps, blocks = _STEP * np.maximum(np.abs(x), 1.0), []
    for first in range(0, len(x), _BATCH):
        sizes = steps[first : first + _BATCH]
        shifts = np.eye(len(sizes), len(x), first) * sizes[:, None]
        above, below = np.split(function(np.concatenate([x + shifts, x - shifts])), 2)
        blocks.append(((above - below).T / (2 * sizes)).T)
        if not first:
            require_memory(2 * len(x) * blocks[0][0].nbytes, f"Finding the derivatives by {len(x):,} parameters")
    return np.concatenate(blocks) if blocks else function(x[None])[:0]


def slopes_along(function: Callable[[np.ndarray], np.ndarray], x: np.ndarray, directions: np.ndarray) -> np.ndarray:
    """The rate of change of a function at x along each direction."""
    return jacobian(lambda amounts: function(x + amounts @ directions), np.zeros(len(directions)))
