"""Acoustic receivers' files, PTAGIS's summaries and PITcleanr's configuration table. All are invented."""

import pandas as pd
import pytest

import bayes_rr as rr
from tests.data.examples import histories, said

pytestmark = pytest.mark.filterwarnings("ignore:The data have no release records")

VUE = """\
Date and Time (UTC),Receiver,Transmitter,Sensor Value,Station Name,Latitude,Transmitter Type
2021-05-02 10:00:00,VR2W-2,A69-9001-24,,,+0
2021-05-01 10:00:00,VR2W-1,A69-9001-24,,Weir,+0
2021-05-01 11:00:00,VR2W-1,A69-1303-24,,Weir,+0
"""
GLATOS = """\
animal_id,detection_timestamp_utc,glatos_array,transmitter_codespace,transmitter_id,utc_release_date_time,station
7,2021-05-01 10:00:00,UP,A69-9002,10,2021-04-20 20:00:00,UP-001
7,2021-05-02 10:00:00,LOW,A69-9002,11,2021-04-20 20:00:00,LOW-002
8,2022-05-01 10:00:00,UP,A69-9002,10,2022-04-20 20:00:00,UP-002
"""
OTN = """\
catalogNumber,commonName,station,receiver,tagName,codeSpace,dateCollectedUTC
X-1,salmon,Wharf,release,A69-9001-1,A69-9001,2021-05-01 08:00:00
X-1,salmon,L01(lost/found),14(lost/found),A69-9001-1,A69-9001,2021-05-02 10:00:00
X-2,salmon,Wharf,release,A69-9001-2,A69-9001,2021-05-01 08:00:00
"""
SIGNALS = pd.DataFrame(
    {"Timestamp": "2021-05-01 10:00", "Receiver": list("ABC"), "CodeSpace": ["R64K", "A69-9001", "R64K"]}
).assign(Signal=[24, 24, 25])


def by_tag(data):
    return dict(zip(data.table["tag"], histories(data), strict=True))


@pytest.mark.parametrize(
    ("format", "text", "fish"),
    [
        ("vue", VUE, {"A69-9001-24": "R Weir VR2W-2", "A69-1303-24": "R Weir"}),
        ("glatos", GLATOS, {"7": "R UP LOW", "8": "R UP"}),
        ("otn", OTN, {"X-1": "R L01", "X-2": "R"}),
    ],
)
def test_receiver_files_need_no_options(save, format, text, fish):
    data, found = rr.read_histories(save(text)), rr.inspect_file(save(text))
    assert (found["format"], found["tags"], by_tag(data)) == (format, 2, fish)
    assert ("never read are missing" in said(data)) == (format != "otn")
    assert {"tag", "time", "site"} <= set(found["roles"].values())


def test_labels_may_name_stations_or_receivers(save):
    assert histories(rr.read_histories(save(GLATOS), labels={"UP-001": "A"})) == ["R A", "R"]
    assert histories(rr.read_histories(save(VUE), labels={"VR2W-1": "A"})) == ["R A", "R A"]


def test_one_signal_in_two_code_spaces_is_two_tags():
    assert by_tag(rr.read_histories(SIGNALS)) == {"R64K-24": "R A", "A69-9001-24": "R B", "25": "R C"}
    assert rr.read_histories([SIGNALS[:1], SIGNALS[1:]]).n_fish == rr.inspect_file(SIGNALS)["tags"] == 3
    listed = pd.DataFrame({"Signal": [24, 25, 25], "Code.space": ["R64K", "R64K", "A69-9001"]})
    assert by_tag(rr.read_histories(SIGNALS, releases=listed)) == {"R64K-24": "R A", "25": "R C", "A69-9001-25": "R"}
    with pytest.raises(rr.InputError, match="'24' could be several fish"):
        rr.read_histories(SIGNALS, releases=listed[["Signal"]][:2])


def test_a_list_may_know_a_fish_by_its_transmitter(save):
    listed = pd.DataFrame({"transmitter": ["A69-9002-11", "A69-9002-12"]})
    assert by_tag(rr.read_histories(save(GLATOS), releases=listed)) == {"7": "R UP LOW", "A69-9002-12": "R"}


def test_a_ptagis_summary_with_short_headers(save):
    text = "Tag,Site,Last Time,Release Date\n3DD.00AA,BO1 - Bonneville Ladder,4/21/2017 11:17:15 AM,3/31/2015\n"
    options = {"juvenile_sites": ["BON"], "adult_sites": ["BON"]}
    assert histories(rr.read_histories(save(text), **options)) == ["0B"]
    columns = {"time": "Last Time", "release_time": "Release Date"}
    assert histories(rr.read_histories(save(text), columns=columns, **options)) == ["0B"]


def test_a_configuration_table_gives_nodes_by_antenna_configuration_and_date(save):
    table = save(
        "site_code,config_id,antenna_id,node,start_date,end_date\n"
        "ABC,100,01,ABC_D,2010-01-01T00:00:00Z,2015-01-01T00:00:00Z\n"
        "ABC,100,02,ABC_U,2010-01-01T00:00:00Z,2015-01-01T00:00:00Z\n"
        "ABC,110,01,ABC_U,2015-01-01T00:00:00Z,NA\n"
        "DAM,0,NA,DAM,NA,NA\n"
    )
    assert rr.inspect_file(table)["format"] == "pitcleanr-configuration"
    rows = [("ABC", "1", "100", 2012), ("ABC", "02", "100", 2013), ("DAM", "07", "", 2014), ("ABC", "01", "110", 2016)]
    names = ["Event Site Code Value", "Antenna ID", "Antenna Group Configuration Value", "Event Date Time Value"]
    reads = pd.DataFrame([(*row[:3], f"{row[3]}-05-01 10:00") for row in rows], columns=names).assign(Tag="f")
    for columns in (reads, reads.drop(columns=names[2])):
        assert histories(rr.read_histories(columns, labels=table)) == ["R ABC_D ABC_U DAM ABC_U"]
    with pytest.warns(rr.BayesRRWarning, match="which node 2 read"):
        assert histories(rr.read_histories(reads.drop(columns=names[1]), labels=table)) == ["R DAM ABC_U"]
