"""Passes tuples to kernels, and calls compiled functions, by address.

Numba unpacks each array of each argument at every call. For the statistics of an episode that takes longer than a
step, so ``packed`` lays a NamedTuple out in memory once, in the form that compiled code reads.

The episode loop calls a rule through ``call_at``, so the loop is compiled only once for all rules.
"""

from typing import Any

import numpy as np
from numba import typeof, types
from numba.core import cgutils
from numba.extending import NativeValue, intrinsic, lower_cast, register_model, typeof_impl, unbox

from bai_gym.kernels.compiler import tuple_model


class _PackedTuple(types.NamedTuple):
    """The numba type of a packed tuple. Python passes its address, and a kernel sees the tuple itself."""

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


def _type_key(value: Any) -> Any:
    """Make a cache key that determines a value's numba type. Finding the type takes longer than a short episode."""
    if isinstance(value, np.ndarray):
        return value.dtype, value.ndim, value.flags.num
    return (type(value), *map(_type_key, value)) if isinstance(value, tuple) else type(value)


class Address(int):
    """An integer that a subclass ties to the memory at that address. A kernel sees the integer alone."""


def _raw_fields(value: Any) -> Any:
    """Lay out a value as numba's data models do. An array starts with two null pointers, for its owner and parent."""
    if isinstance(value, np.ndarray):
        return [0, 0, value.size, value.itemsize, value.__array_interface__["data"][0], *value.shape, *value.strides]
    if isinstance(value, tuple):
        return tuple(map(_raw_fields, value))
    return int(value) if isinstance(value, Address) else value


def _dtype(words: Any) -> Any:
    if isinstance(words, tuple):
        return np.dtype([("", _dtype(entry)) for entry in words], align=True)
    return (np.int64, len(words)) if isinstance(words, list) else type(words)


_layouts: dict[Any, Any] = {}


class _PackedAddress(int):
    kind: Any
    kept: tuple[Any, ...]

    def __reduce__(self) -> Any:
        raise TypeError("an address cannot be copied")


typeof_impl.register(_PackedAddress)(lambda value, _: value.kind)


def packed(value: Any) -> Any:
    """Pack a NamedTuple so that it can be passed to a kernel quickly. Return any other value unchanged.

    The result shares the tuple's arrays.
    """
    if not isinstance(value, tuple):
        return value
    key, words = _type_key(value), _raw_fields(value)
    if key not in _layouts:
        kind = typeof(value)
        _layouts[key] = (_PackedTuple(kind), _dtype(words)) if isinstance(kind, types.NamedTuple) else None
    if _layouts[key] is None:
        return value
    kind, dtype = _layouts[key]
    memory = np.array(words, dtype)
    address = _PackedAddress(memory.ctypes.data)
    address.kind, address.kept = kind, (value, memory)
    return address


def held_on_stack(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    """Emit a copy of a value on the stack, and return its address. It is valid until the emitted function returns."""
    pointer = cgutils.alloca_once(builder, context.get_data_type(kind))
    context.pack_value(builder, kind, value, pointer)
    return pointer


@intrinsic
def pointer_to(typing: Any, value: Any) -> Any:
    """Return a pointer to a copy of a tuple. It is valid until the caller returns."""
    kind = types.Tuple(list(map(types.unliteral, value)))
    return types.CPointer(kind)(kind), lambda context, builder, _, given: held_on_stack(context, builder, kind, *given)


@intrinsic
def value_at(typing: Any, pointer: Any) -> Any:
    """The tuple that a result of ``pointer_to`` points to."""
    kind = pointer.dtype
    return kind(pointer), lambda context, builder, _, given: context.unpack_value(builder, kind, given[0])


@intrinsic
def call_at(typing: Any, address: Any, words: Any, pointer: Any, code: Any) -> Any:
    """Call the function at ``address`` on the data of ``words`` and on ``pointer``. Errors go in ``code[0]``."""
    kinds = types.voidptr, pointer

    def emit(context: Any, builder: Any, call: Any, given: Any) -> Any:
        convention = context.call_conv
        callee = builder.inttoptr(given[0], convention.get_function_type(types.none, kinds).as_pointer())
        first = builder.bitcast(context.make_array(words)(context, builder, given[1]).data, cgutils.voidptr_t)
        status, _ = convention.call_function(builder, callee, types.none, kinds, (first, given[2]))
        with cgutils.if_unlikely(builder, status.is_error):
            slot = context.make_array(code)(context, builder, given[3]).data
            builder.store(builder.sext(status.code, cgutils.intp_t), slot)
            convention.return_status_propagate(builder, status)
        return context.get_dummy_value()

    return types.none(types.intp, words, pointer, code), emit


def call_python(context: Any, builder: Any, function: Any, *numbers: Any) -> Any:
    """Emit a call of a module's Python function on integers, holding the GIL. The result says whether it raised."""
    python = context.get_python_api(builder)
    lock = python.gil_ensure()
    home = python.import_module(context.insert_const_string(builder.module, function.__module__))
    arguments = [python.long_from_ssize_t(number) for number in numbers]
    result = python.call_method(home, function.__name__, arguments)
    for value in home, result, *arguments:
        python.decref(value)
    python.gil_release(lock)
    return cgutils.is_null(builder, result)
