"""A formula's columns as priors and optimisers see them: centred, and with a unit."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd


class Centred(NamedTuple):
    """`values` is the column as given, less `overlap[other]` times each other column as given."""

    values: np.ndarray
    overlap: dict[str, float]
    unit: float
    is_indicator: bool


def _is_indicator(values: np.ndarray) -> bool:
    return bool(np.isin(values, (0.0, 1.0)).all())


def _unit(values: np.ndarray, centred: np.ndarray) -> float:
    """The change in a coefficient that moves the link by about 1, in the rows that it acts on."""
    size = np.sqrt(np.mean(centred[centred != 0] ** 2)) if centred.any() else 0.0
    return 1.0 if _is_indicator(values) or size <= 1e-9 * np.abs(values).max() else 1.0 / float(size)


def centred_columns(fixed: pd.DataFrame, fitted: np.ndarray, has_prior: set[str]) -> dict[str, Centred]:
    """Each column less its overlap with the simpler ones, that overlap, and its unit. Indicators come first.

    Default priors then hold at the covariates' means and per SD, so they do not depend on where a covariate's 0 lies.
    A coefficient with the user's own prior takes no overlap, so that the prior is that of the reported coefficient.
    """
    indicators = [name for name in fixed if _is_indicator(fixed[name].to_numpy())]
    found = {name: Centred(fixed[name].to_numpy(), {}, 1.0, True) for name in indicators}
    for name in fixed.columns.drop(indicators):
        values, parts = fixed[name].to_numpy(), set(re.split("[:=]", name))
        within = [
            other for other in found if other not in indicators and set(other.split(":")) < parts and "=" not in name
        ]
        # Where the levels explain a covariate wholly, nothing would be left of it: it is only centred.
        for simpler in ([*indicators, *within], indicators[:1] if "Intercept" in fixed else []):
            basis = fixed[[other for other in simpler if other not in has_prior]]
            amounts = np.linalg.lstsq(basis.to_numpy()[fitted], values[fitted])[0]
            amounts[np.abs(amounts) < 1e-10 * np.abs(values).max()] = 0
            centred = values - basis.to_numpy() @ amounts
            centred[np.abs(centred) < 1e-9 * np.abs(values).max()] = 0
            if centred[fitted].any():
                break
        overlap = dict(zip(basis, amounts.tolist(), strict=True))
        found[name] = Centred(centred, overlap, _unit(values[fitted], centred[fitted]), False)
    return found


def centred_slope(values: np.ndarray, fitted: np.ndarray) -> Centred:
    """A slope that varies by group turns about the covariate's mean."""
    centred = values - (0.0 if _is_indicator(values) else values[fitted].mean())
    return Centred(centred, {}, _unit(values[fitted], centred[fitted]), _is_indicator(values))
