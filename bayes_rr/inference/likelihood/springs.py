"""The maximum of a likelihood while a spring pulls on one quantity. Wherever it rests is a point of the profile.

Second derivatives cost as much as hundreds of gradients, so they are carried from step to step and from pull to pull
by the BFGS update. They are found anew when progress is slow, and to confirm a point of rest.
"""

from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from bayes_rr.inference.likelihood import newton
from bayes_rr.inference.likelihood.maximum import Block, MaximumLikelihood

_NUDGE = 1e-8
# With no bounds, traces of fish make walls that keep "never seen" cells above 0. A step away from a wall promises as
# little as its trace, so each tolerance is less than that, or the search would stick there.
_ROUGH_TRACE, _ROUGH_TOLERANCE = 3e-3, 1e-3
_FINE_TRACE, _FINE_TOLERANCE = 3e-5, 1e-5
_STEPS_BETWEEN_RENEWALS = 15
_LARGE_RATIO = 1e3
_KEPT_BYTES = 2**25


class Surface:
    """The log-likelihood of a block, with its maximum at `x`."""

    def __init__(self, fit: MaximumLikelihood, block: Block) -> None:
        self.x, self.interior, self.lower, self.upper = (
            values[block.positions] for values in (fit.x, fit.interior, fit.lower, fit.upper)
        )
        self.plain, fine = fit.objective(block, trace=0.0), fit.objective(block, trace=_FINE_TRACE)
        self.has_walls, self.top = not fine.is_observed, float(self.plain.values(self.x[None])[0])
        self.fine = _Ground(fine, len(self.x))
        self.rough = _Ground(fit.objective(block, trace=_ROUGH_TRACE), len(self.x)) if self.has_walls else self.fine
        flat = fit.flat[:, block.positions]
        self._ridges = np.linalg.qr(flat[flat.any(axis=1)].T)[0]

    def opposite(self, point: np.ndarray) -> np.ndarray | None:
        """If a point lies towards one end of a ridge, one towards the other, where the profile may be higher."""
        along = self._ridges @ ((point - self.x) @ self._ridges)
        if not (moved := np.abs(along) > 0.01).any():
            return None
        end = np.where(self.upper <= 1, along < 0, np.clip(self.x - along, self.lower, self.upper))
        return np.where(moved, 0.2 * self.x + 0.79 * end, 0.99 * self.x) + 0.01 * self.interior

    def with_large_ratios(self, point: np.ndarray, positions: np.ndarray) -> np.ndarray:
        """The point with each idle ratio made large. One that multiplies a 0 has no slope to follow until it is."""
        is_idle = (self.lower == 0) & (self.upper > 1) & (np.abs(self._ridges) > 1e-3).any(axis=1)
        if not len(chosen := positions[is_idle[positions]]):
            return np.empty((0, len(point)))
        points = np.where(chosen[:, None] == np.arange(len(point)), _LARGE_RATIO, point)
        return np.asarray(points[self.plain.values(points) > self.plain.values(point[None]) - 1])


class _Ground:
    """A log-likelihood that remembers its information: many searches set out from the same few points."""

    def __init__(self, objective: newton.LogLikelihood, size: int) -> None:
        self.objective = objective
        self.information = lru_cache(_KEPT_BYTES // (8 * size**2 + 1))(
            lambda point: objective.derivatives(np.frombuffer(point), rough=True)[1]
        )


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


def point_at(objective: newton.LogLikelihood, target: Target, x: np.ndarray) -> Point:
    own, slope = x[target.positions], np.zeros(len(x))
    values = target.values(own + _NUDGE * np.eye(len(own) + 1, len(own), -1))
    slope[target.positions] = (values[1:] - values[0]) / _NUDGE
    slope[~np.isfinite(slope)] = 0.0
    return Point(x, *objective.value_and_gradient(x), float(values[0]), slope)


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
        surface = self.surface
        ground = surface.fine if confirmed else surface.rough
        if not surface.has_walls:
            return self._climb(ground, point, confirmed)
        point = point_at(ground.objective, self.target, point.x)._replace(curvature=point.curvature)
        point = self._climb(ground, point, confirmed)
        return point._replace(loglik=float(surface.plain.values(point.x[None])[0]))

    def _climb(self, ground: _Ground, point: Point, confirmed: bool) -> Point:
        lower, upper = self.surface.lower, self.surface.upper
        tolerance, is_in_doubt = _FINE_TOLERANCE if confirmed else _ROUGH_TOLERANCE, confirmed
        curvature, age, damping = point.curvature, 1, 1e-6
        # The curvature at a thin wall changes too quickly to be carried.
        oldest = 0 if confirmed and self.surface.has_walls else _STEPS_BETWEEN_RENEWALS
        for _ in range(newton.MOST_STEPS):
            gradient, bounds = point.gradient + self.force(point) * point.slope, (lower - point.x, upper - point.x)
            if curvature is None or age > oldest:
                curvature, age = _true_curvature(ground, point, newton.is_free(gradient, *bounds)), 0
            information = curvature + np.outer(self.stiffness * point.slope, point.slope)
            step = newton.bounded_step(gradient, information, *bounds, damping, is_concave=True)
            promised = np.nan if step is None else gradient @ step
            is_done = 0 <= promised < tolerance and damping <= 1e-4
            is_in_doubt &= not (age == 0 and 0 <= promised < 10 * tolerance and damping <= 1e-4)
            ahead, is_whole = None, False
            if step is not None and promised > 0:
                ahead = point_at(ground.objective, self.target, newton.points_along(point.x, step, lower, upper))
                is_whole = self.height(ahead) - self.height(point) > 0.1 * promised
                if not is_whole and not is_done:
                    ahead = self._part_way(ground, point, ahead, gradient, information, damping)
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

    def _part_way(
        self, ground: _Ground, point: Point, ahead: Point, gradient: np.ndarray, information: np.ndarray, damping: float
    ) -> Point:
        """The best point on the way to one that was too far: in a straight line, or bending as the quantity does."""
        lower, upper, step = self.surface.lower, self.surface.upper, ahead.x - point.x
        steps = newton.FRACTIONS[:, None] * step
        surprise = ahead.value - point.value - point.slope @ step
        if 1e-5 < self.stiffness * surprise**2 < np.inf:
            gradient = gradient - self.stiffness * surprise * point.slope
            bent = newton.bounded_step(
                gradient, information, lower - point.x, upper - point.x, damping, is_concave=True
            )
            if bent is not None:
                steps = np.vstack([steps, (steps + newton.FRACTIONS[:, None] ** 2 * (bent - step))[:8]])
        points = newton.points_along(point.x, steps, lower, upper)
        stretch = self.target.values(points[:, self.target.positions]) - self.anchor
        heights = ground.objective.values(points) - 0.5 * self.stiffness * stretch**2
        return point_at(ground.objective, self.target, points[np.where(np.isnan(heights), -np.inf, heights).argmax()])


def _true_curvature(ground: _Ground, point: Point, free: np.ndarray) -> np.ndarray:
    """The information, made positive as the update needs. A variable held on a bound keeps only its own."""
    information = np.nan_to_num(ground.information(point.x.tobytes()), posinf=0.0, neginf=0.0)
    return np.where(np.outer(free, free), newton.turned_over(information, free), np.diag(abs(np.diag(information))))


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
