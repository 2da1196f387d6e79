"""Frozen ``scipy.stats`` distributions as tables that compiled code can draw from."""

from typing import Any, NamedTuple

import numpy as np

from bai_gym.simulation.sampling import (
    ATOMS,
    EXPONENTIAL,
    GAUSSIAN,
    POISSON,
    PYTHON,
    QUANTILES,
    TAIL_PROBABILITIES,
    TWO_POINT,
)
from bai_gym.support.arrays import Floats

_NATIVE = {"norm": GAUSSIAN, "bernoulli": TWO_POINT, "poisson": POISSON, "expon": EXPONENTIAL}
_MOST_ATOMS = 1_000_000


class Law(NamedTuple):
    """How one arm is drawn. ``values`` and ``weights`` describe its distribution where a table does."""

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
    spread = weights @ np.abs(nodes - mean)
    if not abs(weights @ (nodes - mean)) <= 2e-4 * spread:  # tails too heavy for a table: Python inverts each draw
        return Law(PYTHON, mean)
    return Law(QUANTILES, mean, table=np.concatenate([lower, upper]), values=nodes, weights=weights)


def law_of(name: str, distribution: Any, native: int) -> Law:
    """``native`` is the family's own kind of sampler, which a matching distribution uses in place of a table."""
    try:
        mean = float(distribution.mean())
    except (TypeError, ValueError):
        raise TypeError(f"{name} must be one frozen distribution, such as scipy.stats.beta(2, 5)") from None
    if not np.isfinite(mean):
        raise ValueError(f"{name} has no finite mean; check the distribution's parameters")
    generator = getattr(distribution, "dist", distribution)
    if _NATIVE.get(generator.name) == native and distribution.support()[0] in (0, -np.inf):
        return Law(native, mean, float(distribution.std()))
    if not hasattr(distribution, "pmf"):
        return _from_quantiles(distribution, mean)
    if hasattr(generator, "xk"):
        return atoms(generator.xk + float(distribution.support()[0] - generator.xk[0]), generator.pk, mean)
    middle, reach = float(distribution.median()), 16
    while distribution.sf(middle + reach) + distribution.cdf(middle - reach) > 1e-14:
        reach *= 2
        if 2 * reach > _MOST_ATOMS:
            return Law(PYTHON, mean)
    values = middle + np.arange(-reach, reach + 1.0)
    weights = distribution.pmf(values)
    return atoms(values[weights > 0], weights[weights > 0], mean)
