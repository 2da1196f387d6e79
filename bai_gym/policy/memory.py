"""What an agent keeps between pulls: its rule's attributes, its random stream, and values that are slow to redo."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bai_gym.kernels import streams
from bai_gym.kernels.jit import inline, routine
from bai_gym.kernels.vectors import aligned
from bai_gym.support.arrays import Floats, Integers
from bai_gym.theory.weights import WORK_ROWS

_RECORD = np.dtype([("key", "u8"), ("draws", "i8"), ("alpha", "f8"), ("floor", "f8"), ("since", "f8"), ("until", "f8")])
LOGGED_COUNTS, LOGS, RATIOS, SHARED, WORK = range(5)
"""The rows of ``Memory.rows``. The ratios are kept to start the next solving of the optimal weights from."""


class Memory(NamedTuple):
    """The first axis of ``words``, ``records`` and ``rows`` is the lane."""

    code: int  # the address of the compiled rule
    answer_code: int  # and of its ``answer``, or 0
    blank: Integers  # the rule's attributes at the start of an episode
    words: Integers
    records: NDArray[Any]
    rows: Floats  # a column an arm
    offers: Integers  # what ``offered`` holds for each lane
    offered: Floats  # ratios solved ahead, and room to solve them in; here the lane is the last axis
    failure: Integers  # if the rule has failed: its return code, the arm that it gave, and whether as its answer


def new_memory(blank: Integers, n_arms: int, lanes: int) -> Memory:
    """Room for this many episodes."""
    words, rows = np.zeros((lanes, len(blank)), np.int64), np.zeros((lanes, WORK + WORK_ROWS, n_arms))
    offers = np.zeros(lanes, np.int64), aligned(np.zeros((1 + WORK_ROWS, n_arms, lanes)))
    return Memory(0, 0, blank, words, np.zeros(lanes, _RECORD), rows, *offers, np.zeros(3, np.int64))


def another(memory: Memory) -> Memory:
    """As much room again, for the same rule."""
    fresh = new_memory(memory.blank, memory.rows.shape[2], len(memory.words))
    return fresh._replace(code=memory.code, answer_code=memory.answer_code)


@inline
def reset_memory(memory: Memory, lane: int, seed: int) -> None:
    """Clear a lane for the episode that has this seed."""
    record = memory.records[lane]
    record.key, record.draws = streams.key_of(seed, streams.AGENT), 0
    for word in range(len(memory.blank)):
        memory.words[lane, word] = memory.blank[word]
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
def power_floor(record: Any, total: float, alpha: float) -> float:
    """⌈(N + 1)^α⌉. It is kept with a range of N over which it holds, so that a power is seldom taken."""
    if not (record.alpha == alpha and record.since <= total <= record.until):
        _set_floor(record, total, alpha)
    return record.floor
