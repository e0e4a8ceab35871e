"""Compressed files, polars frames, and histories that a spreadsheet has changed."""

import bz2
import gzip
import io
import lzma
import zipfile

import openpyxl
import pandas as pd
import polars
import pytest

import bayes_rr as rr
from bayes_rr.data.tables import text
from tests.data.examples import EXAMPLES, histories

pytestmark = pytest.mark.filterwarnings("ignore::bayes_rr.BayesRRWarning")


def zipped(content, *others):
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED) as archive:
        for name in ("export/fish.csv", "__MACOSX/._fish.csv", "README.txt", *others):
            archive.writestr(name, content)
    return stream.getvalue()


@pytest.mark.parametrize("format", EXAMPLES)
@pytest.mark.parametrize("pack", [gzip.compress, zipped])
def test_every_format_is_read_from_a_download(save, format, pack):
    content, options, expected = EXAMPLES[format]
    assert histories(rr.read_histories(save(pack(content.encode("utf-16"))), **options)) == expected


@pytest.mark.parametrize(
    ("write", "pack"), [("to_excel", zipped), ("to_parquet", bz2.compress), ("to_csv", lzma.compress)]
)
def test_any_table_may_be_packed(save, write, pack):
    stream = io.BytesIO()
    getattr(pd.DataFrame({"history": ["011", "100"]}), write)(stream, index=False)
    assert histories(rr.read_histories(save(pack(stream.getvalue())))) == ["011", "100"]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (zipped("history\n110\n", "more.csv"), "holds 2 files"),
        (gzip.compress(b"history\n" + b"110\n" * 50_000)[:-30], "cannot be unpacked"),
        (zipped("history\n110\n")[:60], "cannot be unpacked"),
    ],
    ids=["several files", "cut gzip", "cut zip"],
)
def test_an_archive_is_never_half_read(save, content, cause):
    with pytest.raises(rr.InputError, match=cause):
        rr.read_histories(save(content, "fish.zip"))


@pytest.mark.parametrize("pack", [gzip.compress, zipped])
def test_the_limit_is_on_the_unpacked_bytes(save, monkeypatch, pack):
    monkeypatch.setattr(text, "MAX_TEXT_BYTES", 2**20)
    with pytest.raises(rr.InputError, match="unpacks to more than the limit of 1 MB"):
        text.read_text(save(pack(b"110 1;\n" * 2**18)))


def test_polars_frames_are_read_wherever_pandas_ones_are():
    columns = {"history": ["011", "110"], "tag": [989001012345678901, None], "pen": ["1", "2"], "year": [2001, 2002]}
    frame = polars.DataFrame(columns, schema_overrides={"pen": polars.Categorical})
    for source in (frame, frame.lazy(), [frame.head(1), frame.tail(1)]):
        table = rr.read_histories(source).table
        assert (table["history"].tolist(), table["tag"][0]) == (["011", "110"], "989001012345678901")
        assert table["pen"].dtype == "category"
    assert rr.inspect_file(frame)["rows"] == 2
    river = polars.DataFrame({"year": [2001, 2002], "flow": [1.5, 2.5]})
    assert set(rr.CJS(frame, by="year", formulas={"S": "flow"}, covariates=river).design_table("S")["flow"]) == {
        1.5,
        2.5,
    }
    assert rr.Network(None, polars.DataFrame({"parent": ["R"], "child": ["A"]})).parameters().index[0] == "lambda[R,A]"


@pytest.mark.parametrize("number", [int, float])
def test_a_history_rounded_by_a_spreadsheet_is_refused(tmp_path, number):
    book = openpyxl.Workbook()
    for row in (["history"], [number("1111111111111110")], [number("1000000000000000")]):
        book.active.append(row)
    book.save(tmp_path / "fish.xlsx")
    with pytest.raises(rr.InputError, match="rounded their last digits"):
        rr.read_histories(tmp_path / "fish.xlsx")


def test_a_rounded_history_saved_as_text_is_flagged(save):
    with pytest.warns(rr.BayesRRWarning, match="15th digit"):
        rr.read_histories(save("history\n11111111111111100\n10000000000000000\n"))


@pytest.mark.parametrize("cells", [["110.0", "101.0"], ["1.011", "1.100"], ["1,011", "1,100"]])
def test_a_number_format_is_not_taken_for_an_occasion(cells):
    with pytest.raises(rr.InputError, match="written like numbers"):
        rr.read_histories(pd.DataFrame({"history": cells}))
