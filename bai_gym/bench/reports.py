"""Reads the attributes that an agent names in ``reports``, as each episode left them."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bai_gym.evidence.problem import Problem
from bai_gym.kernels.objects import unpack_column
from bai_gym.policy.compiled import CompiledRule
from bai_gym.policy.players import CompiledPlayer
from bai_gym.policy.rule import Rule, prepared
from bai_gym.support import checks
from bai_gym.support.arrays import Integers

Reports = dict[str, NDArray[Any]]
"""For each name, an array with a row for each run."""


def names_reported_by(agent: object) -> tuple[str, ...]:
    """The names in an agent's ``reports``. Anything but names is ignored, as an agent may use the word for a log."""
    names = getattr(agent, "reports", ())
    if isinstance(names, str) and isinstance(getattr(type(agent), "reports", None), str):
        names = (names,)  # ("batches") was written without its comma
    if isinstance(names, tuple | list) and all(isinstance(name, str) and name.isidentifier() for name in names):
        return tuple(dict.fromkeys(names))
    return ()


def _read(holder: object, name: str) -> NDArray[Any]:
    """Copy one attribute into an array. None becomes NaN."""
    agent = type(holder).__name__
    try:
        value = getattr(holder, name)
    except AttributeError as error:
        start = "prepare" if isinstance(holder, Rule) else "reset"
        raise ValueError(
            f"{agent}.reports names {name!r}, but there is no such attribute; set it in {start}"
        ) from error
    try:
        array = np.array(np.nan if value is None else value)
    except ValueError:  # rows of different lengths
        array = np.array(None)
    if array.dtype.kind not in "biuf":
        raise TypeError(f"{agent} reports {name!r}, so it must be a number or an array, got {checks.short_repr(value)}")
    return array


def _with_values(rule: Rule, problem: Problem, values: Mapping[str, Any]) -> Rule:
    """A prepared copy of a rule, with the values that compiled code left. Its properties and views follow them."""
    twin = prepared(rule, problem)
    for name, value in values.items():
        now = getattr(twin, name)
        if isinstance(now, np.ndarray) and now.flags.writeable:
            now[...] = value
        else:
            object.__setattr__(twin, name, value)
    return twin


def _is_kept_outside(rule: Rule, name: str) -> bool:
    """Whether a rule's own ``act`` or ``reset`` keeps an attribute. These see the object, not the episode's copy."""
    methods = (getattr(type(rule), method) for method in ("act", "reset", "recommend", "wants_to_stop"))
    own = (method for method in methods if getattr(method, "__module__", None) != Rule.__module__)
    return name in vars(rule) and any(name in getattr(getattr(m, "__code__", None), "co_names", ()) for m in own)


def reports_of(agent: Any, problem: Problem) -> dict[str, Any]:
    """Read the reports of an agent that has just played an episode through ``reset`` and ``act``."""
    names, holder, reports = names_reported_by(agent), agent, {}
    if names and isinstance(agent, Rule) and (player := agent._player) is not None:
        holder = (
            _with_values(agent, problem, player.attributes()) if isinstance(player, CompiledPlayer) else player.rule
        )
    for name in names:
        array = _read(agent if holder is not agent and _is_kept_outside(agent, name) else holder, name)
        reports[name] = array if array.ndim else array.item()
    return reports


def stacked(episodes: Sequence[Mapping[str, Any]]) -> Reports:
    """Join the reports of several episodes."""
    reports = {}
    for name in episodes[0] if episodes else ():
        values = [episode[name] for episode in episodes]
        for shape in set(map(np.shape, values)):
            require_same_shape(name, np.shape(values[0]), shape)
        reports[name] = np.array(values)
    return reports


def require_same_shape(name: str, first: tuple[int, ...], second: tuple[int, ...]) -> None:
    """Raise unless a report has one shape in two runs."""
    if first != second:
        raise ValueError(
            f"the report {name!r} has the shape {first} in one run and {second} in another; keep it in an array of a "
            "fixed size"
        )


def unpacked_reports(agent: Rule, problem: Problem, code: CompiledRule, blocks: Integers) -> Reports:
    """Read the reports of runs in the compiled loop. Each row of ``blocks`` has one run's packed attributes."""
    names, forms = names_reported_by(agent), code.program.forms
    if set(names) <= set(forms):
        return {name: unpack_column(list(forms.values()), blocks, list(forms).index(name)) for name in names}
    # A property, or an attribute that compiled code never names, can be read only from an object.
    holders = (_with_values(agent, problem, code.program.values(block)) for block in blocks)
    return stacked([{name: _read(holder, name) for name in names} for holder in holders])
