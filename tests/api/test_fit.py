import json
import pickle

import numpy as np
import pandas as pd
import pytest

import bayes_rr as rr
from bayes_rr.api.result import estimates_of
from bayes_rr.inference.sampling import nuts

pytestmark = pytest.mark.filterwarnings("ignore::bayes_rr.BayesRRWarning")


@pytest.fixture(scope="module")
def model():
    return rr.load_study("chinook_2000")


@pytest.fixture(scope="module")
def fit(model):
    return model.sample(seed=1)


def test_a_seed_gives_the_same_draws_on_any_number_of_cores(model, fit):
    np.testing.assert_array_equal(model.sample(seed=1, cores=1).draws("SAR"), fit.draws("SAR"))
    unseeded = model.sample(50)
    np.testing.assert_array_equal(model.sample(50, seed=unseeded.seed).draws("SAR"), unseeded.draws("SAR"))


def test_a_later_fit_compiles_nothing(model, fit):
    assert estimates_of(rr.load_study("chinook_1999").sample(20, seed=1)).record()["seconds"]["compile"] == 0


def test_both_methods_have_one_layout_with_measures_first(model, fit):
    posterior, mle = fit.summary(), model.mle().summary()
    assert list(posterior) == list(mle) == ["estimate", "sd", "lower", "upper", "ess_bulk", "r_hat", "note", "median"]
    assert posterior.index.equals(mle.index)
    assert (posterior.index[0], posterior.index.get_loc("S_cum[BON]") + 1) == ("S_J", posterior.index.get_loc("S[LGR]"))
    assert posterior.loc["SAR", ["lower", "upper"]].tolist() == pytest.approx(
        np.quantile(fit.draws("SAR"), [0.025, 0.975])
    )


def test_quantities_are_chosen_by_family_pattern_or_name(fit):
    assert fit.summary(["R_i", "R[LGO,*]", "SAR[untagged]"]).index.tolist() == [
        *("R_i[LGR]", "R_i[LGO]", "R[LGO,1]", "R[LGO,2]", "R[LGO,3]", "SAR[untagged]")
    ]
    assert len(fit.summary("SAR", versions=True)) == 8
    with pytest.raises(rr.InputError, match="Did you mean 'S_J'"):
        fit.draws("SJ")


def test_overdispersion_widens_the_posterior(model, fit):
    assert model.sample(seed=1, overdispersion=4.0).draws("t[LGR]").std() / fit.draws("t[LGR]").std() == pytest.approx(
        2, rel=0.1
    )


def test_trouble_is_said_plainly_with_a_remedy(model):
    with pytest.warns(rr.BayesRRWarning) as caught:
        model.sample(40, tune=30, seed=1, target_accept=0.05)
    text = " ".join(str(warning.message) for warning in caught)
    assert all(words in text for words in ("diverged", "target_accept", "R-hat", "effective draws", "more draws"))


def test_an_interrupted_run_keeps_its_draws_and_says_so(model, monkeypatch):
    collect = nuts._collect

    def cut_short(points, statistics, size, tune, interrupted):
        return collect([points[0], points[1].slice(0, tune + 80), points[2].slice(0, 10)], statistics, size, tune, True)

    monkeypatch.setattr(nuts, "_collect", cut_short)
    assert "interrupted: 160 of 400 draws" in model.sample(100, seed=1).warnings[0]


def test_the_progress_bar_reaches_the_end(model, capsys):
    model.sample(100, seed=1, progress=True)
    assert capsys.readouterr().err.endswith("100%\n")


def test_a_parameter_that_the_data_leave_to_the_prior_is_marked():
    notes = rr.load_study("chinook_1999").sample(seed=1).summary()["note"]
    assert notes["R[MCN,1]"].startswith("mostly prior")
    assert notes["R[LGR,1]"] == notes["SAR"] == ""


def test_transporting_every_detected_fish_is_marked_as_not_identified():
    design = rr.LifeCycle(None, ["A", "B"], ["X", "Y"], ages=1, transport_sites=["A"], fix={"t": 1})
    values = {"S": 0.7, "p": 0.5, "ocean": 0.05, "R": 2, "p_adult": 0.8, "lambda": 0.8}
    model = design.replace(data=design.simulate(values, released=20_000, seed=1))
    for fit in (model.sample(seed=1), model.mle()):
        marked = fit.summary(["S[A]", "R_i", "SAR", "SAR_release", "SAR_Ti"])["note"].str.startswith("not identified")
        assert marked.tolist() == [True, True, True, False, False]


def test_fits_print_and_pickle(model, fit):
    for thing in (model, fit, model.mle()):
        assert "58,477 fish" in repr(thing)
        assert "<table" in thing._repr_html_()
        assert repr(pickle.loads(pickle.dumps(thing))) == repr(thing)


def test_users_text_stays_text_in_html_and_csv(tmp_path):
    data = pd.DataFrame({"history": ["111", "101", "110", "100"] * 2, "count": 9, "stock": ["=1+1"] * 4 + ["<i>"] * 4})
    fit = rr.CJS(data, ["a", "<b>x", "c"], by="stock", pooling="none").mle()
    assert "<b>" not in fit._repr_html_() + fit.model._repr_html_()
    fit.write(tmp_path)
    assert set(pd.read_csv(tmp_path / "summary.csv")["stock"].dropna()) == {"'=1+1", "<i>"}


def test_a_failed_write_leaves_the_old_results_whole(model, fit, tmp_path, monkeypatch):
    model.mle().write(tmp_path)
    before = {path.name: path.read_bytes() for path in tmp_path.iterdir()}

    def disk_full(self, path):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(rr.Fit, "save", disk_full)
    with pytest.raises(rr.InputError, match="No space left"):
        fit.write(tmp_path)
    assert {path.name: path.read_bytes() for path in tmp_path.iterdir()} == before
    assert json.loads(before["run.json"])["method"] == "mle"
