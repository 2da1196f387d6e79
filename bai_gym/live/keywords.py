"""Explains a keyword that another part of the library takes, where a live function does not."""

import inspect
from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar

Function = TypeVar("Function", bound=Callable[..., Any])

_SIMULATED = "to simulate such arms, give it to BAIEnv"
_UNPAIRED = "identify and Experiment take it, and sample each arm on its own"
_CALLED = "an Experiment calls nothing, as you run its trials; identify and race take it"
_RACED = "only race, which scores every arm on the same items, takes it"
_REASONS = {
    "linear": f"only a simulation uses features. Leave it out to treat the arms as unrelated, or, {_SIMULATED}",
    "budget": "a live test stops at the confidence delta, and only BAIEnv takes a fixed budget. To limit the cost, "
    "pass max_samples= to identify or race, or stop asking an Experiment",
    "costs": "costs need arms that are scored on the same items; use race, or advise --by",
    **dict.fromkeys(("means", "prior", "shuffle"), f"live arms have unknown means; {_SIMULATED}"),
    **dict.fromkeys(("reward", "render_mode"), "it is a setting of the Gymnasium environment, BAIEnv"),
    **dict.fromkeys(("top", "above", "family", "sigma", "stopping", "agent"), _UNPAIRED),
    **dict.fromkeys(("max_samples", "executor", "concurrency", "retries", "timeout", "failure", "progress"), _CALLED),
    **dict.fromkeys(("items", "population", "batch", "key"), _RACED),
    **dict.fromkeys(
        ("out", "resume"), "race goes on from its file out=, identify from resume=, and an Experiment by save and load"
    ),
}


def explaining_keywords(function: Function) -> Function:
    """Make a function refuse such a keyword with the reason. Its signature stays, and its stack grows by one frame."""
    name, taken = function.__qualname__.removesuffix(".__init__"), inspect.signature(function).parameters

    @wraps(function)
    def checked(*given: Any, **named: Any) -> Any:
        for keyword in named:
            if keyword in _REASONS and keyword not in taken:
                raise TypeError(f"{name} takes no {keyword}=: {_REASONS[keyword]}")
        return function(*given, **named)

    return checked  # type: ignore[return-value]
