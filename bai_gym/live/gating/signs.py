"""The test of signs on interleaved runs. docs/mathematics/gate.md has the proof.

A round gives each benchmark a ratio of its new cost to its old. Its sign s is +1 over the limit, and else −1:

    F = Σ pₖ Πₜ (1 + λₖsₜ)      P = Σ pₖ Πₜ (1 − λₖsₜ)

Of M benchmarks, one fails when F > M/δ, and passes when P > 1/δ. The first decision stands.
"""

import itertools
import math

import numpy as np

from bai_gym.live.bets import log_growth, log_mixture
from bai_gym.support.arrays import Floats, Integers

BETS = np.array([0.95, 0.7, 0.4, 0.2, 0.1, 0.05])
WEIGHTS = np.array([0.4, 0.25, 0.15, 0.1, 0.06, 0.04])
_WON, _LOST = log_growth(1 + np.array([[1.0], [-1.0]]), np.ones(1), BETS).T  # one bet on a sign, against the mean 0


def log_wealth(won: Integers, lost: Integers) -> Floats:
    """ln Σ p (1 + λ)^won (1 − λ)^lost. That is F if the slow rounds are the ones won, and P if the others are."""
    return log_mixture(np.outer(_WON, won) + np.outer(_LOST, lost), WEIGHTS)


def wins_needed(rounds: int, level: float) -> Integers:
    """For each n from 1 to ``rounds``, the fewest wins in n that take the log wealth over ``level``, or n + 1."""
    counts = np.arange(1, rounds + 1)
    too_few, enough = np.zeros_like(counts), counts + 1
    while (enough - too_few > 1).any():
        middle = (too_few + enough) // 2
        passes = log_wealth(middle, counts - middle) > level
        too_few, enough = np.where(passes, too_few, middle), np.where(passes, middle, enough)
    return enough


def fewest_rounds(level: float) -> int:
    """The fewest rounds in which the log wealth can pass ``level``."""
    return next(n for n in itertools.count(1) if log_wealth(np.array([n]), np.array([0]))[0] > level)


def lower_ends(values: Floats, level: float) -> Floats:
    """For each column, the greatest of its values x such that betting on "x or more" has at some time passed ``level``.

    Every limit below that x has been rejected. It is −∞ where there is none. A NaN is a lost bet.
    """
    rounds, columns = values.shape
    needed = wins_needed(rounds, level)[:, None]
    candidates = np.sort(np.vstack([np.full(columns, -np.inf), np.where(np.isnan(values), -np.inf, values)]), axis=0)
    every, reached, beyond = np.arange(columns), np.zeros(columns, int), np.full(columns, rounds + 1)
    while (beyond - reached > 1).any():
        middle = (reached + beyond) // 2
        passes = ((values >= candidates[middle, every]).cumsum(axis=0) >= needed).any(axis=0)
        reached, beyond = np.where(passes, middle, reached), np.where(passes, beyond, middle)
    return candidates[reached, every]


class SignTest:
    """The standing of each benchmark, round by round. A round takes time in proportion to the benchmarks.

    Attributes:
        failed: Whether each benchmark has failed, and likewise ``passed``.
        reversed: Whether the other test has also rejected, after the decision.
        counts: The rounds in which each has a ratio.
        evidence: How far each has come towards either decision, from 0 to 1.
        first_failure: The round of the first failure; 0 before that.
    """

    def __init__(self, limits: Floats, delta: float) -> None:
        self._limits, size = limits, len(limits)
        self.failing_level, self.passing_level = math.log(size) - math.log(delta), -math.log(delta)
        self.failed, self.passed = np.zeros(size, bool), np.zeros(size, bool)
        self.reversed = np.zeros(size, bool)
        self.counts, self._slow = np.zeros(size, np.int64), np.zeros(size, np.int64)
        self.evidence, self.first_failure = np.zeros(size), 0
        self._ratios: list[Floats] = []

    @property
    def rounds(self) -> int:
        """The rounds so far."""
        return len(self._ratios)

    @property
    def ratios(self) -> Floats:
        """The ratios, with a row for each round."""
        return np.reshape(self._ratios, (self.rounds, len(self._limits)))

    def add(self, ratios: Floats) -> None:
        """Take one round. A benchmark that has dropped out has NaN, in this round and in all later ones."""
        self._ratios.append(ratios)
        self.counts += ~np.isnan(ratios)
        self._slow += ratios > self._limits
        fast, is_open = self.counts - self._slow, ~(self.failed | self.passed)
        to_fail, to_pass = log_wealth(self._slow, fast), log_wealth(fast, self._slow)
        fails, passes = to_fail > self.failing_level, to_pass > self.passing_level
        self.failed |= is_open & fails
        self.passed |= is_open & passes & ~fails
        self.reversed |= (self.failed & passes) | (self.passed & fails)
        self.evidence = np.maximum(to_fail / self.failing_level, to_pass / self.passing_level).clip(0, 1)
        if not self.first_failure and self.failed.any():
            self.first_failure = self.rounds

    def intervals(self) -> tuple[Floats, Floats]:
        """The ends of the ratios that neither test has rejected so far. They cross if every ratio has been rejected."""
        ratios = self.ratios
        return np.maximum(lower_ends(ratios, self.failing_level), 0.0), -lower_ends(-ratios, self.passing_level)
