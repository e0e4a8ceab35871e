"""Rows of text cells from delimited text, Excel, Parquet or a DataFrame, before any header is looked for."""

import csv
import io
import re
import warnings
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any

import pandas as pd

from bayes_rr.data.tables.archives import MAX_FILE_BYTES, ZIP, byte_blocks, first_bytes
from bayes_rr.data.tables.frames import as_pandas, cell_text, is_categorical, with_index_as_columns
from bayes_rr.data.tables.text import TextFile, open_text
from bayes_rr.errors import Caution, InputError
from bayes_rr.files import PathLike

type Source = PathLike | pd.DataFrame
type Row = list[str]

TOP_ROWS = 200  # how far down a header is looked for
_DELIMITERS = ("\t", ";", ",", "|")
_FRAME_CHUNK = 50_000
_ABOUT_THE_DATA = re.compile(r"read ?me|notes?|meta ?data|legend|key|(data )?dictionary|codebook|about|info", re.I)


@dataclass(frozen=True)
class Sheet:
    """A source of rows. `top` holds the first of them, trimmed."""

    name: str
    encoding: str
    top: list[Row]
    content: TextFile | pd.DataFrame | list[Row]
    delimiter: str = ""
    notes: tuple[str, ...] = ()

    @property
    def is_frame(self) -> bool:
        """Whether the first row is known to be the header, and the rest to be data."""
        return isinstance(self.content, pd.DataFrame)

    def is_categorical(self, place: int) -> bool:
        return isinstance(self.content, pd.DataFrame) and is_categorical(self.content.iloc[:, place])

    def has_column(self, *names: str) -> bool:
        return any(count_matches(row, set(map(name_key, names))) for row in self.top)

    def rows(self) -> Iterator[Row]:
        if isinstance(self.content, TextFile):
            return split_lines(self.content.lines(), self.delimiter, self.name)
        if isinstance(self.content, pd.DataFrame):
            return _frame_rows(self.content)
        return iter(self.content)


def name_key(name: object) -> str:
    """A column name without its letter case, spacing and punctuation."""
    return re.sub(r"[\W_]+", "", str(name).casefold())


def count_matches(row: Row, keys: Collection[str]) -> int:
    return len({key for cell in row if (key := name_key(cell)) in keys})


def open_sheet(source: Source, expect: Iterable[str] = ()) -> Sheet:
    """Open a source. The column names in `expect` help to choose the delimiter or the worksheet."""
    if isinstance(source := as_pandas(source), pd.DataFrame):
        return _frame_sheet(source, "DataFrame", "DataFrame")
    keys = {name_key(name) for name in expect}
    head = first_bytes(source)
    path = Path(source).expanduser()
    if head.startswith(b"PAR1"):
        return _frame_sheet(_read_parquet(path), path.name, "Parquet")
    if head.startswith(ZIP):
        return _excel_sheet(path, keys)
    file = open_text(path)
    lines = list(islice(file.lines(), TOP_ROWS))
    delimiter = _delimiter(lines, keys, path.name)
    return Sheet(path.name, file.encoding, _top(split_lines(lines, delimiter, path.name)), file, delimiter, file.notes)


def as_sources(source: Source | Sequence[Source]) -> list[Source]:
    """One source or several, as a list in which no file stands twice."""
    sources: list[Any] = list(source) if isinstance(source, list | tuple | Iterator) else [source]
    sources = list(map(as_pandas, sources))
    if not sources:
        raise InputError("No data were given: the list of files is empty.")
    paths = [each for each in sources if not isinstance(each, pd.DataFrame)]
    for path in paths:
        first_bytes(path)
    if repeated := [path for path, times in Counter(Path(path).resolve() for path in paths).items() if times > 1]:
        raise InputError(f"{repeated[0]} is listed twice, which would count its fish twice. List it once.")
    return sources


def _top(rows: Iterable[Row]) -> list[Row]:
    return [[cell.strip() for cell in row] for row in islice(rows, TOP_ROWS)]


def split_lines(lines: Iterable[str], delimiter: str, name: str, first: int = 1) -> Iterator[Row]:
    if delimiter == " ":
        lines = (line.strip().replace("\t", " ") for line in lines)
    reader = csv.reader(lines, delimiter=delimiter or "\x1f", skipinitialspace=True)
    try:
        yield from reader
    except csv.Error as error:
        raise InputError(
            f"{name}, line {first - 1 + reader.line_num}: {error}. Look above it for an unclosed quotation mark."
        ) from error


def _delimiter(lines: list[str], keys: set[str], name: str) -> str:
    """The delimiter that reveals most expected names, and then that splits most lines alike. Empty for one column."""
    lines = [line for line in lines if line.strip()]
    scores = {}
    for delimiter in ("", *_DELIMITERS, " "):
        rows = list(split_lines(lines, delimiter, name))
        matches = max((count_matches(row, keys) for row in rows), default=0) if keys else 0
        widths = Counter(len(row) for row in rows if len(row) > 1 and not row[0].startswith("#"))
        alike = max(widths.values(), default=0)
        if delimiter == "":
            # A one-column table may still have a comma in its title or notes.
            alike = max(1, sum(not line.startswith("#") for line in lines) // 3)
        elif delimiter == " ":
            # Titles and label histories have spaces too, so only a header of known names can vouch for this one.
            header = max(rows, key=lambda row: count_matches(row, keys), default=[])
            matches, alike = (matches, 0) if matches > 1 and widths[len(header)] == alike > 1 else (-1, 0)
        scores[delimiter] = (matches, alike)
    return max(scores, key=scores.__getitem__)


def _frame_rows(frame: pd.DataFrame) -> Iterator[Row]:
    yield [str(name) for name in frame.columns]
    for start in range(0, len(frame), _FRAME_CHUNK):
        chunk = frame.iloc[start : start + _FRAME_CHUNK]
        columns = (map(cell_text, chunk.iloc[:, place].tolist()) for place in range(chunk.shape[1]))
        yield from map(list, zip(*columns, strict=True))


def _frame_sheet(frame: pd.DataFrame, name: str, encoding: str) -> Sheet:
    frame = with_index_as_columns(frame)
    return Sheet(name, encoding, _top(_frame_rows(frame.head(TOP_ROWS))), frame)


def _in_memory(path: Path, limit: int) -> io.BytesIO:
    """For the formats that are read from their end, which a compressed file cannot jump to."""
    stream = io.BytesIO()
    stream.writelines(byte_blocks(path, limit))
    stream.seek(0)
    return stream


def _read_parquet(path: Path) -> pd.DataFrame:
    import pyarrow.parquet

    stream = _in_memory(path, MAX_FILE_BYTES)
    try:
        return as_pandas(pyarrow.parquet.read_table(stream))
    except Exception as error:  # a damaged file raises errors of many kinds
        raise InputError(f"{path} is not a readable Parquet file ({error}). Export it again.") from error


def _excel_sheet(path: Path, keys: set[str]) -> Sheet:
    sheets = {title: rows for title, rows in _read_workbook(path).items() if any(map(any, rows))}
    if not sheets:
        raise InputError(f"{path} is empty.")
    headers = {title: max(rows[:TOP_ROWS], key=lambda row: count_matches(row, keys)) for title, rows in sheets.items()}
    matches = {title: count_matches(header, keys) for title, header in headers.items()}
    best = [title for title in sheets if matches[title] == max(matches.values())]
    best = [title for title in best if not _ABOUT_THE_DATA.fullmatch(title.strip())] or best
    if len(best) > 1 and matches[best[0]]:
        raise InputError(
            f"{path} has data on several worksheets ({', '.join(best)}). Save each as a file and list those you want."
        )
    notes = [f"{path.name}: read the worksheet '{best[0]}' only, of {len(sheets)}."] if len(sheets) > 1 else []
    if alike := [title for title in sheets if title != best[0] and _share_most(headers[title], headers[best[0]])]:
        notes.append(
            Caution.that(
                f"only the worksheet '{best[0]}' of {path.name} was read, but '{alike[0]}' has much the same columns. "
                "Save each worksheet as a file and list those you want."
            )
        )
    return Sheet(path.name, "Excel", _top(sheets[best[0]]), sheets[best[0]], notes=tuple(notes))


def _share_most(header: Row, other: Row) -> bool:
    some, others = ({name_key(cell) for cell in row} - {""} for row in (header, other))
    return 2 * len(some & others) > len(some | others)


def _excel_text(cell: Any) -> str:
    """A spreadsheet keeps 15 digits of a number."""
    return cell_text(float(cell) if type(cell) is int else cell, exact_below=1e15)


def _read_workbook(path: Path) -> dict[str, list[Row]]:
    import zipfile

    import openpyxl

    stream = _in_memory(path, MAX_FILE_BYTES // 4)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which are not read
            if sum(part.file_size for part in zipfile.ZipFile(stream).infolist()) > MAX_FILE_BYTES // 4:
                raise ValueError("it unpacks to over 1 GB")
            sheets = {}
            for sheet in openpyxl.load_workbook(stream, read_only=True, data_only=True).worksheets:
                sheet.reset_dimensions()  # some programs record them wrongly, which would hide rows
                sheets[sheet.title] = [list(map(_excel_text, row)) for row in sheet.iter_rows(values_only=True)]
            return sheets
    except Exception as error:  # a damaged file raises errors of many kinds
        raise InputError(
            f"{path} is not a readable .xlsx workbook ({error}). Save it as CSV, or unpack it if it is an archive."
        ) from error
