import itertools

import numpy as np
import pandas as pd
import pytest

import bayes_rr as rr
from bayes_rr.api.model import study_of, with_histories
from bayes_rr.api.result import estimates_of

pytestmark = pytest.mark.filterwarnings("ignore::bayes_rr.errors.BayesRRWarning")


def routes(*histories):
    return pd.DataFrame({"history": histories})


def test_probabilities_are_those_of_a_hidden_markov_chain():
    rng = np.random.default_rng(0)
    moves, p = rng.dirichlet(np.ones(4), (3, 3))[..., :3], rng.uniform(0.2, 0.9, (4, 3))
    values = {f"p[{s}{k + 1}]": p[k, i] for k in (1, 2, 3) for i, s in enumerate("ABC")}
    for k, (i, a), (j, b) in itertools.product(range(3), enumerate("ABC"), enumerate("ABC")):
        values[f"phi[{a}{k + 1},{b}{k + 2}]"] = moves[k, i, j]
    model = rr.Network.multistate(None, "ABC", 4, separate_ends=True)
    for route in ["A000", "AB0C", "C0B0", "0BAA", "00C0"]:
        first = len(route) - len(route.lstrip("0"))
        alive, dead = np.eye(3)["ABC".index(route[first])], 0.0
        for k in range(first + 1, 4):
            dead, alive = dead + alive.sum() - (alive @ moves[k - 1]).sum(), alive @ moves[k - 1]
            unseen = route[k] == "0"
            alive, dead = alive * (1 - p[k] if unseen else p[k] * np.eye(3)["ABC".index(route[k])]), dead * unseen
        assert model.history_probability(route, values) == pytest.approx(alive.sum() + dead)


def test_a_mark_file_with_digit_states_and_formulas(tmp_path):
    design = rr.Network.multistate(None, "12", 5, separate_ends=True)
    truth = {"phi[1*,1*]": 0.6, "phi[1*,2*]": 0.2, "phi[2*,1*]": 0.1, "phi[2*,2*]": 0.5, "p[1*]": 0.8, "p[2*]": 0.5}
    table = design.simulate(truth, released={"1_1": 2000, "2_1": 2000, "2_3": 500}, seed=1).table
    lines = (f"{history} {count};" for history, count in zip(table["history"], table["count"], strict=True))
    (tmp_path / "states.inp").write_text("/* simulated */\n" + "\n".join(lines))
    formulas = {"phi": "origin_state * state", "p": "state"}
    fit = rr.Network.multistate(
        tmp_path / "states.inp", separate_ends=True, equal_survival=True, formulas=formulas
    ).mle()
    expected = {"S_from[1_2]": 0.8, "S_from[2_4]": 0.6, "psi[1_1,2_2]": 0.25, "p[2_5]": 0.5}
    found = fit.summary(list(expected))
    assert fit.n_parameters == 6
    assert (abs(found["estimate"] - pd.Series(expected)) < 3 * found["sd"]).all()


def test_a_first_state_without_a_release_is_left_out_and_stays_out():
    model = rr.Network.multistate(routes("AAB", "A0A", "0BB", "00A"))
    assert not model.parameters().index.str.contains("B1").any()
    again = with_histories(model, rr.read_histories(routes("0BB")))
    assert again.parameters().equals(model.parameters())


def test_a_missing_array_is_passed_over():
    model = rr.Network.multistate(routes("A0A", "ABA", "A00"), no_receiver=["A2"], absent=["B3"])
    assert list(model.parameters().index) == ["lambda[A1,A3]", "phi[A1,B2]", "lambda[B2,A3]", "p[B2]"]
    assert list(rr.Network.multistate(routes("A.A"), no_receiver=["A2"]).parameters().index) == ["lambda[A1,A3]"]


@pytest.mark.parametrize(
    ("histories", "arguments", "message"),
    [
        (["AB0", "AB"], {"occasions": 3}, "has 2 codes"),
        (["AB0", "AC0"], {"states": "AB"}, "has the code 'C'"),
        (["AB0", "000"], {}, "has no release"),
        (["AB0", "A.B"], {}, "If nobody looked"),
        (["AB0"], {"no_receiver": ["B2"]}, "detection at B2"),
        (["AB0"], {"absent": ["B9"]}, "site in `absent`"),
        (["A1 B2", "A1"], {}, "takes both `states` and `occasions`"),
        (["AB0"], {"states": ["lake"]}, "one letter"),
        (["AB0"], {"releases": ["A1"]}, "one release before"),
        (["AB0"], {"edges": [["A1", "B2"]]}, "no `edges`"),
    ],
)
def test_bad_routes_are_refused(histories, arguments, message):
    with pytest.raises(rr.InputError, match=message):
        rr.Network.multistate(routes(*histories), **arguments)


def test_30_occasions_with_4_states_are_sampled():
    design = rr.Network.multistate(None, "ABCD", 30, releases=["release"])
    truth = {"phi": 0.245, "lambda": 0.2, "p": 0.8}
    data = design.simulate(truth, released=1000, seed=1)
    fit = design.replace(data=data).sample(100, tune=120, chains=1, seed=1)
    draws = np.array([fit.draws(f"S_occasion[{occasion}]") for occasion in range(1, 30)])
    assert study_of(design).problem.structure.graph.count_histories("release") == 5**30
    assert draws.mean() == pytest.approx(0.98, abs=0.01)
    assert estimates_of(fit).divergences == 0


def test_the_skagit_routes(samples):
    def model(**options):
        return rr.Network.multistate(samples / "skagit_routes.csv", absent=["B2", "B6"], no_receiver=["A5"], **options)

    # With no array at A5, a fish missed at B5 looks like one that crossed to the north fork.
    assert "p[B5]" in model().estimability(use_data=False).parameters
    apart = model(fix={"phi[A4,B5]": 0, "lambda[B4,A6]": 0})
    assert apart.estimability().parameters == []
    assert apart.mle().loglik == pytest.approx(model().mle().loglik)
    fit = apart.sample(seed=1)
    assert (apart.data.n_fish, fit.warnings) == (100, ())
    seen_later = 1 - 65 / 100
    assert seen_later < fit.summary("phi[A1,A2]")["estimate"].item() < 0.6
