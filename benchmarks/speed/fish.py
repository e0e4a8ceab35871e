"""A CJS study of seven sites in which each simulated fish has its own covariate, and that model written by hand."""

from typing import Any

import numpy as np
import pandas as pd

REACHES = 6
FORMULAS = {"S": "site + x", "p": "site + x"}
_BLOCK = 128


def simulated_fish(n_fish: int) -> pd.DataFrame:
    rng = np.random.default_rng(1)
    x = rng.normal(size=(n_fish, 1))
    survival = 1 / (1 + np.exp(-np.linspace(2, 1.5, REACHES) - 0.5 * x))
    detection = 1 / (1 + np.exp(-np.linspace(-0.5, 0.5, REACHES) + 0.3 * x))
    seen = (rng.random(survival.shape) < survival).cumprod(axis=1) * (rng.random(detection.shape) < detection)
    return pd.DataFrame({"history": ["1" + "".join(map(str, row)) for row in seen], "x": x[:, 0]})


def as_arrays(table: pd.DataFrame) -> dict[str, np.ndarray]:
    """With axes (reach, fish): whether a fish was `seen`, is known to have been `alive`, and was `lost` from here."""
    seen = np.array([list(map(float, history[1:])) for history in table["history"]]).T.copy()
    alive = np.maximum.accumulate(seen[::-1])[::-1].copy()
    return {"x": table["x"].to_numpy(), "seen": seen, "alive": alive, "lost": -np.diff(alive, axis=0, prepend=1)}


def prior_of_coefficients(problem: Any) -> tuple[list[str], np.ndarray, np.ndarray]:
    """The default priors make them normal: their names, their mean, and a root of their covariance."""
    index, size = problem.quantities.index.query("family == 'beta'"), len(problem.layout.inputs)
    mean, *moved = problem.quantities(np.eye(size + 1, size, -1))[:, index.index]
    return index["quantity"].tolist(), mean, (moved - mean).T


def vectorised(backend: Any, data: dict[str, Any]) -> tuple[dict[str, Any], Any]:
    """The coefficients are those of S and then of p: an intercept, the other sites' contrasts, and the slope."""
    beta = data["mean"] + data["root"] @ backend.normal("z", (len(data["root"]),))
    named = {name: beta[at : at + 1] for at, name in enumerate(data["names"])}
    levels = np.column_stack([np.ones(REACHES), np.eye(REACHES)[:, 1:]])
    s, p = (
        1 / (1 + backend.exp(-(levels @ own[:-1])[:, None] - own[-1] * data["x"]))
        for own in (beta[: REACHES + 1], beta[REACHES + 1 :])
    )
    never, chance = 1.0, 1 - data["lost"].sum(axis=0)
    for reach in reversed(range(REACHES)):
        never = 1 - s[reach] + s[reach] * (1 - p[reach]) * never
        chance = chance + data["lost"][reach] * never
    passed = data["seen"] * s * p + (data["alive"] - data["seen"]) * s * (1 - p) + (1 - data["alive"])
    return named, [(np.ones(len(data["x"])), chance * passed.prod(axis=0))]


def by_blocks(beta: np.ndarray, x: np.ndarray, seen: np.ndarray, alive: np.ndarray, lost: np.ndarray) -> Any:
    """The log-likelihood and its gradient for Numba, in loops over blocks of fish that vectorise."""
    total, gradient = 0.0, np.zeros((2, REACHES + 1))
    odds = np.exp(beta[:, :REACHES] + beta[:, :1] * (np.arange(REACHES) > 0))
    s, p, never = np.empty((REACHES, _BLOCK)), np.empty((REACHES, _BLOCK)), np.ones((REACHES + 1, _BLOCK))
    of_s, of_p, last, known, pull = np.empty((5, _BLOCK))
    for first in range(0, len(x), _BLOCK):
        n, own = min(_BLOCK, len(x) - first), x[first:]
        for i in range(n):
            of_s[i], of_p[i] = np.exp(beta[0, REACHES] * own[i]), np.exp(beta[1, REACHES] * own[i])
            last[i], known[i], pull[i] = alive[REACHES - 1, first + i], 1.0, 0.0
        for j in range(REACHES - 1, -1, -1):
            y, a, gone = seen[j, first:], alive[j, first:], lost[j, first:]
            for i in range(n):
                s[j, i], p[j, i] = 1 - 1 / (1 + odds[0, j] * of_s[i]), 1 - 1 / (1 + odds[1, j] * of_p[i])
            for i in range(n):
                never[j, i] = 1 - s[j, i] + s[j, i] * (1 - p[j, i]) * never[j + 1, i]
            for i in range(n):
                last[i] += gone[i] * never[j, i]
                known[i] *= s[j, i] * (y[i] * p[j, i] + (a[i] - y[i]) * (1 - p[j, i])) + (1 - a[i])
        for i in range(n):
            total += np.log(last[i] * known[i])
            last[i] = 1 / last[i]
        for j in range(REACHES):
            y, a, gone = seen[j, first:], alive[j, first:], lost[j, first:]
            by_s = by_p = by_slope_s = by_slope_p = 0.0
            for i in range(n):
                weight, missed = pull[i] + gone[i] * last[i], 1 - p[j, i]
                one = (1 - s[j, i]) * (a[i] + weight * s[j, i] * (missed * never[j + 1, i] - 1))
                other = y[i] - p[j, i] * (a[i] + weight * s[j, i] * missed * never[j + 1, i])
                by_s, by_p = by_s + one, by_p + other
                by_slope_s, by_slope_p = by_slope_s + one * own[i], by_slope_p + other * own[i]
                pull[i] = weight * s[j, i] * missed
            for family, (level, slope) in enumerate(((by_s, by_slope_s), (by_p, by_slope_p))):
                gradient[family, 0] += level
                gradient[family, j] += level * (j > 0)
                gradient[family, REACHES] += slope
    return total, gradient
