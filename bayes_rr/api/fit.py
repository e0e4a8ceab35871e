"""A posterior."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayes_rr.api.result import ASSUMED, FIXED, SUMMARY_COLUMNS, UNDEFINED, Result
from bayes_rr.inference import labelling
from bayes_rr.inference.diagnostics import ess_and_r_hat
from bayes_rr.inference.identification import UNIDENTIFIED, posterior_notes
from bayes_rr.inference.posterior import Posterior

if TYPE_CHECKING:
    import xarray as xr

    from bayes_rr.api.model import Model

LEAST_ESS = 400
LARGEST_R_HAT = 1.01


class Fit(Result):
    """Posterior draws, as `model.sample` returns them.

    Attributes
    ----------
    model
        The model that was sampled.
    seed : int
        The seed that gives these draws.
    """

    _method = "nuts"

    def __init__(self, model: "Model", posterior: Posterior) -> None:
        self.model, self._posterior, self.seed = model, posterior, posterior.settings.seed
        self._problem, self._quantities = model._problem, model._problem.quantities
        self._shape = posterior.chains.points.shape[:2]
        self._latent = posterior.chains.points.reshape(self._shape[0] * self._shape[1], -1)
        self._diagnosed: dict[int, tuple[float, float]] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return Fit, (self.model, self._posterior)

    @cached_property
    def idata(self) -> "xr.DataTree":
        """The draws for ArviZ: the measures and parameters that vary, the sampler's statistics and the m-array."""
        import xarray as xr

        return xr.DataTree.from_dict({name: xr.Dataset(arrays) for name, arrays in self._groups().items()})

    def _groups(self) -> dict[str, labelling.Arrays]:
        return labelling.posterior_groups(self._problem, self._posterior.chains, self._values, self._posterior.extras)

    def draws(self, quantity: str, group: Any = None) -> np.ndarray:
        """Every draw of one quantity, chain after chain. Without `group`, of its mean over any groups."""
        return self._values[:, self._column(quantity, group)].copy()

    def forecast(
        self,
        quantities: str | Sequence[str] | None = None,
        *,
        groups: Mapping[str, Any] | pd.DataFrame | None = None,
        covariates: Any = None,
        level: float = 0.95,
        seed: int | None = None,
    ) -> pd.DataFrame:
        """The final measures of unfinished cohorts, and the measures of new groups, laid out as a summary.

        Parameters
        ----------
        groups : mapping or DataFrame, optional
            The columns of each new group, such as `{"year": 2025, "flow": 90}`. By default, the year after the last.
        covariates : optional
            Further covariate tables, for the new groups or for return years still to come.
        seed : int, optional
            For the new groups' effects. By default, the fit's own.
        """
        from bayes_rr.api.pooled import forecast

        return forecast(self, quantities, groups, covariates, level, self.seed if seed is None else seed)

    def shrinkage(self, quantities: str | Sequence[str] | None = None) -> pd.DataFrame:
        """For each group, its `separate` maximum-likelihood estimate beside the `pooled` one and the groups' `mean`.

        `shrinkage` is the share of the separate estimate's variance that pooling removed.
        """
        from bayes_rr.api.pooled import shrinkage

        return shrinkage(self, quantities)

    @cached_property
    def _values(self) -> np.ndarray:
        """Every quantity, with axes (draw, column)."""
        return self._quantities(self._latent)

    @cached_property
    def _varies(self) -> np.ndarray:
        with np.errstate(invalid="ignore"):
            return np.asarray(np.ptp(self._values, axis=0) > 1e-12 * np.abs(self._values[0]))

    @cached_property
    def _notes(self) -> np.ndarray:
        index = self._quantities.index
        notes = posterior_notes(self._problem, self._latent, self._values)
        for column in np.flatnonzero(self._forecast_columns() & (index["group"] >= 0)):
            outstanding = self.model._unfinished(self._problem.strata.groups[index["group"].iat[column]])
            notes[column] = "; ".join(filter(None, [notes[column], f"forecast: {outstanding}"]))
        if len(self._latent) > 1:
            notes[~self._varies] = FIXED
        notes[index["quantity"].isin(self._problem.specification.assumed)] = ASSUMED
        notes[~np.isfinite(self._values).all(axis=0)] = UNDEFINED
        return notes

    def _forecast_columns(self) -> np.ndarray:
        """Which quantities depend on fish that have not yet had time to be seen."""
        parameters = self._quantities.parameters(self._latent[:1])
        for position, group in enumerate(self._problem.strata.groups):
            for name in self.model._unobserved(group):
                parameters[name][:, position] = np.nan
        return np.isnan(self._quantities.from_parameters(parameters)[0]) & np.isfinite(self._values[0])

    def _diagnostics(self, columns: np.ndarray) -> np.ndarray:
        """Bulk ESS and R-hat, with axes (column, 2). They are NaN for a constant."""
        new = [column for column in columns.tolist() if column not in self._diagnosed and self._varies[column]]
        for first in range(0, len(new), 512):
            part = new[first : first + 512]
            found = ess_and_r_hat(self._values.T[part].reshape(len(part), *self._shape))
            self._diagnosed.update(zip(part, zip(*found, strict=True), strict=True))
        return np.array([self._diagnosed.get(column, (np.nan, np.nan)) for column in columns.tolist()]).reshape(-1, 2)

    def _statistics(self, columns: np.ndarray, level: float) -> pd.DataFrame:
        table = describe_draws(self._values.T[columns], level)
        table[["ess_bulk", "r_hat"]] = self._diagnostics(columns)
        return table.assign(note=self._notes[columns].astype(str))

    @cached_property
    def _convergence(self) -> pd.DataFrame:
        """Bulk ESS and R-hat of every parameter that varies."""
        index = self._quantities.index
        columns = np.flatnonzero((index["role"] != "measure").to_numpy() & self._varies)
        return pd.DataFrame(self._diagnostics(columns), index["quantity"].iloc[columns], ["ess_bulk", "r_hat"]).dropna()

    @property
    def _divergences(self) -> int:
        return int(np.sum(self._posterior.chains.statistics.get("diverging", 0)))

    def _find_warnings(self) -> list[str]:
        index = self._quantities.index
        is_headline = index["quantity"].isin(self._problem.structure.headline) & (index["role"] == "measure")
        unknown = ", ".join(
            index["quantity"][self._quantities.is_overall & is_headline & (self._notes == UNIDENTIFIED)]
        )
        advice = f"The data do not identify {unknown}: the values rest on the priors. model.estimability() shows why."
        return [advice] * bool(unknown) + self._sampler_warnings()

    def _sampler_warnings(self) -> list[str]:
        found, table, settings = [], self._convergence, self._posterior.settings
        if self._posterior.chains.interrupted:
            found.append(
                f"Sampling was interrupted: {len(self._latent):,} of {settings.chains * settings.draws:,} draws were "
                "kept. Run it again to the end before using the results."
            )
        if self._divergences:
            found.append(
                f"{self._divergences:,} of {len(self._latent):,} draws diverged, so part of the posterior may be "
                f"missing. Sample again with a target_accept above {settings.target_accept:g}, or simplify the model."
            )
        if table.empty:
            return [*found, "There are too few draws to judge convergence. Sample with more draws."]
        if table["r_hat"].max() >= LARGEST_R_HAT:
            found.append(
                f"The chains disagree: R-hat is {table['r_hat'].max():.3f} for {table['r_hat'].idxmax()}, and should "
                f"be under {LARGEST_R_HAT}. Sample again with more draws and more tuning."
            )
        if table["ess_bulk"].min() < LEAST_ESS:
            found.append(
                f"{table['ess_bulk'].idxmin()} has only {table['ess_bulk'].min():.0f} effective draws, and should "
                f"have {LEAST_ESS}. Sample again with more draws."
            )
        return found

    def _describe_method(self) -> list[str]:
        record, factor = self._run_record(), self._posterior.settings.overdispersion
        lines = [
            f"Posterior means and 95% intervals from {self._shape[0]} chains of {self._shape[1]:,} draws (seed "
            f"{self.seed}): {self._divergences} divergences, least bulk ESS {record['min_ess_bulk']:.0f}, "
            f"largest R-hat {record['max_r_hat']:.3f}"
        ]
        lines += [f"The log-likelihood is divided by an overdispersion factor of {factor:.4g}."] if factor != 1 else []
        return lines + (["The PyMC model was extended by the user."] if self._posterior.extended else [])

    def _run_record(self) -> dict[str, Any]:
        return {
            "n_parameters": len(self._problem.layout.inputs),
            "loglik": None,
            "divergences": self._divergences,
            "min_ess_bulk": float(self._convergence["ess_bulk"].min()),
            "max_r_hat": float(self._convergence["r_hat"].max()),
            "seconds": self._posterior.seconds,
            "interrupted": self._posterior.chains.interrupted,
            **vars(self._posterior.settings),
        }

    def _some_weights(self, rng: np.random.Generator) -> np.ndarray:
        return self._problem.likelihood.weights(self._latent[rng.integers(len(self._latent))])

    def _contrast(self, mine: int, other: "Fit", theirs: int, level: float) -> dict[str, float]:
        first, second = self._values[:, mine], other._values[:, theirs]
        if other is not self:  # the two may share a seed, so their draws are paired at random
            second = np.resize(np.random.default_rng(0).permutation(second), len(first))
        found = {"first": float(first.mean()), "second": float(second.mean())}
        with np.errstate(all="ignore"):
            table = describe_draws(np.array([first - second, first / second]), level)
        for name, (_, row) in zip(("difference", "ratio"), table.iterrows(), strict=True):
            found |= {name: row["estimate"], f"{name}_lower": row["lower"], f"{name}_upper": row["upper"]}
        return {**found, "probability": float(np.where(np.isnan(first - second), np.nan, first > second).mean())}


def describe_draws(draws: np.ndarray, level: float) -> pd.DataFrame:
    """Means, SDs and equal-tailed intervals of draws with axes (quantity, draw), in the columns of a summary."""
    table = pd.DataFrame(np.nan, range(len(draws)), SUMMARY_COLUMNS).assign(note="")
    with np.errstate(all="ignore"):
        lower, upper = np.quantile(draws, [(1 - level) / 2, (1 + level) / 2], axis=1)
        spread = (draws - draws[:, :1]).std(axis=1)  # exactly 0 for a constant
        mean = np.where(spread == 0, draws[:, 0], draws.mean(axis=1))
    table[["estimate", "sd", "lower", "upper"]] = np.where(np.isfinite(mean), [mean, spread, lower, upper], np.nan).T
    return table
