"""Effects on the link scale: formulas, partial pooling, and shrinkage towards another parameter."""

from collections import Counter
from collections.abc import Iterable

import numpy as np

from bayes_rr.engine import tape as t
from bayes_rr.inference.coordinates import Coordinates, Latents, Share
from bayes_rr.inference.design_tables import DesignTable
from bayes_rr.inference.priors import Prior
from bayes_rr.inference.specification import Specification
from bayes_rr.inference.structure import Quantity

RATIO_PRIOR = Prior.of("LogNormal", mu=0, sigma=1)
SPREAD_PRIOR = Prior.of("HalfNormal", sigma=1)
# Prior SDs on the link scale: of a difference between levels, and of the effect of one SD of a covariate.
_CONTRAST_SD = 2.5
_SLOPE_SD = 1.0


class Predictors:
    """Builds effects on a tape, and keeps the coefficients and SDs that they bring in."""

    def __init__(self, specification: Specification, coordinates: Coordinates, pooled: Iterable[str]) -> None:
        self._spec, self._coordinates = specification, coordinates
        self._set_sizes = Counter(specification.parameters[name].moves_with for name in pooled)
        self.reported: dict[Quantity, t.Scalar] = {}
        self.priors: dict[str, str] = {}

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
            prior = self._hyperprior(quantity, SPREAD_PRIOR if unit == 1 else Prior.of("HalfNormal", sigma=unit))
            self.reported[quantity] = self._coordinates.ratio(quantity.name, prior)
        return latents.effect(name, self.reported[quantity])

    def linear_predictor(self, design: DesignTable) -> dict[tuple[int, str], t.Scalar]:
        """The link-scale value of each row of a design table."""
        family, fixed = design.formula.family, design.matrix.fixed
        columns: list[tuple[t.Scalar, np.ndarray]] = []
        intercept: t.Scalar = 0.0
        if "Intercept" in fixed:
            intercept = self.reported[Quantity("beta", (family, "Intercept"))] = self._intercept(design)
        for name in fixed.columns.drop("Intercept", errors="ignore"):
            values, quantity = fixed[name].to_numpy(), Quantity("beta", (family, name))
            unit = _unit(values[design.fitted])
            sd = _CONTRAST_SD if _is_indicator(values) else _SLOPE_SD * unit
            prior = self._hyperprior(quantity, Prior.of("Normal", mu=0, sigma=sd))
            slope = self.reported[quantity] = self._coordinates.coefficient(quantity.name, prior, unit)
            # Covariates are centred, so that the intercept's prior holds at their mean. It is reported at 0.
            centre = float(values[design.fitted].mean()) if "Intercept" in fixed and not _is_indicator(values) else 0.0
            if centre:
                self.reported[Quantity("beta", (family, "Intercept"))] -= centre * slope
            columns.append((slope, values - centre))
        units = [_unit(term.values[design.fitted]) for term in design.matrix.group_terms]
        predictor = {}
        for i, key in enumerate(design.keys):
            value = intercept
            for slope, values in columns:
                value = t.add_scaled(value, float(values[i]), slope)
            for term, unit in zip(design.matrix.group_terms, units, strict=True):
                effect = self.effect((family, term.name), f"{family} {term.name} in {term.levels[i]}", unit)
                value = t.add_scaled(value, float(term.values[i]), effect)
            predictor[key] = value
        return predictor

    def _intercept(self, design: DesignTable) -> t.Scalar:
        """The family's own prior holds for the intercept, so that the formula "1" changes no prior."""
        family, parameter = design.formula.family, self._spec.parameters[design.keys[0][1]]
        quantity, prior = Quantity("beta", (family, "Intercept")), self._spec.given_priors.get(family)
        if not isinstance(self._coordinates, Latents) or quantity.name in self._spec.given_priors:
            return self._coordinates.coefficient(quantity.name, self._hyperprior(quantity, RATIO_PRIOR), 1.0)
        if parameter.kind == "ratio":
            self.priors[quantity.name] = f"log of {prior or RATIO_PRIOR}"
            return t.log(self._coordinates.ratio(quantity.name, prior or RATIO_PRIOR))
        self.priors[quantity.name] = f"logit of {prior or Prior.of('Beta', alpha=1, beta=1)}"
        value, rest = self._coordinates.share(quantity.name, Share(1.0, 1.0, 1.0, prior, False, 0.5))
        return t.log(value / rest)

    def _hyperprior(self, quantity: Quantity, default: Prior) -> Prior:
        prior = self._spec.hyperprior(quantity.name, default)
        self.priors[quantity.name] = str(prior)
        return prior


def _is_indicator(values: np.ndarray) -> bool:
    return bool(np.isin(values, (0.0, 1.0)).all())


def _unit(values: np.ndarray) -> float:
    """The change in a coefficient that moves the link by about 1."""
    return 1.0 if _is_indicator(values) or np.ptp(values) == 0 else 1.0 / float(values.std())
