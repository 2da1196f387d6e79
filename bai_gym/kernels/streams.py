"""Counter-based random numbers: draw n of a stream depends only on the stream's key and on n.

A stream is SplitMix64. A sampler turns one 64-bit word into one variate. A rejection sampler that needs more bits gets
them by hashing that word, so it never uses up the next position of the stream.
"""

import math

import numpy as np
from numpy.typing import NDArray

from bai_gym.kernels.jit import inline, routine

# Positions in the stream of an episode's seed. Arm a's key stands at FIRST_ARM + a.
NEXT_EPISODE, AGENT, PRIOR, SHUFFLE, FIRST_ARM = range(5)

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)
_FIRST, _SECOND = np.uint64(0xBF58476D1CE4E5B9), np.uint64(0x94D049BB133111EB)


@inline
def word(key: np.uint64, position: int) -> np.uint64:
    """The 64 random bits at a position of a stream."""
    bits = key + np.uint64(position + 1) * _GOLDEN
    bits = (bits ^ (bits >> np.uint64(30))) * _FIRST
    bits = (bits ^ (bits >> np.uint64(27))) * _SECOND
    return bits ^ (bits >> np.uint64(31))


@inline
def key_of(seed: int, purpose: int) -> np.uint64:
    """The key of one of an episode's streams."""
    return word(word(np.uint64(seed), 0), purpose)


@inline
def uniform(bits: np.uint64) -> float:
    """Turn random bits into a uniform variate on the open interval (0, 1)."""
    return (float(np.int64(bits >> np.uint64(12))) + 0.5) * 2.0**-52


@inline
def weighted(fraction: float, weights: NDArray[np.float64]) -> int:
    """Lay the weights end to end, and find the one at this fraction of the way. A weight of 0 is never found."""
    total = 0.0
    for place in range(len(weights)):
        if not weights[place] >= 0:
            raise ValueError("a weight is negative or NaN; turn scores into weights first, as with a softmax")
        total += weights[place]
    if total == 0:
        raise ValueError("all weights are 0; at least one must be above 0")
    if total == math.inf:
        raise ValueError("the weights add up to infinity; subtract the largest score before taking exp")
    found, passed = 0, 0.0
    for place in range(len(weights)):
        if weights[place] > 0:
            found, passed = place, passed + weights[place]
            if passed > fraction * total:
                break
    return found


def _ziggurat_edges() -> NDArray[np.float64]:
    """Widths of 256 layers of equal area under exp(−x²/2) (Marsaglia and Tsang 2000); the lowest holds the tail."""
    tail = 3.6541528853610088
    height = math.exp(-0.5 * tail**2)
    area = tail * height + math.sqrt(math.pi / 2) * math.erfc(tail / math.sqrt(2))
    edges = [area / height, tail]
    while len(edges) < 256:
        height += area / edges[-1]
        edges.append(math.sqrt(-2 * math.log(height)))
    return np.array([*edges, 0.0])


_EDGES = _ziggurat_edges()
_HEIGHTS = np.exp(-0.5 * _EDGES**2)


@inline
def _point_in_layer(bits: np.uint64) -> tuple[np.uint64, float]:
    layer = bits & np.uint64(255)
    return layer, float(np.int64(bits) >> 11) * 2.0**-52 * _EDGES[layer]


@routine
def _normal_slow_path(bits: np.uint64) -> float:
    """Finish a normal draw whose point lies in the tail, or in the part of a layer that the density may not cover."""
    while True:
        layer, x = _point_in_layer(bits)
        above = layer + np.uint64(1)
        if abs(x) < _EDGES[above]:
            return x
        while layer == 0:
            excess = -math.log(uniform(word(bits, 0))) / _EDGES[1]
            if -2 * math.log(uniform(word(bits, 1))) > excess * excess:
                return math.copysign(_EDGES[1] + excess, x)
            bits = word(bits, 2)
        if _HEIGHTS[layer] + uniform(word(bits, 0)) * (_HEIGHTS[above] - _HEIGHTS[layer]) < math.exp(-0.5 * x * x):
            return x
        bits = word(bits, 1)


@inline
def normal(bits: np.uint64) -> float:
    """Turn random bits into a standard normal variate, by the ziggurat method."""
    layer, x = _point_in_layer(bits)
    return x if abs(x) < _EDGES[layer + np.uint64(1)] else _normal_slow_path(bits)


@routine
def poisson(bits: np.uint64, mean: float) -> float:
    """Draw a Poisson variate: by inversion for a small mean, and otherwise by transformed rejection (Hörmann 1993)."""
    if mean < 10:
        left, count, mass = uniform(bits), 0.0, math.exp(-mean)
        while left > mass > 0:
            left -= mass
            count += 1
            mass *= mean / count
        return count
    b = 0.931 + 2.53 * math.sqrt(mean)
    a = -0.059 + 0.02483 * b
    while True:
        u, v = uniform(word(bits, 0)) - 0.5, uniform(word(bits, 1))
        margin = 0.5 - abs(u)
        count = np.floor((2 * a / margin + b) * u + mean + 0.43)
        if margin >= 0.07 and v <= 0.9277 - 3.6224 / (b - 2):
            return count
        hat = v * (1.1239 + 1.1328 / (b - 3.4)) / (a / (margin * margin) + b)
        if count >= 0 and math.log(hat) <= count * math.log(mean) - mean - math.lgamma(count + 1):
            return count
        bits = word(bits, 2)


@routine
def gamma(bits: np.uint64, shape: float) -> float:
    """Draw a gamma variate with unit scale and a shape of 1 or more (Marsaglia and Tsang 2000)."""
    d = shape - 1 / 3
    while True:
        z = normal(word(bits, 0))
        cube = (1 + z / math.sqrt(9 * d)) ** 3
        u = uniform(word(bits, 1))
        if cube > 0 and (u < 1 - 0.0331 * z**4 or math.log(u) < 0.5 * z * z + d * (1 - cube + math.log(cube))):
            return d * cube
        bits = word(bits, 2)
