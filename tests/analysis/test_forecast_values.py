"""Every value given to a forecast is used, or the forecast says that it was not."""

import warnings

import pandas as pd
import pytest

import bayes_rr as rr

pytestmark = pytest.mark.filterwarnings("ignore::bayes_rr.BayesRRWarning")


@pytest.fixture(scope="module")
def fit():
    """The 2022 cohort's older fish return in 2024, beside the jacks of a new cohort."""
    years = pd.DataFrame({"history": "000", "count": 2000, "year": [2020, 2021, 2022]})
    design = rr.LifeCycle(years, ["A"], ["X", "Y"], ages=2, by="year")
    data = design.simulate({"S": 0.8, "p": 0.5, "ocean": 0.1, "p_adult": 0.8, "lambda": 0.8}, seed=1)
    sea = pd.DataFrame({"return_year": range(2021, 2026), "temp": [9, 12, 10.5, 11, 10]})
    formulas = {"ocean": "age + temp + (1|return_year)"}
    model = design.replace(data=data, last_return_year=2023, formulas=formulas, covariates=sea)
    return model.sample(50, tune=100, chains=2, cores=1, seed=1)


def sea(year, **columns):
    return {"covariates": pd.DataFrame({"return_year": [year], **columns})}


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"groups": {"year": 2023, "tmep": 9.5}}, "ignores `tmep` in `groups`, as no formula uses it"),
        (sea(2025, tmep=9.5), "ignores `tmep` in `covariates`, as no formula uses it"),
        (sea(2052, temp=9.5), "ignores `temp` in `covariates`, as it uses none of those rows"),
    ],
)
def test_a_value_that_changes_nothing_is_named(fit, given, message):
    with pytest.warns(rr.BayesRRWarning, match=message):
        found = fit.forecast("ocean", **given)
    pd.testing.assert_frame_equal(found, fit.forecast("ocean"))


def test_an_open_cohort_says_that_it_keeps_the_value_of_the_fit(fit):
    with pytest.warns(rr.BayesRRWarning, match="keep the `temp` that the fit had, such as 11.0 where you now give 9.5"):
        found = fit.forecast("ocean[2]", **sea(2024, temp=9.5))
    assert found["estimate"].iloc[0] == fit.forecast("ocean[2]")["estimate"].iloc[0]


@pytest.mark.parametrize("given", [{"groups": {"year": 2023, "Temp": 9.5}}, sea(2025, temp=9.5)])
def test_a_value_that_is_used_gets_no_warning(fit, given):
    with warnings.catch_warnings(action="error"):
        found = fit.forecast("ocean[2]", **given)
    assert found["estimate"].iloc[1] != fit.forecast("ocean[2]")["estimate"].iloc[1]


def test_a_year_is_the_same_with_a_decimal_point(fit):
    whole, decimal = (fit.forecast("ocean", groups={"year": year}) for year in (2023, 2023.0))
    pd.testing.assert_frame_equal(decimal, whole)
    with pytest.raises(rr.InputError, match="2022 is not new"):
        fit.forecast("ocean", groups={"year": [2022.0, 2023.5]})


def test_shrinkage_says_where_the_separate_se_is_too_small():
    counts = {"history": ["111", "110", "100", "111", "110", "101", "100"], "count": [2, 6, 30, 12, 12, 5, 25]}
    model = rr.CJS(pd.DataFrame({**counts, "stock": list("aaabbbb")}), ["R", "A", "B"], by="stock")
    notes = model.sample(50, tune=50, chains=2, cores=1, seed=1).shrinkage("S[A]")["note"]
    assert "SE is too small" in notes.iloc[0] and notes.iloc[1] == ""
