"""What posterior and maximum-likelihood fits have in common."""

from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd

from bayes_rr.api.lazy import LazyMethod
from bayes_rr.errors import InputError
from bayes_rr.files import PathLike
from bayes_rr.inference.problem import Problem
from bayes_rr.inference.quantities import ACROSS_GROUPS, Quantities
from bayes_rr.inference.specification import select, tidy
from bayes_rr.report import tables

if TYPE_CHECKING:
    from bayes_rr.api.model import Model
    from bayes_rr.report.schematic import Schematic

type Choice = str | tuple[str, Any]

SUMMARY_COLUMNS = ("estimate", "sd", "lower", "upper", "ess_bulk", "r_hat", "note")
CAUTION = "Caution: "  # starts a note on the data that puts the results in doubt
FIXED, ASSUMED = "fixed", "assumed"
UNDEFINED = "undefined here: it needs an event that did not take place, or a missing covariate"


class Result:
    """A fitted model. Quantities are addressed by their column: a row of `_quantities.index`."""

    _method: ClassVar[str]
    model: "Model"
    _problem: Problem
    _quantities: Quantities

    @cached_property
    def warnings(self) -> tuple[str, ...]:
        """What is wrong with this fit, each with its remedy."""
        cautions = (
            note[len(CAUTION)].upper() + note[len(CAUTION) + 1 :]
            for note in self.model.notes
            if note.startswith(CAUTION)
        )
        return (*cautions, *self._find_warnings())

    def summary(
        self, quantities: str | Sequence[str] | None = None, *, level: float = 0.95, versions: bool = False
    ) -> pd.DataFrame:
        """Estimates with intervals: measures first, then parameters.

        Parameters
        ----------
        quantities : str or list of str, optional
            Names (`"R_i[LGR]"`), families (`"R_i"`) or patterns (`"R[LGR,*]"`). By default, all.
        level : float
            The intervals' probability.
        versions : bool
            Whether to include labelled versions of the measures, such as `SAR[untagged]`, that were not asked for.

        Returns
        -------
        DataFrame
            Indexed by `quantity`, with `estimate`, `sd`, `lower`, `upper`, `ess_bulk`, `r_hat`, `note`, and a column
            for each grouping variable. That column is empty on rows that hold across groups, such as their mean.
        """
        columns = self._select(quantities, versions)
        return labelled(
            self._problem, self._quantities.index.iloc[columns], self._statistics(columns, require_level(level))
        )

    def contrast(
        self, first: Choice, second: Choice, *, other: "Result | None" = None, level: float = 0.95
    ) -> pd.Series:
        """Compare two quantities, each a name or a (name, group) pair.

        The second comes from `other`, if given, which must be a fit of different fish by the same method. The result
        has both estimates, their `difference` and `ratio` with limits, and either `probability` that the first is
        larger, or the log-scale `z` and its one-sided `p_value` for the same claim.
        """
        other = self if other is None else other
        if type(other) is not type(self):
            raise InputError("`other` must be a fit by the same method.")
        if other is not self and _fish(other).equals(_fish(self)):
            raise InputError("`other` is a fit of the same fish, so the two are not independent. Leave it out.")
        mine, theirs = (
            result._column(*([c] if isinstance(c, str) else c)) for result, c in ((self, first), (other, second))
        )
        numbers = self._contrast(mine, other, theirs, require_level(level))
        notes = (self._statistics(np.array([mine]), level), other._statistics(np.array([theirs]), level))
        note = "; ".join(
            f"{which} is {t['note'].iloc[0]}"
            for which, t in zip(("first", "second"), notes, strict=True)
            if t["note"].iloc[0]
        )
        return pd.Series({**numbers, "note": note}, dtype=object)

    check = LazyMethod("checks.suite", "run_checks")
    what_if = LazyMethod("api.scenarios", "what_if")
    plot = LazyMethod("report.plots", "plot")
    report = LazyMethod("report.page", "write_report")

    def schematic(self, *, group: Any = None) -> "Schematic":
        """The model's sites and routes, with the estimates of one group or their means across groups."""
        from bayes_rr.report.schematic import schematic

        return schematic(self.model, self, group=group)

    def save(self, path: PathLike) -> None:
        """Write one netCDF file with the results, the data and the study. `load_fit` reads it."""
        from bayes_rr.api.storage import save_fit

        save_fit(self, path)

    def write(self, folder: PathLike) -> None:
        """Write `summary.csv`, `run.json`, `fit.nc` and `report.html`. Older ones stay until all four are ready."""
        from bayes_rr.api.output import write_results

        write_results(self, folder)

    def _select(self, quantities: str | Sequence[str] | None, versions: bool = False) -> np.ndarray:
        index = self._quantities.index
        shown = (~index["version"] | versions).to_numpy()
        if quantities is None:
            return np.flatnonzero(shown)
        columns: list[int] = []
        for pattern in [quantities] if isinstance(quantities, str) else quantities:
            found = index["quantity"].isin(select(pattern, index["quantity"].unique(), "The selection")).to_numpy()
            columns += np.flatnonzero(found & shown if "[" not in pattern and (found & shown).any() else found).tolist()
        return np.array(list(dict.fromkeys(columns)), dtype=int)

    def _column(self, name: str, group: Any = None) -> int:
        """One quantity in one group. Without a group, its mean across groups."""
        index = self._quantities.index
        rows = index[index["quantity"] == tidy(name)]
        if rows.empty:
            choices = select(name, index["quantity"].unique(), "The selection")
            raise InputError(f"'{name}' is several quantities. Name one: {', '.join(choices[:8])}.")
        if group is None or (rows["group"] == ACROSS_GROUPS).all():
            return int(rows.index[0])
        return int(rows.index[rows["group"] == tables.group_position(self._problem, group)][0])

    def _headline(self) -> pd.DataFrame:
        index, families = self._quantities.index, list(self._problem.structure.headline)
        shown = index[index["family"].isin(families) & ~index["version"] & self._quantities.is_overall]
        columns = shown["family"].map(families.index).sort_values(kind="stable").index.to_numpy()
        return labelled(self._problem, index.iloc[columns], self._statistics(columns, 0.95))

    def _describe(self) -> list[str]:
        lines = [
            *(line for line in self.model._describe() if not line.startswith(CAUTION)),
            *self._describe_method(),
            *(f"Warning: {text}" for text in self.warnings),
        ]
        if self._quantities.n_groups > 1:
            lines.append("Means across groups follow. The summary has each group.")
        if self._problem.strata.at_mean:
            lines.append("Results are for a fish with its group's mean covariates.")
        return lines

    def __repr__(self) -> str:
        return "\n".join([*self._describe(), "", tables.as_text(self._headline())])

    def _repr_html_(self) -> str:
        return tables.as_html(self._describe(), self._headline().dropna(axis=1, how="all"))

    def _statistics(self, columns: np.ndarray, level: float) -> pd.DataFrame:
        """The `SUMMARY_COLUMNS` for some quantities."""
        raise NotImplementedError

    def _contrast(self, mine: int, other: Any, theirs: int, level: float) -> dict[str, float]:
        raise NotImplementedError

    def _find_warnings(self) -> list[str]:
        raise NotImplementedError

    def _describe_method(self) -> list[str]:
        raise NotImplementedError

    def _run_record(self) -> dict[str, Any]:
        """The method's part of run.json."""
        raise NotImplementedError

    def _some_weights(self, rng: np.random.Generator) -> np.ndarray:
        """Each stratum's edge weights, at the estimate or at one draw."""
        raise NotImplementedError


def labelled(problem: Problem, index: pd.DataFrame, statistics: pd.DataFrame) -> pd.DataFrame:
    table = pd.concat([statistics.reset_index(drop=True), tables.group_columns(problem, index["group"])], axis=1)
    return table.set_axis(pd.Index(index["quantity"], name="quantity"))


def require_level(level: object) -> float:
    if not isinstance(level, float) or not 0 < level < 1:
        raise InputError(f"level must lie between 0 and 1, as in 0.95; got {level!r}.")
    return level


def _fish(result: Result) -> pd.Series:
    return result._problem.observations.table.groupby("history")["count"].sum()


def require_same_data(results: Sequence[Result], purpose: str) -> None:
    """Likelihoods can be compared only on identical histories."""
    first, *rest = results
    for result in rest:
        if not _fish(first).equals(_fish(result)):
            raise InputError(
                f"{purpose} needs fits of identical data, but these differ in their fish or in how the histories were "
                "prepared. Fit every model to the same histories."
            )
