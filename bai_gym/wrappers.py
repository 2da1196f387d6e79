"""Gymnasium wrappers for ``BAI-v0``."""

from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector.utils import batch_space
from numpy.typing import NDArray

from bai_gym.env import core_of
from bai_gym.policy.features import Featuriser
from bai_gym.support import checks
from bai_gym.vector_env import BAIVectorEnv

__all__ = ["Features", "VectorFeatures"]


class Features(gym.ObservationWrapper[Any, Any, Any], gym.utils.RecordConstructorArgs):
    """A flat float32 observation in [0, 1] that does not depend on the scale of the rewards.

    ``docs/rl.md`` gives the layout.

    Args:
        env: A ``BAIEnv``, with or without wrappers.
        ranked: Whether arms are listed from the best sample mean down, unpulled ones first. An action is then a place
            in that list, while ``info`` keeps the environment's own arm numbers.

    Example:
        >>> env = bai_gym.wrappers.Features(bai_gym.BAIEnv([1.0, 0.0]), ranked=True)
        >>> env.reset(seed=0)[0].shape
        (13,)
    """

    def __init__(self, env: gym.Env[Any, Any], ranked: bool = False) -> None:
        gym.utils.RecordConstructorArgs.__init__(self, ranked=ranked)
        super().__init__(env)
        self._featuriser = Featuriser(core_of(env).problem, checks.flag("ranked", ranked))
        self.observation_space = self._featuriser.space

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        """Start an episode."""
        if (problem := core_of(self).problem) is not self._featuriser.problem:  # a resumed sweep's stopping rule
            self._featuriser = Featuriser(problem, self._featuriser.ranked)
        return super().reset(seed=seed, options=options)

    def observation(self, observation: Any) -> NDArray[np.float32]:
        """The features of one of the environment's observations."""
        return self._featuriser.features(observation)

    def step(self, action: Any) -> tuple[Any, Any, bool, bool, dict[str, Any]]:
        """Pull the arm that the action stands for."""
        return super().step(self._featuriser.arm(action))


class VectorFeatures(gym.vector.VectorWrapper):
    """``Features`` for a vector environment: one compiled call fills a row for each environment.

    Args:
        envs: What ``gymnasium.make_vec("BAI-v0", ...)`` returned.
        ranked: Whether arms are listed from the best sample mean down, so that an action is a place in that list.

    Example:
        >>> import gymnasium
        >>> envs = gymnasium.make_vec("BAI-v0", num_envs=4, means=[1.0, 0.0])
        >>> bai_gym.wrappers.VectorFeatures(envs, ranked=True).reset(seed=0)[0].shape
        (4, 13)
    """

    def __init__(self, envs: gym.vector.VectorEnv[Any, Any, Any], ranked: bool = False) -> None:
        core = getattr(envs, "unwrapped", None)
        if not isinstance(core, BAIVectorEnv):
            raise TypeError(
                f'envs must come from gym.make_vec("BAI-v0", ...), got {checks.short_repr(envs)}; '
                "for one environment, or another vectorization_mode, wrap each in Features"
            )
        super().__init__(envs)
        self._featuriser = Featuriser(core.problem, checks.flag("ranked", ranked))
        self._final = Featuriser(core.problem, ranked)  # so that final observations leave the arms' order alone
        self.single_observation_space = self._featuriser.space
        self.observation_space = batch_space(self._featuriser.space, self.num_envs)
        self._started = False

    def reset(self, *, seed: Any = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        """Start all episodes, or those in ``options["reset_mask"]``."""
        obs, info = self.env.reset(seed=seed, options=options)
        self._started = True
        return self._featuriser.many(obs, self.num_envs), info

    def step(self, actions: Any) -> tuple[Any, Any, Any, Any, dict[str, Any]]:
        """Pull the arms that the actions stand for. ``info["final_obs"]`` holds features too."""
        if not self._started:
            raise ValueError("step was called before reset")
        obs, rewards, terminated, truncated, info = self.env.step(self._featuriser.arms(actions))
        for i in np.flatnonzero(info["_final_obs"]) if "final_obs" in info else ():
            info["final_obs"][i] = self._final.features(info["final_obs"][i])
        return self._featuriser.many(obs, self.num_envs), rewards, terminated, truncated, info
