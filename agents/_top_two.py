"""What the top-two rules share: forced exploration, and ways to choose a leader or a challenger."""

import math
from dataclasses import dataclass

from bai_gym.evidence.pairs import index_of
from bai_gym.evidence.problem import Problem
from bai_gym.evidence.ranking import challenger_key
from bai_gym.families.base import reach
from bai_gym.families.statistics import Statistics
from bai_gym.kernels.jit import inline, routine
from bai_gym.policy.rule import CompiledAgent, Memory
from bai_gym.support import checks

DEFAULT_FLOOR = -1.0


def exponent_of(alpha: float | None) -> float:
    """A checked ``alpha`` in the form that ``starved`` takes."""
    if alpha is None:
        return DEFAULT_FLOOR
    if not 0 <= checks.number("alpha", alpha) < 1:
        raise ValueError(f"alpha must be at least 0 and below 1, or None for the default, got {alpha}")
    return float(alpha)


@dataclass
class Exploring(CompiledAgent):
    """An agent whose one parameter is its forced exploration."""

    alpha: float | None = None

    def __post_init__(self) -> None:
        exponent_of(self.alpha)


@routine
def _set_floor(memory: Memory, total: float, alpha: float) -> None:
    """Keep ⌈(N + 1)^α⌉ with a range of N over which it holds, so that the loop seldom takes a power."""
    mind = memory.mind[0]
    mind.floor = math.ceil((total + 1) ** alpha)
    mind.floor_from = total
    mind.floor_until = mind.floor ** (1 / alpha) * (1 - 1e-9) - 1 if alpha > 0 else math.inf


@inline
def starved(stats: Statistics, memory: Memory, alpha: float) -> bool:
    """Whether the least-pulled arm is below the floor: (N + 1)^α, or by default √(N/K)."""
    state, mind = stats.ranking[0], memory.mind[0]
    fewest = state.fewest
    if alpha == DEFAULT_FLOOR:
        return fewest * fewest * len(stats.counts) < state.total
    if not mind.floor_from <= state.total <= mind.floor_until:
        _set_floor(memory, state.total, alpha)
    return fewest < mind.floor


@inline
def log_count(stats: Statistics, memory: Memory, arm: int) -> float:
    """ln Nₐ, kept in the first two rows of the notes until the count changes."""
    notes, count = memory.notes, stats.counts[arm]
    if notes[0, arm] != count:
        notes[0, arm], notes[1, arm] = count, math.log(count)
    return notes[1, arm]


@inline
def challenger_of(stats: Statistics, memory: Memory, improved: bool) -> int:
    """The rival with the smallest index; if ``improved``, the smallest index + ln Nₐ."""
    challenger, smallest = stats.ranking[0].challenger, math.inf
    for arm in range(len(stats.counts) if improved else 0):
        key = stats.indexes[arm] + log_count(stats, memory, arm)
        challenger, smallest = (arm, key) if key < smallest else (challenger, smallest)
    return challenger


@inline
def challenger_against(stats: Statistics, leader: int, slack: float) -> int:
    """The rival with the smallest index against any leader. The index is 0 for a rival ahead by ``slack`` or more."""
    if leader == stats.ranking[0].leader and slack == stats.epsilon:
        return stats.ranking[0].challenger
    challenger, smallest = int(leader == 0), math.inf
    for arm in range(len(stats.counts)):
        if arm != leader:
            index = index_of(stats, leader, stats.counts[leader], arm, stats.counts[arm], slack).value
            key = challenger_key(index, stats.counts[arm])
            challenger, smallest = (arm, key) if key < smallest else (challenger, smallest)
    return challenger


@inline
def most_hopeful(stats: Statistics, level: float, excluded: int) -> int:
    """The arm with the best confidence bound: the furthest mean at which count × divergence is within ``level``."""
    chosen, best = 0, -math.inf
    for arm in range(len(stats.counts)):
        if arm != excluded:
            bound = stats.sign * stats.means[arm] + reach(stats, arm, level, stats.sign)
            chosen, best = (arm, bound) if bound > best else (chosen, best)
    return chosen


def require_one_parameter(agent: CompiledAgent, problem: Problem) -> None:
    """Refuse a family for which the agent has no posterior or confidence bound."""
    if not problem._family.one_parameter:
        raise ValueError(f"{type(agent).__name__} needs a one-parameter family and does not suit {problem.family}")
