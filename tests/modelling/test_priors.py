import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayes_rr as rr
from bayes_rr.api.model import study_of
from bayes_rr.engine.tape import Tape
from bayes_rr.modelling.priors import POSITIVE, UNIT, Prior, as_prior

Z = np.linspace(-5, 5, 41)


def mapped(prior, allowed, z=Z):
    tape = Tape()
    return tape.compile([prior.from_normal(tape.input("z"), allowed)])(z[:, None])[:, 0]


def prior_draws(model, n=20_000):
    latent = np.random.default_rng(0).normal(size=(n, len(study_of(model).problem.layout.inputs)))
    return {name: values[:, 0] for name, values in study_of(model).problem.quantities.parameters(latent).items()}


def design(**options):
    return rr.LifeCycle(None, ["A", "B"], ["X", "Y"], ages=3, transport_sites=["A"], **options)


@pytest.mark.parametrize(
    ("prior", "allowed", "exact"),
    [
        (Prior.of("Beta", alpha=8, beta=2), UNIT, stats.beta(8, 2)),
        (Prior.of("Beta", alpha=0.2, beta=0.5), UNIT, stats.beta(0.2, 0.5)),
        (Prior.of("Beta", alpha=9800, beta=200), UNIT, stats.beta(9800, 200)),
        (Prior.of("Normal", mu=0.9, sigma=0.1), UNIT, stats.truncnorm(-9, 1, 0.9, 0.1)),
        (Prior.of("HalfNormal", sigma=2), POSITIVE, stats.halfnorm(0, 2)),
        (Prior.of("Gamma", alpha=3, beta=2), POSITIVE, stats.gamma(3, scale=0.5)),
        (Prior.of("LogNormal", mu=0.2, sigma=0.5), POSITIVE, stats.lognorm(0.5, scale=np.exp(0.2))),
    ],
    ids=lambda given: str(given).partition(" object at")[0],
)
def test_the_map_is_the_quantile_function(prior, allowed, exact):
    np.testing.assert_allclose(mapped(prior, allowed), exact.ppf(stats.norm.cdf(Z)), rtol=2e-5)


def test_the_prior_holds_twenty_sds_out():
    z = np.array([-20.0, -10.0])
    np.testing.assert_allclose(mapped(Prior.of("Normal", mu=0.8, sigma=0.01), UNIT, z), [0.6, 0.7], rtol=1e-5)


def test_preliz_distributions_and_their_plain_forms_agree():
    import preliz as pz

    uniform = as_prior(pz.Uniform(0.5, 0.9), "S")
    assert uniform == as_prior({"distribution": "Uniform", "lower": 0.5, "upper": 0.9}, "S")
    np.testing.assert_allclose(mapped(uniform, UNIT), 0.5 + 0.4 * stats.norm.cdf(Z), rtol=1e-6)
    assert as_prior(pz.Beta(mu=0.7, sigma=0.1), "S").moments(UNIT) == pytest.approx((0.7, 0.1), rel=1e-5)
    assert mapped(as_prior(pz.Truncated(pz.Normal(1, 1), 0.5, 2), "R"), POSITIVE).min() > 0.5
    with pytest.raises(rr.InputError, match="Did you mean 'Beta'"):
        as_prior({"distribution": "Betta", "alpha": 1, "beta": 1}, "S")


def test_flat_priors_are_uniform_and_dirichlet():
    draws = prior_draws(design(default_priors="flat"))
    assert stats.kstest(draws["S[A]"], "uniform").pvalue > 0.001
    for age in (1, 2, 3):
        assert stats.kstest(draws[f"ocean[{age}]"], stats.beta(1, 3).cdf).pvalue > 0.001


def test_t_over_i_has_its_prior_at_real_return_rates_and_never_leaves_the_valid_region():
    draws = prior_draws(design(priors={"ocean": {"distribution": "Beta", "alpha": 2, "beta": 400}}))
    assert stats.kstest(np.log(draws["R[A,2]"]), stats.norm(0, np.hypot(1.25, 0.5)).cdf).pvalue > 0.001
    draws = prior_draws(design(default_priors="flat"))
    returned = draws["S[B]"] * sum(draws[f"ocean[{age}]"] * draws[f"R[A,{age}]"] for age in (1, 2, 3))
    assert 0.99 < returned.max() <= 1 + 1e-9


def test_priors_on_two_exits_share_the_room_left_alike():
    flat = {"distribution": "Beta", "alpha": 1, "beta": 1}
    draws = prior_draws(design(priors={"ocean[1]": flat, "ocean[2]": flat}, fix={"ocean[3]": 0.2}))
    assert min(stats.kstest(draws[f"ocean[{age}]"] / 0.8, stats.beta(1, 2).cdf).pvalue for age in (1, 2)) > 0.001


def test_the_last_survival_and_detection_are_independent_uniforms_if_flat_and_else_have_a_uniform_product():
    draws = prior_draws(rr.CJS(None, ["a", "b", "c"]))
    assert stats.kstest(draws["S[c]"] * draws["p[c]"], "uniform").pvalue > 0.001
    draws = prior_draws(rr.CJS(None, ["a", "b", "c"], default_priors="flat"))
    table = np.histogram2d(draws["S[c]"], draws["p[c]"], bins=6, range=[[0, 1], [0, 1]])[0]
    assert stats.chisquare(table.ravel()).pvalue > 0.001


def test_the_posterior_is_the_conjugate_one():
    data = pd.DataFrame({"history": ["11", "10"], "count": [7, 13]})
    fit = rr.CJS(data, fix={"p": 1}, priors={"S": {"distribution": "Beta", "alpha": 8, "beta": 2}}).sample(5000, seed=1)
    assert stats.kstest(fit.draws("S[2]")[::10], stats.beta(15, 15).cdf).pvalue > 0.001


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"priors": {"S": 0.5}}, "PreliZ distribution or a table"),
        ({"priors": {"S": {"distribution": "Beta", "alpha": -1, "beta": 1}}}, "needs positive"),
        ({"priors": {"Q": {"distribution": "Beta", "alpha": 1, "beta": 1}}}, "does not have"),
        ({"priors": {"sd": {"distribution": "HalfNormal", "sigma": 1}}}, "does not have"),
        ({"priors": {"S": {"distribution": "Normal", "mu": 1, "sigma": 1, "between": [2, 3]}}}, "no mass"),
        ({"fix": {"S[A]": 1.2}}, "from 0 to 1"),
        ({"fix": {"S[a]": 1}}, r"Did you mean 'S\[A\]'"),
        ({"fix": {"ocean": 0.4}}, "sum to 1.2"),
        ({"fix": {"S[A]": 1, "S[B]": 0.5}, "equate": [["S[A]", "S[B]"]]}, "equated parameter"),
        ({"equate": ["S[A]", "S[B]"]}, "list of lists"),
        ({"equate": [["S[A]", "R"]]}, "ratio to a probability"),
        ({"sum_to_one": [["ocean[1]", "ocean[2]"]]}, "all the exits"),
        ({"prior": {}}, "Did you mean 'priors'"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(rr.InputError, match=message):
        design(**options)


def test_equated_and_closed_simplexes_hold_in_every_draw():
    draws = prior_draws(design(equate=[["ocean[1]", "ocean[2]", "p[A]"]], sum_to_one=[["ocean"]]), 500)
    np.testing.assert_array_equal(draws["ocean[1]"], draws["p[A]"])
    np.testing.assert_allclose(2 * draws["ocean[2]"] + draws["ocean[3]"], 1)
    assert draws["ocean[3]"].min() >= 0
