"""Plots along sites, ages or groups."""

from collections.abc import Sequence
from itertools import cycle
from statistics import NormalDist
from textwrap import fill
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from bayes_rr.errors import InputError
from bayes_rr.inference.quantities import ACROSS_GROUPS, HYPER_MEANINGS
from bayes_rr.report import estimates as e
from bayes_rr.report.plots import canvas as c
from bayes_rr.report.plots import forest, marks
from bayes_rr.report.plots.canvas import Canvas, Categories, Panel
from bayes_rr.report.plots.marks import Series

if TYPE_CHECKING:
    from bayes_rr.api.result import Result

MOST_PANELS = 24
_NEW_GROUP = "forecast: new group"
_STYLES = tuple(zip((c.BLUE, c.ORANGE, c.GREEN, c.PINK, c.YELLOW, c.SKY), "oD^vPX", strict=True))


def plot_survival(fit: "Result", canvas: Canvas, level: float, group: Any = None) -> Figure:
    if fit.model._family == "network":  # its gates are not in a line
        return forest.plot_arrivals(fit, canvas, level, group)
    cumulative = e.estimates(fit, e.overall_columns(fit, "S_cum", group), level)
    sites = [labels[0] for labels in cumulative["labels"]]
    series = [
        Series(_by_reach(fit, level, group), "in the reach that ends at the site", c.ORANGE, "D"),
        Series(cumulative, "cumulative, from the release"),
    ]
    ax, legend = _side_by_side(canvas, series, Categories(sites), "Site", "Survival", at_least=1.0)
    known = cumulative["estimate"].where(cumulative["standing"] != e.WEAK)
    ax.plot(np.arange(len(sites)) + marks.offsets(2)[1], known, color=c.BLUE, linewidth=1, alpha=0.6)
    return canvas.finish("Survival along the river", marks.caption(fit, level, group), legend)


def _by_reach(fit: "Result", level: float, group: Any) -> pd.DataFrame:
    if "S" in e.families_of(fit):
        return e.estimates(fit, e.overall_columns(fit, "S", group), level)
    lost = e.estimates(fit, e.overall_columns(fit, "loss_rate", group), level)
    return lost.assign(estimate=1 - lost["estimate"], lower=1 - lost["upper"], upper=1 - lost["lower"])


def plot_ages(fit: "Result", canvas: Canvas, level: float, group: Any = None) -> Figure:
    table = fit._quantities.index.iloc[e.overall_columns(fit, "A_j[*]", group)]
    ages = list(dict.fromkeys(labels[0] for labels in table["labels"]))
    versions = table["quantity"].str.extract(r"\[\d+(?:,(C|T_[^,]*))?\]", expand=True).fillna("")[0]
    plain = ~table["version"] | (versions != "")
    names = {"": "all fish", "C": "in-river"}
    series = [
        Series(e.estimates(fit, rows.index.to_numpy(), level), names.get(key, f"transported at {key[2:]}"), *style)
        for (key, rows), style in zip(table[plain].groupby(versions, sort=False), cycle(_STYLES), strict=False)
    ]
    series = series if len(series) > 1 else [series[0]._replace(label="")]
    ax, legend = _side_by_side(canvas, series, Categories(ages), "Age class (years at sea)", "Share of adults")
    for each, shift in zip(series, marks.offsets(len(series)), strict=True):
        heights = each.table["estimate"].where(each.table["standing"] == e.ESTIMATED, 0)
        width = 0.9 * np.diff(marks.offsets(len(series)))[0] if len(series) > 1 else 0.5
        ax.bar(np.arange(len(ages)) + shift, heights, width, color=each.colour, alpha=0.2)
    return canvas.finish("Age composition of returning adults", marks.caption(fit, level, group), legend)


def _side_by_side(
    canvas: Canvas, series: Sequence[Series], names: Categories, x_label: str, y_label: str, at_least: float = 0.0
) -> tuple[Axes, dict[str, Any]]:
    legend = marks.legend_for(series)
    (ax,) = canvas.open([[Panel(15, below=names.depth)]], legend=legend)
    names.put_on(ax)
    ax.set(xlabel=x_label, ylabel=y_label)
    marks.fit_axis(ax.yaxis, "probability", [0, at_least, *marks.extent(*(each.table for each in series))])
    for each, shift in zip(series, marks.offsets(len(series)), strict=True):
        at = np.arange(len(each.table)) + shift
        marks.draw(ax.yaxis, each, at)
        marks.say_missing(ax.yaxis, each.table, at, each.colour)
    return ax, legend


def plot_groups(
    fit: Any,
    canvas: Canvas,
    level: float,
    quantities: str | Sequence[str] | None = None,
    separate: bool | None = None,
    forecast: bool = False,
) -> Figure:
    columns = e.by_group_columns(fit, quantities)
    if not 1 <= (count := fit._quantities.index["quantity"].iloc[columns].nunique()) <= MOST_PANELS:
        raise InputError(f"Name from 1 to {MOST_PANELS} quantities that have a value in each group; got {count}.")
    table = e.estimates(fit, columns, level)
    names, strata = list(table["quantity"].unique()), fit._problem.strata
    own, groups = table[table["group"] != ACROSS_GROUPS], [strata.label(group) for group in strata.groups]
    if (separate or forecast) and not e.is_posterior(fit):
        raise InputError("`separate` and `forecast` need a posterior. Use model.sample().")
    if separate is None:
        separate = e.is_posterior(fit) and bool(fit._problem.pooling != "none" or fit._problem.formulas)
    series = [Series(own, "pooled" if separate else "")]
    if separate:
        series.append(Series(_separate(fit, own, level), "separate (maximum likelihood)", c.ORANGE, "D"))
    if forecast:
        coming, label = _forecast(fit, own, level)
        series, groups = [*series, Series(coming, "forecast", c.GREEN, "^")], [*groups, label]
    legend = marks.legend_for(series) | {"mean of the groups": Line2D([], [], color=c.BLUE, linestyle="--", lw=1)}

    n_columns = 1 if len(names) <= 3 else 2
    years = np.array(groups, int) if all(group.isdecimal() for group in groups) else None
    categories = Categories(groups, c.WIDTH / n_columns - 7)
    panel = Panel(15 if len(names) == 1 else 9.5, above=2.6, below=categories.depth if years is None else 3.4)
    layout = [[panel] * len(names[column::n_columns]) for column in range(n_columns)]
    in_order = [name for column in range(n_columns) for name in names[column::n_columns]]
    for ax, name in zip(canvas.open(layout, legend=legend), in_order, strict=True):
        _label_groups(ax, categories, years)
        parts = [each._replace(table=each.table[each.table["quantity"] == name]) for each in series]
        mean = table[(table["quantity"] == name) & (table["group"] == ACROSS_GROUPS)].iloc[0]
        _draw_groups(ax, parts, mean, np.arange(len(groups)) if years is None else years, separate)
        meaning = {**HYPER_MEANINGS, **fit._problem.structure.meanings}[mean["family"]].text
        ax.set(xlabel=", ".join(strata.labels), ylabel=c.shortened(name, 20))
        ax.set_title(_two_lines(meaning, 100 // n_columns - 6), loc="left", fontsize="small", y=1.0)
    return canvas.finish(f"By {', '.join(strata.labels)}", marks.caption(fit, level, overall=False), legend)


def _two_lines(text: str, width: int) -> str:
    return fill(text[:1].upper() + text[1:], width, max_lines=2, placeholder="…")


def _label_groups(ax: Axes, categories: Categories, years: np.ndarray | None) -> None:
    if years is None:
        categories.put_on(ax)
        return
    ax.set_xlim(years.min() - 0.7, years.max() + 0.7)
    ax.xaxis.set_major_locator(MaxNLocator(int(categories.width // 3.5), integer=True, steps=[1, 2, 5, 10]))
    ax.ticklabel_format(axis="x", useOffset=False, style="plain")


def _draw_groups(ax: Axes, parts: Sequence[Series], mean: pd.Series, places: np.ndarray, separate: bool) -> None:
    """Separate estimates can be wild, so their intervals do not set the limits."""
    values = [
        part.table["estimate"] if separate and i == 1 else marks.extent(part.table) for i, part in enumerate(parts)
    ]
    marks.fit_axis(ax.yaxis, mean["scale"], np.concatenate(values))
    if mean["standing"] == e.ESTIMATED:
        ax.axhline(mean["estimate"], color=c.BLUE, linestyle="--", linewidth=1)
    for part, shift in zip(parts, [0.17, -0.17, 0] if separate else [0, 0], strict=False):
        marks.draw(
            ax.yaxis, part._replace(size=4.0 if len(places) > 12 else part.size), places[part.table["group"]] + shift
        )
    first = parts[0].table
    if (first["standing"] == e.MISSING).all():
        ax.text(0.5, 0.5, first["caveat"].iloc[0], ha="center", color=c.GREY, style="italic", transform=ax.transAxes)
    else:
        marks.say_missing(ax.yaxis, first, places[first["group"]])


def _separate(fit: Any, pooled: pd.DataFrame, level: float) -> pd.DataFrame:
    """Each group fitted alone, with Wald intervals on the log scale for ratios and the logit scale for the rest."""
    alone = fit.shrinkage(list(pooled["quantity"].unique()))
    value, sd = alone["separate"].to_numpy(), alone["separate_sd"].to_numpy()
    reach = np.outer([-1, 1], sd) * NormalDist().inv_cdf((1 + level) / 2)
    with np.errstate(all="ignore"):
        by_logit = 1 / (1 + (1 / value - 1) * np.exp(-reach / (value * (1 - value))))
        scales = [(pooled["scale"] == scale).to_numpy() for scale in ("probability", "ratio")]
        lower, upper = np.select(scales, [by_logit, value * np.exp(reach / value)], value + reach)
    notes = alone["note"].str.removeprefix("alone, ").to_numpy()
    return e.with_standing(pooled.assign(estimate=value, sd=sd, lower=lower, upper=upper, note=notes))


def _forecast(fit: Any, pooled: pd.DataFrame, level: float) -> tuple[pd.DataFrame, str]:
    """The next group's rows, and its name."""
    strata, table = fit._problem.strata, fit.forecast(list(pooled["quantity"].unique()), level=level)
    table = table[table["note"].str.startswith(_NEW_GROUP)].reset_index()
    label = strata.label(table[list(strata.labels)].to_dict("records")[0])
    notes = table["note"].str.removeprefix(_NEW_GROUP).str.removeprefix("; ")
    return e.with_standing(table.assign(note=notes, group=len(strata.groups))), label
