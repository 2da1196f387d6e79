"""The verdict on a log whose arms share items, or blocks such as days.

A log is in no random order, so only the final wealth counts, which does not depend on the order, and the items are
taken for a sample of a population. Each pair is judged on the items that both arms have.
"""

import math
from dataclasses import replace

import numpy as np

from bai_gym.data import Blocks, Table
from bai_gym.evidence.problem import Problem
from bai_gym.live import wording
from bai_gym.live.racing.findings import Outcome, PairedFindings, hold_words
from bai_gym.live.racing.paired import RaceSettings, Scores
from bai_gym.live.verdict import Context, Scope, Verdict
from bai_gym.support.arrays import Flags, Floats, Integers
from bai_gym.support.checks import shown
from bai_gym.support.tally import Tally

MANY_REWARDS = 30
"""From so many rewards in the middling block, its mean is near Gaussian, and far from any bounds."""


def settings_for(log: Table, problem: Problem, bounds_given: bool) -> RaceSettings:
    """Which paired test suits a log that was read with ``by``. Bounds that the user gave are always used."""
    assert log.paired is not None
    problem._question.require_paired()
    for name, arm in log.arms.items():
        if isinstance(arm, Tally):
            problem._family.check_rewards(f"arm {shown(name)}", arm.values[arm.counts > 0])
    counts = log.paired.counts[log.paired.counts > 0]
    averaged = bool(len(counts) and np.median(counts) >= MANY_REWARDS and not bounds_given)
    bounds = None if averaged else (0.0, 1.0) if problem.family == "bernoulli" else problem.bounds
    paired = replace(problem, family="bounded" if bounds else "gaussian-unknown", bounds=bounds, sigma=None)
    return RaceSettings(paired, len(log.paired.labels), True, averaged)


def _pair_sums(table: Floats) -> tuple[Floats, Floats, Floats]:
    """For each pair of rows, the items that both have, the sum of their differences, and that of the squares."""
    has = (~np.isnan(table)).astype(float)
    relative = np.nan_to_num(table - np.nansum(table, axis=0) / np.maximum(has.sum(axis=0), 1))
    sums, squares = relative @ has.T, relative**2 @ has.T
    return has @ has.T, sums - sums.T, np.abs(squares + squares.T - 2 * relative @ relative.T)


class _Look:
    """The paired tests on a whole log, as the ``PairedView`` that a question judges."""

    exact = False

    def __init__(self, scores: Scores) -> None:
        self.scores, self._settings = scores, scores.settings
        self.shared, self._sums, self._squares = _pair_sums(np.array(scores.rows))
        self.left: Integers = np.arange(len(scores.rows))
        self.decided: list[tuple[int, int]] = []
        self.passed: set[int] = set()
        self.held: tuple[int, int] | None = None
        leads = np.where(self.shared > 0, self._sums / np.maximum(self.shared, 1), math.inf)
        np.fill_diagonal(leads, math.inf)
        self._worst_leads = np.where(np.isinf(least := leads.min(axis=1)), -math.inf, least)

    @property
    def leader(self) -> int:
        """The arm left that does best against its hardest rival. Means over different items could not be compared."""
        return self._best_of(self.left.tolist())

    def beaten(self) -> Integers:
        """The arms that their surest rival, or the leader of the rest, is shown to beat. None, if that is all arms."""
        rivals = self._settings.test.promise(self._sums, self._squares, self.shared).argmax(axis=0).tolist()
        kept = [arm for arm, rival in enumerate(rivals) if not (self._sums[rival, arm] > 0 and self._beats(rival, arm))]
        if not kept:
            return np.zeros(0, np.int64)
        leader = self._best_of(kept)
        return np.setdiff1d(self.left, [arm for arm in kept if arm == leader or not self._beats(leader, arm)])

    def ahead(self, arms: Integers, of: int, by: float, scale: float = 1.0) -> Flags:
        """For each of ``arms``, whether its mean is shown to exceed ``scale`` times that of ``of``, plus ``by``."""
        return np.array([self._beats(arm, of, by, (1.0, scale)) for arm in arms.tolist()], bool)

    def behind(self, arms: Integers, of: int, by: float, scale: float = 1.0) -> Flags:
        """For each of ``arms``, whether its mean is shown to fall short of that same value."""
        return np.array([self._beats(of, arm, -by, (scale, 1.0)) for arm in arms.tolist()], bool)

    def retire(self, arms: Integers, passed: bool = False) -> None:
        """Take these arms for decided."""
        self.left = np.setdiff1d(self.left, arms)
        self.passed.update(arms.tolist() if passed else [])

    def _best_of(self, arms: list[int]) -> int:
        return max(arms, key=lambda arm: (self._worst_leads[arm], self.shared[arm, arm]))

    def _beats(self, winner: int, loser: int, by: float = 0.0, scales: tuple[float, float] = (1.0, 1.0)) -> bool:
        settings, (one, other) = self._settings, self.scores.shared(winner, loser)
        if not len(one) or settings.log_wealth(one[None], other[None], by, *scales)[0] <= settings.level:
            return False
        if settings.holds(one, other):
            self.held = winner, loser
            return False
        self.decided.append((winner, loser))
        return True


def _gaps(scores: Scores, column: str) -> list[str]:
    """A caution if some arm lacks some item."""
    missing = np.isnan(scores.rows).sum(axis=1)
    if not missing.any():
        return []
    worst = int(missing.argmax())
    return [
        f"Some scores are missing: arm {shown(scores.settings.names[worst])} lacks {missing[worst]:,} of the "
        f"{len(scores.rows[0]):,} values of {shown(column)}. Each pair uses those that both arms have, which misleads "
        "if the gaps are not by chance, as when an arm fails on the hard items. Fill them in, failures too."
    ]


def verdict_on_log(settings: RaceSettings, blocks: Blocks, min_samples: int, context: Context) -> Verdict:
    """The verdict on the arms' means in each of the blocks."""
    question, means = settings.problem._question, blocks.means
    table = np.ascontiguousarray(settings.sign * means[~np.isnan(means).all(axis=1)].T)
    look = _Look(scores := Scores(settings, list(table)))
    held: str | None
    if waiting := blocks.counts.sum(axis=0).min() < min_samples:
        stopped, held = False, wording.too_few(min_samples)
    else:
        stopped = question.judge_pairs(look)
        held = hold_words(scores, look.held, context) if look.held and not stopped else None
    reference = question.reference(look.leader)
    pairs = look.decided + [(reference, arm) for arm in look.left.tolist() if arm != reference]
    notes, needed = list(context.notes), settings.test.first_look(settings.level)
    if not (stopped or waiting) and min((look.shared[pair] for pair in pairs), default=0) < needed:
        notes.append(wording.too_few_blocks(blocks.column, needed))
    retired = {arm: int(look.shared[arm, arm]) for arm in np.setdiff1d(range(len(table)), look.left).tolist()}
    scope = Scope(table.shape[1], table.shape[1], column=blocks.column, averaged=bool(blocks.counts.max(initial=0) > 1))
    context = replace(context, notes=notes, cautions=context.cautions + _gaps(scores, blocks.column))
    outcome = Outcome(look.leader, stopped, scope, pairs, retired, look.passed, held)
    return PairedFindings(scores, outcome, context).verdict()
