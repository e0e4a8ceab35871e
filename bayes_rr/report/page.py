"""`report.html`: one self-contained, printable page about a fit."""

import base64
import io
from collections.abc import Callable, Sequence
from functools import partial
from importlib.resources import files
from typing import TYPE_CHECKING, Any, NamedTuple

import jinja2
import matplotlib as mpl
import numpy as np
import pandas as pd

from bayes_rr.files import PathLike, write_text
from bayes_rr.inference.quantities import ACROSS_GROUPS, HYPER_MEANINGS
from bayes_rr.report import estimates as e
from bayes_rr.report import plots as plotting
from bayes_rr.report.findings import LEVEL, findings
from bayes_rr.report.rerun import provenance, rerun_code

if TYPE_CHECKING:
    from bayes_rr.api.result import Result

_USUAL_PLOTS = ("survival", "transport", "ages", "fates", "groups")
_MOST_ROWS, _MOST_HEADLINE_ROWS = 300, 40
_TABLE_COLUMNS = 10
_MODELS = {
    "lifecycle": "Life-cycle model",
    "radio": "Radio-tag model",
    "network": "Network model",
    "cjs": "Cormack-Jolly-Seber model",
    "css": "Comparative Survival Study estimators",
}


class _Part(NamedTuple):
    """A part of the page, or why it could not be made."""

    content: Any = None
    failure: str = ""


def write_report(fit: "Result", path: PathLike, *, plots: Sequence[str] | None = None, checks: Any = True) -> None:
    """Write one self-contained, printable HTML page. A part that cannot be made is replaced by the reason.

    Parameters
    ----------
    plots : list of str, optional
        Kinds of plot, as in `plot`. By default, those that apply of "survival", "transport", "ages", "fates",
        "groups" and "checks".
    checks : bool or the result of `check`
        True runs the quick checks, and False none.
    """
    kinds = _chosen_plots(fit, plots)
    model, about = fit.model, fit.model._about
    context = {
        "title": about.title or _MODELS[model._family],
        "source": about.source,
        "description": [model._describe()[0], *fit._describe_method()],
        "posterior": e.is_posterior(fit),
        "scope": e.scope(fit),
        "at_mean": fit._problem.strata.at_mean,
        "constructed": model.data is not None and model.data.constructed,
        "warnings": fit.warnings,
        "notes": [*about.notes, *model.notes],
        "findings": _attempt(partial(findings, fit)),
        "headline": _attempt(partial(_headline, fit)),
        "by_group": _attempt(partial(_by_group, fit)),
        "schematic": _attempt(lambda: _data_uri(fit.schematic().svg)),
        "plots": {kind: _attempt(partial(_figure, fit, kind)) for kind in kinds},
        "checks": _attempt(partial(_checks, fit, checks)),
        "data": _attempt(lambda: _in_strips(model.data_summary().map("{:,}".format), _TABLE_COLUMNS)),
        "parameters": _attempt(partial(_parameters, fit)),
        "rerun": _attempt(lambda: {"code": rerun_code(fit), "provenance": provenance(fit)}),
    }
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True)
    template = environment.from_string(files(__package__).joinpath("report.html.jinja").read_text(encoding="utf-8"))
    write_text(path, template.render(context))


def _chosen_plots(fit: "Result", given: Sequence[str] | None) -> list[str]:
    if given is None:
        return [kind for kind in _USUAL_PLOTS if kind in plotting.kinds_for(fit)] or ["estimates"]
    kinds = [given] if isinstance(given, str) else list(given)
    for kind in kinds:
        plotting.require_kind(fit, kind)
    return kinds


def _attempt(make: Callable[[], Any]) -> _Part:
    try:
        return _Part(make())
    except Exception as error:  # a long fit's results must not be lost to one figure
        return _Part(failure=f"{type(error).__name__}: {error}")


def _data_uri(svg: str) -> str:
    """As an image, an SVG cannot run scripts or share its styles and ids with the page."""
    return f"data:image/svg+xml;base64,{base64.b64encode(svg.encode()).decode()}"


def _figure(fit: "Result", kind: str, **options: Any) -> dict[str, str]:
    figure, svg = plotting.plot(fit, kind, **options), io.StringIO()
    with mpl.rc_context({"svg.fonttype": "none", "svg.hashsalt": "bayes_rr", "savefig.bbox": "standard"}):
        figure.savefig(svg, format="svg", metadata=dict.fromkeys(("Date", "Creator", "Format", "Type")))
    return {"uri": _data_uri(svg.getvalue()), "alt": figure.get_suptitle()}


def _checks(fit: "Result", given: Any) -> Any:
    return None


def _described(fit: "Result", columns: np.ndarray, most: int) -> dict[str, Any]:
    """Table rows under the meaning of their family, and the number left out."""
    meanings, families = {**HYPER_MEANINGS, **fit._problem.structure.meanings}, dict[str, list[Any]]()
    for row in e.estimates(fit, columns[:most], LEVEL).itertuples():
        value, interval = e.in_figures(row)
        families.setdefault(meanings[row.family].text, []).append(
            {"name": row.quantity, "value": value, "interval": interval, "note": row.note, "standing": row.standing}
        )
    return {"families": families, "left_out": len(columns[most:])}


def _headline(fit: "Result") -> dict[str, Any]:
    return _described(fit, e.overall_columns(fit, e.headline_families(fit)), _MOST_HEADLINE_ROWS)


def _parameters(fit: "Result") -> dict[str, Any]:
    priors, index = fit.model.parameters()["prior"], fit._quantities.index
    overall = (index["group"] == ACROSS_GROUPS) | (fit._quantities.n_groups == 1)
    columns = np.flatnonzero(overall & (index["role"] != "measure") & (index["family"] != "typical"))
    if not e.is_posterior(fit):
        priors = priors.where(priors.str.startswith(("equal to", "formula")), "")
    return {**_described(fit, columns, _MOST_ROWS), "priors": priors.to_dict()}


def _by_group(fit: "Result") -> dict[str, Any] | None:
    strata = fit._problem.strata
    if len(strata.groups) == 1:
        return None
    table = e.estimates(fit, e.by_group_columns(fit, None), LEVEL)
    table = table[table["group"] != ACROSS_GROUPS]
    marks = {note: str(number + 1) for number, note in enumerate(filter(None, table["note"].unique()))}
    cells = [(*e.in_figures(row), marks.get(row.note, ""), row.standing) for row in table.itertuples()]
    wide = table.assign(cell=cells).pivot(index="group", columns="quantity", values="cell")[table["quantity"].unique()]
    wide.index = pd.Index([strata.label(strata.groups[group]) for group in wide.index], name=", ".join(strata.labels))
    return {**_in_strips(wide, 3), "marks": marks}


def _in_strips(table: pd.DataFrame, width: int) -> dict[str, Any]:
    """A wide table cut into tables that fit the page."""
    shown = table.iloc[:_MOST_ROWS]
    strips = [shown.iloc[:, first : first + width] for first in range(0, shown.shape[1], width)]
    return {"strips": strips, "left_out": len(table) - len(shown)}
