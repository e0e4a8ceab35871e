"""Profile-likelihood intervals for any parameter or measure."""

import math
from collections.abc import Callable, Sequence
from statistics import NormalDist

import numpy as np

from bayes_rr.engine.tape import Scalar
from bayes_rr.inference.likelihood.leeway import Leeway
from bayes_rr.inference.likelihood.maximum import MaximumLikelihood
from bayes_rr.inference.likelihood.newton import Objective, Pulled, maximise
from bayes_rr.modelling.coordinates import LARGEST_RATIO
from bayes_rr.modelling.quantities import ACROSS_GROUPS

_STIFFNESS = 50.0
_MOST_TRIES = 40
_MOST_GUESSES = 300  # a coefficient that can go this many times as far as its SE suggests has no limit
# Other branches of a profile are sought from points off the boundaries: in a large model, only from those that
# promise to get at least half as far as the limit already found.
_MOST_DEPARTURES = 3
_FEW_VARIABLES = 20
_PROMISING = 0.5


def profile_interval(
    fit: MaximumLikelihood, column: int, level: float, overdispersion: float, guess: float, leeway: Leeway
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
    estimate, scale = float(quantity(fit.x[None])[0]), fit.quantities.index["scale"].iat[column]
    least = -math.inf if scale == "real" else 0.0
    most = 1.0 if scale == "probability" and fit.coordinates.bounded else math.inf
    # Just off a boundary, where a product of zeros would have no slope to follow; and right off a link's plateau.
    is_saturated = (lower < 0).any() and min(estimate - least, most - estimate) < 1e-6
    near = interior if is_saturated or fit.on_plateau[block.positions].any() else x + 1e-6 * (interior - x)
    is_here = (leeway.points[:, block.positions] != x).any(axis=1)
    shifts, points = leeway.shifts[is_here, column], 0.99 * leeway.points[is_here][:, block.positions] + 0.01 * interior
    endless = _MOST_GUESSES * guess if scale == "real" else 0.99 * LARGEST_RATIO - estimate
    objective = fit.objective(block)

    def limit(distance: float, end: float) -> float:
        if abs(end - estimate) < 1e-9:
            return end
        room = min(abs(end - estimate) * (1 - 1e-7), endless if math.isinf(end) else math.inf)
        chosen = np.argsort(-shifts / distance)[:_MOST_DEPARTURES]
        promised = shifts[chosen] if len(x) > _FEW_VARIABLES else np.full(len(chosen), distance * math.inf)
        search = _Search(objective, in_block, x, (lower, upper), drop, room)
        reach = search.reach(distance, near, list(zip(promised, points[chosen], strict=True)))
        return end if abs(reach) >= room else estimate + reach

    return 0.0 if fit.vanishes[column] else limit(-guess, least), limit(guess, most)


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
        bounds: tuple[np.ndarray, np.ndarray],
        drop: float,
        room: float,
    ) -> None:
        """`room` is the distance beyond which there is no need to look."""
        self._room = room
        self._objective, self._quantity, self._bounds, self._drop = objective, quantity, bounds, drop
        self._x, self._estimate, self._top = x, float(quantity(x[None])[0]), objective.values(x[None])[0]

    def reach(self, guess: float, start: np.ndarray, others: Sequence[tuple[float, np.ndarray]]) -> float:
        """The signed distance to the limit on the side of `guess`.

        Sparse data can be explained in several ways. `others` start from those, each with how far it promises to go.
        """
        reach = self._follow(start if self._is_valid(start) else self._x, guess)
        for promised, other in others:
            if abs(reach) < self._room and promised / guess > _PROMISING * reach / guess and self._is_valid(other):
                beyond = 1.1 * reach if reach / guess > 1e-3 else 0.1 * guess
                x, moved, drop = self._pull(other, beyond, abs(beyond))
                if drop < self._drop and (moved - reach) / beyond > 1e-3:
                    reach = max(moved, self._follow(x, beyond), key=abs)
        return reach

    def _is_valid(self, x: np.ndarray) -> bool:
        return bool(np.isfinite(self._objective.values(x[None]) + self._quantity(x[None]))[0])

    def _pull(self, x: np.ndarray, distance: float, length: float) -> tuple[np.ndarray, float, float]:
        """The point of rest, how far the quantity has moved there, and how far the log-likelihood has fallen."""
        pulled = Pulled(self._objective, self._quantity, self._estimate + distance, _STIFFNESS / length**2)
        x = maximise(pulled, x, *self._bounds, 1e-5, past_saddles=True)[0]
        drop = max(self._top - self._objective.values(x[None])[0], 1e-9)
        return x, float(self._quantity(x[None])[0]) - self._estimate, drop

    def _follow(self, x: np.ndarray, distance: float) -> float:
        """How far the quantity gets along the branch of the profile that leads from a point."""
        inside, outside, best, reach, longest = (0.0, 0.0), (math.inf, math.inf), x, 0.0, math.inf
        for attempt in range(_MOST_TRIES):
            x, moved, drop = self._pull(best, distance, min(abs(distance), longest))
            gain, lags = (moved - reach) * math.copysign(1, distance), moved / distance < 0.7
            if drop < self._drop + 1e-3 and gain > 0:
                # A point that fell back onto a plateau is no place to start from.
                best, reach = x if moved / distance > 1e-4 else best, moved
            if abs(reach) >= self._room:
                break
            lags &= drop < self._drop and math.isinf(outside[0])
            if lags and math.isinf(longest):
                # Where the profile steepens, as it does near 0 and 1, a spring that grew longer would grow too weak.
                longest, inside = max(abs(reach), 0.05 * abs(distance)), (abs(moved), drop)
                continue
            stuck = lags and gain <= 1e-5 * abs(reach) + 1e-12
            if abs(drop - self._drop) < 1e-3 or stuck or outside[0] - inside[0] < 1e-4 * abs(distance):
                break
            if drop >= self._drop:
                outside = (abs(distance), drop)
            else:
                inside = (abs(distance), drop)
            distance = math.copysign(self._next_distance(inside, outside, 4.0 if lags else 1.0, attempt), distance)
        return reach

    def _next_distance(
        self, inside: tuple[float, float], outside: tuple[float, float], least_growth: float, attempt: int
    ) -> float:
        """The drop grows about as a power of the distance: the first at a boundary, the second elsewhere."""
        if math.isinf(outside[0]):
            return inside[0] * min(max(self._drop / inside[1], least_growth), 8.0)
        if inside[0] == 0:
            return outside[0] * max(self._drop / outside[1], 0.01)
        share = math.log(self._drop / inside[1]) / math.log(outside[1] / inside[1])
        margin = 0.5 if attempt > 5 and attempt % 2 else 0.02  # halving gets past a jump in the profile
        return float(inside[0] * (outside[0] / inside[0]) ** min(max(share, margin), 1 - margin))
