"""How far quantities can move when an estimate leaves its boundary, which standard errors do not allow for."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from bayes_rr.inference.likelihood.maximum import Block, Curvature, MaximumLikelihood
from bayes_rr.inference.likelihood.newton import maximise

_DROP = 1.92  # in the log-likelihood, at the end of a 95% interval
_MOST_STRETCH = 4.0
_INWARDS = 0.02  # of the way off all other boundaries, where a product of zeros would have no slope
_SHORT_STEP = 0.1  # over which the other variables follow in a straight line


class Leeway(NamedTuple):
    """`points` lie off the boundaries. `shifts` (point, quantity) is about how far each quantity can go that way."""

    points: np.ndarray
    shifts: np.ndarray


def find_leeway(fit: MaximumLikelihood, overdispersion: float) -> Leeway:
    points, stretches = [fit.x], [0.0]
    for block, curvature in zip(fit.blocks, fit.curvatures, strict=True):
        for moved, stretch in _departures(fit, block, curvature, _DROP * overdispersion):
            points.append(fit.x.copy())
            points[-1][block.positions] = moved
            stretches.append(stretch)
    with np.errstate(all="ignore"):
        values = fit.evaluate(np.array(points))
        return Leeway(np.array(points), np.nan_to_num((values - values[0]) * np.array(stretches)[:, None]))


def _departures(
    fit: MaximumLikelihood, block: Block, curvature: Curvature, drop: float
) -> Iterator[tuple[np.ndarray, float]]:
    """For each variable on a boundary, the best point with it moved off, and how many such moves are in reach."""
    x, start, interior, lower, upper = (
        a[block.positions] for a in (fit.x, fit.start, fit.interior, fit.lower, fit.upper)
    )
    gradient, information, held, root, flat = curvature
    objective, on_plateau = fit.objective(block), fit.on_plateau[block.positions]
    top = objective.values(x[None])[0]
    for position in np.flatnonzero((held & (x <= 1)) | on_plateau).tolist():
        is_it, push, trial = np.arange(len(x)) == position, abs(gradient[position]), interior
        if held[position]:
            step = np.copysign(min(-np.expm1(-drop / push), 0.9), -gradient[position])
            straight = np.clip(x + step * (is_it - root.T @ (root @ information[position])), lower, upper)
            # Idle variables may take the push away: where no fish was seen, all may have lived and been missed.
            if (np.abs(flat @ information[position]) > 1e-3 * push).any():
                trial = np.where(is_it, start, x + _INWARDS * (interior - x))
            elif abs(step) > _SHORT_STEP:
                trial = np.where(is_it, straight, straight + _INWARDS * (interior - straight))
            else:
                yield straight, 1.0
                continue
        if np.isfinite(objective.values(trial[None])[0]):
            bounds = np.where(is_it, trial, lower), np.where(is_it, trial, upper)
            trial = maximise(objective, trial, *bounds, 1e-2, past_saddles=True)[0]
            yield trial, drop / max(top - objective.values(trial[None])[0], drop / _MOST_STRETCH)
