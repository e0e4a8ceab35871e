"""Each group fitted alone, which the plot of groups sets beside a pooled fit. It is the slowest part of a report."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

import pandas as pd

from bayes_rr.analysis.pooled import shrinkage
from bayes_rr.report.estimates import is_posterior
from bayes_rr.results.draws import PosteriorEstimates
from bayes_rr.results.estimates import Estimates

type Receiver = Callable[[], pd.DataFrame | None]

_expected: dict[tuple[PosteriorEstimates, tuple[str, ...]], Receiver] = {}


def shares_between_groups(fit: Estimates) -> bool:
    return is_posterior(fit) and bool(fit.problem.pooling != "none" or fit.problem.formulas)


def fitted_alone(fit: PosteriorEstimates, names: tuple[str, ...]) -> pd.DataFrame:
    """Some quantities in each group. The table does not depend on the fit's draws."""
    receive = _expected.pop((fit, names), None)
    if receive and (table := receive()) is not None:
        return table
    return shrinkage(fit, names).table[["separate", "separate_sd", "flag"]]


@contextmanager
def expecting(fit: PosteriorEstimates, names: tuple[str, ...], receive: Receiver) -> Iterator[None]:
    """Take `fitted_alone` from work that is under way elsewhere. If that gives None, it is done here after all."""
    _expected[fit, names] = receive
    try:
        yield
    finally:
        _expected.pop((fit, names), None)
