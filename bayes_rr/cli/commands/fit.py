from pathlib import Path
from typing import Any

import click

from bayes_rr.cli.fitting import fit_model, method_option, require_writable, sampling_options

_INTERRUPTED = 130


@click.command("fit")
@click.argument("study")
@method_option
@sampling_options
def command(study: str, method: str, out: Path | None, **sampling: Any) -> None:
    """Fit STUDY, a catalogue name or a study file, and print its measures."""
    from bayes_rr.api.result import estimates_of
    from bayes_rr.studies.study_file import load_study

    require_writable(out)
    fit = fit_model(load_study(study), method, **sampling)
    click.echo(repr(fit))
    if estimates_of(fit).record().get("interrupted"):
        click.echo("\nThe run was interrupted, so nothing was written.", err=True)
        raise SystemExit(_INTERRUPTED)
    if out:
        fit.write(out)
        click.echo(f"\nEvery measure and parameter is in {out / 'summary.csv'}; the report is {out / 'report.html'}.")
