"""Which is the cheapest arm whose mean is within a distance of the best? Only paired tests answer this question.

``docs/mathematics/races.md`` has the proof.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bai_gym.evidence.questions.base import Amount, Contrast, PairedView, plain
from bai_gym.evidence.questions.best_arm import BestArm
from bai_gym.support.arrays import Floats, Integers

_ROUNDING = 1e-11  # An arm that lies at the distance, up to this share of it, counts as within it.


@dataclass(eq=False)
class Cheapest(BestArm):
    """Which arm costs least, of those at most ``within`` worse than the best? Of equal costs, the first is taken."""

    costs: tuple[float, ...]
    within: float

    name, task = "cheapest", "finding the cheapest arm"

    def check(self) -> None:
        low, high = self.family.mean_range
        if self.epsilon > self.within:
            raise ValueError(f"with costs, epsilon must be at most within, got {self.epsilon:g} and {self.within:g}")
        if self.within >= high - low:
            hint = f"; {self.within:g} percentage points are {self.within / 100:g}" if high - low == 1 else ""
            raise ValueError(f"within must be less than the range of the scores, {high - low:g}{hint}")

    @property
    def pairs(self) -> tuple[int, int]:
        """Every arm is tested against a best arm, and against the cheapest one that is close enough to it."""
        return 2 * (len(self.names) - 1), 2

    @cached_property
    def ranks(self) -> Integers:
        """Each arm's place in the order of the costs."""
        return np.argsort(self.costs, kind="stable").argsort()

    def cheapest_of(self, arms: Sequence[int] | Integers) -> int:
        """The first of these arms in the order of the costs."""
        return int(min(arms, key=self.ranks.__getitem__))

    def lead_to_drop(self, rivals: Integers, arms: Integers) -> Floats:
        """The lead that a rival must be shown to have over an arm in order to drop it. A cheaper rival needs none."""
        return np.where(self.ranks[rivals] < self.ranks[arms], 0.0, self.within - self.epsilon)

    def answer(self, means: Floats) -> list[int]:
        known = self.best_first(means)
        close = [arm for arm in known if abs(means[arm] - means[known[0]]) <= self.within * (1 + _ROUNDING)]
        return [self.cheapest_of(close)] if close else []

    def claims(self, means: Floats) -> list[Contrast]:
        """The answer is close enough to each costlier arm, and each cheaper arm is too far behind the best."""
        known, answer = self.best_first(means), self.answer(means)
        return [
            Contrast(chosen, arm, self.within + self.epsilon)
            if self.ranks[chosen] < self.ranks[arm]
            else Contrast(known[0], arm, self.epsilon - self.within)
            for chosen in answer
            for arm in known
            if arm != chosen
        ]

    def judge_pairs(self, view: PairedView) -> bool:
        if view.exact:
            view.retire(view.left[view.behind(view.left, view.leader, -self.within * (1 + _ROUNDING))])
            return True
        view.retire(view.outdone(self.lead_to_drop))
        cheapest = self.cheapest_of(view.left)
        return bool(view.behind(view.left[view.left != cheapest], cheapest, self.within + self.epsilon).all())

    # The wording.

    @property
    def title(self) -> str:
        return self.described(plain)

    def described(self, amount: Amount, best: str = "best") -> str:
        """The title, with the distance in the unit of the scores."""
        return f"the cheapest arm within {amount(self.within)} of the {best}"

    @property
    def goal(self) -> str:
        return f"{self.title}, by {self.direction}"

    def statement(self, labels: Sequence[str], amount: Amount = plain, best: str = "best") -> str:
        give_or_take = f" (give or take {amount(self.epsilon)})" if self.epsilon else ""
        return f"{labels[0]} is {self.described(amount, best)}{give_or_take}"

    @property
    def tie_advice(self) -> str:
        return "An arm right at that distance from the best never settles; an epsilon above 0 lets it count or not."
