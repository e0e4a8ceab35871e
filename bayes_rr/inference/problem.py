"""A structure, its data and the user's options: all that sampling and maximum likelihood need."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayes_rr.engine import tape as t
from bayes_rr.engine.likelihood import Likelihood
from bayes_rr.errors import InputError, require_choice, suggest
from bayes_rr.inference.coordinates import Latents
from bayes_rr.inference.design_tables import DesignTable, design_table
from bayes_rr.inference.formulas import Formula
from bayes_rr.inference.layout import Layout
from bayes_rr.inference.observations import Observations, Strata
from bayes_rr.inference.quantities import Quantities
from bayes_rr.inference.specification import Specification, require_table
from bayes_rr.inference.structure import Structure

POOLINGS = ("none", "partial", "complete")


def parse_formulas(structure: Structure, given: Any) -> dict[str, Formula]:
    families = dict.fromkeys(parameter.family for parameter in structure.parameters if parameter.kind != "assumed")
    formulas = require_table("formulas", given, '{"p": "site + flow"}')
    for family in formulas:
        require_choice("parameter family in `formulas`:", family, families)
    return {family: Formula.parse(family, text) for family, text in formulas.items()}


class Problem:
    """`rows` are the strata and then the groups. `layout`, `quantities` and `posterior` are those of the posterior."""

    def __init__(
        self, structure: Structure, strata: Strata, observations: Observations, options: Mapping[str, Any]
    ) -> None:
        self.structure, self.strata, self.observations, self.options = structure, strata, observations, options
        self.specification = Specification(structure, options)
        self.rows = [*strata.rows, *strata.groups]
        self.pooling = self._pooling(options.get("pooling"))
        self.formulas = parse_formulas(structure, options.get("formulas"))
        self._check_formulas_apply()
        self._pins = self._pins_by_row()
        self.products = [pair for pair in structure.products if self._is_confounded(pair)]
        self.design_tables = self._design_tables(options.get("covariates") or [])

    def changed(self, *, strata: Strata | None = None, **options: Any) -> "Problem":
        return Problem(self.structure, strata or self.strata, self.observations, {**self.options, **options})

    def without_products(self) -> "Problem":
        """The problem with every parameter in its own right, as maximum likelihood takes it."""
        if not self.products:
            return self
        return Problem(replace(self.structure, products=()), self.strata, self.observations, self.options)

    def pinned(self, row: int) -> Mapping[str, float]:
        """The classes with a known value in a row."""
        return self._pins[row]

    @cached_property
    def layout(self) -> Layout:
        layout = Layout(self, Latents())
        self.specification.check_hyperpriors_used(quantity.name for quantity in layout.hyperparameters)
        return layout

    @cached_property
    def quantities(self) -> Quantities:
        return Quantities(self, self.layout)

    @cached_property
    def likelihood(self) -> Likelihood:
        """The likelihood alone, as a function of the standard normal variables."""
        layout = self.layout
        return Likelihood(
            self.structure.graph, layout.tape, layout.weights, self.observations.counts, inputs=layout.inputs
        )

    @property
    def has_effects(self) -> bool:
        """Whether parameters borrow from each other through normal effects."""
        return any(quantity.family == "sd" for quantity in self.layout.hyperparameters)

    @property
    def unknown_in_groups(self) -> list[tuple[int, str]]:
        """(group, parameter) wherever a covariate is missing."""
        first, leader = len(self.strata.rows), self.specification.leader
        keys = [design.keys[i] for design in self.design_tables.values() for i in np.flatnonzero(design.unknown)]
        return [(row - first, name) for row, key in keys if row >= first for name in leader if leader[name] == key]

    def check_possible(self) -> None:
        """Refuse options under which something that was observed could not have happened."""
        x = np.random.default_rng(0).normal(0, 0.1, len(self.layout.inputs))
        cells, counts = self.likelihood.cells(x), self.observations.counts
        never = self.structure.graph.is_never_seen
        faults = []
        for stratum, index in zip(*np.nonzero((counts > 0) & ~(cells > np.where(never, 1e-14, 0))), strict=True):
            cell, group = self.structure.graph.cells[index], self.strata.label(self.strata.rows[stratum])
            outcome = "never seen again" if cell.label is None else f"next recorded as '{cell.label}'"
            faults.append(f"{counts[stratum, index]:,} fish from '{cell.row}' were {outcome}{group and f' in {group}'}")
        if faults:
            raise InputError("The fixed values make some of the data impossible. Free or change them:", faults)

    def _pooling(self, given: Any) -> str:
        if given is not None:
            require_choice("pooling", given, POOLINGS)
            if not self.strata.by and given == "partial":
                raise InputError('Partial pooling needs groups. Name their column, as in by="year".')
        return str(given or "partial") if self.strata.by else "complete"

    def _is_confounded(self, pair: tuple[str, str]) -> bool:
        """Whether nothing sets the two apart, and their product can take any value in any stratum."""
        spec, strata = self.specification, self.strata
        tied = [name for name, leader in spec.leader.items() if leader != name]
        touched = {*tied, *map(spec.leader.get, tied), *spec.priors, *(name for pins in self._pins for name in pins)}
        touched |= {name for simplex in spec.simplexes if not simplex.loss_weight for name in simplex.members}
        formulas = [self.formulas.get(spec.parameters[name].family) for name in pair]
        if touched.intersection(pair) or not all(formula is None or formula.has_term("site") for formula in formulas):
            return False
        varies_freely = self.pooling != "complete" and strata.labels == strata.by
        return not any(formulas) or len(strata.rows) == 1 or (varies_freely and not strata.at_mean)

    def _check_formulas_apply(self) -> None:
        spec = self.specification
        for name, leader in spec.leader.items():
            family = spec.parameters[name].family
            covered = {family, spec.parameters[leader].family} & self.formulas.keys()
            if name != leader and leader not in spec.fixed and covered:
                raise InputError(f"{name} and {leader} are equated, but a formula sets {min(covered)}. Remove either.")
            if family in self.formulas and spec.priors.get(leader) not in (None, spec.given_priors.get(family)):
                raise InputError(
                    f"{name} has a prior, but the formula for {family} sets it. Give the prior to '{family}' (for the "
                    f"intercept) or to a coefficient, 'beta[{family},...]'."
                )

    def _pins_by_row(self) -> list[Mapping[str, float]]:
        spec, strata = self.specification, self.strata
        absent = self._absent_events()
        pins = [{**absent.get(strata.by_key(row), {}), **spec.fixed} for row in self.rows]
        for name, in_groups in spec.fixed_in_groups.items():
            for group, value in in_groups.items():
                named = [
                    pinned for pinned, is_named in zip(pins, strata.named(self.rows, group), strict=True) if is_named
                ]
                if not named or not strata.labels:
                    known = suggest(group, filter(None, map(strata.label, strata.groups)))
                    raise InputError(f"`fix` sets {name} in the group '{group}', which the data lack. {known}")
                for pinned in named:
                    pinned[name] = value
        return list(pins)

    def _absent_events(self) -> dict[str, dict[str, float]]:
        """For each `by` group with fish, zeros for the events, such as transport, that none of them met."""
        spec, cells = self.specification, self.structure.graph.cells
        met: dict[str, set[str | None]] = {}
        for row, counts in zip(self.strata.rows, self.observations.counts, strict=True):
            if self.strata.by and counts.any():
                met.setdefault(self.strata.by_key(row), set()).update(cells[i].label for i in np.flatnonzero(counts))
        events: dict[str, set[str | None]] = {}
        for name, leader in spec.leader.items():
            events.setdefault(leader, set()).add(spec.parameters[name].event)
        # An event that no group met is there because the user stated it, as in a study still being planned.
        anywhere = set().union(*met.values())
        events = {leader: labels for leader, labels in events.items() if None not in labels and labels & anywhere}
        return {key: {name: 0.0 for name in events if not events[name] & labels} for key, labels in met.items()}

    def _design_tables(self, covariates: Sequence[pd.DataFrame]) -> dict[str, DesignTable]:
        spec, tables = self.specification, {}
        for family, formula in self.formulas.items():
            paired = {name for pair in self.products for name in pair}
            names = [name for name in spec.free if spec.parameters[name].family == family and name not in paired]
            keys = [(row, name) for row in range(len(self.rows)) for name in names if name not in self.pinned(row)]
            if keys:
                tables[family] = design_table(
                    formula, spec.parameters, keys, self.strata, self.structure.year_column, covariates, self._used_in
                )
        return tables

    @cached_property
    def _used_by_stratum(self) -> dict[int, frozenset[str]]:
        return {}

    def _used_in(self, stratum: int) -> frozenset[str]:
        """The classes that a stratum's likelihood depends on."""
        if stratum not in self._used_by_stratum:
            spec, tape, pinned = self.specification, t.Tape(), self.pinned(stratum)
            values: dict[str, t.Scalar] = dict.fromkeys(spec.parameters, 0.5)
            values |= {name: pinned.get(leader, tape.input(leader)) for name, leader in spec.leader.items()}
            weights = self.structure.graph.weights(
                {**values, **self.structure.derive(values, self.rows[stratum], False)}
            )
            probe = Likelihood(self.structure.graph, tape, [weights], self.observations.counts[[stratum]])
            rng = np.random.default_rng(0)
            slopes = probe.pullback(
                rng.uniform(0.2, 0.4, len(probe.inputs)), probe.counts * rng.random(probe.counts.shape)
            )
            self._used_by_stratum[stratum] = frozenset(np.array(probe.inputs)[slopes != 0].tolist())
        return self._used_by_stratum[stratum]
