"""Formulas: checked against a small vocabulary, then turned into design matrices by the `formulae` library."""

import keyword
import re
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayes_rr.errors import InputError, suggest
from bayes_rr.modelling.centring import Centred, centred_columns, centred_slope
from bayes_rr.modelling.observations import holds_numbers

_FUNCTIONS = {"log": np.log, "exp": np.exp, "sqrt": np.sqrt}
TRANSFORMS = ("C", "center", "scale", "poly", *_FUNCTIONS)
_NAME = r"[A-Za-z_][A-Za-z0-9_]*"
_TOKEN = re.compile(rf"\s*(?:(?P<call>{_NAME})\s*\(|(?P<name>{_NAME})|\d+|[-+:*|(),])")
_LONGEST = 500


@dataclass(frozen=True)
class Formula:
    """The right-hand side of a formula for one family of parameters."""

    family: str
    text: str
    columns: tuple[str, ...]
    as_numbers: frozenset[str]
    as_categories: frozenset[str]

    @property
    def has_group_effects(self) -> bool:
        return "|" in self.text

    def has_term(self, column: str) -> bool:
        """Whether a column is a fixed term by itself."""
        outside_brackets = re.sub(r"\([^()]*\|[^()]*\)", "", self.text)
        return re.search(rf"(^|[+*])\s*{column}\s*($|[+*])", outside_brackets) is not None

    @classmethod
    def parse(cls, family: str, text: object) -> "Formula":
        """Only column names, the listed transforms, whole numbers and operators ever reach `formulae`."""
        if not isinstance(text, str) or not text.strip(" ~") or len(text) > _LONGEST:
            raise InputError(f'The formula for {family} must be short text, such as "site + (1|year)"; got {text!r}.')
        text = text.strip().removeprefix("~").strip()
        columns, as_numbers, position, calls = [], set(), 0, list[str]()
        while position < len(text):
            token = _TOKEN.match(text, position)
            if token is None or text.startswith("**", token.end() - 1):
                raise InputError(
                    f"The formula for {family}, '{text}', cannot be read from '{text[position:].strip()}'. Use column "
                    f"names (letters, digits and _), + - : * |, and the transforms {', '.join(TRANSFORMS)}."
                )
            if token["call"] and token["call"] not in TRANSFORMS:
                raise InputError(
                    f"The formula for {family} calls '{token['call']}', which is not a transform. "
                    + suggest(token["call"], TRANSFORMS)
                )
            if token["name"]:
                if keyword.iskeyword(token["name"]):
                    raise InputError(
                        f"The formula for {family} cannot use a column named '{token['name']}'. Rename it."
                    )
                columns.append(token["name"])
                as_numbers |= {token["name"]} if any(call not in ("", "C") for call in calls) else set()
            elif token[0].endswith("("):
                calls.append(token["call"] or "")
            elif token[0].endswith(")"):
                calls = calls[:-1]
            position = token.end()
        factors = re.findall(_NAME, " ".join(re.findall(r"(?:\bC\s*\(|\|)([^()]*)", text)))
        years = [column for column in columns if column.lower() == "year" and column not in as_numbers]
        return cls(family, text, tuple(dict.fromkeys(columns)), frozenset(as_numbers), frozenset([*factors, *years]))


@dataclass(frozen=True)
class GroupTerm:
    """One column of effects that vary by level, such as `1|year`."""

    name: str
    levels: list[str]
    centred: Centred


@dataclass(frozen=True)
class DesignMatrix:
    fixed: pd.DataFrame
    group_terms: list[GroupTerm]
    fitted: np.ndarray

    def centred(self, has_prior: set[str]) -> dict[str, Centred]:
        """The fixed columns, simplest first. Those in `has_prior` take up no part of another column."""
        return centred_columns(self.fixed, self.fitted, has_prior)


def design_matrix(formula: Formula, table: pd.DataFrame, fitted: np.ndarray, categories: Sequence[str]) -> DesignMatrix:
    """The formula at every row of a table. Levels, centres and scales come from the `fitted` rows.

    Columns in `categories`, such as the year, count as numbers only inside a transform like `center(year)`.
    """
    import formulae

    frame = pd.DataFrame(index=table.index)
    for column in formula.columns:
        if column in formula.as_numbers or (holds_numbers(table[column]) and column not in categories):
            frame[column] = _numbers(formula, table[column])
        else:
            levels = table[column].astype(str)  # the first, such as the first site, is the reference
            frame[column] = pd.Categorical(levels, levels.unique(), ordered=True)
    try:
        with warnings.catch_warnings(action="ignore"):
            description = formulae.model_description(formula.text)
            terms = [_text(term) for term in description.common_terms]
            fixed = _columns(terms if "1" in terms else ["0", *terms], frame, fitted)
            groups = [_group_terms(term, table, frame, fitted) for term in description.group_terms]
    except Exception as error:  # formulae raises many unrelated types
        raise InputError(f"The formula for {formula.family}, '{formula.text}', cannot be used: {error}") from None
    matrix = DesignMatrix(fixed, [term for terms in groups for term in terms], fitted)
    if not all(
        np.isfinite(values).all() for values in (fixed.to_numpy(), *(g.centred.values for g in matrix.group_terms))
    ):
        raise InputError(
            f"The formula for {formula.family}, '{formula.text}', gives values that are not finite. Check for the log "
            "of 0 or less, or for scaling a column that never varies."
        )
    return matrix


def _numbers(formula: Formula, column: pd.Series) -> pd.Series:
    try:
        return column.astype(float)
    except (TypeError, ValueError):
        raise InputError(
            f"The formula for {formula.family} transforms '{column.name}', which is not numeric."
        ) from None


def _text(term: Any) -> str:
    return "1" if term.name == "Intercept" else str(term.name)


def _columns(terms: Sequence[str], frame: pd.DataFrame, fitted: np.ndarray) -> pd.DataFrame:
    import formulae

    if set(terms) <= {"0", "1"}:
        return pd.DataFrame({"Intercept": 1.0} if "1" in terms else {}, index=frame.index)
    common = formulae.design_matrices(" + ".join(terms), frame[fitted], extra_namespace=_FUNCTIONS).common
    # Levels that only unfitted rows have get columns too, so that the data's silence on them is reported.
    try:
        values = common.evaluate_new_data(frame).design_matrix
    except ValueError:
        common = formulae.design_matrices(" + ".join(terms), frame, extra_namespace=_FUNCTIONS).common
        values = common.design_matrix
    names = [name.replace("[", "=").replace("]", "").replace(",", ";") for name in common.as_dataframe().columns]
    return pd.DataFrame(np.asarray(values, dtype=float), columns=names, index=frame.index)


def _group_terms(term: Any, table: pd.DataFrame, frame: pd.DataFrame, fitted: np.ndarray) -> list[GroupTerm]:
    factors = [component.name for component in term.factor.components]
    if not set(factors) <= set(table):
        raise ValueError("only column names may follow |")
    levels = [":".join(map(str, values)) for values in zip(*(table[factor] for factor in factors), strict=True)]
    columns = _columns(["0", _text(term.expr)] if _text(term.expr) != "1" else ["1"], frame, fitted)
    return [
        GroupTerm(
            f"{'1' if name == 'Intercept' else name}|{':'.join(factors)}",
            levels,
            centred_slope(columns[name].to_numpy(), fitted),
        )
        for name in columns
    ]
