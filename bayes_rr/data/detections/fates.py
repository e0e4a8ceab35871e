"""What became of each smolt at each dam: by its last antenna, by those who handled it, and by the transport list."""

import numpy as np
import pandas as pd

from bayes_rr.data import dams
from bayes_rr.data.detections.antennas import look_up, read_transport_list
from bayes_rr.data.detections.cohort import Cohort
from bayes_rr.data.tables.sheets import Source
from bayes_rr.errors import require_choice

type SiteCodes = dict[str, tuple[str, ...]]

_FATES = ("river", "bypass", "unknown", "sampled", "held", "dead", "transported")
RIVER, BYPASS, UNKNOWN, SAMPLED, HELD, DEAD, TRANSPORTED = range(1, len(_FATES) + 1)  # 0 is not seen
_NUMBERS = {**dict(zip(_FATES, range(1, len(_FATES) + 1), strict=True)), "collected": UNKNOWN}


def site_numbers(reads: pd.DataFrame, sites: SiteCodes) -> np.ndarray:
    """For each read, the position of its site, or -1."""
    numbers = {code: number for number, codes in enumerate(sites.values()) for code in codes}
    by_category = np.array([numbers.get(code, -1) for code in reads["site"].cat.categories], dtype=np.int32)
    return by_category[reads["site"].cat.codes]


def find_fates(
    cohort: Cohort, sites: SiteCodes, antennas: pd.DataFrame | None, releases: pd.DataFrame
) -> tuple[np.ndarray, np.ndarray]:
    """For each fish and site its fate, and whether that is the word of someone who handled it.

    `releases` has the `kind` of each fish's release, and its `site` as a position, or -1.
    """
    number = site_numbers(cohort.reads, sites)
    wanted = (number >= 0) & ~cohort.reads["adult"].to_numpy() & ~cohort.reads["ladder"].to_numpy()
    reads = cohort.reads[wanted]
    reads = reads.assign(visit=reads["fish"].to_numpy().astype(np.int64) * len(sites) + number[wanted])
    in_hand = (reads["handled"] != "").to_numpy()
    fates = np.zeros((len(cohort.fish), len(sites)), dtype=np.uint8)
    exits = _enter_last_reads(cohort, fates, reads[~in_hand], antennas)
    at_dam = releases[releases["site"] >= 0]
    marked = pd.DataFrame(
        {
            "visit": at_dam.index * len(sites) + at_dam["site"],
            "time": cohort.fish["release_time"][at_dam.index],
            "handled": at_dam["kind"].replace("", "collected"),
        }
    )
    handlings = pd.concat([marked, reads.loc[in_hand, list(marked)].astype({"handled": "str"})], ignore_index=True)
    can_barge = np.array([bool(set(codes) & set(dams.COLLECTORS)) for codes in sites.values()])
    return fates, _enter_handlings(fates, handlings, exits, can_barge)


def _enter_last_reads(
    cohort: Cohort, fates: np.ndarray, reads: pd.DataFrame, antennas: pd.DataFrame | None
) -> pd.Series:
    """Returns the time of each visit that ended at an antenna to the river or to a barge."""
    reads = reads[reads["time"] == reads.groupby("visit")["time"].transform("max")]
    visit = reads["visit"].to_numpy()
    words = pd.Series("" if antennas is None else look_up(antennas, reads, "disposition"), range(len(reads)))
    fate = words.map(_NUMBERS).fillna(UNKNOWN).to_numpy(np.uint8, copy=True)
    fate[(fate == UNKNOWN) & ~reads["site"].isin(dams.COLLECTORS).to_numpy()] = RIVER
    # Times are often to the minute. In a tie an exit outranks the gates before it, but two exits contradict each other.
    np.maximum.at(fates.reshape(-1), visit, fate)
    at_exit = ~np.isin(fate, [BYPASS, UNKNOWN])
    conflict = _settle(fates, visit[at_exit], fate[at_exit])
    cohort.ledger.record(conflict, "have last reads at a dam, at one time, that disagree: their disposition is unknown")
    return reads[np.isin(fate, [RIVER, TRANSPORTED])].groupby("visit")["time"].max()


def _enter_handlings(fates: np.ndarray, handlings: pd.DataFrame, exits: pd.Series, can_barge: np.ndarray) -> np.ndarray:
    """A handler's word stands unless the fish was read at an exit afterwards. Returns where it does."""
    cells, stated = fates.reshape(-1), np.zeros(fates.size, dtype=bool)
    handlings = handlings.assign(fate=handlings["handled"].map(_NUMBERS).to_numpy(np.uint8))
    unread = handlings["visit"].to_numpy(np.int64)[cells[handlings["visit"].to_numpy(np.int64)] == 0]
    cells[unread] = np.where(can_barge[unread % len(can_barge)], UNKNOWN, RIVER)
    said = handlings[handlings["fate"] != UNKNOWN]
    # These records often have a date alone, or the hour at which the day's work began.
    day = said["time"].dt.normalize()
    said = said.assign(
        time=said["time"].mask((said["time"] == day) | (said["fate"] == DEAD), day + pd.Timedelta(days=1))
    )
    said = said.sort_values(["time", "fate"], na_position="first").drop_duplicates("visit", keep="last")
    said = said[~(exits.reindex(said["visit"]).to_numpy() > said["time"].to_numpy())]
    visit = said["visit"].to_numpy(np.int64)
    cells[visit], stated[visit] = said["fate"], True
    return stated.reshape(fates.shape)


def _settle(fates: np.ndarray, visit: np.ndarray, fate: np.ndarray) -> np.ndarray:
    """Enter fates, as unknown where a visit has two. Returns the fish for which that is so."""
    cells = fates.reshape(-1)
    cells[visit] = fate
    disputed = visit[cells[visit] != fate]
    cells[disputed] = UNKNOWN
    return np.bincount(disputed // fates.shape[1], minlength=len(fates)) > 0


def apply_transport_list(
    cohort: Cohort,
    fates: np.ndarray,
    stated: np.ndarray,
    sites: SiteCodes,
    source: Source,
    date_order: str | None,
    has_antennas: bool,
) -> None:
    listed, notes = read_transport_list(source, cohort, date_order)
    by_name = {
        dams.dam_of(code): n for n, codes in enumerate(sites.values()) for code in codes if code in dams.COLLECTORS
    }
    by_name |= {code: n for n, codes in enumerate(sites.values()) for code in codes}
    by_name |= {dams.dam_name(name): n for n, name in enumerate(sites)}
    for name in listed["site"].unique():
        require_choice("site in the transport list", dams.dam_name(name), [name for name in by_name if name[0] != " "])
    fish = listed["fish"].to_numpy()
    ours = (fish >= 0) & ~cohort.excluded[fish]
    cohort.notes += [
        *notes,
        f"{ours.sum():,} of the {len(listed):,} rows of the transport list are fish of this study.",
    ]
    if not (fish >= 0).any():
        cohort.caution(
            "none of the tags in the transport list is in the data, so no fish counts as transported by it. Check that "
            "both write their tags the same way, or leave out `transport_list`."
        )
    # The list's silence means "not transported" only in the years that it covers.
    years = listed["time"].dt.year.dropna().unique()
    reads = cohort.reads[cohort.reads["site"].isin(dams.COLLECTORS) & ~cohort.reads["adult"]]
    covered = np.isin(np.arange(len(fates)), reads["fish"][reads["time"].dt.year.isin(years)]) | (len(years) == 0)
    by_antenna = (fates == TRANSPORTED) & ~stated
    fates[covered[:, None] & by_antenna] = UNKNOWN
    if not has_antennas:
        fates[covered[:, None] & (fates == UNKNOWN)] = RIVER
    visit = fish[ours] * len(sites) + listed["site"].map(dams.dam_name).map(by_name).to_numpy(int)[ours]
    fate = listed["disposition"].map(_NUMBERS).to_numpy(np.uint8)[ours]
    cohort.ledger.record(_settle(fates, visit, fate), "are in the transport list with two statuses at one dam")
    unlisted = (by_antenna & (fates == UNKNOWN)).any(axis=1)
    cohort.ledger.record(unlisted, "were last read on the way to a barge but are not in the transport list")
