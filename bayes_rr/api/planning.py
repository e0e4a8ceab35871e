"""Before there are data: what the priors say of the measures, and what a study of some size would show."""

import math
from collections.abc import Mapping, Sequence
from itertools import product
from numbers import Real
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from bayes_rr.api import known_values
from bayes_rr.api.changes import Changes
from bayes_rr.api.fit import Fit, describe_draws
from bayes_rr.api.mle_fit import MLEFit
from bayes_rr.api.progress import progress_bar
from bayes_rr.api.result import Result, labelled, require_level
from bayes_rr.errors import InputError, require_choice, require_whole_number
from bayes_rr.inference.nuts import Chains
from bayes_rr.inference.posterior import Posterior, Settings, resolve_seed, sample_compiled
from bayes_rr.inference.problem import Problem
from bayes_rr.inference.specification import require_table, select

if TYPE_CHECKING:
    from bayes_rr.api.model import Model

type Truths = dict[str, np.ndarray]  # each parameter, with axes (replicate, group)

_DRAWS, _TUNE, _CHAINS, _TARGET_ACCEPT = 500, 400, 2, 0.9
_MOST_REPLICATES = 100_000


class Claim(NamedTuple):
    """That a quantity, less any `rival` of the same group, lies above or below a limit."""

    is_above: bool
    limit: float
    rival: str | None


def prior_predictive(
    model: "Model",
    quantities: str | Sequence[str] | None = None,
    *,
    draws: int = 4000,
    level: float = 0.95,
    seed: int | None = None,
) -> pd.DataFrame:
    """What the priors alone say of the measures and parameters.

    Parameters
    ----------
    quantities : str or list of str, optional
        As in `summary`. By default, all.

    Returns
    -------
    DataFrame
        Indexed by `quantity`, with the prior's `mean`, `sd`, `lower`, `median` and `upper`.
    """
    prior = _prior(model, require_whole_number("draws", draws, 2, 1_000_000), resolve_seed(seed))
    columns = prior._select(quantities)
    values = prior._values.T[columns]
    table = describe_draws(values, require_level(level)).assign(median=np.median(values, axis=1))
    table = table.rename(columns={"estimate": "mean"})[["mean", "sd", "lower", "median", "upper"]]
    return labelled(model._problem, prior._quantities.index.iloc[columns], table)


def plan(
    model: "Model",
    quantities: str | Sequence[str],
    values: Mapping[str, Any] | Result | None = None,
    *,
    released: Any = None,
    vary: Mapping[str, Sequence[float]] | None = None,
    above: float | str | None = None,
    below: float | str | None = None,
    replicates: int = 200,
    method: str = "nuts",
    level: float = 0.95,
    seed: int | None = None,
    progress: bool | None = None,
) -> pd.DataFrame:
    """Simulate and fit many studies, for precision and power against release size and detection.

    Parameters
    ----------
    quantities : str or list of str
        What the study is to estimate, named as in `summary`.
    values : mapping or fit, optional
        The truth: values named as in `fix`; an MLE fit's estimates; or a posterior, of which each replicate takes a
        new draw. By default, draws from the prior.
    released : int, mapping, or a list of them, optional
        The release sizes to try, as in `simulate`. By default, as in the data.
    vary : mapping, optional
        True values to try for some parameters, as in `{"p": [0.2, 0.4]}`. Every combination is run.
    above, below : float or str, optional
        What the study should show. Power is the share of replicates whose whole interval is above, or below, this
        number. Given another quantity's name, it is the interval of the difference that must clear 0.
    method : {"nuts", "mle"}
        How each replicate is fitted. Posteriors have two chains of 500 draws.

    Returns
    -------
    DataFrame
        A row for each quantity, size and combination, with the mean `truth`, the median `estimate`, `sd` and interval
        `width`, the `rmse`, the intervals' `coverage`, any `power` with its `power_se`, and the share of replicates
        with `no_estimate` from the data. Those count against power and coverage.
    """
    problem, seed, level = model._problem, resolve_seed(seed), require_level(level)
    replicates = require_whole_number("replicates", replicates, 2, _MOST_REPLICATES)
    require_choice("method", method, ("mle", "nuts"))
    if problem.strata.at_mean:
        raise InputError("A plan cannot use covariates by fish. Make the covariate a group, or leave it out.")
    prior = _prior(model, replicates, seed)
    claim = _claim(prior, above, below)
    columns, truths = prior._select(quantities), _truths(prior, values, seed)
    if (problem.quantities.index["role"].iloc[columns] == "hyperparameter").any():
        raise InputError("A plan is for measures and parameters, not coefficients or SDs. Leave those out.")
    sizes = _listed("released", released)
    for size in sizes:
        known_values.release_sizes(model, size)
    grid = {key: _listed("vary", given) for key, given in require_table("vary", vary, '{"p": [0.2, 0.4]}').items()}
    settings = [dict(zip(grid, combination, strict=True)) for combination in product(*grid.values())]
    runs, tables = list(product(sizes, [(setting, _varied(problem, truths, setting)) for setting in settings])), []
    with progress_bar(progress, "Simulating") as advance:
        for number, (size, (setting, true)) in enumerate(runs):
            found = []
            for replicate in range(replicates):
                fit = _replicate(model, true, replicate, size, method, seed)
                found.append(_estimates(fit, problem.quantities.index.iloc[columns], level, claim))
                if advance:
                    advance((number + replicate / replicates) / len(runs))
            table = _performance(problem.quantities.from_parameters(true)[:, columns], np.array(found))
            size = model._histories.n_fish if size is None else size
            design = pd.DataFrame([{"released": size, **setting}] * len(columns))
            tables.append(labelled(problem, problem.quantities.index.iloc[columns], design.join(table)))
    return pd.concat(tables)


def _prior(model: "Model", draws: int, seed: int) -> Fit:
    """Draws from the prior, in the form of a fit."""
    if model._is_extended():
        raise InputError("This would ignore what was added to pymc_model. Use pymc.sample_prior_predictive on that.")
    points = np.random.default_rng(seed).normal(size=(1, draws, len(model._problem.layout.inputs)))
    return Fit(model, Posterior(Chains(points, {}, False), Settings(draws, 1, 1, _TARGET_ACCEPT, 1.0, seed), {}))


def _listed(option: str, given: Any) -> list[Any]:
    found = list(given) if pd.api.types.is_list_like(given) and not isinstance(given, Mapping) else [given]
    if not found:
        raise InputError(f"`{option}` has an empty list. Give at least one value to try.")
    return found


def _claim(prior: Fit, above: Any, below: Any) -> Claim | None:
    limits = [limit for limit in (above, below) if limit is not None]
    if not limits:
        return None
    if len(limits) > 1 or not (
        isinstance(limits[0], str) or (isinstance(limits[0], Real) and math.isfinite(limits[0]))
    ):
        raise InputError("Give one number or name, as `above` or as `below`. To show T/I above 1, use above=1.")
    if isinstance(limits[0], str):
        return Claim(below is None, 0.0, prior._quantities.index["quantity"].iat[prior._column(limits[0])])
    return Claim(below is None, float(limits[0]), None)


def _truths(prior: Fit, values: Any, seed: int) -> Truths:
    problem, shape = prior._problem, (len(prior._latent), prior._quantities.n_groups)
    if values is None:
        return prior._quantities.parameters(prior._latent)
    if not isinstance(values, Result):
        stated = known_values.values_at(problem, values, range(len(problem.strata.rows), len(problem.rows)))
        return {name: np.broadcast_to([group[name] for group in stated], shape) for name in stated[0]}
    if isinstance(values, Fit):
        points = values._latent[np.random.default_rng(seed).integers(len(values._latent), size=shape[0])]
    else:
        assert isinstance(values, MLEFit)
        points = values._maximum.x[None]
    found, theirs = values._quantities.parameters(points), values._problem.strata
    if missing := [name for name in problem.specification.parameters if name not in found]:
        raise InputError(f"That fit has no {', '.join(missing[:8])}. Give a fit of this design, or stated values.")
    if len(theirs.groups) > 1 and repr(theirs.groups) != repr(problem.strata.groups):
        raise InputError("That fit has other groups than this model. Plan with its own model, or with stated values.")
    return {name: np.broadcast_to(found[name], shape) for name in problem.specification.parameters}


def _varied(problem: Problem, truths: Truths, setting: Mapping[str, float]) -> Truths:
    """A value goes to every parameter that is equated to the one named. Those that the model fixes stay fixed."""
    spec, fix = problem.specification, dict[str, float]()
    for pattern, value in setting.items():
        leaders = {spec.leader[name] for name in select(pattern, spec.leader, "`vary`")} - set(spec.fixed)
        if not leaders:
            raise InputError(f"`vary` names {pattern}, which the model fixes. Free it first.")
        fix |= {name: value for name, leader in spec.leader.items() if leader in leaders}
    try:
        return Changes(problem, fix=fix)(truths)
    except InputError as error:
        raise InputError(str(error).replace("`fix`", "`vary`")) from None


def _replicate(model: "Model", truths: Truths, replicate: int, released: Any, method: str, seed: int) -> Result:
    """Replicates have the same seeds in every run, so that differences between runs are not all noise."""
    problem, weights = model._problem, []
    for row, group in zip(problem.strata.rows, problem.strata.group_of, strict=True):
        values = {name: float(column[replicate, group]) for name, column in truths.items()}
        weights.append(problem.structure.graph.weights({**values, **problem.structure.derive(values, row, False)}))
    rng = np.random.default_rng([seed, replicate + 1])
    simulated = model._with_histories(known_values.simulate(model, np.array(weights, dtype=float), released, rng))
    if method == "mle":
        return MLEFit(simulated, {})
    settings = Settings(_DRAWS, _TUNE, _CHAINS, _TARGET_ACCEPT, 1.0, int(rng.integers(2**31)))
    return Fit(simulated, sample_compiled(simulated._problem, settings, None, None))


def _estimates(fit: Result, wanted: pd.DataFrame, level: float, claim: Claim | None) -> np.ndarray:
    """Rows of estimates, SDs, lower and upper limits, and, if there is a claim, whether it was shown."""
    columns, found = _from_data(fit, wanted, level)
    if claim is None:
        return found
    lower, upper = found[2:]
    if claim.rival:
        rivals, theirs = _from_data(fit, wanted.assign(quantity=claim.rival), level)
        gaps = pd.DataFrame(
            [fit._contrast(mine, fit, rival, level) for mine, rival in zip(columns, rivals, strict=True)]
        )
        lower, upper = np.where(
            np.isnan(found[0] + theirs[0]), np.nan, gaps[["difference_lower", "difference_upper"]].T
        )
    return np.vstack([found, lower > claim.limit if claim.is_above else upper < claim.limit])


def _from_data(fit: Result, wanted: pd.DataFrame, level: float) -> tuple[np.ndarray, np.ndarray]:
    """The columns of some quantities, and their statistics: NaN where those rest on the prior."""
    keys = pd.MultiIndex.from_frame(fit._quantities.index[["quantity", "group"]])
    columns = keys.get_indexer(pd.MultiIndex.from_frame(wanted[["quantity", "group"]]))
    table = fit._statistics(columns, level)
    is_unknown = table["note"].str.contains("prior").to_numpy() | (columns < 0)
    return columns, np.where(is_unknown, np.nan, table[["estimate", "sd", "lower", "upper"]].to_numpy(float).T)


def _performance(truth: np.ndarray, found: np.ndarray) -> pd.DataFrame:
    """`truth` has axes (replicate, quantity), and `found` has each replicate's `_estimates`."""
    estimate, sd, lower, upper, *shown = map(pd.DataFrame, found.swapaxes(0, 1))
    table = pd.DataFrame(
        {
            "truth": pd.DataFrame(truth).mean(),
            "estimate": estimate.median(),
            "sd": sd.median(),
            "width": (upper - lower).median(),
            "rmse": ((estimate - truth) ** 2).mean() ** 0.5,
            "coverage": ((lower <= truth + 1e-12) & (upper >= truth - 1e-12)).mean(),
        }
    )
    if shown:
        table["power"] = power = shown[0].mean()
        table["power_se"] = np.sqrt(power * (1 - power) / len(truth))
    return table.assign(no_estimate=estimate.isna().mean())
