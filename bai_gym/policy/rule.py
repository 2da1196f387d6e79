"""``Rule``: an agent written as one method."""

import copy
import warnings
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from bai_gym.evidence.problem import Problem
from bai_gym.kernels.programs import CompileError
from bai_gym.policy.agent import require_suited, stops_itself
from bai_gym.policy.compiled import CompiledRule, has_answer
from bai_gym.policy.evidence import Evidence
from bai_gym.policy.memory import RATIOS
from bai_gym.policy.players import CompiledPlayer, PlainPlayer, Player
from bai_gym.simulation.batch import new_batch, width_for
from bai_gym.support import checks
from bai_gym.support.arrays import PerArm
from bai_gym.support.fields import check_fields
from bai_gym.support.sources import is_installed
from bai_gym.support.warning_classes import NotCompiledWarning

_warnings_by_class: WeakKeyDictionary[type, set[str]] = WeakKeyDictionary()  # so that each is given once


class Rule:
    """Subclass this as a dataclass and write ``choose``. That is a whole agent, and it runs compiled.

    Fields are the parameters. Their ``metadata`` may set limits: ``least``, ``above``, ``below``, or ``among`` for a
    string. ``choose`` may assign to fields, and to attributes that ``prepare`` sets: that is the rule's memory. Each
    episode works on a fresh copy, so the object that you made never changes.

    Attributes:
        compiled: Set it to False in the class to run as plain Python, as for a debugger. By default a rule that cannot
            be compiled runs as plain Python, with a warning. Set it to True in the class to get an error instead.
        questions: The questions that the rule suits, of ``"best"`` (the default), ``"top"``, ``"above"``,
            ``"baseline"``, and ``"budget"`` for the best arm under a budget alone. With ``"linear"`` it suits linear
            arms.
        reports: The names of attributes, each a number or an array. ``play`` and ``benchmark`` return their values as
            each episode left them.

    Example:
        >>> from dataclasses import dataclass
        >>> from bai_gym import BAIEnv, Rule, play
        >>> @dataclass
        ... class TopTwo(Rule):
        ...     beta: float = 0.5
        ...     def choose(self, evidence):
        ...         return evidence.leader if evidence.random() < self.beta else evidence.challenger
        >>> play(BAIEnv([1.0, 0.5, 0.0]), TopTwo(), seed=0).recommendation
        0
    """

    compiled = True
    questions: tuple[str, ...] = ("best",)
    reports: tuple[str, ...] = ()
    _player: Player | None = None

    def __post_init__(self) -> None:
        check_fields(self)

    def prepare(self, problem: Problem) -> None:
        """Set the attributes that an episode starts with. This is optional, and runs as plain Python.

        It must not draw random numbers, since one call may serve many episodes.

        Args:
            problem: The rules of the episode, such as ``n_arms`` and ``delta``. Raise ValueError to refuse it.
        """

    def choose(self, evidence: Evidence) -> int:
        """Choose the next pull. This is first called once every arm has been pulled, or once linear arms span.

        Args:
            evidence: The state of the episode.

        Returns:
            The arm to pull, from 0.
        """
        raise NotImplementedError

    def should_stop(self, evidence: Evidence) -> bool:
        """Decide whether to end the episode. This is optional, and is asked after each pull once every arm has one.

        A rule that has it ends its own episodes in ``play``, ``benchmark``, ``sweep`` and ``trace``, where the
        environment's stopping rule is then off. Its method ``answer(evidence)`` names the best arm; without one, the
        sample means give the answer. Live experiments keep their own stop.

        Args:
            evidence: The state of the episode.

        Returns:
            True to stop now.
        """
        return False

    should_stop.is_default = True  # type: ignore[attr-defined]

    def reset(self, problem: Problem, seed: int | None = None) -> None:
        """Start an episode with fresh memory.

        Args:
            problem: The rules of the episode, from ``env.unwrapped.problem``.
            seed: The seed of the rule's random stream, or None for a fresh one.
        """
        if not isinstance(problem, Problem):
            raise TypeError(f"problem must be env.unwrapped.problem, got {checks.short_repr(problem)}")
        rule, seed, player = prepared(self, problem), checks.seed(seed), self._player
        same = player is not None and player.problem is problem
        if not (player and same and player.restarts_with(rule)):
            player = CompiledPlayer(problem, rule) if _compiles(self, rule, problem) else PlainPlayer(problem, rule)
        player.start(rule, seed)
        vars(self)["_player"] = player  # a frozen dataclass allows this

    def act(self, obs: Any) -> int:
        """Pull each arm once, and after that ask ``choose``.

        Args:
            obs: The environment's last observation.

        Returns:
            The arm to pull next.
        """
        if self._player is None:
            raise ValueError("act was called before reset(problem)")
        return self._player.act(obs)

    def wants_to_stop(self, obs: Any) -> bool:
        """Ask ``should_stop``, in a loop of your own over an environment with ``stopping="never"``.

        Args:
            obs: The environment's last observation.

        Returns:
            Whether the rule ends the episode here.
        """
        if self._player is None:
            raise ValueError("wants_to_stop was called before reset(problem)")
        return stops_itself(self) and self._player.should_stop(obs)

    def recommend(self, obs: Any) -> Any:
        """Name the best arm, at the end of a budget or at the rule's own stop.

        Args:
            obs: The environment's last observation.

        Returns:
            The arm that the rule's method ``answer(evidence)`` names, or None if it has no such method.
        """
        if self._player is None:
            raise ValueError("recommend was called before reset(problem)")
        return self._player.answer(obs) if has_answer(self, self._player.problem) else None


def unused_copy(rule: Rule) -> Rule:
    """A shallow copy of a rule, without the episode that it may be playing."""
    twin = copy.copy(rule)
    vars(twin).pop("_player", None)
    return twin


def plain_copy(rule: Rule) -> Rule:
    """A copy of a rule that runs as plain Python."""
    twin = unused_copy(rule)
    vars(twin)["compiled"] = False
    return twin


def for_a_worker(rule: Rule, problem: Problem) -> Rule:
    """The rule to send to a worker. If it cannot be compiled, this is a plain copy, so that no worker warns again."""
    return rule if _compiles(rule, prepared(rule, problem), problem) else plain_copy(rule)


def prepared(rule: Rule, problem: Problem) -> Rule:
    """An episode's own copy of a rule. Containers are copied; other objects, such as a trained model, are shared."""
    if type(rule).choose is Rule.choose:
        raise TypeError(f"{type(rule).__name__} is a Rule, and needs the method choose(self, evidence)")
    Rule.__post_init__(rule)
    require_suited(rule, problem)
    fresh = unused_copy(rule)
    members = [member for base in type(rule).__mro__[:-2] for member in vars(base).items()]
    arrays = [name for name, value in members if type(value) in (np.ndarray, list) and not name.startswith("__")]
    for name in [*vars(fresh), *getattr(fresh, "__dataclass_fields__", ()), *arrays]:
        if isinstance(value := getattr(fresh, name, None), np.ndarray | list | dict | set):
            object.__setattr__(fresh, name, _copied(value))
    fresh.prepare(problem)
    for name, value in vars(fresh).items():  # compiled code holds every number in 64 bits, so plain code must too
        if isinstance(value, np.floating | np.integer) and value.dtype not in (np.float64, np.int64):
            vars(fresh)[name] = value.item()
        elif isinstance(value, PerArm):
            vars(fresh)[name] = np.array(value)
    return fresh


def _copied(value: Any) -> Any:
    if isinstance(value, list):
        return list(map(_copied, value))
    twin: Any = copy.copy(value) if isinstance(value, np.ndarray | dict | set) else value
    for key in value if isinstance(value, dict) else ():
        twin[key] = _copied(value[key])
    return twin


def runs_compiled(agent: object, problem: Problem) -> bool:
    """Whether the compiled loop can play an agent.

    The agent must be a ``Rule`` that compiles, and neither its class nor the object may replace a method such as
    ``act``.
    """
    names = ["act", "reset"]
    if isinstance(agent, Rule) and (problem.budget is not None or stops_itself(agent)):
        names += ["recommend", "wants_to_stop"]
    kept = (getattr(getattr(agent, name), "__func__", None) is getattr(Rule, name) for name in names)
    return isinstance(agent, Rule) and all(kept) and _compiles(agent, prepared(agent, problem), problem)


def _is_built_in(rule: Rule) -> bool:
    return type(rule).__module__.startswith("agents.") and is_installed(type(rule).__module__)


def _compiles(rule: Rule, fresh: Rule, problem: Problem) -> bool:
    """Whether to run a rule compiled; ``fresh`` is its prepared copy.

    If compiling fails, this warns once, or raises.
    """
    if not fresh.compiled or _is_built_in(rule):  # a built-in rule is compiled when it is first used
        return bool(fresh.compiled)
    try:
        CompiledRule(fresh, problem).memory_for(new_batch(problem, width_for(problem)))
    except CompileError as error:
        owners = [fresh, *type(rule).__mro__[: type(rule).__mro__.index(Rule)]]
        if any("compiled" in vars(owner) for owner in owners):
            raise CompileError(f"{error}. Set compiled = False in the class to run it as plain Python") from None
        warning = f"{error}. It runs as plain Python, often hundreds of times as slowly"
        if warning not in (given := _warnings_by_class.setdefault(type(rule), set())):
            warnings.warn_explicit(warning, NotCompiledWarning, error.file, error.line)
            given.add(warning)
        return False
    return True


def memory_of(rule: Rule) -> dict[str, Any]:
    """What a rule has kept so far in its episode, as JSON: its numbers and arrays, and where its random stream is."""
    assert rule._player is not None
    memory, kept = rule._player.memory, {}
    for name, value in rule._player.attributes().items():
        if value is None or isinstance(value, int | float | np.ndarray | np.generic):
            kept[name] = value.tolist() if isinstance(value, np.ndarray | np.generic) else value
        elif isinstance(value, list) and all(isinstance(entry, int | float | np.number) for entry in value):
            kept[name] = [entry.item() if isinstance(entry, np.number) else entry for entry in value]
    stream = {name: int(memory.records[name][0]) for name in ("key", "draws")}
    return {"attributes": kept, **stream, "ratios": memory.rows[0, RATIOS].tolist()}


def restore_memory(rule: Rule, saved: dict[str, Any]) -> None:
    """Put back what ``memory_of`` saved. The rule must have been reset for the same problem."""
    assert rule._player is not None
    memory, values = rule._player.memory, {}
    for name, now in rule._player.attributes().items():
        value = saved["attributes"].get(name, now)
        if isinstance(now, np.ndarray) and now.flags.writeable:  # in place, since another attribute may be a view of it
            now[...] = np.reshape(np.array(value, now.dtype), now.shape)
        values[name] = now if isinstance(now, np.ndarray) else value
    rule._player.set_attributes(values)
    memory.records["key"], memory.records["draws"] = saved["key"], saved["draws"]
    memory.rows[0, RATIOS] = saved["ratios"]
