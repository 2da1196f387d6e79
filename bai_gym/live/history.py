"""The rewards of each arm in the order told, kept as sketches for the diagnostics."""

from collections import defaultdict

import numpy as np

from bai_gym.live.diagnostics.sketch import Sketch
from bai_gym.support.arrays import Floats

_BUFFER = 512


def _is_grouped(rewards: Floats) -> bool:
    """Whether equal rewards all stand together, as in ``[1] * clicks + [0] * misses``."""
    ends = rewards[np.append(rewards[1:] != rewards[:-1], True)]
    return 1 < len(ends) <= len(rewards) / 2 and len(np.unique(ends)) == len(ends)


class History:
    """Single rewards wait in a list, since a sketch takes in hundreds for the price of one."""

    def __init__(self, sketches: list[Sketch]) -> None:
        self._sketches = list(sketches)
        self._waiting: defaultdict[int, list[float]] = defaultdict(list)

    def add(self, arm: int, rewards: Floats) -> None:
        """Append rewards to an arm. A list that is grouped by value tells nothing of time, and is shuffled."""
        if len(rewards) > 3 and _is_grouped(rewards):
            rewards = np.random.default_rng([arm, self.sketches()[arm].count]).permutation(rewards)
        if len(self._waiting[arm]) + len(rewards) < _BUFFER:
            self._waiting[arm] += rewards.tolist()
        else:
            self._sketches[arm] = self._sketches[arm].extended(np.concatenate([self._waiting.pop(arm), rewards]))

    def sketches(self) -> list[Sketch]:
        """A sketch for each arm, which later rewards do not change."""
        while self._waiting:
            arm, rewards = self._waiting.popitem()
            self._sketches[arm] = self._sketches[arm].extended(np.array(rewards))
        return self._sketches.copy()
