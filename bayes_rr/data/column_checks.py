"""A last look over the columns beside the histories, for slips that would change a fit without raising an error."""

from dataclasses import replace

import pandas as pd

from bayes_rr.data.histories import Histories, row_place
from bayes_rr.data.tables.cells import one_spelling
from bayes_rr.errors import Caution, InputError


def reviewed(data: Histories) -> Histories:
    if not data.n_fish:
        raise InputError("The data hold no fish: every count is 0.")
    table, notes = data.table.copy(), list(data.notes)
    for name in table.select_dtypes(include=["str", "object"]).columns.difference(["history", "tag"], sort=False):
        cells = table[name].astype("str")  # files read together may differ on whether a column is numeric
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
    numeric = cells.str.fullmatch(r"[-+]?\d*[.,]?\d+", na=False)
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
    return [f"{len(repeats):,} row(s) repeat an earlier tag (first: {repeats.iloc[0]}). Each was counted as a fish."]
