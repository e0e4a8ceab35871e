"""One peer's fit of one case, as a process of its own: python -m benchmarks.speed.peers PEER CASE FOLDER ..."""

import pickle
import sys
import time
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.speed import fish, life_cycle, radio

MODELS = {"chinook": life_cycle.chinook, "radio": radio.model_5b, "pooled": life_cycle.pooled, "fish": fish.vectorised}
TARGET_ACCEPT = 0.95  # at the usual 0.8 the life-cycle and radio-tag posteriors give divergences


class Backend:
    """Random variables from PyMC or NumPyro, and arithmetic from the array library under it."""

    def __init__(self, arrays: Any, draw: Any) -> None:
        self.exp, self.log, self.stack, self.concatenate = arrays.exp, arrays.log, arrays.stack, arrays.concatenate
        self._draw = draw

    def beta(self, name: str, a: Any, b: Any, shape: tuple[int, ...]) -> Any:
        return self._draw(name, "Beta", shape, a, b)

    def dirichlet(self, name: str, weights: np.ndarray) -> Any:
        return self._draw(name, "Dirichlet", None, weights)

    def normal(self, name: str, shape: tuple[int, ...]) -> Any:
        return self._draw(name, "Normal", shape, 0.0, 1.0)

    def half_normal(self, name: str) -> Any:
        return self._draw(name, "HalfNormal", (), 1.0)

    def around(self, name: str, mean: Any, sd: Any, shape: tuple[int, ...], centred: bool) -> Any:
        return self._draw(name, "Normal", shape, mean, sd) if centred else mean + sd * self.normal(name, shape)

    def log_likelihood(self, terms: life_cycle.Terms) -> Any:
        used = [(count, chance.reshape((-1,))) for count, chance in terms if np.any(count)]
        counts = np.concatenate([np.ravel(count) for count, _ in used])
        chances = self.concatenate([chance for _, chance in used])
        return (counts[counts > 0] * self.log(chances[np.flatnonzero(counts)])).sum()


def named_draws(case: str, data: dict[str, Any], draws: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """A peer's draws as bayes_rr's parameters, with axes (chain, draw, year)."""
    shape, found = next(iter(draws.values())).shape[:2], list[dict[str, Any]]()
    for at in np.ndindex(shape):

        def draw(name: str, kind: str, *_: Any, at: tuple[int, ...] = at) -> Any:
            value = draws[name][at]
            return value / value.sum(axis=-1, keepdims=True) if kind == "Dirichlet" else value

        found.append(MODELS[case](Backend(np, draw), data)[0])
    return {name: np.array([each[name] for each in found]).reshape(*shape, -1) for name in found[0]}


def with_pymc(model: Any, data: dict[str, Any], tune: int, draws: int, chains: int, _: Path) -> dict[str, Any]:
    import nutpie
    import pymc as pm
    import pytensor.tensor as pt

    backend = Backend(pt, lambda name, kind, shape, *arguments: getattr(pm, kind)(name, *arguments, shape=shape))
    with pm.Model() as built:
        pm.Potential("likelihood", backend.log_likelihood(model(backend, data)[1]))
    compiled = nutpie.compile_pymc_model(built)
    started = time.perf_counter()
    settings = {"tune": tune, "draws": draws, "chains": chains, "target_accept": TARGET_ACCEPT}
    tree = nutpie.sample(compiled, **settings, seed=1, progress_bar=False, save_warmup=False)
    seconds, divergences = time.perf_counter() - started, int(tree["sample_stats"]["diverging"].sum())
    values = {variable.name: tree["posterior"][variable.name].to_numpy() for variable in built.free_RVs}
    return {"draws": values, "sampling": seconds, "divergences": divergences}


def with_numpyro(model: Any, data: dict[str, Any], tune: int, draws: int, chains: int, _: Path) -> dict[str, Any]:
    import numpyro

    numpyro.set_host_device_count(chains)
    numpyro.enable_x64()
    import jax
    from numpyro.infer import MCMC, NUTS, init_to_median

    def draw(name: str, kind: str, shape: Any, *arguments: Any) -> Any:
        distribution = getattr(numpyro.distributions, kind)(*(jax.numpy.asarray(a, float) for a in arguments))
        return numpyro.sample(name, distribution if shape is None else distribution.expand(shape))

    def program() -> None:
        backend = Backend(jax.numpy, draw)
        numpyro.factor("likelihood", backend.log_likelihood(model(backend, data)[1]))

    compiling = [0.0]
    jax.monitoring.register_event_duration_secs_listener(
        lambda event, seconds, **_: compiling.append(seconds) if "backend_compile" in event or "mlir" in event else None
    )
    tuning = {"dense_mass": True} if model is fish.vectorised else {"target_accept_prob": TARGET_ACCEPT}
    kernel = NUTS(program, init_strategy=init_to_median, **tuning)
    run = MCMC(kernel, num_warmup=tune, num_samples=draws, num_chains=chains, progress_bar=False)
    started = time.perf_counter()
    run.run(jax.random.key(1), extra_fields=("diverging",))
    launched = time.perf_counter()
    values = {name: np.asarray(value) for name, value in run.get_samples(group_by_chain=True).items()}
    # JAX returns once the compiled sampler is launched, unless it ran it at once.
    waited, whole = time.perf_counter() - launched, time.perf_counter() - started - sum(compiling)
    seconds = waited if waited > 0.2 else whole
    return {"draws": values, "sampling": seconds, "divergences": int(run.get_extra_fields()["diverging"].sum())}


def with_to_pymc(sampler: str, study: str, tune: int, draws: int, chains: int) -> dict[str, Any]:
    """Not a peer, but timed as one: bayes_rr's own `to_pymc()` under one of PyMC's samplers."""
    import pymc as pm

    import bayes_rr as rr

    settings = {"tune": tune, "chains": chains, "target_accept": TARGET_ACCEPT, "random_seed": 1, "quiet": True}
    natural = rr.load_study(study).to_pymc()
    tree = pm.sample(draws, **settings, nuts_sampler=sampler, compute_convergence_checks=False, model=natural)
    seconds, divergences = tree["posterior"].attrs["sampling_time"], int(tree["sample_stats"]["diverging"].sum())
    return {"tree": tree, "sampling": seconds, "divergences": divergences}


def main(peer: str, case: str, folder: str, tune: str, draws: str, chains: str) -> None:
    from benchmarks.speed import jags

    data, lengths = pickle.loads(Path(folder, "data.pickle").read_bytes()), (int(tune), int(draws), int(chains))
    if peer.startswith("to_pymc"):
        result = with_to_pymc(peer.removeprefix("to_pymc-"), data["study"], *lengths)
    else:
        sample = {"pymc": with_pymc, "numpyro": with_numpyro, "jags": jags.sample}[peer]
        result = sample(MODELS[case], data, *lengths, Path(folder))
    Path(folder, "result.pickle").write_bytes(pickle.dumps(result))


if __name__ == "__main__":
    main(*sys.argv[1:])
