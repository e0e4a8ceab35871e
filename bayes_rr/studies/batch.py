"""Many fits at once, with results that depend on neither the executor nor the order."""

import hashlib
import json
import pickle
import re
import warnings
from collections.abc import Iterator, Mapping, Sequence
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
from bayes_rr.api.stored_values import as_json
from bayes_rr.errors import BayesRRWarning, InputError, require_choice, require_whole_number, resolve_seed
from bayes_rr.files import PathLike, atomic_path, write_csv, write_text
from bayes_rr.inference.posterior import Settings
from bayes_rr.inference.sampling.nuts import available_cores
from bayes_rr.results.estimates import NUMBERS
from bayes_rr.studies import executors
from bayes_rr.studies.jobs import Job, Outcome, failure
from bayes_rr.studies.study_file import load_study

BATCH_FORMAT = 1
_NAME = re.compile(r"\w[\w .+-]{0,99}(?<![. ])")
_OWN_FILES = ("batch.json", "runs.csv", "summary.csv")

type Study = PathLike | Model
type Key = tuple[str, int | None]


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
    store = _Store(out, seed)

    jobs, asked = [], dict[str, Any](method=method, options=options, released=released, check=bool(check))
    for name, study in named.items():
        try:
            model = study if isinstance(study, Model) else load_study(study)
            pickled, fingerprint = pickle.dumps((model, values)), _fingerprint(model, values, asked, store.seed)
        except Exception as error:
            store.records |= {(name, number): failure(error).record for number in numbers}
            continue
        for number in numbers:
            if not store.recall((name, number), fingerprint):
                own_seed, wants_files = _seed(store.seed, name, number), out is not None and number is None
                jobs.append(Job(name, number, own_seed, pickled, wants_files=wants_files, **asked))

    with closing(_run(jobs, workers, scheduler)) as outcomes, progress_bar(progress, "Fitting") as advance:
        for done, (job, outcome) in enumerate(outcomes, 1):
            store.keep((job.study, job.replicate), outcome)
            if advance:
                advance(done / len(jobs))
    batch = store.finish([(name, number) for name in named for number in numbers])
    if (batch.runs["status"] == "failed").any():
        warnings.warn(repr(batch), BayesRRWarning, stacklevel=2)
    return batch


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
    taken, faults = set(_OWN_FILES), []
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


def _digest(*parts: Any) -> str:
    return hashlib.sha256(json.dumps(as_json(parts), default=str).encode()).hexdigest()


def _seed(seed: int, study: str, replicate: int | None) -> int:
    return int(_digest(seed, study, replicate)[:12], 16)


def _fingerprint(model: Model, values: Any, asked: Mapping[str, Any], seed: int) -> str:
    """Everything that a result depends on. A stored one is reused only if this is unchanged."""
    if isinstance(values, Fit | MLEFit):
        values = [
            hashlib.sha256(estimates_of(values).points().tobytes()).hexdigest(),
            _fingerprint(values.model, None, {}, 0),
        ]
    data = None if model.data is None else [model.data.table, model.data.design, model.data.constructed]
    study = study_of(model)
    return _digest(__version__, study.family.name, study.blueprint.arguments, study.options, data, values, asked, seed)


class _Store:
    """The records of a batch, and the folder, if any, that keeps them."""

    def __init__(self, out: PathLike | None, seed: int | None) -> None:
        self._folder = None if out is None else Path(out)
        self.records: dict[Key, dict[str, Any]] = {}
        self._fingerprints: dict[Key, str] = {}
        earlier = _read(self._folder / "batch.json") if self._folder else {}
        if earlier.get("format_version", BATCH_FORMAT) != BATCH_FORMAT:
            raise InputError(f"{out} holds a batch from a later bayes_rr. Upgrade, or choose another folder.")
        self.seed = resolve_seed(earlier.get("seed") if seed is None else seed)
        if self._folder:
            write_text(self._folder / "batch.json", json.dumps({"format_version": BATCH_FORMAT, "seed": self.seed}))

    def recall(self, key: Key, fingerprint: str) -> bool:
        """Take up a finished fit. One that failed is tried again."""
        self._fingerprints[key] = fingerprint
        if self._folder:
            path = self._folder / _place(key)
            record = _read(path)
            is_current = record.get("fingerprint") == fingerprint and "summary" in record
            if is_current and all((path.parent / name).is_file() for name in record["files"]):
                self.records[key] = record
        return key in self.records

    def keep(self, key: Key, outcome: Outcome) -> None:
        record = {**outcome.record, "fingerprint": self._fingerprints[key], "files": sorted(outcome.files)}
        self.records[key] = record
        if self._folder:
            # The record vouches for the files, so it goes first and comes back last.
            path = self._folder / _place(key)
            stale = {Path(name).name for name in _read(path).get("files", [])}
            for name in [path.name, *stale] if path.is_file() else []:
                path.with_name(name).unlink(missing_ok=True)
            for name, contents in outcome.files.items():
                with atomic_path(path.with_name(name)) as scratch:
                    scratch.write_bytes(contents)
            write_text(path, json.dumps(record))

    def finish(self, keys: list[Key]) -> Batch:
        summaries = list(self._summaries(keys))
        empty = pd.DataFrame(columns=["study", "replicate", "quantity", *NUMBERS, "note"])
        summary = pd.concat(summaries, ignore_index=True) if summaries else empty
        groups = summary.columns[len(empty.columns) :]
        summary = summary.astype({**dict.fromkeys(NUMBERS, float), "replicate": "Int64"})
        summary[groups] = summary[groups].convert_dtypes()
        runs = pd.DataFrame([self._run_row(key) for key in keys]).astype({"replicate": "Int64"})
        if self._folder:
            write_csv(self._folder / "summary.csv", summary)
            write_csv(self._folder / "runs.csv", runs)
        return Batch(runs, summary, self.seed)

    def _summaries(self, keys: list[Key]) -> Iterator[pd.DataFrame]:
        for study, replicate in keys:
            if columns := self.records[study, replicate].get("summary"):
                own = {f"data_{name}" if name in ("study", "replicate") else name: v for name, v in columns.items()}
                yield pd.DataFrame({"study": study, "replicate": replicate, **own})

    def _run_row(self, key: Key) -> dict[str, Any]:
        record = self.records[key]
        return {
            "study": key[0],
            "replicate": key[1],
            "status": "failed" if "error" in record else "done",
            "seed": _seed(self.seed, *key),
            "verdict": record.get("verdict", ""),
            "warnings": " ".join(record.get("warnings", ())),
            "error": record.get("error", ""),
        }


def _place(key: Key) -> Path:
    return Path(key[0], "result.json" if key[1] is None else f"replicate_{key[1]}.json")


def _read(path: Path) -> dict[str, Any]:
    """A stored record, or nothing if it is missing or damaged."""
    try:
        found = json.loads(path.read_text(encoding="utf-8"))
    except (OSError, ValueError):
        return {}
    return found if isinstance(found, dict) else {}
