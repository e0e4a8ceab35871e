"""`LifeCycle`: smolts past the dams, by river or barge, and back as adults."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, Unpack

import pandas as pd

from bayes_rr.api.model import NO_FISH, Data, Model, as_data
from bayes_rr.api.options import Options, plain_options
from bayes_rr.data.histories import MArray
from bayes_rr.engine.graph import ImpossibleHistoryError
from bayes_rr.errors import InputError
from bayes_rr.families.lifecycle import codes, graph, m_arrays, measures, parameters, settling, statistics
from bayes_rr.families.lifecycle import design as d
from bayes_rr.families.lifecycle.design import Design, name
from bayes_rr.families.lifecycle.preparation import Preparation
from bayes_rr.families.lifecycle.roster_model import RosterModel
from bayes_rr.files import PathLike
from bayes_rr.inference.priors import Prior
from bayes_rr.inference.structure import Row, Simplex, Structure
from bayes_rr.report.tables import group_position

_FROM_DATA = ("juvenile_sites", "adult_sites", "barge_release", "released_at_first_site")


class LifeCycle(Model):
    """The life-cycle PIT-tag model: juvenile survival, ocean return, transport effects and adult survival.

    Parameters
    ----------
    data : Histories, MArray, DataFrame or None
        Histories in ROSTER's codes, or an m-array. None gives a design to simulate from.
    juvenile_sites, adult_sites : list of str, or int
        The detection sites in the order that fish meet them. The release is not one of them.
    ages : int or list of int, optional
        The number of age classes, or the classes themselves. By default, up to the oldest in the data.
    transport_effect_to : str, optional
        The adult site that transport effects reach. By default the first, so that adults share all parameters.
    adult_parameters : {"shared", "transport", "site"}, optional
        Whether adults up to that site share parameters, differ by transport, or differ by transport site.
    barge_survival, untagged_transport : float or distribution, optional
        Assumed values: 0.98, and 1 at each transport site, by default. `untagged_transport` may be given by site.
    transport_sites, censoring_sites, adult_censoring_sites : list of str, optional
        Where these events can happen. By default, where the data show them.
    released_at_first_site : bool
        Whether the study starts with the fish detected at the first juvenile site.
    barge_release : str, optional
        The last juvenile site that barges pass by. Barged fish can be seen at the sites below it.
    release_year, last_return_year : str and int, optional
        The `by` column of release years (by default, the one that looks like it), and the last year in which adults
        were monitored. Age class j returns j years after release.
    min_transport, merge_ages, censor_ages, drop_juvenile_sites, drop_adult_sites, censor_after_transport
        Ways to prepare sparse or faulty data. `notes` says how many fish each changed.
    roster_model : path, optional
        A ROSTER model-definition file.
    **options
        `priors`, `fix`, `equate`, `sum_to_one`, `formulas`, `covariates`, `by`, `pooling` and `mle`.
    """

    _family = "lifecycle"
    _path_arguments = ("roster_model",)

    def __init__(
        self,
        data: Data,
        juvenile_sites: Sequence[str] | int | None = None,
        adult_sites: Sequence[str] | int | None = None,
        *,
        ages: int | Sequence[int] | None = None,
        transport_effect_to: str | None = None,
        adult_parameters: str | None = None,
        barge_survival: Any = None,
        untagged_transport: Any = None,
        transport_sites: Sequence[str] | None = None,
        censoring_sites: Sequence[str] | None = None,
        adult_censoring_sites: Sequence[str] | None = None,
        released_at_first_site: bool | None = None,
        barge_release: str | None = None,
        release_year: str | None = None,
        last_return_year: int | None = None,
        min_transport: int | None = None,
        merge_ages: Mapping[int, int] | None = None,
        censor_ages: Sequence[int] | None = None,
        drop_juvenile_sites: Sequence[str] | None = None,
        drop_adult_sites: Sequence[str] | None = None,
        censor_after_transport: bool | None = None,
        roster_model: PathLike | None = None,
        **options: Unpack[Options],
    ) -> None:
        arguments = {
            key: value for key, value in locals().items() if key not in ("self", "data", "options", "roster_model")
        }
        given = _plain({key: value for key, value in arguments.items() if value is not None})
        source, common = as_data(data, options), plain_options(options, arguments)
        by = common.get("by", [])
        roster = None if roster_model is None else RosterModel.read(roster_model)
        implied = {key: value for key, value in (source or NO_FISH).design.items() if key in _FROM_DATA}
        implied |= m_arrays.m_array_design(source, by) if isinstance(source, MArray) else {}
        given = _with_roster_model(given, implied, roster) if roster else given
        stated = {**implied, **given}

        juvenile, adult = settling.site_names(stated)
        histories = (
            m_arrays.as_histories(source, juvenile, adult, by) if isinstance(source, MArray) else source or NO_FISH
        )
        work = Preparation(histories, juvenile, adult)
        calendar = settling.prepare(work, stated, by, isinstance(source, MArray))
        self._plan = design = settling.settle(work, stated, calendar, m_arrays.pools_adults(source))
        if (
            design.adults_pooled
            and given.get("min_transport")
            and _adults(work.data, design) != _adults(histories, design)
        ):
            raise InputError(
                "This m-array pools its adults, so a transport group with returns cannot be censored. Lower or remove "
                f"min_transport. {' '.join(work.notes)}"
            )
        if roster:
            fix, equate, notes = roster.constraints(design)
            common |= {"fix": {**fix, **common.get("fix", {})}, "equate": [*equate, *common.get("equate", ())]}
            source = source and replace(source, notes=(*source.notes, *notes))
        settled = settling.settled_arguments(design)
        self._set_up(
            _structure(design), source, given, common, histories=work.data, settled_design=settled, notes=work.notes
        )
        self._check_adults_shared(self._problem.specification)

    def data_summary(self) -> pd.DataFrame:
        """The fish released, totals of their fates, and the fish with each record, in each group."""
        records, table = super().data_summary(), self._problem.observations.table
        totals = pd.DataFrame([statistics.totals(self._fish(history)) for history in table["history"]], dtype=int)
        totals = totals.mul(table["count"], axis=0).groupby(self._problem.strata.group_of[table["stratum"]]).sum()
        totals = totals.reindex(range(len(records)), fill_value=0).set_axis(records.index)
        return pd.concat([records.iloc[:, :1], totals, records.iloc[:, 1:]], axis=1)

    def sufficient_statistics(self, *, group: Any = None) -> pd.DataFrame:
        """ROSTER's statistics by site, transport group and age; by default, summed over the model's groups.

        `a` fish were detected at the site, `d` of them removed and `h` transported. `b` were released there and seen
        again (on a juvenile row with an age: next seen as adults of that age), and `g` were seen anywhere after it.
        """
        table = self._problem.observations.table
        if group is not None:
            table = table[self._problem.strata.group_of[table["stratum"]] == group_position(self._problem, group)]
        return statistics.sufficient_statistics(
            self._plan, zip(map(self._fish, table["history"]), table["count"], strict=True)
        )

    def roster_defaults(self) -> dict[str, Any]:
        """Arguments for `mle` that give ROSTER's default fit: `model.mle(**model.roster_defaults())`.

        Survival is unbounded, T/I is fixed at 1 where no fish returned, and adult removal at 0 where none was removed.
        """
        design, spec = self._plan, self._problem.specification
        met = set()
        for fish in map(self._fish, self._problem.observations.table["history"].unique()):
            site = None if fish.transported_at is None else design.juvenile[fish.transported_at]
            group = d.transport_group(site) if site else d.IN_RIVER
            met.add(name("R", site, fish.age))
            met |= {
                design.adult_quantity("c", at, fish.age or 0, group).name
                for at, c in enumerate(fish.adult)
                if c.islower()
            }
        met = {spec.leader[key] for key in met if key in spec.leader}
        values = {"R": 1.0, "c_adult": 0.0}
        unmet = [key for key in spec.free if key not in met and spec.parameters[key].family in values]
        fix = {key: values[spec.parameters[key].family] for key in unmet}
        return {"bounded": False, "overdispersion": 1.0, "fix": fix, "equate": [], "sum_to_one": [], "assume": {}}

    def _fish(self, history: str) -> codes.Fish:
        return codes.parse(history, self._plan.juvenile, self._plan.adult)

    def _read(self, history: str) -> tuple[str, Sequence[str]]:
        return d.RELEASE, graph.labels_of(self._plan, self._fish(history))

    def _spell(self, release: str, labels: Sequence[str]) -> str:
        return graph.history_of(self._plan, labels)

    def _explain(self, release: str, labels: Sequence[str], error: ImpossibleHistoryError) -> str:
        return (
            f"has the record '{labels[min(error.step, len(labels) - 1)]}', which the design rules out. Check "
            "ages, transport_sites, censoring_sites and adult_censoring_sites."
        )

    def _describe(self) -> list[str]:
        juvenile, adult = self._plan.juvenile, self._plan.adult
        span = f"SAR runs from {juvenile[0]} as a smolt to {adult[-1]} as an adult, and includes detection there."
        return [*super()._describe(), span]

    def _unfinished(self, group: Row) -> str:
        ages = self._plan.unreturned_ages(group)
        return f"age {', '.join(map(str, ages))} still at sea" if ages else ""

    def _unobserved(self, group: Row) -> list[str]:
        return [name("ocean", age) for age in self._plan.unreturned_ages(group)]

    def _check_adults_shared(self, spec: Any) -> None:
        design = self._plan
        for parameter in spec.parameters.values() if design.adults_pooled else ():
            if (
                parameter.design.get("transport", d.IN_RIVER) in (d.IN_RIVER, d.ALL_GROUPS)
                or "age" not in parameter.design
            ):
                continue
            own, control = parameter.name, name(parameter.family, *parameter.labels[:-1], d.IN_RIVER)
            if spec.leader[own] != spec.leader[control] and spec.fixed.get(spec.leader[own], -1) != spec.fixed.get(
                spec.leader[control]
            ):
                raise InputError(
                    f"This m-array pools adults over transport groups, so {own} cannot differ from {control}. Use "
                    'adult_parameters="shared".'
                )


def _structure(design: Design) -> Structure:
    first = design.juvenile[0]
    return Structure(
        graph=graph.build_graph(design),
        parameters=parameters.parameters(design),
        measures=partial(measures.measures, design),
        meanings={**measures.MEANINGS, **parameters.MEANINGS},
        headline=measures.HEADLINE,
        simplexes=[Simplex(tuple(name("ocean", age) for age in design.ages))],
        fixed={name("S", first): 1.0, name("p", first): 1.0} if design.released_at_first_site else {},
        derive=partial(parameters.derive, design),
        year_column=design.calendar.column,
    )


def _plain(given: dict[str, Any]) -> dict[str, Any]:
    """Distributions in their plain form and sequences as lists, so that the arguments can be stored."""

    def plain(option: str, value: Any) -> Any:
        if settling.by_site(value):
            return {site: plain(option, rate) for site, rate in value.items()}
        return found.plain() if isinstance(found := settling.assumption(option, value), Prior) else found

    for option in ("released_at_first_site", "censor_after_transport"):
        if not isinstance(given.get(option, False), bool):
            raise InputError(f"{option} must be true or false; got {given[option]!r}.")
    assumed: dict[str, Any] = {
        option: plain(option, given[option]) for option in ("barge_survival", "untagged_transport") if option in given
    }
    lists = {key: list(v) for key, v in given.items() if pd.api.types.is_list_like(v) and not isinstance(v, Mapping)}
    return {**given, **lists, **assumed}


def _with_roster_model(given: dict[str, Any], implied: Mapping[str, Any], roster: RosterModel) -> dict[str, Any]:
    if clash := {"adult_parameters", "transport_effect_to", "drop_juvenile_sites", "drop_adult_sites"} & set(given):
        raise InputError(f"{clash.pop()} cannot be combined with roster_model, which sets the model's structure.")
    n_juvenile, n_adult, n_ages = roster.sizes()
    given = {"juvenile_sites": n_juvenile, "adult_sites": n_adult, **implied, "ages": n_ages, **given}
    juvenile, adult = settling.site_names(given)
    if (len(juvenile), len(adult)) != (n_juvenile, n_adult):
        raise InputError(
            f"{roster.path} is for {n_juvenile} juvenile and {n_adult} adult sites, but the design has {len(juvenile)} "
            f"and {len(adult)}. Use the file that goes with these data."
        )
    assumed = {"barge_survival": roster.barge_survival(), "untagged_transport": roster.untagged_transport(juvenile)}
    split = "site" if n_adult > 1 else "shared"
    return {**{key: value for key, value in assumed.items() if value is not None}, **given, "adult_parameters": split}


def _adults(histories: Any, design: Design) -> int:
    table = histories.table
    return int(table["count"][table["history"].str[len(design.juvenile) :].str.strip(codes.UNSEEN) != ""].sum())
