"""Columbia River DART's adult detections, and the conversion rates that it publishes from them."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
import pandas as pd

from bayes_rr.data import coding
from bayes_rr.data.dams import dam_name
from bayes_rr.data.histories import Histories
from bayes_rr.data.roles import Role, column_roles
from bayes_rr.data.tables.cells import is_missing, parse_flags
from bayes_rr.data.tables.sheets import Source
from bayes_rr.data.tables.table import Table, read_table
from bayes_rr.errors import InputError, loose_names

_DAM_COLUMNS = {dam_name(column): column for column in ("bon", "tda", "jda", "mcn", "ice", "lmo", "lgo", "lgr")}
_FEWEST_FOR_A_RATE = 40


def read_dart_adults(source: Source, *, sites: Sequence[str] | None = None) -> Histories:
    """CJS histories of adults from Bonneville upstream, one per tag and return year."""
    table, fish, seen = _adults(source, sites)
    person = fish.groupby(["year", "tag"], sort=False).ngroup().to_numpy()
    first_rows = np.unique(person, return_index=True)[1]
    merged = seen.groupby(person).max()
    kinds = fish["transport"].groupby(person).nunique().to_numpy()
    frame = fish.iloc[first_rows].reset_index(drop=True)
    frame.loc[kinds > 1, "transport"] = "unknown"
    ledger = coding.Ledger(np.ones(len(frame), dtype=int))
    ledger.record(np.bincount(person) > 1, "listed more than once in a year: counted once, with all their detections")
    ledger.record(kinds > 1, "listed both as transported and as in-river: their `transport` is unknown")
    frame.insert(0, "history", coding.digit_histories(merged.to_numpy()))
    frame.insert(1, "count", 1)
    notes = [*table.notes, *ledger.notes()]
    if (silent := seen.groupby(fish["year"]).max() == 0).any(axis=None):
        names = ", ".join(silent.columns[silent.any()])
        notes.append(f"No fish was seen at {names} in some years: DART writes 0 where a dam had no detector.")
    origins = table.origins.iloc[first_rows].reset_index(drop=True)
    decided = {_DAM_COLUMNS[dam_name(name)]: Role.SITE for name in seen}
    roles = column_roles(table, list(frame), decided | {"tag_id": Role.TAG, "transported": Role.COVARIATE})
    return Histories(frame, origins, tuple(notes), {"sites": list(seen.columns)}, roles=roles)


def conversion_rates(source: Source, *, sites: Sequence[str] = ("BON", "MCN", "LGR")) -> pd.DataFrame:
    """DART's conversion counts and unadjusted rates, from its file of adult detections.

    The rates are ratios of counts, so a fish that a dam missed counts as lost. `CJS` allows for missed fish.

    Parameters
    ----------
    source : path or DataFrame
        DART's adult detections.
    sites : sequence of str
        The dams to count at, going upstream.

    Returns
    -------
    DataFrame
        A row for each `year` and `transport` group (`transported`, `in-river` and `combined`), with the count at each
        site and rates such as `BON_to_LGR`, which are missing where they start from under 40 fish. As in DART's tables,
        a tag listed twice in a year counts twice in its groups and once in `combined`; `duplicates` is the number of
        repeated rows in the group.
    """
    _, fish, seen = _adults(source, sites)
    names = list(seen.columns)
    by_group = seen.assign(duplicates=fish.duplicated(["year", "tag", "transport"]))
    once = seen.groupby([fish["year"], fish["tag"]]).max()
    once["duplicates"] = fish.groupby(["year", "tag"]).size() - 1
    groups = by_group.groupby([fish["year"], fish["transport"]]).sum().reset_index()
    combined = once.groupby("year").sum().reset_index().assign(transport="combined")
    counts = pd.concat([groups, combined]).sort_values(["year", "transport"], ignore_index=True)
    for start, end in [*pairwise(names), (names[0], names[-1])]:
        counts[f"{start}_to_{end}"] = counts[end] / counts[start].where(counts[start] >= _FEWEST_FOR_A_RATE)
    return counts


def _adults(source: Source, sites: Sequence[str] | None) -> tuple[Table, pd.DataFrame, pd.DataFrame]:
    table = read_table(source, expect=["tag_id", "year", "transported", *_DAM_COLUMNS.values()])
    table.require("tag_id", "year", "transported")
    present = [dam for dam, column in _DAM_COLUMNS.items() if column in table.frame]
    names = present if sites is None else loose_names("sites", sites)
    dams = [dam_name(name) for name in names]
    if len(dams) < 2 or dams != [dam for dam in present if dam in dams]:
        raise InputError(f"`sites` must be two or more of the dams in {table.name}, in order: {', '.join(present)}.")
    cells = table.frame
    seen = pd.DataFrame({name: parse_flags(cells[_DAM_COLUMNS[dam_name(name)]]) for name in names})
    transported = parse_flags(cells["transported"]).mask(is_missing(cells["transported"]), 0)
    year = table.numbers("year", whole=True)
    faults = table.faults(transported.isna(), "transported", "is not T or empty")
    faults += table.faults(year % 1 != 0, "year", "is not a year")
    faults += table.faults(cells["tag_id"] == "", "tag_id", "is empty")
    for name in names:
        faults += table.faults(seen[name].isna(), _DAM_COLUMNS[dam_name(name)], "is not 0 or 1")
    table.refuse(faults)
    spent = ["tag_id", "year", "transported", *_DAM_COLUMNS.values(), table.find("release_rkm") or ""]
    others = table.with_numbers(skip=spent).drop(columns=spent, errors="ignore")
    transport = transported.map({1: "transported", 0: "in-river"})
    fish = others.assign(tag=cells["tag_id"].str.upper(), year=year.astype(int), transport=transport)
    return table, fish[list(dict.fromkeys(["tag", "year", "transport", *others]))], seen.astype(int)
