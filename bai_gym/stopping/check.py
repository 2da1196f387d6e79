"""Whether to stop. A rule is a NamedTuple that implements ``floor_of`` and ``hurdle_of``."""

import math
from typing import Any

from bai_gym.families import base
from bai_gym.families.statistics import Statistics
from bai_gym.kernels.jit import by_rule, inline, unsigned


@by_rule
def floor_of(rule: Any, total: float) -> float:
    """A value that every index must pass. It never falls as the total grows."""
    return rule.base + rule.slope * math.log(rule.offset + math.log(total))


@by_rule
def hurdle_of(rule: Any, stats: Statistics, rival: int, floor: float) -> float:
    """The value that this rival's index must pass."""
    return floor * base.caution(stats, stats.ranking[0].leader, rival) if floor > 0 else floor


@inline
def _checked_hurdle(rule: Any, stats: Statistics, rival: int, floor: float) -> float:
    hurdle = hurdle_of(rule, stats, rival, floor)
    return math.inf if math.isnan(hurdle) else max(floor, hurdle)


@inline
def settled(rule: Any, stats: Statistics) -> bool:
    """Whether to stop. Leaves a threshold in the ranking that the GLLR passes exactly if so."""
    return settled_above(rule, stats, floor_of(rule, max(stats.ranking[0].total, 1.0)))


@inline
def settled_above(rule: Any, stats: Statistics, floor: float) -> bool:
    """``settled``, given the rule's floor at the current total."""
    ranking = stats.ranking[0]
    ranking.gate = floor
    if ranking.fewest == 0:
        ranking.threshold = max(floor, 0.0)
        return False
    ranking.threshold = _checked_hurdle(rule, stats, unsigned(ranking.challenger), floor)
    if not ranking.gllr > ranking.threshold:
        return False
    for rival in range(len(stats.counts)):
        if rival not in (ranking.leader, ranking.challenger):
            shortfall = _checked_hurdle(rule, stats, rival, floor) - stats.indexes[rival]
            if not shortfall < 0:
                ranking.threshold = ranking.gllr + shortfall
                return False
    return True


@inline
def may_be_settled(stats: Statistics) -> bool:
    """False while the GLLR is below the last floor that ``settled`` saw, which spares the logarithms."""
    return stats.ranking[0].gllr > stats.ranking[0].gate
