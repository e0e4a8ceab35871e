"""`CSS`: the Comparative Survival Study's groups, SARs and T/C."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, Self, Unpack

import numpy as np
import pandas as pd

from bayes_rr.api import known_values
from bayes_rr.api.model import NO_FISH, Data, Model, as_data
from bayes_rr.api.options import Options, name_list, plain_options
from bayes_rr.data.dams import dam_name
from bayes_rr.data.histories import Histories, MArray
from bayes_rr.data.options import require_flag
from bayes_rr.engine.graph import Graph, ImpossibleHistoryError
from bayes_rr.errors import InputError, require_choice, require_whole_number
from bayes_rr.families.css import structure
from bayes_rr.families.css.grouping import Grouping
from bayes_rr.families.css.structure import RELEASED, Design
from bayes_rr.families.lifecycle import codes
from bayes_rr.families.lifecycle.design import RELEASE
from bayes_rr.families.lifecycle.settling import site_names
from bayes_rr.inference.observations import stratify
from bayes_rr.inference.structure import Row
from bayes_rr.report.tables import group_position

_SNAKE_COLLECTORS = ("LGR", "LGO", "LMO")
_FROM_DATA = ("juvenile_sites", "adult_sites", "barge_release")
_MOST_EXPECTED_HISTORIES = 100_000


class CSS(Model):
    """The Comparative Survival Study's estimators: C0, T0, their SARs and T/C, in Lower Granite equivalents.

    C0 is the fish that no collector dam detects, and T0 those that are transported at their first detection at one.

    Parameters
    ----------
    data : Histories, DataFrame or None
        A whole release from above the collector dams, in ROSTER's codes. None gives a design to simulate from.
    juvenile_sites, adult_sites : list of str, or int
        The detection sites in the order that fish meet them. The release is not one of them.
    collector_sites : list of str, optional
        The dams that define C0 and T0. By default LGR, LGO (LGS) and LMO (LMN), as far as the data have them; on
        another river, the sites where the data show transport. Groups and SARs are counted from the first.
    return_to : str, optional
        The adult site where SARs end; the last by default. Detection there, or above it, is taken as certain.
    jacks : bool
        Whether age class 1 counts as returning. True by default.
    transport_sites, censoring_sites : list of str, optional
        Where these events can happen. By default, where the data show them.
    barge_release, censor_after_transport
        As for `LifeCycle`.
    **options
        `priors`, `fix`, `equate`, `sum_to_one`, `formulas`, `covariates`, `by`, `pooling` and `mle`.
    """

    _family = "css"

    def __init__(
        self,
        data: Data,
        juvenile_sites: Sequence[str] | int | None = None,
        adult_sites: Sequence[str] | int | None = None,
        *,
        collector_sites: Sequence[str] | None = None,
        return_to: str | None = None,
        jacks: bool = True,
        transport_sites: Sequence[str] | None = None,
        censoring_sites: Sequence[str] | None = None,
        barge_release: str | None = None,
        censor_after_transport: bool = False,
        **options: Unpack[Options],
    ) -> None:
        arguments = {key: value for key, value in locals().items() if key not in ("self", "data", "options")}
        given = {
            key: list(value) if pd.api.types.is_list_like(value) else value
            for key, value in arguments.items()
            if value is not None
        }
        source, by = _as_histories(data, options), plain_options(options, arguments).get("by", [])
        implied = (source or NO_FISH).design
        stated = {**{key: implied[key] for key in _FROM_DATA if key in implied}, **given}
        work = Grouping(source or NO_FISH, *site_names(stated))
        by = [column for column in by if column in work.data.table]
        self._plan = design = _settle(work, stated, by)
        work.check_controls_return(design.collectors, by if options.get("pooling") == "none" else ())
        settled = {
            "juvenile_sites": design.juvenile,
            "adult_sites": [design.adult],
            "collector_sites": design.collectors,
            "transport_sites": design.transport,
            "censoring_sites": design.censoring,
        }
        self._release_sizes = sizes = _ReleaseSizes(work.data.table, by)
        in_each = math.nan if by or source is None else float(source.n_fish)
        built = structure.build_structure(design, in_each, lambda values, row, bounded: {RELEASED: sizes.of(row)})
        self._set_up(built, source, given, options, histories=work.data, settled_design=settled, notes=work.notes)

    @classmethod
    def from_inputs(
        cls,
        values: Mapping[str, Any],
        *,
        released: int,
        juvenile_sites: Sequence[str] = _SNAKE_COLLECTORS,
        collector_sites: Sequence[str] | None = None,
        **options: Unpack[Options],
    ) -> Self:
        """A model of the counts that stated inputs lead one to expect, rounded to whole fish.

        Its `measures(values)` are the exact estimators, and `mle` and `sample` show their precision.

        Parameters
        ----------
        values : mapping
            `S`, `p`, `tau`, `river_return` and `barge_return`, named as in `fix`.
        released : int
            The size of the release.
        """
        sites = name_list("juvenile_sites", juvenile_sites)
        design = cls(None, sites, sites[:1], collector_sites=collector_sites)
        graph = design._structure.graph
        if graph.count_histories(RELEASE) > _MOST_EXPECTED_HISTORIES:
            raise InputError("These sites give too many histories to list. Use CSS(None, ...).simulate(values).")
        cells = graph.cell_probabilities(known_values.weights_at(design._problem, values, [0]))[0]
        chances = pd.Series({design._spell(RELEASE, labels): p for labels, p in _every_history(graph, cells, RELEASE)})
        counts = _whole_fish(chances * require_whole_number("released", released, 1))
        table = counts[counts > 0].rename_axis("history").reset_index(name="count")
        note = "These counts are the expected values for stated inputs, not observed fish."
        expected = Histories(table, notes=(note,), constructed=True)
        return cls(expected, **design._settled_design, **options)

    def measures(self, values: Mapping[str, Any], *, group: Any = None) -> pd.Series:
        """Every measure at some parameter values. A design without data has no group sizes."""
        row = len(self._problem.strata.rows) + group_position(self._problem, group)
        given = known_values.values_at(self._problem, values, [row])[0]
        given[RELEASED] = self._release_sizes.of(self._problem.rows[row])
        found = self._problem.quantities.measures({key: np.array([value]) for key, value in given.items()})
        return pd.Series({quantity.name: float(value[0]) for quantity, value in found.items()})

    def data_summary(self) -> pd.DataFrame:
        """The fish released, the adults from C0, C1 and each barge, and the fish with each record, in each group."""
        records, table, design = super().data_summary(), self._problem.observations.table, self._plan
        adults = table[table["history"].str.endswith(structure.ADULT_CODE)]
        routes = adults["history"].map(lambda history: structure.route_of(design, self._fish(history)))
        groups = self._problem.strata.group_of[adults["stratum"]]
        totals = adults["count"].groupby([groups, routes]).sum().unstack(fill_value=0)
        totals = totals.reindex(index=range(len(records)), columns=design.routes, fill_value=0).astype(int)
        totals = totals.add_prefix("adults from ").set_axis(records.index)
        return pd.concat([records.iloc[:, :1], totals, records.iloc[:, 1:]], axis=1)

    def _fish(self, history: str) -> codes.Fish:
        return codes.parse(history, self._plan.juvenile, [self._plan.adult])

    def _read(self, history: str) -> tuple[str, Sequence[str]]:
        return RELEASE, structure.labels_of(self._plan, self._fish(history))

    def _spell(self, release: str, labels: Sequence[str]) -> str:
        return structure.history_of(self._plan, labels)

    def _explain(self, release: str, labels: Sequence[str], error: ImpossibleHistoryError) -> str:
        return (
            f"has the record '{labels[min(error.step, len(labels) - 1)]}', which the design rules out. Check "
            "transport_sites and censoring_sites; fish transported outside T0 count as removed."
        )


class _ReleaseSizes:
    """The fish released in a row's group: those that share its `by` values and categories."""

    def __init__(self, table: pd.DataFrame, by: Sequence[str]) -> None:
        self._table, self._by = table, by
        self._sizes: dict[tuple[str, ...], dict[str, float]] = {}

    def of(self, row: Row) -> float:
        columns = tuple(
            name for name in row if name in self._by or not pd.api.types.is_any_real_numeric_dtype(self._table[name])
        )
        if columns not in self._sizes:
            strata, stratum = stratify(self._table, columns, ())
            fish = np.bincount(stratum, self._table["count"], len(strata.rows))
            self._sizes[columns] = {strata.label(group): float(n) for group, n in zip(strata.rows, fish, strict=True)}
        return self._sizes[columns].get(",".join(str(row[name]) for name in columns)) or math.nan


def _as_histories(data: Data, options: Mapping[str, Any]) -> Histories | None:
    source = as_data(data, options)
    if isinstance(source, MArray):
        raise InputError(
            "An m-array does not say which fish passed every collector dam undetected, so it has no C0 group. Give "
            "CSS capture histories, or use LifeCycle for T/I."
        )
    if source is not None and "sites" in source.design:
        raise InputError("These histories have no adult detections, so they give no SAR. Read them with adult_sites.")
    return source


def _settle(work: Grouping, given: Mapping[str, Any], by: Sequence[str]) -> Design:
    """Prepare the histories, and take from them what the arguments leave open."""
    for flag in ("jacks", "censor_after_transport"):
        require_flag(flag, given[flag])
    barge_release, return_to = given.get("barge_release", work.juvenile[-1]), given.get("return_to", work.adult[-1])
    require_choice("juvenile site in barge_release:", barge_release, work.juvenile)
    require_choice("adult site in return_to:", return_to, work.adult)
    work.validate(work.juvenile.index(barge_release), given["censor_after_transport"], lambda fish: None)

    def chosen(option: str, among: Sequence[str], usual: Sequence[str]) -> tuple[str, ...]:
        stated = name_list(option, given[option]) if option in given else usual
        for site in stated:
            require_choice(f"site in {option}:", site, among)
        return tuple(site for site in among if site in stated)

    def sites_with(code: str) -> list[str]:
        found = {fish.juvenile.find(code) for fish in work.distinct()}
        return [site for at, site in enumerate(work.juvenile) if at in found]

    snake = [site for site in work.juvenile if dam_name(site) in _SNAKE_COLLECTORS]
    collectors = chosen("collector_sites", work.juvenile, snake or sites_with(codes.TRANSPORTED))
    if not collectors:
        raise InputError('Name the dams that define C0 and T0, as in collector_sites=["LGR", "LGO", "LMO"].')
    has_fish = work.data.n_fish > 0
    if has_fish:
        work.check_release(collectors, by)
        work.check_cohorts_finished()
        work.keep_one_adult_site(return_to, given["jacks"])
        work.keep_first_detection_transport(collectors)
    transport = chosen("transport_sites", collectors, sites_with(codes.TRANSPORTED) if has_fish else collectors)
    if not transport:
        work.notes.append("No fish was transported at its first detection, so there is no T0 group and no T/C.")
    censoring = chosen("censoring_sites", work.juvenile, sites_with(codes.REMOVED))
    return Design(tuple(work.juvenile), return_to, collectors, transport, censoring)


def _every_history(graph: Graph, chances: np.ndarray, node: str) -> Iterator[tuple[list[str], float]]:
    """The labels and probability of each way on from a node."""
    if node not in graph.rows:
        yield [], 1.0
    for cell, chance in zip(graph.cells, chances, strict=True):
        if cell.row == node and cell.label and cell.target:
            for labels, later in _every_history(graph, chances, cell.target):
                yield [cell.label, *labels], chance * later
        elif cell.row == node:
            yield [], chance


def _whole_fish(expected: pd.Series) -> pd.Series:
    """Rounded so that the total is kept."""
    whole = np.floor(expected + 1e-9)
    remainders = (expected - whole).rank(ascending=False, method="first")
    return (whole + (remainders <= round(expected.sum() - whole.sum()))).astype("int64")
