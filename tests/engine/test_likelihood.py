"""Stacks of strata against the same strata one at a time, on random graphs."""

import numpy as np
import pytest

from bayes_rr.engine import tape as t
from bayes_rr.engine.graph import GraphBuilder, Not
from bayes_rr.engine.likelihood import Likelihood, jacobian
from bayes_rr.engine.stacks import Stack


def random_river(rng, n_sites):
    """A chain in which fish can also pass round a site, and any that are seen may be removed."""
    builder = GraphBuilder()
    builder.release("release", "past 0")
    for site in range(1, n_sites + 1):
        above, here, past = f"past {site - 1}", f"at {site}", f"past {site}"
        stays = [Not(f"round{site}")] if rng.random() < 0.5 else []
        builder.edge(above, here, f"S{site}", *stays)
        if stays:
            builder.edge(above, past, f"S{site}", f"round{site}")
        builder.edge(here, past, Not(f"p{site}"))
        builder.edge(here, builder.node(f"held {site}", lossless=True), f"p{site}", label=f"seen {site}")
        builder.edge(f"held {site}", past, Not(f"c{site}"), label=f"freed {site}")
        builder.edge(f"held {site}", "removed", f"c{site}", label=f"removed {site}")
    return builder.build()


def random_study(seed, sizes):
    """A likelihood in stacks of some sizes, and a plain function for its cells. Some values have no slope."""
    rng, tape = np.random.default_rng(seed), t.Tape()
    graph, names = (graph := random_river(rng, rng.integers(1, 6))), graph.value_names
    inputs, size = [*names, "slope"], rng.normal(size=sum(sizes))
    has_slope, members = rng.random(len(names)) < 0.6, np.split(rng.permutation(len(size)), np.cumsum(sizes)[:-1])

    def weights(strata):
        change = tape.input("slope") * tape.column(size[strata])
        links = {name: tape.input(name) + float(slope) * change for name, slope in zip(names, has_slope, strict=True)}
        return graph.weights({name: tape.share(t.exp(link, 200.0)) for name, link in links.items()})

    def cells(x):
        values = 1 / (1 + np.exp(-x[:-1, None] - x[-1] * np.outer(has_slope, size)))
        return graph.cell_probabilities(np.transpose(graph.weights(dict(zip(names, values, strict=True)))))

    kinds = rng.integers(0, 3, (6, len(graph.cells))) * (rng.random((6, len(graph.cells))) < 0.3)
    counts = kinds[rng.choice(6, len(size), p=[0.6, 0.3, 0.04, 0.03, 0.02, 0.01])] * rng.integers(0, 3, (len(size), 1))
    return Likelihood(graph, tape, [Stack(each, weights(each)) for each in members], counts, inputs=inputs), cells


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("sizes", [(1,), (1, 1, 1), (2, 1, 17), (16, 300)])
def test_density_cells_and_gradients_are_those_of_the_strata_one_at_a_time(seed, sizes):
    likelihood, cells = random_study(seed, sizes)
    x, counts = np.random.default_rng(seed).normal(size=len(likelihood.inputs)), likelihood.counts
    value, gradient = likelihood.log_density(x)
    expected = jacobian(lambda points: np.array([(counts * np.log(cells(point))).sum() for point in points]), x)
    assert value == pytest.approx((counts * np.log(cells(x))).sum(), rel=1e-12)
    np.testing.assert_allclose(likelihood.cells(np.array([x, -x])), [cells(x), cells(-x)], rtol=1e-12)
    np.testing.assert_allclose(gradient, expected, rtol=1e-6, atol=1e-6)
    np.testing.assert_allclose(likelihood.pullback(x, counts / cells(x)), gradient, rtol=1e-10, atol=1e-10)


def test_a_cell_of_probability_0_matters_only_where_it_has_fish():
    builder, tape = GraphBuilder(), t.Tape()
    builder.release("release", "above")
    builder.edge("above", "below", "p", label="seen")
    graph, stacks = builder.build(), [Stack(np.arange(2), [tape.input("p") * tape.column(np.array([0.0, 1.0]))])]
    value, gradient = Likelihood(graph, tape, stacks, np.array([[0, 5], [2, 1]])).log_density(np.array([0.25]))
    assert (value, *gradient) == pytest.approx((2 * np.log(0.25) + np.log(0.75), 2 / 0.25 - 1 / 0.75))
    assert Likelihood(graph, tape, stacks, np.array([[1, 5], [2, 1]])).log_density(np.array([0.25]))[0] == -np.inf


def test_thinning_keeps_every_fish_and_nearly_the_same_curvature():
    likelihood, x = (found := random_study(1, (3, 5000))[0]), np.zeros(len(found.inputs))
    thinned = likelihood.thinned(128)
    assert len(thinned.counts) < 200
    np.testing.assert_array_equal(thinned.counts.sum(axis=0), likelihood.counts.sum(axis=0))
    whole, few = (np.diag(jacobian(lambda z, each=each: each.log_density(z)[1], x)) for each in (likelihood, thinned))
    np.testing.assert_allclose(few, whole, rtol=0.3, atol=1e-6)


@pytest.mark.parametrize("seed", range(4))
def test_chosen_cells_are_those_of_the_whole_m_array(seed):
    (likelihood, _), rng = random_study(seed, (1, 5, 20)), np.random.default_rng(seed)
    points = rng.normal(size=(5, len(likelihood.inputs)))
    for share in (0.0, 0.02, 0.5):
        chosen = rng.random(likelihood.counts.shape) < share
        np.testing.assert_allclose(likelihood.chosen_cells(points, chosen), likelihood.cells(points)[:, chosen], 1e-12)
