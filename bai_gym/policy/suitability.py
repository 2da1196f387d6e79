"""Which rules suit which question."""

from contextlib import suppress
from typing import Any

from bai_gym.evidence.problem import Problem
from bai_gym.policy.registry import installed
from bai_gym.support.checks import shown

_WORDS = {"best": "finding the best arm", "top": "top", "above": "above", "budget": "a budget"}


def question_of(problem: Problem) -> str:
    """The problem's entry in a rule's ``questions``."""
    name = problem._question.name
    return "budget" if name == "best" and problem.budget is not None else name


def _suits(rule: Any, question: str) -> bool:
    """A rule for the best arm can be cut off at any time, so it suits a budget too."""
    return question in rule.questions or (question == "budget" and "best" in rule.questions)


def require_suited(rule: Any, problem: Problem) -> None:
    """Refuse a rule that does not suit the question, and name the installed ones that do."""
    name, question = type(rule).__name__, question_of(problem)
    if isinstance(rule.questions, str) or not set(rule.questions) <= set(_WORDS):
        raise TypeError(f"{name}.questions must be a tuple of {', '.join(_WORDS)}; got {shown(rule.questions)}")
    if not _suits(rule, question):
        others = []
        for _, entry in sorted(installed().items()):
            with suppress(ImportError, AttributeError):
                others += [f"{entry.attr} ({entry.name})"] * _suits(entry.load(), question)
        lack = " with no budget" * ("budget" in rule.questions and question == "best")
        raise ValueError(f"{name} does not suit {_WORDS[question]}{lack}; these agents do: {', '.join(others)}")
    if problem.budget is not None and problem.budget < problem.n_arms:
        raise ValueError(f"{name} pulls each arm once, so its budget must be at least {problem.n_arms:,}")
