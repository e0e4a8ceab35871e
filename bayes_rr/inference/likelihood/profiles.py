"""Profile-likelihood intervals for any parameter or measure."""

import math
from collections.abc import Callable
from statistics import NormalDist

import numpy as np

from bayes_rr.engine.tape import Scalar
from bayes_rr.inference.likelihood.maximum import MaximumLikelihood
from bayes_rr.inference.likelihood.newton import Objective, Pulled, maximise
from bayes_rr.modelling.coordinates import LARGEST_RATIO
from bayes_rr.modelling.quantities import ACROSS_GROUPS

_STIFFNESS = 50.0
_MOST_TRIES = 40


def profile_interval(
    fit: MaximumLikelihood, column: int, level: float, overdispersion: float, guess: float
) -> tuple[float, float]:
    """Limits for one row of the quantities' index. `guess` is a rough distance to them."""
    expressions, quantity = _quantity(fit, column)
    inputs = [name for name in fit.layout.tape.inputs_of(expressions) if name not in fit.coordinates.assumed_sd]
    strata = [s for block in fit.blocks if not set(block.likelihood.inputs).isdisjoint(inputs) for s in block.strata]
    block = fit.block_of(strata or [0], inputs)

    def in_block(points: np.ndarray) -> np.ndarray:
        whole = np.tile(fit.x, (len(points), 1))
        whole[:, block.positions] = points
        return quantity(whole)

    drop = overdispersion * NormalDist().inv_cdf((1 + level) / 2) ** 2 / 2
    x, interior, lower, upper = (values[block.positions] for values in (fit.x, fit.interior, fit.lower, fit.upper))
    # Just off a boundary, where a product of zeros would have no slope to follow; and right off a link's plateau.
    start = interior if fit.on_plateau[block.positions].any() else x + 1e-6 * (interior - x)
    search = _Search(fit.objective(block), in_block, x, start, lower, upper, drop)
    estimate = float(quantity(fit.x[None])[0])
    scale = fit.quantities.index["scale"].iat[column]
    at_bottom, at_top = (
        scale != "real" and estimate < 1e-9,
        scale == "probability" and estimate > 1 - 1e-9 and fit.coordinates.bounded,
    )
    return 0.0 if at_bottom else search.limit(-guess), 1.0 if at_top else search.limit(guess)


def _quantity(fit: MaximumLikelihood, column: int) -> tuple[list[Scalar], Callable[[np.ndarray], np.ndarray]]:
    """What a quantity depends on, and the cheapest function that gives it."""
    row, layout = fit.quantities.index.iloc[column], fit.layout
    if row["group"] == ACROSS_GROUPS:
        everything = [value for group in layout.values for value in group.values()]
        return [*everything, *layout.hyperparameters.values()], lambda points: fit.evaluate(points)[:, column]
    values = {**layout.values[row["group"]], **(fit.assumed if row["role"] == "measure" else {})}
    if row["role"] == "parameter":
        values = {row["quantity"]: values[row["quantity"]]}
    program = layout.tape.compile(list(values.values()), layout.inputs)
    if row["role"] == "parameter":
        return list(values.values()), lambda points: program(points)[:, 0]

    def measure(points: np.ndarray) -> np.ndarray:
        measures = fit.quantities.measures(dict(zip(values, program(points).T, strict=True)))
        return next(value for quantity, value in measures.items() if quantity.name == row["quantity"])

    return list(values.values()), measure


class _Search:
    """Pulls the quantity away from its estimate with a spring. Wherever it comes to rest is a point of the profile."""

    def __init__(
        self,
        objective: Objective,
        quantity: Callable[[np.ndarray], np.ndarray],
        x: np.ndarray,
        start: np.ndarray,
        lower: np.ndarray,
        upper: np.ndarray,
        drop: float,
    ) -> None:
        self._objective, self._quantity, self._bounds, self._drop = objective, quantity, (lower, upper), drop
        self._estimate, self._top = float(quantity(x[None])[0]), objective.values(x[None])[0]
        self._start = start if np.isfinite(objective.values(start[None])[0]) else x

    def limit(self, distance: float) -> float:
        x, inside, outside = self._start, (0.0, 0.0), (math.inf, math.inf)
        for _ in range(_MOST_TRIES):
            pulled = Pulled(self._objective, self._quantity, self._estimate + distance, _STIFFNESS / distance**2)
            x = maximise(pulled, x, *self._bounds, 1e-5)[0]
            reached, drop = float(self._quantity(x[None])[0]), max(self._top - self._objective.values(x[None])[0], 1e-9)
            stuck = drop < self._drop and (reached - self._estimate) / distance < 0.5
            if abs(drop - self._drop) < 1e-3 or stuck or outside[0] - inside[0] < 1e-6 * abs(distance):
                return reached if reached < 0.99 * LARGEST_RATIO else math.inf
            if drop < self._drop:
                inside = (abs(distance), drop)
            else:
                outside = (abs(distance), drop)
            distance = math.copysign(self._next_distance(inside, outside), distance)
            if abs(distance) > 100 * LARGEST_RATIO:
                return math.copysign(math.inf, distance)
        return math.nan

    def _next_distance(self, inside: tuple[float, float], outside: tuple[float, float]) -> float:
        """The drop grows about as a power of the distance: the first at a boundary, the second elsewhere."""
        if math.isinf(outside[0]):
            return inside[0] * min(self._drop / inside[1], 8.0)
        if inside[0] == 0:
            return outside[0] * max(self._drop / outside[1], 0.01)
        share = math.log(self._drop / inside[1]) / math.log(outside[1] / inside[1])
        return float(inside[0] * (outside[0] / inside[0]) ** min(max(share, 0.02), 0.98))
