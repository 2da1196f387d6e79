"""Evaluates a Stable-Baselines3 model on many observations at once."""

import sys
from collections.abc import Mapping
from typing import Any

import numpy as np

# A float32 product rounds differently in batches of different sizes. This relative tolerance is well above that.
_TIE_TOLERANCE = 4e-6


def _is_from_sb3(thing: Any, method: str) -> bool:
    return str(getattr(getattr(thing, method, None), "__module__", "")).startswith("stable_baselines3.")


def network_of(model: Any) -> Any:
    """Return a model's network if its likeliest action is the one with the highest score, and otherwise None."""
    network = getattr(model, "policy", model)
    unmodified = (
        _is_from_sb3(model, "predict") and _is_from_sb3(network, "predict") and _is_from_sb3(network, "_predict")
    )
    scored = hasattr(network, "q_net") or hasattr(network, "get_distribution")
    return network if unmodified and scored and hasattr(network.action_space, "n") else None


def scores_of(network: Any, obs: Any) -> np.ndarray:
    """Return a row of action values or log-probabilities for each row of ``obs``."""
    torch = sys.modules["torch"]
    if network.training:
        network.set_training_mode(False)
    with torch.no_grad():
        rows = network.obs_to_tensor(obs)[0] if isinstance(obs, Mapping) else torch.from_numpy(obs).to(network.device)
        scores = (
            network.q_net(rows) if hasattr(network, "q_net") else network.get_distribution(rows).distribution.logits
        )
    return scores.cpu().numpy()


def rounding_of(scores: np.ndarray) -> np.ndarray:
    """For each row of scores, a bound on how far a batch and a single row may disagree."""
    return _TIE_TOLERANCE * np.abs(scores).max(axis=1, where=np.isfinite(scores), initial=1.0)


def near_ties(scores: np.ndarray) -> np.ndarray:
    """Find the rows whose best two scores are so close that a batch and a single row might disagree."""
    second, best = np.partition(scores, -2, axis=1)[:, -2:].T
    return np.flatnonzero(~(best - second > rounding_of(scores)))


def has_action_values(model: Any) -> bool:
    """Whether a model's scores are action values, as DQN's are, and not log-probabilities."""
    return hasattr(network_of(model), "q_net")


def has_probabilities(model: Any) -> bool:
    """Whether ``probabilities_of`` can tell how a model draws its actions."""
    return hasattr(model, "exploration_rate") if has_action_values(model) else network_of(model) is not None


def probabilities_of(model: Any, scores: np.ndarray) -> np.ndarray:
    """Turn rows of scores into the probabilities with which the model acts while it trains."""
    if not has_action_values(model):
        return np.exp(scores.astype(float))
    rate, actions = model.exploration_rate, np.arange(scores.shape[1])
    return rate / len(actions) + (1 - rate) * (actions == scores.argmax(axis=1)[:, None])
