"""The model as an ordinary PyMC model: named variables, plain tensor operations and an observed multinomial."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import xarray as xr
from pymc.logprob.abstract import MeasurableOp
from pytensor.graph.traversal import ancestors

from bayes_rr.engine import tape as t
from bayes_rr.errors import InputError
from bayes_rr.inference.declarations import LOGLIK, OVERDISPERSION, Declarations, Free, Named, supplied_name
from bayes_rr.inference.labelling import OBSERVED, ObservedRows
from bayes_rr.inference.pymc.m_array import Inputs, observe
from bayes_rr.inference.pymc.tensors import as_tensor
from bayes_rr.modelling.problem import Problem


def add_to_pymc(problem: Problem, supplied: Mapping[str, Any], overdispersion: float) -> pm.Model:
    """To the model whose `with` block this is in, or else to a new one."""
    plan = Declarations(problem.supplying(supplied))
    model = pm.Model.get_context(error_if_none=False) or pm.Model()
    if model.prefix:
        raise InputError(f"The PyMC model's name, '{model.prefix}', would change its variables' names. Leave it out.")
    tensors = {family: _checked(model, plan.parameters[family], given) for family, given in supplied.items()}
    _make_room(model, plan, supplied)
    inputs, (links, margins) = Inputs(plan.tape, as_tensor), plan.supplied
    with model:
        for family, tensor in tensors.items():
            named = plan.parameters[family]
            if family not in model.named_vars:
                tensor = pm.Deterministic(family, tensor, dims=tuple(named.coords))
            inputs.add(pm.Deterministic(supplied_name(family), tensor, dims=tuple(named.coords)), named.feeds)
        if links:
            inputs.add(inputs.evaluate(list(links.values())), list(links))
        for free in plan.free:
            inputs.add(_declare(free, inputs), free.inputs)
        for named in (each for each in plan.parameters.values() if each.name not in supplied):
            if named.name not in model.named_vars:
                pm.Deterministic(
                    named.name, inputs.evaluate(named.values).reshape(named.shape), dims=tuple(named.coords)
                )
            inputs.add(model[named.name], named.feeds)
        measures, first = inputs.evaluate([value for named in plan.measures for value in named.values] or [0.0]), 0
        for named in plan.measures:
            own, first = measures[first : first + len(named.values)], first + len(named.values)
            pm.Deterministic(named.name, own.reshape(named.shape), dims=tuple(named.coords))
        is_possible = (inputs.evaluate(margins) >= 0).all() if margins else None
        loglik = pm.Deterministic(
            LOGLIK, observe(plan.by_name.likelihood, ObservedRows.of(problem), inputs, is_possible)
        )
        if overdispersion != 1:
            pm.Deterministic(OVERDISPERSION, pt.constant(overdispersion, dtype="float64"))
            pm.Potential("m_array_discount", (1 / overdispersion - 1) * loglik)
    return model


def _declare(free: Free, inputs: Inputs) -> Any:
    shape, dims = tuple(map(len, free.coords.values())), tuple(free.coords)
    kinds = {each.distribution: list(each.arguments) for each in free.declared}

    def arguments(kind: str) -> dict[str, Any]:
        found = {}
        for name in kinds[kind]:
            values: list[Any] = [each.arguments[name] if each.distribution == kind else 1.0 for each in free.declared]
            if any(isinstance(value, t.Variable) for value in values):
                found[name] = inputs.evaluate(values).reshape(shape)
            else:
                found[name] = values[0] if len(set(values)) == 1 else np.reshape(values, shape)
        # PyMC takes None for no limit.
        return {name: None if isinstance(v, float) and np.isinf(v) else v for name, v in found.items()}

    if len(kinds) == 1:
        return getattr(pm, *kinds)(free.name, **arguments(*kinds), shape=shape, dims=dims)
    # Each place has all its weight on its own distribution.
    weights = np.reshape([[each.distribution == kind for kind in kinds] for each in free.declared], (*shape, -1))
    parts = [getattr(pm, kind).dist(**arguments(kind), shape=shape) for kind in kinds]
    transform = pm.distributions.transforms.logodds
    return pm.Mixture(free.name, weights.astype(float), parts, shape=shape, dims=dims, default_transform=transform)


def _checked(model: pm.Model, named: Named, given: Any) -> Any:
    """A supplied tensor, with its axes in the family's order."""
    family, dims = named.name, tuple(named.coords)
    remedy = f"Give it dims=model.dims['{family}'], which are {dims}, in pm.Model(coords=model.coords)."
    if family in model.named_vars and model[family] is not given:
        raise InputError(f"The PyMC model has a variable called {family} that is not the one supplied. Rename it.")
    if isinstance(given, pd.Series | pd.DataFrame | xr.DataArray):
        raise InputError(
            f"The labels of the supplied {family} would be ignored. Give an array in the order of model.coords."
        )
    theirs = tuple(getattr(given, "dims", model.named_vars_to_dims.get(getattr(given, "name", None), ())))
    try:
        tensor = pt.as_tensor_variable(given.values if hasattr(given, "dims") else given).astype("float64")
    except (TypeError, ValueError, NotImplementedError):
        raise InputError(f"{family} must be a PyMC variable or a tensor; got {given!r}.") from None
    sources = (each for each in ancestors([tensor], model.basic_RVs) if each.owner and each not in model.basic_RVs)
    if any(isinstance(each.owner.op, MeasurableOp) for each in sources):
        raise InputError(f"The supplied {family} belongs to another PyMC model. Call to_pymc inside its `with` block.")
    lengths = [length for length in named.shape if length > 1]
    if not any(theirs) and len(set(lengths)) < len(lengths) and tensor.ndim == len(dims):
        raise InputError(
            f"Two axes of {family} are equally long, so its shape does not say which is which. Name them, in your "
            f"tensor's own order, with pm.Deterministic('{family}', tensor, dims=...). They are {dims}."
        )
    if any(theirs) and sorted(map(str, theirs)) != sorted(dims):
        raise InputError(f"The supplied {family} has the dims {theirs}. {remedy}")
    tensor = tensor.transpose(list(map(theirs.index, dims))) if any(theirs) else tensor
    if (shape := tuple(tensor.shape.eval(mode="FAST_COMPILE").tolist())) != named.shape:
        raise InputError(f"The supplied {family} has the shape {shape}, and needs {named.shape}. {remedy}")
    return pt.specify_shape(tensor, shape)


def _make_room(model: pm.Model, plan: Declarations, supplied: Mapping[str, Any]) -> None:
    """Add the coordinates, once it is known that nothing clashes."""
    variables: list[Free | Named] = [*plan.free, *plan.parameters.values(), *plan.measures]
    for name in (OBSERVED, *(each.name for each in variables if each.name not in supplied)):
        if name in model.named_vars:
            remedy = (
                f"pass it as to_pymc({name}=...), or rename it"
                if name in plan.parameters and plan.parameters[name].keys
                else "rename it"
            )
            raise InputError(f"The PyMC model already has a variable called {name}. If it is yours, {remedy}.")
    coords = {dim: values for each in variables for dim, values in each.coords.items()}
    for dim, values in coords.items():
        if dim in model.coords and list(model.coords[dim] or ()) != values:
            raise InputError(
                f"The PyMC model's `{dim}` is {list(model.coords[dim] or ())}, and this model's is {values}. "
                "Start from pm.Model(coords=model.coords)."
            )
    model.add_coords({dim: values for dim, values in coords.items() if dim not in model.coords})
