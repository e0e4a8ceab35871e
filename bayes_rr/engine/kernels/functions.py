"""Functions of one number, applied in place to an array, with their slopes.

The C library's exp and log take one number at a time. These have no calls or branches, so their loops vectorise.
"""

import math
from typing import Any

import numba
import numpy as np

from bayes_rr.engine import opcodes as op
from bayes_rr.engine.kernels.pointers import OPTIONS, Pointer, advance, kernel

_fused: Any = numba.njit(**OPTIONS, fastmath={"contract"}, forceinline=True)
_SQRT_2, _SQRT_2_PI = math.sqrt(2), math.sqrt(2 * math.pi)
# The log of 2 in two parts. The first has so few digits that its multiples are exact.
_LOG_2_HIGH, _LOG_2_LOW = 0.6931471803691238, 1.9082149292705877e-10
_ROUNDER = 1.5 * 2.0**52  # a sum with this is rounded to a whole number, which its last bits then hold
_ROUNDER_BITS, _SQRT_HALF_BITS = np.array([_ROUNDER, math.sqrt(0.5)]).view(np.int64).tolist()
_EXP_SERIES = tuple(1 / math.factorial(power) for power in range(13, -1, -1))
_ATANH_SERIES = tuple(2 / power for power in range(21, 1, -2))


@_fused
def _polynomial(coefficients: tuple[float, ...], x: float) -> float:
    total = coefficients[0]
    for coefficient in coefficients[1:]:
        total = total * x + coefficient
    return total


@_fused
def _power_of_2(power: int) -> float:
    return np.int64((power + 1023) << 52).view(np.float64)


@_fused
def _exp(x: float) -> float:
    x = -746.0 if x < -746.0 else 710.0 if x > 710.0 else x
    rounded = x * (1 / math.log(2)) + _ROUNDER
    whole, power = rounded - _ROUNDER, int(np.float64(rounded).view(np.int64)) - _ROUNDER_BITS
    rest = x - whole * _LOG_2_HIGH - whole * _LOG_2_LOW
    # In two halves, so that the result itself overflows or underflows.
    return _polynomial(_EXP_SERIES, rest) * _power_of_2(power >> 1) * _power_of_2(power - (power >> 1))


@_fused
def _log(x: float) -> float:
    is_tiny = x < 1e-300
    bits = int(np.float64(x * 2.0**100 if is_tiny else x).view(np.int64))
    power = (bits - _SQRT_HALF_BITS) >> 52
    rest = np.int64(bits - (power << 52)).view(np.float64) - 1.0
    whole, s = float(power) - (100.0 if is_tiny else 0.0), rest / (2.0 + rest)
    small = whole * _LOG_2_LOW - s * (rest - s * s * _polynomial(_ATANH_SERIES, s * s))
    value = whole * _LOG_2_HIGH + (rest + small)
    return (value if x < math.inf else x) if x > 0.0 else -math.inf if x == 0.0 else math.nan


@kernel
def _normal_quantile(probability: float) -> float:
    tail = max(min(probability, 1.0 - probability), 1e-300)
    z = -math.sqrt(-2.0 * math.log(2.0 * tail))
    for _ in range(8):  # Newton's method on the log of the tail area, which is concave
        area = 0.5 * math.erfc(-z / _SQRT_2)
        z -= math.log(area / tail) * area * _SQRT_2_PI * math.exp(0.5 * z * z)
    return z if probability < 0.5 else -z


@kernel
def _curve(table: Pointer, x: float) -> tuple[float, float]:
    """Cubic Hermite interpolation, straight beyond the ends. The table is start, spacing, size, (value, slope)..."""
    spacing, last = table[1], int(table[2]) - 1
    position = (x - table[0]) / spacing
    if not 0.0 < position < last:
        knot = last if position > 0.0 else 0
        return table[3 + 2 * knot] + table[4 + 2 * knot] * (position - knot) * spacing, table[4 + 2 * knot]
    knot = int(position)
    t = position - knot
    left, rise = table[3 + 2 * knot], table[5 + 2 * knot] - table[3 + 2 * knot]
    left_slope, right_slope = table[4 + 2 * knot] * spacing, table[6 + 2 * knot] * spacing
    square, cube = 3.0 * rise - 2.0 * left_slope - right_slope, left_slope + right_slope - 2.0 * rise
    return left + t * (left_slope + t * (square + t * cube)), (left_slope + t * (2 * square + 3 * t * cube)) / spacing


@kernel
def transform(code: int, c: float, numbers: Pointer, values: Pointer, slopes: Pointer, count: int) -> None:
    """For `MINIMUM`, `slopes` come in with the second argument."""
    if code == op.EXP:
        for i in range(count):
            is_cut = values[i] > c
            values[i] = value = _exp(c if is_cut else values[i])
            slopes[i] = 0.0 if is_cut else value
    elif code == op.LOGISTIC:
        for i in range(count):
            odds = _exp(c if values[i] > c else values[i])
            rest = 1.0 / (1.0 + odds)
            values[i], slopes[i] = odds * rest, odds * rest * rest
    elif code == op.LOG:
        for i in range(count):
            values[i], slopes[i] = _log(values[i]), 1.0 / values[i]
    else:
        for i in range(count):
            values[i], slopes[i] = _rarer(code, c, numbers, values[i], slopes[i])


@kernel
def _rarer(code: int, c: float, numbers: Pointer, a: float, b: float) -> tuple[float, float]:
    if code == op.EXCESS:
        bent = math.tanh(a) if a > 0.0 else 0.0
        return max(a, 0.0) - bent, bent * bent
    if code == op.MINIMUM:
        return (a, 1.0) if a <= b else (b, 0.0)
    if code == op.NORMAL_CDF:
        return 0.5 * math.erfc(-a / _SQRT_2), math.exp(-0.5 * a * a) / _SQRT_2_PI
    if code == op.NORMAL_QUANTILE:
        z = _normal_quantile(a)
        return z, _SQRT_2_PI * math.exp(0.5 * z * z)
    return _curve(advance(numbers, int(c)), a)
