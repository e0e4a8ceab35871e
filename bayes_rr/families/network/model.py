"""`Network`: survival, route choice and detection in any river network."""

import json
from collections.abc import Mapping, Sequence
from typing import Any, Self, Unpack

import pandas as pd

from bayes_rr.api.fit import Fit
from bayes_rr.api.mle_fit import MLEFit
from bayes_rr.api.model import NO_FISH, Data, Model, as_data
from bayes_rr.api.options import Options, name_list
from bayes_rr.data.histories import Histories
from bayes_rr.errors import InputError, require_choice
from bayes_rr.families.labels import removed_at, returned_at
from bayes_rr.families.network.design import Design, edge_list, make_design
from bayes_rr.families.network.design_files import read_design
from bayes_rr.families.network.histories import RULES, Reader, prepare
from bayes_rr.families.network.measures import Measures
from bayes_rr.families.network.multistate import NOT_SURVEYED, UNSEEN, Grid, site_name, state_list
from bayes_rr.families.network.structure import build_structure
from bayes_rr.inference.observations import HistoryError
from bayes_rr.inference.specification import require_table

type Names = Sequence[str] | None


class Network(Model):
    """A design of releases, forks, confluences and gates, reduced to what can be estimated.

    All that lies between one gate and the next is one parameter, `phi[A,B]`: taking that route and surviving it. At a
    last gate it takes in detection too, as `lambda[A,B]`.

    Parameters
    ----------
    data : Histories, DataFrame, path or None
        Each history is a release and then the gates where the fish was seen, as in `R A1 G`. A dual array is written
        `A1:a`, `A1:b` or `A1:ab`, and a removal `R A1 removed`. None gives a design to judge or to simulate from.
    design : mapping, list, DataFrame or path, optional
        A mapping of the arguments below, a list of edges, a `parent` and `child` table, or BRANCH's adjacency matrix.
    releases : list of str, optional
        By default, the one site that nothing leads to. A gate may be a release as well.
    edges : list of pairs, DataFrame or path
        The reaches, each from one site to the next. A site with no exit is terminal.
    no_receiver : list of str, optional
        Sites where no fish can be seen: forks, confluences, un-gated ends and missing arrays.
    dual_arrays : list of str, optional
        Gates with two independent lines, a and b, and no loss between them.
    censoring_sites : list of str, optional
        Where detected fish can be removed. By default, where the data show it.
    equal_survival : list of str or True, optional
        Forks whose arms you assume to have equal survival, which gives the route choice `psi`. True takes all that can.
    separate_ends : list of str or True, optional
        Last gates that keep `phi` and `p` apart, for a p that you fix, equate, or give a prior or formula.
    measures : mapping, optional
        Further measures by name, each a mapping of `from`, `to`, `via`, `avoid`, `given` and `route`.
    doubling_back : {"last", "first", "refuse"}
        The route kept by a fish that is seen on two branches. "last" by default.
    states, occasions, absent
        In place of `edges`, a multistate design: see `multistate`.
    **options
        `priors`, `fix`, `equate`, `sum_to_one`, `formulas`, `covariates`, `by`, `pooling` and `mle`.

    Attributes
    ----------
    doubled_back : DataFrame
        The rows of the data that went against the design: the `history`, what was `kept`, and the first wrong `step`.
    """

    _family = "network"
    _path_arguments = ("design", "edges")

    def __init__(
        self,
        data: Data,
        design: Any = None,
        *,
        releases: Names = None,
        edges: Any = None,
        no_receiver: Names = None,
        dual_arrays: Names = None,
        censoring_sites: Names = None,
        equal_survival: Names | bool = None,
        separate_ends: Names | bool = None,
        measures: Mapping[str, Mapping[str, Any]] | None = None,
        doubling_back: str | None = None,
        states: Names = None,
        occasions: int | None = None,
        absent: Names = None,
        **options: Unpack[Options],
    ) -> None:
        source = as_data(data, options)
        if source is not None and not isinstance(source, Histories):
            raise InputError("Network takes capture histories, not a life-cycle m-array.")
        keywords = {
            **{"releases": releases, "edges": edges, "no_receiver": no_receiver, "dual_arrays": dual_arrays},
            **{"censoring_sites": censoring_sites, "equal_survival": equal_survival, "separate_ends": separate_ends},
            **{"measures": measures, "doubling_back": doubling_back},
            **{"states": states, "occasions": occasions, "absent": absent},
        }
        keys, notes = design_keys(design, keywords)
        rule = keys.get("doubling_back", "last")
        require_choice("`doubling_back` rule", rule, RULES)
        self._river, grid = _lay_out(keys)
        self._reader = Reader(self._river, grid)
        prepared = prepare(source or NO_FISH, self._river, self._reader, rule)
        self.doubled_back = prepared.doubled_back
        self._censoring = _censoring(self._river, keys, prepared.removal_sites)
        derived = Measures(self._river, self._river.forks(keys.get("equal_survival", False)), keys.get("measures"))
        self._set_up(
            build_structure(self._river, self._censoring, derived),
            source,
            keys,
            options,
            histories=prepared.histories,
            settled_design={**keys, "censoring_sites": self._censoring},
            notes=[*notes, *prepared.notes, *derived.notes],
        )

    @classmethod
    def multistate(cls, data: Data, states: Names = None, occasions: int | None = None, **arguments: Any) -> Self:
        """States by occasions, with every move between states possible.

        A site is a state and an occasion, such as `B3` (or `2_3`, for the state 2). Each fish starts where it was
        first seen, unless `releases` names one release before the first occasion.

        Parameters
        ----------
        data : Histories, DataFrame, path or None
            Route strings such as `AABB0A`, with a state or 0 for each occasion, or a MARK file of them.
        states : str or list of str, optional
            A character for each state. By default, those in the data.
        occasions : int, optional
            By default, the length of the histories.
        **arguments
            `absent` lists the sites that do not exist, and `no_receiver` those where fish pass unseen. The rest are
            those of `Network`.
        """
        source = as_data(data, arguments)
        histories = (source if isinstance(source, Histories) else NO_FISH).table["history"]
        if len(histories) and not histories.str.contains(r"\S\S | \S\S").any():  # labels would not show the grid
            routes = histories.str.replace(" ", "")
            states = sorted(set("".join(routes.unique())) - {UNSEEN, NOT_SURVEYED}) if states is None else states
            occasions = int(routes.str.len().mode().max()) if occasions is None else occasions
            if arguments.get("releases") is None:
                arguments["absent"] = _with_empty_starts(arguments.get("absent") or [], states, routes)
        if states is None or occasions is None:
            raise InputError("Without route strings to show them, multistate takes both `states` and `occasions`.")
        return cls(source, states=states, occasions=occasions, **arguments)

    @staticmethod
    def add_measures[T: (Fit, MLEFit)](fit: T, measures: Mapping[str, Mapping[str, Any]]) -> T:
        """A copy of a network's fit with further measures, given as in the constructor. Nothing is fitted again."""
        if not isinstance(fit, Fit | MLEFit) or not isinstance(fit.model, Network):
            raise InputError("add_measures takes the fit of a Network, and then the measures.")
        more = require_table("measures", measures, '{"S_total": {"from": "R", "to": "G"}}')
        model = fit.model.replace(measures={**fit.model._design.get("measures", {}), **more})
        model._about = fit.model._about
        rebuild, (_, *found) = fit.__reduce__()
        return rebuild(model, *found)

    def replace(self, **changes: Any) -> Self:
        """A new model with some arguments changed. A new `design` takes the place of all the old design's keys."""
        return super().replace(**{**dict.fromkeys(self._design if "design" in changes else ()), **changes})

    def _read(self, history: str) -> tuple[str, Sequence[str]]:
        (release, *visits), removed, *_ = self._reader.passage(history)
        if removed and visits[-1].site not in self._censoring:
            raise HistoryError(f"has a removal at {visits[-1].site}. Add that site to `censoring_sites`.")
        labels = []
        for visit in visits:
            labels.append(visit.label)
            if visit.site in self._censoring:
                labels.append((removed_at if removed and visit is visits[-1] else returned_at)(visit.site))
        return release.site, labels

    def _spell(self, release: str, labels: Sequence[str]) -> str:
        removed = bool(labels) and labels[-1].startswith(removed_at(""))
        return self._reader.spell([release, *(label for label in labels if " " not in label)], removed)

    def _usual_releases(self) -> list[str]:
        return self._river.sources if self._river.places else list(self._river.releases)


def design_keys(design: Any, keywords: Mapping[str, Any]) -> tuple[dict[str, Any], list[str]]:
    """The design's arguments as plain values, with any files read, and the notes from reading them."""
    keys, notes = {key: value for key, value in keywords.items() if value is not None}, list[str]()

    def add(source: Any) -> None:
        read = read_design(source)
        for key, value in read.keys.items():
            require_choice("key of the design", key, keywords)
            if key in keys:
                raise InputError(f"`{key}` is given twice, once by the design and once beside it. Remove one.")
            keys.update({} if value is None else {key: value})
        notes.extend(read.notes)

    if design is not None:
        add(design)
    if "edges" in keys:
        if not isinstance(keys["edges"], Mapping):
            add(keys.pop("edges"))
        keys["edges"] = edge_list(keys["edges"])
    try:
        return json.loads(json.dumps(keys, default=_plain)), notes
    except (TypeError, ValueError) as error:
        raise InputError(f"The design can hold only text, numbers, lists and mappings: {error}.") from None


def _plain(value: Any) -> Any:
    if isinstance(value, Mapping):
        return dict(value)
    return value.tolist() if hasattr(value, "tolist") else sorted(value) if isinstance(value, set) else list(value)


def _lay_out(keys: Mapping[str, Any]) -> tuple[Design, Grid | None]:
    """The design, and its grid if it is multistate."""
    if keys.keys() & {"states", "occasions", "absent"}:
        grid = Grid.of(keys)
        return grid.design(name_list("absent", keys.get("absent", [])), keys), grid
    if "edges" not in keys:
        raise InputError('A network needs `edges`, as in [["R", "A1"], ["A1", "G"]], or `states` and `occasions`.')
    return make_design(keys["edges"], keys), None


def _with_empty_starts(absent: Any, states: Any, routes: pd.Series) -> list[str]:
    """`absent`, and the states in which no fish was released on the first occasion: nothing else leads to them."""
    starts = set(routes.str[:1])
    empty = [site_name(state, 1) for state in state_list(states) if state not in starts]
    return list(dict.fromkeys([*name_list("absent", absent), *empty]))


def _censoring(design: Design, keys: Mapping[str, Any], shown: set[str]) -> list[str]:
    possible = [gate for gate in design.gates if design.exits[gate]]
    named = name_list("censoring_sites", keys["censoring_sites"]) if "censoring_sites" in keys else shown
    for site in named:
        require_choice("gate with an exit, in `censoring_sites`:", site, possible)
    return [gate for gate in possible if gate in named]
