"""What a schematic says of each parameter."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from bayes_rr.inference.identification import NOT_IDENTIFIED
from bayes_rr.inference.quantities import ACROSS_GROUPS
from bayes_rr.report.tables import group_position

if TYPE_CHECKING:
    from bayes_rr.api.model import Model


class Reading(NamedTuple):
    """`value` is None before a fit, and NaN where the data give none. `mark` points to the caption."""

    value: float | None
    detail: str = ""
    mark: str = ""


def read_values(model: "Model", fit: Any, names: Sequence[str], group: Any) -> tuple[dict[str, Reading], list[str]]:
    """A reading for each name, and the lines of the caption."""
    problem = model._problem if fit is None else fit._problem
    position = None if group is None else group_position(problem, group)
    if fit is None:
        spec = problem.specification
        pinned = spec.fixed if position is None else problem.pinned(len(problem.strata.rows) + position)
        values = {name: pinned.get(spec.leader.get(name, name)) for name in names}
        readings = {name: Reading(value, "" if value is None else "fixed") for name, value in values.items()}
        return readings, ["Numbers are fixed values."] * any(value is not None for value in values.values())

    index, several = fit._quantities.index, fit._quantities.n_groups > 1
    shown = ACROSS_GROUPS if several and position is None else position or 0
    rows = index[index["quantity"].isin(names) & (index["group"] == shown)]
    # A maximum-likelihood summary would also profile each boundary estimate, which is slow and not shown here.
    table = fit._wald.iloc[rows.index] if fit._method == "mle" else fit._statistics(np.asarray(rows.index), 0.95)
    readings = {
        name: _reading(estimate, sd, str(note))
        for name, estimate, sd, note in zip(
            rows["quantity"], table["estimate"], table["sd"], table["note"], strict=True
        )
    }
    caption = "Maximum-likelihood estimates" if fit._method == "mle" else "Posterior means"
    if several:
        strata = problem.strata
        caption += ", averaged over groups" if position is None else f" for {strata.label(strata.groups[position])}"
    lines = [f"{caption}."]
    lines += ["? The data give no estimate."] * any(math.isnan(each.value or 0) for each in readings.values())
    return readings, lines + ["* Fixed, on a boundary or weakly informed: see its note."] * any(
        each.mark for each in readings.values()
    )


def _reading(estimate: float, sd: float, note: str) -> Reading:
    if note.startswith(NOT_IDENTIFIED) or not math.isfinite(estimate):
        return Reading(math.nan, note)
    return Reading(estimate, "; ".join(filter(None, [f"SD {sd:.2g}" if sd > 0 else "", note])), "*" if note else "")
