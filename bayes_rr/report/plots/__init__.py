"""Plots of a fit, as matplotlib figures."""

import inspect
from collections.abc import Callable, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bayes_rr.data.histories import Histories
from bayes_rr.errors import InputError, suggest
from bayes_rr.report.estimates import is_posterior, standard_families
from bayes_rr.report.plots import forest, groups, predictive, series
from bayes_rr.report.plots.canvas import Canvas

if TYPE_CHECKING:
    from bayes_rr.api.result import Result
    from bayes_rr.checks.result import Checks


class _Kind(NamedTuple):
    draw: Callable[..., Figure]
    applies: Callable[["Result"], bool] = lambda fit: True
    needs: str = ""


def _having(*families: str) -> Callable[["Result"], bool]:
    return lambda fit: not standard_families(fit).isdisjoint(families)


def _has_real_counts(fit: Any) -> bool:
    return fit.model.data is not None and not fit.model.data.constructed


def _has_real_histories(fit: Any) -> bool:
    return _has_real_counts(fit) and isinstance(fit.model.data, Histories)


_USUAL_LEVEL = 0.95
_REAL_COUNTS = "data that are not constructed"
_KINDS = {
    "estimates": _Kind(forest.plot_estimates),
    "survival": _Kind(series.plot_survival, _having("S_cum"), "cumulative survival"),
    "transport": _Kind(forest.plot_transport, _having(*forest.TRANSPORT_FAMILIES), "transported fish"),
    "ages": _Kind(series.plot_ages, _having("A_j"), "a life-cycle model"),
    "fates": _Kind(forest.plot_fates, _having("fate"), "a model with final fates, such as RadioTag"),
    "losses": _Kind(forest.plot_losses, _having("loss"), "a model with loss by reach, such as RadioTag"),
    "groups": _Kind(groups.plot_groups, lambda fit: fit._quantities.n_groups > 1, 'groups, as with by="year"'),
    "validation": _Kind(forest.plot_validation, is_posterior, "a posterior, from model.sample()"),
    "priors": _Kind(forest.plot_priors, is_posterior, "a posterior, from model.sample()"),
    "checks": _Kind(predictive.plot_residuals, _has_real_counts, _REAL_COUNTS),
    "m_array": _Kind(partial(predictive.plot_counts, "m_array"), _has_real_counts, _REAL_COUNTS),
    "totals": _Kind(partial(predictive.plot_counts, "totals"), _has_real_counts, _REAL_COUNTS),
    "histories": _Kind(
        partial(predictive.plot_counts, "histories"),
        _has_real_histories,
        "whole capture histories that are not constructed",
    ),
}


def kinds_for(fit: "Result") -> list[str]:
    return [name for name, kind in _KINDS.items() if kind.applies(fit)]


def require_kind(fit: "Result", kind: object) -> None:
    if kind in (usable := kinds_for(fit)):
        return
    if isinstance(kind, str) and kind in _KINDS:
        cause = f"The plot '{kind}' needs {_KINDS[kind].needs}."
    else:
        nearest = suggest(kind, usable)
        cause = f"Unknown plot '{kind}'.{f' {nearest}' if nearest.endswith('?') else ''}"
    raise InputError(f"{cause} The plots of this fit are: {', '.join(usable)}.")


def plot(
    fit: "Result",
    kind: str | None = None,
    quantities: str | Sequence[str] | None = None,
    *,
    group: Any = None,
    level: float = _USUAL_LEVEL,
    ax: Axes | None = None,
    separate: bool | None = None,
    forecast: bool | None = None,
    mle: "Result | None" = None,
    checks: "Checks | None" = None,
) -> Figure:
    """A matplotlib figure of this fit.

    Estimates that rest largely on the prior or on other groups are hollow, and those that the data cannot identify
    are named but not drawn.

    Parameters
    ----------
    kind : str, optional
        "estimates" (the default), "survival", "transport", "ages", "fates", "losses", "groups", "validation",
        "priors", "checks", or one predictive check in detail: "m_array", "totals" or "histories".
    quantities : str or list of str, optional
        For "estimates", "groups", "validation" and "priors": as in `summary`. By default, the headline measures.
    group : optional
        One group, such as a year. By default, the mean across groups.
    level : float
        The intervals' probability.
    ax : matplotlib Axes, optional
        Where to draw a plot of one panel. By default, a new figure that pyplot does not manage.
    separate, forecast : bool, optional
        For "groups" of a posterior: whether to add each group fitted alone (by default, if the fit pools them), and a
        forecast for the next group.
    mle : MLEFit, optional
        For "validation". By default, `fit.model.mle()`.
    checks : optional
        For the plots of checks: a result of `fit.check()`, so that they need not be run again.
    """
    require_kind(fit, kind := "estimates" if kind is None else kind)
    if not isinstance(level, float) or not 0 < level < 1:
        raise InputError(f"level must lie between 0 and 1, as in 0.95; got {level!r}.")
    if not isinstance(ax, Axes | None):
        raise InputError(f"`ax` must be one matplotlib Axes; got {type(ax).__name__}.")
    options: dict[str, Any] = {"quantities": quantities, "group": group, "separate": separate, "forecast": forecast}
    options |= {"mle": mle, "checks": checks}
    given, draw = {name: value for name, value in options.items() if value is not None}, _KINDS[kind].draw
    takes = inspect.signature(draw).parameters
    given |= {"level": level} if "level" in takes or level != _USUAL_LEVEL else {}
    if unused := [name for name in given if name not in takes]:
        raise InputError(f"The plot '{kind}' does not take `{unused[0]}`. Leave it out.")
    return draw(fit, Canvas(ax), **given)
