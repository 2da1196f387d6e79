"""Type aliases for arrays, and a tuple that supports arithmetic."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bai_gym.support.warning_classes import RepeatedTupleWarning

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]
Flags = NDArray[np.bool_]


def _elementwise(name: str) -> Callable[..., Any]:
    return lambda self, *other: getattr(np.array(self), name)(*other)


class PerArm(tuple[float, ...]):
    """A tuple with a number for each arm. It has the arithmetic that tuples lack, so ``sigma ** 2`` is an array."""

    __slots__ = ()
    __sub__, __rsub__, __pow__, __rpow__ = map(_elementwise, ("__sub__", "__rsub__", "__pow__", "__rpow__"))
    __truediv__, __rtruediv__, __neg__ = map(_elementwise, ("__truediv__", "__rtruediv__", "__neg__"))

    def __add__(self, other: Any) -> Any:
        return tuple(self) + other if isinstance(other, tuple) else np.array(self) + other

    def __radd__(self, other: Any) -> Any:
        return other + (tuple(self) if isinstance(other, tuple) else np.array(self))

    def __mul__(self, other: Any) -> Any:
        if not isinstance(other, int):
            return np.array(self) * other
        text = f"a tuple times {other} is repeated; to scale its entries, write {other}.0"
        warnings.warn(text, RepeatedTupleWarning, stacklevel=2)
        return tuple(self) * other

    __rmul__ = __mul__
