"""bayes-rr inspect"""

import json

import click


@click.command("inspect")
@click.argument("file")
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")
def command(file: str, as_json: bool) -> None:
    """Say what a data file is: its format, encoding, rows and tags."""
    from bayes_rr.data.inspection import inspect_file

    found = inspect_file(file)
    if as_json:
        click.echo(json.dumps(found, indent=2))
        return
    notes = found.pop("notes")
    found["columns"] = ", ".join(found["columns"]) or None
    for name, value in found.items():
        if value is not None:
            click.echo(f"{name + ':':<10}{value:,}" if isinstance(value, int) else f"{name + ':':<10}{value}")
    for note in notes:
        click.echo(note)
