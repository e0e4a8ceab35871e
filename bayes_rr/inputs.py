"""The files that have been read, which no result may replace.

A file is known by its place and by a mark of its name and contents. Marks travel with a saved fit, so that it spares
its own data in a later session too.
"""

import hashlib
import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

_MARKED_BYTES = 2**16
_MARKS_PASSED_ON = 100

_places: dict[str, set[Path]] = {}  # by name, in lower case
_marks: dict[str, None] = {}  # in the order of reading


def note_input(path: Path) -> None:
    """Remember a file as an input. Anything that is not a readable file is passed over."""
    with suppress(OSError, ValueError):
        if path.is_file():
            for place in (path.absolute(), path.resolve()):
                _places.setdefault(place.name.casefold(), set()).add(place)
            note_marks([_mark(path), _mark(path.resolve())])


def note_marks(marks: Iterable[str]) -> None:
    for mark in marks:
        _marks.pop(mark, None)
        _marks[mark] = None


def recent_marks() -> list[str]:
    return list(_marks)[-_MARKS_PASSED_ON:]


def is_input(path: Path) -> bool:
    with suppress(OSError):
        return bool(_same_places(path)) or _mark(path) in _marks
    return False


def release_input(path: Path) -> None:
    """Let a file be written, where changing it is the very job, or where the input is no longer there."""
    _places.get(path.name.casefold(), set()).difference_update(_same_places(path))
    with suppress(OSError):
        _marks.pop(_mark(path), None)


@contextmanager
def own_inputs() -> Iterator[None]:
    """Within the block, as within one command, only what it reads is an input."""
    places, marks = dict(_places), dict(_marks)
    _places.clear()
    _marks.clear()
    try:
        yield
    finally:
        for current, earlier in ((_places, places), (_marks, marks)):
            current.clear()
            current.update(earlier)  # type: ignore[arg-type]


def _same_places(path: Path) -> list[Path]:
    found = []
    for place in list(_places.get(path.name.casefold(), ())):
        with suppress(OSError):
            if os.path.samestat(place.lstat(), path.lstat()):
                found.append(place)
    return found


def _mark(path: Path) -> str:
    with path.open("rb") as stream:
        label = os.fsencode(f"{path.name.casefold()}/{path.stat().st_size}/")
        return hashlib.sha256(label + stream.read(_MARKED_BYTES)).hexdigest()[:16]
