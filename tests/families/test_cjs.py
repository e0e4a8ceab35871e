import itertools

import numpy as np
import pandas as pd
import pytest

import bayes_rr as rr

pytestmark = pytest.mark.filterwarnings("ignore::bayes_rr.BayesRRWarning")


def test_history_probabilities_with_staggered_release_and_removal():
    model = rr.CJS(None, list("abcd"), censoring_sites=["c"])
    values = {"S": 0.8, "p": 0.3, "c": 0.1}
    assert model.history_probability("0120", values) == pytest.approx(0.8 * 0.3 * 0.1)
    assert model.history_probability("1011", values) == pytest.approx(0.8 * 0.7 * 0.8 * 0.3 * 0.9 * 0.8 * 0.3)
    histories = ["1" + "".join(codes) for codes in itertools.product("01", repeat=3)] + ["1020", "1120"]
    assert sum(model.history_probability(history, values) for history in histories) == pytest.approx(1)


def test_simulated_values_are_recovered_and_the_last_reach_is_marked():
    design = rr.CJS(None, list("abcde"), censoring_sites=["b"])
    data = design.simulate({"S": 0.85, "p": 0.25, "c": 0.05}, released={"a": 40_000, "b": 5000}, seed=1)
    fit = rr.CJS(data, list("abcde")).sample(seed=1)
    summary = fit.summary()
    assert not fit.warnings
    assert set(summary.index[summary["note"] != ""]) == {"S[e]", "p[e]", "S_cum[e]"}
    rows = summary.loc[["S[b]", "S[c]", "S[d]", "lambda", "c[b]"]]
    assert (abs(rows["estimate"] - [0.85, 0.85, 0.85, 0.85 * 0.25, 0.05]) < 3 * rows["sd"]).all()


def test_all_bad_histories_are_named():
    with pytest.raises(rr.InputError) as caught:
        rr.CJS(pd.DataFrame({"history": ["110", "000", "121", "1101", "101"]}))
    assert [fault.split("'")[1] for fault in caught.value.faults] == ["000", "121", "1101"]


def test_fish_removed_at_first_capture_are_counted():
    model = rr.CJS(pd.DataFrame({"history": ["110", "020", "101"], "count": [5, 3, 2]}))
    assert model.notes == ("3 fish were removed when first seen, and are left out.",)


def test_dipper_gives_marks_results(samples):
    data = rr.read_histories(samples / "dipper.inp")
    constant, by_time = rr.CJS(data, formulas={"S": "1", "p": "1"}).mle(), rr.CJS(data).mle()
    assert (-2 * constant.loglik, -2 * by_time.loglik) == pytest.approx((666.8377, 656.9502), abs=1e-4)
    assert (constant.n_parameters, by_time.n_parameters) == (2, 11)
    found = constant.summary(["S[2]", "p[2]"])[["estimate", "sd"]]
    np.testing.assert_allclose(found, [[0.5602430, 0.0251330], [0.9025835, 0.0285857]], atol=1e-6)
    marks = [0.71818, 0.43467, 0.47817, 0.62612, 0.59853, 0.69620, 0.92308, 0.91304, 0.90079, 0.93241, 0.53061]
    np.testing.assert_allclose(by_time.summary(["S", "p", "lambda"])["estimate"].dropna(), marks, atol=1e-5)


def test_atlas_gives_cbratlas_results(samples):
    fit = rr.CJS(rr.read_histories(samples / "atlas_single_release.csv")).mle()
    found = fit.summary(["S", "p", "lambda"]).dropna(subset="estimate")
    np.testing.assert_allclose(found["estimate"], [0.96992, 0.96239, 0.89430, 0.99100, 1, 0.99749, 0.96262], atol=1e-5)
    np.testing.assert_allclose(found["sd"].iloc[:3], [0.00344, 0.00389, 0.00639], atol=1e-5)


def test_lemhi_radio_tags_give_the_jags_posterior(samples):
    model = rr.CJS(rr.read_histories(samples / "radio_lemhi_17_18_histories.csv", format="wide"), default_priors="flat")
    ours = model.sample(seed=1).summary()
    jags = pd.read_csv(samples / "radio_lemhi_17_18_jags.csv").query("sd > 0")
    families = jags["param"].str.partition("[")[0].map({"phi": "S", "p": "p", "survship": "S_cum"})
    ours = ours.loc[families + "[" + jags["site"] + "]"].reset_index()
    error = np.hypot(jags["sd"].to_numpy() / np.sqrt(jags["ess"].to_numpy()), ours["sd"] / np.sqrt(ours["ess_bulk"]))
    assert len(ours) == 33
    assert (abs(ours["estimate"] - jags["mean"].to_numpy()) < 3.5 * error).all()
