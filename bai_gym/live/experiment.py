"""An experiment that the user runs: ask for arms, tell rewards, read the verdict."""

import copy
from collections.abc import Callable, Hashable, Iterable, Mapping
from functools import cached_property
from numbers import Integral
from typing import Any

import numpy as np

from bai_gym.evidence.observation import observe
from bai_gym.evidence.problem import Stopping, make_problem
from bai_gym.evidence.updates import new_statistics, record_many
from bai_gym.families.statistics import Statistics
from bai_gym.kernels.jit import HoldsKernels, specialise
from bai_gym.live.verdict import Verdict
from bai_gym.policy.agent import Agent, require_agent
from bai_gym.policy.registry import make_agent
from bai_gym.simulation.arms import checked_reward
from bai_gym.simulation.episode import progress_of
from bai_gym.stopping.check import settled
from bai_gym.stopping.choice import stopping_rule_of
from bai_gym.stopping.threshold import ask_threshold
from bai_gym.support import checks
from bai_gym.support.arrays import Floats
from bai_gym.support.checks import arm_of
from bai_gym.support.names import DEFAULT_AGENT
from bai_gym.support.tally import Tally

MAX_BATCH = 10_000_000


def _take_in(stopping: Any, stats: Statistics, arms: np.ndarray, rewards: Floats, times: Floats) -> None:
    record_many(stats, arms, rewards, times)
    settled(stopping, stats)


def _names_in(arm_names: Any) -> list[Hashable]:
    if isinstance(arm_names, Integral):
        return list(range(checks.arm_count("arm_names", int(arm_names))))
    if isinstance(arm_names, str | bytes) or not isinstance(arm_names, Iterable):
        raise TypeError(f"arm_names must be a list of names or a number of arms, got {checks.shown(arm_names)}")
    names = [name.item() if isinstance(name, np.generic) else name for name in arm_names]
    checks.arm_count("arm_names", len(names))
    if not all(isinstance(name, Hashable) for name in names) or len(set(names)) < len(names):
        raise ValueError(f"arm_names must be distinct strings, numbers or tuples, got {checks.shown(names)}")
    return names


class Experiment(HoldsKernels):
    """Best-arm identification with the user in the loop, on the statistics and stopping check of ``BAIEnv``.

    The arguments are those of ``BAIEnv``, but the defaults suit real use: an unknown variance and proven stopping.
    ``agent`` is any agent, and ``seed`` is its seed.
    """

    def __init__(
        self,
        arm_names: Iterable[Hashable] | int,
        family: str = "gaussian-unknown",
        delta: float = 0.05,
        *,
        epsilon: float = 0.0,
        minimize: bool = False,
        sigma: Any = 1.0,
        bounds: Any = (0.0, 1.0),
        stopping: Stopping = "proven",
        agent: Agent | None = None,
        seed: int | None = None,
    ) -> None:
        names = _names_in(arm_names)
        self.problem = make_problem(
            names,
            family,
            sigma=sigma,
            bounds=bounds,
            delta=delta,
            epsilon=epsilon,
            minimize=minimize,
            stopping=stopping,
        )
        if family == "gaussian-unknown" and np.any(np.asarray(sigma) != 1):
            raise ValueError('sigma is for family "gaussian"; "gaussian-unknown" measures it')
        self._agent = make_agent(DEFAULT_AGENT) if agent is None else agent
        require_agent("agent", self._agent)
        self._agent.reset(self.problem, seed=seed)
        self._positions = {name: position for position, name in enumerate(names)}
        self._stopping = stopping_rule_of(self.problem)
        self._stats = new_statistics(self.problem)
        self._pending = np.zeros(len(names))

    def ask(self, n: int = 1) -> list[Hashable]:
        """The names of the next ``n`` arms to sample.

        The agent picks them one by one, as if every sample that was asked for and not yet told had come in at its
        arm's mean. Until each arm has a result, they are spread evenly.
        """
        pending, arms = self._pending.copy(), []
        seen, started = observe(self.problem, self._stats), self._stats.counts.all()
        for _ in range(checks.whole("n", n, 0, MAX_BATCH)):
            counts = seen["counts"] + pending
            arm = self._agent.act(seen | {"counts": counts}) if started else counts.argmin()
            arms.append(arm_of(arm, len(counts)))
            pending[arms[-1]] += 1
        self._pending = pending
        return [self.problem.names[arm] for arm in arms]

    def tell(self, arm: Hashable, reward: Any) -> None:
        """Record a reward, or a list of them, for any arm at any time. If one is refused, none is recorded."""
        position, name = self._position(arm), f"arm {checks.shown(arm)}"
        if np.ndim(reward) == 0:
            rewards = np.array([checked_reward(name, reward, self.problem._family)])
        else:
            self.problem._family.check_rewards(name, rewards := checks.vector("reward", reward))
        self._record(np.full(len(rewards), position), rewards, np.ones(len(rewards)))

    def cancel(self, arm: Hashable, n: int = 1) -> None:
        """Say that ``n`` samples that were asked of an arm will never come, so that ``ask`` stops counting on them."""
        position = self._position(arm)
        self._pending[position] = max(0, self._pending[position] - checks.whole("n", n, 0))

    def verdict(self) -> Verdict:
        """Where things stand. It may be read after every reward without weakening the guarantee."""
        best = self.problem.names[self._stats.ranking["leader"][0]] if self._stats.counts.any() else None
        return Verdict(best, self._stopped, self.problem, copy.deepcopy(self._stats))

    @property
    def _stopped(self) -> bool:
        ranking = self._stats.ranking[0]
        return bool(ranking["gllr"] > ranking["threshold"])

    @property
    def _progress(self) -> float:
        return progress_of(float(self._stats.ranking["gllr"][0]), float(self._stats.ranking["threshold"][0]))

    def _position(self, arm: Hashable) -> int:
        if not isinstance(arm, Hashable) or arm not in self._positions:
            raise ValueError(f"arm must be one of {checks.shown(list(self._positions))}, got {checks.shown(arm)}")
        return self._positions[arm]

    def _tell_tallies(self, tallies: Mapping[str, Tally]) -> None:
        for name, tally in tallies.items():
            self.problem._family.check_rewards(f"arm {checks.shown(name)}", tally.values[tally.counts > 0])
        arms = np.repeat([self._position(name) for name in tallies], [len(tally.values) for tally in tallies.values()])
        rewards = np.concatenate([tally.values for tally in tallies.values()])
        times = np.concatenate([tally.counts for tally in tallies.values()]).astype(float)
        self._record(arms[times > 0], rewards[times > 0], times[times > 0])

    def _record(self, arms: np.ndarray, rewards: Floats, times: Floats) -> None:
        stopping = self._stopping
        if callable(self.problem.stopping) and len(arms):
            total = int(self._stats.ranking["total"][0] + times.sum())
            stopping = ask_threshold(self.problem.stopping, total, self.problem.delta)
        if len(arms):
            self._fast_take_in(stopping, self._stats, arms.astype(np.int64), rewards, times)
            self._pending = np.maximum(self._pending - np.bincount(arms, times, len(self._pending)), 0)

    @cached_property
    def _fast_take_in(self) -> Callable[..., None]:
        return specialise(_take_in, self._stopping, self._stats, np.zeros(1, np.int64), np.zeros(1), np.zeros(1))
