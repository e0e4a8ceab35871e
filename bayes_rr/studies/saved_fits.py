"""Opening saved fits."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from bayes_rr.api.fit import Fit
from bayes_rr.api.mle_fit import MLEFit
from bayes_rr.api.model import Model, family_of, study_of, with_study
from bayes_rr.api.storage import FIT_FORMAT, FORMAT_ATTRIBUTE, read_record
from bayes_rr.data import histories
from bayes_rr.errors import Caution, InputError
from bayes_rr.files import PathLike
from bayes_rr.inference.labelling import LATENT, LATENT_DIM, arrays_of, variables
from bayes_rr.inference.posterior import Chains, Posterior, Settings
from bayes_rr.modelling.study import About, build_study
from bayes_rr.studies.registry import family_class

_DATA_KINDS = {"Histories": histories.Histories, "MArray": histories.MArray}


def load_fit(path: PathLike) -> Any:
    """Open a fit that `save` or `write` stored. Its `model` can be fitted again.

    Parameters
    ----------
    path : str or path
        The file, or a folder that holds `fit.nc`.
    """
    path = Path(path, "fit.nc") if Path(path).is_dir() else Path(path)
    if not path.is_file():
        raise InputError(f"There is no file {path}. Check the path.")
    try:
        tree = xr.load_datatree(path, engine="h5netcdf")
        if tree.attrs[FORMAT_ATTRIBUTE] > FIT_FORMAT:
            raise InputError(f"It was saved by bayes_rr {tree.attrs['bayes_rr_version']}. Upgrade to open it.")
        record = read_record(tree)
        model = _model(record)
        return _posterior(model, record["run"], tree) if record["method"] == "nuts" else _maximum(model, record["run"])
    except InputError as error:
        raise InputError(f"Cannot open {path}. {error}") from None
    except (OSError, KeyError, TypeError, ValueError, RuntimeError) as error:
        raise InputError(
            f"{path} is damaged or is not a fit saved by bayes_rr ({error!r}). Fit the study again."
        ) from error


def _model(record: Mapping[str, Any]) -> Model:
    stored = dict(record["data"])
    notes = tuple(Caution(note) if note.startswith(Caution.OPENING) else note for note in stored["notes"])
    data = _DATA_KINDS[stored.pop("kind")](**{**stored, "notes": notes})
    kind, given = family_class(record["model"]), {**record["design"], **record["options"]}
    study = build_study(family_of(kind), data, given, record.get("edition", 1))
    return with_study(kind, replace(study, about=About(**record["about"])))


def _posterior(model: Model, run: Mapping[str, Any], tree: xr.DataTree) -> Fit:
    draws, problem = tree["posterior"].to_dataset(), study_of(model).problem
    points = draws[LATENT].sel({LATENT_DIM: list(problem.layout.inputs)}).to_numpy()
    statistics = {str(name): values.to_numpy() for name, values in tree["sample_stats"].data_vars.items()}
    chains, extras = Chains(points, statistics, run["interrupted"]), arrays_of(draws[run["extras"]])
    fit = Fit(model, Posterior(chains, Settings(**run["settings"]), run["seconds"], run["extended"], extras))
    # Parameters are recomputed from the latent draws. The stored ones prove that this still means the same.
    first = problem.quantities(points[0, :1])[0]
    for variable in variables(problem, measures=False):
        _require_same(draws[variable.name].to_numpy()[0, 0], first[variable.columns], variable.name)
    return fit


def _maximum(model: Model, run: Mapping[str, Any]) -> MLEFit:
    fit = MLEFit(model, run["settings"], run["found"])
    _require_same(run["loglik"], fit.loglik, "log-likelihood")
    return fit


def _require_same(stored: Any, computed: Any, what: str) -> None:
    if not np.allclose(stored, computed, rtol=1e-6, atol=1e-12, equal_nan=True):
        raise InputError(f"Its {what} does not match its study, so the file has been altered. Fit the study again.")
