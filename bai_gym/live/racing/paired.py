"""The paired tests, the settings that choose one, and the intervals that they give on a table of scores.

A test turns two arms' differences into a wealth against the claim "their mean is at most ``claim``". At the true mean
the wealth is a martingale that starts at 1 or less, and it falls as the claim rises. That is all that the proofs in
docs/mathematics/races.md need. ``differences`` has a row for each pair, and a column for each item.
"""

import itertools
import math
from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np
from scipy.special import stdtr

from bai_gym.evidence.problem import Problem
from bai_gym.evidence.questions.base import Contrast
from bai_gym.live.bets import SLACK, log_growth, log_mixture
from bai_gym.live.diagnostics.holds import pair_is_held
from bai_gym.live.verdict import Interval
from bai_gym.support import checks
from bai_gym.support.arrays import Floats, Integers

BETS = 0.95 / 2.0 ** np.arange(12)
PRIOR_COUNTS = np.array([1.0, 16.0, 256.0])
"""The t-test's priors on mean/sd are half-Gaussians with the variances 1/PRIOR_COUNTS."""
PRIOR_WEIGHTS = np.array([0.5, 0.3, 0.2])

_MOST_MERIT = 12.0  # the top weight of a blend is at most e¹² times the next, which so survives rounding
_TINY = 1e-300


@cache
def bet_weights(horizon: int | None) -> Floats:
    """The prior on the first few ``BETS``, for a race of at most ``horizon`` items, or of any number if it is None.

    A bet far below 1/√horizon cannot win in time. Each larger one gets an eighth, and the largest gets what the
    others leave, since it serves every gap that is wide beside its spread. With no horizon, a short tail goes on.
    """
    if horizon is None or horizon > 200_000:
        return np.array([0.112] * 8 + [0.06, 0.03, 0.01, 0.004])
    weights = np.minimum(1, BETS**2 * horizon / 16) / 8
    weights[0] = max(1 / 8, 1 - weights[1:].sum())
    weights = weights[weights > 0.002]
    return weights / weights.sum()


@dataclass(frozen=True)
class Betting:
    """For differences within ± ``width``. With ``listed``, they are drawn without replacement from so many items.

    ``horizon`` is the most items that there will ever be, if that is known. It sets the prior on the bets.
    """

    width: float
    listed: int | None = None
    horizon: int | None = None

    def first_look(self, level: float) -> int:
        """The fewest items on which the log wealth can reach ``level``."""
        return max(1, math.ceil(level / math.log1p(BETS[0])))

    def rough_log_wealth(self, sums: Floats, squares: Floats, count: Floats | int) -> Floats:
        """A cheap estimate that ranks pairs by wealth, from the sums of their differences and of their squares."""
        bet = np.minimum(np.maximum(sums, 0) / (squares + _TINY), BETS[0] / self.width)
        return bet * (sums - bet * squares / 2)

    def log_wealth(self, differences: Floats, claim: Floats | float) -> Floats:
        """The log of the prior's mean over bets λ of Π(1 + λ(d − m)/(1 + m)), on the scale where the width is 1.

        m is the claim; on a list, the mean that the claim leaves to the unseen items. Infinite if it is below −1.
        """
        gains = 1 + differences / self.width
        fair = room = 1 + np.asarray(claim)[..., None] / self.width + SLACK  # 1 + m
        if self.listed:
            room = self.listed * fair - gains.cumsum(axis=1)
            fair = (room + gains) / np.arange(self.listed, self.listed - gains.shape[1], -1)
        weights = bet_weights(self.horizon)
        wealth = log_mixture(log_growth(gains, fair, BETS[: len(weights)]), weights)
        return np.where(room[..., -1] <= 0, np.inf, wealth)

    def search_radius(self, differences: Floats) -> Floats:
        """How far below the sample mean to look for the end of an interval."""
        return differences.mean(axis=1) + self.width


class Blend:
    """For each arm, a wealth against the claim that it is best, from bets on a blend of its rivals.

    No blend of other arms has a higher mean than a best arm, so one wealth an arm serves against all of them. The
    blend leans to the rivals that have done best on the earlier items.
    """

    def __init__(self, test: Betting, arms: int) -> None:
        self._test, self.rounds = test, 0
        self._sums = np.zeros((2, arms))  # of each arm's distances from the items' means, and of their squares
        self._logs = np.tile(np.log(bet_weights(test.horizon))[:, None], arms)

    def log_wealth(self, arms: Integers) -> Floats:
        """The log wealth against each of these arms."""
        return np.logaddexp.reduce(self._logs[:, arms])

    def add(self, arms: Integers, block: Floats) -> None:
        """Bet on the next items. ``block`` has a row of scores, times the sign, for each of the arms left."""
        count, listed = block.shape[1], self._test.listed
        centred = (block - block.sum(axis=0) / len(arms)) / self._test.width
        # Column t holds what is known before item t of the block, and one more column what is known after it.
        sums = np.concatenate([self._sums[:, arms, None], [centred, centred**2]], axis=2).cumsum(axis=2)
        self._sums[:, arms], (totals, squares) = sums[:, :, -1], sums
        merit = 4 * totals / np.sqrt(0.25 + squares.sum(axis=0) / len(arms))
        weights = np.exp(np.minimum(merit - np.partition(merit, -2, axis=0)[-2], _MOST_MERIT))
        fair = np.full(totals.shape, 1 + SLACK)  # 1 + m
        if listed:
            unseen = np.maximum(np.arange(listed - self.rounds, listed - self.rounds - count - 1, -1), 1)
            fair += (_lead_over_the_others(totals, weights) + SLACK * listed) / unseen
        refuted = fair.min(axis=1) <= 0
        fair[fair >= 2] = 0  # such a bet could only lose
        growth = log_growth(1 - _lead_over_the_others(centred, weights[:, :-1]), fair[:, :-1], BETS[: len(self._logs)])
        growth[:, refuted] = np.inf
        self._logs[:, arms] += growth
        self.rounds += count


def _lead_over_the_others(values: Floats, weights: Floats) -> Floats:
    """Each value less the weighted mean of the others in its column."""
    total = weights.sum(axis=0)
    return (values * total - (weights * values).sum(axis=0)) / (total - weights)


@dataclass(frozen=True)
class Student:
    """For Gaussian differences of unknown variance: the one-sided sequential t-test, from ``fewest`` items on."""

    fewest: int = 10

    def first_look(self, level: float) -> int:
        """The fewest items on which the log wealth can reach ``level``."""
        return next(count for count in itertools.count(self.fewest) if self.log_wealth(np.ones((1, count)), 0) > level)

    def rough_log_wealth(self, sums: Floats, squares: Floats, count: Floats | int) -> Floats:
        """A cheap estimate that ranks pairs by wealth, from the sums of their differences and of their squares."""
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
        return np.logaddexp.reduce(np.where(above > _TINY, logs, math.log(_TINY)))  # an underflow claims nothing

    def search_radius(self, differences: Floats) -> Floats:
        """How far below the sample mean to look for the end of an interval."""
        return 1e4 * differences.std(axis=1) + 1e-9 * np.abs(differences[:, 0]) + 1e-100


PairedTest = Betting | Student


def interval(test: PairedTest, differences: Floats, level: float) -> tuple[float, float]:
    """The means of one pair's differences against which neither direction's log wealth passes ``level``."""
    both = np.stack([differences, -differences])
    means = both.mean(axis=1)
    far = test.search_radius(both)
    unbounded = test.log_wealth(both, means - far) <= level if isinstance(test, Student) else np.zeros(2, bool)
    near = far * 1e-9
    for _ in range(18):
        middle = np.sqrt(near * far)
        passed = test.log_wealth(both, means - middle) > level
        near, far = np.where(passed, near, middle), np.where(passed, middle, far)
    low, high = np.where(unbounded, -np.inf, means - far)
    return float(low), float(-high)


MAX_ARMS = 3000
"""Choosing whom to test against whom takes time for each pair of arms."""


@dataclass(frozen=True)
class RaceSettings:
    """``items`` counts the items, and is None if they are endless. Unless ``population``, their mean is the target.

    ``averaged`` says that each score is the mean of many rewards, and so close to Gaussian. ``horizon`` is the most
    items that there will ever be; a log has none, as it may grow. ``timed`` says that the scores are wall times.
    If the arms or the baseline may have been chosen from stored scores, ``chosen_from`` counts all the candidates.
    """

    problem: Problem
    items: int | None
    population: bool
    averaged: bool = False
    horizon: int | None = None
    timed: bool = False
    chosen_from: int = 0

    def __post_init__(self) -> None:
        if self.problem.n_arms > MAX_ARMS:
            raise ValueError(f"at most {MAX_ARMS:,} arms can be compared in pairs, got {self.problem.n_arms:,}")

    @property
    def names(self) -> tuple[Hashable, ...]:
        """The arms' names."""
        return self.problem.names

    @property
    def sign(self) -> float:
        """−1 under ``minimize``. Scores are kept times this, so that more is always better."""
        return -1.0 if self.problem.minimize else 1.0

    @property
    def limits(self) -> tuple[float, float]:
        """The least and the greatest score that is taken."""
        return self.problem.bounds or (-checks.LARGEST, checks.LARGEST)

    @property
    def listed(self) -> int | None:
        """The number of items, if their own mean is the target."""
        return None if self.population else self.items

    @property
    def level(self) -> float:
        """The log wealth that decides a pair: ln(P/δ), for the P pairs in the proof's union bound.

        P is K − 1 for the best arm or a baseline, 2(K − 1) for the cheapest arm, and H(H − 1) for arms chosen from H.
        """
        pairs = self.chosen_from * (self.chosen_from - 1) or self.problem._question.pairs[0]
        return math.log(pairs) - math.log(self.problem.delta)

    @cached_property
    def test(self) -> PairedTest:
        """The test that the bounds allow."""
        bounds = self.problem.bounds
        if bounds:
            return Betting(bounds[1] - bounds[0], self.listed, self.horizon)
        return Student(2) if self.averaged else Student()

    def log_wealth(
        self, first: Floats, second: Floats, claim: float, first_scale: float = 1.0, second_scale: float = 1.0
    ) -> Floats:
        """The evidence that the mean of ``first_scale * first - second_scale * second`` is above ``claim``.

        The scores are times the sign, with a row for each pair. A scale widens the bounds on a difference.
        """
        test = self.test
        if first_scale == second_scale == 1:
            return test.log_wealth(first - second, claim)
        middle = 0.0
        if isinstance(test, Betting):
            middle = (first_scale - second_scale) * self.sign * sum(self.limits) / 2
            test = replace(test, width=test.width * (abs(first_scale) + abs(second_scale)) / 2)
        return test.log_wealth(first_scale * first - second_scale * second - middle, claim - middle)

    def rough_log_wealth(self, sums: Floats, squares: Floats, count: Floats | int, claims: Floats) -> Floats:
        """The test's cheap estimate against these claims, given the sums of the differences and of their squares."""
        excess = sums - count * claims
        return self.test.rough_log_wealth(excess, np.abs(squares - claims * (sums + excess)), count)

    def holds(self, winner: Floats, loser: Floats) -> bool:
        """Whether the test must not yet decide between two arms with these scores."""
        if self.problem.bounds or self.timed:  # times only repeat as timeouts, and no rare run takes less than no time
            return False
        return pair_is_held(winner, loser, self.problem.delta, self.items is None)


@dataclass(frozen=True, eq=False)
class Scores:
    """``rows`` has each arm's scores times the sign, item by item. A row may end early, or have NaN for a gap."""

    settings: RaceSettings
    rows: list[Floats]

    def of(self, arm: int) -> Floats:
        """The scores that an arm has, as the user gave them."""
        return self.settings.sign * self.rows[arm][~np.isnan(self.rows[arm])]

    def shared(self, first: int, second: int) -> tuple[Floats, Floats]:
        """Both arms' scores, times the sign, on the items that both have."""
        count = min(len(self.rows[first]), len(self.rows[second]))
        one, other = self.rows[first][:count], self.rows[second][:count]
        both = ~np.isnan(one + other)
        return one[both], other[both]

    def shows(self, claim: Contrast) -> bool:
        """Whether the wealth for a claim about two arms has passed the level, on the items that both have."""
        (one, other), scales = self.shared(claim.better, claim.worse), (claim.better_scale, claim.worse_scale)
        return len(one) > 0 and bool(
            self.settings.log_wealth(one[None], other[None], -claim.slack, *scales)[0] > self.settings.level
        )

    def differences(self, arm: int, leader: int) -> Floats:
        """The arm's scores less the leader's, as the user gave them."""
        return self.settings.sign * np.subtract(*self.shared(arm, leader)) + 0.0

    def difference_interval(self, arm: int, leader: int) -> Interval:
        """The mean differences that the race's own test, in either direction, has not ruled out."""
        differences, settings = self.differences(arm, leader), self.settings
        if arm == leader:
            return 0.0, 0.0
        if len(differences) == settings.listed:
            return (mean_of(differences),) * 2
        if not len(differences):
            return -math.inf, math.inf
        return interval(settings.test, differences, settings.level)

    def mean_interval(self, arm: int) -> Interval:
        """These hold for all arms together. An arm is paired with the middle of the bounds."""
        scores, test, problem = self.of(arm), self.settings.test, self.settings.problem
        if len(scores) == self.settings.listed:
            return (mean_of(scores),) * 2
        if not len(scores):
            return problem.bounds or (-math.inf, math.inf)
        middle = sum(problem.bounds) / 2 if problem.bounds else 0.0
        test = replace(test, width=test.width / 2) if isinstance(test, Betting) else test
        arms = max(problem.n_arms, self.settings.chosen_from)
        low, high = interval(test, scores - middle, math.log(2 * arms) - math.log(problem.delta))
        return low + middle, high + middle


def mean_of(values: Floats) -> float:
    """The mean; NaN if there are no values."""
    return float(values.mean()) if len(values) else math.nan
