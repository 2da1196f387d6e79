"""What was run, as plain JSON: saved with results, and compared before a sweep resumes."""

import hashlib
import inspect
import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import fields
from functools import partial
from typing import Any

import gymnasium as gym
import numpy as np

from bai_gym.env import core_of

_LATER = "top", "above", "budget"  # left out when unset, as folders from before them have it


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:16]


def _code_of(thing: Any) -> dict[str, Any]:
    """The name of a class or function; for a user's own, also a digest of its source."""
    name = f"{getattr(thing, '__module__', '')}.{getattr(thing, '__qualname__', '')}"
    if name.startswith(("agents.", "bai_gym.", "gymnasium.")):
        return {"name": thing.__name__}
    with suppress(OSError, TypeError):
        return {"name": name, "source": _digest(inspect.getsource(thing).encode())}
    return {"name": name}


def describe(thing: Any, depth: int = 4) -> Any:
    """A value; a function with what it captured; or an object's class with the attributes named in its constructor."""
    if isinstance(thing, np.ndarray | np.generic):
        thing = thing.tolist() if thing.size <= 1000 else _digest(thing.tobytes())
    if thing is None or isinstance(thing, str | int | float):
        return repr(thing) if isinstance(thing, float) and not math.isfinite(thing) else thing
    if depth == 0:
        return type(thing).__name__
    if isinstance(thing, Mapping):
        return {str(key): describe(value, depth - 1) for key, value in thing.items()}
    if isinstance(thing, list | tuple):
        return [describe(value, depth - 1) for value in thing]
    if isinstance(thing, partial):
        return describe([thing.func, thing.args, thing.keywords], depth)
    if inspect.isfunction(thing):
        captured = [*(thing.__defaults__ or ()), *inspect.getclosurevars(thing).nonlocals.values()]
        return {**_code_of(thing), "captured": describe(captured, depth - 1)}
    try:
        names = [name for name in inspect.signature(type(thing)).parameters if name != "env" and hasattr(thing, name)]
    except (TypeError, ValueError):
        names = []
    return {**_code_of(type(thing)), "parameters": {name: describe(getattr(thing, name), depth - 1) for name in names}}


def settings_of(env: Any) -> dict[str, Any]:
    """An environment's problem, truth and wrappers."""
    core, wrappers = core_of(env), []
    while isinstance(env, gym.Wrapper):
        saved = getattr(env, "_saved_kwargs", None)  # Gymnasium's own record of a wrapper's arguments
        wrappers.append(describe(env) if saved is None else {**_code_of(type(env)), "parameters": describe(saved)})
        env = env.env
    truth, means = core._arms.truth, core._arms.means
    settings = {field.name: describe(getattr(core.problem, field.name)) for field in fields(core.problem)}
    settings = {key: value for key, value in settings.items() if value is not None or key not in _LATER}
    return settings | {
        "names": [str(name) for name in core.problem.names],
        "means": None if means is None else means.tolist(),
        "prior": {"low": truth.prior_low, "high": truth.prior_high, "min_gap": abs(truth.prior_gap)}
        if truth.prior
        else None,
        "shuffle": truth.shuffle,
        "arms": _digest(truth.sources["kind"].tobytes() + truth.sources["sigma"].tobytes() + truth.tables.tobytes()),
        "callables": [describe(sampler, 6) for sampler in core._arms.samplers.values()],
        "wrappers": wrappers,
    }
