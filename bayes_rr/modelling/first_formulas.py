"""Formulas as the first edition read and coded them, faults included. Only its saved fits come here."""

import re
import warnings
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayes_rr.modelling.centring import Deciding, DesignMatrix, GroupTerm
from bayes_rr.modelling.formulas import TRANSFORMS, Formula
from bayes_rr.modelling.observations import holds_numbers

_FUNCTIONS = {"log": np.log, "exp": np.exp, "sqrt": np.sqrt}
_NAME = r"[A-Za-z_][A-Za-z0-9_]*"
_TOKEN = re.compile(rf"\s*(?:(?P<call>{_NAME})\s*\(|(?P<name>{_NAME})|\d+|[-+:*|(),])")


class FirstFormula(Formula):
    """It has no `terms`: the `formulae` library reads its text."""

    @property
    def has_group_effects(self) -> bool:
        return "|" in self.text

    def has_term(self, column: str) -> bool:
        outside_brackets = re.sub(r"\([^()]*\|[^()]*\)", "", self.text)
        return re.search(rf"(^|[+*])\s*{column}\s*($|[+*])", outside_brackets) is not None


def parse_first_formula(family: str, text: str) -> Formula:
    """Only column names, the transforms, whole numbers and operators ever reach `formulae`."""
    text = text.strip().removeprefix("~").strip()
    columns, as_numbers, position, calls = [], set(), 0, list[str]()
    while position < len(text):
        token = _TOKEN.match(text, position)
        if token is None or text.startswith("**", token.end() - 1) or token["call"] not in (None, *TRANSFORMS):
            raise Formula(family, text, (), frozenset(), frozenset()).refusal("cannot be read.")
        if token["name"]:
            columns.append(token["name"])
            as_numbers |= {token["name"]} if any(call not in ("", "C") for call in calls) else set()
        elif token[0].endswith("("):
            calls.append(token["call"] or "")
        elif token[0].endswith(")"):
            calls = calls[:-1]
        position = token.end()
    factors = re.findall(_NAME, " ".join(re.findall(r"(?:\bC\s*\(|\|)([^()]*)", text)))
    years = [column for column in columns if column.lower() == "year" and column not in as_numbers]
    return FirstFormula(family, text, tuple(dict.fromkeys(columns)), frozenset(as_numbers), frozenset(factors + years))


def first_design_matrix(
    formula: Formula, table: pd.DataFrame, fitted: np.ndarray, own: np.ndarray, categories: Collection[str]
) -> DesignMatrix:
    import formulae

    unknown = table[list(formula.columns)].isna().any(axis=1).to_numpy()
    table = table.iloc[np.where(unknown, fitted.argmax(), np.arange(len(table)))].reset_index(drop=True)
    frame, deciding, group_terms = pd.DataFrame(index=table.index), Deciding(fitted, own), []
    try:
        for column in formula.columns:
            if column in formula.as_numbers or (holds_numbers(table[column]) and column not in categories):
                frame[column] = table[column].astype(float)
            else:
                labels = table[column].astype(str)
                frame[column] = pd.Categorical(labels, labels.unique(), ordered=True)
        with warnings.catch_warnings(action="ignore"):
            description = formulae.model_description(formula.text)
            terms = [_text(term) for term in description.common_terms]
            fixed = _columns(terms if "1" in terms else ["0", *terms], frame, fitted)
            for term in description.group_terms:
                factors = [component.name for component in term.factor.components]
                levels = [":".join(map(str, row)) for row in zip(*(table[each] for each in factors), strict=True)]
                for name, values in _columns(["0", _text(term.expr)], frame, fitted).items():
                    label = f"{'1' if name == 'Intercept' else name}|{':'.join(factors)}"
                    group_terms.append(GroupTerm(label, levels, deciding.slope(values.to_numpy())))
    except Exception as error:  # formulae raises many unrelated types
        raise formula.refusal(f"cannot be used: {error}") from None
    finite = np.isfinite(np.column_stack([fixed, *(term.centred.values for term in group_terms)])).all(axis=1)
    within = {
        name: [o for o in fixed.columns[:at] if set(o.split(":")) < set(name.split(":")) and "=" not in name]
        for at, name in enumerate(fixed)
    }
    return DesignMatrix(fixed, group_terms, deciding, within, unknown | ~finite)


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
