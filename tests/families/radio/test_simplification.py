from collections import Counter
from pathlib import Path

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bayes_rr as rr

REASONS = ["trap", "unused", "repeats", "visits", "fallback", "above", "marks"]
# Buchanan (2005), Eqs. 3.1 and 3.2.
EQ_3_1 = "R D1B D1T T1 D2T D2T D1B D1T D3T D1B D1T T1 D2T T2 D1B D2T D3T D4B D4T D5B D5T D5B D5T T5 D6B"
EQ_3_2 = "R FB D1B D2T D3T D4B D4T D5B D5T T5 D6B"


def account(histories, variant, **design):
    design = {"dams": 7, "no_receiver": [], "simplify": True, **design}
    return rr.RadioTag(pd.DataFrame({"history": histories}), variant, **design).simplification()


def fish(data):
    return data.table.groupby("history")["count"].sum().to_dict()


def test_appendix_a_records_give_both_published_histories():
    records = Path(__file__).parents[2] / "data" / "detections" / "buchanan_2005_appendix_a.csv"
    dams = {"BO": 1, "TD": 2, "JD": 3, "MN": 4, "IH": 5}
    tributaries = {"LWS": "T1", "WHR": "T1", "DES": "T2", "?CH": "T5"}
    labels = [
        *({"corr": "A1??", "dam": code, "label": f"D{k}B"} for code, k in dams.items()),
        *({"corr": "LT", "dam": code, "label": f"D{k}T"} for code, k in dams.items()),
        *({"site": code, "label": label} for code, label in tributaries.items()),
        {"corr": "F*", "dam": "LM", "label": "D6B"},
        {"corr": "TAG", "label": "R"},
    ]
    data = rr.read_histories(records, labels=labels, collapse=["T*", "D6B"])
    row = rr.RadioTag(data, "5b", dams=7, no_receiver=[], simplify=True).simplification().iloc[0]
    assert data.audit["reads"].item() == 467
    assert (row["tag"], row["raw"], row["simplified"]) == ("sample", EQ_3_1, EQ_3_2)


@pytest.mark.parametrize(
    ("raw", "variant", "expected"),
    [
        (EQ_3_1, "0", "R D1T D2T D3T D4T D5T"),
        (EQ_3_1, "1", "R D1B D2T D3T D4B D4T D5B D5T D6B"),
        (EQ_3_1, "2", "R D1B D2T D3T D4B D4T D5B D5T D6B"),
        (EQ_3_1, "3a", "R D1B D2T D3T D4B D4T D5B D5T T5 D6B"),
        (EQ_3_1, "3b", "R D1B D2T D3T D4B D4T D5B D5T T5 D6B"),
        (EQ_3_1, "4", "R FB D1B D2T D3T D4B D4T D5B D5T D6B"),
        *((EQ_3_1, variant, EQ_3_2) for variant in ("5a", "5b", "5c", "6")),
        ("R D1T D1T D1T", "4", "R FB D1T"),
        ("R D1T D1T D1T", "2", "R D1T"),
        ("R D1B D1T D2T T1", "4", "R D1B D1T FB T1"),  # Figure 3.4
        ("R D1B D1T D2T D1B D1T D3T", "4", "R FB D1B D1T D3T"),  # Figure 3.5
        ("R D1B D1T D2B D2T T1 T2", "4", "R D1B D1T D2B D2T T2"),  # Figure 3.9b
        ("R D4B D5B D4T", "4", "R FB D4T"),  # Figure 3.11a
        ("R D2T D2T", "4", "R FB D2T"),  # Figure 3.12
        ("R D3T D2T", "4", "R FB D2T"),
    ],
)
def test_worked_examples(raw, variant, expected):
    assert account([raw], variant)["simplified"].item() == expected


def test_fallback_can_be_found_before_visits_are_removed():
    raw = ["R D1B D1T D2B D2T T1 T2"]  # Figure 3.9c
    row = account(raw, "4", simplify="fallback_first").iloc[0]
    assert row[["simplified", "fallback", "visits"]].tolist() == ["R D1B D1T FB T2", "D2B D2T", "T1"]
    row = account(raw, "4", simplify="fallback_first", dams=2).iloc[0]
    assert row[["simplified", "marks"]].tolist() == ["R D1B D1T T2", "FB"]


@pytest.mark.parametrize(
    ("raw", "in_model_6", "in_model_5b"),
    [
        ("R D1B D1A D1T", "R D1B D1T", "R D1B D1T"),
        ("R D1A D1A D1T", "R D1B D1T", "R D1T"),
        ("R D1B D1C D1T T1", "R D1B C", "R D1B D1T T1"),
        ("R D1T D3C", "R D1T D3B C", "R D1T"),
        ("R D3B D3T D3C", "R FB D3B C", "R D3B D3T"),
        ("R D1T D3B C", "R D1T D3B C", "R D1T D3B"),
        ("R D2A D2T", "R D2T", "R D2T"),
        ("R D2A D2C", "R D2T C", "R"),
    ],
)
def test_trap_records(raw, in_model_6, in_model_5b):
    found = [account([raw], variant, no_receiver=["D2B"])["simplified"].item() for variant in ("6", "5b")]
    assert found == [in_model_6, in_model_5b]


def test_the_account_and_the_notes_cover_every_fish():
    table = pd.DataFrame({"history": ["R D1B T1 T1 D2B D2T D2T D3B", "R D1T", "R D1C"], "count": [3, 2, 1]})
    model = rr.RadioTag(table, "2", dams=2, no_receiver=["D1B"], simplify=True)
    first, untouched, _ = model.simplification().to_dict("records")
    removed = {"unused": "D1B", "repeats": "T1", "visits": "T1", "fallback": "D2B D2T", "above": "D3B"}
    assert {reason: first[reason] for reason in REASONS if first[reason]} == removed
    assert first["simplified"] == "R D2T"
    assert not any(untouched[reason] for reason in REASONS)
    assert sum("3 fish" in note for note in model.notes) == len(removed)
    assert any("1 fish were removed at traps" in note for note in model.notes)


@pytest.mark.parametrize(
    ("source", "design", "target"),
    [
        ("radio_4", {"variant": 2}, "radio_2"),
        ("radio_4", {"dams": 4}, "radio_4_k4"),
        ("radio_5a", {"dams": 4}, "radio_5a_k4"),
    ],
)
def test_catalogue_histories_reduce_to_one_another(source, design, target):
    model = rr.load_study(source).replace(mle=None, simplify=True, **design)
    assert model.simplification().groupby("simplified")["count"].sum().to_dict() == fish(rr.load_study(target).data)


SITES = ["T0", *(site for k in range(1, 5) for site in (f"D{k}B", f"D{k}T", f"T{k}"))]
RAW = st.lists(st.sampled_from([*SITES, *SITES, "D1A", "D3A", "D3C", "FB"]), max_size=10).map(
    lambda labels: " ".join(["R", *labels])
)


@pytest.mark.parametrize("variant", ["0", "1", "2", "3b", "4", "5c", "6"])  # one for each way to simplify
@settings(max_examples=4)
@given(
    histories=st.lists(RAW, min_size=20, max_size=20),
    no_receiver=st.lists(st.sampled_from(["T0", "D1B", "D2B", "D2T", "T2", "D3B", "T3"]), unique=True),
    order=st.sampled_from(["visits_first", "fallback_first"]),
)
def test_any_raw_history_becomes_one_that_the_variant_produces(variant, histories, no_receiver, order):
    """Building the model traces every simplified history through its graph."""
    design = {"dams": 3, "no_receiver": no_receiver, "simplify": order}
    table = account(histories, variant, **design)
    again = account(table["simplified"].tolist(), variant, **design)
    assert again["simplified"].tolist() == table["simplified"].tolist()
    for row in table.to_dict("records"):
        raw, accounted = (
            Counter(label for label in " ".join(parts).split() if label in SITES)
            for parts in ([row["raw"]], [row[column] for column in ("simplified", *REASONS)])
        )
        from_traps = variant == "6" and any(trap in row["raw"] for trap in ("A", "C"))
        assert raw <= accounted if from_traps else raw == accounted
