"""A fit's estimates for plots and sentences, each with how far it can be shown as an estimate."""

import math
import re
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayes_rr.errors import InputError
from bayes_rr.inference.identification import NOT_IDENTIFIED
from bayes_rr.inference.quantities import ACROSS_GROUPS
from bayes_rr.report.tables import group_position

if TYPE_CHECKING:
    from bayes_rr.api.result import Result

# A weak estimate rests largely on the prior or on other groups. A missing one is not shown at all.
ESTIMATED, WEAK, GIVEN, MISSING = "estimated", "weak", "given", "missing"
_USUAL_BY_GROUP = 4
_MINOR_BY_GROUP = ("O_NT", "SAR_release", "D_sys", "T0", "C0")
_HARMLESS_NOTES = ("on the boundary", "above 1")


def is_posterior(fit: "Result") -> bool:
    return fit._method != "mle"


def families_of(fit: "Result") -> set[str]:
    return set(fit._quantities.index["family"].unique())


def standard_families(fit: "Result") -> set[str]:
    """Those whose names say what they are. A network's user can give a measure any name."""
    return families_of(fit) & {"S_cum"} if fit.model._family == "network" else families_of(fit)


def place(fit: "Result", labels: Sequence[str]) -> str:
    """A site, or a reach between two, by name."""
    return " to ".join(fit._problem.structure.site_names.get(label, label) for label in labels)


def unfinished_groups(fit: "Result") -> dict[int, str]:
    """By position, the groups whose fish have not all had time to be seen, with what is outstanding."""
    found = map(fit.model._unfinished, fit._problem.strata.groups)
    return {position: text for position, text in enumerate(found) if text}


def overall_columns(fit: "Result", quantities: str | Sequence[str], group: Any = None) -> np.ndarray:
    """Some quantities in one group or, by default, across all of them."""
    columns, index = fit._select(quantities), fit._quantities.index
    if not len(columns):
        raise InputError("`quantities` is empty. Name at least one, or leave it out.")
    position = ACROSS_GROUPS
    if group is not None or fit._quantities.n_groups == 1:
        position = group_position(fit._problem, group)
    return columns[((index["group"] == position) | (index["role"] == "hyperparameter")).to_numpy()[columns]]


def headline_families(fit: "Result") -> list[str]:
    return list(filter(families_of(fit).__contains__, fit._problem.structure.headline))


def by_group_columns(fit: "Result", quantities: str | Sequence[str] | None) -> np.ndarray:
    """Some quantities in every group and across groups. By default, a few of the headline measures."""
    columns = fit._select(_usual_by_group(fit) if quantities is None else quantities)
    return columns[(fit._quantities.index["role"] != "hyperparameter").to_numpy()[columns]]


def _usual_by_group(fit: "Result") -> list[str]:
    headline = fit._quantities.index.iloc[overall_columns(fit, headline_families(fit))]
    whole_study = headline[(headline["labels"].map(len) == 0) & ~headline["family"].isin(_MINOR_BY_GROUP)]
    names = list((whole_study if len(whole_study) > 1 else headline)["quantity"][: 2 * _USUAL_BY_GROUP])
    table = estimates(fit, fit._select(names), 0.95)
    return (list(table["quantity"][table["standing"] == ESTIMATED].unique()) or names)[:_USUAL_BY_GROUP]


def estimates(fit: "Result", columns: np.ndarray, level: float) -> pd.DataFrame:
    """The index and summary of some quantities, with their `standing`. Missing ones have no numbers."""
    index, statistics = fit._quantities.index, fit._statistics(columns, level)
    known = {name: index[name].to_numpy()[columns] for name in index}
    return with_standing(pd.DataFrame(known | {name: statistics[name].to_numpy() for name in statistics}, columns))


def with_standing(table: pd.DataFrame) -> pd.DataFrame:
    """Adds `standing`, and `caveat`, which is the start of the note."""
    columns = {name: table[name].to_numpy() for name in table}
    standing = np.array(list(map(_standing, columns["estimate"], columns["note"])))
    columns |= {name: np.where(standing == MISSING, np.nan, columns[name]) for name in ("estimate", "lower", "upper")}
    caveats = [re.split("[:(]", note)[0].strip() for note in columns["note"]]
    return pd.DataFrame(columns | {"standing": standing, "caveat": caveats}, table.index)


def _standing(estimate: float, note: str) -> str:
    if math.isnan(estimate) or NOT_IDENTIFIED in note:
        return MISSING
    if note in ("fixed", "assumed"):
        return GIVEN
    return ESTIMATED if not note or note.startswith(_HARMLESS_NOTES) else WEAK


def scope(fit: "Result", group: Any = None) -> str:
    """Which fish the overall columns describe, if there is a choice."""
    strata = fit._problem.strata
    if len(strata.groups) == 1:
        return ""
    if group is None:
        return f"mean of {len(strata.groups)} groups by {', '.join(strata.labels)}"
    return f"{', '.join(strata.labels)} {strata.label(strata.groups[group_position(fit._problem, group)])}"


def in_figures(row: Any) -> tuple[str, str]:
    """An estimate and its interval, with no more digits than the interval supports. Probabilities are percentages."""
    if row.standing == MISSING:
        return "", ""
    factor, unit = (100, "%") if row.scale == "probability" else (1, "")
    value, lower, upper = (factor * number for number in (row.estimate, row.lower, row.upper))
    if not upper > lower:
        return f"{value:,.{0 if abs(value) >= 1000 else 4}f}".removesuffix("0000").removesuffix(".") + unit, ""
    decimals = min(max(1 - math.floor(math.log10(min(upper - lower, abs(value) or 1))), 0), 8)
    decimals = max(decimals, 2) if row.scale == "ratio" and value < 10 else decimals
    value_text, lower_text, upper_text = (f"{number:,.{decimals}f}{unit}" for number in (value, lower, upper))
    return value_text, f"{lower_text} to {upper_text if math.isfinite(upper) else 'no limit'}"
