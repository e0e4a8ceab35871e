"""Strata that share one set of expressions, and differ only in the columns of data that those use."""

import copy
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bayes_rr.engine.program import Program
from bayes_rr.engine.tape import Scalar, Tape


class Stack(NamedTuple):
    """The positions of some strata, and their edge weights. Each column has a number for each of the strata."""

    strata: np.ndarray
    weights: Sequence[Scalar]


class Layer(NamedTuple):
    """A program that gives the weights of some strata from their `columns` (stratum, column) and `shared` values."""

    strata: np.ndarray
    shared: slice
    columns: np.ndarray
    program: Program

    def arguments(self, values: np.ndarray) -> np.ndarray:
        own = values[..., None, self.shared]
        found = np.empty((*values.shape[:-1], len(self.strata), own.shape[-1] + self.columns.shape[1]))
        found[..., : own.shape[-1]], found[..., own.shape[-1] :] = own, self.columns
        return found


class Weights:
    """The weights of some stacks, as a function of a tape's inputs. Strata are numbered by their order among these.

    `program` gives the weights of the strata that are `alone` in their stack, at `places`, and what `layers` share.
    """

    def __init__(self, tape: Tape, stacks: Sequence[Stack], inputs: Sequence[str]) -> None:
        strata = strata_of(stacks)
        single = sorted((stack for stack in stacks if len(stack.strata) == 1), key=lambda stack: stack.strata[0])
        outputs = [weight for stack in single for weight in stack.weights]
        self.shape, self.alone = (len(strata), len(stacks[0].weights)), np.searchsorted(strata, strata_of(single))
        self.places, self.layers = np.arange(len(outputs)).reshape(len(single), self.shape[1]), list[Layer]()
        for stack in (stack for stack in stacks if len(stack.strata) > 1):
            shared, inner, weights = tape.separate(stack.weights)
            program, place = inner.compile(weights), slice(len(outputs), len(outputs) + len(shared))
            columns = np.reshape(program.columns, (-1, len(stack.strata))).T
            self.layers.append(Layer(np.searchsorted(strata, stack.strata), place, columns, program))
            outputs += shared
        self.program = tape.compile(outputs, inputs)

    def __call__(self, x: np.ndarray) -> np.ndarray:
        """With axes (..., stratum, weight)."""
        values, points = self.program(x), x.shape[:-1]
        alone = values.take(self.places, axis=-1)
        if not self.layers:
            return alone
        found = np.empty((*points, *self.shape))
        found[..., self.alone, :] = alone
        for layer in self.layers:
            found[..., layer.strata, :] = layer.program(layer.arguments(values))
        return found

    def narrowed(self, strata: np.ndarray) -> "Weights":
        """Those of some strata, in rising order, without the work for any others."""
        other, kept = copy.copy(self), np.isin(self.alone, strata)
        other.shape, other.alone = (len(strata), self.shape[1]), strata.searchsorted(self.alone[kept])
        other.places = self.places[kept]
        other.layers = [
            layer._replace(strata=strata.searchsorted(layer.strata[kept]), columns=layer.columns[kept])
            for layer in self.layers
            if (kept := np.isin(layer.strata, strata)).any()
        ]
        return other

    def pullback(self, x: np.ndarray, by_weight: np.ndarray) -> np.ndarray:
        """The gradient of a weighted sum of the weights."""
        by_value = np.zeros((*x.shape[:-1], self.program.n_outputs))
        by_value[..., self.places] = by_weight[..., self.alone, :]
        values = self.program(x) if self.layers else x
        for layer in self.layers:
            slopes = layer.program.pullback(layer.arguments(values), by_weight[..., layer.strata, :])
            by_value[..., layer.shared] = slopes[..., : len(layer.program.inputs)].sum(axis=-2)
        return self.program.pullback(x, by_value)


def strata_of(stacks: Sequence[Stack]) -> np.ndarray:
    return np.sort(np.concatenate([np.zeros(0, int), *(stack.strata for stack in stacks)]))
