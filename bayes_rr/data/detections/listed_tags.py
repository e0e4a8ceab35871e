"""The tags in a list of releases: fish that carry several, and entries that may be no fish at all."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from bayes_rr.data.detections.reads import Detections
from bayes_rr.data.detections.roles import recoded
from bayes_rr.data.detections.tags import find_fish, has_code_space, respellings
from bayes_rr.data.tables.names import has_word
from bayes_rr.data.tables.table import Table
from bayes_rr.errors import Caution

_BETWEEN_TAGS = r"\s*[|;,]\s*"
_NAMES_A_TAG = re.compile(r"tag|signal|transmitter|pit")
_MARKS_OF_A_TAG = (r"\d", r"[^\W\d_]", r"[\s=:%()]")
_SHOWN = 5


def join_tags_of_one_fish(detections: Detections, table: Table) -> tuple[Detections, Table]:
    """Make one fish of the tags that share a cell, as actel's `4452|4453` do."""
    if not (several := table.frame["tag"].str.contains(_BETWEEN_TAGS)).any():
        return detections, table
    known, aliases = detections.fish["tag"], detections.aliases
    if aliases is None or aliases.empty:  # such detections know a tag by its signal alone
        table = replace(table, frame=table.frame.drop(columns="code_space") if has_code_space(table) else table.frame)
    whole, places = find_fish(table, known, aliases, [])
    parts, rows = _one_tag_a_row(table, np.flatnonzero(several & (places < 0)))
    if not len(rows):
        return detections, table
    faults: list[str] = []
    tags, places = find_fish(parts, known, aliases, faults)
    table.refuse(faults + parts.faults(tags.str.upper().duplicated(), "tag", "is released twice"))
    owners = whole.to_numpy()[rows]
    new_names = dict(zip(known.to_numpy()[places[places >= 0]], owners[places >= 0], strict=True))

    def renamed(names: pd.Series) -> pd.Series:
        return names.map(new_names).fillna(names).astype("str")

    names, read = renamed(known), detections.table["tag"]
    others = [pd.DataFrame({"alias": tags, "tag": owners})]
    others += [] if aliases is None else [aliases.assign(tag=renamed(aliases["tag"]))]
    joined = replace(
        detections,
        table=detections.table.assign(tag=recoded(read, renamed(pd.Series(read.cat.categories)))),
        fish=detections.fish.assign(tag=names).groupby("tag", sort=False, as_index=False).first(),
        origins=detections.origins[~names.duplicated()].reset_index(drop=True),
        aliases=pd.concat(others, ignore_index=True).astype("str"),
        notes=(*detections.notes, f"{len(set(rows)):,} fish in {table.name} have several tags, which count as one."),
    )
    return joined, table


def _one_tag_a_row(table: Table, rows: np.ndarray) -> tuple[Table, np.ndarray]:
    """A table of the single tags in these rows, and the row of each."""
    found = []
    for row in rows:
        tags = re.split(_BETWEEN_TAGS, table.frame["tag"].iloc[row])
        spaces = re.split(_BETWEEN_TAGS, table.frame["code_space"].iloc[row]) if has_code_space(table) else [""]
        found += [(row, tag, spaces[min(place, len(spaces) - 1)]) for place, tag in enumerate(tags) if tag]
    parts = pd.DataFrame(found, columns=["row", "tag", "code_space"])
    rows = parts.pop("row").to_numpy(int)
    return replace(table, frame=parts.astype("str"), origins=table.origins.iloc[rows].reset_index(drop=True)), rows


def doubts_of_unread(table: Table, tags: pd.Series, unseen: np.ndarray, strangers: pd.Series) -> list[Caution]:
    """Reasons to think that listed tags count as never read by mistake. `strangers` were read, and are not listed."""
    return [*_respelt(table, tags[unseen], strangers), *_second_tags(table, strangers), *_unlike(table, unseen)]


def _respelt(table: Table, unseen: pd.Series, strangers: pd.Series) -> list[Caution]:
    if not (pairs := respellings(unseen, strangers)):
        return []
    return [
        Caution.that(
            f"{len(pairs):,} tag(s) in {table.name} count as never read, though the detections have one much like "
            f"each ('{pairs[0][0]}' and '{pairs[0][1]}'). If they are the same fish, write them the same way in both."
        )
    ]


def _second_tags(table: Table, strangers: pd.Series) -> list[Caution]:
    columns = [name for name in table.frame if name != "tag" and has_word(table.header(name), _NAMES_A_TAG)]
    return [
        Caution.that(
            f"{found:,} tag(s) that were read are left out, though they stand under '{table.header(name)}' in "
            f"{table.name}. If a fish has two tags, write both under '{table.header('tag')}', as in 4452|4453."
        )
        for name in columns
        if (found := int(strangers.str.upper().isin(table.frame[name].str.upper()).sum()))
    ]


def _unlike(table: Table, unseen: np.ndarray) -> list[Caution]:
    """Entries such as `Mean` or `n = 4`: never read, and of a make that no tag that was read has, and few others."""
    tags = table.frame["tag"].str.replace(f"{_BETWEEN_TAGS}.*", "", regex=True)
    make = pd.Series(sum(2**bit * tags.str.contains(mark).to_numpy() for bit, mark in enumerate(_MARKS_OF_A_TAG)))
    # Words are suspect however many there are; a second make of numbered tags only if it is rare.
    is_rare = make.map(make.value_counts()) <= _SHOWN
    odd = np.flatnonzero(~make.isin(make[~unseen]) & (is_rare | ~tags.str.contains(r"\d")))
    if not len(odd):
        return []
    shown = ", ".join(f"'{tag}'" for tag in table.frame["tag"].iloc[odd[:_SHOWN]])
    return [
        Caution.that(
            f"{len(odd):,} row(s) of releases look unlike every tag that was read ({shown}; first: "
            f"{table.where(odd[0])}). Each counts as a fish that was never seen. Delete any that is not a fish."
        )
    ]
