"""What the measures would be if some parameters were different."""

import warnings
from collections.abc import Callable, Mapping, Sequence

import numpy as np
import pandas as pd

from bayes_rr.api.changes import Changes
from bayes_rr.api.fit import Fit, describe_draws
from bayes_rr.api.mle_fit import MLEFit, wald_limits
from bayes_rr.api.result import UNDEFINED, Result, labelled, require_level
from bayes_rr.checks.sensitivity import LARGEST_SHARE, power_scale
from bayes_rr.errors import BayesRRWarning, InputError
from bayes_rr.inference.identification import MOSTLY_PRIOR, NOT_IDENTIFIED

type Factors = Mapping[str, float] | None
# From points to the baseline, the scenario, their difference and their ratio, with axes (point, those four, quantity).
type Outcomes = Callable[[np.ndarray], np.ndarray]

_POINTS_TESTED = 100


def what_if(
    fit: Result,
    quantities: str | Sequence[str] | None = None,
    *,
    fix: Factors = None,
    scale: Factors = None,
    total_mortality: Factors = None,
    reach_mortality: Factors = None,
    level: float = 0.95,
) -> pd.DataFrame:
    """The measures under a scenario, beside the fitted ones. Parameters that it does not name stay as they are.

    Parameters
    ----------
    quantities : str or list of str, optional
        As in `summary`. By default, the headline measures.
    fix : mapping, optional
        New values: `{"t[LGO]": 0}` stops transport at a dam.
    scale : mapping, optional
        Factors on parameters: `{"R": 1.2}`.
    total_mortality : mapping, optional
        A factor on the mortality over a run of reaches: `{"S": 0.5}` halves that of the whole juvenile journey.
    reach_mortality : mapping, optional
        A factor on the mortality of each reach by itself.

    Returns
    -------
    DataFrame
        Indexed by `quantity`, with the `baseline`; the scenario's `estimate`, `lower` and `upper`; their `difference`
        and `ratio`, each with limits; the posterior `probability` of a rise; and a `note`.
    """
    problem, level = fit._problem, require_level(level)
    changes = Changes(problem, fix=fix, scale=scale, total_mortality=total_mortality, reach_mortality=reach_mortality)
    if not changes.names:
        raise InputError('A scenario needs a change, as in what_if(fix={"t[LGO]": 0}) or total_mortality={"S": 0.5}.')
    index = fit._quantities.index
    headline = [family for family in problem.structure.headline if (index["family"] == family).any()]
    columns = fit._select(headline if quantities is None else quantities)
    if (index["role"].iloc[columns] == "hyperparameter").any():
        raise InputError("A scenario changes parameters and measures, not coefficients or SDs. Leave those out.")
    stand_ins = fit._maximum.assumed if isinstance(fit, MLEFit) else {}

    def parameters(points: np.ndarray) -> dict[str, np.ndarray]:
        found = fit._quantities.parameters(points)
        return found | {name: np.full_like(found[name], value) for name, value in stand_ins.items()}

    def outcomes(points: np.ndarray) -> np.ndarray:
        fitted = parameters(points)
        before, after = (fit._quantities.from_parameters(values)[:, columns] for values in (fitted, changes(fitted)))
        with np.errstate(all="ignore"):
            return np.stack([before, after, after - before, after / before], axis=1)

    if isinstance(fit, Fit):
        points, table = (
            fit._latent[:: len(fit._latent) // _POINTS_TESTED + 1],
            _from_draws(fit, outcomes, columns, level),
        )
    else:
        assert isinstance(fit, MLEFit)
        points, table = fit._maximum.x[None], _by_delta_method(fit, outcomes, columns, level)
    fitted = parameters(points)
    _refuse_impossible((changes.is_impossible(changes(fitted)) & ~changes.is_impossible(fitted)).mean(axis=0).max())
    return labelled(problem, index.iloc[columns], table)


def _refuse_impossible(share: float) -> None:
    cause = "the scenario needs more fish to survive, or to take some route, than there are"
    if share > 0.5:
        raise InputError(f"That is impossible: {cause}. Make a smaller change, or change mortality, not survival.")
    if share:
        warnings.warn(f"In {share:.0%} of draws {cause}, so it is overstated.", BayesRRWarning, stacklevel=4)


def _from_draws(fit: Fit, outcomes: Outcomes, columns: np.ndarray, level: float) -> pd.DataFrame:
    draws = outcomes(fit._latent)
    before, after, difference, ratio = (describe_draws(draws[:, part].T, level) for part in range(4))
    rises = draws[:, 2] > 1e-12 * np.abs(draws[:, 0])
    rests_on_prior = (power_scale(fit._problem, fit._latent, draws[:, 1])[0] > LARGEST_SHARE) & (after["sd"] > 0)
    notes = np.where((fit._notes[columns] == "") & rests_on_prior, MOSTLY_PRIOR, fit._notes[columns])
    table = _table(before, after, difference, ratio)
    table["probability"] = np.where(difference["estimate"].isna(), np.nan, rises.mean(axis=0))
    return table.assign(note=np.where(after["estimate"].isna(), UNDEFINED, notes).astype(str))


def _by_delta_method(fit: MLEFit, outcomes: Outcomes, columns: np.ndarray, level: float) -> pd.DataFrame:
    maximum, wald = fit._maximum, fit._wald.iloc[columns]
    errors = np.vstack([maximum.root * fit.overdispersion**0.5, maximum.assumed_root])
    with np.errstate(all="ignore"):
        estimate, sd = outcomes(maximum.x[None])[0], np.sqrt((maximum.changes(outcomes, errors) ** 2).sum(axis=0))
        drift = np.abs(maximum.changes(outcomes, maximum.flat)).max(axis=0, initial=0)
    is_unknown = drift > 1e-5 * np.abs(estimate) + 1e-9
    notes = np.select([~np.isfinite(estimate[1]), is_unknown[1]], [UNDEFINED, NOT_IDENTIFIED], wald["note"])
    estimate[is_unknown | ~np.isfinite(estimate) | wald["estimate"].isna().to_numpy()] = np.nan
    sd[:, wald["sd"].isna().to_numpy()] = np.nan
    own = fit._quantities.index["scale"].iloc[columns].to_numpy()
    parts = []
    for values, spread, scale in zip(estimate, sd, (own, own, "real", "ratio"), strict=True):
        lower, upper = wald_limits(values, spread, np.broadcast_to(scale, len(own)), level, fit.bounded).T
        parts.append(pd.DataFrame({"estimate": values, "lower": lower, "upper": upper}))
    return _table(*parts).assign(probability=np.nan, note=notes.astype(str))


def _table(before: pd.DataFrame, after: pd.DataFrame, difference: pd.DataFrame, ratio: pd.DataFrame) -> pd.DataFrame:
    table = pd.DataFrame({"baseline": before["estimate"], **after[["estimate", "lower", "upper"]]})
    for name, part in (("difference", difference), ("ratio", ratio)):
        table[[name, f"{name}_lower", f"{name}_upper"]] = part[["estimate", "lower", "upper"]]
    return table
