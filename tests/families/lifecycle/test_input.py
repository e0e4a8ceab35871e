from dataclasses import replace

import pandas as pd
import pytest

import bayes_rr as rr
from bayes_rr.api.model import study_of

SITES = {"juvenile_sites": ["LGR", "LGO", "BON"], "adult_sites": ["BON", "LGR"]}
FISH = {
    "00000": 50,
    "10100": 20,
    "300AA": 3,
    "30000": 30,
    "03000": 4,
    "030BB": 1,
    "010CC": 2,
    "000C0": 1,
    "12000": 5,
    "101b0": 2,
}


def model(fish=FISH, **arguments):
    return rr.LifeCycle(pd.DataFrame({"history": list(fish), "count": list(fish.values())}), **SITES, **arguments)


def prepared(**arguments):
    built = model(**arguments)
    return study_of(built).blueprint.histories.table.groupby("history")["count"].sum().to_dict(), " ".join(built.notes)


def test_every_impossible_history_is_named_with_its_row(tmp_path):
    path = tmp_path / "fish.txt"
    path.write_text("1 0 1 A A\n1 0 1 A B\n2 1 0 0 0\n1 0 1 0\n3 1 0 0 0\n1 0 1 a A\n1 0 0 0 0\n")
    with pytest.raises(rr.InputError) as caught:
        rr.LifeCycle(rr.read_histories(path), **SITES)
    causes = {2: "two ages", 3: "after removal", 4: "4 codes", 5: "after transport", 6: "after removal"}
    for fault, (row, cause) in zip(caught.value.faults, causes.items(), strict=True):
        assert f"fish.txt, row {row}:" in fault
        assert cause in fault


def test_the_callers_table_is_left_alone():
    table = pd.DataFrame({"history": list(FISH), "count": list(FISH.values())})
    before = table.copy()
    rr.LifeCycle(table, **SITES, min_transport=10)
    pd.testing.assert_frame_equal(table, before)


def test_small_transport_groups_are_censored():
    fish, notes = prepared(min_transport=10)
    assert (fish["02000"], fish["30000"]) == (5, 30)
    assert "5 fish transported at LGO are censored" in notes


def test_an_age_class_is_merged_or_censored():
    fish, notes = prepared(merge_ages={3: 2})
    assert (fish["010BB"], "3 fish of age class 3 are merged" in notes) == (2, True)
    fish, notes = prepared(censor_ages=[3])
    assert (fish["02000"], sum(fish.values())) == (2, sum(FISH.values()) - 1)
    assert "1 of them had no earlier detection" in notes
    assert "ocean[3]" not in model(censor_ages=[3]).parameters().index


def test_a_site_is_dropped():
    fish, notes = prepared(drop_juvenile_sites=["LGO"])
    assert fish == {"0000": 50, "00C0": 1, "00CC": 2, "1100": 20, "11b0": 2, "2000": 5, "3000": 30, "30AA": 3}
    assert "10 fish removed or transported at LGO" in notes
    assert prepared(drop_adult_sites=["LGR"])[0]["300A"] == 3


def test_a_transported_fish_seen_again_can_be_censored():
    fish, notes = prepared(fish={**FISH, "310AA": 2}, censor_after_transport=True)
    assert (fish["20000"], "2 fish seen as juveniles after transport" in notes) == (2, True)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"ages": 2}, "age class 3"),
        ({"transport_effect_to": "LRG"}, "Did you mean 'LGR'"),
        ({"transport_effect_to": "LGR", "adult_parameters": "shared"}, "contradicts"),
        ({"transport_sites": ["LGR"]}, "transported at LGO"),
        ({"fix": {"p[LGO]": 0}}, "make some of the data impossible"),
        ({"untagged_transport": {"BON": 1}}, "no tagged fish was transported"),
        ({"barge_survival": 98}, "from 0 to 1"),
        ({"released_at_first_site": True}, "is not seen at LGR"),
        ({"last_return_year": 2020}, "column of years"),
        ({"by": "year"}, "not a group column"),
    ],
)
def test_a_design_that_contradicts_itself_or_the_data_is_refused(arguments, message):
    with pytest.raises(rr.InputError, match=message):
        model(**arguments)


def test_too_many_sites_are_refused():
    with pytest.raises(rr.InputError, match="from 1 to 50"):
        rr.LifeCycle(None, 51, 2, ages=3)


def test_an_m_array_that_does_not_balance_is_refused_by_row():
    data = rr.load_study("chinook_2000").data
    table = data.table.copy()
    table.loc[2, "censored"] += 1
    table.loc[5, "MCN"] = 1
    with pytest.raises(rr.InputError) as caught:
        rr.LifeCycle(replace(data, table=table))
    assert (
        "row 4: 6,101 fish of group C were seen at LGO, but its rows release or censor 6,102" in caught.value.faults[0]
    )
    assert "row 7: these fish cannot next be seen at MCN" in caught.value.faults[1]


def test_pooled_adults_cannot_be_split():
    with pytest.raises(rr.InputError, match="pools adults"):
        rr.load_study("chinook_1999").replace(transport_effect_to="LGR")


def roster_file(tmp_path, body, sizes=(6, 2, 3)):
    counts = "<juvenileSites>{}</juvenileSites><adultSites>{}</adultSites><ageClasses>{}</ageClasses>".format(*sizes)
    path = tmp_path / "model.xml"
    path.write_text(f'<?xml version="1.0" encoding="UTF-8" ?>\n<roster>{body}<validate>{counts}</validate></roster>')
    return path


def params(*names):
    return "".join(f"<param>{name}</param>" for name in names)


def test_rosters_default_model_file_gives_its_function_value(tmp_path):
    sets = [
        [f"{kind}C{site}{age}", *(f"{kind}T{site}{age}{i}" for i in range(1, 7))]
        for kind, site in (("p", 7), ("c", 7), ("lambda", ""))
        for age in (1, 2, 3)
    ]
    body = "".join(f"<equate>{params(*names)}</equate>" for names in sets)
    body += f'<fix value="0">{params("t5", "t6", "c6", "cC71", "cC72", "cC73")}</fix>'
    body += f'<fix value="1">{params("R31", "R41", "R42", "R43", "R51")}</fix>'
    body += "<transportEffectExtent>7</transportEffectExtent>"
    body += "<bargeSurvival><value>0.95</value><variance>0.0004</variance></bargeSurvival>"
    body += "<untaggedTransport><values>1 1 0.5 0 0 0</values><variances>0 0 0 0 0 0</variances></untaggedTransport>"
    fit = rr.LifeCycle(rr.load_study("chinook_1999").data, roster_model=roster_file(tmp_path, body)).mle(bounded=False)
    assert (fit.loglik, fit.n_parameters) == (pytest.approx(-119784.28170419, abs=1e-5), 38)
    assert fit.summary(["S_B", "t_untagged[LMO]"])[["estimate", "sd"]].to_numpy().ravel() == pytest.approx(
        [0.95, 0.02, 0.5, 0], abs=1e-6
    )
    fit.save(tmp_path / "fit.nc")
    (tmp_path / "model.xml").unlink()
    assert rr.load_fit(tmp_path / "fit.nc").model.notes == fit.model.notes


@pytest.mark.parametrize(
    ("body", "message"),
    [
        (f'<fix value="0">{params("t9")}</fix>', "'t9', which is unknown"),
        (f'<fix value="x">{params("t5")}</fix>', "must be a number"),
        (f'<fix value="0.5">{params("t5")}</fix>', "no fish in the data met"),
        (
            f'<equate>{params("s1", "s2")}</equate><fix value="1">{params("s1")}</fix>'
            f'<fix value="0.5">{params("s2")}</fix>',
            "at both",
        ),
        ("<equal/>", "Did you mean 'equate'"),
        ("<fix>", "not well-formed"),
    ],
)
def test_bad_model_files_are_refused(tmp_path, body, message):
    with pytest.raises(rr.InputError, match=message):
        rr.LifeCycle(rr.load_study("chinook_2000").data, roster_model=roster_file(tmp_path, body))


def test_model_files_cannot_declare_entities(tmp_path):
    path = tmp_path / "model.xml"
    path.write_text('<!DOCTYPE roster [<!ENTITY a "s1">]><roster>&a;</roster>')
    with pytest.raises(rr.InputError, match="DTD"):
        rr.LifeCycle(None, roster_model=path)
