"""What every way from detections to histories shares: which fish are in the study, and the audit of each."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from bayes_rr.data.coding import Ledger
from bayes_rr.data.detections.reads import Detections, clean_tags, with_roles
from bayes_rr.data.formats.detection_columns import DETECTION_COLUMNS
from bayes_rr.data.histories import Histories
from bayes_rr.data.tables.sheets import Source, name_key
from bayes_rr.data.tables.table import read_table
from bayes_rr.data.tables.times import read_times, time_option
from bayes_rr.errors import Caution, InputError, loose_names, name_map, require_whole_number, suggest

TAG_COLUMNS = DETECTION_COLUMNS["detections"]["tag"]
_RELEASE_COLUMNS = {
    "tag": TAG_COLUMNS,
    "release_time": ("release_time", "release_date", "time", "date"),
    "release": ("release", "release_site"),
    "year": ("year", "migration_year"),
}
_EXCLUDE = "exclude"
YEARS = range(1950, 2150)


@dataclass
class Cohort:
    """The fish of a study and their reads, in order of fish and time. `reads["fish"]` is a position in `fish`."""

    fish: pd.DataFrame
    origins: pd.DataFrame
    reads: pd.DataFrame
    notes: list[str]
    has_release_list: bool = False
    has_release_records: bool = False
    overrides: dict[int, str] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.ledger = Ledger(np.ones(len(self.fish), dtype=np.int64))
        self.excluded = np.zeros(len(self.fish), dtype=bool)
        self.read_counts = np.bincount(self.reads["fish"], minlength=len(self.fish))

    def having(self, reads: np.ndarray | pd.Series) -> np.ndarray:
        """The fish that have any of these reads."""
        return np.bincount(self.reads["fish"].to_numpy()[np.asarray(reads)], minlength=len(self.fish)) > 0

    def per_read(self, values: np.ndarray | pd.Series) -> np.ndarray:
        return np.asarray(values)[self.reads["fish"].to_numpy()]

    def positions(self, tags: pd.Series) -> np.ndarray:
        """Where tags from another table stand in `fish`, or -1."""
        return pd.Index(self.fish["tag"].str.upper()).get_indexer(tags.astype("str").str.upper())

    def is_event(self, *events: str) -> np.ndarray:
        return self.reads["event"].isin(events).to_numpy() if "event" in self.reads else np.zeros(len(self.reads), bool)

    def exclude(self, fish: np.ndarray | pd.Series, why: str) -> None:
        newly = np.asarray(fish, dtype=bool) & ~self.excluded
        self.ledger.record(newly, f"left out: {why}")
        self.excluded |= newly
        self.keep_reads(~self.per_read(newly))

    def drop_reads(self, reads: np.ndarray | pd.Series, which: str) -> None:
        self.ledger.record(self.having(reads), f"have reads {which}, which are not used")
        self.keep_reads(~np.asarray(reads))

    def keep_reads(self, reads: np.ndarray) -> None:
        if not reads.all():
            self.reads = self.reads[reads].reset_index(drop=True)

    def drop_unused_sites(self, unused: np.ndarray, why: str) -> None:
        counts = self.reads["site"][unused].value_counts().loc[lambda counts: counts > 0]
        if len(counts):
            counts = counts.sort_index(key=lambda sites: sites.astype("str")).sort_values(
                ascending=False, kind="stable"
            )
            listed = ", ".join(f"{site} ({count:,})" for site, count in counts.head(15).items())
            more = f" and {len(counts) - 15} more" if len(counts) > 15 else ""
            self.notes.append(f"{counts.sum():,} read(s) {why} are not used: {listed}{more}.")
        self.keep_reads(~unused)

    def warn_if_unseen_fish_are_missing(self) -> None:
        if not (self.has_release_list or self.has_release_records):
            self.notes.append(
                Caution.that(
                    "the data have no release records, so fish that were never read are missing and survival "
                    "from release will be too high. List every released tag in `releases`."
                )
            )

    def finish(self, histories: pd.Series, design: Mapping[str, Any], pattern: str, example: str) -> Histories:
        """Apply the analyst's overrides, which must match `pattern`, and account for every tag."""
        override = pd.Series(self.overrides, dtype="str").reindex(self.fish.index, fill_value="")
        dropped, given = override.str.lower() == _EXCLUDE, override != ""
        if (wrong := given & ~dropped & ~override.str.fullmatch(pattern)).any():
            faults = [
                f"tag {tag}: '{text}'" for tag, text in zip(self.fish["tag"][wrong], override[wrong], strict=True)
            ]
            raise InputError(f"An override must be '{_EXCLUDE}' or {example}. These are not:", faults)
        self.ledger.record(dropped, "left out by an override")
        self.ledger.record(given & ~dropped, "given another history by an override")
        kept = np.where(given, ~dropped, ~self.excluded)
        if not kept.any():
            raise InputError("No fish are left to make histories of.", self.ledger.notes())
        audit = pd.DataFrame(
            {
                "tag": self.fish["tag"],
                "status": np.select([~kept, given], ["excluded", "overridden"], "kept"),
                "history": histories.mask(self.excluded, ""),
                "reads": self.read_counts,
                "reads_used": np.bincount(self.reads["fish"], minlength=len(self.fish)),
                "decisions": self.ledger.by_fish(),
                "override": override,
            }
        )
        table = self._table(histories.mask(given, override))[kept].dropna(axis=1, how="all").reset_index(drop=True)
        if "year" in table and table["year"].dtype != "str" and (table["year"] % 1 == 0).all():
            table["year"] = table["year"].astype("int64")
        notes = [*self.notes, *self.ledger.notes()]
        if "species" in table and len(species := table["species"].value_counts()) > 1:
            listed = ", ".join(f"{name} ({count:,})" for name, count in species.items())
            notes.append(f"The fish are of several species: {listed}. Choose with `select`, or model them with `by`.")
        return Histories(table, self.origins[kept].reset_index(drop=True), tuple(notes), design, audit=audit)

    def _table(self, histories: pd.Series) -> pd.DataFrame:
        fish = self.fish.drop(columns=["history", "count", "release_time"], errors="ignore")
        day, days = pd.factorize(self.fish["release_time"].dt.normalize(), use_na_sentinel=False)
        fish["release_date"] = days.strftime("%Y-%m-%d").astype("str")[day]
        return pd.concat([pd.DataFrame({"history": histories, "count": 1}), fish], axis=1)


def gather(
    detections: Detections,
    *,
    releases: Source | None = None,
    select: Mapping[str, str | int | Sequence[str | int]] | None = None,
    year: int | None = None,
    next_year_from: str | None = None,
    start: object = None,
    end: object = None,
    overrides: Source | Mapping[str, str] | None = None,
    date_order: str | None = None,
) -> Cohort:
    """Decide which fish and reads are in the study."""
    fish, origins, notes = detections.fish.copy(), detections.origins, list(detections.notes)
    listed = None
    if releases is not None:
        fish, origins, listed = _add_releases(fish, origins, notes, releases, date_order)
    fish["year"] = _years(fish, year, next_year_from)
    cohort = Cohort(fish, origins, _sorted_reads(detections), notes)
    marked = cohort.having(cohort.is_event("Mark"))
    cohort.has_release_list = listed is not None
    cohort.has_release_records = bool(marked.any() or (detections.table["site"] == "").any())
    if listed is not None:
        cohort.exclude(~listed, "not in `releases`")
    elif marked.any():
        cohort.exclude(~marked, "they have no Mark event, while other tags do")
    cohort.exclude(
        cohort.having(cohort.reads["site"].isin(["ORPHAN", "DISOWN"])), "PTAGIS lists them as orphaned or disowned"
    )
    _select(cohort, select)
    cohort.ledger.record(cohort.having(cohort.is_event("Mark Duplicate")), "were marked twice: the first mark is used")
    _drop_reads_out_of_time(cohort, start, end)
    cohort.overrides = _read_overrides(cohort, overrides)
    return cohort


def _sorted_reads(detections: Detections) -> pd.DataFrame:
    """Reads with equal times stay in the order of the file."""
    table = detections.table
    fish = pd.Index(detections.fish["tag"]).get_indexer(table["tag"].cat.categories)[table["tag"].cat.codes]
    order = np.lexsort((table["time"].to_numpy(), fish))
    order = order[(table["site"] != "").to_numpy()[order]]
    return table.drop(columns="tag").assign(fish=fish.astype(np.int32)).iloc[order].reset_index(drop=True)


def _add_releases(
    fish: pd.DataFrame, origins: pd.DataFrame, notes: list[str], source: Source, date_order: str | None
) -> tuple[pd.DataFrame, pd.DataFrame, np.ndarray]:
    """Add the fish that were never read, and what the list says of every fish."""
    expect = [name for names in _RELEASE_COLUMNS.values() for name in names]
    table = with_roles(read_table(source, expect=expect), _RELEASE_COLUMNS)
    table.require("tag")
    faults: list[str] = []
    tags = clean_tags(table, faults).astype("str")
    table.refuse(faults + table.faults(tags.str.upper().duplicated(), "tag", "is released twice"))
    listed = table.with_numbers(skip=["tag", "release", "release_time"]).assign(tag=tags)
    if "release_time" in listed:
        listed["release_time"] = read_times(table, ["release_time"], date_order)["release_time"]
    unseen = ~tags.str.upper().isin(fish["tag"].str.upper())
    if unseen.all():
        raise InputError(
            f"None of the tags in {table.name} (such as '{tags.iloc[0]}') is in the detections (such as "
            f"'{fish['tag'].iloc[0]}'). Write them the same way in both."
        )
    fish = pd.concat([fish, listed.loc[unseen, ["tag"]]], ignore_index=True)
    place = pd.Index(tags.str.upper()).get_indexer(fish["tag"].str.upper())
    for name, values in listed.drop(columns="tag").reindex(place).reset_index(drop=True).items():
        fish[name] = values.fillna(fish[name]) if name == "release_time" else values
    notes += table.notes
    return fish, pd.concat([origins, table.origins[unseen]], ignore_index=True), place >= 0


def _years(fish: pd.DataFrame, year: int | None, next_year_from: str | None) -> pd.Series:
    """Each fish's migration year. It never depends on detections, or fish that were seen would differ from the rest."""
    released = fish["release_time"].dt
    if year is not None and next_year_from is not None:
        raise InputError("Give `year` or `next_year_from`, not both.")
    if year is not None:
        return pd.Series(require_whole_number("year", year, YEARS.start, YEARS.stop - 1), fish.index)
    years = released.year.where(released.year.isin(YEARS))
    if next_year_from is None:
        return fish["year"].fillna(years) if "year" in fish and fish["year"].dtype != "str" else fish.get("year", years)
    parts = re.fullmatch(r"(0[1-9]|1[0-2])-(0[1-9]|[12]\d|3[01])", str(next_year_from))
    if not parts:
        raise InputError(f"`next_year_from` must be a month and day such as '07-01'; got {next_year_from!r}.")
    return years + (100 * released.month + released.day >= int(parts[1] + parts[2]))


def _select(cohort: Cohort, select: Mapping[str, Any] | None) -> None:
    if not isinstance(select, Mapping | None):
        raise InputError(f"`select` must map columns to values, as in {{'species': 'Chinook'}}; got {select!r}.")
    columns = {name_key(name): name for name in cohort.fish if name != "release_time"}
    for name, given in (select or {}).items():
        if name_key(name) not in columns:
            raise InputError(
                f"`select` names '{name}', which is not known of the fish. {suggest(name, columns.values())}"
            )
        cells = cohort.fish[columns[name_key(name)]].astype("str").str.removesuffix(".0")
        wanted = loose_names(f"select.{name}", given)
        for value in wanted:
            if not (cells.str.upper() == value.upper()).any():
                raise InputError(f"No fish has {name} '{value}'. {suggest(value, cells.dropna().unique()[:1000])}")
        cohort.exclude(
            ~cells.str.upper().isin([value.upper() for value in wanted]), f"{name} is not {' or '.join(wanted)}"
        )


def _drop_reads_out_of_time(cohort: Cohort, start: object, end: object) -> None:
    early = cohort.reads["time"].to_numpy() < cohort.per_read(cohort.fish["release_time"])
    cohort.drop_reads(early & ~cohort.is_event("Mark"), "before their release")
    if start is not None:
        cohort.drop_reads(cohort.reads["time"] < time_option("start", start), "before `start`")
    if end is not None:
        last = time_option("end", end)
        whole_day = last == last.astype("datetime64[D]")
        late = cohort.reads["time"] >= last + np.timedelta64(1, "D" if whole_day else "us")
        cohort.drop_reads(late, "after `end`")


def _read_overrides(cohort: Cohort, overrides: Source | Mapping[str, str] | None) -> dict[int, str]:
    if overrides is None or isinstance(overrides, Mapping):
        given = name_map("overrides", overrides)
        if not given:
            return {}
        overrides = pd.DataFrame({"tag": list(given), "override": list(given.values())})
    table = read_table(overrides, expect=["tag", "override"])
    table.require("tag", "override")
    text = table.frame["override"].str.removeprefix("'").str.replace(r"\s+", " ", regex=True)
    faults: list[str] = []
    fish, filled = pd.Series(cohort.positions(clean_tags(table, faults))), text != ""
    twice = fish.where(filled & (fish >= 0)).duplicated() & filled & (fish >= 0)
    faults += table.faults(filled & (fish < 0), "tag", "is not in the detections")
    table.refuse(faults + table.faults(twice, "tag", "is overridden twice"))
    return dict(zip(fish[filled], text[filled], strict=True))
