"""What the paired test has found, in a race or in a log."""

from collections.abc import Callable, Collection, Hashable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import numpy as np

from bai_gym.data import Blocks
from bai_gym.evidence.questions.base import Contrast
from bai_gym.evidence.questions.cheapest import Cheapest
from bai_gym.live.diagnostics import remedies
from bai_gym.live.diagnostics.holds import is_coarse, resolution_between, samples_to_trust, too_few
from bai_gym.live.diagnostics.observed import Clusters, Grouping, Observed, Order, Sketch
from bai_gym.live.means import MeansAssessment
from bai_gym.live.racing.costs import CostedProblem
from bai_gym.live.racing.items import groupings_of_items, regroup_items
from bai_gym.live.racing.paired import Scores, mean_of
from bai_gym.live.racing.standings import Standings
from bai_gym.live.verdict import Context, Interval, Verdict
from bai_gym.live.wording import Scope, amount
from bai_gym.support.arrays import Floats, Integers
from bai_gym.support.checks import short_repr
from bai_gym.support.findings import Finding, Level, option
from bai_gym.support.text import labels

GAUSSIAN_BY_DEFAULT = Finding("default-family", Level.GUESS, "the default without bounds, so a guess")
_SCALED_DIFFERENCES = Finding("scaled-differences", Level.GUESS, "which a percentage needs, and no family states")
_LIST_WITHOUT_BOUNDS = Finding("list-without-bounds", Level.UNPROVEN, "the proof for a list needs bounds")
_FEWEST_TO_CHECK = 4
_SHARE_ON_A_LIST = 0.01
_WIDE_SPREAD = 0.1  # as a share of the bounds' width


@dataclass(frozen=True)
class Outcome:
    """Where the paired tests stand. Arms are positions.

    Attributes:
        decided: The (winner, loser) pairs that the answer rests on so far.
        left: The arms that are not yet decided, and the baseline.
        passed: The decided arms that belong to the answer.
        held: A pair that the t-test would have decided, had its scores been fit for that.
        waits_for: The ``min_samples`` that some arm has not reached, or 0.
        outdone_by: For each arm that was dropped in a search for the cheapest, the rival that was shown to lead it.
    """

    leader: int
    settled: bool
    scope: Scope
    decided: list[tuple[int, int]]
    left: set[int]
    passed: set[int]
    held: tuple[int, int] | None
    waits_for: int
    outdone_by: dict[int, int]
    tied: list[int] = field(default_factory=list)
    samples_to_go: int | None = None
    calls_saved: int = 0


@dataclass(frozen=True)
class Layout:
    """The orders and groups of a paired test's items, for the checks.

    Attributes:
        orders: For each order in which the items should look random: their places in it, or None for the order of
            the scores; the way out; and the share of the allowance for false cautions.
        groupings: What the items might cluster by.
        columns: The columns of a log that cut across its items, each with the rewards by its values.
    """

    orders: Sequence[tuple[Integers | None, str, float]]
    groupings: Sequence[Grouping] = ()
    columns: Sequence[tuple[Grouping, Blocks]] = ()


def _reordered(differences: Floats, places: Integers) -> Sketch:
    """The sketch of a pair's differences, with the items sorted by their ``places``."""
    ordered = differences[places[: len(differences)].argsort()]
    return Sketch.of(ordered[~np.isnan(ordered)])


def bounds_would_help(scores: Scores) -> bool:
    """Whether the test with bounds would settle these scores about as soon as the t-test does.

    However alike two arms score, it needs about (level + 2) × width / (gap + ε) items. That is too many where the
    scores fill a small part of their range and the best two are close, as the accuracies of similar models are.
    """
    settings, own = scores.settings, [scores.of(arm) for arm in range(len(scores.rows))]
    first, second = sorted(range(len(own)), key=lambda arm: (-len(own[arm]), -np.nansum(scores.rows[arm])))[:2]
    if not len(differences := scores.differences(first, second)):
        return True
    values = np.concatenate(own)
    unit_range = values.min() >= 0 and values.max() <= 1
    width = 1.0 if unit_range else max(values.max(), 0) - min(values.min(), 0)
    lead = abs(differences.mean()) + settings.problem.epsilon
    soon = (settings.level + 2) * width <= lead * samples_to_trust(settings.problem.delta)
    return bool(soon or max(differences.std(), own[first].std()) >= _WIDE_SPREAD * width)


def _hold_on_pair(scores: Scores, pair: tuple[int, int], context: Context) -> Finding:
    """Why the t-test waits on a (winner, loser) pair. Other arms may be decided in the meantime."""
    names, baseline = scores.settings.names, scores.settings.problem._question.pinned_arm
    winner, loser = (short_repr(names[arm]) for arm in pair)
    text = (
        f"{winner} leads {loser}, but their scores take so few values that a rare and very different one could "
        "reverse that"
    )
    if context.takes_bounds and bounds_would_help(scores):
        text += f". If the scores have limits, state them with {option('bounds')}"
    return Finding("few-values", Level.HOLD, text, arms=tuple(names[arm] for arm in pair if arm != baseline))


class PairedAssessment(MeansAssessment):
    """The scores of arms on shared items, and what the paired tests made of them."""

    def __init__(self, scores: Scores, outcome: Outcome, layout: Layout, context: Context) -> None:
        problem, names = scores.settings.problem, scores.settings.names
        if outcome.waits_for:
            context = context.adding(too_few(outcome.waits_for))
        if outcome.held and not outcome.settled:
            context = context.adding(_hold_on_pair(scores, outcome.held, context))
        if problem._question.compares_ratios and not problem.bounds:
            context = context.adding(_SCALED_DIFFERENCES)
        if outcome.scope.listed and not problem.bounds:
            context = context.adding(_LIST_WITHOUT_BOUNDS)
        super().__init__(problem, outcome.settled, context)
        self.scores, self._outcome, self._layout, self.scope = scores, outcome, layout, outcome.scope
        self.calls_saved = outcome.calls_saved
        self.counts = self.by_name(len(scores.of(arm)) for arm in range(len(names)))
        self.means = self.by_name(mean_of(scores.of(arm)) for arm in range(len(names)))
        unbeaten = outcome.left | outcome.passed
        self.dropped = {name: self.counts[name] for arm, name in enumerate(names) if arm not in unbeaten}
        self.tied = [names[arm] for arm in outcome.tied]
        if isinstance(problem, CostedProblem):
            self.costs, counts = self.by_name(problem.costs), np.array(list(self.counts.values()))
            items = (counts.sum() + self.calls_saved) // len(names) if self.calls_saved else counts.max()
            self.cost_saved = float(problem.costs @ (items - counts) / (items * sum(problem.costs) or 1))
            self.reasons = self._reasons()

    def _reasons(self) -> dict[Hashable, str]:
        """Why each arm that is out of the running left it. Against a baseline, the standings say that."""
        return {} if self.question.shows_standing else dict.fromkeys(self.dropped, "beaten")

    def answer(self) -> list[int]:
        outcome = self._outcome
        if not self.question.asks_for_a_set:
            return [outcome.leader] if any(self.counts.values()) else []
        leaning = outcome.left.intersection(self.question.answer(self._comparable_means))
        chosen = outcome.passed if self.stopped else outcome.passed | leaning
        return [arm for arm in self.question.best_first(self._comparable_means) if arm in chosen]

    def leader(self) -> int:
        return self._outcome.leader

    def ranked(self) -> list[int]:
        """The reference, the other arms left, and then those that lasted longest."""
        counts, leads = list(self.counts.values()), np.nan_to_num(self.question.sign * self._comparable_means)
        out = [name in self.dropped for name in self.problem.names]
        return sorted(range(len(out)), key=lambda arm: (arm != self.reference_arm, out[arm], -counts[arm], -leads[arm]))

    def closest(self) -> tuple[int, int]:
        first, *rivals = self.ranked()
        leads = np.nan_to_num(self.question.sign * self._comparable_means, nan=-np.inf)
        return first, max(rivals, key=leads.__getitem__)

    def means_of(self, first: int, second: int) -> tuple[float, float]:
        one, other = self.scores.shared(first, second)
        return self.question.sign * mean_of(one), self.question.sign * mean_of(other)

    def shows(self, claim: Contrast) -> bool:
        return self.scores.shows(claim)

    def samples_needed(self) -> int | None:
        return self._outcome.samples_to_go

    def observed(self, left_out: Collection[int], at_a_stop: bool) -> Observed:
        names, sign = self.problem.names, self.question.sign
        claims = {frozenset(claim[:2]): claim for claim in self.claims(self._comparable_means)}
        series, varied, leads, coarse = {}, {}, {}, []
        for pair in dict.fromkeys(map(frozenset, self._pairs_to_check())):
            claim = claims.get(pair) or Contrast(min(pair), max(pair), 0.0)
            one, other = self.scores.shared(claim.better, claim.worse)
            if len(one) < _FEWEST_TO_CHECK or any(arm in left_out for arm in pair):
                continue
            label = f"the difference of {short_repr(names[claim.better])} and {short_repr(names[claim.worse])}"
            sketch = Sketch.of(sign * (claim.better_scale * one - claim.worse_scale * other))
            series[label], leads[label] = sketch, abs(sign * sketch.mean + claim.slack)
            if not self.problem.bounds and is_coarse(one, other):
                coarse.append(label)
            if sketch.deviation > resolution_between(one, other):
                varied[label] = claim
        orders = []
        for places, way_out, share in self._layout.orders:
            ordered = {
                label: series[label] if places is None else _reordered(sign * self._leads(claim), places)
                for label, claim in varied.items()
            }
            orders.append(Order(ordered, way_out, share))
        return Observed(
            self.problem,
            self._comparable_means,
            series,
            orders,
            list(self._clusters(left_out)) if at_a_stop else [],
            paired=True,
            coarse=tuple(coarse),
            leads=leads,
            scores=self.scores.rows,
            listed=self.scores.settings.listed,
            bounds_help=self.context.takes_bounds and not self.problem.bounds and bounds_would_help(self.scores),
        )

    @property
    def _is_exact(self) -> bool:
        return self._outcome.scope.seen == self.scores.settings.listed

    def _pairs_to_check(self) -> list[tuple[int, int]]:
        """The pairs whose tests the answer rests on. Exact means rest on no test."""
        rivals = [] if self._is_exact else sorted(self._outcome.left - {self.reference_arm})
        return self._outcome.decided + [(self.reference_arm, arm) for arm in rivals]

    def _leads(self, claim: Contrast) -> Floats:
        """The claim's lead on each item, without its slack; NaN where either arm has no score."""
        better, worse = self.scores.rows[claim.better], self.scores.rows[claim.worse]
        count = min(len(better), len(worse))
        return claim.better_scale * better[:count] - claim.worse_scale * worse[:count]

    def _clusters(self, left_out: Collection[int]) -> Iterator[Clusters]:
        layout = self._layout
        for claim in self.closest_claims(self._comparable_means, left_out):
            yield from (Clusters.of_leads(grouping, self._leads(claim), claim.slack) for grouping in layout.groupings)
            yield from (Clusters.of_rewards(*column, claim, self.problem) for column in layout.columns)

    @cached_property
    def _comparable_means(self) -> Floats:
        """The reference's mean plus each arm's difference. The arms' own means are over different items."""
        return self.means[self.problem.names[self.reference_arm]] + np.array(list(self.differences.values()))

    @property
    def intervals(self) -> dict[Hashable, Interval]:
        return self.by_name(map(self.scores.mean_interval, range(self.problem.n_arms)))

    @cached_property
    def differences(self) -> dict[Hashable, float]:
        arms = range(self.problem.n_arms)
        return self.by_name(mean_of(self.scores.differences(arm, self.reference_arm)) for arm in arms)

    @cached_property
    def difference_intervals(self) -> dict[Hashable, Interval]:  # type: ignore[override]
        arms = range(self.problem.n_arms)
        return self.by_name(self.scores.difference_interval(arm, self.reference_arm) for arm in arms)

    def tested_standing(self) -> dict[Hashable, str]:
        outcome, arms = self._outcome, enumerate(self.problem.names) if self.question.shows_standing else ()
        words = dict.fromkeys(outcome.left, "open") | dict.fromkeys(outcome.passed, "passed")
        return {name: words.get(arm, "failed") for arm, name in arms if arm != self.reference_arm}


class _CheapestAssessment(PairedAssessment):
    """A search for the cheapest arm. Differences are still taken from the leader, which need not be the answer."""

    question: Cheapest

    @cached_property
    def _chosen(self) -> int:
        """The cheapest arm left; until the test has settled, the cheapest of those that look close enough."""
        left = sorted(self._outcome.left)
        if self.settled:
            return self.question.cheapest_of(left)
        means = np.where(np.isin(range(self.problem.n_arms), left), self._comparable_means, np.nan)
        return next(iter(self.question.answer(means)), self.leader())

    def answer(self) -> list[int]:
        return [self._chosen] if any(self.counts.values()) else []

    def ranked(self) -> list[int]:
        return sorted(super().ranked(), key=lambda arm: arm != self._chosen)

    def claims(self, means: Floats) -> list[Contrast]:
        """For each other arm, why it was dropped, or else that the chosen arm is close enough to it."""
        question, outcome, claims = self.question, self._outcome, []
        for arm in range(self.problem.n_arms):
            if arm not in outcome.left:
                rival = outcome.outdone_by.get(arm, outcome.leader)  # Exact means are compared with the leader's.
                claims.append(Contrast(rival, arm, -float(question.lead_to_drop(np.array(rival), np.array(arm)))))
            elif arm != self._chosen:
                claims.append(Contrast(self._chosen, arm, question.within + question.epsilon))
        return claims

    def observed(self, left_out: Collection[int], at_a_stop: bool) -> Observed:
        return replace(super().observed(left_out, at_a_stop), claims=self.claims(self._comparable_means))

    def _pairs_to_check(self) -> list[tuple[int, int]]:
        pairs = [claim[:2] for claim in self.claims(self._comparable_means)]
        return [pair for pair in pairs if pair[1] in self._outcome.outdone_by or not self._is_exact]

    def _reasons(self) -> dict[Hashable, str]:
        names, costs, ranks, found = self.problem.names, self.question.costs, self.question.ranks, {}
        for rival, arm, *_ in self.claims(self._comparable_means):
            if arm in self._outcome.left:
                if self.settled:
                    found[names[arm]] = "costs more" if costs[arm] > costs[rival] else "equal cost, listed later"
            elif ranks[rival] > ranks[arm]:
                found[names[arm]] = "too far behind"
            else:
                found[names[arm]] = "beaten by a cheaper arm" if costs[rival] < costs[arm] else "beaten at equal cost"
        return found

    def _answer_in_words(self) -> str:
        if self.stopped or not self.answer():
            return super()._answer_in_words()
        chosen = labels(self.problem.names, 200)[self._chosen]
        return f"So far {chosen} looks like {self.question.described(partial(amount, unit=self.unit))}"


def paired_verdict(scores: Scores, outcome: Outcome, layout: Layout, context: Context) -> Verdict:
    """The verdict of the paired tests."""
    if isinstance(scores.settings.problem._question, Cheapest):
        return _CheapestAssessment(scores, replace(outcome, tied=[]), layout, context).verdict()
    return PairedAssessment(scores, outcome, layout, context).verdict()


def _calls_to_go(standings: Standings) -> int | None:
    rounds = standings.rounds * (1 / standings.progress - 1) if standings.progress > 0.1 else np.inf
    rounds = min(rounds, (standings.settings.listed or np.inf) - standings.rounds)
    return None if rounds == np.inf else max(1, int(np.ceil(rounds))) * len(standings.left)


def _layout_of(standings: Standings, items: Sequence[object] | None, position: Callable[[int], int] | None) -> Layout:
    """What to check. An answer about a population needs independent items, but one about a list does not."""
    in_calls = remedies.for_drift_in_calls(standings.settings.timed)
    if standings.settings.listed:  # only scores that change with the time of the call matter, and those show plainly
        return Layout([(None, in_calls, _SHARE_ON_A_LIST)])
    if items is None or position is None:
        return Layout([(None, in_calls, 1.0)])
    positions = np.array([position(round_) for round_ in range(standings.rounds)], np.int64)
    in_the_list = f"That is in the order of your list. {regroup_items('source, such as a passage')}"
    has_an_answer = standings.stopped or standings.any_failed
    groupings = list(groupings_of_items(items, positions)) if has_an_answer else []
    return Layout([(positions, in_the_list, 0.7), (None, in_calls, 0.2)], groupings)


def verdict_on(
    standings: Standings,
    context: Context,
    items: Sequence[object] | None = None,
    position: Callable[[int], int] | None = None,
) -> Verdict:
    """Where a race stands after its last look. ``position`` gives the place of a round's item among ``items``."""
    settings, leader = standings.settings, standings.leader
    may_tie = standings.exact and not settings.problem._question.asks_for_a_set
    whole = settings.items if standings.stopped and settings.items else standings.rounds
    outcome = Outcome(
        leader,
        standings.stopped,
        Scope(standings.rounds, settings.items, bool(settings.listed)),
        list(standings.decided),
        set(standings.left.tolist()),
        set(standings.passed),
        standings.held,
        standings.min_samples if standings.waiting else 0,
        dict(standings.outdone_by),
        tied=[arm for arm in standings.tied().tolist() if arm != leader] if may_tie else [],
        samples_to_go=_calls_to_go(standings),
        calls_saved=len(settings.names) * whole - standings.calls,
    )
    if not settings.problem.bounds:
        context = context.adding(GAUSSIAN_BY_DEFAULT)
    scores = Scores(settings, standings.scores())
    return paired_verdict(scores, outcome, _layout_of(standings, items, position), context)
