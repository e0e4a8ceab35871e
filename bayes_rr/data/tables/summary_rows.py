"""Rows that describe a table and are not its data: totals, means and the like, and units under the header.

A name alone seldom decides, since Max may be a tagger and SE a site. In doubt a row is data.
"""

import re
from collections import Counter
from collections.abc import Sequence

import numpy as np

from bayes_rr.data.tables.cells import MISSING
from bayes_rr.data.tables.sheets import Row

TOTAL = (
    r"(?:(?:grand|sub)[ -]?)?totals?|totale|totaal|totalt|(?:gesamt|zwischen)?summe|(?:ins)?gesamt|somme|suma|\u03c3"
)
_STATISTIC = (
    rf"{TOTAL}|mean|average|avg|median|minimum|maximum|variance|st(?:an)?d?(?:ard)?\.? ?(?:dev(?:iation)?|err(?:or)?)|"
    r"mittelwert|moyenne|promedio|summary|n ?= ?\d+"
)
_SHORT = r"sum|min|max|s\.?d|s\.?e|sem|std|cv|var|n|count|number|range|mode|all|overall|combined|pooled|\d\d%"
_NAMES_A_TOTAL = re.compile(rf"(?:{TOTAL})\W*(?:\d.*)?|.+ (?:{TOTAL})\W*", re.I)
_NAMES_A_STATISTIC = re.compile(rf"(?:{_STATISTIC})(?:[ :=,;.(\t].*)?|.+ (?:{TOTAL}|mean|average|count)\W*", re.I)
_MAY_NAME_ONE = re.compile(rf"(?:{_SHORT})\.?(?:\s*[:=,;(\t].*| (?:of )?[a-z ]+| \d[\d.,]*)?", re.I)
_UNIT = re.compile(
    r"\(.*\)|\[.*\]|[#%]|[mck]?m|[mk]?g|k?cfs|cms|m3/s|(?:°|deg ?)[cf]|days?|hours?|years?|fish|count|number|units?:?|"
    r"code|id|text|0/1|1/0|y/n|utc|[ymd]{1,4}[-/.][ymd]{1,4}[-/.][ymd]{1,4}.*|yyyy|hh:mm.*",
    re.I,
)
_NUMBER = re.compile(r"[-+]?\d+(?:[.,]\d+)*")
_DIGIT = re.compile(r"\d")
_LETTER = re.compile(r"[^\W\d_]")
_DATE = re.compile(r"\d{1,4}([-/.])\w+\1\d{2,4}\b")
_HISTORY = re.compile(r"[0-3][0-3A-Ea-e]{2,}")
_SAMPLE = 200
_LONGEST_SUMMARY = 30


def summary_rows(rows: Sequence[Row]) -> list[int]:
    """The places, among trimmed rows that are not blank, of those that sum up the others."""
    labels = [_label(row) for row in rows]
    names = {label for label in set(labels) if _NAMES_A_STATISTIC.fullmatch(label) or _MAY_NAME_ONE.fullmatch(label)}
    sample = [row for row, label in zip(rows, labels, strict=True) if label not in names and not _is_remark(row)]
    if not (sample := sample[: min(_SAMPLE, max(2, (len(sample) + 1) // 2))]):
        return []
    among = [
        place
        for place, label in enumerate(labels)
        if label in names
        and _is_subtotal(rows[place], sample, labels[max(0, place - 1) : place + 2].count(label) > 1)
        and not _is_a_record(rows[place], sample)
    ]
    end, times = len(rows), Counter(labels)
    while end > max(1, len(rows) - _LONGEST_SUMMARY):
        row, label = rows[end - 1], labels[end - 1]
        is_odd = times[label] == 1 and (label in names or _is_foreign(label, row.index(label), sample))
        if not (is_odd or end - 1 in among or _lacks_a_label(row, sample) or _exceeds_flags(row, sample)):
            break
        end -= 1
    data = [rows[place] for place in sorted(set(range(end)).difference(among))]
    named = [label for label in labels[end:] if label in names]
    in_company = len(named) > 1 and any(map(_NAMES_A_STATISTIC.fullmatch, named))
    below: list[int] = []
    for place in range(end, len(rows)):
        row, label = rows[place], labels[place]
        is_foreign = _is_foreign(label, row.index(label), sample)
        by_name = label in names and (in_company or is_foreign or _NAMES_A_TOTAL.fullmatch(label))
        if ((by_name or (is_foreign and below)) and not _is_a_record(row, sample)) or _sums_up(row, data):
            below.append(place)
        elif place not in among:
            data.append(row)
    return sorted({*among, *below})


def is_units_row(row: Row, below: Sequence[Row]) -> bool:
    """Whether a table's first row gives units, such as `-,fish,mm`, over columns of numbers."""
    sample = below[: min(_SAMPLE, (len(below) + 1) // 2)]
    given = {place: cell for place, cell in enumerate(row) if cell.lower() not in MISSING}
    units = [place for place, cell in given.items() if _UNIT.fullmatch(cell)]
    words = [place for place, cell in given.items() if _is_foreign(cell, place, sample)]
    if not sample or len({*units, *words}) < len(given):
        return False
    if not given:  # dashes for no units, unless they could be a fish that was never seen
        dashes = set("".join(row)) == {"-"}
        return dashes and len(row) > 1 and any(len(_column(place, below)) == len(below) for place in range(len(row)))
    return any(_holds_digits(place, sample) for place in units) or len(words) > (0 in given)


def _label(row: Row) -> str:
    """The first cell, or where that is empty the first words."""
    return row[0] or next((cell for cell in row if cell and not _NUMBER.fullmatch(cell)), "")


def _is_remark(row: Row) -> bool:
    return " " in row[0] and len(row[0]) > 12 and not any(row[1:])


def _column(place: int, rows: Sequence[Row]) -> list[str]:
    return [row[place] for row in rows if place < len(row) and row[place].lower() not in MISSING]


def _holds_digits(place: int, sample: Sequence[Row]) -> bool:
    cells = _column(place, sample)
    return bool(cells) and all(map(_DIGIT.search, cells))


def _is_foreign(label: str, place: int, sample: Sequence[Row]) -> bool:
    """Whether this is a word in a column of tags, histories, dates or numbers, and not made of their letters."""
    is_named = _NAMES_A_STATISTIC.fullmatch(label) or _MAY_NAME_ONE.fullmatch(label)
    is_word = re.search(r"[^\W\d_][a-zà-ÿ]{2}", label) and not _DIGIT.search(label) and label.lower() not in MISSING
    if not ((is_named or is_word) and _holds_digits(place, sample)):
        return False
    return not set(label) <= set("".join(_column(place, sample)))


def _is_a_record(row: Row, sample: Sequence[Row]) -> bool:
    """Whether a whole row holds what no statistic would: a history, or a date beside a tag or a name."""
    if _is_sparse(row, sample):
        return False
    own = row.index(_label(row))
    cells = {place: cell for place, cell in enumerate(row) if place != own and cell.lower() not in MISSING}
    if any(map(_DATE.match, cells.values())):
        return any(_LETTER.search(cell) for cell in cells.values() if not _DATE.match(cell))
    # Among numbered labels, a lone 110 is as likely a length or a count.
    return not _holds_digits(own, sample) and any(_is_a_history(cell, place, sample) for place, cell in cells.items())


def _is_a_history(cell: str, place: int, sample: Sequence[Row]) -> bool:
    others = set(_column(place, sample))
    return len(others) > 2 and all(_HISTORY.fullmatch(each) and len(each) == len(cell) for each in (cell, *others))


def _is_sparse(row: Row, sample: Sequence[Row]) -> bool:
    return sum(map(bool, row)) < min(sum(map(bool, each)) for each in sample)


def _is_subtotal(row: Row, sample: Sequence[Row], in_a_run: bool) -> bool:
    """Whole rows with one label, or with a label like the others, are a group, which may yet hold fish of its own."""
    label = _label(row)
    if not _NAMES_A_STATISTIC.fullmatch(label):
        return False
    is_sparse = _is_sparse(row, sample)
    if is_sparse and (_NAMES_A_TOTAL.fullmatch(label) or _lacks_a_label(row, sample)):
        return True
    return (is_sparse or not in_a_run) and _is_foreign(label, row.index(label), sample)


def _lacks_a_label(row: Row, sample: Sequence[Row]) -> bool:
    return not row[0] and all(each[0] for each in sample)


def _exceeds_flags(row: Row, sample: Sequence[Row]) -> bool:
    """Whether a row of numbers has more than 1 under columns of 0 and 1."""
    over = [cell for place, cell in enumerate(row) if cell.isdecimal() and set(_column(place, sample)) <= {"0", "1"}]
    return len(over) > 1 and any(int(cell) > 1 for cell in over) and all(map(_NUMBER.fullmatch, filter(None, row)))


def _sums_up(row: Row, data: Sequence[Row]) -> bool:
    """Whether a row's numbers are the sums of their columns, perhaps weighted by a count, or else their means."""
    label = _label(row)
    cells = {place: cell for place, cell in enumerate(row) if cell and (cell != label or _NUMBER.fullmatch(cell))}
    if len(data) < 2 or not cells or not all(map(_NUMBER.fullmatch, cells.values())):
        return False
    if not row[0] and not all(each[0] for each in data):
        return False
    return any(_are_statistics(cells, data, mark, _NAMES_A_STATISTIC.fullmatch(label) is not None) for mark in ".,")


def _are_statistics(cells: dict[int, str], data: Sequence[Row], decimal_mark: str, is_named: bool) -> bool:
    """A mean is within the data's range, so it counts only under a statistic's name."""
    columns = np.array(
        [[_number(each[place], decimal_mark) if place < len(each) else np.nan for place in cells] for each in data]
    )
    filled, known = np.nan_to_num(columns), np.isfinite(columns).sum(axis=0)
    stated = np.array([_number(cell, decimal_mark) for cell in cells.values()])
    rounding = np.array([0.5001 * 0.1 ** len(cell.partition(decimal_mark)[2]) for cell in cells.values()])
    sums, is_flag = filled.sum(axis=0), np.isin(filled, (0, 1)).all(axis=0)
    found = [sums, *(np.where(is_flag, weights @ filled, sums) for weights in filled.T[~is_flag])]
    found += [sums / known.clip(1)] if is_named else []
    has_addends = ((filled != 0).sum(axis=0) > 1).any()
    return bool(has_addends and any((abs(each - stated) < rounding).all() for each in found))


def _number(cell: str, decimal_mark: str) -> float:
    if not _NUMBER.fullmatch(cell) or cell.count(decimal_mark) > 1:
        return np.nan
    return float(cell.replace("," if decimal_mark == "." else ".", "").replace(",", "."))
