"""Random designs, against a list of every fate that a fish can meet. It shares no code with the package."""

import itertools
from collections import Counter, namedtuple

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayes_rr as rr
from bayes_rr.analysis.simulation import weights_at
from bayes_rr.api.model import study_of
from bayes_rr.engine.likelihood import jacobian

Fate = namedtuple("Fate", "history chance barged last_juvenile age last_adult")


class Study:
    def __init__(self, seed, trawl=False):
        self.rng = rng = np.random.default_rng(seed)
        self.v, self.u, self.w = int(rng.integers(1 + trawl, 4)), int(rng.integers(1, 4)), int(rng.integers(1, 4))
        self.juvenile, self.adult = [f"J{i}" for i in range(self.v)], [f"A{i}" for i in range(self.u)]
        self.barge = self.v - 1 - trawl
        self.transport = [
            site for i, site in enumerate(self.juvenile[: self.barge + 1]) if i == 0 or rng.random() < 0.7
        ]
        self.extent, self.split = int(rng.integers(self.u)), str(rng.choice(["transport", "site"]))
        self.model = rr.LifeCycle(
            None,
            self.juvenile,
            self.adult,
            ages=self.w,
            transport_sites=self.transport,
            censoring_sites=self.juvenile,
            adult_censoring_sites=self.adult[:-1],
            transport_effect_to=self.adult[self.extent],
            adult_parameters=self.split if self.extent else "shared",
            barge_release=self.juvenile[self.barge],
            barge_survival=0.9,
            untagged_transport=0.8,
        )
        ranges = {"ocean": (0.02, 0.08), "R": (0.5, 2), "S_barged": (0.6, 0.95)}
        names = [name for name in self.model.parameters().index if not name.startswith(("S_B", "t_untagged"))]
        self.values = {name: rng.uniform(*ranges.get(name.partition("[")[0], (0.2, 0.9))) for name in names}

    def adult_value(self, family, k, age, barged, values):
        group = "C" if barged is None else "T" if self.split == "transport" else f"T_{self.juvenile[barged]}"
        suffix = f",{group}" if k + (family != "S") <= self.extent else ""
        return values[f"lambda[{age}{suffix}]" if k == self.u - 1 else f"{family}_adult[{self.adult[k]},{age}{suffix}]"]

    def fates(self, values):
        found = []

        def end(history, chance, *where):
            found.append(Fate(history.ljust(self.v + self.u, "0"), chance, *where))

        def at_adult_site(k, history, chance, barged, age):
            letter = "ABC"[age - 1]
            if k == self.u - 1:
                return end(history + letter, chance, barged, self.v - 1, age, k)
            p, c = (self.adult_value(family, k, age, barged, values) for family in "pc")
            onward = self.adult_value("S", k + 1, age, barged, values)
            end(history + letter.lower(), chance * p * c, barged, self.v - 1, age, k)
            for code, share in ((letter, p * (1 - c)), ("0", 1 - p)):
                end(history + code, chance * share * (1 - onward), barged, self.v - 1, age, k)
                at_adult_site(k + 1, history + code, chance * share * onward, barged, age)
            return None

        def below(i, history, chance, barged):
            if i == self.v - 1:
                returns = np.array([values[f"ocean[{age}]"] for age in range(1, self.w + 1)])
                if barged is not None:
                    site = self.juvenile[barged]
                    returns *= [values[f"R[{site},{age}]"] for age in range(1, self.w + 1)]
                    returns *= np.prod([values[f"S[{lower}]"] for lower in self.juvenile[barged + 1 :]])
                    returns /= values.get(f"S_barged[{self.juvenile[-1]},T_{site}]", 1)
                end(history, chance * (1 - returns.sum()), barged, i, None, -1)
                for age, share in enumerate(returns, 1):
                    at_adult_site(0, history, chance * share, barged, age)
                return
            site = self.juvenile[i + 1]
            survival = values[f"S[{site}]" if barged is None else f"S_barged[{site},T_{self.juvenile[barged]}]"]
            p = values[f"p[{site}]" if barged is None else f"p_barged[{site}]"]
            c, t = values[f"c[{site}]"], values.get(f"t[{site}]", 0)
            end(history, chance * (1 - survival), barged, i, None, -1)
            end(history + "2", chance * survival * p * c, barged, i + 1, None, -1)
            below(i + 1, history + "0", chance * survival * (1 - p), barged)
            below(i + 1, history + "1", chance * survival * p * (1 - c) * (1 - t), barged)
            if t:
                below(
                    self.barge, (history + "3").ljust(self.barge + 1, "0"), chance * survival * p * (1 - c) * t, i + 1
                )

        below(-1, "", 1.0, None)
        return found

    def histories(self):
        chances = Counter()
        for fate in self.fates(self.values):
            chances[fate.history] += fate.chance
        return chances


CASES = [(seed, trawl) for trawl in (False, True) for seed in range(8)]


@pytest.mark.parametrize(("seed", "trawl"), CASES)
def test_history_probabilities(seed, trawl):
    study = Study(seed, trawl)
    expected = study.histories()
    model = study.model.replace(data=pd.DataFrame({"history": list(expected)}))
    cells = study_of(model).problem.structure.graph.cell_probabilities(
        weights_at(study_of(model).problem, study.values, [0])
    )[0]
    observed = study_of(model).problem.observations
    found = {
        history: cells[path].prod() for history, path in zip(observed.table["history"], observed.paths, strict=True)
    }
    assert found == pytest.approx(dict(expected), rel=1e-10)
    assert sum(found.values()) == pytest.approx(1)
    history = max(expected)
    assert model.history_probability(history, study.values) == pytest.approx(expected[history])


@pytest.mark.parametrize(("seed", "trawl"), CASES[::3])
def test_simulated_fish_and_the_gradient(seed, trawl):
    study = Study(seed, trawl)
    expected, data = study.histories(), study.model.simulate(study.values, released=10**10, seed=seed)
    counts = data.table.set_index("history")["count"].reindex(list(expected), fill_value=0)
    assert stats.chisquare(counts, 1e10 * np.array(list(expected.values()))).pvalue > 0.001

    model = study.model.replace(data=study.model.simulate(study.values, released=500, seed=1))
    likelihood = study_of(model).problem.likelihood
    for z in study.rng.normal(size=(3, len(likelihood.inputs))):
        differences = jacobian(lambda points: likelihood.log_density(points)[0], z)
        np.testing.assert_allclose(likelihood.log_density(z)[1], differences, rtol=1e-5, atol=1e-5)


def measures_by_counting(study, values, k, ages):
    """Each measure from its verbal definition. Removals play no part in them."""
    values = {name: 0 if name.startswith(("c[", "c_adult")) else value for name, value in values.items()}
    fates, in_river = study.fates(values), study.fates({n: 0 if n.startswith("t[") else x for n, x in values.items()})

    def chance(test, among=fates):
        return sum(fate.chance for fate in among if test(fate))

    def back(fate, site=k):
        return fate.last_adult >= site and fate.age in ages

    def reached(i):
        return chance(lambda fate: fate.last_juvenile >= i, in_river)

    control, last = chance(back, in_river), study.juvenile.index(study.transport[-1])
    barged = chance(lambda f: f.barged is not None and back(f)) / chance(lambda f: f.barged is not None)
    found = {
        "SAR_release": chance(back),
        "SAR": chance(back) / reached(0),
        "SAR_NT": control / reached(0),
        "R_sys": chance(back) / control,
        "R_abs": chance(back) - control,
        "R_cond": barged / (control / reached(last)),
        "D_sys": barged / 0.9 / (control / reached(study.v - 1)),
        **{f"A_j[{age}]": chance(lambda f, age=age: back(f) and f.age == age) / chance(back) for age in ages},
    }
    if k:
        found["S_A"] = chance(back) / chance(lambda f: back(f, 0))
    for i in map(study.juvenile.index, study.transport):
        site, own = study.juvenile[i], [fate for fate in fates if fate.barged == i]
        passed = [fate for fate in fates if fate.last_juvenile >= i and (fate.barged is None or fate.barged > i)]
        rate = chance(back, own) / chance(bool, own)
        arrived = chance(lambda f: f.barged is None and f.last_juvenile == study.v - 1, passed)
        arrived += 0.9 * chance(lambda f: f.barged is not None, passed)
        found[f"SAR_Ti[{site}]"] = rate
        found[f"R_i[{site}]"] = rate / (control / reached(i))
        found[f"D_i[{site}]"] = rate / 0.9 / (control / reached(study.v - 1))
        found[f"RC_i[{site}]"] = rate / (chance(back, passed) / chance(bool, passed))
        found[f"DC_i[{site}]"] = rate / 0.9 / (chance(back, passed) / arrived)
        for age in ages if len(ages) == study.w else ():
            at_age = [chance(lambda f, age=age: back(f) and f.age == age, among) for among in (own, in_river, fates)]
            found[f"R_ij[{site},{age}]"] = at_age[0] / chance(bool, own) / (at_age[1] / reached(i))
            if k:
                found[f"S_Aj[{age}]"] = at_age[2] / chance(lambda f, age=age: f.age == age)
    return found


@pytest.mark.parametrize("seed", range(8))
def test_measures_in_every_version_match_their_definitions(seed):
    study = Study(seed)
    found = study.model.measures(study.values)
    for k, untagged, no_jacks in itertools.product(range(study.u), (False, True), range(1 + (study.w > 1))):
        values = {name: 0.8 if untagged and name.startswith("t[") else value for name, value in study.values.items()}
        for name, expected in measures_by_counting(study, values, k, range(1 + no_jacks, study.w + 1)).items():
            family, _, labels = name.rstrip("]").partition("[")
            depends_on_rates = family not in ("SAR_NT", "SAR_Ti", "R_i", "D_i", "R_ij")
            tags = [
                labels,
                f"to=A{k}" * (k < study.u - 1),
                "no_jacks" * no_jacks,
                "untagged" * (untagged and depends_on_rates),
            ]
            inside = ",".join(filter(None, tags))
            assert found[f"{family}[{inside}]" if inside else family] == pytest.approx(expected), (name, tags)


def test_uncertain_assumptions_carry_through():
    barge = {"distribution": "Beta", "alpha": 90, "beta": 10}
    sure = rr.load_study("chinook_2000").replace(barge_survival=0.9)
    unsure = sure.replace(barge_survival=barge, untagged_transport={"LGO": barge})
    before, after = (model.mle().summary(["D_sys", "R_sys", "R_sys[untagged]"]) for model in (sure, unsure))
    extra = stats.beta(90, 10).std() / 0.9 * before["estimate"].iloc[0]
    assert after["sd"].iloc[:2].tolist() == pytest.approx([np.hypot(before["sd"].iloc[0], extra), before["sd"].iloc[1]])
    fit = unsure.sample(seed=1)
    assert fit.summary(["D_sys", "S_B"])["note"].tolist() == ["", "assumed"]
    assert fit.draws("t_untagged[LGO]").std() == pytest.approx(stats.beta(90, 10).std(), rel=0.08)
    np.testing.assert_allclose(fit.draws("D_i[LGR]") * fit.draws("S_B"), fit.draws("R_i[LGR]") * fit.draws("S_J"))
