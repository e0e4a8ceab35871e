"""The costs that need no peer."""

import sys
import time
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

import bayes_rr as rr
from bayes_rr.api.model import study_of
from bayes_rr.api.result import estimates_of
from bayes_rr.inference.sampling.preconditioning import precondition
from benchmarks.speed.cases import simulated_cohorts
from benchmarks.speed.processes import BAYES_RR, run

_SAMPLE = """from benchmarks.speed.cases import simulated_cohorts
simulated_cohorts({}).sample(200, tune=100, chains=2, seed=1, target_accept=0.8).summary("SAR")"""


def gradient_seconds(model: Any) -> float:
    density = precondition(study_of(model).problem, 1.0).density
    points = np.random.default_rng(1).normal(size=(max(200_000 // len(density.inputs), 20), len(density.inputs)))
    times = []
    for _ in range(7):
        started = time.perf_counter()
        density.log_density(points)
        times.append((time.perf_counter() - started) / len(points))
    return min(times)


def scaling_lines(folder: Path, pymc_seconds: float | None) -> Iterator[str]:
    model = rr.load_study("chinook_2000")
    table = model.data.table
    larger = model.replace(
        data=replace(model.data, table=table.assign(**{c: table[c] * 100 for c in table.columns[3:]}))
    )
    model.sample(seed=1)
    compiling = estimates_of(larger.sample(seed=1)).record()["seconds"]["compile"]
    yield f"A second fit with other counts: {compiling:.5f} s compiling"
    small, large = gradient_seconds(model), gradient_seconds(larger)
    yield f"100 times the fish: {large / small:.2f} times the cost a gradient (from {small * 1e6:.1f} us)"

    few, many = (gradient_seconds(simulated_cohorts(years)) for years in (22, 220))
    yield f"22 to 220 years: {many / few:.1f} times the cost a gradient ({few * 1e6:.0f} to {many * 1e6:.0f} us)"
    few, many = (run([sys.executable, "-W", "ignore", "-c", _SAMPLE.format(years)]).megabytes for years in (22, 220))
    yield f"22 to 220 years: {many / few:.1f} times the peak memory of a short fit ({few:.0f} to {many:.0f} MB)"

    ours, bare = (
        min(run(c).seconds for _ in range(9)) for c in ([BAYES_RR, "--help"], [sys.executable, "-c", "import click"])
    )
    yield f"bayes-rr --help: {ours / bare:.2f} times a bare import of click ({ours:.3f} s)"

    studies = [name for name in rr.list_studies().index if rr.load_study(name).data is not None]
    script = "import bayes_rr as rr; rr.load_study('{}').mle().summary(versions=True)"
    commands = {
        "with SEs and every measure": lambda name: [sys.executable, "-W", "ignore", "-c", script.format(name)],
        "and with fit.nc and the report": lambda name: [
            BAYES_RR,
            "fit",
            name,
            "--method",
            "mle",
            "--out",
            folder / "mle",
        ],
    }
    for what, command in commands.items():
        times = {name: run(command(name)).seconds for name in studies}
        slowest, against = max(times, key=times.__getitem__), ""
        if pymc_seconds:
            quick = sum(seconds < pymc_seconds / 10 for seconds in times.values())
            against = f"; {quick} of {len(times)} under a tenth of PyMC's warm {pymc_seconds:.1f} s"
        yield (
            f"MLE process {what}: chinook_2000 {times['chinook_2000']:.1f} s, "
            f"median {np.median(list(times.values())):.1f} s, slowest {times[slowest]:.1f} s ({slowest}){against}"
        )
