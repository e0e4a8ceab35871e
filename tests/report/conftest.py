import warnings
from functools import cache

import numpy as np
import pandas as pd
import pytest

import bayes_rr as rr

QUICK = {"draws": 300, "tune": 200, "chains": 2, "seed": 1}


def simulated_cjs(sites, **options):
    design = rr.CJS(None, ["release", *sites])
    return design.replace(data=design.simulate({"S": 0.8, "p": 0.5}, released=600, seed=1), **options)


def simulated_network():
    edges = [["R", "A"], ["R", "B"], ["A", "C"], ["B", "C"], ["C", "D"]]
    design = rr.Network(None, releases=["R"], edges=edges)
    return design.replace(data=design.simulate({"phi": 0.45, "p": 0.7, "lambda": 0.6}, released=900, seed=1))


def years():
    design, rng = rr.CJS(None, ["release", "A", "B", "C"]), np.random.default_rng(1)
    tables = [
        design.simulate({"S": rng.uniform(0.6, 0.8), "p": 0.6}, released=400, seed=year).table.assign(year=year)
        for year in range(1998, 2020)
    ]
    return design.replace(data=pd.concat(tables), by="year").sample(**QUICK)


MAKERS = {
    "chinook": lambda: rr.load_study("chinook_2000").sample(**QUICK),
    "radio_mle": lambda: rr.load_study("radio_5b").mle(),
    "css_mle": lambda: rr.load_study("css_example").mle(),
    "network_mle": lambda: simulated_network().mle(),
    "years": years,
    "odd_names": lambda: simulated_cjs(["<b>x", "$x$", r"$\oops$", "end"]).sample(**QUICK),
    "tight_prior": lambda: simulated_cjs(
        ["A", "B", "C"], priors={"S[B]": {"distribution": "Beta", "alpha": 8000, "beta": 2000}}
    ).sample(**QUICK),
}


@pytest.fixture(scope="session")
def fits():
    """A fit by name, made once."""

    @cache
    def fit(name):
        with warnings.catch_warnings(action="ignore", category=rr.BayesRRWarning):
            return MAKERS[name]()

    return fit
