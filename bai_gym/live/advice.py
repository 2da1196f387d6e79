"""The verdict on a log of results, and the next batch of trials."""

from collections import Counter
from collections.abc import Hashable
from dataclasses import replace
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from bai_gym.data import Table
from bai_gym.evidence.problem import Problem
from bai_gym.live.answer import claims_of, hardest_arms, selection_of
from bai_gym.live.assumptions import terms_of
from bai_gym.live.diagnostics.blocks import Comparison, Disagreement, disagreement_in, with_level
from bai_gym.live.diagnostics.order import REMEDY_FOR_SETS
from bai_gym.live.diagnostics.sketch import Sketch
from bai_gym.live.experiment import Experiment
from bai_gym.live.findings import Findings
from bai_gym.live.history import History
from bai_gym.live.record import Record, passes
from bai_gym.live.verdict import Verdict
from bai_gym.support import checks
from bai_gym.support.tally import Summary, Tally

_OF_TOTALS = "For totals over unequal numbers of units, δ is an approximation and has no proof."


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
        record.problem._family.check_rewards(f"arm {checks.shown(name)}", tally.values[tally.counts > 0])
    arms = np.repeat(np.arange(len(tallies), dtype=np.int64), [len(tally.values) for tally in tallies])
    rewards = np.concatenate([tally.values for tally in tallies])
    times = np.concatenate([tally.counts for tally in tallies]).astype(float)
    record.count(arms[times > 0], rewards[times > 0], times[times > 0])
    record.restore(record.stats, _sketches_of(table))


def _disagreement(record: Record, table: Table) -> Disagreement | None:
    """The first that holds the stop, or else the first."""
    problem, stats, found = record.problem, record.stats, []
    variances = np.array([sketch.deviation**2 for sketch in record.history.sketches()])
    for place, arm in enumerate(table.arms.values()):
        if isinstance(arm, Summary) and arm.units:
            variances[place] *= arm.units / arm.size
    pairs, labels, groupings = claims_of(problem, stats), list(map(checks.shown, problem.names)), table.blocks
    if problem.above is not None:
        groupings = [with_level(blocks, problem.above) for blocks in groupings]
        labels, variances = [*labels, f"the level {problem.above:g}"], np.append(variances, 0.0)
    for blocks, pair in product(groupings, pairs):
        comparison = Comparison(blocks, pair, variances, stats.sign, stats.epsilon)
        found.append(
            disagreement_in(comparison, pair, labels, blocks.column, len(groupings) * len(pairs), passes(stats))
        )
    return max(filter(None, found), key=lambda disagreement: disagreement.holds, default=None)


def _side_by_side(batch: np.ndarray, selected: np.ndarray, hardest: list[int]) -> None:
    """Give the busiest arm in the answer, and the busiest outside, at least a quarter each of their trials.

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
        if trials > 1 and stats.counts.all() and problem.above is None:
            _side_by_side(batch, selection_of(problem, stats), hardest_arms(stats))
    return dict(zip(problem.names, batch.tolist(), strict=True))


def advise(table: Table, trials: int, guess: str | None, **settings: Any) -> Advice:
    """``settings`` are keywords of ``Experiment``. ``guess`` says what of them was guessed, and how to state it."""
    experiment = Experiment(list(table.arms), seed=0, **settings)
    _fill(record := experiment._record, table)
    findings, disagreement = Findings(record), _disagreement(record, table)
    cautions = list(table.cautions)
    if disagreement:
        remedy = REMEDY_FOR_SETS if record.problem._asks_for_a_set else disagreement.remedy
        cautions.append(f"{disagreement.finding} {remedy}")
    terms = terms_of(record.problem, min(findings.counts.values()), guess)
    if table.shape == "totals":
        terms = replace(terms, blind_spot=f"{_OF_TOTALS} {terms.blind_spot}".rstrip())
    changes: dict[str, Any] = {"_terms": terms, "cautions": [*cautions, *findings.cautions]}
    if disagreement and disagreement.holds:
        reason = f"the blocks of {checks.shown(disagreement.column)} do not bear out the pooled lead"
        changes |= {"stopped": False, "samples_to_go": None, "held": reason if passes(record.stats) else None}
    verdict = findings.amended(**changes)
    return Advice(record.problem, verdict, None if verdict.stopped else _batch(experiment, trials, disagreement))
