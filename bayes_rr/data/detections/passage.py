"""PIT-tag detections at dams to life-cycle and CJS histories."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayes_rr.data import coding, dams
from bayes_rr.data.detections.antennas import look_up, read_antennas, read_transport_list
from bayes_rr.data.detections.cohort import YEARS, Cohort
from bayes_rr.data.detections.stages import mark_adults, mark_ladders
from bayes_rr.data.histories import Histories
from bayes_rr.data.tables.sheets import Source
from bayes_rr.errors import Caution, InputError, loose_names, require_choice

type SiteCodes = dict[str, tuple[str, ...]]

_SPAWNING_RUN = np.timedelta64(365, "D")
_FATES = ("river", "bypass", "unknown", "sampled", "held", "dead", "transported")
_RIVER, _BYPASS, _UNKNOWN, _SAMPLED, _HELD, _DEAD, _TRANSPORTED = range(1, len(_FATES) + 1)  # 0 is not seen


def passage_histories(
    cohort: Cohort,
    *,
    juvenile_sites: Sequence[str] | None = None,
    adult_sites: Sequence[str] | None = None,
    sites: Sequence[str] | None = None,
    site_codes: Mapping[str, Any] | None = None,
    antennas: Source | None = None,
    transport_list: Source | None = None,
    unknown_disposition: str = "censor",
    after_transport: str = "censor",
    stage_rule: str | int | None = None,
    date_order: str | None = None,
) -> Histories:
    """Life-cycle histories over juvenile and adult sites, or juvenile CJS histories over `sites`."""
    cjs_names, juvenile_names = loose_names("sites", sites), loose_names("juvenile_sites", juvenile_sites)
    adult_names = loose_names("adult_sites", adult_sites)
    if not (bool(juvenile_names) == bool(adult_names) != bool(cjs_names)):
        raise InputError("Give both `juvenile_sites` and `adult_sites`, for the life cycle, or only `sites`, for CJS.")
    require_choice("unknown_disposition", unknown_disposition, ["censor", "river"])
    cohort.reads["site"] = cohort.reads["site"].map(str.upper).astype("category")
    table, seen = dams.site_table(site_codes), set(cohort.reads["site"].cat.categories)
    juvenile = dams.codes_of(juvenile_names or cjs_names, "juvenile", table, seen)
    adult = dams.codes_of(adult_names, "adult", table, seen)
    antenna_table = None if antennas is None else read_antennas(antennas, date_order)

    _check_releases(cohort, needs_years=bool(adult))
    cohort.keep_reads(~cohort.is_event("Mark", "Mark Duplicate"))
    mark_ladders(cohort, table, antenna_table)
    mark_adults(cohort, stage_rule)

    # Fish can leave the river at collector dams that the study leaves out, so those are followed too.
    followed = juvenile | _omitted_collectors(juvenile)
    fates = _fates(cohort, followed, antenna_table)
    if transport_list is not None:
        _apply_transport_list(cohort, fates, followed, transport_list, date_order, antenna_table is not None)
    _check_omitted_dams(cohort, fates, juvenile, followed, bool(adult))
    codes = _juvenile_codes(cohort, fates[:, : len(juvenile)], list(juvenile), unknown_disposition)
    _keep_reads_at_sites(cohort, juvenile, adult)
    if not adult:
        histories = coding.cjs_histories(codes, cohort.ledger)
        pattern = f"1[012]{{{len(juvenile)}}}"
        return cohort.finish(histories, {"sites": ["release", *juvenile]}, pattern, f"a history such as {histories[0]}")
    return _life_cycle(cohort, codes, juvenile, adult, after_transport)


def _check_releases(cohort: Cohort, needs_years: bool) -> None:
    fish = cohort.fish
    years = pd.to_numeric(fish["year"], errors="coerce")
    if (unknown := ~years.isin(YEARS) & (needs_years | fish["year"].notna()) & ~cohort.excluded).any():
        raise InputError(
            f"{unknown.sum():,} fish (first: tag {fish['tag'][unknown].iloc[0]}) have no usable release date or year, "
            "which their stage and age depend on. Give `year`, or their release times in `releases`."
        )
    fish["year"] = years
    cohort.warn_if_unseen_fish_are_missing()
    if "release_site" in fish and (places := fish["release_site"][~cohort.excluded].nunique()) > 1:
        cohort.notes.append(
            Caution.that(
                f"fish from {places} release sites are all taken as released above the first site. "
                "Choose one with `select`, or model them with by = 'release_site'."
            )
        )


def _life_cycle(
    cohort: Cohort, codes: np.ndarray, juvenile: SiteCodes, adult: SiteCodes, after_transport: str
) -> Histories:
    seen, ages = _adult_passage(cohort, adult)
    below_barge = [all(map(dams.is_estuary, each)) for each in juvenile.values()]
    coding.apply_removals(codes, seen, below_barge, after_transport, cohort.ledger)
    histories = coding.life_cycle_histories(codes, seen, coding.age_classes(ages, seen, cohort.ledger))
    pattern = f"[0-3]{{{len(juvenile)}}}[0A-Ea-e]{{{len(adult)}}}"
    data = cohort.finish(histories, {}, pattern, f"a history such as {histories[0]}, with its leading zeros")
    return replace(
        data, design=coding.life_cycle_design(list(juvenile), list(adult), data.table["history"], below_barge)
    )


def _site_numbers(reads: pd.DataFrame, sites: SiteCodes) -> np.ndarray:
    """For each read, the position of its site, or -1."""
    numbers = {code: number for number, codes in enumerate(sites.values()) for code in codes}
    by_category = np.array([numbers.get(code, -1) for code in reads["site"].cat.categories], dtype=np.int32)
    return by_category[reads["site"].cat.codes]


def _omitted_collectors(juvenile: SiteCodes) -> SiteCodes:
    used = {code for codes in juvenile.values() for code in codes}
    left = [code for code in dams.COLLECTORS if code not in used]
    names = {code: dams.dam_of(code) for code in left}
    return {f" {dam}": tuple(code for code in left if names[code] == dam) for dam in names.values()}


def _fates(cohort: Cohort, sites: SiteCodes, antennas: pd.DataFrame | None) -> np.ndarray:
    """For each fish and site, what its last juvenile read there says became of it."""
    number = _site_numbers(cohort.reads, sites)
    wanted = (number >= 0) & ~cohort.reads["adult"].to_numpy() & ~cohort.reads["ladder"].to_numpy()
    reads = cohort.reads[wanted]
    visit = reads["fish"].to_numpy().astype(np.int64) * len(sites) + number[wanted]
    is_last = (reads["time"] == reads["time"].groupby(visit).transform("max")).to_numpy()
    reads, visit = reads[is_last], visit[is_last]
    words = pd.Series("" if antennas is None else look_up(antennas, reads, "disposition"), range(len(reads)))
    fate = (
        words.map(dict(zip(_FATES, range(1, len(_FATES) + 1), strict=True)))
        .fillna(_UNKNOWN)
        .to_numpy(np.uint8, copy=True)
    )
    fate[(fate == _UNKNOWN) & ~reads["site"].isin(dams.COLLECTORS).to_numpy()] = _RIVER
    if "event" in reads:
        fate[(reads["event"] == "Recovery").to_numpy()] = _DEAD
    fates = np.zeros((len(cohort.fish), len(sites)), dtype=np.uint8)
    # Times are often to the minute. In a tie an exit outranks the gates before it, but two exits contradict each other.
    np.maximum.at(fates.reshape(-1), visit, fate)
    at_exit = ~np.isin(fate, [_BYPASS, _UNKNOWN])
    conflict = _settle(fates, visit[at_exit], fate[at_exit])
    cohort.ledger.record(conflict, "have last reads at a dam, at one time, that disagree: their disposition is unknown")
    return fates


def _settle(fates: np.ndarray, visit: np.ndarray, fate: np.ndarray) -> np.ndarray:
    """Enter fates, as unknown where a visit has two. Returns the fish for which that is so."""
    cells = fates.reshape(-1)
    cells[visit] = fate
    disputed = visit[cells[visit] != fate]
    cells[disputed] = _UNKNOWN
    return np.bincount(disputed // fates.shape[1], minlength=len(fates)) > 0


def _apply_transport_list(
    cohort: Cohort, fates: np.ndarray, sites: SiteCodes, source: Source, date_order: str | None, has_antennas: bool
) -> None:
    listed, notes = read_transport_list(source, date_order)
    by_name = {
        dams.dam_of(code): n for n, codes in enumerate(sites.values()) for code in codes if code in dams.COLLECTORS
    }
    by_name |= {code: n for n, codes in enumerate(sites.values()) for code in codes}
    by_name |= {dams.dam_name(name): n for n, name in enumerate(sites)}
    for name in listed["site"].unique():
        require_choice("site in the transport list", dams.dam_name(name), [name for name in by_name if name[0] != " "])
    fish = cohort.positions(listed["tag"])
    ours = (fish >= 0) & ~cohort.excluded[fish]
    cohort.notes += [
        *notes,
        f"{ours.sum():,} of the {len(listed):,} rows of the transport list are fish of this study.",
    ]
    # The list's silence means "not transported" only in the years that it covers.
    years = listed["time"].dt.year.dropna().unique()
    reads = cohort.reads[cohort.reads["site"].isin(dams.COLLECTORS) & ~cohort.reads["adult"]]
    covered = np.isin(np.arange(len(fates)), reads["fish"][reads["time"].dt.year.isin(years)]) | (len(years) == 0)
    by_antenna = fates == _TRANSPORTED
    fates[covered[:, None] & by_antenna] = _UNKNOWN
    if not has_antennas:
        fates[covered[:, None] & (fates == _UNKNOWN)] = _RIVER
    visit = fish[ours] * len(sites) + listed["site"].map(dams.dam_name).map(by_name).to_numpy(int)[ours]
    fate = listed["disposition"].map(lambda word: _FATES.index(word) + 1).to_numpy(np.uint8)[ours]
    cohort.ledger.record(_settle(fates, visit, fate), "are in the transport list with two statuses at one dam")
    unlisted = (by_antenna & (fates == _UNKNOWN)).any(axis=1)
    cohort.ledger.record(unlisted, "were last read on the way to a barge but are not in the transport list")


def _check_omitted_dams(
    cohort: Cohort, fates: np.ndarray, juvenile: SiteCodes, followed: SiteCodes, has_adults: bool
) -> None:
    last = max((place for codes in juvenile.values() if (place := dams.position(codes)) is not None), default=-1)
    for number, (name, codes) in list(enumerate(followed.items()))[len(juvenile) :]:
        if not has_adults and (dams.position(codes) or 0) > last:
            continue
        overridden = np.isin(np.arange(len(fates)), list(cohort.overrides))
        if barged := int(((fates[:, number] == _TRANSPORTED) & ~overridden).sum()):
            raise InputError(
                f"{barged:,} fish were transported at {name.strip()} ({', '.join(codes)}), which the sites omit. "
                f"They would be taken for fish that stayed in the river. Add {name.strip()} to the juvenile sites."
            )
        cohort.ledger.record(
            fates[:, number] >= _UNKNOWN,
            f"may have left the river at {name.strip()}, which is not among the sites: taken to have stayed in it",
        )


def _juvenile_codes(cohort: Cohort, fates: np.ndarray, names: list[str], unknown_disposition: str) -> np.ndarray:
    codes = np.select(
        [fates == 0, fates <= _BYPASS, fates == _TRANSPORTED],
        [coding.UNSEEN, coding.IN_RIVER, coding.TRANSPORTED],
        coding.REMOVED,
    ).astype(np.uint8)
    if unknown_disposition == "river":
        codes[fates == _UNKNOWN] = coding.IN_RIVER
    outcome = "censored there" if unknown_disposition == "censor" else "taken as returned to the river"
    for name, fate in zip(names, fates.T, strict=True):
        cohort.ledger.record(fate == _TRANSPORTED, f"recorded as transported at {name}")
        cohort.ledger.record(fate == _UNKNOWN, f"of unknown disposition at {name}: {outcome}")
        cohort.ledger.record(
            np.isin(fate, [_SAMPLED, _HELD, _DEAD]), f"sampled, held or dead at {name}: censored there"
        )
    return codes


def _keep_reads_at_sites(cohort: Cohort, juvenile: SiteCodes, adult: SiteCodes) -> None:
    def at(sites: SiteCodes) -> np.ndarray:
        return _site_numbers(cohort.reads, sites) >= 0

    cohort.drop_unused_sites(~at(juvenile) & ~at(adult), "at other sites")
    as_juvenile = at(juvenile) & ~cohort.reads["ladder"]
    cohort.drop_reads(~cohort.reads["adult"] & ~as_juvenile, "at an adult site while juveniles")
    as_adult = at(adult) & ~cohort.reads["bypass"] & ~cohort.is_event("Recovery")
    cohort.drop_reads(cohort.reads["adult"] & ~as_adult, "at a juvenile site while adults")
    reads = cohort.reads
    late = reads["bypass"] & (reads["time"].dt.year > cohort.per_read(cohort.fish["year"]))
    cohort.ledger.record(
        cohort.having(late),
        "passed a dam as juveniles after their migration `year` (see `next_year_from`): kept in that year",
    )


def _adult_passage(cohort: Cohort, adult: SiteCodes) -> tuple[np.ndarray, np.ndarray]:
    """The adult sites that each fish passed on its first run upriver, and its years to return."""
    too_early = cohort.reads["time"].dt.year <= cohort.per_read(cohort.fish["year"])
    cohort.drop_reads(cohort.reads["adult"] & too_early, "as adults in their migration year (mini-jacks)")
    reads = cohort.reads
    returned = reads["time"][reads["adult"]].groupby(reads["fish"]).min().reindex(cohort.fish.index)
    cohort.drop_reads(reads["adult"] & (reads["time"] > cohort.per_read(returned) + _SPAWNING_RUN), "on a later run")
    reads = cohort.reads[cohort.reads["adult"]]
    number = pd.Series(_site_numbers(reads, adult), reads.index)
    on_the_way_up = (number == number.groupby(reads["fish"]).cummax()).to_numpy()
    seen = np.zeros((len(cohort.fish), len(adult)), dtype=bool)
    seen[reads["fish"][on_the_way_up], number[on_the_way_up]] = True
    only_later = pd.Series(~seen[reads["fish"], number], reads.index).reindex(cohort.reads.index, fill_value=False)
    cohort.drop_reads(only_later, "at an adult site only after passing a higher one")
    return seen, (returned.dt.year - cohort.fish["year"]).fillna(0).to_numpy()
