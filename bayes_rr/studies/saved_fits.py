"""Opening saved fits."""

from typing import Any

from bayes_rr.api.fit import Fit
from bayes_rr.api.mle_fit import MLEFit
from bayes_rr.api.model import family_of, with_study
from bayes_rr.api.storage import DAMAGE, StoredFit, require_unbroken_seal
from bayes_rr.errors import InputError
from bayes_rr.files import PathLike, as_path
from bayes_rr.inputs import note_marks
from bayes_rr.results.draws import PosteriorEstimates
from bayes_rr.studies.registry import family_class


def load_fit(path: PathLike) -> Any:
    """Open a fit that `save` or `write` stored. Its `model` can be fitted again.

    Parameters
    ----------
    path : str or path
        The file, or a folder that holds `fit.nc`.
    """
    path = as_path(path)
    try:
        path = path / "fit.nc" if path.is_dir() else path
        require_unbroken_seal(path)
        stored = StoredFit(path)
        note_marks(stored.record.get("inputs", ()))
        kind = family_class(stored.record["model"])
        estimates = stored.estimates(family_of(kind))
        model = with_study(kind, estimates.study)
        if isinstance(estimates, PosteriorEstimates):
            return Fit(model, estimates.posterior)
        return MLEFit(model, stored.record["run"]["settings"], stored.record["run"]["found"])
    except InputError as error:
        raise InputError(f"Cannot open {path}. {error}") from None
    except (FileNotFoundError, NotADirectoryError):
        raise InputError(f"There is no file {path}. Check the path.") from None
    except PermissionError as error:
        raise InputError(f"Cannot open {path}: you are not allowed to read it.") from error
    except DAMAGE as error:
        raise InputError(
            f"{path} is damaged or is not a fit saved by bayes_rr ({error!r}). Fit the study again."
        ) from error
