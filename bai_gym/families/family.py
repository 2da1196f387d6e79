"""The Python side of a family."""

import math
from typing import Any, ClassVar

from bai_gym.families.statistics import Statistics
from bai_gym.support.arrays import Flags, Floats
from bai_gym.support.checks import LARGEST, short_repr


class Family:
    """What a family accepts, and how its statistics are set up and observed."""

    name: str
    model: Any
    """A NamedTuple whose class selects the family's kernels."""
    sampler: ClassVar[str]
    """How arms given by ``means`` are drawn."""
    rewards = f"finite numbers of at most {LARGEST:g} in size"
    low, high = -LARGEST, LARGEST
    mean_range = -math.inf, math.inf
    """The mathematical limits of a mean. ``low`` and ``high`` may be narrower, to suit floating point."""
    one_parameter = True
    """Whether an arm's mean fixes its whole distribution."""
    has_posterior = True
    """Whether the family implements ``posterior_draw``, if it has one parameter."""
    discrete = False
    """Whether all rewards are whole numbers."""
    extra: str | None = None
    """The key that the family adds to the observation, if it adds one."""
    pairs_in_lanes = True
    """Whether the family's ``pair`` takes vectors, so that episodes can be played side by side."""
    grid_shape = 1, 0
    """The shape of an arm's part of ``stats.grid``."""
    usual_step = 0.21
    """The step of the ladder that the tied mixture's prior favours."""
    multiplies = True
    """Whether two arms' likelihood ratios multiply to a martingale under any sampling rule."""

    @property
    def resting_mean(self) -> float:
        """The mean shown for an arm that has no sample yet: 0, or the nearest value that the family has."""
        return min(max(0.0, self.low), self.high)

    @property
    def modules(self) -> set[str]:
        """The modules, outside this library, whose code a worker needs."""
        return set()

    def accepts(self, rewards: Floats) -> Flags:
        """Which of these rewards the family can produce."""
        return (rewards >= self.low) & (rewards <= self.high)

    def check_rewards(self, name: str, rewards: Floats) -> None:
        """Raise if ``name`` gave a reward that the family cannot produce."""
        for reward in rewards[~self.accepts(rewards)][:1]:
            raise ValueError(f"{name} has the reward {short_repr(reward)}, but {self.name} rewards are {self.rewards}")

    def check_means(self, name: str, means: Floats) -> None:
        """Raise if a mean lies outside the family."""
        for mean in means[(means < self.low) | (means > self.high)][:1]:
            span = "positive" if 0 < self.low < 1e-50 else f"between {self.low:g} and {self.high:g}"
            raise ValueError(f"{name} has {short_repr(mean)}, but {self.name} means are {span}")

    def mixture_level(self, risk: float, epsilon: float) -> float:
        """The level that the product mixture must pass for a pair to err with probability exp(−``risk``) at most."""
        return risk

    def interval_level(self, risk: float) -> float:
        """The level at which one arm's two-sided interval misses its mean with probability exp(−``risk``) at most."""
        return risk

    def prepare(self, stats: Statistics) -> None:
        """Write what is known before any sample into empty statistics."""

    def extra_view(self, stats: Statistics) -> Floats:
        """A view of the statistics under the key ``extra``."""
        raise NotImplementedError

    def set_truth(self, stats: Statistics, laws: list[tuple[Floats, Floats]]) -> Statistics:
        """Add the true distributions, as values and probabilities, to statistics that already hold their means."""
        return stats
