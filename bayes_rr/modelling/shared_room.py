"""Stated priors on exits of one place, which cannot be independent if together they could pass 1."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np

from bayes_rr.engine import tape as t
from bayes_rr.modelling.priors import REAL, UNIT, Prior

TOLERATED = 0.02  # the share of independent draws that may overflow
_ALIKE = 1.2  # a Dirichlet has one strength for all its margins
_DRAWS = 4000


class Joint(NamedTuple):
    """A Dirichlet in place of some stated priors. `rest` is the weight of loss and of any other exits."""

    weights: Mapping[str, float]
    rest: float
    is_exact: bool


def joint_prior(priors: Mapping[str, Prior], room: float, takes_all: bool) -> Joint | None:
    """The Dirichlet that has these priors as its margins, or one like it. None if they are too unequal in strength.

    With `takes_all` the exits must fill the room. The result does not depend on their order.
    """
    means, sds = np.array([prior.moments(UNIT) for prior in priors.values()]).T
    sizes = means * (1 - means) / sds**2 - 1
    if sizes.max() > _ALIKE * sizes.min():
        return None
    weights, rest = means * sizes, float(sizes.mean() * room - means @ sizes)
    are_betas = all(prior.distribution == "Beta" and prior.between == REAL for prior in priors.values())
    fits = abs(rest) < 1e-3 * sizes.mean() if takes_all else rest > 1e-3 * sizes.mean()
    is_exact = bool(are_betas and room == 1 and np.ptp(sizes) < 1e-3 * sizes.mean() and fits)
    least = min(1.0, float((sizes - weights).min()))
    rest = 0.0 if takes_all else rest if is_exact else max(rest, least)
    return Joint(dict(zip(priors, weights.round(4).tolist(), strict=True)), round(rest, 4), is_exact)


def overflow(priors: Iterable[Prior], room: float) -> float:
    """The chance that independent draws from some priors need more than the room."""
    tape = t.Tape()
    total = t.total([prior.from_normal(tape.input(str(i)), UNIT) for i, prior in enumerate(sorted(priors, key=str))])
    program = tape.compile([total])
    return float((program(np.random.default_rng(0).normal(size=(_DRAWS, len(program.inputs)))) > room).mean())
