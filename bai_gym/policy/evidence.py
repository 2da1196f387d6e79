"""``Evidence``: what a rule sees. Each member is written once, for both compiled rules and plain Python ones."""

import inspect
import math
import operator
from collections.abc import Callable, Sequence
from functools import wraps
from typing import Any, TypeVar

import numpy as np

from bai_gym.evidence.allocation import furthest_below
from bai_gym.evidence.questions import base as question
from bai_gym.evidence.questions.base import has_anchor, has_one_leader, is_linear, kept_improved_challenger
from bai_gym.evidence.ranking import challenger_key
from bai_gym.families import base
from bai_gym.families.index import gap_between, index_of, leader_share
from bai_gym.families.statistics import Statistics
from bai_gym.kernels import streams
from bai_gym.kernels.jit import inline, specialise, unsigned
from bai_gym.kernels.objects import check_arguments, constructor, or_else, read_only
from bai_gym.kernels.pointers import packed
from bai_gym.policy.memory import (
    LOGGED_COUNTS,
    LOGS,
    SHARED,
    VARIANCES,
    WORK,
    Memory,
    cached_radius,
    challenge_together,
    exploration_floor,
    knows_challenger,
    random_bits,
    solved_row,
)
from bai_gym.support.arrays import Floats
from bai_gym.support.checks import short_repr

Method = TypeVar("Method", bound=Callable[..., Any])
Size = int | tuple[int, ...] | None
Weights = Floats | Sequence[float]


def _flat_weights(weights: Any) -> Floats:
    array = np.asarray(weights)
    if array.ndim != 1 or array.dtype.kind not in "biuf":
        raise TypeError(f"weights must be an array or a list with a number for each arm, got {short_repr(weights)}")
    return array.astype(float)


_CONVERSIONS: dict[Any, Callable[[Any], Any]] = {
    int: operator.index,
    bool: bool,
    Floats: lambda values: np.array(values, float).reshape(-1),
    Weights: _flat_weights,
}


def _call(method: Any, stats: Statistics, memory: Memory, arguments: tuple[Any, ...]) -> Any:
    return method(evidence_of((stats, memory, 0, None)), *arguments)


def _kernel(method: Method) -> Method:
    """Make a method always run compiled, so that a plain Python rule gets exactly the results of a compiled one."""
    signature = inspect.signature(method)
    convert = [_CONVERSIONS.get(parameter.annotation, float) for parameter in signature.parameters.values()][1:]
    defaults = method.__defaults__ or ()

    @wraps(inline(method))
    def from_python(self: "Evidence", *given: Any, **named: Any) -> Any:
        if named or not len(convert) - len(defaults) <= len(given) <= len(convert):
            check_arguments(method, given, named)
            bound = signature.bind(self, *given, **named)
            bound.apply_defaults()
            given = bound.args[1:]
        arguments = tuple(None if value is None else kind(value) for kind, value in zip(convert, given, strict=False))
        key = method, *map(type, arguments)
        if key not in self._kernels:
            self._kernels[key] = specialise(_call, method, *self._packed, arguments)
        return self._kernels[key](method, *self._packed, arguments)

    return from_python  # type: ignore[return-value]


def _may_allocate(method: Method) -> Method:
    """Compile a ``_kernel`` method with reference counting, which it needs to make an array or to read a list."""
    method._numba_type_.checked = True  # type: ignore[attr-defined]
    return method


def _or_arrays(on_arrays: Callable[..., Floats]) -> Callable[[Any], Any]:
    """Let a ``_kernel`` method also take arrays in place of numbers, in which case ``on_arrays`` is its body."""

    def decorate(on_numbers: Any) -> Any:
        part = _may_allocate(on_numbers)._numba_type_
        part.select = lambda *kinds: on_arrays if any(hasattr(kind, "ndim") for kind in kinds) else part.function

        @wraps(on_numbers)
        def from_python(self: "Evidence", *given: Any, **named: Any) -> Any:
            has_array = any(isinstance(value, np.ndarray) for value in (*given, *named.values()))
            if has_array and (named or len(given) != on_arrays.__code__.co_argcount - 1):
                check_arguments(on_numbers, given, named)
            return (on_arrays if has_array else on_numbers)(self, *given, **named)

        return from_python

    return decorate


def _or_many(many: Callable[..., Floats]) -> Callable[[Any], Any]:
    """Let a ``_kernel`` method that draws one number take a ``size``, in which case ``many`` is its body."""

    def decorate(one: Any) -> Any:
        part = _may_allocate(one)._numba_type_
        part.select = lambda _, size: part.function if size.name == "none" else many

        @wraps(one)
        def from_python(self: "Evidence", *given: Any, **named: Any) -> Any:
            if not given and not named:
                return one(self, None)
            if named or len(given) > 1:
                check_arguments(one, given, named)
            (size,) = (*given, *named.values())
            return one(self, None) if size is None else many(self, _checked_size(size))

        return from_python

    return decorate


def _checked_size(size: Any) -> Any:
    if not all(isinstance(length, int | np.integer) for length in (size if isinstance(size, tuple) else [size])):
        raise TypeError(
            f"size is the number of draws, and must be a whole number or a tuple of them; got {short_repr(size)}. "
            "For another mean and spread, shift and scale the draws"
        )
    return size


def _uniforms(self: "Evidence", size: Any) -> Floats:
    draws = np.empty(size)
    for place in range(draws.size):
        draws.flat[place] = self.random()
    return draws


def _normals(self: "Evidence", size: Any) -> Floats:
    draws = np.empty(size)
    for place in range(draws.size):
        draws.flat[place] = self.normal()
    return draws


def _gammas(self: "Evidence", shape: Floats) -> Floats:
    draws = np.empty(len(shape))
    for place in range(len(draws)):
        draws[place] = self.gamma(float(shape[place]))
    return draws


def _betas(self: "Evidence", a: Any, b: Any) -> Floats:
    draws, second = a + 0.0 * b, b + 0.0 * a  # both are now arrays of one length
    for place in range(len(draws)):
        draws[place] = self.beta(float(draws[place]), float(second[place]))
    return draws


@inline
def _checked(stats: Statistics, arm: int) -> int:
    if not 0 <= arm < len(stats.counts):
        raise IndexError("there is no such arm")
    return unsigned(arm)


@inline
def _with_one_leader(stats: Statistics) -> Statistics:
    if not has_one_leader(stats):
        raise ValueError("this is defined for the best arm alone, not for another question or for linear arms")
    return stats


@inline
def _with_separate_arms(stats: Statistics) -> Statistics:
    if is_linear(stats):
        raise ValueError("this uses an arm's own samples alone, so it is not defined for linear arms")
    return stats


class Evidence:
    """The state of an episode, as ``Rule.choose`` gets it. Every arm has been pulled at least once.

    Arrays have an entry for each arm and cannot be written to. "Better" is larger, or smaller under ``minimize``. A
    rival's index is the log-likelihood ratio for the claim that the leader is better than it. The library makes this
    object; a rule reads it during one call, and does not keep it.

    With linear arms, the pulled arms span the features, but some arms may have no pull. The leader and the indexes
    then come from the least-squares fit, and the members that use an arm's own samples alone raise an error.

    Attributes:
        counts: The pulls of each arm, as floats.
        means: The sample means.
        fitted_means: With linear arms, the means under the fit; otherwise the sample means.
        variances: The variance of one reward of each arm: known, measured, or implied by the sample mean.
        total: The pulls of all arms.
        leader: The arm with the best sample mean.
        challenger: The rival with the smallest index.
        least_pulled: The arm with the fewest pulls.
        least_known: With linear arms, the arm whose fitted mean has the largest variance; otherwise ``least_pulled``.
        indexes: Each rival's index, and infinity for the leader.
        gllr: The smallest index, which the stopping rule compares with its threshold.
        anchor: Positive while the leader has less than its optimal share of the pulls.
        sign: −1 under ``minimize``, else 1.

    Example:
        >>> from bai_gym import BAIEnv, Evidence, Rule, play
        >>> class Balanced(Rule):
        ...     def choose(self, evidence: Evidence) -> int:
        ...         if evidence.underexplored():
        ...             return evidence.least_pulled
        ...         return evidence.leader if evidence.anchor > 0 else evidence.challenger
        >>> play(BAIEnv([1.0, 0.5, 0.0]), Balanced(), seed=0).recommendation
        0
    """

    def __init__(self, stats: Statistics, memory: Memory) -> None:
        self._stats, self._memory, self._lane, self._batch = stats, memory, 0, None
        self._packed, self._kernels = (packed(stats), packed(memory)), dict[Any, Callable[..., Any]]()

    @property
    @inline
    def counts(self) -> Floats:
        """The pulls of each arm, as floats."""
        return read_only(self._stats.counts)

    @property
    @inline
    def means(self) -> Floats:
        """The sample means, in the rewards' own sign."""
        return read_only(self._stats.means)

    @property
    @inline
    def fitted_means(self) -> Floats:
        """With linear arms, the means under the least-squares fit; otherwise the sample means."""
        return read_only(self._stats.work[0, : len(self._stats.means)] if self._is_linear() else self._stats.means)

    @_kernel
    def _is_linear(self) -> bool:
        return is_linear(self._stats)

    @property
    @inline
    def variances(self) -> Floats:
        """The variance of one reward of each arm. Each use works all of them out, so keep the array in a variable.

        It is σ² for ``gaussian``, the sample's mean squared deviation for ``gaussian-unknown`` and ``bounded``, and
        otherwise the variance that the family has at the sample mean.
        """
        self._fill_variances()
        return read_only(self._memory.rows[self._lane, VARIANCES])

    @_kernel
    def _fill_variances(self) -> None:
        for arm in range(len(self._stats.counts)):
            self._memory.rows[self._lane, VARIANCES, arm] = base.reward_variance(self._stats, arm)

    @property
    @inline
    def indexes(self) -> Floats:
        """Each rival's index, and infinity for the leader. Under ``top`` or ``above``, each arm's smallest index."""
        return read_only(self._stats.indexes)

    @property
    @inline
    def total(self) -> int:
        """The pulls of all arms."""
        return int(self._stats.ranking[0]["total"])

    @property
    @inline
    def leader(self) -> int:
        """The arm with the best sample mean.

        Under ``top`` it is the better arm of the pair with the smallest index, and under ``baseline`` it is the
        baseline.
        """
        return int(self._stats.ranking[0]["leader"])

    @property
    @inline
    def challenger(self) -> int:
        """The rival with the smallest index. Under ``above``, it and the leader are both the arm with the smallest."""
        return int(self._stats.ranking[0]["challenger"])

    @property
    @inline
    def least_pulled(self) -> int:
        """The arm with the smallest count."""
        return int(self._stats.ranking[0]["least_pulled"])

    @property
    @_kernel
    def least_known(self) -> int:
        """With linear arms, the arm whose fitted mean has the largest variance; otherwise ``least_pulled``."""
        return question.least_known(self._stats)

    @property
    @inline
    def anchor(self) -> float:
        """The anchor, which is positive while the leader has less than its optimal share of the pulls.

        It is the paper's g = Σₐ d(m₁, xₐ)/d(mₐ, xₐ) − 1. It is NaN under ``top`` and ``above``, and with linear arms.
        """
        return self._stats.ranking[0]["anchor"]

    @property
    @inline
    def gllr(self) -> float:
        """The generalized log-likelihood ratio, which is the smallest index."""
        return self._stats.ranking[0]["gllr"]

    @property
    @inline
    def sign(self) -> float:
        """−1 under ``minimize``, else 1."""
        return np.float64(self._stats.sign)

    @_may_allocate
    @_kernel
    def choice(self, weights: Weights) -> int:
        """Draw an arm at random, with the agent's own seeded stream.

        Args:
            weights: A weight for each arm, in any scale. None may be negative, and at least one must be above 0.

        Returns:
            An arm, with a probability in proportion to its weight.
        """
        if len(weights) != len(self._stats.counts):
            raise ValueError("weights must have an entry for each arm; give 0 to an arm that must not be drawn")
        return streams.weighted(self.random(), np.asarray(weights))

    @_or_many(_uniforms)
    @_kernel
    def random(self, size: Size = None) -> float:
        """Draw a uniform number from the agent's own seeded stream.

        Args:
            size: The length or the shape of an array to fill with draws.

        Returns:
            A number between 0 and 1, both excluded; with ``size``, an array of them.
        """
        return streams.uniform(random_bits(self._memory.records[self._lane]))

    @_or_many(_normals)
    @_kernel
    def normal(self, size: Size = None) -> float:
        """Draw a standard Gaussian number from the agent's own seeded stream.

        Args:
            size: The length or the shape of an array to fill with draws.

        Returns:
            A number with mean 0 and variance 1; with ``size``, an array of them.
        """
        return streams.normal(random_bits(self._memory.records[self._lane]))

    @_or_arrays(_gammas)
    @_kernel
    def gamma(self, shape: float) -> float:
        """Draw from a Gamma distribution with the scale 1, with the agent's own seeded stream.

        Args:
            shape: The shape, above 0. Divide the draw by a rate, or multiply it by a scale.

        Returns:
            A number with the mean ``shape``; for an array of shapes, an array of draws.
        """
        large, log_factor = _gamma_in_two_parts(random_bits(self._memory.records[self._lane]), 1.0 * shape)
        return large if shape >= 1 else large * math.exp(log_factor)

    @_or_arrays(_betas)
    @_kernel
    def beta(self, a: float, b: float) -> float:
        """Draw from a Beta distribution with the agent's own seeded stream.

        Args:
            a: The first shape, above 0, such as a prior's plus an arm's successes.
            b: The second shape, above 0, such as a prior's plus its failures.

        Returns:
            A number from 0 to 1, with the mean a/(a + b); if either shape is an array, an array of draws.
        """
        record = self._memory.records[self._lane]
        first, first_log = _gamma_in_two_parts(random_bits(record), 1.0 * a)
        second, second_log = _gamma_in_two_parts(random_bits(record), 1.0 * b)
        return first / (first + (second if min(a, b) >= 1 else second * math.exp(second_log - first_log)))

    @_kernel
    def selected(self, arm: int) -> bool:
        """Tell whether an arm is in the answer that the sample means give.

        Args:
            arm: The arm, from 0.

        Returns:
            True for the leader; under any other question, for every arm of the answer.
        """
        stats, arm = self._stats, _checked(self._stats, arm)
        return arm == stats.ranking[0].leader if has_one_leader(stats) else stats.sums[arm].selected != 0

    @_kernel
    def underexplored(self, alpha: float | None = None) -> bool:
        """Tell whether the least-pulled arm is below the floor of forced exploration.

        With linear arms, K is the rank of the features, and an arm's count is σ² over the variance of its fitted mean.

        Args:
            alpha: With N pulls of K arms, the floor is (N + 1)^alpha. By default it is √(N/K).

        Returns:
            True if ``least_known`` has fewer pulls than the floor.
        """
        total, fewest = self._stats.ranking[0].total, question.fewest_effective_pulls(self._stats)
        exponent = or_else(alpha, math.nan)
        if math.isnan(exponent):
            return fewest * fewest * question.parameter_count(self._stats) < total
        return fewest < exploration_floor(self._memory.records[self._lane], total, exponent)

    @_kernel
    def log_count(self, arm: int) -> float:
        """Give the logarithm of an arm's count, which is only worked out again once the count has changed.

        Args:
            arm: The arm, from 0.

        Returns:
            ln Nₐ.
        """
        return _log_count(self._stats, self._memory.rows[self._lane], _checked(self._stats, arm))

    @_kernel
    def improved_challenger(self) -> int:
        """Find the challenger of the improved top-two rules, which favours arms with few pulls.

        Returns:
            The rival with the smallest index + ln Nₐ.
        """
        stats, rows = self._stats, self._memory.rows[self._lane]
        kept = kept_improved_challenger(stats if has_anchor(stats) else _with_one_leader(stats))
        if kept >= 0:
            return kept
        challenger, smallest = stats.ranking[0].challenger, math.inf
        for arm in range(len(stats.counts)):
            key = stats.indexes[arm] + _log_count(stats, rows, arm)
            challenger, smallest = (arm, key) if key < smallest else (challenger, smallest)
        return challenger

    @_kernel
    def challenger_of(self, leader: int, epsilon: float | None = None) -> int:
        """Find the challenger of any arm, as if that arm led.

        Args:
            leader: The arm to take as the leader.
            epsilon: The slack to use in place of the problem's.

        Returns:
            The other arm with the smallest index against it.
        """
        stats = self._stats
        leader, slack = _checked(stats, leader), or_else(epsilon, stats.epsilon)
        if is_linear(stats):
            return question.linear_challenger(stats, leader, slack)
        if has_one_leader(stats) and leader == stats.ranking[0].leader:
            if slack == stats.epsilon:
                return stats.ranking[0].challenger
            challenge_together(self._batch, self._memory, self._lane, slack)
            if knows_challenger(self._memory, self._lane, slack):
                return self._memory.records[self._lane].challenger
        challenger, smallest = 1 if leader == 0 else 0, math.inf
        for arm in range(len(stats.counts)):
            if arm != leader:
                index = index_of(stats, leader, stats.counts[leader], arm, stats.counts[arm], slack).value
                key = challenger_key(index, stats.counts[arm])
                challenger, smallest = (arm, key) if key < smallest else (challenger, smallest)
        return challenger

    @_kernel
    def index_at(self, leader: int, leader_count: float, rival: int, rival_count: float) -> float:
        """Give a pair's index at other counts or weights, with the sample means as they are.

        Args:
            leader: The arm that is claimed to be better.
            leader_count: Its number of pulls, or its weight.
            rival: The arm that is claimed to be worse.
            rival_count: Its number of pulls, or its weight.

        Returns:
            The index, which is 0 if the rival is ahead by ε or more.
        """
        stats = _with_separate_arms(self._stats)
        leader, rival = _checked(stats, leader), _checked(stats, rival)
        return index_of(stats, leader, 1.0 * leader_count, rival, 1.0 * rival_count, stats.epsilon).value

    @_kernel
    def meeting_at(
        self, leader: int, leader_count: float, rival: int, rival_count: float
    ) -> tuple[float, float, float]:
        """Find the nearest means at which a pair would tie, at other counts or weights.

        Args:
            leader: The arm that is claimed to be better.
            leader_count: Its number of pulls, or its weight.
            rival: The arm that is claimed to be worse.
            rival_count: Its number of pulls, or its weight.

        Returns:
            The leader's share of ``index_at``, the mean that the leader moves to, and the one that the rival moves to.
        """
        stats = _with_separate_arms(self._stats)
        leader, rival = _checked(stats, leader), _checked(stats, rival)
        found = index_of(stats, leader, 1.0 * leader_count, rival, 1.0 * rival_count, stats.epsilon)
        rest = gap_between(stats, stats.means[leader], stats.means[rival], stats.epsilon) - found.first_move
        share = leader_share(found, 1.0 * leader_count, 1.0 * rival_count)
        return share, stats.means[leader] - stats.sign * found.first_move, stats.means[rival] + stats.sign * rest

    @_kernel
    def divergence(self, arm: int, mean: float, other: float) -> float:
        """Give the Kullback-Leibler divergence between two means that an arm might have.

        It needs a family with one parameter: see ``problem.one_parameter``.

        Args:
            arm: The arm, which matters only where the arms differ in ``sigma``.
            mean: The first mean.
            other: The second mean.

        Returns:
            KL(mean, other) for one sample.
        """
        return base.divergence_between(self._stats, _checked(self._stats, arm), 1.0 * mean, other - 1.0 * mean)

    @_kernel
    def share(self, leader: int, rival: int, epsilon: float | None = None) -> float:
        """Give the part of a pair's index that comes from the leader's samples.

        Args:
            leader: The arm that is claimed to be better.
            rival: The arm that is claimed to be worse.
            epsilon: The slack to use in place of the problem's.

        Returns:
            A share from 0 to 1.
        """
        stats, counts = _with_separate_arms(self._stats), self._stats.counts
        leader, rival, slack = _checked(stats, leader), _checked(stats, rival), or_else(epsilon, stats.epsilon)
        if has_anchor(stats) and leader == stats.ranking[0].leader != rival and slack == stats.epsilon:
            return 1 - 1 / (1 + stats.anchor_terms[rival] * counts[leader] / counts[rival])
        if has_one_leader(stats) and leader == stats.ranking[0].leader:
            record = self._memory.records[self._lane]
            if knows_challenger(self._memory, self._lane, slack) and rival == record.challenger:
                return record.share
        found = index_of(stats, leader, counts[leader], rival, counts[rival], slack)
        return leader_share(found, counts[leader], counts[rival])

    @_kernel
    def confidence_bound(self, arm: int, level: float, direction: float) -> float:
        """Give one end of an arm's KL confidence interval.

        It needs a family with one parameter: see ``problem.one_parameter``.

        Args:
            arm: The arm, from 0.
            level: The exploration rate, such as ln(1/δ).
            direction: 1 for the end above the sample mean, and −1 for the end below it.

        Returns:
            The mean at which Nₐ · divergence equals ``level``.
        """
        arm, side = _checked(self._stats, arm), 1.0 if direction > 0 else -1.0
        stats = _with_separate_arms(self._stats)
        return stats.means[arm] + side * cached_radius(stats, self._memory, arm, 1.0 * level, side)

    @_kernel
    def posterior_draw(self, arm: int) -> float:
        """Draw an arm's mean from its posterior under a flat prior, with the agent's own stream.

        It needs a built-in family with one parameter: see ``problem.has_posterior``.

        Args:
            arm: The arm, from 0.

        Returns:
            The drawn mean.
        """
        bits = random_bits(self._memory.records[self._lane])
        return base.posterior_draw(_with_separate_arms(self._stats), _checked(self._stats, arm), bits)

    @inline
    def optimal_weights(self, rough: bool = False) -> Floats:
        """Solve for the allocation that would be optimal if the sample means were true.

        Args:
            rough: Solve only as far as it takes to tell which arm is furthest below its share of the pulls.

        Returns:
            A weight for each arm, scaled so that the leader's is 1. The next call overwrites the array. With linear
            arms the weights add up to 1 and are for the fitted means; solving for them is slow, so do it seldom.
        """
        return read_only(self._memory.rows[self._lane, self._solved_row(rough)])

    @_kernel
    def _solved_row(self, rough: bool) -> int:
        if is_linear(self._stats):
            rows = self._memory.rows[self._lane]
            question.linear_weights(self._stats, rows[SHARED], rows[WORK], rough)
            return SHARED
        return solved_row(self._batch, _with_one_leader(self._stats), self._memory, self._lane, rough)

    @_kernel
    def furthest_below(self, shares: Floats, total: float) -> int:
        """Find the arm that lags most behind an allocation, as tracking rules do.

        Args:
            shares: A share for each arm, in any scale.
            total: The number of pulls to share out.

        Returns:
            The arm whose count is furthest below its share of ``total``.
        """
        if len(shares) != len(self._stats.counts):
            raise IndexError("shares must have an entry for each arm")
        return furthest_below(self._stats.counts, shares, 1.0 * total)[0]

    @_kernel
    def fitted_variance(self, arm: int) -> float:
        """Give the variance of a linear arm's fitted mean.

        Args:
            arm: The arm, from 0.

        Returns:
            σ²xᵀV⁻¹x, where x are the arm's features and V is the sum of xxᵀ over all pulls.
        """
        return question.fitted_variance(self._stats, _checked(self._stats, arm))

    @_kernel
    def pair_variance(self, first: int, second: int) -> float:
        """Give the variance of the difference between two linear arms' fitted means.

        Args:
            first: One arm. It is quickest if this is the leader.
            second: The other arm.

        Returns:
            σ²yᵀV⁻¹y, where y is the difference of their features; 0 if they have the same features.
        """
        return question.pair_variance(self._stats, _checked(self._stats, first), _checked(self._stats, second))

    @_kernel
    def most_informative(self, first: int, second: int) -> int:
        """Find the linear arm whose next pull would most reduce a ``pair_variance``.

        Args:
            first: One arm of the pair.
            second: The other arm.

        Returns:
            The arm to pull, which is often neither of the two.
        """
        return question.most_informative(self._stats, _checked(self._stats, first), _checked(self._stats, second))

    @_kernel
    def posterior_leader(self) -> int:
        """Draw θ from its posterior under a flat prior, with the agent's own stream, for linear arms.

        Returns:
            The arm that is best under the draw.
        """
        return question.posterior_leader(self._stats, random_bits(self._memory.records[self._lane]))

    @inline
    def nearest_tie(self, weights: Floats) -> Floats:
        """Find the linear model that an allocation would find hardest to rule out, of those where the leader is wrong.

        Args:
            weights: A share of the pulls for each arm, in any scale.

        Returns:
            Each arm's mean under that model. The next call overwrites the array.
        """
        self._find_nearest_tie(weights)
        return read_only(self._memory.rows[self._lane, WORK + 1])

    @_kernel
    def _find_nearest_tie(self, weights: Floats) -> None:
        if len(weights) != len(self._stats.counts):
            raise IndexError("weights must have an entry for each arm")
        question.nearest_tie(self._stats, weights, self._memory.rows[self._lane, WORK + 1])


@inline
def _gamma_in_two_parts(bits: np.uint64, shape: float) -> tuple[float, float]:
    """Draw from a Gamma distribution, and return the draw x · exp(y) as x and y, so that it cannot underflow.

    Below a shape of 1, it is a draw at shape + 1 times U^(1/shape), where U is uniform.
    """
    if not 0 < shape < math.inf:
        raise ValueError("the shape of a Gamma or Beta draw must be above 0, and finite")
    if shape >= 1:
        return streams.gamma(bits, shape), 0.0
    return streams.gamma(streams.word(bits, 0), shape + 1), math.log(streams.uniform(streams.word(bits, 1))) / shape


@inline
def _log_count(stats: Statistics, rows: Floats, arm: int) -> float:
    count = stats.counts[arm]
    if rows[LOGGED_COUNTS, arm] != count:
        rows[LOGGED_COUNTS, arm], rows[LOGS, arm] = count, math.log(count)
    return rows[LOGS, arm]


evidence_of = constructor("Evidence", vars(Evidence), "_stats", "_memory", "_lane", "_batch")
