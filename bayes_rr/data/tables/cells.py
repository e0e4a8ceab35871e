"""What a cell means: a number, a flag, a label or nothing. Every table is typed by these rules."""

import numpy as np
import pandas as pd

from bayes_rr.data.tables.names import names_a_code
from bayes_rr.errors import InputError

MISSING = (
    *("", "na", "n/a", "n.a.", "nan", "nat", "null", "<na>", ".", "-", "--", "---", "\u2013", "\u2014"),
    *("#n/a", "#value!", "#div/0!", "#ref!", "#num!", "#name?", "#null!"),
)
_PLAIN = r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?"
_POINT = rf"{_PLAIN}|[+-]?[1-9]\d{{0,2}}(?:,\d{{3}})+(?:\.\d*)?"
_COMMA = r"[+-]?(?:\d+,?\d*|,\d+)(?:[eE][+-]?\d+)?|[+-]?[1-9]\d{0,2}(?:\.\d{3})+(?:,\d*)?"
_SPACED = "[+-]?[1-9]\\d{0,2}(?:[ \u00a0\u202f'\u2019]\\d{3})+(?:[.,]\\d*)?"
_PADDED_DECIMAL = r"\d+[.,]\d*[1-9]0+"
_FLAGS = {"1": 1, "true": 1, "t": 1, "yes": 1, "y": 1, "0": 0, "false": 0, "f": 0, "no": 0, "n": 0}


def is_missing(cells: pd.Series) -> pd.Series:
    return cells.str.lower().isin(MISSING)


def parse_numbers(cells: pd.Series, place: str, *, delimiter: str = "", whole: bool = False) -> pd.Series:
    """Floats, NaN where a cell is not a number. The column as a whole settles what points and commas mean.

    Where it does not (`1,234`), a semicolon `delimiter` or the knowledge that values are `whole` may.
    """
    codes, distinct = pd.factorize(cells)
    text = pd.Series(distinct, dtype="str").str.replace("\u2212", "-")
    text = text.mask(text.str.fullmatch(_SPACED), text.str.replace(r"[^\d.,+-]", "", regex=True))
    point = _floats(text, _POINT, text.str.replace(",", ""))
    comma = _floats(text, _COMMA, text.str.replace(".", "").str.replace(",", "."))
    if point.count() != comma.count() or point.equals(comma):
        chosen = point if point.count() >= comma.count() else comma
    else:
        chosen = _settle(text, point, comma, place, delimiter, whole)
    return pd.Series(chosen.to_numpy()[codes], index=cells.index)


def parse_flags(cells: pd.Series) -> pd.Series:
    """1 or 0 for the usual spellings of yes and no, and NaN for anything else."""
    return cells.str.lower().str.replace(r"[.,]0+$", "", regex=True).map(_FLAGS).astype(float)


def numbers_where_possible(
    cells: pd.Series, place: str, delimiter: str = "", *, categorical: bool = False
) -> pd.Series:
    """The column as numbers if each cell is a number or missing, and none would be lost as a code; else as text.

    A `categorical` column stays one if any of its levels could be taken for a number.
    """
    labels = as_labels(cells)
    given = labels.dropna().drop_duplicates()
    is_number = looks_numeric(given)
    if is_number.any() and is_number.all() and not _spoilt_as_numbers(given):
        numbers = parse_numbers(cells, place, delimiter=delimiter)
        if numbers.count() == labels.count():
            labels = numbers.astype("int64") if ((numbers % 1 == 0) & (numbers.abs() < 2**53)).all() else numbers
    return labels.astype("category") if categorical and is_number.any() else labels


def _spoilt_as_numbers(distinct: pd.Series) -> bool:
    """2001 beside 2001.0 comes of joining two exports, but in a column such as `lot` each spelling may be a label."""
    if names_a_code(str(distinct.name)) and (distinct.str.fullmatch(_PADDED_DECIMAL).any() or spelt_two_ways(distinct)):
        return True
    return bool(is_code(distinct).any() or spelt_two_ways(distinct[distinct.str.fullmatch(r"\d+[.,]\d*[1-9]0*")]))


def as_labels(cells: pd.Series) -> pd.Series:
    """Text in which the marks for a missing value are missing. Beside a plus, a minus is a label."""
    return cells.mask(is_missing(cells) & ~((cells == "-") & (cells == "+").any()))


def looks_numeric(cells: pd.Series) -> pd.Series:
    return cells.str.replace("\u2212", "-").str.fullmatch(f"(?:{_POINT}|{_COMMA}|{_SPACED})", na=False)


def is_code(cells: pd.Series) -> pd.Series:
    """Codes that numbers would spoil: those with leading zeros, very long ones, and the likes of 12E3."""
    return cells.str.fullmatch(r"0\d+|\d{16,}|\d+E\d+", na=False)


def spelt_two_ways(cells: pd.Series) -> list[str]:
    """Two cells such as 1.1 and 1.10, or 7 and 007, which are one number but may be two labels; or none."""
    numbers = cells[cells.str.fullmatch(r"\d+(?:[.,]\d+)?", na=False)].drop_duplicates()
    shortest = shortest_spelling(numbers)
    repeated = shortest[shortest.duplicated()]
    return sorted(numbers[(shortest == repeated.iloc[0]).to_numpy()])[:2] if len(repeated) else []


def shortest_spelling(cells: pd.Series) -> pd.Series:
    """Numbers without their leading and trailing zeros, and other text as it is."""
    trimmed = cells.str.replace(r"^0*(\d+)(?:[.,]0+)?$", r"\1", regex=True)
    return trimmed.str.replace(r"^0*(\d+)[.,](\d*[1-9])0*$", r"\1.\2", regex=True)


def one_spelling(cells: pd.Series) -> pd.Series:
    """Names that differ only in letter case, in their commonest spelling. Single letters stay distinct."""
    names = pd.Series(cells.value_counts().index, dtype="str")
    commonest = names.groupby(names.str.upper().where(names.str.len() > 1, names)).transform("first")
    changed = names != commonest
    return cells.replace(dict(zip(names[changed], commonest[changed], strict=True))) if changed.any() else cells


def unprotect(cells: pd.Series) -> pd.Series:
    """Remove the wrapping (`'0101`, `="0101"`) that keeps a spreadsheet from changing a code."""
    return cells.str.replace(r"""^'|^="|"$""", "", regex=True)


def _floats(text: pd.Series, pattern: str, plain: pd.Series) -> pd.Series:
    numbers = plain.where(text.str.fullmatch(pattern)).astype(float)
    return numbers.where(np.isfinite(numbers))


def _settle(text: pd.Series, point: pd.Series, comma: pd.Series, place: str, delimiter: str, whole: bool) -> pd.Series:
    doubtful = text[(point != comma) & (point.notna() | comma.notna())]
    has_comma, has_point = doubtful.str.contains(",").any(), doubtful.str.contains(".", regex=False).any()
    if not (has_comma and has_point):
        decimal, thousands = (comma, point) if has_comma else (point, comma)
        mark_is_local_decimal = has_comma == (delimiter == ";")
        if whole and len(doubtful) == point.count() and (decimal.dropna() % 1 == 0).all() and mark_is_local_decimal:
            return decimal
        if whole and not mark_is_local_decimal:
            return thousands
        if not whole and mark_is_local_decimal:
            return decimal
    raise InputError(
        f"{place}: in '{doubtful.iloc[0]}' the mark could be a decimal mark or a thousands separator. "
        "Save the numbers with a decimal point and no thousands separators."
    )
