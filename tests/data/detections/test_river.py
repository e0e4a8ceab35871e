"""The codes and customs of the Columbia basin. All fish here are invented."""

import pandas as pd
import pytest

import bayes_rr as rr
from tests.data.examples import ANTENNAS, histories, said

COLUMNS = ["Tag Code", "Event Type Name", "Event Site Code Value", "Event Date Time Value"]
LIFE = {"juvenile_sites": ["LGR", "LGO", "BON", "TWX"], "adult_sites": ["BON", "LGR"]}
MARK = "Mark TRAP 2020-04-01"


def ptagis(*fish, **options):
    """Each fish is a text of events. The fourth word is an observation's antenna, or else a release code."""
    rows = []
    for tag, events in enumerate(fish):
        for event, site, time, more, *_ in ([*each.split(), ""] for each in events.split(",")):
            rows.append([f"F{tag}", event, site, time, *((more, "") if event == "Observation" else ("", more))])
    frame = pd.DataFrame(rows, columns=[*COLUMNS, "Antenna ID", "Event Release Site Code Code"])
    return rr.read_histories(frame, antennas=ANTENNAS, **options)


IN_HAND = {
    "Recapture LGR 2020-05-01 LGRRBR, Observation BO4 2022-05-01": "3000B0",
    "Recapture LGS 2020-05-01 LGSRTR": "030000",
    "Observation GRJ 2020-05-01T13:00 51, Recapture LGR 2020-05-01 LGRRRR": "100000",
    "Recapture LGR 2020-05-01T08:00 LGRRBR, Observation GRJ 2020-05-01T13:00 81": "100000",
    "Observation GRJ 2020-05-01T13:00 81, Recapture LGR 2020-05-01T14:00": "100000",
    "Recapture LGR 2020-05-01": "200000",
    "Recapture BON 2020-05-01": "001000",
    "Observation GRJ 2020-05-01T13:00 81, Recovery LGR 2020-05-01": "200000",
    "Observation GRJ 2020-05-01 81, Recovery LGSMRT 2020-05-05": "120000",
    "Recovery BON 2020-05-09": "002000",
    "Observation B2J 2020-05-09, Recovery LGR 2021-06-01": "001000",  # not as a smolt
    "Observation GRJ 2020-05-01 81, Recovery LGR 2024-06-01": "100000",
    "Observation GRJ 2020-05-01 81, Observation GRA 2021-06-01, Recovery LGR 2021-06-02": "10000a",
    "Recapture LGR 2022-06-01 LGRLDR": "00000B",
    "Observation GRJ 2020-05-01 21, Observation PDO 2020-05-04": "300100",
    "Observation GRS 2020-05-01": "000000",
}


def test_fish_in_hand_at_dams():
    found = histories(ptagis(*(f"{MARK}, {events}" for events in IN_HAND), **LIFE))
    assert dict(zip(IN_HAND, found, strict=True)) == IN_HAND


@pytest.mark.filterwarnings("error")
def test_a_study_that_marks_its_fish_at_the_first_dam():
    fish = ["Mark LGR 2020-05-13 LGRRBR, Observation BO4 2022-05-01", "Mark LGR 2020-05-13 LGRRRR"]
    data = ptagis(*fish, **LIFE)
    assert (histories(data), data.design["released_at_first_site"]) == (["3000B0", "100000"], True)
    assert histories(ptagis(*fish, sites=["LGR", "BON"])) == ["120", "110"]
    with pytest.raises(rr.InputError, match="transported at LGR"):
        ptagis(*fish, sites=["LGO", "BON"])


@pytest.mark.parametrize("column", ["release_site", "Release Site Code Value", "release"])
def test_release_codes_count_in_a_list_of_releases(column):
    reads = pd.DataFrame({"tag": ["a"], "time": "2022-05-01", "site": "BO4"})
    listed = pd.DataFrame({"tag": ["a", "b", "c"], column: ["LGRRBR", "LGRRBR", "LGRRRR"]})
    assert histories(rr.read_histories(reads, releases=listed, year=2020, **LIFE)) == ["3000B0", "300000", "100000"]


def test_fish_released_lower_down_do_not_count_as_having_come_from_above():
    fish = [f"{MARK}, Observation B2J 2020-05-20", "Mark LGS 2020-05-13 LGSTAL, Observation B2J 2020-05-20"]
    assert histories(ptagis(*fish, sites=["LGR", "LGO", "BON"])) == ["1001", "0011"]
    for options in (LIFE, {"sites": ["LGR", "BON"]}):
        with pytest.warns(rr.BayesRRWarning, match="1 fish were released at LGSTAL"):
            ptagis(*fish, **options)
    with pytest.warns(rr.BayesRRWarning, match="whether to the river or to a barge"):
        ptagis("Mark LGR 2020-05-13", **LIFE)


def test_barged_fish_keep_their_returns_however_the_estuary_is_named():
    fish = f"{MARK}, Observation GRJ 2020-05-01 21, Observation {{}} 2020-05-04, Observation BO4 2022-05-01"
    for code, sites, codes, history in [
        ("NEW", ["LGR", "BON", "TWX"], {"TWX": {"juvenile": ["TWX", "NEW"]}}, "301B"),
        ("NEW", ["LGR", "BON", "NEW"], None, "301B"),
        ("NEW", ["LGR", "SEA"], {"SEA": ["PDW", "NEW"]}, "31B"),
        ("TWX", ["LGR", "LOW"], {"LOW": ["B2J", "TWX"]}, "30B"),
    ]:
        data = ptagis(fish.format(code), juvenile_sites=sites, adult_sites=["BON"], site_codes=codes)
        assert histories(data) == [history]
    with pytest.warns(rr.BayesRRWarning, match="seen at NEW"):
        ptagis(fish.format("NEW"), juvenile_sites=["LGR", "NEW"], adult_sites=["BON"])


@pytest.mark.filterwarnings("ignore:The data give no estimate")
def test_spillway_fish_are_not_counted_as_bypassed():
    """20% enter the bypass and T/I is 2, so R_sys for untagged fish is 0.8 + 0.2 * 2."""
    bon, adult = "Observation B2J 2020-05-15", "Observation BO4 2022-05-01"
    barge, bypass, spillway = (f"Observation {each}" for each in ("GRJ {} 21", "GRJ {} 81", "GRS {}"))
    paths = [[barge, adult]] * 20 + [[barge]] * 80
    for route, n in [([bypass], 5), ([spillway], 20), ([], 20)]:
        paths += n * ([[*route, bon, adult], [*route, adult]] + [[*route, bon]] * 4 + [route] * 14)
    fish = [", ".join([MARK, *path]).format("2020-05-01") for path in paths]
    options = {"juvenile_sites": ["LGR", "BON"], "adult_sites": ["BON"]}
    fit = rr.LifeCycle(ptagis(*fish, **options)).mle()
    assert fit.summary("R_sys[untagged]")["estimate"].item() == pytest.approx(1.2, abs=0.02)
    assert histories(ptagis(f"{MARK}, Observation GRS 2020-05-01", sites=["LGR"])) == ["11"]
    with pytest.warns(rr.BayesRRWarning, match="spillway"):
        ptagis(*fish, **options, site_codes={"LGR": {"juvenile": ["GRJ", "GRS"]}})


def test_reads_under_a_dams_name_are_not_lost_in_silence():
    with pytest.warns(rr.BayesRRWarning, match="site_codes"):
        ptagis(f"{MARK}, Observation LGR 2020-05-01", sites=["LGR"])


def fpc(**columns):
    frame = pd.DataFrame({"capture_di": ["110", "101", "100"], "migr_yr": 2015, "BOA_OBS": ["5/13/2017", "", ""]})
    return rr.read_histories(frame.assign(**columns), juvenile_sites=["MCN", "BON"])


@pytest.mark.filterwarnings("ignore:.*returned as adults")
def test_fpc_returns_are_read_at_every_dam():
    twice, once = ["6/13/2017", "6/14/2017", ""], ["", "", "6/15/2017"]
    data = fpc(WEL_OBS=twice, RIA_OBS="", GRA_OBS="")
    assert (histories(data), data.design["adult_sites"]) == (["10B0B", "0100B", "00000"], ["BON", "RIS", "WEL"])
    assert fpc(GRA_OBS=twice, LMA_OBS=once).design["adult_sites"] == ["BON", "LMO", "LGR"]
    with pytest.warns(rr.BayesRRWarning, match="1 adults were seen in the Snake"):
        assert "1 fish were seen as adults only at other dams" in said(fpc(WEL_OBS=twice, GRA_OBS=once))
    with pytest.warns(rr.BayesRRWarning, match="TUF_OBS"):
        fpc(TUF_OBS=twice)


def atlas(save, second_group, hours=24):
    tags = [("R1", 1, 1, 24)] * 45 + [("R1", 0, 1, 24)] * 5 + [("R1", 1, 0, 24)] * 9 + [("R1", 0, 0, 24)] * 6
    tags += [("R2", *seen, hours) for seen in second_group]
    start = pd.Timestamp("2014-05-02")
    lines = [
        f"{group},1,T{tag},{start},{start},{site},{seen},{start + pd.Timedelta(hours=taken + more) if seen else ''}"
        for tag, (group, dam, low, taken) in enumerate(tags)
        for site, seen, more in [("Dam", dam, 0), ("Low", low, 9)]
    ]
    return save("\n".join(lines))


def test_an_atlas_group_released_below_a_site_is_not_pooled_in_silence(save):
    path = atlas(save, [(0, 1)] * 50 + [(0, 0)] * 10 + [(1, 1)])
    with pytest.warns(rr.BayesRRWarning, match="Group R2 was not seen at Dam"):
        rr.read_histories(path)
    upper = histories(rr.read_histories(path, select={"group": "R1"}))
    assert (len(upper), upper.count("111"), upper.count("101")) == (65, 45, 5)
    lower = rr.read_histories(atlas(save, [(0, 1)] * 5 + [(0, 0)]), select={"group": "R2"}, sites=["Low"])
    assert histories(lower) == ["11"] * 5 + ["10"]


def test_atlas_groups_with_unlike_travel_times_are_a_doubt_only_when_pooled(save, tmp_path):
    fish = [(1, 1)] * 20 + [(0, 1), (1, 0), (0, 0)] * 3
    assert "different places" not in said(rr.read_histories(atlas(save, fish)))
    data = rr.read_histories(atlas(save, fish, hours=6))
    assert "Caution" not in said(rr.CJS(data, by="group"))
    with pytest.warns(rr.BayesRRWarning, match="released at different places"):
        rr.CJS(data, fix={"p[Low]": 1}).mle().save(tmp_path / "fit.nc")
    assert "different places" in rr.load_fit(tmp_path / "fit.nc").warnings[0]
