"""Figures and panels, laid out by arithmetic: matplotlib's layout engines would triple the report's time."""

import io
import math
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import accumulate
from textwrap import wrap
from typing import Any, NamedTuple

import matplotlib as mpl
from matplotlib import figure
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.text import Text
from matplotlib.ticker import FuncFormatter, Locator, MaxNLocator, NullLocator

from bayes_rr.errors import InputError

# Okabe and Ito's colours, which stay distinct under the common kinds of colour blindness.
BLUE, ORANGE, GREEN, PINK, SKY, YELLOW = "#0072B2", "#D55E00", "#009E73", "#CC79A7", "#56B4E9", "#E69F00"
GREY = "#6B6B6B"
# Lengths are in ems, so that a figure grows with the user's font size.
WIDTH = 54.0
_LETTER = 0.6
_HEADING, _LEGEND_ROW = 3.4, 1.5


class Figure(figure.Figure):
    """Shows itself in a notebook without pyplot, which would show it a second time."""

    def _repr_png_(self) -> bytes:
        image = io.BytesIO()
        self.savefig(image, format="png")
        return image.getvalue()


class Panel(NamedTuple):
    """A panel's height, and the room around it."""

    height: float
    left: float = 5.5
    right: float = 1.5
    above: float = 0.6
    below: float = 3.8


@dataclass
class Canvas:
    """Where a plot goes: a new figure or, given `ax`, the user's axes."""

    ax: Axes | None = None

    def open(self, columns: Sequence[Sequence[Panel]], *, legend: Collection[str] = ()) -> list[Axes]:
        """The axes, column by column."""
        if self.ax is not None:
            if (count := sum(map(len, columns))) > 1:
                raise InputError(f"This plot has {count} panels, and `ax` is one. Name fewer quantities, or omit `ax`.")
            self.axes = [self.ax]
            return self.axes
        top = _HEADING + _LEGEND_ROW * math.ceil(len(legend) / _legend_columns(legend))
        height = top + max(sum(panel.above + panel.height + panel.below for panel in column) for column in columns)
        width, em = WIDTH * max(1, len(columns) / 2), mpl.rcParams["font.size"] / 72
        self._height, share = height, width / len(columns)
        sheet, self.axes = Figure((width * em, height * em), layout="none"), []  # type: ignore[arg-type]
        for position, column in enumerate(columns):
            y = height - top
            for panel in column:
                y -= panel.above + panel.height
                left, room = position * share + panel.left, share - panel.left - panel.right
                self.axes.append(sheet.add_axes((left / width, y / height, room / width, panel.height / height)))
                self.axes[-1].spines[["top", "right"]].set_visible(False)
                y -= panel.below
        return self.axes

    def finish(self, title: str, subtitle: str, legend: dict[str, Any]) -> figure.Figure:
        """Add the heading and the legend. Users' names stay as typed: a pair of $ signs is not mathematics."""
        sheet: Any = self.axes[0].get_figure(root=True)
        keys: dict[str, Any] = {"handles": list(legend.values()), "labels": list(legend), "fontsize": "small"}
        if self.ax is not None:
            self.ax.set_title(f"{title}\n{subtitle}", loc="left", fontsize="medium")
            if legend:
                self.ax.legend(**keys)
        else:
            sheet.suptitle(title, x=0.012, y=1 - 0.5 / self._height, ha="left", va="top", weight="bold")
            sheet.text(0.012, 1 - 2.1 / self._height, subtitle, va="top", color=GREY, fontsize="small")
            if legend:
                corner = (0.002, 1 - 2.8 / self._height)
                sheet.legend(
                    **keys, loc="upper left", bbox_to_anchor=corner, ncols=_legend_columns(legend), frameon=False
                )
        for text in (self.ax or sheet).findobj(Text):
            text.set_parse_math(False)
        return sheet


def _legend_columns(labels: Collection[str]) -> int:
    widths = sorted((text_width([label], 0.75) + 4 for label in labels), reverse=True)
    return max(1, sum(total <= WIDTH for total in accumulate(widths)))


def text_width(labels: Iterable[str], size: float = 1.0) -> float:
    return size * _LETTER * max((len(line) for label in labels for line in label.split("\n")), default=0)


def shortened(label: str, most: int) -> str:
    """Without its middle if too long, since names tend to differ at their ends."""
    return label if len(label) <= most else f"{label[: most // 2]}…{label[-((most - 1) // 2) :]}"


class Categories:
    """Names along the x axis. Where they would collide they wrap or, failing that, turn."""

    def __init__(self, names: Sequence[str], width: float = WIDTH - 7) -> None:
        self.width, letters = width, int(width / len(names) / _LETTER) - 1
        wrapped = [wrap(name, max(letters, 1), break_long_words=False) for name in names]
        self.turned = any(len(lines) > 3 or max(map(len, lines), default=0) > letters for lines in wrapped)
        self._shown = [shortened(name, 24) for name in names] if self.turned else list(map("\n".join, wrapped))
        # The room that the names and an axis label need.
        self.depth = 2.7 + (text_width(self._shown, 0.9) if self.turned else 1.2 * max(map(len, wrapped)))

    def put_on(self, ax: Axes) -> None:
        step = math.ceil(len(self._shown) / self.width)
        style: dict[str, Any] = {"rotation": 90, "fontsize": "small"} if self.turned else {}
        ax.set_xticks(range(0, len(self._shown), step), self._shown[::step], **style)
        ax.set_xlim(-0.6, len(self._shown) - 0.4)


class _RatioLocator(Locator):
    """Round ratios, closer together the narrower the range."""

    def __call__(self) -> Sequence[float]:
        low, high = sorted(self.axis.get_view_interval())  # type: ignore[union-attr]
        if high / low < 3:
            return [tick for tick in MaxNLocator(5, steps=[1, 2, 2.5, 5, 10]).tick_values(low, high) if tick > 0]
        decades = range(math.floor(math.log10(low)), math.ceil(math.log10(high)) + 1)
        steps = (1, 1.5, 2, 3, 5, 7) if high / low < 8 else (1, 2, 5) if high / low < 150 else (1,)
        return [
            step * 10.0**decade for decade in decades if decade % math.ceil(len(decades) / 7) == 0 for step in steps
        ]


def set_scale(axis: Axis, scale: str) -> None:
    """Percentages for probabilities, and a log scale with a line at 1 for ratios."""
    ax, is_x = axis.axes, axis.axis_name == "x"  # type: ignore[attr-defined]
    if scale == "ratio":
        (ax.set_xscale if is_x else ax.set_yscale)("log")
        (ax.axvline if is_x else ax.axhline)(1, color=GREY, linewidth=1, zorder=1)
        axis.set_minor_locator(NullLocator())
    axis.set_major_locator(_RatioLocator() if scale == "ratio" else MaxNLocator(5 if is_x else 6, steps=[1, 2, 5, 10]))
    factor, unit = (100, "%") if scale == "probability" else (1, "")
    axis.set_major_formatter(FuncFormatter(partial(_tick, factor, unit)))
    axis.grid(color=GREY, alpha=0.18, linewidth=0.6)
    ax.set_axisbelow(True)


def _tick(factor: int, unit: str, value: float, position: int | None) -> str:
    return f"{round(factor * value, 10):z,.10g}{unit}"
