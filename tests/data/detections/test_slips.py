"""Slips that would change an estimate are mended or named. All fish here are invented."""

import numpy as np
import pandas as pd
import pytest

import bayes_rr as rr
from tests.data.detections.test_river import LIFE, MARK, ptagis
from tests.data.examples import ATLAS, PTAGIS, histories, said

pytestmark = pytest.mark.filterwarnings("error::bayes_rr.errors.BayesRRWarning")

XY = {"sites": ["X", "Y"]}
RIGHT = ["111", "111", "110", "101", "100"]
READS = pd.DataFrame({"tag": ["F0", "F1", "F2", "F0", "F1", "F3"], "site": list("XXXYYY")})
READS["time"] = READS["site"].map({"X": "2021-05-01 14:10", "Y": "2021-05-04 14:10"})
TAGS = pd.DataFrame({"tag": [f"F{n}" for n in range(5)]})
LISTED = TAGS.assign(release_time="2021-05-01 14:05")
WITH_TEST = pd.concat([READS, pd.DataFrame({"tag": ["F4"], "time": "2021-05-01 14:00", "site": "X"})])


def read(reads=READS, releases=LISTED, **options):
    data = rr.read_histories(reads, releases=releases, **(options or XY))
    return data.table.sort_values("tag")["history"].tolist()


def warns(cause):
    return pytest.warns(rr.BayesRRWarning, match=cause)


@pytest.mark.parametrize("kind", [XY, {"labels": True}])
def test_start_leaves_out_earlier_releases_as_end_does_later_ones(kind):
    def years_apart(table, column):
        moved = [table.assign(tag=table["tag"] + year, **{column: year + table[column].str[4:]}) for year in years]
        return pd.concat([table, *moved])

    years = ["2020", "2022"]
    reads, listed = years_apart(READS, "time"), years_apart(LISTED, "release_time")
    assert read(reads, listed, start="2021-01-01", end="2021-12-31", **kind) == read(**kind)
    with warns("read only outside `start`"):
        read(reads, listed[["tag"]], start="2021-01-01", **kind)
    with warns("Every fish was released before `start`"):
        read(start="2021-05-03", **kind)


def test_start_keeps_fish_whose_histories_begin_at_a_later_read():
    rows = pd.concat([TAGS.assign(time="2019-04-01", site="TRAP", event="Mark"), READS.assign(event="Observation")])
    assert read(rows, None, labels=["X", "Y"], release="X", start="2021-01-01") == ["X Y", "X Y", "X"]


def test_sites_out_of_order(save):
    with warns("Y is listed before X, but 2 of the 2"):
        read(sites=["Y", "X"])
    adults = [f"{MARK}, Observation BO1 2022-05-01, Observation WEIR 2022-07-01"] * 2
    with warns("WEIR is listed before BON"):
        ptagis(*adults, juvenile_sites=["LGR"], adult_sites=["WEIR", "BON"])
    smolts = [f"{MARK}, Observation UP 2020-04-05, Observation GRS 2020-05-01"] * 2
    smolts += [f"{MARK}, Observation GRS 2020-05-01, Observation B2J 2020-05-09"] * 3
    with warns("at UP, then GRS"):
        ptagis(*smolts, sites=["LGR", "LOW"], site_codes={"LOW": ["B2J", "UP"]})
    with pytest.raises(rr.InputError, match="lower before upper"):
        rr.read_histories(save(ATLAS), sites=["lower", "upper"])


def test_gates_out_of_order():
    fish = pd.DataFrame({"history": ["R A B C", "R B A C", "R A C", "R B C", "R"], "count": [40, 5, 10, 10, 20]})
    assert "the design has" not in "".join(rr.Network(fish, edges=[["R", "A"], ["A", "B"], ["B", "C"]]).notes)
    with warns("B before A, but 40 of the 45"):
        rr.Network(fish, edges=[["R", "B"], ["B", "A"], ["A", "C"]]).mle()


RELEASE_COLUMNS = [
    *({name: "2021-05-01 14:05"} for name in ("ReleaseDateTime", "Date Released", "rel_date", "released", "RELDATE")),
    {"rel_date": "2021-05-01", "rel_time": "14:05"},
    {"Date Released": "1 May 2021", "Time Released": 1405},
    {"release_date": "2021-05-01", "release_hour": 14, "release_minute": 5},
    {"release_date": "2021-05-01", "release_time": "2:05", "release_ampm": "PM"},
]


@pytest.mark.parametrize("columns", RELEASE_COLUMNS)
def test_release_times_under_any_name(columns):
    assert read(WITH_TEST, TAGS.assign(**columns)) == RIGHT
    assert read(WITH_TEST.assign(**columns), TAGS) == RIGHT


def test_no_dates_in_a_list_of_releases_are_passed_over_in_silence():
    assert read(WITH_TEST, TAGS.assign(date="2021-04-01", ReleasedAt="2021-05-01 14:05")) == RIGHT
    zoned = TAGS.assign(**{"Release time (PDT)": "2021-05-01 07:05"})
    assert read(WITH_TEST, zoned, time_zone="UTC", **XY) == RIGHT
    for columns in ({"stocked": "2021-05-01"}, {"rel_date": "1-May"}, {"date": "2021-04-01", "out": "2021-05-01"}):
        with warns(f"'{list(columns)[-1]}'.*`release_time`"):
            read(releases=TAGS.assign(**columns))
    assert "'tagged'" in said(rr.read_histories(READS, releases=LISTED.assign(tagged="2021-04-01"), **XY))


def test_unused_columns_change_nothing():
    rng = np.random.default_rng(5)
    for name in ("release_day", "release_km", "min_temp", "hours", "weight", "release_group"):
        reads, listed = (table.assign(**{name: rng.integers(1, 40_000, len(table))}) for table in (WITH_TEST, LISTED))
        assert read(reads, listed) == RIGHT


@pytest.mark.parametrize(
    "clock", [{"hour": 14, "minute": 10}, {"time": "2:10", "AMPM": "PM"}, {"Hr": 2, "Min": 10, "half": "p.m."}]
)
def test_a_time_of_day_in_several_columns(clock):
    reads = READS.drop(columns="time").assign(date=READS["time"].str[:10], **clock)
    assert read(reads) == RIGHT


def test_one_slip_does_not_hide_a_column_of_am_and_pm():
    with pytest.raises(rr.InputError, match="'MP' is not AM or PM"):
        read(READS.assign(time=READS["time"].str.replace("14:", "2:"), half=["PM"] * 5 + ["MP"]))


def test_a_date_alone_on_the_day_of_release_is_not_before_it():
    dated = READS.assign(time=READS["time"].str[:10])
    with warns("day of the fish's release"):
        assert read(dated) == RIGHT
    marks = TAGS.assign(time="2021-05-01 14:05", site="R", event="Mark")
    with warns("day of the fish's release"):
        assert read(pd.concat([dated, marks]), None, labels=True)[0] == "R X Y"
    assert read(dated, LISTED.assign(release_time="2021-05-01")) == RIGHT
    with warns("'Clock' is not used"):
        read(dated.assign(Clock="14:10"), TAGS)


def test_a_dam_that_may_have_barged_fish_is_not_left_out_in_silence():
    reads = READS.assign(site=READS["site"].map({"X": "GRJ", "Y": "B2J"}))
    with warns(r"barged from dams that the sites omit: LGR \(3\)"):
        read(reads, sites=["BON"])
    with warns("barged from dams"):
        read(reads.replace("B2J", "MINE"), sites=["MINE"])
    assert read(reads, sites=["BON"], unknown_disposition="river") == ["11", "11", "10", "11", "10"]
    with warns("has the site GRJ"):
        read(reads, sites=["LGR"], antennas=pd.DataFrame({"site": ["LGR"], "antenna": "01", "disposition": "R"}))


def test_fish_tagged_in_autumn_need_their_migration_year():
    fish = "Mark TRAP 2019-10-02, Observation GRJ {}-01 81, Observation BO1 2022-05-01"
    for each in (fish.format("2020-05"), "Mark TRAP 2019-10-02, Observation BO1 2022-05-01"):
        with warns("next_year_from"):
            ptagis(each, **LIFE)
    assert histories(ptagis(fish.format("2020-05"), next_year_from="07-01", **LIFE)) == ["1000B0"]
    assert histories(ptagis(fish.format("2019-11"), **LIFE)) == ["1000C0"]


STAGES = {
    "Observation GRA 2021-04-14, Observation B2J 2021-04-28": "001000",  # a smolt goes down a ladder
    "Observation GRA 2021-04-14, Observation BO1 2021-04-28, Observation GRA 2023-06-01": "00000C",
    "Observation BO1 2021-04-01, Observation GRA 2021-04-20, Observation BCC 2021-05-28": "0000AA",  # a kelt
    "Observation B2J 2020-05-09, Observation GRA 2021-04-20, Observation BCC 2021-05-28": "00100A",
    "Observation B2J 2020-05-09, Observation GRJ 2021-09-01 21": "001000",  # a jack falls back
    "Observation BO1 2022-05-01, Recovery BON 2022-05-02": "0000b0",
    "Observation BO1 2022-05-01, Recovery LGR 2022-06-02": "0000Bb",
    "Recovery LGRLDR 2022-06-02": "00000b",
    "Observation BO1 2021-08-01, Observation GRA 2021-09-01, Recovery BON 2022-05-02": "0000AA",
    "Observation GRA 2021-09-01, Recovery LGR 2022-05-02": "00000A",
}


def test_smolts_in_ladders_kelts_in_bypasses_and_dead_adults():
    found = histories(ptagis(*(f"{MARK}, {events}" for events in STAGES), **LIFE))
    assert dict(zip(STAGES, found, strict=True)) == STAGES
    late = [f"{MARK}, Observation BCC {year}-04-14" for year in (2022, 2023)]
    with warns("2 fish.*kelts"):
        assert histories(ptagis(*late, **LIFE)) == ["001000", "000000"]
    assert histories(ptagis(*late, stage_rule="ladder", **LIFE)) == ["001000", "000000"]


def test_codes_that_match_nothing():
    reads = READS.assign(site=["X", "X", "X", "Y1", "Y2", "Y2"])
    assert read(reads, site_codes={"Y": ["y*"]}, **XY) == RIGHT
    for options, cause in [
        ({"site_codes": {"Y": ["Y1", "Y22"]}, **XY}, "Y22.*Did you mean 'Y2'"),
        ({"site_codes": {"Y": ["Y?"], "XX": ["Y1"]}, **XY}, "XX, which is not among the sites"),
        ({"labels": {"X": "A", "Y1": "B", "Y22": "B"}}, "Y22. Reads at Y2 have no label"),
        ({"labels": True, "collapse": ["Z*"]}, "matches no label"),
    ]:
        with warns(cause):
            read(reads, **options)
    with warns("`release` has 'Y11'"):
        read(reads, None, labels=True, release=["X", "Y11"])


@pytest.mark.parametrize("spaces", [({}, {}), ({"CodeSpace": "R64K"}, {}), ({}, {"Code.space": "R64K"})])
def test_a_fish_with_two_signals(spaces):
    reads = READS.drop(columns="tag").assign(Signal=[10, 12, 14, 11, 12, 17], **spaces[0])
    listed = pd.DataFrame({"Signal": ["10|11", "12", "14", "16|17", "18|19"], **spaces[1]})
    assert read(reads, listed) == RIGHT
    assert read(reads, listed, overrides={"11": "exclude"}, **XY) == RIGHT[1:]
    with pytest.raises(rr.InputError, match="released twice"):
        read(reads, listed.replace("14", "11"))
    with warns("'Signal2'"):
        read(reads, pd.DataFrame({"Signal": [10, 12, 14], "Signal2": [11, 13, 15]}))


def test_entries_unlike_any_tag_are_named():
    with warns("'Fish lost in transit', '5'"):
        read(releases=pd.DataFrame({"tag": ["F0", "Fish lost in transit", "5", "F1", "F2", "F3", "F4"]}))


def test_records_of_returns_only():
    frame = pd.DataFrame({"capture_di": ["110", "101", "100", "111"] * 5, "migr_yr": 2015, "BOA_OBS": "5/13/2017"})
    sites = {"juvenile_sites": ["MCN", "BON"]}
    assert "returns only" in "".join(rr.LifeCycle(rr.read_histories(frame, **sites)).notes)
    with warns("returned as adults"):
        rr.read_histories(frame, adult_sites=[], **sites)


def test_roles(save):
    roles = rr.read_histories(READS.assign(depth=1, crew="A"), releases=LISTED, keep=["crew"], **XY).roles
    assert roles == {"tag": "tag", "site": "site", "time": "time", "depth": "unused", "crew": "covariate or group"}
    assert rr.read_histories(save(PTAGIS), labels=True).roles["Event Site Code Value"] == "site"
