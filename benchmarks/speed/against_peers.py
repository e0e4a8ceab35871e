"""One posterior from bayes_rr and from hand-written models."""

import pickle
import sys
from pathlib import Path
from typing import Any

import numpy as np

import bayes_rr as rr
from bayes_rr.results.diagnostics import ess_and_r_hat
from benchmarks.speed import cases, peers
from benchmarks.speed.processes import run, run_fit, run_job
from benchmarks.speed.table import Table

PEERS = {"pymc": "PyMC + nutpie", "jags": "JAGS", "numpyro": "NumPyro"}
PEERS |= {
    "to_pymc-nutpie": "`to_pymc()`, nutpie",
    "to_pymc-pymc": "`to_pymc()`, PyMC's NUTS",
    "to_pymc-numpyro": "`to_pymc()`, NumPyro",
}
_REPEATS = 5  # of a short command, whose median run is kept


def compare(table: Table, name: str, folder: Path, snake: Path | None, chosen: list[str], against: Path | None) -> None:
    folder.mkdir()
    case, out = cases.build(name, folder, snake), folder / "out"

    def command(study: str, cache: Path | None = None, checkout: Path | None = None) -> dict[str, Any]:
        runs = [run_fit(study, out, cache, checkout) for _ in range(_REPEATS if name == "chinook" else 1)]
        return sorted(runs, key=lambda result: result["seconds"])[len(runs) // 2]

    if against and name != "radio" and name != "fish":
        run_fit("chinook_2000", folder / "first", checkout=against)  # so that it has compiled its kernels
        before = table.add(case.title, "`fit --out`, the other checkout", command(case.usual, checkout=against))
    cold = run_fit(case.usual, out, folder / "cache")["seconds"]
    whole = table.add(case.title, "`bayes-rr fit --out`", command(case.usual, folder / "cache") | {"cold": cold})
    alone = table.add(
        case.title, "`sample()`" + ", flat priors" * (case.study != case.usual), run_job("study", case.study)
    )
    if against and name != "radio" and name != "fish":
        flat = command(case.study) if name == "chinook" else whole
        table.remarks.append(
            f"{case.title}: the command is {before['seconds'] / whole['seconds']:.2f} times as quick as the other "
            f"checkout's, in {whole['megabytes'] / before['megabytes']:.2f} of the memory; sampling gives "
            f"{flat['ess'] / flat['sampling'] / (before['ess'] / before['sampling']):.2f} times its ESS a second"
        )
    chosen = [peer for peer in chosen if peer in case.runs]
    fit = rr.load_study(case.study).sample(seed=1) if chosen else None
    for peer in chosen:
        theirs = table.add(case.title, PEERS[peer], _run_peer(peer, name, case, folder, fit))
        ratios = [alone["ess"] / alone[key] / (theirs["ess"] / theirs[key]) for key in ("seconds", "sampling")]
        table.remarks.append(
            f"{case.title}, against {PEERS[peer]}: {ratios[0]:.1f} times the ESS a second of the whole process, and "
            f"{ratios[1]:.1f} times that of sampling; the command takes {whole['seconds'] / theirs['seconds']:.3f} of "
            f"its time, and {whole['cold'] / theirs['cold']:.3f} cold"
        )


def _run_peer(peer: str, name: str, case: cases.Case, folder: Path, ours: Any) -> dict[str, Any]:
    (folder / "data.pickle").write_bytes(pickle.dumps({**case.data, "study": case.study}))
    command = [sys.executable, "-m", "benchmarks.speed.peers", peer, name, folder, *case.runs[peer]]
    cold = run(command, folder / peer)
    cost = {
        "cold": cold["seconds"],
        **(cold if peer == "jags" else run(command, folder / peer)),
    }  # JAGS compiles nothing
    result = pickle.loads((folder / "result.pickle").read_bytes())
    if "tree" in result:
        fit = ours.model.from_idata(result["tree"])
        names = fit.model.parameters().index
        draws = {name: fit.draws(name).reshape(case.runs[peer][2], -1, 1) for name in names}
    else:
        draws = peers.named_draws(name, case.data, result["draws"])
    ess, gap = _agreement(draws, ours)
    return {**result, **cost, "ess": ess, "gap": gap}


def _agreement(theirs: dict[str, np.ndarray], ours: rr.Fit) -> tuple[float, float]:
    """The peer's least bulk ESS, and its largest distance from our means in Monte Carlo standard errors."""
    summary, least, gaps = ours.summary(), np.inf, []
    for name in theirs.keys() & set(summary.index):
        draws = theirs[name].transpose(2, 0, 1)
        own = summary.loc[[name]].iloc[-len(draws) :]
        varies = own["sd"].to_numpy() > 0
        if not varies.any():
            continue
        draws, own = draws[varies], own[varies]
        ess = ess_and_r_hat(draws)[0]
        error = own["sd"] * np.sqrt(1 / ess + 1 / own["ess_bulk"])
        least, gaps = min(least, ess.min()), [*gaps, *(abs(draws.mean(axis=(1, 2)) - own["estimate"]) / error)]
    return float(least), max(gaps)
