"""Bayesian release-recapture analysis of migrating salmon."""

from importlib import import_module
from typing import Any

__version__ = "0.1.0"

# Loaded on first use, so that importing the package costs nothing.
_HOMES = {
    "BayesRRWarning": "errors",
    "InputError": "errors",
    "Detections": "data.detections",
    "Histories": "data.histories",
    "MArray": "data.histories",
    "conversion_rates": "data.dart",
    "inspect_file": "data.inspection",
    "read_detections": "data.detections",
    "read_histories": "data.reading",
    "CJS": "families.cjs",
    "LifeCycle": "families.lifecycle",
    "CSS": "families.css",
    "Network": "families.network",
    "RadioTag": "families.radio",
    "radio_sequence": "families.radio",
    "edit_design": "editor",
    "compare": "api.comparison",
    "run_batch": "studies.batch",
    "Fit": "api.fit",
    "MLEFit": "api.mle_fit",
    "likelihood_ratio_test": "api.mle_fit",
    "validate": "api.validation",
    "list_studies": "studies.catalogue",
    "load_fit": "studies.saved_fits",
    "load_study": "studies.study_file",
}
__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'bayes_rr' has no attribute {name!r}")
    return getattr(import_module(f"bayes_rr.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
