"""The mainstem dams of the Snake and Columbia, and their PTAGIS site codes."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

from bayes_rr.errors import InputError, loose_names, suggest


@dataclass(frozen=True)
class Site:
    """The codes at which a site reads juveniles and adults. A code may serve both."""

    juvenile: tuple[str, ...] = ()
    adult: tuple[str, ...] = ()


# In the order that smolts pass them.
DAMS = {
    "WEL": Site(("WEJ",), ("WEA",)),
    "RRH": Site(("RRJ",), ("RRF",)),
    "RIS": Site((), ("RIA",)),
    "PRD": Site((), ("PRA",)),
    "LGR": Site(("GRJ", "GRS", "GRX"), ("GRA",)),
    "LGO": Site(("GOJ",), ("GOA",)),
    "LMO": Site(("LMJ",), ("LMA",)),
    "ICH": Site(("ICH",), ("ICH", "IHA")),
    "MCN": Site(("MCJ", "MCX"), ("MC1", "MC2")),
    "JDA": Site(("JDJ",), ("JO1", "JO2")),
    "TDA": Site((), ("TD1", "TD2")),
    "BON": Site(("B2J", "BCC", "B1J", "BVJ", "BVX"), ("BO1", "BO2", "BO3", "BO4", "B2A", "BWL")),
    "TWX": Site(("TWX", "PD5", "PD6", "PD7", "PD8")),
}
COLLECTORS = ("GRJ", "GRX", "GOJ", "LMJ", "MCJ", "MCX")  # where fish can be put on a barge

_OTHER_NAMES = {"LWG": "LGR", "LGS": "LGO", "LMN": "LMO", "ICE": "ICH", "IHR": "ICH", "JD": "JDA", "EST": "TWX"}
_POSITIONS = {code: place for place, dam in enumerate(DAMS.values()) for code in (*dam.juvenile, *dam.adult)}


def dam_name(name: str) -> str:
    """The table's name for a dam that has several abbreviations."""
    return _OTHER_NAMES.get(name.upper(), name.upper())


def is_estuary(name: str) -> bool:
    """Whether a site lies below the barges' release, where transported fish can be seen."""
    return dam_name(name) in DAMS["TWX"].juvenile


def dam_of(code: str) -> str:
    return list(DAMS)[_POSITIONS[code]]


def position(codes: Collection[str]) -> int | None:
    """How far down the river the highest of these codes is, if any is in the table."""
    return min((_POSITIONS[code] for code in codes if code in _POSITIONS), default=None)


def site_table(site_codes: Mapping[str, Any] | None) -> dict[str, Site]:
    """The built-in table with the user's additions and replacements."""
    if not isinstance(site_codes, Mapping | None):
        raise InputError(f"`site_codes` must map sites to codes, as in {{'LEM': ['LLR', 'LRW']}}; got {site_codes!r}.")
    sites = dict(DAMS)
    for name, given in (site_codes or {}).items():
        stages = given if isinstance(given, Mapping) else {"juvenile": given, "adult": given}
        if unknown := set(stages) - {"juvenile", "adult"}:
            key = unknown.pop()
            raise InputError(f"Unknown key '{key}' in site_codes.{name}. {suggest(key, ['juvenile', 'adult'])}")
        codes = {
            stage: tuple(map(str.upper, loose_names(f"site_codes.{name}", each))) for stage, each in stages.items()
        }
        sites[dam_name(str(name))] = Site(**(vars(sites.get(dam_name(str(name)), Site())) | codes))
    return sites


def codes_of(
    names: Sequence[str], stage: str, sites: Mapping[str, Site], seen: Collection[str]
) -> dict[str, tuple[str, ...]]:
    """The codes of each named site at a life stage. A code that is `seen` in the data can stand as a site itself."""
    codes, faults = {}, []
    for name in names:
        site = sites.get(dam_name(name))
        if site is None and (name.upper() in seen or name.upper() in _POSITIONS):
            site = Site((name.upper(),), (name.upper(),))
        if site is None:
            faults.append(f"'{name}' is neither a dam nor a code in the data. {suggest(name, [*sites, *seen])}")
        elif not getattr(site, stage):
            faults.append(f"{name} has no {stage} detectors. Give its codes in `site_codes`.")
        else:
            codes[name] = getattr(site, stage)
    listed = [code for each in codes.values() for code in each]
    faults += [f"The code {code} belongs to two sites." for code in sorted(set(listed)) if listed.count(code) > 1]
    faults += order_faults(list(codes), stage, codes)
    if faults:
        raise InputError(f"The {stage} sites cannot be used.", faults)
    return codes


def order_faults(names: Sequence[str], stage: str, codes: Mapping[str, Sequence[str]] | None = None) -> list[str]:
    """Juveniles pass the dams of the table going down, and adults going up. Other sites may stand anywhere."""
    codes = codes or {name: getattr(DAMS.get(dam_name(name), Site()), stage) for name in names}
    placed = [(name, place) for name in names if (place := position(codes[name])) is not None]
    return [
        f"{before} is listed before {after}. List the {stage} sites in the order that fish pass them."
        for (before, first), (after, second) in pairwise(placed)
        if first != second and (first < second) != (stage == "juvenile")
    ]
