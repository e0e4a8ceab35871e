import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import bayes_rr as rr
from bayes_rr.api.model import study_of
from bayes_rr.api.result import estimates_of

pytestmark = pytest.mark.filterwarnings("ignore::bayes_rr.BayesRRWarning")
DROP = stats.chi2.ppf(0.95, 1) / 2
TRUTH = {"S": 0.8, "p": 0.4, "t": 0.5, "ocean": 0.03, "R": 1.5, "p_adult": 0.7, "lambda": 0.8}


def table(**counts):
    return pd.DataFrame({"history": [key[1:] for key in counts], "count": list(counts.values())})


def life_cycle(values, seed=1, released=20_000):
    design = rr.LifeCycle(None, ["A", "B"], ["X", "Y"], ages=3, transport_sites=["A"])
    return design.replace(data=design.simulate({**TRUTH, **values}, released=released, seed=seed))


def test_binomial_estimate_se_and_profile():
    fit = rr.CJS(table(h11=7, h10=13), fix={"p": 1}).mle()
    row = fit.profile("S").iloc[0]
    assert (row["estimate"], row["sd"]) == pytest.approx((0.35, np.sqrt(0.35 * 0.65 / 20)))
    for limit in (row["lower"], row["upper"]):
        assert stats.binom.logpmf(7, 20, 0.35) - stats.binom.logpmf(7, 20, limit) == pytest.approx(DROP, abs=2e-3)
    assert fit.aic == pytest.approx(2 - 2 * (7 * np.log(0.35) + 13 * np.log(0.65)))


@pytest.mark.parametrize("bounded", [True, False])
def test_a_boundary_estimate_gets_a_profile_interval_and_no_se(bounded):
    row = rr.CJS(table(h11=20), fix={"p": 1}).mle(bounded=bounded, overdispersion=2.0).summary().loc["S[2]"]
    assert row[["estimate", "lower", "upper"]].tolist() == pytest.approx([1, np.exp(-2 * DROP / 20), 1], abs=1e-4)
    assert np.isnan(row["sd"])
    assert "boundary" in row["note"]


def test_the_profile_of_a_measure_matches_a_constrained_search():
    model = rr.CJS(table(h1111=30, h1011=12, h1101=9, h1110=20, h1100=25, h1010=8, h1001=4, h1000=60), fix={"p[4]": 1})
    fit = model.mle()

    def best_given(product):
        def cost(x):
            return -model.loglik({"S[2]": x[0], "S[3]": product / x[0], "S[4]": x[1], "p[2]": x[2], "p[3]": x[3]})

        return -optimize.minimize(cost, [0.85, 0.6, 0.6, 0.6], bounds=[(product, 1), *[(0.05, 0.95)] * 3]).fun

    for limit in fit.profile("S_cum[3]").iloc[0][["lower", "upper"]]:
        assert fit.loglik - best_given(limit) == pytest.approx(DROP, abs=5e-3)


def test_the_last_reach_is_reported_as_not_identified():
    with pytest.warns(rr.BayesRRWarning, match=r"no estimate of S\[3\], p\[3\]"):
        fit = rr.CJS(table(h111=40, h110=10, h101=20, h100=30)).mle()
    summary = fit.summary()
    assert set(summary.index[summary["estimate"].isna()]) == {"S[3]", "p[3]", "S_cum[3]"}
    assert (summary.loc["lambda", "estimate"], fit.n_parameters) == (pytest.approx(0.8), 3)


@pytest.mark.parametrize("bounded", [True, False])
def test_an_empty_age_class_needs_no_fixing(bounded):
    model = life_cycle({"ocean[3]": 0})
    fit, without = model.mle(bounded=bounded), model.replace(ages=2).mle(bounded=bounded)
    summary = fit.summary(["SAR", "R_i", "ocean[3]", "lambda[3]", "R[A,3]"])
    assert fit.loglik == pytest.approx(without.loglik, abs=1e-5)
    pd.testing.assert_frame_equal(summary.iloc[:2], without.summary(["SAR", "R_i"]), rtol=1e-4)
    assert summary["note"].str[:14].tolist()[2:] == ["on the boundar", "not identified", "not identified"]
    assert summary.loc["ocean[3]", "upper"] > 0


@pytest.mark.parametrize("bounded", [True, False])
def test_perfect_detection_needs_no_fixing(bounded):
    model = life_cycle({"p_adult": 1, "lambda[1]": 1, "p[B]": 1})
    fit, pinned = model.mle(bounded=bounded), model.mle(bounded=bounded, fix={"p_adult": 1, "lambda[1]": 1, "p[B]": 1})
    assert not fit.warnings
    assert fit.loglik == pytest.approx(pinned.loglik, abs=1e-5)
    pd.testing.assert_frame_equal(fit.summary("SAR"), pinned.summary("SAR"), rtol=1e-4)


def test_an_empty_first_age_class_is_zero_too():
    summary = life_cycle({"ocean[1]": 0}).mle().summary(["ocean[1]", "O_NT"])
    assert summary["estimate"].tolist() == pytest.approx([0, 0.06], abs=0.008)


def test_t_over_i_has_no_finite_estimate_when_only_transported_fish_return():
    model = life_cycle({"ocean[3]": 1e-7, "R[A,3]": 5e4})
    summary = model.mle().summary(["R[A,3]", "R_i", "SAR_Ti"])
    assert np.isnan(summary.loc["R[A,3]", "estimate"])
    assert summary["note"].iloc[1:].tolist() == ["", ""]
    counts = model.m_array().loc["A barge"]
    assert summary.loc["SAR_Ti[A]", "estimate"] == pytest.approx(0.8 * (0.8 * 0.09 + 0.8 * 0.005), rel=0.15)
    assert counts["X:3"] > 0


@pytest.mark.parametrize("seed", range(12))
def test_sparse_studies_reach_the_maximum(seed):
    model = life_cycle({}, seed, released=150)
    fit, likelihood = model.mle(), study_of(model).problem.likelihood
    assert estimates_of(fit).maximum.converged

    def cost(z):
        value, gradient = likelihood.log_density(z)
        return (-value, -gradient) if np.isfinite(value) else (1e9, 0 * z)

    rival = optimize.minimize(
        cost, np.full(len(likelihood.inputs), -0.3), jac=True, bounds=[(-6, 6)] * len(likelihood.inputs)
    )
    assert fit.loglik >= -rival.fun - 2e-3


def test_the_covariance_matrix_gives_the_delta_method_se():
    fit = rr.load_study("chinook_1999").mle()
    names = ["ocean[1]", "ocean[2]", "ocean[3]"]
    assert np.sqrt(fit.covariance().loc[names, names].to_numpy().sum()) == pytest.approx(0.00485085, rel=1e-5)


def test_likelihoods_of_different_data_are_not_compared():
    with pytest.raises(rr.InputError, match="identical data"):
        rr.likelihood_ratio_test(life_cycle({}, 1).mle(fix={"R": 1}), life_cycle({}, 2).mle())
