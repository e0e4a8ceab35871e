"""The codes of life-cycle and CJS histories, and the rules that every source's fish go through to get them."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from bayes_rr.errors import require_choice

UNSEEN, IN_RIVER, REMOVED, TRANSPORTED = 0, 1, 2, 3
OLDEST_AGE = 5
IMPOSSIBLE_RETURN = 0.9  # of the fish released: such data hold only the returns

_AFTER_TRANSPORT = {
    "censor": "censored at the transport site",
    "river": "taken to have stayed in the river",
    "ignore": "kept as transported, without those detections",
}


@dataclass
class Ledger:
    """What was decided about which fish. It gives both the counts in the notes and the lines of the audit."""

    counts: np.ndarray
    entries: list[tuple[np.ndarray, str]] = field(default_factory=list)

    def record(self, fish: np.ndarray | pd.Series, what: str) -> None:
        """`what` completes "12 fish ..."."""
        if (fish := np.asarray(fish, dtype=bool)).any():
            self.entries.append((fish, what))

    def notes(self) -> list[str]:
        return [f"{self.counts[fish].sum():,} fish {what}." for fish, what in self.entries]

    def by_fish(self) -> pd.Series:
        lines = np.full(len(self.counts), "", dtype=object)
        for fish, what in self.entries:
            lines[fish] += f"; {what}"
        return pd.Series(lines, dtype="str").str.removeprefix("; ")


def apply_removals(
    juvenile: np.ndarray, adult: np.ndarray, below_barge: Sequence[bool], after_transport: str, ledger: Ledger
) -> None:
    """Settle juvenile detections that follow transport, then blank all that follows a removal. Works in place."""
    require_choice("after_transport", after_transport, _AFTER_TRANSPORT)
    sites = np.arange(juvenile.shape[1])
    contradicted = np.zeros(len(juvenile), dtype=bool)
    for site in sites:
        bypassed = (sites > site) & ~np.asarray(below_barge, dtype=bool)
        first_exit = (juvenile[:, site] == TRANSPORTED) & (juvenile[:, :site] < REMOVED).all(axis=1)
        seen_again = first_exit & juvenile[:, bypassed].any(axis=1)
        contradicted |= seen_again
        if after_transport == "ignore":
            juvenile[np.ix_(seen_again, bypassed)] = UNSEEN
        else:
            juvenile[seen_again, site] = REMOVED if after_transport == "censor" else IN_RIVER
    outcome = _AFTER_TRANSPORT[after_transport]
    ledger.record(contradicted, f"recorded as transported but then seen at a lower dam: {outcome}")
    blank_after_removal(juvenile, adult, ledger)


def blank_after_removal(codes: np.ndarray, adult: np.ndarray | None, ledger: Ledger) -> None:
    removed = codes == REMOVED
    after = np.cumsum(removed, axis=1) > removed
    seen_later = (after & (codes != UNSEEN)).any(axis=1)
    codes[after] = UNSEEN
    if adult is not None:
        seen_later |= removed.any(axis=1) & adult.any(axis=1)
        adult[removed.any(axis=1)] = False
    ledger.record(seen_later, "seen again after being censored: the later detections are not used")


def age_classes(ages: np.ndarray, adult: np.ndarray, ledger: Ledger) -> np.ndarray:
    """Age classes from years to return. Fish back in the year they left lose their adult detections, in place."""
    returned = adult.any(axis=1)
    too_young = returned & (ages < 1)
    adult[too_young] = False
    ledger.record(too_young, "seen at an adult site in the year they migrated (mini-jacks): kept, as not returning")
    ledger.record(returned & (ages > OLDEST_AGE), f"returned after more than {OLDEST_AGE} years: put in the last class")
    return np.where(adult.any(axis=1), np.minimum(ages, OLDEST_AGE), 0).astype(np.uint8)


def life_cycle_histories(
    juvenile: np.ndarray, adult: np.ndarray, ages: np.ndarray, removed: np.ndarray | bool = False
) -> pd.Series:
    """`removed` marks the adult sites at which fish were taken from the river."""
    letters = np.where(adult, ages[:, None] + np.where(removed, ord("a") - 1, ord("A") - 1), ord("0"))
    return _strings(np.hstack([juvenile + ord("0"), letters]))


def cjs_histories(juvenile: np.ndarray, ledger: Ledger, from_above: np.ndarray | bool = True) -> pd.Series:
    """Histories in which transport is a removal. Those of fish `from_above` the first site start with the release."""
    release = np.broadcast_to(np.where(from_above, IN_RIVER, UNSEEN).astype(np.uint8), len(juvenile))
    codes = np.column_stack([release, np.minimum(juvenile, REMOVED)])
    blank_after_removal(codes, None, ledger)
    return digit_histories(codes)


def digit_histories(codes: np.ndarray) -> pd.Series:
    return _strings(codes + ord("0"))


def life_cycle_design(
    juvenile_sites: Sequence[str], adult_sites: Sequence[str], histories: pd.Series, below_barge: Sequence[bool]
) -> dict[str, object]:
    oldest = max(1, ord(max("".join(histories.unique()).upper())) - ord("A") + 1)
    design = {"juvenile_sites": list(juvenile_sites), "adult_sites": list(adult_sites), "ages": oldest}
    barged_past = [site for site, below in zip(juvenile_sites, below_barge, strict=True) if not below]
    return {**design, "barge_release": barged_past[-1]} if barged_past and any(below_barge) else design


def _strings(characters: np.ndarray) -> pd.Series:
    rows = np.ascontiguousarray(characters, dtype=np.uint8).view(f"S{characters.shape[1]}")
    return pd.Series(rows.ravel().astype(str), dtype="str")
