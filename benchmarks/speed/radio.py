"""Radio-tag Model 5b for the seven dams of 1996, by hand: sufficient statistics, and a recursion for "never seen"."""

from itertools import pairwise
from typing import Any

import numpy as np

from benchmarks.speed.life_cycle import Terms

DAMS = ["D1B", "D1T", "D2T", "D3T", "D4B", "D4T", "D5B", "D5T", "D6B", "D7B", "D7T"]
_TRIBUTARY = {"D1T": "T1", "D2T": "T2", "D3T": "T3", "D4T": "T4", "D5T": "T5", "D7T": "T7"}
_NEXT = {**dict(pairwise(DAMS)), "T0": "D1B"}
_NEXT |= {tributary: _NEXT[dam] for dam, tributary in _TRIBUTARY.items() if dam in _NEXT}
_FORKS = [dam for dam in _TRIBUTARY if dam in _NEXT]
_LONE = [(site, to) for site, to in _NEXT.items() if site not in _FORKS] + [("D7T", "T7")]
EDGES = [(dam, to) for dam in _FORKS for to in (_TRIBUTARY[dam], _NEXT[dam])] + _LONE
_FALLS = [site for site, to in _NEXT.items() if site[0] == "T" or site[1] != to[1]]
# States: 0, T, F, f, fT. Where each leads at the next dam, directly and by a tributary; and the exits that each uses.
_DIRECT, _BY_TRIBUTARY, _EXITS, _FALLEN = [0, 0, 3, 3, 3], [1, 1, 4, 4, 4], [0, 1, 2, 0, 1], 2


def _state_after(site: str, to: str) -> list[int]:
    return list(range(5)) if to[0] == "T" or site not in _FALLS else _BY_TRIBUTARY if site[0] == "T" else _DIRECT


def statistics(rows: list[tuple[str, int]]) -> dict[str, Any]:
    counts: dict[str, Any] = {
        "release": np.zeros(4),
        "moves": np.zeros((5, len(EDGES))),
        "falls": np.zeros((2, len(EDGES))),
    }
    counts |= {"seen": np.zeros(len(DAMS)), "missed": np.zeros(len(DAMS)), "last": {}}
    for history, count in rows:
        labels = history.split()
        heard = [label for label in labels if label != "FB"]
        first_fallen = labels[labels.index("FB") + 1] if "FB" in labels else ""
        site, state = "R", 0
        for goal in heard[1:]:
            while site != goal:
                to = goal if _TRIBUTARY.get(site, "T0" * (site == "R")) == goal else _NEXT.get(site, "D1B")
                falls = state < 2 and goal == first_fallen and to[:2] == goal[:2] and site in (*_FALLS, "R")
                if site == "R":
                    counts["release"][2 * (to == "D1B") + falls] += count
                else:
                    counts["falls" if falls else "moves"][state, EDGES.index((site, to))] += count
                state = _FALLEN if falls else 0 if site == "R" else _state_after(site, to)[state]
                if (site := to) in DAMS:
                    counts["seen" if site == goal else "missed"][DAMS.index(site)] += count
        counts["last"].setdefault(site, np.zeros(5))[state] += count
    return counts


def model_5b(backend: Any, data: dict[str, Any]) -> tuple[dict[str, Any], Terms]:
    counts, n_fork = data["statistics"], 2 * len(_FORKS)
    release = backend.dirichlet("release", np.array([[1, 1, 1, 1, 0.5]]))[0]
    forks = backend.dirichlet("forks", np.tile([1, 1, 0.5], (len(_FORKS), 1)))
    lone = backend.beta(
        "lone", 1, np.array([1 if "T" in (site[0], to[0]) else 0.5 for site, to in _LONE]), (len(_LONE),)
    )
    f, p = backend.beta("f", 1, 4, (len(_FALLS),)), backend.beta("p", 1, 1, (len(DAMS),))
    tributary, fallback = backend.half_normal("tributary"), backend.half_normal("fallback")
    effects, f_effect = backend.normal("effects", (3, len(EDGES))), backend.normal("f_effect", (len(_FALLS),))

    base = backend.concatenate([(forks[:, :2] / forks[:, 2:]).reshape((n_fork,)), lone / (1 - lone)])
    fallen = base * backend.exp(fallback * effects[1])
    odds = backend.stack(
        [base, base * backend.exp(tributary * effects[0]), fallen, fallen * backend.exp(tributary * effects[2])]
    )
    edges = np.arange(len(EDGES))
    phi = odds / (1 + odds + odds[:, np.where(edges < n_fork, edges ^ 1, edges)] * (edges < n_fork))
    f_odds = f / (1 - f) * backend.exp(tributary * f_effect)
    can_fall = np.array([float(site in _FALLS) for site, _ in EDGES])
    falling = (
        backend.stack([f, f_odds / (1 + f_odds)])[
            :, np.array([_FALLS.index(s) if s in _FALLS else 0 for s, _ in EDGES])
        ]
        * can_fall
    )
    moves, falls = (
        phi[np.array(_EXITS)] * backend.concatenate([1 - falling, np.ones((3, len(EDGES)))]),
        falling * phi[2:],
    )

    def heard_on_entry(site: str) -> Any:
        """A newly fallen-back fish counts only if it is heard at the dam that it enters."""
        at = DAMS.index(site) if site in DAMS else None
        if at is None or site in _FALLS or site == "D7T":
            return 1.0 if at is None else p[at]
        return p[at] + (1 - p[at]) * phi[2, EDGES.index((site, _NEXT[site]))] * p[at + 1]

    later: dict[str, Any] = {}  # by state, the chance of being heard after leaving a site

    def heard_from(site: str) -> Any:
        return p[DAMS.index(site)] + (1 - p[DAMS.index(site)]) * later[site] if site in DAMS else np.ones(5)

    for site in [*reversed(DAMS), *(site for site in _NEXT if site[0] == "T")]:
        later[site] = 0.0
        for edge in (i for i, (source, _) in enumerate(EDGES) if source == site):
            to = EDGES[edge][1]
            later[site] = later[site] + moves[:, edge] * heard_from(to)[np.array(_state_after(site, to))]
            if site in _FALLS:
                later[site] = later[site] + backend.concatenate([falls[:, edge] * heard_on_entry(to), np.zeros(3)])
    from_release = release[0] + release[1] + release[2] * heard_from("D1B")[0] + release[3] * heard_on_entry("D1B")
    terms = [(counts["release"], release[:4]), (counts["moves"], moves), (counts["falls"], falls)]
    terms += [
        (counts["seen"], p),
        (counts["missed"], 1 - p),
        (counts["last"]["R"][:1], (1 - from_release) * np.ones(1)),
    ]
    terms += [(counts["last"][site], 1 - later[site]) for site in later if site in counts["last"]]

    families = ("phi", "phiT", "phiF", "phiFT")
    named = {
        f"{family}[{site},{to}]": phi[k, i] for k, family in enumerate(families) for i, (site, to) in enumerate(EDGES)
    }
    named |= {f"p[{site}]": p[i] for i, site in enumerate(DAMS)} | {f"f[{site}]": f[i] for i, site in enumerate(_FALLS)}
    return {**named, "sd[tributary]": tributary, "sd[fallback]": fallback}, terms
