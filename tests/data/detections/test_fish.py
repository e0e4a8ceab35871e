"""No option keeps or drops a fish for having been detected."""

import itertools

import numpy as np
import pandas as pd
import pytest

import bayes_rr as rr
from tests.data.examples import histories, said

pytestmark = pytest.mark.filterwarnings("ignore::bayes_rr.errors.BayesRRWarning")

RELEASED = pd.DataFrame(
    {
        "tag": [f"F{number}" for number in range(16)],
        "species": ["Chinook", "Coho"] * 8,
        "release_time": np.repeat(["2020-04-01", "2020-09-01", "2021-04-01", "2021-04-02"], 4),
        "release": np.tile(["R1", "R1", "R2", "R2"], 4),
        "year": np.repeat([2020, 2021], [4, 12]),
    }
)
READS = pd.DataFrame({"tag": ["a", "a", "b"], "time": ["2020-05-10", "2020-05-11", "2020-05-10"], "site": list("ABA")})


def reads_of(rng):
    """Some of the fish are read, and each read repeats what is known of its fish, as exports do."""
    seen = RELEASED[rng.random(len(RELEASED)) < 0.5]
    later = pd.to_datetime(seen["release_time"]) + pd.to_timedelta(rng.integers(1, 30, len(seen)), "D")
    return seen.assign(time=later, site=rng.choice(["GRS", "B2J", "XYZ"], len(seen)))


def test_the_same_fish_are_kept_whichever_were_read():
    choices = [
        ({"select": {"species": "Chinook"}}, "species == 'Chinook'"),
        ({"select": {"year": 2021, "release": "R1"}}, "year == 2021 and release == 'R1'"),
        ({"select": {"year": 2021}, "next_year_from": "07-01"}, "year == 2021"),
        ({"start": "2020-04-15", "end": "2020-12-31"}, "'2020-04-15' < release_time < '2021'"),
    ]
    lists = [RELEASED, RELEASED[["tag"]], RELEASED[["tag", "release_time"]], None]
    kinds = itertools.cycle([{"sites": ["LGR", "BON"]}, {"labels": ["GRS", "B2J"]}, {"sites": ["BON"]}])
    rng = np.random.default_rng(3)
    for ((options, wanted), listed), kind in zip(itertools.product(choices, lists), kinds, strict=False):
        rows = reads_of(rng) if listed is not None else pd.concat([RELEASED.assign(site=""), reads_of(rng)])
        try:
            data = rr.read_histories(rows, releases=listed, **kind, **options)
        except rr.InputError as error:
            assert listed is not RELEASED and listed is not None
            assert "never read" in str(error)
        else:
            assert set(data.table["tag"]) == set(RELEASED.query(wanted)["tag"]), options


def test_select_finds_a_column_under_the_name_that_an_export_gives_it():
    reads = READS.assign(species="Chinook")
    listed = pd.DataFrame({"Tag Code": list("abcd"), "Mark Species Name": ["Chinook"] * 3 + ["Coho"]})
    data = rr.read_histories(reads, releases=listed, select={"species": "Chinook"})
    assert histories(data) == ["R A B", "R A", "R"]
    assert "4 (2) at the start; 1 (1) out as species is not Chinook; 3 (1) in the histories" in said(data)


def test_a_listed_tag_is_kept_though_ptagis_calls_it_an_orphan():
    orphan = pd.DataFrame([{"tag": "a", "time": "2020-06-01", "site": "ORPHAN", "event": "Mark"}])
    data = rr.read_histories(pd.concat([READS, orphan]), releases=pd.DataFrame({"tag": list("abc")}))
    assert histories(data) == ["R A B", "R A", "R"]


def test_unread_fish_belong_to_the_only_release():
    listed = pd.DataFrame({"tag": list("abc")})
    assert histories(rr.read_histories(READS.assign(release="UP"), releases=listed)) == ["UP A B", "UP A", "UP"]


def test_listed_fish_with_no_record_at_either_release_are_kept_or_refused():
    listed = pd.DataFrame({"tag": list("abc"), "release": list("AAB")})
    assert histories(rr.read_histories(READS, releases=listed, release=["A", "B"])) == ["A B", "A", "B"]
    with pytest.raises(rr.InputError, match="tag c"):
        rr.read_histories(READS, releases=listed[["tag"]], release=["A", "B"])


def test_fish_released_after_the_end_are_not_counted_as_lost():
    listed = pd.DataFrame({"tag": list("abc"), "date": ["2020-05-01", "2020-05-01", "2020-07-01"]})
    assert histories(rr.read_histories(READS, releases=listed, end="2020-06-01")) == ["R A B", "R A"]


@pytest.mark.parametrize(
    ("reads", "listed", "doubt"),
    [
        (READS.assign(tag=["07", "07", "8"]), pd.DataFrame({"tag": ["7", "8"]}), "'7' and '07'"),
        (READS.assign(site=["A", "", "A"]), pd.DataFrame({"tag": list("ab")}), "empty site"),
        (READS.assign(site=["", "B", "A"]), None, "never read are missing"),
        (READS.assign(event=["Mark", "", ""]), None, "no Mark event"),
    ],
)
def test_doubts_about_which_fish_there_are(reads, listed, doubt):
    with pytest.warns(rr.BayesRRWarning, match=doubt):
        rr.read_histories(reads, releases=listed)


def test_a_read_that_has_lost_its_site_does_not_erase_earlier_reads():
    reads = pd.DataFrame({"tag": "f", "time": pd.date_range("2020-05-10", periods=4), "site": ["A", "B", None, "C"]})
    assert histories(rr.read_histories(reads)) == ["R A B C"]
    others = pd.concat([reads.assign(tag=tag, site=[None, "A", "B", "C"]) for tag in "gh"])
    assert histories(rr.read_histories(pd.concat([reads, others]))) == ["R C", "R A B C", "R A B C"]


def test_year_and_date_follow_the_chosen_release_unless_that_would_tell_who_was_seen():
    reads = pd.DataFrame(
        [("a", "Mark", "TRAP", "2016-04-20"), ("a", "", "DAM", "2018-06-20"), ("b", "Mark", "TRAP", "2016-04-20")],
        columns=["tag", "event", "site", "time"],
    )
    table = rr.read_histories(reads, labels=["DAM"], release="DAM", select={"year": 2018}).table
    assert table[["history", "year", "release_date"]].to_numpy().tolist() == [["DAM", 2018, "2018-06-20"]]
    with pytest.warns(rr.BayesRRWarning, match="marked elsewhere"):
        data = rr.read_histories(reads, labels=["DAM"], release="DAM", releases=pd.DataFrame({"tag": list("ab")}))
    assert data.table["year"].tolist() == [2016, 2016]
