"""The parameters that a river's moves use, and their default priors."""

from collections.abc import Mapping, Sequence

from bayes_rr.families.radio.chain import Move, at_trap
from bayes_rr.families.radio.river import BASE, CENSORED, START, River, Site
from bayes_rr.modelling.structure import Centre, Kin, Meaning, Parameter, Quantity, Simplex

MEANINGS = {
    "Phi": Meaning("probability", "moving from the release to a site without falling back"),
    "PhiF": Meaning("probability", "moving from the release to a site as a fallback fish"),
    "phi": Meaning("probability", "surviving and moving from one site to the next"),
    "phiT": Meaning("probability", "the same transition after a tributary visit"),
    "phiF": Meaning("probability", "the same transition for a fallback fish"),
    "phiFT": Meaning("probability", "the same transition after both a tributary visit and fallback"),
    "f": Meaning("probability", "becoming a fallback fish on leaving a site"),
    "fT": Meaning("probability", "becoming a fallback fish on leaving a site, after a tributary visit"),
    "p": Meaning("probability", "detection at a dam's receiver"),
    "delta": Meaning("probability", "removal of a fish heard at a dam with a trap"),
}
# For each family with a memory: the family without its last effect, and which effect that is.
_WITHOUT_EFFECT = {
    "phiT": ("phi", "tributary"),
    "phiF": ("phi", "fallback"),
    "phiFT": ("phiF", "tributary"),
    "fT": ("f", "tributary"),
}
USUAL_LOSS_WEIGHT = 0.5
# Fallback is Beta(1, 4). A uniform prior would have half the fish fall back wherever few were seen to leave.
_NO_FALLBACK_WEIGHT = 4.0


def list_parameters(river: River, moves: Sequence[Move], traps: Sequence[Site], loss_weight: float) -> list[Parameter]:
    """A `loss_weight` of the user's own is a stated prior on each reach."""
    found: dict[Quantity, Parameter] = {}
    for move in moves:
        source, target = move.source.site, move.target.site
        design = {**_place(source), "to": target.name, "kind": _kind(source, target)}
        is_reach = loss_weight == USUAL_LOSS_WEIGHT and _can_lose(river, source)
        kin = Kin("reach", "phi", (source.name,)) if is_reach else None
        found[move.transition] = Parameter(move.transition.family, move.transition.labels, "survival", design, kin=kin)
        if chance := move.fallback:
            found[chance] = Parameter(
                chance.family, chance.labels, design=_place(source), loss_weight=_NO_FALLBACK_WEIGHT
            )
    families = list(MEANINGS)
    return [
        *sorted(found.values(), key=lambda parameter: families.index(parameter.family)),
        *(
            Parameter("p", (site.name,), design=_place(site), kin=Kin("detection", "p", (site.name,)))
            for site in river.dam_sites
        ),
        *(Parameter("delta", (site.name,), design=_place(site), event=at_trap(CENSORED, site.name)) for site in traps),
    ]


def _can_lose(river: River, site: Site) -> bool:
    """A fish that stays in a tributary, or above the last dam, is not lost."""
    return not site.is_tributary and site != river.summit


def _place(site: Site) -> dict[str, str]:
    kind = "tributary" if site.is_tributary else "base" if site.part == BASE else "top"
    return {"site": site.name, "dam": f"D{site.dam}", "kind": kind}


def _kind(source: Site, target: Site) -> str:
    if target.is_tributary:
        return "entry"
    if source.is_tributary:
        return "exit"
    return "ascent" if source.dam == target.dam else "reach"


def list_simplexes(river: River, moves: Sequence[Move], loss_weight: float) -> list[Simplex]:
    """The transitions of one family out of one site; at the release, all of them."""
    members: dict[tuple[Site, str], dict[str, None]] = {}
    for move in moves:
        site = move.source.site
        members.setdefault((site, "" if site == START else move.transition.family), {})[move.transition.name] = None
    return [
        Simplex(tuple(names), loss_weight if _can_lose(river, site) else 1.0) for (site, _), names in members.items()
    ]


def memory_centres(parameters: Sequence[Parameter]) -> Mapping[str, Centre]:
    centres = {}
    for parameter in parameters:
        if parameter.family in _WITHOUT_EFFECT:
            family, effect = _WITHOUT_EFFECT[parameter.family]
            centres[parameter.name] = Centre(Quantity(family, parameter.labels).name, effect)
    return centres
