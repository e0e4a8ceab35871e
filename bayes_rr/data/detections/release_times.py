"""When each fish was released, from columns of any name. No column of dates is passed over without a word."""

from dataclasses import replace
from typing import NamedTuple

from bayes_rr.data.detections.time_columns import (
    clock_columns,
    date_columns,
    has_clocks,
    join_clock_parts,
    names_a_release,
    names_a_time,
)
from bayes_rr.data.tables.cells import is_missing
from bayes_rr.data.tables.sheets import name_key
from bayes_rr.data.tables.table import Table
from bayes_rr.data.tables.times import looks_like_clock_numbers, with_date
from bayes_rr.data.tables.zones import zone_in_header
from bayes_rr.errors import Caution

USUAL_NAMES = ("release_time", "release_date", "time", "date")


class ReleaseTimes(NamedTuple):
    """A `table` whose one column is `release_time`, the `columns` that it was made of, and the notes on that."""

    table: Table | None
    columns: list[str]
    notes: list[str]


def find_release_times(table: Table, among: list[str], faults: list[str], *, needed: bool = True) -> ReleaseTimes:
    """Join the date of release and its time of day. Unused dates are a caution only if times are `needed`."""
    dated = date_columns(table, among)
    column = _day_of_release(table, among, dated)
    if column is None:
        unread = [name for name in among if names_a_release(name) and names_a_time(name)]
        unused = [name for name in dict.fromkeys([*dated, *unread]) if not is_missing(table.frame[name]).all()]
        return ReleaseTimes(None, [], _unused(table, unused, "", needed))
    work = replace(table, frame=table.frame[among].astype("str"))
    others = [name for name in among if name not in dated and name != column]
    # The clock's columns are named for the release, or for nothing else.
    others = [name for name in others if names_a_release(name) or _is_bare(name)]
    used = [column, *_join_clock(work, column, others, faults)]
    used += join_clock_parts(work, column, [name for name in others if name not in used], faults)
    headers = " and ".join(f"'{table.header(name)}'" for name in used)
    notes = [] if set(used) <= set(USUAL_NAMES) else [f"{table.name}: took {headers} as the time of release."]
    rivals = [name for name in dated if name not in used and name not in USUAL_NAMES]
    notes += _unused(table, rivals, column, needed and not names_a_release(column))
    header = next((table.header(name) for name in used if zone_in_header(table.header(name))), table.header(column))
    whole = work.frame[[column]].set_axis(["release_time"], axis=1)
    return ReleaseTimes(replace(table, frame=whole, headers={"release_time": header}), used, notes)


def _day_of_release(table: Table, among: list[str], dated: list[str]) -> str | None:
    """A column that is named for the release outranks a bare `date`, and one with times of day outranks one without."""
    named = [name for name in dated if names_a_release(name)]
    timed = [name for name in named if has_clocks(table.frame[name])]
    if usual := [name for name in USUAL_NAMES if name in (timed or named)]:
        return usual[0]
    if named:
        best = timed or named
        return best[0] if all(table.frame[name].equals(table.frame[best[0]]) for name in best) else None
    stated = [name for name in USUAL_NAMES if name in among]
    # A usual name with no dates under it is taken all the same, so that its cells are refused.
    return next((name for name in stated if name in dated), next(iter(stated), None))


def _is_bare(name: str) -> bool:
    return name_key(name) in ("time", "hour", "hr", "minute", "min", "second", "sec", "ampm", "meridiem")


def _join_clock(work: Table, column: str, others: list[str], faults: list[str]) -> list[str]:
    named = [name for name in others if names_a_release(name) and "time" in name_key(name)]
    numbers = [name for name in named if name == "release_time" or looks_like_clock_numbers(work.frame[name])]
    clocks = [*clock_columns(work, others), *numbers]
    clocks.sort(key=lambda name: not names_a_release(name))
    if not clocks or (has_clocks(work.frame[column]) and clocks[0] not in USUAL_NAMES):
        return []
    if (whole := with_date(work, clocks[0], column, faults)) is None:
        return []
    work.frame[column] = whole
    return clocks[:1]


def _unused(table: Table, columns: list[str], taken: str, matters: bool) -> list[str]:
    if not columns:
        return []
    names = ", ".join(f"'{table.header(name)}'" for name in columns)
    found = f"{table.name} has dates that are not taken as the time of release: {names}."
    if not matters:
        return [found]
    outcome = f"'{table.header(taken)}' is taken instead" if taken else "Reads before a release count as detections"
    return [Caution.that(f"{found} {outcome}. Name the right column `release_time`, or remove the others.")]
