"""Checked arithmetic for a user's function: it gives Python's result, or raises an error that says what to change.

Numba's integers wrap around at 64 bits, and its floats become NaN or infinity where Python would raise. This module
emits a check beside each operation. Correct code never takes these branches, so they cost almost nothing.
"""

import math
import operator
from typing import Any, NamedTuple

import numpy as np
from llvmlite.ir import DoubleType, IntType
from numba import types
from numba.core import cgutils, ir
from numba.core.callconv import create_error_model
from numba.core.lowering import Lower

_INT64, _INT128, _DOUBLE = IntType(64), IntType(128), DoubleType()
_TOO_LARGE = "a compiled whole number has 64 bits; make one operand a float, as in float(t) ** 4"
_NEGATIVE_POWER = "compiled, a whole number has no negative power; make the base a float, as in 2.0 ** power"
_SHIFT = "a compiled shift must be by 0 to 63 bits"
_ZERO = "division by zero; test the divisor first, or write np.divide(a, b) to get infinity"
_DOMAIN = "{} is undefined or too large for this argument; test it first, or use NumPy to get NaN or infinity"
_NOT_WHOLE = "NaN, infinity or a float beyond 2**63 cannot become a compiled whole number; test it, or keep the float"
_SHAPES = "an array is changed in place by one of another shape; give them the same length"
_MASK = "a boolean index must be as long as the axis that it selects from"

DIVISIONS = operator.truediv, operator.floordiv, operator.mod, divmod
POWERS = operator.pow, pow
_ROUNDINGS = int, round, math.floor, math.ceil, math.trunc
_WITH_OVERFLOW = {operator.add: "sadd", operator.sub: "ssub", operator.mul: "smul"}
_OUTSIDE_DOMAIN = {math.log: "<=", math.sqrt: "<"}  # how an argument outside the domain compares with 0


class Operation(NamedTuple):
    """An operator or a library's function, and the variables that it is applied to."""

    function: Any
    operands: list[ir.Var]


def operation_in(value: Any, typemap: Any) -> Operation:
    """Find the operation that an expression in numba's IR applies. For any other expression, its function is None."""
    kind = value.op if isinstance(value, ir.Expr) else None
    if kind in ("binop", "inplace_binop"):
        return Operation(value.fn if kind == "binop" else value.immutable_fn, [value.lhs, value.rhs])
    if kind == "unary":
        return Operation(value.fn, [value.value])
    if kind == "call":
        operands = [*value.args, *dict(value.kws).values(), *([value.vararg] if value.vararg else [])]
        return Operation(getattr(typemap[value.func.name], "typing_key", None), operands)
    return Operation(None, [])


def output_of(value: Any, function: Any, operands: list[ir.Var]) -> Any:
    """Return the variable that an operation changes in place, as in ``a += b`` or ``np.add(a, b, a)``, or None."""
    if value.op == "inplace_binop":
        return operands[0]
    return operands[function.nin] if isinstance(function, np.ufunc) and len(operands) > function.nin else None


def is_of_numpy(function: Any) -> bool:
    """Whether a function is a ufunc, or another of NumPy's."""
    return isinstance(function, np.ufunc) or str(getattr(function, "__module__", "")).startswith("numpy")


def plain_type(kind: types.Type) -> Any:
    """Strip a numba type of its literal value and of ``Optional``."""
    return types.unliteral(kind.type if isinstance(kind, types.Optional) else kind)


def is_number(kind: types.Type) -> bool:
    """Tell whether a numba type is a number or a boolean."""
    return isinstance(plain_type(kind), types.Number | types.Boolean)


class _Int128(NamedTuple):
    """A product in 128 bits. The same product as a float shows whether even 128 bits have overflowed."""

    exact: Any
    as_float: Any


class CheckedLower(Lower):
    """Numba's lowering to LLVM, with the checks added. The ``Review`` in ``metadata`` says where each one applies."""

    def pre_lower(self) -> None:
        super().pre_lower()
        self.review, self.products = self.metadata["review"], dict[str, _Int128]()

    def lower_assign(self, kind: types.Type, statement: ir.Assign) -> Any:
        value = statement.value
        function, operands = operation_in(value, self.fndesc.typemap)
        if function is None or not operands or not all(is_number(self.typeof(name.name)) for name in operands):
            if isinstance(value, ir.Expr) and value.op == "getitem":
                self._check_masks(value.value, value.index)
            elif function is not None and (output := output_of(value, function, operands)) is not None:
                self._check_broadcast(output, operands)
            return super().lower_assign(kind, statement)
        result = self.fndesc.calltypes[value].return_type
        whole = plain_type(getattr(result, "dtype", result)) == types.int64
        own = (self._lower_integer if whole else self._lower_float)(function, operands, statement)
        if own is not None:
            return self.context.cast(self.builder, own, types.int64 if whole else types.float64, kind)
        model = self.context.error_model
        if whole and function in DIVISIONS:  # NumPy's model would give 0 for n // 0
            self.context.error_model = create_error_model("python", self.context)
        lowered = super().lower_assign(kind, statement)
        self.context.error_model = model
        if result == types.float64 and getattr(function, "__module__", None) == "math":
            self._check_domain(function, self.context.cast(self.builder, lowered, kind, result), operands)
        return lowered

    def lower_setitem(self, target: ir.Var, index: Any, value: Any, signature: Any) -> Any:
        self._check_masks(target, index)
        if getattr(self.typeof(target.name), "dtype", None) == types.int64 and self._is_float(value):
            self._check_int64(value)
        return super().lower_setitem(target, index, value, signature)

    def fail_if(self, condition: Any, error: type[Exception], message: str) -> None:
        """Emit a branch that raises."""
        with cgutils.if_unlikely(self.builder, condition):
            self.return_exception(error, (message,), self.loc)

    def _load(self, variable: ir.Var, kind: types.Type) -> Any:
        if variable.name in self.products:
            return self._to_float(self.products[variable.name].exact)
        return self.context.cast(self.builder, self.loadvar(variable.name), self.typeof(variable.name), kind)

    def _is_float(self, variable: ir.Var) -> bool:
        return plain_type(self.typeof(variable.name)) == types.float64

    def _intrinsic(self, name: str, *values: Any) -> Any:
        return self.builder.call(self.module.declare_intrinsic(f"llvm.{name}", [_DOUBLE]), values)

    def _exceeds(self, value: Any, limit: float) -> Any:
        """Emit a test of whether a float is NaN, or has a magnitude of at least ``limit``."""
        return self.builder.fcmp_unordered(">=", self._intrinsic("fabs", value), _DOUBLE(limit))

    def _lower_integer(self, function: Any, operands: list[ir.Var], statement: ir.Assign) -> Any:
        """Check an operation with an integer result. Return that result, or None to let numba compute it."""
        builder = self.builder
        if self._is_float(operands[0]):
            return self._check_int64(operands[0]) if function in _ROUNDINGS else None
        if function in _ROUNDINGS and len(operands) == 1:  # numba would go through a float
            return self._load(operands[0], types.int64)
        in_products = statement.value in self.review.wide
        if function in POWERS and not in_products and self.typeof(operands[1].name) == types.literal(2):
            function, operands = operator.mul, [operands[0]] * 2
        if function in POWERS or in_products:
            product = (self._power if function in POWERS else self._product)(*operands)
            self.fail_if(self._exceeds(product.as_float, 2.0**126), OverflowError, _TOO_LARGE)
            if in_products:
                self.products[statement.target.name] = product
                return builder.trunc(product.exact, _INT64)
            return self._narrowed(product.exact)
        values = [self._load(operand, types.int64) for operand in operands]
        if function in _WITH_OVERFLOW:  # numba's own result optimises better than the one in this pair
            pair = getattr(builder, f"{_WITH_OVERFLOW[function]}_with_overflow")(*values)
            self.fail_if(builder.extract_value(pair, 1), OverflowError, _TOO_LARGE)
        if function in (operator.neg, abs, operator.floordiv, divmod):
            self.fail_if(builder.icmp_signed("==", values[0], _INT64(-(2**63))), OverflowError, _TOO_LARGE)
        if function in (operator.lshift, operator.rshift):
            self.fail_if(builder.icmp_unsigned(">", values[1], _INT64(63)), ValueError, _SHIFT)
        if function is operator.lshift:
            return self._narrowed(builder.shl(*(builder.sext(value, _INT128) for value in values)))
        return None

    def _lower_float(self, function: Any, operands: list[ir.Var], statement: ir.Assign) -> Any:
        """Check an operation with any other result. Return that result, or None to let numba compute it."""
        builder, strict = self.builder, statement.value in self.review.on_python_numbers
        if function in DIVISIONS and strict:
            zero = builder.fcmp_ordered("==", self._load(operands[1], types.float64), _DOUBLE(0.0))
            self.fail_if(zero, ZeroDivisionError, _ZERO)
        if function in POWERS:  # numba would use repeated multiplication, which rounds differently
            power = self._intrinsic("pow", *(self._load(operand, types.float64) for operand in operands))
            return self._check_domain(pow, power, operands) if strict else power
        if not any(operand.name in self.products for operand in operands):
            return None
        values = [self._load(operand, types.float64) for operand in operands]
        if function is float:
            return values[0]
        signature = types.float64(*[types.float64] * len(values))
        result = self.context.get_function(function, signature)(builder, values)
        return self._check_domain(function, result, operands) if len(values) == 1 else result

    def _check_int64(self, variable: ir.Var) -> None:
        self.fail_if(self._exceeds(self._load(variable, types.float64), 2.0**63), OverflowError, _NOT_WHOLE)

    def _check_domain(self, function: Any, result: Any, operands: list[ir.Var]) -> Any:
        """Raise where Python does: at a NaN when no argument is NaN, and at an infinity when all of them are finite."""
        builder, message = self.builder, _DOMAIN.format("a power" if function is pow else f"math.{function.__name__}")
        if function in _OUTSIDE_DOMAIN:  # for log and sqrt, testing the argument is faster than testing the result
            outside = builder.fcmp_ordered(
                _OUTSIDE_DOMAIN[function], self._load(operands[0], types.float64), _DOUBLE(0.0)
            )
            self.fail_if(outside, ValueError, message)
        else:
            with cgutils.if_unlikely(builder, self._exceeds(result, math.inf)):
                excused, is_nan = cgutils.false_bit, builder.fcmp_unordered("uno", result, result)
                for value in (self._load(operand, types.float64) for operand in operands):
                    brought = builder.fcmp_unordered("uno", value, value), self._exceeds(value, math.inf)
                    excused = builder.or_(excused, builder.select(is_nan, *brought))
                self.fail_if(builder.not_(excused), ValueError, message)
        return result

    def _shape(self, kind: types.Type, value: Any) -> list[Any]:
        """The length of each axis of an array. Any other value has no axes."""
        if not isinstance(kind, types.Array):
            return []
        shape = self.context.make_array(kind)(self.context, self.builder, value).shape
        return list(cgutils.unpack_tuple(self.builder, shape, kind.ndim))

    def _shape_of(self, variable: ir.Var) -> list[Any]:
        return self._shape(self.typeof(variable.name), self.loadvar(variable.name))

    def _check_broadcast(self, output: ir.Var, operands: list[ir.Var]) -> None:
        builder = self.builder
        for operand in operands:
            for wanted, given in zip(self._shape_of(output)[::-1], self._shape_of(operand)[::-1], strict=False):
                fits = builder.or_(*(builder.icmp_signed("==", given, length) for length in (wanted, _INT64(1))))
                self.fail_if(builder.not_(fits), ValueError, _SHAPES)

    def _check_masks(self, array: ir.Var, index: Any) -> None:
        kind = self.typeof(index.name)
        several = isinstance(kind, types.BaseTuple)
        for axis, part in enumerate(kind if several else [kind]):
            if isinstance(part, types.Array) and part.dtype == types.boolean:
                value = self.loadvar(index.name)
                mask = self._shape(part, self.builder.extract_value(value, axis) if several else value)
                for wanted, given in zip(self._shape_of(array)[axis:], mask, strict=False):
                    self.fail_if(self.builder.icmp_signed("!=", wanted, given), IndexError, _MASK)

    def _widened(self, variable: ir.Var) -> _Int128:
        if variable.name in self.products:
            return self.products[variable.name]
        value = self._load(variable, types.int64)
        return _Int128(self.builder.sext(value, _INT128), self.builder.sitofp(value, _DOUBLE))

    def _narrowed(self, exact: Any) -> Any:
        narrow = self.builder.trunc(exact, _INT64)
        lost = self.builder.icmp_signed("!=", self.builder.sext(narrow, _INT128), exact)
        self.fail_if(lost, OverflowError, _TOO_LARGE)
        return narrow

    def _product(self, left: ir.Var, right: ir.Var) -> _Int128:
        first, second = self._widened(left), self._widened(right)
        return _Int128(self.builder.mul(first.exact, second.exact), self.builder.fmul(first.as_float, second.as_float))

    def _power(self, base: ir.Var, exponent: ir.Var) -> _Int128:
        builder, factor, times = self.builder, self._widened(base), self._load(exponent, types.int64)
        self.fail_if(builder.icmp_signed("<", times, _INT64(0)), ValueError, _NEGATIVE_POWER)
        enough = builder.add(_INT64(128), builder.and_(times, _INT64(1)))  # all but 0 and ±1 have overflowed by then
        exact, as_float = (cgutils.alloca_once_value(builder, one) for one in (_INT128(1), _DOUBLE(1.0)))
        with cgutils.for_range(builder, builder.select(builder.icmp_signed("<", times, enough), times, enough)):
            builder.store(builder.mul(builder.load(exact), factor.exact), exact)
            builder.store(builder.fmul(builder.load(as_float), factor.as_float), as_float)
        return _Int128(builder.load(exact), builder.load(as_float))

    def _to_float(self, exact: Any) -> Any:
        """The float nearest to a 128-bit number. LLVM's own conversion calls a library that may not be loaded."""
        builder = self.builder
        size = builder.xor(exact, builder.ashr(exact, _INT128(127)))
        needed = builder.sub(_INT128(65), builder.ctlz(size, cgutils.false_bit))  # to leave 63 bits and the sign
        shift = builder.select(builder.icmp_signed(">", needed, _INT128(0)), needed, _INT128(0))
        kept = builder.ashr(exact, shift)
        dropped = builder.zext(builder.icmp_signed("!=", builder.shl(kept, shift), exact), _INT64)
        scale = builder.shl(builder.add(builder.trunc(shift, _INT64), _INT64(1023)), _INT64(52))
        odd = builder.or_(builder.trunc(kept, _INT64), dropped)  # so that the dropped bits still break a tie
        return builder.fmul(builder.sitofp(odd, _DOUBLE), builder.bitcast(scale, _DOUBLE))
