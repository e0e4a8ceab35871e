"""The records of a batch, and the folder, if any, that keeps them."""

import hashlib
import json
import warnings
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import pandas as pd

from bayes_rr.api.result import results_folder
from bayes_rr.api.stored_values import as_json
from bayes_rr.errors import BayesRRWarning, InputError, resolve_seed
from bayes_rr.files import PathLike, output_folder, write_bytes, write_csv, write_folder, write_text
from bayes_rr.results.estimates import NUMBERS
from bayes_rr.studies.jobs import Outcome, failure

BATCH_FORMAT = 1
OWN_FILES = ("batch.json", "runs.csv", "summary.csv")
_RUN = "run.json"  # no two fits have the same one, so it shows whose files a folder holds

type Key = tuple[str, int | None]


def digest(*parts: Any) -> str:
    return hashlib.sha256(json.dumps(as_json(parts)).encode()).hexdigest()


def seed_of(seed: int, study: str, replicate: int | None) -> int:
    return int(digest(seed, study, replicate)[:12], 16)


class Store:
    """`read_with` has the warnings with which each study was read."""

    def __init__(self, out: PathLike | None, seed: int | None) -> None:
        self._folder = None if out is None else output_folder(out)
        self.records: dict[Key, dict[str, Any]] = {}
        self.read_with: dict[str, list[str]] = {}
        self._fingerprints: dict[Key, str] = {}
        earlier = _read(self._folder / "batch.json") if self._folder else {}
        if earlier.get("format_version", BATCH_FORMAT) != BATCH_FORMAT:
            raise InputError(f"{out} holds a batch from a later bayes_rr. Upgrade, or choose another folder.")
        self.seed = resolve_seed(earlier.get("seed") if seed is None else seed)

    def begin(self, with_files: Iterable[str], check: bool) -> None:
        """Once every input has been read, and before any fit: refuse a folder that cannot take the results."""
        if self._folder:
            output_folder(self._folder, OWN_FILES)
            for study in with_files:
                if (self._folder / study).exists():
                    results_folder(self._folder / study, ["result.json", *["checks.csv"] * check])
            if (self._folder / _RUN).is_file():
                warnings.warn(
                    f"{self._folder} has the {_RUN}, fit.nc and report.html of a single fit, which are not this "
                    "batch's, and its summary.csv is replaced by the batch's. Move that fit to a folder of its own.",
                    BayesRRWarning,
                    stacklevel=3,
                )
            write_text(self._folder / "batch.json", json.dumps({"format_version": BATCH_FORMAT, "seed": self.seed}))

    def fail(self, keys: Iterable[Key], error: Exception) -> None:
        """Record a study that could not be read. Its earlier results stay, since the cause may be a slip."""
        for key in keys:
            self.records[key] = record = failure(error).record
            if self._folder and key[1] is None and _read(run := self._folder / key[0] / _RUN):
                record["error"] += f" The files in {run.parent} are those of an earlier fit."

    def recall(self, key: Key, fingerprint: str) -> bool:
        """Take up a finished fit. One that failed is tried again."""
        self._fingerprints[key] = fingerprint
        if self._folder:
            path = self._folder / _place(key)
            record = _read(path)
            is_current = record.get("fingerprint") == fingerprint and "summary" in record
            is_current &= record.get("run", {}) == ({} if key[1] else _read(path.with_name(_RUN)))
            if is_current and all((path.parent / name).is_file() for name in record["files"]):
                self.records[key] = record
        return key in self.records

    def keep(self, key: Key, outcome: Outcome) -> None:
        """A fit that cannot be stored counts as failed, but its estimates still reach the summary."""
        record = {**outcome.record, "fingerprint": self._fingerprints[key], "files": sorted(outcome.files)}
        record["run"] = json.loads(outcome.files.get(_RUN, b"{}"))
        self.records[key] = record
        if not self._folder:
            return
        path, text = self._folder / _place(key), json.dumps(record)

        def fill(place: Path) -> None:
            for name, contents in {**outcome.files, path.name: text.encode()}.items():
                write_bytes(place / name, contents)

        try:
            if key[1] is None:
                write_folder(path.parent, fill, [Path(name).name for name in _read(path).get("files", [])])
            else:
                write_text(path, text)
        except InputError as error:
            record.setdefault("error", str(error))

    def finish(self, keys: list[Key]) -> tuple[pd.DataFrame, pd.DataFrame]:
        """The runs and the summary."""
        summaries = list(self._summaries(keys))
        empty = pd.DataFrame(columns=["study", "replicate", "quantity", *NUMBERS[:-1], "note", "median"])
        summary = pd.concat(summaries, ignore_index=True) if summaries else empty
        groups = summary.columns.drop(empty.columns, errors="ignore")
        summary = summary.reindex(columns=[*empty.columns[:-1], *groups, "median"])
        summary = summary.astype({**dict.fromkeys(NUMBERS, float), "replicate": "Int64"})
        summary[groups] = summary[groups].convert_dtypes()
        runs = pd.DataFrame([self._run_row(key) for key in keys]).astype({"replicate": "Int64"})

        def fill(place: Path) -> None:
            write_csv(place / "summary.csv", summary)
            write_csv(place / "runs.csv", runs)

        if self._folder:
            write_folder(self._folder, fill)
        return runs, summary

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
            "seed": seed_of(self.seed, *key),
            "verdict": record.get("verdict", ""),
            "warnings": " ".join(dict.fromkeys([*self.read_with.get(key[0], ()), *record.get("warnings", ())])),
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
