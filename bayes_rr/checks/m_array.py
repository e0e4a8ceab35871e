"""Predictive checks of the m-array: cell by cell, and in totals by site, age, group and year."""

from functools import cached_property

import numpy as np
import pandas as pd

from bayes_rr.checks.counts import COLUMNS, NONE_STANDS_OUT, Counts, against, judge_both, worst_row
from bayes_rr.checks.fitted import Expectation, Fitted, data_columns, in_group, summing_by
from bayes_rr.checks.result import WARN_BELOW, Check, judge, p_text

_PLACE = ("site", "stage")
_KINDS_OF_FISH = ("age", "group", "state")
_OWN_COLUMNS = ("from", "next_seen", "margin", "released", *_PLACE, *_KINDS_OF_FISH, *COLUMNS)
_NEVER_SEEN = "never seen"


class MArrayChecks:
    """Each row's fish are replicated as they were released, so that a fault stays in the row that has it."""

    def __init__(self, fitted: Fitted) -> None:
        self._fitted, graph, strata = fitted, fitted.graph, fitted.strata
        observed = fitted.problem.observations.counts
        released, by_group = graph.row_totals(observed).T[graph.row_of_cell, None], summing_by(strata.group_of)
        expected, draws, pull = fitted.expect(lambda cells: by_group(cells * released).transpose(1, 2, 0))
        observed = by_group(observed.T).T
        self._groups, self._cells = used = np.nonzero((expected > 0) | (observed > 0))
        block = self._groups * len(graph.rows) + graph.row_of_cell[self._cells]
        expectation = Expectation(expected[used], draws[:, self._groups, self._cells], pull[used])
        self._counts = Counts.simulate(observed[used], expectation, block, fitted.overdispersion, fitted.seed)
        self._by = data_columns(strata.groups, strata.labels, _OWN_COLUMNS).iloc[self._groups].reset_index(drop=True)

    @cached_property
    def _labels(self) -> pd.DataFrame:
        graph = self._fitted.graph
        ends = pd.DataFrame([graph.nodes.get(cell.target or "", {}) for cell in graph.cells])
        ends = ends[[column for column in (*_PLACE, *_KINDS_OF_FISH) if column in ends]].convert_dtypes()
        ends.insert(0, "from", [cell.row for cell in graph.cells])
        ends.insert(1, "next_seen", [cell.label or _NEVER_SEEN for cell in graph.cells])
        return pd.concat([ends.iloc[self._cells].reset_index(drop=True), self._by], axis=1)

    def cells(self) -> Check:
        table = pd.concat([self._labels.assign(released=self._counts.released), self._counts.table()], axis=1)
        statistic, p_value = self._counts.freeman_tukey()
        worst, local_p = worst_row(table)
        verdict = judge_both(p_value, local_p)
        detail = f"Freeman-Tukey discrepancy {statistic:.1f} over {len(table):,} cells ({p_text(p_value)}). "
        if verdict == "pass":
            detail += "Fish were next seen where the model expects. Nothing needs changing."
        elif local_p >= WARN_BELOW:
            detail += NONE_STANDS_OUT
        else:
            is_lost = worst["next_seen"] == _NEVER_SEEN
            outcome = "never seen again" if is_lost else f"next '{worst['next_seen']}'"
            deaths = " Fish may also be dying just after they are seen there." * bool(is_lost and worst["residual"] > 0)
            detail += (
                f"The worst cell is from '{worst['from']}', {outcome}{in_group(worst, list(self._by))}: "
                f"{against(worst)} (residual {worst['residual']:+.1f}). If Test 2 objects too, follow its advice. "
                f"If not, check the records, and free any parameter that is fixed, shared or has a tight prior.{deaths}"
            )
        return Check("m_array", verdict, detail, statistic, table, p_value)

    def totals(self) -> Check:
        labels, graph = self._labels, self._fitted.graph
        place = [column for column in _PLACE if column in labels]
        is_sighting = ~labels["from"].isin(graph.lossless) & (labels["next_seen"] != _NEVER_SEEN)
        if not is_sighting.any():
            return Check("totals", "skipped", "No fish was seen after release, and the fit expects none.")
        splits = [column for column in (*_KINDS_OF_FISH, *self._by) if column in labels]
        margins = [self._margin("site", place, is_sighting)]
        for column in splits:
            if labels[column][is_sighting].nunique() > 1:
                margins.append(self._margin(column, [*place, column], is_sighting & labels[column].notna()))
        table = pd.concat(margins, ignore_index=True)
        table = table[[*table.columns.drop(list(COLUMNS)), *COLUMNS]]
        worst, p_value = worst_row(table)
        verdict, margin = judge(p_value), worst["margin"]
        if verdict == "pass":
            margins_named = ", ".join(name.removeprefix("data_") for name in table["margin"].unique())
            detail = (
                f"The fish seen, by {margins_named}, are as many as the model expects (largest residual "
                f"{worst['residual']:+.1f} of {len(table):,}). Nothing needs changing."
            )
        else:
            stage = f" ({worst['stage']})" if pd.notna(worst.get("stage")) else ""
            detail = (
                f"At {worst['site']}{stage}{in_group(worst, [] if margin == 'site' else [margin])} there were "
                f"{against(worst)} (residual {worst['residual']:+.1f}, {p_text(p_value)}). {self._remedy(worst)}"
            )
        return Check("totals", verdict, detail, abs(float(worst["residual"])), table, p_value)

    def _margin(self, name: str, columns: list[str], chosen: pd.Series) -> pd.DataFrame:
        labels = self._labels.loc[chosen, columns]
        keys = labels.groupby(columns, sort=False, dropna=False).ngroup().reindex(chosen.index, fill_value=-1)
        table = pd.concat(
            [labels.drop_duplicates().reset_index(drop=True), self._counts.table(keys.to_numpy())], axis=1
        )
        table.insert(0, "margin", name)
        return table

    def _remedy(self, worst: pd.Series) -> str:
        site, margin = worst["site"], worst["margin"]
        if margin == "site":
            return f"Free any survival or detection at {site} that is fixed, shared or held by a tight prior."
        if margin == "group" and worst.get("stage") == "adult":
            return (
                f'Transport may still affect adults there: fit with transport_effect_to="{site}", or with '
                'adult_parameters="site", and compare.'
            )
        return f"Let survival to {site}, or detection there, differ by {margin.removeprefix('data_')}, and compare."
