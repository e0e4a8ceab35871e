"""Options that are combined must mean what each says, or be refused."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import bayes_rr as rr
from bayes_rr.api.model import study_of, with_histories

pytestmark = pytest.mark.filterwarnings("ignore::bayes_rr.BayesRRWarning")
SITES, YEARS = ["rel", "A", "B", "C"], [2019, 2020, 2021, 2022]
BETA = {"distribution": "Beta", "alpha": 8, "beta": 2}


def chain(values=(), released=3000, **columns):
    template = pd.DataFrame({"history": "1000", "count": released, "year": YEARS})
    table = rr.CJS(template, SITES, by="year").simulate({"S": 0.8, "p": 0.5, **dict(values)}, seed=1).table
    return table.assign(**{name: table["year"].map(dict(zip(YEARS, v, strict=True))) for name, v in columns.items()})


@pytest.fixture(scope="module")
def cohorts():
    """Returns are seen up to 2023, and the true ocean return is 0.06."""
    template = pd.DataFrame({"history": "000", "count": 30_000, "year": YEARS})
    design = rr.LifeCycle(template, 1, 2, ages=3, by="year", last_return_year=2023)
    return design.simulate({"S": 0.8, "p": 0.5, "ocean": 0.02, "p_adult": 0.9, "lambda": 0.8}, seed=1).table


@pytest.mark.parametrize("column", ["Year", "release_year", "cohort"])
def test_unfinished_cohorts_are_found_whatever_the_year_column_is_called(cohorts, column):
    model = rr.LifeCycle(cohorts.rename(columns={"year": column}), 1, 2, by=column, pooling="complete")
    assert model.mle().summary("O_NT")["estimate"].iloc[0] == pytest.approx(0.06, abs=0.003)


def test_a_merged_age_class_waits_for_its_oldest_member(cohorts):
    model = rr.LifeCycle(cohorts, 1, 2, by="year", pooling="complete", merge_ages={3: 2})
    assert model.mle().summary("O_NT")["estimate"].iloc[0] == pytest.approx(0.06, abs=0.003)
    assert (
        study_of(with_histories(model, model.simulate(seed=1))).blueprint.outstanding({"year": 2021}).text
        == "age 2 still at sea"
    )


def test_cohorts_that_may_be_unfinished_bring_a_warning(cohorts):
    assert "may still be at sea" in rr.LifeCycle(cohorts, 1, 2).mle().warnings[0]
    young = rr.LifeCycle(cohorts[cohorts["year"] > 2020], 1, 2, by="year", pooling="complete")
    assert "old enough to show an age above 2" in young.mle().warnings[0]


@pytest.mark.parametrize("term", ["C(tank)", "(1|tank)"])
def test_a_numbered_category_is_not_averaged(term):
    model = rr.CJS(chain(tank=[1, 2, 1, 2]), SITES, formulas={"S": f"site + {term}"})
    assert model.data_summary().index.tolist() == ["1", "2"]


@pytest.mark.parametrize("formula", ["site * flow", "0 + site + site:flow"])
def test_default_priors_do_not_depend_on_where_a_covariates_zero_lies(formula):
    flow = np.array([1090, 1097, 1103, 1110])
    values = {
        f"S[{s}]": dict(zip(YEARS, expit(1 + b * (flow - 1100)), strict=True)) for s, b in (("A", 0.1), ("B", -0.1))
    }
    model = rr.CJS(chain(values, 5000, flow=flow), SITES, formulas={"S": formula}, fix={"p[C]": 0.5})
    posterior, mle = (fit.summary("beta") for fit in (model.sample(seed=1), model.mle()))
    assert (abs(posterior["estimate"] - mle["estimate"]) < 0.5 * mle["sd"]).all()


@pytest.mark.parametrize(
    "options",
    [{"by": "year"}, {"formulas": {"S": "site"}}, {"by": "year", "formulas": {"S": "site + flow + (1|year)"}}],
)
def test_the_last_reach_does_not_spoil_sampling(options):
    survival = {"S[A]": dict(zip(YEARS, [0.7, 0.9, 0.8, 0.75], strict=True))}
    fit = rr.CJS(chain(survival, [20_000, 300, 4000, 50_000], flow=[90, 120, 100, 80]), SITES, **options).sample(seed=1)
    assert not fit.warnings
    assert fit.draws("lambda").mean() == pytest.approx(0.4, abs=0.01)
    assert fit.summary("S[C]")["note"].str.startswith("not identified by the data").all()


def test_a_boundary_estimate_has_the_same_interval_under_a_formula():
    data = pd.DataFrame({"history": ["111", "101", "110", "100"], "count": [30, 30, 10, 5]})
    plain, linked = (rr.CJS(data, fix={"p[3]": 1}, formulas=formulas).mle() for formulas in (None, {"S": "site"}))
    assert linked.summary("S[2]")["lower"].item() == pytest.approx(plain.summary("S[2]")["lower"].item(), abs=1e-3)
    assert linked.summary("beta")["estimate"].isna().all()
    assert "keeps it below 1" in linked.model.mle(bounded=False).warnings[0]


def test_fixed_values_combine_from_general_to_particular():
    model = rr.CJS(chain(), SITES, by="year", pooling="none", fix={"p[A]": {2019: 0.4}, "p": 0.5})
    assert model.mle(fix={"p[A]": {2020: 0.6}}).summary("p[A]")["estimate"].tolist()[1:] == [0.4, 0.6, 0.5, 0.5]
    assert model.measures({"S": 0.8, "p[C]": 0.1}, group=2019)["lambda"] == pytest.approx(0.08)
    priors = rr.load_study("chinook_2000").replace(fix={"R[LGR,*]": 2, "R[*]": 1}).parameters()["prior"]
    assert priors[["R[LGR,1]", "R[LGO,1]"]].tolist() == ["fixed at 2", "fixed at 1"]


def test_the_likelihood_ratio_test_takes_the_fits_overdispersion():
    model = rr.CJS(chain(), SITES)
    plain, inflated = (
        rr.likelihood_ratio_test(
            model.mle(overdispersion=factor, equate=[["p[A]", "p[B]"]]), model.mle(overdispersion=factor)
        )
        for factor in (1, 4)
    )
    assert inflated["statistic"] == pytest.approx(plain["statistic"] / 4)


def test_a_year_without_adults_taints_its_ratios_and_the_mean():
    template = pd.DataFrame({"history": "0000", "count": [8000, 8000, 300], "year": YEARS[:3]})
    design = rr.LifeCycle(
        template, 2, 2, ages=1, transport_sites=["1"], by="year", pooling="none", last_return_year=2030
    )
    values = {"S": 0.8, "p": 0.4, "t": 0.5, "R": 1.5, "p_adult": 0.9, "lambda": 0.8}
    model = design.replace(data=design.simulate({**values, "ocean": {2019: 0.04, 2020: 0.04, 2021: 0}}, seed=1))
    assert model.mle().summary("S_A")["estimate"].isna().tolist() == [True, False, False, True]
    assert (model.sample(seed=1).summary("D_sys")["note"] != "").tolist()[1:] == [False, False, True]


def test_a_forecast_takes_a_covariate_that_came_from_a_table():
    flow = pd.DataFrame({"year": YEARS, "flow": [1.0, 2.0, 3.0, 4.0]})
    data = chain({"S": dict(zip(YEARS, expit(flow["flow"] - 2), strict=True))})
    fit = rr.CJS(data, SITES, by="year", formulas={"S": "flow"}, covariates=flow).sample(300, seed=1)
    found = fit.forecast("S[A]", groups={"year": [2025, 2026], "flow": [2, 3]})
    assert found["estimate"].tolist() == pytest.approx([0.5, expit(1)], abs=0.03)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"formulas": {"S": "0 + site"}, "priors": {"S": BETA}}, "intercept"),
        ({"formulas": {"S": "site"}, "by": "site"}, "both a `by` column"),
        ({"formulas": {"S": "length"}}, r"(?s)mostly numbers.*row \d+: '\?'"),
        ({"formulas": {"S": "mass"}}, r"row \d+: no mass"),
        ({"formulas": {"S": "site"}, "equate": [["S[A]", "S[B]"]]}, "a formula sets S"),
        ({"covariates": pd.DataFrame({"site": ["A"], "km": [1]})}, "No formula uses"),
        ({"formulas": {"S": "a"}, "covariates": pd.DataFrame({"site": ["A"], "a": [1]})}, "both the data and"),
        ({"equate": [["S[A]"], ["S[B]"]]}, "alone in a list"),
        ({"by": ["a", "b"], "fix": {"p[A]": {1: 0.4}}}, "a value of both a and b"),
        ({"by": "a", "equate": [["p"]], "fix": {"p[A]": {1: 0.4}, "p[B]": {1: 0.6}}}, "two values"),
        ({"priors": {"S": {"distribution": "Normal", "mu": 90, "sigma": 5}}}, "not in percent"),
        ({"priors": {"S": {"distribution": "Beta", "mu": 0.9, "sigma": 0.5}}}, "Lower sigma"),
        ({"by": "a", "pooling": "none", "mle": {"assume": {"S[A]": {1: 0.1}}}}, "not values by group"),
    ],
)
def test_options_that_would_mislead_are_refused(options, message):
    columns = {"site": list("xyxy"), "a": [1, 1, 2, 2], "b": [1, 2, 1, 2], "length": ["90", "95", "99", "?"]}
    data = chain(released=50, mass=[1.0, 2.0, 3.0, np.nan], **columns)
    with pytest.raises(rr.InputError, match=message):
        rr.CJS(data, SITES, **options).mle()
