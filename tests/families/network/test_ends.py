"""Options on phi and p reach the last gates, or say that they do not."""

import pytest

import bayes_rr as rr

pytestmark = pytest.mark.filterwarnings("ignore::bayes_rr.BayesRRWarning")
CONSTANT = {"phi": "0 + origin_state:state", "p": "0 + state"}


@pytest.fixture(scope="module")
def states():
    design = rr.Network(None, states=["A", "B"], occasions=4)
    truth = {"phi": 0.6, "phi[A*,B*]": 0.2, "phi[B*,A*]": 0.2, "p": 0.5}
    return design.replace(data=design.replace(separate_ends=True).simulate(truth, released=4000, seed=1))


@pytest.fixture(scope="module")
def river():
    design = rr.Network(None, edges=[["R", "A"], ["A", "B"], ["B", "G"]])
    return design.replace(data=design.simulate({"phi": 0.8, "p": 0.5, "lambda": 0.4}, released=1000, seed=1))


def test_multistate_formulas_reach_the_last_occasion(states, tmp_path):
    model = states.replace(formulas=CONSTANT)
    fit = model.mle()
    estimates = fit.summary(["phi[A3,B4]", "p[B4]", "lambda[A3,B4]"])["estimate"].tolist()
    assert (fit.n_parameters, fit.warnings) == (6, ())
    assert estimates == pytest.approx([0.2, 0.5, estimates[0] * estimates[1]], abs=0.03)
    fit.save(tmp_path / "fit.nc")
    assert rr.load_fit(tmp_path).n_parameters == 6
    assert model.replace(formulas=None).mle().loglik == pytest.approx(states.mle().loglik)
    assert not model.replace(formulas=None).mle().warnings


def test_a_posterior_with_group_effects_is_judged_on_the_same_parameters(states):
    data = states.data.table.assign(year=[1, 2] * (len(states.data.table) // 2) + [1] * (len(states.data.table) % 2))
    model = states.replace(data=data, by="year", formulas={"phi": "1 + (1|year)", "p": "1 + (1|year)"})
    fit = model.sample(20, tune=30, chains=1, seed=1)
    assert fit.shrinkage("lambda[A3,B4]")["separate"].notna().all()


@pytest.mark.parametrize(
    "options",
    [
        {"formulas": CONSTANT, "fix": {"lambda[A3,A4]": 0.2}},
        {"equate": [["p[A*]"], ["p[B*]"]]},
        {"equate": [["phi[A*,B*]"]]},
        {"fix": {"phi[A*,B*]": 0.4}},
    ],
)
def test_what_skips_the_last_occasion_says_so(states, options):
    model = states.replace(**options)
    assert any("does not reach lambda[A3," in warning for warning in model.mle().warnings)
    assert not any("reach" in note for note in model.replace(separate_ends=False).notes)


def test_what_skips_a_last_gate_says_so(river):
    for fit in (river.replace(formulas={"p": "1"}).mle(), river.mle(equate=[["phi"]])):
        assert ["lambda[B,G]" in warning and "separate_ends" in warning for warning in fit.warnings] == [True]
    for options in ({"equate": [["p[A]", "p[B]"]]}, {"fix": {"p": 0.5}}, {"formulas": {"p": "1", "lambda": "1"}}):
        assert not river.replace(**options).mle().warnings
    assert river.replace(formulas={"p": "1"}, separate_ends=True).mle().n_parameters == 4
