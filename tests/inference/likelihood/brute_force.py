"""Small models written out by hand, and their profile limits by a general optimiser from many starts."""

from collections.abc import Callable
from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import optimize, stats

import bayes_rr as rr

DROP = stats.chi2.ppf(0.95, 1) / 2


class Small(NamedTuple):
    """From a point of the unit cube, `chances` gives each history's probability and `quantities` some results."""

    size: int
    chances: Callable
    quantities: Callable
    model: Callable


def _cjs_chances(x):
    (s2, s3, s4, p2, p3), found = x, {}
    for second, third in product((0, 1), repeat=2):
        at_2, at_3 = s2 * (p2 if second else 1 - p2), s3 * (p3 if third else 1 - p3)
        found[f"1{second}{third}1"] = at_2 * at_3 * s4
        lost_earlier = 0 if third else at_2 * (1 - s3) + (0 if second else 1 - s2)
        found[f"1{second}{third}0"] = at_2 * at_3 * (1 - s4) + lost_earlier
    return found


def _fork_chances(x):
    (alive, left, *rest), found = x, {"R": 1 - x[0], "R G": 0}
    for arm, share, p, end in zip("AB", (alive * left, alive * (1 - left)), rest[:2], rest[2:], strict=True):
        found[f"R {arm} G"], found[f"R {arm}"] = share * p * end, share * p * (1 - end)
        found["R G"] += share * (1 - p) * end
        found["R"] += share * (1 - p) * (1 - end)
    return found


def _life_cycle_chances(x):
    (s, p, back, young, *rest), found = x, {"000": 1 - x[0], "100": 0}
    for juvenile, there in (("1", s * p), ("0", s * (1 - p))):
        found[f"{juvenile}00"] += there * (1 - back)
        for age, share, seen, end in zip("AB", (young, 1 - young), rest[:2], rest[2:], strict=True):
            for first, last in product((age, "0"), repeat=2):
                chance = there * back * share * (seen if first == age else 1 - seen) * (end if last == age else 1 - end)
                found[juvenile + first + last] = found.get(juvenile + first + last, 0) + chance
    return found


MODELS = {
    "cjs": Small(
        5,
        _cjs_chances,
        lambda x: {"S[2]": x[0], "S[3]": x[1], "S[4]": x[2], "p[2]": x[3], "p[3]": x[4], "S_cum[3]": x[0] * x[1]},
        lambda data: rr.CJS(data, fix={"p[4]": 1}),
    ),
    "network": Small(
        6,
        _fork_chances,
        lambda x: {
            "phi[R,A]": x[0] * x[1],
            "phi[R,B]": x[0] * (1 - x[1]),
            "S_from[R]": x[0],
            "p[A]": x[2],
            "lambda[B,G]": x[5],
        },
        lambda data: rr.Network(data, edges=[["R", "A"], ["R", "B"], ["A", "G"], ["B", "G"]]),
    ),
    "life cycle": Small(
        8,
        _life_cycle_chances,
        lambda x: {
            "S[J]": x[0],
            "p[J]": x[1],
            "ocean[1]": x[2] * x[3],
            "ocean[2]": x[2] * (1 - x[3]),
            "O_NT": x[2],
            "lambda[2]": x[7],
        },
        lambda data: rr.LifeCycle(data, ["J"], ["X", "Y"], ages=2),
    ),
}


def sparse_counts(small, seed):
    rng = np.random.default_rng(seed)
    chances = small.chances(rng.beta(0.8, 0.8, small.size))
    counts = rng.multinomial(rng.choice([8, 20, 60]), list(chances.values()))
    return {history: count for history, count in zip(chances, counts.tolist(), strict=True) if count}


def fitted(small, counts):
    return small.model(pd.DataFrame({"history": list(counts), "count": list(counts.values())})).mle()


def loglik(small, counts, x):
    chances = small.chances(x.tolist())
    return sum(count * np.log(max(chances[history], 1e-300)) for history, count in counts.items())


def extremes(small, counts, name, least, starts):
    """The smallest and largest value of a quantity among the points whose log-likelihood is at least `least`."""
    rng, found = np.random.default_rng(0), []
    within = {"type": "ineq", "fun": lambda x: loglik(small, counts, x) - least}
    for sign, _ in product((1, -1), range(starts)):
        x = optimize.minimize(
            lambda x, sign=sign: sign * small.quantities(x)[name],
            rng.uniform(0.05, 0.95, small.size),
            method="SLSQP",
            bounds=[(1e-9, 1 - 1e-9)] * small.size,
            constraints=within,
            options={"maxiter": 60},
        ).x
        found += [small.quantities(x)[name]] * bool(within["fun"](x) > -1e-4)
    return min(found), max(found)
