import itertools

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bayes_rr as rr
from bayes_rr.api.model import study_of

FORK = [["R", "T"], ["T", "A1"], ["A1", "A2"], ["T", "B1"], ["A2", "G"], ["B1", "G"]]


def fitted_history(history, **arguments):
    model = rr.Network(pd.DataFrame({"history": [history]}), FORK, **arguments)
    return study_of(model).blueprint.histories.table["history"].item()


@pytest.mark.parametrize(
    ("history", "last", "first"),
    [
        ("R T T A1 A1 G", "R T A1 G", "R T A1 G"),
        ("R T A1 T A1 A2", "R T A1 A2", "R T A1 A2"),
        ("R T A1 A2 A1 T R", "R T A1 A2", "R T A1 A2"),
        ("R A1 T G", "R T A1 G", "R T A1 G"),
        ("R T A1 A2 T B1 G", "R T B1 G", "R T A1 A2 G"),
        ("R A1 B1 A2", "R A1 A2", "R A1 A2"),
        ("R A1 A2 B1 A1", "R A1 A2", "R A1 A2"),
        ("R A1 A2 B1 A1 removed", "R A1 removed", None),
        ("R A1 G B1", "R A1 G", "R A1 G"),
    ],
)
def test_the_rule_for_doubling_back(history, last, first):
    assert fitted_history(history) == last
    if first:
        assert fitted_history(history, doubling_back="first") == first


@pytest.mark.filterwarnings("ignore:20 fish were seen on two branches")
def test_a_wandering_fish_is_not_a_miss_where_it_was_read():
    data = pd.DataFrame({"history": ["R A A2", "R A B A2", "R A", "R B", "R"], "count": [80, 20, 50, 100, 50]})
    estimates = rr.Network(data, [["R", "A"], ["A", "A2"], ["R", "B"]]).mle().summary()["estimate"]
    assert estimates[["p[A]", "phi[R,A]"]].tolist() == pytest.approx([1, 0.5], abs=0.005)
    assert fitted_history("R A1:a B1 A1:b", dual_arrays=["A1"]) == "R A1:ab"


@given(st.lists(st.sampled_from(["R", "T", "A1", "A2", "B1", "G"]), max_size=9), st.sampled_from(["last", "first"]))
def test_any_wandering_becomes_one_route_with_every_read_on_it(reads, rule):
    kept = fitted_history(" ".join(["R", *reads]), doubling_back=rule)
    routes = [{"R", "T", "A1", "A2", "G"}, {"R", "T", "B1", "G"}]
    fitting = [route & {"R", *reads} for route in routes if route >= set(kept.split())]
    assert fitting
    assert all(read_on_route == set(kept.split()) for read_on_route in fitting)
    assert fitted_history(kept, doubling_back="refuse") == kept


def test_detection_rows_become_histories_and_doubling_back_is_reported(tmp_path):
    paths = {"f1": "T A1 T B1 G", "f2": "T T A1", "f3": "B1 G", "f4": "T A1 T"}
    rows = [f"R,{tag},2024-05-{13 + day} 10:00,{gate}" for tag in paths for day, gate in enumerate(paths[tag].split())]
    (tmp_path / "reads.csv").write_text("\n".join(["release,tag,datetime,gate", *reversed(rows), "R,f5,,"]))
    model = rr.Network(tmp_path / "reads.csv", FORK)
    kept = study_of(model).blueprint.histories.table.set_index("tag")["history"].to_dict()
    assert kept == {"f1": "R T B1 G", "f2": "R T A1", "f3": "R B1 G", "f4": "R T A1", "f5": "R"}
    assert model.doubled_back.set_index("tag")["step"].to_dict() == {"f1": "A1 to T", "f4": "A1 to T"}
    notes = " ".join(model.notes)
    assert "2 of 5 fish doubled back, most often from A1 to T (2)" in notes
    assert "Caution: 1 fish were seen on two branches" in notes
    assert "1 fish were detected at one site several times" in notes
    assert "No fish was detected at A2." in notes


def test_every_bad_history_is_named_with_its_row():
    causes = {
        "T A1": "does not start with a release",
        "R a1": "Did you mean 'A1'",
        "R A2": "`no_receiver`",
        "R B1": "which line of B1",
        "R T removed G": "goes on after 'removed'",
        "R removed": "removed at its release",
        "R A1 T": "goes from A1 to T",
    }
    data = pd.DataFrame({"history": ["R G", *causes]})
    with pytest.raises(rr.InputError) as caught:
        rr.Network(data, FORK, no_receiver=["A2"], dual_arrays=["B1"], doubling_back="refuse")
    for row, fault, cause in zip(itertools.count(2), caught.value.faults, causes.values()):
        assert f"row {row}:" in fault
        assert cause in fault
    assert len(caught.value.faults) == len(causes)
    with pytest.raises(rr.InputError, match="Add that site to `censoring_sites`"):
        fitted_history("R T removed", censoring_sites=["A1"])
