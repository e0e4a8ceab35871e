"""No narrow interval on a flat likelihood, and one saturated group does not void the rest."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special
from scipy.special import expit

import bayes_rr as rr
from tests.inference.likelihood.brute_force import DROP, MODELS, extremes, fitted, loglik, sparse_counts

pytestmark = pytest.mark.filterwarnings("ignore::bayes_rr.BayesRRWarning")


def table(counts, **columns):
    return pd.DataFrame({"history": list(counts), "count": list(counts.values()), **columns})


def binomials(survivals, released, formula, **columns):
    years = zip(survivals, np.broadcast_to(released, len(survivals)), strict=True)
    data = pd.concat(table({"11": round(n * s), "10": n - round(n * s)}, year=y) for y, (s, n) in enumerate(years))
    river = pd.DataFrame({"year": range(len(survivals)), **columns}) if columns else None
    return rr.CJS(data, by="year", pooling="complete", fix={"p": 1}, formulas={"S": formula}, covariates=river).mle()


def limits(rows):
    return rows[["lower", "upper"]].to_numpy().ravel().tolist()


@pytest.mark.parametrize("options", [{}, {"formulas": {"S": "site"}}, {"formulas": {"S": "1", "p": "1"}}])
def test_where_no_fish_was_seen_all_may_have_lived(options):
    row = rr.CJS(table({"100": 40}), **options).mle().summary("S[2]").iloc[0]
    assert np.isnan(row["estimate"]) or (row["lower"], row["upper"]) == pytest.approx((0, 1), abs=1e-3)


def test_a_sum_or_a_mean_is_as_unsure_as_its_unseen_part():
    fork = fitted(MODELS["network"], {"R": 5100, "R A": 300, "R A G": 600}).summary("S_from[R]")
    assert fork["upper"].item() > 0.99
    assert "profile interval" in fork["note"].item()
    data = pd.concat([table({"111": 300, "101": 300, "110": 100, "100": 300}, year=1), table({"100": 40}, year=2)])
    mean = rr.CJS(data, by="year", pooling="none").mle().summary("S[2]").iloc[0]
    assert mean["upper"] > (0.8 + 1) / 2


def test_perfect_detection_of_two_fish_does_not_make_survival_precise():
    fit = rr.CJS(table({"111": 2, "110": 40, "100": 40}), fix={"p[3]": 1}).mle()
    assert fit.summary("S[2]")["upper"].item() == 1
    other = rr.CJS(table({"111": 3000, "101": 3000, "110": 1000, "100": 1500}), fix={"p[3]": 1}).mle()
    assert fit.contrast("S[2]", "S[2]", other=other)["difference_upper"] > 0


@pytest.mark.parametrize("far", [60, 600, -6000])
def test_a_saturated_group_on_the_line_leaves_the_slope_estimable(far):
    flows = np.array([1, 2, 3, 4, 5, far])
    right = expit(-1 + 0.6 * flows)
    fit, without = binomials(right, 4000, "flow", flow=flows), binomials(right[:5], 4000, "flow", flow=flows[:5])
    assert not fit.warnings
    pd.testing.assert_frame_equal(fit.summary("beta"), without.summary("beta"), rtol=1e-4)


def test_a_far_group_is_no_surer_than_the_slope_and_its_own_fish_allow():
    fit = binomials([0.4, 0.5, 0.6, 1], 10, "flow", flow=[1.5, 2.5, 3.5, 600])
    assert 0.8 < fit.summary("S")["lower"].iloc[-1] < 0.95


@pytest.mark.parametrize("released", [10, 4000, 100_000])
def test_a_saturated_level_loses_only_its_own_coefficient(released):
    fit = binomials([0.5, 0.5, 0.7, 1], released, "year")
    assert fit.summary("beta")["estimate"].tolist() == pytest.approx([0, 0, 0.8473, np.nan], abs=1e-4, nan_ok=True)
    assert limits(fit.summary("S").iloc[-1:]) == pytest.approx([np.exp(-DROP / released), 1], abs=0.01 / released)
    first = binomials([1, 0.3, 0.5, 0.7], released, "kind + flow", kind=list("abbb"), flow=[9, 1.5, 2.5, 3.5])
    assert first.summary("beta[S,flow]")["estimate"].item() == pytest.approx(0.8473, abs=1e-4)


def test_no_control_fish_back_leaves_their_return_an_upper_limit():
    model = rr.LifeCycle(table({"3A": 20, "30": 980, "10": 1000}), ["LGR"], ["BON"], released_at_first_site=True)
    assert limits(model.mle().summary("SAR_NT")) == pytest.approx([0, 1 - np.exp(-DROP / 1000)], abs=1e-5)


SEVERAL_BRANCHES = [("network", 5), ("network", 19), ("network", 30), ("life cycle", 3)]


@pytest.mark.parametrize(("model", "seed"), [*((m, seed) for m in MODELS for seed in (8, 9, 18)), *SEVERAL_BRANCHES])
def test_profiles_of_sparse_data_match_brute_force(model, seed):
    small = MODELS[model]
    counts = sparse_counts(small, seed)
    fit, names = fitted(small, counts), list(small.quantities(np.ones(small.size)))
    assert fit.loglik >= max(loglik(small, counts, x) for x in np.random.default_rng(0).random((50, small.size)))
    for name, row in fit.profile(names).dropna(subset="estimate").iterrows():
        right = extremes(small, counts, name, fit.loglik - DROP, starts=12 if (model, seed) in SEVERAL_BRANCHES else 6)
        assert (row["lower"], row["upper"]) == pytest.approx(right, abs=0.005), name


def fish_with_sizes(seed, n_fish, p):
    rng = np.random.default_rng(seed)
    size = rng.normal(size=n_fish)
    alive = (rng.random((3, n_fish)) < special.expit(1.2 + 0.8 * size)).cumprod(axis=0)
    seen = (alive * (rng.random(alive.shape) < p)).T
    return seen, size, pd.DataFrame({"history": ["1" + "".join(map(str, row)) for row in seen], "size": size})


@pytest.mark.parametrize("seed", range(16))
def test_the_search_does_not_stop_where_a_link_has_run_out_to_certain_survival(seed):
    seen, size, table = fish_with_sizes(seed, (15, 33, 60, 150)[seed % 4], (1.0, 0.95)[seed // 8])
    last = (seen * [1, 2, 3]).max(axis=1)

    def loglik(beta):
        s, p = special.expit(beta[0] + beta[1] * size), special.expit(beta[2])
        never = [np.ones_like(s)]
        for _ in range(3):
            never.insert(0, 1 - s + s * (1 - p) * never[0])
        hits = seen.sum(axis=1)
        return np.log(s**last * p**hits * (1 - p) ** (last - hits) * np.choose(last, never)).sum()

    best = optimize.minimize(lambda beta: -loglik(beta), [1, 0.1, 0.5])
    fit = rr.CJS(table, formulas={"S": "size", "p": "1"}).mle()
    assert fit.loglik > -best.fun - 1e-3
    assert fit.summary(["S", "p"]).eval("upper > lower").all()


def test_perfect_detection_and_separated_fish_get_intervals_with_some_width():
    _, size, table = fish_with_sizes(3, 50, 1.0)
    separated = table.assign(history=np.where(size < 0, "1000", table["history"].replace("1000", "1100")))
    for data, formulas in ((table, {"S": "size", "p": "site"}), (separated, {"S": "site * size", "p": "1"})):
        summary = rr.CJS(data, formulas=formulas).mle().summary().dropna(subset="estimate")
        assert len(summary) > 3 and summary.eval("upper > lower").all()
