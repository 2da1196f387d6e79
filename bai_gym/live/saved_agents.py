"""An experiment's agent as JSON: a built-in one whole, and of a user's own, its name and a ``Rule``'s memory."""

from dataclasses import fields
from typing import Any, TypeGuard

from bai_gym.live.saving import plain
from bai_gym.policy.agent import Agent
from bai_gym.policy.registry import installed, make_agent
from bai_gym.policy.rule import Rule, memory_of, restore_memory
from bai_gym.support import checks


def _built_in() -> dict[str, Any]:
    return {name: entry for name, entry in installed().items() if entry.module == "agents"}


def _has_memory(agent: object) -> TypeGuard[Rule]:
    return isinstance(agent, Rule) and agent._player is not None


def describe(agent: Any) -> dict[str, Any]:
    """``name`` and ``fields`` are there for a built-in agent alone."""
    kind = type(agent)
    saved: dict[str, Any] = {"class": kind.__name__}
    for name, entry in _built_in().items():
        if entry.attr == kind.__name__ and entry.load() is kind:
            saved |= {
                "name": name,
                "fields": {part.name: getattr(agent, part.name) for part in fields(agent) if part.init},
            }
    return saved | ({"memory": memory_of(agent)} if _has_memory(agent) else {})


def agent_for(saved: dict[str, Any], given: Agent | None) -> Agent:
    """The agent that was passed to ``load``, or else the built-in one that was saved."""
    if given is not None:
        return given
    if "name" not in saved:
        raise ValueError(f"it was saved with your own agent {checks.shown(saved['class'])}; pass one again, as agent=")
    return make_agent(checks.choice("its agent", saved["name"], _built_in()), **saved["fields"])


def recall(agent: Agent, saved: dict[str, Any]) -> None:
    """Give a rule that has been reset its memory back. Any other agent, or another rule, starts afresh."""
    now = plain(describe(agent))
    fields_now, fields_then = now.get("fields", {}), saved.get("fields", {})
    same = now["class"] == saved["class"] and fields_now | fields_then == fields_now
    if _has_memory(agent) and "memory" in saved and same:
        restore_memory(agent, saved["memory"])
