"""What sets the ten models apart: the records that each uses, and its rule for memory."""

from collections.abc import Mapping
from typing import Literal, NamedTuple

from bayes_rr.errors import require_choice

NO_MEMORY, FALLEN = "0", "F"


class State(NamedTuple):
    """What a fish remembers. It holds from the base of a dam, over its top, to the tributary above.

    Attributes
    ----------
    exits
        The family of its transition parameters.
    direct, by_tributary
        Its state at the next dam, by the way it came.
    fallback
        If it can still fall back, the families of that probability and of the transitions that it then takes.
    """

    exits: str
    direct: str
    by_tributary: str
    fallback: tuple[str, str] | None = None


class Variant(NamedTuple):
    name: str
    text: str
    states: Mapping[str, State]
    tributaries: Literal["none", "final", "all"] = "all"
    bases: bool = True
    censoring: bool = False

    @property
    def marks_fallback(self) -> bool:
        return FALLEN in self.states


_MEMORYLESS = {"0": State("phi", "0", "0")}
_TRIBUTARY = {"0": State("phi", "0", "T"), "T": State("phiT", "0", "T")}
_FALLBACK = {"0": State("phi", "0", "0", ("f", "phiF")), "F": State("phiF", "F", "F")}
_BEFORE_FALLBACK = {"0": State("phi", "0", "T", ("f", "phiF")), "T": State("phiT", "0", "T", ("fT", "phiFT"))}
# In "f" and "fT" the fallback has worn off, but the fish cannot become a fallback fish a second time.
_SHORT_TERM = {
    **_BEFORE_FALLBACK,
    "F": State("phiF", "f", "fT"),
    "f": State("phi", "f", "fT"),
    "fT": State("phiT", "f", "fT"),
}
_LONG_TERM = {**_BEFORE_FALLBACK, "F": State("phiF", "F", "FT"), "FT": State("phiFT", "F", "FT")}

VARIANTS = {
    variant.name: variant
    for variant in (
        Variant("0", "tops of dams only", _MEMORYLESS, "none", bases=False),
        Variant("1", "bases and tops of dams", _MEMORYLESS, "none"),
        Variant("2", "final tributary detections", _MEMORYLESS, "final"),
        Variant("3a", "tributary visits, without effect", _MEMORYLESS),
        Variant("3b", "tributary visits, with an effect for one reach", _TRIBUTARY),
        Variant("4", "a lasting effect of fallback, final tributary detections", _FALLBACK, "final"),
        Variant("5a", "a lasting effect of fallback, tributary visits without effect", _FALLBACK),
        Variant("5b", "effects of fallback and of tributary visits for one reach", _SHORT_TERM),
        Variant("5c", "a lasting effect of fallback, and one of tributary visits for one reach", _LONG_TERM),
        Variant("6", "as 5b, with removal at adult traps", _SHORT_TERM, censoring=True),
    )
}


def find_variant(given: object) -> Variant:
    name = str(given).strip().lower()
    require_choice("variant", name, VARIANTS)
    return VARIANTS[name]
