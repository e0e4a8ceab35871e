"""How the cost grows with fish, years and sites."""

import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numba
import numpy as np

import bayes_rr as rr
from bayes_rr.api.model import study_of
from bayes_rr.inference.sampling.preconditioning import precondition
from benchmarks.speed import fish
from benchmarks.speed.cases import simulated_cohorts
from benchmarks.speed.processes import run_job
from benchmarks.speed.table import Table

_KERNEL_FISH = 20_000


def with_fish(table: Table) -> None:
    few, many = (table.add(f"CJS, {n:,} fish", "`sample()`", run_job("own_values", n)) for n in (10_000, 100_000))
    table.remarks.append(
        f"10 times the fish: {many['seconds'] / few['seconds']:.1f} times the time and "
        f"{many['megabytes'] / few['megabytes']:.1f} times the memory; building is "
        f"{' and '.join(format(each['building'] / each['seconds'], '.1%') for each in (few, many))} of the run"
    )
    data = fish.simulated_fish(_KERNEL_FISH)
    model, beta = rr.CJS(data, formulas=fish.FORMULAS), np.full((2, fish.REACHES + 1), 0.2)
    kernel = partial(
        numba.njit(fastmath=True, error_model="numpy")(fish.by_blocks), beta, *fish.as_arrays(data).values()
    )
    problem = study_of(model).problem
    _, mean, root = fish.prior_of_coefficients(problem)
    point = np.linalg.lstsq(root, beta.ravel() - mean)[0]
    value, gradient = problem.likelihood.log_density(point)
    np.testing.assert_allclose([value, *gradient], [kernel()[0], *(kernel()[1].ravel() @ root)], rtol=1e-8)
    general, special = _gradient_seconds(model) / _KERNEL_FISH, _least_seconds(kernel) / _KERNEL_FISH
    table.remarks.append(
        f"A gradient at {_KERNEL_FISH:,} fish: {general * 1e9:.0f} ns a fish, {general / special:.2f} times a "
        f"hand-written kernel's {special * 1e9:.0f}"
    )


def with_counts_and_years(table: Table) -> None:
    model = rr.load_study("chinook_2000")
    counts = model.data.table
    more = replace(model.data, table=counts.assign(**{column: counts[column] * 100 for column in counts.columns[3:]}))
    for what, models in (
        ("100 times the fish, in tallies", (model, model.replace(data=more))),
        ("22 to 220 years", map(simulated_cohorts, (22, 220))),
    ):
        small, large = map(_gradient_seconds, models)
        table.remarks.append(f"{what}: {large / small:.1f} times the cost a gradient, from {small * 1e6:.1f} us")


def largest(table: Table) -> None:
    table.add("Network, a chain of 1,000 gates", "`sample()`, 2 chains", run_job("chain", 1000))
    table.add("Model 5b, 70 dams", "`sample()`, 2 chains", run_job("radio", 70))


def _gradient_seconds(model: Any) -> float:
    density = precondition(study_of(model).problem, 1.0).density
    points = np.random.default_rng(1).normal(size=(20, len(density.inputs)))
    return _least_seconds(partial(density.log_density, points)) / len(points)


def _least_seconds(work: Callable[[], object]) -> float:
    times = []
    for _ in range(30):
        started = time.perf_counter()
        work()
        times.append(time.perf_counter() - started)
    return min(times)
