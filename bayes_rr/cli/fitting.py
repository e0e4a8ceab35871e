"""Options and steps that the commands which fit a study share."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from bayes_rr.errors import InputError

_SAMPLING_OPTIONS = (
    click.option("--out", type=click.Path(file_okay=False, path_type=Path), help="Folder for the results."),
    click.option("--seed", type=click.IntRange(0), help="The same seed gives the same draws."),
    click.option("--draws", type=click.IntRange(1), help="Draws kept from each chain.  [default: 1000]"),
    click.option("--tune", type=click.IntRange(1), help="Tuning steps in each chain.  [default: 400]"),
    click.option("--chains", type=click.IntRange(1), help="Number of chains.  [default: 4]"),
    click.option("--target-accept", type=float, help="Nearer 1 means smaller steps.  [default: chosen for you]"),
    click.option("--overdispersion", type=float, help="Factor on the variance of the counts."),
)

method_option = click.option(
    "--method",
    type=click.Choice(["nuts", "mle"]),
    default="nuts",
    show_default=True,
    help="Posterior or maximum likelihood.",
)


def sampling_options[F: Callable[..., Any]](command: F) -> F:
    """Adds `out`, and the keyword arguments that `fit_model` takes."""
    for option in reversed(_SAMPLING_OPTIONS):
        command = option(command)
    return command


def fit_model(model: Any, method: str, **sampling: Any) -> Any:
    if method == "mle":
        return model.mle(overdispersion=sampling["overdispersion"])
    return model.sample(**{name: value for name, value in sampling.items() if value is not None})


def require_writable(folder: Path | None) -> None:
    """Find out before a long fit, not after it."""
    if folder is not None:
        existing = next(path for path in (folder, *folder.absolute().parents) if path.exists())
        if not existing.is_dir() or not os.access(existing, os.W_OK):
            raise InputError(f"Cannot write to {folder}: {existing} is not a writable folder. Choose another --out.")
