"""Each fish's migration year. It never depends on detections, or fish that were seen would differ from the rest."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayes_rr.errors import InputError, require_whole_number

YEARS = range(1950, 2150)


@dataclass(frozen=True)
class YearRule:
    """The options `year` and `next_year_from`, and the part of `select` that is about years."""

    year: int | None
    next_year_from: str | None
    select: Mapping[str, Any]

    def of(self, fish: pd.DataFrame, never_read: np.ndarray) -> pd.Series:
        released = fish["release_time"].dt
        if self.year is not None and self.next_year_from is not None:
            raise InputError("Give `year` or `next_year_from`, not both.")
        if self.year is not None:
            return pd.Series(require_whole_number("year", self.year, YEARS.start, YEARS.stop - 1), fish.index)
        years = released.year.where(released.year.isin(YEARS))
        if self.next_year_from is None:
            return _stated_or(fish["year"], years, never_read) if "year" in fish else years
        parts = re.fullmatch(r"(0[1-9]|1[0-2])-(0[1-9]|[12]\d|3[01])", str(self.next_year_from))
        if not parts:
            raise InputError(f"`next_year_from` must be a month and day such as '07-01'; got {self.next_year_from!r}.")
        return years + (100 * released.month + released.day >= int(parts[1] + parts[2]))


def _stated_or(stated: pd.Series, of_release: pd.Series, never_read: np.ndarray) -> pd.Series:
    if stated.isna().all():
        return of_release
    if not pd.api.types.is_numeric_dtype(stated):
        return stated
    filled = stated.isna() & of_release.notna() & never_read
    if filled.any() and ((stated - of_release).abs() > 0).any():
        raise InputError(
            f"{filled.sum():,} fish that were never read have no `year`, and for others it is not the year of release, "
            "so they could be put in the wrong year. Give every tag's `year` in `releases`, or give `next_year_from`."
        )
    return stated.fillna(of_release)
