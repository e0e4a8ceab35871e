"""How far the posterior S_sys and mu_R of the ten radio-tag models lie from maximum likelihood, by their priors.

Run `python benchmarks/radio_priors.py [SEEDS]`. Gaps are the posterior mean minus the MLE of the published
configuration, in that MLE's standard errors. The default prior is sampled with each seed; the table has the worst run.
"""

import sys
import warnings

import pandas as pd

import bayes_rr as rr

VARIANTS = ("0", "1", "2", "3a", "3b", "4", "5a", "5b", "5c", "6")
MEASURES = ["S_sys", "mu_R"]
OTHER_PRIORS = {"flat": {"default_priors": "flat"}}


def measure(variant: str, seeds: int) -> dict[str, object]:
    model = rr.load_study(f"radio_{variant}")
    mle = model.mle().summary(MEASURES)
    fits = [model.sample(seed=seed) for seed in range(1, seeds + 1)]
    by_prior = {name: model.replace(**prior).sample(seed=1) for name, prior in OTHER_PRIORS.items()}
    row: dict[str, object] = {"variant": variant}
    for name in MEASURES:
        row |= {f"{name} MLE": mle.at[name, "estimate"], f"{name} posterior": fits[0].draws(name).mean()}
        for prior, fit in {**by_prior, "default": fits[0]}.items():
            gap = (fit.draws(name).mean() - mle.at[name, "estimate"]) / mle.at[name, "sd"]
            row[f"{name} gap, {prior}"] = round(gap, 2)
    summaries = pd.concat(fit.summary() for fit in fits)
    return row | {
        "divergences": sum(int(fit.idata.sample_stats["diverging"].sum()) for fit in fits),
        "least ESS": round(summaries["ess_bulk"].min()),
        "largest R-hat": summaries["r_hat"].max(),
    }


if __name__ == "__main__":
    warnings.simplefilter("ignore", rr.BayesRRWarning)
    n_seeds = int(sys.argv[1]) if len(sys.argv) > 1 else 5
    print(pd.DataFrame(measure(variant, n_seeds) for variant in VARIANTS).round(4).to_string(index=False))
