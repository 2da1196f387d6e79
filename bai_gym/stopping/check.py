"""Whether to stop. A rule is a NamedTuple that implements ``base_threshold`` and ``pair_threshold``."""

import math
from typing import Any

from numpy.typing import NDArray

from bai_gym.evidence.pairs import index_of
from bai_gym.evidence.questions.base import claim_at, claim_count, slack_of, weakest_claim
from bai_gym.families import base
from bai_gym.families.statistics import Statistics
from bai_gym.kernels.jit import by_rule, inline, unsigned


@by_rule
def base_threshold(rule: Any, total: float) -> float:
    """A value that every index must pass. It never falls as the total grows."""
    return rule.base + rule.slope * math.log(rule.offset + math.log(total))


@by_rule
def pair_threshold(rule: Any, stats: Statistics, better: int, worse: int, index: float, floor: float) -> float:
    """The value that the index of a claim about these arms must pass."""
    return floor * base.threshold_factor(stats, better, worse) if floor > 0 else floor


@by_rule
def break_ties(rule: Any, stats: Statistics, arms: NDArray[Any]) -> None:
    """Change the marked answer among equal sample means. ``arms`` have random keys."""


@inline
def settled(rule: Any, stats: Statistics) -> bool:
    """Whether to stop. Leaves a threshold in the ranking that the GLLR passes exactly if so."""
    return settled_above(rule, stats, base_threshold(rule, max(stats.ranking[0].total, 1.0)))


@by_rule
def settled_above(rule: Any, stats: Statistics, floor: float) -> bool:
    """``settled``, given the rule's floor at the current total. The weakest claim is tried first."""
    ranking = stats.ranking[0]
    ranking.last_floor = floor
    if ranking.fewest == 0:
        ranking.threshold = max(floor, 0.0)
        return False
    weakest = weakest_claim(stats)
    for number in range(-1, claim_count(stats)):
        better, worse, index = weakest if number < 0 else claim_at(stats, number)
        if number < 0 or better != weakest.better or worse != weakest.worse:
            hurdle = pair_threshold(rule, stats, better, worse, index, floor)
            hurdle = math.inf if math.isnan(hurdle) else max(floor, hurdle)
            if number < 0:
                ranking.threshold = hurdle
            if not index > hurdle:
                ranking.threshold = hurdle if number < 0 else ranking.gllr + (hurdle - index)
                return False
    return True


def is_significant(rule: Any, stats: Statistics, better: int, worse: int) -> bool:
    """Whether a claim about two arms with samples passes the rule. ``stats`` come from ``Question.stating``."""
    counts, floor = stats.counts, base_threshold(rule, max(stats.ranking[0].total, 1.0))
    better, worse, slack = unsigned(better), unsigned(worse), slack_of(stats, better, worse)
    index = index_of(stats, better, counts[better], worse, counts[worse], slack).value
    return index > floor and index > pair_threshold(rule, stats, better, worse, index, floor)


@inline
def may_be_settled(stats: Statistics) -> bool:
    """False while the GLLR is below the last floor that ``settled`` saw, which spares the logarithms."""
    return stats.ranking[0].gllr > stats.ranking[0].last_floor
