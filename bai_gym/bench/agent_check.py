"""``check_agent`` plays short episodes to test whether an agent implements the interface correctly."""

import copy
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import zip_longest
from typing import Any

import numpy as np

from bai_gym.bench.play import play, stop_test_of
from bai_gym.env import BAIEnv
from bai_gym.evidence.problem import question_named
from bai_gym.policy.agent import Agent, require_agent
from bai_gym.policy.compiled import has_answer
from bai_gym.policy.rule import Rule, plain_copy, unused_copy
from bai_gym.support import checks
from bai_gym.support.names import FAMILY_NAMES

_ARM_COUNTS = 4, 3, 5, 2, *range(6, 21)  # tried in this order, until the agent accepts one
_SHORT, _LONG, _STALL_LIMIT = 300, 1000, 20_000  # numbers of pulls


@dataclass(frozen=True)
class _Setting:
    """A family, a number of arms and a question that the agent accepts."""

    family: str
    n_arms: int
    question: str

    def env(self, means: np.ndarray, **keywords: Any) -> BAIEnv:
        """Build an environment from means in (0, 1). The first mean moves to the end, as a best arm 0 hides faults."""
        noise: dict[str, Any] = {"sigma": 0.5} if self.family.startswith("gaussian") else {}
        asked = question_named(self.question).example(np.roll(means, -1))[0]
        if self.question == "budget":
            asked, keywords = {"budget": _SHORT}, {"minimize": keywords["minimize"]}
        return BAIEnv(np.roll(means, -1), family=self.family, **noise, **asked, **keywords)

    def no_stop_env(self, minimize: bool = False) -> BAIEnv:
        """Build an environment with well-separated arms and no stopping rule. ``minimize`` mirrors the means."""
        means = np.linspace(0.9, 0.12, self.n_arms)
        return self.env(1 - means if minimize else means, minimize=minimize, stopping="never", max_samples=_SHORT)


def _arms_pulled(env: BAIEnv, agent: Agent, seed: int, steps: int = _STALL_LIMIT) -> list[int]:
    """Play an episode and list the arms pulled. Raise if an action is invalid or the agent changes an observation."""
    obs, pulls, ended = env.reset(seed=seed)[0], list[int](), False
    agent.reset(env.problem, seed=seed)
    if should_stop := stop_test_of(agent):
        env._leave_the_stop_to_the_agent()
    while not ended and len(pulls) < steps:
        before = {key: value.tobytes() for key, value in obs.items()}
        action = agent.act(obs)
        for key in (key for key in before if key not in obs or np.asarray(obs[key]).tobytes() != before[key]):
            raise ValueError(f'{type(agent).__name__} writes to the observation: obs["{key}"] changed; work on a copy')
        try:
            pulls.append(checks.arm_of(action, env.problem.n_arms))
        except (TypeError, ValueError) as error:
            raise ValueError(f"{type(agent).__name__} gave an invalid action: {error}") from None
        obs, _, terminated, truncated, _ = env.step(pulls[-1])
        ended = terminated or truncated or (should_stop is not None and should_stop(obs))
    return pulls


def _copy_of(agent: Agent) -> Agent:
    """Return a deep copy of the agent, or the agent itself if it cannot be copied."""
    with suppress(Exception):
        return copy.deepcopy(agent)
    return agent


def _settings_for(agent: Agent, question: str, refusals: list[ValueError]) -> Iterator[_Setting]:
    """Yield a Gaussian and a Bernoulli setting. If the agent refuses both, yield the first family that it accepts."""
    found = False
    for position, family in enumerate(("gaussian",) if question == "linear" else FAMILY_NAMES):
        for n_arms in () if found and position > 1 else _ARM_COUNTS:
            env, trial = _Setting(family, n_arms, question).no_stop_env(), _copy_of(agent)
            try:
                trial.reset(env.problem, seed=0)
                trial.act(env.reset(seed=0)[0])
            except ValueError as error:
                refusals.append(error)
                continue
            found = True
            yield _Setting(family, n_arms, question)
            break


def _check_reproducible(agent: Agent, setting: _Setting) -> None:
    """Check that a seed gives the same episode, both in a copy of the agent and after other episodes."""
    name, env, used, other = type(agent).__name__, setting.no_stop_env(), _copy_of(agent), _copy_of(agent)
    first = _arms_pulled(env, used, 0)
    if other is not used and _arms_pulled(env, other, 0) != first:
        raise ValueError(f"{name} plays two different episodes under one seed; draw all randomness from reset's seed")
    for seed, steps in (1, _SHORT), (2, setting.n_arms + 1), (3, setting.n_arms + 2):
        _arms_pulled(setting.no_stop_env(minimize=seed == 1), used, seed, steps)
        if _arms_pulled(env, used, 0) != first:
            raise ValueError(f"{name}'s reset is not clean: one seed gives another episode after an earlier one")


def _check_compiled_matches_python(rule: Rule, setting: _Setting) -> None:
    """Check that a rule gives the same pulls, stops and answers when compiled as it does in plain Python."""
    name, compiled, plain = type(rule).__name__, unused_copy(rule), plain_copy(rule)
    long = setting.env(np.linspace(0.55, 0.45, setting.n_arms), minimize=False, stopping="never", max_samples=_LONG)
    for seed, env in enumerate([long, setting.no_stop_env(), setting.no_stop_env(minimize=True)]):
        first, second = (_arms_pulled(env, one, seed) for one in (compiled, plain))
        if first != second:
            alike = next(number for number, (one, other) in enumerate(zip_longest(first, second)) if one != other)
            difference = f"they part after {alike:,} pulls"
        elif (
            has_answer(rule, env.problem)
            and len({play(env, one, seed).recommendation for one in (compiled, plain)}) > 1
        ):
            difference = "they give two answers"
        else:
            continue
        raise ValueError(
            f"{name} plays one episode compiled and another as plain Python: on {setting.family} arms with the means "
            f"{env.true_means} and the seed {seed}, {difference}. If a choice hangs on the last digit of a sum or a "
            "logarithm, allow for rounding in it; or set compiled = False in the class"
        )


def _check_minimize(agent: Agent, setting: _Setting) -> None:
    """Check that the agent spreads its pulls alike on a problem and on its mirror image under ``minimize``."""
    plain, mirrored = (
        np.bincount([arm for seed in range(10) for arm in _arms_pulled(env, agent, seed)], minlength=setting.n_arms)
        for env in (setting.no_stop_env(), setting.no_stop_env(minimize=True))
    )
    if np.abs(plain / plain.sum() - mirrored / mirrored.sum()).sum() / 2 > 0.3:
        raise ValueError(
            f"{type(agent).__name__} does not respect minimize: it pulls the arms {plain.tolist()} times, but "
            f"{mirrored.tolist()} times in the mirror image of that problem. Multiply the means by evidence.sign, or "
            "read problem.minimize"
        )


def _check_stalls(agent: Agent, setting: _Setting, minimize: bool) -> None:
    """Check that episodes end when the rivals have equal means."""
    better = question_named(setting.question).example(np.zeros(setting.n_arms))[1]
    means = np.where(np.arange(setting.n_arms) < better, 0.65, 0.35)
    env = setting.env(1 - means if minimize else means, minimize=minimize, delta=0.01, max_samples=_STALL_LIMIT)
    for seed in range(20):
        if len(pulls := _arms_pulled(env, agent, seed)) == _STALL_LIMIT:
            raise ValueError(
                f"{type(agent).__name__} stalls on equal rivals{' under minimize' * minimize}: on {setting.family} "
                f"arms with the means {env.true_means} and the seed {seed}, it had not stopped after the pulls "
                f"{np.bincount(pulls, minlength=setting.n_arms).tolist()}; every arm needs ever more pulls"
            )


def _questions_of(rule: Rule) -> tuple[str, ...]:
    """List the questions to test. A rule that overrides ``choose`` but inherits ``questions`` gets only the first."""
    nearest = next(part for part in (rule, *type(rule).__mro__) if {"choose", "questions"} & set(vars(part)))
    return rule.questions if "questions" in vars(nearest) else rule.questions[:1]


def check_agent(agent: Agent) -> None:
    """Try an agent on a few small problems, to see whether it behaves as an agent must. Passing is no proof.

    It must give valid actions, repeat its episode under a seed, start afresh in ``reset``, leave observations as they
    are, respect ``minimize``, and not stall on equal rivals. One with ``should_stop`` plays to its own stop. A ``Rule``
    is tried on each of its ``questions``, and must play the same episodes compiled and as plain Python.

    Args:
        agent: Any object with ``reset`` and ``act``.

    Raises:
        ValueError: With the cause, if the agent fails a check.

    Example:
        >>> bai_gym.check_agent(agents.Policy(lambda obs: 7))
        Traceback (most recent call last):
        ValueError: Policy gave an invalid action: ...
    """
    require_agent("agent", agent)
    refusals: list[ValueError] = []
    questions = _questions_of(agent) if isinstance(agent, Rule) else ("best",)
    settings = [setting for question in questions for setting in _settings_for(agent, question, refusals)]
    if not settings:
        raise refusals[0]
    for setting in settings:
        _check_reproducible(agent, setting)
        if isinstance(agent, Rule) and agent.compiled:
            with np.errstate(all="ignore"):  # compiled code gives NumPy's infinity or NaN without its warning
                _check_compiled_matches_python(agent, setting)
        _check_stalls(_copy_of(agent), setting, minimize=False)
        _check_minimize(_copy_of(agent), setting)
        _check_stalls(_copy_of(agent), setting, minimize=True)
