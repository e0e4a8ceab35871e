"""Dates and times in their many spellings. Day and month are never guessed."""

import datetime
import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from bayes_rr.data.tables.cells import MISSING, parse_numbers
from bayes_rr.data.tables.table import Table
from bayes_rr.errors import InputError, require_choice

_DATE_AND_CLOCK = r"(?s)^(?P<date>.*?)(?:[ T,+_]+(?P<clock>\d{1,2}:\d\d.*))?$"
_CLOCK = (
    r"(?i)^(?P<hour>\d{1,2}):(?P<minute>[0-5]\d)(?::(?P<second>[0-5]\d)(?:[.,](?P<fraction>\d{1,9}))?)?"
    r"[\s\x{00a0}\x{202f}]*(?:(?P<half>[ap])\.? ?m\.?)? ?(?:Z|UTC|GMT|(?P<zone>[+-]\d\d):?(?:\d\d)?)?$"
)
_YEAR_FIRST = re.compile(r"(\d{4})[-/.](\d\d?)[-/.](\d\d?)|((?:19|20)\d\d)(\d\d)(\d\d)", re.A)
_YEAR_LAST = re.compile(r"(\d\d?)[-/.] ?(\d\d?)[-/.] ?(\d{4}|\d\d)", re.A)
_AMERICAN = re.compile(r"[1-9]\d?/[1-9]\d?/\d{4}")
_DAY_MONTH_NAME = re.compile(r"(?:[a-z]+,? )?(\d\d?)(?:st|nd|rd|th)?[-/. ]*([a-z]{3,9})[-/., ]*(\d{4}|\d\d)", re.A)
_MONTH_NAME_DAY = re.compile(r"(?:[a-z]+,? )?([a-z]{3,9})[-/. ]+(\d\d?)(?:st|nd|rd|th)?[-/, ]+(\d{4}|\d\d)", re.A)
_MONTHS = re.findall(r"\w+", "january february march april may june july august september october november december")
_SPREADSHEET_EPOCH = np.datetime64("1899-12-30", "us")
_NO_TIME = np.datetime64("NaT", "us")


@dataclass(frozen=True)
class _Pieces:
    """A column of times as its distinct dates and clock readings, which are few even when the rows are many."""

    dates: list[str]
    date_of_row: np.ndarray
    clock_of_row: np.ndarray

    def times(self, day_first: bool) -> np.ndarray:
        days = np.array([_day(date, day_first) for date in self.dates], dtype="datetime64[us]")
        days = np.where(np.isnat(days), _numeric_days(self.dates), days)
        return days[self.date_of_row] + self.clock_of_row

    def given(self) -> np.ndarray:
        return np.array([date not in MISSING for date in self.dates], dtype=bool)[self.date_of_row]


def read_times(
    table: Table,
    columns: Sequence[str],
    date_order: str | None = None,
    *,
    american: bool = False,
    faults: list[str] | None = None,
) -> dict[str, pd.Series]:
    """Columns of a table as times, NaT where a cell is empty. Unreadable cells are refused, or join `faults`.

    Any date past the 12th settles the order of day and month for all the columns. Failing that, `date_order` must,
    unless the format is `american` by definition and the dates are still spelt as it writes them.
    """
    pieces = {column: _split(table.frame[column]) for column in columns}
    dates = [date for each in pieces.values() for date in each.dates]
    day_first = _is_day_first(dates, table.name, date_order, american and table.delimiter != ";")
    times = {column: pd.Series(each.times(day_first)) for column, each in pieces.items()}
    found = [] if faults is None else faults
    for column, each in pieces.items():
        unread = times[column].isna() & each.given()
        found += table.faults(unread, column, "is not a date and time such as 2021-05-17 14:30")
    if faults is None:
        table.refuse(found)
    return times


def parse_times(cells: pd.Series) -> np.ndarray:
    """Times whose spelling leaves no doubt, and NaT for the others."""
    pieces = _split(cells.astype("str"))
    month_first = pieces.times(day_first=False)
    return np.where(month_first == pieces.times(day_first=True), month_first, _NO_TIME)


def time_option(option: str, given: object) -> np.datetime64:
    is_date = isinstance(given, str | datetime.date) and not str(given).isdigit()
    time = parse_times(pd.Series([str(given).strip()]))[0] if is_date else _NO_TIME
    if np.isnat(time):
        raise InputError(f"`{option}` must be a date with the year first, such as 2021-05-17; got {given!r}.")
    return time


def _split(cells: pd.Series) -> _Pieces:
    parts = pc.extract_regex(pa.array(cells), _DATE_AND_CLOCK)
    date_of_row, dates = pd.factorize(pc.struct_field(parts, "date").to_pandas())
    clock_of_row, clocks = pd.factorize(pc.struct_field(parts, "clock").to_pandas())
    return _Pieces([date.lower() for date in dates], date_of_row.astype(np.int32), _clocks(clocks)[clock_of_row])


def _clocks(clocks: pd.Index) -> np.ndarray:
    parts = pc.extract_regex(pa.array(clocks.where(clocks != "", "0:00"), pa.large_string()), _CLOCK)

    def number(name: str, prefix: str = "") -> pd.Series:
        text = pc.struct_field(parts, name).to_pandas()
        return (prefix + text.replace("", "0")).astype(float)

    hour, zone = number("hour"), number("zone")
    half = pc.struct_field(parts, "half").to_pandas().str.lower()
    twelve_hour = half.isin(["a", "p"])
    hour = hour.where(hour <= np.where(twelve_hour, 12, 23)).mask(twelve_hour & (hour == 12), 0) + 12 * (half == "p")
    # Times stay local. Offsets matter only where they differ, as across a change to summer time.
    hour -= (zone - zone[zone != 0].min()).where(zone != 0, 0)
    seconds = 3600 * hour + 60 * number("minute") + number("second") + number("fraction", "0.")
    return (seconds.to_numpy() * 1e6).round().astype("timedelta64[us]")


def _is_day_first(dates: list[str], source: str, date_order: str | None, american: bool) -> bool:
    if date_order is not None:
        require_choice("date_order", date_order, ["mdy", "dmy"])
        return date_order == "dmy"
    found = [(date, int(parts[1]), int(parts[2])) for date in dates if (parts := _YEAR_LAST.fullmatch(date))]
    day_first = next((date for date, first, second in found if second <= 12 < first), None)
    month_first = next((date for date, first, second in found if first <= 12 < second), None)
    if day_first and month_first:
        raise InputError(
            f"{source} mixes dates with the day first ({day_first}) and the month first ({month_first}). A spreadsheet "
            "may have swapped some days and months: export the data again."
        )
    doubtful = [date for date, first, second in found if first != second]
    if day_first or month_first or not doubtful or (american and all(map(_AMERICAN.fullmatch, doubtful))):
        return bool(day_first)
    raise InputError(
        f"{source}: in '{doubtful[0]}' either the day or the month could be first, and no other date settles it. "
        "Give date_order = 'mdy' or 'dmy', or write the year first."
    )


def _day(date: str, day_first: bool) -> datetime.date | None:
    if parts := _YEAR_FIRST.fullmatch(date):
        year, month, day = filter(None, parts.groups())
    elif parts := _YEAR_LAST.fullmatch(date):
        day, month, year = parts.group(1, 2, 3) if day_first else parts.group(2, 1, 3)
    elif parts := _DAY_MONTH_NAME.fullmatch(date):
        day, month, year = parts.groups()
    elif parts := _MONTH_NAME_DAY.fullmatch(date):
        month, day, year = parts.groups()
    else:
        return None
    month_number = next((place for place, name in enumerate(_MONTHS, 1) if name.startswith(month)), month)
    century = 0 if len(year) == 4 else 1900 if int(year) >= 69 else 2000
    try:
        return datetime.date(century + int(year), int(month_number), int(day))
    except ValueError:
        return None


def _numeric_days(dates: list[str]) -> np.ndarray:
    """Spreadsheet day numbers and Unix seconds. A stray number among real dates is neither."""
    cells = pd.Series(dates, dtype="str")
    numeric = cells.str.fullmatch(r"\d+(?:[.,]\d+)?")
    if not numeric.any():
        return np.full(len(dates), _NO_TIME)
    numbers = parse_numbers(cells.where(numeric, "").str.replace(",", "."), "times")
    lowest = 0 if (numeric | cells.isin(MISSING)).all() else 25_000
    seconds = (numbers * 86_400).round().where(numbers.between(lowest, 80_000))
    seconds = seconds.fillna((numbers + 25_569 * 86_400).where(numbers.between(3e8, 4e9)))
    return _SPREADSHEET_EPOCH + (seconds.to_numpy() * 1e6).astype("timedelta64[us]")
