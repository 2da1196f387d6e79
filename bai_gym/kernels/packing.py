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


def _layout(value: Any) -> tuple[Any, Any]:
    """The dtype and the content of a value, as numba's data models have them."""
    if isinstance(value, np.ndarray):  # no owner and no parent, then the size, the data, the shape and the strides
        words = [0, 0, value.size, value.itemsize, value.ctypes.data, *value.shape, *value.strides]
        return (np.int64, len(words)), words
    if isinstance(value, tuple):
        kinds, contents = zip(*map(_layout, value), strict=True)
        return np.dtype([("", kind) for kind in kinds], align=True), contents
    return type(value), value


class _Packed(int):
    kind: Any
    kept: tuple[Any, ...]

    def __reduce__(self) -> Any:
        raise TypeError("an address cannot be copied")


typeof_impl.register(_Packed)(lambda value, _: value.kind)


def packed(value: Any) -> Any:
    """A stand-in for a NamedTuple in calls to a kernel. It shares the tuple's arrays. Anything else stays as it is."""
    if not isinstance(value, tuple) or not isinstance(kind := typeof(value), types.NamedTuple):
        return value
    dtype, content = _layout(value)
    memory = np.array(content, dtype)
    address = _Packed(memory.ctypes.data)
    address.kind, address.kept = _PackedTuple(kind), (value, memory)
    return address
