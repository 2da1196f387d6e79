"""Run the user's own callables to a verdict."""

import copy
import warnings
from collections.abc import Callable, Hashable, Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
from tqdm import tqdm

from bai_gym.evidence.problem import Stopping
from bai_gym.live.experiment import Experiment
from bai_gym.live.verdict import Verdict
from bai_gym.policy.agent import Agent
from bai_gym.simulation.arms import checked_reward, named, sampler_of
from bai_gym.support import checks
from bai_gym.support.text import printable

_BAR = "evidence {percentage:3.0f}%|{bar}| {elapsed}{postfix}"


def _resume(experiment: Experiment, verdict: Verdict) -> None:
    if not isinstance(verdict, Verdict):
        raise TypeError(f"resume must be the verdict of an earlier run, got {checks.shown(verdict)}")
    for name in ("names", "family", "sigma", "bounds", "delta", "epsilon", "minimize", "stopping"):
        before, now = getattr(verdict._problem, name), getattr(experiment.problem, name)
        if before != now:
            raise ValueError(f"resume is from a run whose {name} was {checks.shown(before)}, not {checks.shown(now)}")
    experiment._stats = copy.deepcopy(verdict._stats)


def identify(
    arms: Mapping[Any, Callable[..., float]] | Sequence[Callable[..., float]],
    delta: float = 0.05,
    family: str = "gaussian-unknown",
    *,
    epsilon: float = 0.0,
    minimize: bool = False,
    max_samples: int = 10_000_000,
    sigma: Any = 1.0,
    bounds: Any = (0.0, 1.0),
    stopping: Stopping = "proven",
    agent: Agent | None = None,
    seed: int | None = None,
    progress: bool | None = None,
    resume: Verdict | None = None,
) -> Verdict:
    """Call ``arms``, each an ``f()`` or ``f(rng)`` that returns one reward, until the best is settled.

    The verdict's ``stopped`` is False if ``max_samples`` came first, or Ctrl-C. An exception from an arm is raised
    again with the samples so far as its attribute ``verdict``. Pass either verdict as ``resume`` to go on from it;
    ``max_samples`` counts those samples too. ``progress`` shows a bar (default: on a terminal).
    """
    samplers = {name: sampler_of(f"arms[{checks.shown(name)}]", arm) for name, arm in named("arms", arms).items()}
    max_samples, seed = checks.whole("max_samples", max_samples), checks.seed(seed)
    options = {"epsilon": epsilon, "minimize": minimize, "sigma": sigma, "bounds": bounds, "stopping": stopping}
    experiment = Experiment(list(samplers), family, delta, agent=agent, seed=seed, **options)
    if resume is not None:
        _resume(experiment, resume)
    names, ranking = experiment.problem.names, experiment._stats.ranking
    _ = experiment._fast_take_in  # compile now: Ctrl-C in the middle of that would cost a sample
    # A resumed run must not replay the draws that it already holds, so the streams depend on the samples so far.
    entropy, generators = [seed, int(ranking["total"][0])], dict[Hashable, np.random.Generator]()
    try:
        with tqdm(total=1.0, bar_format=_BAR, disable=None if progress is None else not progress, leave=False) as bar:
            while not experiment._stopped and ranking["total"][0] < max_samples:
                (name,) = experiment.ask()
                if name not in generators:
                    generators[name] = np.random.default_rng([*entropy, experiment._position(name)])
                reward = samplers[name](generators[name])
                experiment.tell(name, checked_reward(f"arms[{checks.shown(name)}]", reward, experiment.problem._family))
                if not bar.disable:
                    leader = printable(names[ranking["leader"][0]], 30)
                    bar.set_postfix_str(f"{ranking['total'][0]:,.0f} samples, leader {leader}", refresh=False)
                    bar.n, bar.miniters = experiment._progress, 0
                    bar.last_print_n = bar.n
                    bar.update(0)
    except KeyboardInterrupt:
        with suppress(UserWarning):  # where warnings are errors, the samples still matter more
            warnings.warn("identify was interrupted; pass its verdict as resume= to go on", stacklevel=2)
    except Exception as error:
        error.verdict = experiment.verdict()  # type: ignore[attr-defined]
        error.add_note(
            f"The {ranking['total'][0]:,.0f} samples so far are in this error's .verdict; pass it as resume=."
        )
        raise
    return experiment.verdict()
