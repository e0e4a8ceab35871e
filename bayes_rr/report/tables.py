"""Tables of a model's parameters and data, and tables as HTML."""

from collections.abc import Sequence
from html import escape
from typing import Any

import numpy as np
import pandas as pd

from bayes_rr.errors import InputError, suggest
from bayes_rr.inference.problem import Problem
from bayes_rr.inference.quantities import ACROSS_GROUPS, HYPER_MEANINGS

NEVER_SEEN = "never seen"


def group_position(problem: Problem, group: Any) -> int:
    """The position of a group, named by its value or by a tuple of values."""
    strata = problem.strata
    if group is None and len(strata.groups) == 1:
        return 0
    labels = [strata.label(row) for row in strata.groups]
    wanted = ",".join(map(str, group)) if isinstance(group, tuple | list) else str(group)
    if wanted not in labels:
        problem_text = "This model has groups, so name one" if group is None else f"There is no group '{wanted}'"
        raise InputError(f"{problem_text}. {suggest(wanted, filter(None, labels))}")
    return labels.index(wanted)


def group_columns(problem: Problem, groups: Sequence[int] | np.ndarray) -> pd.DataFrame:
    """The label columns for some group positions, empty where a row holds across groups."""
    labels = pd.DataFrame(problem.strata.groups)[list(problem.strata.labels)].convert_dtypes()
    return labels.reindex([None if group == ACROSS_GROUPS else group for group in groups]).reset_index(drop=True)


def parameter_table(problem: Problem) -> pd.DataFrame:
    layout, meanings, rows = problem.layout, problem.structure.meanings, {}
    for name, parameter in problem.specification.parameters.items():
        in_groups = problem.specification.fixed_in_groups.get(name, {})
        exceptions = "".join(f"; fixed at {value:g} in {group}" for group, value in in_groups.items())
        rows[name] = (layout.describe_prior(name) + exceptions, meanings[parameter.family].text)
    rows |= {name: (prior, HYPER_MEANINGS[name.partition("[")[0]].text) for name, prior in layout.hyperpriors.items()}
    return pd.DataFrame.from_dict(rows, orient="index", columns=["prior", "meaning"]).rename_axis("parameter")


def design_table(problem: Problem, family: str) -> pd.DataFrame:
    design = problem.design_tables[family]
    columns = dict.fromkeys([*problem.strata.labels, *design.formula.columns])
    levels = {f"({term.name})": term.levels for term in design.matrix.group_terms}
    table = pd.concat([design.table[list(columns)], design.matrix.fixed.add_prefix("x "), pd.DataFrame(levels)], axis=1)
    table.index = pd.Index([name for _, name in design.keys], name="parameter")
    return table[design.fitted]


def m_array(problem: Problem, group: Any) -> pd.DataFrame:
    graph, counts = problem.structure.graph, problem.observations.counts
    if group is not None:
        counts = counts[problem.strata.group_of == group_position(problem, group)]
    cells = pd.DataFrame(graph.cells).assign(count=counts.sum(axis=0))
    cells = cells[~cells["row"].isin(graph.lossless)].fillna({"label": NEVER_SEEN})
    table = cells.pivot_table("count", "row", "label", aggfunc="sum", fill_value=0, sort=False)
    table = table[[*table.columns.drop(NEVER_SEEN), NEVER_SEEN]]
    table.insert(0, "released", table.sum(axis=1), allow_duplicates=True)
    return table.rename_axis(index="from", columns="next seen")


def data_summary(problem: Problem) -> pd.DataFrame:
    strata, observations = problem.strata, problem.observations
    labels = [cell.label for cell in problem.structure.graph.cells]
    table = pd.DataFrame(observations.counts.T).groupby(np.array(labels, dtype=object), sort=False).sum().T
    released = np.bincount(observations.table["stratum"], observations.table["count"], len(strata.rows))
    table.insert(0, "released", released.astype(int), allow_duplicates=True)
    table = table.groupby(strata.group_of).sum()
    table.index = pd.Index(
        [strata.label(strata.groups[g]) or "fish" for g in table.index], name=",".join(strata.labels)
    )
    return table


def as_html(lines: Sequence[str], table: pd.DataFrame) -> str:
    heading, *rest = map(escape, lines)
    paragraphs = "".join(f"<p>{line}</p>" for line in rest)
    return f"<p><strong>{heading}</strong></p>{paragraphs}{table.to_html(max_rows=60, float_format='{:.4g}'.format)}"


def as_text(summary: pd.DataFrame) -> str:
    """Rows of a summary for a terminal, without its empty columns."""
    shown = summary.drop(columns=["ess_bulk", "r_hat"], errors="ignore").reset_index()
    cells = {
        column: ["" if pd.isna(v) else f"{v:#.4g}" if isinstance(v, float) else str(v) for v in shown[column]]
        for column in shown
    }
    columns = []
    for name, values in cells.items():
        if any(values):
            width, is_number = max(map(len, [name, *values])), pd.api.types.is_numeric_dtype(shown[name])
            columns.append([text.rjust(width) if is_number else text.ljust(width) for text in [name, *values]])
    return "\n".join("  ".join(line).rstrip() for line in zip(*columns, strict=True))
