"""Names for the kinds of array."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]
Flags = NDArray[np.bool_]


def _entry_by_entry(name: str) -> Callable[..., Any]:
    return lambda self, *other: getattr(np.array(self), name)(*other)


class PerArm(tuple[float, ...]):
    """A tuple with a number for each arm. Its arithmetic is an array's, so that ``sigma ** 2`` gives the variances."""

    __slots__ = ()
    __add__, __radd__, __sub__, __rsub__ = map(_entry_by_entry, ("__add__", "__radd__", "__sub__", "__rsub__"))
    __mul__, __rmul__, __pow__, __rpow__ = map(_entry_by_entry, ("__mul__", "__rmul__", "__pow__", "__rpow__"))
    __truediv__, __rtruediv__, __neg__ = map(_entry_by_entry, ("__truediv__", "__rtruediv__", "__neg__"))
