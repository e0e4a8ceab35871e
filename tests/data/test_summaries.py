"""Totals, means and units are not fish, and fish are not taken for them."""

import random

import pandas as pd
import pytest

import bayes_rr as rr
from bayes_rr.data.tables.table import read_table

pytestmark = pytest.mark.filterwarnings("error::bayes_rr.BayesRRWarning")

TALLY = "history;count\n111;10\n101;20\n110;30\n100;40\n"
RELEASES = "tag,length\nA1,100\nA2,101\nA3,102\nA4,107\n"
READS = pd.DataFrame({"tag": ["A1", "A2"], "time": "2021-05-02 14:00", "site": ["X", "Y"]})
HISTORIES = ["111", "101", "110", "100"]


def groups(counts):
    rows = [(history, n, label) for label, each in counts.items() for history, n in zip(HISTORIES, each, strict=True)]
    return pd.DataFrame(rows, columns=["history", "count", "rear"])


@pytest.mark.parametrize(
    "footer",
    [
        "Mean,102.5\nSD,3.1\nMin,100\nMax,107",
        "Max,107",
        "n = 4",
        "N,4",
        "\nSummary statistics\nAverage length,102.5\nSpread,7\n\nChecked on site",
        "Yhteensä,410",
        ",410",
        "Total fish:,4,tagged",
    ],
)
def test_summaries_under_a_release_list_are_not_fish(save, footer):
    data = rr.read_histories(READS, releases=save(f"{RELEASES}{footer}\n"), sites=["X", "Y"])
    assert data.n_fish == 4
    assert any("passed over" in note for note in data.notes)


@pytest.mark.parametrize("footer", ["Summe;100", "Razem;100", ";100", "TOTAL;99", "Mittelwert;25,0"])
def test_a_footer_is_passed_over_in_files_and_frames(save, footer):
    path = save(f"{TALLY}{footer}\n")
    assert rr.read_histories(path).n_fish == rr.read_histories(pd.read_csv(path, sep=";", dtype=str)).n_fish == 100


def test_subtotals_among_the_rows_are_passed_over(save):
    text = "history,count,year\n111,10,2020\n100,40,2020\n,50,2020 Total\n111,11,2021\n100,40,2021\n,51,2021 Total\n"
    data = rr.read_histories(save(text))
    assert (data.n_fish, data.origins["row"].tolist()) == (101, [2, 3, 5, 6])
    assert len(read_table(save("tag,length\nA1,90\nA2,92\nMean,91\nB1,80\nB2,84\nMean,82\n")).frame) == 4


@pytest.mark.parametrize("footer", [",,,100", "4,2,2,100", "100,40,50,100", "4,2,2,"])
def test_a_wide_table_may_end_in_unlabelled_totals(save, footer):
    path = save(f"REL,LGR,MCN,n\n1,1,0,10\n1,0,1,20\n1,1,1,30\n1,0,0,40\n{footer}\n")
    assert rr.read_histories(path, format="wide").n_fish == 100


@pytest.mark.parametrize(
    "text",
    [
        "tagger,history,length\nAnn,111,90\nBo,101,92\nMax,110,\n",
        "size,history,count\nSmall,111,9\nLarge,101,2\nAverage,110,4\n",
        "run,history,count\nSpr,111,9\nFall,101,2\nSum,110,11\n",
        "site,tag,time\nA1,7,2021-05-01\nSE,7,2021-05-02\nSE,8,2021-05-02\n",
        "history,count\nA0B,5\nA00,5\nABB,10\n",
        "history,count\n110,5\n100,5\n101,10\n",
        "LGR,MCN,n\n1,1,20\n,1,80\n,,100\n",
        "tag,length\nlost,NA\nA1,90\nA2,91\n",
        "sex,history\nm,111\nf,101\nm,100\n",
    ],
)
def test_data_that_resemble_summaries_or_units_are_kept(save, text):
    assert len(read_table(save(text)).frame) == 3


@pytest.mark.parametrize("units", ["-,mm", "-,-", ",-", ",(mm)", "code,mm", ",Millimeter"])
def test_units_under_the_header_are_not_a_fish(save, units):
    data = rr.read_histories(save(f"history,length\n{units}\n111,90\n101,95\n"))
    assert (data.table["length"].tolist(), data.origins["row"].tolist()) == ([90, 95], [3, 4])


@pytest.mark.parametrize("odd", ["100*", "1000", "unknown", "-"])
def test_one_odd_history_is_blamed_and_not_the_rest(save, odd):
    with pytest.raises(rr.InputError) as error:
        rr.CJS(save(f"{TALLY}{odd};7\n"), ["R", "X", "Y"])
    assert "row 6" in str(error.value)
    assert "row 2" not in str(error.value)


def test_a_total_group_is_left_out_wherever_it_stands(save):
    for seed in range(12):
        rng = random.Random(seed)
        counts = {year: [rng.randint(1, 60) for _ in HISTORIES] for year in (2020, 2021)}
        label = rng.choice(["Total", "Combined", "All years", "TOTAL", "Both"])
        table = groups(counts | {label: list(map(sum, zip(*counts.values(), strict=True)))})
        table = table.sample(frac=1, random_state=seed) if seed % 2 else table
        data = rr.read_histories(save(table[rng.sample(list(table), 3)].to_csv(index=False)))
        assert data.table.groupby("rear")["count"].sum().to_dict() == {year: sum(n) for year, n in counts.items()}, seed


@pytest.mark.parametrize(("label", "last"), [("H+W", 70), (None, 70), ("Total", 69), ("Combined", 75)])
def test_a_group_that_may_be_a_total_is_named(label, last):
    table = groups({"H": [5, 6, 7, 30], "W": [1, 2, 3, 40], label: [6, 8, 10, last]})
    with pytest.warns(rr.BayesRRWarning, match="`rear`.*counted twice"):
        rr.read_histories(table)
    assert rr.read_histories(table, columns={"rear": "rear"}).n_fish == table["count"].sum()


def test_a_group_with_half_the_fish_is_no_total():
    assert rr.read_histories(groups({"H": [5, 6, 7, 32], "W": [1, 2, 3, 44], "U": [7, 7, 10, 76]})).n_fish == 200
