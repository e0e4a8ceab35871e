import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayes_rr as rr
from bayes_rr.checks.suite import CHECKS
from benchmarks import check_power

pytestmark = pytest.mark.filterwarnings("ignore::bayes_rr.BayesRRWarning")


def sample(model, **options):
    return model.sample(400, chains=2, cores=1, seed=1, **options)


@pytest.fixture(scope="module")
def chain():
    design = rr.CJS(None, list("RABCD"))
    return design.replace(data=design.simulate({"S": 0.8, "p": 0.5}, released=2000, seed=3))


@pytest.mark.parametrize(
    "case", ["lifecycle", "pooled", "cjs_sparse", "cjs_nearly_perfect", "radio_5b", "network", "css"]
)
def test_data_from_the_model_pass_in_every_family(case):
    model = check_power.CASES[case][0](1)
    checks = model.sample(1000, chains=2, cores=1, seed=1).check()
    assert list(checks) == list(CHECKS) and checks.verdict != "fail"
    assert list(checks.summary()) == ["verdict", "statistic", "detail"]
    for check in checks.values():
        assert check.detail.endswith(".")
        assert check.table.empty == np.isnan(check.statistic) == (check.verdict == "skipped")
    for _, rows in checks["histories"].table.groupby("margin"):
        assert rows["observed"].sum() == model.data.n_fish
        assert rows["expected"].sum() == pytest.approx(model.data.n_fish)
    cells = checks["m_array"].table
    assert cells["observed"].sum() == pytest.approx(cells["expected"].sum())
    assert cells["observed"].between(cells["lower"], cells["upper"]).mean() > 0.9
    if case == "pooled":
        assert set(checks["totals"].table["margin"]) == {"site", "age", "group", "year"}
    else:
        assert model.mle().check(checks=["m_array", "totals", "histories"]).verdict != "fail"


def test_few_runs_on_sound_data_fail():
    design = rr.CJS(None, list("RABCD"))
    models = (check_power.resimulated(design, {"S": 0.8, "p": 0.4}, seed, 1500) for seed in range(40))
    checks = [model.mle().check() for model in models]
    assert sum(found.verdict == "fail" for found in checks) <= 2
    for name in ("test2", "test3"):
        assert stats.kstest([found[name].p_value for found in checks], "uniform").pvalue > 0.01


@pytest.mark.parametrize(
    "case", ["unequal_detection", "delayed_mortality", "delayed_mortality_at_one_dam", "transport_effect"]
)
def test_a_fault_is_caught_and_named(case):
    make, fault = check_power.CASES[case]
    assert check_power.points_at_fault(sample(make(1)).check(), *fault)


def test_heavy_mortality_just_below_a_dam_is_caught():
    check = sample(check_power.immediate_mortality(1, 0.25)).check()["m_array"]
    assert check.verdict == "fail" and "dying just after" in check.detail


def test_the_remedy_for_a_transport_effect_works():
    assert sample(check_power.transport_effect(1).replace(transport_effect_to="LGR")).check().verdict != "fail"


def test_a_year_that_differs_is_named():
    design = rr.CJS(None, list("RABC"))
    years = {2001: 0.5, 2002: 0.5, 2003: 0.3, 2004: 0.5}
    parts = [
        design.simulate({"S": 0.9, "p": 0.5, "p[B]": p}, released=2000, seed=year).table.assign(year=year)
        for year, p in years.items()
    ]
    check = design.replace(data=pd.concat(parts), by="year", pooling="complete").mle().check()["totals"]
    assert check.verdict == "fail" and "At B in year 2003" in check.detail


def test_expected_histories_agree_with_enumeration(chain):
    fit = chain.mle(fix={"p[D]": 0.5})
    values = fit.summary(["S", "p"])["estimate"].to_dict()
    histories = ["1" + "".join(codes) for codes in itertools.product("01", repeat=4)]
    expected = pd.Series({history: 2000 * chain.history_probability(history, values) for history in histories})
    table = fit.check(checks="histories")["histories"].table
    whole, times = (table[table["margin"] == margin] for margin in ("history", "times_seen"))
    assert whole.set_index("history")["expected"].to_dict() == pytest.approx(expected.to_dict())
    assert times["expected"].tolist() == pytest.approx(expected.groupby(lambda h: h.count("1")).sum().tolist())


def test_freeman_tukey_agrees_with_a_direct_calculation():
    model = rr.CJS(
        pd.DataFrame({"history": ["11", "10"], "count": [30, 70]}), priors={"S": beta_prior(400, 400)}, fix={"p": 1}
    )
    check, rng = model.sample(seed=1, cores=1).check(checks="m_array")["m_array"], np.random.default_rng(0)
    survival = rng.beta(430, 470, 100_000)

    def discrepancy(seen):
        return (seen**0.5 - (100 * survival) ** 0.5) ** 2 + ((100 - seen) ** 0.5 - (100 - 100 * survival) ** 0.5) ** 2

    assert check.statistic == pytest.approx(discrepancy(30).mean(), rel=0.03)
    assert check.p_value == pytest.approx(
        (discrepancy(rng.binomial(100, survival)) >= discrepancy(30)).mean(), abs=0.004
    )
    assert check.verdict == "fail"


def beta_prior(alpha, beta):
    return {"distribution": "Beta", "alpha": alpha, "beta": beta}


def test_carrying_the_factor_widens_the_posterior_and_settles_the_checks(chain):
    """Fish that travel in fives have five times the variance."""
    table = chain.data.table
    model = chain.replace(data=table.assign(count=5 * table["count"]))
    plain = sample(model)
    factor = plain.check(checks="overdispersion")["overdispersion"]
    assert factor.statistic == pytest.approx(5 * chain.mle().check()["overdispersion"].statistic)
    assert f"overdispersion={factor.statistic:.2f}" in factor.detail
    widened = sample(model, overdispersion=5.0)
    assert widened.draws("S[A]").std() == pytest.approx(sample(chain).draws("S[A]").std(), rel=0.1)
    assert widened.draws("S[A]").std() == pytest.approx(5**0.5 * plain.draws("S[A]").std(), rel=0.15)
    assert widened.check(checks=["m_array", "totals", "histories"]).verdict == "pass"


def test_covariates_by_fish_are_checked_by_group(chain):
    table = chain.data.table.loc[lambda t: t.index.repeat(t["count"])].sample(300, random_state=1)
    model = chain.replace(data=table.assign(count=1, length=np.arange(300.0)), formulas={"p": "length"})
    checks = model.mle().check()
    assert checks["m_array"].table.query("`from` == 'R'")["observed"].sum() == 300
    assert [checks[name].verdict for name in ("m_array", "histories", "test2")] == ["pass", "pass", "skipped"]


def test_constructed_histories_get_no_test_of_fit():
    checks = rr.load_study("mcnary_2012").mle().check()
    for name in ("m_array", "totals", "histories", "test2", "test3", "overdispersion"):
        assert checks[name].verdict == "skipped" and "constructed" in checks[name].detail


@pytest.mark.parametrize("history", ["1000", "1111", "0001"])
def test_fish_that_are_all_alike_break_nothing(history):
    checks = rr.CJS(pd.DataFrame({"history": [history], "count": 20})).sample(200, chains=2, cores=1, seed=1).check()
    assert checks.verdict != "fail"


def test_a_short_run_fails_convergence(chain):
    checks = chain.sample(10, tune=10, chains=2, seed=1).check()
    assert checks["convergence"].verdict == "fail" and "more draws" in checks["convergence"].detail
    assert checks["prior_sensitivity"].verdict == "skipped"


def test_results_repeat_and_user_text_is_escaped():
    design = rr.CJS(None, ["R", "<b>A", "B", "C"])
    fit = design.replace(data=design.simulate({"S": 0.8, "p": 0.5}, released=500, seed=1), fix={"p[<b>A]": 0.9}).mle()
    checks = fit.check()
    assert checks.summary().equals(fit.check().summary())
    assert "<b>A" in repr(checks) and "<b>A" not in checks._repr_html_() + checks["m_array"]._repr_html_()


@pytest.mark.parametrize(("given", "message"), [("test_2", "Did you mean 'test2'"), ([], "list of names"), (2, "list")])
def test_a_bad_selection_is_refused(chain, given, message):
    with pytest.raises(rr.InputError, match=message):
        chain.mle().check(checks=given)
