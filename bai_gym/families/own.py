"""``ExponentialFamily``: a family that a user writes in plain Python, and the ``Family`` that is made of it."""

import ctypes
import math
from collections.abc import Callable
from contextlib import suppress
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np

from bai_gym.families.agreement import Member, check_family, typical_means
from bai_gym.families.family import Family
from bai_gym.families.own_kernels import KL, VARIANCE, OwnModel, kl_in_lanes, variance_in_lanes
from bai_gym.families.special import exponential_calibration
from bai_gym.kernels.handles import FIRSTS, LANE, REQUEST_SIZE, SECONDS, Handle, apply, block_of
from bai_gym.kernels.jit import HoldsKernels, specialise
from bai_gym.kernels.programs import Program, place_of
from bai_gym.support.arrays import Flags, Floats
from bai_gym.support.checks import LARGEST, short_repr
from bai_gym.support.fields import check_fields
from bai_gym.support.names import FAMILY_NAMES
from bai_gym.support.text import printable

_METHODS = {"kl": "mean, other", "variance": "mean", "distribution": "mean"}
_DISTANCES = 1e-100, 1e-60, 1e-30, 1e-15, 1e-12, 1e-9  # from an edge, at which the user's formulas are tried


class ExponentialFamily:
    """Subclass this as a dataclass to simulate a one-parameter exponential family of your own.

    Set ``mean_range``, and write ``kl``, ``variance`` and ``distribution``. Then pass an instance as ``family=``. The
    first two methods run compiled, so they may use what a ``Rule`` may. They are only given means inside the range.
    Fields are the family's constants, and their ``metadata`` may set limits, as in a ``Rule``.

    A family whose parts disagree with each other is refused. Live experiments take only the built-in families.

    Attributes:
        mean_range: The least and the greatest reward, which are also the limits of a mean. Either may be infinite.

    Example:
        >>> import math
        >>> from dataclasses import dataclass
        >>> from scipy import stats
        >>> @dataclass
        ... class Gamma(bai_gym.ExponentialFamily):
        ...     shape: float = 3.0
        ...     mean_range = 0, math.inf
        ...     def kl(self, mean, other):
        ...         return self.shape * (mean / other - 1 - math.log(mean / other))
        ...     def variance(self, mean):
        ...         return mean**2 / self.shape
        ...     def distribution(self, mean):
        ...         return stats.gamma(self.shape, scale=mean / self.shape)
        >>> round(bai_gym.lower_bound([2, 1.5, 1], family=Gamma()).characteristic_time, 3)
        34.119
    """

    mean_range: tuple[float, float]

    def __post_init__(self) -> None:
        check_fields(self)

    def kl(self, mean: float, other: float) -> float:
        """Give the Kullback-Leibler divergence between two members of the family.

        Args:
            mean: The mean of the distribution under which the expectation is taken.
            other: The mean of the other distribution.

        Returns:
            d(mean, other), for one reward.
        """
        raise NotImplementedError

    def variance(self, mean: float) -> float:
        """Give the family's variance function.

        Args:
            mean: An arm's mean.

        Returns:
            The variance of one of that arm's rewards.
        """
        raise NotImplementedError

    def distribution(self, mean: float) -> Any:
        """Give one member of the family. This runs as plain Python, and only for a few means.

        Args:
            mean: An arm's mean.

        Returns:
            The distribution of that arm's rewards, discrete or continuous, from ``scipy.stats``.
        """
        raise NotImplementedError


def name_of(given: ExponentialFamily) -> str:
    """What ``Problem.family`` calls a user's family: its class's name, which must not pass for a built-in one."""
    name = printable(type(given).__name__)
    return f"your {name}" if name in FAMILY_NAMES else name


def _checked_range(given: ExponentialFamily) -> tuple[float, float]:
    ends: Any = getattr(given, "mean_range", None)
    is_pair = isinstance(ends, tuple | list | np.ndarray) and len(ends) == 2 and all(isinstance(e, Real) for e in ends)
    if not (is_pair and ends[0] < ends[1]):
        wanted = "(low, high) with low < high, such as (0, math.inf)"
        raise ValueError(f"{name_of(given)}.mean_range must be {wanted}, got {short_repr(ends)}")
    return float(ends[0]), float(ends[1])


def _apply(handle: int, number: int, first: float, second: float) -> float:
    return apply(handle, number, first, second)


class OwnFamily(HoldsKernels, Family):
    """A user's family, compiled and checked. ``given`` is the user's object."""

    sampler = "tilted"
    has_posterior = False

    def __init__(self, given: ExponentialFamily) -> None:
        self.given, self.name = given, name_of(given)
        for method, parameters in _METHODS.items():
            if getattr(type(given), method) is getattr(ExponentialFamily, method):
                raise TypeError(
                    f"{self.name} is an ExponentialFamily, and needs the method {method}(self, {parameters})"
                )
        check_fields(given)
        self.mean_range = bottom, top = _checked_range(given)
        _, self._typical, other = typical_means(bottom, top)
        if fault := self._fault("variance", self._typical) or self._fault("kl", self._typical, other):
            raise ValueError(fault)
        example = check_family(self)
        self.has_atoms, self.discrete = example.has_atoms, example.is_whole
        self._inner = self._nearest_to(bottom, 1.0), self._nearest_to(top, -1.0)
        self.low, self.high = self._last_mean(bottom, self._inner[0]), self._last_mean(top, self._inner[1])
        self._log_concave = self._is_log_concave()
        self.rewards = f"{'whole numbers' if self.discrete else 'numbers'} from {bottom:g} to {top:g}"

    @property
    def model(self) -> OwnModel:  # type: ignore[override]
        return OwnModel(*self.mean_range, *self._inner, self._typical, self._log_concave, self.handle)

    @property
    def modules(self) -> set[str]:
        return self._fast_program.modules | {base.__module__ for base in type(self.given).__mro__}

    @property
    def handle(self) -> Handle:
        """How kernels reach the compiled ``kl`` and ``variance``."""
        return self._fast_handle

    def kl(self, mean: float, other: float) -> float:
        """The user's divergence, as it was compiled."""
        return self._fast_apply(self.handle, KL, mean, other)

    def variance(self, mean: float) -> float:
        """The user's variance function, as it was compiled."""
        return self._fast_apply(self.handle, VARIANCE, mean, mean)

    def member(self, mean: float) -> Member:
        """The user's distribution with this mean."""
        return Member(f"{self.name}.distribution({mean:.10g})", mean, self.given.distribution(mean))

    def accepts(self, rewards: Floats) -> Flags:
        bottom, top = np.clip(self.mean_range, -LARGEST, LARGEST)
        return (rewards >= bottom) & (rewards <= top) & ((rewards == np.floor(rewards)) | (not self.discrete))

    def check_means(self, name: str, means: Floats) -> None:
        for mean in [] if self.has_atoms else means[(means == self.mean_range[0]) | (means == self.mean_range[1])][:1]:
            raise ValueError(
                f"{name} has {mean:g}, the edge of {self.name}.mean_range, which none of its arms can have"
            )
        super().check_means(name, means)

    def interval_level(self, risk: float) -> float:
        return exponential_calibration(risk)

    def called_back(self, first: int, second: int) -> None:
        """Explain why function number ``first`` has failed on the request at the address ``second``."""
        request = (ctypes.c_double * REQUEST_SIZE).from_address(second)
        lane, name = int(request[LANE]), "kl" if first == KL else "variance"
        means = (request[FIRSTS + lane], request[SECONDS + lane])[: 2 - first]
        raise ValueError(self._fault(name, *means) or f"{self.name}.{name} fails at {means}, but only when compiled")

    def _fault(self, name: str, *means: float) -> str | None:
        """Run one of the user's formulas as plain Python, and say what is wrong with the outcome, if anything is."""
        method = getattr(self.given, name)
        try:
            with np.errstate(all="ignore"):
                value = method(*means)
            if isinstance(value, Real) and float(value) > 0:
                return None
            outcome = f"gave {short_repr(value)}, but it must give a positive number"
        except Exception as error:
            outcome = f"raised {type(error).__name__}: {printable(error)}"
        return f"{place_of(method)}: {self.name}.{name}({', '.join(map(repr, means))}) {outcome}"

    def _is_log_concave(self) -> bool:
        """Whether ln V is concave, on a grid that covers every scale of distance from the edges, or else from 0."""
        bottom, top = self._inner
        origins = np.array([edge for edge in self.mean_range if math.isfinite(edge)] or [0.0])
        distances = min(1.0, top - bottom) * 2.0 ** np.arange(-20, 100, 0.25)
        means = np.unique(np.add.outer(origins, [*-distances, *distances]))
        means = means[(bottom < means) & (means < top)]
        try:
            logs = np.log([self.variance(mean) for mean in means.tolist()])
        except ValueError:
            return False
        chords = logs[:-2] + (logs[2:] - logs[:-2]) * (means[1:-1] - means[:-2]) / (means[2:] - means[:-2])
        return bool((logs[1:-1] >= chords - 1e-6).all())

    def _nearest_to(self, edge: float, inwards: float) -> float:
        """The mean nearest to an edge at which the user's formulas still give numbers."""
        if math.isinf(edge):
            return -inwards * 100 * LARGEST
        unit = min(1.0, abs(self._typical - edge))
        means = [edge + inwards * max(distance * unit, 8 * math.ulp(edge)) for distance in _DISTANCES]
        for mean in means:
            with suppress(ValueError):
                if self._sum_of_formulas(mean) < math.inf:
                    return mean
        self._sum_of_formulas(means[-1])  # raises with the cause, unless the sum is merely infinite
        return means[-1]

    def _sum_of_formulas(self, mean: float) -> float:
        return self.kl(mean, self._typical) + self.kl(self._typical, mean) + self.variance(mean)

    def _last_mean(self, edge: float, inner: float) -> float:
        """The true mean nearest to an edge that an arm may have. Only a discrete arm can stay on the edge itself."""
        if math.isinf(edge) or self.has_atoms:
            return min(max(edge, -LARGEST), LARGEST)
        return edge + math.copysign(max(4 * abs(inner - edge), 1e-9 * abs(edge), 1e-60), inner - edge)

    @cached_property
    def _fast_program(self) -> Program:
        return Program(self.given, ["kl", "variance"])

    @cached_property
    def _fast_handle(self) -> Handle:
        program = self._fast_program
        addresses = [program.address("kl", kl_in_lanes, 0.0), program.address("variance", variance_in_lanes, 0.0)]
        return Handle(self, block_of(addresses, program.words(self.given)))

    @cached_property
    def _fast_apply(self) -> Callable[[int, int, float, float], float]:
        return specialise(_apply, 0, 0, 0.0, 0.0)
