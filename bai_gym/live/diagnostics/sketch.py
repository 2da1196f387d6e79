"""What the diagnostics keep of a sequence of values. Its size does not grow with the sequence."""

import math
from bisect import bisect_right
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bai_gym.support import checks
from bai_gym.support.arrays import Floats

HEAD = 256
BINS = 32


@dataclass(frozen=True, eq=False)
class Sketch:
    """A sequence's moments, first values and course. Sums are of the values less ``origin``, which is the first."""

    count: int = 0
    origin: float = 0.0
    powers: Floats = field(default_factory=lambda: np.zeros(3))
    """The sums of the first, second and third powers."""
    head: Floats = field(default_factory=lambda: np.zeros(0))
    """The first ``HEAD`` values."""
    ordered: bool = True
    """Whether the order is known. If not, the fields below mean nothing."""
    neighbours: float = 0.0
    """The sum of each value times the next."""
    last: float = 0.0
    width: int = 1
    bins: Floats = field(default_factory=lambda: np.zeros(0))
    """At most ``BINS`` sums, each of ``width`` values in a row; the last may hold fewer."""

    @classmethod
    def of(cls, values: ArrayLike) -> "Sketch":
        """The sketch of values in the order in which they came."""
        return cls().extended(np.asarray(values, dtype=float))

    @classmethod
    def of_tally(cls, values: Floats, times: Floats) -> "Sketch":
        """The sketch of values, each seen some times, in no known order. Evenly spaced quantiles serve as its head."""
        count = round(times.sum())
        if not count:
            return cls()
        size = min(count, HEAD)
        head = values[np.searchsorted(times.cumsum(), (np.arange(size) + 0.5) * count / size)]
        origin = float(head[size // 2])
        return cls(count, origin, _powers(values - origin, times), head, ordered=False)

    @classmethod
    def of_moments(cls, count: int, mean: float, squares: float) -> "Sketch":
        """The sketch of a summary, which shows no shape. ``squares`` is the sum of squared deviations."""
        return cls(count, mean, np.array([0.0, squares, 0.0]), ordered=False) if count else cls()

    @classmethod
    def checked(cls, **parts: Any) -> "Sketch":
        """A sketch from its fields as a file gives them. Raises TypeError if they do not fit together."""
        parts.update({key: np.array(parts[key], dtype=float) for key in ("powers", "head", "bins")})
        count, width = checks.whole("count", parts.pop("count"), 0), checks.whole("width", parts.pop("width"))
        sketch = cls(count=count, width=width, **parts)
        numbers = [sketch.origin, sketch.neighbours, sketch.last, *sketch.powers, *sketch.head, *sketch.bins]
        shapes = sketch.powers.shape, sketch.head.shape, sketch.bins.shape
        if shapes != ((3,), (min(count, HEAD),), (-(-count // width),)) or not np.isfinite(numbers).all():
            raise TypeError("a sketch does not fit its count")
        return sketch

    def extended(self, values: Floats) -> "Sketch":
        """The sketch of the sequence with more values at its end."""
        if not len(values):
            return self
        origin = self.origin if self.count else float(values[0])
        shifted, count = values - origin, self.count + len(values)
        width, bins = self.width, self.bins
        while count > BINS * width:
            width, bins = 2 * width, np.bincount(np.arange(len(bins)) // 2, bins).astype(float)
        added = np.bincount(np.arange(self.count, count) // width, shifted).astype(float)
        added[: len(bins)] += bins
        head = self.head if len(self.head) == HEAD else np.concatenate([self.head, values[: HEAD - len(self.head)]])
        neighbours = self.neighbours + float(self.last * shifted[0] + (shifted[1:] * shifted[:-1]).sum())
        powers = self.powers + _powers(shifted, 1.0)
        return Sketch(count, origin, powers, head, self.ordered, neighbours, float(shifted[-1]), width, added)

    @cached_property
    def offset(self) -> float:
        """The mean less ``origin``."""
        return float(self.powers[0]) / max(self.count, 1)

    @property
    def mean(self) -> float:
        """The mean; 0 of no values."""
        return self.origin + self.offset

    @cached_property
    def deviation(self) -> float:
        """The standard deviation, with the divisor n."""
        return math.sqrt(max(0.0, float(self.powers[1]) / max(self.count, 1) - self.offset**2))

    @cached_property
    def skewness(self) -> float:
        """The third standardised moment; 0 if all values are equal."""
        if not self.deviation**3 > 0:
            return 0.0
        _, second, third = (self.powers / self.count).tolist()
        return (third - 3 * self.offset * second + 2 * self.offset**3) / self.deviation**3

    @cached_property
    def median(self) -> float:
        """A middle value of the head. A value that most of them have is this one."""
        return float(np.sort(self.head)[len(self.head) // 2]) if len(self.head) else self.origin

    def share_of_median(self, resolution: float = 0.0) -> float:
        """The share of the head that is within ``resolution`` of its median. Without a head, 1 or 0."""
        if not len(self.head):
            return float(self.deviation <= resolution)
        return bisect_right(self._distances, resolution) / len(self.head)

    @cached_property
    def _distances(self) -> list[float]:
        return np.sort(np.abs(self.head - self.median)).tolist()


def _powers(values: Floats, times: Floats | float) -> Floats:
    first = values * times
    second = first * values
    return np.array([first.sum(), second.sum(), (second * values).sum()])
