"""The span of time that a study covers: from each fish's release, and from `start` to `end`."""

import numpy as np
import pandas as pd

from bayes_rr.data.detections.cohort import Cohort, Window
from bayes_rr.data.detections.years import YEARS
from bayes_rr.data.tables.times import time_option

_DAY = pd.Timedelta(days=1)


def doubt_release_times(cohort: Cohort) -> None:
    """Dates that were mistyped, or numbers such as 121 or 50121 that were taken for a spreadsheet's days."""
    released, times = cohort.fish["release_time"], cohort.reads["time"]
    too_late = (released > times.max() + _DAY) & _is_read(cohort)
    too_early = (released.dt.year < YEARS.start) & (times.min() >= pd.Timestamp(YEARS.start, 1, 1))
    if (odd := (too_late | too_early) & ~cohort.excluded).any():
        first = int(odd.argmax())
        cohort.caution(
            f"{odd.sum():,} fish have a time of release that does not fit the reads, which run from "
            f"{times.min():%Y-%m-%d} to {times.max():%Y-%m-%d} (first: tag {cohort.fish['tag'].iloc[first]}, taken as "
            f"{released.iloc[first]:%Y-%m-%d}). Only reads after a release are used. Check those dates, and write them "
            "like 2021-05-17."
        )


def drop_reads_before_release(cohort: Cohort) -> None:
    """A read that has only a date is before the release only if its day is."""
    time, released = cohort.reads["time"], pd.Series(cohort.per_read(cohort.fish["release_time"]))
    early = (time < released).to_numpy() & ~cohort.is_event("Mark")
    if not early.any():
        return
    in_hand = cohort.is_event("Mark Duplicate", "Recapture")  # these may be the marking itself, filed again
    same_day = early & (time == released.dt.normalize()).to_numpy() & ~in_hand
    if same_day.any():
        cohort.caution(
            f"{same_day.sum():,} read(s) have a date but no time of day, and are on the day of the fish's release. "
            "They count as after it. Give their times; or, if none is a test of a tag, give releases as dates alone."
        )
        order = np.lexsort((same_day, time.mask(same_day, released).to_numpy(), cohort.reads["fish"]))
        cohort.reads, early = cohort.reads.iloc[order].reset_index(drop=True), (early & ~same_day)[order]
    cohort.drop_reads(early, "before their release")


def drop_reads_outside(cohort: Cohort, start: object, end: object) -> None:
    if start is None and end is None:
        return
    first, was_read = None, _is_read(cohort)
    cut_short = np.zeros(len(cohort.fish), dtype=bool)
    if start is not None:
        first = cohort.clock.times(time_option("start", start))[0]
        before = (cohort.reads["time"] < first).to_numpy()
        cut_short = cohort.having(before & ~cohort.is_event("Mark", "Mark Duplicate"))
        cohort.drop_reads(before, "before `start`")
    if end is not None:
        given = time_option("end", end)
        whole_day = given.wall[0] == given.wall[0].astype("datetime64[D]")
        past = cohort.clock.times(given)[0] + np.timedelta64(1, "D" if whole_day else "us")
        _exclude(cohort, (cohort.fish["release_time"] >= past).to_numpy(), "after", "end")
        cohort.drop_reads(cohort.reads["time"] >= past, "after `end`")
    cohort.window = Window(first, cut_short, was_read & ~_is_read(cohort))


def exclude_earlier_releases(cohort: Cohort, exempt: np.ndarray | None) -> None:
    """Fish released before `start` have lost their reads, and would count as dead."""
    if cohort.window is None:
        return
    start, cut_short, silenced = cohort.window
    released = cohort.fish["release_time"]
    if start is not None:
        is_a_date = released == released.dt.normalize()
        early = (released + _DAY <= start).where(is_a_date, released < start).to_numpy()
        early = early if exempt is None else early & ~exempt
        if not (early | cohort.excluded).all():
            _exclude(cohort, early, "before", "start")
        elif lost := int((cut_short & ~cohort.excluded).sum()):
            cohort.caution(
                f"every fish was released before `start`, and {lost:,} lose reads by it. If those reads are real, "
                "survival and detection are wrong. Leave out `start`, or set it before the first release."
            )
    if unplaced := int((silenced & released.isna().to_numpy() & ~cohort.excluded).sum()):
        cohort.caution(
            f"{unplaced:,} fish were read only outside `start` and `end`, and count as never seen again. If they were "
            "released outside those dates too, survival is too low. Give each tag's `release_time` in `releases`."
        )


def _is_read(cohort: Cohort) -> np.ndarray:
    return cohort.having(~cohort.is_event("Mark", "Mark Duplicate"))


def _exclude(cohort: Cohort, fish: np.ndarray, side: str, option: str) -> None:
    if (fish & ~cohort.excluded).any():
        cohort.require_of_unread("release_time", f"`{option}`")
        cohort.exclude(fish, f"they were released {side} `{option}`")
