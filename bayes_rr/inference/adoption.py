"""Draws that PyMC made, by any sampler, as a posterior of the latent variables."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from bayes_rr.errors import InputError
from bayes_rr.inference.declarations import Declarations, Free, Named, supplied_name
from bayes_rr.inference.labelling import LATENT, LATENT_DIM, OBSERVED, ObservedRows, arrays_of, variables
from bayes_rr.inference.posterior import STATISTICS, Chains, ForeignSettings, Posterior
from bayes_rr.modelling.problem import Problem

_SYNONYMS = {"tree_depth": "depth", "lp": "logp", "acceptance_rate": "mean_tree_accept"}
_SAME_MODEL = "Pass the whole result of sampling this model's to_pymc(), with no variable left out."
_CHANGED = "To set a parameter, use `fix`, or supply its family to to_pymc."


def adopt(problem: Problem, tree: Any) -> Posterior:
    if "posterior" not in getattr(tree, "children", ()):
        raise InputError(f"from_idata takes what pm.sample returns, with its posterior; got {type(tree).__name__}.")
    draws = tree["posterior"].to_dataset()
    if not {"chain", "draw"} <= set(draws.dims) or not draws.sizes["chain"] * draws.sizes["draw"]:
        raise InputError("The posterior needs its dimensions `chain` and `draw`. Select with lists, as in chain=[0].")
    _require_same_data(problem, tree)
    families = dict.fromkeys(parameter.family for parameter in problem.structure.parameters)
    supplied = tuple(family for family in families if supplied_name(family) in draws)
    if LATENT in draws:
        ours = {LATENT, *(variable.name for variable in variables(problem, measures=False))}
        points = _values(draws, LATENT, {LATENT_DIM: list(problem.layout.inputs)})
    else:
        plan = Declarations(problem.supplying(supplied))
        declared: list[Free | Named] = [*plan.free, *plan.parameters.values(), *plan.measures]
        points, ours = _latent(plan, draws), {*(each.name for each in declared), *map(supplied_name, supplied)}

    theirs = [str(name) for name in draws.data_vars if name not in ours and not str(name).endswith("__")]
    if clash := {*theirs} & {*problem.supplying(supplied).quantities.index["family"]}:
        raise InputError(f"Your variable {min(clash)} has the name of one of this model's results. Rename it.")
    recorded = tree["sample_stats"].to_dataset() if "sample_stats" in tree.children else {}
    found = {_SYNONYMS.get(name, name): recorded[name].to_numpy() for name in recorded}
    statistics = {name: found[name] for name in STATISTICS if name in found and found[name].shape == points.shape[:2]}
    extras = arrays_of(draws[theirs].transpose("chain", "draw", ...)) if theirs else {}
    own = tuple(
        name for name in theirs if extras[name][0][:2] == ("chain", "draw") and extras[name][1].dtype.kind in "biuf"
    )
    seconds = {"compile": 0.0, "sample": float(draws.attrs.get("sampling_time", 0.0))}
    settings = ForeignSettings(draws.sizes["draw"], draws.sizes["chain"])
    return Posterior(Chains(points, statistics, False), settings, seconds, True, extras, supplied, own)


def _latent(plan: Declarations, draws: Any) -> np.ndarray:
    values: dict[str | None, np.ndarray] = {}

    def take(name: str, coords: Mapping[str, list[Any]], inputs: Any) -> None:
        values.update(zip(inputs, np.moveaxis(_values(draws, name, coords), -1, 0), strict=True))

    def evaluate(expressions: Any) -> np.ndarray:
        program = plan.tape.compile(expressions)
        zero = np.zeros((draws.sizes["chain"], draws.sizes["draw"], 0))
        return program(np.dstack([zero, *(values[name] for name in program.inputs)]))

    for free in plan.free:
        take(free.name, free.coords, free.inputs)
    for named in map(plan.parameters.__getitem__, plan.problem.supplied):
        take(supplied_name(named.name), named.coords, named.feeds)
    links, margins = plan.supplied
    if margins and not (evaluate(margins) >= 0).all():
        raise InputError(
            f"Some draws of {' or '.join(sorted(plan.problem.supplied))} are impossible: probabilities lie from 0 to "
            "1, and the exits of one place cannot add to more than 1. Give them a prior that keeps to that."
        )
    values.update(zip(links, np.moveaxis(evaluate(list(links.values())), -1, 0), strict=True))
    # Whatever set a named parameter otherwise, as pm.do does, would be lost here.
    for named in (each for each in plan.parameters.values() if each.name not in plan.problem.supplied):
        if not np.allclose(_values(draws, named.name, named.coords, False), evaluate(named.values), 1e-4, 1e-7, True):
            raise InputError(f"The draws of {named.name} do not follow from this model's variables. {_CHANGED}")
    names = plan.layout.inputs
    latent = plan.natural.to_latent(names, np.stack([values[name] for name in names], axis=-1))
    return latent[..., [names.index(name) for name in plan.problem.layout.inputs]]


def _values(draws: Any, name: str, coords: Mapping[str, list[Any]], must_be_finite: bool = True) -> np.ndarray:
    """With axes (chain, draw, place)."""
    if name not in draws:
        raise InputError(f"The posterior lacks {name}. {_SAME_MODEL} {_CHANGED}")
    if {*draws[name].dims} != {"chain", "draw", *coords} or any(
        list(map(str, draws[dim].to_numpy().tolist())) != list(map(str, labels)) for dim, labels in coords.items()
    ):
        raise InputError(f"The posterior's {name} has other sites, ages or groups than this model. {_SAME_MODEL}")
    values = draws[name].transpose("chain", "draw", *coords).to_numpy().astype(float)
    if must_be_finite and not np.isfinite(values).all():
        raise InputError(f"Some draws of {name} are missing, as after an interrupted run. Sample again.")
    return np.asarray(values.reshape(*values.shape[:2], -1))


def _require_same_data(problem: Problem, tree: Any) -> None:
    if "observed_data" in tree.children:
        theirs, ours = tree["observed_data"].to_dataset(), ObservedRows.of(problem)
        rows = theirs.coords.get("m_array_row")
        is_same = OBSERVED in theirs and np.array_equal(theirs[OBSERVED], ours.counts)
        if not is_same or (rows is not None and rows.to_numpy().tolist() != ours.coords["m_array_row"]):
            raise InputError(f"These draws come from other fish than this model's. {_SAME_MODEL}")
