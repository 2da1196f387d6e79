"""Calling a compiled function through its address, so that a loop is compiled once for every rule."""

from typing import Any

from numba import types
from numba.core import cgutils
from numba.extending import intrinsic


def held_on_stack(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    """Emit a copy of a value, good until the function that is being built returns, and give its address."""
    pointer = cgutils.alloca_once(builder, context.get_data_type(kind))
    context.pack_value(builder, kind, value, pointer)
    return pointer


@intrinsic
def pointer_to(typing: Any, value: Any) -> Any:
    """A pointer to a copy of a tuple, good until the caller returns."""
    kind = types.Tuple(list(map(types.unliteral, value)))
    return types.CPointer(kind)(kind), lambda context, builder, _, given: held_on_stack(context, builder, kind, *given)


@intrinsic
def value_at(typing: Any, pointer: Any) -> Any:
    """The reverse of ``pointer_to``."""
    kind = pointer.dtype
    return kind(pointer), lambda context, builder, _, given: context.unpack_value(builder, kind, given[0])


@intrinsic
def call_at(typing: Any, address: Any, words: Any, pointer: Any, code: Any) -> Any:
    """Call ``f(the start of the array words, pointer)``. If it raises, its return code is left in ``code[0]``."""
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
