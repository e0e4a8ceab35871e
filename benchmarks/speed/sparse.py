"""A sparse fit: 200 smolts in the design of the 2000 Chinook. It uses only names that every release has."""

import pandas as pd

import bayes_rr as rr


def sparse_study(seed: int = 3, fish: int = 200) -> rr.LifeCycle:
    """Six dams, three ages and a handful of adults, so that most estimates lie on or near a boundary."""
    dams = ["LGR", "LGO", "LMO", "MCN", "JDA", "BON"]
    template = pd.DataFrame({"history": ["0" * 9], "count": [fish]})
    design = rr.LifeCycle(template, dams, ["BON", "MCN", "LGR"], ages=3, transport_sites=["LGR", "LGO"])
    values = {"S": 0.85, "p": 0.35, "t": 0.4, "R": 1.3, "p_adult": 0.85, "S_adult": 0.9, "lambda": 0.8}
    values |= {"ocean[1]": 0.02, "ocean[2]": 0.06, "ocean[3]": 0.02}
    return design.replace(data=design.simulate(values, seed=seed))
