"""The two paired tests. Each turns two arms' differences into a wealth against "their mean is at most ``claim``".

At the true mean the wealth is a martingale that starts at 1 or less, and it falls as the claim rises. That is all
that the proof in docs/race.md needs. ``differences`` has a row for each pair, and a column for each item.
"""

import itertools
import math
from dataclasses import dataclass

import numpy as np
from scipy.special import stdtr

from bai_gym.support.arrays import Floats

BETS = 0.95 / 2.0 ** np.arange(8)
PRIOR_COUNTS = np.array([1.0, 16.0, 256.0])
"""The t-test's priors on mean/sd are half-Gaussians with the variances 1/PRIOR_COUNTS."""
PRIOR_WEIGHTS = np.array([0.5, 0.3, 0.2])

_SLACK = 1e-9  # a claim is raised by this share of the range, which is safe, so that rounding never refutes a true one
_CELLS = 8192  # this many cells for each bet fit in the processor's cache
_TINY = 1e-300


def _log_sum(logs: Floats) -> Floats:
    top = logs.max(axis=0)
    return top + np.log(np.exp(logs - top).sum(axis=0))


@dataclass(frozen=True)
class Betting:
    """For differences within ± ``width``. With ``listed``, they are drawn without replacement from so many items."""

    width: float
    listed: int | None = None

    def first_look(self, level: float) -> int:
        """The fewest items on which the log wealth can reach ``level``."""
        return max(1, math.ceil(level / math.log1p(BETS[0])))

    def promise(self, sums: Floats, squares: Floats, count: Floats | int) -> Floats:
        """A quick guide to which pairs are richest, from the sums of their differences and of their squares."""
        bet = np.clip(sums / (squares + _TINY), 0, BETS[0] / self.width)
        return bet * (sums - bet * squares / 2)

    def log_wealth(self, differences: Floats, claim: Floats | float) -> Floats:
        """The log of the mean over bets λ of Π(1 + λ(d − m)/(1 + m)), on the scale where the width is 1.

        m is the claim; on a list, the mean that the claim leaves to the unseen items. Infinite if it is below −1.
        """
        pairs, count = differences.shape
        gains = 1 + differences / self.width
        fair = 1 + np.asarray(claim)[..., None] / self.width + _SLACK  # 1 + m
        if self.listed:
            room = self.listed * fair - np.cumsum(gains, axis=1)
            refuted = room[:, -1] <= 0
            room[refuted] = 1
            fair = (room + gains) / np.arange(self.listed, self.listed - count, -1)
        returns, logs, step = gains / fair - 1, np.zeros((len(BETS), pairs)), max(64, _CELLS // max(pairs, 1))
        for start in range(0, count, step):
            factors = BETS[:, None, None] * returns[:, start : start + step]
            logs += np.log1p(factors, out=factors).sum(axis=2)
        wealth = _log_sum(logs) - math.log(len(BETS))
        return np.where(refuted, np.inf, wealth) if self.listed else wealth

    def reach(self, differences: Floats) -> Floats:
        """How far below the sample mean a claim is worth testing."""
        return differences.mean(axis=1) + self.width


@dataclass(frozen=True)
class Student:
    """For Gaussian differences of unknown variance: the one-sided sequential t-test, from ``fewest`` items on."""

    fewest: int = 10

    def first_look(self, level: float) -> int:
        """The fewest items on which the log wealth can reach ``level``."""
        return next(count for count in itertools.count(self.fewest) if self.log_wealth(np.ones((1, count)), 0) > level)

    def promise(self, sums: Floats, squares: Floats, count: Floats | int) -> Floats:
        """A quick guide to which pairs are richest, from the sums of their differences and of their squares."""
        share = np.maximum(sums, 0) ** 2 / (count * squares + _TINY)
        return -count * np.log1p(-np.minimum(share, 1 - 1e-9))

    def log_wealth(self, differences: Floats, claim: Floats | float) -> Floats:
        """The log Bayes factor of mean > claim against mean = claim, with the prior 1/σ on the spread in both."""
        pairs, count = differences.shape
        if count < self.fewest:
            return np.zeros(pairs)
        excess = differences - np.asarray(claim)[..., None]
        cosine = excess.sum(axis=1) / np.sqrt(np.einsum("pt,pt->p", excess, excess) + _TINY)
        prior = PRIOR_COUNTS[:, None]
        explained = cosine / np.sqrt(count + prior)
        rest = 1 - explained**2
        above = stdtr(count, explained * np.sqrt(count / rest))  # the posterior chance that the mean is above the claim
        weights = 2 * PRIOR_WEIGHTS[:, None] * np.sqrt(prior / (count + prior))
        logs = np.log(weights * np.maximum(above, _TINY)) - count / 2 * np.log(rest)
        return _log_sum(np.where(above > _TINY, logs, math.log(_TINY)))  # where the chance underflows, none is claimed

    def reach(self, differences: Floats) -> Floats:
        """How far below the sample mean a claim is worth testing."""
        return 1e4 * differences.std(axis=1) + 1e-9 * np.abs(differences[:, 0]) + 1e-100


PairedTest = Betting | Student


def interval(test: PairedTest, differences: Floats, level: float) -> tuple[float, float]:
    """The means of one pair's differences against which neither direction's log wealth passes ``level``."""
    both = np.stack([differences, -differences])
    means = both.mean(axis=1)
    far = test.reach(both)
    unbounded = test.log_wealth(both, means - far) <= level if isinstance(test, Student) else np.zeros(2, bool)
    near = far * 1e-9
    for _ in range(18):
        middle = np.sqrt(near * far)
        passed = test.log_wealth(both, means - middle) > level
        near, far = np.where(passed, near, middle), np.where(passed, middle, far)
    low, high = np.where(unbounded, -np.inf, means - far)
    return float(low), float(-high)
