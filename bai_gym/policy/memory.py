"""What an agent keeps between pulls: its rule's attributes, its random stream, and values that are slow to compute.

The slowest are the optimal weights. Solving them for eight lanes takes little longer than for one, so the first lane of
a batch that asks solves them ahead for all. A lane takes its solution only when it asks itself, so no episode depends
on its neighbours.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from bai_gym.evidence.allocation import WORK_ROWS, refresh_ratios, solve_by_brackets
from bai_gym.evidence.ranking import challenger_key, scan
from bai_gym.families.base import confidence_radius, has_closed_pair, needs_solver
from bai_gym.families.index import index_of, leader_share
from bai_gym.families.statistics import Records, Statistics, number_at
from bai_gym.kernels import streams
from bai_gym.kernels.jit import by_lanes, implements, inline, routine, unsigned
from bai_gym.kernels.vectors import WIDTH, aligned, get, lane_numbers, lane_value, put, repeated, where, with_lane
from bai_gym.simulation.batch import Batch
from bai_gym.support.arrays import Floats, Integers

_RECORD = np.dtype(
    [
        *[("key", "u8"), ("draws", "i8")],  # the random stream
        *[("choice", "i8"), ("stops", "i8")],  # the arm that the rule last named, and whether it has ended its episode
        *[("alpha", "f8"), ("floor", "f8"), ("since", "f8"), ("until", "f8")],  # the floor of forced exploration
        *[("slack", "f8"), ("challenger", "i8"), ("share", "f8")],  # the leader's challenger at another ε
    ]
)
LOGGED_COUNTS, LOGS, VARIANCES, RATIOS, SHARED, WORK = range(6)
"""The rows of ``Memory.rows``. RATIOS holds the last optimal weights, from which the next solve starts."""
_SOLVED, _ROUGH, _FOUND, _CHALLENGED = 1, 2, 4, 8  # bits of ``Memory.solved``


class Memory(NamedTuple):
    """The memory of a rule in each lane of a batch.

    The first axis of ``packed_attributes``, ``records`` and ``rows`` is the lane.
    """

    code: int  # the address of the rule's compiled ``choose``
    answer_code: int  # the address of its ``answer``, or 0
    stop_code: int  # the address of its ``should_stop``, or 0
    initial_attributes: Integers  # the rule's attributes at the start of an episode
    packed_attributes: Integers  # the rule's attributes now, packed into 64-bit words
    records: Records
    rows: Floats  # a column for each arm
    solved: Integers  # for each lane, bits that say what has been solved ahead for it
    solutions: Floats  # ratios solved ahead, and working memory; here the lane is the last axis
    radii: Floats  # rows for a level, mean, count and their radius; a column for each arm upwards, then downwards
    failure: Integers  # after a failure: the rule's return code, the arm that it gave, and whether ``answer`` gave it


def new_memory(initial: Integers, n_arms: int, lanes: int) -> Memory:
    """Allocate memory for ``lanes`` episodes of a rule whose packed attributes start as ``initial``."""
    words, rows = np.zeros((lanes, len(initial)), np.int64), np.zeros((lanes, WORK + WORK_ROWS, n_arms))
    ahead = np.zeros(lanes, np.int64), aligned(np.zeros((1 + WORK_ROWS, n_arms, lanes)))
    radii = np.full((4, 2 * n_arms + WIDTH), math.nan)
    return Memory(0, 0, 0, initial, words, np.zeros(lanes, _RECORD), rows, *ahead, radii, np.zeros(3, np.int64))


def fresh_memory(memory: Memory) -> Memory:
    """New memory of the same size, for the same compiled rule."""
    fresh = new_memory(memory.initial_attributes, memory.rows.shape[2], len(memory.packed_attributes))
    return fresh._replace(code=memory.code, answer_code=memory.answer_code, stop_code=memory.stop_code)


@inline
def reset_memory(memory: Memory, lane: int, seed: int) -> None:
    """Clear a lane for the episode that has this seed."""
    record = memory.records[lane]
    record.key, record.draws, record.stops = streams.key_of(seed, streams.AGENT), 0, 0
    for word in range(len(memory.initial_attributes)):
        memory.packed_attributes[lane, word] = memory.initial_attributes[word]
    for arm in range(memory.rows.shape[2]):
        memory.rows[lane, RATIOS, arm] = 0.0


@inline
def random_bits(record: Any) -> np.uint64:
    """The next word of the agent's own stream."""
    record.draws += 1
    return streams.word(record.key, record.draws)


@routine
def _set_floor(record: Any, total: float, alpha: float) -> None:
    record.alpha, record.since, record.floor = alpha, total, math.ceil((total + 1) ** alpha)
    record.until = record.floor ** (1 / alpha) * (1 - 1e-9) - 1 if alpha > 0 else math.inf


@inline
def exploration_floor(record: Any, total: float, alpha: float) -> float:
    """The floor of forced exploration, ⌈(N + 1)^α⌉. It is cached with the range of N over which it holds."""
    if not (record.alpha == alpha and record.since <= total <= record.until):
        _set_floor(record, total, alpha)
    return record.floor


@inline
def forget_solutions(batch: Batch, memory: Memory) -> None:
    """Drop the weights that were solved ahead. Call this whenever the statistics may have changed."""
    for lane in range(len(batch.lanes)):
        memory.solved[lane] = 0


@inline
def _refresh_alone(stats: Statistics, memory: Memory, lane: int, rough: bool) -> bool:
    ranking, rows = stats.ranking[0], memory.rows[lane]
    return refresh_ratios(stats, ranking.leader, ranking.gllr, ranking.total, rows[RATIOS], rows[WORK:], rough)


@inline
def _solve_ahead(stats: Statistics, memory: Memory, rough: bool) -> None:
    ratios, leader, gllr, total = memory.solutions[0], repeated(0), repeated(0.0), repeated(0.0)
    for lane in range(WIDTH):
        ranking = stats.ranking[0, lane]
        leader, gllr = with_lane(leader, lane, ranking.leader), with_lane(gllr, lane, ranking.gllr)
        total = with_lane(total, lane, ranking.total)
    for arm in range(len(ratios)):
        for lane in range(WIDTH):
            ratios[arm, lane] = memory.rows[lane, RATIOS, arm]
    found = refresh_ratios(stats, leader, gllr, total, ratios, memory.solutions[1:], rough)
    for lane in range(WIDTH):
        memory.solved[lane] = _SOLVED + _ROUGH * rough + _FOUND * lane_value(found, lane)


@by_lanes
def _refresh(batch: Batch | None, stats: Statistics, memory: Memory, lane: int, rough: bool) -> bool:
    return _refresh_alone(stats, memory, lane, rough)


@implements(_refresh, WIDTH)
def _refresh_together(batch: Batch, stats: Statistics, memory: Memory, lane: int, rough: bool) -> bool:
    if not has_closed_pair(stats):
        return _refresh_alone(stats, memory, lane, rough)
    if memory.solved[lane] & (_SOLVED + _ROUGH) != _SOLVED + _ROUGH * rough:
        _solve_ahead(batch.stats, memory, rough)
    for arm in range(len(stats.counts)):
        memory.rows[lane, RATIOS, arm] = memory.solutions[0, arm, lane]
    found, memory.solved[lane] = memory.solved[lane] & _FOUND != 0, 0
    return found


@inline
def solved_row(batch: Batch | None, stats: Statistics, memory: Memory, lane: int, rough: bool) -> int:
    """Solve for a lane's optimal weights, and return the row of its memory that holds them.

    ``batch`` is None for a plain Python rule.
    """
    leader, rows = stats.ranking[0].leader, memory.rows[lane]
    if stats.ranking[0].gllr > 0:
        if not _refresh(batch, stats, memory, lane, rough):
            solve_by_brackets(stats, leader, rows[RATIOS], 0.0)
        return RATIOS
    for arm in range(len(stats.counts)):  # arms that tie for the lead share the weight
        rows[SHARED, arm] = arm == leader or stats.indexes[arm] == 0
    return SHARED


@inline
def cached_radius(stats: Statistics, memory: Memory, arm: int, level: float, direction: float) -> float:
    """An arm's ``confidence_radius``.

    A rule that asks for one arm usually asks for the next too, so WIDTH of them are solved at once and cached.
    """
    if not needs_solver(stats):
        return confidence_radius(stats, arm, level, direction)
    n_arms, radii = len(stats.counts), memory.radii
    levels, means, counts, found = radii[0], radii[1], radii[2], radii[3]
    slot = unsigned(arm + n_arms * (direction < 0))
    if not ((levels[slot] == level) & (means[slot] == stats.means[arm]) & (counts[slot] == stats.counts[arm])):
        start = slot & -WIDTH
        slots = min(start + lane_numbers(), 2 * n_arms - 1)
        arms = where(slots < n_arms, slots, slots - n_arms)
        put(found, start, confidence_radius(stats, arms, level, where(slots < n_arms, 1.0, -1.0)))
        put(levels, start, repeated(level))
        put(means, start, number_at(stats.means, arms))
        put(counts, start, number_at(stats.counts, arms))
    return found[slot]


@inline
def _challenge_ahead(stats: Statistics, memory: Memory, slack: float) -> None:
    """Find the challenger of each lane's leader at a slack other than the problem's ε, for all lanes at once."""
    leaders, leading, _, fewest = scan(stats)
    places, slacks = leaders * WIDTH + lane_numbers(), where(fewest > 0, slack, -math.inf)
    challenger, smallest, share = where(leaders == 0, 1, 0), math.inf, math.nan
    for number in range(len(stats.counts) - 1):
        rivals = where(leaders > number, number, number + 1)
        counts = where(leaders > number, get(stats.counts, number), get(stats.counts, number + 1))
        found = index_of(stats, places, leading.pulls, rivals * WIDTH + lane_numbers(), counts, slacks)
        key = challenger_key(found.value, counts)
        challenger = where(key < smallest, rivals, challenger)
        share, smallest = where(key < smallest, leader_share(found, leading.pulls, counts), share), min(smallest, key)
    for lane in range(WIDTH):
        record = memory.records[lane]
        record.slack, record.challenger, record.share = slack, lane_value(challenger, lane), lane_value(share, lane)
        memory.solved[lane] |= _CHALLENGED


@by_lanes
def challenge_together(batch: Batch | None, memory: Memory, lane: int, slack: float) -> None:
    """Find the challengers of all lanes at this slack, if that is quicker than one by one and is not yet done."""


@implements(challenge_together, WIDTH)
def _challenge_together(batch: Batch, memory: Memory, lane: int, slack: float) -> None:
    if needs_solver(batch.stats) and not memory.solved[lane] & _CHALLENGED:
        _challenge_ahead(batch.stats, memory, slack)


@inline
def knows_challenger(memory: Memory, lane: int, slack: float) -> bool:
    """Whether the lane's record holds the challenger of its leader at this slack, and the leader's share against it."""
    return memory.solved[lane] & _CHALLENGED != 0 and memory.records[lane].slack == slack
