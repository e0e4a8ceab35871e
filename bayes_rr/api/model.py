"""What every family's model can do."""

import inspect
import re
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
import pandas as pd

from bayes_rr.api import known_values
from bayes_rr.api.fit import Fit
from bayes_rr.api.grouping import stratify_data, with_rows
from bayes_rr.api.lazy import LazyMethod
from bayes_rr.api.mle_fit import MLEFit
from bayes_rr.api.options import plain_options
from bayes_rr.api.progress import progress_bar
from bayes_rr.data.histories import Histories, MArray
from bayes_rr.data.reading import read_histories
from bayes_rr.engine.graph import ImpossibleHistoryError
from bayes_rr.errors import BayesRRWarning, InputError, require_choice, require_whole_number
from bayes_rr.inference import observations as obs
from bayes_rr.inference.design_tables import MissingCovariateError, respelt
from bayes_rr.inference.posterior import Settings, resolve_seed, sample_compiled, sample_extended, usual_target_accept
from bayes_rr.inference.problem import Problem
from bayes_rr.inference.structure import Row, Structure
from bayes_rr.report import tables

if TYPE_CHECKING:
    import pymc as pm

    from bayes_rr.report.schematic import Schematic

type Data = Histories | MArray | pd.DataFrame | None

NO_FISH = Histories(pd.DataFrame({"history": pd.Series(dtype=str), "count": pd.Series(dtype="int64")}))


@dataclass(frozen=True)
class About:
    """What a study file says of itself. `published` has `quantity`, `published`, `published_se` and `note`."""

    title: str = ""
    source: str = ""
    notes: Sequence[str] = ()
    published: pd.DataFrame | None = field(default=None, compare=False)


class Model:
    """The base of every family. A family builds a `Structure`, calls `_set_up`, and reads and spells histories.

    Attributes
    ----------
    data : Histories, MArray or None
        The data as given. Without data a model is a design, which can be simulated from.
    notes : tuple of str
        Everything that was dropped, recoded or taken not to have happened.
    """

    _family: ClassVar[str]  # the `model` key of a study file
    _path_arguments: ClassVar[tuple[str, ...]] = ()  # those that a study file gives relative to itself
    _about = About()
    data: Histories | MArray | None

    def _set_up(
        self,
        structure: Structure,
        data: Histories | MArray | None,
        design: Mapping[str, Any],
        options: Mapping[str, Any],
        *,
        histories: Histories | None = None,
        settled_design: Mapping[str, Any] | None = None,
        notes: Sequence[str] = (),
    ) -> None:
        """Count the data into the structure's cells.

        `design` has the family's own arguments, in a plain form, and rebuilds this model from `data`. `histories` are
        the data as prepared for fitting, if they differ, and `settled_design` builds this same structure for any such.
        """
        self.data, self._design, self._settled_design = data, dict(design), dict(settled_design or design)
        self._options = plain_options(options, inspect.signature(type(self)).parameters)
        prepared = histories or data or NO_FISH
        if not isinstance(prepared, Histories):
            raise InputError(f"{type(self).__name__} takes capture histories, not an m-array.")
        if data is not None and not prepared.n_fish:
            raise InputError("The data hold no fish. Check the `count` column.")
        self._histories, self._structure = prepared, structure
        self.notes = (*(data.notes if data else ()), *notes)

        strata, stratum = stratify_data(prepared, structure, self._options)
        traced = obs.convert_histories(prepared, self._trace)
        counted = obs.count_cells(structure.graph, prepared.table, stratum, len(strata.rows), traced)
        try:
            self._problem = Problem(structure, strata, counted, self._options)
        except MissingCovariateError as error:
            raise with_rows(error, prepared, stratum) from None
        self._problem.check_possible()

    def _read(self, history: str) -> tuple[str, Sequence[str]]:
        """A history's release and the labels of its edges. Raises `HistoryError`."""
        raise NotImplementedError

    def _spell(self, release: str, labels: Sequence[str]) -> str:
        """The inverse of `_read`."""
        raise NotImplementedError

    def _explain(self, release: str, labels: Sequence[str], error: ImpossibleHistoryError) -> str:
        """Why the graph cannot produce a history, and the fix. It follows the history in an error message."""
        before, possible = [release, *labels][error.step], ", ".join(error.possible) or "nothing"
        found = f"has '{labels[error.step]}'" if error.step < len(labels) else "ends"
        return f"{found} after '{before}', where the design allows {possible}. Correct the history or the design."

    def _usual_releases(self) -> list[str]:
        """Where a design without data releases its fish."""
        return list(self._structure.graph.releases)

    def _unfinished(self, group: Row) -> str:
        """For a group whose fish have not all had time to be seen, what is outstanding."""
        return ""

    def _unobserved(self, group: Row) -> list[str]:
        """For such a group, the parameters of what is outstanding."""
        return []

    def _trace(self, history: str) -> tuple[str, list[int]]:
        release, labels = self._read(history)
        try:
            return release, self._structure.graph.trace(release, labels)
        except ImpossibleHistoryError as error:
            raise obs.HistoryError(self._explain(release, labels, error)) from None

    def _with_histories(self, histories: Histories) -> Self:
        """The same structure and options for other data, such as simulated ones, that need no preparation."""
        return type(self)(histories, **self._settled_design, **self._options)  # type: ignore[call-arg]

    def _without_borrowing(self) -> Self:
        """The model with its groups fitted separately and no group effects, which maximum likelihood can fit."""
        problem = self._problem
        formulas = {
            family: formula.text for family, formula in problem.formulas.items() if not formula.has_group_effects
        }
        if problem.pooling != "partial" and len(formulas) == len(problem.formulas):
            return self
        used = {column.lower() for family in formulas for column in problem.formulas[family].columns}
        tables = [table for table in self._options.get("covariates", []) if used & set(table.columns.str.lower())]
        by = list(problem.strata.labels) or None
        return self.replace(by=by, pooling=by and "none", formulas=formulas, covariates=tables or None, priors=None)

    def replace(self, **changes: Any) -> Self:
        """A new model with some of the constructor's arguments, `data` included, changed."""
        return type(self)(**{"data": self.data, **self._design, **self._options, **changes})

    def sample(
        self,
        draws: int = 1000,
        *,
        tune: int = 400,
        chains: int = 4,
        seed: int | None = None,
        target_accept: float | None = None,
        overdispersion: float = 1.0,
        cores: int | None = None,
        progress: bool | None = None,
    ) -> Fit:
        """Sample the posterior with NUTS.

        Parameters
        ----------
        draws, tune, chains : int
            Draws kept from each chain, tuning steps before them, and the number of chains.
        seed : int, optional
            The same seed gives the same draws, whatever `cores` is. Without one, the fit records the one it drew.
        target_accept : float, optional
            Nearer 1 means smaller steps. By default 0.9 (0.95 with group effects), and then 0.99 if any draw diverges.
        overdispersion : float
            A factor on the variance of the counts. The log-likelihood is divided by it.
        cores : int, optional
            Chains to run at once. By default, as many as there are processors.
        progress : bool, optional
            Whether to show a progress bar. By default, it is shown in a terminal or notebook if sampling is slow.
        """
        self._require_data()
        target = usual_target_accept(self._problem) if target_accept is None else target_accept
        settings = Settings(draws, tune, chains, target, overdispersion, resolve_seed(seed))
        cores = cores if cores is None else require_whole_number("cores", cores, 1)
        if self._is_extended():
            posterior = sample_extended(self.pymc_model, set(self._pymc_state[0]), settings, cores, bool(progress))
        elif not self._problem.layout.inputs:
            raise InputError("Every parameter is fixed, so there is nothing to sample. Free at least one.")
        else:
            with progress_bar(progress) as advance:
                posterior = sample_compiled(self._problem, settings, cores, advance, target_accept is None)
        return _warned(Fit(self, posterior))

    def mle(
        self,
        *,
        bounded: bool | None = None,
        overdispersion: float | None = None,
        fix: Mapping[str, Any] | None = None,
        equate: Sequence[Sequence[str]] | None = None,
        sum_to_one: Sequence[Sequence[str]] | None = None,
        assume: Mapping[str, float] | None = None,
    ) -> MLEFit:
        """Fit by maximum likelihood. Priors play no part.

        An argument that is left out comes from the model's `mle` option, where a catalogue study states its published
        configuration.

        Parameters
        ----------
        bounded : bool
            If False, survival may exceed 1, as in ROSTER, USER and BRANCH. True by default.
        overdispersion : float
            A factor on variances (the square of the factor on standard errors). 1 by default.
        fix, equate, sum_to_one
            Added to the model's own, for this fit only.
        assume : mapping
            Values that stand in for parameters in the measures, but not in the likelihood.
        """
        self._require_data()
        if self._is_extended():
            raise InputError("Maximum likelihood would ignore what was added to pymc_model. Use model.replace().mle().")
        given = {
            "bounded": bounded,
            "overdispersion": overdispersion,
            "fix": fix,
            "equate": equate,
            "sum_to_one": sum_to_one,
            "assume": assume,
        }
        stated = {**self._options.get("mle", {}), **{name: value for name, value in given.items() if value is not None}}
        return _warned(MLEFit(self, stated))

    @cached_property
    def pymc_model(self) -> "pm.Model":
        """The PyMC model. If you add to it, `sample` hands it to `pm.sample`."""
        from bayes_rr.inference.pymc_model import build_pymc_model

        model = build_pymc_model(self._problem)
        self._pymc_state = _state_of(model)
        return model

    def _is_extended(self) -> bool:
        if "pymc_model" not in vars(self):
            return False
        before: Any = getattr(self, "_pymc_state", ({}, {}))
        return any(
            old.keys() != new.keys() or any(old[key] is not new[key] for key in old)
            for old, new in zip(before, _state_of(self.pymc_model), strict=True)
        )

    def __getstate__(self) -> dict[str, Any]:
        if self._is_extended():
            raise InputError("A model with an extended pymc_model cannot be copied or sent to another process.")
        return {"data": self.data, "arguments": {**self._design, **self._options}, "about": self._about}

    def __setstate__(self, state: Mapping[str, Any]) -> None:
        type(self).__init__(self, state["data"], **state["arguments"])  # type: ignore[call-arg]
        self._about = state["about"]

    def simulate(
        self,
        values: "Mapping[str, Any] | Fit | MLEFit | None" = None,
        *,
        released: int | Mapping[str, int] | None = None,
        seed: int | None = None,
    ) -> Histories:
        """Simulate capture histories.

        Parameters
        ----------
        values : mapping or fit, optional
            Parameter values, named as in `fix`; or a fit, for its estimates or one of its draws. By default, one draw
            from the prior.
        released : int or mapping, optional
            Fish in each release of each group, or a number for each release by name. By default, as in the data.
        """
        rng = np.random.default_rng(resolve_seed(seed))
        return known_values.simulate(self, known_values.weights_from(self, values, rng), released, rng)

    def history_probability(self, history: str, values: Mapping[str, Any], *, group: Any = None) -> float:
        """The probability of a capture history, given its release, at some parameter values."""
        try:
            path = self._trace(history)[1]
        except obs.HistoryError as error:
            raise InputError(f"'{history}' {error}") from None
        row = len(self._problem.strata.rows) + tables.group_position(self._problem, group)
        weights = known_values.weights_at(self._problem, values, [row])
        return float(self._structure.graph.cell_probabilities(weights)[0, path].prod())

    def loglik(self, values: Mapping[str, Any]) -> float:
        """The log-likelihood, without multinomial coefficients, at some parameter values."""
        self._require_data()
        counts = self._problem.observations.counts
        cells = self._structure.graph.cell_probabilities(
            known_values.weights_at(self._problem, values, range(len(counts)))
        )
        with np.errstate(all="ignore"):
            return float(counts[counts > 0] @ np.log(cells[counts > 0]))

    def measures(self, values: Mapping[str, Any], *, group: Any = None) -> pd.Series:
        """Every measure at some parameter values."""
        row = len(self._problem.strata.rows) + tables.group_position(self._problem, group)
        given = {
            name: np.array([value]) for name, value in known_values.values_at(self._problem, values, [row])[0].items()
        }
        measures = self._problem.quantities.measures(given)
        return pd.Series({quantity.name: float(np.ravel(value)[0]) for quantity, value in measures.items()})

    estimability = LazyMethod("api.estimability", "estimability")
    prior_predictive = LazyMethod("api.planning", "prior_predictive")
    plan = LazyMethod("api.planning", "plan")

    def schematic(self) -> "Schematic":
        """The model's sites and routes, each with its parameters."""
        from bayes_rr.report.schematic import schematic

        return schematic(self)

    def parameters(self) -> pd.DataFrame:
        """Each parameter with its prior, or how else it is set, and its meaning."""
        return tables.parameter_table(self._problem)

    def design_table(self, family: str) -> pd.DataFrame:
        """For a family with a formula: each parameter in each stratum, its covariates and the design matrix."""
        require_choice("family with a formula:", family, self._problem.design_tables)
        return tables.design_table(self._problem, family)

    def m_array(self, *, group: Any = None) -> pd.DataFrame:
        """For each release or re-release, where the fish were next seen. By default, summed over groups."""
        return tables.m_array(self._problem, group)

    def data_summary(self) -> pd.DataFrame:
        """The fish released and the fish with each record, in each group."""
        return tables.data_summary(self._problem)

    def _require_data(self) -> None:
        if self.data is None:
            raise InputError("This model is a design without data. Give it some with model.replace(data=...).")

    def _describe(self) -> list[str]:
        """Lines that say what this model is."""
        problem, strata = self._problem, self._problem.strata
        fish = "a design without data" if self.data is None else f"{self._histories.n_fish:,} fish"
        lines = [f"{type(self).__name__} model: {fish}, {len(problem.specification.free)} free parameters"]
        if strata.by:
            lines[0] += (
                f" in each of {len(strata.groups)} groups by {', '.join(strata.by)} (pooling: {problem.pooling})"
            )
        lines += [line for line in (self._about.title, self._about.source, *self._about.notes) if line]
        if self._histories.constructed and not isinstance(self.data, MArray):
            lines.append("The histories are constructed to match published statistics; they are not the original fish.")
        return [*lines, *self.notes]

    def __repr__(self) -> str:
        return "\n".join([*self._describe(), self.parameters()[["prior"]].to_string(max_rows=20, max_colwidth=90)])

    def _repr_html_(self) -> str:
        return tables.as_html(self._describe(), self.parameters())


def as_data(data: Any, options: Mapping[str, Any]) -> Histories | MArray | None:
    """What a constructor was given as data, read if need be, with its columns spelt as the options spell them."""
    if data is None:
        return None
    data = data if isinstance(data, Histories | MArray) else read_histories(data)
    by = plain_options({"by": options.get("by")}, ()).get("by", [])
    table = respelt(data.table, [*by, *re.findall(r"\w+", str(options.get("formulas", "")))])
    return data if table is data.table else replace(data, table=table)


def _state_of(model: "pm.Model") -> tuple[dict[Any, Any], ...]:
    return dict(model.named_vars), dict(model.rvs_to_values)


def _warned[T: (Fit, MLEFit)](fit: T) -> T:
    for message in fit.warnings:
        warnings.warn(message, BayesRRWarning, stacklevel=3)
    return fit
