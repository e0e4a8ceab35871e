"""From a formula's terms to columns of numbers."""

import math
from collections.abc import Callable, Collection, Iterator, Sequence
from functools import cache
from itertools import combinations, product
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayes_rr.errors import InputError
from bayes_rr.modelling.centring import Deciding, DesignMatrix, GroupTerm
from bayes_rr.modelling.formulas import Call, Factor, Formula, Term, declared_category, spell
from bayes_rr.modelling.observations import holds_numbers

_MOST_COLUMNS = 5_000
_FUNCTIONS: dict[tuple[str, int], Callable[..., np.ndarray]] = {
    ("log", 1): np.log,
    ("exp", 1): np.exp,
    ("sqrt", 1): np.sqrt,
    ("+", 1): np.positive,
    ("-", 1): np.negative,
    ("+", 2): np.add,
    ("-", 2): np.subtract,
    ("*", 2): np.multiply,
}


class _Coded(NamedTuple):
    """A factor's columns, by name. The first level of a category is its reference."""

    columns: dict[str, np.ndarray]
    is_category: bool


def design_matrix(
    formula: Formula, table: pd.DataFrame, used: np.ndarray, own: np.ndarray, categories: Collection[str]
) -> DesignMatrix:
    """The formula at every row of a table. Only the rows that the likelihood has `used` decide centres and scales.

    Rows that are not the fit's `own`, as in a forecast, decide nothing at all. Columns in `categories`, such as the
    year, count as numbers only inside a transform like `center(year)`.
    """
    coder = _Coder(formula, table, used, own, categories)
    with np.errstate(all="ignore"):
        fixed = coder.columns(formula.terms)
        slopes = [(coder.columns([each.term]), each.between) for each in formula.varying]
    undefined = table[list(formula.columns)].isna().any(axis=1).to_numpy(copy=True)
    for columns in (fixed, *(columns for columns, _ in slopes)):
        for parts, values in columns.items():
            undefined |= ~np.isfinite(values)
            if (undefined & used).any():
                row = table[list(formula.columns)].iloc[(undefined & used).argmax()]
                raise formula.refusal(
                    f"gives values that are not finite: {_name(parts)} where {describe(row)}. Check for the log of 0 "
                    "or less, or for scaling a column that never varies."
                )
    rows, deciding = np.where(undefined, used.argmax(), np.arange(len(table))), Deciding(used, used)
    frame = pd.DataFrame({_name(parts): values[rows] for parts, values in fixed.items()}, index=table.index)
    if len(frame.columns) < len(fixed):
        raise formula.refusal("gives two coefficients one name. Rename the column or level that clashes.")
    group_terms = []
    for columns, between in slopes:
        labels = [coder.labels(column).to_numpy()[rows].tolist() for column in between]
        levels = list(map(cache(_level), *labels))
        for parts, values in columns.items():
            name = f"{_name(parts) if parts else 1}|{':'.join(between)}"
            group_terms.append(GroupTerm(name, levels, deciding.slope(values[rows])))
    sets = {_name(parts): frozenset(parts) for parts in fixed}
    within = {name: [other for other, part in sets.items() if part and part < whole] for name, whole in sets.items()}
    return DesignMatrix(frame, group_terms, deciding, within, undefined, [*formula.doubts, *coder.doubts()])


def _level(*parts: str) -> str:
    return ":".join(part.replace(":", "\\:") if len(parts) > 1 else part for part in parts)


def describe(row: pd.Series) -> str:
    return " and ".join(f"{column} is {value}" for column, value in row.items())


def _name(parts: Sequence[str]) -> str:
    """Brackets and commas are kept for the name around it, as in beta[S,flow]."""
    return ":".join(parts).replace("[", "=").replace("]", "").replace(",", ";") or "Intercept"


class _Coder:
    def __init__(
        self, formula: Formula, table: pd.DataFrame, used: np.ndarray, own: np.ndarray, categories: Collection[str]
    ) -> None:
        self._formula, self._table, self._used, self._own, self._categories = formula, table, used, own, categories
        self._coded = cache(self._code)

    def columns(self, terms: Sequence[Term]) -> dict[tuple[str, ...], np.ndarray]:
        """Columns, keyed by their parts, that span all the terms with none to spare."""
        spanned: set[frozenset[Factor]] = set()
        codings = {}
        for term in terms:
            simpler = [other for other in terms if set(other) <= set(term)]
            for each in sorted(simpler, key=len):
                if each not in codings and all(self._coded(f).is_category for f in term if f not in each):
                    codings[each] = self._codings(each, spanned)
        found: dict[tuple[str, ...], np.ndarray] = {}
        for term in terms:
            for coding in codings[term]:
                # The term keeps its own order. The simpler products that it brings in have their numbers last.
                order = term if len(coding) == len(term) else sorted(term, key=lambda f: not self._coded(f).is_category)
                parts = [list(self._coded(f).columns.items())[not coding[f] :] for f in order if f in coding]
                if len(found) + math.prod(map(len, parts)) > _MOST_COLUMNS:
                    raise self._formula.refusal(
                        f"has more than {_MOST_COLUMNS:,} coefficients. Cross fewer categories, or use (1|column)."
                    )
                for chosen in product(*parts):
                    values = math.prod((values for _, values in chosen), start=np.ones(len(self._table)))
                    found[tuple(name for name, _ in chosen)] = values
        return found

    def _codings(self, term: Term, spanned: set[frozenset[Factor]]) -> list[dict[Factor, bool]]:
        """Products that span what a term adds, each with whether a factor keeps all its columns or drops the first.

        A term spans the contrasts of every subset of its categories. Those that no earlier term spans are merged
        wherever they can be: a's contrasts and those of a:b are a's contrasts at every level of b. This is the method
        that the documentation of patsy describes.
        """
        numbers = dict.fromkeys((factor for factor in term if not self._coded(factor).is_category), True)
        categories = [factor for factor in term if factor not in numbers]
        subsets = (subset for size in range(len(categories) + 1) for subset in combinations(categories, size))
        pieces = [numbers | dict.fromkeys(subset, False) for subset in subsets]
        pieces = [piece for piece in pieces if frozenset(piece) not in spanned]
        spanned.update(map(frozenset, pieces))
        while pair := next(((a, b) for a, b in combinations(pieces, 2) if _absorbs(b, a)), None):
            short, long = pair
            long.update(dict.fromkeys(long.keys() - short.keys(), True))
            pieces.remove(short)
        return pieces

    def doubts(self) -> Iterator[str]:
        """Numbers that were taken as categories in a formula that looks as if it wanted a slope."""
        formula = self._formula
        for column in dict.fromkeys(factor for term in formula.terms for factor in term if isinstance(factor, str)):
            varies = (column,) in formula.terms and ((), (column,)) in formula.varying
            is_number = holds_numbers(self._table[column]) and self._table[column][self._used].nunique() > 2
            if (varies or column in formula.as_numbers) and is_number and self._coded(column).is_category:
                yield f"takes {column} by itself as categories. Write center({column}) for a slope, or C({column})."

    def labels(self, column: str) -> pd.Series:
        """A column as text, spelt alike whatever blanks or new rows it has."""
        which, distinct = pd.factorize(self._table[column])
        cells = pd.Series(distinct, dtype=object)
        own = cells[np.isin(cells.index, which[self._own])]
        typed = own.infer_objects()
        is_whole = holds_numbers(typed) and (typed % 1 == 0).all()
        spellings = dict(zip(own, (typed.map(int) if is_whole else typed).astype(str), strict=True))
        return pd.Series(
            pd.Categorical([spellings.get(value, str(value)) for value in cells]).take(which, allow_fill=True)
        )

    def _code(self, factor: Factor) -> _Coded:
        name = spell(factor)
        match factor:
            case str() if self._holds_labels(factor):
                return self._levels(name, self.labels(factor), in_order=False)
            case Call("C", (inner,)):
                column = declared_category(factor)
                if column and self._holds_labels(column) and column not in self._formula.as_numbers:
                    return self._levels(name, self.labels(column), in_order=False)
                return self._levels(name, pd.Series(self._numbers(inner)), in_order=True)
            case Call("poly", (inner, *settings)):
                powers = self._polynomial(name, self._numbers(inner), *(int(spell(each)) for each in settings))
                return _Coded({f"{name}={k}" if len(powers) > 1 else name: x for k, x in enumerate(powers)}, False)
        return _Coded({name: self._numbers(factor)}, False)

    def _holds_labels(self, column: str) -> bool:
        return column in self._categories or column.lower() == "year" or not holds_numbers(self._table[column])

    def _levels(self, name: str, cells: pd.Series, *, in_order: bool) -> _Coded:
        """A level that the likelihood never meets is not the reference, but has a column, which is then reported."""
        own, met = cells[self._own].dropna().unique().tolist(), set(cells[self._used].unique())
        levels = sorted(sorted(own) if in_order else own, key=lambda level: level not in met)
        levels = list(dict.fromkeys([*levels, *cells.dropna().unique().tolist()]))
        return _Coded({f"{name}={level}": np.where(cells.isna(), np.nan, cells == level) for level in levels}, True)

    def _numbers(self, factor: Factor) -> np.ndarray:
        if isinstance(factor, int):
            return np.full(len(self._table), float(factor))
        if isinstance(factor, str):
            try:
                return self._table[factor].astype(float).to_numpy()
            except (TypeError, ValueError):
                cause = f"transforms '{factor}', which is not numeric"
                raise InputError(f"The formula for {self._formula.family} {cause}.") from None
        if factor.function in ("C", "poly"):
            raise self._formula.refusal(f"cannot be used: {spell(factor)} cannot stand inside another transform.")
        arguments = [self._numbers(argument) for argument in factor.arguments]
        if factor.function not in ("center", "scale"):
            return _FUNCTIONS[factor.function, len(arguments)](*arguments)
        used = arguments[0][self._used]
        spread = (used.std() if np.ptp(used) else 0.0) if factor.function == "scale" else 1.0
        return np.asarray((arguments[0] - used.mean()) / spread)

    def _polynomial(self, name: str, x: np.ndarray, degree: int = 1, raw: int = 0) -> list[np.ndarray]:
        """Powers or, unless `raw`, polynomials that are orthonormal over the rows that are used."""
        used, distinct = self._used, len(np.unique(x[self._used]))
        if not 0 < degree < distinct:
            raise self._formula.refusal(
                f"cannot be used: the degree of {name} must be at least 1, and less than the number of different "
                f"values, which is {distinct:,}."
            )
        if raw:
            return [x**power for power in range(1, degree + 1)]
        found = [np.full(len(x), used.sum() ** -0.5)]
        for _ in range(degree):
            column = (x - x[used].mean()) * found[-1]
            for earlier in found:
                column = column - (column[used] @ earlier[used]) * earlier
            found.append(column / np.linalg.norm(column[used]))
        return found[1:]


def _absorbs(long: dict[Factor, bool], short: dict[Factor, bool]) -> bool:
    return len(long) == len(short) + 1 and short.items() <= long.items()
