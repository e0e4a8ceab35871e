"""Detections to life-cycle and CJS histories. All fish here are invented or simulated."""

import numpy as np
import pandas as pd
import pytest

from bayes_rr import BayesRRWarning, InputError, read_detections, read_histories
from bayes_rr.files import write_csv
from tests.data.examples import ANTENNAS, DART, LIFE_CYCLE, PTAGIS, SITE_FILE, histories, said

pytestmark = pytest.mark.filterwarnings("ignore:.*List every released tag")

COLUMNS = ["Tag Code", "Event Type Name", "Event Site Code Value", "Event Date Time Value", "Antenna ID"]


def export(*fish, marked="2020-04-01"):
    """Each fish is a text of reads such as 'GRJ 2020-05-01 81, BO4 2022-05-01'."""
    rows = []
    for tag, reads in enumerate(fish):
        rows.append((f"F{tag}", "Mark", "TRAP", marked, "NA"))
        rows += [(f"F{tag}", "Observation", *[*read.split(), "01"][:3]) for read in reads.split(",") if read]
    return pd.DataFrame(rows, columns=COLUMNS)


def convert(*fish, **options):
    return read_histories(export(*fish), **{**LIFE_CYCLE, "antennas": ANTENNAS, **options})


RULES = {
    "": "000000",
    "GRS 2020-05-01, BCC 2020-05-09, PD7 2020-05-11": "001100",  # the spillway is not the bypass
    "GRJ 2020-05-01T10:05 21, GRJ 2020-05-01T10:00 A1, BO1 2022-05-01, GRA 2022-06-01": "3000BB",
    "GRJ 2020-05-01T10:00 21, GRJ 2020-05-01T10:05 81": "100000",  # the last read decides
    "GRJ 2020-05-01T10:00 21, GRJ 2020-05-01T10:00 A1": "300000",  # an exit outranks a gate in a tie
    "GRJ 2020-05-01T10:00 21, GRJ 2020-05-01T10:00 81": "200000",  # two exits conflict
    "GRJ 2020-05-01 01": "100000",
    "GRJ 2020-05-01 51, BO1 2022-05-01": "200000",
    "GRJ 2020-05-01 A1, GOJ 2020-05-05 81": "200000",  # unknown stays unknown, though seen again
    "GRJ 2020-05-01 ZZ": "200000",
    "GRJ 2020-05-01 21, TWX 2020-05-05, GRA 2021-06-01": "30010A",  # the trawl is below the barge's release
    "GRJ 2020-05-01 21, B2J 2020-05-09, BO1 2022-05-01": "200000",
    "BO1 2022-05-01, GRA 2022-06-01, GRJ 2022-06-02 21": "0000BB",  # an adult falls back
    "BO1 2021-08-01, GRA 2022-03-01": "0000AA",  # a steelhead overwinters
    "GRA 2021-09-01, BO1 2022-05-01": "00000A",  # a kelt goes down a ladder
    "BO1 2021-08-01, GRA 2023-09-01": "0000A0",  # a second run
    "BO1 2020-07-01": "000000",  # a mini-jack
    "BO1 2020-07-01, GRA 2023-06-01": "00000C",
    "GOJ 2021-05-01 81, BO1 2021-05-09, GRA 2023-06-01": "01000C",  # a holdover smolt goes down a ladder
    "GRJ 2020-03-01 81": "000000",  # before release
    "BO1 2027-05-01": "0000E0",
}


def test_the_rules():
    data = convert(*RULES)
    assert dict(zip(RULES, histories(data), strict=True)) == RULES
    assert data.design == {**LIFE_CYCLE, "ages": 5, "barge_release": "BON"}
    assert "3 fish of unknown disposition at LGR: censored there" in said(data)


def test_simulated_fish_come_back_from_their_shuffled_reads():
    rng = np.random.default_rng(7)
    fish, truth = [], []
    for _ in range(400):
        reads, codes = [], ""
        for day, site in enumerate(["GRJ", "GOJ", "B2J", "TWX"], 1):
            gone = "2" in codes or ("3" in codes and site != "TWX")
            code = "0" if gone else rng.choice(list("0123" if day < 3 else "01"))
            if code != "0":
                exit = {"1": "81", "2": "51", "3": "21"}[code]
                reads += [f"{site} 2020-05-0{day}T10:00 A1"] * rng.integers(3) + [f"{site} 2020-05-0{day}T10:09 {exit}"]
            codes += code
        age = rng.integers(1, 4)
        for month, site in [(5, "BO2"), (6, "GRA")]:
            seen = "2" not in codes and rng.random() < 0.4
            reads += [f"{site} {2020 + age}-0{month}-01"] * seen
            codes += " ABC"[age] if seen else "0"
        fish.append(",".join(reads))
        truth.append(codes)
    rows = export(*fish).sample(frac=1, random_state=1)
    overlapping = [rows.iloc[:1200], rows.iloc[1000:, ::-1]]
    data = read_histories(overlapping, antennas=ANTENNAS, **LIFE_CYCLE)
    assert dict(zip(data.table["tag"], histories(data), strict=True)) == {f"F{n}": h for n, h in enumerate(truth)}


def test_the_site_file_is_read_by_date_exception_and_group(save):
    sites = save(SITE_FILE, "sites.txt")
    dates = ["2020-04-23T05:59", "2020-04-23T06:00", "2017-05-01"]
    rows = export(*(f"GRJ {date} 21" for date in dates), "GRJ 2020-05-01 1", marked="2017-01-01")
    as_smolts = read_histories(rows, antennas=sites, stage_rule=2000, **LIFE_CYCLE)
    assert histories(as_smolts) == ["100000", "300000", "100000", "100000"]
    assert histories(read_histories(save(DART), antennas=sites, **LIFE_CYCLE)) == ["3000A0", "000000", "010000"]
    with pytest.raises(InputError, match="line 10"):
        convert("", antennas=save(SITE_FILE.replace("R: J : 0 : OUTFALL", "OUTFALL", 1), "bad.txt"))


def test_an_antenna_table_includes_its_last_day():
    table = pd.DataFrame({"site": "GRJ", "antenna": "21", "disposition": ["T", "R"], "end": ["", "2020-05-01"]})
    assert histories(convert("GRJ 2020-05-01T18:00 21", "GRJ 2020-05-02 21", antennas=table)) == ["100000", "300000"]


def test_ice_harbor_serves_both_stages(save):
    options = {"juvenile_sites": ["ICH"], "adult_sites": ["ICH"], "antennas": save(SITE_FILE)}
    fish = ["ICH 2020-05-01 A1", "ICH 2022-05-01 01", "ICH 2020-07-01 01", "BO1 2022-05-01, ICH 2022-06-01 A1"]
    assert histories(convert(*fish, **options)) == ["10", "0B", "00", "00"]


def test_other_rules_can_be_chosen():
    fish = ["GRJ 2020-05-01 A1, GOJ 2020-05-05 81", "GRJ 2020-05-01 21, GOJ 2020-05-05 81", "GRJ 2022-05-01 81"]
    data = convert(*fish, unknown_disposition="river", after_transport="ignore", stage_rule=400)
    assert histories(data) == ["110000", "300000", "000000"]


def test_the_year_of_fish_tagged_in_autumn():
    rows = export("GRJ 2020-05-01 81, BO1 2022-05-01", "", marked="2019-10-01")
    with pytest.warns(BayesRRWarning, match="next_year_from"):
        assert histories(read_histories(rows, antennas=ANTENNAS, **LIFE_CYCLE))[0] == "1000C0"
    for option in ({"next_year_from": "07-01"}, {"year": 2020}):
        data = read_histories(rows, antennas=ANTENNAS, **LIFE_CYCLE, **option)
        assert (histories(data)[0], data.table["year"].tolist()) == ("1000B0", [2020, 2020])


def test_a_year_can_be_selected_and_mixed_releases_are_reported():
    rows = pd.concat([export("GRS 2020-05-01"), export("", marked="2020-09-01").assign(**{"Tag Code": "G"})])
    rows["Release Site Code"] = ["UP", "UP", "DOWN"]
    assert "2 release sites" in said(read_histories(rows, sites=["LGR"]))
    data = read_histories(rows, sites=["LGR"], next_year_from="07-01", select={"year": 2021})
    assert (data.table["tag"].tolist(), "release sites" in said(data)) == (["G"], False)


def test_a_transport_list_alone_and_beside_antennas():
    listed = pd.DataFrame(
        {"tag_id": ["f0", "F1", "F9"], "proj": ["LWG", "LGS", "LMN"], "trans_status": ["T", "S", "T"]}
    ).assign(obs_time="2020-05-01 10:00")
    fish = ["GRJ 2020-05-01 A1", "GOJ 2020-05-01 A1", "GRJ 2020-05-01 21", "GRJ 2021-05-01 A1"]
    assert histories(convert(*fish, antennas=None, transport_list=listed)) == ["300000", "020000", "100000", "200000"]
    assert histories(convert(*fish, transport_list=listed)) == ["300000", "020000", "200000", "200000"]


def test_fish_barged_at_an_omitted_dam_are_never_taken_for_in_river_fish():
    with pytest.raises(InputError, match="1 fish were transported at LGO"):
        convert("GOJ 2020-05-01 21", juvenile_sites=["LGR", "BON"])
    assert histories(read_histories(export("GOJ 2020-05-01 21"), sites=["LGR"], antennas=ANTENNAS)) == ["10"]


def test_cjs_with_other_names_plain_codes_and_pooled_sites():
    rows = export("LLR 2020-04-05, GRJ 2020-05-01 21, TWX 2020-05-09", "XYZ 2020-04-09, JDJ 2020-05-09")
    data = read_histories(rows, sites=["LLR", "LWG", "BELOW"], site_codes={"BELOW": ["JDJ", "TWX"]}, antennas=ANTENNAS)
    assert (histories(data), data.design) == (["1120", "1001"], {"sites": ["release", "LLR", "LWG", "BELOW"]})
    assert "1 read(s) at other sites are not used: XYZ (1)" in said(data)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"juvenile_sites": ["LGRR"]}, "Did you mean 'LGR'"),
        ({"juvenile_sites": ["BON", "LGR"]}, "BON is listed before LGR"),
        ({"juvenile_sites": ["LGR", "GRJ"]}, "GRJ belongs to two sites"),
        ({"adult_sites": ["TWX"]}, "no adult detectors"),
        ({"adult_sites": None}, "Give both"),
        ({"stage_rule": "file"}, "Unknown stage_rule"),
        ({"overrides": {"F0": "1000"}}, "leading zeros"),
        ({"overrides": {"F7": "100000"}}, "'F7' is not in the detections"),
        ({"select": {"tag": "F7"}}, "No fish has tag 'F7'"),
    ],
)
def test_unusable_options(options, cause):
    with pytest.raises(InputError, match=cause):
        convert("GRS 2020-05-01", **options)


def test_the_audit_accounts_for_every_tag_and_can_be_fed_back(tmp_path):
    rows = export("GRJ 2020-05-01 A1, XYZ 2020-05-02", "", "GRS 2020-05-01", "ORPHAN 2020-05-01")
    rows = rows[(rows["Tag Code"] != "F2") | (rows["Event Type Name"] != "Mark")]
    audit = read_histories(rows, antennas=ANTENNAS, **LIFE_CYCLE).audit
    assert audit[["status", "history", "reads", "reads_used"]].to_numpy().tolist() == [
        ["kept", "200000", 3, 1],
        ["kept", "000000", 1, 0],
        ["excluded", "", 1, 0],
        ["excluded", "", 2, 0],
    ]
    assert "unknown disposition at LGR" in audit["decisions"][0]
    write_csv(tmp_path / "audit.csv", audit.assign(override=["3000B0", "exclude", "100000", ""]))
    data = read_histories(rows, antennas=ANTENNAS, overrides=tmp_path / "audit.csv", **LIFE_CYCLE)
    assert (histories(data), data.design["ages"]) == (["3000B0", "100000"], 2)
    assert data.audit["status"].tolist() == ["overridden", "excluded", "overridden", "excluded"]


def test_an_export_without_marks_needs_the_list_of_releases():
    rows = export("GRS 2020-05-01").iloc[1:]
    assert "fish that were never read are missing" in said(read_histories(rows, sites=["LGR"]))
    data = read_histories(rows, sites=["LGR"], releases=pd.DataFrame({"Tag Code": ["F0", "F1"], "mass": [9.5, 8]}))
    assert (histories(data), data.table["mass"].tolist()) == (["11", "10"], [9.5, 8])
    assert "Caution" not in said(data)


def test_short_headers_site_names_and_selection(save):
    text = PTAGIS.replace("Tag Code", "Tag").replace(" Name", "").replace(" Code Value", "").replace(" Value", "")
    detections = read_detections(save(text.replace(",GRJ,", ",GRJ - Juvenile,").replace("BB,Chinook", "BB,Coho")))
    assert (len(detections.table), len(detections.fish)) == (8, 3)
    assert "several species" in said(read_histories(detections, **LIFE_CYCLE))
    data = read_histories(detections, antennas=ANTENNAS, select={"species": "chinook"}, **LIFE_CYCLE)
    assert histories(data) == ["3000B0", "01000A"]


def test_other_columns_can_be_kept(save):
    assert read_detections(save(PTAGIS), keep=["cth count"]).fish["cth count"].tolist() == [1, 1, 1]
