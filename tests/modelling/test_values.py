"""A value means the same in the fish data, in a table of covariates and in new rows."""

import random

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import bayes_rr as rr
from bayes_rr.errors import Caution

FLOWS = [60.5, 80.5, 100.5, 120.5]
YEARS = [2001, 2002, 2003, 2004]


def fish(s, **columns):
    """The expected counts of 4,000 fish past R, A and B, where S[A] = s, p[A] = 0.5, S[B] = 0.7 and p[B] = 1."""
    cells = {"111": s * 0.35, "101": s * 0.35, "110": s * 0.15, "100": 1 - s * 0.85}
    return pd.DataFrame([{"history": history, "count": round(4000 * q), **columns} for history, q in cells.items()])


def cjs(data, formula, **options):
    return rr.CJS(data, ["R", "A", "B"], formulas={"S": formula}, fix={"S[B]": 0.7, "p[B]": 1}, **options)


COHORTS = pd.concat([fish(expit(-2 + 0.02 * flow), year=year) for year, flow in zip(YEARS, FLOWS, strict=True)])


def with_column(name, values, where, formula=None):
    """The model of COHORTS with a column that is given in the data, or in `covariates`."""
    table = pd.DataFrame({"year": YEARS, name: values})
    data, covariates = (COHORTS.merge(table), None) if where == "data" else (COHORTS, table)
    return cjs(data, formula or name, by="year", pooling="complete", covariates=covariates)


def slopes(model):
    return model.mle().summary("beta").filter(like="flow", axis=0)["estimate"].tolist()


def cautions(model):
    return " ".join(note for note in model.notes if isinstance(note, Caution))


def survivals(fit, column):
    return fit.summary("S[A]").dropna(subset=column)["estimate"].tolist()


either = pytest.mark.parametrize("where", ["data", "covariates"])
pytestmark = pytest.mark.filterwarnings("ignore::bayes_rr.BayesRRWarning")


@either
def test_a_number_written_another_way_gives_the_same_slope(where):
    styles = ["{}", " {} ", "+{}", "{:.3f}", "{:e}", "{:.2f}"]
    for seed in range(3):
        rng = random.Random(seed)
        written = [rng.choice(styles).format(flow).replace(".", ".,"[seed == 2]) for flow in FLOWS]
        model = with_column("flow", written, where)
        assert slopes(model) == pytest.approx([0.02], abs=0.001), written
        assert not cautions(model)


def test_two_spellings_of_one_measurement_are_one_number():
    data = COHORTS.merge(pd.DataFrame({"year": YEARS, "flow": list(map(str, FLOWS))}))
    data.loc[0, "flow"] = "60.50"
    assert slopes(cjs(data, "flow")) == pytest.approx([0.02], abs=0.001)


@either
@pytest.mark.parametrize("stray", ["100.5*", "<101", "ND", "1OO.5"])
def test_one_stray_cell_is_refused(where, stray):
    with pytest.raises(rr.InputError, match="'flow' is mostly numbers") as refusal:
        with_column("flow", [60.5, 80.5, stray, 120.5], where)
    assert stray in str(refusal.value)


@either
@pytest.mark.parametrize(
    "values", [["60 cfs", "80 cfs", "100 cfs", "120 cfs"], ["060", "080", "100", "120"], [1, 2, "a", "b"]]
)
def test_categories_that_look_like_numbers_are_reported_until_declared(where, values):
    assert "C(flow)" in cautions(with_column("flow", values, where))
    assert "C(flow)" not in cautions(with_column("flow", values, where, "C(flow)"))


def test_rows_without_fish_have_no_say(tmp_path):
    rows = "".join(f"{year},{flow}\n" for year, flow in zip(YEARS, FLOWS, strict=True))
    (tmp_path / "river.csv").write_text(f"year,flow\n{rows}" + "".join(f"{year},ND\n" for year in range(2005, 2012)))
    model = cjs(COHORTS, "flow", by="year", pooling="complete", covariates=tmp_path / "river.csv")
    assert slopes(model) == pytest.approx([0.02], abs=0.001)


@either
def test_codes_do_not_silently_become_a_slope(where):
    for name, values in [("hatchery", [11, 32, 47, 11]), ("k", [1, 2, 3, 4])]:
        assert f"C({name})" in cautions(with_column(name, values, where))
        assert not cautions(with_column(name, values, where, f"center({name})"))
    assert not cautions(with_column("week", [1, 2, 3, 4], where))
    assert "-999" in cautions(with_column("flow", [60, 80, -999, 120], where))


@either
def test_a_categorical_is_a_category_when_fitted_saved_and_simulated(where, tmp_path):
    model = with_column("stock", pd.Categorical([1, 2, 3, 4]), where)
    fit = model.mle()
    assert survivals(fit, "year") == pytest.approx(expit(-2 + 0.02 * np.array(FLOWS)), abs=0.001)
    fit.save(tmp_path / "fit.nc")
    again = [rr.load_fit(tmp_path / "fit.nc"), model.replace(data=model.simulate(fit, seed=1)).mle()]
    assert [len(each.summary("beta")) for each in (fit, *again)] == [4, 4, 4]


def test_categorical_years_still_give_ages_their_calendar():
    data = pd.DataFrame({"history": ["11AA", "11BB", "1000"] * 2, "count": 9, "brood_yr": [2001] * 3 + [2002] * 3})
    options = {"juvenile_sites": ["A", "B"], "adult_sites": ["X", "Y"], "by": "brood_yr", "last_return_year": 2003}
    assert rr.LifeCycle(data.astype({"brood_yr": "category"}), **options).notes == rr.LifeCycle(data, **options).notes


@pytest.mark.parametrize("lots", [("1.1", "1.10"), ("01", "1"), ("1", "1.0"), ("1E2", "100"), ("+", "-")])
def test_labels_that_differ_as_text_stay_apart(lots):
    data = pd.concat([fish(0.8, lot=lots[0]), fish(0.3, lot=lots[1])])
    found = cjs(data, "lot", by="lot", pooling="complete").mle().summary("S[A]").dropna(subset="lot")
    assert dict(zip(found["lot"], found["estimate"], strict=True)) == pytest.approx({lots[0]: 0.8, lots[1]: 0.3})


def test_labels_that_may_be_one_are_reported_within_and_across_files():
    for name, labels in [("lot", ("1.1", "1.10")), ("pen", ("007", 7)), ("sex", "Mm")]:
        data = rr.read_histories([fish(0.8, **{name: label}) for label in labels])
        assert f"two groups of `{name}`" in cautions(rr.CJS(data, by=name))
    assert rr.read_histories(pd.concat([fish(0.8, year="2001"), fish(0.8, year="2001.0")])).table["year"].nunique() == 1


@pytest.mark.parametrize("marker", ["N/A", "null", "#N/A", "-"])
def test_a_missing_marker_is_not_a_group(marker):
    data = pd.concat([fish(0.8, rear="Wild"), fish(0.6, rear="Hatchery"), fish(0.2, rear=marker)])
    with pytest.raises(rr.InputError, match="no rear"):
        rr.CJS(data, by="rear")
    with pytest.raises(rr.InputError, match="no rear"):
        with_column("rear", ["Wild", "Hatchery", marker, "Wild"], "covariates")


def test_keys_match_however_each_table_writes_them():
    data = COHORTS.assign(lot=COHORTS["year"].map(dict(zip(YEARS, ["007", "008", "Weir", "1.50"], strict=True))))
    river = pd.DataFrame({"lot": [7, "8", "WEIR", 1.5], "flow": FLOWS})
    assert slopes(cjs(data, "flow", by="lot", pooling="complete", covariates=river)) == pytest.approx([0.02], abs=0.001)


def test_new_rows_are_typed_like_the_fit():
    fit = with_column("flow", FLOWS, "covariates").sample(60, tune=60, chains=1, seed=1)
    expected = fit.forecast("S[A]", groups={"year": 2005, "flow": 90})
    pd.testing.assert_frame_equal(fit.forecast("S[A]", groups={"year": "2005", "flow": " 90.0"}), expected)
    for groups, cause in [({"year": "2004.0", "flow": 90}, "not new"), ({"year": 2005, "flow": "high"}, "'high'")]:
        with pytest.raises(rr.InputError, match=cause):
            fit.forecast("S[A]", groups=groups)
