"""A formula's intercept and contrasts, set so that each of its levels has the prior that it would have without it."""

from collections import Counter
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayes_rr.engine import tape as t

# A parameter's odds under its own prior. Each suffix gives an independent copy.
type OwnOdds = Callable[[str, str], t.Scalar]


class Levels(NamedTuple):
    """`implied` are the parameters with a level that has no prior of its own, being a sum of other levels."""

    coefficients: dict[str, t.Scalar]
    implied: list[str]


def level_coefficients(indicators: pd.DataFrame, names: Sequence[str], own_odds: OwnOdds) -> Levels:
    """`indicators` has columns of 0 and 1, and a row for each of `names`, which are parameters in some stratum.

    Levels are taken in order. A column that no level settles is left out.
    """
    matrix, taken, implied = indicators.to_numpy(), list[int](), list[str]()
    for row in np.flatnonzero(~indicators.duplicated()).tolist():
        if _extends(matrix[taken], matrix[row]):
            taken.append(row)
        else:
            implied.append(names[row])
    columns: list[int] = []
    for column, values in enumerate(matrix[taken].T):
        columns += [column] * _extends(matrix[taken].T[columns], values)
    copies, links = Counter[str](), []
    for row in taken:
        copies[names[row]] += 1
        links.append(t.log(own_odds(names[row], f" at level {n}" if (n := copies[names[row]]) > 1 else "")))
    inverse = np.linalg.inv(matrix[np.ix_(taken, columns)]).round(12).tolist()
    sums = [t.total([amount * link for amount, link in zip(row, links, strict=True) if amount]) for row in inverse]
    return Levels(dict(zip(indicators.columns[columns], sums, strict=True)), implied)


def _extends(rows: np.ndarray, row: np.ndarray) -> bool:
    """Whether a row lies outside the span of some others."""
    if len(rows) == len(row):
        return False
    rest = row - rows.T @ np.linalg.lstsq(rows.T, row)[0] if len(rows) else row
    return bool(np.abs(rest).max() > 1e-8)
