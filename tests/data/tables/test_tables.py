import numpy as np
import pandas as pd
import pytest

from bayes_rr.data.tables import data_rows
from bayes_rr.data.tables.table import read_table
from bayes_rr.data.tables.times import read_times
from bayes_rr.errors import InputError

CLEAN = {"parent": ["PRO", "SUN"], "child": ["SUN", "007"]}


@pytest.mark.parametrize(
    ("text", "rows"),
    [
        ("parent,child\nPRO,SUN\nSUN,007", [2, 3]),
        ("Sites, 2012\n\nPARENT ; Child\n PRO; SUN \n;\nSUN;007\n\nSource: field notes\n", [4, 6]),
        ('sep=|\n"parent"|"child"|\n"PRO"|"SUN"|\n"SUN"|"007"|\n', [3, 4]),
        ("parent  child\nPRO     SUN\nSUN     007\n", [2, 3]),
        ("parent\tchild\nPRO\tSUN\nparent\tchild\nSUN\t007\nTotal\t2\n", [2, 4]),
    ],
)
def test_layouts_give_the_same_cells_and_true_row_numbers(save, text, rows):
    table = read_table(save(text), expect=CLEAN)
    assert table.frame.to_dict("list") == CLEAN
    assert table.origins["row"].tolist() == rows


def test_text_that_is_passed_over_is_reported(save):
    notes = read_table(save("My title\na,b\n1,2\n3,4\nChecked on site\n")).notes
    assert ["My title" in notes[0], "Checked on site" in notes[1]] == [True, True]


def test_a_last_row_of_words_is_data_among_others_like_it(save):
    assert len(read_table(save("site,flow\nLower dam,1\nUpper dam,2\nThe weir,\n")).frame) == 3


@pytest.mark.parametrize("last", ["\nMay 3 2020,R2,c,", "Source,R2,c,G1"])
def test_an_odd_last_row_is_not_taken_for_a_note(save, last):
    assert len(read_table(save(f"when,release,tag,gate\nMay 1 2020,R1,a,G1\nMay 2 2020,R1,b,G2\n{last}\n")).frame) == 3


def test_excel_parquet_and_frames_read_alike(tmp_path):
    frame = pd.DataFrame({"Parent": ["PRO", " SUN"], "n": [1.0, np.nan], "when": pd.to_datetime(["2020-05-01", None])})
    before = frame.copy()
    with pd.ExcelWriter(tmp_path / "t.xlsx") as workbook:
        pd.DataFrame({"About": ["this"]}).to_excel(workbook, sheet_name="Notes")
        frame.to_excel(workbook, sheet_name="Data", index=False, startrow=2, startcol=1)
    frame.to_parquet(tmp_path / "t.parquet")
    for source in (frame, tmp_path / "t.xlsx", tmp_path / "t.parquet"):
        cells = read_table(source, expect=["parent"]).frame.to_dict("list")
        assert cells == {"parent": ["PRO", "SUN"], "n": ["1", ""], "when": ["2020-05-01 00:00:00", ""]}
    pd.testing.assert_frame_equal(frame, before)


def test_data_on_two_worksheets_are_not_half_read(tmp_path):
    with pd.ExcelWriter(tmp_path / "t.xlsx") as workbook:
        for year in ("2019", "2020"):
            pd.DataFrame(CLEAN).to_excel(workbook, sheet_name=year, index=False)
    with pytest.raises(InputError, match="several worksheets"):
        read_table(tmp_path / "t.xlsx", expect=CLEAN)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "is empty"),
        ("a,b\n", "no rows"),
        ("a,b\n1,2\n1,2,5\n3,4\n", "row 3: 3 cells"),
        ('a,b\n1,"2\n3,4\n5,6\n', "row 2: a quotation mark"),
        ("a,b,A\n1,2,3\n", "more than one column"),
    ],
)
def test_irregular_tables_are_refused(save, text, cause):
    with pytest.raises(InputError, match=cause):
        read_table(save(text), expect=["a", "b"])


@pytest.mark.parametrize("oddity", ["", "\n", "9,short\n", '9,"two\nlines",x\n', '9, "a,b",x\n', "n,word,code\n"])
def test_the_fast_parser_agrees_with_the_careful_one(save, monkeypatch, oddity):
    rows = [f'{n},"a,""b""", 0{n} \n' for n in range(400)]
    path = save("Title\nn,word,code\n" + "".join(rows[:250]) + oddity + "".join(rows[250:]) + "Source: nowhere\n")
    careful = read_table(path)
    monkeypatch.setattr(data_rows, "_CHUNK", 70)
    fast = read_table(path, categorical=["word"])
    pd.testing.assert_frame_equal(fast.frame.astype("str"), careful.frame)
    pd.testing.assert_frame_equal(fast.origins, careful.origins)
    assert fast.notes == careful.notes


@pytest.mark.parametrize(
    ("text", "numbers"),
    [
        ("x;y\n1,5;a\n1.234,5;a\n", [1.5, 1234.5]),
        ('x,y\n"1,234.5",a\n2e3,a\n', [1234.5, 2000]),
        ("x;y\n1,234;a\n2;a\n", [1.234, 2]),
        ("x,y\n1.234,a\nNA,a\n", [1.234, np.nan]),
        ("x;y\n1 234,5;a\n-2;a\n", [1234.5, -2]),
    ],
)
def test_numbers_follow_the_column(save, text, numbers):
    np.testing.assert_array_equal(read_table(save(text)).with_numbers()["x"], numbers)


def test_a_mark_that_could_be_either_is_refused_unless_counts_are_meant(save):
    table = read_table(save('x,y\n"1,234",a\n2,a\n'))
    with pytest.raises(InputError, match="decimal mark or a thousands separator"):
        table.with_numbers()
    assert table.counts("x", []).tolist() == [1234, 2]


def test_codes_with_leading_zeros_stay_text(save):
    assert read_table(save("x,y\n01,a\n1,a\n")).with_numbers()["x"].tolist() == ["01", "1"]


def times(*cells, **options):
    return read_times(read_table(pd.DataFrame({"t": cells})), ["t"], **options)["t"].astype(str).tolist()


@pytest.mark.parametrize(
    "spelling",
    [
        *("2021-05-17 14:30", "2021-05-17T14:30:00Z", "2021/5/17 14:30:00.000", "20210517 14:30", "17.05.2021 14:30"),
        *("5/17/2021 2:30:00 PM", "5/17/21 2:30 pm", "17-May-21+14:30:00", "May 17, 2021 2:30 PM", "17 May 2021 14:30"),
        *("44333.6041666667", "1621261800", "2021-05-17 14:30:00-07:00"),
    ],
)
def test_spellings_of_a_time(spelling):
    assert times(spelling) == ["2021-05-17 14:30:00"]


def test_midnight_and_noon():
    assert times("2021-05-17 12:05 AM", "2021-05-17 12:05 PM") == ["2021-05-17 00:05:00", "2021-05-17 12:05:00"]


def test_times_keep_their_order_across_the_end_of_summer_time():
    earlier, later = times("2021-11-07 01:50-07:00", "2021-11-07 01:10-08:00")
    assert earlier < later


def test_day_and_month_are_settled_or_refused():
    assert times("3/4/2021", "25/4/2021") == ["2021-04-03", "2021-04-25"]
    assert times("3/4/2021", date_order="dmy") == ["2021-04-03"]
    assert times("3/4/2021", american=True) == ["2021-03-04"]
    for cells, options in [(["3/4/2021"], {}), (["03/04/2021"], {"american": True})]:
        with pytest.raises(InputError, match="either the day or the month"):
            times(*cells, **options)
    with pytest.raises(InputError, match="mixes dates"):
        times("4/25/2021", "25/4/2021")


def test_every_unreadable_time_is_named():
    with pytest.raises(InputError) as error:
        times("2021-02-30", "2021-05-17", "soon", "2021-05-17 25:00", "17")
    assert [fault.split(":")[0][-1] for fault in error.value.faults] == ["1", "3", "4", "5"]
