"""A maximum-likelihood fit, and the likelihood-ratio test."""

import time
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from statistics import NormalDist
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayes_rr.api.result import (
    ASSUMED,
    FIXED,
    SUMMARY_COLUMNS,
    UNDEFINED,
    Result,
    labelled,
    require_level,
    require_same_data,
)
from bayes_rr.engine import native
from bayes_rr.errors import InputError
from bayes_rr.inference.identification import NOT_IDENTIFIED
from bayes_rr.inference.maximum_likelihood import MaximumLikelihood
from bayes_rr.inference.posterior import require_overdispersion
from bayes_rr.inference.problem import Problem
from bayes_rr.inference.profiles import profile_interval
from bayes_rr.inference.quantities import ACROSS_GROUPS
from bayes_rr.inference.specification import Specification, require_table

if TYPE_CHECKING:
    from bayes_rr.api.model import Model

ON_BOUNDARY = "on the boundary: profile interval, no SE"
NO_FINITE_ESTIMATE = "no finite estimate: the likelihood keeps rising with it"
NEARLY_IDENTIFIED = "unidentified parameters move it, but by less than half its SE"
_SMALL_PART = 0.5
ABOVE_ONE = "above 1, as the fit is unbounded"


class MLEFit(Result):
    """Maximum-likelihood estimates, as `model.mle` returns them.

    In its summary `sd` is the delta-method standard error. Intervals are Wald intervals on the logit scale for
    probabilities (the plain scale if unbounded) and the log scale for ratios; on a boundary they are profile intervals.

    Attributes
    ----------
    model
        The model that was fitted.
    bounded : bool
    overdispersion : float
        The factor by which variances are multiplied.
    """

    _method = "mle"

    def __init__(self, model: "Model", settings: Mapping[str, Any], found: Mapping[str, Any] | None = None) -> None:
        """`found` is the `_state` of an earlier search, which then need not be repeated."""
        self.model, self._settings = model, dict(settings)
        self.bounded = settings.get("bounded", True)
        if not isinstance(self.bounded, bool):
            raise InputError(f"bounded must be true or false; got {self.bounded!r}.")
        self.overdispersion = require_overdispersion(settings.get("overdispersion", 1.0))
        self._problem = _with_settings(model._problem, settings)
        assumed = _stand_ins(self._problem, settings.get("assume"))

        compiling, started = native.compile_seconds(), time.perf_counter()
        self._maximum = maximum = MaximumLikelihood(self._problem, self.bounded, assumed)
        self._quantities = maximum.quantities
        if found is None:
            maximum.search()
            self._seconds = {"compile": compiling, "sample": time.perf_counter() - started}
        else:
            maximum.x, maximum.interior = (
                np.array([found[key][name] for name in maximum.layout.inputs]) for key in ("x", "interior")
            )
            maximum.converged, self._seconds = found["converged"], found["seconds"]
        self._profiles: dict[tuple[int, float], tuple[float, float]] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return MLEFit, (self.model, self._settings, self._state())

    def _state(self) -> dict[str, Any]:
        maximum = self._maximum
        points = {
            key: dict(zip(maximum.layout.inputs, getattr(maximum, key).tolist(), strict=True))
            for key in ("x", "interior")
        }
        return {**points, "converged": maximum.converged, "seconds": self._seconds}

    @property
    def loglik(self) -> float:
        """The log-likelihood, without multinomial coefficients."""
        return self._maximum.loglik

    @property
    def n_parameters(self) -> int:
        """The free parameters that the design identifies, including any estimated on a boundary."""
        return self._maximum.n_parameters

    @property
    def aic(self) -> float:
        """Akaike's information criterion, with no allowance for overdispersion."""
        return 2 * (self.n_parameters - self.loglik)

    def covariance(self, quantities: str | Sequence[str] | None = None) -> pd.DataFrame:
        """The covariance matrix of some quantities; by default, of the parameters that have a standard error."""
        index, columns = self._quantities.index, self._select(quantities)
        if quantities is None:
            own = (index["role"] == "hyperparameter") | ((index["role"] == "parameter") & (index["group"] >= 0))
            columns = np.flatnonzero(own & (self._wald["sd"] > 0))
        errors = np.where(self._wald["sd"].iloc[columns].notna(), self._errors[:, columns], np.nan)
        rows = labelled(self._problem, index.iloc[columns], pd.DataFrame(index=columns))
        names = rows.set_index(list(rows), append=True).index if len(rows.columns) else rows.index
        return pd.DataFrame(errors.T @ errors, names, names)

    def profile(self, quantities: str | Sequence[str], *, level: float = 0.95) -> pd.DataFrame:
        """The summary of some quantities with profile-likelihood intervals."""
        columns = self._select(quantities)
        table = self._statistics(columns, require_level(level), profile_all=True)
        return labelled(self._problem, self._quantities.index.iloc[columns], table)

    @cached_property
    def _errors(self) -> np.ndarray:
        """Independent errors of every quantity, with axes (error, column)."""
        maximum = self._maximum
        return maximum.changes(
            maximum.evaluate, np.vstack([maximum.root * self.overdispersion**0.5, maximum.assumed_root])
        )

    @cached_property
    def _wald(self) -> pd.DataFrame:
        """The estimate, standard error and note of every quantity."""
        maximum, index = self._maximum, self._quantities.index
        with np.errstate(all="ignore"):
            estimate, sd = maximum.evaluate(maximum.x[None])[0], np.sqrt((self._errors**2).sum(axis=0))
            flat = np.linalg.qr(maximum.flat.T)[0].T
            slope = np.abs(flat.T @ maximum.changes(maximum.evaluate, flat)).sum(axis=0)
        on_ridge = ~np.isfinite(estimate + sd + slope) | (slope > 1e-5 * np.abs(estimate) + 1e-9)
        # Where a ridge is at most 1 long, the slope along it is about all that a measure can change.
        is_short = (np.abs(flat[:, maximum.upper > 1]) < 1e-6).all()
        barely_moves = is_short & (index["role"] == "measure") & (slope < _SMALL_PART * sd)
        elsewhere = maximum.start - np.random.default_rng(0).uniform(0, 0.3, (3, len(maximum.x))) * np.where(
            maximum.start, maximum.start, 1
        )
        defined = np.isfinite(maximum.evaluate(elsewhere)).all(axis=0)
        is_probability = (index["scale"] == "probability").to_numpy()
        at_limit = (index["scale"] != "real") & (np.abs(estimate) < 1e-9)
        at_limit |= is_probability & (np.abs(estimate - 1) < 1e-7)
        conditions = {
            UNDEFINED: ~defined,
            ASSUMED: index["quantity"].isin(self._problem.specification.assumed),
            FIXED: self._quantities.is_constant(elsewhere, maximum.assumed),
            NOT_IDENTIFIED: on_ridge & ~barely_moves,
            NO_FINITE_ESTIMATE: maximum.runs_away,
            ON_BOUNDARY: at_limit | (sd <= 1e-7 * np.abs(estimate)),
            NEARLY_IDENTIFIED: on_ridge,
            ABOVE_ONE: is_probability & (estimate > 1),
        }
        note = np.select(list(conditions.values()), list(conditions), "")
        lacking = index["quantity"][np.isin(note, [NOT_IDENTIFIED, NO_FINITE_ESTIMATE])]
        is_mean = (index["group"] == ACROSS_GROUPS) & (index["role"] != "hyperparameter")
        note[is_mean & index["quantity"].isin(lacking)] = NOT_IDENTIFIED
        unknown = np.isin(note, [UNDEFINED, NOT_IDENTIFIED, NO_FINITE_ESTIMATE])
        sd = np.where(unknown | (note == ON_BOUNDARY), np.nan, np.where(note == FIXED, 0.0, sd))
        return pd.DataFrame({"estimate": np.where(unknown, np.nan, estimate), "sd": sd, "note": note})

    def _statistics(self, columns: np.ndarray, level: float, *, profile_all: bool = False) -> pd.DataFrame:
        table = self._wald.iloc[columns].reindex(columns=SUMMARY_COLUMNS)
        scales = self._quantities.index["scale"].iloc[columns].to_numpy()
        limits = wald_limits(table["estimate"].to_numpy(), table["sd"].to_numpy(), scales, level, self.bounded)
        for position, (column, row) in enumerate(table.iterrows()):
            if row["note"] == ON_BOUNDARY or (profile_all and row["note"] in ("", ABOVE_ONE, NEARLY_IDENTIFIED)):
                if (column, level) not in self._profiles:
                    guess = 2 * row["sd"] if row["sd"] > 0 else 0.02
                    self._profiles[column, level] = profile_interval(
                        self._maximum, column, level, self.overdispersion, guess
                    )
                limits[position] = self._profiles[column, level]
        table[["lower", "upper"]] = limits
        return table

    def _find_warnings(self) -> list[str]:
        found = []
        if not self._maximum.converged:
            found.append("The search did not settle on a maximum. Simplify the model, or sample it instead.")
        families = {p.family for p in self._problem.structure.parameters if p.kind == "survival"} & set(
            self._problem.formulas
        )
        if families and not self.bounded:
            found.append(f"The link of the formula for {min(families)} keeps it below 1, though bounded is off.")
        is_parameter = self._quantities.index["role"] != "measure"
        unknown = self._quantities.index["quantity"][
            is_parameter & self._wald["note"].isin([NOT_IDENTIFIED, NO_FINITE_ESTIMATE])
        ]
        if names := list(unknown.unique()):
            found.append(
                f"The data give no estimate of {', '.join(names[:8])}{', ...' if len(names) > 8 else ''}. The summary "
                "marks them and the measures that depend on them. Fix or equate them if you need those measures."
            )
        return found

    def _describe_method(self) -> list[str]:
        lines = [
            f"Maximum likelihood, {'bounded' if self.bounded else 'unbounded'}, with 95% intervals: log-likelihood "
            f"{self.loglik:.4f}, {self.n_parameters} parameters, AIC {self.aic:.2f}"
        ]
        if self.overdispersion != 1:
            lines.append(f"Variances are multiplied by an overdispersion factor of {self.overdispersion:.4g}.")
        for key, opening in (("fix", "Fixed for this fit"), ("assume", "Assumed in the measures")):
            if self._settings.get(key):
                lines.append(
                    f"{opening}: {', '.join(f'{name} = {value}' for name, value in self._settings[key].items())}"
                )
        return lines

    def _run_record(self) -> dict[str, Any]:
        return {
            "n_parameters": self.n_parameters,
            "loglik": self.loglik,
            **dict.fromkeys(("divergences", "min_ess_bulk", "max_r_hat", "seed")),
            "seconds": self._seconds,
            "aic": self.aic,
            "converged": self._maximum.converged,
            "bounded": self.bounded,
            "overdispersion": self.overdispersion,
        }

    def _some_weights(self, rng: np.random.Generator) -> np.ndarray:
        layout = self._maximum.layout
        program = layout.tape.compile([weight for stratum in layout.weights for weight in stratum], layout.inputs)
        return program(self._maximum.x).reshape(len(layout.weights), -1)

    def _contrast(self, mine: int, other: "MLEFit", theirs: int, level: float) -> dict[str, float]:
        (a, a_sd), (b, b_sd) = (
            fit._wald.loc[c, ["estimate", "sd"]].to_numpy(float) for fit, c in ((self, mine), (other, theirs))
        )
        covariance = self._errors[:, mine] @ self._errors[:, theirs] if other is self else 0.0
        reach = NormalDist().inv_cdf((1 + level) / 2)
        with np.errstate(all="ignore"):
            sd = np.sqrt(a_sd**2 + b_sd**2 - 2 * covariance)
            log_sd = np.sqrt((a_sd / a) ** 2 + (b_sd / b) ** 2 - 2 * covariance / (a * b))
            z = np.log(a / b) / log_sd
            return {
                "first": a,
                "second": b,
                **{"difference": a - b, "difference_lower": a - b - reach * sd, "difference_upper": a - b + reach * sd},
                **{
                    "ratio": a / b,
                    "ratio_lower": a / b / np.exp(reach * log_sd),
                    "ratio_upper": a / b * np.exp(reach * log_sd),
                },
                "z": z,
                "p_value": NormalDist().cdf(-z),
            }


def _stand_ins(problem: Problem, given: Any) -> dict[str, float]:
    stated = Specification(replace(problem.structure, fixed={}), {"fix": given})
    if stated.fixed_in_groups:
        raise InputError("`assume` takes one value for each parameter, not values by group.")
    return stated.fixed


def _with_settings(problem: Problem, settings: Mapping[str, Any]) -> Problem:
    own, changes = problem.options, dict[str, Any]()
    if settings.get("fix"):
        changes["fix"] = fix = dict(own.get("fix", {}))
        for name, value in require_table("fix", settings["fix"], '{"p[LGO]": 1}').items():
            by_group = isinstance(value, Mapping) and isinstance(fix.get(name), Mapping)
            fix[name] = {**fix[name], **value} if by_group else value
    for key in ("equate", "sum_to_one"):
        if sets := settings.get(key):
            changes[key] = [*own.get(key, ()), *sets] if isinstance(sets, list | tuple) else sets
    if changes:
        problem = problem.changed(**changes, priors=None)
        problem.check_possible()
    return problem


def wald_limits(estimate: np.ndarray, sd: np.ndarray, scales: np.ndarray, level: float, bounded: bool) -> np.ndarray:
    reach = np.outer(sd, [-1, 1]) * NormalDist().inv_cdf((1 + level) / 2)
    value, varies = estimate[:, None], (sd > 0) & (estimate > 0)
    with np.errstate(all="ignore"):
        by_logit = 1 / (1 + (1 / value - 1) * np.exp(-reach / (value * (1 - value))))
        by_log = value * np.exp(reach / value)
    on_logit = varies & (scales == "probability") & (estimate < 1) & bounded
    return np.select([on_logit[:, None], (varies & (scales == "ratio"))[:, None]], [by_logit, by_log], value + reach)


def likelihood_ratio_test(simple: MLEFit, general: MLEFit, *, overdispersion: float | None = None) -> pd.Series:
    """Test a model against one that contains it.

    The statistic is divided by `overdispersion`, which by default is that of the general fit.

    Returns
    -------
    Series
        `statistic`, `df` and `p_value`.
    """
    from scipy.special import chdtrc

    if not (isinstance(simple, MLEFit) and isinstance(general, MLEFit)):
        raise InputError("A likelihood-ratio test takes two fits from model.mle().")
    require_same_data([simple, general], "A likelihood-ratio test")
    statistic = 2 * (general.loglik - simple.loglik) / require_overdispersion(overdispersion or general.overdispersion)
    df = general.n_parameters - simple.n_parameters
    if df <= 0 or statistic < -1e-4 or simple.bounded != general.bounded:
        raise InputError(
            f"The first model ({simple.n_parameters} parameters) must be a special case of the second "
            f"({general.n_parameters}), with the same bounds. Swap them, or compare them by AIC."
        )
    return pd.Series({"statistic": max(statistic, 0.0), "df": df, "p_value": float(chdtrc(df, max(statistic, 0.0)))})
