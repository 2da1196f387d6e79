"""Asking a Stable-Baselines3 model about many observations at once."""

import sys
from collections.abc import Mapping
from typing import Any

import numpy as np

_ROUNDING = 4e-6  # of the scores' size: well above what the number of rows does to a float32 product


def _is_stock(thing: Any, method: str) -> bool:
    return str(getattr(getattr(thing, method, None), "__module__", "")).startswith("stable_baselines3.")


def network_of(model: Any) -> Any:
    """The network of a model whose likeliest action is the one with the highest score; else None."""
    network = getattr(model, "policy", model)
    stock = _is_stock(model, "predict") and _is_stock(network, "predict") and _is_stock(network, "_predict")
    scored = hasattr(network, "q_net") or hasattr(network, "get_distribution")
    return network if stock and scored and hasattr(network.action_space, "n") else None


def scores_of(network: Any, obs: Any) -> Any:
    """A row of action values or log-probabilities for each row of ``obs``."""
    torch = sys.modules["torch"]
    if network.training:
        network.set_training_mode(False)
    with torch.no_grad():
        rows = network.obs_to_tensor(obs)[0] if isinstance(obs, Mapping) else torch.from_numpy(obs).to(network.device)
        scores = (
            network.q_net(rows) if hasattr(network, "q_net") else network.get_distribution(rows).distribution.logits
        )
    return scores.cpu().numpy()


def near_ties(scores: Any) -> Any:
    """The rows whose best two scores are so close that a batch and a single row might disagree."""
    second, best = np.partition(scores, -2, axis=1)[:, -2:].T
    size = np.abs(scores).max(axis=1, where=np.isfinite(scores), initial=1.0)
    return np.flatnonzero(~(best - second > _ROUNDING * size))
