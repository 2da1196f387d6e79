"""The special functions that divergences and thresholds are built from."""

import math

from bai_gym.kernels.jit import by_width, implements, inline
from bai_gym.kernels.vectors import WIDTH, Real, Vector, fma, from_bits, lane_value, to_bits, to_float, where, with_lane

_LN2 = math.log(2)
ROUNDER = 1.5 * 2.0**52  # adding it leaves the nearest whole number in the last bits


@inline
def log_excess(value: Real, other: Real, difference: Real) -> Real:
    """Compute value · ln(value/other) − value + other, given ``difference`` = value − other.

    This is the Poisson divergence, and the other families' divergences are built from it. It stays accurate however
    close the two numbers are. A power of 2 brings their ratio near 1, where its logarithm is the series of 2 artanh v.
    """
    doublings = (to_bits(value) - to_bits(other) + 2**51) >> 52
    near = from_bits(to_bits(other) + (doublings << 52))
    rest = where(doublings == 0, difference, value - near)
    v = rest / (value + near)
    w = v * v
    w2 = w * w
    even = fma(fma(fma(fma(2 / 19, w2, 2 / 15), w2, 2 / 11), w2, 2 / 7), w2, 2 / 3)
    odd = fma(fma(fma(fma(2 / 21, w2, 2 / 17), w2, 2 / 13), w2, 2 / 9), w2, 2 / 5)
    far = fma(value, to_float(doublings) * _LN2, rest - difference)
    excess = fma(v, fma(value * w, fma(odd, w, even), rest), far)
    return where(value > 0, where(other > 0, excess, math.inf), other)


@inline
def log1p(value: Real) -> Real:
    """ln(1 + value) for a value of 0 or more, also on vectors."""
    return (log_excess(1.0 + value, 1.0, value) + value) / (1.0 + value)


@by_width
def rounded_log1p(value: Real) -> Real:
    """``math.log1p`` to the last bit, also on vectors. Indexes use it, since their last bit can decide a tie."""
    return math.log1p(value)


@implements(rounded_log1p, Vector)
def _each_log1p(value: Real) -> Real:
    for lane in range(WIDTH):
        value = with_lane(value, lane, math.log1p(lane_value(value, lane)))
    return value


@inline
def exp(value: Real) -> Real:
    """exp(value) for a value of 0 or less, also on vectors: a power of 2 times a series, within 1e-11 of the truth."""
    shifted = fma(value, 1 / _LN2, ROUNDER)
    x = fma(shifted - ROUNDER, -_LN2, value)
    square = x * x
    even = fma(fma(fma(fma(1 / 40320, square, 1 / 720), square, 1 / 24), square, 1 / 2), square, 1.0)
    odd = fma(fma(fma(fma(1 / 362880, square, 1 / 5040), square, 1 / 120), square, 1 / 6), square, 1.0)
    return where(value > -700.0, from_bits(to_bits(fma(odd, x, even)) + (to_bits(shifted) << 52)), 0.0)


def inverse_h(y: float) -> float:
    """The u ≥ 1 with u − ln u = y."""
    from scipy.optimize import brentq

    return float(brentq(lambda u: u - math.log(u) - y, 1, 2 * y, xtol=1e-14))


def exponential_calibration(x: float) -> float:
    """C_exp of Kaufmann and Koolen (2021)."""
    y = (inverse_h(1 + x) + math.log(math.pi**2 / 3)) / 2
    u = inverse_h(y)
    return 2 * (u * math.exp(1 / u) if u >= 1 / math.log(1.5) else 1.5 * (y - math.log(math.log(1.5))))
