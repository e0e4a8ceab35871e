"""`pymc_model`: standard normal variables, the named parameters and an observed multinomial, joined by the kernels."""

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
from bayes_rr.engine.program import Program
from bayes_rr.inference.labelling import LATENT, LATENT_DIM, ObservedRows, variables
from bayes_rr.inference.pymc.m_array import Inputs, observe
from bayes_rr.modelling.by_name import ByName
from bayes_rr.modelling.problem import Problem

_SYMBOL = f"bayes_rr_apply_{native.fingerprint()}"
llvm.add_symbol(_SYMBOL, native.kernels().apply)
_apply: Any = types.ExternalFunction(_SYMBOL, APPLY_SIGNATURE)


class Kernel(Op):
    """A tape's values or pullback on the rows of a matrix. Structure comes in as data, so one compilation serves."""

    __props__ = ("job",)

    def __init__(self, job: int) -> None:
        self.job = job

    def make_node(self, *inputs: Any) -> Apply:
        return Apply(self, [pt.as_tensor_variable(value) for value in inputs], [pt.dmatrix()])

    def perform(self, node: Apply, inputs: Sequence[Any], output_storage: Any) -> None:
        integers, numbers, x, dy = inputs
        output_storage[0][0] = native.apply(
            self.job, integers, numbers, x, dy if self.job == op.TAPE_PULLBACK else None
        )

    def pullback(self, inputs: Sequence[Any], outputs: Sequence[Any], cotangents: Sequence[Any]) -> list[Any]:
        if self.job != op.TAPE_VALUES:
            raise NotImplementedError("the likelihood has first derivatives only")
        integers, numbers, x, dy = inputs
        gradient = Kernel(op.TAPE_PULLBACK)(integers, numbers, x, cotangents[0])
        return [pt.zeros_like(integers, dtype="float64"), pt.zeros_like(numbers), gradient, pt.zeros_like(dy)]


@register_funcify_and_cache_key(Kernel)
def _kernel_for_numba(kernel: Kernel, **_: Any) -> tuple[Any, str]:
    job = kernel.job
    width_at = op.N_OUTPUTS if job == op.TAPE_VALUES else op.N_INPUTS

    @numba_njit
    def run(integers: Any, numbers: Any, x: Any, dy: Any) -> Any:
        x, dy = np.ascontiguousarray(x), np.ascontiguousarray(dy)
        out = np.empty((len(x), integers[width_at]))
        _apply(job, len(x), integers.ctypes, numbers.ctypes, x.ctypes, dy.ctypes, out.ctypes)
        return out

    return run, f"{_SYMBOL}_{job}"


def _by_kernel(program: Program, x: Any) -> Any:
    structure = pt.constant(program.integers), pt.constant(np.append(program.numbers, 0.0))
    rows: Any = Kernel(op.TAPE_VALUES)(*structure, x.T if x.ndim == 2 else x[None], np.zeros((1, 1)))
    return rows.T if x.ndim == 2 else rows[0]


def build_pymc_model(problem: Problem) -> pm.Model:
    layout, index, named = problem.layout, problem.quantities.index, variables(problem, measures=False)
    keys = {each.name: index[["quantity", "group"]].iloc[each.columns.ravel()].to_numpy().tolist() for each in named}
    by_name = ByName(problem, layout, [(name, group) for own in keys.values() for name, group in own])
    hyperparameters = {quantity.name: value for quantity, value in layout.hyperparameters.items()}
    inputs = Inputs(layout.tape, _by_kernel)
    with pm.Model(coords={LATENT_DIM: layout.inputs}) as model:
        inputs.add(pm.Normal(LATENT, 0, 1, dims=LATENT_DIM), layout.inputs)
        for variable in named:
            own = [(name, group) for name, group in keys[variable.name]]
            values = [hyperparameters[key[0]] if key[0] in hyperparameters else by_name.own(key) for key in own]
            model.add_coords(variable.coords)
            tensor = inputs.evaluate(values).reshape(variable.columns.shape)
            tensor = pm.Deterministic(variable.name, tensor, dims=tuple(variable.coords))
            inputs.add(tensor, list(map(by_name.inputs.get, own)))
        observe(by_name.likelihood, ObservedRows.of(problem), inputs)
    return model
