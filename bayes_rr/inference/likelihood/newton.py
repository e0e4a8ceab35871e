"""Newton's method within bounds, for likelihoods whose maximum may lie on a boundary or along a ridge.

General optimisers stop short of the last digits on such surfaces, and those digits decide what is on the boundary.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayes_rr.engine.likelihood import POINTS_AT_ONCE, Likelihood, jacobian
from bayes_rr.engine.threads import one_thread

FRACTIONS = 0.5 ** np.arange(14)
MOST_STEPS = 400
LEAST_DAMPING = 1e-11
_FEW_STOPS = 2
_NUDGE = 1e-7

type Differences = Callable[[Callable[[np.ndarray], np.ndarray], np.ndarray], np.ndarray]


@dataclass(frozen=True)
class LogLikelihood:
    """The log-likelihood of some counts, which need not be whole."""

    likelihood: Likelihood
    counts: np.ndarray

    def values(self, points: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            return np.asarray(np.log(self.likelihood.cells(points)[..., self._used]) @ self.counts[self._used])

    def value_and_gradient(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        if self.is_observed:
            value, gradient = self.likelihood.log_density(x)
            return float(value), gradient
        used, cells = self._used, self.likelihood.cells(x)
        pull = np.divide(self.counts, cells, out=np.zeros_like(cells), where=used)
        return float(np.log(cells[used]) @ self.counts[used]), self.likelihood.pullback(x, pull)

    def derivatives(self, x: np.ndarray, *, rough: bool = False) -> tuple[np.ndarray, np.ndarray]:
        """The gradient, and the Hessian with its sign reversed. A `rough` one takes half as long."""
        gradient, slopes, curvature = self.parts(x, _forward_differences if rough else jacobian)
        return gradient, slopes @ slopes.T + curvature

    def parts(self, x: np.ndarray, differences: Differences = jacobian) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The gradient, and the information split as slopes @ slopes.T + curvature, a column of slopes per cell.

        Only the cell probabilities are differenced. They stay smooth at a boundary, where their logs do not.
        """
        used, cells = self._used, self.likelihood.cells(x)
        pull = np.divide(self.counts, cells, out=np.zeros_like(cells), where=used)
        slopes = differences(lambda points: self.likelihood.cells(points)[:, used], x)
        curvature = -differences(lambda points: self.likelihood.pullback(points, pull), x)
        scaled = slopes * (np.sqrt(self.counts[used]) / cells[used])
        return self.likelihood.pullback(x, pull), scaled, (curvature + curvature.T) / 2

    @cached_property
    def _used(self) -> np.ndarray:
        return self.counts > 0

    @cached_property
    def is_observed(self) -> bool:
        return np.array_equal(self.counts, self.likelihood.counts)


def _forward_differences(function: Callable[[np.ndarray], np.ndarray], x: np.ndarray) -> np.ndarray:
    sizes = _NUDGE * np.maximum(np.abs(x), 1.0)
    points = x + np.eye(len(x) + 1, len(x), -1) * sizes
    values = np.concatenate([function(points[i : i + POINTS_AT_ONCE]) for i in range(0, len(points), POINTS_AT_ONCE)])
    return np.asarray((values[1:] - values[0]) / sizes[:, None])


@one_thread()
@np.errstate(all="ignore")
def maximise(
    objective: LogLikelihood,
    x: np.ndarray,
    lower: np.ndarray,
    upper: np.ndarray,
    tolerance: float,
    *,
    past_saddles: bool = False,
) -> tuple[np.ndarray, bool]:
    """The maximum, and whether the last step promised less than `tolerance`.

    Beside a ridge the surface is a saddle, where damping slows every variable. `past_saddles` turns its curvature over.
    """
    value, damping = objective.values(x[None])[0], 1e-6
    for _ in range(MOST_STEPS):
        gradient, information = objective.derivatives(x, rough=past_saddles)
        if past_saddles and np.isfinite(information).all():
            information = turned_over(information, is_free(gradient, lower - x, upper - x))
        while True:
            step = bounded_step(gradient, information, lower - x, upper - x, damping)
            if step is not None:
                points = points_along(x, FRACTIONS[:, None] * step, lower, upper)
                values = np.nan_to_num(objective.values(points), nan=-np.inf, neginf=-np.inf)
                best = int(values.argmax())
                if 0 <= gradient @ step < tolerance and damping <= 1e-4:
                    return (points[0] if values[0] > value - tolerance else x), True
                if values[best] > value:
                    break
            if (damping := damping * 30) > 1e8:
                return x, step is not None and bool(gradient @ step * damping < 1e4 * tolerance)
        x, value = points[best], values[best]
        damping = max(damping / 30, LEAST_DAMPING) if best < 2 else damping
    return x, False


def is_free(gradient: np.ndarray, down: np.ndarray, up: np.ndarray) -> np.ndarray:
    return np.asarray(~(((down == 0) & (gradient < 0)) | ((up == 0) & (gradient > 0))))


def turned_over(information: np.ndarray, free: np.ndarray) -> np.ndarray:
    """The information with any negative curvature among the free variables made positive."""
    block, result = np.ix_(free, free), information.copy()
    scale = np.sqrt(np.maximum(np.abs(np.diag(information)[free]), 1.0))
    sizes, vectors = np.linalg.eigh(information[block] / np.outer(scale, scale))
    result[block] = (vectors * np.abs(sizes)) @ vectors.T * np.outer(scale, scale)
    return result


def bounded_step(
    gradient: np.ndarray,
    information: np.ndarray,
    down: np.ndarray,
    up: np.ndarray,
    damping: float,
    *,
    is_concave: bool = False,
) -> np.ndarray | None:
    """A damped Newton step. Inputs that it would take past a bound stop there, and the rest are solved again."""
    scale = np.sqrt(np.maximum(np.abs(np.diag(information)), 1e-4))
    matrix, pull = information / np.outer(scale, scale), gradient / scale
    matrix.flat[:: len(scale) + 1] += damping
    free, step = np.flatnonzero(is_free(gradient, down, up)), np.zeros_like(gradient)
    block, stopped_step = matrix[free][:, free], step.copy()
    try:
        if not is_concave:
            np.linalg.cholesky(block)  # what holds for these variables then holds for any of them
        while len(free):
            size, least, most = scale[free], down[free], up[free]
            wanted = np.linalg.solve(block, (pull - matrix @ stopped_step)[free]) / size
            if not ((wanted < least) | (wanted > most)).any():
                step[free] = wanted
                break
            step[free], goes_on = _walk(step[free], wanted, least, most, block, size)
            stopped, free, block = free[~goes_on], free[goes_on], block[goes_on][:, goes_on]
            stopped_step[stopped] = (step * scale)[stopped]
    except np.linalg.LinAlgError:
        return None
    return step


def _walk(
    step: np.ndarray, wanted: np.ndarray, down: np.ndarray, up: np.ndarray, block: np.ndarray, scale: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Go towards `wanted` as far as the first bound. Returns the step, and which variables have not stopped.

    If many would pass their bounds, it goes on from one to the next: each stop changes `wanted` along one column of
    the inverse, which is much cheaper than solving again.
    """
    goes_on, passing = np.ones(len(step), dtype=bool), np.flatnonzero((wanted < down) | (wanted > up))
    columns = {i: row for row, i in enumerate(passing.tolist())} if len(passing) > _FEW_STOPS else {}
    inverse = np.linalg.solve(block, np.eye(len(step))[:, passing]).T / scale if columns else block[:0]
    while True:
        move = np.where(goes_on, wanted - step, 0.0)
        bound = np.where(move > 0, up, down)
        reach = np.divide(bound - step, move, out=np.full(len(step), np.inf), where=move != 0)
        if not (nearest := reach.min()) < 1 and not goes_on.all():
            return step, goes_on
        stops = ~(reach > nearest)
        step, goes_on = np.where(stops, bound, step + nearest * move), goes_on & ~stops
        for i in np.flatnonzero(stops).tolist():
            if i not in columns or not inverse[columns[i], i] > 0:
                return step, goes_on
            column = inverse[columns[i]] / inverse[columns[i], i]
            wanted, inverse = wanted + (step[i] - wanted[i]) * column, inverse - inverse[:, i, None] * column


def points_along(x: np.ndarray, steps: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
    """Where steps lead. One that reaches a bound ends exactly on it."""
    return np.where(steps <= lower - x, lower, np.where(steps >= upper - x, upper, np.clip(x + steps, lower, upper)))
