"""The stopping rule: when the evidence is enough.

Section 3 of the paper ("Stopping Rule", and step 6 of AT2) stops at the first total N at which

    Iₐ > β(N, δ) for every rival a,  that is,  GLLR = minₐ Iₐ > β(N, δ).

``settled`` makes that test, and ``heuristic`` is the paper's β and the default. Each other stopping rule is a
NamedTuple in a file of this folder, which replaces ``base_threshold`` and ``pair_threshold`` with ``@implements``.
"""

import math
from typing import Any, NamedTuple

from bai_gym.evidence.questions.base import slack_of
from bai_gym.evidence.ranking import claim_at, claim_count, weakest_claim
from bai_gym.families.base import threshold_factor
from bai_gym.families.index import index_of
from bai_gym.families.statistics import Records, Statistics
from bai_gym.kernels.jit import by_rule, inline, unsigned

StoppingRule = NamedTuple
"""The constants of a stopping rule. Their class selects the rule's kernels."""


class Threshold(NamedTuple):
    """The threshold β(N) = constant + slope · ln(offset + ln N), which is the same for every pair of arms."""

    constant: float
    slope: float = 0.0
    offset: float = 1.0


def heuristic(delta: float) -> Threshold:
    """β(N, δ) = ln((1 + ln N)/δ) = −ln δ + ln(1 + ln N), the threshold of the paper's experiments (Section 3).

    This is ``stopping="heuristic"``. No proof says that it keeps the error probability within δ.
    """
    return Threshold(constant=-math.log(delta), slope=1.0, offset=1.0)


@by_rule
def base_threshold(rule: Any, total: float) -> float:
    """The value that every index must pass after ``total`` pulls. For a ``Threshold`` it is β(N, δ) itself.

    Under the library's own rules it never falls as the total grows.
    """
    return rule.constant + rule.slope * math.log(rule.offset + math.log(total))


@by_rule
def pair_threshold(rule: StoppingRule, stats: Statistics, better: int, worse: int, index: float, base: float) -> float:
    """The value that the index of one pair must pass, given the base threshold.

    For a ``Threshold`` the two are equal, as in the paper: the factor is 1 in every family but ``gaussian-unknown``.
    """
    return base * threshold_factor(stats, better, worse) if base > 0 else base


@inline
def settled(rule: StoppingRule, stats: Statistics) -> bool:
    """Whether to stop, which is when every rival's index is above its threshold: GLLR > β(N, δ) in the paper.

    This also sets ``ranking.threshold``, so that ``ranking.gllr`` is above it exactly when the result is True.
    """
    return settled_above(rule, stats, base_threshold(rule, max(stats.ranking[0].total, 1.0)))


@by_rule
def settled_above(rule: StoppingRule, stats: Statistics, base: float) -> bool:
    """``settled``, for a caller that already has the base threshold at the current total.

    The weakest claim, whose index is the GLLR, is tested first, as number −1. If all pairs share one threshold, that
    test decides. Otherwise a later claim may fail, and the threshold is reported as the GLLR plus what that one lacks.
    """
    ranking = stats.ranking[0]
    ranking.last_base_threshold = base
    if not ranking.ready:
        ranking.threshold = max(base, 0.0)
        return False
    weakest = weakest_claim(stats)
    for number in range(-1, claim_count(stats)):  # one loop, so that ``pair_threshold`` is compiled into it only once
        better, worse, index = weakest if number < 0 else claim_at(stats, number)
        if number < 0 or better != weakest.better or worse != weakest.worse:
            threshold = pair_threshold(rule, stats, better, worse, index, base)
            threshold = math.inf if math.isnan(threshold) else max(base, threshold)
            if number < 0:
                ranking.threshold = threshold
            if not index > threshold:
                ranking.threshold = threshold if number < 0 else ranking.gllr + (threshold - index)
                return False
    return True


@inline
def may_be_settled(stats: Statistics) -> bool:
    """A quick test, with no logarithm, that the GLLR is above the base threshold that ``settled`` last computed."""
    return stats.ranking[0].gllr > stats.ranking[0].last_base_threshold


def is_significant(rule: StoppingRule, stats: Statistics, better: int, worse: int) -> bool:
    """Whether one claim passes the rule. Both arms must have samples, and ``stats`` come from ``Question.stating``."""
    counts, base = stats.counts, base_threshold(rule, max(stats.ranking[0].total, 1.0))
    better, worse, slack = unsigned(better), unsigned(worse), slack_of(stats, better, worse)
    index = index_of(stats, better, counts[better], worse, counts[worse], slack).value
    return index > base and index > pair_threshold(rule, stats, better, worse, index, base)


@by_rule
def break_ties(rule: StoppingRule, stats: Statistics, arms: Records) -> None:
    """At the end of an episode, choose the answer at random among equal sample means. Only a budget does so."""
