"""python -m benchmarks.speed: prints the table of docs/speed.md, and then the ratios between its rows."""

import shutil
import sys
import tempfile
from importlib.util import find_spec
from pathlib import Path

import click

from benchmarks.speed import against_peers, earlier, growth, peers
from benchmarks.speed.table import Table

_PARTS = (*peers.MODELS, "growth", "largest", "likelihood")
_FILE = click.Path(exists=True, dir_okay=False, path_type=Path)


@click.command()
@click.option("--part", "parts", multiple=True, type=click.Choice(_PARTS), help="By default, all.")
@click.option(
    "--peer", "wanted", multiple=True, type=click.Choice([*against_peers.PEERS, "none"]), help="By default, all."
)
@click.option("--pooled-peers", is_flag=True, help="Run the peers on the 22 years too. Their runs are short and rough.")
@click.option("--snake", type=_FILE, help="The Snake River cohorts of 1998-2019; else simulated ones.")
@click.option("--snake-covariates", type=_FILE, help="The wild Snake River Chinook of 2001-2021; else left out.")
@click.option("--against", type=click.Path(exists=True, path_type=Path), help="Another checkout to compare with.")
def main(
    parts: tuple[str, ...],
    wanted: tuple[str, ...],
    pooled_peers: bool,
    snake: Path | None,
    snake_covariates: Path | None,
    against: Path | None,
) -> None:
    parts, table = parts or _PARTS, Table()
    chosen = [
        p for p in wanted or against_peers.PEERS if (shutil.which(p) if p == "jags" else find_spec(p.split("-")[-1]))
    ]
    with tempfile.TemporaryDirectory() as scratch:
        for name in (name for name in peers.MODELS if name in parts):
            folder = Path(scratch, name)
            against_peers.compare(
                table, name, folder, snake, chosen if name != "pooled" or pooled_peers else [], against
            )
    if "growth" in parts:
        growth.with_fish(table)
        growth.with_counts_and_years(table)
    if "growth" in parts and snake_covariates:
        earlier.snake(table, snake_covariates, against)
    if "largest" in parts:
        growth.largest(table)
    if "likelihood" in parts:
        earlier.most_likely(table, against)
        earlier.start(table, against)
    click.echo("\n".join(["", *table.remarks]))
    sys.exit(table.disagrees)


main()
