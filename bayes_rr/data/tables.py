"""Tables as people save them: the header below a title, notes below the data, blank rows, padded cells."""

import re
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from itertools import islice
from operator import itemgetter

import numpy as np
import pandas as pd

from bayes_rr.data.cells import numbers_where_possible, parse_numbers
from bayes_rr.data.sheets import Row, Sheet, Source, count_matches, name_key, open_sheet
from bayes_rr.errors import InputError, suggest

MAX_COLUMNS = 2_000
MAX_COUNT = 10**12

_CHUNK = 20_000
_NOTE_ROWS = 60
_NOTE_START = re.compile(
    r"#|//|```|(grand )?totals?:?$|(notes?|sources?|comments?)\s*(:|$)|(generated|exported|downloaded|end of) ", re.I
)
_PROSE = re.compile(r"[a-z]{2}.*\s|\s.*[a-z]{2}|[a-z]:$")


@dataclass(frozen=True)
class Table:
    """Trimmed text cells (`frame`), each row's `source` and `row` (`origins`), and what was passed over (`notes`)."""

    frame: pd.DataFrame
    origins: pd.DataFrame
    notes: tuple[str, ...]
    encoding: str
    name: str
    delimiter: str = ""

    def where(self, position: int) -> str:
        return f"{self.name}, row {self.origins['row'].iat[position]}"

    def find(self, name: str) -> str | None:
        """The column of this name, ignoring case and punctuation."""
        if name in self.frame:
            return name
        return next((column for column in self.frame if name_key(column) == name_key(name)), None)

    def require(self, *names: str) -> list[str]:
        """The columns of these names, or an error that names all that are missing."""
        if missing := [name for name in names if self.find(name) is None]:
            faults = [f"There is no column '{name}'. {suggest(name, self.frame.columns)}" for name in missing]
            raise InputError(f"{self.name} lacks columns that are needed.", faults)
        return [self.find(name) or name for name in names]

    def renamed(self, columns: Mapping[str, str]) -> "Table":
        """Apply a column map, {new name: name in the file}. A column whose name is taken gets `_original` added."""
        new_names = dict(zip(self.require(*columns.values()), columns, strict=True))
        if len(new_names) < len(columns):
            raise InputError(f"`columns` uses one column of {self.name} twice: {dict(columns)}.")
        displaced = {name: f"{name}_original" for name in columns if name not in new_names}
        return replace(self, frame=self.frame.rename(columns=displaced | new_names))

    def with_numbers(self, skip: Collection[str] = ()) -> pd.DataFrame:
        """`frame` with numeric-looking columns as numbers and empty cells as missing, except the columns in `skip`."""
        columns = {
            name: cells if name in skip else numbers_where_possible(cells, self._place(name), self.delimiter)
            for name, cells in self.frame.items()
        }
        return pd.DataFrame(columns, index=self.frame.index)

    def numbers(self, column: str, *, whole: bool = False) -> pd.Series:
        """A column as floats, NaN where a cell is not a number."""
        return parse_numbers(self.frame[column], self._place(column), delimiter=self.delimiter, whole=whole)

    def counts(self, column: str, faults: list[str]) -> pd.Series:
        """A column of numbers of fish. Cells that are not are added to `faults`."""
        numbers = self.numbers(column, whole=True)
        valid = numbers.between(0, MAX_COUNT) & (numbers % 1 == 0)
        faults += self.faults(~valid, column, "is not a whole number of fish, 0 or more")
        return numbers.where(valid, 0).astype("int64")

    def faults(self, wrong: pd.Series | np.ndarray, column: str, problem: str) -> list[str]:
        """A line for each row that is `wrong`."""
        positions = np.flatnonzero(wrong)
        rows, cells = self.origins["row"].iloc[positions], self.frame[column].iloc[positions]
        return [f"{self.name}, row {row}: {column} '{cell}' {problem}." for row, cell in zip(rows, cells, strict=True)]

    def refuse(self, faults: list[str]) -> None:
        if faults:
            raise InputError(f"{self.name} cannot be read. Correct these rows:", faults)

    def _place(self, column: object) -> str:
        return f"{self.name}, column '{column}'"


def read_table(
    source: Source | Sheet,
    *,
    expect: Iterable[str] = (),
    only_expected: bool = False,
    headerless: tuple[int, Row] | None = None,
) -> Table:
    """Read delimited text, Excel, Parquet or a DataFrame as text.

    The columns in `expect` mark the header row, are matched ignoring case and punctuation, and take the spelling
    given. None of them is required. `only_expected` saves the memory of the others. For a table with no header,
    `headerless` gives the place of its first row and the names of its columns.
    """
    expect = list(expect)
    sheet = source if isinstance(source, Sheet) else open_sheet(source, expect)
    start = headerless[0] if headerless else find_header(sheet, expect)
    header = headerless[1] if headerless else sheet.top[start]
    columns = _column_names(sheet.name, header, expect)
    if only_expected:
        columns = {place: name for place, name in columns.items() if name in expect}
    body = _Body(sheet, header, columns)
    frame, rows = body.read(start if headerless else start + 1)
    unnamed = [name for place, name in columns.items() if not header[place] and (frame[name] == "").all()]
    titles = [row for row in sheet.top[:start] if any(row)]
    notes = (*sheet.notes, *passed_over(sheet.name, titles, "above the data"), *body.notes)
    origins = make_origins(sheet.name, rows - sheet.is_frame)
    return Table(frame.drop(columns=unnamed), origins, notes, sheet.encoding, sheet.name, sheet.delimiter)


def make_origins(name: str, rows: Iterable[int]) -> pd.DataFrame:
    numbers = np.asarray(rows, dtype=np.int64)
    source = pd.Categorical.from_codes(np.zeros(len(numbers), dtype=np.int8), [name])
    return pd.DataFrame({"source": source, "row": numbers})


def passed_over(name: str, rows: list[Row], place: str) -> list[str]:
    """The note for lines of text that were not read as data."""
    if not rows:
        return []
    first = " ".join(filter(None, rows[0]))[:60]
    return [f"{name}: passed over {len(rows)} line(s) of text {place}, starting '{first}'."]


def find_header(sheet: Sheet, expect: Iterable[str] = ()) -> int:
    """The place in `sheet.top` of the row with most expected names, or else of the first full row."""
    filled = [sum(map(bool, row)) for row in sheet.top]
    if not any(filled):
        raise InputError(f"{sheet.name} is empty.")
    if sheet.is_frame:
        return 0
    keys = {name_key(name) for name in expect}
    scores = [
        (matches := count_matches(row, keys), matches and min(n, 3)) for row, n in zip(sheet.top, filled, strict=True)
    ]
    if max(scores)[0]:
        return scores.index(max(scores))
    usual = Counter(sorted(filter(None, filled), reverse=True)).most_common(1)[0][0]
    return next(place for place, n in enumerate(filled) if n >= min(usual, max(2, usual - 1)))


def _column_names(source: str, header: Row, expect: list[str]) -> dict[int, str]:
    if len(header) > MAX_COLUMNS and any(header[MAX_COLUMNS:]):
        raise InputError(f"{source} has {len(header):,} columns; the limit is {MAX_COLUMNS:,}.")
    spellings = {name_key(name): name for name in reversed(expect) if name not in header}
    names = {
        place: cell if cell in expect else spellings.get(name_key(cell), cell) or f"column_{place + 1}"
        for place, cell in enumerate(header[:MAX_COLUMNS])
    }
    # `Count` beside `count` leaves it open which is meant.
    expected = {name.casefold() for name in expect}
    times = Counter(name.casefold() if name.casefold() in expected else name for name in names.values())
    if repeated := [name for name, n in times.items() if n > 1]:
        raise InputError(f"{source} has more than one column called '{repeated[0]}'. Rename or remove the others.")
    return names


@dataclass
class _Body:
    """The rows under a header, read in chunks so that a large export never exists as Python strings."""

    sheet: Sheet
    header: Row
    columns: dict[int, str]
    notes: list[str] = field(default_factory=list)
    faults: list[str] = field(default_factory=list)
    short_rows: list[int] = field(default_factory=list)

    def read(self, skip: int) -> tuple[pd.DataFrame, np.ndarray]:
        chunks, first = [], skip + 1
        for rows in self._chunks(islice(self.sheet.rows(), skip, None)):
            chunks.append(self._frame(rows, first))
            first += len(rows)
        if self.faults:
            raise InputError(f"{self.sheet.name} is not a regular table.", self.faults)
        if self.short_rows and self.sheet.delimiter:
            self.notes.append(
                f"{self.sheet.name}: {len(self.short_rows):,} row(s) have fewer cells than the header (first: row "
                f"{self.short_rows[0]}). Their last cells were taken as empty."
            )
        frame = self._without_repeated_headers(pd.concat(chunks))
        if not len(frame):
            raise InputError(f"{self.sheet.name} has no rows of data under its header.")
        return frame.reset_index(drop=True), frame.index.to_numpy()

    def _chunks(self, rows: Iterator[Row]) -> Iterator[list[Row]]:
        held = list(islice(rows, _CHUNK))
        while len(ahead := list(islice(rows, _CHUNK))) == _CHUNK:
            yield held
            held = ahead
        yield held + ahead if self.sheet.is_frame else self._without_footer(held + ahead)

    def _frame(self, rows: list[Row], first: int) -> pd.DataFrame:
        joined = pd.Series(list(map("".join, rows)), dtype="str").str.strip()
        blank = (joined == "").to_numpy()
        if self.sheet.delimiter:
            for place in np.flatnonzero(joined.str.contains("\n", regex=False)).tolist():
                self._check_quotes(rows[place], first + place)
        width = len(self.header)
        for place in np.flatnonzero(np.fromiter(map(len, rows), int, len(rows)) != width).tolist():
            row = rows[place]
            if len(row) < width and not blank[place] and any(self.header[len(row) :]):
                self.short_rows.append(first + place)
            elif "".join(row[width:]).strip():
                self.faults.append(
                    f"{self.sheet.name}, row {first + place}: {len(row)} cells under a header of {width}. "
                    "Name every column, and put quotation marks around cells that hold the delimiter."
                )
            rows[place] = row + [""] * (width - len(row))
        index = pd.RangeIndex(first, first + len(rows))
        cells = {
            name: pd.Series(list(map(itemgetter(place), rows)), index, dtype="str").str.strip()
            for place, name in self.columns.items()
        }
        return pd.DataFrame(cells, index)[~blank]

    def _check_quotes(self, row: Row, number: int) -> None:
        """A cell may hold a line break, but not a whole row."""
        enough = max(1, len(self.header) - 1)
        if any(line.count(self.sheet.delimiter) >= enough for cell in row for line in cell.split("\n")[1:]):
            self.faults.append(
                f"{self.sheet.name}, row {number}: a quotation mark is not closed, and swallows the rows below it."
            )

    def _without_repeated_headers(self, frame: pd.DataFrame) -> pd.DataFrame:
        repeated = np.full(len(frame), bool(self.columns))
        for place, name in self.columns.items():
            if repeated.any():
                repeated &= (frame[name] == self.header[place]).to_numpy()
        if not repeated.any():
            return frame
        self.notes.append(f"{self.sheet.name}: passed over {repeated.sum()} repeat(s) of the header row.")
        return frame[~repeated]

    def _without_footer(self, rows: list[Row]) -> list[Row]:
        tail = max(0, len(rows) - _NOTE_ROWS)
        trimmed = [[cell.strip() for cell in row] for row in rows[tail:]]
        sample = [row for row in rows[:_NOTE_ROWS] if "".join(row).strip()]
        sample = sample[: (len(sample) + 1) // 2]
        prose_is_data = any(_PROSE.search(row[0].strip()) for row in sample)
        fewest = min((sum(bool(cell.strip()) for cell in row) for row in sample), default=0)
        end = len(trimmed)
        for place in reversed(range(len(trimmed))):
            row = trimmed[place]
            if not any(row):
                continue
            set_apart = place > 0 and not any(trimmed[place - 1])
            prose = bool(_PROSE.search(row[0]))
            sparse = sum(map(bool, row)) < fewest
            if _NOTE_START.match(row[0]) or (prose and (sparse + set_apart + (not prose_is_data)) >= 2):
                end = place
            elif not (prose and (sparse or not prose_is_data)) and not (sparse and 2 * sum(map(bool, row)) < fewest):
                break
        self.notes += passed_over(self.sheet.name, [row for row in trimmed[end:] if any(row)], "below the data")
        return self._without_cut_row(rows[: tail + end])

    def _without_cut_row(self, rows: list[Row]) -> list[Row]:
        width = len(self.header)
        last = rows[-1] if rows else []
        others_whole = len(rows) > 1 and all(len(row) in (0, width) for row in rows[:-1])
        if self.sheet.delimiter and width > 6 and others_whole and len(last) < width and "".join(last).strip():
            self.notes.append(
                f"{self.sheet.name}: the last row is cut off ({len(last)} of {width} cells) and was left out. "
                "The file may be incomplete: export it again."
            )
            return rows[:-1]
        return rows
