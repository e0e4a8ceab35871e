"""python -m benchmarks.speed: prints the tables of docs/speed.md. Peers that are not installed are left out."""

import json
import pickle
import shutil
import sys
import tempfile
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import click
import numpy as np

import bayes_rr as rr
from bayes_rr.results.diagnostics import ess_and_r_hat
from benchmarks.speed import cases, peers
from benchmarks.speed.processes import BAYES_RR, run
from benchmarks.speed.scaling import scaling_lines

_PEERS = {"pymc": "PyMC + nutpie", "jags": "JAGS", "numpyro": "NumPyro"}
_ENOUGH_ESS = 400
_LONG_SECONDS = 60
_AGREES_WITHIN = 5.0  # Monte Carlo SEs, for the worst of hundreds of parameters
# What the peers do: no summary of every measure, no checks and no report.
_SAMPLE_ONLY = """import json, sys, bayes_rr as rr
from bayes_rr.api.result import estimates_of
json.dump(estimates_of(rr.load_study(sys.argv[1]).sample(seed=1)).record(), open(sys.argv[2], "w"))"""
_HEADER = (
    "| Case | Program | Cold (s) | Warm (s) | Sampling (s) | Least ESS | ESS/s | To ESS 400, cold (s) | warm (s) "
    "| Divergences | Peak MB | Largest gap (MCSE) |"
)


def run_ours(command: list[Any], folder: Path) -> dict[str, Any]:
    shutil.rmtree(folder / "cache", ignore_errors=True)
    cold, warm = run(command, folder / "cache"), run(command, folder / "cache")
    record = json.loads((folder / "out" / "run.json").read_text())
    result = {
        "cold": cold.seconds,
        "warm": warm.seconds,
        "megabytes": warm.megabytes,
        "sampling": record["seconds"]["sample"],
    }
    result |= {"kept": record["draws"] / (record["draws"] + record["tune"]), "divergences": record["divergences"]}
    return {**result, "ess": record["min_ess_bulk"], "gap": 0.0}


def run_peer(peer: str, name: str, case: cases.Case, folder: Path, ours: rr.Fit) -> dict[str, Any]:
    def once(tune: int, draws: int, chains: int) -> tuple[Any, dict[str, Any]]:
        cost = run(
            [sys.executable, "-m", "benchmarks.speed.peers", peer, name, folder, tune, draws, chains], folder / peer
        )
        return cost, pickle.loads((folder / "result.pickle").read_bytes())

    (folder / "data.pickle").write_bytes(pickle.dumps(case.data))
    tune, draws, chains = case.runs[peer]
    cold, result = once(tune, draws, chains)
    if peer == "jags":  # it compiles nothing
        warm = cold.seconds
    elif result["sampling"] < _LONG_SECONDS or peer == "numpyro":
        cost, result = once(tune, draws, chains)
        warm = cost.seconds
    else:  # the sampling need not be repeated to see what the cache saves
        cost, short = once(5, 5, chains)
        warm = cost.seconds - short["sampling"] + result["sampling"]
    ess, gap = compare(peers.named_draws(name, case.data, result["draws"]), ours)
    return {
        **result,
        "cold": cold.seconds,
        "warm": warm,
        "megabytes": cold.megabytes,
        "ess": ess,
        "gap": gap,
        "kept": draws / (draws + tune),
    }


def compare(theirs: dict[str, np.ndarray], ours: rr.Fit) -> tuple[float, float]:
    """The peer's least bulk ESS, and its largest distance from our means in Monte Carlo standard errors."""
    summary, least, gaps = ours.summary(), np.inf, []
    for name in theirs.keys() & set(summary.index):
        draws = theirs[name].transpose(2, 0, 1)
        own = summary.loc[[name]].iloc[-len(draws) :]
        varies = own["sd"].to_numpy() > 0
        draws, own = draws[varies], own[varies]
        ess = ess_and_r_hat(draws)[0]
        error = own["sd"] * np.sqrt(1 / ess + 1 / own["ess_bulk"])
        least, gaps = min(least, ess.min()), [*gaps, *(abs(draws.mean(axis=(1, 2)) - own["estimate"]) / error)]
    return float(least), max(gaps)


def table_row(title: str, program: str, result: dict[str, Any]) -> str:
    """The time to an ESS of 400 scales the kept draws and leaves the rest of the process as it is."""
    extra = result["sampling"] * result["kept"] * (_ENOUGH_ESS / result["ess"] - 1)
    seconds = [result["cold"], result["warm"], result["sampling"]]
    cells = [*(f"{s:.1f}" for s in seconds), f"{result['ess']:.0f}", f"{result['ess'] / result['sampling']:.4g}"]
    cells += [
        f"{result['cold'] + extra:.1f}",
        f"{result['warm'] + extra:.1f}",
        result["divergences"],
        f"{result['megabytes']:.0f}",
    ]
    gap = f"{result['gap']:.1f}{' DISAGREES' * (result['gap'] > _AGREES_WITHIN)}" if result["gap"] else ""
    return "| " + " | ".join(map(str, [title, program, *cells, gap])) + " |"


@click.command()
@click.option("--case", "names", multiple=True, type=click.Choice(list(peers.MODELS)), help="By default, all.")
@click.option(
    "--peer", "wanted", multiple=True, type=click.Choice([*_PEERS, "none"]), help="By default, all installed."
)
@click.option(
    "--snake", type=click.Path(exists=True, path_type=Path), help="The Snake River cohorts; else simulated ones."
)
@click.option("--scaling/--no-scaling", default=True)
def main(names: tuple[str, ...], wanted: tuple[str, ...], snake: Path | None, scaling: bool) -> None:
    installed = [peer for peer in _PEERS if (shutil.which(peer) if peer == "jags" else find_spec(peer))]
    disagreements, pymc_seconds = 0, None
    click.echo(f"{_HEADER}\n{'|---' * (_HEADER.count('|') - 1)}|")
    for name in names or peers.MODELS:
        with tempfile.TemporaryDirectory() as scratch:
            case = cases.build(name, Path(scratch), snake)
            out = Path(scratch, "out")
            command = [BAYES_RR, "fit", case.study, "--seed", 1, "--out", out]
            click.echo(table_row(case.title, "bayes-rr fit --out", run_ours(command, Path(scratch))))
            fit = rr.load_fit(out)
            command = [sys.executable, "-c", _SAMPLE_ONLY, case.study, out / "run.json"]
            click.echo(table_row("", "model.sample()", run_ours(command, Path(scratch))))
            for peer in (peer for peer in installed if peer in (wanted or installed)):
                result = run_peer(peer, name, case, Path(scratch), fit)
                click.echo(table_row("", _PEERS[peer], result))
                disagreements += result["gap"] > _AGREES_WITHIN
                pymc_seconds = result["warm"] if (name, peer) == ("chinook", "pymc") else pymc_seconds
    with tempfile.TemporaryDirectory() as scratch:
        for line in scaling_lines(Path(scratch), pymc_seconds) if scaling else ():
            click.echo(line)
    raise SystemExit(bool(disagreements))


main()
