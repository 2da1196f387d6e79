"""A trained model, or any function of the observation, as an agent."""

from collections.abc import Mapping
from typing import Any

from bai_gym.evidence.problem import Problem
from bai_gym.policy.features import Featuriser, feature_count
from bai_gym.support import checks


class Policy:
    """``policy`` is ``f(obs)``, or a model with Stable-Baselines3's ``predict``, which gives its likeliest action.

    With ``features`` it is given what ``Features(env, ranked)`` would show, so it can meet other agents on the plain
    environment. A model's observation space settles both flags. Under a wrapper, observations pass through unchanged.
    """

    def __init__(self, policy: Any, features: bool | None = None, ranked: bool | None = None) -> None:
        if not (hasattr(policy, "predict") or callable(policy)):
            raise TypeError(f"policy must be a function or have a predict method, got {checks.shown(policy)}")
        self.policy, self.features, self.ranked = policy, features, ranked
        self._featuriser: Featuriser | None = None

    def reset(self, problem: Problem, seed: int | None = None) -> None:
        """Start an episode."""
        shape = getattr(getattr(self.policy, "observation_space", None), "shape", None)
        layouts = {(feature_count(problem.n_arms, ranked),): ranked for ranked in (False, True)}
        ranked = layouts.get(shape, False) if self.ranked is None else self.ranked  # type: ignore[arg-type]
        self._mismatch = None
        if not (shape is not None or ranked if self.features is None else self.features):
            self._featuriser = None
        elif self._featuriser is None or self._featuriser.problem is not problem:
            self._featuriser = Featuriser(problem, ranked)
        if self._featuriser and shape not in (None, self._featuriser.space.shape):
            self._mismatch = f"policy takes observations of shape {shape}, not Features of {problem.n_arms} arms"

    def act(self, obs: Any) -> int:
        """The arm to pull next."""
        if self._featuriser is None or not isinstance(obs, Mapping):
            return self._ask(obs)
        if self._mismatch:
            raise ValueError(self._mismatch)
        return self._featuriser.arm(self._ask(self._featuriser.features(obs)))

    def _ask(self, obs: Any) -> Any:
        if hasattr(self.policy, "predict"):
            return self.policy.predict(obs, deterministic=True)[0]
        return self.policy(obs)
