"""Models of the same fish, side by side."""

import warnings
from collections.abc import Mapping, Sequence
from itertools import pairwise

import numpy as np
import pandas as pd

from bayes_rr.api.fit import Fit
from bayes_rr.api.mle_fit import MLEFit, likelihood_ratio_test
from bayes_rr.api.result import Result, require_same_data
from bayes_rr.checks.leave_one_out import FEWEST_DRAWS, leave_one_out
from bayes_rr.data.histories import MArray
from bayes_rr.errors import BayesRRWarning, InputError
from bayes_rr.inference.observations import stratify
from bayes_rr.inference.posterior import require_overdispersion

_LOO_COLUMNS = ("elpd_loo", "elpd_se", "p_loo", "elpd_diff", "elpd_diff_se", "pareto_k")


def compare(
    fits: Mapping[str, Result] | Sequence[Result], *, overdispersion: float | None = None, nested: bool = False
) -> pd.DataFrame:
    """Compare models of the same fish: posteriors by PSIS-LOO per fish, and maximum-likelihood fits by AIC and QAIC.

    Parameters
    ----------
    fits : mapping or list
        Two or more fits, by name. Fits of different data are refused.
    overdispersion : float, optional
        The factor for QAIC and for likelihood-ratio tests. By default, the one that the fits were made with.
    nested : bool
        Whether each maximum-likelihood fit is a special case of the next larger one. If so, it is tested against it.

    Returns
    -------
    DataFrame
        Indexed by `model`, best first within each `method`, with a `note`. Posteriors have `elpd_loo` (higher is
        better), `elpd_se`, `p_loo`, `elpd_diff` from the best with `elpd_diff_se`, and the largest `pareto_k`. The
        others have `loglik`, `n_parameters`, `aic`, `qaic`, `qaic_diff` and `qaic_weight`, and if nested, the model
        `tested_against`, with `lrt_statistic`, `lrt_df` and `lrt_p_value`.
    """
    named = _named(fits)
    require_same_data(list(named.values()), "A comparison")
    posteriors = {name: fit for name, fit in named.items() if isinstance(fit, Fit)}
    maxima = {name: fit for name, fit in named.items() if isinstance(fit, MLEFit)}
    if nested and len(maxima) < 2:
        raise InputError("nested=True is for likelihood-ratio tests, which need two or more fits from model.mle().")
    if overdispersion is not None and not maxima:
        raise InputError("A posterior carries its own overdispersion. Give the factor to model.sample() instead.")
    parts = [_by_loo(posteriors)] if posteriors else []
    parts += [_by_aic(maxima, overdispersion, nested)] if maxima else []
    table = pd.concat(parts).rename_axis("model")
    for note in dict.fromkeys(filter(None, table["note"])):
        warnings.warn(f"{', '.join(table.index[table['note'] == note])}: {note}", BayesRRWarning, stacklevel=2)
    return table[[*table.columns.drop("note"), "note"]]


def _named(fits: object) -> dict[str, Result]:
    if isinstance(fits, list | tuple):
        fits = {f"model {number}": fit for number, fit in enumerate(fits, 1)}
    if not isinstance(fits, Mapping) or len(fits) < 2 or not all(isinstance(fit, Result) for fit in fits.values()):
        raise InputError('compare takes two or more fits, as in compare({"full": fit, "simple": other}).')
    return {str(name): fit for name, fit in fits.items()}


def _shared_factor(factors: Mapping[str, float], remedy: str) -> float:
    if len(set(factors.values())) > 1:
        listed = ", ".join(f"{name}: {factor:.4g}" for name, factor in factors.items())
        raise InputError(f"The fits have different overdispersion factors ({listed}). {remedy}")
    return float(next(iter(factors.values())))


def _by_aic(fits: Mapping[str, MLEFit], overdispersion: float | None, nested: bool) -> pd.DataFrame:
    own = {name: fit.overdispersion for name, fit in fits.items()}
    remedy = "Give one for all, as in compare(fits, overdispersion=1.5)."
    factor = _shared_factor(own, remedy) if overdispersion is None else require_overdispersion(overdispersion)
    rows = [("mle", fit.loglik, fit.n_parameters, fit.aic) for fit in fits.values()]
    table = pd.DataFrame(rows, list(fits), ["method", "loglik", "n_parameters", "aic"])
    table["qaic"] = 2 * (table["n_parameters"] - table["loglik"] / factor)
    table["qaic_diff"] = table["qaic"] - table["qaic"].min()
    table["qaic_weight"] = np.exp(-table["qaic_diff"] / 2) / np.exp(-table["qaic_diff"] / 2).sum()
    if nested:
        tests = {
            simple: {"tested_against": general}
            | dict(likelihood_ratio_test(fits[simple], fits[general], overdispersion=factor).add_prefix("lrt_"))
            for simple, general in pairwise(sorted(fits, key=lambda name: fits[name].n_parameters))
        }
        table = table.join(pd.DataFrame.from_dict(tests, orient="index"))
    unsettled = "the search did not settle on a maximum, so its AIC may be too high"
    table["note"] = ["" if fit._maximum.converged else unsettled for fit in fits.values()]
    return table.sort_values("qaic", kind="stable")


def _by_loo(fits: Mapping[str, Fit]) -> pd.DataFrame:
    own = {name: fit._posterior.settings.overdispersion for name, fit in fits.items()}
    factor = _shared_factor(own, "Sample every model with the same one.")
    table = pd.DataFrame(np.nan, list(fits), _LOO_COLUMNS)
    table.insert(0, "method", "nuts")
    if reason := next(filter(None, map(_obstacle, fits.values())), ""):
        return table.assign(note=f"skipped: {reason}")

    fish, by_model = _paired(fits)
    best = max(by_model.values(), key=lambda rows: fish @ rows["elpd"])["elpd"]
    for name, rows in by_model.items():
        gap, fitted = rows["elpd"] - best, rows["lpd"] - rows["elpd"]
        totals = [*_total(fish, rows["elpd"], factor), fish @ fitted / factor, *_total(fish, gap, factor)]
        table.loc[name, list(_LOO_COLUMNS)] = [*totals, rows["pareto_k"].max()]
    table["note"] = [_doubts(fits[name], fish, rows["pareto_k"]) for name, rows in by_model.items()]
    return table.sort_values("elpd_loo", ascending=False, kind="stable")


def _obstacle(fit: Fit) -> str:
    data = fit.model.data
    if data is None or isinstance(data, MArray) or data.constructed:
        return "LOO needs each fish's real history, which these data lack. Compare fits from model.mle() by AIC."
    return f"LOO needs at least {FEWEST_DRAWS} draws. Sample again with more." * (len(fit._latent) < FEWEST_DRAWS)


def _paired(fits: Mapping[str, Fit]) -> tuple[np.ndarray, dict[str, pd.DataFrame]]:
    """The fish of each kind that any of the models tells apart, and each model's results for those same kinds."""
    columns = list(dict.fromkeys(column for fit in fits.values() for column in fit._problem.strata.rows[0]))
    tables = [table for fit in fits.values() if {*columns} <= {*(table := fit.model._histories.table)}]
    if not tables:
        raise InputError(f"LOO pairs the models fish by fish. Fit them all to one table that has {', '.join(columns)}.")
    kinds = tables[0][tables[0]["count"] > 0]
    kinds = kinds.groupby(["history", *columns], as_index=False, dropna=False, observed=True)["count"].sum()
    by_model = {}
    for name, fit in fits.items():
        strata, distinct = fit._problem.strata, leave_one_out(fit).set_index(["stratum", "history"])
        stratum = stratify(kinds, strata.by, list(strata.rows[0]))[1]
        # Strata are numbered in the order of their values. One without fish has a number but no rows.
        keys = [np.unique(distinct.index.get_level_values("stratum")).take(stratum, mode="clip"), kinds["history"]]
        if kinds["count"].groupby(keys).sum().to_dict() != distinct["count"].to_dict():
            raise InputError(
                f"The fish of '{name}' have other groups or covariates. Fit every model to the same table."
            )
        by_model[name] = distinct.loc[pd.MultiIndex.from_arrays(keys)].reset_index(drop=True)
    return kinds["count"].to_numpy(), by_model


def _total(fish: np.ndarray, values: pd.Series, factor: float) -> tuple[float, float]:
    """The sum over fish, and its standard error. Overdispersed fish count as `factor` times fewer."""
    total = float(fish @ values)
    return total / factor, float(np.sqrt(fish @ (values - total / fish.sum()) ** 2 / factor))


def _doubts(fit: Fit, fish: np.ndarray, pareto_k: pd.Series) -> str:
    limit = min(1 - 1 / np.log10(len(fit._latent)), 0.7)
    doubts = ["its sampling has warnings, which apply here too"] if fit._find_warnings() else []
    if unreliable := int(fish[~(pareto_k <= limit)].sum()):
        doubts.append(f"Pareto k is over {limit:.2f} for {unreliable:,} fish, so elpd_loo may be a little too high")
    return "; ".join(doubts)
