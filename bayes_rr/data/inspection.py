"""What a data file is."""

from typing import Any

from bayes_rr.data.detections.antennas import read_antennas
from bayes_rr.data.detections.reads import with_roles
from bayes_rr.data.formats.atlas import read_atlas_table
from bayes_rr.data.formats.mark import read_inp_table
from bayes_rr.data.formats.plain import read_bare_table
from bayes_rr.data.formats.recognition import AMBIGUOUS_CODES, DETECTION_COLUMNS, KNOWN_COLUMNS, detect_format
from bayes_rr.data.tables.sheets import Sheet, Source
from bayes_rr.data.tables.table import Table, find_header, read_table


def inspect_file(source: Source) -> dict[str, Any]:
    """Say what a data file is, without making histories of it.

    Parameters
    ----------
    source : path or DataFrame

    Returns
    -------
    dict
        `format` (a name from docs/file-formats.md, "ambiguous" or "unknown"), `encoding`, `rows` (of data), `tags`
        (distinct, or None where the file names none), `columns`, and `notes` on what was passed over or repaired.

    Raises
    ------
    InputError
        If the file is missing, empty, or not a regular table.
    """
    format, sheet = detect_format(source)
    found: dict[str, Any] = {"format": format or "unknown", "encoding": sheet.encoding}
    if format == "dart-sites":
        return found | {"rows": len(read_antennas(source)), "tags": None, "columns": [], "notes": list(sheet.notes)}
    table = _table(source, sheet, format)
    tag_names = DETECTION_COLUMNS.get(format or "", DETECTION_COLUMNS["detections"])["tag"]
    tags = with_roles(table, {"tag": [table.find(name) or name for name in tag_names]}).frame.get("tag")
    advice = [f"{sheet.name} {AMBIGUOUS_CODES}"] if format == "ambiguous" else []
    return found | {
        "rows": len(table.frame),
        "tags": None if tags is None else int(tags[tags != ""].str.upper().nunique()),
        "columns": list(table.frame.columns),
        "notes": [*table.notes, *advice],
    }


def _table(source: Source, sheet: Sheet, format: str | None) -> Table:
    if format == "atlas":
        return read_atlas_table(source)
    if format == "inp":
        return read_inp_table(source)
    if format == "roster" or (format == "ambiguous" and not sheet.has_column("capture")):
        return read_bare_table(sheet)
    header = sheet.top[find_header(sheet, KNOWN_COLUMNS)]
    return read_table(sheet, expect=[name for name in header if name])
