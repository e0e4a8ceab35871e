"""Effects on the link scale: formulas, partial pooling, and shrinkage towards another parameter."""

from collections import Counter
from collections.abc import Iterable
from typing import cast

import numpy as np

from bayes_rr.engine import tape as t
from bayes_rr.errors import InputError
from bayes_rr.modelling.coordinates import Coordinates, Latents, Share
from bayes_rr.modelling.default_priors import DefaultPriors
from bayes_rr.modelling.design_tables import DesignTable
from bayes_rr.modelling.levels import OwnOdds, level_coefficients
from bayes_rr.modelling.priors import Prior
from bayes_rr.modelling.specification import Specification
from bayes_rr.modelling.structure import Quantity


class Predictors:
    """Builds effects on a tape, and keeps the coefficients and SDs that they bring in."""

    def __init__(
        self, specification: Specification, defaults: DefaultPriors, coordinates: Coordinates, pooled: Iterable[str]
    ) -> None:
        self._spec, self._defaults, self._coordinates = specification, defaults, coordinates
        self._set_sizes = Counter(specification.parameters[name].moves_with for name in pooled)
        self.reported: dict[Quantity, t.Scalar] = {}
        self.priors: dict[str, str] = {}
        self.not_as_stated: list[str] = []

    def group_effect(self, name: str, group: str) -> t.Scalar:
        """How far a group lies from the typical one. Parameters that move together share part of it."""
        parameter = self._spec.parameters[name]
        together = parameter.moves_with
        if together is None or self._set_sizes[together] == 1:
            return self.effect((parameter.family, *parameter.labels), f"{name} in {group}")
        shared = self.effect(together, f"{Quantity(together[0], together[1:]).name} together in {group}")
        return shared + self.effect((*together, "apart"), f"{name} in {group}")

    def effect(self, spread: tuple[str, ...], name: str, unit: float = 1.0) -> t.Scalar:
        """A normal effect whose SD is reported as `sd[spread]`."""
        latents = self._coordinates.as_latents()
        quantity = Quantity("sd", spread)
        if quantity not in self.reported:
            prior = self._hyperprior(quantity, Prior.of("HalfNormal", sigma=self._defaults.spread_sd * unit))
            self.reported[quantity] = self._coordinates.ratio(quantity.name, prior)
        return latents.effect(name, self.reported[quantity])

    def linear_predictor(self, design: DesignTable, own_odds: OwnOdds | None) -> dict[tuple[int, str], t.Scalar]:
        """The link-scale value of each row of a design table. With `own_odds`, each level has its own prior."""
        family, fixed = design.formula.family, design.matrix.fixed
        names = {name: Quantity("beta", (family, name)) for name in fixed}
        has_prior = {name for name in fixed if self._spec.hyperprior(names[name].name, None) is not None}
        has_prior -= set() if names.get("Intercept", Quantity("")).name in self._spec.given_priors else {"Intercept"}
        levels = self._levels(design, has_prior, own_odds) if own_odds and "Intercept" not in has_prior else {}
        if family in self._spec.given_priors and not levels and ("Intercept" not in fixed or "Intercept" in has_prior):
            raise InputError(
                f"The prior for {family} belongs to its formula's intercept, which is absent or has its own. "
                f"Remove it, or give priors to the coefficients, 'beta[{family},...]'."
            )
        columns: list[tuple[t.Scalar, np.ndarray]] = []
        for name, (values, overlap, unit, is_indicator) in design.matrix.centred(has_prior).items():
            if name in levels:
                coefficient, self.priors[names[name].name] = levels[name], f"follows from the priors of {family}"
            elif name == "Intercept":
                coefficient = self._intercept(design)
            else:
                sd = self._defaults.contrast_sd if is_indicator else self._defaults.slope_sd * unit
                prior = self._hyperprior(names[name], Prior.of("Normal", mu=0, sigma=sd))
                coefficient = self._coordinates.coefficient(names[name].name, prior, unit)
            columns.append((coefficient, values))
            # Coefficients are reported for the columns as the user gave them.
            self.reported[names[name]] = coefficient
            for other, amount in overlap.items():
                self.reported[names[other]] = t.add_scaled(self.reported[names[other]], -amount, coefficient)

        predictor = dict.fromkeys(design.keys, cast("t.Scalar", 0.0))
        for coefficient, values in columns:
            for key, value in zip(design.keys, values.tolist(), strict=True):
                predictor[key] = t.add_scaled(predictor[key], value, coefficient)
        for term in design.matrix.group_terms:
            for key, value, level in zip(design.keys, term.centred.values.tolist(), term.levels, strict=True):
                effect = self.effect((family, term.name), f"{family} {term.name} in {level}", term.centred.unit)
                predictor[key] = t.add_scaled(predictor[key], value, effect)
        return predictor

    def _levels(self, design: DesignTable, has_prior: set[str], own_odds: OwnOdds) -> dict[str, t.Scalar]:
        fixed, names = design.matrix.fixed, [name for _, name in design.keys]
        indicators = [name for name, column in design.matrix.centred(has_prior).items() if column.is_indicator]
        indicators = [name for name in indicators if name not in has_prior]
        if not indicators:
            return {}
        # The rows that fish use go first. Neither a filler nor a forecast's new row is a level.
        used, is_level = design.matrix.deciding.scale, design.fitted & fixed[indicators].isin([0, 1]).all(axis=1)
        rows = [*np.flatnonzero(used), *np.flatnonzero(is_level & ~used)]
        levels = level_coefficients(fixed[indicators].iloc[rows], [names[row] for row in rows], own_odds)
        self.not_as_stated += [name for name in levels.implied if name in self._spec.priors]
        return levels.coefficients

    def _intercept(self, design: DesignTable) -> t.Scalar:
        """The family's own prior holds for the intercept, so that the formula "1" changes no prior."""
        family, parameter = design.formula.family, self._spec.parameters[design.keys[0][1]]
        quantity, prior = Quantity("beta", (family, "Intercept")), self._spec.given_priors.get(family)
        if not isinstance(self._coordinates, Latents) or quantity.name in self._spec.given_priors:
            return self._coordinates.coefficient(quantity.name, self._hyperprior(quantity, self._defaults.ratio), 1.0)
        if parameter.kind == "ratio":
            self.priors[quantity.name] = f"log of {prior or self._defaults.ratio}"
            return t.log(self._coordinates.ratio(quantity.name, prior or self._defaults.ratio))
        self.priors[quantity.name] = f"logit of {prior or Prior.of('Beta', alpha=1, beta=1)}"
        value, rest = self._coordinates.share(quantity.name, Share(1.0, 1.0, 1.0, prior, False, 0.5))
        return t.log(value / rest)

    def _hyperprior(self, quantity: Quantity, default: Prior) -> Prior:
        prior = self._spec.hyperprior(quantity.name, default)
        self.priors[quantity.name] = str(prior)
        return prior
