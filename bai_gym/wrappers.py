"""Gymnasium wrappers for ``BAI-v0``."""

from typing import Any

import gymnasium as gym
import numpy as np
from numpy.typing import NDArray

from bai_gym.env import core_of
from bai_gym.policy.features import Featuriser
from bai_gym.support import checks

__all__ = ["Features"]


class Features(gym.ObservationWrapper[Any, Any, Any], gym.utils.RecordConstructorArgs):
    """A flat float32 observation in [0, 1] that does not depend on the scale of the rewards.

    With ``ranked``, arms are listed from the best sample mean down, unpulled ones first, and an action is a place in
    that list. ``info`` keeps the environment's own arm numbers. ``docs/rl.md`` gives the layout.
    """

    def __init__(self, env: gym.Env[Any, Any], ranked: bool = False) -> None:
        gym.utils.RecordConstructorArgs.__init__(self, ranked=ranked)
        super().__init__(env)
        self._featuriser = Featuriser(core_of(env).problem, checks.flag("ranked", ranked))
        self.observation_space = self._featuriser.space

    def observation(self, observation: Any) -> NDArray[np.float32]:
        """The features of one of the environment's observations."""
        return self._featuriser.features(observation)

    def step(self, action: Any) -> tuple[Any, Any, bool, bool, dict[str, Any]]:
        """Pull the arm that the action stands for."""
        return super().step(self._featuriser.arm(action))
