"""Run the user's own callables to a verdict."""

from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import fields
from functools import partial
from typing import Any

from bai_gym.evidence.problem import Stopping
from bai_gym.live.alerts import warn_of, warn_of_interruption
from bai_gym.live.answer import answer_of
from bai_gym.live.experiment import Experiment
from bai_gym.live.findings import Findings
from bai_gym.live.progress import evidence_bar
from bai_gym.live.running import Runner
from bai_gym.live.verdict import Verdict
from bai_gym.policy.agent import Agent
from bai_gym.simulation.arms import named, sampler_of
from bai_gym.simulation.episode import progress_of
from bai_gym.support import checks
from bai_gym.support.text import printable


def _resume(experiment: Experiment, verdict: Verdict) -> None:
    if not isinstance(verdict, Findings):
        raise TypeError(f"resume must be the verdict of an earlier identify or Experiment, got {checks.shown(verdict)}")
    for name in ("names", *(field.name for field in fields(experiment.problem))):
        before, now = getattr(verdict._problem, name), getattr(experiment.problem, name)
        if before != now:
            raise ValueError(f"resume is from a run whose {name} was {checks.shown(before)}, not {checks.shown(now)}")
    experiment._record.restore(verdict._stats, verdict._sketches)


def _status(experiment: Experiment) -> tuple[float, str]:
    ranking, answer = experiment._stats.ranking[0], answer_of(experiment.problem, experiment._stats)
    words = f"{ranking['total']:,.0f} samples, leading: {printable(answer, 30)}"
    share = progress_of(float(ranking["gllr"]), float(ranking["threshold"]))
    return share, words + ", stop held" * bool(experiment._record.hold)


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
    min_samples: int = 0,
    executor: Executor | None = None,
    top: int | None = None,
    above: float | None = None,
) -> Verdict:
    """Call ``arms``, each an ``f()`` or ``f(rng)`` that returns one reward, until the best is settled.

    The verdict's ``stopped`` is False if ``max_samples`` came first, or Ctrl-C. An exception from an arm is raised
    again with the samples so far as its attribute ``verdict``. Pass either verdict as ``resume`` to go on from it;
    ``max_samples`` counts those samples too. ``progress`` shows a bar (default: on a terminal).

    No verdict is settled before every arm has ``min_samples`` samples. With an ``executor``, each of its workers runs
    a trial at a time. Each of the verdict's cautions is also given as a warning. ``top=k`` asks for the best k
    arms and ``above=level`` for those above a level; ``best`` is then a list of names.
    """
    samplers = {name: sampler_of(f"arms[{checks.shown(name)}]", arm) for name, arm in named("arms", arms).items()}
    max_samples, seed = checks.whole("max_samples", max_samples), checks.seed(seed)
    options = {"epsilon": epsilon, "minimize": minimize, "sigma": sigma, "bounds": bounds, "stopping": stopping}
    options |= {"min_samples": min_samples, "top": top, "above": above}
    experiment = Experiment(list(samplers), family, delta, agent=agent, seed=seed, **options)
    if resume is not None:
        _resume(experiment, resume)
    experiment._record.prepare()  # Ctrl-C in the middle of compiling would cost a sample
    runner = Runner(experiment, list(samplers.values()), max_samples, seed)
    try:
        with evidence_bar(progress, partial(_status, experiment)) as refresh:
            if executor is None:
                runner.in_turn(refresh)
            else:
                runner.side_by_side(executor, refresh)
    except KeyboardInterrupt:
        warn_of_interruption("identify was interrupted; pass its verdict as resume= to go on")
        return experiment.verdict()
    except Exception as error:
        error.verdict = experiment.verdict()  # type: ignore[attr-defined]
        error.add_note(f"The {runner.samples:,} samples so far are in this error's .verdict; pass it as resume=.")
        raise
    warn_of(verdict := experiment.verdict())
    return verdict
