"""Fit many simulated studies with each set of default priors, and compare the posteriors with the truth.

python -m benchmarks.coverage [--replicates 200] [--priors hierarchical flat] [--out FOLDER] [CASE ...]

It exits with 1 if a headline measure's coverage under the hierarchical priors is below 90%.
"""

import argparse
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial
from pathlib import Path

import numpy as np
import pandas as pd

import bayes_rr as rr
from bayes_rr.analysis.simulation import values_at
from bayes_rr.api.model import study_of, with_histories
from bayes_rr.api.result import estimates_of
from bayes_rr.inference.posterior import Settings
from bayes_rr.inference.sampling.compiled import sample_compiled, usual_target_accept
from benchmarks.coverage.cases import CASES

DRAWS, TUNE = 1000, 300
LEAST_COVERAGE = 0.9


@cache
def prepared(name, priors):
    """The case, with the true value of each reported quantity: in a pooled study, in each year."""
    case = CASES[name]()
    design = case.design.replace(default_priors=priors)
    strata = study_of(design).problem.strata
    sized = with_histories(design, design.simulate(case.truth, released=case.released, seed=0))
    truth = {}
    for position, group in enumerate(strata.groups):
        values = sized.measures(case.truth, group=strata.label(group) or None)
        stated = values_at(study_of(design).problem, case.truth, [position])[0]
        truth |= {(quantity, position): value for quantity, value in {**values, **stated}.items()}
    # The last S and p of a chain are known only by their product, so no interval is claimed for them.
    ridge = {name for pair in study_of(design).problem.products for name in pair}
    ridge |= {name.replace("S[", "S_cum[") for name in ridge}
    return case._replace(design=design), {key: value for key, value in truth.items() if key[0] not in ridge}


def replicate(name, priors, seed):
    warnings.simplefilter("ignore", rr.BayesRRWarning)
    started, (case, truth) = time.process_time(), prepared(name, priors)
    model = with_histories(case.design, case.design.simulate(case.truth, released=case.released, seed=seed))
    study = study_of(model)
    settings = Settings(DRAWS, TUNE, 1, usual_target_accept(study.problem), 1.0, seed)
    fit = estimates_of(rr.Fit(model, sample_compiled(study.problem, settings, 1, None)))
    index = fit.quantities.index.iloc[fit.select(case.reported)]
    table = index[["quantity", "group"]].assign(
        truth=[truth.get(key) for key in zip(index["quantity"], index["group"], strict=True)]
    )
    table[["lower", "median", "upper"]] = np.quantile(fit.values[:, index.index], [0.025, 0.5, 0.975], axis=0).T
    return table.dropna().assign(seed=seed, divergences=fit.divergences, seconds=time.process_time() - started)


def performance(found):
    """By quantity. `bias` and `rmse` are those of the posterior median; they and `width` are shares of the truth."""
    error = found["median"] / found["truth"] - 1
    table = pd.DataFrame(
        {
            "truth": found["truth"],
            "bias": error,
            "coverage": found["truth"].between(found["lower"] - 1e-12, found["upper"] + 1e-12),
            "rmse": error**2,
            "width": (found["upper"] - found["lower"]) / found["truth"],
        }
    ).groupby(found["quantity"], sort=False)
    return table.mean().assign(rmse=table["rmse"].mean() ** 0.5, width=table["width"].median())


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("cases", nargs="*", choices=list(CASES))
    parser.add_argument("--replicates", type=int, default=200)
    parser.add_argument("--priors", nargs="+", default=["hierarchical", "flat"])
    parser.add_argument("--workers", type=int, default=2)
    parser.add_argument("--out", type=Path, help="a folder for each case's table")
    arguments, holds = parser.parse_args(), True
    with ProcessPoolExecutor(arguments.workers) as pool:
        for name in arguments.cases or CASES:
            tables = {}
            for priors in arguments.priors:
                found = pd.concat(pool.map(partial(replicate, name, priors), range(1, arguments.replicates + 1)))
                tables[priors], runs = performance(found), found.groupby("seed")[["divergences", "seconds"]].first()
                holds &= priors == "flat" or tables[priors]["coverage"].min() >= LEAST_COVERAGE
                print(
                    f"{name}, {priors}: least coverage {tables[priors]['coverage'].min():.1%}, "
                    f"{runs['divergences'].mean() / DRAWS:.3%} diverged, {runs['seconds'].median():.2f} s a fit"
                )
            table = pd.concat(tables, axis=1)
            print(table.to_string(max_rows=24, float_format="{:.3f}".format), end="\n\n", flush=True)
            if arguments.out:
                arguments.out.mkdir(parents=True, exist_ok=True)
                table.to_csv(arguments.out / f"{name}.csv")
    raise SystemExit(not holds)


if __name__ == "__main__":
    main()
