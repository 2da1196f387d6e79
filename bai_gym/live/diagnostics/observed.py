"""What the checks see of the results, and the small formulas that they share."""

import math
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Collection, Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from bai_gym.data import Blocks
from bai_gym.evidence.problem import Problem
from bai_gym.evidence.questions.base import Contrast
from bai_gym.support import checks
from bai_gym.support.arrays import Floats, Integers
from bai_gym.support.text import labels

HEAD = 256
BINS = 32
_BUFFER = 512
_SHARE_OF_GAP, _SHARE_OF_SIZE = 1e-5, 1e-13


@dataclass(frozen=True, eq=False)
class Sketch:
    """A summary of a sequence, of fixed size: its moments, its first values, and its sums over stretches of time.

    Sums are of the values less ``origin``, which is the first value.
    """

    count: int = 0
    origin: float = 0.0
    powers: Floats = field(default_factory=lambda: np.zeros(3))
    """The sums of the first, second and third powers."""
    head: Floats = field(default_factory=lambda: np.zeros(0))
    """The first ``HEAD`` values."""
    ordered: bool = True
    """Whether the order is known. If not, the fields below mean nothing."""
    neighbours: float = 0.0
    """The sum of each value times the next."""
    last: float = 0.0
    width: int = 1
    bins: Floats = field(default_factory=lambda: np.zeros(0))
    """At most ``BINS`` sums, each of ``width`` values in a row; the last may hold fewer."""

    @classmethod
    def of(cls, values: ArrayLike) -> "Sketch":
        """The sketch of values in the order in which they came."""
        return cls().extended(np.asarray(values, dtype=float))

    @classmethod
    def of_tally(cls, values: Floats, times: Floats) -> "Sketch":
        """The sketch of values, each seen some times, in no known order. Quantiles stand in for the first values."""
        count = round(times.sum())
        if not count:
            return cls()
        size = min(count, HEAD)
        head = values[np.searchsorted(times.cumsum(), (np.arange(size) + 0.5) * count / size)]
        origin = float(head[size // 2])
        return cls(count, origin, _powers(values - origin, times), head, ordered=False)

    @classmethod
    def of_moments(cls, count: int, mean: float, squares: float) -> "Sketch":
        """The sketch of a summary, which shows no shape. ``squares`` is the sum of squared deviations."""
        return cls(count, mean, np.array([0.0, squares, 0.0]), ordered=False) if count else cls()

    @classmethod
    def checked(cls, **parts: Any) -> "Sketch":
        """A sketch from its fields as a file gives them. Raises TypeError if they do not fit together."""
        parts.update({key: np.array(parts[key], dtype=float) for key in ("powers", "head", "bins")})
        count, width = checks.whole("count", parts.pop("count"), 0), checks.whole("width", parts.pop("width"))
        sketch = cls(count=count, width=width, **parts)
        numbers = [sketch.origin, sketch.neighbours, sketch.last, *sketch.powers, *sketch.head, *sketch.bins]
        shapes = sketch.powers.shape, sketch.head.shape, sketch.bins.shape
        if shapes != ((3,), (min(count, HEAD),), (-(-count // width),)) or not np.isfinite(numbers).all():
            raise TypeError("a sketch does not fit its count")
        return sketch

    def extended(self, values: Floats) -> "Sketch":
        """The sketch of the sequence with more values at its end."""
        if not len(values):
            return self
        origin = self.origin if self.count else float(values[0])
        shifted, count = values - origin, self.count + len(values)
        width, bins = self.width, self.bins
        while count > BINS * width:
            width, bins = 2 * width, np.bincount(np.arange(len(bins)) // 2, bins).astype(float)
        added = np.bincount(np.arange(self.count, count) // width, shifted).astype(float)
        added[: len(bins)] += bins
        head = self.head if len(self.head) == HEAD else np.concatenate([self.head, values[: HEAD - len(self.head)]])
        neighbours = self.neighbours + float(self.last * shifted[0] + (shifted[1:] * shifted[:-1]).sum())
        powers = self.powers + _powers(shifted, 1.0)
        return Sketch(count, origin, powers, head, self.ordered, neighbours, float(shifted[-1]), width, added)

    @cached_property
    def offset(self) -> float:
        """The mean less ``origin``."""
        return float(self.powers[0]) / max(self.count, 1)

    @property
    def mean(self) -> float:
        """The mean; 0 of no values."""
        return self.origin + self.offset

    @cached_property
    def deviation(self) -> float:
        """The standard deviation, with the divisor n."""
        return math.sqrt(max(0.0, float(self.powers[1]) / max(self.count, 1) - self.offset**2))

    @cached_property
    def skewness(self) -> float:
        """The third standardised moment; 0 if all values are equal."""
        if not self.deviation**3 > 0:
            return 0.0
        _, second, third = (self.powers / self.count).tolist()
        return (third - 3 * self.offset * second + 2 * self.offset**3) / self.deviation**3

    @cached_property
    def median(self) -> float:
        """The median of the first values. If most of them are equal, it is that value."""
        return float(np.sort(self.head)[len(self.head) // 2]) if len(self.head) else self.origin

    def share_of_median(self, resolution: float = 0.0) -> float:
        """The share of the first values within ``resolution`` of their median. For a summary, 1 or 0."""
        if not len(self.head):
            return float(self.deviation <= resolution)
        return bisect_right(self._distances, resolution) / len(self.head)

    @cached_property
    def _distances(self) -> list[float]:
        return np.sort(np.abs(self.head - self.median)).tolist()


def _powers(values: Floats, times: Floats | float) -> Floats:
    first = values * times
    second = first * values
    return np.array([first.sum(), second.sum(), (second * values).sum()])


def _is_grouped(rewards: Floats) -> bool:
    """Whether equal rewards all stand together, as in ``[1] * clicks + [0] * misses``."""
    ends = rewards[np.append(rewards[1:] != rewards[:-1], True)]
    return 1 < len(ends) <= len(rewards) / 2 and len(np.unique(ends)) == len(ends)


class History:
    """The rewards of each arm in the order told, kept as sketches.

    Single rewards are buffered, since adding hundreds to a sketch takes no longer than adding one.
    """

    def __init__(self, sketches: list[Sketch]) -> None:
        self._sketches = list(sketches)
        self._waiting: defaultdict[int, list[float]] = defaultdict(list)

    def add(self, arm: int, rewards: Floats) -> None:
        """Append rewards to an arm. A list that is grouped by value tells nothing of time, and is shuffled."""
        if len(rewards) > 3 and _is_grouped(rewards):
            rewards = np.random.default_rng([arm, self.sketches()[arm].count]).permutation(rewards)
        if len(self._waiting[arm]) + len(rewards) < _BUFFER:
            self._waiting[arm] += rewards.tolist()
        else:
            self._sketches[arm] = self._sketches[arm].extended(np.concatenate([self._waiting.pop(arm), rewards]))

    def sketches(self) -> list[Sketch]:
        """A sketch for each arm, which later rewards do not change."""
        while self._waiting:
            arm, rewards = self._waiting.popitem()
            self._sketches[arm] = self._sketches[arm].extended(np.array(rewards))
        return self._sketches.copy()


class Order(NamedTuple):
    """The sequences in one order in which they should look random, with what to do if they do not.

    ``share`` scales the chance of a false caution that this order is allowed.
    """

    series: Mapping[str, Sketch]
    way_out: str
    share: float = 1.0


class Grouping(NamedTuple):
    """A column by which results might cluster, with what to do if they do.

    ``codes`` gives each item's place among the column's values, ``labels``. ``on_purpose`` says that the user has
    repeated the items, so that it takes no test to tell that they are clusters. ``run_chance`` is as in ``Blocks``.
    """

    name: str
    labels: Sequence[object]
    codes: Integers
    way_out: str
    on_purpose: bool = False
    run_chance: float | None = None


def weights_of(claim: Contrast, problem: Problem) -> tuple[dict[int, float], float]:
    """A weight for each arm of a claim, and a constant. The claim holds if the weighted means and it sum above 0."""
    question = problem._question
    weights = {claim.better: question.sign * claim.better_scale, claim.worse: -question.sign * claim.worse_scale}
    of_level = weights.pop(problem.n_arms, 0.0)
    return weights, claim.slack + of_level * (question.level or 0.0)


class Clusters(NamedTuple):
    """The results behind one claim, with a row for each value of a grouping and a column for each arm of the claim.

    Paired differences take one column. The claim's lead is ``weights`` times the columns' means, plus ``slack``.
    ``squares`` are the sums of squared distances from each cell's own mean.
    """

    grouping: Grouping
    counts: Floats
    sums: Floats
    squares: Floats
    weights: Floats
    slack: float

    @classmethod
    def of_rewards(cls, grouping: Grouping, blocks: Blocks, claim: Contrast, problem: Problem) -> "Clusters":
        """The rewards of the claim's arms in the blocks of a log."""
        weights, slack = weights_of(claim, problem)
        counts, sums, squares = (part[:, list(weights)] for part in (blocks.counts, blocks.sums, blocks.squares))
        return cls(grouping, counts, sums, squares, np.array(list(weights.values())), slack)

    @classmethod
    def of_leads(cls, grouping: Grouping, leads: Floats, slack: float) -> "Clusters":
        """One arm's lead over another on each item, with NaN where either has no score."""
        both, size = np.flatnonzero(~np.isnan(leads)), len(grouping.labels)
        codes, leads = grouping.codes[both], leads[both]

        def by_value(values: Floats) -> Floats:
            return np.bincount(codes, values, size).astype(float)[:, None]

        counts, sums = by_value(np.ones(len(leads))), by_value(leads)
        squares = by_value((leads - sums[codes, 0] / counts[codes, 0]) ** 2)
        return cls(grouping, counts, sums, squares, np.ones(1), slack)


@dataclass(frozen=True, eq=False)
class Observed:
    """The results behind a verdict, in the one form that every check reads, whichever test they went through.

    Attributes:
        problem: The arms, the family and the question.
        means: Each arm's mean, or NaN.
        series: The sequences whose means decide the answer, in the order in which they came: each arm's rewards, or
            the differences of each pair that counts. A key is a phrase such as "arm 'a'".
        orders: The same sequences in each order that should look random, such as that of the user's list.
        clusters: At a stop, the results by each unused column or repeated item, for each of the closest claims.
        paired: Whether the sequences are differences.
        stopped: Whether the test has settled the answer.
        resolution: The largest spread that is only rounding.
        coarse: The keys of those differences that take very few values.
        leads: For each sequence of differences, by how much its mean clears what the answer claims of it.
        bounds_help: Whether the user can state bounds, and would be well advised to.
        scores: In a paired test, each arm's scores by item, negated under ``minimize``. Checks read ``arms``.
        listed: In a race whose answer is about a list, the length of that list.
        answer: At a stop, the positions of the arms that the answer names.
        claims: The claims that the answer rests on, if they do not follow from the answer alone.
        undecided: The positions of the arms to leave out, such as those still open when a failure has ended a gate.
        counts: Each arm's samples, by name.
        failures: Each arm's failed calls, by name.
        failed_rounds: In a race, the rounds in which each arm failed, by name.
        failure_score: What a failed call is scored as, if the user gave that.
    """

    problem: Problem
    means: Floats
    series: Mapping[str, Sketch]
    orders: Sequence[Order] = ()
    clusters: Sequence[Clusters] = ()
    paired: bool = False
    stopped: bool = False
    resolution: float = 0.0
    coarse: tuple[str, ...] = ()
    leads: Mapping[str, float] = field(default_factory=dict)
    bounds_help: bool = True
    scores: Sequence[Floats] = ()
    listed: int | None = None
    answer: Sequence[int] = ()
    claims: Sequence[Contrast] = ()
    undecided: Collection[int] = ()
    counts: Mapping[Hashable, int] = field(default_factory=dict)
    failures: Mapping[Hashable, int] = field(default_factory=dict)
    failed_rounds: Mapping[Hashable, Sequence[int]] = field(default_factory=dict)
    failure_score: float | None = None

    @cached_property
    def arm_keys(self) -> list[str]:
        """Each arm's key in ``arms``, such as "arm 'a'". The names 1 and "1" get different keys."""
        return [f"arm {name}" for name in labels(map(repr, self.problem.names))]

    @cached_property
    def arms(self) -> Mapping[str, Sketch]:
        """Each arm's own results, whichever the test."""
        own = (Sketch.of(self.problem._question.sign * row[~np.isnan(row)]) for row in self.scores)
        return dict(zip(self.arm_keys, own, strict=True)) if self.scores else self.series

    def without_undecided(self) -> "Observed":
        """The same, with the ``undecided`` arms left out of the answer and of an unpaired test's sequences."""
        if not self.undecided:
            return self
        left_out = {self.arm_keys[arm] for arm in self.undecided}

        def kept(series: Mapping[str, Sketch]) -> dict[str, Sketch]:
            return {key: sketch for key, sketch in series.items() if key not in left_out}

        orders = [order._replace(series=kept(order.series)) for order in self.orders]
        answer = [arm for arm in self.answer if arm not in self.undecided]
        return replace(self, series=kept(self.series), orders=orders, answer=answer)

    def failures_of(self, arm: int) -> int:
        """How many calls of the arm at this position failed."""
        return self.failures.get(self.problem.names[arm], 0)

    def leads_of(self, claim: Contrast) -> Floats:
        """In a paired test, a claim's lead on each item that both arms have reached, without its slack."""
        better, worse = self.scores[claim.better], self.scores[claim.worse]
        return claim.better_scale * better[: len(worse)] - claim.worse_scale * worse[: len(better)]


def resolution_of(gap: float, size: float) -> float:
    """The largest spread that is only rounding error, when values of about this ``size`` differ by ``gap``.

    A time measured as (t + d) − t has such a spread. Its error depends on t, which is not known here, so the spread is
    compared with the gap as well as with the size.
    """
    return max(_SHARE_OF_GAP * abs(gap), _SHARE_OF_SIZE * abs(size))


def normal_tail(z: float) -> float:
    """The chance that a standard normal exceeds ``z``."""
    return 0.5 * math.erfc(z / math.sqrt(2))


def upper_tail(excess: float, variance: float, third: float) -> float:
    """About the chance that a sum exceeds its mean by ``excess``, given its variance and third cumulant.

    It is the normal tail at the signed root of the deviance of a Gamma law with those cumulants. A plain z-score
    would take two rare events that happen to fall side by side for a certainty.
    """
    if not (excess > 0 and variance > 0):
        return 1.0
    stretch = excess * third / (2 * variance**2)
    shrink = 2 * (stretch - math.log1p(stretch)) / stretch**2 if stretch > 1e-4 else 1.0
    return normal_tail(excess * math.sqrt(shrink / variance))
