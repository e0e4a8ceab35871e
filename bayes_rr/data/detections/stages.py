"""Whether a fish was a juvenile or an adult at each read, and its run upriver."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from bayes_rr.data.dams import Site
from bayes_rr.data.detections.antennas import look_up
from bayes_rr.data.detections.cohort import Cohort
from bayes_rr.errors import InputError, require_choice, require_whole_number

_SPAWNING_RUN = np.timedelta64(365, "D")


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
    in_ladder = (reads["handled"] == "ladder").to_numpy()
    cohort.reads = reads.assign(ladder=ladder | in_ladder, bypass=bypass & ~in_ladder)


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


def adult_passage(cohort: Cohort, sites: np.ndarray, n_sites: int) -> tuple[np.ndarray, np.ndarray]:
    """The adult sites that each fish passed on its first run upriver, and its years to return.

    `sites` has the position of each read's site.
    """
    cohort.reads["number"] = sites
    too_early = cohort.reads["time"].dt.year <= cohort.per_read(cohort.fish["year"])
    cohort.drop_reads(cohort.reads["adult"] & too_early, "as adults in their migration year (mini-jacks)")
    reads = cohort.reads
    returned = reads["time"][reads["adult"]].groupby(reads["fish"]).min().reindex(cohort.fish.index)
    cohort.drop_reads(reads["adult"] & (reads["time"] > cohort.per_read(returned) + _SPAWNING_RUN), "on a later run")
    reads = cohort.reads[cohort.reads["adult"]]
    number = reads["number"]
    on_the_way_up = (number == number.groupby(reads["fish"]).cummax()).to_numpy()
    seen = np.zeros((len(cohort.fish), n_sites), dtype=bool)
    seen[reads["fish"][on_the_way_up], number[on_the_way_up]] = True
    only_later = pd.Series(~seen[reads["fish"], number], reads.index).reindex(cohort.reads.index, fill_value=False)
    cohort.drop_reads(only_later, "at an adult site only after passing a higher one")
    return seen, (returned.dt.year - cohort.fish["year"]).fillna(0).to_numpy()
