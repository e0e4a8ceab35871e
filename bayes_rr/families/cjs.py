"""The Cormack-Jolly-Seber model of survival along one chain of sites."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import pairwise

import numpy as np

from bayes_rr.data.histories import Histories, MArray
from bayes_rr.engine.graph import Graph, GraphBuilder, Not
from bayes_rr.errors import InputError, name_list, require_choice, site_list
from bayes_rr.families.handling import add_removal, removed_at, returned_at
from bayes_rr.modelling.family import Arguments, Blueprint, Family, require_histories
from bayes_rr.modelling.observations import HistoryError
from bayes_rr.modelling.structure import Meaning, Parameter, Quantity, Structure, Values

MAX_SITES = 200
_UNSEEN, _SEEN, _REMOVED = "012"
_MEANINGS = {
    "S_cum": Meaning("probability", "survival from the first site to this one"),
    "lambda": Meaning("probability", "survival to, and detection at, the last site"),
    "S": Meaning("probability", "survival from the site before to this one"),
    "p": Meaning("probability", "detection at a site"),
    "c": Meaning("probability", "removal of a detected fish"),
}


def _draft(data: Histories | MArray | None, given: Arguments, options: Arguments) -> Blueprint:
    histories, notes = _informative(require_histories(data, "CJS"))
    named, stated = given["sites"], given["censoring_sites"]
    named = None if named is None else site_list("sites", named, MAX_SITES)
    stated = None if stated is None else name_list("censoring_sites", stated)
    sites = _site_names(named or histories.design.get("sites"), histories)
    removals = {history.find(_REMOVED) for history in histories.table["history"][histories.table["count"] > 0]}
    censoring = [site for at, site in enumerate(sites[:-1]) if at in removals] if stated is None else stated
    for site in censoring:
        require_choice("site in censoring_sites:", site, sites[1:-1])
    return Blueprint(
        _structure(sites, censoring),
        partial(_read, sites, censoring),
        partial(_spell, sites),
        histories,
        arguments={"sites": named, "censoring_sites": stated},
        settled={"sites": sites, "censoring_sites": censoring},
        notes=notes,
        usual_releases=sites[:1],
    )


FAMILY = Family("cjs", "CJS", "Cormack-Jolly-Seber model", _draft)


def _structure(sites: Sequence[str], censoring: Sequence[str]) -> Structure:
    later = sites[1:]
    return Structure(
        graph=_graph(sites, censoring),
        parameters=[
            *(Parameter("S", (site,), "survival", {"site": site}) for site in later),
            *(Parameter("p", (site,), design={"site": site}) for site in later),
            *(Parameter("c", (site,), design={"site": site}, event=removed_at(site)) for site in censoring),
        ],
        measures=partial(_measures, later),
        meanings=_MEANINGS,
        headline=("S", "p", "lambda", "S_cum"),
        products=[(f"S[{later[-1]}]", f"p[{later[-1]}]")],
    )


def _read(sites: Sequence[str], censoring: Sequence[str], history: str) -> tuple[str, Sequence[str]]:
    if len(history) != len(sites):
        raise HistoryError(
            f"has {len(history)} codes, but there are {len(sites)} sites, the first included. Check that no "
            "leading zeros were lost."
        )
    if strange := set(history) - {_UNSEEN, _SEEN, _REMOVED}:
        raise HistoryError(f"has the code '{min(strange)}'. Use 0, 1 (seen) or 2 (seen and removed).")
    if history.partition(_REMOVED)[2].strip(_UNSEEN):
        raise HistoryError("has a detection after removal. Blank the later codes, or recode the 2 as 1.")
    seen = [(site, code) for site, code in zip(sites, history, strict=True) if code != _UNSEEN]
    if not seen:
        raise HistoryError("has no release. If fish were released above the first site, start every history with a 1.")
    labels = []
    for site, code in seen[1:]:
        labels.append(site)
        if site != sites[-1] and (code == _REMOVED or site in censoring):
            labels.append(removed_at(site) if code == _REMOVED else returned_at(site))
    return seen[0][0], labels


def _spell(sites: Sequence[str], release: str, labels: Sequence[str]) -> str:
    found = {release, *labels}
    return "".join(_REMOVED if removed_at(site) in found else _SEEN if site in found else _UNSEEN for site in sites)


def _informative(data: Histories) -> tuple[Histories, list[str]]:
    """Without the fish that were removed when first seen, and so never released."""
    table = data.table.assign(history=data.table["history"].str.replace(r"\s", "", regex=True))
    unreleased = table["history"].str.fullmatch("0*20*").to_numpy(bool)
    if not unreleased.any():
        return replace(data, table=table), []
    note = f"{table['count'][unreleased].sum():,} fish were removed when first seen, and are left out."
    origins = None if data.origins is None else data.origins[~unreleased].reset_index(drop=True)
    return replace(data, table=table[~unreleased].reset_index(drop=True), origins=origins), [note]


def _site_names(given: Sequence[str] | None, data: Histories) -> list[str]:
    lengths = data.table["history"].str.len()
    if given is None and lengths.empty:
        raise InputError('A design without data needs its sites, as in sites=["release", "LGR", "LGO"].')
    length = len(given or ()) if lengths.empty else int(lengths.mode().max())
    names = [str(number + 1) for number in range(length)] if given is None else list(given)
    names = ["release", *names] if len(names) == length - 1 else names
    if len(names) < 2:
        raise InputError("CJS needs at least two sites: the release and one detection site.")
    return site_list("sites", names, MAX_SITES)


def _graph(sites: Sequence[str], censoring: Sequence[str]) -> Graph:
    builder = GraphBuilder()
    for site in sites:
        if site in censoring:
            add_removal(builder, site)
        builder.release(site, builder.node(site, site=site))
    for above, site in pairwise(sites):
        builder.edge(above, f"{site} in hand" if site in censoring else site, f"S[{site}]", f"p[{site}]", label=site)
        builder.edge(above, site, f"S[{site}]", Not(f"p[{site}]"))
    return builder.build()


def _measures(sites: Sequence[str], values: Values) -> dict[Quantity, np.ndarray]:
    cumulative = np.cumprod([values[f"S[{site}]"] for site in sites], axis=0)
    found = {Quantity("S_cum", (site,)): survival for site, survival in zip(sites, cumulative, strict=True)}
    return {**found, Quantity("lambda"): values[f"S[{sites[-1]}]"] * values[f"p[{sites[-1]}]"]}
