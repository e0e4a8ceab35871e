"""The fits of Buchanan (2005), chapter 3, against independent refits and against print."""

import json
from functools import cache
from pathlib import Path

import numpy as np
import pytest

import bayes_rr as rr
from bayes_rr.api.model import study_of
from bayes_rr.api.result import estimates_of
from tests.families.radio.enumeration import VARIANTS, history_probabilities

REFITTED = json.loads((Path(__file__).parent / "refitted.json").read_text())
STUDIES = [name for name in REFITTED if name != "source"]
PUBLISHED = [name for name in STUDIES if "maximum" in REFITTED[name]]
MEASURES = ["S_sys", "mu_R"]

pytestmark = pytest.mark.filterwarnings("ignore:The data give no estimate")


@cache
def study(name):
    return study("radio_5b_k4").replace(variant="5c", mle=None) if name == "radio_5c_k4" else rr.load_study(name)


@cache
def maximum(name):
    return study(name).mle()


@cache
def posterior(name):
    return study(name).sample(seed=1, cores=1)


def test_the_catalogue_has_the_twelve_published_fits_and_5c():
    assert len(PUBLISHED) == 12
    assert set(rr.list_studies().query("model == 'radio'").index) == {*PUBLISHED, "radio_5c"}
    for name in [*PUBLISHED, "radio_5c"]:
        assert study(name).data.constructed
        assert study(name).data.n_fish == 846
        assert "constructed" in repr(study(name))


@pytest.mark.parametrize("name", STUDIES)
def test_likelihood_and_measures_away_from_the_maximum(name):
    point = REFITTED[name]["test_point"]
    assert study(name).loglik(point["values"]) == pytest.approx(point["loglik"], abs=1e-6)
    assert study(name).measures(point["values"])[MEASURES].tolist() == pytest.approx(
        [point[measure] for measure in MEASURES], abs=1e-7
    )


@pytest.mark.parametrize("name", PUBLISHED)
def test_published_configuration_gives_the_refitted_values(name):
    fit, expected = maximum(name), REFITTED[name]["maximum"]
    assert fit.loglik == pytest.approx(expected["loglik"], abs=1e-5)
    assert fit.n_parameters == expected["n_parameters"]
    assert not fit.warnings
    found = fit.summary(list(expected["estimates"]))[["estimate", "sd"]]
    assert found.to_numpy() == pytest.approx(np.array(list(expected["estimates"].values())), abs=1e-5)


@pytest.mark.parametrize("name", PUBLISHED)
def test_print_is_reproduced_except_where_the_study_says_it_is_wrong(name):
    printed = study_of(study(name)).about.published.set_index("quantity")
    found = maximum(name).summary(list(printed.index))
    sound = printed["note"].isna()
    assert (found["estimate"] - printed["published"])[sound].abs().max() < 1e-4
    assert (found["sd"] - printed["published_se"])[sound].abs().max() < 1e-3
    assert sound.all() == (name not in ("radio_2", "radio_5b_k4", "radio_6"))


@pytest.mark.parametrize("name", ["radio_3a", "radio_3b", "radio_4"])
def test_bounded_maximum_where_print_leaves_the_valid_region(name):
    fit, expected = study(name).mle(bounded=True), REFITTED[name]["bounded_maximum"]
    wanted = {**expected["values"], **{measure: expected[measure] for measure in MEASURES}}
    assert fit.loglik == pytest.approx(expected["loglik"], abs=1e-5)
    assert fit.summary(list(wanted))["estimate"].to_dict() == pytest.approx(wanted, abs=1e-4)


def test_likelihood_ratio_of_3b_against_3a():
    found = rr.likelihood_ratio_test(maximum("radio_3a"), maximum("radio_3b"))
    assert found.tolist() == pytest.approx([20.9836, 9, 0.0127], abs=1e-4)


@pytest.mark.parametrize(
    ("name", "loglik"),
    [
        ("radio_0", -1903.4948),
        ("radio_1", -2457.4142),
        ("radio_2", -2926.7083),
        ("radio_3a", -3219.6935),
        ("radio_3b", -3209.2057),
        ("radio_4", -3452.7829),
        ("radio_4_k4", -3050.9398),
        ("radio_5a", -3744.8899),
        ("radio_5a_k4", -3267.0957),
        ("radio_5b_k4", -3265.7590),
        ("radio_5c", -3726.7532),
        ("radio_5c_k4", -3254.3121),
    ],
)
def test_maximum_with_nothing_pinned_and_the_design_left_to_the_data(name, loglik):
    model = study(name).replace(mle=None, dams=None, no_receiver=None)
    assert model.mle().loglik == pytest.approx(loglik, abs=1e-4)


def test_unpinned_5b_has_a_valid_maximum_above_the_independent_refit():
    model = study("radio_5b").replace(mle=None)
    fit = model.mle()
    values = {
        name: float(x[0, 0])
        for name, x in estimates_of(fit).quantities.parameters(estimates_of(fit).maximum.x[None]).items()
    }
    counts = model.data.table.set_index("history")["count"]
    chances = history_probabilities("5b", 7, ["D2B", "D3B", "D6T", "T6"], values, wanted=list(counts.index))
    assert min(chances.values()) > -1e-12
    assert sum(n * np.log(chances[history]) for history, n in counts.items()) == pytest.approx(fit.loglik, abs=1e-6)
    assert fit.summary("S_sys")["estimate"].item() == pytest.approx(model.measures(values)["S_sys"])
    assert -3736.2096 <= fit.loglik < -3736.2


@pytest.mark.parametrize("variant", VARIANTS)
def test_nuts_converges_with_nothing_pinned_and_lies_within_one_se_of_the_mle(variant):
    name = f"radio_{variant}"
    fit, mle = posterior(name), maximum(name).summary(MEASURES)
    pinned = study(name).parameters().query("prior.str.startswith('fixed')").index.tolist()
    assert pinned == (["p[D7T]"] if variant in ("0", "1") else [])
    assert estimates_of(fit).record()["divergences"] == 0
    assert estimates_of(fit).record()["max_r_hat"] < 1.01
    found = fit.summary(MEASURES)
    assert ((found["estimate"] - mle["estimate"]).abs() < mle["sd"]).all()
    assert (found["note"] == "").all()


@pytest.mark.filterwarnings("ignore::bayes_rr.BayesRRWarning")
def test_flat_priors_pull_system_survival_down_and_memory_effects_apart():
    flat = study("radio_5c").replace(memory_prior="independent", loss_weight=1).sample(600, chains=2, seed=1, cores=1)
    mle, shrunk = maximum("radio_5c").summary(MEASURES), posterior("radio_5c")
    assert flat.draws("S_sys").mean() < mle.at["S_sys", "estimate"] - mle.at["S_sys", "sd"]
    without_fish = "tributary_effect[D5B,D5T]"
    assert shrunk.draws(without_fish).mean() == pytest.approx(1, abs=0.03)
    assert flat.draws(without_fish).mean() < 0.7
    assert np.quantile(shrunk.draws("fallback_effect[D4T,T4]"), 0.975) < 1  # an effect that the data do show


def test_5c_marks_what_the_data_leave_to_the_prior():
    notes = posterior("radio_5c").summary()["note"]
    for name in ["f[T4]", "phiT[T4,D5B]", "phiT[D5B,D5T]", "tributary_effect[D5B,D5T]", "phiFT[D1B,D1T]"]:
        assert "prior" in notes[name], name
    assert (notes[["phi[D1T,T1]", "phiF[D4T,T4]", "fallback_effect[D4T,T4]", "f[D1T]", "p[D6B]"]] == "").all()
