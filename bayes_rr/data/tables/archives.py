"""The bytes of a user's file, unpacked as they are read if it is compressed."""

import bz2
import gzip
import lzma
import os
import re
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from bayes_rr.errors import InputError
from bayes_rr.files import PathLike
from bayes_rr.inputs import note_input

MAX_FILE_BYTES = 4 * 2**30  # tables are streamed
ZIP = b"PK\x03\x04"

_HEAD = 2**16
_PACKED: dict[bytes, tuple[str, Callable[[Any], Any]]] = {
    rb"\x1f\x8b": ("gzip", gzip.open),
    rb"BZh\d1AY&SY": ("bzip2", bz2.open),
    rb"\xfd7zXZ": ("xz", lzma.open),
}
_OFFICE_PARTS = {"[Content_Types].xml", "mimetype"}
_CLUTTER = re.compile(r"(^|/)(__MACOSX/|\.[^/]*$|Thumbs\.db$|desktop\.ini$|(read_?me|licen[cs]e)[^/]*$)|/$", re.I)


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
        with _unpacked(file) as stream:
            head: bytes = stream.read(_HEAD)
            return head
    except (OSError, RuntimeError) as error:
        raise InputError(f"Cannot read {path}: {getattr(error, 'strerror', None) or error}.") from error


def byte_blocks(path: Path, limit: int, size: int = 2**22) -> Iterator[bytes]:
    """Bytes are counted as they come, because an archive can understate what it holds."""
    with _unpacked(path) as stream:
        total = 0
        while block := stream.read(size):
            block += stream.readline(size)  # so that no block ends inside a line ending
            if (total := total + len(block)) > limit:
                raise InputError(f"{path} unpacks to more than the limit of {limit / 2**20:,.0f} MB. Split it.")
            yield block


@contextmanager
def _unpacked(path: Path) -> Iterator[Any]:
    with path.open("rb") as stream, ExitStack() as stack:
        head = stream.read(10)
        stream.seek(0)
        kind, unpack = next((found for mark, found in _PACKED.items() if re.match(mark, head)), ("", None))
        if head.startswith(ZIP) and not _is_workbook(path):
            kind, unpack = "zip", lambda stream: _only_file(stack.enter_context(zipfile.ZipFile(stream)), path)
        if unpack is None:
            yield stream
            return
        try:
            yield stack.enter_context(unpack(stream))
        except (OSError, EOFError, RuntimeError, zlib.error, lzma.LZMAError, zipfile.BadZipFile) as error:
            raise InputError(
                f"{path} is a {kind} file that cannot be unpacked ({error}). Download it again, or unpack it yourself."
            ) from error


def _is_workbook(path: Path) -> bool:
    try:
        with zipfile.ZipFile(path) as archive:
            return bool(_OFFICE_PARTS.intersection(archive.namelist()))
    except (zipfile.BadZipFile, RuntimeError, ValueError):
        return path.suffix.lower() != ".zip"


def _only_file(archive: zipfile.ZipFile, path: Path) -> Any:
    names = [name for name in archive.namelist() if not _CLUTTER.search(name)]
    if not names:
        raise InputError(f"{path} holds no data file. Download it again.")
    if len(names) > 1:
        raise InputError(f"{path} holds {len(names):,} files. Unpack it, and name those that you want:", names)
    return archive.open(names[0])
