from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayes_rr as rr
from bayes_rr.api.model import study_of
from bayes_rr.checks.burnham_tables import tables_of_test_2

pytestmark = pytest.mark.filterwarnings("ignore::bayes_rr.BayesRRWarning")


def test_test_2_of_the_2000_chinook():
    checks = rr.load_study("chinook_2000").mle(overdispersion=1.0).check(checks=["test2", "test3", "overdispersion"])
    table = checks["test2"].table
    assert (checks["test2"].statistic, table["df"].sum()) == (pytest.approx(75.44, abs=0.005), 15)
    by_site = table.groupby("site", sort=False)["statistic"].sum()
    assert by_site.tolist() == pytest.approx([6.70, 33.16, 32.46, 2.70, 0.42], abs=0.005)
    assert [check.verdict for check in checks.values()] == ["fail", "skipped", "fail"]
    assert "m-array" in checks["test3"].detail
    assert checks["overdispersion"].statistic ** 0.5 == pytest.approx(2.243, abs=5e-4)


def test_the_female_dippers_components_are_those_of_r2ucare(samples):
    data = rr.read_histories(samples / "dipper.inp")
    females = data.table[data.table["group"].astype(str) == "2"]
    assert females["count"].sum() == 153
    checks = rr.CJS(females[["history", "count"]]).mle().check(checks=["test2", "test3", "overdispersion"])
    found = pd.concat([checks["test2"].table, checks["test3"].table]).groupby("component")[["statistic", "df"]].sum()
    # R2ucare adds up components that it has rounded to three places. 2.CL has no table.
    assert found["statistic"].to_dict() == pytest.approx({"2.CT": 3.250, "3.SM": 2.041, "3.SR": 4.985}, abs=1e-3)
    assert found["df"].to_dict() == {"2.CT": 4, "3.SM": 3, "3.SR": 5}
    assert checks["overdispersion"].statistic == pytest.approx(10.276 / 12, abs=1e-4)
    assert checks["overdispersion"].p_value == pytest.approx(0.592, abs=5e-4)


def test_tables_counted_by_hand():
    fish = {"1111": 40, "1110": 25, "1101": 12, "1011": 20, "1010": 30, "1001": 14, "1100": 60, "1000": 99}
    checks = rr.CJS(pd.DataFrame(fish.items(), columns=["history", "count"])).mle().check(checks=["test2", "test3"])
    for name, table in (("test2", [[65, 12], [50, 14]]), ("test3", [[40, 25], [20, 30]])):
        assert checks[name].statistic == pytest.approx(stats.chi2_contingency(table, correction=False).statistic)
    assert checks["test3"].table[["component", "site"]].to_numpy().tolist() == [["3.SR", "3"]]
    assert checks["test3"].table["z"].item() > 0


@pytest.mark.parametrize("study", ["chinook_2000", "radio_5b_k4", "radio_3b", "delta_2011", "css_example"])
def test_the_rows_of_every_test_2_table_are_in_proportion_under_the_model(study):
    problem = study_of(rr.load_study(study)).problem
    cells = problem.likelihood.cells(np.random.default_rng(1).normal(0, 0.5, len(problem.layout.inputs)))
    released = np.random.default_rng(2).uniform(1, 9, len(problem.structure.graph.rows))
    expected = replace(problem.observations, counts=cells * released[problem.structure.graph.row_of_cell])
    tables = [table.whole for table in tables_of_test_2(problem.structure.graph, expected)]
    assert tables
    for seen, missed in tables:
        assert seen / seen.sum() == pytest.approx(missed / missed.sum())


def test_groups_that_the_model_separates_are_tested_apart():
    design = rr.CJS(None, list("RABCD"))
    parts = [design.simulate({"S": 0.9, "p": p}, released=4000, seed=1).table.assign(site=p) for p in (0.2, 0.7)]
    together, apart = (rr.CJS(pd.concat(parts), **by).mle().check() for by in ({}, {"by": "site", "pooling": "none"}))
    assert (together["test2"].verdict, together["test3"].verdict) == ("fail", "fail")
    assert (apart["test2"].verdict, apart["test3"].verdict) == ("pass", "pass")
    assert set(apart["test2"].table["data_site"]) == {0.2, 0.7}


def test_one_odd_fish_in_a_sparse_table_is_no_failure():
    fish = {"1111": 950, "1101": 20, "1001": 1}  # the one fish missed at the second site was also missed at the third
    check = rr.CJS(pd.DataFrame(fish.items(), columns=["history", "count"])).mle().check(checks="test2")["test2"]
    assert check.p_value == pytest.approx(21 / 971) and check.verdict == "pass"


def test_sparse_tables_do_not_hide_overdispersion():
    rows = [("1111", 80, 0), ("1101", 20, 0), ("1011", 55, 0), ("1001", 45, 0)]
    rows += [(history, 1, year) for year in range(1, 30) for history in ("1111", "1101", "1011")]
    model = rr.CJS(pd.DataFrame(rows, columns=["history", "count", "year"]), by="year", pooling="complete")
    check = model.mle().check(checks="overdispersion")["overdispersion"]
    assert check.statistic == pytest.approx(stats.chi2_contingency([[80, 20], [55, 45]], correction=False).statistic)
    assert check.table.set_index("tables").loc["all", "factor"] < 1


def test_a_design_too_short_for_the_tests_skips_them():
    design = rr.CJS(None, list("RAB"))
    checks = design.replace(data=design.simulate({"S": 0.9, "p": 0.5}, released=500, seed=1)).mle().check()
    assert [checks[name].verdict for name in ("test2", "test3", "overdispersion")] == ["skipped"] * 3
