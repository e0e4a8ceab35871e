"""`RadioTag`: adult migration past dams and tributaries."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import pairwise
from numbers import Real
from typing import Any, Unpack

import pandas as pd

from bayes_rr.api.model import NO_FISH, Data, Model, as_data
from bayes_rr.api.options import Options, name_list
from bayes_rr.data.histories import Histories
from bayes_rr.errors import InputError, require_choice
from bayes_rr.families.radio import measures, parameters
from bayes_rr.families.radio.chain import RETURNED, at_trap, build_graph, detection, list_moves
from bayes_rr.families.radio.refusals import require_possible
from bayes_rr.families.radio.river import CENSORED, FALLBACK, RELEASE, split_history
from bayes_rr.families.radio.settling import settle_river, settle_traps
from bayes_rr.families.radio.simplification import ORDERS, simplify_all
from bayes_rr.families.radio.variants import find_variant
from bayes_rr.inference.specification import matches, tidy
from bayes_rr.inference.structure import Structure

MEMORY_PRIORS = ("shrunk", "independent")


class RadioTag(Model):
    """The adult radio-tag models of Buchanan (2005), chapter 3.

    Parameters
    ----------
    data : Histories, DataFrame or None
        Histories such as `R D1B D1T FB T1`: the release, then bases (`D1B`) and tops (`D1T`) of dams and tributaries
        (`T1`). `FB` precedes the first detection as a fallback fish, and `C` follows the site of a removal. None gives
        a design to simulate from.
    variant : str or int
        "0", "1", "2", "3a", "3b", "4", "5a", "5b", "5c" or "6".
    dams : int, optional
        The number of dams. By default, the highest in the data.
    dam_names : list of str, optional
        What plots call the dams, from the lowest up.
    no_receiver : list of str, optional
        Sites without a receiver. Transitions across them are merged. By default, those where no fish was heard.
    simplify : bool or str
        Whether to reduce raw histories to what the variant models; if not, others are refused. True is
        "visits_first", as published; "fallback_first" finds fallback before it removes tributary visits.
    censoring_sites : list of str, optional
        In Model 6, the bases of the dams whose traps remove fish. By default, where the data show it.
    memory_prior : str
        "shrunk" draws the effects of fallback and of tributary visits towards none; "independent" does not.
    loss_weight : float
        The weight of unaccountable loss in each reach's Dirichlet prior, where each transition has 1. 1 is flat.
    **options
        `priors`, `fix`, `equate`, `sum_to_one`, `formulas`, `covariates`, `by`, `pooling` and `mle`.
    """

    _family = "radio"

    def __init__(
        self,
        data: Data,
        variant: str | int,
        *,
        dams: int | None = None,
        dam_names: Sequence[str] | None = None,
        no_receiver: Sequence[str] | None = None,
        simplify: bool | str = False,
        censoring_sites: Sequence[str] | None = None,
        memory_prior: str = "shrunk",
        loss_weight: float = 0.5,
        **options: Unpack[Options],
    ) -> None:
        source = as_data(data, options)
        if source is not None and not isinstance(source, Histories):
            raise InputError("RadioTag takes histories of labels, not a life-cycle m-array.")
        order = _order_of(simplify)
        require_choice("memory_prior", memory_prior, MEMORY_PRIORS)
        no_receiver = None if no_receiver is None else name_list("no_receiver", no_receiver)
        censoring_sites = None if censoring_sites is None else name_list("censoring_sites", censoring_sites)

        self._river, notes = settle_river(source, find_variant(variant), dams, no_receiver)
        histories, self._account = _single_spaced(source or NO_FISH), None
        if order:
            histories, self._account, removed = simplify_all(histories, self._river, order)
            notes += removed
        self._traps = settle_traps(histories if source else None, self._river, censoring_sites)
        structure = self._build(memory_prior, _require_weight(loss_weight), options)
        if dam_names is not None:
            dam_names = name_list("dam_names", dam_names)
            structure = replace(structure, site_names=_site_names(dam_names, self._river.dams))
        design = {
            "variant": self._river.variant.name,
            "dams": None if dams is None else self._river.dams,
            "dam_names": dam_names,
            "no_receiver": no_receiver,
            "simplify": simplify,
            "censoring_sites": censoring_sites,
            "memory_prior": memory_prior,
            "loss_weight": float(loss_weight),
        }
        settled = design | {
            "dams": self._river.dams,
            "no_receiver": [site.name for site in sorted(self._river.no_receiver)],
            "simplify": False,
            "censoring_sites": [site.name for site in self._traps],
        }
        notes += [
            f"No receiver lies above {self._river.summit.name}, so {name} is taken as 1: the last transition and S_sys "
            "include detection there."
            for name in structure.fixed
        ]
        self._set_up(structure, source, design, options, histories=histories, settled_design=settled, notes=notes)

    def simplification(self) -> pd.DataFrame:
        """What simplification did to each row of the data.

        Returns
        -------
        DataFrame
            Any `tag`, the `count`, the `raw` and `simplified` histories, and the labels removed for each reason:
            `trap`, `unused`, `repeats`, `visits`, `fallback`, `above` and `marks`.
        """
        self._require_data()
        if self._account is None:
            raise InputError("This model takes its histories as they are. Give simplify=True to have them simplified.")
        return self._account.copy()

    def _build(self, memory_prior: str, loss_weight: float, options: Mapping[str, Any]) -> Structure:
        river, moves = self._river, list_moves(self._river)
        listed = parameters.list_parameters(river, moves, self._traps)
        last = detection(river.summit)
        return Structure(
            graph=build_graph(moves, self._traps),
            parameters=listed,
            measures=partial(measures.measures, river, moves, self._traps),
            meanings={**measures.MEANINGS, **parameters.MEANINGS},
            headline=measures.HEADLINE,
            simplexes=parameters.list_simplexes(river, moves, loss_weight),
            fixed={} if river.onward(river.summit) or _is_stated(last, options) else {last: 1.0},
            centres=parameters.memory_centres(listed) if memory_prior == "shrunk" else {},
            rests_on={effect.name: cause.name for effect, cause in measures.effect_parameters(moves).items()},
        )

    def _read(self, history: str) -> tuple[str, Sequence[str]]:
        words = split_history(history)
        require_possible(history, words, self._river, self._traps)
        labels, traps = [], {site.name for site in self._traps}
        for at, (before, word) in enumerate(pairwise([RELEASE, *words])):
            if word not in (FALLBACK, CENSORED):
                labels.append(f"{FALLBACK} {word}" if before == FALLBACK else word)
            if word in traps:
                labels.append(at_trap(CENSORED if words[at + 1 :] == [CENSORED] else RETURNED, word))
        return RELEASE, labels

    def _spell(self, release: str, labels: Sequence[str]) -> str:
        words = (label.partition(" at ")[0] for label in labels)
        return " ".join([release, *(word for word in words if word != RETURNED)])

    def _describe(self) -> list[str]:
        first, *rest = super()._describe()
        variant, dams = self._river.variant, self._river.dams
        return [first, f"Model {variant.name} ({variant.text}), {dams} dam{'s' * (dams > 1)}", *rest]


def _order_of(simplify: object) -> str | None:
    if isinstance(simplify, bool):
        return ORDERS[0] if simplify else None
    require_choice("value of `simplify` (true, false or an order):", simplify, ORDERS)
    return str(simplify)


def _require_weight(given: object) -> float:
    if isinstance(given, bool) or not isinstance(given, Real) or not 0 < float(given) < math.inf:
        raise InputError(f"loss_weight must be a number above 0; got {given!r}.")
    return float(given)


def _single_spaced(data: Histories) -> Histories:
    return replace(
        data, table=data.table.assign(history=data.table["history"].str.replace(r"\s+", " ", regex=True).str.strip())
    )


def _is_stated(name: str, options: Mapping[str, Any]) -> bool:
    """Whether the options say what a detection probability is. A prior on its whole family does not."""
    fix, priors, formulas, equate = (
        given if isinstance(given := options.get(key), Mapping | list | tuple) else ()
        for key in ("fix", "priors", "formulas", "equate")
    )
    patterns = [*fix, *formulas, *(each for names in equate if isinstance(names, list | tuple) for each in names)]
    return name in map(tidy, priors) or any(matches(tidy(pattern), name) for pattern in patterns)


def _site_names(dam_names: Sequence[str], dams: int) -> dict[str, str]:
    if len(dam_names) < dams:
        raise InputError(f"dam_names has {len(dam_names)} names for {dams} dams. Name each, from the lowest up.")
    names = {"T0": f"tributaries below {dam_names[0]}"}
    for dam, name in enumerate(dam_names, 1):
        names |= {f"D{dam}B": f"{name} base", f"D{dam}T": f"{name} top", f"T{dam}": f"tributaries above {name}"}
    return names
