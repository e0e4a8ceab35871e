"""Writing results: never over an input, never half a file or half a folder, and never a spreadsheet formula."""

import errno
import os
import secrets
import shutil
import tempfile
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING

from bayes_rr.errors import InputError
from bayes_rr.inputs import is_input, release_input

if TYPE_CHECKING:
    import pandas as pd

type PathLike = str | os.PathLike[str]

FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")

# The endings that suit each kind of file, the usual one first. An ending that names no format suits every kind.
_ENDINGS = {"CSV": (".csv", ".txt"), "HTML": (".html", ".htm"), "netCDF": (".nc", ".nc4", ".cdf", ".h5", ".hdf5")}
_OTHER_FORMATS = (
    ".7z .accdb .arrow .bz2 .db .doc .docx .dta .eps .feather .gif .gz .inp .ipynb .joblib .jpeg .jpg .json .mat .md "
    ".mdb .npy .npz .ods .odt .parquet .pdf .pickle .pkl .png .ppt .pptx .ps .py .r .rda .rdata .rds .rtf .sav .sqlite "
    ".svg .tab .tar .tex .tif .tiff .toml .tsv .xls .xlsb .xlsm .xlsx .xml .xz .yaml .yml .zarr .zip"
)
_FORMATS = {*_OTHER_FORMATS.split(), *(ending for endings in _ENDINGS.values() for ending in endings)}
_REMEDIES = {
    errno.EACCES: "If it is open in another program, such as Excel, close it. Otherwise choose another place.",
    **dict.fromkeys((errno.ENOSPC, errno.EDQUOT, errno.EFBIG), "Make room on the disk, or choose another place."),
}


class _WriteError(InputError):
    """The system would not write `path`."""

    def __init__(self, path: Path, cause: OSError, comfort: str = "") -> None:
        self.path, self.cause = path, cause
        remedy = _REMEDIES.get(cause.errno or 0, "Choose another place.")
        super().__init__(f"Cannot write {path}: {cause.strerror or cause}. {remedy} {comfort}".strip())

    def __reduce__(self) -> tuple[type[InputError], tuple[str]]:
        return InputError, (str(self),)


def as_path(given: object) -> Path:
    """A path as the user wrote it, with ~ for their home folder."""
    if not isinstance(given, str | os.PathLike) or "\0" in str(given):
        raise InputError(f"Expected the path of a file or folder; got {given!r}.")
    try:
        return Path(given).expanduser()
    except RuntimeError:  # a name such as ~draft.csv, which is nobody's home
        return Path(given)


def output_file(path: PathLike, kind: str | None = None) -> Path:
    """Where a file of some kind may be written. Ask before long work, not after it."""
    target = as_path(path)
    with _writing(target):
        if target.exists() and not target.is_file():
            what = "a folder" if target.is_dir() else "not an ordinary file"
            raise InputError(f"Cannot write {target}: it is {what}. Move it, or choose another name.")
    if is_input(target):
        raise InputError(
            f"{target} is an input of this analysis, and would be overwritten. Choose another folder or name."
        )
    if kind and target.suffix.lower() in _FORMATS.difference(_ENDINGS[kind]):
        raise InputError(
            f"This file is written as {kind}, so it cannot be called '{target.name}'. End the name in "
            f"{_ENDINGS[kind][0]}.{' For a PDF, print the page from a browser.' * (kind == 'HTML')}"
            f"{' For tables that a spreadsheet opens, use write(folder).' * (kind == 'netCDF')}"
        )
    return target


def output_folder(path: PathLike, names: Iterable[str] = ()) -> Path:
    """Where files of these names may be written. Ask before long work, not after it."""
    folder = as_path(path)
    with _writing(folder):
        existing = next(each for each in (folder, *folder.absolute().parents) if each.exists())
        if not existing.is_dir() or not os.access(existing, os.W_OK | os.X_OK):
            raise InputError(f"Cannot write to {folder}: {existing} is not a writable folder. Choose another place.")
    if existing is not folder and folder.suffix.lower() in _FORMATS:
        raise InputError(f"Results go into a folder of several files, not '{folder.name}'. Leave off {folder.suffix}.")
    for name in names:
        output_file(folder / name)
    return folder


@contextmanager
def atomic_path(path: PathLike) -> Iterator[Path]:
    """Yield a scratch path that replaces `path` only if the block succeeds."""
    target = output_file(path)
    with _scratch_for(target) as scratch, _writing(target):
        yield scratch
        with scratch.open("ab") as stream:
            os.fsync(stream.fileno())  # a network drive may say only now that it is full
        scratch.replace(target)
    release_input(target)


def write_tables(tables: "Mapping[str, pd.DataFrame]") -> None:
    """Write every table to its path, or none."""
    with ExitStack() as stack:
        ready = {}
        for path, table in tables.items():
            target = output_file(path, "CSV")
            ready[target] = stack.enter_context(_scratch_for(target))
            try:
                write_csv(ready[target], table)
            except _WriteError as error:
                raise _WriteError(target, error.cause) from error
        _swap(ready, ())


def write_folder(path: PathLike, fill: Callable[[Path], object], outdated: Iterable[str] = ()) -> None:
    """Give a folder every file that `fill` writes, and remove the `outdated`, or else leave it as it was.

    Files that it cannot take are kept elsewhere if possible, and the error says where.
    """
    folder = as_path(path)
    try:
        _replace_files(folder, fill, outdated)
    except _WriteError as error:
        comfort = f"Nothing in {folder} was changed."
        for spare in _spare_folders(folder):
            with suppress(_WriteError):
                _replace_files(spare, fill, ())
                comfort += f" The new results are in {spare} instead."
                break
        raise _WriteError(folder / error.path.name, error.cause, comfort) from error


def _spare_folders(folder: Path) -> Iterator[Path]:
    """Beside the folder, unless that is outside the working folder's own tree; then on what may be another disk."""
    place = folder.absolute()
    name = f"{place.name[:100]}_unsaved_{secrets.token_hex(2)}"
    if not Path.cwd().is_relative_to(place.resolve()):
        yield place.with_name(name)
    with suppress(OSError):
        yield Path(tempfile.gettempdir(), name)


def _replace_files(folder: Path, fill: Callable[[Path], object], outdated: Iterable[str]) -> None:
    with _scratch_for(folder / "results") as scratch, _writing(folder / "results"):
        scratch.mkdir()
        fill(scratch)
        ready = {output_file(folder / path.name): path for path in sorted(scratch.iterdir())}
        _swap(ready, [output_file(folder / name) for name in outdated])


def _swap(ready: Mapping[Path, Path], outdated: Iterable[Path]) -> None:
    """Move files to their targets. Every old one leaves first, so that not even a crash mixes old with new."""
    aside = {target: _beside(target) for target in (*ready, *outdated) if os.path.lexists(target)}
    moves = [(target, target, spare) for target, spare in aside.items()]
    with ExitStack() as undo:
        for target, source, destination in [*moves, *((target, new, target) for target, new in ready.items())]:
            with _writing(target):
                source.replace(destination)
            undo.callback(destination.replace, source)
        undo.pop_all()
    for spare in aside.values():
        with suppress(OSError):
            spare.unlink()
    for target in ready:
        release_input(target)


@contextmanager
def _scratch_for(target: Path) -> Iterator[Path]:
    """A free name in the target's folder. What is left of it is removed, and so are new folders that stay empty."""
    scratch = _beside(target)
    made = [folder for folder in target.parents if not os.path.lexists(folder)]
    try:
        with _writing(target):
            target.parent.mkdir(parents=True, exist_ok=True)
        yield scratch
    finally:
        shutil.rmtree(scratch, ignore_errors=True)
        for remove in (scratch.unlink, *(folder.rmdir for folder in made)):
            with suppress(OSError):
                remove()


def _beside(target: Path) -> Path:
    return target.with_name(f".{secrets.token_hex(4)}.{target.name[:40]}.part")


@contextmanager
def _writing(target: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise _WriteError(target, error) from error


def write_bytes(path: PathLike, contents: bytes) -> None:
    with atomic_path(path) as scratch:
        scratch.write_bytes(contents)


def write_text(path: PathLike, text: str) -> None:
    with atomic_path(path) as scratch:
        scratch.write_text(text, encoding="utf-8", errors="backslashreplace")


def write_csv(path: PathLike, table: "pd.DataFrame") -> None:
    """Write a table's columns. Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    inert = table.rename(columns=_as_text)
    for column in inert.select_dtypes(exclude=["number", "bool", "datetime"]):
        inert[column] = inert[column].astype(object).map(_as_text).astype(object)
    write_text(output_file(path, "CSV"), inert.to_csv(index=False, lineterminator="\n"))


def _as_text(cell: object) -> object:
    runs = isinstance(cell, str) and (cell.startswith(FORMULA_STARTS) or cell.lstrip().startswith(FORMULA_STARTS))
    return f"'{cell}" if runs else cell
