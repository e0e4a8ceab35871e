"""A last look over the columns beside the histories, for slips that would change a fit without raising an error."""

from collections.abc import Sequence
from dataclasses import replace

import pandas as pd

from bayes_rr.data.histories import Histories, row_place
from bayes_rr.data.tables.cells import as_labels, looks_numeric, numbers_where_possible, one_spelling
from bayes_rr.data.tables.frames import as_text, is_categorical
from bayes_rr.errors import Caution, InputError


def joined(tables: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """The tables of several files as one. A column that they typed differently is typed again as a whole."""
    table = pd.concat(tables, ignore_index=True)
    for name in table.columns.difference(["history", "count", "tag"], sort=False):
        categorical = any(is_categorical(each[name]) for each in tables if name in each)
        if categorical or table[name].dtype == object:
            table[name] = numbers_where_possible(as_text(table[name]), f"The column '{name}'", categorical=categorical)
    return table


def reviewed(data: Histories) -> Histories:
    if not data.n_fish:
        raise InputError("The data hold no fish: every count is 0.")
    table, notes = data.table.copy(), list(data.notes)
    for name in table.select_dtypes(include=["str", "object"]).columns.difference(["history", "tag"], sort=False):
        cells = as_labels(table[name].astype("str"))
        table[name] = one_spelling(cells)
        if (respelt := cells.notna() & (cells != table[name])).any():
            first = int(respelt.to_numpy().argmax())
            notes.append(
                f"In {respelt.sum():,} row(s), `{name}` differs from other rows only in letter case: "
                f"'{cells.iloc[first]}' ({row_place(data, first)}) was taken as '{table[name].iloc[first]}'."
            )
        notes += _stray_text(data, name, cells)
    return replace(data, table=table, notes=(*notes, *_repeated_tags(table)))


def _stray_text(data: Histories, name: str, cells: pd.Series) -> list[str]:
    """One word in a column of numbers makes it a factor."""
    numeric = looks_numeric(cells)
    stray = cells.notna() & ~numeric
    if not 0 < stray.sum() <= numeric.sum() / 2:
        return []
    first = int(stray.to_numpy().argmax())
    return [
        Caution.that(
            f"`{name}` is mostly numbers but was read as text, because of '{cells.iloc[first]}' "
            f"({row_place(data, first)}). Correct that before using it as a covariate."
        )
    ]


def _repeated_tags(table: pd.DataFrame) -> list[str]:
    tags = table["tag"].dropna() if "tag" in table else pd.Series(dtype="str")
    repeats = tags[tags.duplicated() & (tags != "")]
    if repeats.empty:
        return []
    note = f"{len(repeats):,} row(s) repeat an earlier tag (first: {repeats.iloc[0]}). Each was counted as a fish."
    # A tag may be used again in another year, or name only a kind of tag.
    same_fish = table.drop(columns="history").duplicated().loc[repeats.index]
    if same_fish.any() and 2 * len(repeats) <= len(tags) and (table["count"] == 1).all():
        return [
            Caution.that(f"{note} Keep one row for each fish, or rename the column if it does not tell them apart.")
        ]
    return [note]
