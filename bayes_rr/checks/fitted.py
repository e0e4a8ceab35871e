"""A fit of either kind, as the checks see it: cell probabilities with their uncertainty."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayes_rr.engine.likelihood import Likelihood
from bayes_rr.inference.structure import Row

_MOST_DRAWS, _FEWEST_DRAWS = 1000, 200
_CELLS_IN_ALL, _CELLS_AT_ONCE = 20_000_000, 2_000_000


class Fitted:
    """For maximum likelihood, draws come from the normal approximation to the estimated cell probabilities."""

    def __init__(self, fit: Any, seed: int) -> None:
        self.fit, self.seed, self.problem = fit, seed, fit._problem
        self.graph, self.strata = self.problem.structure.graph, self.problem.strata
        self.is_posterior = fit._method != "mle"
        self.overdispersion = float((fit._posterior.settings if self.is_posterior else fit).overdispersion)

    def expect(self, function: Callable[[np.ndarray], np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
        """The estimate and the draws of a function of cell probabilities, which have axes (draw, stratum, cell)."""
        counts = self.problem.observations.counts
        n_draws = int(np.clip(_CELLS_IN_ALL // counts.size, _FEWEST_DRAWS, _MOST_DRAWS))
        n_parts = min(n_draws * counts.size // _CELLS_AT_ONCE + 1, n_draws)
        if self.is_posterior:
            latent = self.fit._latent[np.linspace(0, len(self.fit._latent) - 1, n_draws).astype(int)]
            parts = map(self.problem.likelihood.cells, np.array_split(latent, n_parts))
            draws = np.concatenate([function(self._valid(part)) for part in parts])
            return draws.mean(axis=0), draws

        maximum = self.fit._maximum
        layout = maximum.layout
        cells = Likelihood(self.graph, layout.tape, layout.weights, counts, inputs=layout.inputs).cells
        errors = np.random.default_rng(self.seed).normal(0, self.overdispersion**0.5, (n_draws, len(maximum.root)))
        best = cells(maximum.x[None])
        moved = (best + maximum.changes(cells, part @ maximum.root) for part in np.array_split(errors, n_parts))
        return function(self._valid(best))[0], np.concatenate([function(self._valid(part)) for part in moved])

    def _valid(self, cells: np.ndarray) -> np.ndarray:
        """Rounding, an unbounded fit or the normal approximation can leave a cell below 0."""
        cells = np.where(cells > 1e-14, cells, 0.0)
        return np.asarray(cells / self.graph.row_totals(cells).clip(1e-300)[..., self.graph.row_of_cell])


def sum_by(values: np.ndarray, keys: np.ndarray, axis: int) -> np.ndarray:
    """Sums along an axis for each distinct key, in the keys' sorted order."""
    order = np.argsort(keys, kind="stable")
    return np.add.reduceat(values.take(order, axis), np.unique(keys[order], return_index=True)[1], axis)


def data_columns(rows: Sequence[Row], columns: Sequence[str], taken: Sequence[str]) -> pd.DataFrame:
    """Some of the data's columns. One that has the name of a check's own column becomes `data_<name>`."""
    table = pd.DataFrame(list(rows), index=range(len(rows)))[list(columns)].convert_dtypes()
    return table.rename(columns=lambda name: f"data_{name}" if name in taken else name)


def in_group(row: pd.Series, columns: Sequence[str]) -> str:
    """Words such as " in year 2001" for the group of a row of a table."""
    named = [f"{column.removeprefix('data_')} {row[column]}" for column in columns if pd.notna(row[column])]
    return f" in {', '.join(named)}" if named else ""
