"""Telling a file's format from its first rows."""

import re
from collections.abc import Iterable

from bayes_rr.data.plain import HISTORY_NAMES, M_ARRAY_COLUMNS, is_text_line
from bayes_rr.data.sheets import Sheet, Source, name_key, open_sheet

# A header belongs to the first format for which it has one name from each group.
_HEADERS: dict[str, list[tuple[str, ...]]] = {
    "table": [HISTORY_NAMES],
    "m-array": [(name,) for name in M_ARRAY_COLUMNS[::3]],
}


def detect_format(source: Source, columns: Iterable[str] = ()) -> tuple[str | None, Sheet]:
    """The format, or None for a table of no known kind. `columns` are the keys of the user's column map."""
    sheet = open_sheet(source, [name for groups in _HEADERS.values() for group in groups for name in group])
    if "history" in columns:
        return "table", sheet
    for row in sheet.top[:1] if sheet.is_frame else sheet.top:
        keys = set(map(name_key, row))
        for format, groups in _HEADERS.items():
            if all(keys.intersection(map(name_key, group)) for group in groups):
                return format, sheet
    return (None if sheet.is_frame else _headerless_format(sheet)), sheet


def _headerless_format(sheet: Sheet) -> str | None:
    lines = [line for row in sheet.top if (line := " ".join(row).strip())]
    data = [line for line in lines if not is_text_line(line)]
    coded = [line for line in data if re.fullmatch(r"""['="]*\d[\dA-Ea-e\s.,;|+"]*""", line)]
    if 2 * len(coded) <= len(data):
        return None
    above = lines[: lines.index(coded[0])]
    rows = [row for row in sheet.top if any(row)]
    has_header = above and not above[-1].startswith("#") and sum(map(bool, rows[len(above) - 1])) > 1
    return None if has_header and len(rows[len(above)]) > 1 else "roster"
