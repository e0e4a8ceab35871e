"""A study file written for a release opens in every later one, and means the same model.

The files are never rewritten. Each folder's `study_results.json` has what its studies gave when they were written.
"""

import json
from pathlib import Path

import pytest

import bayes_rr as rr

pytestmark = pytest.mark.filterwarnings("ignore::bayes_rr.BayesRRWarning")
FOLDER = Path(__file__).parents[1] / "studies"
STORED = sorted(FOLDER.glob("format_*/*.toml"))


@pytest.mark.parametrize("path", STORED, ids=lambda path: f"{path.parent.name}/{path.stem}")
def test_a_stored_study_has_the_same_maximum_likelihood(path):
    expected = json.loads(path.with_name("study_results.json").read_text())[path.stem]
    model = rr.load_study(path)
    fit = model.mle()
    found = {"n_fish": model.data.n_fish, "n_parameters": fit.n_parameters, "loglik": fit.loglik}
    assert found == pytest.approx(expected, abs=1e-4)


def test_a_stored_study_keeps_its_stated_prior():
    """Priors play no part in the likelihood. Away from forks and formulas, a stated one can mean only itself."""
    model = rr.load_study(FOLDER / "format_1" / "study_fork.toml")
    beta_9_3 = {"mean": 0.75, "sd": 0.12}
    in_last_year = model.prior_predictive("p[G]", seed=1).iloc[-1]
    assert in_last_year[list(beta_9_3)].to_dict() == pytest.approx(beta_9_3, abs=0.01)
