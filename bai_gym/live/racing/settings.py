"""What a race is asked to find."""

import math
from collections.abc import Hashable
from dataclasses import dataclass

from bai_gym.evidence.problem import Problem
from bai_gym.live.racing.holds import is_held
from bai_gym.live.racing.wealth import Betting, PairedTest, Student
from bai_gym.support import checks
from bai_gym.support.arrays import Floats

MAX_ARMS = 3000
"""Choosing whom to test against whom takes a few numbers for each pair of arms."""


@dataclass(frozen=True)
class RaceSettings:
    """``items`` counts the items, and is None if they are endless. Unless ``population``, their mean is the target.

    ``averaged`` says that each score is the mean of many rewards, and so close to Gaussian.
    """

    problem: Problem
    items: int | None
    population: bool
    averaged: bool = False

    def __post_init__(self) -> None:
        if self.problem.n_arms > MAX_ARMS:
            raise ValueError(f"at most {MAX_ARMS:,} arms can be compared in pairs, got {self.problem.n_arms:,}")

    @property
    def names(self) -> tuple[Hashable, ...]:
        """The arms' names."""
        return self.problem.names

    @property
    def sign(self) -> float:
        """−1 under ``minimize``. Scores are kept times this, so that more is always better."""
        return -1.0 if self.problem.minimize else 1.0

    @property
    def limits(self) -> tuple[float, float]:
        """The least and the greatest score that is taken."""
        return self.problem.bounds or (-checks.LARGEST, checks.LARGEST)

    @property
    def listed(self) -> int | None:
        """The number of items, if their own mean is the target."""
        return None if self.population else self.items

    @property
    def level(self) -> float:
        """The log wealth that decides a pair: ln((K − 1)/δ)."""
        return math.log(self.problem.n_arms - 1) - math.log(self.problem.delta)

    @property
    def test(self) -> PairedTest:
        """The test that the bounds allow."""
        bounds = self.problem.bounds
        return Betting(bounds[1] - bounds[0], self.listed) if bounds else Student(2) if self.averaged else Student()

    def holds(self, winner: Floats, loser: Floats) -> bool:
        """Whether the test must not yet decide between two arms with these scores."""
        return not self.problem.bounds and is_held(winner, loser, self.problem.delta, self.items is None)
