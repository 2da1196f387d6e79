"""A batch: several episodes that advance together, so that vector instructions can rank them all at once.

Each episode has one lane of the batch. An array of the statistics has a column for each lane, except ``grid`` and
``work``, whose first axis is the lane. Every lane gets the same results as a single episode would, to the last bit.
"""

from typing import Any, NamedTuple

import numpy as np

from bai_gym.evidence.lanes import rank_lanes, solve_lanes
from bai_gym.evidence.problem import Problem
from bai_gym.evidence.ranking import rank
from bai_gym.families.base import has_closed_pair
from bai_gym.families.statistics import NO_ARM, Records, Statistics
from bai_gym.kernels.jit import by_lanes, implements, inline
from bai_gym.kernels.vectors import WIDTH, aligned, column
from bai_gym.simulation.episode import EpisodeState, new_episode


class Batch(NamedTuple):
    """The arrays of ``EpisodeState``, for several episodes."""

    stats: Statistics
    arms: Records
    lanes: tuple[bool, ...]  # only its length matters, which the compiler knows for a tuple but not for an array


def width_for(problem: Problem) -> int:
    """The number of lanes in a batch for this problem: WIDTH if it can be ranked with vectors, and otherwise 1."""
    return WIDTH if problem._question.ranks_in_lanes else 1


def new_batch(problem: Problem, width: int, *batches: int) -> Batch:
    """Allocate the arrays of ``width`` episodes. With ``batches``, that many batches are stacked along a first axis."""

    def repeated(array: np.ndarray, axis: int) -> np.ndarray:
        lanes = np.stack([array] * width, axis)
        return aligned(np.broadcast_to(lanes, (*batches, *lanes.shape)))

    stats, arms = new_episode(problem)
    fields: list[Any] = [repeated(field, 1) if isinstance(field, np.ndarray) else field for field in stats[:-2]]
    return Batch(
        Statistics._make([*fields, repeated(stats.grid, 0), repeated(stats.work, 0)]),
        repeated(arms, 1),
        (True,) * width,
    )


@inline
def batch_in(batches: Batch, i: int) -> Batch:
    """One of several stacked batches."""
    b = batches.stats
    rows = b.counts[i], b.means[i], b.variances[i], b.indexes[i], b.anchor_terms[i]
    return Batch(
        Statistics(b.model, b.question, b.epsilon, b.sign, b.ranking[i], *rows, b.sums[i], b.grid[i], b.work[i]),
        batches.arms[i],
        batches.lanes,
    )


@inline
def episode_in(batch: Batch, i: int) -> EpisodeState:
    """The episode in one lane, as views of the batch's arrays."""
    b, shape = batch.stats, (len(batch.arms), len(batch.lanes))
    stats = Statistics(
        b.model,
        b.question,
        b.epsilon,
        b.sign,
        column(b.ranking, i, (1, shape[1])),
        column(b.counts, i, shape),
        column(b.means, i, shape),
        column(b.variances, i, shape),
        column(b.indexes, i, shape),
        column(b.anchor_terms, i, shape),
        column(b.sums, i, shape),
        b.grid[i],
        b.work[i],
    )
    return EpisodeState(stats, column(batch.arms, i, shape))


@inline
def _rank_one_by_one(batch: Batch) -> None:
    for lane in range(len(batch.lanes)):
        stats = episode_in(batch, lane).stats
        if stats.ranking[0].changed != NO_ARM:
            rank(stats)
            stats.ranking[0].changed = NO_ARM


@by_lanes
def rank_batch(batch: Batch) -> None:
    """Rank the arms of every episode in the batch."""
    _rank_one_by_one(batch)


@implements(rank_batch, WIDTH)
def _rank_together(batch: Batch) -> None:
    if has_closed_pair(batch.stats):
        rank_lanes(batch.stats)
    else:
        solve_lanes(batch.stats, _rank_one_by_one, batch)
