"""Newton's method within bounds, for likelihoods whose maximum may lie on a boundary or along a ridge.

General optimisers stop short of the last digits on such surfaces, and those digits decide what is on the boundary.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from bayes_rr.engine.likelihood import Likelihood, jacobian
from bayes_rr.engine.threads import one_thread

_FRACTIONS = 0.5 ** np.arange(14)
_MOST_STEPS = 400
_LEAST_DAMPING = 1e-11
_NUDGE = 1e-8


class Objective(Protocol):
    def values(self, points: np.ndarray) -> np.ndarray: ...

    def derivatives(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The gradient, and the Hessian with its sign reversed."""


@dataclass(frozen=True)
class LogLikelihood:
    """The log-likelihood of some counts, which need not be whole."""

    likelihood: Likelihood
    counts: np.ndarray

    def values(self, points: np.ndarray) -> np.ndarray:
        used = self.counts > 0
        with np.errstate(all="ignore"):
            return np.asarray(np.log(self.likelihood.cells(points)[..., used]) @ self.counts[used])

    def derivatives(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        gradient, slopes, curvature = self.parts(x)
        return gradient, slopes @ slopes.T + curvature

    def parts(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The gradient, and the information split as slopes @ slopes.T + curvature, a column of slopes per cell.

        Only the cell probabilities are differenced. They stay smooth at a boundary, where their logs do not.
        """
        used, cells = self.counts > 0, self.likelihood.cells(x)
        pull = np.divide(self.counts, cells, out=np.zeros_like(cells), where=used)
        slopes = jacobian(lambda points: self.likelihood.cells(points)[:, used], x)
        curvature = -jacobian(lambda points: self.likelihood.pullback(points, pull), x)
        scaled = slopes * (np.sqrt(self.counts[used]) / cells[used])
        return self.likelihood.pullback(x, pull), scaled, (curvature + curvature.T) / 2


@dataclass(frozen=True)
class Pulled:
    """An objective with a spring that pulls one quantity towards a target."""

    objective: Objective
    quantity: Callable[[np.ndarray], np.ndarray]
    target: float
    stiffness: float

    def values(self, points: np.ndarray) -> np.ndarray:
        return self.objective.values(points) - 0.5 * self.stiffness * (self.quantity(points) - self.target) ** 2

    def derivatives(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        gradient, information = self.objective.derivatives(x)
        here, *ahead = self.quantity(np.vstack([x, x + _NUDGE * np.eye(len(x))]))
        slope, gap = np.nan_to_num((np.array(ahead) - here) / _NUDGE), here - self.target
        return gradient - self.stiffness * gap * slope, information + self.stiffness * np.outer(slope, slope)


@one_thread()
@np.errstate(all="ignore")
def maximise(
    objective: Objective,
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
    for _ in range(_MOST_STEPS):
        gradient, information = objective.derivatives(x)
        if past_saddles and np.isfinite(information).all():
            information = _turned_over(information, _is_free(gradient, lower - x, upper - x))
        while True:
            step = _step(gradient, information, lower - x, upper - x, damping)
            if step is not None:
                points = np.clip(x + _FRACTIONS[:, None] * step, lower, upper)
                points[0] = np.where(step <= lower - x, lower, np.where(step >= upper - x, upper, points[0]))
                values = np.nan_to_num(objective.values(points), nan=-np.inf, neginf=-np.inf)
                best = int(values.argmax())
                if 0 <= gradient @ step < tolerance and damping <= 1e-4:
                    return (points[0] if values[0] > value - tolerance else x), True
                if values[best] > value:
                    break
            if (damping := damping * 30) > 1e8:
                return x, step is not None and bool(gradient @ step * damping < 1e4 * tolerance)
        x, value = points[best], values[best]
        damping = max(damping / 30, _LEAST_DAMPING) if best < 2 else damping
    return x, False


def _is_free(gradient: np.ndarray, down: np.ndarray, up: np.ndarray) -> np.ndarray:
    return np.asarray(~(((down == 0) & (gradient < 0)) | ((up == 0) & (gradient > 0))))


def _turned_over(information: np.ndarray, free: np.ndarray) -> np.ndarray:
    """The information with any negative curvature among the free variables made positive."""
    block, result = np.ix_(free, free), information.copy()
    scale = np.sqrt(np.maximum(np.abs(np.diag(information)[free]), 1.0))
    sizes, vectors = np.linalg.eigh(information[block] / np.outer(scale, scale))
    result[block] = (vectors * np.abs(sizes)) @ vectors.T * np.outer(scale, scale)
    return result


def _step(
    gradient: np.ndarray, information: np.ndarray, down: np.ndarray, up: np.ndarray, damping: float
) -> np.ndarray | None:
    """A damped Newton step. Inputs that it would take past a bound stop there, and the rest are solved again."""
    scale = np.sqrt(np.maximum(np.abs(np.diag(information)), 1e-4))
    matrix, pull = information / np.outer(scale, scale) + damping * np.eye(len(scale)), gradient / scale
    free = _is_free(gradient, down, up)
    step = np.zeros_like(gradient)
    while free.any():
        block = matrix[np.ix_(free, free)]
        try:
            np.linalg.cholesky(block)
            wanted = np.linalg.solve(block, pull[free] - matrix[np.ix_(free, ~free)] @ (step * scale)[~free])
        except np.linalg.LinAlgError:
            return None
        move = np.zeros_like(step)
        move[free] = wanted / scale[free] - step[free]
        with np.errstate(all="ignore"):
            reach = np.where(move > 0, (up - step) / move, np.where(move < 0, (down - step) / move, np.inf))
        if (nearest := reach.min()) >= 1:
            return step + move
        step, stopped = step + nearest * move, reach == nearest
        step[stopped] = np.where(move > 0, up, down)[stopped]
        free &= ~stopped
    return step
