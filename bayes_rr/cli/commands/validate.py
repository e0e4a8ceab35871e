from pathlib import Path
from typing import Any

import click

from bayes_rr.cli.fitting import deliver, fit_model, method_option, open_study, sampling_options


@click.command("validate")
@click.argument("study")
@method_option
@sampling_options
def command(study: str, method: str, out: Path | None, **sampling: Any) -> None:
    """Set STUDY's posterior, MLE and published values side by side.

    Both fits are always made. --method chooses the one that --out gets beside validation.csv.
    """
    from bayes_rr.api.comparison import validate
    from bayes_rr.api.model import without_borrowing
    from bayes_rr.api.result import describe, estimates_of
    from bayes_rr.report.tables import as_text
    from bayes_rr.report.wording import describe_method

    model = open_study(study, out, ["validation.csv"])
    mle = fit_model(without_borrowing(model), "mle", **sampling)
    fit = fit_model(model, "nuts", **sampling)
    table = validate(fit, mle)
    lines = [*describe(fit), *describe_method(estimates_of(mle))]
    lines += [f"Warning: {text}" for text in mle.warnings if text not in fit.warnings]
    text = "\n".join([*lines, "", as_text(table)])
    deliver(mle if method == "mle" else fit, text, out, {"validation.csv": table.reset_index()})
