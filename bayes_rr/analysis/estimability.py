"""What a model can estimate: from its design alone, and again with its data."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayes_rr.errors import InputError
from bayes_rr.inference.likelihood.maximum import MaximumLikelihood
from bayes_rr.inference.likelihood.ridges import DesignRank, Ridge, combinations, judge_design, ridge_at
from bayes_rr.modelling.problem import Problem
from bayes_rr.modelling.quantities import ACROSS_GROUPS
from bayes_rr.modelling.study import Study
from bayes_rr.results.estimates import Rows

ESTIMABLE, UNDEFINED, FIXED, ASSUMED = "estimable", "undefined", "fixed", "assumed"
BY_DESIGN, BY_DATA = "not identified by the design", "not identified by the data"


@dataclass(frozen=True, repr=False, eq=False)
class Identified:
    table: pd.DataFrame
    parameters: list[str]
    measures: list[str]
    combinations: list[str]
    n_free: int
    rank: int
    notes: tuple[str, ...]


def estimability(study: Study, use_data: bool | None) -> Identified:
    if not isinstance(use_data, bool | None):
        raise InputError(f"use_data must be True or False; got {use_data!r}.")
    if use_data := study.data is not None if use_data is None else use_data:
        study.require_data()
    apart = study.without_borrowing()
    problem, set_aside = apart.problem, [name for name in study.problem.formulas if name not in apart.problem.formulas]
    notes = ["Each group is judged on its own fish, without pooling."] * bool(apart is not study and problem.strata.by)
    notes += [f"The formula for {family} has random effects, so it is set aside." for family in set_aside]
    maximum = MaximumLikelihood(problem, True, {})
    design = judge_design(maximum, _releases(apart))
    at_maximum = None
    if use_data:
        maximum.search()
        at_maximum = ridge_at(maximum, maximum.x, maximum.flat)
    index = maximum.quantities.index.assign(status=_statuses(maximum, design, at_maximum))
    index = index[~index["version"] & ((index["group"] != ACROSS_GROUPS) | (index["role"] == "hyperparameter"))]
    unknown = index[index["status"].isin([BY_DESIGN, BY_DATA])]
    # A combination must hold along the design's ridges and along those of the data.
    ridges = [*design.ridges, *([at_maximum] if at_maximum else [])]
    return Identified(
        table=Rows(problem.strata, index, index[["role", "status"]]).labelled(),
        parameters=unknown["quantity"][unknown["role"] != "measure"].unique().tolist(),
        measures=unknown["quantity"][unknown["role"] == "measure"].unique().tolist(),
        combinations=_combinations(problem, ridges, unknown),
        n_free=design.n_free,
        rank=design.rank,
        notes=("Judged from the design and the data." if use_data else "Judged from the design alone.", *notes),
    )


def _releases(study: Study) -> list[set[str]]:
    if study.data is None:
        return [set(study.usual_releases) for _ in study.problem.strata.rows]
    used = study.problem.observations.table.groupby("stratum")["release"].agg(set)
    return [used.get(stratum, set()) for stratum in range(len(study.problem.strata.rows))]


def _statuses(maximum: MaximumLikelihood, design: DesignRank, at_maximum: Ridge | None) -> np.ndarray:
    names = maximum.quantities.index["quantity"]
    with np.errstate(all="ignore"):
        conditions = {
            UNDEFINED: ~np.isfinite(design.ridges[0].values),
            ASSUMED: names.isin(maximum.problem.specification.assumed),
            FIXED: maximum.quantities.is_constant(maximum.arbitrary_points),
            BY_DESIGN: np.any([ridge.moves() for ridge in design.ridges], axis=0),
        }
    if at_maximum is not None:
        conditions[BY_DATA] = at_maximum.moves(1e-9) | ~np.isfinite(at_maximum.values) | maximum.runs_away
    return np.select(list(conditions.values()), list(conditions), ESTIMABLE)


def _combinations(problem: Problem, ridges: Sequence[Ridge], unknown: pd.DataFrame) -> list[str]:
    found, strata = [], problem.strata
    leaders = unknown[(unknown["role"] == "parameter") & unknown["quantity"].isin(problem.specification.free)]
    for group, rows in leaders.groupby("group"):
        where = f" in {strata.label(strata.groups[group])}" if len(strata.groups) > 1 else ""
        found += [text + where for text in combinations(ridges, rows.index.to_numpy(), rows["quantity"].tolist())]
    return found
