"""The scores of a race or of a paired log, and the pairs that they make."""

import math
from dataclasses import dataclass, replace

import numpy as np

from bai_gym.live.racing.settings import RaceSettings
from bai_gym.live.racing.wealth import Betting, interval
from bai_gym.support.arrays import Floats

Interval = tuple[float, float]


@dataclass(frozen=True, eq=False)
class Scores:
    """``rows`` has each arm's scores times the sign, item by item. A row may end early, or have NaN for a gap."""

    settings: RaceSettings
    rows: list[Floats]

    def of(self, arm: int) -> Floats:
        """The scores that an arm has, as the user gave them."""
        return self.settings.sign * self.rows[arm][~np.isnan(self.rows[arm])]

    def shared(self, first: int, second: int) -> tuple[Floats, Floats]:
        """Both arms' scores, times the sign, on the items that both have."""
        count = min(len(self.rows[first]), len(self.rows[second]))
        one, other = self.rows[first][:count], self.rows[second][:count]
        both = ~np.isnan(one + other)
        return one[both], other[both]

    def differences(self, arm: int, leader: int) -> Floats:
        """The arm's scores less the leader's, as the user gave them."""
        return self.settings.sign * np.subtract(*self.shared(arm, leader)) + 0.0

    def difference_interval(self, arm: int, leader: int) -> Interval:
        """The mean differences that the race's own test, in either direction, has not ruled out."""
        differences, settings = self.differences(arm, leader), self.settings
        if arm == leader:
            return 0.0, 0.0
        if len(differences) == settings.listed:
            return (mean_of(differences),) * 2
        if not len(differences):
            return -math.inf, math.inf
        return interval(settings.test, differences, settings.level)

    def mean_interval(self, arm: int) -> Interval:
        """These hold for all arms together. An arm is paired with the middle of the bounds."""
        scores, test, problem = self.of(arm), self.settings.test, self.settings.problem
        if len(scores) == self.settings.listed:
            return (mean_of(scores),) * 2
        if not len(scores):
            return problem.bounds or (-math.inf, math.inf)
        middle = sum(problem.bounds) / 2 if problem.bounds else 0.0
        test = replace(test, width=test.width / 2) if isinstance(test, Betting) else test
        low, high = interval(test, scores - middle, math.log(2 * problem.n_arms) - math.log(problem.delta))
        return low + middle, high + middle


def mean_of(values: Floats) -> float:
    """The mean; NaN if there are no values."""
    return float(values.mean()) if len(values) else math.nan
