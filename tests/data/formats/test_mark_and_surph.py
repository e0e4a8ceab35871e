import itertools

import pandas as pd
import pytest

import bayes_rr as rr
from tests.data.examples import histories, said

pytestmark = pytest.mark.filterwarnings("ignore::bayes_rr.BayesRRWarning")

# S[A] = 0.8, S[B] = 0.7 and p[A] = 0.5, with half of the fish not looked for at A.
DOTTED = "111 280;\n101 280;\n110 120;\n100 320;\n1.1 560;\n1.0 440;\n"
SURPH = (
    "Surph3\nInvented fish\nnpop 2\nnint 2\n\npopulation upper weir\n1 0 1 : 7\n1 2 0:3\npopulation dam\n1 1 1 : 4\n"
)


@pytest.mark.parametrize("name", ["fish.inp", "fish.txt"])
def test_a_record_ends_at_its_semicolon(save, name):
    data = rr.read_histories(save("110 3\n  2.5;\n101\n4 /* big */\n  150\n;\n", name), covariates=["mass"])
    assert data.table.to_numpy().tolist() == [["110", 3, 2.5], ["101", 4, 150]]
    assert data.origins["row"].tolist() == [1, 3]


def test_a_forgotten_semicolon_does_not_make_counts_of_a_history(save):
    with pytest.raises(rr.InputError, match="row 1: '110 3' does not end with a semicolon"):
        rr.read_histories(save("110 3\n101 4;\n", "a.inp"), groups=3)


def test_a_dot_is_not_a_miss(save, tmp_path):
    model = rr.CJS(save(DOTTED, "a.inp"), ["R", "A", "B"], fix={"p[B]": 1})
    fit = model.mle()
    assert fit.summary(["S[A]", "p[A]", "S[B]"])["estimate"].tolist() == pytest.approx([0.8, 0.5, 0.7], abs=1e-4)
    fit.save(tmp_path / "fit.nc")
    assert rr.load_fit(tmp_path / "fit.nc").loglik == fit.loglik
    simulated = model.simulate(fit, seed=1).table
    assert simulated["count"][simulated["history"].str[1] == "."].sum() == 1000


def test_dotted_histories_have_the_probability_of_no_detection_there():
    values, sites = {"S": 0.8, "p": 0.3, "c": 0.1}, list("abcde")
    dotted = ["1.120", "1.0.1", ".1.1.", "12.0.", "1111.", "10100", "11001"]
    model = rr.CJS(pd.DataFrame({"history": dotted}), sites, censoring_sites=["b", "d"])
    plain = rr.CJS(None, sites, censoring_sites=["b", "d"])
    for history in dotted:
        blind = {f"p[{site}]": 0 for site, code in zip(sites[1:], history[1:], strict=True) if code == "."}
        expected = plain.history_probability(history.replace(".", "0"), values | blind)
        assert model.history_probability(history, values) == pytest.approx(expected)
    possible = ["1.{}.{}".format(*codes) for codes in itertools.product("01", repeat=2)]
    assert sum(model.history_probability(history, values) for history in possible) == pytest.approx(1)


def test_a_site_that_is_dotted_for_every_fish_has_no_detection(save):
    fit = rr.CJS(save("1.11 30;\n1.01 30;\n1.10 10;\n1.00 30;\n", "a.inp"), fix={"p[4]": 1}).mle()
    assert fit.summary(["p[2]", "S_cum[3]"])["estimate"].tolist() == pytest.approx([0, 0.8], abs=1e-4)


def test_states_are_not_fitted_as_cjs(save):
    with pytest.raises(rr.InputError, match=r"states.*row 3: '2120'"):
        rr.CJS(save("1111 9;\n1020 4;\n2120 3;\n1000 20;\n", "a.inp"))
    doubtful = save("1111 9;\n1020 4;\n1000 20;\n", "a.inp")
    assert "it is a state" in said(rr.CJS(doubtful))
    assert "it is a state" not in said(rr.CJS(doubtful, censoring_sites=["3"]))


def test_multistate_losses_on_capture_are_not_deaths(save):
    """Of the 80 fish seen in B, 40 were released again and 20 of those were seen: not 20 of 80."""
    data = rr.read_histories(save("ABB 20;\nAB0 20;\nAB0 -40;\nAAA 10;\nAA0 10;\nA00 -5;\nABB -3;\nAB0 3;\n", "a.inp"))
    model = rr.Network.multistate(data)
    assert "5 fish were removed when first seen" in said(model)
    fit = model.mle(fix={"p": 1})
    assert fit.summary(["lambda[B2,B3]", "c[B2]"])["estimate"].tolist() == pytest.approx([0.5, 40 / 86], abs=1e-4)


def test_a_multistate_occasion_of_dots_has_no_receivers(save):
    dotted = rr.Network.multistate(save("A.AB 20;\nB.B0 9;\nA.00 7;\n..AA 5;\n", "a.inp"))
    stated = rr.Network.multistate(save("A0AB 20;\nB0B0 9;\nA000 7;\n00AA 5;\n", "b.inp"), no_receiver=["A2", "B2"])
    pd.testing.assert_frame_equal(dotted.m_array(), stated.m_array())
    with pytest.raises(rr.InputError, match="only some fish were not looked for"):
        rr.Network.multistate(save("A.A 20;\nABB 9;\n", "a.inp"))


def test_surph_tallies_and_single_fish(save):
    assert rr.read_histories(save(SURPH)).table.to_dict("list") == {
        "history": ["101", "120", "111"],
        "count": [7, 3, 4],
        "group": ["upper weir", "upper weir", "dam"],
    }
    single = rr.read_histories(save("Surph3\nnpop 1\nnint 2\nicov length\npopulation a\n007 1 0 1 91.5\n8 1 1 0 88\n"))
    assert single.table[["history", "tag", "length"]].to_numpy().tolist() == [["101", "007", 91.5], ["110", "8", 88]]


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("nint 2", "nint 1", "2 codes"),
        ("npop 2", "npop 3", "npop 3"),
        ("1 2 0", "1 3 0", "row 8"),
        (": 4", ": x", "'x'"),
    ],
)
def test_surph_faults(save, old, new, cause):
    with pytest.raises(rr.InputError, match=cause):
        rr.read_histories(save(SURPH.replace(old, new)))


def test_surphs_own_example(samples):
    data = rr.read_histories(samples / "receivers" / "surph_burnham.ch")
    assert data.table.groupby("group")["count"].sum().to_dict() == {"treatment": 30_000, "control": 29_000}
    assert {len(history) for history in histories(data)} == {6}
