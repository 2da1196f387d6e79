"""Lets a kernel use memory and code that belong to a Python object, and ask that object for help."""

from typing import Any, Protocol
from weakref import WeakValueDictionary

import numpy as np
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from bai_gym.kernels.pointers import Address, call_python
from bai_gym.kernels.vectors import WIDTH, Vector


class Owner(Protocol):
    """An object that a kernel knows by its ``handle``."""

    @property
    def handle(self) -> "Handle":
        """The object's handle in this process."""

    def called_back(self, first: int, second: int) -> None:
        """Serve a kernel's ``call_back``. An exception passes through the kernel to its caller."""


_owners: WeakValueDictionary[int, Owner] = WeakValueDictionary()


class Handle(Address):
    """The address of an object's array. It keeps both alive, and a pickle or a deep copy gets a new address."""

    owner: Owner
    block: np.ndarray

    def __new__(cls, owner: Owner, block: np.ndarray) -> "Handle":
        handle = super().__new__(cls, block.ctypes.data)
        handle.owner, handle.block, _owners[int(handle)] = owner, block, owner
        return handle

    def __reduce__(self) -> tuple[Any, ...]:
        return getattr, (self.owner, "handle")


def serve(handle: int, first: int, second: int) -> None:
    """The Python side of ``call_back``."""
    _owners[handle].called_back(first, second)


def _emit_call_back(context: Any, builder: Any, *numbers: Any) -> None:
    with cgutils.if_unlikely(builder, call_python(context, builder, serve, *numbers)):
        context.call_conv.return_exc(builder)


@intrinsic
def call_back(typing: Any, handle: Any, first: Any, second: Any) -> Any:
    """Run ``called_back`` of a handle's owner on two integers. This takes the GIL, so it is for rare events."""

    def emit(context: Any, builder: Any, call: Any, given: Any) -> Any:
        _emit_call_back(context, builder, *given)
        return context.get_dummy_value()

    return types.none(types.intp, types.intp, types.intp), emit


@intrinsic
def array_at(typing: Any, address: Any, length: Any, like: Any) -> Any:
    """The contiguous array at an address, whose entries have the type of those of the array ``like``."""
    view = types.Array(like.dtype, 1, "C")

    def emit(context: Any, builder: Any, call: Any, given: Any) -> Any:
        array, entry = context.make_array(view)(context, builder), context.get_data_type(view.dtype)
        data, size = builder.inttoptr(given[0], entry.as_pointer()), cgutils.intp_t(context.get_abi_sizeof(entry))
        context.populate_array(array, data=data, shape=[given[1]], strides=[size], itemsize=size, meminfo=None)
        return array._getvalue()

    return view(types.intp, types.intp, like), emit


COUNT, LANE, FIRSTS, SECONDS, RESULTS, REQUEST_SIZE = 0, 1, WIDTH, 2 * WIDTH, 3 * WIDTH, 4 * WIDTH
"""The places in the request that ``apply`` passes. ``LANE`` is for the function to say how far it has come."""


def block_of(addresses: list[int], words: np.ndarray) -> np.ndarray:
    """The array that ``apply`` needs behind a handle: the number of functions, their addresses, and their object."""
    return np.concatenate([np.array([len(addresses), *addresses], np.int64), words])


@intrinsic
def apply(typing: Any, handle: Any, number: Any, first: Any, second: Any) -> Any:
    """Call one of the functions in a ``block_of`` on two numbers, or once for all the lanes of two vectors.

    The function takes the object and a pointer to the request, an array of floats. If it fails, the handle's owner is
    called back with the function's number and the request's address, and must raise.
    """
    has_lanes = isinstance(first, Vector) or isinstance(second, Vector)
    kind, kinds = Vector(types.float64) if has_lanes else types.float64, (types.voidptr, types.CPointer(types.float64))

    def emit(context: Any, builder: Any, call: Any, given: Any) -> Any:
        double, convention = context.get_value_type(types.float64), context.call_conv
        request = cgutils.alloca_once(builder, double, REQUEST_SIZE, zfill=False)

        def place(start: int) -> Any:
            return builder.bitcast(cgutils.gep(builder, request, start), given[2].type.as_pointer())

        builder.store(double(WIDTH if has_lanes else 1), cgutils.gep(builder, request, COUNT))
        builder.store(given[2], place(FIRSTS), align=8)
        builder.store(given[3], place(SECONDS), align=8)
        block = builder.inttoptr(given[0], cgutils.intp_t.as_pointer())
        addresses = cgutils.gep(builder, block, 1)
        address = builder.load(builder.gep(addresses, [given[1]]))
        words = builder.bitcast(builder.gep(addresses, [builder.load(block)]), cgutils.voidptr_t)
        callee = builder.inttoptr(address, convention.get_function_type(types.none, kinds).as_pointer())
        status, _ = convention.call_function(builder, callee, types.none, kinds, (words, request))
        with cgutils.if_unlikely(builder, status.is_error):
            with builder.if_then(status.is_python_exc):  # Ctrl-C in a loop of the function
                convention.return_exc(builder)
            _emit_call_back(context, builder, given[0], given[1], builder.ptrtoint(request, cgutils.intp_t))
        return builder.load(place(RESULTS), align=8)

    return kind(types.intp, types.intp, kind, kind), emit
