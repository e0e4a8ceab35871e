"""T/C in simulated studies where transport has no effect. Run: python benchmarks/css_no_effect.py [replicates]"""

import sys
import warnings

import numpy as np
import pandas as pd

import bayes_rr as rr

RIVER = {"S": 0.8, "S[MCN]": 0.7, "S[BON]": 0.7, "p": 0.35, "tau": 0.6, "river_return": 0.032}
BELOW_LMO = 0.7 * 0.7 * 0.032
BARGES = {"barge_return[LGR]": 0.64 * BELOW_LMO, "barge_return[LGO]": 0.8 * BELOW_LMO, "barge_return[LMO]": BELOW_LMO}


def main(replicates: int) -> None:
    design, rows = rr.CSS(None, ["LGR", "LGO", "LMO", "MCN", "BON"], ["LGR"]), []
    for released in (10_000, 50_000):
        for seed in range(replicates):
            model = design.replace(data=design.simulate(RIVER | BARGES, released=released, seed=seed))
            draws, mle = model.sample(500, chains=2, seed=seed).draws("TC"), model.mle().summary("TC").iloc[0]
            rows.append((released, "posterior median", *np.quantile(draws, [0.5, 0.025, 0.975])))
            rows.append((released, "posterior mean", draws.mean(), *np.quantile(draws, [0.025, 0.975])))
            rows.append((released, "MLE", mle["estimate"], mle["lower"], mle["upper"]))
    table = pd.DataFrame(rows, columns=["released", "method", "estimate", "lower", "upper"])
    table = table.assign(log=np.log(table["estimate"]), covered=(table["lower"] < 1) & (table["upper"] > 1))
    found = table.groupby(["released", "method"]).agg(
        geometric_mean=("log", lambda logs: np.exp(logs.mean())), log_se=("log", "sem"), coverage=("covered", "mean")
    )
    print(found.round(3))


if __name__ == "__main__":
    warnings.simplefilter("ignore", rr.BayesRRWarning)
    main(int(sys.argv[1]) if sys.argv[1:] else 200)
