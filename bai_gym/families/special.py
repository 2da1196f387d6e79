"""Two special functions that divergences and thresholds are built from."""

import math
from typing import Any

from bai_gym.kernels.jit import inline
from bai_gym.kernels.vectors import fma, from_bits, to_bits, to_float, where

_LN2 = math.log(2)


@inline
def log_excess(value: Any, other: Any, difference: Any) -> Any:
    """value · ln(value/other) − value + other, given ``difference`` = value − other. Exact to rounding however close.

    This is the Poisson divergence; the other families' are built from it. A power of 2 brings the ratio near 1, where
    its logarithm is the series of 2 artanh v.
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


def inverse_h(y: float) -> float:
    """The u ≥ 1 with u − ln u = y."""
    from scipy.optimize import brentq

    return float(brentq(lambda u: u - math.log(u) - y, 1, 2 * y, xtol=1e-14))
