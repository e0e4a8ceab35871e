"""The observed multinomial, from tensors that hold a tape's inputs."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayes_rr.engine import tape as t
from bayes_rr.engine.likelihood import Likelihood
from bayes_rr.engine.program import Program
from bayes_rr.engine.stacks import Layer, Weights
from bayes_rr.inference.labelling import LEAST_CHANCE, OBSERVED, ObservedRows

type Runner = Callable[[Program, Any], Any]  # a program's outputs, given its arguments along the first axis


class Inputs:
    """Where the tape's inputs are among some tensors. An expression uses only the tensors that it needs."""

    def __init__(self, tape: t.Tape, run: Runner) -> None:
        self._tape, self._run = tape, run
        self._tensors: list[tuple[Any, int]] = []
        self._places: dict[str, tuple[int, int]] = {}

    def add(self, tensor: Any, names: Sequence[str | None]) -> None:
        """`names` has an item for each number of the tensor, in order."""
        self._places |= {name: (len(self._tensors), at) for at, name in enumerate(names) if name}
        self._tensors.append((tensor.reshape((len(names),)), len(names)))

    def vector(self, names: Sequence[str]) -> Any:
        used = sorted({self._places[name][0] for name in names})
        sizes = np.cumsum([0, *(self._tensors[number][1] for number in used)])
        starts = dict(zip(used, sizes, strict=False))
        positions = np.array([starts[number] + at for number, at in map(self._places.__getitem__, names)])
        whole = pt.concatenate([self._tensors[number][0] for number in used])
        return whole if np.array_equal(positions, np.arange(sizes[-1])) else whole[positions]

    def evaluate(self, expressions: Sequence[t.Scalar]) -> Any:
        program = self._tape.compile(expressions)
        return self._run(program, self.vector(program.inputs)) if program.inputs else pt.constant(program(np.zeros(0)))

    def by_stratum(self, weights: Weights) -> tuple[Any, np.ndarray]:
        """A vector, and where it has each of the (stratum, weight). Layers with one program are run together."""
        values = self._run(weights.program, self.vector(weights.program.inputs))
        parts, size, places = [values], weights.program.n_outputs, np.empty(weights.shape, int)
        places[weights.alone] = weights.places
        alike: dict[bytes, list[Layer]] = {}
        for layer in weights.layers:
            shape = str(layer.columns.shape[1]).encode()
            alike.setdefault(layer.program.integers.tobytes() + layer.program.numbers.tobytes() + shape, []).append(
                layer
            )
        for layers in alike.values():
            strata, columns = (
                np.concatenate([getattr(each, part) for each in layers]) for part in ("strata", "columns")
            )
            shared = np.vstack([np.tile(np.r_[each.shared], (len(each.strata), 1)) for each in layers])
            parts.append(self._run(layers[0].program, pt.concatenate([values[shared.T], columns.T])).ravel())
            places[strata] = size + np.arange(places[strata].size).reshape(-1, len(strata)).T
            size += places[strata].size
        return pt.concatenate(parts), places


def observe(likelihood: Likelihood, observed: ObservedRows, inputs: Inputs, is_possible: Any = None) -> Any:
    """Add the m-array to the current model, and return its log-likelihood without the multinomial coefficients."""
    n_strata, n_cells = likelihood.counts.shape
    is_cell = observed.cells < n_strata * n_cells
    strata, cells = np.divmod(np.where(is_cell, observed.cells, observed.cells[:, :1]), n_cells)
    wanted = np.unique(cells)
    values, places = inputs.by_stratum(likelihood.cells_function(tuple(wanted.tolist())))
    chances = pt.maximum(values[places[strata, wanted.searchsorted(cells)]] * is_cell, LEAST_CHANCE)
    if is_possible is not None:
        chances = pt.switch(is_possible, chances, -1.0)  # which PyMC gives a probability of 0
    pm.modelcontext(None).add_coords(observed.coords)
    pm.Multinomial(
        OBSERVED,
        observed.counts.sum(axis=1),
        chances,
        observed=observed.counts,
        shape=observed.counts.shape,
        dims=tuple(observed.coords),
    )
    return (observed.counts * pt.log(chances)).sum()
