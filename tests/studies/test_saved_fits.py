from pathlib import Path

import pandas as pd
import pytest
import xarray as xr

import bayes_rr as rr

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
    assert [fit.summary(name)["estimate"].iloc[0] for name in expected.index] == pytest.approx(expected.tolist())
