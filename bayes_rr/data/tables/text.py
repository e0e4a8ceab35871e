"""The one place where the bytes of a user's file become text."""

import codecs
import io
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from bayes_rr.data.tables.archives import MAX_FILE_BYTES, ZIP, byte_blocks, first_bytes
from bayes_rr.errors import InputError
from bayes_rr.files import PathLike

MAX_TEXT_BYTES = 256 * 2**20  # what is held whole

_BLOCK = 2**22
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
)
_NOT_TEXT = {
    ZIP: "a workbook, or an archive inside an archive. Unpack it, or save it as text",
    b"\x1f\x8b": "compressed twice. Unpack it first",
    b"\xd0\xcf\x11\xe0": "an old (.xls) or password-protected Office file. Save it as .xlsx or CSV",
    b"%PDF": "a PDF. Export the data as CSV",
}
_CONTROL_CODES = bytes([*range(9), *range(14, 26), *range(27, 32)])


_LOOKALIKES = {0xA0: " ", 0x200B: "", 0x3000: " "} | {code + 0xFEE0: chr(code) for code in range(0x21, 0x7F)}


def _as_windows_1252(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", errors="replace"), error.end


codecs.register_error("bayes_rr.cp1252", _as_windows_1252)


@dataclass(frozen=True)
class Decoded:
    """A file's `text`, with every line ending as a line feed, and the `encoding` it was read in."""

    text: str
    encoding: str


@dataclass(frozen=True)
class TextFile:
    """A file whose encoding is known, to be read in pieces."""

    path: Path
    encoding: str
    stray_bytes: bool
    limit: int

    @property
    def notes(self) -> tuple[str, ...]:
        if self.stray_bytes:
            return (f"{self.path.name}: removed the stray byte that a text-mode transfer left at each line end.",)
        if self.encoding == "cp1252":
            return (f"{self.path.name} is not UTF-8 and was read as Windows-1252: check accented letters in names.",)
        return ()

    def blocks(self) -> Iterator[str]:
        # A file edited in two programs can hold both, so Windows-1252 is used only for the bytes that are not UTF-8.
        encoding, errors = ("utf-8", "bayes_rr.cp1252") if self.encoding == "cp1252" else (self.encoding, "strict")
        decoder = io.IncrementalNewlineDecoder(codecs.getincrementaldecoder(encoding)(errors), translate=True)
        try:
            for block in byte_blocks(self.path, self.limit, _BLOCK):
                text = decoder.decode(block.replace(b"\r\n", b"\n") if self.stray_bytes else block)
                # Files joined end to end have marks in the middle; DOS programs end a file with Ctrl-Z.
                text = text.replace("\ufeff", "").replace("\x1a", "")
                if "\0" in text:
                    raise InputError(f"{self.path} is damaged: it holds zero bytes. Export or copy it again.")
                yield text
        except UnicodeError as error:
            raise InputError(f"{self.path} is damaged: it is not valid {self.encoding}. Save it as UTF-8.") from error
        if decoder.getstate()[1] & 1:  # a final carriage return is still held back
            yield "\n"

    def lines(self) -> Iterator[str]:
        unfinished = ""
        for block in self.blocks():
            whole, newline, unfinished = plain_letters(unfinished + block).rpartition("\n")
            yield from io.StringIO(whole + newline)
            if len(unfinished) > _BLOCK:
                raise InputError(f"{self.path} has a line of over {_BLOCK:,} characters, so it is not a table.")
        if unfinished:
            yield unfinished


def read_text(path: PathLike) -> Decoded:
    """Read a whole text file, however it was saved."""
    file = open_text(path, MAX_TEXT_BYTES)
    return Decoded("".join(file.blocks()), file.encoding)


def plain_letters(text: str) -> str:
    """One spelling for text that looks the same, so that a group or tag is not split in two."""
    return text if text.isascii() else unicodedata.normalize("NFC", text).translate(_LOOKALIKES)


def open_text(path: PathLike, limit: int = MAX_FILE_BYTES) -> TextFile:
    """Find a file's encoding, refusing what is not text."""
    head = first_bytes(path, limit)
    file = Path(path).expanduser()
    for signature, what in _NOT_TEXT.items():
        if head.startswith(signature):
            raise InputError(f"{file} is {what}.")
    if head[257:262] == b"ustar":
        raise InputError(f"{file} is a tar archive. Unpack it, and name the files that you want.")
    encoding = next((name for mark, name in _MARKS if head.startswith(mark)), None) or _unmarked_utf16(head)
    if encoding is None:
        if len(head.translate(None, _CONTROL_CODES)) < 0.98 * len(head):
            raise InputError(f"{file} is not a text file. Save the data as CSV, .xlsx or Parquet.")
        encoding = "utf-8" if _is_utf8(file, limit) else "cp1252"
    return TextFile(file, encoding, encoding.startswith("utf-16") and b"\r\0\r\n" in head, limit)


def _unmarked_utf16(head: bytes) -> str | None:
    """In UTF-16, plain letters alternate with zero bytes."""
    start = head.split(b"\n", 1)[0] if len(head.split(b"\n", 1)[0]) > 3 else head
    even, odd = start[0::2], start[1::2]
    if odd.count(0) > 0.6 * len(odd) and even.count(0) < 0.2 * len(even):
        return "utf-16-le"
    if even.count(0) > 0.6 * len(even) and odd.count(0) < 0.2 * len(odd):
        return "utf-16-be"
    return None


def _is_utf8(path: Path, limit: int) -> bool:
    decoder = codecs.getincrementaldecoder("utf-8")()
    try:
        for block in byte_blocks(path, limit, _BLOCK):
            decoder.decode(block)
        decoder.decode(b"", final=True)
    except UnicodeDecodeError:
        return False
    return True
