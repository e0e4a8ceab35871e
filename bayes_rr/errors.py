"""The package's one error type and one warning type, and helpers for wording them."""

from collections.abc import Iterable, Sequence
from difflib import get_close_matches

_FAULTS_SHOWN = 50
_CHOICES_SHOWN = 12


class InputError(ValueError):
    """Data, a study file or an argument cannot be used. The message gives the place, the cause and the fix.

    Attributes
    ----------
    faults : list of str
        Every fault found, where there were several. The message shows the first fifty.
    """

    def __init__(self, message: str, faults: Sequence[str] = ()) -> None:
        self.faults = list(faults)
        lines = [message, *(f"  {fault}" for fault in self.faults[:_FAULTS_SHOWN])]
        if len(self.faults) > _FAULTS_SHOWN:
            lines.append(f"  ... and {len(self.faults) - _FAULTS_SHOWN} more (all are in the error's `faults`)")
        super().__init__("\n".join(lines))


class BayesRRWarning(UserWarning):
    """A result needs care before it is used. The message says why and what to do."""


def suggest(given: object, choices: Iterable[object]) -> str:
    """A sentence that offers the nearest choice, or else lists the choices."""
    names = [str(choice) for choice in choices]
    by_lower_case = {name.lower(): name for name in names}
    if nearest := get_close_matches(str(given).lower(), by_lower_case, n=1):
        return f"Did you mean '{by_lower_case[nearest[0]]}'?"
    if not names:
        return "There are none to choose from."
    return f"Choose from: {', '.join(names[:_CHOICES_SHOWN])}{', ...' if len(names) > _CHOICES_SHOWN else '.'}"


def require_choice(what: str, given: object, choices: Iterable[object]) -> None:
    """Refuse a value that is not one of the choices."""
    allowed = list(choices)
    if given not in allowed:
        raise InputError(f"Unknown {what} '{given}'. {suggest(given, allowed)}")


def require_whole_number(what: str, given: object, lowest: int, highest: int | None = None) -> int:
    """Refuse anything but a whole number in a range."""
    if not isinstance(given, bool) and hasattr(given, "__index__"):
        number: int = given.__index__()
        if number >= lowest and (highest is None or number <= highest):
            return number
    allowed = f"at least {lowest}" if highest is None else f"from {lowest} to {highest:,}"
    raise InputError(f"{what} must be a whole number, {allowed}; got {given!r}.")
