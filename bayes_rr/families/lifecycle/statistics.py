"""ROSTER's data summary, sufficient statistics and default pins."""

from collections import Counter
from collections.abc import Iterable

import pandas as pd

from bayes_rr.families.lifecycle import codes
from bayes_rr.families.lifecycle import design as d
from bayes_rr.families.lifecycle.codes import UNSEEN, Fish
from bayes_rr.families.lifecycle.design import Design
from bayes_rr.modelling.problem import Problem

_STATISTICS = ("a", "b", "d", "h", "g")


def totals(fish: Fish) -> dict[str, bool]:
    """Which of the summary's totals a fish counts towards."""
    seen, barged = bool(fish.juvenile.strip(UNSEEN)), fish.transported_at is not None
    return {
        "juveniles detected": seen,
        "always returned to the river": seen and not barged and codes.REMOVED not in fish.juvenile,
        "transported": barged,
        "juveniles censored": codes.REMOVED in fish.juvenile,
        "adults detected": fish.age is not None,
        "adults that had been transported": barged and fish.age is not None,
    }


def sufficient_statistics(design: Design, counts: Iterable[tuple[str, int]]) -> pd.DataFrame:
    found: Counter[tuple[tuple[int, str, int], str]] = Counter()
    for history, count in counts:
        for key in _contributions(design, design.fish(history)):
            found[key] += count
    sites = [d.RELEASE, *design.juvenile, *design.adult]
    rows = [
        (sites[position], group, age or pd.NA, *(found[(position, group, age), letter] for letter in _STATISTICS))
        for position, group, age in sorted({place for place, _ in found})
    ]
    return pd.DataFrame(rows, columns=["site", "group", "age", *_STATISTICS]).astype({"age": "Int64"})


def _contributions(design: Design, fish: Fish) -> Iterable[tuple[tuple[int, str, int], str]]:
    """(position, group, age) and statistic, for each that a fish adds to. The release is position 0."""
    history, group, n_juvenile = codes.RETURNED + fish.history, d.IN_RIVER, len(design.juvenile)
    last_seen = len(history.rstrip(UNSEEN)) - 1
    for position, code in enumerate(history[: last_seen + 1]):
        is_adult = position > n_juvenile
        place = (position, d.ALL_GROUPS if is_adult and design.adults_pooled else group, (fish.age or 0) * is_adult)
        if code != UNSEEN:
            yield place, "a"
        if code == codes.REMOVED or code.islower():
            yield place, "d"
        if code == codes.TRANSPORTED:
            yield place, "h"
            group = d.transport_group(design.juvenile[position - 1])
            place = (position, group, 0)
        elif group != d.IN_RIVER and not is_adult and position <= design.barge_release + 1:
            continue
        if position < last_seen:
            places = [place] if is_adult or position < n_juvenile or not fish.age else [place, (*place[:2], fish.age)]
            yield from ((each, "g") for each in places)
        if position < last_seen and code != UNSEEN:
            yield place, "b"
            if not is_adult and not history[position + 1 : n_juvenile + 1].strip(UNSEEN):
                yield (*place[:2], fish.age or 0), "b"


def roster_pins(design: Design, problem: Problem) -> dict[str, float]:
    """What ROSTER fixes because no fish met it."""
    spec, met = problem.specification, set()
    for fish in map(design.fish, problem.observations.table["history"].unique()):
        site = None if fish.transported_at is None else design.juvenile[fish.transported_at]
        group = d.transport_group(site) if site else d.IN_RIVER
        met.add(d.name("R", site, fish.age))
        met |= {
            design.adult_quantity("c", at, fish.age or 0, group).name for at, c in enumerate(fish.adult) if c.islower()
        }
    met = {spec.leader[key] for key in met if key in spec.leader}
    values = {"R": 1.0, "c_adult": 0.0}
    unmet = [key for key in spec.free if key not in met and spec.parameters[key].family in values]
    return {key: values[spec.parameters[key].family] for key in unmet}
