"""The base of the built-in agents: one kernel, ``choose``, serves both ``act`` and the compiled benchmark loop."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bai_gym.evidence.observation import Reader
from bai_gym.evidence.problem import Problem
from bai_gym.evidence.updates import load, new_statistics
from bai_gym.families.statistics import Statistics
from bai_gym.kernels import streams
from bai_gym.kernels.jit import HoldsKernels, by_rule, inline, specialise
from bai_gym.support import checks
from bai_gym.support.arrays import Floats

_MIND = np.dtype([("key", "u8"), ("draws", "i8"), ("floor", "f8"), ("floor_from", "f8"), ("floor_until", "f8")])


class Memory(NamedTuple):
    """What an agent keeps between pulls. ``notes`` has a column an arm; all starts at 0 in each episode."""

    mind: NDArray[Any]
    notes: Floats


@by_rule
def choose(rule: Any, stats: Statistics, memory: Memory) -> int:
    """The next arm. Every arm has been pulled at least once."""
    raise NotImplementedError


@inline
def decide(rule: Any, stats: Statistics, memory: Memory) -> int:
    """Pull each arm once, then follow the rule."""
    ranking = stats.ranking[0]
    return choose(rule, stats, memory) if ranking.fewest > 0 else ranking.least


@inline
def wake(memory: Memory, seed: int) -> None:
    """Clear the memory for the episode that has this seed."""
    mind = memory.mind[0]
    mind.key, mind.draws, mind.floor_from = streams.key_of(seed, streams.AGENT), 0, math.inf
    for row in range(memory.notes.shape[0]):
        for arm in range(memory.notes.shape[1]):
            memory.notes[row, arm] = 0.0


@inline
def random_bits(memory: Memory) -> np.uint64:
    """The next word of the agent's own stream."""
    mind = memory.mind[0]
    mind.draws += 1
    return streams.word(mind.key, mind.draws)


@inline
def coin(memory: Memory, probability: float) -> bool:
    """True with this probability."""
    return streams.uniform(random_bits(memory)) < probability


def _act(rule: Any, stats: Statistics, memory: Memory, counts: Floats, means: Floats, extra: Floats) -> int:
    load(stats, counts, means, extra)
    return decide(rule, stats, memory)


class CompiledAgent(HoldsKernels):
    """An agent whose choice is a kernel. A subclass gives its rule, a NamedTuple that ``choose`` is implemented for."""

    _fast_act: Callable[..., int] | None = None
    _episode: tuple[Any, Statistics, Memory] | None = None
    _problem: Problem | None = None

    def _rule(self, problem: Problem) -> Any:
        """The rule's parameters for this problem. Raises ValueError if the agent does not suit it."""
        raise NotImplementedError

    def _note_rows(self, problem: Problem) -> int:
        return 2

    def _memory(self, problem: Problem, *lanes: int) -> Memory:
        return Memory(np.zeros((*lanes, 1), _MIND), np.zeros((*lanes, self._note_rows(problem), problem.n_arms)))

    def reset(self, problem: Problem, seed: int | None = None) -> None:
        """Start an episode."""
        if not isinstance(problem, Problem):
            raise TypeError(f"problem must be env.unwrapped.problem, got {checks.shown(problem)}")
        rule, seed = self._rule(problem), checks.seed(seed)
        if self._episode is None or problem is not self._problem or not _same(rule, self._episode[0]):
            self._problem, self._read, self._fast_act = problem, Reader(problem), None
            self._episode = rule, new_statistics(problem), self._memory(problem)
        memory = self._episode[2]
        if "_fast_wake" not in vars(self):
            self._fast_wake = specialise(wake, memory, seed)
        self._fast_wake(memory, seed)

    def act(self, obs: Any) -> int:
        """The arm to pull next."""
        return (self._fast_act or self._compile())(*self._read(obs))

    def _compile(self) -> Callable[..., int]:
        if self._episode is None:
            raise ValueError("act was called before reset(problem)")
        stats = self._episode[1]
        kernel = specialise(_act, *self._episode, stats.counts, stats.means, self._read.nothing)
        self._fast_act = partial(kernel, *self._episode)
        return self._fast_act


def _same(rule: Any, other: Any) -> bool:
    return type(rule) is type(other) and all(map(np.array_equal, rule, other))


def runs_compiled(agent: object) -> bool:
    """Whether an agent's kernel is all there is to it: neither its class nor the object replaces a method."""
    return isinstance(agent, CompiledAgent) and all(
        getattr(getattr(agent, name), "__func__", None) is getattr(CompiledAgent, name) for name in ("act", "reset")
    )
