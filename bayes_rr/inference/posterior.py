"""Drawing from the posterior: by the compiled density, or by PyMC when the user has extended the model."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from bayes_rr.engine import native
from bayes_rr.errors import InputError, require_whole_number
from bayes_rr.inference.labelling import LATENT, OBSERVED, Arrays, arrays_of
from bayes_rr.inference.nuts import STATISTICS, Chains, available_cores, run_chains
from bayes_rr.inference.problem import Problem
from bayes_rr.inference.transport import fit_transport

LARGEST_SEED = 2**63 - 1
_CAREFUL_ACCEPT = 0.99


def require_overdispersion(factor: object) -> float:
    if isinstance(factor, bool) or not isinstance(factor, int | float) or not 1 <= factor < 1e6:
        raise InputError(f"overdispersion is a factor on variances, 1 or more; got {factor!r}.")
    return float(factor)


def resolve_seed(seed: object) -> int:
    """The seed given, or a new one that can be recorded."""
    if seed is None:
        return int(np.random.default_rng().integers(2**31))
    return require_whole_number("seed", seed, 0, LARGEST_SEED)


@dataclass(frozen=True)
class Settings:
    draws: int
    tune: int
    chains: int
    target_accept: float
    overdispersion: float
    seed: int

    def __post_init__(self) -> None:
        for name, lowest, highest in (("draws", 1, 1_000_000), ("tune", 1, 1_000_000), ("chains", 1, 256)):
            object.__setattr__(self, name, require_whole_number(name, getattr(self, name), lowest, highest))
        require_overdispersion(self.overdispersion)
        if not isinstance(self.target_accept, float) or not 0 < self.target_accept < 1:
            raise InputError(f"target_accept must lie between 0 and 1; got {self.target_accept!r}.")


@dataclass(frozen=True)
class Posterior:
    """`chains.points` are the standard normal variables. `extras` are those of a user's own."""

    chains: Chains
    settings: Settings
    seconds: dict[str, float]
    extended: bool = False
    extras: Arrays = field(default_factory=dict)


def usual_target_accept(problem: Problem) -> float:
    return 0.95 if problem.has_effects else 0.9


def sample_compiled(
    problem: Problem,
    settings: Settings,
    cores: int | None,
    progress: Callable[[float], None] | None,
    may_retry: bool = False,
) -> Posterior:
    """With `may_retry`, a run with divergences is made again with smaller steps. The settings record which was kept."""
    compiling, started = native.compile_seconds(), time.perf_counter()
    cores = min(cores or available_cores(), settings.chains)
    transport = fit_transport(problem, settings.overdispersion)

    def run(target_accept: float) -> Chains:
        sizes = {"draws": settings.draws, "tune": settings.tune, "chains": settings.chains, "cores": cores}
        return run_chains(
            transport.density, **sizes, target_accept=target_accept, seed=settings.seed, progress=progress
        )

    chains = run(settings.target_accept)
    if may_retry and chains.statistics["diverging"].any() and not chains.interrupted:
        settings = replace(settings, target_accept=_CAREFUL_ACCEPT)
        chains = run(settings.target_accept)
    latent = Chains(transport.to_latent(chains.points), chains.statistics, chains.interrupted)
    return Posterior(latent, settings, {"compile": compiling, "sample": time.perf_counter() - started})


def sample_extended(pymc_model: Any, own: set[str], settings: Settings, cores: int | None, progress: bool) -> Posterior:
    """Sample a PyMC model as it stands. `own` names the variables that it was built with."""
    import pymc as pm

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
