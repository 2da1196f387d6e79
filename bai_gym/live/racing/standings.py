"""Who is still in a race, and when it is settled. It depends on the scores alone, never on how they were got."""

import math

import numpy as np

from bai_gym.live.racing.paired import RaceSettings
from bai_gym.support.arrays import Flags, Floats, Integers

_LEAST_STEP, _MOST_STEP = 0.02, 0.25
_CELLS = 1_000_000


class Standings:
    """Give ``add`` the scores of the arms ``left`` on the next ``step()`` items, then ``judge``, until ``stopped``.

    1. Each arm is tested against the one that promises to beat it most surely, and dropped if that wealth passes.
    2. With ε, the leader is tested against every arm left, at the claim −ε.
    3. The race is settled when one arm is left, the leader has passed against all, or a list has run out.
    """

    def __init__(self, settings: RaceSettings) -> None:
        arms = settings.problem.n_arms
        self.settings, self._test, self._level = settings, settings.test, settings.level
        self.left: Integers = np.arange(arms)
        self.rounds = self.calls = 0
        self.stopped = False
        self.progress = 0.0
        """The evidence against the last rival, as a share of what is needed."""
        self.dropped: dict[int, Floats] = {}
        """The scores of each arm that is out."""
        self.decided: list[tuple[int, int]] = []
        """The (winner, loser) pairs that the answer rests on."""
        self.held: tuple[int, int] | None = None
        """A pair that the t-test would have decided at the last look, had its differences been fit for that."""
        self._nearest, self._first_look = 0.0, self._test.first_look(self._level)
        self._scores = np.empty((arms, 64))
        self._totals, self._products = np.zeros(arms), np.zeros((arms, arms))
        self._within = np.eye(arms, dtype=bool)

    @property
    def leader(self) -> int:
        """The arm left that has the best mean."""
        return int(self.left[self._totals.argmax()])

    def tied(self) -> Integers:
        """The arms left whose mean is the leader's, but for rounding."""
        scores = self._scores[:, : self.rounds]
        behind = (scores[self._totals.argmax()] - scores).sum(axis=1)
        return self.left[behind <= np.finfo(float).eps * np.abs(scores).sum(axis=1)]

    def scores(self) -> list[Floats]:
        """Each arm's scores, times the sign, in the order of the items."""
        rows = self.dropped | dict(zip(self.left.tolist(), self._scores[:, : self.rounds], strict=True))
        return [rows[arm] for arm in range(len(rows))]

    def step(self) -> int:
        """The items until the next look: from 2% of those so far when a decision is near, to 25% when none is."""
        share = max(_LEAST_STEP, _MOST_STEP * (1 - self._nearest))
        step = max(1, int(share * self.rounds), self._first_look - self.rounds)
        if self.settings.listed:  # toward the end of a list, the evidence comes ever faster
            step = min(step, math.ceil(_MOST_STEP * (self.settings.listed - self.rounds)))
        return step if self.settings.items is None else min(step, self.settings.items - self.rounds)

    def add(self, block: Floats) -> None:
        """Take scores, times the sign: a row for each arm left, and a column for each item."""
        end = self.rounds + block.shape[1]
        if end > self._scores.shape[1]:
            room = min(end + end // 2, self.settings.items or 2 * end)
            self._scores = np.concatenate([self._scores, np.empty((len(block), room - self._scores.shape[1]))], axis=1)
        self._scores[:, self.rounds : end] = block
        relative = block - block[0]  # what an item gives every arm would drown the products in rounding
        self._totals += relative.sum(axis=1)
        self._products += relative @ relative.T
        self.rounds, self.calls = end, self.calls + block.size

    def judge(self) -> None:
        """Drop the arms that are beaten, and see whether that settles it."""
        self.held = None
        if self.rounds == self.settings.listed:
            self._totals = np.array([math.fsum(row) for row in self._scores[:, : self.rounds]])
            self.stopped = True
            return
        sums, own = self._totals[:, None] - self._totals, self._products.diagonal()
        promise = self._test.promise(sums, np.abs(own[:, None] + own - 2 * self._products), self.rounds)
        rivals = promise.argmax(axis=0)
        losers = np.flatnonzero(self._totals[rivals] > self._totals)
        passed, shares = self._try(rivals[losers], losers, 0.0)
        self._nearest = float(shares[~passed].max(initial=0))
        self.progress = float(shares.min(initial=1)) if len(losers) == len(self.left) - 1 else 0.0
        if passed.any():
            self._drop(losers[passed])
        self.stopped = len(self.left) == 1 or (self.settings.problem.epsilon > 0 and self._leader_will_do())
        if self.stopped:
            self.held = None

    def _leader_will_do(self) -> bool:
        leader = self._totals.argmax()
        rivals = np.flatnonzero(~self._within[leader])
        passed, shares = self._try(np.full(len(rivals), leader), rivals, -self.settings.problem.epsilon)
        self._within[leader, rivals[passed]] = True
        self.progress = max(self.progress, float(shares.min(initial=1)))
        self._nearest = max(self._nearest, self.progress if self.held is None else 0.0)
        return bool(passed.all())

    def _try(self, winners: Integers, losers: Integers, claim: float) -> tuple[Flags, Floats]:
        """Which pairs of rows are decided, and each one's log wealth as a share of the level: 0 if it is held."""
        scores, wealth = self._scores[:, : self.rounds], np.empty(len(losers))
        step = max(1, _CELLS // self.rounds)
        for start in range(0, len(losers), step):
            part = slice(start, start + step)
            wealth[part] = self._test.log_wealth(scores[winners[part]] - scores[losers[part]], claim)
        for pair in np.flatnonzero(wealth > self._level):
            winner, loser = winners[pair], losers[pair]
            arms = int(self.left[winner]), int(self.left[loser])
            if self.settings.holds(scores[winner], scores[loser]):
                self.held, wealth[pair] = arms, 0
            else:
                self.decided.append(arms)
        return wealth > self._level, np.minimum(np.maximum(wealth / self._level, 0), 1)

    def _drop(self, rows: Integers) -> None:
        for row in rows:
            self.dropped[int(self.left[row])] = self._scores[row, : self.rounds].copy()
        kept = np.delete(np.arange(len(self.left)), rows)
        self.left, self._scores, self._totals = self.left[kept], self._scores[kept], self._totals[kept]
        self._products, self._within = self._products[kept][:, kept], self._within[kept][:, kept]
