"""What a model can estimate, in words."""

from collections.abc import Sequence

from bayes_rr.analysis.estimability import BY_DATA, BY_DESIGN, Identified
from bayes_rr.report import tables

_NAMED = 12


class Estimability(Identified):
    """What is identified. Identified does not mean precise: `model.plan` gives the precision.

    Attributes
    ----------
    table : DataFrame
        Indexed by `quantity`, with its `role` (parameter, hyperparameter or measure), a column for each grouping
        variable, and its `status`: "estimable", "fixed", "assumed", "undefined", "not identified by the design" or
        "not identified by the data".
    parameters, measures : list of str
        Those that are not identified, in one group or more.
    combinations : list of str
        Products, ratios and sums of those parameters that are identified, such as `S[BON] * p[BON]`.
    n_free, rank : int
        The number of free parameters, and how many of them the design identifies.
    notes : tuple of str
        How this was judged.
    """

    def _describe(self) -> list[str]:
        lines = [f"The design identifies {self.rank} of {self.n_free} free parameters.", *self.notes]
        own = self.table[self.table["role"] != "measure"]
        findings = {
            BY_DESIGN.capitalize(): own.index[own["status"] == BY_DESIGN].unique(),
            BY_DATA.capitalize(): own.index[own["status"] == BY_DATA].unique(),
            "Identified in combination": self.combinations,
            "Measures that are not identified": self.measures,
        }
        lines += [f"{heading}: {_some(list(names))}" for heading, names in findings.items() if len(names)]
        if self.parameters or self.measures:
            return [*lines, "To estimate these, add a detection site, or fix or equate parameters."]
        return [*lines, "Every parameter and measure is identified."]

    def __repr__(self) -> str:
        return "\n".join(self._describe())

    def _repr_html_(self) -> str:
        return tables.as_html(self._describe(), self.table)


def _some(names: Sequence[str]) -> str:
    return ", ".join(names[:_NAMED]) + (f", and {len(names) - _NAMED} more" if len(names) > _NAMED else "")
