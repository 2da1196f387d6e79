"""Which arms beat a baseline by a margin? Each other arm's claim is that it passes, or that it fails.

The baseline is in every claim, so it is ranked as a fixed leader, and the anchor is that of the best arm.
"""

import math
from collections.abc import Hashable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from numbers import Integral
from typing import Any, ClassVar, NamedTuple

import numpy as np

from bai_gym.evidence import tournament
from bai_gym.evidence.allocation import LowerBound, best_allocation, rival_index
from bai_gym.evidence.lanes import claims_at, finish_lanes, rank_lanes, solve_changed_pairs, solve_lanes
from bai_gym.evidence.questions import base
from bai_gym.evidence.questions.base import Amount, Contrast, PairedView, Question, plain
from bai_gym.evidence.questions.best_arm import MANY_ARMS
from bai_gym.evidence.ranking import Claim, claim_at, find_challenger, rank, scan, update_least_pulled, weakest_claim
from bai_gym.families import base as families
from bai_gym.families.gaussian_unknown import GaussianUnknown
from bai_gym.families.index import Pair, anchor_term, closed_pair, either, pair, side_at
from bai_gym.families.statistics import EVERY_ARM, Records, Statistics, number_at
from bai_gym.kernels.jit import implements, inline, routine, unsigned
from bai_gym.kernels.vectors import WIDTH, Arm, Flag, Real, get, lane_value, put, repeated, where
from bai_gym.support import checks, text
from bai_gym.support.arrays import Floats


class BaselineModel(NamedTuple):
    """An arm passes if sign · (its mean − ``scale`` · the baseline's) > ``lead``."""

    arm: int
    lead: float
    scale: float


class ManyArmsModel(BaselineModel):
    """A baseline among so many arms that they are ranked by a tournament."""


class PercentageModel(BaselineModel):
    """A baseline whose margin is a percentage of its mean, so that ``scale`` is not 1."""


_MODELS = BaselineModel, ManyArmsModel, PercentageModel


def position_of(arm: Any, names: Sequence[Hashable], role: str = "the baseline") -> int:
    """The position of an arm that a user gave by its name, or else by its position. An error begins with ``role``.

    Either may be given as text, as on a command line. If some names are whole numbers, positions are not accepted,
    because the number might be the name of an arm that is missing.
    """
    by_position = not any(str(name).isdecimal() for name in names)
    if isinstance(arm, Hashable) and (not isinstance(arm, bool) or isinstance(names[0], bool | np.bool_)):
        if arm in names:
            return names.index(arm)
        if str(arm) in (texts := [str(name) for name in names]):
            return texts.index(str(arm))
        if by_position and str(arm).isdecimal() and int(str(arm)) < len(names):
            return int(str(arm))
    some = ", ".join(map(checks.short_repr, names[:10])) + (", …" if len(names) > 10 else "")
    position = f" or a position from 0 to {len(names) - 1}" if by_position else ""
    raise ValueError(f"{role} {checks.short_repr(arm)} is no arm; give a name ({some}){position}")


def _checked_margin(keyword: str, value: Any) -> float | str:
    """Check a margin, which is a number or a percentage as text, and must not be negative."""
    percent = None
    if isinstance(value, str):
        with suppress(ValueError):
            percent = float(value.strip()[:-1]) if value.strip().endswith("%") else None
        if percent is None:
            form = 'a number in the units of the rewards, or a percentage such as "5%"'
            raise ValueError(f"{keyword} must be {form}, got {checks.short_repr(value)}")
    size = checks.number(keyword, value if percent is None else percent)
    if size < 0:
        other = "within, to allow an arm to be worse" if keyword == "margin" else "margin, to ask for a lead"
        raise ValueError(f"{keyword} must not be negative, got {checks.short_repr(value)}; use {other}")
    return size if percent is None else f"{size:.15g}%"


@dataclass(eq=False)
class Baseline(Question):
    """Which arms beat the arm at the position ``baseline`` by over ``margin``, or are at most ``within`` worse?"""

    baseline: int
    margin: float | str | None = None
    within: float | str | None = None

    name, task = "baseline", "a baseline"
    default_agent = "at2"
    compared_agents: ClassVar[tuple[str, ...]] = "at2", "ids", "uniform"
    swept_agents: ClassVar[tuple[str, ...]] = "at2", "ids"
    shows_standing, leader_is = True, "baseline"

    @classmethod
    def checked(cls, names: Sequence[Hashable], **given: Any) -> dict[str, Any]:
        position = position_of(given.pop("baseline"), names)
        if len(given) > 1:
            raise ValueError("margin asks for a lead over the baseline, and within allows a loss; give one of the two")
        return {"baseline": position} | {keyword: _checked_margin(keyword, value) for keyword, value in given.items()}

    def check(self) -> None:
        low, high = self.family.mean_range
        keyword = "margin" if self.within is None else "within"
        if not self._test.scale > 0:
            raise ValueError(
                f"{keyword} must be below 100% here, as no positive mean is {self._size} lower than another"
            )
        if abs(self._test.lead) + self.epsilon >= high - low:
            total = f"{keyword} and epsilon together" if self.epsilon else keyword
            points = abs(self._test.lead)
            hint = f"; {points:g} percentage points are {points / 100:g}" if points >= high - low == 1 else ""
            raise ValueError(f"{total} must be less than the range of the rewards, {high - low:g}{hint}")

    @property
    def keywords(self) -> dict[str, Any]:
        return super().keywords | {"baseline": self.names[self.baseline]}

    @property
    def compares_ratios(self) -> bool:
        return self.ratio != 1

    @property
    def ratio(self) -> float:
        """The multiple of the baseline's mean that the other arms are compared with."""
        return self._test.scale

    @property
    def can_scale_down(self) -> bool:
        """Whether a fraction of any reward lies between 0 and a known bound, as ``live/scaling.py`` needs."""
        return self.family.name in ("bernoulli", "bounded") and self.family.low >= 0

    @property
    def _size(self) -> float | str:
        return self.within if self.within is not None else self.margin or 0.0

    @cached_property
    def _test(self) -> BaselineModel:
        size, direction = self._size, 1.0 if self.within is None else -1.0
        if isinstance(size, str):
            return BaselineModel(self.baseline, 0.0, 1 + self.sign * direction * float(size[:-1]) / 100)
        return BaselineModel(self.baseline, direction * size, 1.0)

    @property
    def _others(self) -> list[int]:
        return [arm for arm in range(len(self.names)) if arm != self.baseline]

    def _excess(self, means: Floats) -> Floats:
        """How far each arm lies on the passing side, rounded as in the kernels. It is NaN for the baseline."""
        excess = self.sign * (means - self._test.scale * means[self.baseline]) - self._test.lead
        excess[self.baseline] = math.nan
        return excess

    @classmethod
    def example(cls, means: Floats) -> tuple[dict[str, Any], int]:
        return {"baseline": len(means) - 1}, 1

    @property
    def model(self) -> BaselineModel:
        if not self.compares_ratios:
            return ManyArmsModel(*self._test) if len(self.names) > MANY_ARMS else self._test
        if not isinstance(self.family, GaussianUnknown):
            reason = (
                "a percentage needs paired scores (a race, or --by), the family gaussian-unknown, or, in a live "
                "experiment, rates or bounds that are not negative"
            )
            if self.can_scale_down:
                reason = "a percentage of these rewards is for identify, Experiment and advise, not for a simulation"
            raise ValueError(
                f"{reason}. For {self.family.name} rewards, give a number in place of {self._size}: the difference in "
                "the mean"
            )
        return PercentageModel(*self._test)

    @property
    def pairs(self) -> tuple[int, int]:
        return len(self.names) - 1, len(self.names) - 1

    @property
    def work_shape(self) -> tuple[int, int]:
        return tournament.shape_for(len(self.names)) if isinstance(self.model, ManyArmsModel) else (0, 0)

    @property
    def ranks_in_lanes(self) -> bool:
        return self.family.pairs_in_lanes and len(self.names) <= MANY_ARMS

    @property
    def pinned_arm(self) -> int:
        return self.baseline

    def prepare(self, stats: Statistics) -> None:
        stats.ranking["leader"] = self.baseline
        stats.work[: tournament.TERMS] = math.inf

    def answer(self, means: Floats) -> list[int]:
        passes = self._excess(means) > 0
        return [arm for arm in self.best_first(means) if passes[arm]]

    def claims(self, means: Floats) -> list[Contrast]:
        (baseline, lead, scale), excess = self._test, self._excess(means)
        sides = {arm: self.sign if excess[arm] > 0 else -self.sign for arm in self._others if not np.isnan(excess[arm])}
        by = self.sign * lead
        return [self.beyond(arm, side, baseline, by - side * self.epsilon, scale) for arm, side in sides.items()]

    def tie_in(self, means: Floats) -> str | None:
        rounding = 4 * np.spacing(np.maximum(np.abs(means), abs(self._test.scale * means[self.baseline])))
        for arm in np.flatnonzero(np.abs(self._excess(means)) <= rounding)[:1]:
            place = "lies right at the margin from" if self._size else "ties with"
            return f"arm {self.name_of(arm)} {place} the baseline, {self.name_of(self.baseline)}"
        return None

    def _rescaled(self, stats: Statistics, scale: float) -> Statistics:
        """The statistics if the baseline's rewards were multiplied by ``scale``."""
        scales = np.where(np.arange(len(self.names)) == self.baseline, scale, 1.0)
        return stats._replace(means=stats.means * scales, variances=stats.variances * scales**2)

    def allocation(self, stats: Statistics) -> LowerBound:
        return best_allocation(self._rescaled(stats, self._test.scale), [self.baseline])

    def lead(self, means: Floats, leader: int, challenger: int) -> float:
        return float(self._excess(means)[challenger])

    def reference(self, leader: int) -> int:
        return self.baseline

    def one_side(self, means: Floats) -> list[int]:
        return [self.baseline]

    def stating(self, stats: Statistics, claim: Contrast) -> Statistics:
        compared = self._rescaled(stats, claim.better_scale * claim.worse_scale)
        return compared._replace(question=type(self.model)(self.baseline, 0.0, 1.0), epsilon=claim.slack)

    def caution(self, means: Floats) -> str | None:
        if not self.compares_ratios or not means[self.baseline] <= 0:
            return None
        return (
            f"A percentage needs a baseline with a positive mean, but that of {self._baseline_label} is "
            f"{means[self.baseline]:.4g}. Give a number in place of {self._size}."
        )

    def checked_recommendation(self, answer: Any) -> Any:
        flags = super().checked_recommendation(answer)
        if flags[self.baseline]:
            raise ValueError(f"the recommendation must leave out the baseline, arm {self.baseline}")
        return flags

    def judge_pairs(self, view: PairedView) -> bool:
        baseline, lead, scale = self._test
        arms = view.left[view.left != baseline]
        if view.exact:
            # An arm that lies at the margin, up to rounding, passes under ``within`` and fails under ``margin``.
            nudge = 1e-11 if self.within is None else -1e-11
            lead, scale = lead + nudge * abs(lead), scale + nudge * self.sign * (scale != 1)
            passes = view.ahead if self.within is None else lambda *test: ~view.behind(*test)
            passed = passes(arms, baseline, lead, scale)
            failed = arms[~passed]
        else:
            passed = view.ahead(arms, baseline, lead - self.epsilon, scale)
            failed = arms[~passed][view.behind(arms[~passed], baseline, lead + self.epsilon, scale)]
        view.retire(arms[passed], passed=True)
        view.retire(failed)
        return len(view.left) == 1

    # The wording.

    @property
    def _baseline_label(self) -> str:
        return self._label_of(self.baseline)

    def _label_of(self, arm: int) -> str:
        label = text.labels(self.names, 40)[arm]
        return f"arm {label}" if isinstance(self.names[arm], Integral) else label

    def _size_text(self, amount: Amount) -> str:
        return self._size if isinstance(self._size, str) else amount(self._size)

    @property
    def title(self) -> str:
        size, baseline = self._size_text(plain), self._baseline_label
        if self.within is not None:
            return f"the arms at most {size} worse than {baseline}"
        return f"the arms beating {baseline}" + (f" by over {size}" if self._size else "")

    def _said_of(self, subject: str, plural: bool, passes: bool, amount: Amount, best: str) -> str:
        """The sentence that the subject passes, or that it fails."""
        size, baseline = self._size_text(amount), self._baseline_label
        if self.within is None:
            verb = ("beat" if plural else "beats") if passes else f"{'do' if plural else 'does'} not beat"
            said = f"{verb} {baseline}" + (f" by over {size}" if self._size else "")
        else:
            verb, worse = "are" if plural else "is", "slower" if best == "fastest" else "worse"
            said = f"{verb} {'at most' if passes else 'more than'} {size} {worse} than {baseline}"
        return f"{subject} {said}{self._tolerance(amount)}"

    def _tolerance(self, amount: Amount) -> str:
        return (
            f", though an arm within {amount(self.epsilon)} of that line may lie on either side" if self.epsilon else ""
        )

    def statement(self, labels: Sequence[str], amount: Amount = plain, best: str = "best") -> str:
        if len(self.names) == 2:
            return self._said_of(self._label_of(1 - self.baseline), False, bool(labels), amount, best)
        if len(labels) in (0, len(self._others)):
            return self._said_of(f"{'every' if labels else 'no'} other arm", False, True, amount, best)
        return self._said_of(f"only {base.named(labels)}", len(labels) > 1, True, amount, best)

    def failure(self, labels: Sequence[str], amount: Amount = plain, best: str = "best") -> str:
        return self._said_of(base.named(labels), len(labels) > 1, False, amount, best)

    @property
    def tie_advice(self) -> str:
        place = "right at the margin" if self._size else "that ties with the baseline"
        return f"An arm {place} never settles; an epsilon above 0 lets it pass or fail."


@inline
def _excess_of(stats: Statistics, baseline_mean: Real, mean: Real) -> Real:
    return stats.sign * (mean - baseline_mean) - stats.question.lead


@inline
def _baseline_first(found: Pair, above: Flag, gap: Real) -> Pair:
    """Make the baseline the first arm of a pair.

    ``pair`` gives it second if the other arm is claimed to lie above it.
    """
    own, other = where(above, found.second_cost, found.first_cost), where(above, found.first_cost, found.second_cost)
    return Pair(found.value, own, other, where(above, gap - found.first_move, found.first_move), found.curvature)


@inline
def _index_of_side(
    stats: Statistics, baseline: Arm, baseline_count: Real, arm: Arm, count: Real, passes: Flag, slack: Real
) -> Pair:
    """The index of the claim that an arm passes, or that it fails. Like ``pair``, this also takes vectors."""
    above = where(passes, stats.sign > 0, stats.sign < 0)
    excess = _excess_of(stats, number_at(stats.means, baseline), number_at(stats.means, arm))
    gap = max(0.0, where(passes, excess, -excess) + slack)
    high, high_count = where(above, arm, baseline), where(above, count, baseline_count)
    low, low_count = where(above, baseline, arm), where(above, baseline_count, count)
    return _baseline_first(pair(stats, high, high_count, low, low_count, gap), above, gap)


@implements(claims_at, *_MODELS)
@inline
def _claims_at(stats: Statistics, baseline: Arm, arm: Arm, slack: Real) -> Pair:
    """The index of each arm's claim, on the side that the sample means put it.

    ``first_move`` is set to 0, because the rule ``proven`` would take it for the move of a claim that the baseline is
    better.
    """
    counts, passes = stats.counts, _excess_of(stats, number_at(stats.means, baseline), number_at(stats.means, arm)) > 0
    found = _index_of_side(stats, baseline, number_at(counts, baseline), arm, number_at(counts, arm), passes, slack)
    return Pair(found.value, found.first_cost, found.second_cost, 0.0 * found.first_move, found.curvature)


@implements(rival_index, *_MODELS)
def _cheaper_side(stats: Statistics, leader: int, leader_count: float, rival: int, rival_count: float) -> Pair:
    """The larger of the indexes for passing and for failing.

    An arm within ε of the margin may be put on either side.
    """
    best = Pair(-1.0, 0.0, 0.0, 0.0, 0.0)
    for side in range(2):
        found = _index_of_side(stats, leader, leader_count, rival, rival_count, side == 0, stats.epsilon)
        best = found if found.value > best.value else best
    return best


@implements(base.rescale, PercentageModel)
def _rescale(stats: Statistics) -> tuple[Real, Real]:
    baseline, scale = unsigned(stats.question.arm), stats.question.scale
    mean, variance = get(stats.means, baseline), get(stats.variances, baseline)
    _restore_scale(stats, (scale * mean, scale * scale * variance))
    return mean, variance


@implements(base.restore_scale, PercentageModel)
@inline
def _restore_scale(stats: Statistics, saved: tuple[Real, Real]) -> None:
    put(stats.means, unsigned(stats.question.arm), saved[0])
    put(stats.variances, unsigned(stats.question.arm), saved[1])


@inline
def _update_indexes(stats: Statistics) -> tuple[int, int]:
    """Recompute the sides and the indexes that may have changed. Returns the range of arms with new indexes."""
    ranking, counts, baseline = stats.ranking[0], stats.counts, unsigned(stats.question.arm)
    changed, was_ready = ranking.changed, ranking.ready != 0
    update_least_pulled(stats)
    ready = ranking.ready != 0
    redo_all = (changed == EVERY_ARM) | (changed == baseline) | (ready != was_ready)
    first, end = where(redo_all, 0, changed), where(redo_all, len(counts), changed + 1)
    for arm in range(first, end):
        if arm != baseline:
            passes = _excess_of(stats, stats.means[baseline], stats.means[arm]) > 0
            stats.sums[arm].selected = passes & (counts[arm] > 0) & (counts[baseline] > 0)
            if ready:
                found = _claims_at(stats, baseline, arm, stats.epsilon)
                stats.indexes[arm], stats.anchor_terms[arm] = found.value, anchor_term(found)
    stats.indexes[baseline], ranking.gllr = math.inf, 0.0
    return first, where(ready, end, 0)


@implements(rank, BaselineModel, PercentageModel)
def _rank_by_scanning(stats: Statistics) -> None:
    ranking, saved = stats.ranking[0], base.rescale(stats)
    if _update_indexes(stats)[1]:
        ranking.challenger, ranking.gllr, ranking.anchor = find_challenger(stats)
    base.restore_scale(stats, saved)


@implements(rank, ManyArmsModel)
def _rank_by_tournament(stats: Statistics) -> None:
    first, end = _update_indexes(stats)
    if end:
        tournament.rank(stats, first, end)


@implements(rank_lanes, BaselineModel, PercentageModel)
@routine
def _rank_side_by_side(stats: Statistics) -> None:
    """Rank a batch. Under a margin a family may need its solver, even if its index has a closed formula without one."""
    baseline, saved = unsigned(stats.question.arm), base.rescale(stats)
    closed = families.has_closed_pair(stats) and (stats.question.lead == 0 or not families.needs_solver(stats))
    _, _, least, fewest = scan(stats)
    reference = side_at(stats, baseline)
    for arm in range(len(stats.counts)):
        if arm != baseline:
            side = side_at(stats, arm)
            excess = _excess_of(stats, reference.mean, side.mean)
            selected = where((excess > 0) & (side.pulls > 0) & (reference.pulls > 0), 1, 0)
            for lane in range(WIDTH):
                stats.sums[arm, lane].selected = lane_value(selected, lane)
            if closed:
                above, gap = excess > 0 if stats.sign > 0 else excess <= 0, abs(excess) + stats.epsilon
                high, low = either(above, side, reference), either(above, reference, side)
                found = _baseline_first(closed_pair(stats, high, low, gap), above, gap)
                put(stats.indexes, arm, found.value)
                put(stats.anchor_terms, arm, anchor_term(found))
    put(stats.indexes, baseline, repeated(math.inf))
    if closed:
        finish_lanes(stats, repeated(baseline), least, fewest)
    else:
        solve_changed_pairs(stats, repeated(baseline), least, fewest)
    base.restore_scale(stats, saved)


@implements(solve_lanes, BaselineModel, PercentageModel)
def _solve_side_by_side(stats: Statistics, one_by_one: Any, batch: Any) -> None:
    _rank_side_by_side(stats)


implements(base.kept_improved_challenger, ManyArmsModel)(tournament.improved_challenger)


@implements(base.has_anchor, *_MODELS)
def _has_anchor(stats: Statistics) -> bool:
    return True


@implements(base.may_be_answer, *_MODELS)
def _may_be_answer(stats: Statistics, arm: int) -> bool:
    return arm != stats.question.arm


@inline
def _claim_about(stats: Statistics, arm: int) -> Claim:
    baseline, passes = unsigned(stats.question.arm), stats.sums[arm].selected != 0
    return Claim(where(passes, arm, baseline), where(passes, baseline, arm), stats.indexes[arm])


@implements(claim_at, *_MODELS)
def _claim_at(stats: Statistics, number: int) -> Claim:
    return _claim_about(stats, number + (number >= stats.question.arm))


@implements(weakest_claim, *_MODELS)
def _weakest_claim(stats: Statistics) -> Claim:
    return _claim_about(stats, unsigned(stats.ranking[0].challenger))


@implements(base.slack_of, *_MODELS)
def _slack_of(stats: Statistics, better: int, worse: int) -> float:
    return stats.epsilon + where(better == stats.question.arm, stats.question.lead, -stats.question.lead)


@implements(base.regret_of, *_MODELS)
def _regret_of(stats: Statistics, arms: Records) -> float:
    baseline, regret = stats.question.arm, 0.0
    for arm in range(len(arms)):
        if arm != baseline:
            excess = _excess_of(stats, stats.question.scale * arms[baseline].mean, arms[arm].mean)
            regret = max(regret, -excess if stats.sums[arm].selected else excess)
    return regret
