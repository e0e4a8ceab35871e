import numpy as np
from scipy import special

from bayes_rr.engine import tape as t
from bayes_rr.engine.likelihood import jacobian

GRID = np.linspace(-4, 4, 161)
SINE = t.Curve(-4.0, 0.05, np.sin(GRID), np.cos(GRID))


def every_operation():
    tape = t.Tape()
    x, y = tape.input("x"), tape.input("y")
    return tape, [
        2 - x * y / (3 + y * y),
        t.exp(x) ** 0.3,
        t.log(1 + x * x),
        t.normal_cdf(x),
        t.normal_quantile(t.normal_cdf(x) * t.normal_cdf(y)),
        t.minimum(x, y),
        t.excess(x),
        tape.curve(SINE, y),
        x * 0,
    ]


def test_values_match_numpy_and_scipy():
    tape, outputs = every_operation()
    x, y = points = np.random.default_rng(1).uniform(-3, 3, (2, 200))
    expected = [
        2 - x * y / (3 + y * y),
        np.exp(0.3 * x),
        np.log1p(x * x),
        special.ndtr(x),
        special.ndtri(special.ndtr(x) * special.ndtr(y)),
        np.minimum(x, y),
        np.where(x > 0, x - np.tanh(x), 0),
        np.sin(y),
        0 * x,
    ]
    np.testing.assert_allclose(tape.compile(outputs)(points.T).T, expected, atol=1e-7)


def test_gradients_match_finite_differences():
    tape, outputs = every_operation()
    program, rng = tape.compile(outputs), np.random.default_rng(2)
    for point in rng.uniform(-3, 3, (20, 2)):
        weights = rng.normal(size=len(outputs))
        np.testing.assert_allclose(program.pullback(point, weights), jacobian(program, point) @ weights, atol=1e-7)


def test_replay_substitutes_expressions_for_inputs():
    tape, outputs = every_operation()
    other = t.Tape()
    u = other.input("u")
    replayed = other.compile(tape.replay(outputs, other, {"x": 2 * u, "y": u - 1}))
    np.testing.assert_allclose(replayed(np.array([0.4])), tape.compile(outputs)(np.array([0.8, -0.6])))


def test_only_needed_inputs_are_compiled():
    tape = t.Tape()
    x, y = tape.input("x"), tape.input("y")
    assert tape.compile([x * 0 + y]).inputs == ("y",)
