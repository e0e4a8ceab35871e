import arviz as az
import numpy as np
import pandas as pd
import pytest

import bayes_rr as rr
from bayes_rr.analysis import arviz_groups

pytestmark = pytest.mark.filterwarnings("ignore::bayes_rr.BayesRRWarning", "ignore:.*(look discrete|is deprecated)")
SITES = {"juvenile_sites": ["LGR", "BON"], "adult_sites": ["BON", "LGR"], "ages": 2}


@pytest.fixture(scope="module")
def fit():
    design = rr.LifeCycle(None, **SITES, transport_sites=["LGR"])
    values = {"S": 0.8, "p": 0.5, "t": 0.4, "ocean": 0.1, "R": 1.3, "p_adult": 0.7, "lambda": 0.8}
    table = pd.concat(design.simulate(values, released=400, seed=year).table.assign(year=year) for year in (2001, 2002))
    table["size"] = np.random.default_rng(1).normal(size=len(table))
    return rr.LifeCycle(table, **SITES, by="year", formulas={"p": "site + size"}).sample(500, chains=2, seed=1)


@pytest.fixture(scope="module")
def tree(fit):
    return fit.to_arviz()


def test_variables_are_selected_by_site_age_and_year(fit, tree):
    draws = tree["posterior"]
    for name, found in (
        ("S[BON]", draws["S"].sel(site="BON")),
        ("ocean[2]", draws["ocean"].sel(age=2)),
        ("R[LGR,1]", draws["R"].sel(R_site="LGR", age=1)),
        ("A_j[2]", draws["A_j"].sel(age=2)),
    ):
        np.testing.assert_array_equal(found.sel(year=2002).to_numpy().ravel(), fit.draws(name, 2002))


def test_leave_one_out_is_by_fish_and_agrees_with_compare(fit, tree):
    theirs, ours = az.loo(tree), rr.compare({"one": fit, "same": fit}).iloc[0]
    assert tree["log_likelihood"].sizes["fish"] == 800
    assert (theirs.elpd, theirs.se) == pytest.approx((ours["elpd_loo"], ours["elpd_se"]), abs=0.05)
    assert az.compare({"one": tree, "same": tree})["elpd"].tolist() == pytest.approx([theirs.elpd] * 2, abs=10)


def test_replicates_keep_each_rows_fish_and_the_prior_is_the_models(fit, tree):
    observed, replicated = (tree[group]["m_array"] for group in ("observed_data", "posterior_predictive"))
    assert (replicated.sum("cell") == observed.sum()).all() and (tree["prior_predictive"]["m_array"] >= 0).all()
    assert (abs(replicated.mean(["chain", "draw"]) - observed) < 4 * replicated.std(["chain", "draw"]) + 1).all()
    limit = fit.model.prior_predictive("SAR", seed=1).query("year == 2001")["median"].item()
    assert (tree["prior"]["SAR"].sel(year=2001) < limit).mean() == pytest.approx(0.5, abs=0.06)


def test_sensitivity_and_plots_need_no_special_arguments(tree):
    assert az.psense_summary(tree, var_names=["SAR"])["likelihood"].gt(0).all()
    assert az.plot_ppc_dist(tree).viz["figure"].item().axes
    for plot in (az.plot_prior_posterior, az.plot_trace):
        assert plot(tree, var_names=["S", "SAR"]).viz["figure"].item().axes


def test_a_log_likelihood_that_is_too_large_or_not_by_fish_is_left_out_with_the_reason(fit, monkeypatch):
    monkeypatch.setattr(arviz_groups, "MOST_LOG_LIKELIHOODS", 1000)
    for each, reason in ((fit, r"rr\.compare"), (rr.load_study("radio_2").sample(20, tune=50, seed=1), "real history")):
        with pytest.warns(rr.BayesRRWarning, match=reason):
            assert "log_likelihood" not in each.to_arviz().children
