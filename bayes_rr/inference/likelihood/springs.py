"""The maximum of a likelihood while a spring pulls on one quantity. Wherever it rests is a point of the profile.

Second derivatives cost as much as hundreds of gradients, so they are carried from step to step and from pull to pull
by the BFGS update. They are found anew when progress is slow, and to confirm a point of rest.
"""

from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from bayes_rr.inference.likelihood import newton

_NUDGE = 1e-8
_TOLERANCE = 1e-5
_ROUGH_TOLERANCE = 1e-3
_STEPS_BETWEEN_RENEWALS = 15
_KEPT_BYTES = 2**25


class Surface:
    """A log-likelihood within bounds, with its maximum at `x`."""

    def __init__(self, objective: newton.LogLikelihood, x: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> None:
        self.objective, self.x, self.lower, self.upper = objective, x, lower, upper
        self.top = float(objective.values(x[None])[0])
        # The searches for many quantities set out from the same few points.
        self.information = lru_cache(_KEPT_BYTES // (8 * len(x) ** 2 + 1))(self._information)

    def _information(self, point: bytes) -> np.ndarray:
        return self.objective.derivatives(np.frombuffer(point), rough=True)[1]


class Target(NamedTuple):
    """A quantity, as a function of points that hold only the variables at `positions`."""

    values: Callable[[np.ndarray], np.ndarray]
    positions: np.ndarray


class Point(NamedTuple):
    """The log-likelihood and the quantity at `x`, each with its gradient, and the curvature if it has been judged."""

    x: np.ndarray
    loglik: float
    gradient: np.ndarray
    value: float
    slope: np.ndarray
    curvature: np.ndarray | None = None


def point_at(surface: Surface, target: Target, x: np.ndarray) -> Point:
    own, slope = x[target.positions], np.zeros(len(x))
    values = target.values(own + _NUDGE * np.eye(len(own) + 1, len(own), -1))
    slope[target.positions] = (values[1:] - values[0]) / _NUDGE
    slope[~np.isfinite(slope)] = 0.0
    return Point(x, *surface.objective.value_and_gradient(x), float(values[0]), slope)


class Spring(NamedTuple):
    """It pulls a quantity towards `anchor`."""

    surface: Surface
    target: Target
    anchor: float
    stiffness: float

    def force(self, point: Point) -> float:
        """At rest, the slope of the profile."""
        return self.stiffness * (self.anchor - point.value)

    def height(self, point: Point) -> float:
        """The log-likelihood less the spring's energy. It is highest at rest."""
        return float(point.loglik - 0.5 * self.stiffness * np.square(point.value - self.anchor))

    def rest(self, point: Point, *, confirmed: bool) -> Point:
        """Where it comes to rest: roughly or, if `confirmed`, where true second derivatives promise next to nothing."""
        tolerance, is_in_doubt = (_TOLERANCE, True) if confirmed else (_ROUGH_TOLERANCE, False)
        lower, upper = self.surface.lower, self.surface.upper
        curvature, age, damping = point.curvature, 1, 1e-6
        for _ in range(newton.MOST_STEPS):
            gradient, bounds = point.gradient + self.force(point) * point.slope, (lower - point.x, upper - point.x)
            if curvature is None or age > _STEPS_BETWEEN_RENEWALS:
                curvature, age = self._true_curvature(point, newton.is_free(gradient, *bounds)), 0
            information = curvature + np.outer(self.stiffness * point.slope, point.slope)
            step = newton.bounded_step(gradient, information, *bounds, damping, is_concave=True)
            promised = np.nan if step is None else gradient @ step
            is_done = 0 <= promised < tolerance and damping <= 1e-4
            is_in_doubt &= not (age == 0 and 0 <= promised < 10 * tolerance and damping <= 1e-4)
            ahead, is_whole = None, False
            if step is not None and promised > 0:
                ahead = point_at(self.surface, self.target, newton.points_along(point.x, step, lower, upper))
                is_whole = self.height(ahead) - self.height(point) > 0.1 * promised
                if not is_whole and not is_done:
                    ahead = self._part_way(point, ahead, gradient, information, damping)
            if ahead is not None and self.height(ahead) > self.height(point):
                point, curvature = ahead, _updated(curvature, point, ahead, self.force(ahead))
                damping = max(damping / 30, newton.LEAST_DAMPING) if is_whole or damping > 1e-4 else damping
            elif not is_done:
                if age:
                    curvature = None
                elif (damping := damping * 30) > 1e8:
                    break
                continue
            if is_done and not is_in_doubt:
                break
            curvature, age = None if is_done else curvature, age + 1
        return point._replace(curvature=curvature)

    def _true_curvature(self, point: Point, free: np.ndarray) -> np.ndarray:
        """The information, made positive as the update needs. A variable held on a bound keeps only its own."""
        information = np.nan_to_num(self.surface.information(point.x.tobytes()), posinf=0.0, neginf=0.0)
        return np.where(np.outer(free, free), newton.turned_over(information, free), np.diag(abs(np.diag(information))))

    def _part_way(
        self, point: Point, ahead: Point, gradient: np.ndarray, information: np.ndarray, damping: float
    ) -> Point:
        """The best point on the way to one that was too far: in a straight line, or bending as the quantity does."""
        lower, upper, step = self.surface.lower, self.surface.upper, ahead.x - point.x
        steps = newton.FRACTIONS[:, None] * step
        surprise = ahead.value - point.value - point.slope @ step
        if 1e-5 < self.stiffness * surprise**2 < np.inf:
            gradient = gradient - self.stiffness * surprise * point.slope
            bent = newton.bounded_step(gradient, information, lower - point.x, upper - point.x, damping, is_concave=True)
            if bent is not None:
                steps = np.vstack([steps, (steps + newton.FRACTIONS[:, None] ** 2 * (bent - step))[:8]])
        points = newton.points_along(point.x, steps, lower, upper)
        stretch = self.target.values(points[:, self.target.positions]) - self.anchor
        heights = self.surface.objective.values(points) - 0.5 * self.stiffness * stretch**2
        return point_at(self.surface, self.target, points[np.where(np.isnan(heights), -np.inf, heights).argmax()])


def _updated(curvature: np.ndarray, before: Point, after: Point, force: float) -> np.ndarray:
    """The BFGS update, with Powell's damping to keep it positive. It learns how the quantity bends as well."""
    step = after.x - before.x
    seen, expected = before.gradient - after.gradient + force * (before.slope - after.slope), curvature @ step
    along, foreseen = step @ seen, max(step @ expected, 0.0)
    if along < 0.2 * foreseen:
        seen = expected + 0.8 * foreseen / (foreseen - along) * (seen - expected)
        along = 0.2 * foreseen
    if not (foreseen > 1e-14 and np.isfinite(along)):
        return curvature
    both = np.array([seen, expected])
    return np.asarray(curvature + (both.T / [along, -foreseen]) @ both)
