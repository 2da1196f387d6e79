"""A rule's methods, compiled for a batch of episodes.

The loops call them by address, so a loop is compiled once for all rules. Arguments go through a pointer, the
``request``, and results come back in ``memory.records``.
"""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from bai_gym.evidence.problem import Problem
from bai_gym.evidence.questions.base import opening_pull
from bai_gym.kernels.jit import HoldsKernels, inline
from bai_gym.kernels.objects import moved_by, true_or_false, whole_number
from bai_gym.kernels.pointers import call_at, pointer_to, value_at
from bai_gym.kernels.programs import CompileError, Program, place_of
from bai_gym.policy.agent import stops_itself
from bai_gym.policy.evidence import evidence_of
from bai_gym.policy.memory import Memory, forget_solutions, new_memory
from bai_gym.policy.unseeded import unseeded_draw_in
from bai_gym.simulation.batch import Batch, episode_in
from bai_gym.support.arrays import Integers
from bai_gym.support.checks import short_repr

IDLE = -1
"""The entry of ``playing`` for a lane that has no episode. A busy lane's entry is the number of its run."""


@inline
def _checked(arm: Any, memory: Memory) -> int:
    if not 0 <= whole_number(arm) < memory.rows.shape[2]:
        memory.failure[1] = arm
        raise IndexError
    return arm


def _choose_in_lanes(rules: Any, request: Any) -> None:
    batch, memory, playing = value_at(request)
    forget_solutions(batch, memory)
    for lane in range(len(batch.lanes)):
        if playing[lane] != IDLE:
            stats, rule = episode_in(batch, lane).stats, moved_by(rules, lane * len(memory.initial_attributes))
            record, evidence = memory.records[lane], evidence_of((stats, memory, lane, batch))
            record.choice = _checked(rule.choose(evidence), memory) if stats.ranking[0].ready else opening_pull(stats)


def _answer_in_lane(rules: Any, request: Any) -> None:
    batch, memory, lane = value_at(request)
    forget_solutions(batch, memory)
    stats, rule = episode_in(batch, lane).stats, moved_by(rules, lane * len(memory.initial_attributes))
    memory.records[lane].choice = _checked(rule.answer(evidence_of((stats, memory, lane, batch))), memory)


def _stop_in_lanes(rules: Any, request: Any) -> None:
    batch, memory, playing = value_at(request)
    forget_solutions(batch, memory)
    for lane in range(len(batch.lanes)):
        stats, rule = episode_in(batch, lane).stats, moved_by(rules, lane * len(memory.initial_attributes))
        memory.records[lane].stops = 0
        if playing[lane] != IDLE and stats.ranking[0].ready:
            memory.records[lane].stops = true_or_false(rule.should_stop(evidence_of((stats, memory, lane, batch))))


@inline
def ask_all_to_stop(memory: Memory, request: Any) -> None:
    """Store the result of each busy lane's ``should_stop`` in ``records.stops``.

    ``request`` is as for ``choose_all``.
    """
    call_at(memory.stop_code, memory.packed_attributes, request, memory.failure)


@inline
def own_answer(batch: Batch, memory: Memory, lane: int) -> int:
    """The arm that the rule's ``answer`` names."""
    memory.failure[2] = True
    call_at(memory.answer_code, memory.packed_attributes, pointer_to((batch, memory, lane)), memory.failure)
    memory.failure[2] = False
    return memory.records[lane].choice


@inline
def choose_all(memory: Memory, request: Any) -> None:
    """Store each busy lane's next arm in ``records.choice``. ``request`` points to (batch, memory, playing)."""
    call_at(memory.code, memory.packed_attributes, request, memory.failure)


def first_lane_only(batch: Batch) -> Integers:
    """A ``playing`` array with only the first lane busy.

    A single episode is played in a batch of the usual width, so that a rule need not be compiled a second time.
    """
    return np.array([0] + [IDLE] * (len(batch.lanes) - 1))


def has_answer(rule: Any, problem: Problem) -> bool:
    """Whether a rule names its own best arm, at the end of a budget or at its own stop."""
    is_asked = problem.budget is not None or stops_itself(rule)
    return is_asked and not problem._asks_for_a_set and callable(getattr(type(rule), "answer", None))


def no_such_arm(method: Any, arm: Any, n_arms: int) -> ValueError:
    """The error for a choice that is not an arm."""
    text = f"{place_of(method)}: {method.__qualname__} gave {short_repr(arm)}, but the arms are 0 to {n_arms - 1}"
    if isinstance(arm, list | tuple | set) or getattr(arm, "ndim", 0) > 0:
        text += ". It must give one arm, as np.argmax(scores) does"
        if method.__name__ == "answer":
            text += ", since the question is which arm is best. To name a set, ask with top=, above= or baseline= and "
            text += "write recommend(obs), or keep the set in an attribute that the rule reports"
        else:
            text += ". To draw one with given weights, return evidence.choice(weights)"
    return ValueError(text)


class CompiledRule(HoldsKernels):
    """A prepared rule and its compiled code. A pickle leaves the code out."""

    def __init__(self, rule: Any, problem: Problem) -> None:
        self.rule, self.answers, self.stops = rule, has_answer(rule, problem), stops_itself(rule)

    @property
    def program(self) -> Program:
        """The rule's code, as it was when it was first used."""
        return self._fast_program

    @cached_property
    def _fast_program(self) -> Program:
        methods = {"choose": True, "answer": self.answers, "should_stop": self.stops}
        return Program(self.rule, [name for name, is_used in methods.items() if is_used])

    def memory_for(self, batch: Batch) -> Memory:
        """Compile the rule for batches like this one, and give it memory for one."""
        memory = new_memory(self.program.words(self.rule), *batch.arms.shape)
        address, lanes = self.program.address, (batch, memory, memory.failure)
        try:
            code = address("choose", _choose_in_lanes, lanes)
            answer_code = address("answer", _answer_in_lane, (batch, memory, 0)) if self.answers else 0
            stop_code = address("should_stop", _stop_in_lanes, lanes) if self.stops else 0
        except CompileError as error:  # plain Python is only slow, but unseeded draws change the results
            raise unseeded_draw_in(self.rule, self.program.functions) or error from None
        return memory._replace(code=code, answer_code=answer_code, stop_code=stop_code)

    def run(self, memory: Memory, kernel: Callable[[], Any]) -> Any:
        """Call a kernel that uses the rule."""
        try:
            return kernel()
        except Exception as error:
            raise self.placed(error, memory) from None

    def placed(self, error: Exception, memory: Memory) -> Exception:
        """The exception to raise for an error in compiled code. If the rule caused it, it names the file and line."""
        (code, arm, answering), memory.failure[:] = memory.failure.tolist(), 0
        if code <= 0:
            return error
        if (place := self.program.place(code)) is None:
            return no_such_arm(self.rule.answer if answering else self.rule.choose, arm, memory.rows.shape[2])
        cause = f"{type(error).__name__}: {error}".removesuffix(": ")
        return ValueError(f"{place}: {type(self.rule).__name__} raised {cause}")
