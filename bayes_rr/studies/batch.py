"""Many fits at once, with results that depend on neither the executor nor the order."""

import hashlib
import pickle
import re
import warnings
from collections.abc import Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass
from os import PathLike as AnyPath
from pathlib import Path
from typing import Any

import pandas as pd

from bayes_rr import __version__
from bayes_rr.api.fit import Fit
from bayes_rr.api.mle_fit import MLEFit
from bayes_rr.api.model import Model, study_of
from bayes_rr.api.progress import progress_bar
from bayes_rr.api.result import estimates_of
from bayes_rr.errors import BayesRRWarning, InputError, require_choice, require_whole_number
from bayes_rr.files import PathLike
from bayes_rr.inference.posterior import Settings
from bayes_rr.inference.sampling.nuts import available_cores
from bayes_rr.inputs import recent_marks
from bayes_rr.memory import require_memory
from bayes_rr.studies import executors
from bayes_rr.studies.batch_store import OWN_FILES, Store, digest, seed_of
from bayes_rr.studies.jobs import Job
from bayes_rr.studies.study_file import load_study

_BYTES_PER_ROW = 600
_NAME = re.compile(r"\w[\w .+-]{0,99}(?<![. ])")

type Study = PathLike | Model


@dataclass(frozen=True, eq=False)
class Batch:
    """The results of `run_batch`.

    Attributes
    ----------
    runs : DataFrame
        For each `study` and `replicate`: its `status` (done or failed), `seed`, any `verdict` of the checks, its
        `warnings` and its `error`.
    summary : DataFrame
        The summaries of the fits that were done, one after another.
    seed : int
        The seed that gives these results.
    """

    runs: pd.DataFrame
    summary: pd.DataFrame
    seed: int

    def __repr__(self) -> str:
        failed = self.runs[self.runs["status"] == "failed"]
        lines = [f"{len(self.runs) - len(failed):,} of {len(self.runs):,} fits done (seed {self.seed})."]
        if warned := int((self.runs["warnings"] != "").sum()):
            lines.append(f"{warned:,} have warnings.")
        for (study, error), rows in failed.groupby(["study", "error"], sort=False):
            lines.append(f"{study}{f' ({len(rows):,} replicates)' * (len(rows) > 1)} failed: {error}")
        return "\n".join(lines)


def run_batch(
    studies: Study | Sequence[Study] | Mapping[str, Study],
    out: PathLike | None = None,
    *,
    method: str = "nuts",
    replicates: int | None = None,
    values: Mapping[str, Any] | Fit | MLEFit | None = None,
    released: int | Mapping[str, int] | None = None,
    check: bool = False,
    seed: int | None = None,
    workers: int | None = None,
    scheduler: Any = None,
    progress: bool | None = None,
    draws: int | None = None,
    tune: int | None = None,
    chains: int | None = None,
    target_accept: float | None = None,
    overdispersion: float | None = None,
) -> Batch:
    """Fit several studies, or replicates simulated from them. One that fails is recorded, and the rest go on.

    Parameters
    ----------
    studies : list or mapping
        Catalogue names, study files or models. A mapping names them.
    out : path, optional
        A folder that keeps each fit as it finishes. Run the same batch again, and it does only what is missing.
    method : {"nuts", "mle"}
    replicates : int, optional
        Fit this many simulated data sets of each study, instead of its own data.
    values, released : optional
        What replicates are simulated from, as in `simulate`. By default, the prior and the data's release sizes.
    check : bool
        Whether to check each fit.
    seed : int, optional
        Each fit's own seed follows from this, its name and its replicate. By default, the one in `out`, or a new one.
    workers : int, optional
        Local processes; by default, one for each processor. With 1, the fits run in this process.
    scheduler : str or distributed.Client, optional
        A Dask scheduler's address, to use instead.
    draws, tune, chains, target_accept, overdispersion : optional
        As in `sample`.
    """
    named = _named(studies)
    options = _options(
        method, draws=draws, tune=tune, chains=chains, target_accept=target_accept, overdispersion=overdispersion
    )
    if replicates is None and (values is not None or released is not None):
        raise InputError("`values` and `released` are for simulated data. Say how many `replicates` to simulate.")
    if workers is not None and scheduler is not None:
        raise InputError("`workers` is for local processes. With a scheduler, leave it out.")
    workers = available_cores() if workers is None else require_whole_number("workers", workers, 1, 1024)
    numbers = [None] if replicates is None else range(1, require_whole_number("replicates", replicates, 1, 10**6) + 1)
    store = Store(out, seed)

    n_rows = 0
    jobs, asked = [], dict[str, Any](method=method, options=options, released=released, check=bool(check))
    for name, study in named.items():
        try:
            model = study if isinstance(study, Model) else _load(name, study, store)
            pickled, fingerprint = pickle.dumps((model, values)), _fingerprint(model, values, asked, store.seed)
        except Exception as error:
            store.fail([(name, number) for number in numbers], error)
            continue
        if replicates:
            n_rows += len(numbers) * len(study_of(model).problem.quantities.index)
            require_memory(_BYTES_PER_ROW * n_rows, f"A summary of {n_rows:,} rows", "Ask for fewer replicates")
        marks = recent_marks()
        for number in numbers:
            if not store.recall((name, number), fingerprint):
                own_seed, wants_files = seed_of(store.seed, name, number), out is not None and number is None
                jobs.append(Job(name, number, own_seed, pickled, wants_files=wants_files, input_marks=marks, **asked))
    store.begin([job.study for job in jobs if job.wants_files], bool(check))

    with closing(_run(jobs, workers, scheduler)) as outcomes, progress_bar(progress, "Fitting") as advance:
        for done, (job, outcome) in enumerate(outcomes, 1):
            store.keep((job.study, job.replicate), outcome)
            if advance:
                advance(done / len(jobs))
    batch = Batch(*store.finish([(name, number) for name in named for number in numbers]), store.seed)
    if (batch.runs["status"] == "failed").any():
        warnings.warn(repr(batch), BayesRRWarning, stacklevel=2)
    return batch


def _load(name: str, study: PathLike, store: Store) -> Model:
    """Warnings on reading a study are repeated with its name, and join those of its fits."""
    with warnings.catch_warnings(record=True, action="always", category=BayesRRWarning) as caught:
        model: Model = load_study(study)
    store.read_with[name] = list(dict.fromkeys(str(w.message) for w in caught if w.category is BayesRRWarning))
    for text in store.read_with[name]:
        warnings.warn(f"{name}: {text}", BayesRRWarning, stacklevel=3)
    return model


def _run(jobs: list[Job], workers: int, scheduler: Any) -> executors.Outcomes:
    if scheduler is not None and jobs:
        return executors.run_on_dask(jobs, scheduler)
    return executors.run_here(jobs) if workers == 1 else executors.run_in_processes(jobs, workers)


def _named(studies: Any) -> dict[str, Study]:
    if isinstance(studies, Mapping):
        pairs = [(str(name), study) for name, study in studies.items()]
    else:
        listed = [studies] if isinstance(studies, str) or not pd.api.types.is_list_like(studies) else studies
        pairs = [(_name(study, number), study) for number, study in enumerate(listed, 1)]
    if not pairs or not all(isinstance(study, str | AnyPath | Model) for _, study in pairs):
        raise InputError('A batch takes catalogue names, study files or models, as in ["chinook_1999", "2001.toml"].')
    taken, faults = set(OWN_FILES), []
    for name, _ in pairs:
        if not _NAME.fullmatch(name):
            faults.append(f"'{name}' cannot name a folder. Use letters, digits, spaces and _ . + - only.")
        elif name.casefold() in taken:
            faults.append(f"'{name}' is taken. Rename the file, or name the studies with a mapping.")
        taken.add(name.casefold())
    if faults:
        raise InputError("Each study of a batch needs a name of its own:", faults)
    return dict(pairs)


def _name(study: Any, number: int) -> str:
    if not isinstance(study, str | AnyPath):
        return f"model_{number}"
    path = Path(study).absolute()
    name = path.parent.name if path.name == "study.toml" else path.name.removesuffix(".toml")
    return re.sub(r"[^\w .+-]", "_", name).strip(" .+-")


def _options(method: str, **given: Any) -> dict[str, Any]:
    """The options that were given, checked now rather than once in every fit."""
    require_choice("method", method, ("nuts", "mle"))
    options = {name: value for name, value in given.items() if value is not None}
    checked = Settings(
        **{"draws": 1, "tune": 1, "chains": 1, "target_accept": 0.9, "overdispersion": 1, **options}, seed=0
    )
    return {name: getattr(checked, name) for name in options if method == "nuts" or name == "overdispersion"}


def _fingerprint(model: Model, values: Any, asked: Mapping[str, Any], seed: int) -> str:
    """Everything that a result depends on. A stored one is reused only if this is unchanged."""
    if isinstance(values, Fit | MLEFit):
        values = [
            hashlib.sha256(estimates_of(values).points().tobytes()).hexdigest(),
            _fingerprint(values.model, None, {}, 0),
        ]
    data = None if model.data is None else [model.data.table, model.data.design, model.data.constructed]
    study = study_of(model)
    rules = study.problem.edition, study.problem.default_priors.plain()  # a saved fit's model keeps its own
    return digest(__version__, study.family.name, study.arguments, rules, data, values, asked, seed)
