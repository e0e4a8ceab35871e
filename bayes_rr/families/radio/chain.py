"""How fish move between (site, memory) nodes, and the graph of what receivers record of it."""

from collections.abc import Collection, Iterator, Sequence
from typing import NamedTuple

from bayes_rr.engine.graph import Factor, Graph, GraphBuilder, Not
from bayes_rr.families.radio.river import CENSORED, FALLBACK, RELEASE, START, River, Site
from bayes_rr.families.radio.variants import FALLEN, NO_MEMORY
from bayes_rr.modelling.structure import Quantity

RETURNED = "returned"
# At the release, the chance of fallback and the transition are identified only as their products.
_AT_RELEASE = {"phi": "Phi", "phiF": "PhiF"}


class Node(NamedTuple):
    site: Site
    state: str

    @property
    def name(self) -> str:
        return self.site.name if self.state == NO_MEMORY else f"{self.site.name}:{self.state}"


class Move(NamedTuple):
    """One way to leave a node. `fallback` is the chance of becoming a fallback fish there, if there is one."""

    source: Node
    target: Node
    transition: Quantity
    fallback: Quantity | None = None
    falls: bool = False

    @property
    def factors(self) -> tuple[Factor, ...]:
        if self.fallback is None:
            return (self.transition.name,)
        return (self.fallback.name if self.falls else Not(self.fallback.name), self.transition.name)


ORIGIN = Node(START, NO_MEMORY)


def detection(site: Site) -> str:
    return f"p[{site.name}]"


def removal(site: Site) -> str:
    return f"delta[{site.name}]"


def at_trap(outcome: str, site: str) -> str:
    """The label of what was done with a fish heard at a trap: `CENSORED` or `RETURNED`."""
    return f"{outcome} at {site}"


def list_moves(river: River) -> list[Move]:
    """Every move that a released fish can make, in upstream order of its source."""
    moves, reached = [], {ORIGIN}
    for site in [START, *river.sites]:
        for state in river.variant.states:
            if (node := Node(site, state)) in reached:
                exits = list(_moves_from(river, node))
                reached.update(move.target for move in exits)
                moves += exits
    return moves


def _moves_from(river: River, node: Node) -> Iterator[Move]:
    site, rule = node.site, river.variant.states[node.state]
    fallback = rule.fallback if river.allows_fallback(site) else None
    chance = Quantity(fallback[0], (site.name,)) if fallback and site != START else None

    def transition(family: str, target: Site) -> Quantity:
        return Quantity(_AT_RELEASE[family] if fallback and site == START else family, (site.name, target.name))

    at_next_dam = rule.by_tributary if site.is_tributary else rule.direct
    for target in river.onward(site):
        state = node.state if target.dam == site.dam else at_next_dam
        yield Move(node, Node(target, state), transition(rule.exits, target), chance)
        if fallback:
            yield Move(node, Node(target, FALLEN), transition(fallback[1], target), chance, falls=True)


def build_graph(moves: Sequence[Move], traps: Collection[Site]) -> Graph:
    builder = GraphBuilder()
    builder.release(RELEASE, ORIGIN.name)
    heard_at = {
        node: _add_node(builder, node, node.site in traps)
        for node in sorted({ORIGIN, *(move.target for move in moves)})
    }
    ascents = {move.source: move for move in moves if _is_ascent(move)}
    for move in moves:
        source, site, mark = move.source.name, move.target.site, f"{FALLBACK} " if move.falls else ""
        heard = move.factors if site.is_tributary else (*move.factors, detection(site))
        builder.edge(source, heard_at[move.target], *heard, label=mark + site.name)
        missed = (*move.factors, Not(detection(site)))
        if not (move.falls or site.is_tributary):
            builder.edge(source, move.target.name, *missed)
        elif move.falls and (ascent := ascents.get(move.target)):
            # The published rule: a new fallback fish that this dam misses altogether is never heard again.
            top = ascent.target
            builder.edge(
                source, heard_at[top], *missed, *ascent.factors, detection(top.site), label=mark + top.site.name
            )
    return builder.build()


def _is_ascent(move: Move) -> bool:
    return move.source.site.dam == move.target.site.dam and not move.target.site.is_tributary


def _add_node(builder: GraphBuilder, node: Node, has_trap: bool) -> str:
    """Add a node, and return the one that a fish heard there arrives at."""
    site = node.site.name
    if not has_trap:
        return builder.node(node.name, site=site, state=node.state)
    in_hand = builder.node(f"{node.name} in hand", lossless=True, site=site, state=node.state)
    builder.node(node.name, site=site, state=node.state)
    removed = builder.node(f"{node.name} removed", site=site, state=node.state)
    builder.edge(in_hand, node.name, Not(removal(node.site)), label=at_trap(RETURNED, site))
    builder.edge(in_hand, removed, removal(node.site), label=at_trap(CENSORED, site))
    return in_hand
