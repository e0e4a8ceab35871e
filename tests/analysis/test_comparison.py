import numpy as np
import pandas as pd
import pytest
from arviz_stats.base import array_stats
from scipy import stats
from scipy.special import logsumexp

import bayes_rr as rr
from bayes_rr.api.result import estimates_of
from bayes_rr.checks.leave_one_out import leave_one_out
from bayes_rr.checks.pareto import left_out

pytestmark = pytest.mark.filterwarnings("ignore::bayes_rr.BayesRRWarning")

DESIGN = rr.CJS(None, list("RABC"))


def sample(model, draws=500, **options):
    return model.sample(draws, chains=2, cores=1, seed=1, **options)


def two_years(second_survival, seed, released=1500):
    parts = [
        DESIGN.simulate({"S": survival, "p": 0.5}, released=released, seed=2 * seed + year).table.assign(year=year)
        for year, survival in enumerate((0.8, second_survival))
    ]
    return pd.concat(parts, ignore_index=True)


def test_loo_agrees_with_exact_refits():
    fish = {"111": 6, "110": 9, "101": 3, "100": 14, "011": 1, "001": 2}
    table = pd.DataFrame(fish.items(), columns=["history", "count"])
    fit, exact = sample(rr.CJS(table), 4000), {"001": 0.0}
    for history in list(fish)[:-1]:
        refit = sample(rr.CJS(table.assign(count=table["count"] - (table["history"] == history))), 4000)
        s, p, last = (refit.draws(name) for name in ("S[2]", "p[2]", "lambda"))
        chances = {"111": s * p * last, "110": s * p * (1 - last), "101": s * (1 - p) * last, "011": last}
        exact[history] = np.log(chances.get(history, 1 - s * p - s * (1 - p) * last).mean())
    found = leave_one_out(estimates_of(fit)).set_index("history")
    assert found["elpd"].to_dict() == pytest.approx(exact, abs=0.03)
    row, by_fish = rr.compare([fit, fit]).iloc[0], np.repeat([exact[h] for h in fish], list(fish.values()))
    assert row["elpd_loo"] == pytest.approx(by_fish.sum(), abs=0.3)
    assert row["elpd_se"] == pytest.approx(by_fish.std() * len(by_fish) ** 0.5, rel=0.02)
    assert (row["elpd_diff"], row["elpd_diff_se"]) == (0, 0) and 1.5 < row["p_loo"] < 3.5


def test_the_error_of_a_difference_pairs_fish_across_different_strata():
    data = two_years(0.7, 0, 200).sample(frac=1, random_state=1)
    fits = {
        "one": sample(DESIGN.replace(data=data)),
        "two": sample(DESIGN.replace(data=data, by="year", pooling="none")),
    }
    one, two = (leave_one_out(estimates_of(fit)).set_index(["stratum", "history"])["elpd"] for fit in fits.values())
    gaps = np.repeat([one[0, row.history] - two[row.year, row.history] for row in data.itertuples()], data["count"])
    worse = rr.compare(fits).iloc[1]
    assert worse["elpd_diff"] == pytest.approx(-abs(gaps.sum()))
    assert worse["elpd_diff_se"] == pytest.approx(gaps.std() * len(gaps) ** 0.5)


@pytest.mark.parametrize("second_survival", [0.8, 0.7])
def test_loo_picks_the_generating_model_by_the_margin_that_aic_does(second_survival):
    margins = []
    for seed in range(12):
        data = two_years(second_survival, seed)
        models = {name: DESIGN.replace(data=data, by="year", pooling=name) for name in ("none", "complete")}
        elpd = rr.compare({name: sample(model) for name, model in models.items()})["elpd_loo"]
        margins.append(elpd["complete"] - elpd["none"])
        assert margins[-1] == pytest.approx((models["none"].mle().aic - models["complete"].mle().aic) / 2, abs=1)
    assert (np.median(margins) > 0) == (second_survival == 0.8)


def test_loo_of_a_billion_fish_has_one_row_for_each_history_and_counts_the_parameters():
    model = DESIGN.replace(data=DESIGN.simulate({"S": 0.8, "p": 0.5}, released=10**9, seed=1))
    fit = sample(model, 1000)
    assert len(leave_one_out(estimates_of(fit))) == 8
    table = rr.compare({"posterior": fit, "mle": model.mle()})
    assert table.loc["posterior", "p_loo"] == pytest.approx(5, abs=0.5)
    assert table.loc["posterior", "elpd_loo"] == pytest.approx(-table.loc["mle", "aic"] / 2, abs=0.5)


def test_an_overdispersed_loo_matches_qaic_and_pooled_models_compare():
    model = DESIGN.replace(data=two_years(0.7, 0, 20_000), by="year", pooling="none")
    fits = {
        "none": sample(model, overdispersion=3.0),
        "partial": sample(model.replace(pooling="partial"), overdispersion=3.0),
    }
    table = rr.compare({**fits, "mle": model.mle(overdispersion=3.0)})
    assert table.loc["none", "elpd_loo"] == pytest.approx(-table.loc["mle", "qaic"] / 2, abs=1)
    assert table.loc["partial", "elpd_loo"] == pytest.approx(table.loc["none", "elpd_loo"], abs=3)


def test_aic_qaic_and_likelihood_ratio_tests_of_the_2000_chinook():
    """The log-likelihoods are refits of the models of Buchanan and Skalski (2007)."""
    split = rr.load_study("chinook_2000")
    shared = split.replace(adult_parameters="shared", transport_effect_to=None, mle=None)
    fits = {"shared": shared.mle(), "split": split.mle()}
    table = rr.compare(fits, overdispersion=2.0, nested=True)
    assert table.loc[["shared", "split"], "aic"].tolist() == pytest.approx(
        [218049.16632 + 76, 218026.5351 + 90], abs=1e-3
    )
    assert table.loc["shared", "qaic"] == pytest.approx(109024.58316 + 76, abs=1e-3)
    assert table.index.tolist() == ["shared", "split"] and table["qaic_weight"].sum() == pytest.approx(1)
    assert table.loc["shared", "tested_against"] == "split"
    assert table.loc["shared", "lrt_p_value"] == pytest.approx(stats.chi2.sf(11.31561, 7), rel=1e-3)
    with pytest.raises(rr.InputError, match="different overdispersion"):
        rr.compare(fits)


def test_loo_is_skipped_for_an_m_array():
    fit = sample(rr.load_study("chinook_2000"), 60)
    with pytest.warns(rr.BayesRRWarning, match="skipped: LOO needs each fish's real history"):
        assert rr.compare([fit, fit])["elpd_loo"].isna().all()


def test_different_data_and_bad_arguments_are_refused():
    data = two_years(0.7, 0, 100)
    fit = sample(DESIGN.replace(data=data, by="year", pooling="none"), 60)
    with pytest.raises(rr.InputError, match="identical data"):
        rr.compare([fit, sample(DESIGN.replace(data=data.iloc[1:]), 60)])
    with pytest.raises(rr.InputError, match="other groups or covariates"):
        rr.compare([fit, sample(fit.model.replace(data=data.assign(year=1 - data["year"])), 60)])
    for fits, options in [(fit, {}), ([fit], {}), ([fit, 1], {}), ([fit, fit], {"nested": True})]:
        with pytest.raises(rr.InputError):
            rr.compare(fits, **options)


@pytest.mark.parametrize("n_draws", [100, 1000])
def test_smoothing_gives_what_arviz_does(n_draws):
    rng = np.random.default_rng(1)
    logs = -np.abs(rng.standard_t(4, (5, n_draws))) * np.array([[1e-4], [0.1], [1], [5], [1]])
    logs[-1] = logs[-1].round()
    weights, pareto_k = array_stats.psislw(logs)
    expected = [logsumexp(logs + weights, axis=1), logsumexp(logs, axis=1, b=1 / n_draws), pareto_k]
    np.testing.assert_allclose(left_out(logs).T, expected, rtol=1e-7)


def test_each_fish_is_left_out_with_its_own_covariate(monkeypatch):
    rng = np.random.default_rng(1)
    data = pd.DataFrame({"history": rng.choice(["111", "110", "101", "100"], 41), "x": rng.normal(size=41)})
    model = rr.CJS(data.assign(g=[*"ab" * 20, "c"]), by="g", pooling="complete", formulas={"S": "x", "p": "x"})
    fit = estimates_of(sample(model))
    monkeypatch.setattr("bayes_rr.checks.leave_one_out._NUMBERS_AT_ONCE", 6 * len(fit.latent))
    cells, observations = fit.problem.likelihood.cells(fit.latent), fit.problem.observations
    paths = zip(observations.table["stratum"], observations.paths, strict=True)
    chances, found = np.array([cells[:, stratum, path].prod(axis=1) for stratum, path in paths]), leave_one_out(fit)
    np.testing.assert_allclose(found["lpd"], np.log(chances.mean(axis=1)))
    np.testing.assert_allclose(found["elpd"], -np.log((1 / chances).mean(axis=1)), atol=0.1)
