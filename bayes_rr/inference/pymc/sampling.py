"""Drawing from a PyMC model that the user has extended."""

import time
from typing import Any

import numpy as np
import pymc as pm

from bayes_rr.inference.labelling import LATENT, OBSERVED, arrays_of
from bayes_rr.inference.posterior import STATISTICS, Chains, Posterior, Settings


def sample_extended(pymc_model: Any, own: set[str], settings: Settings, cores: int | None, progress: bool) -> Posterior:
    """Sample a PyMC model as it stands. `own` names the variables that it was built with."""
    started = time.perf_counter()
    if settings.overdispersion != 1:
        pymc_model = pymc_model.copy()
        counts = pymc_model[OBSERVED]
        log_likelihood = pm.logp(counts, pymc_model.rvs_to_values[counts]).sum()
        pm.Potential("overdispersion", (1 / settings.overdispersion - 1) * log_likelihood, model=pymc_model)
    tree = pm.sample(
        settings.draws,
        tune=settings.tune,
        chains=settings.chains,
        cores=cores,
        target_accept=settings.target_accept,
        random_seed=settings.seed,
        quiet=not progress,
        compute_convergence_checks=False,
        model=pymc_model,
    )
    draws, recorded = tree["posterior"].to_dataset(), tree["sample_stats"]
    points = draws[LATENT].to_numpy()
    statistics = {name: recorded[name].to_numpy() for name in STATISTICS if name in recorded}
    interrupted = points.shape[:2] != (settings.chains, settings.draws) or bool(np.isnan(points).any())
    length = int(np.isfinite(points).all(axis=(0, 2)).sum())
    if not length:
        raise KeyboardInterrupt("interrupted before every chain had a draw")
    chains = Chains(points[:, :length], {name: values[:, :length] for name, values in statistics.items()}, interrupted)
    extras = draws[[name for name in draws.data_vars if name not in own]].isel(
        draw=slice(length), missing_dims="ignore"
    )
    sampling = float(draws.attrs.get("sampling_time", 0.0))
    seconds = {"compile": time.perf_counter() - started - sampling, "sample": sampling}
    return Posterior(chains, settings, seconds, True, arrays_of(extras))
