"""The fluid limit of AT2 and of β-top-two: the path that the counts follow when the means are known exactly.

The source is Section 4 of Bandyopadhyay, Juneja and Agrawal (2024). The counts are continuous functions of their total
N. The active rivals are those with the smallest index. The sign of the anchor g selects one of three differential
equations, which are the methods ``leader_only``, ``rivals_only`` and ``balanced`` of ``Flow``.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.integrate import OdeSolution, solve_ivp
from scipy.optimize import brentq

from bai_gym.evidence.allocation import best_allocation
from bai_gym.evidence.problem import make_problem
from bai_gym.families.index import anchor_term, index_of
from bai_gym.families.own import ExponentialFamily
from bai_gym.families.statistics import Statistics
from bai_gym.kernels.jit import HoldsKernels, bind
from bai_gym.simulation.arms import Arms, names_of
from bai_gym.stopping.check import base_threshold, heuristic
from bai_gym.support import checks
from bai_gym.support.arrays import Flags, Floats
from bai_gym.theory.bound import true_statistics

_TOLERANCE = 1e-9
_MIN_SHARE = 1e-30  # replaces a share of 0; at this share its divergences have reached their limits


def _indexes(stats: Statistics, leader: int, shares: Floats, out: Floats) -> None:
    """Fill the three rows of ``out`` with each rival's index, its term of the anchor, and its index's curvature."""
    for arm in range(len(shares)):
        if arm != leader:
            found = index_of(stats, leader, shares[leader], arm, shares[arm], 0.0)
            out[0, arm], out[1, arm], out[2, arm] = found.value, anchor_term(found), found.curvature


class Point(NamedTuple):
    """The indexes, the anchor and their slopes at one allocation. The leader's entries are NaN."""

    indexes: Floats
    anchor: float
    index_slopes: Floats  # ∂Iₐ/∂Nₐ, which is d(μₐ, xₐ)
    anchor_slopes: Floats  # ∂g/∂ ln Nₐ


class Flow(HoldsKernels):
    """The fluid model of one instance. With ``beta``, the anchor is β − N₁/N."""

    def __init__(self, stats: Statistics, beta: float | None) -> None:
        self.stats, self.beta = stats, beta
        self.leader = int(np.argmax(stats.sign * stats.means))

    def point(self, counts: Floats) -> Point:
        """Compute the indexes, the anchor and their slopes at these counts."""
        total = counts.sum()
        shares, out = np.maximum(counts / (total or 1), _MIN_SHARE), np.full((3, len(counts)), np.nan)
        self._fast_indexes(self.leader, shares, out)
        indexes, terms, curvatures = out
        gains = 1 + terms * shares[self.leader] / shares  # Iₐ / (Nₐ d(μₐ, xₐ))
        anchor = np.nansum(terms) - 1 if self.beta is None else self.beta - shares[self.leader]
        anchor_slopes = curvatures / indexes * gains**2 * shares / shares[self.leader]
        return Point(indexes * total, float(anchor), indexes / (gains * shares), anchor_slopes)

    @cached_property
    def _fast_indexes(self) -> Callable[..., None]:
        return bind(_indexes, [self.stats], self.leader, np.zeros(1), np.zeros((1, 1)))

    def leader_only(self, counts: Floats, active: Flags) -> Floats:
        """Give the rates dNₐ/dN while g > 0: the leader gets every sample."""
        return np.eye(1, len(counts), self.leader)[0]

    def rivals_only(self, counts: Floats, active: Flags) -> Floats:
        """Give the rates while g < 0: the active rivals get every sample, in shares that keep their indexes equal."""
        rates = np.where(active, 1 / self.point(counts).index_slopes, 0)
        return rates / rates.sum()

    def balanced(self, counts: Floats, active: Flags) -> Floats:
        """Give the rates while g = 0, which keep the active indexes equal and the anchor at 0.

        Two motions keep the active indexes equal. One scales up the leader and the active rivals together, and the
        other is that of ``rivals_only``. Exactly one mixture of the two also keeps g constant.
        """
        point, growing = self.point(counts), np.where(active, counts, 0)
        growing[self.leader] = counts[self.leader]
        catching_up = np.where(active, 1 / point.index_slopes, 0)
        if self.beta is None:
            gained = np.sum((point.anchor_slopes * catching_up / np.maximum(counts, _MIN_SHARE * counts.sum()))[active])
            lost = np.nansum(point.anchor_slopes[~active])
        else:
            gained, lost = catching_up.sum(), counts.sum() - growing.sum()
        rates = gained * growing + lost * catching_up
        return rates / rates.sum()


class Event(NamedTuple):
    """A change of regime on a fluid path.

    Attributes:
        time: The total count at which it happens.
        kind: ``"anchor"`` when the anchor reaches 0, ``"join"`` when the smallest index catches up with another
            arm's, or ``"stable"`` when the path reaches the optimal weights.
        arm: The arm that joins, and otherwise None.
    """

    time: float
    kind: str
    arm: int | None = None


@dataclass(frozen=True, eq=False)
class FluidPath:
    """The counts of the arms as a function of their total, as ``fluid_path`` returns them.

    Attributes:
        start: The total at which the path starts.
        until: The total up to which ``events`` are listed.
        stable_at: The total from which on the counts are ``weights`` times the total.
        weights: The optimal shares of the arms.
        events: Where the path changes its regime, each with a ``time``, a ``kind`` and an ``arm``.

    Example:
        >>> path = bai_gym.fluid_path([1, 0], start=[30, 10])
        >>> path.at(50).round().tolist(), round(path.stable_at)
        ([30.0, 20.0], 60)
    """

    start: float
    until: float
    stable_at: float
    weights: Floats
    events: list[Event]
    _pieces: list[OdeSolution]
    _flow: Flow

    def _counts_at(self, n: float) -> Floats:
        if not n >= self.start * (1 - 1e-12):
            raise ValueError(f"n must be at least the start's total, {self.start:g}, got {n:g}")
        if n >= self.stable_at or not self._pieces:
            return n * self.weights
        piece = next((piece for piece in self._pieces if n / self.start <= piece.t_max), self._pieces[-1])
        return self.start * np.maximum(piece(n / self.start), 0)

    def _map_totals(self, function: Callable[[Floats], Any], n: Any) -> Any:
        if np.ndim(n) == 0:
            return function(self._counts_at(checks.number("n", np.asarray(n).item())))
        return np.array([function(self._counts_at(total)) for total in checks.vector("n", n)])

    def at(self, n: Any) -> Floats:
        """The allocation at the total ``n``; for a list of totals, a row each."""
        return self._map_totals(np.asarray, n)

    def indexes(self, n: Any) -> Floats:
        """Each arm's index at the total ``n``; NaN for the best arm."""
        return self._map_totals(lambda counts: self._flow.point(counts).indexes, n)

    def anchor(self, n: Any) -> Any:
        """The anchor at the total ``n``: g, or β − N₁/N on a β path."""
        return self._map_totals(lambda counts: self._flow.point(counts).anchor, n)

    def stopping_time(self, delta: float, stopping: str | None = None) -> float:
        """The total at which the smallest index reaches ln(1/δ), or with ``"heuristic"`` that rule's threshold."""
        rule = heuristic(checks.probability("delta", delta))
        if stopping is None:
            rule = rule._replace(slope=0.0)
        else:
            checks.choice("stopping", stopping, ["heuristic"])

        def excess(n: float) -> float:
            return float(np.nanmin(self.indexes(n)) - base_threshold(rule, max(n, 1.0)))

        if excess(self.start) >= 0:
            return self.start
        late = max(self.start, 1.0)
        while excess(late) < 0:
            late *= 2
        return float(brentq(excess, self.start, late, xtol=1e-13 * late))


def _active_rivals(flow: Flow, counts: Floats, active: Flags) -> Flags:
    """Mark the rivals whose index is no larger than those of ``active``. If none is active, mark the smallest."""
    indexes = flow.point(counts).indexes
    level = indexes[active].max() if active.any() else np.nanmin(indexes)
    return np.asarray((indexes <= level * (1 + _TOLERANCE)) | ((counts == 0) & ~np.isnan(indexes)))


def _integrate_regime(
    flow: Flow, rates: Callable[[Floats, Flags], Floats], counts: Floats, active: Flags, horizon: float
) -> tuple[Any, int | None]:
    """Integrate until the anchor reaches 0 or another arm becomes active. Return the solution, and that arm or None."""
    waiting = ~active
    waiting[flow.leader] = False

    def anchor(_: float, counts: Floats) -> float:
        return 1.0 if rates == flow.balanced else math.tanh(flow.point(counts).anchor)

    def join(_: float, counts: Floats) -> float:
        indexes = flow.point(counts).indexes
        return float(indexes[waiting].min() - indexes[active].mean()) if waiting.any() and active.any() else 1.0

    anchor.terminal = join.terminal = True  # type: ignore[attr-defined]
    span = counts.sum(), horizon
    options = {"events": [anchor, join], "dense_output": True, "rtol": 1e-11, "atol": 1e-16}
    solved = solve_ivp(lambda _, counts: rates(counts, active), span, counts, "DOP853", **options)
    if solved.status != 1:
        raise ValueError(f"the fluid equations could not be followed from this start: {solved.message}")
    joins = int(np.where(waiting, flow.point(solved.y[:, -1]).indexes, np.inf).argmin())
    return solved, None if len(solved.t_events[0]) else joins


def _integrate_path(flow: Flow, counts: Floats, horizon: float) -> tuple[list[OdeSolution], list[Event]]:
    """Integrate from counts that add up to 1 until the path is stable. Return its pieces and its events."""
    anchor, pieces, events = flow.point(counts).anchor, [], []
    rates = flow.balanced if abs(anchor) <= _TOLERANCE else flow.leader_only if anchor > 0 else flow.rivals_only
    nobody = np.zeros(len(counts), bool)
    active = nobody if rates == flow.leader_only else _active_rivals(flow, counts, nobody)
    while rates != flow.balanced or active.sum() < len(counts) - 1:
        solved, joins = _integrate_regime(flow, rates, counts, active, horizon)
        time, counts, before = float(solved.t[-1]), solved.y[:, -1], active
        pieces.append(solved.sol)
        active = _active_rivals(flow, counts, before | (np.arange(len(counts)) == joins))
        events += [Event(time, "join", int(arm)) for arm in np.flatnonzero(active & ~before) if before.any()]
        if rates != flow.balanced and (joins is None or flow.point(counts).anchor >= -_TOLERANCE):
            rates = flow.balanced
            events.append(Event(time, "anchor"))
    return pieces, [*events, Event(events[-1].time if events else 1.0, "stable")]


def fluid_path(
    means: Any,
    start: Any,
    until: float | None = None,
    family: str | ExponentialFamily = "gaussian",
    beta: float | None = None,
    *,
    sigma: Any = 1.0,
    minimize: bool = False,
) -> FluidPath:
    """The path that AT2's counts follow once noise no longer matters.

    Args:
        means: The true means, as a list or a dict by name.
        start: The count of each arm at which the path starts.
        until: The last total for which events are listed; by default, the one at which the path becomes stable.
        family: ``gaussian``, ``bernoulli``, ``poisson``, ``exponential``, or an ``ExponentialFamily`` of your own.
        beta: Follow β-top-two with this share for the best arm, in place of AT2.
        sigma: The standard deviation of Gaussian arms: one for all, or one an arm.
        minimize: Whether the smallest mean is the best.

    Returns:
        A ``FluidPath``, which gives the counts, the indexes and the anchor at any total.

    Example:
        >>> path = bai_gym.fluid_path([1, 0], start=[30, 10])
        >>> [(event.kind, round(event.time)) for event in path.events]
        [('anchor', 60), ('stable', 60)]
    """
    problem = make_problem(names_of(means, None, None), family, simulated=True, sigma=sigma, minimize=minimize)
    if not problem._family.one_parameter:
        raise ValueError(f"family must be a one-parameter family for a fluid path, not {family}")
    stats = true_statistics(Arms(problem, means, None, None, sigma, False))
    if np.isin(stats.means, problem._family.mean_range).any():
        raise ValueError(f"means must lie inside the {problem.family} family's range for a fluid path, not on its edge")
    counts = checks.vector("start", start)
    if len(counts) != problem.n_arms or (counts < 0).any():
        raise ValueError(f"start must be {problem.n_arms} counts, each 0 or more, got {checks.short_repr(start)}")
    total = float(counts.sum())
    if until is not None and checks.number("until", until) < total * (1 - 1e-12):
        raise ValueError(f"until must be at least the start's total, {total:g}, got {until:g}")
    flow = Flow(stats, None if beta is None else checks.probability("beta", beta))
    weights = best_allocation(stats, [flow.leader], flow.beta).weights
    pieces, events = _integrate_path(flow, counts / total if total else weights, 2 / weights.min())
    events = [event._replace(time=event.time * total) for event in events]
    stable_at = events[-1].time
    until = stable_at if until is None else float(until)
    return FluidPath(total, until, stable_at, weights, [e for e in events if e.time <= until], pieces, flow)
