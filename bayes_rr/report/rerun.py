"""What it takes to repeat a fit."""

import hashlib
import platform
from importlib.metadata import version
from pathlib import PurePath
from textwrap import indent
from typing import Any

from bayes_rr import __version__
from bayes_rr.report.estimates import is_posterior

_PACKAGES = ("nutpie", "numba", "numpy", "pandas")
_SAMPLING = ("draws", "tune", "chains", "target_accept", "overdispersion", "seed")
_FILES_NAMED = 8


def rerun_code(fit: Any) -> str:
    """Python that repeats the fit, given the `data` and any `covariates`."""
    model = fit.model
    arguments = {**model._design, **model._options, "mle": None}  # the call to `mle` states its own settings
    lines = [
        f"{key}={key if key == 'covariates' else repr(value)}," for key, value in arguments.items() if value is not None
    ]
    settings = {key: fit._run_record()[key] for key in _SAMPLING} if is_posterior(fit) else fit._settings
    given = ", ".join(f"{key}={value!r}" for key, value in settings.items())
    call = indent("\n".join(["data,", *lines]), "    ")
    return (
        f"import bayes_rr as rr\n\nmodel = rr.{type(model).__name__}(\n{call}\n)\n"
        f"fit = model.{'sample' if is_posterior(fit) else 'mle'}({given})"
    )


def provenance(fit: Any) -> dict[str, str]:
    """Files are named without their folders, since reports are passed around."""
    origins = fit.model.data.origins
    files = [] if origins is None else [PurePath(source).name for source in origins["source"].unique()]
    counts = fit._problem.observations.table.to_csv(index=False, lineterminator="\n")
    versions = {"bayes_rr": __version__, **{name: version(name) for name in _PACKAGES}}
    return {
        "Data": ", ".join(files[:_FILES_NAMED]) + ", ..." * (len(files) > _FILES_NAMED) or "made in Python",
        "Fingerprint of the fitted counts": hashlib.sha256(counts.encode()).hexdigest()[:16],
        "Software": ", ".join(f"{name} {number}" for name, number in versions.items())
        + f", Python {platform.python_version()}",
    }
