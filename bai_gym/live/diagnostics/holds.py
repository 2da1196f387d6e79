"""Why a stop waits although a test has passed.

A measured variance means little while nearly all results have been one value, since a rare and very different value
may be still to come. The paired and the unpaired test then wait for the same number of samples.
"""

import math
from typing import NamedTuple

import numpy as np

from bai_gym.evidence.problem import Problem
from bai_gym.families.statistics import Statistics
from bai_gym.live.diagnostics.observed import Sketch, resolution_of
from bai_gym.support.arrays import Flags, Floats
from bai_gym.support.checks import short_repr
from bai_gym.support.findings import Finding, Level

NEARLY_CONSTANT = 0.8
"""The share of one value from which a measured variance is not trusted."""
RARE = 1 / 200
"""The probability of the rarest value that a hold waits for."""
_FEW_VALUES = 3


class Hold(NamedTuple):
    """Why a stop waits, and the count of samples that each arm ``needs`` to end the wait."""

    finding: Finding
    needs: Floats


def samples_to_trust(delta: float) -> int:
    """How many samples show an event of probability ``RARE`` with probability 1 − ``delta``: 598 for 0.05."""
    return math.ceil(math.log(delta) / math.log1p(-RARE))


def resolution_on(problem: Problem, stats: Statistics) -> float:
    """The largest spread of an arm's rewards that is only rounding, given the gap of the weakest claim."""
    if not stats.counts.all():
        return 0.0
    leader, challenger = int(stats.ranking["leader"][0]), int(stats.ranking["challenger"][0])
    gap = problem._question.lead(stats.means, leader, challenger)
    return resolution_of(abs(gap) + stats.epsilon, float(stats.means[leader]))


def too_few(min_samples: int) -> Finding:
    """Why a stop waits for ``min_samples``."""
    return Finding("min-samples", Level.HOLD, f"every arm must have {min_samples:,} samples")


def too_few_samples(stats: Statistics, min_samples: int) -> Hold | None:
    """The hold until every arm has the ``min_samples`` that the user asked for."""
    if stats.counts.min() >= min_samples:
        return None
    return Hold(too_few(min_samples), np.full(len(stats.counts), float(min_samples)))


def nearly_constant_arm(problem: Problem, stats: Statistics, sketches: list[Sketch]) -> Hold | None:
    """The hold until each arm that has shown almost only one value has enough samples to show a rare one.

    It applies where the variance is measured, unless arms are compared with each other and none varies at all.
    """
    resolution, enough = resolution_on(problem, stats), samples_to_trust(problem.delta)
    if problem.family != "gaussian-unknown" or (
        problem._question.level is None and stats.variances.max() <= resolution**2
    ):
        return None
    short = np.flatnonzero(stats.counts < enough).tolist()
    arms = [arm for arm in short if sketches[arm].share_of_median(resolution) >= NEARLY_CONSTANT]
    if not arms:
        return None
    needs = np.zeros(len(sketches))
    needs[arms] = enough
    reason = (
        f"arm {short_repr(problem.names[arms[0]])} has shown almost only one value, "
        f"and needs {enough:,} samples to rule out a rare and very different one"
    )
    return Hold(Finding("nearly-constant", Level.HOLD, reason), needs)


def rounding_noise(problem: Problem, stats: Statistics) -> Flags:
    """Which arms have a measured variance that is only rounding."""
    if problem.family != "gaussian-unknown":
        return np.zeros(len(stats.counts), bool)
    return (stats.variances > 0) & (stats.variances <= resolution_on(problem, stats) ** 2)


def evidence_from_rounding(stats: Statistics) -> Hold:
    """The hold for a stopping rule that would not have passed on exact values: one more sample of the rarest arm."""
    needs = np.full(len(stats.counts), stats.counts.min() + 1)
    return Hold(Finding("rounding", Level.HOLD, "the evidence rests on a variance that is only rounding noise"), needs)


def _concentration(values: Floats, resolution: float) -> tuple[float, bool]:
    """The share of the commonest value, and whether there are just a few values, each seen twice on average."""
    ordered = np.sort(values)
    ends = np.searchsorted(ordered, ordered + resolution, "right")
    covered = 0
    for _ in range(_FEW_VALUES):
        covered = int(ends[min(covered, len(ends) - 1)])
    return float((ends - np.arange(len(ends))).max() / len(ends)), covered == len(ends) >= 2 * _FEW_VALUES


def resolution_between(winner: Floats, loser: Floats) -> float:
    """The largest spread of the pair's differences that is only rounding."""
    return resolution_of(float(np.mean(winner - loser)), float(np.abs(winner).max()))


def is_coarse(winner: Floats, loser: Floats) -> bool:
    """Whether the differences are mostly one value, or take three at most, as those of 0/1 scores do."""
    commonest, few = _concentration(winner - loser, resolution_between(winner, loser))
    return few or (commonest > 0.5 and len(winner) > 1)


def pair_is_held(winner: Floats, loser: Floats, delta: float, endless: bool) -> bool:
    """Whether the paired t-test must wait, because the scores take too few values to be Gaussian.

    The wait ends at ``samples_to_trust`` items. On a list it goes on while nearly all differences are equal.
    """
    resolution = resolution_between(winner, loser)
    if len(winner) < samples_to_trust(delta):
        return is_coarse(winner, loser) or any(
            _concentration(arm, resolution)[0] >= NEARLY_CONSTANT for arm in (winner, loser)
        )
    return not endless and _concentration(winner - loser, resolution)[0] >= NEARLY_CONSTANT
