"""`CJS`: the Cormack-Jolly-Seber model of survival along one chain of sites."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import pairwise
from typing import Unpack

import numpy as np

from bayes_rr.api.model import NO_FISH, Data, Model, as_data
from bayes_rr.api.options import Options, name_list, site_list
from bayes_rr.data.histories import Histories
from bayes_rr.engine.graph import Graph, GraphBuilder, Not
from bayes_rr.errors import InputError, require_choice
from bayes_rr.families.labels import removed_at, returned_at
from bayes_rr.inference.observations import HistoryError
from bayes_rr.inference.structure import Meaning, Parameter, Quantity, Structure, Values

MAX_SITES = 200
_UNSEEN, _SEEN, _REMOVED = "012"
_MEANINGS = {
    "S_cum": Meaning("probability", "survival from the first site to this one"),
    "lambda": Meaning("probability", "survival to, and detection at, the last site"),
    "S": Meaning("probability", "survival from the site before to this one"),
    "p": Meaning("probability", "detection at a site"),
    "c": Meaning("probability", "removal of a detected fish"),
}


class CJS(Model):
    """The Cormack-Jolly-Seber model.

    Without formulas, S and p differ by site, and the last of each are identified only as their product, `lambda`.

    Parameters
    ----------
    data : Histories, DataFrame or None
        A code for each site: 0 (not seen), 1 (seen) or 2 (seen and removed). A fish's first 1 is its release, which
        may be at any site. None gives a design to simulate from.
    sites : list of str, optional
        A name for each code. If there is one name fewer, the first code is "release". By default, 1, 2, ...
    censoring_sites : list of str, optional
        Where detected fish can be removed. By default, where the data show it.
    **options
        `priors`, `fix`, `equate`, `sum_to_one`, `formulas`, `covariates`, `by`, `pooling` and `mle`.
    """

    _family = "cjs"

    def __init__(
        self,
        data: Data,
        sites: Sequence[str] | None = None,
        *,
        censoring_sites: Sequence[str] | None = None,
        **options: Unpack[Options],
    ) -> None:
        source = as_data(data, options)
        if source is not None and not isinstance(source, Histories):
            raise InputError("CJS takes capture histories, not a life-cycle m-array.")
        histories, notes = _informative(source or NO_FISH)
        sites = None if sites is None else site_list("sites", sites, MAX_SITES)
        self._sites = _site_names(sites or histories.design.get("sites"), histories)
        if censoring_sites is None:
            removals = {history.find(_REMOVED) for history in histories.table["history"][histories.table["count"] > 0]}
            self._censoring = [site for at, site in enumerate(self._sites[:-1]) if at in removals]
        else:
            self._censoring = censoring_sites = name_list("censoring_sites", censoring_sites)
        for site in self._censoring:
            require_choice("site in censoring_sites:", site, self._sites[1:-1])
        design = {"sites": sites, "censoring_sites": censoring_sites}
        settled = {"sites": self._sites, "censoring_sites": self._censoring}
        self._set_up(self._build(), source, design, options, histories=histories, settled_design=settled, notes=notes)

    def _build(self) -> Structure:
        later = self._sites[1:]
        return Structure(
            graph=_graph(self._sites, self._censoring),
            parameters=[
                *(Parameter("S", (site,), "survival", {"site": site}) for site in later),
                *(Parameter("p", (site,), design={"site": site}) for site in later),
                *(Parameter("c", (site,), design={"site": site}, event=removed_at(site)) for site in self._censoring),
            ],
            measures=partial(_measures, later),
            meanings=_MEANINGS,
            headline=("S", "p", "lambda", "S_cum"),
            products=[(f"S[{later[-1]}]", f"p[{later[-1]}]")],
        )

    def _read(self, history: str) -> tuple[str, Sequence[str]]:
        if len(history) != len(self._sites):
            raise HistoryError(
                f"has {len(history)} codes, but there are {len(self._sites)} sites, the first included. Check that no "
                "leading zeros were lost."
            )
        if strange := set(history) - {_UNSEEN, _SEEN, _REMOVED}:
            raise HistoryError(f"has the code '{min(strange)}'. Use 0, 1 (seen) or 2 (seen and removed).")
        if history.partition(_REMOVED)[2].strip(_UNSEEN):
            raise HistoryError("has a detection after removal. Blank the later codes, or recode the 2 as 1.")
        seen = [(site, code) for site, code in zip(self._sites, history, strict=True) if code != _UNSEEN]
        if not seen:
            raise HistoryError(
                "has no release. If fish were released above the first site, start every history with a 1."
            )
        labels = []
        for site, code in seen[1:]:
            labels.append(site)
            if site != self._sites[-1] and (code == _REMOVED or site in self._censoring):
                labels.append(removed_at(site) if code == _REMOVED else returned_at(site))
        return seen[0][0], labels

    def _spell(self, release: str, labels: Sequence[str]) -> str:
        found = {release, *labels}
        return "".join(
            _REMOVED if removed_at(site) in found else _SEEN if site in found else _UNSEEN for site in self._sites
        )

    def _usual_releases(self) -> list[str]:
        return self._sites[:1]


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
            in_hand, removal = builder.node(f"{site} in hand", lossless=True, site=site), f"c[{site}]"
            builder.edge(in_hand, site, Not(removal), label=returned_at(site))
            builder.edge(in_hand, builder.node(f"{site} removed", site=site), removal, label=removed_at(site))
        builder.release(site, builder.node(site, site=site))
    for above, site in pairwise(sites):
        builder.edge(above, f"{site} in hand" if site in censoring else site, f"S[{site}]", f"p[{site}]", label=site)
        builder.edge(above, site, f"S[{site}]", Not(f"p[{site}]"))
    return builder.build()


def _measures(sites: Sequence[str], values: Values) -> dict[Quantity, np.ndarray]:
    cumulative = np.cumprod([values[f"S[{site}]"] for site in sites], axis=0)
    found = {Quantity("S_cum", (site,)): survival for site, survival in zip(sites, cumulative, strict=True)}
    return {**found, Quantity("lambda"): values[f"S[{sites[-1]}]"] * values[f"p[{sites[-1]}]"]}
