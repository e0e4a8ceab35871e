import pytest

from bayes_rr.data.tables import text
from bayes_rr.data.tables.text import open_text, read_text
from bayes_rr.errors import InputError

TEXT = "site,basin\nLGR,Río\n"


@pytest.mark.parametrize(
    ("content", "encoding"),
    [
        (TEXT.encode(), "utf-8"),
        (TEXT.encode("utf-8-sig"), "utf-8"),
        (TEXT.replace("\n", "\r").encode("cp1252"), "cp1252"),
        (("\ufeff" + TEXT.replace("\n", "\r\n")).encode("utf-16-le"), "utf-16-le"),
        (("\ufeff" + TEXT).encode("utf-16-be"), "utf-16-be"),
        (("\ufeff" + TEXT).encode("utf-32-le"), "utf-32-le"),
        (TEXT.encode("utf-16-le"), "utf-16-le"),
        (TEXT.encode("utf-16-be"), "utf-16-be"),
        (TEXT.replace("\n", "\r\n").encode("utf-16").replace(b"\n", b"\r\n"), "utf-16-le"),
    ],
)
def test_every_encoding_gives_the_same_text(save, content, encoding):
    decoded = read_text(save(content))
    assert (decoded.text, decoded.encoding) == (TEXT, encoding)


def test_a_windows_byte_among_utf8_spoils_neither(save):
    assert read_text(save("Río ".encode() + "Río".encode("cp1252"))).text == "Río Río"


@pytest.mark.parametrize("damaged", [False, True])
def test_lines_survive_the_edges_of_blocks(save, monkeypatch, damaged):
    monkeypatch.setattr(text, "_BLOCK", 37)
    lines = [f"{n},é\n" for n in range(300)]
    content = "".join(lines).replace("\n", "\r\n").encode("utf-16")
    assert list(open_text(save(content.replace(b"\n", b"\r\n") if damaged else content)).lines()) == lines


@pytest.mark.parametrize(
    ("content", "cause"),
    [(bytes(range(256)), "not a text file"), (b"\x1f\x8b\x08", "gzip"), (b"\xd0\xcf\x11\xe0", r"\.xls")],
)
def test_what_is_not_text_is_named(save, content, cause):
    with pytest.raises(InputError, match=cause):
        read_text(save(content))


def test_missing_files_folders_and_huge_files_are_refused(tmp_path):
    with pytest.raises(InputError, match="no file"):
        read_text(tmp_path / "absent")
    with pytest.raises(InputError, match="a folder"):
        read_text(tmp_path)
    with (tmp_path / "huge").open("wb") as stream:
        stream.truncate(text.MAX_TEXT_BYTES + 1)
    with pytest.raises(InputError, match="the limit is 256 MB"):
        read_text(tmp_path / "huge")
