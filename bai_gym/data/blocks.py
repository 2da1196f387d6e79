"""Results grouped by something that the arms share, such as a day or a test item."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True, eq=False)
class Blocks:
    """A row for each value of a column, in order of first appearance, and a column for each arm of the table.

    Attributes:
        column: The column's name.
        labels: Its values.
        counts: The number of rewards; for totals, of units.
        sums: The sum of the rewards.
        squares: The sum of their squared distances from the cell's own mean. NaN for totals, which do not tell.
    """

    column: str
    labels: list[str]
    counts: NDArray[np.float64]
    sums: NDArray[np.float64]
    squares: NDArray[np.float64]

    @property
    def means(self) -> NDArray[np.float64]:
        """The mean rewards, NaN where an arm has none in a block."""
        return np.divide(self.sums, self.counts, out=np.full(self.sums.shape, np.nan), where=self.counts > 0)
