"""Whether values are far from Gaussian: mostly one value, or strongly skewed."""

import math
from collections.abc import Mapping

from bai_gym.live.diagnostics.sketch import Sketch
from bai_gym.live.diagnostics.tails import normal_tail

LEVEL = 0.001
"""The chance of a false caution."""
MOSTLY = 2 / 3
STRONG_SKEW = 1.0
HARMLESS_SKEW = 0.02
"""Once the skewness of the mean, which falls as 1/√n, is below this, the mean is as good as Gaussian."""
REMEDY = 'If the rewards have limits, use the family "bounded" or "bernoulli"; if not, take many samples of each arm.'


def skew_score(skewness: float, count: int) -> float:
    """D'Agostino's (1970) transform of the skewness of 8 or more Gaussian values to a standard normal."""
    n = float(count)
    scaled = skewness * math.sqrt((n + 1) * (n + 3) / (6 * (n - 2)))
    excess_kurtosis = 36 * (n - 7) * (n * n + 2 * n - 5) / ((n - 2) * (n + 5) * (n + 7) * (n + 9))
    spread = 2 * excess_kurtosis / (math.sqrt(4 + 2 * excess_kurtosis) + 2)
    return math.asinh(scaled * math.sqrt(spread / 2)) / math.sqrt(0.5 * math.log1p(spread))


def _fault(sketch: Sketch, resolution: float, level: float) -> str | None:
    if (share := sketch.share_of_median(resolution)) >= MOSTLY:
        return f"is mostly one value ({sketch.median:.6g}, about {share:.0%} of the time)"
    strong = abs(sketch.skewness) > max(STRONG_SKEW, HARMLESS_SKEW * math.sqrt(sketch.count))
    if strong and 2 * normal_tail(abs(skew_score(sketch.skewness, sketch.count))) < level:
        return f"is strongly skewed (skewness {sketch.skewness:.1f}), so a few rare values carry its mean"
    return None


def shape_caution(sketches: Mapping[str, Sketch], remedy: str = REMEDY, resolution: float = 0.0) -> str | None:
    """A caution if a sequence is far from Gaussian. Keys are labels such as "arm 'a'".

    Values within ``resolution`` of each other count as equal. Sequences that are all constant get no caution.
    """
    if all(sketch.deviation <= resolution for sketch in sketches.values()):
        return None
    faults = [
        f"{label} {fault}"
        for label, sketch in sketches.items()
        if sketch.count >= 8 and (fault := _fault(sketch, resolution, LEVEL / len(sketches)))
    ]
    others = f" in {len(faults):,} cases of {len(sketches):,}" * (len(faults) > 1)
    return f"The rewards are far from Gaussian{others}: {faults[0]}. {remedy}" if faults else None
