"""Turning distributions of ``scipy.stats`` into tables that preserve their means, and drawing from those tables."""

import math
from typing import Any, NamedTuple

import numpy as np

from bai_gym.kernels.jit import routine
from bai_gym.support.arrays import Floats

GAUSSIAN, TWO_POINT, POISSON, EXPONENTIAL, ATOMS, QUANTILES, PYTHON, TILTED = range(8)
"""The ways to draw an arm. A sweep's folder holds a digest of these numbers, so a new one goes last."""
_NATIVE = {"norm": GAUSSIAN, "bernoulli": TWO_POINT, "poisson": POISSON, "expon": EXPONENTIAL}
_MOST_ATOMS = 1_000_000

# Each half of a quantile table has equal cells within each halving of the tail probability.
_HALVINGS, _CELLS = 32, 64
TAIL_PROBABILITIES = np.append(
    np.ldexp(1 + np.arange(_CELLS) / _CELLS, np.arange(-_HALVINGS - 1, -1)[:, None]).ravel(), 0.5
)


class Law(NamedTuple):
    """How one arm is drawn. If it is drawn from a table, ``values`` and ``weights`` describe its distribution."""

    kind: int
    mean: float
    sigma: float = 0.0
    table: Floats = np.empty(0)
    values: Floats = np.empty(0)
    weights: Floats = np.empty(0)


def atoms(values: Floats, weights: Floats, mean: float) -> Law:
    """A distribution on finitely many values, in rising order."""
    weights = weights / weights.sum()
    return Law(ATOMS, mean, table=np.concatenate([np.cumsum(weights), values]), values=values, weights=weights)


def _from_quantiles(distribution: Any, mean: float) -> Law:
    lower, upper = distribution.ppf(TAIL_PROBABILITIES), distribution.isf(TAIL_PROBABILITIES)
    nodes = np.concatenate([lower, upper[-2::-1]])
    cells = np.diff(TAIL_PROBABILITIES)
    cells = np.concatenate([cells, cells[::-1]])
    weights = (np.append(cells, 0) + np.append(0, cells)) / (2 * cells.sum())
    return Law(QUANTILES, mean, table=np.concatenate([lower, upper]), values=nodes, weights=weights)


def _unshifted(distribution: Any) -> tuple[Any, float]:
    """Split a discrete distribution into one with no ``loc``, and its ``loc``.

    This is needed because scipy's ``pmf`` loses values to rounding in k − loc.
    """
    if not hasattr(distribution, "kwds"):
        return distribution, 0.0
    shapes, keywords = distribution.dist.numargs, dict(distribution.kwds)
    loc = keywords.pop("loc", distribution.args[shapes] if len(distribution.args) > shapes else 0)
    return (distribution.dist(*distribution.args[:shapes], **keywords) if loc else distribution), float(loc)


def _from_probabilities(distribution: Any, mean: float) -> Law:
    generator = getattr(distribution, "dist", distribution)
    if hasattr(generator, "xk"):
        return atoms(generator.xk + float(distribution.support()[0] - generator.xk[0]), generator.pk, mean)
    distribution, loc = _unshifted(distribution)
    middle, reach = float(distribution.median()), 16
    while distribution.sf(middle + reach) + distribution.cdf(middle - reach) > 1e-14:
        reach *= 2
        if 2 * reach > _MOST_ATOMS:
            return Law(PYTHON, mean)
    values = middle + np.arange(-reach, reach + 1.0)
    weights = distribution.pmf(values)
    return atoms(values[weights > 0] + loc, weights[weights > 0], mean)


def _keeps_mean(law: Law) -> bool:
    deviations = law.values - law.mean
    allowed = 2e-4 * (law.weights @ np.abs(deviations)) + 4 * np.spacing(abs(law.mean))
    return len(deviations) > 0 and bool(abs(law.weights @ deviations) <= allowed)


def law_of(name: str, distribution: Any, native: int) -> Law:
    """How to draw from a distribution: by a table, or by ``native``, the family's own sampler, if that matches."""
    try:
        mean = float(distribution.mean())
    except (TypeError, ValueError):
        raise TypeError(f"{name} must be one frozen distribution, such as scipy.stats.beta(2, 5)") from None
    if not np.isfinite(mean):
        raise ValueError(f"{name} has no finite mean; check the distribution's parameters")
    generator = getattr(distribution, "dist", distribution)
    if _NATIVE.get(generator.name) == native and distribution.support()[0] in (0, -np.inf):
        return Law(native, mean, float(distribution.std()))
    law = (_from_probabilities if hasattr(distribution, "pmf") else _from_quantiles)(distribution, mean)
    if _keeps_mean(law):
        return law
    if law.kind == ATOMS and len(law.values) and (law.values[0], law.values[-1]) == distribution.support():
        average = law.weights @ law.values
        raise ValueError(f"{name} gives its mean as {mean:.10g}, but its probabilities average {average:.10g}")
    return Law(PYTHON, mean)  # no table preserves the mean, as with very heavy tails, so Python draws each reward


@routine
def draw_from_table(kind: int, table: Floats, u: float) -> float:
    """The reward whose cumulative probability is ``u``."""
    half = len(table) // 2
    if kind == ATOMS:  # cumulative probabilities, then the values
        first, last = 0, half - 1
        while first < last:
            middle = (first + last) // 2
            first, last = (first, middle) if u <= table[middle] else (middle + 1, last)
        return table[half + first]
    mantissa, exponent = math.frexp(min(u, 1 - u))  # lower quantiles, then upper ones
    position = max(0.0, (exponent + _HALVINGS + 2 * mantissa - 1) * _CELLS)
    cell = min(int(position), half - 2)
    start = cell + (half if u > 0.5 else 0)
    return table[start] + (position - cell) * (table[start + 1] - table[start])
