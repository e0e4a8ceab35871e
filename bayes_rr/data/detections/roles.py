"""Columns under the names of their roles, and the categorical form in which large exports are held."""

from collections.abc import Mapping, Sequence

import pandas as pd

from bayes_rr.data.tables.table import Table


def with_roles(table: Table, names: Mapping[str, Sequence[str]]) -> Table:
    """Rename the first column found for each role."""
    found: dict[str, str] = {}
    for role, choices in names.items():
        if column := next((name for name in choices if name in table.frame and name not in found.values()), None):
            found[role] = column
    return table.renamed(found)


def every_name(names: Mapping[str, Sequence[str]]) -> list[str]:
    return [name for choices in names.values() for name in choices]


def categories(cells: pd.Series) -> pd.Series:
    if isinstance(cells.dtype, pd.CategoricalDtype):
        return cells
    codes, distinct = pd.factorize(cells)
    return pd.Series(pd.Categorical.from_codes(codes, distinct, validate=False))


def recoded(column: pd.Series, spellings: pd.Series) -> pd.Series:
    """A categorical column with its categories respelt, and merged where they then agree."""
    codes, distinct = pd.factorize(spellings)
    return pd.Series(pd.Categorical.from_codes(codes[column.cat.codes], distinct, validate=False))


def site_codes_in(names: pd.Series) -> pd.Series:
    """PTAGIS writes a site's name as `CODE - Long name`."""
    return names.str.replace(r" - .*", "", regex=True).str.upper()
