"""What a model can estimate: from its design alone, and again with its data."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayes_rr.api.result import ASSUMED, FIXED, labelled
from bayes_rr.errors import InputError
from bayes_rr.inference.estimability import DesignRank, Ridge, combinations, judge_design, ridge_at
from bayes_rr.inference.identification import NOT_IDENTIFIED
from bayes_rr.inference.maximum_likelihood import MaximumLikelihood
from bayes_rr.inference.problem import Problem
from bayes_rr.inference.quantities import ACROSS_GROUPS
from bayes_rr.report import tables

if TYPE_CHECKING:
    from bayes_rr.api.model import Model

ESTIMABLE, UNDEFINED, BY_DESIGN = "estimable", "undefined", "not identified by the design"
_NAMED = 12


@dataclass(frozen=True, repr=False, eq=False)
class Estimability:
    """What is identified. Identified does not mean precise: `model.plan` gives the precision.

    Attributes
    ----------
    table : DataFrame
        Indexed by `quantity`, with its `role` (parameter, hyperparameter or measure), a column for each grouping
        variable, and its `status`: "estimable", "fixed", "assumed", "undefined", "not identified by the design" or
        "not identified by the data".
    parameters, measures : list of str
        Those that are not identified, in one group or more.
    combinations : list of str
        Products, ratios and sums of those parameters that are identified, such as `S[BON] * p[BON]`.
    n_free, rank : int
        The number of free parameters, and how many of them the design identifies.
    notes : tuple of str
        How this was judged.
    """

    table: pd.DataFrame
    parameters: list[str]
    measures: list[str]
    combinations: list[str]
    n_free: int
    rank: int
    notes: tuple[str, ...]

    def _describe(self) -> list[str]:
        lines = [f"The design identifies {self.rank} of {self.n_free} free parameters.", *self.notes]
        own = self.table[self.table["role"] != "measure"]
        findings = {
            BY_DESIGN.capitalize(): own.index[own["status"] == BY_DESIGN].unique(),
            NOT_IDENTIFIED.capitalize(): own.index[own["status"] == NOT_IDENTIFIED].unique(),
            "Identified in combination": self.combinations,
            "Measures that are not identified": self.measures,
        }
        lines += [f"{heading}: {_some(list(names))}" for heading, names in findings.items() if len(names)]
        if self.parameters or self.measures:
            return [*lines, "To estimate these, add a detection site, or fix or equate parameters."]
        return [*lines, "Every parameter and measure is identified."]

    def __repr__(self) -> str:
        return "\n".join(self._describe())

    def _repr_html_(self) -> str:
        return tables.as_html(self._describe(), self.table)


def estimability(model: "Model", *, use_data: bool | None = None) -> Estimability:
    """Name the parameters that are not identified, the combinations of them that are, and the measures affected.

    Priors play no part, and nor does partial pooling, which borrows what a group's own fish cannot tell.

    Parameters
    ----------
    use_data : bool, optional
        If False, judge the design alone, whatever fish might be seen. If True, also find what these fish leave open,
        such as survival beyond a site that none reached. By default, the data are used if the model has any.
    """
    if not isinstance(use_data, bool | None):
        raise InputError(f"use_data must be True or False; got {use_data!r}.")
    if use_data := model.data is not None if use_data is None else use_data:
        model._require_data()
    problem, notes = _without_borrowing(model._problem)
    maximum = MaximumLikelihood(problem, True, {})
    design = judge_design(maximum, _releases(model))
    at_maximum = None
    if use_data:
        maximum.search()
        at_maximum = ridge_at(maximum, maximum.x, maximum.flat)
    index = maximum.quantities.index.assign(status=_statuses(maximum, design, at_maximum))
    index = index[~index["version"] & ((index["group"] != ACROSS_GROUPS) | (index["role"] == "hyperparameter"))]
    unknown = index[index["status"].isin([BY_DESIGN, NOT_IDENTIFIED])]
    # A combination must hold along the design's ridges and along those of the data.
    ridges = [*design.ridges, *([at_maximum] if at_maximum else [])]
    return Estimability(
        table=labelled(problem, index, index[["role", "status"]]),
        parameters=unknown["quantity"][unknown["role"] != "measure"].unique().tolist(),
        measures=unknown["quantity"][unknown["role"] == "measure"].unique().tolist(),
        combinations=_combinations(problem, ridges, unknown),
        n_free=design.n_free,
        rank=design.rank,
        notes=("Judged from the design and the data." if use_data else "Judged from the design alone.", *notes),
    )


def _without_borrowing(problem: Problem) -> tuple[Problem, list[str]]:
    """Every effect that is drawn from a distribution becomes a parameter of its own."""
    random = [family for family, formula in problem.formulas.items() if formula.has_group_effects]
    if problem.pooling != "partial" and not random:
        return problem, []
    notes = ["Each group is judged on its own fish, without pooling."] * bool(problem.strata.by)
    notes += [f"The formula for {family} has random effects, so it is set aside." for family in random]
    formulas = {family: formula.text for family, formula in problem.formulas.items() if family not in random}
    return problem.changed(pooling="none", formulas=formulas, priors=None), notes


def _releases(model: "Model") -> list[set[str]]:
    if model.data is None:
        return [set(model._usual_releases()) for _ in model._problem.strata.rows]
    used = model._problem.observations.table.groupby("stratum")["release"].agg(set)
    return [used.get(stratum, set()) for stratum in range(len(model._problem.strata.rows))]


def _statuses(maximum: MaximumLikelihood, design: DesignRank, at_maximum: Ridge | None) -> np.ndarray:
    names = maximum.quantities.index["quantity"]
    with np.errstate(all="ignore"):
        conditions = {
            UNDEFINED: ~np.isfinite(design.ridges[0].values),
            ASSUMED: names.isin(maximum.problem.specification.assumed),
            FIXED: maximum.quantities.is_constant(design.points),
            BY_DESIGN: np.any([ridge.moves() for ridge in design.ridges], axis=0),
        }
    if at_maximum is not None:
        conditions[NOT_IDENTIFIED] = at_maximum.moves(1e-9) | ~np.isfinite(at_maximum.values) | maximum.runs_away
    return np.select(list(conditions.values()), list(conditions), ESTIMABLE)


def _combinations(problem: Problem, ridges: Sequence[Ridge], unknown: pd.DataFrame) -> list[str]:
    found, strata = [], problem.strata
    leaders = unknown[(unknown["role"] == "parameter") & unknown["quantity"].isin(problem.specification.free)]
    for group, rows in leaders.groupby("group"):
        where = f" in {strata.label(strata.groups[group])}" if len(strata.groups) > 1 else ""
        found += [text + where for text in combinations(ridges, rows.index.to_numpy(), rows["quantity"].tolist())]
    return found


def _some(names: Sequence[str]) -> str:
    return ", ".join(names[:_NAMED]) + (f", and {len(names) - _NAMED} more" if len(names) > _NAMED else "")
