"""Says how to wrap a model that ``Policy`` cannot call as it is."""

import inspect
from contextlib import suppress
from typing import Any

_FEATURES = "If it was trained under Features, also pass features=True, and ranked as it was there"


def cure_for(model: Any, sample: bool) -> str | None:
    """Explain why a call of this model has failed, and what to pass instead. Return None if that is not known."""
    name, packages = type(model).__name__, {base.__module__.partition(".")[0] for base in type(model).__mro__}
    wanted = "a probability for each arm" if sample else "an arm"
    if hasattr(model, "predict"):
        if _takes_deterministic(model.predict):
            return None
        return (
            f"{name}.predict is not Stable-Baselines3's predict(obs, deterministic). Pass a function of one "
            f"observation that calls it and gives {wanted}. {_FEATURES}"
        )
    if "tianshou" in packages:
        example = "" if sample else ", such as the policy's method compute_action"
        return (
            f"{name} is tianshou's, and cannot be called with one observation. Pass a function that gives "
            f"{wanted}{example}. {_FEATURES}"
        )
    if "torch" in packages:
        return (
            f"{name} is a torch module, but Policy passes NumPy arrays and needs {wanted}. Pass a function, such as "
            f"lambda obs: module(torch.as_tensor(obs)).{'softmax(-1)' if sample else 'argmax()'}. {_FEATURES}"
        )
    return None


def _takes_deterministic(predict: Any) -> bool:
    with suppress(ValueError):  # it may have no signature
        try:
            inspect.signature(predict).bind(None, deterministic=True)
        except TypeError:
            return False
    return True
