"""The right-hand sides of the fluid equations: how fast each arm's count grows at an allocation."""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bai_gym.evidence.pairs import anchor_term, index_of
from bai_gym.families.statistics import Statistics
from bai_gym.kernels.jit import HoldsKernels, bind
from bai_gym.support.arrays import Flags, Floats

_ZERO = 1e-30  # an arm at zero is taken at this share, where its divergences have reached their limits


def _indexes(stats: Statistics, leader: int, shares: Floats, out: Floats) -> None:
    for arm in range(len(shares)):
        if arm != leader:
            found = index_of(stats, leader, shares[leader], arm, shares[arm], 0.0)
            out[0, arm], out[1, arm], out[2, arm] = found.value, anchor_term(found), found.bend


class Point(NamedTuple):
    """The rivals at one allocation. The leader's entries are NaN."""

    indexes: Floats
    anchor: float
    costs: Floats  # d(μₐ, x): an index's slope in its own arm's count
    responses: Floats  # an anchor term's slope in ln Nₐ


class Flow(HoldsKernels):
    """The fluid model of one instance. With ``beta``, the anchor is β − N₁/N."""

    def __init__(self, stats: Statistics, beta: float | None) -> None:
        self.stats, self.beta = stats, beta
        self.leader = int(np.argmax(stats.sign * stats.means))

    def point(self, counts: Floats) -> Point:
        """Indexes, anchor and slopes at these counts."""
        total = counts.sum()
        shares, out = np.maximum(counts / (total or 1), _ZERO), np.full((3, len(counts)), np.nan)
        self._fast_indexes(self.leader, shares, out)
        indexes, terms, bends = out
        gains = 1 + terms * shares[self.leader] / shares  # an index over its own arm's part of it
        anchor = np.nansum(terms) - 1 if self.beta is None else self.beta - shares[self.leader]
        responses = bends / indexes * gains**2 * shares / shares[self.leader]
        return Point(indexes * total, float(anchor), indexes / (gains * shares), responses)

    @cached_property
    def _fast_indexes(self) -> Callable[..., None]:
        return bind(_indexes, [self.stats], self.leader, np.zeros(1), np.zeros((1, 1)))

    def leader_only(self, counts: Floats, active: Flags) -> Floats:
        """g > 0: the leader gets everything."""
        return np.eye(1, len(counts), self.leader)[0]

    def rivals_only(self, counts: Floats, active: Flags) -> Floats:
        """g < 0: the rivals with the smallest index get everything, in shares that keep their indexes equal."""
        rates = np.where(active, 1 / self.point(counts).costs, 0)
        return rates / rates.sum()

    def balanced(self, counts: Floats, active: Flags) -> Floats:
        """g = 0: a blend of two motions that both keep the active indexes equal, in the one ratio that also holds g.

        One scales up the leader and the active rivals together; the other is that of ``rivals_only``.
        """
        point, growing = self.point(counts), np.where(active, counts, 0)
        growing[self.leader] = counts[self.leader]
        catching_up = np.where(active, 1 / point.costs, 0)
        if self.beta is None:
            gained = np.sum((point.responses * catching_up / np.maximum(counts, _ZERO * counts.sum()))[active])
            lost = np.nansum(point.responses[~active])
        else:
            gained, lost = catching_up.sum(), counts.sum() - growing.sum()
        rates = gained * growing + lost * catching_up
        return rates / rates.sum()
