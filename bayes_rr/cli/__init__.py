"""The `bayes-rr` command: thin wrappers over the Python interface."""

import warnings
from typing import Any

import click

from bayes_rr import __version__
from bayes_rr.cli.commands import batch, check, design, fit, histories, inspect, list, sequence, validate
from bayes_rr.errors import BayesRRWarning, InputError


class _BadInput(click.ClickException):
    exit_code = 2


class _Group(click.Group):
    def invoke(self, ctx: click.Context) -> Any:
        with warnings.catch_warnings():
            # Commands print a fit's warnings themselves, beside its results.
            warnings.simplefilter("ignore", BayesRRWarning)
            try:
                return super().invoke(ctx)
            except InputError as error:
                raise _BadInput(str(error)) from error


@click.group(cls=_Group, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="bayes-rr")
def main() -> None:
    """Bayesian release-recapture analysis of migrating salmon."""


for _module in (batch, check, design, fit, histories, inspect, list, sequence, validate):
    main.add_command(_module.command)
