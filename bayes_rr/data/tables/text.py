"""The one place where the bytes of a user's file become text."""

import codecs
import io
import os
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from bayes_rr.errors import InputError
from bayes_rr.files import PathLike
from bayes_rr.inputs import note_input

MAX_FILE_BYTES = 4 * 2**30  # tables are streamed
MAX_TEXT_BYTES = 256 * 2**20  # what is held whole

_BLOCK = 2**22
_HEAD = 2**16
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
)
_NOT_TEXT = {
    b"PK\x03\x04": "a zip archive or workbook. Unpack it, or save it as text",
    b"\x1f\x8b": "gzip-compressed. Unpack it first",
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
            for block in _byte_blocks(self.path):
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
    encoding = next((name for mark, name in _MARKS if head.startswith(mark)), None) or _unmarked_utf16(head)
    if encoding is None:
        if len(head.translate(None, _CONTROL_CODES)) < 0.98 * len(head):
            raise InputError(f"{file} is not a text file. Save the data as CSV, .xlsx or Parquet.")
        encoding = "utf-8" if _is_utf8(file) else "cp1252"
    return TextFile(file, encoding, stray_bytes=encoding.startswith("utf-16") and b"\r\0\r\n" in head)


def first_bytes(path: PathLike, limit: int = MAX_FILE_BYTES) -> bytes:
    """The start of a file that exists, can be read and is within the size limit."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"Expected the path of a file; got {type(path).__name__}.")
    try:
        file = Path(path).expanduser()
        if not file.exists():
            raise InputError(f"There is no file {file}. Check the name and the folder.")
        if not file.is_file():
            raise InputError(f"{file} is {'a folder' if file.is_dir() else 'not an ordinary file'}. Name a file.")
        if (size := file.stat().st_size) > limit:
            raise InputError(f"{file} is {size / 2**20:,.0f} MB; the limit is {limit / 2**20:,.0f} MB. Split it.")
        note_input(file)
        with file.open("rb") as stream:
            return stream.read(_HEAD)
    except (OSError, RuntimeError) as error:
        raise InputError(f"Cannot read {path}: {getattr(error, 'strerror', None) or error}.") from error


def _byte_blocks(path: Path) -> Iterator[bytes]:
    with path.open("rb") as stream:
        while block := stream.read(_BLOCK):
            yield block + stream.readline(_BLOCK)  # so that no block ends inside a line ending


def _unmarked_utf16(head: bytes) -> str | None:
    """In UTF-16, plain letters alternate with zero bytes."""
    start = head.split(b"\n", 1)[0] if len(head.split(b"\n", 1)[0]) > 3 else head
    even, odd = start[0::2], start[1::2]
    if odd.count(0) > 0.6 * len(odd) and even.count(0) < 0.2 * len(even):
        return "utf-16-le"
    if even.count(0) > 0.6 * len(even) and odd.count(0) < 0.2 * len(odd):
        return "utf-16-be"
    return None


def _is_utf8(path: Path) -> bool:
    decoder = codecs.getincrementaldecoder("utf-8")()
    try:
        for block in _byte_blocks(path):
            decoder.decode(block)
        decoder.decode(b"", final=True)
    except UnicodeDecodeError:
        return False
    return True
