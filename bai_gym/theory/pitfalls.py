"""Instances that are valid but would waste a great many samples."""

import warnings

from bai_gym.evidence.problem import tie_in
from bai_gym.simulation.arms import Arms
from bai_gym.support.arrays import Floats
from bai_gym.theory.bound import bound_of

SLIVER = 0.2
"""Rewards that span less than this share of the bounds are checked against tighter bounds."""


def _sliver_in(arms: Arms) -> str | None:
    problem = arms.problem
    if problem.bounds is None or not arms.laws or arms.samplers:
        return None
    low, high = min(law.values[0] for law in arms.laws.values()), max(law.values[-1] for law in arms.laws.values())
    if not problem.epsilon < high - low < SLIVER * (problem.bounds[1] - problem.bounds[0]):
        return None
    factor = bound_of(arms).characteristic_time / bound_of(arms, bounds=(low, high)).characteristic_time
    if not factor >= 2:
        return None
    return (
        f"all rewards lie in ({low:g}, {high:g}), a sliver of bounds {problem.bounds}, which costs at least "
        f'{factor:,.0f} times the samples; tighten bounds if you can vouch for it, or use family "gaussian-unknown"'
    )


def warn_of_pitfalls(arms: Arms, means: Floats | None = None) -> None:
    """Warn of a tie for the best mean, and of bounds far wider than the rewards."""
    means = arms.means if means is None else means
    if means is None or arms.problem.stopping == "never":
        return
    if tie := tie_in(arms.problem, means):
        warnings.warn(f"{tie}. As it is, episodes run to max_samples, {arms.problem.max_samples:,}", stacklevel=3)
    elif sliver := _sliver_in(arms):
        warnings.warn(sliver, stacklevel=3)
