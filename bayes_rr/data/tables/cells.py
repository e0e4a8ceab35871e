"""Text cells to numbers and flags."""

import numpy as np
import pandas as pd

from bayes_rr.errors import InputError

MISSING = ("", "na", "n/a", "#n/a", "nan", "null", "<na>", ".", "-")
_PLAIN = r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?"
_POINT = rf"{_PLAIN}|[+-]?[1-9]\d{{0,2}}(?:,\d{{3}})+(?:\.\d*)?"
_COMMA = r"[+-]?(?:\d+,?\d*|,\d+)(?:[eE][+-]?\d+)?|[+-]?[1-9]\d{0,2}(?:\.\d{3})+(?:,\d*)?"
_SPACED = r"[+-]?[1-9]\d{0,2}(?:[ \x{00a0}\x{202f}'\x{2019}]\d{3})+(?:[.,]\d*)?"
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


def numbers_where_possible(cells: pd.Series, place: str, delimiter: str = "") -> pd.Series:
    """The column as numbers if each cell is a number or missing; else as text, with empty cells missing."""
    missing = is_missing(cells)
    given = cells[~missing]
    is_code = given.str.fullmatch(r"0\d+|\d{16,}").any()  # as numbers, distinct codes could merge
    if is_code or given.empty or not given.str.fullmatch(r"[\d\W]+(?:[eE][+-]?\d+)?").all():
        return cells.mask(cells.isin(["", "NA"]))
    numbers = parse_numbers(cells, place, delimiter=delimiter)
    if numbers[~missing].isna().any():
        return cells.mask(missing)
    return numbers.astype("int64") if ((numbers % 1 == 0) & (numbers.abs() < 2**53)).all() else numbers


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
