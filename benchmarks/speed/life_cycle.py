"""The life-cycle model as a modeller would write it by hand: sufficient statistics, and a recursion for "never seen".

Arrays have an axis for the year, and adult ones another for age. `backend` makes the random variables.
"""

from collections import defaultdict
from typing import Any

import numpy as np

type Terms = list[tuple[np.ndarray, Any]]  # each is (count, probability), and adds count * log(probability)


def statistics(rows: list[tuple[str, int, int]], n_juvenile: int, n_ages: int, barge_release: int) -> dict[Any, Any]:
    """From (history, year, count): the fish that reached each site, and what became of them there."""
    n_years = 1 + max(year for _, year, _ in rows)
    juveniles: dict[Any, np.ndarray] = defaultdict(lambda: np.zeros(n_years))
    adults: dict[Any, np.ndarray] = defaultdict(lambda: np.zeros((n_years, n_ages)))
    for history, year, count in rows:
        group, last = -1, len(history.rstrip("0")) - 1
        juveniles["last", -1, -1][year] += count * (last < 0)
        for site, code in enumerate(history[: last + 1]):
            if group >= 0 and site <= barge_release:
                continue
            is_adult = site >= n_juvenile
            table, at = (adults, (year, ord(history[last].upper()) - 65)) if is_adult else (juveniles, year)
            removed = code == "2" or code.islower()
            for name, happened in (
                ("reached", True),
                ("seen", code != "0"),
                ("removed", removed),
                ("loaded", code == "3"),
            ):
                table[name, group, site][at] += count * happened
            group = site if code == "3" else group
            table["last", group, site][at] += count * (site == last and not removed)
    return {**juveniles, **adults}


def likelihood(data: dict[str, Any], v: dict[str, Any]) -> Terms:
    """`v` has a list by juvenile site for S, p, c and t, and dictionaries by group for the rest."""
    counts, n_juvenile, terms = data["statistics"], len(v["S"]), list[tuple[np.ndarray, Any]]()

    def count(*key: Any) -> Any:
        return counts.get(key, 0.0)

    def site(group: int, at: int, survival: Any, p: Any, c: Any, t: Any, never_below: Any) -> Any:
        """Add a site's terms, and return the chance that a fish which sets out for it is never seen."""
        reached, seen, removed, loaded = (count(name, group, at) for name in ("reached", "seen", "removed", "loaded"))
        terms.append((reached, survival))
        if p is None:
            return 1 - survival
        terms.extend([(seen, p), (reached - seen, 1 - p), (count("last", group, at), never_below)])
        terms.extend([] if c is None else [(removed, c), (seen - removed, 1 - c)])
        terms.extend([] if t is None else [(loaded, t), (seen - removed - loaded, 1 - t)])
        return 1 - survival + survival * (1 - p) * never_below

    def at_sea(group: int, returns: Any) -> Any:
        never: Any = None
        for k, (survival, p, c) in reversed(list(enumerate(v["adults"][group]))):
            never = site(group, n_juvenile + k, survival if k else returns, p, c, None, never)
        return 1 - ((1 - never) * data["observed"]).sum(axis=1)

    never, river = at_sea(-1, v["ocean"]), np.ones(len(data["observed"]))
    for at in reversed(range(n_juvenile)):
        if at in v["R"]:
            returns = river[:, None] * v["ocean"] * v["R"][at]
            barged = at_sea(at, returns / v["S_barged"][:, None] if "S_barged" in v else returns)
            if "S_barged" in v:
                barged = site(at, n_juvenile - 1, v["S_barged"], v["p_barged"], None, None, barged)
            terms.append((count("last", at, at), barged))
        never = site(-1, at, v["S"][at], v["p"][at], v["c"][at], v["t"][at], never)
        river = river * v["S"][at]
    return [*terms, (count("last", -1, -1), never)]


def chinook(backend: Any, data: dict[str, Any]) -> tuple[dict[str, Any], Terms]:
    sites, ages = data["sites"], (1, 2, 3)
    v: dict[str, Any] = {
        name: backend.beta(name, 1, 1, (size, 1)) for name, size in (("S", 6), ("p", 6), ("c", 6), ("t", 2))
    }
    named = {f"{name}[{sites[at]}]": v[name][at] for name in "Spct" for at in range(2 if name == "t" else 6)}
    v = {name: [named.get(f"{name}[{site}]") for site in sites] for name in "Spct"}
    v["ocean"], ratios = backend.dirichlet("ocean", np.ones((1, 4)))[:, :3], backend.exp(backend.normal("R", (2, 1, 3)))
    v["R"] = {0: ratios[0], 1: ratios[1]}
    p, c, last = (backend.beta(name, 1, 1, (2, 1, 3)) for name in ("p_adult", "c_adult", "last"))
    v["adults"] = {group: [(None, p[k], c[k]), (last[k], None, None)] for group, k in ((-1, 0), (0, 1), (1, 1))}
    for j, age in enumerate(ages):
        named |= {f"ocean[{age}]": v["ocean"][:, j], **{f"R[{sites[at]},{age}]": ratios[at][:, j] for at in (0, 1)}}
        for k, group in enumerate("CT"):
            named |= {f"p_adult[BON,{age},{group}]": p[k][:, j], f"lambda[{age},{group}]": last[k][:, j]}
            named[f"c_adult[BON,{age},{group}]"] = c[k][:, j]
    return named, likelihood(data, v)


def pooled(backend: Any, data: dict[str, Any]) -> tuple[dict[str, Any], Terms]:
    """Year effects are centred where the years have many fish for them, and non-centred where they have few."""
    years, ages = data["observed"].shape
    named: dict[str, Any] = {}

    def spread(label: str) -> Any:
        named[f"sd[{label}]"] = backend.half_normal(f"sd_{len(named)}")
        return named[f"sd[{label}]"]

    def log_odds(shape: tuple[int, ...]) -> Any:
        typical = backend.beta(f"typical_{len(named)}", 1, 1, shape)
        return backend.log(typical / (1 - typical))

    def by_year(name: str, centred: bool) -> Any:
        mean, sd = log_odds((1,)), spread(name.replace("[", ",").rstrip("]"))
        named[name] = 1 / (1 + backend.exp(-backend.around(f"year_{len(named)}", mean, sd, (years,), centred)))
        return named[name]

    def odds_by_age(label: str, mean: Any, centred: bool) -> Any:
        shared = backend.around(f"shared_{len(named)}", 0.0, spread(label), (years, 1), centred)
        return backend.exp(
            backend.around(f"apart_{len(named)}", mean + shared, spread(f"{label},apart"), (years, ages), centred)
        )

    def by_age(family: str, site: str, odds: Any, total: Any) -> Any:
        values = odds / total
        named.update({f"{family}[{site}{',' * bool(site)}{j + 1}]": values[:, j] for j in range(ages)})
        return values

    def adult(family: str, site: str) -> Any:
        odds = odds_by_age(f"{family},{site}".rstrip(","), log_odds((ages,)), False)
        return by_age(family, site, odds, 1 + odds)

    v: dict[str, Any] = {
        "S": [np.ones(years), by_year("S[BON]", True), by_year("S[TWX]", False)],
        "p": [np.ones(years), by_year("p[BON]", True), by_year("p[TWX]", True)],
        "c": [None] * 3,
        "t": [by_year("t[LGR]", True) * data["transported"], None, None],
        "S_barged": by_year("S_barged[TWX,T_LGR]", False),
        "p_barged": by_year("p_barged[TWX]", True),
    }
    typical = backend.dirichlet("ocean", np.ones((1, ages + 1)))
    odds = odds_by_age("ocean", backend.log(typical[:, :ages] / typical[:, ages:]), True)
    v["ocean"] = by_age("ocean", "", odds, 1 + odds.sum(axis=1)[:, None])
    v["R"] = {0: by_age("R", "LGR", odds_by_age("R,LGR", backend.normal("R", (ages,)), False), 1.0)}
    upriver = [(None, adult("p_adult", "BON"), None), (adult("S_adult", "LGR"), adult("p_adult", "LGR"), None)]
    v["adults"] = dict.fromkeys((-1, 0), (*upriver, (adult("lambda", ""), None, None)))
    return {**named, "t[LGR]": v["t"][0]}, likelihood(data, v)
