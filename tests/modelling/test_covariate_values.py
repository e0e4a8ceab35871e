"""Values that a slope should not be trusted with."""

import pickle

import pandas as pd
import pytest

import bayes_rr as rr

pytestmark = pytest.mark.filterwarnings("error:.*(look like codes|well outside)")

SITES = ["R", "A", "B"]


def years(n):
    rows = [
        (history, 600 if history == "100" else 100 + 9 * k, 2020 + k)
        for k in range(n)
        for history in ("111", "101", "110", "100")
    ]
    return pd.DataFrame(rows, columns=["history", "count", "year"])


@pytest.fixture(scope="module", params=["in the data", "in covariates"])
def flow_fit(request):
    flows = pd.DataFrame({"year": range(2020, 2024), "flow": [60, 80, 100, 120]})
    data, covariates = (years(4).merge(flows), None) if request.param == "in the data" else (years(4), flows)
    model = rr.CJS(data, SITES, by="year", pooling="complete", formulas={"S": "site + flow"}, covariates=covariates)
    return model.sample(draws=100, chains=2, seed=1)


@pytest.mark.parametrize("flow", [-999, 0, 90000])
def test_a_forecast_names_a_value_well_outside_those_fitted(flow_fit, flow):
    with pytest.warns(rr.BayesRRWarning, match=rf"`flow` = {flow}, well outside the values fitted \(60 to 120\)"):
        flow_fit.forecast("S[A]", groups={"year": [2025, 2026], "flow": [90, flow]})


@pytest.mark.parametrize("flow_fit", ["in covariates"], indirect=True)
def test_further_covariates_are_checked_where_the_forecast_uses_them(flow_fit):
    further = pd.DataFrame({"year": [2024, 2040], "flow": [135, 9000]})
    assert len(flow_fit.forecast("S[A]", covariates=further)) == 1
    with pytest.warns(rr.BayesRRWarning, match="`flow` = 9000,"):
        flow_fit.forecast("S[A]", groups={"year": 2040}, covariates=further)


def doubts(name, values, formula=None, **options):
    data = years(len(values))
    data[name] = data["year"].map(dict(enumerate(values, 2020)))
    model = rr.CJS(data, SITES, formulas={"S": formula or name}, **options)
    return [line for line in model.mle().warnings if "look like codes" in line]


@pytest.mark.parametrize(
    ("values", "options"), [([101, 205, 730], {}), ([101, 205, 730] * 2, {"by": "year", "pooling": "complete"})]
)
def test_a_few_whole_numbers_that_label_fish_or_groups_look_like_codes(values, options):
    with pytest.warns(rr.BayesRRWarning, match=r"`src`.*\(101, 205, 730\) look like codes"):
        assert doubts("src", values, **options)


def test_ordinary_covariates_do_not():
    assert not doubts("day", [101, 120, 135])
    assert not doubts("src", [101, 205, 730], "center(src)")
    assert not doubts("Q", [60, 85, 130], by="year", pooling="complete")
    assert not doubts("size", range(80, 140, 4))


def test_two_tables_that_disagree_on_a_covariate_are_refused_and_two_that_agree_are_not():
    river = pd.DataFrame({"year": [2020, 2021, 2022], "temp": [10.5, 12.0, 11.2]})
    options = {"by": "year", "formulas": {"S": "temp"}}
    rr.CJS(years(3), SITES, covariates=[river, river.tail(2)], **options)
    with pytest.raises(rr.InputError, match=r"give 10\.5 and 11\.5 where year is 2020"):
        rr.CJS(years(3), SITES, covariates=[river, river.assign(temp=river["temp"] + 1)], **options)


def test_a_model_keeps_its_own_copy_of_the_data_and_settings():
    data, fix = rr.read_histories(years(1)), {"p[B]": 0.9}
    fit = rr.CJS(data, SITES).mle(fix=fix)
    data.table["count"] *= 10
    fix["p[B]"] = 0.1
    assert fit.model.data.n_fish == 900
    assert pickle.loads(pickle.dumps(fit)).summary("p[B]")["estimate"].item() == 0.9
