"""The folder of results that a fit writes."""

import json
import math
from contextlib import ExitStack
from importlib.metadata import version
from pathlib import Path
from typing import Any

from bayes_rr import __version__
from bayes_rr.api.result import Result
from bayes_rr.errors import InputError
from bayes_rr.files import PathLike, atomic_path, write_csv, write_text

_PACKAGES = ("pymc", "pytensor", "nutpie", "arviz", "numba", "numpy", "scipy", "pandas")
_FILES = ("summary.csv", "run.json", "fit.nc", "report.html")


def run_record(fit: Result) -> dict[str, Any]:
    record = {"method": fit._method, "model": fit.model._family, **fit._run_record()}
    record = {key: None if isinstance(value, float) and math.isnan(value) else value for key, value in record.items()}
    versions = {"bayes_rr": __version__, **{name: version(name) for name in _PACKAGES}}
    return {**record, "warnings": list(fit.warnings), "notes": list(fit.model.notes), "versions": versions}


def write_results(fit: Result, folder: PathLike) -> None:
    if in_the_way := [path for name in _FILES if (path := Path(folder, name)).is_dir()]:
        raise InputError(f"Cannot write {in_the_way[0]}: it is a folder. Move it, or choose another place.")
    with ExitStack() as stack:
        summary, run, saved, page = (stack.enter_context(atomic_path(Path(folder, name))) for name in _FILES)
        write_csv(summary, fit.summary(versions=True).reset_index())
        write_text(run, json.dumps(run_record(fit), indent=2) + "\n")
        fit.save(saved)
        fit.report(page)
