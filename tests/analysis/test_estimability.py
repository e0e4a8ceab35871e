import numpy as np
import pandas as pd
import pytest

import bayes_rr as rr
from bayes_rr.api.result import estimates_of

CHAIN = [["R", "A"], ["A", "B"], ["B", "G"]]


def fish(counts, **columns):
    return pd.DataFrame({"history": list(counts), "count": list(counts.values()), **columns})


def test_the_last_survival_and_detection_are_only_a_product():
    model = rr.CJS(None, ["release", "LGR", "BON"])
    found = model.estimability()
    assert (found.n_free, found.rank) == (4, 3)
    assert (found.parameters, found.measures) == (["S[BON]", "p[BON]"], ["S_cum[BON]"])
    assert found.combinations == ["S[BON] * p[BON]"]
    assert found.table.loc["lambda", "status"] == "estimable"
    assert "S[BON] * p[BON]" in repr(found)


@pytest.mark.parametrize("options", [{"fix": {"p[BON]": 0.9}}, {"equate": [["p"]]}, {"formulas": {"p": "1"}}])
def test_a_constraint_separates_them(options):
    found = rr.CJS(None, ["release", "LGR", "BON"], **options).estimability()
    assert (found.n_free, found.rank, found.parameters, found.measures) == (3, 3, [], [])


def test_a_receiver_that_never_detects_joins_two_reaches():
    found = rr.Network(None, CHAIN, fix={"p[A]": 0}).estimability()
    assert (found.combinations, found.measures) == (["phi[R,A] * phi[A,B]"], ["S_cum[A]"])
    assert found.table.loc["p[A]", "status"] == "fixed"


def test_unwatched_arms_are_known_only_as_a_sum():
    edges = [["R", "A"], ["R", "B"], ["A", "G"], ["B", "G"], ["G", "H"]]
    fix = {"p[A]": 0, "p[B]": 0, "phi[A,G]": 0.9, "phi[B,G]": 0.9}
    found = rr.Network(None, edges, fix=fix, equal_survival=["R"]).estimability()
    assert found.combinations == ["phi[R,A] + phi[R,B]"]
    assert found.measures == ["S_cum[A]", "S_cum[B]", "psi[R,A]", "psi[R,B]"]


def test_a_tiny_measure_at_the_end_of_a_long_river_is_still_caught():
    edges = [[f"s{i}", f"s{i + 1}"] for i in range(100)]
    assert rr.Network(None, edges, separate_ends=True).estimability().measures == ["S_cum[s100]"]


def test_data_can_leave_open_what_the_design_identifies():
    model = rr.Network(fish({"R": 50, "R A": 20, "R A B": 20, "R B": 10}), CHAIN)
    assert model.estimability(use_data=False).parameters == []
    found = model.estimability()
    assert {"phi[A,B]", "p[B]"} <= set(found.parameters)
    assert "phi[A,B] * p[B]" in found.combinations
    assert found.table.loc[["phi[R,A]", "S_cum[B]"], "status"].tolist() == ["estimable", "not identified by the data"]


@pytest.mark.parametrize(
    ("study", "flat"),
    [("lost_river_sucker", ["lambda[R4,L5]", "lambda[R4,R5]"]), ("shortnose_sucker", ["phi[R1,L2]", "phi[R1,R2]"])],
)
def test_moves_out_of_a_state_that_no_sucker_occupied(study, flat):
    assert rr.load_study(study).estimability().parameters == flat


def test_a_release_without_fish_identifies_nothing():
    model = rr.Network(
        fish({"R": 5, "R A": 5, "R A G": 5, "R G": 2}), [["R", "A"], ["Q", "A"], ["A", "G"]], releases=["R", "Q"]
    )
    assert model.estimability(use_data=False).parameters == ["phi[Q,A]"]


@pytest.mark.parametrize("options", [{}, {"pooling": "none"}, {"formulas": {"p": "site + (1|year)"}}])
def test_each_group_is_judged_on_its_own_fish(options):
    full = fish({"R": 50, "R A": 20, "R A G": 20, "R G": 10}, year=2020)
    data = pd.concat([full, fish({"R": 50, "R A": 20}, year=2021)])
    found = rr.Network(data, [["R", "A"], ["A", "G"]], by="year", **options).estimability()
    assert found.table.loc["p[A]"].set_index("year")["status"].to_dict() == {
        2020: "estimable",
        2021: "not identified by the data",
    }
    assert found.combinations == ["phi[R,A] * p[A] in 2021"]


@pytest.mark.filterwarnings("ignore::bayes_rr.errors.BayesRRWarning")
@pytest.mark.parametrize("study", ["chinook_2000", "radio_4", "css_example"])
def test_every_family_agrees_with_its_maximum_likelihood_fit(study):
    model = rr.load_study(study).replace(mle=None)
    found, fit = model.estimability(), model.mle()
    assert found.rank == fit.n_parameters
    assert np.isfinite(
        estimates_of(fit).wald["estimate"][
            estimates_of(fit).select(list(found.table.query("status == 'estimable'").index))
        ]
    ).all()


def test_names_stay_text_and_data_cannot_be_asked_of_a_design():
    model = rr.Network(None, [["R", "<b>x"]], separate_ends=True)
    assert "<b>x" not in model.estimability()._repr_html_()
    with pytest.raises(rr.InputError, match="without data"):
        model.estimability(use_data=True)
