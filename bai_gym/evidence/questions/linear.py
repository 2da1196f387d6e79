"""Which arm is best, if arm a has the features xₐ and the mean xₐᵀθ? A pull of one arm then teaches about the others.

The claims are that the leader, whose fitted mean is the best, beats each rival. With y the leader's features less the
rival's, a claim's index is (yᵀθ̂ + ε)²/(2σ²yᵀV⁻¹y). A copy of the leader is no rival.
"""

import math
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from bai_gym.evidence import design, least_squares
from bai_gym.evidence.design import LinearBound, gap_of, hardest_rival
from bai_gym.evidence.least_squares import TIE, LinearModel, are_distinct, difference_of, fit_of, update_fit
from bai_gym.evidence.matrices import add_outer, add_scaled, assign, combine, copy, first_largest, quadratic, smallest
from bai_gym.evidence.questions import base
from bai_gym.evidence.questions.best_arm import BestArm
from bai_gym.evidence.ranking import Claim, claim_at, claim_count, rank, scan, update_least_pulled
from bai_gym.families.gaussian import Gaussian
from bai_gym.families.statistics import Records, Statistics
from bai_gym.kernels import streams
from bai_gym.kernels.jit import implements, inline, routine
from bai_gym.kernels.vectors import WIDTH, any_of, put, to_bits, vector_at
from bai_gym.support import checks
from bai_gym.support.arrays import Flags, Floats

MOST_ARMS, MOST_FEATURES = 20_000, 200
_ROUNDING = 1e-13  # the rounding error of a mean, as a share of the largest mean
_MISFIT, _MISFIT_OF_LEAD = 1e-5, 1e-3  # means may miss the model by these shares of their range and of the best's lead
_CLOSE = 1e-4  # below this share of its arms' variances, a pair's variance is computed directly, to keep its digits


def _in_order_of(names: Sequence[Hashable], features: Any) -> Any:
    """The rows of features in the arms' order. Named rows, in a dict or a data frame, are matched by name."""
    if isinstance(features, Mapping):
        if lacking := [name for name in names if name not in features]:
            raise ValueError(f"linear has no row for the arm {checks.short_repr(lacking[0])}")
        return [features[name] for name in names]
    is_named = list(names) != list(range(len(names)))
    if is_named and hasattr(features, "loc") and set(features.index) >= set(names):
        return features.loc[list(names)]
    return features.toarray() if hasattr(features, "toarray") and features.shape[-1] <= MOST_FEATURES else features


@dataclass(eq=False)
class Linear(BestArm):
    """The best arm, under a linear model of the means."""

    linear: Any

    name, task = "linear", "linear arms"
    default_agent = "greedy-top-two"
    compared_agents = "greedy-top-two", "lin-gap-e", "lin-game", "track-and-stop", "uniform"
    swept_agents = "greedy-top-two", "lin-gap-e", "lin-game"
    further_proofs = ()

    @staticmethod
    def checked_features(features: Any, names: Sequence[Hashable]) -> Floats:
        """A user's ``linear``, checked, as a new matrix that cannot be written to."""
        features, n_arms = _in_order_of(names, features), len(names)
        wanted = f"linear must have a row of numbers for each of the {n_arms:,} arms"
        if np.ma.is_masked(features):
            raise ValueError(f"{wanted}, but it has masked entries")
        try:
            shape = np.shape(features)
        except ValueError:
            raise ValueError(f"{wanted}, but its rows differ in length") from None
        if len(shape) != 2 or shape[0] != n_arms or not shape[1]:
            found = f"the shape {shape}" if shape else checks.short_repr(features)
            raise ValueError(f"{wanted}, got {found}" + ("; transpose it" if shape[1:] == (n_arms,) else ""))
        if n_arms > MOST_ARMS or shape[1] > MOST_FEATURES:
            limits = f"{MOST_ARMS:,} arms and {MOST_FEATURES} features"
            raise ValueError(f"linear takes at most {limits}, got {n_arms:,} and {shape[1]:,}")
        try:
            matrix = np.asarray(features)
            if matrix.dtype.kind not in "biufO":
                raise TypeError
            matrix = np.array(matrix, float, order="C") + 0.0  # which makes −0 and 0 the same
        except (TypeError, ValueError, OverflowError):
            raise TypeError(f"{wanted}; give a category a column of 0 and 1 for each of its values") from None
        for arm, feature in np.argwhere(~np.isfinite(matrix))[:1]:
            raise ValueError(f"linear[{arm}][{feature}] must be finite, got {matrix[arm, feature]}")
        if (matrix == matrix[0]).all():
            raise ValueError("all rows of linear are the same, so the model cannot tell one arm from another")
        matrix.flags.writeable = False
        return matrix

    @classmethod
    def example(cls, means: Floats) -> tuple[dict[str, Any], int]:
        return {"linear": np.column_stack([np.ones(len(means)), means, np.arange(len(means)) % 2])}, 1

    def check(self) -> None:
        if not isinstance(self.family, Gaussian):
            raise ValueError(f'linear arms need the family "gaussian", with a known sigma; got {self.family.name}')
        if np.ptp(self.family.sigma):
            raise ValueError("linear arms need one sigma for all arms")

    @cached_property
    def model(self) -> LinearModel:
        return least_squares.standardised(np.asarray(self.linear, float))

    @property
    def work_shape(self) -> tuple[int, int]:
        return 1, least_squares.work_size(self.model)

    @property
    def ranks_in_lanes(self) -> bool:
        return False

    @property
    def first_pulls(self) -> int:
        return len(self.model.columns)

    def prepare(self, stats: Statistics) -> None:
        least_squares.forget(stats)
        stats.ranking["anchor"] = math.nan

    def _rivals_of(self, arm: int) -> Flags:
        rows = self.model.rows[: len(self.names)]
        return np.asarray(are_distinct(((rows - rows[arm]) ** 2).sum(axis=1), len(self.model.columns)))

    def tie_in(self, means: Floats) -> str | None:
        best = self.answer(means)[0]
        tied = self._rivals_of(best) & (np.abs(means - means[best]) <= _ROUNDING * np.abs(means).max())
        if not tied.any():
            return None
        first, second = sorted((best, int(tied.argmax())))
        return f"arms {self.name_of(first)} and {self.name_of(second)} tie for the best mean, {means[best]:g}"

    def misfit(self, means: Floats) -> str | None:
        columns = self.model.columns[:, : len(means)]
        distances = np.abs(means - columns.T @ (columns @ means) / len(means))
        best, miss, span = self.answer(means)[0], distances.max(), np.ptp(means)
        lead = np.abs(means - means[best])[self._rivals_of(best)].min() + self.epsilon
        if miss <= min(_MISFIT * span, _MISFIT_OF_LEAD * lead or math.inf) + _ROUNDING * np.abs(means).max():
            return None
        found = f"the least-squares fit misses arm {self.name_of(int(distances.argmax()))} by {miss:.2g}"
        hint = " (if the numbers were rounded, give more digits)" if miss < 0.01 * span else ""
        return f"the means are not linear in the features: {found}{hint}"

    def allocation_at(self, stats: Statistics, beta: float | None) -> LinearBound:
        if beta is not None:
            raise ValueError("beta fixes the share of the best arm, so it does not go with linear arms")
        if misfit := self.misfit(stats.means):
            raise ValueError(f"{misfit}, so the model has no lower bound for them")
        scores = self.sign * stats.means
        order = self.best_first(stats.means)
        answers = [order[0], *(arm for arm in order[1:] if scores[arm] > scores.max() - self.epsilon)]
        return design.lower_bound_for(stats, answers)

    # The wording.

    @property
    def label(self) -> str:
        count = len(self.linear[0])
        return f"linear in {count} feature{'' if count == 1 else 's'}"


@inline
def _variance_of_difference(stats: Statistics, first: int, second: int) -> float:
    """Compute yᵀV⁻¹y directly. It is 0 if the two arms have the same features."""
    fit = fit_of(stats)
    return quadratic(fit.inverse, fit.difference, fit.direction) if difference_of(stats, first, second) else 0.0


@inline
def _index_rivals(stats: Statistics, leader: int) -> None:
    """Store each rival's variance against the leader in ``fit.pair_variances``, and its index in ``fit.spare``."""
    fit, model, scale = fit_of(stats), stats.question, 0.5 / stats.variances[0]
    own_variance, own_mean = quadratic(fit.inverse, model.rows[leader], fit.direction), fit.fitted[leader]
    combine(model.columns, fit.direction, fit.spare)
    for at in range(0, len(fit.spare), WIDTH):
        both = own_variance + vector_at(fit.variances, at)
        variance = both - 2.0 * vector_at(fit.spare, at)
        gap = max(stats.sign * (own_mean - vector_at(fit.fitted, at)) + stats.epsilon, 0.0)
        put(fit.pair_variances, at, variance)
        put(fit.spare, at, scale * gap * gap / variance)
        for arm in range(at, at + WIDTH if any_of(variance <= _CLOSE * both) else at):
            if fit.pair_variances[arm] <= _CLOSE * (own_variance + fit.variances[arm]):
                direct = fit.pair_variances[arm] = _variance_of_difference(stats, leader, arm)
                fit.spare[arm] = scale * gap_of(stats, stats.epsilon) ** 2 / direct if direct > 0 else math.inf


@routine
def _rank(stats: Statistics) -> None:
    ranking, fit = stats.ranking[0], fit_of(stats)
    spanned = update_fit(stats, ranking.ready != 0)
    update_least_pulled(stats)
    stats.sums[ranking.leader].selected, ranking.ready = False, spanned
    if spanned:
        # This is raised a little, so that rounding never forces a pull.
        ranking.least_precision = -(1 + TIE) / smallest(fit.variances, -1.0)
        ranking.leader = first_largest(fit.fitted, stats.sign, _ROUNDING)
        _index_rivals(stats, ranking.leader)
        for arm in range(len(stats.counts)):
            stats.indexes[arm] = fit.spare[arm]
        ranking.challenger, ranking.gllr = first_largest(fit.spare, -1.0, TIE), smallest(fit.spare, 1.0)
    else:
        ranking.leader, ranking.least_precision, ranking.gllr = scan(stats)[0], 0.0, 0.0
        ranking.furthest_from_span = first_largest(fit.distances, 1.0, TIE)
    stats.sums[ranking.leader].selected = True


@implements(rank, LinearModel)
def _rank_by_fit(stats: Statistics) -> None:
    _rank(stats)


@implements(claim_count, LinearModel)
def _claim_count(stats: Statistics) -> int:
    return len(stats.counts)


@implements(claim_at, LinearModel)
def _claim_at(stats: Statistics, number: int) -> Claim:
    return Claim(stats.ranking[0].leader, number, stats.indexes[number])


@implements(base.regret_of, LinearModel)
def _regret(stats: Statistics, arms: Records) -> float:
    """The simple regret. It is 0 for a copy of the best arm, even if their true means differ by rounding."""
    best, named, largest = 0, 0, 0.0
    for arm in range(len(arms)):
        best = arm if stats.sign * arms[arm].mean > stats.sign * arms[best].mean else best
        named, largest = arm if stats.sums[arm].selected else named, max(largest, abs(arms[arm].mean))
    regret = stats.sign * (arms[best].mean - arms[named].mean)
    return 0.0 if regret <= _ROUNDING * largest and not difference_of(stats, best, named) else regret


# What a rule may ask.


@routine
def _arm_to_pull(stats: Statistics, merits: Floats) -> int:
    """The arm with the largest merit.

    A tie is broken by a hash of the sample means, so that the observation alone decides it. In a factorial design a
    third of all choices tie, and always taking the lowest arm would let the arms' order change the cost by a fifth.
    """
    least, tied, chosen = -smallest(merits, -1.0) * (1 - TIE), 0, 0
    for arm in range(len(stats.counts)):
        tied += merits[arm] >= least
    if tied < 2:
        return first_largest(merits, 1.0, TIE)
    key = 0
    for arm in range(len(stats.counts)):
        key ^= to_bits(stats.means[arm])
    ahead = int(tied * streams.uniform(streams.word(np.uint64(key), int(stats.ranking[0].total))))
    for arm in range(len(stats.counts)):
        chosen = arm if ahead == 0 else chosen
        ahead -= merits[arm] >= least
    return chosen


@implements(base.is_linear, LinearModel)
def _is_linear(stats: Statistics) -> bool:
    return True


@implements(base.parameter_count, LinearModel)
def _parameter_count(stats: Statistics) -> int:
    return len(stats.question.columns)


@implements(base.opening_pull, LinearModel)
def _furthest_from_span(stats: Statistics) -> int:
    return stats.ranking[0].furthest_from_span


@implements(base.fewest_effective_pulls, LinearModel)
def _least_precision(stats: Statistics) -> float:
    return stats.ranking[0].least_precision


@implements(base.least_known, LinearModel)
def _least_known(stats: Statistics) -> int:
    return _arm_to_pull(stats, fit_of(stats).variances)


@implements(base.fitted_variance, LinearModel)
def _fitted_variance(stats: Statistics, arm: int) -> float:
    return stats.variances[0] * fit_of(stats).variances[arm]


@implements(base.pair_variance, LinearModel)
def _pair_variance(stats: Statistics, first: int, second: int) -> float:
    if first == stats.ranking[0].leader:
        return stats.variances[0] * fit_of(stats).pair_variances[second]
    return stats.variances[0] * _variance_of_difference(stats, first, second)


@implements(base.most_informative, LinearModel)
def _most_informative(stats: Statistics, first: int, second: int) -> int:
    fit = fit_of(stats)
    difference_of(stats, first, second)
    combine(fit.inverse, fit.difference, fit.direction)
    combine(stats.question.columns, fit.direction, fit.spare)
    for at in range(0, len(fit.spare), WIDTH):
        covariance = vector_at(fit.spare, at)
        put(fit.spare, at, covariance * covariance / (1.0 + vector_at(fit.variances, at)))
    return _arm_to_pull(stats, fit.spare)


@implements(base.posterior_leader, LinearModel)
def _posterior_leader(stats: Statistics, bits: np.uint64) -> int:
    """Draw θ one coordinate at a time, each given those before it."""
    fit = fit_of(stats)
    covariance, draw, row = fit.spare_matrix, fit.difference, fit.direction
    assign(covariance, fit.inverse, stats.variances[0], 0.0)
    copy(draw, fit.theta)
    for axis in range(len(covariance)):
        copy(row, covariance[axis])
        if row[axis] > 0:
            add_scaled(draw, row, streams.normal(streams.word(bits, axis)) / math.sqrt(row[axis]))
            add_outer(covariance, row, -1 / row[axis])
    combine(stats.question.columns, draw, fit.spare)
    return first_largest(fit.spare, stats.sign, _ROUNDING)


@implements(base.linear_challenger, LinearModel)
def _challenger(stats: Statistics, leader: int, epsilon: float) -> int:
    if leader == stats.ranking[0].leader and epsilon == stats.epsilon:
        return stats.ranking[0].challenger
    return hardest_rival(stats, fit_of(stats).inverse, leader, epsilon)


@implements(base.nearest_tie, LinearModel)
def _nearest_tie(stats: Statistics, weights: Floats, result: Floats) -> None:
    design.nearest_tie(stats, weights, result)


@implements(base.linear_weights, LinearModel)
def _weights(stats: Statistics, weights: Floats, shares: Floats, rough: bool) -> None:
    design.solve_weights(stats, weights, shares, rough)
