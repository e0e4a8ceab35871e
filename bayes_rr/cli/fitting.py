"""Options and steps that the commands which fit a study share."""

from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

import click

from bayes_rr.cli.console import say, say_warnings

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


def open_study(study: str, out: Path | None, more_files: Iterable[str] = ()) -> Any:
    """A study's model. What is amiss with its data or with `out` is said before a long fit, not after it."""
    from bayes_rr.api.result import results_folder
    from bayes_rr.studies.study_file import load_study

    model = load_study(study)
    say_warnings(but=model.notes)
    if out:
        results_folder(out, more_files)
    return model


def deliver(fit: Any, text: str, out: Path | None, tables: Mapping[str, Any] | None = None) -> None:
    """Print results and write them. They are written even if they cannot be printed."""
    from bayes_rr.api.result import write_results

    try:
        say(text)
    finally:
        if out:
            write_results(fit, out, tables)
