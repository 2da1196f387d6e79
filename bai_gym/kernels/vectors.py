"""Vectors: eight numbers in one value, so that a formula written for floats also compiles to vector instructions.

Each of the eight positions is a lane. Arithmetic, comparisons and the functions here take plain numbers and vectors
alike. They also round alike, so each lane of a result equals the plain result to the last bit. A kernel can take
vectors if it chooses with ``where`` in place of ``if``.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.imputils import lower_builtin, lower_cast
from numba.core.typeconv import Conversion
from numba.core.typing.templates import AbstractTemplate, infer_global, signature
from numba.extending import intrinsic, models, register_model, typeof_impl

WIDTH = 8
# In a kernel's annotations, these three stand for a plain value or for a vector with such a value in each lane.
Real = float
Arm = int
Flag = bool
_INT32 = ir.IntType(32)
_ELEMENTS = {types.boolean: ir.IntType(1), types.int64: ir.IntType(64), types.float64: ir.DoubleType()}


class Vector(types.Type):
    """The numba type of WIDTH booleans, integers or floats. A plain number converts to it by repetition."""

    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(f"Vector({dtype})")

    def can_convert_from(self, context: Any, other: Any) -> Any:
        return Conversion.safe if _common(other) == self.dtype else None

    def unify(self, context: Any, other: Any) -> Any:
        return self if self.can_convert_from(context, other) else None


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Vector) -> None:
        super().__init__(manager, kind, ir.VectorType(_ELEMENTS[kind.dtype], WIDTH))


def _common(*kinds: Any) -> Any:
    """The type that can hold all of these, or None if one of them is not a number."""
    elements = [kind.dtype if isinstance(kind, Vector) else kind for kind in kinds]
    if not all(isinstance(kind, types.Float | types.Integer | types.Boolean) for kind in elements):
        return None
    floats, integers = (any(isinstance(kind, family) for kind in elements) for family in (types.Float, types.Integer))
    return _like(types.float64 if floats else types.int64 if integers else types.boolean, *kinds)


def _like(element: Any, *kinds: Any) -> Any:
    return Vector(element) if any(isinstance(kind, Vector) for kind in kinds) else element


@lower_cast(types.Boolean, Vector)
@lower_cast(types.Number, Vector)
@lower_cast(types.IntegerLiteral, Vector)
def _repeat(context: Any, builder: Any, plain: Any, kind: Vector, value: Any) -> Any:
    vector = ir.Constant(context.get_value_type(kind), ir.Undefined)
    vector = builder.insert_element(vector, context.cast(builder, value, plain, kind.dtype), _INT32(0))
    return builder.shuffle_vector(vector, vector, ir.Constant(ir.VectorType(_INT32, WIDTH), None))


def _llvm(builder: Any, name: str, *values: Any) -> Any:
    kind = values[0].type
    suffix = f"v{WIDTH}f64" if isinstance(kind, ir.VectorType) else "f64"
    prototype = ir.FunctionType(kind, [kind] * len(values))
    return builder.call(cgutils.get_or_insert_function(builder.module, prototype, f"llvm.{name}.{suffix}"), values)


def _define(function: Any, arity: int, on_floats: Any, on_integers: Any = None, compares: bool = False) -> None:
    """Teach numba an operator on vectors. The two emitters take an IR builder and the operands."""

    class Typing(AbstractTemplate):
        def generic(self, operands: tuple[Any, ...], keywords: Any) -> Any:
            kind = _common(*operands)
            if not isinstance(kind, Vector) or len(operands) != arity:
                return None
            return signature(Vector(types.boolean) if compares else kind, *[kind] * arity)

    infer_global(function)(Typing)

    @lower_builtin(function, *[Vector] * arity)
    def lower(context: Any, builder: Any, call: Any, operands: Any) -> Any:
        return (on_floats if call.args[0].dtype == types.float64 else on_integers)(builder, *operands)


def _comparison(method: Callable[..., Any], sign: str) -> Callable[..., Any]:
    return lambda builder, left, right: method(builder, sign, left, right)


_IR = ir.IRBuilder
for _name, _emitters in {
    "add": (_IR.fadd, _IR.add),
    "sub": (_IR.fsub, _IR.sub),
    "mul": (_IR.fmul, _IR.mul),
    "truediv": (_IR.fdiv,),
    "and": (None, _IR.and_),
    "or": (None, _IR.or_),
    "rshift": (None, _IR.ashr),
    "lshift": (None, _IR.shl),
}.items():
    _define(getattr(operator, f"__{_name}__"), 2, *_emitters)
    _define(getattr(operator, f"__i{_name}__"), 2, *_emitters)
for _name, _sign in {"lt": "<", "le": "<=", "gt": ">", "ge": ">=", "eq": "=="}.items():
    _define(
        getattr(operator, _name), 2, _comparison(_IR.fcmp_ordered, _sign), _comparison(_IR.icmp_signed, _sign), True
    )
_define(operator.ne, 2, _comparison(_IR.fcmp_unordered, "!="), _comparison(_IR.icmp_signed, "!="), True)
_define(operator.neg, 1, _IR.fneg, _IR.neg)
_define(abs, 1, lambda builder, value: _llvm(builder, "fabs", value))
_define(math.sqrt, 1, lambda builder, value: _llvm(builder, "sqrt", value))


@intrinsic
def where(typing: Any, condition: Any, yes: Any, no: Any) -> Any:
    """``yes if condition else no``, without a branch."""
    result = _like(_common(yes, no), condition) if not isinstance(_common(yes, no), Vector) else _common(yes, no)

    def emit(context: Any, builder: Any, call: Any, operands: Any) -> Any:
        chosen = builder.select(*operands)
        chosen.set_metadata("unpredictable", builder.module.add_metadata([]))
        return chosen

    return result(_like(types.boolean, condition), result, result), emit


@intrinsic
def fma(typing: Any, x: Any, y: Any, z: Any) -> Any:
    """x · y + z, rounded once."""
    result = _like(types.float64, x, y, z)
    return result(result, result, result), lambda context, builder, call, operands: _llvm(builder, "fma", *operands)


def _conversion(element: Any, method: Callable[..., Any]) -> Any:
    def convert(typing: Any, value: Any) -> Any:
        result = _like(element, value)
        return result(value), lambda context, builder, _, given: method(
            builder, given[0], context.get_value_type(result)
        )

    return intrinsic(convert)


to_bits = _conversion(types.int64, _IR.bitcast)
from_bits = _conversion(types.float64, _IR.bitcast)
to_float = _conversion(types.float64, _IR.sitofp)


def _address(context: Any, builder: Any, call: Any, operands: Any, element: Any) -> Any:
    """A pointer to ``array[position]``, for a plain number or a vector."""
    array = context.make_array(call.args[0])(context, builder, operands[0])
    stride = types.float64.bitwidth // 8 * WIDTH if call.args[0].ndim == 2 else builder.extract_value(array.strides, 0)
    offset = builder.mul(operands[1], operands[1].type(stride) if isinstance(stride, int) else stride)
    start = builder.gep(builder.bitcast(array.data, cgutils.voidptr_t), [offset])
    return builder.bitcast(start, context.get_value_type(element).as_pointer())


def _load(result: Any, array: Any) -> Any:
    def emit(context: Any, builder: Any, call: Any, operands: Any) -> Any:
        return builder.load(_address(context, builder, call, operands, result), align=8)

    return result(array, types.intp), emit


def _entry(array: Any) -> Any:
    return Vector(array.dtype) if array.ndim == 2 else array.dtype


@intrinsic
def get(typing: Any, array: Any, position: Any) -> Any:
    """``array[position]``. A contiguous array with a second axis, of length WIDTH, gives a vector."""
    return _load(_entry(array), array)


@intrinsic
def vector_at(typing: Any, array: Any, position: Any) -> Any:
    """``array[position : position + WIDTH]`` as a vector; all of it must lie in the contiguous array."""
    return _load(Vector(array.dtype), array)


@intrinsic
def put(typing: Any, array: Any, position: Any, value: Any) -> Any:
    """Store a value where ``get`` would read it.

    For a vector and an array with one axis, store it where ``vector_at`` would.
    """
    entry = _like(_entry(array), value) if array.ndim == 1 else _entry(array)

    def emit(context: Any, builder: Any, call: Any, operands: Any) -> Any:
        builder.store(operands[2], _address(context, builder, call, operands, entry), align=8)
        return context.get_dummy_value()

    return types.none(array, types.intp, entry), emit


@intrinsic
def column(typing: Any, array: Any, lane: Any, shape: Any) -> Any:
    """``array[:, lane]`` of a contiguous array. Views made from one ``shape`` share their address arithmetic."""
    view = types.Array(array.dtype, 1, "A")

    def emit(context: Any, builder: Any, call: Any, operands: Any) -> Any:
        source, result = (
            context.make_array(array)(context, builder, operands[0]),
            context.make_array(view)(context, builder),
        )
        length, width = cgutils.unpack_tuple(builder, operands[2])
        size = length.type(context.get_abi_sizeof(context.get_data_type(array.dtype)))
        data = builder.gep(source.data, [operands[1]])
        context.populate_array(
            result, data=data, shape=[length], strides=[builder.mul(width, size)], itemsize=size, meminfo=None
        )
        return result._getvalue()

    return view(array, types.intp, types.UniTuple(types.intp, 2)), emit


@intrinsic
def matrix_at(typing: Any, array: Any, start: Any, height: Any, width: Any) -> Any:
    """The entries of a contiguous array from ``start`` on, as a matrix. All of it must lie in the array."""
    view = types.Array(array.dtype, 2, "C")

    def emit(context: Any, builder: Any, call: Any, operands: Any) -> Any:
        source = context.make_array(array)(context, builder, operands[0])
        result = context.make_array(view)(context, builder)
        size = operands[3].type(context.get_abi_sizeof(context.get_data_type(array.dtype)))
        data, strides = builder.gep(source.data, [operands[1]]), [builder.mul(operands[3], size), size]
        context.populate_array(result, data=data, shape=operands[2:], strides=strides, itemsize=size, meminfo=None)
        return result._getvalue()

    return view(array, types.intp, types.intp, types.intp), emit


@intrinsic
def lane_value(typing: Any, value: Any, lane: Any) -> Any:
    """The value in one lane of a vector."""
    if not isinstance(value, Vector):
        return None
    return value.dtype(value, types.intp), lambda context, builder, call, operands: builder.extract_element(*operands)


@intrinsic
def with_lane(typing: Any, vector: Any, lane: Any, value: Any) -> Any:
    """A vector with one lane replaced."""
    call = vector(vector, types.intp, vector.dtype)
    return call, lambda context, builder, _, given: builder.insert_element(given[0], given[2], given[1])


@intrinsic
def repeated(typing: Any, value: Any) -> Any:
    """A vector with the same number in every lane."""
    kind = Vector(_common(value))
    return kind(kind), lambda context, builder, call, operands: operands[0]


@intrinsic
def stack_buffer(typing: Any, value: Any) -> Any:
    """A pointer to WIDTH copies of a number on the stack.

    Fill it by position, then read it with ``vector_from_buffer``.

    This is quicker than ``with_lane`` at a lane that is not known when compiling, which stalls a processor that lacks
    AVX-512.
    """
    kind = Vector(_common(value))

    def emit(context: Any, builder: Any, call: Any, operands: Any) -> Any:
        room = cgutils.alloca_once(builder, operands[0].type, zfill=False)
        builder.store(operands[0], room)
        return builder.bitcast(room, context.get_value_type(call.return_type))

    return types.CPointer(kind.dtype)(kind), emit


@intrinsic
def vector_from_buffer(typing: Any, room: Any) -> Any:
    """The vector that a ``stack_buffer`` holds."""

    def emit(context: Any, builder: Any, call: Any, operands: Any) -> Any:
        return builder.load(builder.bitcast(operands[0], context.get_value_type(call.return_type).as_pointer()))

    return Vector(room.dtype)(room), emit


@intrinsic
def lane_numbers(typing: Any) -> Any:
    """The vector 0, 1, …, WIDTH − 1."""
    return Vector(types.int64)(), lambda context, _, call, __: context.get_value_type(call.return_type)([*range(WIDTH)])


def _reduction(combine: Callable[..., Any]) -> Any:
    """An intrinsic that folds a vector's lanes into one, in a fixed order."""

    def emit(context: Any, builder: Any, call: Any, operands: Any) -> Any:
        (vector,) = operands
        while (half := vector.type.count // 2) > 0:
            lanes = (ir.Constant(ir.VectorType(_INT32, half), list(range(first, first + half))) for first in (0, half))
            vector = combine(builder, *(builder.shuffle_vector(vector, vector, chosen) for chosen in lanes))
        return builder.extract_element(vector, _INT32(0))

    def reduce(typing: Any, value: Any) -> Any:
        return (value.dtype(value), emit) if isinstance(value, Vector) else None

    return intrinsic(reduce)


sum_of = _reduction(_IR.fadd)
least_of = _reduction(lambda builder, left, right: builder.select(builder.fcmp_ordered("<", left, right), left, right))


@intrinsic
def first_true(typing: Any, flags: Any) -> Any:
    """The first lane that is true; 0 if none is."""

    def emit(context: Any, builder: Any, call: Any, operands: Any) -> Any:
        bits = builder.zext(builder.bitcast(operands[0], ir.IntType(WIDTH)), cgutils.intp_t)
        return builder.and_(builder.cttz(bits, cgutils.false_bit), bits.type(WIDTH - 1))

    return types.intp(flags), emit


@intrinsic
def any_of(typing: Any, flags: Any) -> Any:
    """Whether a flag is true, in any lane if it is a vector."""

    def emit(context: Any, builder: Any, call: Any, operands: Any) -> Any:
        bits = builder.bitcast(operands[0], ir.IntType(WIDTH if isinstance(flags, Vector) else 1))
        return builder.icmp_unsigned("!=", bits, bits.type(0))

    return types.boolean(flags), emit


def aligned(array: np.ndarray) -> np.ndarray:
    """A contiguous copy of an array, placed so that no vector straddles two lines of the processor's cache."""
    room = np.empty(array.nbytes + 8 * WIDTH, np.uint8)
    copy = np.ndarray(array.shape, array.dtype, room, -room.ctypes.data % (8 * WIDTH))
    copy[...] = array
    return copy


def rows_are_strided(record: type) -> None:
    """Make numba treat the one-dimensional arrays of a NamedTuple as strided, as the result of ``column`` is.

    A kernel is then compiled once, for both an episode's own arrays and a lane of a batch.
    """

    @typeof_impl.register(record)
    def strided(value: Any, context: Any) -> Any:
        kinds = [typeof_impl(field, context) for field in value]
        return types.NamedTuple([k.copy(layout="A") if getattr(k, "ndim", 0) == 1 else k for k in kinds], record)
