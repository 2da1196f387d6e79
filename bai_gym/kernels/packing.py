"""NamedTuples of arrays, laid out once as compiled code reads them.

Numba unpacks each array of each argument at every call. For the statistics of an episode that takes longer than a
step, and compiling the code that does it takes longer than compiling the step.
"""

from typing import Any

import numpy as np
from numba import typeof, types
from numba.extending import NativeValue, lower_cast, register_model, typeof_impl, unbox

from bai_gym.kernels.passes import tuple_model


class _PackedTuple(types.NamedTuple):
    """Inside a kernel, the tuple itself. Python passes its address."""

    def __init__(self, plain: Any) -> None:
        super().__init__(plain.types, plain.instance_class)
        self.plain, self.name = plain, f"packed {plain}"

    @property
    def key(self) -> Any:
        return self.plain

    def __unliteral__(self) -> Any:
        return self.plain

    def can_convert_to(self, context: Any, other: Any) -> Any:
        return context.can_convert(self.plain, other)


register_model(_PackedTuple)(tuple_model)


@lower_cast(_PackedTuple, types.NamedTuple)
def _as_plain(context: Any, builder: Any, kind: Any, plain: Any, value: Any) -> Any:
    return value


@unbox(_PackedTuple)
def _unbox(kind: Any, address: Any, c: Any) -> Any:
    pointer = c.builder.bitcast(c.pyapi.long_as_voidptr(address), c.context.get_data_type(kind).as_pointer())
    return NativeValue(c.context.unpack_value(c.builder, kind, pointer))


def _outline(value: Any) -> Any:
    """All that settles a value's numba type. Finding the type itself takes longer than a short episode."""
    if isinstance(value, np.ndarray):
        return value.dtype, value.ndim, value.flags.num
    return (type(value), *map(_outline, value)) if isinstance(value, tuple) else type(value)


def _words(value: Any) -> Any:
    """A value as numba's data models have it. An array has no owner and no parent, and then its own description."""
    if isinstance(value, np.ndarray):
        return [0, 0, value.size, value.itemsize, value.__array_interface__["data"][0], *value.shape, *value.strides]
    return tuple(map(_words, value)) if isinstance(value, tuple) else value


def _dtype(words: Any) -> Any:
    if isinstance(words, tuple):
        return np.dtype([("", _dtype(entry)) for entry in words], align=True)
    return (np.int64, len(words)) if isinstance(words, list) else type(words)


_layouts: dict[Any, Any] = {}


class _Packed(int):
    kind: Any
    kept: tuple[Any, ...]

    def __reduce__(self) -> Any:
        raise TypeError("an address cannot be copied")


typeof_impl.register(_Packed)(lambda value, _: value.kind)


def packed(value: Any) -> Any:
    """A stand-in for a NamedTuple in calls to a kernel. It shares the tuple's arrays. Anything else stays as it is."""
    if not isinstance(value, tuple):
        return value
    outline, words = _outline(value), _words(value)
    if outline not in _layouts:
        kind = typeof(value)
        _layouts[outline] = (_PackedTuple(kind), _dtype(words)) if isinstance(kind, types.NamedTuple) else None
    if _layouts[outline] is None:
        return value
    kind, dtype = _layouts[outline]
    memory = np.array(words, dtype)
    address = _Packed(memory.ctypes.data)
    address.kind, address.kept = kind, (value, memory)
    return address
