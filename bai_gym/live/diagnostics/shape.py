"""Whether the results fit their family: their shape if it is Gaussian, and their variance if the family fixes it."""

import math

import numpy as np

from bai_gym.evidence.problem import Problem
from bai_gym.live.diagnostics import remedies
from bai_gym.live.diagnostics.observed import Observed, Sketch, normal_tail, upper_tail
from bai_gym.support.findings import Finding, Level

SKEW_LEVEL, DISPERSION_LEVEL = 0.001, 0.003
"""The chances of a false caution."""
MOSTLY = 2 / 3
"""A sequence is mostly one value if that value has this share."""
STRONG_SKEW = 1.0
HARMLESS_SKEW = 0.02
"""Once the skewness of the mean, which falls as 1/√n, is below this, the mean is as good as Gaussian."""
MANY = 10_000
"""From so many results on, only the skewness of their mean matters."""
BEYOND_DOUBT = 8.0
"""A paired lead of so many standard errors would stand even if its rare values came several times as often."""
HARMLESS_DISPERSION = 1.2
"""A variance up to this many times the family's is let pass."""
_ALLOWED = {"gaussian": "sigma allows", "poisson": "Poisson counts have", "exponential": "exponential rewards have"}


def skew_score(skewness: float, count: int) -> float:
    """D'Agostino's (1970) transform of the skewness of 8 or more Gaussian values to a standard normal."""
    n = float(count)
    scaled = skewness * math.sqrt((n + 1) * (n + 3) / (6 * (n - 2)))
    excess_kurtosis = 36 * (n - 7) * (n * n + 2 * n - 5) / ((n - 2) * (n + 5) * (n + 7) * (n + 9))
    spread = 2 * excess_kurtosis / (math.sqrt(4 + 2 * excess_kurtosis) + 2)
    return math.asinh(scaled * math.sqrt(spread / 2)) / math.sqrt(0.5 * math.log1p(spread))


def skew_leaves_doubt(sketch: Sketch, lead: float, tests: int = 1) -> bool:
    """Whether a sequence, one of ``tests``, is so skewed that its ``lead`` might not hold."""
    skewness, root = abs(sketch.skewness), math.sqrt(sketch.count)
    if sketch.count < 8 or lead * root > BEYOND_DOUBT * sketch.deviation:
        return False
    clear = 2 * normal_tail(skew_score(skewness, sketch.count)) * tests < SKEW_LEVEL
    return clear and skewness > max(STRONG_SKEW, HARMLESS_SKEW * root)


def _fault(label: str, sketch: Sketch, observed: Observed) -> str | None:
    """A clause on how a sequence is far from Gaussian; None if it is not, or has enough values to make that safe."""
    skewness, count, resolution = abs(sketch.skewness), sketch.count, observed.resolution
    if count >= MANY and skewness <= HARMLESS_SKEW * math.sqrt(count):
        return None
    if label in observed.coarse:
        return "is mostly one value, or one of a few"
    if count < 8:
        return None
    if (share := sketch.share_of_median(resolution)) >= MOSTLY:
        return f"is mostly one value ({sketch.median:z.6g}, about {share:.0%} of the time)"
    if skew_leaves_doubt(sketch, observed.leads.get(label, 0.0), len(observed.series)):
        return f"is strongly skewed (skewness {sketch.skewness:.1f}), so a few rare values carry its mean"
    return None


def _failure_code_hint(observed: Observed) -> str:
    """A sentence on an extreme value that repeats, far from an arm's other values, as −1 for a failure would."""
    for label, sketch in observed.arms.items():
        values, times = np.unique(sketch.head, return_counts=True)
        for end, rest in ((0, values[1:]), (-1, values[:-1])) if len(values) >= 8 else ():
            if times[end] >= max(3, 3 * np.median(times)) and np.abs(rest - values[end]).min() > rest.std():
                return f"If the value {values[end]:z.6g} of {label} is a code for a failure, replace it first. "
    return ""


def check_shape(observed: Observed) -> Finding | None:
    """A caution if a sequence that is taken to be Gaussian is mostly one value, or strongly skewed."""
    series = observed.series
    varies = any(sketch.deviation > observed.resolution for sketch in series.values())
    if not (observed.problem.family.startswith("gaussian") and (varies or observed.coarse)):
        return None
    faults = [f"{label} {fault}" for label, sketch in series.items() if (fault := _fault(label, sketch, observed))]
    if not faults:
        return None
    others = f" in {len(faults):,} cases" if len(faults) > 1 else ""
    remedy = _failure_code_hint(observed) + remedies.for_shape(observed.bounds_help, observed.paired)
    return Finding("shape", Level.CAUTION, f"The results are far from Gaussian{others}: {faults[0]}. {remedy}")


def _dispersion(problem: Problem, arm: int, sketch: Sketch) -> tuple[float, float, float]:
    """The sample variance over the family's, and the variance and third cumulant of that ratio if the family fits."""
    n, mean = sketch.count, sketch.mean
    measured = sketch.deviation**2 * n / (n - 1)
    if problem.sigma is not None:  # χ²
        return measured / problem.sigma[arm] ** 2, 2 / (n - 1), 8 / (n - 1) ** 2
    if problem.family == "poisson":  # Fisher's index of dispersion
        return measured / mean, 2 / (n - 1), (8 + 4 / mean) / (n - 1) ** 2
    variance = 4 * n * n / ((n - 1) * (n + 2) * (n + 3))  # Greenwood's statistic
    return measured / mean**2 * (n + 1) / n, variance, 5 * variance**2


def check_dispersion(observed: Observed) -> Finding | None:
    """A caution if an arm's rewards vary more than their family allows. No paired test has such a family."""
    problem, sketches = observed.problem, observed.series
    for arm, label in enumerate(observed.arm_keys if problem.family in _ALLOWED else ()):
        if label in sketches and sketches[label].deviation > 0:
            ratio, variance, third = _dispersion(problem, arm, sketches[label])
            if (
                ratio > HARMLESS_DISPERSION
                and upper_tail(ratio - 1, variance, third) * len(sketches) < DISPERSION_LEVEL
            ):
                text = (
                    f"The rewards are overdispersed: {label} has {ratio:,.1f} times the variance that "
                    f'{_ALLOWED[problem.family]}. Use the family "gaussian-unknown", which measures the variance.'
                )
                return Finding("overdispersion", Level.CAUTION, text)
    return None
