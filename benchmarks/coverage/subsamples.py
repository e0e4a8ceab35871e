"""Whether random samples of 5,000 real fish agree with their whole cohort.

python -m benchmarks.coverage.subsamples snake_chinook_lifecycle_1998_2019.csv
"""

import sys
import warnings

import numpy as np

import bayes_rr as rr

YEAR, FISH, SAMPLES = 2008, 5000, 20


def main(path):
    data = rr.read_histories(path)
    cohort = data.table[data.table["year"] == YEAR].groupby("history", as_index=False)["count"].sum()
    model = rr.LifeCycle(cohort, **data.design)
    whole = np.median(model.sample(seed=1).draws("S_J"))
    print(f"All {cohort['count'].sum():,} fish of {YEAR}: S_J {whole:.3f}")
    for priors in ("hierarchical", "flat"):
        found = []
        for seed in range(SAMPLES):
            counts = np.random.default_rng(seed).multivariate_hypergeometric(cohort["count"].to_numpy(), FISH)
            fit = model.replace(data=cohort.assign(count=counts), default_priors=priors).sample(chains=2, seed=seed)
            found.append(np.quantile(fit.draws("S_J"), [0.025, 0.5, 0.975]))
        lower, median, upper = np.transpose(found)
        print(
            f"{priors}: {((lower <= whole) & (whole <= upper)).sum()} of {SAMPLES} intervals hold it; "
            f"mean median {median.mean():.3f}, mean interval {lower.mean():.3f} to {upper.mean():.3f}"
        )


if __name__ == "__main__":
    warnings.simplefilter("ignore", rr.BayesRRWarning)
    main(sys.argv[1])
