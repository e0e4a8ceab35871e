"""The cases with peers: a study for bayes_rr, the same data for the peers, and how long each peer runs."""

import json
import shutil
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import bayes_rr as rr
from bayes_rr.api.model import study_of
from bayes_rr.studies.catalogue import catalogue
from benchmarks.speed import fish, life_cycle, radio

_FLAT = 'default_priors = "flat"\n'


@dataclass(frozen=True)
class Case:
    """The `usual` study has the default priors, and `study` the peers'. `runs` are tuning steps, draws and chains."""

    title: str
    usual: str
    study: str
    data: dict[str, Any]
    runs: dict[str, tuple[int, int, int]]


def simulated_cohorts(years: int) -> rr.LifeCycle:
    """Simulated fish in the design of the Snake River cohorts."""
    rng = np.random.default_rng(1)
    template = pd.DataFrame({"history": "100000", "count": rng.integers(10_000, 100_000, years), "year": range(years)})
    sites = {"juvenile_sites": ["LGR", "BON", "TWX"], "adult_sites": ["BON", "LGR", "TRB"]}
    design = rr.LifeCycle(
        template, **sites, ages=4, transport_sites=["LGR"], barge_release="BON", released_at_first_site=True, by="year"
    )
    typical = {
        "S[BON]": 0.55,
        "S[TWX]": 0.8,
        "p[BON]": 0.15,
        "p[TWX]": 0.03,
        "t": 0.25,
        "S_barged": 0.8,
        "p_barged": 0.02,
        "R": 1.5,
    }
    typical |= {"ocean[1]": 2e-3, "ocean[2]": 1e-2, "ocean[3]": 2e-3, "ocean[4]": 1e-4}
    typical |= {"p_adult": 0.8, "S_adult": 0.75, "lambda": 0.35}
    values = {name: dict(enumerate(value * rng.uniform(0.8, 1.2, years))) for name, value in typical.items()}
    return design.replace(data=design.simulate(values, seed=1))


def with_flat_priors(name: str, folder: Path) -> str:
    """A copy of a catalogue study with the priors that the peers' models have."""
    study = shutil.copytree(catalogue()[name].parent, folder / name, dirs_exist_ok=True) / "study.toml"
    study.write_text(_FLAT + study.read_text(encoding="utf-8"), encoding="utf-8")
    return str(study)


def build(name: str, folder: Path, snake: Path | None) -> Case:
    if name == "fish":
        table, study = fish.simulated_fish(2000), folder / "study.toml"
        table.to_csv(folder / "fish.csv", index=False)
        study.write_text('model = "cjs"\n[data]\npath = "fish.csv"\n[formulas]\nS = "site + x"\np = "site + x"\n')
        names, mean, root = fish.prior_of_coefficients(study_of(rr.load_study(study)).problem)
        data = {**fish.as_arrays(table), "names": names, "mean": mean, "root": np.linalg.cholesky(root @ root.T)}
        return Case("CJS, 2,000 fish", str(study), str(study), data, {"numpyro": (400, 1000, 4)})
    if name == "radio":
        table = rr.load_study("radio_5b").data.table
        data = {"statistics": radio.statistics(list(zip(table["history"], table["count"], strict=True)))}
        runs = {"pymc": (400, 1000, 4), "numpyro": (500, 1000, 4), "jags": (500, 6000, 2)}
        return Case("Model 5b, 7 dams", "radio_5b", with_flat_priors("radio_5b", folder), data, runs)
    if name == "chinook":
        runs = {"pymc": (1000, 1000, 4), "numpyro": (1000, 1000, 4), "jags": (1000, 30_000, 2)}
        runs |= {f"to_pymc-{sampler}": (1000, 1000, 4) for sampler in ("nutpie", "pymc", "numpyro")}
        return Case(
            "2000 Chinook",
            "chinook_2000",
            with_flat_priors("chinook_2000", folder),
            _life_cycle_data(rr.load_study("chinook_2000")),
            runs,
        )
    study, design = folder / "pooled.toml", ""
    if snake is None:
        snake = folder / "cohorts.csv"
        simulated_cohorts(22).data.table.to_csv(snake, index=False)
        design = 'juvenile_sites = ["LGR", "BON", "TWX"]\nadult_sites = ["BON", "LGR", "TRB"]\nages = 4\n'
        design += 'barge_release = "BON"\nreleased_at_first_site = true\n'
    text = f'model = "lifecycle"\nby = "year"\n[data]\npath = {json.dumps(str(snake.resolve()))}\n[design]\n{design}'
    study.write_text(text)
    (flat := folder / "flat.toml").write_text(_FLAT + text)
    runs = {"pymc": (400, 500, 2), "numpyro": (400, 400, 2), "jags": (500, 10_000, 2)}
    title = f"22 years, pooled{' (simulated)' if design else ''}"
    return Case(title, str(study), str(flat), _life_cycle_data(rr.load_study(study)), runs)


def _life_cycle_data(model: rr.LifeCycle) -> dict[str, Any]:
    design, table, groups = (
        study_of(model).blueprint.design,
        study_of(model).problem.observations.table,
        study_of(model).problem.strata.groups,
    )
    rows = list(zip(table["history"], table["stratum"], table["count"], strict=True))
    counts = life_cycle.statistics(rows, len(design.juvenile), len(design.ages), design.barge_release)
    observed = [[age not in design.unreturned_ages(group) for age in design.ages] for group in groups]
    transported = (counts["loaded", -1, 0] > 0).astype(float)
    return {
        "statistics": counts,
        "sites": design.juvenile,
        "observed": np.array(observed, float),
        "transported": transported,
    }
