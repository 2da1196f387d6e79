"""How unlikely a statistic is, from its first three cumulants."""

import math


def normal_tail(z: float) -> float:
    """The chance that a standard normal exceeds ``z``."""
    return 0.5 * math.erfc(z / math.sqrt(2))


def upper_tail(excess: float, variance: float, third: float) -> float:
    """About the chance that a sum exceeds its mean by ``excess``, given its variance and third cumulant.

    It is the normal tail at the signed root of the deviance of a Gamma law with those cumulants. A plain z-score
    would take two rare events that happen to fall side by side for a certainty.
    """
    if not (excess > 0 and variance > 0):
        return 1.0
    stretch = excess * third / (2 * variance**2)
    shrink = 2 * (stretch - math.log1p(stretch)) / stretch**2 if stretch > 1e-4 else 1.0
    return normal_tail(excess * math.sqrt(shrink / variance))
