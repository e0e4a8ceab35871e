"""Which fish a tag names, in the detections and in the tables that are joined to them."""

import re

import numpy as np
import pandas as pd

from bayes_rr.data.detections.roles import categories, recoded
from bayes_rr.data.formats.detection_columns import DETECTION_COLUMNS
from bayes_rr.data.tables.cells import as_labels, unprotect
from bayes_rr.data.tables.table import Table

TAG_COLUMNS = {
    "tag": (*DETECTION_COLUMNS["detections"]["tag"], "animal_id", "catalogNumber", "transmitter_id", "tagName"),
    "code_space": DETECTION_COLUMNS["detections"]["code_space"],
}
_NAMES_AN_ANIMAL = re.compile(r"animal|fish|catalog|organism", re.I)
_SIGNAL = r"^[A-Z]\d+[A-Z]?-(?:\d+-)?(\d+)$"  # as in A69-9001-24 and R64K-24


def clean_tags(table: Table, faults: list[str]) -> pd.Series:
    """The `tag` column. Tags that are empty, or that a spreadsheet has rounded, are added to `faults`."""
    tags = categories(table.frame["tag"])
    spellings = pd.Series(tags.cat.categories)
    rounded = tags.isin(spellings[spellings.str.fullmatch(r"\d(?:[.,]\d+)?[Ee]\+\d+")])
    faults += table.faults(tags == "", "tag", "is empty")
    faults += table.faults(rounded, "tag", "was rounded by a spreadsheet; keep the column as text")
    return recoded(tags, unprotect(spellings))


def has_code_space(table: Table) -> bool:
    return "code_space" in table.frame and not _NAMES_AN_ANIMAL.search(table.header("tag"))


def in_full(tags: pd.Series, spaces: pd.Series) -> pd.Series:
    """Each signal with its code space in front, unless it has none or is written with it already."""
    tags, spaces = tags.astype("str"), as_labels(spaces.astype("str")).fillna("")
    written = [tag.upper().startswith(f"{space}-".upper()) for tag, space in zip(tags, spaces, strict=True)]
    return tags.where((spaces == "") | np.array(written, dtype=bool), spaces + "-" + tags)


def name_fish(rows: pd.DataFrame) -> tuple[pd.Series, pd.DataFrame]:
    """The fish of each row, and the `alias`es by which another table may know each `tag`.

    A fish is its animal where the source names one, and otherwise its tag. A signal is given its code space only if
    another shares its number.
    """
    parts = [name for name in ("tag", "code_space", "animal") if name in rows]
    if parts == ["tag"]:
        kind, kinds = rows["tag"].cat.codes.to_numpy(), pd.DataFrame({"tag": rows["tag"].cat.categories})
    else:
        kind = rows.groupby(parts, observed=True, sort=False).ngroup().to_numpy()
        kinds = rows[parts].iloc[np.unique(kind, return_index=True)[1]].astype("str").reset_index(drop=True)
    names = full = signals = kinds["tag"]
    if "code_space" in kinds:
        full = in_full(signals, kinds["code_space"])
        spaces = full.str.upper().where(kinds["code_space"] != "").groupby(signals.str.upper()).transform("nunique")
        names = signals.mask(spaces > 1, full)
    if "animal" in kinds:
        names = kinds["animal"].mask(kinds["animal"] == "", full)
    names = names.groupby(names.str.upper()).transform("first")
    numbers = full.str.replace(_SIGNAL, r"\1", regex=True)
    aliases = pd.concat(
        pd.DataFrame({"alias": each, "tag": names})[each != names] for each in (full, signals, numbers)
    ).drop_duplicates(ignore_index=True)
    codes, distinct = pd.factorize(names)
    return pd.Series(pd.Categorical.from_codes(codes[kind], distinct, validate=False)), aliases


def find_fish(
    table: Table, known: pd.Series, aliases: pd.DataFrame | None, faults: list[str]
) -> tuple[pd.Series, np.ndarray]:
    """The tags of another table, and where each stands among the `known` tags, or -1."""
    signals = clean_tags(table, faults).astype("str")
    tags = in_full(signals, table.frame["code_space"]) if has_code_space(table) else signals
    index = pd.Index(known.str.upper())
    places = index.get_indexer(tags.str.upper())
    if aliases is None or aliases.empty:
        # Detections with no code space know a tag by its signal alone.
        return tags, np.where(places < 0, index.get_indexer(signals.str.upper()), places)
    others = aliases.apply(lambda column: column.str.upper()).drop_duplicates()
    shared = others["alias"].duplicated(keep=False)
    unclear = (places < 0) & tags.str.upper().isin(others["alias"][shared])
    faults += table.faults(unclear, "tag", "could be several fish. Write it with its code space, or name the animal")
    by_alias = tags.str.upper().map(others[~shared].set_index("alias")["tag"]).astype("str")
    return tags, np.where(places < 0, index.get_indexer(by_alias), places)


def respellings(some: pd.Series, others: pd.Series) -> list[tuple[str, str]]:
    """Pairs of tags that differ only in punctuation, leading zeros, or zeros that end a decimal such as 149.320."""

    def keyed(tags: pd.Series) -> pd.DataFrame:
        trimmed = tags.str.replace(r"^(\d+\.\d*?)0+$", r"\1", regex=True)
        keys = (each.str.upper().str.replace(r"\.0$|[\W_]", "", regex=True).str.lstrip("0") for each in (tags, trimmed))
        return pd.concat(pd.DataFrame({"key": each, "tag": tags}) for each in keys).drop_duplicates()

    pairs = keyed(some).merge(keyed(others), on="key").drop_duplicates("tag_x")
    return list(zip(pairs["tag_x"], pairs["tag_y"], strict=True))
