"""Who is still in a race, and when it is settled. It depends on the scores alone, never on how they were got."""

import math
from collections.abc import Callable

import numpy as np

from bai_gym.live.diagnostics.observed import Sketch
from bai_gym.live.diagnostics.shape import skew_leaves_doubt
from bai_gym.live.racing.paired import Betting, Blend, RaceSettings
from bai_gym.support.arrays import Flags, Floats, Integers

_LEAST_STEP, _MOST_STEP = 0.02, 0.25
_CELLS = 1_000_000
_PAIRS_A_SCORE = 100  # so many pairs of arms are compared in about a microsecond
_LEADERS, _OLD_RIVALS = 8, 40


class Standings:
    """The paired tests of a race, as the ``PairedView`` that its question judges.

    Give ``add`` the scores of the arms ``left`` on the next ``step()`` items, then call ``judge``, until ``stopped``.
    An arm is a position among all arms, and a row is a position in ``left``.

    Attributes:
        min_samples: No arm is decided on fewer items, unless they are a whole list.
        outlast_skew: Whether a pair that would get the caution on skewness goes on until its lead is beyond doubt.
        dropped: The scores of each arm that is called no more.
        passed: Those of these arms that belong to the answer.
        decided: The (winner, loser) pairs that the answer rests on.
        outdone_by: For each arm that ``outdone`` has named, the rival that was shown to lead it.
        held: A pair that the t-test would have decided at the last look, had its differences been fit for that.
        progress: The evidence on the arm that is furthest from a decision, as a share of what is needed.
    """

    def __init__(self, settings: RaceSettings, min_samples: int = 0, outlast_skew: bool = False) -> None:
        arms = settings.problem.n_arms
        self.settings, self._test, self._level = settings, settings.test, settings.level
        self.outlast_skew = outlast_skew and not settings.problem.bounds
        self.left: Integers = np.arange(arms)
        self.rounds = self.calls = 0
        self.stopped, self.min_samples = False, min_samples
        self.dropped: dict[int, Floats] = {}
        self.passed: list[int] = []
        self.decided: list[tuple[int, int]] = []
        self.outdone_by: dict[int, int] = {}
        self.held: tuple[int, int] | None = None
        self.progress = 0.0
        self._shares, self._nearest = np.zeros(arms), 0.0
        self._compared_with: int | None = None
        self._first_look = self._test.first_look(self._level)
        # With ε, or with two arms, the half of δ that the blend takes would cost more than the blend saves.
        self._blend = None
        if isinstance(self._test, Betting) and arms > 2 and not (settings.problem.epsilon or settings.chosen_from):
            self._blend = Blend(self._test, arms)
        self._scores = np.empty((arms, 64))
        self._totals, self._rivals = np.zeros(arms), self.left[:0]
        self._calls_at_full_search = -math.inf
        self._shown: dict[tuple[float, ...], Flags] = {}

    @property
    def leader(self) -> int:
        """The arm left that has the best mean."""
        return int(self.left[self._totals.argmax()])

    @property
    def exact(self) -> bool:
        """Whether a list has run out, so that the means of the arms left are known."""
        return self.rounds == self.settings.listed

    @property
    def waiting(self) -> bool:
        """Whether there are still too few items for ``min_samples``."""
        return self.rounds < self.min_samples and not self.exact

    @property
    def any_failed(self) -> bool:
        """Whether arms pass or fail on their own, and one has failed."""
        return self.settings.problem._question.shows_standing and len(self.dropped) > len(self.passed)

    def tied(self) -> Integers:
        """The arms left whose mean is the leader's, but for rounding."""
        scores = self._scores[:, : self.rounds]
        return self.left[~_exceeds(scores[self._totals.argmax()][None], scores, 0.0)]

    def scores(self) -> list[Floats]:
        """Each arm's scores, times the sign, in the order of the items."""
        rows = self.dropped | dict(zip(self.left.tolist(), self._scores[:, : self.rounds], strict=True))
        return [rows[arm] for arm in range(len(rows))]

    def step(self) -> int:
        """The items until the next look: from 2% of those so far when a decision is near, to 25% when none is."""
        share = max(_LEAST_STEP, _MOST_STEP * (1 - self._nearest))
        step = max(1, int(share * self.rounds), max(self._first_look, self.min_samples) - self.rounds)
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
        self._totals += (block - block[0]).sum(axis=1)  # what an item gives every arm would drown the rest in rounding
        self.rounds, self.calls = end, self.calls + block.size

    def judge(self) -> None:
        """Let the question retire the arms that are decided, and see whether that settles it."""
        if self.waiting:
            return
        question = self.settings.problem._question
        self.held, self._nearest, self._shares[:], self._compared_with = None, 0.0, 0.0, None
        if self.exact:
            self._totals = np.array([math.fsum(row) for row in self._scores[:, : self.rounds]])
        self.stopped = question.judge_pairs(self)
        needs_no_test = self.leader if self._compared_with is None else self._compared_with
        self.progress = float(self._shares[self.left[self.left != needs_no_test]].min(initial=1))
        if self.stopped:
            self.held = None

    def beaten(self) -> Integers:
        """The arms left that are shown not to be best. Each is tested against the one that looks surest to beat it."""
        rivals = self._surest_rivals()
        losers = (self._totals[rivals] > self._totals).nonzero()[0]
        winners = rivals[losers]
        wealth = self._log_wealth(winners, losers, 0.0)
        shares = wealth / self._level if self._blend is None else self._blended(self._blend, losers, wealth)
        return self.left[losers[self._decide(winners, losers, shares, self.left[losers])]]

    def outdone(self, needed: Callable[[Integers, Integers], Floats]) -> Integers:
        """The arms left that the rival which looks surest of it is shown to lead by over ``needed(rivals, arms)``."""
        rivals = self._surest_rivals(needed)
        claims, shown = needed(self.left[rivals], self.left), np.zeros(len(self.left), bool)
        leads = self._totals[rivals] - self._totals > self.rounds * claims
        for claim in np.unique(claims[leads]).tolist():
            losers = np.flatnonzero(leads & (claims == claim))
            shares = self._log_wealth(rivals[losers], losers, claim) / self._level
            shown[losers] = self._decide(rivals[losers], losers, shares, self.left[losers], claim)
        self.outdone_by.update(zip(self.left[shown].tolist(), self.left[rivals[shown]].tolist(), strict=True))
        return self.left[shown]

    def ahead(self, arms: Integers, of: int, by: float, scale: float = 1.0) -> Flags:
        """For each of ``arms``, whether its mean is shown to exceed ``scale`` times that of ``of``, plus ``by``."""
        return self._compare(arms, of, by, scale, ahead=True)

    def behind(self, arms: Integers, of: int, by: float, scale: float = 1.0) -> Flags:
        """For each of ``arms``, whether its mean is shown to fall short of that same value."""
        return self._compare(arms, of, by, scale, ahead=False)

    def retire(self, arms: Integers, passed: bool = False) -> None:
        """Call these arms no more. ``passed`` says that they belong to the answer."""
        if not len(arms):
            return
        rows = np.searchsorted(self.left, arms)
        for row in rows:
            self.dropped[int(self.left[row])] = self._scores[row, : self.rounds].copy()
        if passed:
            self.passed += self.left[rows].tolist()
        kept = np.ones(len(self.left), bool)
        kept[rows] = False
        self.left, self._scores, self._totals = self.left[kept], self._scores[kept], self._totals[kept]

    def _surest_rivals(self, needed: Callable[[Integers, Integers], Floats] | None = None) -> Integers:
        """For each row, the row that looks surest to beat it, or to lead it by what is ``needed``."""
        scores, totals, count = self._scores[:, : self.rounds], self._totals, len(self.left)
        if count == 2:
            return np.array([1, 0])
        candidates, relative = self._candidates(), scores - scores[totals.argmax()]
        own, theirs = np.einsum("at,at->a", relative, relative), relative[candidates].T
        rivals, step = np.empty(count, np.int64), max(16, _CELLS // 32 // len(candidates))
        for part in (slice(start, start + step) for start in range(0, count, step)):
            squares = np.abs(own[part, None] + own[candidates] - 2 * (relative[part] @ theirs))
            sums = totals[candidates] - totals[part, None]
            if needed is None:
                wealth = self._test.rough_log_wealth(sums, squares, self.rounds)
            else:
                claims = needed(self.left[candidates], self.left[part, None])
                wealth = self.settings.rough_log_wealth(sums, squares, self.rounds, claims)
            rivals[part] = candidates[wealth.argmax(axis=1)]
        self._rivals = self.left[rivals]
        return rivals

    def _candidates(self) -> Integers:
        """The rows among which to look for rivals.

        These are all rows whenever that takes little time beside the calls since it was last done, as it always does
        with a few dozen arms. In between, they are the leaders and the commonest rivals of the last look.
        """
        count = len(self.left)
        pairs = count**2 * (1 + self.rounds / 200)  # 200 items cost a pair as much as the rest of its comparison
        if count <= _LEADERS + _OLD_RIVALS or pairs <= _PAIRS_A_SCORE * (self.calls - self._calls_at_full_search):
            self._calls_at_full_search = self.calls
            return np.arange(count)
        chosen = np.bincount(self._rivals, minlength=len(self._shares))[self.left]
        return np.union1d(np.argsort(self._totals)[-_LEADERS:], np.lexsort((self._totals, chosen))[-_OLD_RIVALS:])

    def _blended(self, blend: Blend, losers: Integers, pair_wealth: Floats) -> Floats:
        """The evidence against these rows from both wealths, as a share: above 1 if ½V + W/(2(K − 1)) > 1/δ."""
        step = max(1, _CELLS // 8 // len(self.left))
        while blend.rounds < self.rounds:
            blend.add(self.left, self._scores[:, blend.rounds : min(blend.rounds + step, self.rounds)])
        needed = -math.log(self.settings.problem.delta)
        both = np.logaddexp(blend.log_wealth(self.left[losers]), pair_wealth - self._level + needed) - math.log(2)
        return np.maximum(both / needed, (pair_wealth - math.log(2)) / self._level)

    def _compare(self, arms: Integers, of: int, by: float, scale: float, ahead: bool) -> Flags:
        """``ahead`` or ``behind``. What was once shown stays shown, as the proof allows, and is not tested again."""
        shown = self._shown.setdefault((of, by, scale, ahead), np.zeros(len(self._shares), bool))
        tested, self._compared_with = arms[~shown[arms]], of
        rows, others = np.searchsorted(self.left, tested), np.full(len(tested), np.searchsorted(self.left, of))
        winners, losers, claim, scales = (rows, others, by, (1, scale)) if ahead else (others, rows, -by, (scale, 1))
        if self.exact:
            scores = self._scores[:, : self.rounds]
            shown[tested] = _exceeds(scales[0] * scores[winners], scales[1] * scores[losers], claim)
        else:
            shares = self._log_wealth(winners, losers, claim, *scales) / self._level
            shown[tested] = self._decide(winners, losers, shares, tested, claim, scales)
        self._shares[shown] = 1
        return shown[arms]

    def _log_wealth(self, winners: Integers, losers: Integers, claim: float, *scales: float) -> Floats:
        """The log wealth against ``claim`` for each pair of rows, found a few pairs at a time to save memory."""
        scores, wealth = self._scores[:, : self.rounds], np.empty(len(losers))
        step = max(1, _CELLS // self.rounds)
        for start in range(0, len(losers), step):
            part = slice(start, start + step)
            wealth[part] = self.settings.log_wealth(scores[winners[part]], scores[losers[part]], claim, *scales)
        return wealth

    def _decide(
        self,
        winners: Integers,
        losers: Integers,
        shares: Floats,
        tested: Integers,
        claim: float = 0.0,
        scales: tuple[float, float] = (1, 1),
    ) -> Flags:
        """Which pairs of rows are decided: their evidence, as a share of what is needed, is above 1, and none is held.

        ``tested`` has the arm that each pair is about. ``claim`` and ``scales`` are as for ``_log_wealth``.
        """
        scores = self._scores[:, : self.rounds]
        for pair in (shares > 1).nonzero()[0]:
            winner, loser = winners[pair], losers[pair]
            arms = int(self.left[winner]), int(self.left[loser])
            if self.settings.holds(scores[winner], scores[loser]):
                self.held, shares[pair] = arms, 0
            elif self.outlast_skew and _in_doubt(scales[0] * scores[winner] - scales[1] * scores[loser] - claim):
                shares[pair] = 1
            else:
                self.decided.append(arms)
        self._shares[tested] = np.maximum(self._shares[tested], np.minimum(shares, 1))
        self._nearest = max(self._nearest, float(shares[shares <= 1].max(initial=0)))
        return shares > 1


def _in_doubt(leads: Floats) -> bool:
    return skew_leaves_doubt(Sketch.of(leads), float(leads.mean()))


def _exceeds(first: Floats, second: Floats, claim: float) -> Flags:
    """For each row, whether the mean of ``first - second`` is above ``claim`` by more than rounding."""
    rounding = np.finfo(float).eps * (np.maximum(np.abs(first), np.abs(second)) + abs(claim)).sum(axis=1)
    return (first - second - claim).sum(axis=1) > rounding
