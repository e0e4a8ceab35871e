"""Raw detections: a row for each time that a tag was read."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from pandas.api.types import union_categoricals

from bayes_rr.data.formats.detection_columns import DETECTION_COLUMNS
from bayes_rr.data.formats.recognition import detect_common_format
from bayes_rr.data.histories import Printable
from bayes_rr.data.tables.cells import is_missing, numbers_where_possible, unprotect
from bayes_rr.data.tables.sheets import Source, as_sources
from bayes_rr.data.tables.table import Table, read_table
from bayes_rr.data.tables.times import read_times
from bayes_rr.errors import InputError, loose_names, name_map, require_choice, suggest

_READ_COLUMNS = ("site", "antenna", "antenna_group", "event", "stage")
_TIME_COLUMNS = ("time", "release_time", "event_release_time")
_FISH_COLUMNS = ("release", "release_site", "year", "species", "rear_type", "length")


@dataclass(frozen=True, eq=False, repr=False)
class Detections(Printable):
    """Tag reads, as `read_detections` returns them. Pass them to `read_histories` to make histories.

    Attributes
    ----------
    table : DataFrame
        Every row of the source: `tag`, `time`, `site` (empty for a fish that was never read) and, where the source has
        them, `antenna`, `antenna_group`, `event` and `stage`.
    fish : DataFrame
        A row for each `tag`, with its `release_time` and what else is known of it, such as `species`.
    origins : DataFrame
        The `source` and `row` where each tag of `fish` first appears.
    notes : tuple of str
        Everything that was passed over or repaired, with counts.
    """

    table: pd.DataFrame
    fish: pd.DataFrame
    origins: pd.DataFrame
    notes: tuple[str, ...] = ()

    def _headline(self) -> str:
        return f"Detections: {len(self.table):,} rows, {len(self.fish):,} tags"


def read_detections(
    source: Source | Sequence[Source],
    *,
    format: str | None = None,
    columns: Mapping[str, str] | None = None,
    keep: Sequence[str] | None = None,
    date_order: str | None = None,
) -> Detections:
    """Read raw detections.

    Parameters
    ----------
    source : path, DataFrame, or a list of them
        CSV, Excel or Parquet. Several are read as one query.
    format : {"ptagis", "dart", "detections"}, optional
        Found from the header by default. "detections" is any table with a tag, a time and a site.
    columns : mapping, optional
        The source's names for `tag`, `time`, `site`, `antenna`, `antenna_group`, `event`, `stage`, `release`,
        `release_site`, `release_time`, `year`, `species`, `rear_type` and `length`, where they are not the usual ones.
    keep : sequence of str, optional
        Other columns to carry along as properties of each fish.
    date_order : {"mdy", "dmy"}, optional
        Needed only where no date in the source settles it.

    Raises
    ------
    InputError
        If a column is missing or a row has no tag, time or site. All such rows are named.
    """
    sources, columns, keep = as_sources(source), name_map("columns", columns), loose_names("keep", keep)
    for role in columns:
        require_choice("key in `columns`", role, DETECTION_COLUMNS["detections"])
    if format is None:
        format = detect_common_format(sources, columns) or "detections"
        if format not in DETECTION_COLUMNS:
            raise InputError(f"This is the format '{format}', not a table of detections. Use read_histories.")
    require_choice("format", format, DETECTION_COLUMNS)
    parts = [_read_one(each, format, columns, keep, date_order) for each in sources]
    rows = _concatenate([rows for rows, _, _ in parts])
    rows["tag"] = _one_spelling(rows["tag"])
    first_rows = np.unique(rows["tag"].cat.codes, return_index=True)[1]
    origins = pd.concat([origins for _, origins, _ in parts], ignore_index=True).iloc[first_rows]
    fish, fish_notes = _fish(rows, keep)
    notes = (*(note for _, _, notes in parts for note in notes), *fish_notes)
    reads = rows.drop(columns=[*_FISH_COLUMNS, *_TIME_COLUMNS[1:]], errors="ignore")
    return Detections(reads, fish, origins.reset_index(drop=True), notes)


def with_roles(table: Table, names: Mapping[str, Sequence[str]]) -> Table:
    """Rename the first column found for each role."""
    found: dict[str, str] = {}
    for role, choices in names.items():
        if column := next((name for name in choices if name in table.frame and name not in found.values()), None):
            found[role] = column
    return table.renamed(found)


def clean_tags(table: Table, faults: list[str]) -> pd.Series:
    """The `tag` column. Tags that are empty, or that a spreadsheet has rounded, are added to `faults`."""
    tags = categories(table.frame["tag"])
    spellings = pd.Series(tags.cat.categories)
    rounded = tags.isin(spellings[spellings.str.fullmatch(r"\d(?:[.,]\d+)?[Ee]\+\d+")])
    faults += table.faults(tags == "", "tag", "is empty")
    faults += table.faults(rounded, "tag", "was rounded by a spreadsheet; keep the column as text")
    return _recoded(tags, unprotect(spellings))


def categories(cells: pd.Series) -> pd.Series:
    if isinstance(cells.dtype, pd.CategoricalDtype):
        return cells
    codes, distinct = pd.factorize(cells)
    return pd.Series(pd.Categorical.from_codes(codes, distinct, validate=False))


def _recoded(column: pd.Series, spellings: pd.Series) -> pd.Series:
    """A categorical column with its categories respelt, and merged where they then agree."""
    codes, distinct = pd.factorize(spellings)
    return pd.Series(pd.Categorical.from_codes(codes[column.cat.codes], distinct, validate=False))


def _one_spelling(column: pd.Series) -> pd.Series:
    spellings = pd.Series(column.cat.categories)
    return _recoded(column, spellings.groupby(spellings.str.upper()).transform("first"))


def _read_one(
    source: Source, format: str, columns: dict[str, str], keep: list[str], date_order: str | None
) -> tuple[pd.DataFrame, pd.DataFrame, tuple[str, ...]]:
    names = {role: (column,) for role, column in columns.items()} | {
        role: choices for role, choices in DETECTION_COLUMNS[format].items() if role not in columns
    }
    expect = [*keep, *(name for choices in names.values() for name in choices)]
    times = [name for role in _TIME_COLUMNS for name in names.get(role, ())]
    table = read_table(
        source, expect=expect, only_expected=format != "detections", categorical=set(expect) - set(times)
    )
    table.require(*columns.values(), *keep)
    kept = {name: categories(table.frame[table.require(name)[0]]) for name in keep}
    table = with_roles(table, names)
    if missing := [role for role in ("tag", "time", "site") if role not in table.frame]:
        raise InputError(
            f"{table.name} is not a table of detections as it stands. Name its columns in `columns`, as in "
            "{'tag': 'Transmitter', 'time': 'Date', 'site': 'Station'}.",
            [f"There is no `{role}` column. {suggest(names[role][0], table.frame.columns)}" for role in missing],
        )
    rows = _typed_rows(table, format, date_order)
    return rows.assign(**{name: cells for name, cells in kept.items() if name not in rows}), table.origins, table.notes


def _typed_rows(table: Table, format: str, date_order: str | None) -> pd.DataFrame:
    cells = table.frame
    others = [name for name in cells if name not in ("tag", *_TIME_COLUMNS)]
    if format != "detections":
        others = [name for name in others if name in DETECTION_COLUMNS[format]]
    faults: list[str] = []
    cells["tag"] = clean_tags(table, faults)
    for name in others:
        cells[name] = _tidy(name, categories(cells[name]), format)
    times = read_times(
        table, [name for name in _TIME_COLUMNS if name in cells], date_order, american=format == "ptagis", faults=faults
    )
    rows = pd.DataFrame(
        {"tag": cells["tag"], **times, **cells[sorted(others, key=lambda name: name not in _READ_COLUMNS)]}
    )
    undated = (rows["site"] != "") & rows["time"].isna()
    undated[undated] = is_missing(cells["time"][undated]).to_numpy()
    faults += table.faults(undated, "time", "is empty, but the row has a site")
    if format != "detections":  # elsewhere such a row records a release
        faults += table.faults((rows["site"] == "") & rows["time"].notna(), "site", "is empty, but the row has a time")
    if "stage" in rows:
        faults += table.faults(~rows["stage"].isin(["J", "A", "U", ""]), "stage", "is not J, A or U")
    table.refuse(faults)
    return rows


def _tidy(name: str, column: pd.Series, format: str) -> pd.Series:
    spellings = unprotect(pd.Series(column.cat.categories)).replace("NA", "")
    if name in ("site", "release_site", "event_release_site") and format != "detections":
        spellings = spellings.str.replace(r" - .*", "", regex=True).str.upper()
    elif name == "event":
        spellings = spellings.str.title()
    elif name == "stage":
        spellings = spellings.str[:1].fillna("").str.upper()
    return _recoded(column, spellings)


def _concatenate(parts: list[pd.DataFrame]) -> pd.DataFrame:
    if len(parts) == 1:
        return parts[0]
    rows = {}
    for name in dict.fromkeys(name for part in parts for name in part):
        if name in _TIME_COLUMNS:
            rows[name] = pd.concat([part.get(name, part["time"].where(part.index < 0)) for part in parts]).array
        else:
            columns = [part[name] if name in part else categories(pd.Series("", part.index)) for part in parts]
            rows[name] = union_categoricals(columns)
    return pd.DataFrame(rows)


def _fish(rows: pd.DataFrame, keep: list[str]) -> tuple[pd.DataFrame, list[str]]:
    """What is known of each tag. Removes the columns that only serve this from `rows`."""
    tag = rows["tag"].cat.codes.to_numpy()
    fish = pd.DataFrame({"tag": rows["tag"].cat.categories})
    marks = (rows["event"].isin(["Mark", ""]) if "event" in rows else pd.Series(True, rows.index)).to_numpy()
    # PTAGIS fills the event's release columns at recaptures too; only the marking tells of the first release.
    candidates = [rows[name][marks] for name in ("event_release_time",) if name in rows]
    candidates += [rows[name] for name in ("release_time",) if name in rows]
    candidates.append(rows["time"][(rows["event"] == "Mark" if "event" in rows else False) | (rows["site"] == "")])
    earliest = [times.groupby(tag[times.index]).min().reindex(fish.index) for times in candidates]
    fish["release_time"] = pd.concat(earliest, axis=1).bfill(axis=1).iloc[:, 0]
    if "event_release_site" in rows:
        at_marking = rows.pop("event_release_site").where(marks)
        if "release_site" not in rows:
            rows["release_site"] = at_marking
    notes = []
    for name in dict.fromkeys(name for name in (*_FISH_COLUMNS, *keep) if name in rows and name not in fish):
        given = (rows[name].notna() & (rows[name] != "")).to_numpy()
        pairs = pd.DataFrame({"tag": tag[given], "value": rows[name].array[given]}).drop_duplicates()
        if conflicts := pairs["tag"][pairs["tag"].duplicated()].nunique():
            notes.append(f"{conflicts:,} fish have more than one `{name}`: the first in the file is used.")
        values = pairs.drop_duplicates("tag").set_index("tag")["value"].astype("str").reindex(fish.index, fill_value="")
        is_name = name in ("release", "release_site", "species", "rear_type")
        fish[name] = values.mask(values == "") if is_name else numbers_where_possible(values, f"The column '{name}'")
    return fish, notes
