"""The verdict on a log of results, and the next batch of trials."""

import shlex
from collections import Counter
from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np

from bai_gym.data import Table
from bai_gym.evidence.problem import Problem
from bai_gym.live.diagnostics.blocks import Disagreement, disagreement_in
from bai_gym.live.diagnostics.observed import History, Sketch
from bai_gym.live.experiment import Experiment
from bai_gym.live.racing.costs import paired_problem
from bai_gym.live.racing.findings import GAUSSIAN_BY_DEFAULT
from bai_gym.live.racing.log import settings_for, verdict_on_log
from bai_gym.live.unpaired import Record, UnpairedAssessment, hardest_arms, means_in, passes
from bai_gym.live.verdict import Context, Verdict
from bai_gym.support import checks
from bai_gym.support.findings import Finding, Level
from bai_gym.support.tally import Summary, Tally
from bai_gym.support.text import printable

_UNEQUAL_TOTALS = Finding("totals", Level.UNPROVEN, "there is no proof for totals over unequal numbers of units")
_UNEQUAL_UNITS = Finding("unequal-units", Level.GUESS, "although the units differ in size")


class Advice(NamedTuple):
    """``batch`` has the next trials of each arm, or is None after a stop."""

    problem: Problem
    verdict: Verdict
    batch: dict[Hashable, int] | None


def _sketches_of(table: Table) -> list[Sketch]:
    if table.sequence is None:
        return [
            Sketch.of_moments(arm.size, arm.mean, arm.variance * (arm.size - 1))
            if isinstance(arm, Summary)
            else Sketch.of_tally(arm.values, arm.counts.astype(float))
            for arm in table.arms.values()
        ]
    (arms, rewards), history = table.sequence, History([Sketch()] * len(table.arms))
    ends = np.bincount(arms, minlength=len(table.arms)).cumsum()
    for arm, own in enumerate(np.split(rewards[arms.argsort(kind="stable")], ends[:-1])):
        history.add(arm, own)
    return history.sketches()


def _fill(record: Record, table: Table) -> None:
    tallies: list[Tally] = [arm.stand_in() if isinstance(arm, Summary) else arm for arm in table.arms.values()]
    for name, tally in zip(table.arms, tallies, strict=True):
        record.problem._family.check_rewards(f"arm {checks.short_repr(name)}", tally.values[tally.counts > 0])
    arms = np.repeat(np.arange(len(tallies), dtype=np.int64), [len(tally.values) for tally in tallies])
    rewards = np.concatenate([tally.values for tally in tallies])
    times = np.concatenate([tally.counts for tally in tallies]).astype(float)
    record.count(arms[times > 0], rewards[times > 0], times[times > 0])
    record.restore(record.stats, _sketches_of(table))


def _disagreement(record: Record, table: Table) -> Disagreement | None:
    variances = np.array([sketch.deviation**2 for sketch in record.history.sketches()])
    for place, arm in enumerate(table.arms.values()):
        if isinstance(arm, Summary) and arm.units:
            variances[place] *= arm.units / arm.size
    return disagreement_in(table.blocks, record.problem, means_in(record.stats), variances, passes(record.tested))


def _side_by_side(batch: np.ndarray, selected: np.ndarray, hardest: list[int]) -> None:
    """Give the busiest of the ``selected`` arms, and the busiest of the rest, at least a quarter each of their trials.

    An arm that runs alone is confounded with the time at which it runs.
    """
    sides = zip([batch * selected, batch * ~selected], hardest, strict=True)
    fewer, more = sorted((int(side.argmax()) if side.any() else arm for side, arm in sides), key=batch.__getitem__)
    moved = max(0, -(-(batch[fewer] + batch[more]) // 4) - batch[fewer])
    batch[[fewer, more]] += [moved, -moved]


def _batch(experiment: Experiment, trials: int, disagreement: Disagreement | None) -> dict[Hashable, int]:
    problem, stats = experiment.problem, experiment._stats
    if disagreement and disagreement.holds:
        arms = [arm for arm in disagreement.pair if arm < problem.n_arms]  # a level takes no trials
        batch = np.bincount(np.resize(arms, trials), minlength=problem.n_arms)
    else:
        asked = Counter(experiment.ask(trials))
        batch = np.array([asked[name] for name in problem.names])
        if trials > 1 and stats.counts.all() and (side := problem._question.one_side(stats.means)):
            _side_by_side(batch, np.isin(range(problem.n_arms), side), hardest_arms(stats))
    return dict(zip(problem.names, batch.tolist(), strict=True))


def _unequal_units(table: Table, problem: Problem) -> list[Finding]:
    """A guess if an arm's units differ in size. Without bounds, the proofs need its samples to have one variance."""
    sizes, arms = table.unit_sizes, table.entry_arms
    if sizes is None or problem.bounds:
        return []
    of_arm = np.zeros(problem.n_arms)
    of_arm[arms] = sizes
    return [_UNEQUAL_UNITS] if (of_arm[arms] != sizes).any() else []


def advise(table: Table, trials: int, context: Context, min_samples: int, **settings: Any) -> Advice:
    """The unpaired test on a log. ``settings`` are keywords of ``Experiment``."""
    experiment = Experiment(list(table.arms), seed=0, min_samples=min_samples, **settings)
    _fill(record := experiment._record, table)
    problem, question = record.problem, record.problem._question
    if disagreement := _disagreement(record, table):
        context = context.adding(*disagreement.findings)
    context = context.adding(*_unequal_units(table, problem))
    if table.shape == "totals":
        context = context.adding(_UNEQUAL_TOTALS)
    goes_on = not record.stopped or bool(disagreement and disagreement.holds)
    if question.paired and table.looks_paired_by is not None:
        hint = (
            f"The arms seem to share their items. If they do, --by {printable(shlex.quote(table.looks_paired_by), 60)} "
            "pairs them. Each item then counts alike, however many rows it has."
        )
        context = context.adding(Finding("looks-paired", Level.NOTE, hint, prominent=goes_on))
    batch = _batch(experiment, trials, disagreement) if goes_on else None
    columns = table.clusters if record.stopped or question.shows_standing else ()
    verdict = UnpairedAssessment(record, context, columns, batch).verdict()
    return Advice(problem, verdict, None if verdict.stopped else batch)


def advise_paired(
    table: Table, trials: int, context: Context, min_samples: int, bounds_given: bool, **settings: Any
) -> Advice:
    """The paired test on a log that was read with ``by``. Its batch is even over the arms that are not yet decided."""
    problem = paired_problem(list(table.arms), **settings)
    paired = settings_for(table, problem, bounds_given)
    if not paired.problem.bounds and not problem.family.startswith("gaussian"):
        context = context.adding(GAUSSIAN_BY_DEFAULT)
    verdict = verdict_on_log(paired, table, min_samples, context.adding(*_unequal_units(table, paired.problem)))
    decided = {*verdict.dropped, *(name for name, word in verdict.standing.items() if word != "open")}
    share = max(1, trials // (len(table.arms) - len(decided)))
    batch: dict[Hashable, int] = {name: 0 if name in decided else share for name in table.arms}
    return Advice(problem, verdict, None if verdict.stopped else batch)
