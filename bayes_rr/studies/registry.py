"""The model families, by the name that study files and saved fits use."""

from importlib import import_module
from typing import Any

from bayes_rr.errors import require_choice

_CLASSES = {"lifecycle": "LifeCycle", "radio": "RadioTag", "network": "Network", "cjs": "CJS", "css": "CSS"}


def family_class(name: object) -> Any:
    require_choice("model", name, _CLASSES)
    return getattr(import_module(f"bayes_rr.families.{name}"), _CLASSES[str(name)])
