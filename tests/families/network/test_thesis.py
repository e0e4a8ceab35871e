"""The cases of Pope (2014)."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bayes_rr as rr
from bayes_rr.analysis.simulation import weights_at
from bayes_rr.api.model import study_of

THESIS = json.loads((Path(__file__).parent / "thesis.json").read_text())
CASES = [name for name, case in THESIS.items() if "design" in case]
SUCKERS = {"lost_river_sucker": "case3_lost_river_sucker", "shortnose_sucker": "case3_shortnose_sucker"}
pytestmark = pytest.mark.filterwarnings("ignore::bayes_rr.errors.BayesRRWarning")


def model_of(name):
    return rr.Network(None, THESIS[name]["design"], equate=THESIS[name]["equate"])


@pytest.mark.parametrize("name", CASES)
def test_counts_of_parameters_cells_and_histories(name):
    model, case = model_of(name), THESIS[name]
    graph, found = study_of(model).problem.structure.graph, model.estimability()
    assert (found.n_free, found.rank, found.parameters) == (case["free"], case["free"], [])
    assert len(graph.cells) == case["n_cells"]
    assert {release: graph.count_histories(release) for release in graph.releases} == case["histories"]


def test_the_delta_has_12675_histories_and_2017_with_its_dual_arrays_pooled():
    delta = rr.load_study("delta_2011").replace(data=None, mle=None)
    assert study_of(delta).problem.structure.graph.count_histories("A1") == 12_675
    assert study_of(delta.replace(dual_arrays=[])).problem.structure.graph.count_histories("A1") == 2_017


@pytest.mark.parametrize("name", [name for name in CASES if "values" in THESIS[name]])
def test_the_test_vector(name):
    model, case = model_of(name), THESIS[name]
    graph = study_of(model).problem.structure.graph
    cells = graph.cell_probabilities(weights_at(study_of(model).problem, case["values"], [0]))[0]
    found = {(cell.row, cell.label or "none"): value for cell, value in zip(graph.cells, cells, strict=True)}
    expected = {(row, label): value for row, labels in case["cells"].items() for label, value in labels.items()}
    assert found == pytest.approx(expected, rel=1e-9)
    for release, histories in case["history_probabilities"].items():
        for history, probability in histories.items():
            spelt = f"{release} {history}".removesuffix(" none")
            assert model.history_probability(spelt, case["values"]) == pytest.approx(probability, rel=1e-9)


def test_the_delta_measures():
    case = THESIS["case4_delta_2011"]
    delta = rr.load_study("delta_2011")
    legs = {"D1_to_G2": {"from": "D1", "to": "G2"}, "E1_to_G2": {"from": "E1", "to": "G2"}}
    found = {**delta.replace(measures=legs).measures(case["values"]), **delta.measures(case["values"])}
    names = {"to_A5": "S_cum[A5]", "psi_A": "psi[A5,A6]", "psi_B": "psi[A5,B1]"}
    assert {name: found[names.get(name, name)] for name in case["derived"]} == pytest.approx(case["derived"])


def test_the_chiwawa_measures():
    case, years = THESIS["case2_chiwawa_cohort"], lambda site: [f"{site}_2010", f"{site}_2011"]
    measures = {
        "S_1": {"to": years("CHL")},
        "S_2": {"given": years("CHL"), "to": years("MWE")},
        "S_3": {"given": years("MWE"), "to": years("MCJ")},
        "S_cohort": {"to": years("MCJ")},
    }
    measures = {name: {"from": "release_2010", **asked} for name, asked in measures.items()}
    found = rr.Network(None, case["design"], measures=measures).measures(case["values"])
    assert found[list(measures)].to_dict() == pytest.approx(case["derived"])


def test_the_chapter_2_diagram_reduces_to_its_eleven_parameters():
    expected = model_of("chapter2_tree").parameters().index
    assert sorted(rr.load_study("branch_tree").parameters().index) == sorted(expected)


@pytest.mark.parametrize("study", SUCKERS)
def test_the_suckers_unbounded(study):
    expected, fit = THESIS[SUCKERS[study]]["unbounded"], rr.load_study(study).mle()
    found = fit.summary(list(expected["estimates"]))[["estimate", "sd"]]
    assert (fit.loglik, fit.n_parameters) == (pytest.approx(expected["loglik"], abs=1e-5), expected["n_parameters"])
    np.testing.assert_allclose(found, list(expected["estimates"].values()), atol=5e-6)


@pytest.mark.parametrize("pinned", [True, False])
@pytest.mark.parametrize("study", SUCKERS)
def test_the_suckers_admissible(study, pinned):
    """The unreduced design reaches the same maximum as the one that the thesis reduced by hand."""
    expected, model = THESIS[SUCKERS[study]]["admissible"], rr.load_study(study)
    fit = (model if pinned else model.replace(mle=None)).mle(bounded=True)
    assert fit.loglik == pytest.approx(expected["loglik"], abs=1e-5)
    found = fit.summary(list(expected["estimates"]))["estimate"]
    assert found.to_dict() == pytest.approx(expected["estimates"], abs=5e-6)


@pytest.mark.parametrize("study", [*SUCKERS, "mcnary_2012"])
def test_the_printed_estimates_and_standard_errors(study):
    model = rr.load_study(study)
    printed = study_of(model).about.published.set_index("quantity")
    found = model.mle().summary(list(printed.index))
    assert model.data.constructed
    np.testing.assert_allclose(found[["estimate", "sd"]], printed[["published", "published_se"]], atol=5.01e-4)


@pytest.mark.parametrize("study", ["branch_tree", "chiwawa_cohort", "delta_2011"])
def test_simulated_studies_say_so_and_fit(study):
    fit = rr.load_study(study).mle()
    assert "SIMULATED" in repr(fit.model)
    assert not fit.warnings


def fit_with(estimate, se):
    """A one-reach fit with this estimate and SE: the overdispersion factor makes up the SE."""
    seen = round(estimate * 1_000_000)
    data = pd.DataFrame({"history": ["R G", "R"], "count": [seen, 1_000_000 - seen]})
    return rr.Network(data, [["R", "G"]]).mle(overdispersion=se**2 * 1_000_000 / (estimate * (1 - estimate)))


@pytest.mark.parametrize(("before", "before_se", "after", "after_se", "z", "p"), THESIS["case5_z_tests"])
def test_the_barrier_z_tests(before, before_se, after, after_se, z, p):
    found = fit_with(before, before_se).contrast("lambda[R,G]", "lambda[R,G]", other=fit_with(after, after_se))
    assert (found["z"], found["p_value"]) == pytest.approx((z, p), abs=2e-5)
