"""What an agent must offer."""

from typing import Any, Protocol, runtime_checkable

from bai_gym.evidence.problem import Problem
from bai_gym.support import checks


@runtime_checkable
class Agent(Protocol):
    """Picks the next arm. Any object with these two methods is an agent."""

    def reset(self, problem: Problem, seed: int | None = None) -> None:
        """Start a new episode."""

    def act(self, obs: Any) -> int:
        """The arm to pull next."""


def require_agent(name: str, agent: object) -> None:
    """Raise unless ``agent`` follows the protocol."""
    if isinstance(agent, type):
        raise TypeError(f"{name} is the class {agent.__name__}; pass an instance, {agent.__name__}()")
    if not isinstance(agent, Agent):
        raise TypeError(f"{name} needs the methods reset(problem, seed) and act(obs), got {checks.shown(agent)}")
