from contextlib import nullcontext
from pathlib import Path
from typing import Any

import click

from bayes_rr.cli.console import say
from bayes_rr.cli.fitting import deliver, fit_model, method_option, open_study, sampling_options

_INTERRUPTED = 130


@click.command("fit")
@click.argument("study")
@method_option
@sampling_options
def command(study: str, method: str, out: Path | None, **sampling: Any) -> None:
    """Fit STUDY, a catalogue name or a study file, and print its measures."""
    from bayes_rr.api.result import estimates_of
    from bayes_rr.cli.second_process import groups_fitted_meanwhile

    fit = fit_model(open_study(study, out), method, **sampling)
    if estimates_of(fit).record().get("interrupted"):
        say(repr(fit))
        say("\nThe run was interrupted, so nothing was written.", err=True)
        raise SystemExit(_INTERRUPTED)
    with groups_fitted_meanwhile(fit) if out else nullcontext():
        deliver(fit, repr(fit), out)
    if out:
        say(f"\nEvery measure and parameter is in {out / 'summary.csv'}; the report is {out / 'report.html'}.")
