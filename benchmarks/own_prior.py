"""Whether a user's AR(1) prior on ocean return recovers its correlation from simulated cohorts.

python -m benchmarks.own_prior
"""

import warnings

import numpy as np
import pandas as pd
import pymc as pm

import bayes_rr as rr

YEARS, SMOLTS, MEAN, SD = 100, 20_000, -3.9, 0.6
SITES = {"juvenile_sites": ["LGR", "BON"], "adult_sites": ["BON", "LGR"], "ages": 1}


def simulated(rho: float, rng: np.random.Generator) -> tuple[rr.LifeCycle, float]:
    """A study, and the correlation that its years happen to have."""
    links = [rng.normal(0, SD)]
    while len(links) < YEARS:
        links.append(rng.normal(rho * links[-1], SD * np.sqrt(1 - rho**2)))
    template = pd.DataFrame({"history": "0000", "count": SMOLTS, "year": range(YEARS)})
    design = rr.LifeCycle(template, **SITES, by="year", pooling="complete")
    ocean = dict(enumerate(1 / (1 + np.exp(-MEAN - np.array(links)))))
    values = {"S": 0.8, "p": 0.4, "ocean": ocean, "p_adult": 0.9, "lambda": 0.8}
    data = design.simulate(values, seed=int(rng.integers(2**31)))
    return design.replace(data=data), np.corrcoef(links[1:], links[:-1])[0, 1]


def fitted(model: rr.LifeCycle) -> rr.Fit:
    with pm.Model(coords=model.coords):
        rho, spread = pm.Uniform("rho", -1, 1), pm.HalfNormal("spread", 1)
        mean = pm.Normal("mean", -4, 1.5)
        first = pm.Normal.dist(mean, spread)
        innovation = spread * pm.math.sqrt(1 - rho**2)
        link = pm.AR("link", [mean * (1 - rho), rho], innovation, constant=True, init_dist=first, dims="year")
        model.to_pymc(ocean=pm.math.sigmoid(link)[None])
        return model.from_idata(pm.sample(chains=2, cores=1, random_seed=1, quiet=True))


if __name__ == "__main__":
    warnings.simplefilter("ignore", rr.BayesRRWarning)
    generator = np.random.default_rng(1)
    print("| Correlation of the process | Of the simulated years | Posterior mean | 95% interval |\n|---|---|---|---|")
    for truth in (-0.4, 0.0, 0.4, 0.8):
        study, realised = simulated(truth, generator)
        row = fitted(study).summary("rho").iloc[0]
        print(
            f"| {truth} | {realised:.2f} | {row['estimate']:.2f} | {row['lower']:.2f} to {row['upper']:.2f} |",
            flush=True,
        )
