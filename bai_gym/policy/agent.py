"""The agent protocol, and which agents suit which question."""

from contextlib import suppress
from typing import Any, Protocol, runtime_checkable

import numpy as np

from bai_gym.evidence.problem import QUESTIONS, Problem
from bai_gym.policy.registry import installed
from bai_gym.support.checks import short_repr

_QUESTIONS = {kind.name: kind.task for kind in QUESTIONS} | {"budget": "a budget", "linear": "linear arms"}


@runtime_checkable
class Agent(Protocol):
    """Picks the next arm. Any object with ``reset`` and ``act`` is an agent; it need not inherit from this class.

    Such an agent runs as plain Python. Subclass ``Rule`` for one that is compiled, and try either with ``check_agent``.

    An agent that also has ``should_stop(obs)`` is asked after each pull, and ends its own simulated episodes in place
    of the environment's stopping rule. Then, and at the end of a budget, its ``recommend(obs)`` may name the answer.
    Its ``reports`` may be a tuple of the names of attributes, which ``play`` and ``benchmark`` read after each episode.

    Example:
        >>> from bai_gym import Agent, BAIEnv, play
        >>> class InTurn:
        ...     def reset(self, problem, seed=None):
        ...         pass
        ...     def act(self, obs):
        ...         return int(obs["counts"].argmin())
        >>> isinstance(InTurn(), Agent)
        True
        >>> play(BAIEnv([1.0, 0.0]), InTurn(), seed=0).recommendation
        0
    """

    def reset(self, problem: Problem, seed: int | None = None) -> None:
        """Start a new episode, and forget the last one.

        Args:
            problem: The rules of the episode, from ``env.unwrapped.problem``. Raise ValueError to refuse it.
            seed: The seed of all the agent's random numbers, or None for fresh ones.
        """

    def act(self, obs: Any) -> int:
        """Choose the next pull.

        Args:
            obs: The environment's last observation, with each arm's ``"counts"`` and ``"means"``. Do not write to it.

        Returns:
            The arm to pull, from 0.
        """


def require_agent(name: str, agent: object) -> None:
    """Raise unless ``agent`` follows the protocol."""
    if isinstance(agent, type):
        raise TypeError(f"{name} is the class {agent.__name__}; pass an instance, {agent.__name__}()")
    if not isinstance(agent, Agent):
        raise TypeError(f"{name} needs the methods reset(problem, seed) and act(obs), got {short_repr(agent)}")


def stops_itself(agent: object) -> bool:
    """Whether an agent has a ``should_stop`` of its own, and so ends its episodes in place of the environment."""
    method = getattr(agent, "should_stop", None)
    return callable(method) and not hasattr(method, "is_default")


def checked_stop(agent: object, stop: Any) -> bool:
    """Check the result of an agent's ``should_stop``. An integer is refused, since arm 0 would be taken for False."""
    if stop is not None and not isinstance(stop, bool | np.bool_):
        raise TypeError(f"{type(agent).__name__}.should_stop must return True or False, got {short_repr(stop)}")
    return bool(stop)


def question_of(problem: Problem) -> str:
    """The problem's entry in a rule's ``questions``."""
    name = problem._question.name
    return "budget" if name == "best" and problem.budget is not None else name


def _suits(rule: Any, question: str) -> bool:
    """Whether a rule suits a question. One for the best arm can be cut off at any time, so it suits a budget too."""
    return question in rule.questions or (question == "budget" and "best" in rule.questions)


def require_suited(rule: Any, problem: Problem) -> None:
    """Refuse a rule that does not suit the question, and name the installed ones that do."""
    name, question = type(rule).__name__, question_of(problem)
    if isinstance(rule.questions, str) or not set(rule.questions) <= set(_QUESTIONS):
        raise TypeError(
            f"{name}.questions must be a tuple of {', '.join(_QUESTIONS)}; got {short_repr(rule.questions)}"
        )
    if not _suits(rule, question):
        others = []
        for _, entry in sorted(installed().items()):
            with suppress(ImportError, AttributeError):
                if _suits(entry.load(), question):
                    others.append(f"{entry.attr} ({entry.name})")
        lack = " with no budget" if "budget" in rule.questions and question == "best" else ""
        if tuple(rule.questions) == ("linear",):
            lack = " without features, which only a simulation takes (linear= of BAIEnv)"
        raise ValueError(
            f"{name} does not suit {_QUESTIONS[question]}{lack}; these agents do: {', '.join(others)}. "
            f'A rule of your own that suits it says so with questions = ("{question}",)'
        )
    if problem.budget is not None and problem.budget < (first := problem._question.first_pulls):
        start = "each arm once" if problem.linear is None else "arms until they span the features"
        raise ValueError(f"{name} pulls {start}, so its budget must be at least {first:,}")
