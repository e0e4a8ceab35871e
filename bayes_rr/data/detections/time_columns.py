"""Times under names of the user's own, and times of day that are spread over several columns."""

import re
from collections.abc import Collection

import pandas as pd

from bayes_rr.data.tables.cells import is_missing
from bayes_rr.data.tables.names import has_word, words
from bayes_rr.data.tables.table import Table
from bayes_rr.data.tables.times import holds_dates, is_time_of_day, with_date

_WHEN = r"date|time|datetime|timestamp|dt"
_NAMES_A_TIME = re.compile(rf"(rel|release|released)?({_WHEN})(rel|released?)?")
_NAMES_A_RELEASE = re.compile(rf"({_WHEN})?(rel|rls|release|released|liberation|liberated)({_WHEN}|hour|hr|min)?")
_PARTS = {
    "hour": re.compile(r"(rel|release)?(hour|hr|hh)"),
    "minute": re.compile(r"(rel|release)?(minute|min)"),
    "second": re.compile(r"second|sec"),
}
_HALF_OF_DAY = r"(?i)[ap]\.? ?m\.?"
_HAS_CLOCK = r"(?i)\d:\d\d|\d ?[ap]\.?m\b|^\d+[.,]\d+$|^\d{9}"
_MIDNIGHT = r"[ T]0?0:00(?::00)?$"


def names_a_release(column: str) -> bool:
    return has_word(column, _NAMES_A_RELEASE)


def names_a_time(column: str) -> bool:
    return has_word(column, _NAMES_A_TIME)


def date_columns(table: Table, among: Collection[str]) -> list[str]:
    return [name for name in among if holds_dates(table.frame[name], numbers=names_a_time(name))]


def clock_columns(table: Table, among: Collection[str]) -> list[str]:
    """The columns of times of day, such as 14:30."""
    return [name for name in among if is_time_of_day(_given(table, name)).mean() > 0.5]


def has_clocks(cells: pd.Series) -> bool:
    """Whether any of these dates has a time of day."""
    cells = cells.astype("str")
    return any(
        some.str.replace(_MIDNIGHT, "", regex=True).str.contains(_HAS_CLOCK).any() for some in (cells.head(100), cells)
    )


def join_clock_parts(table: Table, column: str, among: Collection[str], faults: list[str]) -> list[str]:
    """Put columns of hours, minutes, seconds and AM or PM into a column of times. Returns those that were used."""
    cells, used = table.frame, list[str]()
    parts = {part: [name for name in among if _names_part(table, name, part)] for part in _PARTS}
    lacks_hours = len(parts["hour"]) == 1 and not has_clocks(cells[column])
    if lacks_hours and (whole := with_date(table, parts["hour"][0], column, faults)) is not None:
        cells[column], used = whole, parts["hour"]
    for part, zeros in (("minute", ":00:00"), ("second", ":00")):
        if len(parts[part]) != 1 or not (cells[column].str.endswith(zeros) | ~cells[column].str.contains(":")).all():
            break
        number = cells[parts[part][0]].astype("str").str.removesuffix(".0").str.zfill(2)
        fits = number.str.fullmatch(r"[0-5]\d") & cells[column].str.endswith(zeros)
        cells[column] = cells[column].mask(fits, cells[column].str[: -len(zeros)] + ":" + number + zeros[3:])
        used = [*used, *parts[part]] if fits.any() else used
    halves = [name for name in among if _given(table, name).str.fullmatch(_HALF_OF_DAY).mean() >= 0.5]
    if len(halves) == 1:
        half = cells[halves[0]].astype("str")
        lacks = cells[column].str.contains(r"[ T](?:0?[1-9]|1[0-2])(?::\d\d){1,2}(?:[.,]\d+)?$")
        faults += table.faults(lacks & ~half.str.fullmatch(_HALF_OF_DAY), halves[0], "is not AM or PM")
        lacks &= half.str.fullmatch(_HALF_OF_DAY)
        cells[column] = cells[column].mask(lacks, cells[column] + " " + half)
        used = [*used, *halves] if lacks.any() else used
    return used


def _names_part(table: Table, column: str, part: str) -> bool:
    """`obs_hour` does, but `min_temp` and `temp_min` do not."""
    *first, last = words(table.header(column)) or [""]
    of_the_event = all(re.fullmatch(r"rel|released?|obs|det|detection|read|event|local", word) for word in first)
    return of_the_event and bool(_PARTS[part].fullmatch(last))


def _given(table: Table, column: str) -> pd.Series:
    cells = table.frame[column].head(1000).astype("str")
    return cells[~is_missing(cells)]
