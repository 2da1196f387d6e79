"""Draws the rewards of a user's family at any mean, from tables for a few means.

The range of the means is cut into cells, each about a standard deviation wide at most. A cell has a table of the user's
distribution at each of its ends, a and b. Between them, the natural parameter of a mean m is (1 − t)·θₐ + t·θ_b, so

    pₘ ∝ pₐ^(1 − t) · p_b^t ≤ (1 − t)·pₐ + t·p_b.

A reward is drawn from the mixture on the right, and kept with the ratio of the two sides as its probability. It then
has the distribution pₘ. A cell is made when an arm first needs it, and it depends on nothing but the family. So new
means in each episode cost no call of SciPy, and an episode still depends on its seed alone.
"""

import math
import secrets
import struct
import threading
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from bai_gym.families.agreement import Member, check_pair, natural_gap
from bai_gym.families.one_parameter import kl
from bai_gym.families.own import OwnFamily
from bai_gym.families.own_kernels import OwnModel
from bai_gym.kernels import streams
from bai_gym.kernels.handles import Handle, array_at, call_back
from bai_gym.kernels.jit import HoldsKernels, inline, routine
from bai_gym.kernels.vectors import to_bits, where
from bai_gym.simulation.distributions import PYTHON, Law, draw_from_table, law_of

_CELL = np.dtype(
    [
        ("low", "f8"),  # the cell holds the means from low up to, but not including, high
        ("high", "f8"),
        ("below", "i8"),  # the addresses of further cells, or 0; together they form a search tree
        ("above", "i8"),
        ("slope", "f8"),  # θ_b − θₐ, or 0 in a cell on an edge of the range
        ("offset", "f8"),  # d(b, a), the log-likelihood ratio at the reward b
        ("kind", "i8"),
        ("low_table", "i8"),  # an address
        ("low_size", "i8"),
        ("high_table", "i8"),
        ("high_size", "i8"),
        ("token", "i8"),  # in the root alone: a number that tells this tree from one in another process
    ]
)
_LIKE_CELLS, _LIKE_TABLES = np.zeros(1, _CELL), np.zeros(1)
_ON_THE_EDGE = 1e-9  # a discrete arm whose mean is this near to an edge always gives that edge
_lock = threading.Lock()


class Tilted(NamedTuple):
    """The kinds of arms that are drawn from a user's family."""

    model: OwnModel
    root: int


class Cells(HoldsKernels):
    """The cells of a family that have been needed so far. A pickle leaves them out."""

    def __init__(self, family: OwnFamily) -> None:
        self.family = family

    @property
    def handle(self) -> Handle:
        """The address of the tree's root, which is an empty cell below all others."""
        return self._fast_handle

    def called_back(self, first: int, second: int) -> None:
        """Add the cell for the mean whose bits are ``first``. Other threads may be reading the tree meanwhile."""
        (mean,) = struct.unpack("d", struct.pack("q", first))
        with _lock:
            parent = self.handle.block
            while not parent["low"][0] <= mean < parent["high"][0]:
                side = "below" if mean < parent["low"][0] else "above"
                if not parent[side][0]:
                    cell = self._cell_for(mean)
                    self._fast_cells[cell.ctypes.data] = cell
                    parent[side] = cell.ctypes.data
                parent = self._fast_cells[int(parent[side][0])]

    def _cell_for(self, mean: float) -> np.ndarray:
        family, cell = self.family, np.zeros(1, _CELL)
        (bottom, top), (low, high) = family.mean_range, self._ends_around(mean)
        cell["low"], cell["high"] = low, high
        if low == bottom or high == top:
            cell["low"], cell["high"] = (low, high) if low == bottom else (low, math.inf)
            return cell
        (first, first_law), (second, second_law) = self._member_at(low), self._member_at(high)
        check_pair(family, first, second)
        cell["offset"], cell["kind"] = family.kl(high, low), first_law.kind
        cell["slope"] = natural_gap(high, low, family.kl(high, low), family.kl(low, high))
        cell["low_table"], cell["low_size"] = first_law.table.ctypes.data, len(first_law.table)
        cell["high_table"], cell["high_size"] = second_law.table.ctypes.data, len(second_law.table)
        return cell

    def _ends_around(self, mean: float) -> tuple[float, float]:
        """Halve the range towards a mean, until the divergences between the two ends add up to 1 at most."""
        family = self.family
        low, high = bottom, top = family.mean_range
        origin = bottom if math.isfinite(bottom) else top if math.isfinite(top) else 0.0
        while low == bottom or high == top or family.kl(low, high) + family.kl(high, low) > 1:
            if math.isinf(high):
                middle = origin if math.isinf(low) else low + max(1.0, low - origin)
            else:
                middle = high - max(1.0, origin - high) if math.isinf(low) else 0.5 * (low + high)
            on_an_edge = family.has_atoms and (low == bottom or high == top)
            if on_an_edge and (high - low <= _ON_THE_EDGE or not low < middle < high):
                break
            if not low < middle < high:
                raise ValueError(f"the noise of {family.name} at the mean {mean:g} is too small for floating point")
            low, high = (low, middle) if mean < middle else (middle, high)
        return low, high

    def _member_at(self, mean: float) -> tuple[Member, Law]:
        if mean not in self._fast_members:
            member = self.family.member(mean)
            if (law := law_of(member.name, member.law, PYTHON)).kind == PYTHON:
                raise ValueError(
                    f"{member.name} is too wide or too skewed for a table to keep its mean; give the arms' "
                    "distributions as arms=, in place of their means"
                )
            self._fast_members[mean] = member, Law(law.kind, law.mean, table=law.table)
        return self._fast_members[mean]

    @cached_property
    def _fast_handle(self) -> Handle:
        root = np.zeros(1, _CELL)
        root["low"], root["high"], root["token"] = -math.inf, -math.inf, 1 + secrets.randbits(62)
        return Handle(self, root)

    @cached_property
    def _fast_cells(self) -> dict[int, np.ndarray]:
        return {}

    @cached_property
    def _fast_members(self) -> dict[float, tuple[Member, Law]]:
        return {}


@inline
def _cell_at(address: int) -> Any:
    return array_at(address, 1, _LIKE_CELLS)[0]


@routine
def _find_cell(kinds: Any, source: Any) -> None:
    """Note in an episode's source where its cell is (``start``), its t (``sigma``), and the tree's token (``size``)."""
    address, mean = kinds.root, source.mean
    cell = _cell_at(address)
    while not cell.low <= mean < cell.high:
        if not abs(mean) < math.inf:
            raise ValueError("an arm has no mean to draw from")
        if (cell.below if mean < cell.low else cell.above) == 0:
            call_back(kinds.root, to_bits(mean), 0)
        address = cell.below if mean < cell.low else cell.above
        cell = _cell_at(address)
    share = 0.0
    if cell.slope > 0 and mean > cell.low:
        there, back = kl(kinds, mean, cell.low - mean), kl(kinds, cell.low, mean - cell.low)
        share = min(natural_gap(mean, cell.low, there, back) / cell.slope, 1.0)
    source.start, source.sigma, source.size = address, share, _cell_at(kinds.root).token


@routine
def draw_tilted(kinds: Tilted, source: Any, bits: np.uint64) -> float:
    """A reward with the mean ``source.mean``."""
    if source.size != _cell_at(kinds.root).token:
        _find_cell(kinds, source)
    cell, share, attempt = _cell_at(source.start), source.sigma, 0
    if cell.slope == 0:
        return kinds.model.top if cell.high == math.inf else kinds.model.bottom
    while True:
        u, v = streams.uniform(streams.word(bits, attempt)), streams.uniform(streams.word(bits, attempt + 1))
        upper = v < share
        address, size = where(upper, cell.high_table, cell.low_table), where(upper, cell.high_size, cell.low_size)
        reward = draw_from_table(cell.kind, array_at(address, size, _LIKE_TABLES), u)
        v = where(upper, v, v - share) / where(upper, share, 1 - share)  # uniform again, whichever table it chose
        ratio = cell.offset + cell.slope * (reward - cell.high)  # ln(p_b/pₐ)
        if v < 1 - ratio * ratio / 8:  # by Hoeffding's lemma this is below the probability, and it needs no exp
            return reward
        if v * ((1 - share) * math.exp(-share * ratio) + share * math.exp((1 - share) * ratio)) < 1:
            return reward
        attempt += 2
