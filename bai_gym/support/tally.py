"""Recorded rewards in compact form."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray


@dataclass(frozen=True, eq=False)
class Tally:
    """Distinct rewards in rising order, and how often each was seen. A billion clicks take two entries."""

    values: NDArray[np.float64]
    counts: NDArray[np.int64]

    @classmethod
    def of(cls, rewards: ArrayLike) -> "Tally":
        """Count the distinct values among ``rewards``."""
        values, counts = np.unique(np.asarray(rewards, dtype=np.float64), return_counts=True)
        return cls(values, counts.astype(np.int64))

    @property
    def size(self) -> int:
        """The number of rewards."""
        return int(self.counts.sum())

    @property
    def mean(self) -> float:
        """The mean reward; there must be at least one."""
        return float(self.values @ self.counts / self.size)


@dataclass(frozen=True)
class Summary:
    """An arm that is known only by the number, mean and variance of its samples.

    The variance has the divisor ``size - 1``, and is 0 with fewer than two samples.

    For totals over unequal numbers of units, ``size`` is the effective number of rows, the mean is per unit,
    ``variance / size`` is the square of its standard error, and ``units`` counts the units.
    """

    size: int
    mean: float
    variance: float
    units: float | None = None

    def stand_in(self) -> Tally:
        """Make synthetic rewards with this count, mean and variance, which is all that a Gaussian family uses."""
        half, odd = divmod(self.size, 2)
        step = np.sqrt(self.variance * (self.size - 1) / (2 * half)) if half else 0.0
        values, place = np.unique(self.mean + step * np.array([-1.0, 0.0, 1.0]), return_inverse=True)
        counts = np.bincount(place, [half, odd, half]).astype(np.int64)
        return Tally(values[counts > 0], counts[counts > 0])
