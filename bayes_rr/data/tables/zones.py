"""Time zones, and the one clock on which the times of a study are compared."""

import datetime
import re
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache
from zoneinfo import ZoneInfo, available_timezones

import numpy as np
import pandas as pd

from bayes_rr.errors import InputError

# Hours ahead of UTC. A name with several meanings has the one that it has where salmon run.
_HOURS = {
    **{"Z": 0, "UTC": 0, "GMT": 0, "WET": 0, "WEST": 1, "BST": 1, "CET": 1, "CEST": 2, "EET": 2, "EEST": 3},
    **{"HST": -10, "AKST": -9, "AKDT": -8, "PST": -8, "PDT": -7, "MST": -7, "MDT": -6, "CST": -6, "CDT": -5},
    **{"EST": -5, "EDT": -4, "AST": -4, "ADT": -3, "NST": -3.5, "NDT": -2.5},
    **{"JST": 9, "AEST": 10, "AEDT": 11, "NZST": 12, "NZDT": 13},
}
_REGIONS = {"PT": "America/Los_Angeles", "MT": "America/Denver", "CT": "America/Chicago", "ET": "America/New_York"}
_OFFSET = re.compile(r"(?:UTC|GMT)? ?([+-])(0?\d|1[0-4])(?::?([0-5]\d))?(?: ?[(\[]?[A-Z/_]+[)\]]?)?")
_IN_HEADER = re.compile(r"(?:(?:UTC|GMT) ?[+-][\d:]+|UTC|GMT|(?<![A-Z])(?:AK|[PMCE])[SD]T)(?=\W*$)|^UTC|^GMT", re.I)
WIDEST_OFFSET = np.timedelta64(14, "h")


@dataclass(frozen=True)
class Stamps:
    """Times as they were written. `offsets` are minutes ahead of UTC, and NaN where a time names no zone."""

    wall: np.ndarray
    offsets: np.ndarray
    has_clock: np.ndarray

    @property
    def lack_a_zone(self) -> np.ndarray:
        return self.has_clock & np.isnan(self.offsets) & ~np.isnat(self.wall)


@dataclass(frozen=True)
class Clock:
    """Times are kept `offset` minutes ahead of UTC, or as written if that is None. `zone` is the user's `time_zone`."""

    offset: float | None = None
    zone: datetime.tzinfo | None = None

    @classmethod
    def common_to(cls, columns: Iterable[Stamps], zone: datetime.tzinfo | None = None) -> "Clock":
        """Local time where any is known, so that days and years are those of the river.

        Of summer and winter time it takes summer's, which moves no midnight into the day before.
        """
        found: set[float] = set()
        for stamps in columns:
            offsets = stamps.offsets if zone is None else offsets_in(zone, stamps.wall)
            found.update(pd.unique(offsets[~np.isnan(offsets)]).tolist())
        return cls(max(found - {0} or found, default=None), zone)

    def __str__(self) -> str:
        return str(datetime.timezone(datetime.timedelta(minutes=self.offset or 0)))

    def times(self, stamps: Stamps) -> np.ndarray:
        """The times on this clock. A date alone stays that date."""
        offset = Clock.common_to([stamps]).offset if self.offset is None else self.offset
        if offset is None:
            return stamps.wall
        own = stamps.offsets
        if self.zone is not None:
            own = np.where(stamps.lack_a_zone, offsets_in(self.zone, stamps.wall), own)
        return stamps.wall + np.nan_to_num(offset - own).astype("timedelta64[m]")

    def must_guess(self, stamps: Stamps) -> bool:
        """Whether these times and the clock's are compared although only one side says what zone it is in."""
        if self.zone is not None:
            return False
        return bool((~np.isnan(stamps.offsets) if self.offset is None else stamps.lack_a_zone).any())


def find_zone(text: str) -> datetime.tzinfo | None:
    """The zone of an offset, an abbreviation or a name such as America/Vancouver."""
    name = text.strip(" ()[]").upper()
    if name in _HOURS:
        return datetime.timezone(datetime.timedelta(hours=_HOURS[name]))
    if parts := _OFFSET.fullmatch(name):
        minutes = 60 * int(parts[2]) + int(parts[3] or 0)
        return datetime.timezone(datetime.timedelta(minutes=-minutes if parts[1] == "-" else minutes))
    region = _REGIONS.get(name) or (_region_names().get(name) if "/" in name else None)
    return ZoneInfo(region) if region else None


def zone_in_header(name: str) -> str:
    """The zone that a column's name states, as `Date and Time (UTC)` does, or ''."""
    found = _IN_HEADER.search(name)
    return found[0] if found else ""


def zone_option(given: object) -> datetime.tzinfo | None:
    zone = find_zone(given) if isinstance(given, str) else None
    if given is not None and zone is None:
        raise InputError(
            f"`time_zone` must be a zone such as 'America/Los_Angeles', 'PST', 'UTC' or '-08:00'; got {given!r}."
        )
    return zone


def offsets_in(zone: datetime.tzinfo, wall: np.ndarray) -> np.ndarray:
    """Minutes ahead of UTC at these local times. The hour that comes twice in autumn is taken as the second."""
    hours, distinct = pd.factorize(wall.astype("datetime64[h]").astype("datetime64[s]"), use_na_sentinel=False)
    local = pd.DatetimeIndex(distinct).tz_localize(zone, np.zeros(len(distinct), bool), "shift_forward")
    return ((local.tz_localize(None) - local.tz_convert(None)).total_seconds() / 60).to_numpy(np.float32)[hours]


@cache
def _region_names() -> dict[str, str]:
    return {name.upper(): name for name in available_timezones()}
