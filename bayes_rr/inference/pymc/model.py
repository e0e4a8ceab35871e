"""The model in PyMC: standard normal variables, the named parameters, and an observed multinomial."""

from collections.abc import Sequence
from typing import Any

import llvmlite.binding as llvm
import numpy as np
import pymc as pm
import pytensor.tensor as pt
from numba import types
from pytensor.graph import Apply, Op
from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_and_cache_key

from bayes_rr.engine import native
from bayes_rr.engine import opcodes as op
from bayes_rr.engine.kernels.entry_points import APPLY_SIGNATURE
from bayes_rr.engine.stacks import Weights
from bayes_rr.inference.labelling import LATENT, LATENT_DIM, OBSERVED, ObservedRows, variables
from bayes_rr.modelling.problem import Problem

_SYMBOL = f"bayes_rr_apply_{native.fingerprint()}"
llvm.add_symbol(_SYMBOL, native.kernels().apply)
_apply: Any = types.ExternalFunction(_SYMBOL, APPLY_SIGNATURE)
# An empty cell of probability 0 would make the gradient of the multinomial 0/0.
_FLOOR = 1e-300


class Kernel(Op):
    """One job of the compiled kernel on the rows of a matrix. Structure comes in as data, so one compilation serves."""

    __props__ = ("job",)

    def __init__(self, job: int) -> None:
        self.job = job

    def make_node(self, *inputs: Any) -> Apply:
        return Apply(self, [pt.as_tensor_variable(value) for value in inputs], [pt.dmatrix()])

    def perform(self, node: Apply, inputs: Sequence[Any], output_storage: Any) -> None:
        integers, numbers, x, dy = inputs
        is_pullback = self.job in (op.TAPE_PULLBACK, op.CELL_PULLBACK)
        output_storage[0][0] = native.apply(self.job, integers, numbers, x, dy if is_pullback else None)

    def pullback(self, inputs: Sequence[Any], outputs: Sequence[Any], cotangents: Sequence[Any]) -> list[Any]:
        if self.job not in (op.TAPE_VALUES, op.CELL_VALUES):
            raise NotImplementedError("the likelihood has first derivatives only")
        integers, numbers, x, dy = inputs
        gradient = Kernel(self.job + 1)(integers, numbers, x, cotangents[0])
        return [pt.zeros_like(integers, dtype="float64"), pt.zeros_like(numbers), gradient, pt.zeros_like(dy)]


@register_funcify_and_cache_key(Kernel)
def _kernel_for_numba(kernel: Kernel, **_: Any) -> tuple[Any, str]:
    job = kernel.job
    width_at = (op.N_OUTPUTS, op.N_INPUTS, op.N_CELLS, op.N_WEIGHTS)[job]

    @numba_njit
    def run(integers: Any, numbers: Any, x: Any, dy: Any) -> Any:
        x, dy = np.ascontiguousarray(x), np.ascontiguousarray(dy)
        out = np.empty((len(x), integers[width_at]))
        _apply(job, len(x), integers.ctypes, numbers.ctypes, x.ctypes, dy.ctypes, out.ctypes)
        return out

    return run, f"{_SYMBOL}_{job}"


def _values(job: int, integers: np.ndarray, numbers: np.ndarray, x: Any) -> Any:
    return Kernel(job)(pt.constant(integers), pt.constant(np.append(numbers, 0.0)), x, np.zeros((1, 1)))


def _weights(weights: Weights, latent: Any) -> Any:
    values = _values(op.TAPE_VALUES, weights.program.integers, weights.program.numbers, latent)
    parts = [values[0][weights.places]]
    for _, shared, columns, program in weights.layers:
        arguments = pt.concatenate([pt.repeat(values[:, shared], len(columns), axis=0), columns], axis=1)
        parts.append(_values(op.TAPE_VALUES, program.integers, program.numbers, arguments))
    return pt.concatenate(parts)[np.concatenate([weights.alone, *(layer.strata for layer in weights.layers)]).argsort()]


def build_pymc_model(problem: Problem) -> pm.Model:
    graph, likelihood, quantities = problem.structure.graph, problem.likelihood, problem.quantities
    observed = ObservedRows.of(problem)
    with pm.Model(coords={LATENT_DIM: problem.layout.inputs, **observed.coords}) as model:
        latent = pm.Normal(LATENT, 0, 1, dims=LATENT_DIM)[None]
        named = _values(op.TAPE_VALUES, quantities.program.integers, quantities.program.numbers, latent)[0]
        for variable in variables(problem, measures=False):
            model.add_coords(variable.coords)
            pm.Deterministic(variable.name, named[quantities.outputs_of(variable.columns)], dims=tuple(variable.coords))

        cells = _values(op.CELL_VALUES, graph.integers, np.zeros(0), _weights(likelihood.weights, latent))
        chances = pt.maximum(pt.concatenate([cells.ravel(), [0.0]])[observed.cells], _FLOOR)
        pm.Multinomial(
            OBSERVED, observed.counts.sum(axis=1), chances, observed=observed.counts, dims=tuple(observed.coords)
        )
    return model
