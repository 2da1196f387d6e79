"""Why a stop waits although the stopping rule has fired, and which samples will release it."""

import math
from typing import NamedTuple

import numpy as np

from bai_gym.evidence.problem import Problem
from bai_gym.families.statistics import Statistics
from bai_gym.live.answer import resolution_on
from bai_gym.live.diagnostics.sketch import Sketch
from bai_gym.support.arrays import Floats
from bai_gym.support.checks import shown

NEARLY_CONSTANT = 0.8
"""The share of one value from which a measured variance is not trusted."""
RARE = 1 / 200


class Hold(NamedTuple):
    """``needs`` is the count that each arm must reach."""

    reason: str
    needs: Floats


def samples_to_trust(delta: float) -> int:
    """The samples that miss an event of probability ``RARE`` with probability ``delta`` at most: 598 for 0.05."""
    return math.ceil(math.log(delta) / math.log1p(-RARE))


def too_few_samples(stats: Statistics, min_samples: int) -> Hold | None:
    """The user's own floor."""
    if stats.counts.min() >= min_samples:
        return None
    return Hold(f"every arm must have {min_samples:,} samples", np.full(len(stats.counts), float(min_samples)))


def nearly_constant_arm(problem: Problem, stats: Statistics, sketches: list[Sketch]) -> Hold | None:
    """An arm that has shown almost only one value may owe its mean to another that is still to come.

    That matters where the variance is measured, unless arms are compared and none varies at all.
    """
    resolution, enough = resolution_on(problem, stats), samples_to_trust(problem.delta)
    if problem.family != "gaussian-unknown" or (problem.above is None and stats.variances.max() <= resolution**2):
        return None
    short = np.flatnonzero(stats.counts < enough).tolist()
    arms = [arm for arm in short if sketches[arm].share_of_median(resolution) >= NEARLY_CONSTANT]
    if not arms:
        return None
    needs = np.zeros(len(sketches))
    needs[arms] = enough
    reason = (
        f"arm {shown(problem.names[arms[0]])} has shown almost only one value, "
        f"and needs {enough:,} samples to rule out a rare and very different one"
    )
    return Hold(reason, needs)


def rounding_noise(problem: Problem, stats: Statistics) -> np.ndarray:
    """Which arms have a measured variance that is only rounding."""
    if problem.family != "gaussian-unknown":
        return np.zeros(len(stats.counts), bool)
    return (stats.variances > 0) & (stats.variances <= resolution_on(problem, stats) ** 2)


def evidence_from_rounding(stats: Statistics) -> Hold:
    """The rule would not have fired on exact values."""
    needs = np.full(len(stats.counts), stats.counts.min() + 1)
    return Hold("the evidence rests on a variance that is only rounding noise", needs)
