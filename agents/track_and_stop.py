"""Track-and-Stop (Garivier and Kaufmann 2016): solve for the optimal weights w at the sample means, and follow them.

D-tracking: if an arm has fewer than √N − K/2 pulls, pull the least-pulled arm; else the arm furthest below N·w.
C-tracking: raise each weight to 1/(2√(K² + N)) at least, and pull the arm furthest below their running sum.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

from agents._tracking import furthest_below
from bai_gym.evidence.problem import Problem
from bai_gym.families.statistics import Statistics
from bai_gym.kernels.jit import implements, inline, routine
from bai_gym.policy.rule import CompiledAgent, Memory, choose
from bai_gym.support import checks
from bai_gym.support.arrays import Floats
from bai_gym.theory.weights import NEWTON_STEPS, WORK_ROWS, newton_step, solve_by_brackets

# Rows of the notes. The ratios are kept from one pull to the next, to start the solver from.
_RATIOS, _SHARED, _SUMS, _WORK = range(4)


class Tracking(NamedTuple):
    cumulative: bool


@inline
def _solve(stats: Statistics, notes: Floats, until_clear: bool) -> int:
    """The row that holds the optimal weights, up to a factor. ``until_clear`` stops once D-tracking's arm is plain."""
    state, ratios = stats.ranking[0], notes[_RATIOS]
    if state.gllr == 0:  # arms that tie for the lead share the weight
        for arm in range(len(ratios)):
            notes[_SHARED, arm] = arm == state.leader or stats.indexes[arm] == 0
        return _SHARED
    if ratios[state.leader] != 1:
        for arm in range(len(ratios)):
            ratios[arm] = min(1.0, stats.counts[arm] / stats.counts[state.leader] * state.gllr / stats.indexes[arm])
        ratios[state.leader] = 1.0
    for _ in range(NEWTON_STEPS):
        change = newton_step(stats, state.leader, ratios, notes[_WORK:])
        if change == math.inf:
            break
        if change < 1e-4:  # convergence is quadratic: what is left is near change²
            return _RATIOS
        if until_clear and change < 0.05:
            lead = furthest_below(stats.counts, ratios, state.total)[1]
            if lead > state.total * change * change:
                return _RATIOS
    solve_by_brackets(stats, state.leader, ratios, 0.0)
    return _RATIOS


@routine
def _add_floored(sums: Floats, weights: Floats, floor: float) -> None:
    """Add the nearest weights, in the largest difference, that sum to 1 and are all at least ``floor``."""
    total = 0.0
    for arm in range(len(weights)):
        total += weights[arm]
    cut, free = 0.0, -1
    for _ in range(len(weights)):
        kept, count = 0.0, 0
        for arm in range(len(weights)):
            if weights[arm] / total - cut > floor:
                kept, count = kept + weights[arm] / total, count + 1
        if count == free:
            break
        cut, free = (kept + (len(weights) - count) * floor - 1) / count, count
    for arm in range(len(weights)):
        sums[arm] += max(floor, weights[arm] / total - cut)


@implements(choose, Tracking)
def _choose(rule: Tracking, stats: Statistics, memory: Memory) -> int:
    state, counts, sums = stats.ranking[0], stats.counts, memory.notes[_SUMS]
    if not rule.cumulative and (state.fewest + 0.5 * len(counts)) ** 2 < state.total:
        return state.least
    weights = memory.notes[_solve(stats, memory.notes, not rule.cumulative)]
    if not rule.cumulative:
        return furthest_below(counts, weights, state.total)[0]
    if sums[0] == 0:  # the pulls so far count as tracked
        for arm in range(len(counts)):
            sums[arm] = counts[arm]
    _add_floored(sums, weights, 0.5 / math.sqrt(len(counts) ** 2 + state.total))
    return furthest_below(counts, sums, state.total + 1)[0]


@dataclass
class TrackAndStop(CompiledAgent):
    """Tracks the optimal weights directly (``"D"``) or cumulatively (``"C"``)."""

    tracking: str = "D"

    def __post_init__(self) -> None:
        self._rule(None)

    def _rule(self, problem: Problem | None) -> Tracking:
        return Tracking(checks.choice("tracking", self.tracking, ("D", "C")) == "C")

    def _note_rows(self, problem: Problem) -> int:
        return _WORK + WORK_ROWS
