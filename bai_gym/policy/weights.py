"""The optimal weights that a rule asks for.

A Newton step is one long chain of divisions, so eight take little longer than one. The first lane of a batch that asks
therefore solves for all of them, apart from their memory. A lane takes its solution only when it asks itself, so no
episode depends on its neighbours.
"""

from typing import Any

from bai_gym.families.base import has_closed_pair
from bai_gym.families.statistics import Statistics
from bai_gym.kernels.jit import by_lanes, implements, inline
from bai_gym.kernels.vectors import WIDTH, part, repeated, with_part
from bai_gym.policy.memory import RATIOS, SHARED, WORK, Memory
from bai_gym.simulation.batch import Batch
from bai_gym.theory.tracking import refresh_ratios
from bai_gym.theory.weights import solve_by_brackets

_ON_OFFER, _ROUGH, _FOUND = 1, 2, 4  # bits of ``Memory.offers``


@inline
def withdraw_offers(batch: Batch, memory: Memory) -> None:
    """To be called whenever the statistics may have changed."""
    for lane in range(len(batch.lanes)):
        memory.offers[lane] = 0


@inline
def _refresh_alone(stats: Statistics, memory: Memory, lane: int, rough: bool) -> bool:
    ranking, rows = stats.ranking[0], memory.rows[lane]
    return refresh_ratios(stats, ranking.leader, ranking.gllr, ranking.total, rows[RATIOS], rows[WORK:], rough)


@inline
def _make_offers(stats: Statistics, memory: Memory, rough: bool) -> None:
    ratios, leader, gllr, total = memory.offered[0], repeated(0), repeated(0.0), repeated(0.0)
    for lane in range(WIDTH):
        ranking = stats.ranking[0, lane]
        leader, gllr = with_part(leader, lane, ranking.leader), with_part(gllr, lane, ranking.gllr)
        total = with_part(total, lane, ranking.total)
    for arm in range(len(ratios)):
        for lane in range(WIDTH):
            ratios[arm, lane] = memory.rows[lane, RATIOS, arm]
    found = refresh_ratios(stats, leader, gllr, total, ratios, memory.offered[1:], rough)
    for lane in range(WIDTH):
        memory.offers[lane] = _ON_OFFER + _ROUGH * rough + _FOUND * part(found, lane)


@by_lanes
def _refresh(batch: Any, stats: Statistics, memory: Memory, lane: int, rough: bool) -> bool:
    return _refresh_alone(stats, memory, lane, rough)


@implements(_refresh, WIDTH)
def _refresh_together(batch: Batch, stats: Statistics, memory: Memory, lane: int, rough: bool) -> bool:
    if not has_closed_pair(stats):
        return _refresh_alone(stats, memory, lane, rough)
    if memory.offers[lane] & (_ON_OFFER + _ROUGH) != _ON_OFFER + _ROUGH * rough:
        _make_offers(batch.stats, memory, rough)
    for arm in range(len(stats.counts)):
        memory.rows[lane, RATIOS, arm] = memory.offered[0, arm, lane]
    found, memory.offers[lane] = memory.offers[lane] & _FOUND != 0, 0
    return found


@inline
def solved_row(batch: Any, stats: Statistics, memory: Memory, lane: int, rough: bool) -> int:
    """Which of the lane's rows of memory now holds its optimal weights. A plain rule has no batch."""
    leader, rows = stats.ranking[0].leader, memory.rows[lane]
    if stats.ranking[0].gllr > 0:
        if not _refresh(batch, stats, memory, lane, rough):
            solve_by_brackets(stats, leader, rows[RATIOS], 0.0)
        return RATIOS
    for arm in range(len(stats.counts)):  # arms that tie for the lead share the weight
        rows[SHARED, arm] = arm == leader or stats.indexes[arm] == 0
    return SHARED
