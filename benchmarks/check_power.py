"""How often `fit.check()` fails data from the model (size), and data with a known fault (power); and LOO's choices.

python benchmarks/check_power.py [--runs 100] [--draws 500] [--chains 2] [CASE ...]
"""

import argparse
import time
import warnings
from collections import Counter
from dataclasses import replace

import numpy as np
import pandas as pd

import bayes_rr as rr
from bayes_rr.api.model import with_histories

DAMS = {"juvenile_sites": ["LGR", "LGO", "LMO", "MCN", "BON"], "adult_sites": ["BON", "LGR"], "ages": 2}
N_JUVENILE, SMOLTS = 5, 50_000
TRUTH = {"S": 0.88, "p": 0.3, "t": 0.4, "ocean[1]": 0.01, "ocean[2]": 0.03, "R": 1.5, "p_adult": 0.9, "lambda": 0.85}
AT_THE_LAST_DAM = (("totals",), ("At LGR (adult) in group", "transport_effect_to"))
CHAIN = ["release", "A", "B", "C", "D", "E", "F"]


def life_cycle(data=None, **arguments):
    return rr.LifeCycle(data, **DAMS, transport_sites=["LGR", "LGO"], **arguments)


def joined(parts):
    return rr.Histories(pd.concat([part.table for part in parts], ignore_index=True))


def resimulated(model, values, seed, released=None):
    return with_histories(model, model.simulate(values, released=released, seed=seed))


def from_prior(model, released):
    return lambda seed: resimulated(model, None, seed, released)


def sound(seed, released=SMOLTS):
    return resimulated(life_cycle(), TRUTH, seed, released)


def staggered(seed):
    """A study as sparse as the dipper's: 40 new animals on each of six occasions."""
    return resimulated(rr.CJS(None, CHAIN), {"S": 0.6, "p": 0.7}, seed, dict.fromkeys(CHAIN[:-1], 40))


def nearly_perfect(seed):
    """Acoustic arrays that miss almost nothing, where the priors' pull towards 1/2 could pass for misfit."""
    return resimulated(rr.CJS(None, [f"array_{number}" for number in range(10)]), {"S": 0.97, "p": 0.99}, seed, 100)


def pooled(seed):
    rng, years = np.random.default_rng(seed), []
    for year in range(2001, 2005):
        ocean = {f"ocean[{age}]": TRUTH[f"ocean[{age}]"] * rng.lognormal(0, 0.4) for age in (1, 2)}
        values = {**TRUTH, **ocean, "p": rng.uniform(0.2, 0.4), "S": rng.uniform(0.8, 0.92)}
        data = life_cycle().simulate(values, released=10_000, seed=int(rng.integers(2**31)))
        years.append(replace(data, table=data.table.assign(year=year)))
    return life_cycle(joined(years), by="year")


def unequal_detection(seed, low=0.2, high=0.4):
    halves = [({**TRUTH, "p": p}, 2 * seed + half) for half, p in enumerate((low, high))]
    return life_cycle(joined([life_cycle().simulate(values, released=SMOLTS // 2, seed=s) for values, s in halves]))


def with_deaths(seed, deaths):
    """`deaths` gives, for a history, each chance of death and the number of codes that a dead fish keeps."""
    rng, rows = np.random.default_rng([seed, 1]), []
    for history, alive in sound(seed).data.table[["history", "count"]].itertuples(index=False):
        for chance, kept in deaths(history):
            dead = rng.binomial(alive, chance)
            rows.append((history[:kept].ljust(len(history), "0"), dead))
            alive -= dead
        rows.append((history, alive))
    return life_cycle(rr.Histories(pd.DataFrame(rows, columns=["history", "count"])))


def bypasses(history):
    return [at for at, code in enumerate(history[:N_JUVENILE]) if code == "1"]


def delayed_mortality(seed, chance=0.25):
    """Each bypass kills a share of the fish, at sea."""
    return with_deaths(seed, lambda history: [(chance, N_JUVENILE) for _ in bypasses(history)])


def delayed_mortality_at_one_dam(seed, chance=0.5):
    return with_deaths(seed, lambda history: [(chance, N_JUVENILE)] * (2 in bypasses(history)))


def immediate_mortality(seed, chance=0.1):
    """Deaths just below each dam. They give the same data as other S and p would, until that needs an S above 1."""
    return with_deaths(seed, lambda history: [(chance, at + 1) for at in bypasses(history)])


def transport_effect(seed, survival=0.6):
    design = life_cycle(transport_effect_to="LGR")
    return life_cycle(design.simulate({**TRUTH, "lambda[*,T]": survival}, released=SMOLTS, seed=seed))


def catalogued(name):
    return lambda seed: resimulated(rr.load_study(name).replace(mle=None), None, seed)


# Each case: how to make a run's model; and for a fault, the checks that should name it, with the words that do.
CASES = {
    "lifecycle": (sound, None),
    "lifecycle_mle": (sound, None),
    "lifecycle_small": (lambda seed: sound(seed, 2000), None),
    "pooled": (pooled, None),
    "cjs_sparse": (staggered, None),
    "cjs_nearly_perfect": (nearly_perfect, None),
    "radio_5b": (from_prior(rr.RadioTag(None, variant="5b", dams=3), 1000), None),
    "network": (catalogued("branch_tree"), None),
    "css": (catalogued("css_example"), None),
    "unequal_detection": (unequal_detection, (("test2", "test3"), ("differs among fish",))),
    "delayed_mortality": (delayed_mortality, (("test2", "test3"), ("delayed mortality",))),
    "delayed_mortality_at_one_dam": (delayed_mortality_at_one_dam, (("test2",), ("seen at LMO", "delayed mortality"))),
    "immediate_mortality": (immediate_mortality, None),
    "transport_effect": (transport_effect, AT_THE_LAST_DAM),
    "transport_effect_small": (lambda seed: transport_effect(seed, 0.7), AT_THE_LAST_DAM),
}


def points_at_fault(checks, names, words):
    return any(checks[name].verdict == "fail" and all(word in checks[name].detail for word in words) for name in names)


def loo_winner(seed, second_survival):
    """Whether LOO prefers two years to share their parameters ("complete" pooling) or not ("none")."""
    design = rr.CJS(None, CHAIN[:4])
    years = [
        design.simulate({"S": survival, "p": 0.5}, released=1500, seed=2 * seed + year).table.assign(year=year)
        for year, survival in enumerate((0.8, second_survival))
    ]
    models = {name: design.replace(data=pd.concat(years), by="year", pooling=name) for name in ("none", "complete")}
    return rr.compare(
        {name: m.sample(250, tune=150, chains=2, cores=1, seed=seed) for name, m in models.items()}
    ).index[0]


def report_loo(runs):
    for survival, generating in ((0.8, "complete"), (0.7, "none")):
        wins = sum(loo_winner(seed, survival) == generating for seed in range(runs))
        print(f"loo: picks the generating model (pooling {generating}) in {wins} of {runs} runs", flush=True)


def report_checks(name, runs, draws, chains):
    (make, fault), failed, tally, started = CASES[name], Counter(), Counter(), time.process_time()
    for seed in range(runs):
        model = make(seed)
        fit = model.mle() if name.endswith("mle") else model.sample(draws, chains=chains, cores=1, seed=seed)
        checks = fit.check()
        failed.update(check.name for check in checks.values() if check.verdict == "fail")
        tally.update(any=checks.verdict == "fail", named=bool(fault) and points_at_fault(checks, *fault))
    named = f", {tally['named']:d} name the fault" if fault else ""
    print(
        f"{name}: {tally['any']:d} of {runs} runs fail{named}; by check {dict(failed)}; "
        f"{time.process_time() - started:.0f} CPU seconds",
        flush=True,
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("cases", nargs="*", choices=[*CASES, "loo"])
    parser.add_argument("--runs", type=int, default=100)
    parser.add_argument("--draws", type=int, default=500)
    parser.add_argument("--chains", type=int, default=2)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", rr.BayesRRWarning)
    for name in arguments.cases or [*CASES, "loo"]:
        if name == "loo":
            report_loo(arguments.runs)
        else:
            report_checks(name, arguments.runs, arguments.draws, arguments.chains)


if __name__ == "__main__":
    main()
