"""The facts in dams.toml, against PTAGIS's and DART's own tables of sites."""

import re

import pandas as pd
import pytest

from bayes_rr.data import dams
from bayes_rr.data.detections.antennas import read_antennas

DAM_AT = {dam["km"]: name for name, dam in dams.FACTS["dams"].items() if "km" in dam}


@pytest.fixture
def dart(samples):
    text = (samples / "dart_sites_config.txt").read_text(encoding="latin-1")
    blocks = re.findall(r"^(relsite|site): (\S+)\s*\{(.*?)\}", text, re.S | re.M)
    return pd.DataFrame(
        {**dict(re.findall(r"(\w+): *(.*)", body)), "block": block, "code": code} for block, code, body in blocks
    )


def test_each_dam_has_exactly_the_detectors_that_ptagis_lists_there(samples):
    sites = pd.read_csv(samples / "ptagis_interrogation_sites.csv", dtype=str).set_index("Interrogation Site Code")
    kinds = {
        "juvenile": ["Juvenile Fish Bypass Facility", "Spillway", "Combined Dam Location"],
        "adult": ["Adult Fishway", "Combined Dam Location"],
        "spillway": ["Spillway"],
    }
    for km, name in DAM_AT.items():
        here = sites.loc[sites["Interrogation Site Location RKM"] == km, "Site Type Name"]
        for key, types in kinds.items():
            assert set(dams.FACTS["dams"][name].get(key, ())) == set(here.index[here.isin(types)]), (name, key)


def test_the_lower_river_has_every_array_below_bonneville(dart):
    arrays = dart[(dart["block"] == "site") & dart["riverk"].str.fullmatch(r"\d+")]
    codes = set(arrays["codes"][arrays["riverk"].astype(int).between(1, 233)])
    assert codes == {code for code in dams.LOWER_RIVER if not code.startswith("COLR")}
    reaches = dart.set_index("code")["riverk"][[code for code in dams.LOWER_RIVER if code.startswith("COLR")]]
    assert reaches.str[-3:].astype(int).max() == 234


def test_the_collectors_are_the_mainstem_codes_that_lead_to_barges(samples):
    antennas = read_antennas(samples / "dart_sites_config.txt")
    barging = set(antennas["site"][antennas["disposition"] == "transported"]) & set(dams.every_code(dams.DAMS))
    assert barging == set(dams.COLLECTORS) - {"GRX"}  # a diversion inside GRJ's facility


def test_every_release_code_at_a_dam_means_what_its_name_says(dart):
    words = {
        "transported": "subsequent (?:Barge |Truck )?Transport",
        "river": "Return to the River|Tailrace|Spill Bay|Turbine|Sluiceway|Bypass Flume|Corner Collector|the Last PIT",
        "dead": "Mortality",
        "ladder": "(?i)ladder|Adult Fish Facility",
        "forebay": "Forebay",
    }
    releases = dart[dart["mrr_type"].isin(["Dam", "Intra-Dam Release Site"])]
    for code, name, km, kind in releases[["code", "name", "riverk", "mrr_type"]].itertuples(index=False):
        said = next((key for key, pattern in words.items() if re.search(pattern, name)), "collected")
        expected = (DAM_AT[km], "" if kind == "Dam" else said) if km in DAM_AT else None
        assert dams.handling(code) == expected, (code, name)
    assert sum(map(bool, map(dams.handling, releases["code"]))) > 140
