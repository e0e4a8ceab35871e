import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayes_rr as rr
from bayes_rr.api.result import estimates_of
from bayes_rr.report.tables import headline

pytestmark = pytest.mark.filterwarnings("ignore::bayes_rr.BayesRRWarning")

ONE_REACH = rr.CJS(None, ["R", "A"], fix={"p": 1})


def test_the_prior_of_a_product_of_uniforms():
    row = rr.CJS(None, list("RABC"), default_priors="flat").prior_predictive("S_cum[B]", draws=40_000, seed=1).iloc[0]
    exact = np.exp(-stats.gamma(2).ppf([0.975, 0.5, 0.025]))
    assert row[["mean", "lower", "median", "upper"]].tolist() == pytest.approx([0.25, *exact], abs=0.006)


def test_precision_and_power_are_those_of_a_binomial():
    table = ONE_REACH.plan("S[A]", {"S": 0.6}, released=[100, 400], above=0.5, replicates=80, method="mle", seed=1)
    for row in table.itertuples():
        sd = (0.24 / row.released) ** 0.5
        seen = np.arange(1, row.released)
        shown = np.log(seen / (row.released - seen)) > 1.96 * np.sqrt(1 / seen + 1 / (row.released - seen))
        power = stats.binom.pmf(seen, row.released, 0.6) @ shown
        assert row.power == pytest.approx(power, abs=3 * (power * (1 - power) / 80) ** 0.5)
        assert (row.sd, row.rmse) == (pytest.approx(sd, rel=0.02), pytest.approx(sd, rel=0.25))
        assert row.coverage > 0.87 and row.truth == pytest.approx(0.6)


def test_more_fish_and_more_detection_give_a_better_t_over_i():
    design = rr.LifeCycle(None, ["LGR", "BON"], ["BON", "LGR"], ages=1, transport_sites=["LGR"])
    truth = {"S": 0.8, "p": 0.3, "t": 0.5, "ocean": 0.02, "R": 1.5, "p_adult": 0.9, "lambda": 0.8}
    options = {"released": [4000, 60_000], "vary": {"p[LGR]": [0.1, 0.6]}, "above": 1, "replicates": 3, "seed": 1}
    table = design.plan("R_i[LGR]", truth, **options).set_index(["released", "p[LGR]"])
    assert table["truth"].tolist() == pytest.approx([1.5] * 4)
    assert table["width"].is_monotonic_decreasing and table["power"].iloc[-1] == 1 > table["power"].iloc[0]


def test_a_posterior_gives_each_replicate_its_own_truth():
    fit = ONE_REACH.replace(data=pd.DataFrame({"history": ["11", "10"], "count": [6, 4]})).sample(seed=1, cores=1)
    options = {"released": 100_000, "below": 0.5, "replicates": 60, "method": "mle", "seed": 1}
    assert ONE_REACH.plan("S", fit, **options)["power"].item() == pytest.approx(stats.beta.cdf(0.5, 7, 5), abs=0.15)
    assert ONE_REACH.plan("S", fit.model.mle(), **options | {"replicates": 5})["power"].item() == 0


@pytest.mark.parametrize("method", ["nuts", "mle"])
def test_what_the_design_cannot_estimate_has_no_power(method):
    design, options = rr.CJS(None, list("RAB")), {"released": 2000, "above": 0.1, "replicates": 2, "seed": 1}
    table = design.plan(["S[A]", "S[B]"], {"S": 0.8, "p": 0.5}, method=method, **options)
    assert table[["power", "no_estimate"]].to_numpy().tolist() == [[1, 0], [0, 1]]
    assert table.equals(design.plan(["S[A]", "S[B]"], {"S": 0.8, "p": 0.5}, method=method, **options))


@pytest.mark.parametrize("study", ["radio_2", "branch_tree", "css_example"])
def test_every_family_can_be_planned(study):
    model = rr.load_study(study)
    fit = model.sample(100, tune=150, chains=1, seed=1)
    name = headline(estimates_of(fit)).query("note == ''").index[0]
    row = model.plan(name, fit, replicates=9, method="mle", seed=1).iloc[0]
    assert row["sd"] == pytest.approx(fit.summary(name)["sd"].item(), rel=0.5)
    assert model.prior_predictive(name, draws=200, seed=1).eval("0 <= lower < median < upper").item()


@pytest.mark.parametrize("method", ["nuts", "mle"])
def test_power_to_show_that_one_quantity_exceeds_another(method):
    design, truth = rr.CJS(None, list("RABC"), fix={"p": 1}), {"S[A]": 0.9, "S[B]": 0.7, "S[C]": 0.5}
    options = {"released": 2000, "replicates": 2, "method": method, "seed": 1}
    assert design.plan("S", truth, above="S[B]", **options)["power"].tolist() == [1, 0, 0]
    assert design.plan("S", truth, below="S[B]", **options)["power"].tolist() == [0, 0, 1]


def test_a_pooled_plan_has_a_row_for_each_group():
    model = ONE_REACH.replace(data=pd.DataFrame({"history": "10", "count": 500, "year": [1, 2]}), by="year")
    table = model.plan("S[A]", {"S": {1: 0.3, 2: 0.7}}, replicates=2, seed=1)
    assert table["truth"].tolist() == pytest.approx([0.5, 0.3, 0.7]) and table["year"].tolist()[1:] == [1, 2]
    assert table["estimate"].tolist() == pytest.approx([0.5, 0.3, 0.7], abs=0.05)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"released": None}, "needs `released`"),
        ({"released": []}, "empty list"),
        ({"released": [100, -1]}, "whole number"),
        ({"vary": {"p": [0.5]}}, "which the model fixes"),
        ({"vary": {"S": [1.5]}}, "`vary` gives"),
        ({"above": 0.5, "below": 0.9}, "one number"),
        ({"method": "mcmc"}, "Unknown method"),
    ],
)
def test_bad_plans_are_refused(options, message):
    with pytest.raises(rr.InputError, match=message):
        ONE_REACH.plan("S", {"S": 0.5}, **{"released": 100, **options})
