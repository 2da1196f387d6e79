"""The statistics that are kept of an episode's rewards, and the ranking that follows from them."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bai_gym.kernels.jit import by_arm, by_axes, implements, unsigned
from bai_gym.kernels.vectors import WIDTH, Arm, Real, Vector, lane_value, repeated, rows_are_strided, with_lane
from bai_gym.support.arrays import Floats

Records = NDArray[np.void]
"""An array of records. A kernel reads a field as ``record.name``, and Python as ``record["name"]``."""
SUMS = np.dtype(
    [
        ("origin", "f8"),  # subtracted from each reward before it is summed, so that means near 1e9 lose no digits
        ("sum", "f8"),
        ("squares", "f8"),
        ("centre", "f8"),  # for `bounded`: the mean, scaled to [0, 1]
        ("levels", "i8"),  # for `bounded`: how many levels of the grid hold weight
        ("move", "f8"),  # `Pair.first_move` of this arm's index, if a solver found it, and otherwise 0
        ("selected", "i8"),  # whether the arm is in the answer
    ]
)
RANKING = np.dtype(
    [
        ("total", "f8"),  # N, the pulls of all arms
        ("leader", "i8"),  # the leader and the challenger are the pair of arms that has the smallest index
        ("challenger", "i8"),
        ("changed", "i8"),  # the arm whose statistics have changed since the last ranking
        ("least_pulled", "i8"),
        ("fewest_pulls", "f8"),  # the count of the least-pulled arm
        ("ready", "i8"),  # whether the indexes are defined: every arm has a pull, or linear arms span their features
        ("furthest_from_span", "i8"),  # for linear arms that do not span yet: the arm furthest from the pulled ones
        ("least_precision", "f8"),  # for linear arms: σ² over the largest variance of a fitted mean
        ("gllr", "f8"),  # the smallest index
        ("anchor", "f8"),
        ("threshold", "f8"),  # what the GLLR must pass, as of the last check of the stopping rule
        ("last_base_threshold", "f8"),  # the base threshold at that check; a GLLR below it cannot stop the episode
    ]
)
EVERY_ARM = -1
"""The value of ``ranking.changed`` when any arm may have changed."""
NO_ARM = -2
"""The value of ``ranking.changed`` when no arm has changed."""


class Statistics(NamedTuple):
    """The statistics of one episode. Arrays have an entry for each arm, except ``ranking`` and ``work``."""

    model: Any  # a NamedTuple whose class selects the family's kernels
    question: Any  # a NamedTuple whose class selects the question's kernels
    epsilon: float
    sign: float  # −1 when the smallest mean is the best, and otherwise 1
    ranking: Records  # a single record of RANKING
    counts: Floats
    means: Floats
    variances: Floats  # known for `gaussian`, measured for `gaussian-unknown` and `bounded`
    indexes: Floats
    anchor_terms: Floats  # each rival's term of the anchor
    sums: Records  # records of SUMS
    grid: Floats  # for `bounded`: each arm's histogram
    work: Floats  # the question's own working memory


rows_are_strided(Statistics)


@by_arm
def number_at(array: Floats, arm: Arm) -> Real:
    """An arm's entry in an array of the statistics. A vector of places gives a vector of entries.

    In one episode's statistics, a place is an arm. In those of a batch, it is arm · WIDTH + lane.
    """
    return array[unsigned(arm)]


@implements(number_at, Vector)
def _numbers_at(array: Floats, places: Arm) -> Real:
    numbers = repeated(0.0)
    for lane in range(WIDTH):
        numbers = with_lane(numbers, lane, _entry_at(array, unsigned(lane_value(places, lane))))
    return numbers


@by_axes
def _entry_at(array: Floats, place: int) -> float:
    return array[place]


@implements(_entry_at, 2)
def _entry_of_batch(array: Floats, place: int) -> float:
    return array[place >> 3, place & 7]  # WIDTH is 2³
