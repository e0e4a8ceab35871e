"""One file of detections as typed rows, whatever its format."""

import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import pandas as pd

from bayes_rr.data.detections.roles import categories, every_name, recoded, site_codes_in, with_roles
from bayes_rr.data.detections.tags import clean_tags, has_code_space, name_fish
from bayes_rr.data.formats.detection_columns import DETECTION_COLUMNS, PIT_FORMATS
from bayes_rr.data.tables.cells import is_missing, unprotect
from bayes_rr.data.tables.sheets import Source
from bayes_rr.data.tables.table import Table, read_table
from bayes_rr.data.tables.times import looks_like_clock_numbers, read_stamps, with_date
from bayes_rr.data.tables.zones import Stamps, find_zone
from bayes_rr.errors import InputError, suggest

TIME_COLUMNS = ("time", "release_time", "event_release_time")
_FIRST_COLUMNS = ("site", "antenna", "antenna_group", "event", "stage")
_DATES = {"time": "date", "release_time": "release_date"}
_NAMES_A_DAY = re.compile(r"date|day|julian|doy", re.I)


class Part(NamedTuple):
    """A file's rows, with their times apart until all the files' zones are known."""

    rows: pd.DataFrame
    stamps: dict[str, Stamps]
    origins: pd.DataFrame
    notes: tuple[str, ...]


def role_names(format: str, columns: Mapping[str, str]) -> dict[str, Sequence[str]]:
    """The names that each role's column may have. The user's own choice of tag or site is the last word."""
    overruled = {*columns, *(["animal"] if "tag" in columns else []), *(["station"] if "site" in columns else [])}
    usual = {role: choices for role, choices in DETECTION_COLUMNS[format].items() if role not in overruled}
    return {**{role: (column,) for role, column in columns.items()}, **usual}


def with_usual_roles(table: Table, format: str) -> Table:
    """For a table that was read with no names in mind. One that is not of detections may still have tags."""
    names = DETECTION_COLUMNS.get(format) or {"tag": DETECTION_COLUMNS["detections"]["tag"]}
    return with_roles(table, {role: [table.find(name) or name for name in each] for role, each in names.items()})


def count_tags(table: Table, format: str) -> int | None:
    table = with_usual_roles(table, format)
    if "tag" not in table.frame:
        return None
    roles = DETECTION_COLUMNS.get(format, {"tag": ()})
    parts = [name for name in ("tag", "code_space", "animal") if name in roles and name in table.frame]
    rows = table.frame.loc[table.frame["tag"] != "", parts].drop_duplicates(ignore_index=True)
    return name_fish(pd.DataFrame({name: categories(rows[name]) for name in parts}))[0].nunique() if len(rows) else 0


def read_part(source: Source, format: str, columns: dict[str, str], keep: list[str], date_order: str | None) -> Part:
    names = role_names(format, columns)
    expect = [*keep, *every_name(names)]
    times = [name for role in TIME_COLUMNS for name in names.get(role, ())]
    table = read_table(source, expect=expect, only_expected=format in PIT_FORMATS, categorical=set(expect) - set(times))
    table.require(*columns.values(), *keep)
    kept = {name: categories(table.frame[table.require(name)[0]]) for name in keep}
    table = with_roles(table, names)
    if missing := [role for role in ("tag", "time", "site") if role not in table.frame]:
        raise InputError(
            f"{table.name} is not a table of detections as it stands. Name its columns in `columns`, as in "
            "{'tag': 'Transmitter', 'time': 'Date', 'site': 'Station'}.",
            [f"There is no `{role}` column. {suggest(names[role][0], table.frame.columns)}" for role in missing],
        )
    cells, faults = table.frame, list[str]()
    undated = _join_times(table, faults)
    others = [name for name in cells if name not in ("tag", *TIME_COLUMNS)]
    others = [name for name in others if name in names or format not in PIT_FORMATS]
    rows = pd.DataFrame({"tag": clean_tags(table, faults)})
    for name in sorted(others, key=lambda name: name not in _FIRST_COLUMNS):
        cells[name] = rows[name] = _tidy(name, categories(cells[name]), format)
    rows = _with_stations(rows, format, "station" in names)
    timed = [name for name in TIME_COLUMNS if name in cells]
    stamps = read_stamps(table, timed, date_order, american=format == "ptagis", faults=faults)
    no_time = pd.Series(pd.isna(stamps["time"].wall))
    undated[no_time] |= is_missing(cells["time"][no_time])
    faults += table.faults(undated & (rows["site"] != ""), "time", "is empty, but the row has a site")
    if format not in ("detections", "otn"):  # there such a row records a release
        faults += table.faults((rows["site"] == "") & ~no_time, "site", "is empty, but the row has a time")
    if "stage" in rows:
        faults += table.faults(~rows["stage"].isin(["J", "A", "U", ""]), "stage", "is not J, A or U")
    table.refuse(faults)
    # A column that only happens to have such a name says nothing of which fish this is.
    unused = [*([] if has_code_space(table) else ["code_space"]), *([] if "animal" in names else ["animal"])]
    rows = rows.rename(columns={name: f"{name}_original" for name in unused})
    rows = rows.assign(**{name: cells for name, cells in kept.items() if name not in [*rows, *timed]})
    return Part(rows, stamps, table.origins, table.notes)


def _join_times(table: Table, faults: list[str]) -> pd.Series:
    """Put dates and zones that have columns of their own into the times. Returns the rows with a date and no time."""
    cells = table.frame
    undated = pd.Series(False, cells.index)
    if "date" not in cells and looks_like_clock_numbers(cells["time"]):
        days = [
            name for name in cells if name != "time" and _NAMES_A_DAY.search(name) and "release" not in name.lower()
        ]
        if days and not _NAMES_A_DAY.search(table.header("time")):
            raise InputError(
                f"{table.name}: `{table.header('time')}` looks like a time of day, which does not give the order of "
                f"the reads. Name the column of dates, as in columns = {{date = '{table.header(days[0])}'}}."
            )
    for time, date in _DATES.items():
        if time in cells and date in cells and (whole := with_date(table, time, date, faults)) is not None:
            undated |= is_missing(cells[time]) & (time == "time")
            cells[time] = whole
    if "zone" in cells:
        zones = cells["zone"].astype("str")
        is_zone = zones.isin([name for name in zones.unique() if find_zone(name)])
        bare = cells["time"].str.contains(r"(?i):\d\d(?:[.,]\d+)?(?: ?[ap]\.?m\.?)?$")
        bare &= ~cells["time"].str.contains(r":\d\d(?:[.,]\d+)? ?[+-]\d")
        cells["time"] = cells["time"].mask(is_zone & bare, cells["time"] + " " + zones)
    return undated


def _tidy(name: str, column: pd.Series, format: str) -> pd.Series:
    spellings = unprotect(pd.Series(column.cat.categories)).replace("NA", "")
    if name in ("site", "release_site", "event_release_site") and format in PIT_FORMATS:
        spellings = site_codes_in(spellings)
    elif name == "site" and format == "otn":
        spellings = spellings.str.removesuffix("(lost/found)").str.strip()
    elif name == "event":
        spellings = spellings.str.title()
    elif name == "stage":
        spellings = spellings.str[:1].fillna("").str.upper()
    return recoded(column, spellings)


def _with_stations(rows: pd.DataFrame, format: str, by_station: bool) -> pd.DataFrame:
    """A receiver can be moved, so its station is the site where it has one. OTN lists releases as a receiver."""
    if by_station and "station" in rows:
        sites = rows["station"].astype("str").mask(rows["station"] == "", rows["site"].astype("str"))
        return rows.assign(receiver=rows["site"], site=categories(sites))
    if format == "otn" and "receiver" in rows and (released := rows["receiver"].str.lower() == "release").any():
        places = rows["site"].astype("str")
        return rows.assign(
            site=categories(places.mask(released, "")), release_site=categories(places.where(released, ""))
        )
    return rows
