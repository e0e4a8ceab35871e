from pathlib import Path
from typing import Any

import click

from bayes_rr.cli.console import say
from bayes_rr.cli.fitting import deliver, fit_model, method_option, open_study, sampling_options
from bayes_rr.errors import InputError

_INTERRUPTED = 130


@click.command("check")
@click.argument("study")
@method_option
@sampling_options
def command(study: str, method: str, out: Path | None, **sampling: Any) -> None:
    """Say whether STUDY's model fits, which assumption fails and where, and how much the priors matter.

    STUDY is a catalogue name, a study file, or a saved fit (fit.nc or its folder), which is checked as it stands.
    A check that fails is a result, not an error: the exit status is still 0.
    """
    from bayes_rr.api.result import estimates_of
    from bayes_rr.checks.suite import CHECKS
    from bayes_rr.files import as_path
    from bayes_rr.report.wording import describe_method, describe_study

    files = {name: f"check_{name}.csv" for name in CHECKS}
    if _is_saved_fit(as_path(study)):
        fit = _open_fit(study, method, sampling)
    else:
        fit = fit_model(open_study(study, out, ["checks.csv", *files.values()]), method, **sampling)
        if estimates_of(fit).record().get("interrupted"):
            say("The run was interrupted, so nothing was checked or written.", err=True)
            raise SystemExit(_INTERRUPTED)
    checks = fit.check()
    lines = [*describe_study(estimates_of(fit).study), *describe_method(estimates_of(fit)), "", repr(checks)]
    tables = {files[name]: None if check.verdict == "skipped" else check.table for name, check in checks.items()}
    deliver(fit, "\n".join(lines), out, {"checks.csv": checks.summary().reset_index(), **tables})
    if out:
        say(f"\nThe verdicts are in {out / 'checks.csv'}, with each check's table beside it.")


def _is_saved_fit(path: Path) -> bool:
    """A folder that has a study file is a study, and a catalogue name is one wherever it is typed."""
    from bayes_rr.studies.catalogue import catalogue

    is_folder_of_fit = (path / "fit.nc").is_file() and not (path / "study.toml").is_file()
    return path.suffix == ".nc" or (is_folder_of_fit and str(path) not in catalogue())


def _open_fit(path: str, method: str, sampling: dict[str, Any]) -> Any:
    from bayes_rr.api.result import estimates_of
    from bayes_rr.studies.saved_fits import load_fit

    fit = load_fit(path)
    unusable = [name for name, value in sampling.items() if value is not None]
    chosen = click.get_current_context().get_parameter_source("method") is not click.core.ParameterSource.DEFAULT
    if unusable := unusable + ["method"] * (chosen and method != estimates_of(fit).method):
        raise InputError(f"{path} is already fitted, so --{unusable[0].replace('_', '-')} cannot apply. Leave it out.")
    return fit
