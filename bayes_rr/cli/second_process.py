"""Fits each group alone on a second processor, while the first checks, summarises and saves a pooled fit."""

import gc
import os
import pickle
import subprocess
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from functools import partial
from tempfile import TemporaryFile
from typing import Any

import pandas as pd

from bayes_rr.api.fit import Fit
from bayes_rr.api.result import estimates_of
from bayes_rr.engine.threads import one_thread
from bayes_rr.inference.sampling.nuts import available_cores
from bayes_rr.memory import available_memory
from bayes_rr.report.estimates import by_group_columns
from bayes_rr.report.separate import expecting, fitted_alone, shares_between_groups

_FEWEST_PARAMETERS = 200  # fewer are fitted in the time that a process takes to start
_MOST_STRATA = 25_000  # the process holds its own copy of the model
_SPARE_MEMORY = 2**31


@contextmanager
def groups_fitted_meanwhile(fit: Any) -> Iterator[None]:
    """If the process fails in any way, the report does the work itself, and says what went wrong."""
    estimates = estimates_of(fit)
    with ExitStack() as stack:
        if _is_worthwhile(estimates):
            with suppress(Exception):
                names = tuple(estimates.quantities.index["quantity"].iloc[by_group_columns(estimates, None)].unique())
                process = stack.enter_context(_start(fit, names))
                stack.callback(process.kill)
                stack.enter_context(expecting(estimates, names, partial(_receive, process)))
        yield


def _is_worthwhile(fit: Any) -> bool:
    n_groups = fit.quantities.n_groups
    return (
        shares_between_groups(fit)
        and n_groups > 1
        and n_groups * len(fit.problem.specification.free) >= _FEWEST_PARAMETERS
        and len(fit.problem.strata.rows) <= _MOST_STRATA
        and available_cores() > 1
        and available_memory() > _SPARE_MEMORY + 2 * fit.values.nbytes
    )


def _start(fit: Fit[Any], names: tuple[str, ...]) -> subprocess.Popen[bytes]:
    posterior = estimates_of(fit).posterior
    one_draw = replace(posterior, chains=replace(posterior.chains, points=posterior.chains.points[:1, :1]))
    script = f"import gc; gc.set_threshold({gc.get_threshold()[0]}); from {__name__} import serve; serve()"
    command = [sys.executable, "-P", "-c", script]
    environment = {**os.environ, "PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))}
    with TemporaryFile() as task:
        pickle.dump((Fit(fit.model, one_draw), names), task)
        task.seek(0)
        return subprocess.Popen(command, stdin=task, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, env=environment)


def _receive(process: Any) -> pd.DataFrame | None:
    with suppress(Exception):
        return pickle.load(process.stdout)
    return None


@one_thread()
def serve() -> None:
    fit, names = pickle.load(sys.stdin.buffer)
    pickle.dump(fitted_alone(estimates_of(fit), names), sys.stdout.buffer)
    sys.stdout.flush()
