"""Gives compiled code SciPy's special functions and NumPy's order of ties.

It calls the libraries' own code, so that the results are the same to the last bit.
"""

import ctypes
import inspect
import operator
import sys
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from llvmlite import binding
from llvmlite.ir import DoubleType, FunctionType, IntType
from numba import types
from numba.core import cgutils, errors
from numba.extending import intrinsic, models, register_model

from bai_gym.kernels.arithmetic import is_number
from bai_gym.kernels.compiler import Part
from bai_gym.kernels.pointers import call_python

_WRONG_ARGUMENTS = "compiled, scipy.special.{} takes {} numbers or arrays of one axis"


def _address_of(name: str, arity: int) -> int | None:
    """Find the address of SciPy's C version of a function from floats to a float, or None if it exports none."""
    from scipy.special import cython_special

    name_of = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(("PyCapsule_GetName", ctypes.pythonapi))
    pointer_in = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)
    wanted = f"double ({'double, ' * arity}int __pyx_skip_dispatch)".encode()
    for key, capsule in cython_special.__pyx_capi__.items():
        if key.removeprefix("__pyx_fuse_").lstrip("0123456789_") == name and name_of(capsule) == wanted:
            return int(pointer_in(("PyCapsule_GetPointer", ctypes.pythonapi))(capsule, wanted))
    return None


def _caller(symbol: str) -> Any:
    """Make a kernel ``f(arguments, i)`` that calls a C function. For each array argument, it passes entry i."""

    @intrinsic
    def call_at_entry(typing: Any, arguments: Any, position: Any) -> Any:
        def emit(context: Any, builder: Any, call: Any, given: Any) -> Any:
            values = []
            for kind, value in zip(arguments, cgutils.unpack_tuple(builder, given[0]), strict=True):
                if isinstance(kind, types.Array):
                    entry = context.get_function(operator.getitem, kind.dtype(kind, types.intp))
                    value, kind = entry(builder, (value, given[1])), kind.dtype
                values.append(context.cast(builder, value, kind, types.float64))
            prototype = FunctionType(DoubleType(), [*[DoubleType()] * len(values), IntType(32)])
            function = cgutils.get_or_insert_function(builder.module, prototype, symbol)
            return builder.call(function, [*values, IntType(32)(0)])

        return types.float64(arguments, types.intp), emit

    return call_at_entry


@intrinsic
def _lengths(typing: Any, arguments: Any) -> Any:
    """The lengths of the arrays in a tuple."""
    arrays = {place: kind for place, kind in enumerate(arguments) if isinstance(kind, types.Array)}

    def emit(context: Any, builder: Any, call: Any, given: Any) -> Any:
        held = (context.make_array(arrays[at])(context, builder, builder.extract_value(given[0], at)) for at in arrays)
        return cgutils.pack_array(builder, [array.nitems for array in held])

    return types.UniTuple(types.intp, len(arrays))(arguments), emit


class _LibraryPart(Part):
    checked = of_numpy = True


register_model(_LibraryPart)(models.OpaqueModel)


def _library_part(function: Any) -> Any:
    function._numba_type_ = _LibraryPart(function, inlined=False)
    return function


@_library_part
def _logsumexp(a: Any) -> float:
    largest = 1.0 * np.max(np.asarray(a))
    return largest + np.log(np.sum(np.exp(np.asarray(a) - largest))) if np.isfinite(largest) else largest


@_library_part
def _softmax(x: Any) -> Any:
    weights = np.exp(np.asarray(x) - np.max(np.asarray(x)))
    return weights / np.sum(weights)


_REIMPLEMENTED = {"logsumexp": _logsumexp, "softmax": _softmax}  # SciPy has these in Python alone


def is_special(value: Any) -> bool:
    """Whether a value is one of the ufuncs of ``scipy.special``, or another of its functions that is compiled."""
    known = isinstance(value, np.ufunc) or (inspect.isfunction(value) and value.__name__ in _REIMPLEMENTED)
    return known and getattr(sys.modules.get("scipy.special"), value.__name__, None) is value


@cache
def compiled_special(ufunc: np.ufunc) -> Callable[..., Any]:
    """Return what compiled code calls in place of a SciPy ufunc.

    If there is no compiled version, return the ufunc itself, which numba will then refuse.
    """
    name, symbol = ufunc.__name__, f"bai_gym_special_{ufunc.__name__}"
    if name in _REIMPLEMENTED:
        return _REIMPLEMENTED[name]
    if (address := _address_of(name, ufunc.nin)) is None:
        return ufunc
    binding.add_symbol(symbol, address)
    call_at_entry = _caller(symbol)

    def on_numbers(*arguments: Any) -> float:
        return call_at_entry(arguments, 0)

    def on_arrays(*arguments: Any) -> Any:
        lengths = _lengths(arguments)
        for length in lengths:
            if length != lengths[0]:
                raise ValueError("compiled, the arrays given to a function of scipy.special must have one length")
        results = np.empty(lengths[0])
        for position in range(len(results)):
            results[position] = call_at_entry(arguments, position)
        return results

    def select(kinds: Any) -> Callable[..., Any]:
        if len(kinds) != ufunc.nin or not all(is_number(kind) or getattr(kind, "ndim", 0) == 1 for kind in kinds):
            raise errors.TypingError(_WRONG_ARGUMENTS.format(name, ufunc.nin))
        return on_numbers if all(map(is_number, kinds)) else on_arrays

    on_numbers.__qualname__, on_arrays.__qualname__ = f"{name}_of_numbers", f"{name}_of_arrays"
    on_numbers._numba_type_ = _LibraryPart(on_numbers, True, select)  # type: ignore[attr-defined]
    return on_numbers


def argsort_at(values: int, order: int, length: int, type_code: int) -> None:
    """Fill the array at the address ``order`` with ``np.argsort`` of the array at the address ``values``."""
    given = np.frombuffer(ctypes.string_at(values, length * np.dtype(chr(type_code)).itemsize), chr(type_code))
    ctypes.memmove(order, given.argsort().tobytes(), length * 8)


@intrinsic
def _argsort_by_numpy(typing: Any, values: Any, order: Any) -> Any:
    def emit(context: Any, builder: Any, call: Any, given: Any) -> Any:
        arrays = [context.make_array(kind)(context, builder, one) for kind, one in zip(call.args, given, strict=True)]
        addresses = [builder.ptrtoint(array.data, cgutils.intp_t) for array in arrays]
        type_code = cgutils.intp_t(ord(np.dtype(values.dtype.name).char))
        raised = call_python(context, builder, argsort_at, *addresses, arrays[0].nitems, type_code)
        with cgutils.if_unlikely(builder, raised):
            context.call_conv.return_exc(builder)
        return context.get_dummy_value()

    return types.none(values, order), emit


@_library_part
def break_ties_as_numpy(values: Any, order: Any) -> None:
    """Make numba's ``argsort`` equal to NumPy's, whose order of ties depends on the processor."""
    for place in range(1, len(order)):
        if not values[order[place - 1]] < values[order[place]]:
            _argsort_by_numpy(values.copy(), order)
            return
