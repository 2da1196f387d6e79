"""A trained model, or any function of the observation, as an agent."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from agents._foreign import cure_for
from agents._networks import (
    has_action_values,
    has_probabilities,
    near_ties,
    network_of,
    probabilities_of,
    rounding_of,
    scores_of,
)
from bai_gym import Problem
from bai_gym.policy.draws import drawn_arms, uniforms
from bai_gym.policy.features import Featuriser, feature_count
from bai_gym.support import checks
from bai_gym.support.arrays import Floats, Integers

_SUM_TOLERANCE = 0.02  # lets probabilities pass that were rounded, or computed in half precision


def _rows_of(obs: Any, rows: Any) -> Any:
    """Index an observation, or each part of one that is a dict."""
    if isinstance(obs, Mapping):
        return {key: np.asarray(part)[rows] for key, part in obs.items()}
    return np.asarray(obs)[rows]


def _checked_probabilities(result: Any, n_arms: int) -> Floats:
    """Check a function's result under ``sample=True``, and return it as one row. It may be a tensor."""
    row = np.asarray(result.tolist() if hasattr(result, "tolist") else result)
    if row.shape not in ((n_arms,), (1, n_arms)) or row.dtype.kind not in "biuf":
        raise TypeError(
            f"with sample=True, policy must give a probability for each of {n_arms} arms, "
            f"got {checks.short_repr(result)}"
        )
    if not (row.min() >= 0 and abs(row.sum() - 1) <= _SUM_TOLERANCE):
        raise ValueError(
            f"policy's probabilities must be 0 or more and add up to 1, got {checks.short_repr(row.tolist())}; "
            "divide weights by their sum, or take the softmax of scores"
        )
    return row.reshape(1, n_arms)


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
        sample: Whether to draw each action at random, from the agent's seeded stream. A Stable-Baselines3 model then
            acts as it does while it trains, and a function must give a probability for each arm.

    Example:
        >>> in_turn = agents.Policy(lambda obs: obs["counts"].argmin())
        >>> bai_gym.play(bai_gym.BAIEnv([0.0, 2.0, 1.0]), in_turn, seed=0).recommendation
        1
    """

    sample = False

    def __init__(
        self, policy: Any, features: bool | None = None, ranked: bool | None = None, *, sample: bool = False
    ) -> None:
        if not (hasattr(policy, "predict") or callable(policy)):
            raise TypeError(f"policy must be a function or have a predict method, got {checks.short_repr(policy)}")
        if checks.flag("sample", sample) and hasattr(policy, "predict") and not has_probabilities(policy):
            raise TypeError(
                f"sample=True needs probabilities, which {type(policy).__name__}.predict does not give. Pass a "
                "Stable-Baselines3 model with discrete actions, or a function that gives a probability for each arm"
            )
        self.policy, self.features, self.ranked, self.sample = policy, features, ranked, bool(sample)
        self._featuriser: Featuriser | None = None
        self._other_arm_count = False

    def reset(self, problem: Problem, seed: int | None = None) -> None:
        """Start an episode.

        Args:
            problem: The problem to be solved, from ``env.unwrapped.problem``.
            seed: The seed of the draws under ``sample=True``, or None for a fresh one.
        """
        if self.sample:
            self._seed, self._draws, self._n_arms = checks.seed(seed), 0, problem.n_arms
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
        ask = self._draw if self.sample else self._ask
        if (featuriser := self._featuriser_for(obs)) is None:
            return ask(obs)
        return featuriser.arm(ask(featuriser.features(obs)))

    @property
    def act_many(self) -> Callable[[Any], Integers] | None:
        """A function that acts in many episodes at once, if the policy is a Stable-Baselines3 model; else None."""
        return None if network_of(self.policy) is None else self._act_many

    def _act_many(self, obs: Any, seeds: Integers | None = None, pulls: Floats | None = None) -> Integers:
        """Given each episode's seed and its pulls so far, this makes the draws that ``act`` would make there."""
        featuriser = self._featuriser_for(obs)
        seen = featuriser.many(obs, len(obs["counts"])) if featuriser else obs
        actions = self._draw_many(seen, seeds, pulls) if self.sample else self._ask_many(seen)
        return featuriser.arms(actions) if featuriser else actions

    _act_many.takes_seeds = True  # type: ignore[attr-defined]

    def _featuriser_for(self, obs: Any) -> Featuriser | None:
        if self._featuriser is None or not isinstance(obs, Mapping):
            return None
        if self._mismatch:
            raise ValueError(self._mismatch)
        return self._featuriser

    def _ask(self, obs: Any) -> Any:
        if self._other_arm_count:  # predict would refuse the shape
            return scores_of(network_of(self.policy), obs[None])[0].argmax()
        try:
            if hasattr(self.policy, "predict"):
                return self.policy.predict(obs, deterministic=True)[0]
            return self.policy(obs)
        except Exception as error:
            if (cure := cure_for(self.policy, self.sample)) is None:
                raise
            raise TypeError(f"{cure}. It raised {checks.short_repr(error)}") from error

    def _scores(self, obs: Any) -> np.ndarray:
        network = network_of(self.policy)
        if not (isinstance(obs, Mapping) or self._other_arm_count or obs.shape[1:] == network.observation_space.shape):
            raise ValueError(
                f"policy takes observations of shape {network.observation_space.shape}, not {obs[0].shape}"
            )
        return scores_of(network, obs)

    def _ask_many(self, obs: Any) -> Integers:
        scores = self._scores(obs)
        actions = scores.argmax(axis=1)
        for row in near_ties(scores):
            actions[row] = self._ask(_rows_of(obs, row))
        return actions

    def _next_uniforms(self, count: int) -> Floats:
        if not hasattr(self, "_seed"):
            raise ValueError("act was called before reset(problem)")
        self._draws += count
        return uniforms([self._seed] * count, range(self._draws - count, self._draws))

    def _probabilities(self, obs: Any) -> Floats:
        """The probabilities of the actions at one observation, as one row."""
        if hasattr(self.policy, "predict"):
            return probabilities_of(self.policy, self._scores(_rows_of(obs, np.newaxis)))
        return _checked_probabilities(self._ask(obs), self._n_arms)

    def _draw(self, obs: Any) -> int:
        return int(drawn_arms(self._next_uniforms(1), self._probabilities(obs))[0])

    def _draw_many(self, obs: Any, seeds: Integers | None, pulls: Floats | None) -> Integers:
        """Draw an action for each row. Where the batch's rounding could change it, the row is asked about alone."""
        scores = self._scores(obs)
        fractions = self._next_uniforms(len(scores)) if seeds is None else uniforms(seeds, pulls)
        probabilities, margin = probabilities_of(self.policy, scores), 4 * rounding_of(scores)
        actions = drawn_arms(fractions - margin, probabilities)
        in_doubt = actions != drawn_arms(fractions + margin, probabilities)
        if has_action_values(self.policy):
            in_doubt[near_ties(scores)] = True
        for row in np.flatnonzero(in_doubt):
            (actions[row],) = drawn_arms(fractions[[row]], self._probabilities(_rows_of(obs, row)))
        return actions
