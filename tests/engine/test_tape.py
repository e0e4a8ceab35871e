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
        t.exp(x, 1.0),
        tape.share(t.exp(y, 200.0)),
        tape.share(x * x),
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
        np.exp(np.minimum(x, 1)),
        special.expit(y),
        x * x / (1 + x * x),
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


def test_exp_and_log_match_numpy_to_rounding_over_their_whole_range():
    tape = t.Tape()
    program, rng = tape.compile([t.exp(tape.input("x")), t.log(tape.input("x"))]), np.random.default_rng(3)
    ends = [0.0, -0.0, 1.0, 5e-324, 1e-310, 709.78, 709.79, -745.2, 1.7e308, -1e300, np.inf, -np.inf, np.nan]
    x = np.r_[ends, rng.uniform(-750, 715, 5000), rng.normal(1, 0.3, 5000), np.exp(rng.uniform(-740, 709, 5000))]
    with np.errstate(all="ignore"):
        np.testing.assert_allclose(program(x[:, None]).T, [np.exp(x), np.log(x)], rtol=5e-16, atol=1e-323)


def test_a_point_gives_the_same_numbers_alone_and_among_others():
    tape, outputs = every_operation()
    program, rng = tape.compile(outputs), np.random.default_rng(4)
    points, weights = rng.uniform(-3, 3, (37, 2)), rng.normal(size=(37, len(outputs)))
    np.testing.assert_array_equal(program(points), [program(point) for point in points])
    np.testing.assert_array_equal(program.pullback(points, weights), list(map(program.pullback, points, weights)))
