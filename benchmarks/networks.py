"""How a network's cost grows with its size, while its number of possible histories grows exponentially.

Run it as `python benchmarks/networks.py`. All the data are simulated. Times are processor seconds.
"""

import math
import time
import warnings
from collections import Counter
from collections.abc import Callable

import numpy as np
import pandas as pd

import bayes_rr as rr
from bayes_rr.api.model import study_of
from bayes_rr.api.result import estimates_of

FISH = 2_000


def multistate(occasions: int) -> tuple[rr.Network, dict[str, float]]:
    design = rr.Network.multistate(None, "ABCD", occasions, releases=["release"])
    return design, {"phi": 0.245, "lambda": 0.2, "p": 0.8}


def braided(gates: int) -> tuple[rr.Network, dict[str, float]]:
    """Two channels that cross at every fifth gate."""
    last = gates // 2 - 1
    edges = [["release", "a0"], ["release", "b0"]]
    edges += [[f"{a}{i}", f"{b}{i + 1}"] for i in range(last) for a in "ab" for b in "ab" if a == b or i % 5 == 4]
    exits = Counter(site for site, _ in edges)
    truth = {f"{'lambda' if exits[b] == 0 else 'phi'}[{a},{b}]": 0.98 / exits[a] for a, b in edges}
    return rr.Network(None, edges), {**truth, "p": 0.8}


def timed[T](work: Callable[[], T]) -> tuple[T, float]:
    started = time.process_time()
    return work(), time.process_time() - started


def measure(design: rr.Network, truth: dict[str, float], sample: bool) -> dict[str, float]:
    data = design.simulate(truth, released=FISH, seed=1)
    model, build = timed(lambda: design.replace(data=data))
    likelihood = study_of(model).problem.likelihood
    points = np.zeros((500, len(likelihood.inputs)))
    row = {
        "parameters": points.shape[1],
        "log10 histories": math.log10(study_of(model).problem.structure.graph.count_histories("release")),
        "build s": build,
        "gradient us": 1e6 * min(timed(lambda: likelihood.log_density(points))[1] for _ in range(5)) / len(points),
    }
    if sample:
        fit, row["sample s"] = timed(lambda: model.sample(seed=1, cores=1, progress=False))
        record = estimates_of(fit).record()
        row |= {"least ESS": record["min_ess_bulk"], "divergences": record["divergences"]}
    return row


def report(title: str, make: Callable[[int], tuple[rr.Network, dict[str, float]]], sizes: list[int]) -> None:
    table = pd.DataFrame({size: measure(*make(size), sample=size != sizes[-1]) for size in sizes}).T
    print(f"\n{title}\n{table.round(2).to_string()}")
    for column in ("build s", "gradient us", "sample s"):
        cost = table[column].dropna()
        powers = np.diff(np.log(cost)) / np.diff(np.log(cost.index))
        print(f"{column} grows as the size to the power {', '.join(f'{power:.1f}' for power in powers)}")


if __name__ == "__main__":
    warnings.simplefilter("ignore", rr.BayesRRWarning)
    measure(*braided(10), sample=True)  # loads the compiled kernels
    report("Four states, by the number of occasions", multistate, [8, 15, 30, 60])
    report("A braided river, by the number of gates", braided, [26, 50, 100, 200])
