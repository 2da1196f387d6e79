"""What was run, as plain JSON: saved with results, and compared before a sweep resumes."""

import hashlib
import inspect
import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import MISSING, fields
from functools import partial
from typing import Any

import gymnasium as gym
import numpy as np

from bai_gym.env import core_of
from bai_gym.evidence.problem import Problem
from bai_gym.policy.compiled import CompiledRule
from bai_gym.policy.rule import Rule, prepared


class Parameters(dict[str, Any]):
    """Described values by name. ``defaults`` stand in for those that a folder from an earlier release lacks."""

    def __init__(self, values: dict[str, Any], defaults: dict[str, Any]) -> None:
        super().__init__(values)
        self.defaults = defaults


def digest(data: bytes) -> str:
    """A short fingerprint."""
    return hashlib.sha256(data).hexdigest()[:16]


def _code_of(thing: Any) -> dict[str, Any]:
    """The name of a class or function; for a user's own, also a digest of its source."""
    name = f"{getattr(thing, '__module__', '')}.{getattr(thing, '__qualname__', '')}"
    if name.startswith(("agents.", "bai_gym.", "gymnasium.")):
        return {"name": thing.__name__}
    with suppress(OSError, TypeError):
        return {"name": name, "source": digest(inspect.getsource(thing).encode())}
    return {"name": name}


def _signature_of(kind: type) -> Mapping[str, inspect.Parameter]:
    try:
        return {name: entry for name, entry in inspect.signature(kind).parameters.items() if name != "env"}
    except (TypeError, ValueError):
        return {}


def _object(kind: type, values: Mapping[str, Any], depth: int) -> dict[str, Any]:
    entries = _signature_of(kind).values()
    defaults = {entry.name: entry.default for entry in entries if entry.default is not entry.empty}
    described = ({name: describe(value, depth - 1) for name, value in part.items()} for part in (values, defaults))
    return {**_code_of(kind), "parameters": Parameters(*described)}


def describe(thing: Any, depth: int = 4) -> Any:
    """A value; a function with what it captured; or an object's class with the attributes named in its constructor."""
    if isinstance(thing, np.ndarray | np.generic):
        thing = thing.tolist() if thing.size <= 1000 else digest(thing.tobytes())
    if thing is None or isinstance(thing, str | int | float):
        return repr(thing) if isinstance(thing, float) and not math.isfinite(thing) else thing
    if depth == 0:
        return type(thing).__name__
    if isinstance(thing, Mapping):
        return {str(key): describe(value, depth - 1) for key, value in thing.items()}
    if isinstance(thing, list | tuple):
        kinds = set(map(type, thing))
        if kinds <= {int, str} or (kinds == {float} and all(map(math.isfinite, thing))):
            return list(thing)  # the same, but quick for many arms
        return [describe(value, depth - 1) for value in thing]
    if isinstance(thing, partial):
        return describe([thing.func, thing.args, thing.keywords], depth)
    if inspect.isfunction(thing):
        captured = [*(thing.__defaults__ or ()), *inspect.getclosurevars(thing).nonlocals.values()]
        return {**_code_of(thing), "captured": describe(captured, depth - 1)}
    values = {name: getattr(thing, name) for name in _signature_of(type(thing)) if hasattr(thing, name)}
    return _object(type(thing), values, depth)


def agent_settings(agent: Any, problem: Problem) -> Any:
    """``describe``; for a user's compiled rule, also a digest of all that it compiles, helpers and constants too."""
    if not (isinstance(agent, Rule) and agent.compiled) or str(type(agent).choose.__module__).startswith("agents."):
        return describe(agent)
    return describe(agent) | {"code": CompiledRule(prepared(agent, problem), problem).program.digest}


def rename_proven(settings: dict[str, Any]) -> bool:
    """Bring an environment's settings of format 1 up to date: what it calls "proven" is the product mixture."""
    if renamed := settings["stopping"] == "proven":
        settings["stopping"] = "product-mixture"
    return bool(renamed)


def settings_of(env: Any) -> dict[str, Any]:
    """An environment's problem, truth and wrappers."""
    core, wrappers = core_of(env), []
    while isinstance(env, gym.Wrapper):
        saved = getattr(env, "_saved_kwargs", None)  # Gymnasium's own record of a wrapper's arguments
        wrappers.append(describe(env) if saved is None else _object(type(env), saved, 4))
        env = env.env
    truth, means = core._arms.truth, core._arms.means
    settings = {field.name: describe(getattr(core.problem, field.name)) for field in fields(core.problem)}
    defaults = {field.name: field.default for field in fields(core.problem) if field.default is not MISSING}
    settings = {key: value for key, value in settings.items() if value != defaults.get(key, MISSING)}
    settings |= {
        "names": [str(name) for name in core.problem.names],
        "means": None if means is None else means.tolist(),
        "prior": {"low": truth.prior_low, "high": truth.prior_high, "min_gap": abs(truth.prior_gap)}
        if truth.prior
        else None,
        "shuffle": truth.shuffle,
        "arms": digest(truth.sources["kind"].tobytes() + truth.sources["sigma"].tobytes() + truth.tables.tobytes()),
        "callables": [describe(sampler, 6) for sampler in core._arms.samplers.values()],
        "wrappers": wrappers,
    }
    return Parameters(settings, defaults)
