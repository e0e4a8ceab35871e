"""`read_histories`: from any source to the data that models take."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from bayes_rr.data.formats import detect_format
from bayes_rr.data.histories import Histories, MArray
from bayes_rr.data.options import check_options, name_map, option_names, require_flag
from bayes_rr.data.plain import read_m_array, read_plain_table, read_roster
from bayes_rr.data.sheets import Source, as_sources
from bayes_rr.errors import InputError, require_choice

# Options that may hold a path (as text). Some may instead hold a mapping or a DataFrame, which is left as it is.
PATH_OPTIONS = ("antennas", "transport_list", "overrides", "labels", "releases")

_READERS: dict[str, Callable[..., Histories | MArray]] = {
    "roster": read_roster,
    "table": read_plain_table,
    "m-array": read_m_array,
}


def read_histories(
    source: Source | Sequence[Source], *, format: str | None = None, constructed: bool = False, **options: Any
) -> Histories | MArray:
    """Read capture histories."""
    sources = as_sources(source)
    known = ["format", "constructed", *option_names(*_READERS.values())]
    check_options(options, known, known, "")
    if format is None:
        format = _detect(sources, options)
    require_choice("format", format, _READERS)
    check_options(options, option_names(_READERS[format]), known, f"the format '{format}'")
    data = _combine([_READERS[format](each, **options) for each in sources])
    return replace(data, constructed=require_flag("constructed", constructed))


def _detect(sources: list[Source], options: dict[str, Any]) -> str:
    format, sheet = detect_format(sources[0], name_map("columns", options.get("columns")))
    if format is None:
        raise InputError(f"Cannot tell the format of {sheet.name}. A plain table needs a column called `history`.")
    return format


def _combine(parts: list[Any]) -> Histories | MArray:
    if len(parts) == 1:
        return parts[0]
    table = pd.concat([part.table for part in parts], ignore_index=True)
    origins = pd.concat([part.origins for part in parts], ignore_index=True)
    return replace(parts[0], table=table, origins=origins, notes=tuple(n for part in parts for n in part.notes))
