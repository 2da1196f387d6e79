"""The statistics that are kept of an episode's rewards, and the ranking that follows from them."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bai_gym.kernels.jit import by_arm, by_axes, implements, unsigned
from bai_gym.kernels.vectors import WIDTH, Vector, part, repeated, rows_are_strided, with_part
from bai_gym.support.arrays import Floats

SUMS = np.dtype(
    [
        ("origin", "f8"),  # sums are taken from here, so that means near 1e9 lose no digits
        ("sum", "f8"),
        ("squares", "f8"),
        ("centre", "f8"),  # `bounded`: the mean, scaled to [0, 1]
        ("levels", "i8"),  # `bounded`: how many grid levels hold weight
        ("move", "f8"),  # the leader's move in this arm's index, if a solver found it; else 0
        ("selected", "i8"),  # whether the arm is in the answer
    ]
)
RANKING = np.dtype(
    [
        ("total", "f8"),
        ("leader", "i8"),  # with the challenger, the pair that has the smallest index
        ("challenger", "i8"),
        ("pulled", "i8"),  # the arm that has changed since the last ranking
        ("least", "i8"),  # the least-pulled arm
        ("fewest", "f8"),  # its count; the indexes mean nothing while this is 0
        ("gllr", "f8"),
        ("anchor", "f8"),
        ("threshold", "f8"),
        ("last_floor", "f8"),  # no stopping rule fires while the GLLR is below this
    ]
)
EVERY_ARM = -1
"""In ``ranking.pulled``: any may have changed."""
NO_ARM = -2
"""In ``ranking.pulled``: none has changed."""


class Statistics(NamedTuple):
    """The statistics of one episode. Arrays have one entry an arm, but ``ranking`` holds a single record."""

    model: Any  # the family's
    question: Any
    epsilon: float
    sign: float  # −1 when the smallest mean is the best
    ranking: NDArray[Any]
    counts: Floats
    means: Floats
    variances: Floats  # known for `gaussian`, measured for `gaussian-unknown` and `bounded`
    indexes: Floats
    terms: Floats  # each rival's term of the anchor
    sums: NDArray[Any]
    grid: Floats  # `bounded`: each arm's histogram
    work: Floats  # room for whatever the question keeps


rows_are_strided(Statistics)


@by_arm
def number_at(array: Floats, arm: Any) -> Any:
    """What an array of the statistics holds for an arm; or, for a vector of places, a vector of what it holds there.

    In one episode's statistics a place is an arm. In those of a batch it is arm · WIDTH + lane.
    """
    return array[unsigned(arm)]


@implements(number_at, Vector)
def _numbers_at(array: Floats, places: Any) -> Any:
    numbers = repeated(0.0)
    for lane in range(WIDTH):
        numbers = with_part(numbers, lane, _entry_at(array, unsigned(part(places, lane))))
    return numbers


@by_axes
def _entry_at(array: Floats, place: int) -> float:
    return array[place]


@implements(_entry_at, 2)
def _entry_of_batch(array: Floats, place: int) -> float:
    return array[place >> 3, place & 7]  # WIDTH is 2³
