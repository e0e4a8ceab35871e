"""bayes-rr inspect"""

import json

import click

from bayes_rr.cli.console import say


@click.command("inspect")
@click.argument("file")
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")
def command(file: str, as_json: bool) -> None:
    """Say what a data file is: its format, encoding, rows and tags, and the role of each column."""
    from bayes_rr.data.inspection import inspect_file

    found = inspect_file(file)
    if as_json:
        click.echo(json.dumps(found, indent=2))
        return
    notes, roles = found.pop("notes"), found.pop("roles")
    found["columns"] = ", ".join(found["columns"]) or None
    for name, value in found.items():
        if value is not None:
            click.echo(f"{name + ':':<10}{value:,}" if isinstance(value, int) else f"{name + ':':<10}{value}")
    if roles:
        click.echo(
            "\n".join(["roles:", *(f"  {name:<{max(map(len, roles))}}  {role}" for name, role in roles.items())])
        )
    for note in notes:
        say(note)
