"""The hierarchical priors, and stated priors among them, against what they are meant to be."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.special import expit, log_expit, logit

import bayes_rr as rr
from bayes_rr.api.model import study_of
from bayes_rr.modelling import default_priors
from benchmarks.coverage.__main__ import performance, replicate

pytestmark = pytest.mark.filterwarnings("ignore::bayes_rr.BayesRRWarning")
FORK = [["R", "A"], ["R", "B"], ["A", "G"], ["B", "G"]]


def beta(a, b):
    return {"distribution": "Beta", "alpha": a, "beta": b}


def prior_draws(model, group=0, n=20_000):
    problem = study_of(model).problem
    latent = np.random.default_rng(0).normal(size=(n, len(problem.layout.inputs)))
    return {name: values[:, group] for name, values in problem.quantities.parameters(latent).items()}


def distance(draws, distribution):
    return stats.kstest(draws, distribution.cdf).statistic


def chain(n_sites, **options):
    return rr.CJS(None, ["R", *(f"A{n}" for n in range(1, n_sites + 1))], **options)


def shift(before, after, quantity):
    first, second = (model.sample(seed=1).draws(quantity) for model in (before, after))
    return abs(second.mean() - first.mean()) / first.std()


def test_the_posterior_of_two_reaches_is_that_of_numerical_integration():
    data = pd.DataFrame({"history": ["111", "110", "100"], "count": [6, 3, 1]})
    fit = rr.CJS(data, list("RAB"), fix={"p": 1}).sample(4000, seed=1)
    x = np.stack(np.meshgrid(*[np.linspace(-10, 14, 601)] * 2, indexing="ij"), axis=-1)
    centre = np.log(2) + (1.6**2 - np.log1p(np.expm1(1.6**2) / 2)) / 2
    prior = stats.multivariate_normal([centre] * 2, 1.0 + 1.6**2 * np.eye(2)).pdf(x)
    weights = prior * np.exp(log_expit(x) @ [9, 6] + log_expit(-x) @ [1, 3])
    expected = [np.average(expit(x[..., reach]), weights=weights) for reach in (0, 1)]
    assert fit.summary("S")["estimate"].tolist() == pytest.approx(expected, abs=0.004)


@pytest.mark.parametrize("n_sites", [1, 4, 20, 80])
def test_more_sites_do_not_add_to_a_rivers_mortality(n_sites):
    through = np.prod([v for k, v in prior_draws(chain(n_sites, fix={"p": 0.5})).items() if k[0] == "S"], axis=0)
    assert 0.3 < np.median(through) < 0.55
    assert np.quantile(through, 0.975) > 0.8 and np.quantile(through, 0.025) < 0.05


def test_few_smolts_are_expected_back_however_many_age_classes_there_are():
    for ages in (1, 5):
        draws = prior_draws(rr.LifeCycle(None, 2, 2, ages=ages))
        assert distance(logit(sum(draws[f"ocean[{age + 1}]"] for age in range(ages))), stats.norm(-3.5, 2)) < 0.01


@given(st.lists(st.booleans(), min_size=2, max_size=7))
def test_sites_that_cannot_detect_leave_the_prior_between_the_others_alone(blind):
    blind = [*blind, False]
    padded = chain(len(blind), fix={f"p[A{n}]": 0 if off else 0.5 for n, off in enumerate(blind, 1)})
    plain = chain(blind.count(False), fix={"p": 0.5})
    first_reach = np.prod([prior_draws(padded)[f"S[A{n + 1}]"] for n in range(blind.index(False) + 1)], axis=0)
    assert stats.ks_2samp(first_reach, prior_draws(plain)["S[A1]"]).statistic < 0.02


def test_age_classes_without_fish_do_not_move_the_results():
    counts = {"1AA": 8, "1A0": 2, "1BB": 16, "1B0": 4, "10B": 1, "100": 2969, "3AA": 9, "3BB": 14, "300": 1000}
    data = pd.DataFrame(counts.items(), columns=["history", "count"])
    model = rr.LifeCycle(data, ["LGR"], ["BON", "LGR"], released_at_first_site=True, ages=2)
    assert max(shift(model, model.replace(ages=5), name) for name in ("S_A", "SAR", "R_i[LGR]")) < 0.2


def test_a_formula_for_ocean_return_invents_no_jacks():
    counts = {"1BB": 75, "1B0": 25, "10B": 1, "1CC": 15, "1C0": 5, "100": 19879}
    rows = [(*row, year) for year in range(2010, 2016) for row in counts.items()]
    data, formulas = pd.DataFrame(rows, columns=["history", "count", "year"]), {"ocean": "age + (1|year)"}
    model = rr.LifeCycle(data, ["LGR"], ["BON", "LGR"], released_at_first_site=True, by="year", formulas=formulas)
    mean = model.sample(500, chains=2, seed=1).summary("S_A").iloc[0]
    assert [mean["lower"], mean["upper"]] == pytest.approx([0.72, 0.78], abs=0.03)


@pytest.mark.parametrize("formula", ["site", "0 + site", "site + flow", "site * flow", "site * sex", "0 + site:sex"])
@pytest.mark.parametrize("priors", [None, {"S": beta(90, 10)}])
def test_each_level_of_a_formula_has_the_prior_that_it_has_without_one(formula, priors):
    data = pd.DataFrame([("1000", 100, year, sex) for year in (2001, 2002, 2003) for sex in "FM"])
    data.columns = ["history", "count", "year", "sex"]
    plain = rr.CJS(data, list("RABC"), by=["year", "sex"], pooling="complete", fix={"p": 0.5}, priors=priors)
    river = pd.DataFrame({"year": [2001, 2002, 2003], "flow": [80, 100, 120]}) if "flow" in formula else None
    model, without = plain.replace(formulas={"S": formula}, covariates=river), prior_draws(plain)
    for group in (2, 3):  # both sexes, at the mean flow
        draws = prior_draws(model, group)
        assert max(stats.ks_2samp(draws[f"S[{s}]"], without[f"S[{s}]"]).statistic for s in "ABC") < 0.02


def test_a_stated_prior_that_an_additive_formula_cannot_keep_is_warned_of():
    data = pd.DataFrame(
        [(h, 20, sex) for h in ("111", "110", "100") for sex in "FM"], columns=["history", "count", "sex"]
    )
    model = rr.CJS(data, list("RAB"), fix={"p": 1}, priors={"S": beta(8, 2)}, formulas={"S": "site + sex"})
    assert "cannot hold for S[B]" in model.sample(seed=1).warnings[0]
    assert not model.replace(formulas={"S": "site * sex"}).sample(seed=1).warnings


@pytest.mark.parametrize("edges", [FORK, FORK[::-1]])
@pytest.mark.parametrize("defaults", ["hierarchical", "flat"])
@pytest.mark.parametrize("stated", [((2, 5), (2, 5)), ((6, 4), (3, 7)), ((20, 80), (5, 45))])
def test_the_arms_of_a_fork_have_their_stated_priors_in_any_order(edges, defaults, stated):
    priors = {f"phi[R,{arm}]": beta(*shapes) for arm, shapes in zip("AB", stated, strict=True)}
    draws = prior_draws(rr.Network(None, edges, priors=priors, default_priors=defaults))
    assert max(distance(draws[f"phi[R,{a}]"], stats.beta(*s)) for a, s in zip("AB", stated, strict=True)) < 0.012


def test_priors_that_cannot_fit_at_a_fork_treat_the_arms_alike_and_are_warned_of():
    data = pd.DataFrame({"history": ["R A G", "R B G", "R A", "R B", "R"], "count": [12, 12, 2, 2, 2]})
    model = rr.Network(data, FORK, fix={"p": 1}, priors={"phi": beta(4, 1)})
    fit = model.sample(seed=1)
    assert "Dirichlet(4, 4, 1)" in model.parameters().loc["phi[R,A]", "prior"]
    assert fit.summary("phi")["estimate"].tolist() == pytest.approx([18 / 39] * 2, abs=0.005)
    assert "cannot hold for phi[R,A], phi[R,B]" in fit.warnings[0]
    assert not model.mle().warnings


@pytest.mark.parametrize(
    "prior",
    [
        {"distribution": "Gamma", "alpha": 0.001, "beta": 0.001},
        {"distribution": "LogNormal", "mu": 0, "sigma": 1000},
        {"distribution": "Normal", "mu": 0, "sigma": 1000},
    ],
    ids=lambda prior: prior["distribution"],
)
def test_very_vague_priors_leave_the_answer_to_the_data(prior):
    data = pd.DataFrame({"history": ["3A", "30", "1A", "10"], "count": [1000, 4000, 500, 4500]})
    model = rr.LifeCycle(data, ["LGR"], ["BON"], released_at_first_site=True, priors={"R": prior})
    assert model.sample(seed=1).summary("R_i").iloc[0, :2].tolist() == pytest.approx([2, 0.102], abs=0.02)


@pytest.mark.parametrize("method", ["mle", "sample"])
def test_a_year_without_transport_has_no_transport_effect_to_average(method):
    barging = {"3A": 200, "30": 800, "1A": 100, "10": 900}
    counts = {2001: barging, 2002: barging, 2003: {"1A": 100, "10": 900}}
    data = pd.DataFrame([(*row, y) for y in counts for row in counts[y].items()], columns=["history", "count", "year"])
    model = rr.LifeCycle(data, ["LGR"], ["BON"], released_at_first_site=True, by="year", pooling="none")
    rows = (model.mle() if method == "mle" else model.sample(seed=1)).summary("R_i")
    assert rows["estimate"].tolist() == pytest.approx([2, 2, 2, np.nan], abs=0.03, nan_ok=True)
    assert rows["note"].iloc[3].startswith("undefined")


@pytest.mark.parametrize(("case", "name"), [("smolts_5000", "S_J"), ("arrays", "S_cum[A19]")])
def test_small_studies_are_unbiased_where_flat_priors_are_not(case, name):
    new, flat = (
        performance(pd.concat(replicate(case, priors, seed) for seed in range(12))).loc[name]
        for priors in ("hierarchical", "flat")
    )
    assert abs(new["bias"]) < 0.1 and new["coverage"] > 0.9
    assert flat["bias"] < -0.15 and flat["coverage"] < 0.7


def test_a_saved_fit_keeps_its_priors_when_the_defaults_change(tmp_path, monkeypatch):
    design = rr.LifeCycle(None, 3, 2, ages=2, transport_sites=["1"])
    values = {"S": 0.9, "p": 0.4, "t": 0.5, "ocean": 0.03, "R": 1.5, "p_adult": 0.9, "lambda": 0.8}
    model = design.replace(data=design.simulate(values, released=2000, seed=1))
    fit = model.sample(100, seed=1)
    fit.save(tmp_path / "fit.nc")
    monkeypatch.setattr(
        default_priors, "_SPREADS", dict.fromkeys(default_priors._SPREADS, default_priors._Spread(1, 3, 3, 3))
    )
    loaded = rr.load_fit(tmp_path)
    assert not model.replace().parameters().equals(model.parameters())
    assert loaded.model.parameters().equals(model.parameters())
    pd.testing.assert_frame_equal(loaded.summary(), fit.summary())
    assert (loaded.model.sample(100, seed=1).draws("S_J") == fit.draws("S_J")).all()


def test_maximum_likelihood_takes_no_notice_of_the_default_priors():
    model = rr.load_study("chinook_1999")
    assert model.default_priors == "hierarchical"
    pd.testing.assert_frame_equal(model.mle().summary("S_J"), model.replace(default_priors="flat").mle().summary("S_J"))


def test_an_unknown_choice_is_refused():
    with pytest.raises(rr.InputError, match="Did you mean 'hierarchical'"):
        chain(2, default_priors="hierarchial")


@pytest.mark.parametrize("adult_parameters", ["shared", "transport"])
def test_adult_dams_that_cannot_detect_leave_adult_survival_alone(adult_parameters):
    options = {"ages": 2, "transport_sites": ["LGR"], "adult_parameters": adult_parameters}
    plain = prior_draws(rr.LifeCycle(None, ["LGR"], ["BON", "MCN", "LGR"], **options))
    blind = {f"p_adult[{site},*]": 0 for site in ("TDA", "JDA", "LMO")}
    padded = prior_draws(rr.LifeCycle(None, ["LGR"], ["BON", "TDA", "JDA", "MCN", "LMO", "LGR"], fix=blind, **options))
    age = "2" if adult_parameters == "shared" else "2,T"
    lower = np.prod([padded[f"S_adult[{site},{age}]"] for site in ("TDA", "JDA", "MCN")], axis=0)
    assert stats.ks_2samp(lower, plain[f"S_adult[MCN,{age}]"]).statistic < 0.02
    assert (
        stats.ks_2samp(padded[f"S_adult[LMO,{age}]"] * padded[f"lambda[{age}]"], plain[f"lambda[{age}]"]).statistic
        < 0.02
    )


def test_a_blind_site_at_either_end_leaves_the_end_uniform():
    draws = prior_draws(chain(4, fix={"p[A3]": 0}))
    assert distance(draws["S[A3]"] * draws["S[A4]"] * draws["p[A4]"], stats.uniform) < 0.012
    assert stats.ks_2samp(draws["S[A1]"], prior_draws(chain(3))["S[A1]"]).statistic < 0.02
    draws = prior_draws(rr.LifeCycle(None, list("ABCD"), ["X"], ages=1, fix={"p[A]": 0, "p[D]": 0}))
    assert distance(draws["S[A]"] * draws["S[B]"], stats.uniform) < 0.012
    assert (
        stats.ks_2samp(draws["S[C]"], prior_draws(rr.LifeCycle(None, list("BC"), ["X"], ages=1))["S[C]"]).statistic
        < 0.02
    )


@pytest.mark.parametrize("edges", [FORK, FORK[::-1]])
def test_fork_priors_of_unequal_strength_keep_their_means(edges):
    data = pd.DataFrame({"history": ["R A G", "R B G", "R A", "R"], "count": [55, 20, 5, 20]})
    priors = {"phi[R,A]": beta(6, 4), "phi[R,B]": {"distribution": "Normal", "mu": 0.2, "sigma": 0.02}}
    fit = rr.Network(data, edges, fix={"p": 1}, priors=priors).sample(seed=1)
    assert fit.summary(list(priors))["estimate"].tolist() == pytest.approx([0.6, 0.2], abs=0.01)


@pytest.mark.parametrize("sites", [["LGR"], ["LGR", "LGO", "LMO"], ["LGR", "LGO", "LMO", "MCN", "JDA", "BON"]])
def test_the_prior_of_css_favours_neither_barge_nor_river(sites):
    assert 0.8 < rr.CSS(None, sites, ["LGR"]).prior_predictive("TC", draws=20_000, seed=1)["median"].item() < 1.3


def test_barging_in_a_year_that_had_none_is_not_called_fixed():
    counts = {2001: {"3A": 20, "30": 80, "1A": 10, "10": 90}, 2002: {"1A": 100, "10": 900}}
    data = pd.DataFrame([(*row, y) for y in counts for row in counts[y].items()], columns=["history", "count", "year"])
    model = rr.LifeCycle(data, ["LGR"], ["BON"], released_at_first_site=True, by="year", pooling="none")
    fit = model.sample(seed=1)
    assert fit.what_if("R_sys", fix={"t": 0.5})["note"].iloc[-1].startswith("mostly prior")
    pair = [("SAR_NT", 2001), ("SAR_NT", 2002)]
    assert fit.contrast(*pair)["ratio_median"] * fit.contrast(*pair[::-1])["ratio_median"] == pytest.approx(1)


def test_jacks_are_free_to_be_far_harder_to_detect_than_older_fish():
    model = rr.load_study("chinook_2000").replace(mle=None)
    names = ["p_adult[BON,1,C]", "p_adult[BON,2,C]"]
    mle = model.mle().summary(names)
    assert mle["estimate"].tolist() == pytest.approx([0.5, 0.98], abs=0.01)
    assert (abs(model.sample(seed=1).summary(names)["estimate"] - mle["estimate"]) < 0.6 * mle["sd"]).all()
