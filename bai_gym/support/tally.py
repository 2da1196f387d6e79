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
