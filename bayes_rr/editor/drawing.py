"""What the editor holds: sites with positions, and edges. It need not be a valid design yet."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from graphlib import CycleError
from typing import Any

from bayes_rr.errors import InputError, name_list, require_choice
from bayes_rr.families.network.design import MAX_SITES, edge_list
from bayes_rr.report.schematic.layers import lay_out

RELEASE, GATE, JUNCTION = KINDS = ("release", "gate", "junction")
FLAGS = ("dual_arrays", "censoring_sites", "equal_survival", "separate_ends")
KEYS = ("releases", "edges", "no_receiver", *FLAGS)
_GRID, _SITE_HEIGHT, _GAP = 10, 46, 34


@dataclass(frozen=True)
class Site:
    """`flags` are the design's keys that list this site."""

    name: str
    kind: str
    flags: list[str]
    x: int
    y: int


@dataclass(frozen=True)
class Drawing:
    sites: list[Site]
    edges: list[list[str]]

    @classmethod
    def from_message(cls, sent: Any) -> "Drawing":
        """Check what a browser sent."""
        try:
            sites = [Site(s["name"], s["kind"], list(s["flags"]), *_point([s["x"], s["y"]])) for s in sent["sites"]]
            edges = edge_list(sent["edges"])
        except (KeyError, TypeError) as error:
            raise InputError(f"The drawing is incomplete ({error!r}). Reload the editor.") from None
        if len(sites) > MAX_SITES:
            raise InputError(f"A design can have at most {MAX_SITES:,} sites.")
        names = name_list("sites", [site.name for site in sites])
        for site in sites:
            require_choice("kind of site", site.kind, KINDS)
            for flag in site.flags:
                require_choice("setting of a site", flag, FLAGS)
        for name in {name for edge in edges for name in edge}:
            require_choice("site on an edge", name, names)
        return cls(sites, edges)

    @classmethod
    def from_study(cls, keys: Mapping[str, Any], diagram: Mapping[str, Any]) -> "Drawing":
        """From `Network`'s arguments, with each of `FLAGS` as a list, and the study's [diagram]."""
        edges = keys.get("edges", [])
        lists = {key: name_list(key, keys.get(key, [])) for key in KEYS if key != "edges"}
        if "releases" not in keys:
            lists["releases"] = list({site for site, _ in edges} - {exit for _, exit in edges})
        loose = name_list("unconnected", diagram.get("unconnected", []))
        names = dict.fromkeys([*(n for edge in edges for n in edge), *(n for key in lists for n in lists[key]), *loose])
        if len(names) > MAX_SITES:
            raise InputError(f"The design has {len(names):,} sites; the limit is {MAX_SITES:,}.")
        kinds = dict.fromkeys(lists["no_receiver"], JUNCTION) | dict.fromkeys(lists["releases"], RELEASE)
        sites = [Site(name, kinds.get(name, GATE), [f for f in FLAGS if name in lists[f]], 0, 0) for name in names]
        positions = diagram.get("positions", {})
        if not isinstance(positions, Mapping):
            raise InputError("`positions` in [diagram] must be a table. Remove it, and the sites are laid out afresh.")
        return cls(sites, edges).tidied({name: _point(positions[name]) for name in names if name in positions})

    def message(self) -> dict[str, Any]:
        return asdict(self)

    @property
    def keys(self) -> dict[str, list[Any]]:
        """`Network`'s arguments."""
        return {
            "releases": [site.name for site in self.sites if site.kind == RELEASE],
            "edges": self.edges,
            "no_receiver": [site.name for site in self.sites if site.kind == JUNCTION],
            **{flag: [site.name for site in self.sites if flag in site.flags] for flag in FLAGS},
        }

    @property
    def unconnected(self) -> list[str]:
        joined = {name for edge in self.edges for name in edge}
        return [site.name for site in self.sites if site.name not in joined]

    def tidied(self, kept: Mapping[str, tuple[int, int]]) -> "Drawing":
        """Laid out from left to right. Sites with a `kept` position stay there, and the others go below them."""
        if not self.sites:
            return self
        number = {site.name: position for position, site in enumerate(self.sites)}
        links, sizes = [(number[site], number[exit]) for site, exit in self.edges], [_SITE_HEIGHT] * len(number)
        try:
            spots = lay_out(sizes, links, [0] * len(links), _GAP).nodes
        except CycleError:
            spots = lay_out(sizes, [(a, b) for a, b in links if a < b], [0] * sum(a < b for a, b in links), _GAP).nodes
        step = max(55, 30 + 4.5 * max(map(len, number)))
        top = max((y + 80 for _, y in kept.values()), default=0)
        points = [
            kept.get(name) or (_snap(step * spot.layer), _snap(top + spot.across))
            for name, spot in zip(number, spots, strict=True)
        ]
        return replace(self, sites=[replace(s, x=x, y=y) for s, (x, y) in zip(self.sites, points, strict=True)])


def _snap(position: float) -> int:
    return round(position / _GRID) * _GRID


def _point(given: Any) -> tuple[int, int]:
    is_pair = isinstance(given, list) and len(given) == 2
    if not (is_pair and all(isinstance(each, int | float) and abs(each) < 1e7 for each in given)):
        raise InputError(f"A position in the diagram must be two numbers, as in [80, 120]; got {given!r}.")
    return round(given[0]), round(given[1])
