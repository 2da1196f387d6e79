"""Whether results are independent and steady, judged from the order of each sequence.

Three tests: the correlation of each result with the next, which sees dependence and quick drift; the mean before
against the mean after each of some points, which sees slow drift; and a trend that the sequences share. Each compares
the order that was seen with a random one, so none assumes a shape.
"""

import math
from collections.abc import Iterator, Mapping

import numpy as np

from bai_gym.live.diagnostics.observed import Observed, Sketch, normal_tail, upper_tail
from bai_gym.support.findings import Finding, Level

# The chances of a false caution: from the correlation over all sequences and in any one, from a change, from a trend.
POOLED_LEVEL, SINGLE_LEVEL, CHANGE_LEVEL, TREND_LEVEL = 0.004, 0.0005, 0.0015, 0.0015
HARMLESS_CORRELATION = 0.02
"""A correlation below this widens the error of a mean by 2% or less, and is let pass."""


def neighbour_cumulants(sketch: Sketch) -> tuple[float, float, float]:
    """n times the lag-1 correlation, less its mean in a random order; and its variance and third cumulant there."""
    count, offset = sketch.count, sketch.offset
    products = sketch.neighbours + offset * sketch.last - (count + 1) * offset**2
    variance = (count - 2) ** 2 / (count - 1)
    return products / sketch.deviation**2 + 1, variance, variance * sketch.skewness**2


def _dependence(sketches: Mapping[str, Sketch], pooled: bool, share: float) -> str | None:
    cumulants = {label: neighbour_cumulants(sketch) for label, sketch in sketches.items()}
    tests = [("results", np.sum(list(cumulants.values()), axis=0).tolist(), POOLED_LEVEL)] if pooled else []
    single = (SINGLE_LEVEL if pooled else POOLED_LEVEL) / len(cumulants)
    tests += [(f"values of {label}", found, single) for label, found in cumulants.items()]
    for subject, (excess, variance, third), level in tests:
        if excess > HARMLESS_CORRELATION * variance and upper_tail(excess, variance, third) < share * level:
            correlation = min(1.0, excess / variance)
            return f"successive {subject} resemble each other (correlation {correlation:.2f})"
    return None


def _changes(label: str, sketch: Sketch) -> Iterator[tuple[float, str]]:
    """For each point where the mean seems to change, a p-value that allows for all points tried, and a clause."""
    count, before = sketch.count, sketch.width * np.arange(1.0, len(sketch.bins))
    excess = sketch.bins.cumsum()[:-1] - before * sketch.offset
    variance = before * (count - before) / (count - 1)
    for point in np.flatnonzero(np.abs(excess) > 3 * sketch.deviation * np.sqrt(variance)):
        size, gain = before[point], excess[point]
        third = math.copysign(1, gain) * sketch.skewness * variance[point] * (1 - 2 * size / count)
        chance = 2 * len(before) * upper_tail(abs(gain) / sketch.deviation, variance[point], third)
        early, late = sketch.mean + gain / np.array([size, size - count])
        yield chance, f"the mean of {label} moved from {early:.6g} to {late:.6g} after its first {size:,.0f} results"


def _change(sketches: Mapping[str, Sketch], share: float) -> str | None:
    chance, symptom = min((found for entry in sketches.items() for found in _changes(*entry)), default=(1.0, ""))
    return symptom if chance * len(sketches) < share * CHANGE_LEVEL else None


def _trend(sketches: Mapping[str, Sketch], share: float) -> str | None:
    score = variance = 0.0
    for sketch in sketches.values():
        starts = sketch.width * np.arange(len(sketch.bins))
        sizes = np.minimum(sketch.width, sketch.count - starts)
        places = (starts + sizes / 2) / sketch.count - 0.5
        score += float(places @ (sketch.bins - sizes * sketch.offset)) / sketch.deviation
        variance += float(places**2 @ sizes) * sketch.count / (sketch.count - 1)
    clear = 2 * normal_tail(abs(score) / math.sqrt(variance)) < share * TREND_LEVEL
    return f"later results are {'higher' if score > 0 else 'lower'} than earlier ones" if clear else None


def check_order(observed: Observed) -> Finding | None:
    """A caution if the sequences drift or depend on their past, in any of the orders."""
    for series, way_out, share in observed.orders:
        varied = {
            label: sketch
            for label, sketch in series.items()
            if sketch.ordered and sketch.count > 3 and sketch.deviation > max(observed.resolution, 1e-100)
        }
        pooled = not observed.paired or len(varied) == 1  # differences that share an arm are not independent
        if not varied:
            continue
        if (
            symptom := _dependence(varied, pooled, share)
            or _change(varied, share)
            or (pooled and _trend(varied, share))
        ):
            text = f"The results drift, depend on each other, or were sorted: {symptom}. {way_out}"
            return Finding("order", Level.CAUTION, text)
    return None
