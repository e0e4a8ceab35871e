from collections import defaultdict
from itertools import pairwise

import numpy as np
import pytest

import bayes_rr as rr
from bayes_rr.api.model import study_of
from bayes_rr.modelling.study import trace
from tests.families.radio.enumeration import VARIANTS, courses, history_probabilities, random_values, sites_of

# All receivers; single ones missing; and, with three dams, a whole dam and the last tributary.
DESIGNS = [(2, []), (3, []), (2, ["D1B", "T1"]), (3, ["D1T", "D2B", "T2"]), (3, ["T0", "D2B", "D2T", "T3"])]


def design_with_values(variant, dams, no_receiver, seed=0):
    model = rr.RadioTag(None, variant, dams=dams, no_receiver=no_receiver)
    return model, random_values(model, np.random.default_rng(seed))


def all_probabilities(model, values, histories):
    """`history_probability` for many histories at the cost of one."""
    graph = study_of(model).problem.structure.graph
    cells = graph.cell_probabilities(np.array(graph.weights(values)))
    return np.array([cells[trace(study_of(model).blueprint, history)[1]].prod() for history in histories])


@pytest.mark.parametrize(("dams", "no_receiver"), DESIGNS)
@pytest.mark.parametrize("variant", VARIANTS)
def test_history_probabilities_match_enumeration_and_sum_to_one(variant, dams, no_receiver):
    model, values = design_with_values(variant, dams, no_receiver)
    expected = history_probabilities(variant, dams, no_receiver, values)
    found = all_probabilities(model, values, expected)
    assert found == pytest.approx(list(expected.values()), rel=1e-10)
    assert found.sum() == pytest.approx(1, abs=1e-12)
    assert len(expected) == study_of(model).problem.structure.graph.count_histories("R")
    longest = max(expected, key=len)
    assert model.history_probability(longest, values) == pytest.approx(expected[longest], rel=1e-10)


@pytest.mark.parametrize(("dams", "no_receiver"), DESIGNS[1:])
@pytest.mark.parametrize("variant", VARIANTS)
def test_measures_match_enumeration(variant, dams, no_receiver):
    model, values = design_with_values(variant, dams, no_receiver)
    values |= {name: 0.0 for name in values if name.startswith("delta")}
    paths, found = courses(variant, dams, no_receiver, values), model.measures(values)
    chain = [site for site in sites_of(variant, dams, no_receiver) if site[0] != "T"]

    def share(passing="R", ending=None):
        return sum(chance for path, chance in paths if passing in path and (ending is None or path[-1] in ending))

    arrived = (chain[-1], f"T{dams}")
    expected = {"S_sys": share(chain[-1]), "mu_R": share(ending=chain[:-1]), "fate[unaccounted]": found["mu_R"]}
    for start, end in pairwise(chain):
        expected[f"S_cum[{end}]"] = share(end)
        expected[f"loss[{start},{end}]"] = share(ending=[start])
        expected[f"loss_rate[{start},{end}]"] = share(ending=[start]) / share(start)
        if start[:-1] == end[:-1]:
            expected[f"ascent[{end[:-1]}]"] = share(end) / share(start)
    for site in {site for path, _ in paths for site in path[1:-1]} - {chain[-1]}:
        expected[f"S_from[{site}]"] = share(site, arrived) / share(site)
        expected[f"mu_from[{site}]"] = share(site, chain[:-1]) / share(site)
    for site in {path[-1] for path, _ in paths} - set(chain[:-1]):
        expected[f"fate[{site}]"] = share(ending=[site])
    assert found[list(expected)].to_dict() == pytest.approx(expected, rel=1e-10)
    assert found.filter(regex=r"^fate\[").sum() == pytest.approx(1)
    assert set(found.filter(regex=r"^(S_|mu_|loss|ascent)").index) <= set(expected)


def test_fates_allow_for_removal_and_system_survival_does_not():
    model, values = design_with_values("6", 3, ["D2B"])
    values |= {name: 0.0 for name in values if name.startswith(("f[", "fT[", "PhiF"))}
    found, heard = model.measures(values), history_probabilities("6", 3, ["D2B"], values)
    endings = defaultdict(float)
    for history, chance in heard.items():
        endings[history.split()[-1]] += chance
    assert found[["fate[removed]", "fate[T3]"]].tolist() == pytest.approx([endings["C"], endings["T3"]])
    assert found.filter(regex=r"^fate\[").sum() == pytest.approx(1)
    without = model.measures(values | {name: 0.0 for name in values if name.startswith("delta")})
    assert found["S_sys"] == pytest.approx(without["S_sys"])
    assert found["S_sys"] > found["fate[D3T]"] + found["fate[T3]"]


def test_effects_are_ratios_to_the_transition_without_memory():
    model, values = design_with_values("5c", 2, [])
    found = model.measures(values)
    for effect, family in [("fallback", "phiF"), ("tributary", "phiT"), ("combined", "phiFT")]:
        assert found[f"{effect}_effect[D1T,D2B]"] == pytest.approx(
            values[f"{family}[D1T,D2B]"] / values["phi[D1T,D2B]"]
        )


@pytest.mark.parametrize(("dams", "no_receiver"), DESIGNS)
@pytest.mark.parametrize(("general", "simple"), [("3b", "3a"), ("5c", "5a")])
def test_without_tributary_effects_a_model_is_its_simpler_neighbour(general, simple, dams, no_receiver):
    small, values = design_with_values(simple, dams, no_receiver)
    large, names = design_with_values(general, dams, no_receiver)
    tied = {name: values[name.replace("T[", "[")] for name in names}
    histories = history_probabilities(simple, dams, no_receiver, values)
    assert all_probabilities(large, tied, histories) == pytest.approx(all_probabilities(small, values, histories))
    expected = small.measures(values)
    assert large.measures(tied)[expected.index].to_dict() == pytest.approx(expected.to_dict())


@pytest.mark.parametrize("dams", [1, 2, 5, 12])
def test_parameter_counts_with_all_receivers(dams):
    for variant, expected in {"5a": 12 * dams + 1, "5b": 21 * dams - 6, "5c": 22 * dams - 5}.items():
        model = rr.RadioTag(None, variant, dams=dams, memory_prior="independent")
        assert len(model.parameters()) == expected


def test_a_new_fallback_fish_must_be_heard_at_the_dam_it_enters():
    model = rr.RadioTag(None, "4", dams=2, no_receiver=["T0", "T1", "D1B", "D2B"])
    values = {"Phi": 0.0, "PhiF": 1.0, "phi": 1.0, "phiF": 1.0, "f": 0.0, "p[D1T]": 0.75, "p[D2T]": 1.0}
    assert model.history_probability("R", values) == pytest.approx(0.25)
    assert model.history_probability("R FB D2T", values) == 0
    assert model.measures(values)["S_sys"] == pytest.approx(1)


def test_simulated_histories_have_their_probabilities():
    model, values = design_with_values("6", 2, ["D2B"])
    expected, n = history_probabilities("6", 2, ["D2B"], values), 200_000
    counts = model.simulate(values, released=n, seed=1).table.set_index("history")["count"]
    assert set(counts.index) <= set(expected)
    for history, chance in expected.items():
        assert abs(counts.get(history, 0) - n * chance) < 5 * (n * chance) ** 0.5 + 2
