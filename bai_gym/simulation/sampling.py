"""Drawing rewards, and the arms of a new episode."""

import math
from typing import Any, NamedTuple

import numpy as np

from bai_gym.families.family import Family
from bai_gym.families.own import OwnFamily
from bai_gym.families.statistics import Records
from bai_gym.kernels import streams
from bai_gym.kernels.jit import by_rule, implements, inline, routine
from bai_gym.kernels.vectors import where
from bai_gym.simulation.distributions import EXPONENTIAL, GAUSSIAN, POISSON, PYTHON, TILTED, TWO_POINT, draw_from_table
from bai_gym.simulation.tilting import Cells, Tilted, draw_tilted
from bai_gym.support.arrays import Floats

KINDS = {"gaussian": GAUSSIAN, "two-point": TWO_POINT, "poisson": POISSON, "exponential": EXPONENTIAL, "tilted": TILTED}

# An episode's own copy of a TILTED source keeps other things in sigma, start and size; see ``tilting.py``.
SOURCE = np.dtype(
    [
        ("kind", "i8"),
        ("mean", "f8"),  # NaN where it is not known
        ("sigma", "f8"),
        ("start", "i8"),  # where its table begins
        ("size", "i8"),
        ("origin", "i8"),  # its place before any shuffle
        ("key", "u8"),
    ]
)


class AnyKind(NamedTuple):
    unused: int = 0  # numba takes no empty NamedTuple


class AllGaussian(NamedTuple):
    """Marks arms that are all Gaussian.

    The other samplers are then not compiled, which saves a sixth of the first wait.
    """

    unused: int = 0


Kinds = AnyKind | AllGaussian | Tilted


def kinds_for(family: Family, sources: Records) -> Kinds:
    """The NamedTuple whose class selects the samplers that these arms need."""
    if isinstance(family, OwnFamily) and (sources["kind"] == TILTED).all():
        return Tilted(family.model, Cells(family).handle)
    return AllGaussian() if (sources["kind"] == GAUSSIAN).all() else AnyKind()


class Truth(NamedTuple):
    """The true arms, from which each episode's instance is drawn."""

    kinds: Kinds
    sources: Records
    tables: Floats
    low: float  # the two values of a two-point arm
    high: float
    shuffle: bool
    prior: bool
    prior_low: float
    prior_high: float
    prior_gap: float  # negative when the smallest mean is the best
    pinned: int = -1  # an arm that a shuffle leaves in its place


@by_rule
def _variate(kinds: Kinds, truth: Truth, source: Any, bits: np.uint64) -> float:
    if source.kind == GAUSSIAN:
        return _gaussian(kinds, truth, source, bits)
    u = streams.uniform(bits)
    if source.kind == TWO_POINT:
        return where(u * (truth.high - truth.low) < source.mean - truth.low, truth.high, truth.low)
    if source.kind == POISSON:
        return streams.poisson(bits, source.mean)
    if source.kind == EXPONENTIAL:
        return -source.mean * math.log(u)
    if source.kind == PYTHON:
        return u
    return draw_from_table(source.kind, truth.tables[source.start : source.start + source.size], u)


@implements(_variate, AllGaussian)
@inline
def _gaussian(kinds: Kinds, truth: Truth, source: Any, bits: np.uint64) -> float:
    return source.mean + source.sigma * streams.normal(bits)


@implements(_variate, Tilted)
def _tilted(kinds: Tilted, truth: Truth, source: Any, bits: np.uint64) -> float:
    return draw_tilted(kinds, source, bits)


@inline
def draw(truth: Truth, source: Any, position: int) -> float:
    """An arm's reward at a position of its random stream. For an arm that Python draws, this is a uniform number."""
    return _variate(truth.kinds, truth, source, streams.word(source.key, position))


@routine
def draw_instance(truth: Truth, arms: Records, seed: int) -> None:
    """Fill ``arms`` with the sources of the episode that has this seed."""
    for arm in range(len(arms)):
        place = int(streams.uniform(streams.word(streams.key_of(seed, streams.SHUFFLE), arm)) * (arm + 1))
        place = place if truth.shuffle else arm
        arms[arm] = arms[place]
        arms[place] = truth.sources[arm]
        arms[place].key = streams.key_of(seed, streams.FIRST_ARM + arm)
    for arm in range(len(arms) if truth.shuffle else 0):
        if arms[arm].origin == truth.pinned != arm:
            arms[arm] = arms[truth.pinned]
            arms[truth.pinned] = truth.sources[truth.pinned]
            arms[truth.pinned].key = streams.key_of(seed, streams.FIRST_ARM + truth.pinned)
    if truth.prior:
        # The best mean must lead by the gap. So draw all means on a range that is that much shorter, then move it.
        low = truth.prior_low - min(truth.prior_gap, 0.0)
        width = truth.prior_high - truth.prior_low - abs(truth.prior_gap)
        best = 0
        for arm in range(len(arms)):
            arms[arm].mean = low + width * streams.uniform(streams.word(streams.key_of(seed, streams.PRIOR), arm))
            if truth.prior_gap * (arms[arm].mean - arms[best].mean) > 0:
                best = arm
        arms[best].mean += truth.prior_gap
