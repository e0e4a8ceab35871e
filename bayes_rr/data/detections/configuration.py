"""PITcleanr's configuration table, which gives each antenna's node between two dates."""

from typing import Any

import numpy as np
import pandas as pd

from bayes_rr.data.detections.cohort import Cohort
from bayes_rr.data.tables.cells import as_labels
from bayes_rr.data.tables.table import Table
from bayes_rr.data.tables.times import read_times

_KEYS = {"antenna": "antenna_id", "configuration": "config_id"}


def is_configuration(table: Table) -> bool:
    return bool(table.find("node") and table.find("site_code") and not table.find("label"))


def label_by_configuration(cohort: Cohort, table: Table, date_order: str | None) -> set[str]:
    """Give each read its node as its `label`, and return all the nodes.

    A site's rows are narrowed by antenna, configuration and date, as far as the read and the table both have them.
    """
    by_site = dict(list(_rows(cohort, table, date_order).groupby("site")))
    reads = cohort.reads
    keys = ["site", *(name for name in _KEYS if name in reads)]
    nodes, times = np.full(len(reads), None, dtype=object), reads["time"].to_numpy()
    unsettled = np.zeros(len(reads), dtype=bool)
    for values, places in reads.groupby(keys, observed=True).indices.items():
        read = dict(zip(keys, values if len(keys) > 1 else [values], strict=True))
        if (rows := by_site.get(read.pop("site").upper())) is None:
            continue
        for key, value in read.items():
            same = rows[key] == _plain(value)
            rows = rows[same] if same.any() else rows
        nodes[places] = found = _nodes_at(rows, times[places])
        unsettled[places] = pd.isna(found)
    if (unsettled := unsettled & ~cohort.is_event("Mark")).any():
        cohort.caution(
            f"{table.name} does not say which node {unsettled.sum():,} read(s) belong to (first: at "
            f"{reads['site'][unsettled].iloc[0]} on {reads['time'][unsettled].iloc[0]:%Y-%m-%d}), so they are not "
            "used. Export the antenna and its configuration, or bring the table up to date."
        )
    cohort.reads["label"] = pd.Categorical(nodes)
    return {node for rows in by_site.values() for node in rows["node"]}


def _nodes_at(rows: pd.DataFrame, times: np.ndarray) -> np.ndarray:
    """The one node that the rows give at each time, or None."""
    if rows["node"].nunique() == 1:
        return np.full(len(times), rows["node"].iloc[0], dtype=object)
    during = ~(times[:, None] < rows["start"].to_numpy()) & ~(times[:, None] >= rows["end"].to_numpy())
    names = rows["node"].unique()
    possible = np.column_stack([during[:, rows["node"] == name].any(axis=1) for name in names])
    found: Any = np.asarray(names, dtype=object)[possible.argmax(axis=1)]
    found[possible.sum(axis=1) != 1] = None
    return found


def _plain(code: str) -> str:
    """Spreadsheets turn the antenna 04 into 4."""
    return code.upper().removesuffix(".0").lstrip("0")


def _rows(cohort: Cohort, table: Table, date_order: str | None) -> pd.DataFrame:
    def cells(name: str) -> pd.Series:
        column = table.find(name)
        return as_labels(table.frame[column]).fillna("") if column else pd.Series("", table.frame.index, dtype="str")

    rows = pd.DataFrame({"site": cells("site_code").str.upper(), "node": cells("node")})
    rows = rows.assign(**{key: cells(name).map(_plain) for key, name in _KEYS.items()})
    dated = {end: column for end in ("start", "end") if (column := table.find(f"{end}_date"))}
    times = read_times(table, list(dated.values()), date_order, clock=cohort.clock)
    for end in ("start", "end"):
        rows[end] = times[dated[end]] if end in dated else np.datetime64("NaT", "us")
    return rows[rows["node"] != ""]
