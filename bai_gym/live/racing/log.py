"""The verdict on a log whose arms share items, or blocks such as days.

A log is in no random order, so only the final wealth counts, which does not depend on the order, and the items are
taken for a sample of a population. Each pair is judged on the items that both arms have.
"""

import math
import re
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from bai_gym.data import Blocks, Table
from bai_gym.evidence.problem import Problem
from bai_gym.evidence.questions.base import Contrast
from bai_gym.live.diagnostics import remedies
from bai_gym.live.diagnostics.clusters import grouping_of
from bai_gym.live.racing.findings import Layout, Outcome, paired_verdict
from bai_gym.live.racing.paired import RaceSettings, Scores
from bai_gym.live.verdict import Context, Verdict
from bai_gym.live.wording import Scope
from bai_gym.support.arrays import Flags, Floats, Integers
from bai_gym.support.checks import short_repr
from bai_gym.support.findings import Finding, Level
from bai_gym.support.tally import Tally

MANY_REWARDS = 30
"""If the median block has this many rewards, the means of blocks are close to Gaussian, and far from any bounds."""
UNEQUAL = 4
"""Blocks whose sizes differ by more than this factor are too far from the t-test's one variance for any δ."""
_MOST_RIVALS = 10


def settings_for(log: Table, problem: Problem, bounds_given: bool) -> RaceSettings:
    """Which paired test suits a log that was read with ``by``. Bounds that the user gave are always used."""
    assert log.paired is not None
    problem._question.require_paired()
    for name, arm in log.arms.items():
        if isinstance(arm, Tally):
            problem._family.check_rewards(f"arm {short_repr(name)}", arm.values[arm.counts > 0])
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
        self.outdone_by: dict[int, int] = {}
        self.held: tuple[int, int] | None = None
        leads = np.where(self.shared > 0, self._sums / np.maximum(self.shared, 1), math.inf)
        np.fill_diagonal(leads, math.inf)
        self._worst_leads = np.where(np.isinf(least := leads.min(axis=1)), -math.inf, least)

    @property
    def leader(self) -> int:
        """The arm left that does best against its hardest rival. Means over different items could not be compared."""
        return self._best_of(self.left.tolist())

    def beaten(self) -> Integers:
        """The arms that their surest rival, or the leader of the rest, is shown to beat. None, if that is all arms.

        An arm with fewer items is tested against more rivals, so that it stays beaten once the user has dropped it.
        """
        rivals = self._settings.test.rough_log_wealth(self._sums, self._squares, self.shared).argmax(axis=0)
        has_fewer, kept = self.shared.diagonal() < self.shared.max(), []
        for arm, surest in enumerate(rivals.tolist()):
            tested = [surest, *np.argsort(-self._sums[:, arm])[:_MOST_RIVALS].tolist()] if has_fewer[arm] else [surest]
            if not any(self._sums[rival, arm] > 0 and self._beats(rival, arm) for rival in tested):
                kept.append(arm)
        if not kept:
            return np.zeros(0, np.int64)
        leader = self._best_of(kept)
        return np.setdiff1d(self.left, [arm for arm in kept if arm == leader or not self._beats(leader, arm)])

    def outdone(self, needed: Callable[[Integers, Integers], Floats]) -> Integers:
        """The arms that one of their surest rivals is shown to lead by over what is ``needed``. None, if that is all.

        A rival may itself be outdone. It has the items that it had then, so an arm stays out once it is dropped.
        """
        claims, found = needed(self.left[:, None], self.left), {}
        wealth = self._settings.rough_log_wealth(self._sums, self._squares, self.shared, claims)
        for arm in self.left.tolist():
            surest = np.argsort(-wealth[:, arm])[:_MOST_RIVALS].tolist()
            for rival in surest:
                if rival != arm and wealth[rival, arm] > 0 and self._beats(rival, arm, claims[rival, arm]):
                    found[arm] = rival
                    break
        self.outdone_by = found if len(found) < len(self.left) else {}
        return np.array(list(self.outdone_by), np.int64)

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
        if not self.scores.shows(Contrast(winner, loser, -by, *scales)):
            return False
        if self._settings.holds(*self.scores.shared(winner, loser)):
            self.held = winner, loser
            return False
        self.decided.append((winner, loser))
        return True


def _dropped_on_advice(look: _Look, order: Integers) -> set[int]:
    """The decided arms that lack only the last items of this ``order``, which were run to settle other arms."""
    settings, table = look.scores.settings, np.array(look.scores.rows)[:, order]
    has = ~np.isnan(table)
    counts = has.sum(axis=1)
    ended = [arm for arm, count in enumerate(counts) if arm not in look.left and has[arm, :count].all()]
    if not (early := [arm for arm in ended if counts[arm] < len(order)]):
        return set()
    then = _Look(Scores(settings, list(table[:, : counts[early].max()])))
    return set() if settings.problem._question.judge_pairs(then) else set(early)


def _gaps(look: _Look, log: Table, blocks: Blocks) -> list[Finding]:
    """A caution if some arm lacks some item, unless it was dropped as the advice said."""
    names, missing = look.scores.settings.names, np.isnan(look.scores.rows).sum(axis=1)
    if missing.any() and not missing.all():
        # The rows of an arm that has every item give the order in which the items were run.
        codes = blocks.codes[log.entry_arms == missing.argmin()]
        first_rows = np.zeros(len(blocks.labels), np.int64)
        first_rows[codes[::-1]] = np.arange(len(codes))[::-1]
        missing[list(_dropped_on_advice(look, first_rows[blocks.counts.any(axis=1)].argsort()))] = 0
    if not missing.any():
        return []
    text = (
        f"Some scores are missing: arm {short_repr(names[missing.argmax()])} lacks {missing.max():,} of the "
        f"{len(look.scores.rows[0]):,} values of {short_repr(blocks.column)}. Each pair uses those that both arms "
        "have, which misleads if the gaps are not by chance, as when an arm fails on the hard items. Fill them in, "
        "failures too."
    )
    return [Finding("missing-scores", Level.CAUTION, text, arms=tuple(names[arm] for arm in missing.nonzero()[0]))]


def _sizes(blocks: Blocks, pair: tuple[int, int]) -> Floats:
    """For each block, the harmonic mean of the pair's counts; 0 if either has no reward."""
    counts = blocks.counts[:, list(pair)]
    return 2 * counts.prod(axis=1) / np.maximum(counts.sum(axis=1), 1e-300)


def _reversal(blocks: Blocks, problem: Problem) -> list[Finding]:
    """A caution if a claim of the answer turns round once each block counts by its size.

    Both arms get the same weights, so a shift of traffic between them, which pairing is there to undo, gives none.
    """
    question, means, names = problem._question, np.nan_to_num(blocks.means), problem.names
    for claim in question.claims(means.sum(axis=0) / np.maximum(np.count_nonzero(blocks.counts, axis=0), 1)):
        sizes = _sizes(blocks, claim[:2])
        leads = claim.better_scale * means[:, claim.better] - claim.worse_scale * means[:, claim.worse]
        leads = question.sign * leads + claim.slack
        if sizes @ leads < 0 < leads[sizes > 0].sum():
            text = (
                f"The pooled leader differs: {short_repr(names[claim.better])} leads when each "
                f"{short_repr(blocks.column)} counts alike, but {short_repr(names[claim.worse])} does when each row "
                "does, as it is better in the large ones. If rows should count alike, pair by a column that names "
                "single items, or leave out --by."
            )
            return [Finding("pooled-leader", Level.CAUTION, text)]
    return []


def _unequal_blocks(blocks: Blocks, pairs: list[tuple[int, int]]) -> list[Finding]:
    """What becomes of the t-test's proof, which needs one variance, if the blocks of a decided pair differ in size."""
    sizes = [found[found > 0] for found in (_sizes(blocks, pair) for pair in pairs)]
    if any(found.max() > UNEQUAL * found.min() for found in sizes):
        return [Finding("unequal-blocks", Level.UNPROVEN, "the t-test has no proof for blocks of such unequal size")]
    counts = [blocks.counts[:, list(pair)] for pair in pairs]
    if any(np.ptp(both[both.all(axis=1)], axis=0).any() for both in counts):
        return [Finding("unequal-blocks", Level.GUESS, "although the blocks differ in size")]
    return []


def _places_by_label(labels: list[str]) -> Integers | None:
    """The rank of each label, if all are numbers, or differ only in their digits as dates and "q12" do."""
    keys: list[float] | list[tuple[int, str]]
    try:
        keys = [float(label) for label in labels]
    except ValueError:
        if len({re.sub(r"\d+", "", label) for label in labels[:1000]}) > 1:
            return None
        keys = [(len(label), label) for label in labels]
    return np.argsort(sorted(range(len(keys)), key=keys.__getitem__))


def _layout_of(log: Table, table: Floats, has_an_answer: bool) -> Layout:
    """The blocks in the order of their labels and in that of the file; at a stop, also by each unused column."""
    assert log.paired is not None
    kept, items = np.flatnonzero(log.paired.counts.any(axis=1)), log.paired.codes
    places = _places_by_label([log.paired.labels[item] for item in kept.tolist()])
    orders: list[Integers | None] = [places]
    if places is not None and np.abs(np.diff(places)).max(initial=0) > 1:
        steps = np.diff(table, axis=1)
        sorted_by_a_score = ((steps >= 0).all(axis=1) | (steps <= 0).all(axis=1)).any()
        orders += [] if sorted_by_a_score else [None]
    groupings, columns = [], []
    for blocks in log.clusters if has_an_answer else ():
        of_item = np.zeros(len(log.paired.labels), np.int64)
        of_item[items] = blocks.codes
        if (of_item[items] == blocks.codes).all():
            groupings.append(grouping_of(blocks)._replace(codes=of_item[kept]))
        else:
            shared = bool((np.count_nonzero(blocks.counts, axis=1) > 1).any())
            columns.append((grouping_of(blocks, keep_by=shared), blocks))
    return Layout([(order, remedies.FOR_DRIFT_IN_A_LOG, 1 / len(orders)) for order in orders], groupings, columns)


def verdict_on_log(settings: RaceSettings, log: Table, min_samples: int, context: Context) -> Verdict:
    """The verdict on the arms' means in each of the blocks of a log that was read with ``by``."""
    assert log.paired is not None
    question, blocks = settings.problem._question, log.paired
    table = np.ascontiguousarray(settings.sign * blocks.means[blocks.counts.any(axis=1)].T)
    look = _Look(scores := Scores(settings, list(table)))
    waits_for = min_samples if blocks.counts.sum(axis=0).min() < min_samples else 0
    settled = not waits_for and question.judge_pairs(look)
    reference, left = question.reference(look.leader), set(look.left.tolist())
    scope = Scope(table.shape[1], table.shape[1], column=blocks.column, averaged=bool(blocks.counts.max(initial=0) > 1))
    has_an_answer = settled or (question.shows_standing and len(left | look.passed) < len(table))

    findings, needed = _gaps(look, log, blocks), settings.test.first_look(settings.level)
    if not (settled or waits_for) and look.shared[reference, look.left].min() < needed:
        column = short_repr(blocks.column)
        text = f"A verdict needs {needed:,} values of {column} that both arms have, however many rewards each holds."
        findings.append(Finding("few-blocks", Level.NOTE, text, prominent=True))
    if has_an_answer and scope.averaged:
        findings += _reversal(blocks, settings.problem)
        findings += [] if settings.problem.bounds else _unequal_blocks(blocks, look.decided)
    outcome = Outcome(
        look.leader, settled, scope, look.decided, left, look.passed, look.held, waits_for, look.outdone_by
    )
    layout = _layout_of(log, table, has_an_answer)
    return paired_verdict(scores, outcome, layout, context.adding(*findings))
