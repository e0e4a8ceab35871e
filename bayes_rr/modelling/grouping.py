"""The data's columns as groups and covariates, checked against the options that use them."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayes_rr.data.histories import Histories, row_place
from bayes_rr.errors import InputError
from bayes_rr.modelling.design_tables import MissingCovariateError
from bayes_rr.modelling.formulation import parse_formulas
from bayes_rr.modelling.observations import Strata, stratify
from bayes_rr.modelling.structure import Structure


def stratify_data(data: Histories, structure: Structure, options: Mapping[str, Any]) -> tuple[Strata, np.ndarray]:
    """The strata that the options call for, and the stratum of each row of the data."""
    table, by, formulas = data.table, options.get("by", []), parse_formulas(structure, options.get("formulas")).values()
    wanted = list(dict.fromkeys(column for formula in formulas for column in formula.columns))
    categories = [column for formula in formulas for column in formula.as_categories]
    of_design = {column for parameter in structure.parameters for column in parameter.design}
    if clash := of_design.intersection(by, wanted):
        raise InputError(
            f"'{min(clash)}' is both a `by` column and a formula's word for the design. Rename the column."
        )
    covariates = [column for column in wanted if column in table and column not in ("history", "count", *of_design)]
    amounts = [column for column in covariates if column not in (*by, *categories)]
    for extra in options.get("covariates", []):
        _require_used(set(extra.columns.str.lower()), wanted, amounts)
    found = stratify(table, by, covariates, categories)

    blank = (table[by].isna() | table[by].isin([""])).to_numpy(bool)
    if faults := [f"{row_place(data, row)}: no {by[column]}" for row, column in zip(*np.nonzero(blank), strict=True)]:
        raise InputError("Every fish needs a value in each `by` column. Fill these in:", faults)
    for column in amounts:
        _refuse_stray_text(data, column)
    return found


def with_rows(error: MissingCovariateError, data: Histories, stratum: np.ndarray) -> InputError:
    """The same error, with the rows of the data that lack the covariate."""
    columns = [column for column in error.columns if column in data.table]
    rows = np.flatnonzero(np.isin(stratum, error.strata) & data.table[columns].isna().any(axis=1)).tolist()
    return InputError(
        error.heading, [*(f"{row_place(data, row)}: no {' or '.join(columns)}" for row in rows), *error.faults]
    )


def _require_used(columns: set[str], wanted: Sequence[str], in_data: Sequence[str]) -> None:
    if not columns.intersection(map(str.lower, wanted)):
        raise InputError(
            f"No formula uses the `covariates` table with {', '.join(sorted(columns))}. Add one, or drop it."
        )
    if twice := columns.intersection(map(str.lower, in_data)):
        raise InputError(
            f"'{min(twice)}' is in both the data and `covariates`. Keep one, or name it in `by` if it is a key."
        )


def _refuse_stray_text(data: Histories, column: str) -> None:
    """One "?" must not turn a column of lengths into categories."""
    cells = data.table[column]
    if pd.api.types.is_string_dtype(cells) or cells.dtype == object:
        is_number = pd.to_numeric(cells, errors="coerce").notna()
        stray = np.flatnonzero(cells.notna() & ~is_number).tolist()
        if stray and is_number.sum() > len(stray):
            raise InputError(
                f"'{column}' is mostly numbers. Mend or blank these, or write C({column}) if it holds categories:",
                [f"{row_place(data, row)}: '{cells.iloc[row]}'" for row in stray],
            )
