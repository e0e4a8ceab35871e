"""Each fish's migration year, and whether it was a juvenile or an adult at each read."""

import re
from collections.abc import Mapping

import numpy as np
import pandas as pd

from bayes_rr.data.antennas import look_up
from bayes_rr.data.cohort import Cohort
from bayes_rr.data.dams import Site
from bayes_rr.errors import InputError, require_choice, require_whole_number

_YEARS = (1950, 2150)


def assign_years(cohort: Cohort, year: int | None, next_year_from: str | None, required: bool) -> None:
    """Set each fish's `year`. It never depends on detections, or fish that were seen would differ from the rest."""
    fish, released = cohort.fish, cohort.fish["release_time"]
    if year is not None and next_year_from is not None:
        raise InputError("Give `year` or `next_year_from`, not both.")
    if year is not None:
        fish["year"] = require_whole_number("year", year, *_YEARS)
    elif next_year_from is not None:
        parts = re.fullmatch(r"(0[1-9]|1[0-2])-(0[1-9]|[12]\d|3[01])", str(next_year_from))
        if not parts:
            raise InputError(f"`next_year_from` must be a month and day such as '07-01'; got {next_year_from!r}.")
        fish["year"] = released.dt.year + (100 * released.dt.month + released.dt.day >= int(parts[1] + parts[2]))
    elif "year" in fish:
        fish["year"] = pd.to_numeric(fish["year"], errors="coerce").fillna(released.dt.year)
    else:
        fish["year"] = released.dt.year
    fish["year"] = fish["year"].where(fish["year"].isin(range(*_YEARS)))
    if required and (unknown := fish["year"].isna() & ~cohort.excluded).any():
        raise InputError(
            f"{unknown.sum():,} fish (first: tag {fish['tag'][unknown].iloc[0]}) have no release date or year, "
            "so their age at return cannot be found. Give `year`, or their release times in `releases`."
        )


def mark_ladders(cohort: Cohort, sites: Mapping[str, Site], antennas: pd.DataFrame | None) -> None:
    """Add the columns `ladder` and `bypass`. Neither holds for a read that could be at either, or at no dam."""
    reads = cohort.reads
    juvenile = reads["site"].isin([code for site in sites.values() for code in site.juvenile]).to_numpy()
    adult = reads["site"].isin([code for site in sites.values() for code in site.adult]).to_numpy()
    shared = np.flatnonzero(juvenile & adult)
    groups = pd.Series(reads["antenna_group"].iloc[shared] if "antenna_group" in reads else "", shared, dtype="str")
    if antennas is not None:
        groups = groups.mask(groups == "", look_up(antennas, reads.iloc[shared], "antenna_group"))
    ladder, bypass = adult & ~juvenile, juvenile & ~adult
    ladder[shared], bypass[shared] = (
        groups.str.contains("ladder", case=False),
        groups.str.contains("bypass", case=False),
    )
    cohort.reads = reads.assign(ladder=ladder, bypass=bypass)


def mark_adults(cohort: Cohort, stage_rule: str | int | None) -> None:
    """Add the column `adult`, and say which rule was used."""
    reads = cohort.reads
    if stage_rule is None:
        stage_rule = "file" if "stage" in reads else "ladder"
    if not isinstance(stage_rule, str):
        days = require_whole_number("stage_rule, as a number of days,", stage_rule, 1, 10_000)
        if (cohort.fish["release_time"].isna() & ~cohort.excluded).any():
            raise InputError("A `stage_rule` in days needs the release time of every fish. Give them in `releases`.")
        adult = reads["time"] >= cohort.per_read(cohort.fish["release_time"]) + np.timedelta64(days, "D")
        rule = f"from {days} days after its release"
    else:
        require_choice("stage_rule", stage_rule, ["ladder", "file"] if "stage" in reads else ["ladder"])
        adult = _after_first_ladder(cohort)
        rule = "from its first ladder read in a later year than its migration year and its first bypass read"
        if stage_rule == "file":
            adult = adult.mask(reads["stage"].isin(["J", "A"]), reads["stage"] == "A")
            rule = "where the file says so"
    cohort.notes.append(f"A fish counts as an adult {rule}.")
    cohort.reads = reads.assign(adult=adult)


def _after_first_ladder(cohort: Cohort) -> pd.Series:
    reads = cohort.reads
    fish, year = reads["fish"], reads["time"].dt.year
    after_cohort = year > cohort.per_read(cohort.fish["year"].fillna(cohort.fish["year"].min()))
    # Smolts that wait a year to migrate may go down a ladder; the year of their first bypass read is still juvenile.
    ascending = (reads["ladder"] & after_cohort).groupby(fish).cummax()
    smolt_year = year[reads["bypass"] & ~ascending].groupby(fish).min().reindex(cohort.fish.index, fill_value=0)
    return (reads["ladder"] & after_cohort & (year > cohort.per_read(smolt_year))).groupby(fish).cummax()
