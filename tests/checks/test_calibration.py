import numpy as np
import pytest
from scipy import stats

from benchmarks.calibration import CASES, calibrate, chain, counted_twice
from benchmarks.ranks import check_ranks

pytestmark = pytest.mark.filterwarnings("ignore::bayes_rr.BayesRRWarning")


@pytest.mark.parametrize(
    ("shift", "spread", "verdict"), [(0, 1, "pass"), (0.4, 1, "fail"), (0, 1.4, "fail"), (0, 0.7, "fail")]
)
def test_ranks_show_bias_and_a_wrong_spread(shift, spread, verdict):
    scores = np.random.default_rng(1).normal(size=(200, 20))
    scores[:, 7] = shift + spread * scores[:, 7]
    check = check_ranks([{f"x{i}": rank for i, rank in enumerate(row)} for row in stats.norm.cdf(scores)])
    assert check.verdict == verdict
    assert verdict == "pass" or "x7" in check.detail


@pytest.mark.parametrize("fault", [None, counted_twice])
def test_only_a_wrong_likelihood_fails(fault):
    check, _ = calibrate(chain, fault, 25)
    assert (check.verdict == "fail") == bool(fault)


@pytest.mark.parametrize("case", CASES)
def test_every_case_of_the_benchmark_runs(case):
    assert "log-likelihood" in calibrate(*CASES[case], 1)[0].table["quantity"].tolist()
