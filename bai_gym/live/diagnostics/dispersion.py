"""Whether rewards vary more than their family allows, for the families that fix the variance."""

from collections.abc import Mapping
from typing import NamedTuple

from bai_gym.evidence.problem import Problem
from bai_gym.live.diagnostics.sketch import Sketch
from bai_gym.live.diagnostics.tails import upper_tail

LEVEL = 0.005
"""The chance of a false caution."""
SLIGHT = 1.2
"""A variance up to this many times the family's is let pass."""
_ALLOWED = {"gaussian": "sigma allows", "poisson": "Poisson counts have", "exponential": "exponential rewards have"}


class _Ratio(NamedTuple):
    """The sample variance over the family's, and its variance and third cumulant if the family is right."""

    value: float
    variance: float
    third: float


def _ratio(problem: Problem, arm: int, sketch: Sketch) -> _Ratio:
    n, mean = sketch.count, sketch.mean
    measured = sketch.deviation**2 * n / (n - 1)
    if problem.sigma is not None:  # χ²
        return _Ratio(measured / problem.sigma[arm] ** 2, 2 / (n - 1), 8 / (n - 1) ** 2)
    if problem.family == "poisson":  # Fisher's index of dispersion
        return _Ratio(measured / mean, 2 / (n - 1), (8 + 4 / mean) / (n - 1) ** 2)
    variance = 4 * n * n / ((n - 1) * (n + 2) * (n + 3))  # Greenwood's statistic
    return _Ratio(measured / mean**2 * (n + 1) / n, variance, 5 * variance**2)


def dispersion_caution(problem: Problem, sketches: Mapping[str, Sketch]) -> str | None:
    """A caution if an arm is overdispersed. There is a sketch for each arm, in order, under its label."""
    for arm, (label, sketch) in enumerate(sketches.items() if problem.family in _ALLOWED else ()):
        if sketch.deviation > 0:
            ratio = _ratio(problem, arm, sketch)
            if ratio.value > SLIGHT and upper_tail(ratio.value - 1, *ratio[1:]) * len(sketches) < LEVEL:
                return (
                    f"The rewards are overdispersed: {label} has {ratio.value:,.1f} times the variance that "
                    f'{_ALLOWED[problem.family]}. Use the family "gaussian-unknown", which measures the variance.'
                )
    return None
