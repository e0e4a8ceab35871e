"""Whole jobs, each for a process of its own. They use public names only, so that an earlier release can run them too.

python -m benchmarks.speed.jobs JOB ARGUMENT RECORD.json
"""

import json
import re
import sys
import time
import warnings
from itertools import pairwise
from pathlib import Path
from typing import Any

import pandas as pd

import bayes_rr as rr
from benchmarks.speed import fish

_RADIO_TRUTH = ((r"PhiF|f|.*,T\d+\]", 0.01), (r"phi\w*\[T", 0.5), (r"[Pp]hi.*,D", 0.97), ("p", 0.9))


def sampled(build: Any, **settings: Any) -> dict[str, float]:
    started = time.perf_counter()
    model = build()
    built = time.perf_counter()
    fit = model.sample(seed=1, **settings)
    sampling = time.perf_counter() - built
    summary = fit.summary(list(dict.fromkeys(name.partition("[")[0] for name in model.parameters().index)))
    return {
        "building": built - started,
        "sampling": sampling,
        "ess": summary["ess_bulk"].min(),
        "divergences": int(fit.idata.sample_stats["diverging"].sum()),
    }


def study(path: str) -> dict[str, float]:
    return sampled(lambda: rr.load_study(path))


def own_values(n_fish: str) -> dict[str, float]:
    table = fish.simulated_fish(int(n_fish))
    return sampled(lambda: rr.CJS(table, formulas=fish.FORMULAS))


def snake(path: str) -> dict[str, float]:
    """Wild Snake River Chinook, with day of passage, length and year on ocean return and T/I."""
    table = pd.read_csv(path).rename(columns={"doyz": "day", "length.5z": "length"})
    table = table.filter(regex=r"^(juv\..*|adu\..*|year|adu_year|transport|day|length|n)$")
    formulas = {"ocean": "age + day + length + (1|year)", "R": "day + length + (1|year)"}
    return sampled(lambda: rr.LifeCycle(rr.read_histories(table), by="year", formulas=formulas), chains=2, draws=1300)


def chain(gates: str) -> dict[str, float]:
    edges = [list(pair) for pair in pairwise(["release", *(f"g{gate}" for gate in range(1, int(gates)))])]
    data = rr.Network(None, edges).simulate({"phi": 0.999, "lambda": 0.8, "p": 0.8}, released=1000, seed=1)
    return sampled(lambda: rr.Network(data, edges), chains=2, draws=500)


def radio(dams: str) -> dict[str, float]:
    design = rr.RadioTag(None, "5b", dams=int(dams))
    names = [name for name in design.parameters().index if not name.startswith("sd")]
    truth = {name: next(value for pattern, value in _RADIO_TRUTH if re.match(pattern, name)) for name in names}
    data = design.simulate(truth, released=1000, seed=1)
    return sampled(lambda: design.replace(data=data), chains=2, draws=500)


def most_likely(study: str) -> dict[str, float]:
    from benchmarks.speed import sparse

    model = sparse.sparse_study() if study == "sparse" else rr.load_study(study)
    return {"rows": len(model.mle().summary())}


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    Path(sys.argv[3]).write_text(json.dumps(globals()[sys.argv[1]](sys.argv[2])))
