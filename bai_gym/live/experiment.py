"""An experiment that the user runs: ask for arms, tell rewards, read the verdict."""

import math
import threading
from collections.abc import Hashable, Iterable
from dataclasses import fields
from numbers import Integral
from typing import Any, Self

import numpy as np

from bai_gym.evidence.observation import Observation, observe
from bai_gym.evidence.problem import Stopping, make_problem
from bai_gym.families.statistics import Statistics
from bai_gym.live import saving
from bai_gym.live.keywords import explaining_keywords
from bai_gym.live.unpaired import Record, UnpairedAssessment, hardest_arms
from bai_gym.live.verdict import Context, Verdict
from bai_gym.policy.agent import Agent, require_agent
from bai_gym.policy.registry import make_agent
from bai_gym.simulation.arms import checked_reward
from bai_gym.support import checks
from bai_gym.support.arrays import Floats
from bai_gym.support.checks import arm_of
from bai_gym.support.files import PathLike
from bai_gym.support.findings import Finding, Level

MAX_BATCH = 10_000_000


class _UnstatedName(str):
    """A default that can be told from the same name as a user gives it."""


class _UnstatedNumber(float):
    """A default that can be told from the same number as a user gives it."""


# A verdict that rests on one of these very objects is "assumed", and not "proven".
DEFAULT_FAMILY, DEFAULT_SIGMA, DEFAULT_BOUNDS = _UnstatedName("gaussian-unknown"), _UnstatedNumber(1.0), (0.0, 1.0)
_NO_CONTEXT = Context()
_FAMILY_BY_DEFAULT = Finding("default-family", Level.GUESS, "the default; state the family, or the bounds")
_SIGMA_BY_DEFAULT = Finding("default-sigma", Level.GUESS, "the default of 1; state sigma")


def _names_in(arm_names: object) -> list[Hashable]:
    if isinstance(arm_names, Integral):
        return list(range(checks.arm_count("arm_names", int(arm_names))))
    if isinstance(arm_names, str | bytes) or not isinstance(arm_names, Iterable):
        raise TypeError(f"arm_names must be a list of names or a number of arms, got {checks.short_repr(arm_names)}")
    names = [name.item() if isinstance(name, np.generic) else name for name in arm_names]
    checks.arm_count("arm_names", len(names))
    if not all(isinstance(name, Hashable) for name in names) or len(set(names)) < len(names):
        raise ValueError(f"arm_names must be distinct strings, numbers or tuples, got {checks.short_repr(names)}")
    return names


class Experiment:
    """An experiment that you run yourself: ``ask`` which arms to try, ``tell`` their rewards, and read the ``verdict``.

    Rewards may come late, in batches and in any order. Every method may be called from many threads.

    Args:
        arm_names: The arms' distinct names, or their number.
        family: What the rewards are like: "gaussian-unknown", "gaussian", "bernoulli", "poisson", "exponential" or
            "bounded". If you leave it out, or its ``sigma`` or ``bounds``, the verdict's guarantee is only "assumed".
        delta: The greatest chance of a wrong stop.
        epsilon: An arm this close to the best counts as right. Without it, arms that tie never settle.
        minimize: Look for the smallest mean.
        sigma: For "gaussian", the known standard deviation: one number, or one for each arm.
        bounds: For "bounded", the least and the greatest possible reward.
        stopping: The name of a stopping rule, or a threshold ``f(samples, delta)``.
        agent: What chooses the arms; by default, the one that suits the question.
        seed: The agent's seed.
        min_samples: There is no stop before every arm has so many samples. It guards against rare, large rewards.
        top: Find the best so many arms, and not one.
        above: Find the arms whose mean is above this level; with ``minimize``, below it.
        baseline: An arm's name or position. Find the arms that beat it; ``verdict.standing`` says which have passed.
        margin: The lead over the baseline that an arm needs: a number, or a percentage of its mean such as "5%".
        within: In place of ``margin``, how much worse than the baseline an arm may be.

    Example:
        >>> rng, rates = np.random.default_rng(0), {"old": 0.2, "new": 0.6}
        >>> experiment = bai_gym.Experiment(["old", "new"], family="bernoulli")
        >>> while not experiment.verdict().stopped:
        ...     for arm in experiment.ask(10):
        ...         experiment.tell(arm, rng.random() < rates[arm])
        >>> experiment.verdict().best
        'new'
    """

    @explaining_keywords
    def __init__(
        self,
        arm_names: Iterable[Hashable] | int,
        family: str = DEFAULT_FAMILY,
        delta: float = 0.05,
        *,
        epsilon: float = 0.0,
        minimize: bool = False,
        sigma: Any = DEFAULT_SIGMA,
        bounds: Any = DEFAULT_BOUNDS,
        stopping: Stopping = "proven",
        agent: Agent | None = None,
        seed: int | None = None,
        min_samples: int = 0,
        top: int | None = None,
        above: float | None = None,
        baseline: Any = None,
        margin: float | str | None = None,
        within: float | str | None = None,
    ) -> None:
        names = _names_in(arm_names)
        self.problem = make_problem(
            names,
            str(family) if family is DEFAULT_FAMILY else family,
            sigma=sigma,
            bounds=bounds,
            delta=delta,
            epsilon=epsilon,
            minimize=minimize,
            stopping=stopping,
            top=top,
            above=above,
            baseline=baseline,
            margin=margin,
            within=within,
        )
        if family == "gaussian-unknown" and np.any(np.asarray(sigma) != 1):
            raise ValueError('sigma is for family "gaussian"; "gaussian-unknown" measures it')
        self._agent = make_agent(self.problem._question.default_agent) if agent is None else agent
        require_agent("agent", self._agent)
        self._seed = None if seed is None else checks.whole("seed", seed, 0, math.inf)
        self._positions = {name: position for position, name in enumerate(names)}
        self._record = Record(self.problem, checks.whole("min_samples", min_samples, 0))
        self._agent.reset(self._record.scaling.tested, seed=seed)
        self._pending = np.zeros(len(names))
        self._stated = not (
            family is DEFAULT_FAMILY
            or (family == "gaussian" and sigma is DEFAULT_SIGMA)
            or (family == "bounded" and bounds is DEFAULT_BOUNDS)
        )
        self._files: saving.Known = {}
        self._lock = threading.RLock()

    def ask(self, n: int = 1) -> list[Hashable]:
        """Choose the arms to sample next.

        The agent picks them one by one, as if every sample that was asked for and not yet told had come in at its
        arm's mean. Until each arm has a result, and ``min_samples`` of them with the open requests, they are spread
        evenly. While a stop is held, they go to the arms that hold it.

        Args:
            n: How many samples you will take.

        Returns:
            An arm's name for each of them.
        """
        with self._lock:
            pending, arms = self._pending.copy(), []
            seen = observe(self._record.scaling.tested, self._stats)
            started = seen["counts"].all()
            for _ in range(checks.whole("n", n, 0, MAX_BATCH)):
                counts = seen["counts"] + pending
                arms.append(self._choose(seen, counts) if started else int(counts.argmin()))
                pending[arms[-1]] += 1
            self._pending = pending
        return [self.problem.names[arm] for arm in arms]

    def tell(self, arm: Hashable, reward: Any) -> None:
        """Record rewards of any arm at any time, asked for or not. If one is refused, none is recorded.

        Args:
            arm: The arm's name.
            reward: A number, or a list of them in the order in which they came. Masked entries are left out.
        """
        position, name = self._position(arm), f"arm {checks.short_repr(arm)}"
        if np.ma.is_masked(reward) and np.ndim(reward) <= 1:
            reward = np.ma.compressed(reward)
        if not isinstance(reward, float) and np.ndim(reward) != 0:
            self.problem._family.check_rewards(name, rewards := checks.vector("reward", reward))
        else:
            rewards = np.array([checked_reward(name, reward, self.problem._family)])
        self._take(position, rewards)

    def cancel(self, arm: Hashable, n: int = 1) -> None:
        """Say that samples which were asked for will never come, so that ``ask`` stops counting on them.

        Args:
            arm: The arm's name.
            n: How many of its samples.
        """
        position = self._position(arm)
        with self._lock:
            self._pending[position] = max(0, self._pending[position] - checks.whole("n", n, 0))

    def verdict(self) -> Verdict:
        """Say where things stand. You may look after every reward without weakening the guarantee.

        Returns:
            The ``Verdict`` on the rewards so far. Later rewards do not change it.
        """
        return self._verdict(_NO_CONTEXT)

    def save(self, path: PathLike) -> None:
        """Write everything, with the open requests, to a JSON file, which is replaced whole or not at all.

        Args:
            path: The file.

        Raises:
            FileExistsError: This object loaded or saved that file, and something else has changed it since.
        """
        with self._lock:
            saving.write(
                path,
                self._files,
                settings=saving.keywords_of(self.problem, min_samples=self._record.min_samples, seed=self._seed),
                stated=self._stated,
                agent=saving.agent_to_json(self._agent),
                results=saving.results_of(self._record, self._pending),
            )

    @classmethod
    def load(cls, path: PathLike, *, agent: Agent | None = None, stopping: Stopping | None = None) -> Self:
        """Go on from a file that ``save`` wrote.

        Args:
            path: The file.
            agent: Your own agent, if it was saved with one. The file holds no code.
            stopping: Your own stopping function, likewise.

        Returns:
            The experiment as it was saved, with its open requests.
        """
        if agent is not None:
            require_agent("agent", agent)
        files: saving.Known = {}
        with saving.reading(path, files) as parts:
            keywords = saving.keywords_from(parts["settings"], stopping)
            experiment = cls(**keywords, agent=saving.agent_for(parts["agent"], agent))
            saving.restore_agent(experiment._agent, parts["agent"])
            experiment._pending = saving.restore_results(experiment._record, parts["results"])
            # Version 1 does not say what was stated, so whatever equals a default is taken for one.
            problem = experiment.problem
            is_no_default = problem._family.one_parameter and set(problem.sigma or ()) != {DEFAULT_SIGMA}
            experiment._stated = parts.get("stated", is_no_default) is True
        experiment._files = files
        return experiment

    @property
    def _stats(self) -> Statistics:
        return self._record.tested

    def _verdict(self, context: Context) -> Verdict:
        """The verdict, with what the caller knows about the results."""
        if not self._stated:
            context = context.adding(_SIGMA_BY_DEFAULT if self.problem.sigma else _FAMILY_BY_DEFAULT)
        with self._lock:
            return UnpairedAssessment(self._record, context).verdict()

    def _resume(self, verdict: Verdict) -> None:
        """Go on from the results behind an earlier verdict, which must be on the same problem."""
        earlier = getattr(verdict, "_findings", None)
        if not isinstance(earlier, UnpairedAssessment):
            raise TypeError(
                f"resume must be the verdict of an earlier identify or Experiment, got {checks.short_repr(verdict)}"
            )
        for name in ("names", *(field.name for field in fields(self.problem))):
            before, now = getattr(earlier.problem, name), getattr(self.problem, name)
            if before != now:
                raise ValueError(
                    f"resume is from a run whose {name} was {checks.short_repr(before)}, not {checks.short_repr(now)}"
                )
        self._record.restore(earlier.stats, earlier.sketches)

    def _choose(self, seen: Observation, counts: Floats) -> int:
        """One arm, given the counts with the open requests."""
        min_samples, hold = self._record.min_samples, self._record.hold
        if min_samples and counts.min() < min_samples:
            return int(counts.argmin())
        if hold is None:
            return arm_of(self._agent.act(seen | {"counts": counts}), len(counts))
        wanted = counts < hold.needs
        if not wanted.any():  # all has been asked for, but some of it may never come
            wanted = seen["counts"] < hold.needs
            wanted[hardest_arms(self._stats)] = True
        return int(np.where(wanted, counts, np.inf).argmin())

    def _take(self, position: int, rewards: Floats) -> None:
        with self._lock:
            self._record.add(position, rewards)
            self._pending[position] = max(0, self._pending[position] - len(rewards))

    def _position(self, arm: Hashable) -> int:
        if not isinstance(arm, Hashable) or arm not in self._positions:
            raise ValueError(
                f"arm must be one of {checks.short_repr(list(self._positions))}, got {checks.short_repr(arm)}"
            )
        return self._positions[arm]

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_lock"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _lock=threading.RLock())
