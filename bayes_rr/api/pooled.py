"""What a fit of several groups adds: forecasts, and how far each group shrank."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayes_rr.api.fit import Fit, describe_draws
from bayes_rr.api.mle_fit import MLEFit
from bayes_rr.api.options import plain_options
from bayes_rr.api.result import UNDEFINED, labelled, require_level
from bayes_rr.errors import InputError
from bayes_rr.inference.identification import UNIDENTIFIED
from bayes_rr.inference.observations import Strata
from bayes_rr.inference.posterior import resolve_seed
from bayes_rr.inference.problem import Problem
from bayes_rr.inference.quantities import ACROSS_GROUPS

_NO_TERMS = dict.fromkeys(("formulas", "covariates", "priors"))


def forecast(
    fit: Fit, quantities: str | Sequence[str] | None, groups: Any, covariates: Any, level: float, seed: int
) -> pd.DataFrame:
    old = _grouped(fit, "A forecast")
    new = _new_groups(old.strata, groups)
    further = plain_options({"covariates": covariates}, ()).get("covariates", [])
    problem = old.changed(
        strata=old.strata.with_groups(new[list(old.strata.rows[0])].to_dict("records")),
        covariates=[*old.options.get("covariates", []), *further, new],
    )
    values = problem.quantities(_extend_draws(fit, problem, np.random.default_rng(resolve_seed(seed))))

    kinds = dict.fromkeys(range(len(old.strata.groups), len(problem.strata.groups)), "new group")
    kinds |= {i: text for i, group in enumerate(old.strata.groups) if (text := fit.model._unfinished(group))}
    chosen = fit._quantities.index.iloc[fit._select(quantities)]
    names = chosen["quantity"][(chosen["role"] == "measure") | (quantities is not None)]
    index = problem.quantities.index
    index = index[index["quantity"].isin(names) & index["group"].isin(kinds)]
    table = describe_draws(values.T[index.index], require_level(level)).drop(columns=["ess_bulk", "r_hat"])
    overall = (fit._quantities.index["group"] == ACROSS_GROUPS).to_numpy()
    unidentified = index["quantity"].isin(fit._quantities.index["quantity"][overall & (fit._notes == UNIDENTIFIED)])
    caveats = np.select([table["estimate"].isna(), unidentified], [f"; {UNDEFINED}", f"; {UNIDENTIFIED}"], "")
    table["note"] = [f"forecast: {kinds[group]}{caveat}" for group, caveat in zip(index["group"], caveats, strict=True)]
    return labelled(problem, index, table)


def shrinkage(fit: Fit, quantities: str | Sequence[str] | None) -> pd.DataFrame:
    problem = _grouped(fit, "Shrinkage")
    separate = MLEFit(
        fit.model.replace(by=list(problem.strata.labels), pooling="none", **_NO_TERMS),
        {"overdispersion": fit._posterior.settings.overdispersion},
    )
    index = fit._quantities.index.iloc[
        fit._select(list(problem.structure.headline) if quantities is None else quantities)
    ]
    index = index[index["group"] != ACROSS_GROUPS]
    alone = separate._wald.set_index([separate._quantities.index["quantity"], separate._quantities.index["group"]])
    alone = alone.loc[list(zip(index["quantity"], index["group"], strict=True))].reset_index(drop=True)
    pooled = describe_draws(fit._values.T[index.index], 0.95)
    table = pd.DataFrame(
        {
            "separate": alone["estimate"],
            "separate_sd": alone["sd"],
            "pooled": pooled["estimate"],
            "pooled_sd": pooled["sd"],
            "mean": [fit.draws(name).mean() for name in index["quantity"]],
            "shrinkage": (1 - (pooled["sd"] / alone["sd"]) ** 2).clip(0, 1),
            "note": alone["note"].map(lambda note: note and f"alone, {note.partition(':')[0]}"),
        }
    )
    return labelled(problem, index, table)


def _grouped(fit: Fit, purpose: str) -> Problem:
    if not fit._problem.strata.labels:
        raise InputError(f'{purpose} needs a model of several groups. Build one with, for example, by="year".')
    return fit._problem


def _new_groups(strata: Strata, given: Any) -> pd.DataFrame:
    if given is None:
        values = [group[strata.labels[0]] for group in strata.groups]
        given = {strata.labels[0]: max(values) + 1 if all(isinstance(value, int) for value in values) else "new"}
    try:
        several = isinstance(given, pd.DataFrame) or any(map(pd.api.types.is_list_like, given.values()))
        groups = pd.DataFrame(given if several else [given])
    except (AttributeError, ValueError):
        raise InputError(
            f'`groups` must be a DataFrame, or a mapping such as {{"year": 2025}}; got {given!r}.'
        ) from None
    if not set(strata.rows[0]) <= set(groups):
        raise InputError(f"`groups` must give each new group's {', '.join(strata.rows[0])}; got {', '.join(groups)}.")
    if old := set(map(strata.label, groups.to_dict("records"))) & set(map(strata.label, strata.groups)):
        raise InputError(f"The group {min(old)} is not new. The summary has its estimates.")
    return groups


def _extend_draws(fit: Fit, problem: Problem, rng: np.random.Generator) -> np.ndarray:
    """The fit's draws, with the effects of new groups drawn from their distribution."""
    known = dict(zip(fit._problem.layout.inputs, fit._latent.T, strict=True))
    effects = problem.layout.coordinates.as_latents().spreads
    if any(name not in known and name not in effects for name in problem.layout.inputs):
        raise InputError(
            "These groups are fitted separately, so they say nothing of a new one. To forecast, use "
            'pooling="partial", and (1|year) instead of year in formulas.'
        )
    return np.column_stack(
        [known[name] if name in known else rng.normal(size=len(fit._latent)) for name in problem.layout.inputs]
    )
