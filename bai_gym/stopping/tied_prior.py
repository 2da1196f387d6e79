"""The tied mixture's prior on steps. Any prior keeps the guarantee; ``scripts/stopping_grid.py`` judges its cost.

Places and widths are in the logarithm of a step, from the family's usual one.
"""

import math

import numpy as np

from bai_gym.families.ladder import STEPS
from bai_gym.stopping.tied_sum import STILL
from bai_gym.support.arrays import Floats

_UNTIED = 0.61  # the share on independent steps


def worse_share(rivals: float) -> float:
    """w, the weight of the worse arm's ratios alone: 0.014 with one rival, and 0.43 with a hundred."""
    return 0.9 - 0.886 * rivals**-0.14


def _hill(place: Floats, below: float, power: int, above: float) -> Floats:
    """Weights that fall as a power towards small steps, so that no gap is too small, and fast towards large ones."""
    weights = np.where(place < 0, (1 + (place / below) ** 2) ** -power, np.exp(-0.5 * (place / above) ** 2))
    return weights / weights.sum()


def prior_of(usual_step: float, rivals: float, may_tie: bool) -> Floats:
    """``TiedMixture.prior`` for an arm with so many rivals."""
    place = np.log(STEPS / usual_step) - 0.07 * min(math.log(rivals), 4)  # among many, a rival makes most of the move
    untied, tied = _hill(place, 2.05, 2, 1.03), _hill(place + 0.45, 1.3, 1, 1.13)
    alone = _UNTIED * untied + (1 - _UNTIED) * tied
    # At the hardest mean, steps are inversely as the counts; the leader's count is 1 to √rivals times a rival's.
    apart = place[:, None] - place
    band = np.exp(-0.5 * ((apart - apart.clip(0, 0.45 * math.log(rivals))) / 0.19) ** 2)
    band *= (tied / band.sum(axis=1))[:, None]
    joint = _UNTIED * np.outer(untied, untied) + (1 - _UNTIED) * band if may_tie else np.outer(alone, alone)
    return np.vstack([(1 - STILL) * joint, alone])
