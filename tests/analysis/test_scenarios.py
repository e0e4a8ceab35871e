import numpy as np
import pandas as pd
import pytest

import bayes_rr as rr

pytestmark = pytest.mark.filterwarnings("ignore::bayes_rr.BayesRRWarning")


@pytest.fixture(scope="module")
def chinook():
    return rr.load_study("chinook_2000").sample(500, chains=2, cores=1, seed=1)


def test_the_papers_scenarios(chinook):
    """Buchanan and Skalski (2007) print 82% and over 1,000%. Their counts give 81.36% and 1,082.87%."""
    mle = chinook.model.mle()
    assert mle.what_if("SAR_release", total_mortality={"S": 0.5})["ratio"].item() == pytest.approx(1.813632, abs=1e-5)
    assert mle.what_if("SAR_release", total_mortality={"ocean": 0.5})["ratio"].item() == pytest.approx(
        11.8287, abs=1e-3
    )
    posterior, survival = (
        chinook.what_if("SAR_release", total_mortality={"S": 0.5}).iloc[0],
        chinook.draws("S_cum[BON]"),
    )
    assert posterior["ratio"] == pytest.approx(((1 + survival) / 2 / survival).mean())
    assert posterior["ratio_lower"] < 1.8136 < posterior["ratio_upper"] and posterior["probability"] == 1


def test_stopping_transport(chinook):
    everywhere = chinook.what_if(["SAR", "R_sys"], fix={"t": 0})
    assert everywhere["estimate"].tolist() == pytest.approx([chinook.draws("SAR_NT").mean(), 1])
    barged = chinook.draws("p[LGR]") * chinook.draws("t[LGR]")
    at_one_dam = chinook.what_if("R_sys", fix={"t[LGO]": 0})
    assert at_one_dam["estimate"].item() == pytest.approx((1 - barged + barged * chinook.draws("R_i[LGR]")).mean())


def test_reach_mortality_and_scale(chinook):
    table = chinook.what_if(
        ["S[LGR]", "S[BON]", "R_i[LGO]", "O_NT"], reach_mortality={"S": 0.5, "S[BON]": 0}, scale={"R": 2}
    )
    assert table["estimate"].iloc[:2].tolist() == pytest.approx([(1 + table["baseline"].iloc[0]) / 2, 1])
    assert table["ratio"].iloc[2:].tolist() == pytest.approx([2, 1])


def test_the_delta_method_gives_the_summarys_interval_for_an_unchanged_measure(chinook):
    mle, columns = chinook.model.mle(), ["estimate", "lower", "upper"]
    pd.testing.assert_frame_equal(mle.what_if("S_J", fix={"t": 0})[columns], mle.summary("S_J")[columns])


@pytest.mark.parametrize(("study", "survival"), [("radio_3b", "phi*"), ("branch_tree", "phi"), ("css_example", "S")])
def test_every_family_is_unchanged_by_a_factor_of_1(study, survival):
    fit = rr.load_study(study).sample(100, tune=150, chains=1, seed=1)
    table = fit.what_if(scale={survival: 1}).dropna(subset="baseline")
    assert len(table) and (table["difference"] == 0).all()
    assert (fit.what_if(scale={survival: 0.9})["difference"] < 0).any()


def test_each_group_of_a_pooled_fit_has_its_own_scenario():
    design = rr.CJS(None, list("RABC"))
    years = [
        design.simulate({"S": s, "p": 0.6}, released=500, seed=1).table.assign(year=y) for y, s in enumerate((0.6, 0.9))
    ]
    fit = design.replace(data=pd.concat(years), by="year").sample(200, chains=2, cores=1, seed=1)
    table = fit.what_if("S_cum[B]", total_mortality={"S[*]": 1})
    assert table["estimate"].tolist() == pytest.approx(table["baseline"].tolist()) and len(table) == 3
    table = fit.what_if("S[A]", reach_mortality={"S[A]": 0.5})
    assert table["estimate"].tolist() == pytest.approx(((1 + table["baseline"]) / 2).tolist())


def test_a_scenario_that_needs_what_the_data_cannot_tell_says_so():
    design = rr.CJS(None, list("RAB"))
    model = design.replace(data=design.simulate({"S": 0.8, "p": 0.6}, released=2000, seed=1))
    assert "prior" in model.sample(500, seed=1, cores=1).what_if("lambda", fix={"p[B]": 1})["note"].item()
    row = model.mle().what_if("lambda", fix={"p[B]": 1}).iloc[0]
    assert np.isnan(row["estimate"]) and "not identified" in row["note"]


def test_a_change_that_is_impossible_in_some_draws_warns(chinook):
    with pytest.warns(rr.BayesRRWarning, match="of draws"):
        chinook.what_if(scale={"S[BON]": 1 / np.quantile(chinook.draws("S[BON]"), 0.8)})


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({}, "needs a change"),
        ({"fix": {"t[LG0]": 0}}, "Did you mean"),
        ({"fix": {"t": 2}}, "from 0 to 1"),
        ({"scale": {"S": float("nan")}}, "0 or more"),
        ({"scale": {"S": 2}}, "impossible"),
        ({"scale": {"R": 50}}, "impossible"),
        ({"scale": {"S": 0.9}, "fix": {"S[LGO]": 1}}, "changed twice"),
        ({"reach_mortality": {"p": 0.5}}, "not a survival"),
        ({"reach_mortality": {"ocean[1]": 0.5}}, "share one mortality"),
        ({"total_mortality": {"lambda": 0.5}}, "one after another"),
    ],
)
def test_bad_scenarios_are_refused(chinook, changes, message):
    with pytest.raises(rr.InputError, match=message):
        chinook.what_if(**changes)
