"""Players, which feed a prepared rule one observation at a time, as plain Python or compiled."""

from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

import numpy as np

from bai_gym.evidence.observation import Observation, Reader
from bai_gym.evidence.problem import Problem
from bai_gym.evidence.questions.base import opening_pull
from bai_gym.evidence.updates import load, new_statistics
from bai_gym.kernels.jit import HoldsKernels, bind
from bai_gym.kernels.pointers import pointer_to
from bai_gym.policy.agent import checked_stop
from bai_gym.policy.compiled import CompiledRule, ask_all_to_stop, choose_all, first_lane_only, no_such_arm, own_answer
from bai_gym.policy.evidence import Evidence
from bai_gym.policy.memory import Memory, new_memory, reset_memory
from bai_gym.simulation.batch import Batch, episode_in, new_batch, width_for
from bai_gym.support.arrays import Floats, Integers
from bai_gym.support.checks import arm_of


def _reset(memory: Memory, seed: int) -> None:
    reset_memory(memory, 0, seed)


def _act(batch: Batch, memory: Memory, playing: Integers, counts: Floats, means: Floats, extra: Floats) -> int:
    load(episode_in(batch, 0).stats, counts, means, extra)
    choose_all(memory, pointer_to((batch, memory, playing)))
    return memory.records[0].choice


def _stops(batch: Batch, memory: Memory, playing: Integers, counts: Floats, means: Floats, extra: Floats) -> bool:
    load(episode_in(batch, 0).stats, counts, means, extra)
    ask_all_to_stop(memory, pointer_to((batch, memory, playing)))
    return memory.records[0].stops != 0


def _answer(batch: Batch, memory: Memory, counts: Floats, means: Floats, extra: Floats) -> int:
    load(episode_in(batch, 0).stats, counts, means, extra)
    return own_answer(batch, memory, 0)


class Player(HoldsKernels):
    """Plays episodes of one problem. ``rule`` is the episode's own copy of the user's rule."""

    rule: Any
    memory: Memory

    def __init__(self, problem: Problem) -> None:
        self.problem, self.read = problem, Reader(problem)

    def start(self, rule: Any, seed: int) -> None:
        """Start an episode with a freshly prepared rule."""
        self.rule = rule
        self._fast_reset(seed)

    def restarts_with(self, rule: Any) -> bool:
        """Whether this player can be used again for a freshly prepared rule."""
        raise NotImplementedError

    def act(self, obs: Observation) -> int:
        """The arm to pull next."""
        raise NotImplementedError

    def should_stop(self, obs: Observation) -> bool:
        """The result of the rule's ``should_stop``. It is False while some arm has no pull."""
        raise NotImplementedError

    def answer(self, obs: Observation) -> int:
        """The arm that the rule's ``answer`` names."""
        raise NotImplementedError

    def attributes(self) -> dict[str, Any]:
        """The rule's attributes, as ``choose`` has left them."""
        raise NotImplementedError

    def set_attributes(self, values: dict[str, Any]) -> None:
        """Put back values that ``attributes`` gave."""
        raise NotImplementedError

    @cached_property
    def _fast_reset(self) -> Callable[[int], None]:
        return bind(_reset, [self.memory], 0)

    def _examples(self) -> tuple[Floats, Floats, Floats]:
        return np.zeros(1), np.zeros(1), self.read.no_extra


class PlainPlayer(Player):
    """Runs ``choose`` as Python."""

    def __init__(self, problem: Problem, rule: Any) -> None:
        super().__init__(problem)
        self.stats, self.memory = new_statistics(problem), new_memory(np.zeros(0, np.int64), problem.n_arms, 1)
        self.rule = rule

    def restarts_with(self, rule: Any) -> bool:
        return not rule.compiled or self.rule.compiled  # if self.rule.compiled holds, it has failed to compile before

    def act(self, obs: Observation) -> int:
        self._fast_load(*self.read(obs))
        return self._ask(self.rule.choose) if self.stats.ranking[0]["ready"] else self._fast_opening_pull()

    def should_stop(self, obs: Observation) -> bool:
        self._fast_load(*self.read(obs))
        if not self.stats.ranking[0]["ready"]:
            return False
        return checked_stop(self.rule, self.rule.should_stop(self._fast_evidence))

    def answer(self, obs: Observation) -> int:
        self._fast_load(*self.read(obs))
        return self._ask(self.rule.answer)

    def _ask(self, method: Callable[[Evidence], Any]) -> int:
        arm = method(self._fast_evidence)
        try:
            return arm_of(arm, self.problem.n_arms)
        except (TypeError, ValueError):
            raise no_such_arm(method, arm, self.problem.n_arms) from None

    def attributes(self) -> dict[str, Any]:
        return dict(vars(self.rule))

    def set_attributes(self, values: dict[str, Any]) -> None:
        vars(self.rule).update(values)

    @cached_property
    def _fast_load(self) -> Callable[..., None]:
        return bind(load, [self.stats], *self._examples())

    @cached_property
    def _fast_opening_pull(self) -> Callable[[], int]:
        return bind(opening_pull, [self.stats])

    @cached_property
    def _fast_evidence(self) -> Evidence:
        return Evidence(self.stats, self.memory)


class CompiledPlayer(Player):
    """Runs the code that the benchmark loop runs, in the first lane of a batch."""

    def __init__(self, problem: Problem, rule: Any) -> None:
        super().__init__(problem)
        self.code, self.batch = CompiledRule(rule, problem), new_batch(problem, width_for(problem))
        self.memory = new_memory(self.code.program.words(rule), *self.batch.arms.shape)
        self.forms = self.code.program.forms

    def restarts_with(self, rule: Any) -> bool:
        """Whether a freshly prepared rule has the same code and size as this one.

        If so, later episodes start from it.
        """
        program = self.code.program
        if not rule.compiled or not program.fits(rule) or program.forms != self.forms:
            return False
        if len(words := program.words(rule)) != len(self.memory.initial_attributes):
            return False
        self.memory.initial_attributes[:], self.code.rule = words, rule
        return True

    def act(self, obs: Observation) -> int:
        try:
            return self._fast_act(*self.read(obs))
        except Exception as error:
            raise self.code.placed(error, self.memory) from None

    def should_stop(self, obs: Observation) -> bool:
        return self.code.run(self.memory, partial(self._fast_stops, *self.read(obs)))

    def answer(self, obs: Observation) -> int:
        return self.code.run(self.memory, partial(self._fast_answer, *self.read(obs)))

    def attributes(self) -> dict[str, Any]:
        return self.code.program.values(self.memory.packed_attributes[0])

    def set_attributes(self, values: dict[str, Any]) -> None:
        self.memory.packed_attributes[0] = self.code.program.words_of(values)

    @cached_property
    def _fast_memory(self) -> Memory:
        """The memory, with the addresses that the code has in this process."""
        if self.code.program.forms != self.forms:
            raise ValueError(f"the code of {type(self.rule).__name__} has changed since it was pickled; reset it")
        compiled = self.code.memory_for(self.batch)
        return self.memory._replace(code=compiled.code, answer_code=compiled.answer_code, stop_code=compiled.stop_code)

    @cached_property
    def _fast_act(self) -> Callable[..., int]:
        return bind(_act, [self.batch, self._fast_memory, first_lane_only(self.batch)], *self._examples())

    @cached_property
    def _fast_stops(self) -> Callable[..., bool]:
        return bind(_stops, [self.batch, self._fast_memory, first_lane_only(self.batch)], *self._examples())

    @cached_property
    def _fast_answer(self) -> Callable[..., int]:
        return bind(_answer, [self.batch, self._fast_memory], *self._examples())
