"""Simulated studies of ordinary size. Each is a design, the truth, and the fish released."""

from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import bayes_rr as rr


class Case(NamedTuple):
    design: Any
    truth: dict[str, Any]
    released: int | None
    reported: list[str]


DAMS = ["LGR", "LGO", "LMO", "MCN", "JDA", "BON"]
SURVIVAL, DETECTION = [0.9, 0.92, 0.95, 0.88, 0.93, 0.9], [0.3, 0.3, 0.2, 0.25, 0.12, 0.15]
LIFE_CYCLE_HEADLINE = ["S_J", "O_NT", "SAR", "SAR_release", "S_A", "R_sys", "D_sys", "R_i", "D_i"]


def by_site(family, sites, values):
    return {f"{family}[{site}]": value for site, value in zip(sites, values, strict=True)}


def life_cycle_truth(survival=SURVIVAL, detection=DETECTION, ocean=0.012, ratio=1.5):
    """At the usual values, SAR is 0.8% and D is 0.97."""
    returns = by_site("ocean", [1, 2, 3], ocean * np.array([0.15, 0.6, 0.25]))
    rest = {"t": 0.6, "R[LGR,*]": ratio, "R[LGO,*]": ratio * 0.9, "p_adult": 0.9, "lambda": 0.8}
    return by_site("S", DAMS, survival) | by_site("p", DAMS, detection) | returns | rest


def life_cycle(released, **truth):
    design = rr.LifeCycle(None, DAMS, ["BON", "LGR"], ages=3, transport_sites=DAMS[:2])
    return Case(design, life_cycle_truth(**truth), released, LIFE_CYCLE_HEADLINE)


def pooled():
    """Five years of 2,000 smolts, whose survival and returns differ."""
    years = range(2001, 2006)
    template = pd.DataFrame({"history": "0" * 8, "count": 2000, "year": years})
    design = rr.LifeCycle(template, DAMS, ["BON", "LGR"], ages=3, transport_sites=DAMS[:2], by="year")
    each = [
        life_cycle_truth(np.array(SURVIVAL) ** hazard, ocean=0.012 * factor)
        for hazard, factor in zip([1, 0.7, 1.4, 1.1, 0.9], [1, 1.6, 0.6, 0.8, 1.3], strict=True)
    ]
    truth = {name: {year: values[name] for year, values in zip(years, each, strict=True)} for name in each[0]}
    return Case(design, truth, None, LIFE_CYCLE_HEADLINE)


def css():
    design = rr.CSS(None, DAMS, ["LGR"])
    returns = {"tau": 0.6, "river_return": 0.01, "barge_return": 0.011}
    truth = by_site("S", DAMS, SURVIVAL) | by_site("p", DAMS, DETECTION) | returns
    return Case(design, truth, 5000, ["TC", "SAR_T0", "SAR_C0", "R_i", "T0", "C0"])


def arrays(survival=(0.98, 0.95, 0.99, 0.96, 0.97), detection=(0.9, 0.8, 0.95, 0.7), **single):
    sites = [f"A{number}" for number in range(1, 21)]
    truth = by_site("S", sites, np.resize(survival, 20)) | by_site("p", sites, np.resize(detection, 20))
    truth |= {f"S[{site}]": value for site, value in single.items()}
    return Case(rr.CJS(None, ["release", *sites]), truth, 100, ["S", "p", "lambda", "S_cum"])


def network():
    """Sixteen gates: a main stem, two arms that rejoin, and the stem again."""
    stem, left, right, lower = (
        [f"{letter}{n}" for n in range(1, size + 1)] for letter, size in zip("ULRD", (4, 3, 3, 6), strict=True)
    )
    routes = (["release", *stem, *left, *lower], [stem[-1], *right, lower[0]])
    edges = [list(pair) for route in routes for pair in pairwise(route)]
    design = rr.Network(None, edges=edges, measures={"S_total": {"to": "D5"}})
    truth = {"phi": 0.96, "phi[U4,L1]": 0.66, "phi[U4,R1]": 0.3, "phi[R1,R2]": 0.9, "p": 0.85, "lambda": 0.85}
    return Case(design, truth, 100, ["S_total", "phi", "lambda", "p"])


def radio():
    """Model 2 at five dams: fish turn into tributaries on the way."""
    design = rr.RadioTag(None, "2", dams=5)
    names = design.parameters().index
    rates = {("B", "T"): 0.96, ("T", "B"): 0.87, ("T", "tributary"): 0.08}

    def rate(name):
        start, end = name[4:-1].split(",")
        if start == "D5T":
            return 0.7
        return rates[start[-1].replace("R", "T"), "tributary" if end.startswith("T") else end[-1]]

    truth = {name: rate(name) for name in names if name.startswith("phi[")} | {"p": 0.9}
    return Case(design, truth, 100, ["S_sys", "mu_R", "fate", "ascent"])


ORDINARY = {
    "smolts_2000": lambda: life_cycle(2000),
    "smolts_5000": lambda: life_cycle(5000),
    "smolts_20000": lambda: life_cycle(20_000),
    "arrays": arrays,
    "network": network,
    "radio": radio,
    "css": css,
    "pooled": pooled,
}
HOSTILE = {
    "smolts_one_bad_reach": lambda: life_cycle(5000, survival=[0.9, 0.92, 0.95, 0.4, 0.93, 0.9], ratio=2.0),
    "smolts_low_survival": lambda: life_cycle(5000, survival=[0.6, 0.7, 0.65, 0.6, 0.7, 0.65], ocean=0.03, ratio=3.0),
    "smolts_uneven_detection": lambda: life_cycle(5000, detection=[0.9, 0.3, 0.02, 0.6, 0.05, 0.15]),
    "arrays_one_bad_reach": lambda: arrays(A8=0.4),
    "arrays_low_survival": lambda: arrays(survival=(0.85, 0.9, 0.8)),
    "arrays_uneven_detection": lambda: arrays(detection=(0.9, 0.02, 0.5, 0.1, 0.8)),
}
CASES = ORDINARY | HOSTILE
