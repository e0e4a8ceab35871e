import datetime as dt
import json
import shutil
from decimal import Decimal
from fractions import Fraction
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
import xarray as xr

import bayes_rr as rr
from bayes_rr.api.stored_values import as_json, from_json

pytestmark = pytest.mark.filterwarnings("ignore::bayes_rr.BayesRRWarning")
STORED = sorted(Path(__file__).parent.glob("format_*/*.nc"))


@pytest.fixture(scope="module")
def model():
    template = pd.DataFrame(
        {"history": "0000", "count": 2000, "year": [2001, 2002, 2003], "stock": ["Río", None, "007"]}
    )
    design = rr.LifeCycle(template, ["A", "B"], ["X", "Y"], ages=2, transport_sites=["A"], by="year")
    data = design.simulate(
        {"S": 0.8, "p": 0.5, "t": 0.5, "ocean": 0.1, "R": 1.5, "p_adult": 0.8, "lambda": 0.8}, seed=1
    )
    return design.replace(
        data=pd.concat([data.table, template]),
        formulas={"p": "flow"},
        covariates=pd.DataFrame({"year": [2001, 2002, 2003], "flow": [1.5, 3.0, 2.0]}),
        priors={"S": {"distribution": "Beta", "alpha": 4, "beta": 2}},
        fix={"S[B]": {2002: 0.8}},
        merge_ages={1: 2},
    )


@pytest.mark.parametrize("method", ["nuts", "mle"])
def test_a_saved_fit_opens_whole_and_runs_again(model, method, tmp_path):
    def run(model):
        return model.sample(100, seed=1) if method == "nuts" else model.replace(pooling="none").mle()

    fit = run(model)
    fit.save(tmp_path / "fit.nc")
    loaded = rr.load_fit(tmp_path)
    assert repr(loaded) == repr(fit)
    pd.testing.assert_frame_equal(loaded.summary(), fit.summary())
    pd.testing.assert_frame_equal(loaded.model.data.table, model.data.table)
    pd.testing.assert_frame_equal(run(loaded.model).summary("SAR"), fit.summary("SAR"))


def test_files_of_other_kinds_and_later_formats_are_refused(tmp_path):
    path = tmp_path / "fit.nc"
    path.write_text("not netCDF")
    with pytest.raises(rr.InputError, match="not a fit saved by bayes_rr"):
        rr.load_fit(path)
    xr.Dataset(attrs={"bayes_rr_format": 99, "bayes_rr_version": "9.0"}).to_netcdf(path)
    with pytest.raises(rr.InputError, match="Upgrade"):
        rr.load_fit(path)


@pytest.mark.parametrize("path", STORED, ids=lambda path: f"{path.parent.name}/{path.stem}")
def test_fits_stored_in_each_released_format_still_open(path):
    """These files are never rewritten. Each sits beside the headline estimates that it had when it was saved."""
    expected = pd.read_csv(path.with_suffix(".csv"), index_col="quantity")["estimate"]
    fit = rr.load_fit(path)
    assert fit.model.default_priors == "flat" or path.parent.name != "format_1"
    assert [fit.summary(name)["estimate"].iloc[0] for name in expected.index] == pytest.approx(expected.tolist())


DAYS = pd.Series(pd.to_datetime(["2001-04-03 06:00", "2001-03-01 00:00", "2001-11-02 23:30"]))
COLUMNS = {
    "cut": pd.cut([60, 140, 80], 2),
    "cut dates": pd.cut(DAYS, 2),
    "ordered": pd.Categorical(["low", "high", "low"], ["low", "unused", "high"], ordered=True),
    "coded": pd.Categorical([3, 1, 2], [2, 3, 1]),
    "intervals": pd.arrays.IntervalArray.from_breaks([0, 9, 10, 100], closed="left"),
    "naive": DAYS,
    "zoned": DAYS.dt.tz_localize("America/Los_Angeles"),
    "dateutil": DAYS.dt.tz_localize("dateutil/America/Los_Angeles"),
    "offset": DAYS.dt.tz_localize(dt.timezone(dt.timedelta(hours=-8), "PST")),
    "dates": DAYS.dt.date,
    "times": DAYS.dt.time,
    "months": DAYS.dt.to_period("M"),
    "weeks": DAYS.dt.to_period("W"),
    "durations": DAYS - DAYS[0],
    "Int64": pd.array([2**60 + 1, 2, 3], "Int64"),
    "Float32": pd.array([0.1, 2, 3], "Float32"),
    "float32": np.array([0.1, 2, 3], "float32"),
    "boolean": pd.array([True, False, True], "boolean"),
    "string": pd.array(["007", "NA", "Ō/hau"], "string"),
    "mixed": pd.Series([1, "1b", 2.5], dtype=object),
    "decimals": [Decimal("1.10"), Decimal(2), Decimal("3.5")],
    "pairs": [(1, "a"), (2, "b"), (1, "a")],
    "bytes": [b"a", b"\xff", b"c"],
    "sparse": pd.arrays.SparseArray([0.0, 1.5, 0.0], fill_value=0.0),
    "arrow text": pd.array(["a", "b", "c"], pd.ArrowDtype(pa.string())),
    "arrow numbers": pd.array([1, 2, 4], "int64[pyarrow]"),
    "arrow dates": pd.array(list(DAYS.dt.date), pd.ArrowDtype(pa.date32())),
    "arrow zoned": DAYS.dt.tz_localize("UTC").convert_dtypes(dtype_backend="pyarrow"),
    "arrow decimals": pd.array([Decimal("1.1"), Decimal("2.0"), Decimal("3.5")], pd.ArrowDtype(pa.decimal128(4, 1))),
}


def three_years(**columns):
    table = pd.DataFrame({"year": [2001, 2002, 2003], **columns})
    return table.merge(pd.DataFrame({"history": ["111", "110", "101", "100"], "count": [30, 20, 10, 40]}), how="cross")


@pytest.mark.parametrize("blank", [False, True])
@pytest.mark.parametrize("kind", COLUMNS)
def test_every_type_of_column_keeps_its_cells_and_their_order(kind, blank):
    column = pd.Series(COLUMNS[kind]).reindex(range(3 + blank))
    back = from_json(json.dumps(as_json(column.to_frame("a/b"))))["a/b"]
    assert back.isna().tolist() == column.isna().tolist()
    assert list(map(str, back.dropna().astype(object))) == list(map(str, column.dropna().astype(object)))
    assert pd.factorize(back, sort=True)[0].tolist() == pd.factorize(column, sort=True)[0].tolist()


@pytest.mark.parametrize("kind", ["cut", "ordered", "coded", "dateutil"])
def test_a_fit_opens_whatever_the_types_of_its_covariates(kind, tmp_path):
    river = pd.DataFrame({"year": [2001, 2002, 2003], "flow": COLUMNS[kind], **{f"x {k}": COLUMNS[k] for k in COLUMNS}})
    options = {"by": "year", "pooling": "none", "formulas": {"S": "C(flow)"}, "fix": {"p[3]": Fraction(1)}}
    fit = rr.CJS(three_years(), covariates=river, **options).mle()
    fit.save(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(rr.load_fit(tmp_path).summary(), fit.summary())


@pytest.mark.parametrize("name", ["latent", "S_dim", "run/type"])
def test_a_posterior_opens_whatever_its_groups_are_called(name, tmp_path):
    model = rr.CJS(three_years(**{name: ["a/b", "Ōhau", "a b"]}), by=name, pooling="none", fix={"p[3]": 1})
    fit = model.sample(20, tune=20, chains=1, seed=1)
    fit.save(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(rr.load_fit(tmp_path).summary(), fit.summary())
    with xr.open_datatree(tmp_path / "fit.nc") as tree:
        assert tree["posterior"]["S"].shape[:2] == (1, 20)


def test_one_changed_number_in_any_array_is_noticed(tmp_path):
    whole, damaged, rng = tmp_path / "whole.nc", tmp_path / "damaged.nc", np.random.default_rng(1)
    rr.CJS(three_years(), fix={"p[3]": 1}).sample(20, tune=20, chains=2, seed=1).save(whole)
    for name in ("posterior/latent", "posterior/S", "sample_stats/diverging", "sample_stats/energy", "study/json"):
        with h5py.File(shutil.copy(whole, damaged), "r+") as file:
            file[name][tuple(rng.integers(file[name].shape))] += 1
        with pytest.raises(rr.InputError, match=r"damaged\.nc.*checksum"):
            rr.load_fit(damaged)


def test_damage_to_any_part_of_the_file_is_noticed(tmp_path):
    path, rng = tmp_path / "fit.nc", np.random.default_rng(1)
    rr.CJS(three_years(), fix={"p[3]": 1}).mle().save(path)
    whole = path.read_bytes()
    for at in rng.integers(len(whole) - 120, size=30):
        path.write_bytes(whole[:at] + rng.bytes(64) + whole[at + 64 :])
        with pytest.raises(rr.InputError, match="damaged"):
            rr.load_fit(path)
    path.write_bytes(whole)
    with h5py.File(path, "r+") as file:
        file.attrs["analyst"] = "a note of the user's own"
    assert rr.load_fit(path).n_parameters == 3


def test_a_file_without_checksums_is_compared_in_every_draw(tmp_path):
    with h5py.File(shutil.copy(STORED[0].parents[1] / "format_1/cjs.nc", tmp_path / "fit.nc"), "r+") as file:
        file["posterior/latent"][-1, -1] = 0
    with pytest.raises(rr.InputError, match="damaged"):
        rr.load_fit(tmp_path)


def test_a_fit_that_would_not_open_is_not_saved(tmp_path, monkeypatch):
    fit = rr.CJS(three_years(), fix={"p[3]": 1}).mle()
    monkeypatch.setattr("bayes_rr.api.storage.as_json", lambda record: as_json({**record, "options": {}}))
    with pytest.raises(rr.InputError, match="not saved"):
        fit.save(tmp_path / "fit.nc")
    assert not list(tmp_path.iterdir())


def test_a_fit_is_not_saved_with_data_that_it_was_not_fitted_to(tmp_path):
    data = rr.read_histories(pd.DataFrame({"history": ["111", "101", "110", "100"], "count": [9, 4, 6, 20]}))
    fit = rr.CJS(data, list("RAB")).sample(20, tune=50, chains=1, seed=1)
    fit.save(tmp_path / "fit.nc")
    fit.model.data.table["count"] *= 10
    with pytest.raises(rr.InputError, match="has been edited"):
        fit.save(tmp_path / "fit.nc")
    assert rr.load_fit(tmp_path).model.data.n_fish == 39
