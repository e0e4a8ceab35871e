"""Simulation-based calibration.

Parameters are drawn from the prior, fish are simulated from them, and the posterior is sampled. If the likelihood and
the sampler are right, the true value's rank among the draws is uniform, for every quantity.
"""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from bayes_rr.checks.result import Check, judge, p_text
from bayes_rr.results.draws import PosteriorEstimates

LOG_LIKELIHOOD = "log-likelihood"
# Few enough to be nearly independent.
_DRAWS_RANKED = 99


def rank_truth(fit: PosteriorEstimates, truth: Mapping[str, float], rng: np.random.Generator) -> dict[str, float]:
    """The truth's rank, from 0 to 1, for each quantity and for the log-likelihood, given the true latent variables."""
    problem = fit.problem
    if set(truth) != set(problem.layout.inputs):
        raise ValueError("a simulated group lacks an event, and so a parameter: release more fish")
    kept_draws = np.linspace(0, len(fit.latent) - 1, _DRAWS_RANKED).astype(int)
    points = np.vstack([[truth[name] for name in problem.layout.inputs], fit.latent[kept_draws]])
    values = np.column_stack([problem.quantities(points), problem.likelihood.log_density(points)[0]])
    index = problem.quantities.index
    labels = ["", *(f" in {label}" if (label := problem.strata.label(row)) else "" for row in problem.strata.groups)]
    names = [name + labels[group + 1] for name, group in zip(index["quantity"], index["group"], strict=True)]
    below, tied = (values[1:] < values[0]).sum(axis=0), (values == values[0]).sum(axis=0)
    ranks = (below + tied * rng.random(len(tied))) / len(values)
    varies = np.isfinite(values).all(axis=0) & (np.ptp(values, axis=0) > 1e-9 * np.abs(values[0]))
    kept = varies & np.append(~index["version"], True)
    return dict(zip(np.array([*names, LOG_LIKELIHOOD])[kept].tolist(), ranks[kept].tolist(), strict=True))


def check_ranks(replicates: list[Mapping[str, float]]) -> Check:
    """Test each quantity's ranks for a shift, for a wrong spread, and for any other departure from uniform."""
    from scipy.special import chdtr, kolmogorov, ndtr, ndtri

    ranks = pd.DataFrame(replicates).dropna(axis=1)
    n, scores = len(ranks), ndtri(ranks)
    steps = np.sort(ranks, axis=0) - np.arange(n)[:, None] / n
    narrower = chdtr(n, (scores**2).sum())
    tests = [
        2 * ndtr(-np.abs(scores.mean()) * np.sqrt(n)),
        2 * np.minimum(narrower, 1 - narrower),
        kolmogorov(np.sqrt(n) * np.maximum(steps, 1 / n - steps).max(axis=0)),
    ]
    table = pd.DataFrame(
        {
            "bias": -scores.mean(),
            "spread": np.sqrt((scores**2).mean()),
            "coverage_90": ((ranks - 0.5).abs() < 0.45).mean(),
            "p_value": (len(tests) * np.min(tests, axis=0)).clip(max=1),
        }
    ).rename_axis("quantity")
    worst = table["p_value"].idxmin()
    p_value = min(1.0, len(table) * float(table["p_value"].min()))
    verdict = judge(p_value)
    detail = (
        f"Of {len(table):,} quantities in {n:,} replicates, {worst} has the least uniform ranks ({p_text(p_value)}). "
    )
    detail += "Nothing needs changing." if verdict == "pass" else "Look for a fault in the likelihood or the sampler."
    return Check("calibration", verdict, detail, float(table["coverage_90"].mean()), table.reset_index(), p_value)
