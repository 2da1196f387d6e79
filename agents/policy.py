"""A trained model, or any function of the observation, as an agent."""

from collections.abc import Callable, Mapping
from typing import Any

from agents._networks import near_ties, network_of, scores_of
from bai_gym import Problem
from bai_gym.policy.features import Featuriser, feature_count
from bai_gym.support import checks
from bai_gym.support.arrays import Integers


class Policy:
    """A trained model, or any function of the observation, as an agent.

    Under a wrapper, observations pass through unchanged. A Stable-Baselines3 network with the attribute
    ``any_arms = True`` is given the features of any number of arms.

    Args:
        policy: A function ``f(obs)`` that gives an arm, or a model with Stable-Baselines3's ``predict``, which is asked
            for its likeliest action.
        features: Whether to give the policy what ``Features(env, ranked)`` would show, so that it can be compared with
            other agents on the plain environment. By default this is inferred from a model's observation space.
        ranked: Whether those features list the arms by rank. By default this is inferred in the same way.

    Example:
        >>> in_turn = agents.Policy(lambda obs: obs["counts"].argmin())
        >>> bai_gym.play(bai_gym.BAIEnv([0.0, 2.0, 1.0]), in_turn, seed=0).recommendation
        1
    """

    def __init__(self, policy: Any, features: bool | None = None, ranked: bool | None = None) -> None:
        if not (hasattr(policy, "predict") or callable(policy)):
            raise TypeError(f"policy must be a function or have a predict method, got {checks.short_repr(policy)}")
        self.policy, self.features, self.ranked = policy, features, ranked
        self._featuriser: Featuriser | None = None
        self._other_arm_count = False

    def reset(self, problem: Problem, seed: int | None = None) -> None:
        """Start an episode.

        Args:
            problem: The problem to be solved, from ``env.unwrapped.problem``.
            seed: Unused, since a model gives its likeliest action.
        """
        shape = getattr(getattr(self.policy, "observation_space", None), "shape", None)
        network = network_of(self.policy)
        trained_on = int(network.action_space.n) if getattr(network, "any_arms", False) else problem.n_arms
        layouts = {(feature_count(trained_on, ranked),): ranked for ranked in (False, True)}
        ranked = layouts.get(shape, False) if self.ranked is None else self.ranked  # type: ignore[arg-type]
        self._mismatch, self._other_arm_count = None, trained_on != problem.n_arms
        if not (shape is not None or ranked if self.features is None else self.features):
            self._featuriser = None
        elif self._featuriser is None or self._featuriser.problem is not problem or self._featuriser.ranked != ranked:
            self._featuriser = Featuriser(problem, ranked)
        if self._featuriser and shape not in (None, (feature_count(trained_on, ranked),)):
            self._mismatch = f"policy takes observations of shape {shape}, not Features of {problem.n_arms} arms"

    def act(self, obs: Any) -> int:
        """Ask the policy for the next pull.

        Args:
            obs: The environment's last observation.

        Returns:
            The arm to pull.
        """
        if (featuriser := self._featuriser_for(obs)) is None:
            return self._ask(obs)
        return featuriser.arm(self._ask(featuriser.features(obs)))

    @property
    def act_many(self) -> Callable[[Any], Integers] | None:
        """A function that acts in many episodes at once, if the policy is a Stable-Baselines3 model; else None."""
        return None if network_of(self.policy) is None else self._act_many

    def _act_many(self, obs: Any) -> Integers:
        if (featuriser := self._featuriser_for(obs)) is None:
            return self._ask_many(obs)
        return featuriser.arms(self._ask_many(featuriser.many(obs, len(obs["counts"]))))

    def _featuriser_for(self, obs: Any) -> Featuriser | None:
        if self._featuriser is None or not isinstance(obs, Mapping):
            return None
        if self._mismatch:
            raise ValueError(self._mismatch)
        return self._featuriser

    def _ask(self, obs: Any) -> Any:
        if self._other_arm_count:  # predict would refuse the shape
            return scores_of(network_of(self.policy), obs[None])[0].argmax()
        if hasattr(self.policy, "predict"):
            return self.policy.predict(obs, deterministic=True)[0]
        return self.policy(obs)

    def _ask_many(self, obs: Any) -> Integers:
        network, is_dict = network_of(self.policy), isinstance(obs, Mapping)
        if not (is_dict or self._other_arm_count or obs.shape[1:] == network.observation_space.shape):
            raise ValueError(
                f"policy takes observations of shape {network.observation_space.shape}, not {obs[0].shape}"
            )
        scores = scores_of(network, obs)
        actions = scores.argmax(axis=1)
        for row in near_ties(scores):
            actions[row] = self._ask({key: rows[row] for key, rows in obs.items()} if is_dict else obs[row])
        return actions
