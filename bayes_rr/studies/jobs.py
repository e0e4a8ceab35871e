"""One fit of a batch: what is sent to a worker, and what comes back."""

import json
import os
import pickle
import signal
import sys
import tempfile
import threading
import warnings
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd
from threadpoolctl import threadpool_limits

from bayes_rr import __version__
from bayes_rr.api.model import study_of, with_histories
from bayes_rr.api.result import estimates_of, write_results
from bayes_rr.errors import BayesRRWarning, InputError
from bayes_rr.inputs import note_marks

# Thread limits and warning filters belong to the whole process, so its threads take turns.
_ONE_AT_A_TIME = threading.Lock()


@dataclass(frozen=True)
class Job:
    """`pickled` holds the model and the values to simulate from. It travels between our own processes only."""

    study: str
    replicate: int | None
    seed: int
    pickled: bytes
    method: str
    options: dict[str, Any]
    released: Any
    check: bool
    wants_files: bool
    input_marks: list[str]
    version: str = __version__


@dataclass(frozen=True)
class Outcome:
    """`record` is plain JSON: an `error`, or else the `summary`, the `warnings` and any `verdict` of the checks."""

    record: dict[str, Any]
    files: dict[str, bytes] = field(default_factory=dict)


def failure(error: object) -> Outcome:
    is_plain = isinstance(error, str | InputError)
    return Outcome({"error": str(error) if is_plain else f"{type(error).__name__}: {error}"})


def run_job(job: Job) -> Outcome:
    """Whatever goes wrong is this job's result, so that the others go on."""
    if job.version != __version__:
        return failure(f"The worker has bayes_rr {__version__}, not {job.version}. Install the same on every machine.")
    with _ONE_AT_A_TIME, threadpool_limits(1), warnings.catch_warnings(action="ignore", category=BayesRRWarning):
        try:
            return _fit(job)
        except Exception as error:
            return failure(error)


def _fit(job: Job) -> Outcome:
    model, values = pickle.loads(job.pickled)
    options = job.options
    if job.replicate is not None:
        model = with_histories(model, model.simulate(values, released=job.released, seed=job.seed))
        # A catalogue study's published configuration suits its real data only.
        model = model.replace(mle=None) if "mle" in study_of(model).options else model
    fit = (
        model.mle(**options) if job.method == "mle" else model.sample(seed=job.seed, cores=1, progress=False, **options)
    )
    if estimates_of(fit).record().get("interrupted"):
        raise KeyboardInterrupt
    record = {"summary": _plain(fit.summary(versions=True).reset_index()), "warnings": list(fit.warnings)}
    checks = fit.check() if job.check else None
    record |= {} if checks is None else {"verdict": checks.verdict}
    if not job.wants_files:
        return Outcome(record)
    # The files go back as bytes, because a worker may not share the caller's disk.
    with tempfile.TemporaryDirectory() as folder:
        note_marks(job.input_marks)
        write_results(fit, folder, {} if checks is None else {"checks.csv": checks.summary().reset_index()})
        return Outcome(record, {path.name: path.read_bytes() for path in Path(folder).iterdir()})


def _plain(table: pd.DataFrame) -> Any:
    return json.loads(json.dumps(table.astype(object).where(table.notna(), None).to_dict("list"), default=str))


def serve() -> None:
    """Answer the jobs on standard input until it closes."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent decides what an interrupt means
    answers = os.fdopen(os.dup(sys.stdout.fileno()), "wb")
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())
    while sys.stdin.buffer.peek(1):  # type: ignore[union-attr]
        pickle.dump(run_job(pickle.load(sys.stdin.buffer)), answers)
        answers.flush()
