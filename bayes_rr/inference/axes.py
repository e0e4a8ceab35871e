"""Families of quantities as arrays over what their labels are: sites, ages and groups."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from bayes_rr.inference.labelling import group_axis
from bayes_rr.modelling.problem import Problem

type Labels = tuple[str, ...]


class Axes(NamedTuple):
    """`members` has, at each place of the array but for the group's axis, the position of a quantity in its family."""

    coords: dict[str, list[Any]]
    members: np.ndarray


def find_axes(problem: Problem, families: Mapping[str, Sequence[Labels]]) -> dict[str, Axes]:
    """An axis has its plain name, such as `site`, in the first family and in any with the same values.

    Elsewhere it has its family's too, as in `R_site`. Labels that do not fill a grid make one axis, as in `phi_dim`.
    """
    words: dict[str, dict[str, Any]] = {}
    for parameter in problem.structure.parameters:
        for column, value in parameter.design.items():
            words.setdefault(column, {})[str(value)] = value
    designs = {(each.family, each.labels): each.design for each in problem.structure.parameters}
    by_group, taken, found = group_axis(problem), dict[str, list[Any]](), {}
    for family, members in families.items():
        places = list(zip(*members, strict=False))
        kinds = [_kind(place, [designs.get((family, each), {}) for each in members], words) for place in places]
        distinct = [list(dict.fromkeys(place)) for place in places]
        is_grid = len({*map(len, members)}) == 1 and math.prod(map(len, distinct)) == len(members)
        if not is_grid or "" in kinds or len({*kinds}) < len(kinds):
            coords: dict[str, list[Any]] = {f"{family}_dim": [",".join(labels) for labels in members]}
            found[family] = Axes(coords | by_group, np.arange(len(members)))
            continue
        coords, order = {}, np.empty(list(map(len, distinct)), int)
        for kind, labels in zip(kinds, distinct, strict=True):
            values = [words[kind][label] for label in labels]
            is_free = kind not in by_group and kind not in families and taken.setdefault(kind, values) == values
            coords[kind if is_free else f"{family}_{kind}"] = values
        for position, member in enumerate(members):
            order[tuple(axis.index(label) for axis, label in zip(distinct, member, strict=True))] = position
        found[family] = Axes(coords | by_group, order)
    return found


def _kind(labels: Labels, designs: Sequence[Mapping[str, Any]], words: Mapping[str, Mapping[str, Any]]) -> str:
    """The design's word for one label of each quantity: a parameter's own, or the narrowest that has them all."""
    if all(designs):
        kinds = [word for word in words if [str(design.get(word)) for design in designs] == list(labels)]
    else:
        kinds = sorted((word for word in words if {*labels} <= words[word].keys()), key=lambda word: len(words[word]))
    return kinds[0] if kinds else ""
