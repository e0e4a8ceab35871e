"""Cells to times: a date, a time of day and a zone, from one column or several."""

import datetime
import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from bayes_rr.data.tables.cells import MISSING, is_missing
from bayes_rr.data.tables.dates import parse_dates, settle_order, unmistakable_dates
from bayes_rr.data.tables.table import Table
from bayes_rr.data.tables.zones import Clock, Stamps, find_zone, offsets_in, zone_in_header
from bayes_rr.errors import InputError

_DATE_AND_CLOCK = r"(?s)^(?P<date>.*?)(?:[ T,+_]+(?P<clock>\d{1,2}:\d\d.*|\d{1,2} ?[aApP]\.?[mM]\b.*))?$"
_CLOCK = (
    r"(?i)^(?P<hour>\d{1,2})(?::(?P<minute>[0-5]\d)(?::(?P<second>[0-5]\d)(?:[.,](?P<fraction>\d{1,9}))?)?)?"
    r"[\s\x{00a0}\x{202f}]*(?:(?P<half>[ap])\.? ?m\b\.?)? ?(?P<zone>.*)$"
)
# Spreadsheets and pandas put a dummy day before a time of day.
_DUMMY_DAY = r"^(?:1899-12-3[01]|1900-01-0[01]|1904-01-01|1970-01-01|12/3[01]/1899|1/[01]/1900|0 days)[ T]+"
_UNIX_SECONDS = re.compile(r"\d{9,10}(?:[.,]\d+)?")
_NUMBER = r"\d+(?:[.,]\d+)?"


@dataclass(frozen=True)
class _Pieces:
    """A column of times as its distinct dates and clock readings, which are few even when the rows are many."""

    dates: list[str]
    date_of_row: np.ndarray
    clocks: pd.Index
    clock_of_row: np.ndarray

    def stamps(self, days: np.ndarray, usual_zone: str = "") -> Stamps:
        since_midnight, zones = _clocks(self.clocks)
        wall = days[self.date_of_row] + since_midnight[self.clock_of_row]
        has_clock = (self.clocks != "")[self.clock_of_row] | (days != days.astype("datetime64[D]"))[self.date_of_row]
        offsets = np.full(len(wall), np.nan, dtype=np.float32)
        for name in zones.unique():
            if name or usual_zone:
                rows = (zones == name).to_numpy()[self.clock_of_row] & has_clock
                if zone := find_zone(name or usual_zone):
                    offsets[rows] = offsets_in(zone, wall[rows])
                else:
                    wall[rows] = np.datetime64("NaT", "us")
        in_utc = np.array([bool(_UNIX_SECONDS.fullmatch(date)) for date in self.dates], dtype=bool)[self.date_of_row]
        offsets[in_utc] = 0
        return Stamps(wall, offsets, has_clock | in_utc)

    def given(self) -> np.ndarray:
        return np.array([date not in MISSING for date in self.dates], dtype=bool)[self.date_of_row]


def read_stamps(
    table: Table,
    columns: Sequence[str],
    date_order: str | None = None,
    *,
    american: bool = False,
    faults: list[str] | None = None,
) -> dict[str, Stamps]:
    """Columns of a table as times, NaT where a cell is empty. Unreadable cells are refused, or join `faults`.

    The columns settle the order of day, month and year together. A header may name the zone of its cells.
    """
    pieces = {column: _split(table.frame[column]) for column in columns}
    dates = [date for each in pieces.values() for date in each.dates]
    order = settle_order(dates, table.name, date_order, american and table.delimiter != ";")
    stamps, found = {}, [] if faults is None else faults
    for column, each in pieces.items():
        stamps[column] = each.stamps(parse_dates(each.dates, order), zone_in_header(table.header(column)))
        unread = np.isnat(stamps[column].wall) & each.given()
        found += table.faults(unread, column, "is not a date and time such as 2021-05-17 14:30")
    if faults is None:
        table.refuse(found)
    return stamps


def read_times(
    table: Table,
    columns: Sequence[str],
    date_order: str | None = None,
    *,
    american: bool = False,
    clock: Clock | None = None,
) -> dict[str, pd.Series]:
    """As `read_stamps`, on another source's `clock` or else on one that the columns share."""
    stamps = read_stamps(table, columns, date_order, american=american)
    if clock is None or clock.offset is None:
        clock = Clock.common_to(stamps.values())
    return {column: pd.Series(clock.times(each)) for column, each in stamps.items()}


def parse_times(cells: pd.Series) -> np.ndarray:
    """Times whose spelling leaves no doubt, and NaT for the others."""
    return Clock().times(_unmistakable(cells.astype("str")))


def time_option(option: str, given: object) -> Stamps:
    is_date = isinstance(given, str | datetime.date) and not str(given).isdigit()
    stamps = _unmistakable(pd.Series([str(given).strip() if is_date else ""], dtype="str"))
    if np.isnat(stamps.wall[0]):
        raise InputError(f"`{option}` must be a date with the year first, such as 2021-05-17; got {given!r}.")
    return stamps


def looks_like_clock_numbers(cells: pd.Series) -> bool:
    """Whether the cells could all be times of day such as 600 and 2200."""
    pattern = r"(?:[01]?\d|2[0-3])?[0-5]?\d|"
    return bool(cells.head(100).str.fullmatch(pattern).all() and cells.str.fullmatch(pattern).all())


def holds_dates(cells: pd.Series, *, numbers: bool = False) -> bool:
    """Whether most of a column's values are dates. Day numbers and Unix seconds count only if `numbers` may."""
    some = cells.drop_duplicates().head(200).astype("str")
    dates = pd.Series(_split(some[~is_missing(some)]).dates, dtype="str")
    days = [parse_dates(dates.tolist(), order) for order in ("mdy", "dmy", "ymd")]
    is_date = np.any([each > np.datetime64("1950-01-01") for each in days], axis=0)
    is_number = dates.str.fullmatch(_NUMBER) & ~dates.str.fullmatch(r"(?:19|20)\d{6}")
    return bool(2 * (is_date & (numbers | ~is_number)).sum() > len(dates))


def is_time_of_day(cells: pd.Series) -> pd.Series:
    return cells.str.replace(_DUMMY_DAY, "", regex=True).str.match(r"(?i)\d\d?(?::\d\d| ?[ap]\.?m\b)")


def with_date(table: Table, time: str, date: str, faults: list[str]) -> pd.Series | None:
    """A column of times of day joined to one of dates, or None if the times have dates of their own.

    A row with a date and no time has the date alone.
    """
    times = table.frame[time].astype("str")
    given = ~is_missing(times)
    numeric = given.any() and times[given].str.fullmatch(_NUMBER).all()
    if given.any() and not numeric and not is_time_of_day(times).any():
        return None
    dates = table.frame[date].astype("str")
    days = pc.struct_field(pc.extract_regex(pa.array(dates), _DATE_AND_CLOCK), "date").to_pandas()
    times = times.where(given, "").str.replace(_DUMMY_DAY, "", regex=True)
    if numeric:
        numbers = times.str.replace(",", ".").where(given).astype(float)
        if _are_whole_times(numbers[given], days[given]):
            return None
        times = _clock_numbers(times, numbers)
        faults += table.faults(given & (times == ""), time, "is not a time of day such as 14:30")
    is_clock = is_time_of_day(times)
    faults += table.faults(is_clock & is_missing(days), date, "is empty, but the row has a time of day")
    return (days + " " + times).where(is_clock & ~is_missing(days), times.mask(is_clock | (times == ""), dates))


def _are_whole_times(numbers: pd.Series, days: pd.Series) -> bool:
    """Whether numbers beside dates are Unix seconds or a spreadsheet's day numbers, and not times of day."""
    return bool((numbers > 3e8).all() or (numbers.between(25_000, 80_000).all() and _same_days(numbers, days)))


def _same_days(numbers: pd.Series, days: pd.Series) -> bool:
    pairs = pd.DataFrame({"number": (numbers // 1).astype(int).astype("str"), "day": days.str.lower()})
    pairs = pairs.drop_duplicates()
    own = parse_dates(pairs["number"].tolist(), "mdy")
    return any((own == parse_dates(pairs["day"].tolist(), order)).all() for order in ("mdy", "dmy", "ymd"))


def _clock_numbers(cells: pd.Series, numbers: pd.Series) -> pd.Series:
    """Times of day from fractions of a day, hours, hhmm or hhmmss, whichever the whole column fits; or ''."""
    digits = cells.str.fullmatch(r"\d*").all() and cells.str.len().max()
    if numbers.max() < 1:
        seconds = 86_400 * numbers
    elif numbers.max() < 24 and digits < 3:
        seconds = 3_600 * numbers
    else:
        packed = numbers * (100 if digits <= 4 and numbers.max() <= 2400 else 1)
        minute, second = packed // 100 % 100, packed % 100
        seconds = (3_600 * (packed // 10_000) + 60 * minute + second).where((minute < 60) & (second < 60))
        seconds = seconds.where(numbers % 1 == 0)
    codes, distinct = pd.factorize(seconds.where(seconds <= 86_400).round().clip(upper=86_399), use_na_sentinel=False)
    spelt = pd.to_datetime(distinct, unit="s").strftime("%H:%M:%S").astype("str").fillna("")
    return pd.Series(spelt[codes], cells.index, dtype="str")


def _unmistakable(cells: pd.Series) -> Stamps:
    pieces = _split(cells)
    return pieces.stamps(unmistakable_dates(pieces.dates))


def _split(cells: pd.Series) -> _Pieces:
    parts = pc.extract_regex(pa.array(cells), _DATE_AND_CLOCK)
    date_of_row, dates = pd.factorize(pc.struct_field(parts, "date").to_pandas())
    clock_of_row, clocks = pd.factorize(pc.struct_field(parts, "clock").to_pandas())
    lower = [date.lower() for date in dates]
    return _Pieces(lower, date_of_row.astype(np.int32), clocks, clock_of_row.astype(np.int32))


def _clocks(clocks: pd.Index) -> tuple[np.ndarray, pd.Series]:
    """The time since midnight of each clock reading, and the text of its zone."""
    parts = pc.extract_regex(pa.array(clocks.where(clocks != "", "0:00"), pa.large_string()), _CLOCK)

    def number(name: str, prefix: str = "") -> pd.Series:
        text = pc.struct_field(parts, name).to_pandas()
        return (prefix + text.replace("", "0")).astype(float)

    hour, half = number("hour"), pc.struct_field(parts, "half").to_pandas().str.lower()
    twelve_hour = half.isin(["a", "p"])
    hour = hour.where(hour <= np.where(twelve_hour, 12, 23)).mask(twelve_hour & (hour == 12), 0) + 12 * (half == "p")
    seconds = 3600 * hour + 60 * number("minute") + number("second") + number("fraction", "0.")
    zones = pc.struct_field(parts, "zone").to_pandas().fillna("")
    return (seconds.to_numpy() * 1e6).round().astype("timedelta64[us]"), zones
