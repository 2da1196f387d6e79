"""Checks that the parts of a user's family agree: its range, divergence d, variance function V and distributions.

In an exponential family, for any two means m and x and any reward y,

    d(m, x) = ∫ₘˣ (t − m)/V(t) dt,   and   ln pₘ(y) − ln pₓ(y) = d(m, x) + (θₘ − θₓ)(y − m),

where θ is the natural parameter. The second also says that d is the expected log-likelihood ratio.
"""

import math
from typing import Any, Protocol

import numpy as np

from bai_gym.kernels.jit import inline
from bai_gym.support.checks import short_repr
from bai_gym.support.frozen import as_frozen

_TOLERANCE = 1e-4
_LEVELS = np.array([0.001, 0.1, 0.5, 0.9, 0.999])  # the quantiles at which two distributions are compared


class Member:
    """One distribution of a family. ``name`` is the call that gave it, and ``mean`` the mean that was asked for."""

    def __init__(self, name: str, mean: float, given: Any) -> None:
        self.name, self.mean, self.law = name, mean, as_frozen(given)
        self.has_atoms = hasattr(self.law, "pmf")
        try:
            self.log_density = given.logpmf if self.has_atoms else given.logpdf
            self.own_mean, self.own_variance = float(self.law.mean()), float(self.law.std()) ** 2
            self.rewards = np.asarray(self.law.ppf(_LEVELS), float)
        except (AttributeError, TypeError, ValueError):
            wanted = "one frozen distribution of scipy.stats, such as stats.poisson(mean)"
            raise TypeError(f"{name} must be {wanted}, got {short_repr(given)}") from None
        self.is_whole = self.has_atoms and bool((self.rewards == np.floor(self.rewards)).all())
        values = getattr(getattr(given, "dist", given), "xk", ())
        self.is_whole &= all(float(value).is_integer() for value in values)


class Parts(Protocol):
    """What is checked of a family."""

    name: str
    mean_range: tuple[float, float]

    def kl(self, mean: float, other: float) -> float:
        """The divergence."""

    def variance(self, mean: float) -> float:
        """The variance function."""

    def member(self, mean: float) -> Member:
        """The distribution with this mean."""


@inline
def natural_gap(mean: float, other: float, there: float, back: float) -> float:
    """θ(mean) − θ(other), from the divergences between the two means in both directions."""
    return (there + back) / (mean - other)


def typical_means(bottom: float, top: float) -> list[float]:
    """Three means inside a range, in rising order."""
    if math.isfinite(top - bottom):
        return [bottom + share * (top - bottom) for share in (0.15, 0.4, 0.8)]
    if math.isfinite(bottom):
        return [bottom + step * max(1.0, 1e-3 * abs(bottom)) for step in (0.4, 1.7, 6.0)]
    return [-mean for mean in typical_means(-top, math.inf)[::-1]] if math.isfinite(top) else [-1.3, 0.4, 2.2]


def _check_divergence(family: Parts, mean: float, other: float) -> None:
    from scipy.integrate import quad

    given = family.kl(mean, other)
    implied = quad(lambda t: (t - mean) / family.variance(t), mean, other, epsabs=0, epsrel=1e-7, full_output=True)[0]
    if not abs(given - implied) <= _TOLERANCE * implied:
        raise ValueError(
            f"{family.name}.kl({mean:.10g}, {other:.10g}) is {given:.6g}, but its variance implies {implied:.6g}: "
            "kl(m, x) must be the integral of (t − m)/variance(t) from m to x"
        )


def _check_moments(family: Parts, member: Member) -> None:
    mean, variance = member.mean, family.variance(member.mean)
    if not abs(member.own_mean - mean) <= 1e-6 * math.sqrt(variance) + 1e-12 * abs(mean):
        hint = "; check its parameters, and mean_range" if math.isnan(member.own_mean) else ""
        raise ValueError(f"{member.name} has the mean {member.own_mean:.10g}, not {mean:.10g}{hint}")
    if not abs(member.own_variance - variance) <= _TOLERANCE * variance:
        given = f"{family.name}.variance({mean:.10g}) is {variance:.6g}"
        raise ValueError(f"{member.name} has the variance {member.own_variance:.6g}, but {given}")
    support = [float(end) for end in member.law.support()]
    if not np.allclose(support, family.mean_range, rtol=1e-12, atol=0):
        raise ValueError(
            "{} gives rewards from {:g} to {:g}, but mean_range is ({:g}, {:g}); ".format(
                member.name, *support, *family.mean_range
            )
            + "the two must be the same at every mean"
        )


def check_pair(family: Parts, first: Member, second: Member) -> None:
    """Raise unless two members, whose means are about a standard deviation apart at most, fit the family's formulas."""
    mean, other = first.mean, second.mean
    for member in first, second:
        _check_moments(family, member)
    _check_divergence(family, mean, other)
    _check_divergence(family, other, mean)
    there, rewards = family.kl(mean, other), np.append(first.rewards, second.rewards)
    with np.errstate(all="ignore"):
        ratios = first.log_density(rewards) - second.log_density(rewards)
    implied = there + natural_gap(mean, other, there, family.kl(other, mean)) * (rewards - mean)
    can_tell = first.has_atoms | ~np.isin(rewards, family.mean_range)  # a quantile may round onto the edge
    for place in np.flatnonzero(can_tell & ~(np.abs(ratios - implied) <= _TOLERANCE * (1 + np.abs(implied))))[:1]:
        raise ValueError(
            f"{family.name}.distribution is not the exponential family that kl describes: at the reward "
            f"{rewards[place]:.6g}, the log-likelihood ratio of the means {mean:.10g} and {other:.10g} is "
            f"{ratios[place]:.6g}, but kl implies {implied[place]:.6g}"
        )


def check_family(family: Parts) -> Member:
    """Check a family at a few means, and return one of its members."""
    means = typical_means(*family.mean_range)
    for mean in means:
        step = min(math.sqrt(family.variance(mean)), mean - family.mean_range[0], family.mean_range[1] - mean)
        check_pair(family, member := family.member(mean), family.member(mean + 0.5 * step))
    _check_divergence(family, means[0], means[-1])
    _check_divergence(family, means[-1], means[0])
    return member
