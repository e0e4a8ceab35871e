import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayes_rr as rr
from bayes_rr.modelling import default_priors
from benchmarks.coverage.cases import CASES

pytestmark = pytest.mark.filterwarnings("ignore::bayes_rr.BayesRRWarning")


def sensitivity(model, draws=1000):
    return model.sample(draws, seed=1, cores=1).check(checks="prior_sensitivity")["prior_sensitivity"]


def one_reach(seen, unseen, alpha, beta):
    data = pd.DataFrame({"history": ["11", "10"], "count": [seen, unseen]})
    return rr.CJS(data, fix={"p": 1}, priors={"S": {"distribution": "Beta", "alpha": alpha, "beta": beta}})


@pytest.mark.parametrize("case", [(30, 70, 60, 40), (300, 700, 2, 2), (10, 10, 80, 40)])
def test_the_rates_are_those_of_the_exactly_power_scaled_posterior(case):
    seen, unseen, alpha, beta = case
    z = np.linspace(-7, 7, 20_001)
    survival = stats.beta.ppf(stats.norm.cdf(z), alpha, beta)

    def moments(power):
        logs = stats.binom.logpmf(seen, seen + unseen, survival) - power * z**2 / 2
        mean = np.average(z, weights=np.exp(logs - logs.max()))
        return np.array([mean, np.average((z - mean) ** 2, weights=np.exp(logs - logs.max()))])

    rates, variance = (moments(1.001) - moments(0.999)) / 0.002, moments(1)[1]
    found = sensitivity(one_reach(*case), 3000).table.set_index("quantity").loc["S[2]"]
    assert found["shift"] == pytest.approx(rates[0] / variance**0.5, rel=0.05, abs=0.01)
    assert found["prior_share"] == pytest.approx(-rates[1] / variance, rel=0.1, abs=0.005)


def test_the_last_survival_and_detection_rest_on_the_prior_but_bring_no_warning():
    design = rr.CJS(None, list("RABC"))
    check = sensitivity(design.replace(data=design.simulate({"S": 0.8, "p": 0.6}, released=3000, seed=1)))
    share = check.table.set_index("quantity")["prior_share"]
    assert min(share["S[C]"], share["p[C]"], share["S_cum[C]"]) > 0.8
    assert max(share["S[A]"], share["p[A]"], share["lambda"]) < 0.05
    assert check.verdict == "pass" and "[C]" not in check.detail


def test_a_prior_at_odds_with_the_data_is_found_and_a_weak_one_passes():
    check = sensitivity(one_reach(300, 700, 160, 40))
    assert check.verdict == "warn" and "away from the data" in check.detail
    assert sensitivity(one_reach(300, 700, 1, 1)).verdict == "pass"


def test_flat_priors_that_drag_a_small_life_cycle_study_down_are_found():
    design, truth, released, _ = CASES["smolts_5000"]()
    model = design.replace(data=design.simulate(truth, released=released, seed=2))
    check = sensitivity(model.replace(default_priors="flat"))
    row = check.table.set_index("quantity").loc["S_J"]
    assert check.verdict == "warn" and "The flat priors decide" in check.detail
    assert row["other_median"] == pytest.approx(np.median(model.sample(seed=2).draws("S_J")), abs=0.02)
    assert row["other_shift"] > 1
    assert sensitivity(model).table["other_shift"].abs().max() < 0.5


def test_reweighting_gives_what_a_fit_with_the_other_prior_gives(monkeypatch):
    data = pd.DataFrame({"history": ["11"], "count": [3]})
    row = sensitivity(rr.CJS(data, fix={"p": 1}), 5000).table.set_index("quantity").loc["S[2]"]
    spread, others = default_priors._SPREADS["reach"], []
    for step in (-np.log(3), np.log(3)):
        monkeypatch.setitem(default_priors._SPREADS, "reach", spread._replace(centre=spread.centre + step))
        others.append(np.median(rr.CJS(data, fix={"p": 1}).sample(5000, seed=2).draws("S[2]")))
    assert min(abs(row["other_median"] - other) for other in others) < 0.005
    assert abs(row["other_median"] - row["median"]) > 0.03
