import pandas as pd
import pytest

import bayes_rr as rr
from bayes_rr.cli import second_process
from bayes_rr.report import separate

pytestmark = pytest.mark.filterwarnings("ignore::bayes_rr.BayesRRWarning")
FISH = {"111": 60, "110": 90, "101": 40, "100": 200}


@pytest.fixture(scope="module")
def fit():
    rows = [(h, n + 7 * year * (h == "101"), 2001 + year) for year in range(3) for h, n in FISH.items()]
    data = pd.DataFrame(rows, columns=["history", "count", "year"])
    return rr.CJS(data, by="year").sample(100, tune=100, chains=1, seed=1)


def points(fit):
    return [line.get_xydata().tolist() for ax in fit.plot("groups").axes for line in ax.lines]


@pytest.fixture(scope="module")
def expected(fit):
    return points(fit)


@pytest.mark.parametrize("fails", [False, True])
def test_the_plot_is_the_same_wherever_the_groups_are_fitted(fit, expected, fails, monkeypatch):
    fitted_here, shrinkage = [], separate.shrinkage
    monkeypatch.setattr(separate, "shrinkage", lambda *given: fitted_here.append(1) or shrinkage(*given))
    monkeypatch.setattr(second_process, "_is_worthwhile", lambda fit: True)
    if fails:
        monkeypatch.setenv("PYTHONHASHSEED", "no number")  # Python then cannot start
    with second_process.groups_fitted_meanwhile(fit):
        assert points(fit) == expected
    assert len(fitted_here) == fails
