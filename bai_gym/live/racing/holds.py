"""Pairs that are plainly not Gaussian, on which the t-test must wait.

If two arms have differed by one amount on most items, or one of them has scored one value, then the variance is still
unknown: the items that matter may be rare, and yet to come.
"""

import numpy as np

from bai_gym.live.diagnostics.rounding import resolution_of
from bai_gym.live.holds import NEARLY_CONSTANT, samples_to_trust
from bai_gym.support.arrays import Floats

_FEW_VALUES = 3


def _spread(values: Floats, resolution: float) -> tuple[float, bool]:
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
    commonest, few = _spread(winner - loser, resolution_between(winner, loser))
    return few or (commonest > 0.5 and len(winner) > 1)


def is_held(winner: Floats, loser: Floats, delta: float, endless: bool) -> bool:
    """Whether the t-test must wait: for hundreds of items, or to the end of a list while nearly all differ alike."""
    resolution = resolution_between(winner, loser)
    if len(winner) < samples_to_trust(delta):
        return is_coarse(winner, loser) or any(
            _spread(arm, resolution)[0] >= NEARLY_CONSTANT for arm in (winner, loser)
        )
    return not endless and _spread(winner - loser, resolution)[0] >= NEARLY_CONSTANT
