"""A picture of any model's graph, with a fit's estimates on it."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from bayes_rr.errors import InputError
from bayes_rr.files import PathLike, write_text
from bayes_rr.modelling.study import Study
from bayes_rr.report.schematic.drawing import draw
from bayes_rr.report.schematic.outline import outline_of
from bayes_rr.report.schematic.readings import read_values
from bayes_rr.results.estimates import Estimates


@dataclass(frozen=True, repr=False)
class Schematic:
    """A picture that displays in a notebook. `svg` is its text, which needs no other file."""

    svg: str

    def save(self, path: PathLike) -> None:
        """Write it to an .svg file."""
        if Path(path).suffix.lower() != ".svg":
            raise InputError(f"A schematic is saved as SVG. End the name in .svg, not '{Path(path).name}'.")
        write_text(path, self.svg)

    def _repr_svg_(self) -> str:
        return self.svg

    def __repr__(self) -> str:
        return "A schematic. It displays in a notebook; elsewhere, use .save('schematic.svg')."


def schematic(study: Study, fit: Estimates | None = None, *, group: Any = None) -> Schematic:
    """The model's sites and routes, each with its parameters and, after a fit, their estimates.

    Pointing at a label shows the parameter's full name, its SD and any note.

    Parameters
    ----------
    group : optional
        The group whose estimates are shown. By default, their means across groups.
    """
    outline = outline_of(study.problem.structure)
    readings, caption = read_values(study, fit, outline.names, group)
    return Schematic(draw(outline, readings, caption))
