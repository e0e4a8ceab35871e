"""The format of saved fits: a netCDF file with the draws, and the study and its data as JSON. Nothing is pickled."""

import json
import os
from collections.abc import Mapping
from dataclasses import fields
from typing import TYPE_CHECKING, Any

import h5netcdf
import h5py
import numpy as np
import pandas as pd

from bayes_rr import __version__
from bayes_rr.files import PathLike, atomic_path
from bayes_rr.inference.posterior import Arrays
from bayes_rr.results.draws import PosteriorEstimates
from bayes_rr.results.estimates import Estimates
from bayes_rr.results.maxima import MaximumEstimates

if TYPE_CHECKING:
    import xarray as xr

FIT_FORMAT = 1
FORMAT_ATTRIBUTE = "bayes_rr_format"
_TABLE = "__table__"


def save_fit(fit: Estimates, path: PathLike) -> None:
    study = fit.study
    record: dict[str, Any] = {
        "method": fit.method,
        "model": study.family.name,
        "design": study.blueprint.arguments,
        "options": study.options,
        "edition": study.problem.edition,
        "about": _fields(study.about),
        "data": {"kind": type(study.data).__name__, **_fields(study.data)},
    }
    groups: dict[str, Arrays] = {}
    if isinstance(fit, PosteriorEstimates):
        groups, posterior = fit.groups(), fit.posterior
        record["run"] = {"settings": vars(posterior.settings), "seconds": posterior.seconds}
        record["run"] |= {"interrupted": posterior.chains.interrupted, "extended": posterior.extended}
        record["run"]["extras"] = list(posterior.extras)
    elif isinstance(fit, MaximumEstimates):
        record["run"] = {"settings": fit.search.settings, "found": fit.search.state(), "loglik": fit.maximum.loglik}
    text = json.dumps(as_json(record)).encode()
    groups["study"] = {"json": (("byte",), np.frombuffer(text, dtype=np.uint8))}
    # Not through xarray, which would first load Dask wherever that is installed.
    with atomic_path(path) as scratch, h5netcdf.File(scratch, "w") as file:
        file.attrs.update({FORMAT_ATTRIBUTE: FIT_FORMAT, "bayes_rr_version": __version__})
        for name, arrays in groups.items():
            _write_group(file.create_group(name), arrays)


def _write_group(group: Any, arrays: Arrays) -> None:
    group.dimensions = {
        dim: size for dims, values in arrays.values() for dim, size in zip(dims, values.shape, strict=True)
    }
    for name, (dims, values) in arrays.items():
        if values.dtype.kind == "b":
            group.create_variable(name, dims, data=values.astype(np.int8)).attrs["dtype"] = "bool"
        elif values.dtype.kind in "iuf":
            group.create_variable(name, dims, data=values, compression="gzip" if name == "json" else None)
        else:
            group.create_variable(name, dims, h5py.string_dtype(), values.astype(str).astype(object))


def read_record(tree: "xr.DataTree") -> dict[str, Any]:
    record: dict[str, Any] = json.loads(tree["study"]["json"].to_numpy().tobytes(), object_hook=_revive)
    return record


def _fields(instance: Any) -> dict[str, Any]:
    return {field.name: getattr(instance, field.name) for field in fields(instance)}


def as_json(value: Any) -> Any:
    if isinstance(value, pd.DataFrame):
        return {_TABLE: [[str(name), _kind(column), _cells(column)] for name, column in value.items()]}
    if isinstance(value, Mapping):
        return {str(key): as_json(item) for key, item in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return [as_json(item) for item in value]
    if isinstance(value, np.generic):
        return value.item()
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def _kind(column: pd.Series) -> str:
    return str(
        column.cat.categories.dtype
        if isinstance(column.dtype, pd.CategoricalDtype) and column.notna().all()
        else column.dtype
    )


def _cells(column: pd.Series) -> list[Any]:
    cells = column.astype(object).where(column.notna(), None).tolist()
    return [
        cell
        if cell is None or isinstance(cell, str | int | float)
        else as_json(cell)
        if isinstance(cell, np.generic)
        else str(cell)
        for cell in cells
    ]


def _revive(found: dict[str, Any]) -> Any:
    if list(found) != [_TABLE]:
        return found
    return pd.DataFrame({name: pd.Series(cells, dtype=object).astype(kind) for name, kind, cells in found[_TABLE]})
