"""States over occasions as a network, and route strings as its labels."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any

import pandas as pd

from bayes_rr.errors import InputError, name_list, require_choice, require_whole_number
from bayes_rr.families.network.design import MAX_SITES, Design, Place, make_design
from bayes_rr.modelling.observations import HistoryError

UNSEEN, NOT_SURVEYED = "0", "."


@dataclass(frozen=True)
class Grid:
    """Without a `release` before the first occasion, each fish starts where it was first seen."""

    states: tuple[str, ...]
    occasions: int
    release: str | None

    @classmethod
    def of(cls, keys: Mapping[str, Any]) -> "Grid":
        if "edges" in keys or not {"states", "occasions"} <= keys.keys():
            raise InputError("A multistate design takes both `states` and `occasions`, and no `edges`.")
        states = state_list(keys["states"])
        releases = name_list("releases", keys.get("releases", []))
        occasions = require_whole_number("occasions", keys["occasions"], 2 - bool(releases), MAX_SITES // len(states))
        grid = cls(tuple(states), occasions, releases[0] if releases else None)
        if len(releases) > 1 or grid.release in grid.places:
            raise InputError(
                "In a multistate design `releases` names one release before the first occasion, as in "
                '["release"]. Leave it out, and each fish starts where it was first seen.'
            )
        return grid

    @cached_property
    def places(self) -> dict[str, Place]:
        places = (Place(state, occasion + 1) for occasion in range(self.occasions) for state in self.states)
        return {site_name(*place): place for place in places}

    def design(self, absent: Collection[str], keys: Mapping[str, Any]) -> Design:
        for site in absent:
            require_choice("site in `absent`:", site, self.places)
        places = {site: place for site, place in self.places.items() if site not in absent}
        layers = [[site for site in places if places[site].occasion == k + 1] for k in range(self.occasions)]
        layers = [layer for layer in ([self.release] if self.release else [], *layers) if layer]
        edges = [[site, exit] for above, below in pairwise(layers) for site in above for exit in below]
        unwatched = name_list("no_receiver", keys.get("no_receiver", []))
        releases = [self.release] if self.release else [site for site in places if site not in unwatched]
        return make_design(edges, {**keys, "releases": releases}, places)

    def is_route(self, words: Sequence[str]) -> bool:
        """Whether a history is a code for each occasion, and not a list of labels."""
        if len(words) == 1 and len(words[0]) == self.occasions and set(words[0]) <= {*self.states, UNSEEN}:
            return True
        return all(len(word) == 1 for word in words[1:]) and words[0] != self.release and words[0] not in self.places

    def labels(self, route: str, surveyed: Collection[int] | None = None) -> list[str]:
        if len(route) != self.occasions:
            raise HistoryError(
                f"has {len(route)} codes, but there are {self.occasions} occasions. Look for lost leading zeros."
            )
        for occasion, code in enumerate(route, 1):
            if code == NOT_SURVEYED and occasion in (surveyed or ()):
                raise HistoryError(
                    f"has '.' on occasion {occasion}. If nobody looked, list its sites in `no_receiver`."
                )
            if code not in (*self.states, UNSEEN, NOT_SURVEYED):
                raise HistoryError(f"has the code '{code}'. Use 0 or one of the states, {', '.join(self.states)}.")
        seen = [site_name(code, occasion) for occasion, code in enumerate(route, 1) if code in self.states]
        if not seen and not self.release:
            raise HistoryError(
                'has no release. If all fish were released before the first occasion, give releases=["release"].'
            )
        return [self.release, *seen] if self.release else seen

    def route(self, sites: Sequence[str]) -> str:
        states = {self.places[site].occasion: self.places[site].state for site in sites if site != self.release}
        return "".join(states.get(occasion + 1, UNSEEN) for occasion in range(self.occasions))


def state_list(given: Any) -> list[str]:
    states = name_list("states", list(given) if isinstance(given, str) else given)
    if not states or not all(re.fullmatch("[A-Za-z1-9]", state) for state in states):
        raise InputError(f"Each of `states` must be one letter, or one digit other than 0; got {states!r}.")
    return states


def site_name(state: str, occasion: int) -> str:
    return f"{state}_{occasion}" if state.isdigit() else f"{state}{occasion}"


def with_empty_starts(absent: Any, states: Any, routes: pd.Series) -> list[str]:
    """`absent`, and the states in which no fish was released on the first occasion: nothing else leads to them."""
    starts = set(routes.str[:1])
    empty = [site_name(state, 1) for state in state_list(states) if state not in starts]
    return list(dict.fromkeys([*name_list("absent", absent), *empty]))
