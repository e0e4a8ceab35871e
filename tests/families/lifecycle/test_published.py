"""The Chinook studies of Buchanan (2005) and Buchanan and Skalski (2007).

refitted.csv has their estimates and standard errors to six figures, from an independent refit of the printed counts.
"""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bayes_rr as rr

REFITTED = pd.read_csv(Path(__file__).with_name("refitted.csv"), index_col="quantity")
STUDIES = ("chinook_1999", "chinook_2000")


@pytest.fixture(scope="module")
def studies():
    return {name: rr.load_study(name) for name in STUDIES}


def test_log_likelihoods_and_parameter_counts(studies):
    old, new = studies.values()
    fits = [
        (old.mle(**old.roster_defaults()), -119784.28170, 38),
        (old.mle(), -119783.45176, 38),
        (old.mle(**{**old.roster_defaults(), "bounded": True}), -119786.57173, 38),
        (new.mle(), -109013.26755, 45),
        (new.mle(bounded=False), -109012.22950, 45),
    ]
    for fit, loglik, n_parameters in fits:
        assert (fit.loglik, fit.n_parameters) == (pytest.approx(loglik, abs=1e-4), n_parameters)
    assert fits[0][0].summary(["R[LGR,1]", "R[LGO,1]"])["estimate"].tolist() == pytest.approx([1.9272, 1.38], abs=1e-4)


@pytest.mark.parametrize("name", STUDIES)
def test_every_estimate_and_standard_error(studies, name):
    expected = REFITTED[REFITTED["study"] == name]
    found = studies[name].mle().summary(versions=True).loc[expected.index]
    np.testing.assert_allclose(found["estimate"], expected["estimate"], rtol=1e-5)
    np.testing.assert_allclose(found["sd"], expected["se"], rtol=1e-5)


def test_the_published_interval_of_r_sys(studies):
    row = studies["chinook_1999"].mle().summary("R_sys[to=BON]").iloc[0]
    assert (row["lower"], row["upper"]) == pytest.approx((1.16443, 1.30556), abs=1e-5)


def test_likelihood_ratio_tests(studies):
    def fit(**changes):
        model = studies["chinook_2000"].replace(mle=None, **changes)
        return model.mle(fix=model.roster_defaults()["fix"])

    shared, split, by_site = fit(transport_effect_to="BON"), fit(), fit(adult_parameters="site")
    same_lambda = fit(equate=[[f"lambda[{age},*]"] for age in (1, 2, 3)])
    assert [each.loglik for each in (shared, same_lambda, by_site)] == pytest.approx(
        [-109024.58316, -109018.59682, -109012.29988], abs=1e-4
    )
    assert rr.likelihood_ratio_test(split, by_site).tolist() == pytest.approx([1.93534, 7, 0.963332], rel=1e-5)
    assert rr.likelihood_ratio_test(shared, split).tolist() == pytest.approx([22.6312, 7, 0.00197574], rel=1e-5)
    assert rr.likelihood_ratio_test(same_lambda, split).tolist() == pytest.approx([10.659, 3, 0.0137231], rel=1e-4)


@pytest.mark.parametrize(("stage", "percent"), [("S_cum[BON]", 81.3632), ("O_NT", 1082.87)])
def test_the_rise_in_sar_from_halving_mortality(studies, stage, percent):
    survival = studies["chinook_2000"].mle().summary(stage)["estimate"].item()
    assert 100 * ((1 + survival) / 2 / survival - 1) == pytest.approx(percent, rel=1e-5)


@pytest.mark.parametrize(
    ("name", "totals"),
    [
        ("chinook_1999", [51318, 26274, 14526, 10538, 1210, 1007, 472]),
        ("chinook_2000", [58477, 24489, 10450, 11723, 2316, 1239, 663]),
    ],
)
def test_the_data_summary_has_the_printed_totals(studies, name, totals):
    assert studies[name].data_summary().iloc[0, :7].tolist() == totals


def test_the_m_array_and_sufficient_statistics_are_the_printed_ones(studies):
    model = studies["chinook_2000"]
    assert model.m_array().loc["LGO", ["released", "LMO", "BON", "BON:2", "LGR:1", "never seen"]].tolist() == [
        2789,
        385,
        238,
        19,
        3,
        1675,
    ]
    juveniles = model.sufficient_statistics().query("age.isna() and group == 'C'")
    assert juveniles["a"].tolist() == [58477, 13837, 6101, 2307, 3385, 359, 2785]
    assert juveniles["b"].tolist() == [24767, 2239, 1114, 436, 640, 38, 116]
    assert juveniles["d"].tolist() == [0, 613, 146, 1130, 152, 137, 138]
    assert juveniles["h"].tolist() == [0, 8557, 3166, 0, 0, 0, 0]
    assert juveniles["g"].tolist() == (juveniles["b"] - juveniles["a"]).cumsum().add(58477).tolist()


@pytest.mark.parametrize(
    ("rates", "untagged", "expected"),
    [
        (
            (0.6, 0),
            (1, 0),
            {"R_i[1]": 1.875, "RC_i[1]": 1.875, "RC_i[1,untagged]": 1.875, "R_sys": 1.21, "R_sys[untagged]": 1.35},
        ),
        (
            (0.6, 0.5),
            (1, 1),
            {
                **{"R_i[1]": 1.875, "R_i[2]": 1.35, "RC_i[1]": 1.78147, "RC_i[2]": 1.35, "R_sys": 1.2499},
                **{"RC_i[1,untagged]": 1.69683, "RC_i[2,untagged]": 1.35, "R_sys[untagged]": 1.413},
            },
        ),
    ],
    ids=["A", "B"],
)
def test_the_dissertations_scenarios(rates, untagged, expected):
    model = rr.LifeCycle(
        None, 3, 1, ages=2, transport_sites=["1", "2"], untagged_transport=dict(zip("12", untagged, strict=True))
    )
    values = {"S": 0.9, "p[1]": 0.4, "p[2]": 0.3, "p[3]": 0.2, "t[1]": rates[0], "t[2]": rates[1], "ocean[1]": 0.01}
    values |= {"ocean[2]": 0.03, "R[1,1]": 1.5, "R[1,2]": 2, "R[2,1]": 1.2, "R[2,2]": 1.4}
    assert model.measures(values)[list(expected)].to_dict() == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize("seed", range(1, 6))
@pytest.mark.parametrize("name", STUDIES)
def test_default_sampling_converges(studies, name, seed):
    fit = studies[name].sample(seed=seed)
    summary = fit.summary()
    assert not fit.idata.sample_stats["diverging"].any()
    assert summary["r_hat"].max() < 1.01
    assert summary["ess_bulk"].min() > 400
    assert 0 <= fit.idata.posterior["S"].min() <= fit.idata.posterior["S"].max() <= 1
    if name == "chinook_2000":
        with pytest.warns(rr.BayesRRWarning, match="overdispersion factor of 2.812"):
            table = rr.validate(fit)
        table = table.loc[["S_J", "O_NT", "SAR_release", "S_A", "R_i[LGR]", "R_i[LGO]", "S[BON]"]]
        assert (abs(table["posterior"] - table["published"]) < 0.6 * table["published_se"]).iloc[:-1].all()
        assert "S[JD] (MLE 1" in table.loc["S[BON]", "reason"]
