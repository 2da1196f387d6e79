"""Finds the places where numba would give a user's function another meaning than Python does.

Numba has one type for Python's floats and NumPy's, and a list that a rule keeps is compiled as an array. Python treats
them differently: 1.0 / 0.0 raises only for its own floats, and 2 * a list repeats the list.

A review therefore traces the origin of each value: whether in Python it would be NumPy's, Python's own, or a list. It
refuses what cannot be compiled faithfully, and tells ``arithmetic.py`` which operations must raise.
"""

import inspect
import math
import operator
import warnings
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from types import ModuleType, NoneType
from typing import Any

import numpy as np
from numba import from_dtype, types
from numba.core import errors, ir

from bai_gym.kernels.arithmetic import DIVISIONS, POWERS, is_number, is_of_numpy, operation_in, output_of, plain_type
from bai_gym.kernels.objects import Constant, Instance, ListArray, Method

NUMPY, PYTHON, LIST = range(3)
"""The origins. A NUMPY value is surely NumPy's. A PYTHON value may be a plain number; a LIST value may be a list."""
_KEEP_ORIGIN = abs, min, max, enumerate, zip, reversed, sorted, list, tuple
_READING = "getitem", "static_getitem", "getiter", "iternext", "pair_first", "exhaust_iter", "cast"
_TYPE_RANKS = {types.boolean: 0, types.int64: 1, types.float64: 2}
_ON_BOOLS = operator.add, operator.sub, operator.neg, operator.pos, operator.invert, *POWERS
_TO_FLOAT = operator.truediv, operator.mul, operator.add, operator.sub, float, math.log, math.sqrt
_VIEWS = np.asarray, np.ascontiguousarray, np.atleast_1d, np.ravel, np.reshape, np.transpose  # of a list, they copy
_STABLE = "stable", "mergesort"
UNSEEDED = "these random numbers ignore the seed{}; use evidence.choice(), evidence.random(), .normal() or the like"
_TRUNCATES = "a list of whole numbers or flags would drop a part of this value; start it with floats, as in [0.0] * n"


def _origin_of(value: Any) -> int:
    if isinstance(value, tuple):
        return max(map(_origin_of, value), default=PYTHON)
    return LIST if isinstance(value, ListArray) else NUMPY if isinstance(value, np.ndarray | np.generic) else PYTHON


def _element(kind: types.Type) -> Any:
    kind = plain_type(kind)
    return _element(kind.dtype) if isinstance(kind, types.Array | types.List) else kind


def _narrows(given: Any, taken: Any) -> bool:
    """Tell whether numba would cast a float to an integer, or a number to a boolean, to make it fit."""
    if isinstance(given, types.BaseTuple) and isinstance(taken, types.BaseTuple):
        return any(map(_narrows, given, taken))
    return _TYPE_RANKS.get(_element(given), 0) > _TYPE_RANKS.get(_element(taken), 2)


class Review:
    """The analysis of a typed function for arguments of these origins. It raises TypingError if the code is refused.

    Attributes:
        on_python_numbers: The divisions and powers that raise where NumPy's would give infinity or NaN.
        wide: The integer products that are only ever converted to floats, and so may exceed 64 bits.
        calls: For each call of a user's function: that function's part, its argument types and their origins.
        unstable_sorts: For each call of ``argsort`` that leaves the order of ties open, the type of its array.
        may_fuse: Whether numba may work out each array expression in one loop.
        returned: The origin of the result.
    """

    def __init__(self, statements: list[ir.Stmt], typemap: Any, calltypes: Any, arguments: tuple[int, ...]) -> None:
        self.statements, self.types, self.calltypes, self.arguments = statements, typemap, calltypes, arguments
        self.origins: dict[str, int] = defaultdict(int)
        self.calls: dict[Any, tuple[Any, tuple[Any, ...], tuple[int, ...]]] = {}
        self.unstable_sorts: dict[Any, Any] = {}
        self.properties: set[Any] = set()
        assignments = [statement for statement in statements if isinstance(statement, ir.Assign)]
        self.values = {statement.target.name: statement.value for statement in assignments}
        while any([self._update(statement) for statement in assignments]):  # noqa: C419 (every one must run)
            pass
        for statement in statements:
            for reason in self._objections(statement):
                raise errors.TypingError(reason, statement.loc)
        operations = {one.value: operation_in(one.value, typemap) for one in assignments if _is_expression(one.value)}
        self.on_python_numbers = {
            value
            for value, (function, operands) in operations.items()
            if function in (*DIVISIONS, *POWERS) and NUMPY not in map(self._origin, operands)
        }
        self.wide, self.may_fuse = self._wide_products(), self._may_fuse(assignments)
        results = [statement.value for statement in statements if isinstance(statement, ir.Return)]
        self.returned = max(map(self._origin, results), default=PYTHON)

    def again(self, arguments: tuple[int, ...]) -> "Review":
        """The review of the same function for arguments of other origins."""
        return Review(self.statements, self.types, self.calltypes, arguments)

    def decisions(self) -> tuple[Any, ...]:
        """Collect all findings that affect the compiled code, including those of the functions that it calls."""
        inner = [part.review_of(kinds, origins).decisions() for part, kinds, origins in self.calls.values()]
        return self.on_python_numbers, self.wide, inner

    def _type(self, variable: ir.Var) -> Any:
        return plain_type(self.types[variable.name])

    def _definition(self, variable: ir.Var) -> Any:
        """The value that a variable was given, through any copies. It is None if that depends on the path taken."""
        found, names = [], [variable.name]
        for name in names:  # the list grows as we go
            value: Any = self.values.get(name)
            sources = value.incoming_values if _is_expression(value, "phi") else [value]
            names += [source.name for source in sources if isinstance(source, ir.Var) and source.name not in names]
            found += [source for source in sources if not isinstance(source, ir.Var)]
        return found[0] if len(found) == 1 else None

    def _origin(self, variable: ir.Var) -> int:
        return self.origins[variable.name] if isinstance(variable, ir.Var) else NUMPY

    def _is_list(self, variable: ir.Var) -> bool:
        return self._origin(variable) == LIST and isinstance(self._type(variable), types.Array)

    def _is_array(self, variable: ir.Var) -> bool:
        return self._origin(variable) != LIST and isinstance(self._type(variable), types.Array)

    def _update(self, statement: ir.Stmt) -> bool:
        """Raise the origin of an assignment's target to that of its value. Returns whether it changed."""
        origin, kind = self._trace(statement.value, self._type(statement.target)), self._type(statement.target)
        if is_number(kind):
            origin = min(origin, PYTHON)
        elif isinstance(kind, types.Array) and origin != LIST:
            origin = NUMPY
        changed = origin > self._origin(statement.target)
        if changed:
            self.origins[statement.target.name] = origin
        return changed

    def _trace(self, value: Any, kind: types.Type) -> int:
        if isinstance(value, ir.Var):
            return self._origin(value)
        if isinstance(value, ir.Arg):
            return self.arguments[value.index] if value.index < len(self.arguments) else NUMPY
        if not isinstance(value, ir.Expr):
            return _origin_of(value.value)
        if value.op == "getattr":
            return self._trace_attribute(value)
        if value.op == "phi":
            return max(map(self._origin, value.incoming_values))
        if value.op in _READING:  # a tuple's origin is that of its floats and arrays, since enumerate adds an int
            counted = isinstance(self._type(value.value), types.BaseTuple) and kind in (types.int64, types.boolean)
            return PYTHON if counted else self._origin(value.value)
        if value.op == "build_tuple":
            return max((self._origin(item) for item in value.items if self._type(item) != types.int64), default=NUMPY)
        function, operands = operation_in(value, self.types)
        if value.op == "call":
            callee = self.types[value.func.name]
            if hasattr(part := getattr(callee, "part", callee), "review_of"):
                return self._trace_call(value, part, isinstance(callee, Method))
            if is_of_numpy(function) or isinstance(callee, types.NumberClass) or getattr(part, "of_numpy", False):
                return NUMPY
            if isinstance(getattr(callee, "this", None), types.Array):
                return PYTHON if "item" in str(function) else NUMPY
            if function in _KEEP_ORIGIN and function is not list:
                return max(map(self._origin, operands))
        elif operands and function not in (operator.not_, operator.contains):
            return min(PYTHON, *map(self._origin, operands))
        holds_list = LIST in map(self._origin, value.list_vars()) and not isinstance(kind, types.Array)
        return LIST if holds_list else PYTHON

    def _trace_attribute(self, value: Any) -> int:
        owner = self._type(value.value)
        if isinstance(owner, types.Module):
            return _origin_of(getattr(owner.pymod, value.attr))
        if not isinstance(owner, Instance):
            return max(PYTHON, self._origin(value.value))
        member = owner.members[value.attr]
        if isinstance(member, property):  # the library's properties give whole numbers as Python's, floats as NumPy's
            part = member.fget._numba_type_  # type: ignore[union-attr]
            if hasattr(part, "review_of"):
                self.properties.add(value)
                return part.review_of((owner,), ()).returned
            return PYTHON if part.compiled[owner,].signature.return_type == types.int64 else NUMPY
        return _origin_of(member.value) if isinstance(member, Constant) else LIST if _is_listed(member) else PYTHON

    def _trace_call(self, value: Any, part: Any, is_method: bool) -> int:
        signature = self.calltypes[value]
        given = dict(zip(signature.pysig.parameters, value.args, strict=False)) | dict(value.kws)
        spread = max(PYTHON, self._origin(value.vararg))
        origins = [self._origin(given[name]) if name in given else spread for name in signature.pysig.parameters]
        kinds = (signature.recvr, *signature.args) if is_method else signature.args
        self.calls[value] = part, kinds, (NUMPY, *origins) if is_method else tuple(origins)
        return part.review_of(*self.calls[value][1:]).returned

    def _wide_products(self) -> set[Any]:
        users = defaultdict(list)
        for statement in self.statements:
            for variable in statement.list_vars():
                if not (isinstance(statement, ir.Assign) and variable is statement.target):
                    users[variable.name].append(statement)
        wide: set[Any] = set()

        def takes_wide(user: Any, variable: ir.Var) -> bool:
            function, operands = operation_in(getattr(user, "value", None), self.types)
            if not operands or not all(is_number(self._type(operand)) for operand in operands):
                return False
            if user.value in wide:
                return function is operator.mul or variable.name != operands[1].name
            return function in _TO_FLOAT and self.calltypes[user.value].return_type == types.float64

        for statement in reversed(self.statements):
            function, operands = operation_in(getattr(statement, "value", None), self.types)
            if function in (operator.mul, operator.pow) and self._type(target := statement.target) == types.int64:
                uses = users[target.name]
                if target.is_temp and len(uses) == 1 and takes_wide(uses[0], target):
                    wide |= {statement.value} if NUMPY not in map(self._origin, operands) else set()
        return wide

    def _may_fuse(self, assignments: list[ir.Assign]) -> bool:
        """Tell whether fusing array expressions into one loop keeps their meaning.

        A fused loop treats booleans as numbers, and reads its arrays only after all the calls in the expression.
        """
        pending: set[str] = set()
        for statement in assignments:
            function, operands = operation_in(value := statement.value, self.types)
            pending -= {operand.name for operand in operands}
            if pending and _is_expression(value) and (value in self.calls or value in self.properties):
                return False
            if function is not None and isinstance(self._type(statement.target), types.Array):
                elements = {_element(self._type(one)) for one in operands}
                if function in (operator.add, operator.mul) and elements == {types.boolean}:
                    return False
                if statement.target.is_temp and (value.op != "call" or isinstance(function, np.ufunc)):
                    pending.add(statement.target.name)
            else:
                pending -= {variable.name for variable in statement.list_vars()}
        return True

    def _objections(self, statement: ir.Stmt) -> Iterator[str]:
        """Yield each reason why a statement would behave differently when compiled, with what to write instead."""
        if isinstance(statement, ir.SetAttr):
            yield from self._objections_to_attribute(statement)
        elif isinstance(statement, ir.SetItem | ir.StaticSetItem):
            yield from self._objections_to_item(statement)
        elif isinstance(statement, ir.Assign):
            if isinstance(statement.value, ir.Expr):
                yield from self._objections_to_lists(statement.value)
                yield from self._objections_to_operation(statement.value)
            yield from _objections_to_type(self._type(statement.target))

    def _objections_to_attribute(self, statement: ir.Stmt) -> Iterator[str]:
        if isinstance(owner := self._type(statement.target), Instance):
            member, value = owner.members[statement.attr], self._definition(statement.value)
            if reason := getattr(member, "refusal", lambda _: "cannot be assigned")(self.types[statement.value.name]):
                yield f"{statement.attr} {reason}"
            if isinstance(self._type(statement.value), types.Array):
                changed = self._definition(value.lhs) if _is_expression(value, "inplace_binop") else None
                if not (_is_expression(changed, "getattr") and changed.attr == statement.attr):  # type: ignore[union-attr]
                    yield f"{statement.attr} {member.refusal(None)}"

    def _objections_to_item(self, statement: ir.Stmt) -> Iterator[str]:
        target, value = self._type(statement.target), self._type(statement.value)
        if self._is_list(statement.target) or isinstance(target, types.List):
            if _narrows(value, target):
                yield _TRUNCATES
            index = plain_type(self.calltypes[statement].args[1])
            entry = index == types.int64 and is_number(value) and getattr(target, "ndim", 1) == 1
            if self._is_list(statement.target) and not entry:
                yield "a list that the rule keeps takes one number at a time; make it a NumPy array"

    def _objections_to_lists(self, value: Any) -> Iterator[str]:
        function, operands = operation_in(value, self.types)
        if not any(map(self._is_list, value.list_vars())):
            return
        if value.op in ("getitem", "static_getitem") and self._is_list(value.value):
            fine = isinstance(value.index, int) if value.op != "getitem" else self._type(value.index) == types.int64
        elif value.op in ("binop", "inplace_binop"):
            with_array = self._is_array(operands[0]) or (value.op == "binop" and self._is_array(operands[1]))
            fine = with_array or function in (operator.contains, operator.is_, operator.is_not)
        else:
            fine = value.op not in ("getattr", "unary") and function not in (bool, *_VIEWS)
        if not fine:
            yield "a list that the rule keeps can only be indexed and looped over; make it a NumPy array"

    def _objections_to_operation(self, value: Any) -> Iterator[str]:
        if value.op == "getattr" and value.attr == "flat":
            yield "numba does not check the positions of flat; use ravel()"
        function, operands = operation_in(value, self.types)
        if function is None:
            return
        kinds, signature = [self._type(operand) for operand in operands], self.calltypes[value]
        elements, numbers = set(map(_element, kinds)), all(map(is_number, kinds))
        if any(isinstance(kind, types.Callable) and not _is_dtype(kind) for kind in kinds):
            yield "numba treats a function as an argument, such as key=, in its own way; write a loop"
        if value.op == "call" and value.vararg and getattr(function, "__module__", None) == "math":
            yield "write out the arguments of a function of math, without *"
        by_position = kinds[: len(value.args)] if value.op == "call" else kinds
        if function is not bool and any(map(_narrows, by_position, signature.args)):
            yield "a float is given where a whole number is needed; write int(x)"
        if value.op == "inplace_binop" and isinstance(kinds[0], types.List) and _narrows(*kinds[::-1]):
            yield _TRUNCATES
        on_flags = function in _ON_BOOLS and elements == {types.boolean} and not isinstance(kinds[0], types.List)
        as_numpy = function in (operator.add, operator.invert) and not numbers
        if on_flags and not as_numpy and not (function is operator.invert and self._origin(operands[0]) == NUMPY):
            yield "Python and NumPy differ on arithmetic with flags alone; write int(flag), or not flag"
        if function in (*POWERS, np.power) and elements <= {types.int64, types.boolean}:
            exponent = self._definition(operands[1])
            constant = exponent.value if isinstance(exponent, ir.Const) else None
            negated = _is_expression(exponent, "unary") and exponent.fn is operator.neg  # type: ignore[union-attr]
            if (constant or 0) < 0 or negated or (constant is None and (function is np.power or not numbers)):
                yield "a whole number has no negative power in numba; make the base a float, as in 2.0 ** -r"
        if function in (operator.is_, operator.is_not) and numbers:
            yield "is does not compare numbers or flags as in Python; write =="
        if function is round and len(operands) == 2 and self._origin(operands[0]) != NUMPY:
            yield "numba rounds to decimals as NumPy does, not as Python does; write np.round"
        if function in (isinstance, type, hasattr, hash, str, repr) and not elements <= {types.unicode_type}:
            yield f"{function.__name__} would see numba's types; do this in prepare"
        output = output_of(value, function, operands)
        if output is not None and isinstance(changed := self._type(output), types.Array):
            if any(self._overlap(output, operand) for operand in operands):
                yield "numba overwrites the parts of an array as it reads them; read from a .copy()"
            if any(getattr(kind, "ndim", 0) > changed.ndim for kind in kinds):
                yield "an array is changed in place by one with more axes; give them the same shape"
        if value.op == "call":
            yield from self._objections_to_numpy(value, function, kinds)

    def _objections_to_numpy(self, call: Any, function: Any, kinds: list[Any]) -> Iterator[str]:
        signature, keywords = self.calltypes[call], [name for name, _ in call.kws]
        if isinstance(signature.recvr, types.Array):
            function, kinds = getattr(np.ndarray, str(function).removeprefix("array."), None), [signature.recvr, *kinds]
        elif not is_of_numpy(function):
            return
        name = getattr(function, "__name__", "")
        if name in ("partition", "argpartition"):
            yield f"numba's {name} gives another order than NumPy's; use sort or argsort"
        given = [self._definition(one) for one in operation_in(call, self.types).operands]
        if name == "argsort" and not any(isinstance(one, ir.Const) and one.value in _STABLE for one in given):
            if getattr(kinds[0], "ndim", 0) != 1 or not (call.args or signature.recvr):
                yield 'numba orders ties otherwise than NumPy; write kind="stable"'
            self.unstable_sorts[call] = kinds[0]
        if _narrows(_numpys_result(function, kinds, keywords), signature.return_type):
            yield f"numba's {name} would give whole numbers where NumPy's gives floats; pass it floats"

    def _overlap(self, changed: ir.Var, read: ir.Var) -> bool:
        """Whether an array that is changed in place is read through a slice, a row or a transpose of itself."""
        axes = getattr(self._type(changed), "ndim", None)
        whole = {name for name, kind in self._view_chain(changed) if getattr(kind, "ndim", None) == axes}
        sources = [name for name, _ in self._view_chain(read)]
        same = sources == [name for name, _ in self._view_chain(changed)]
        return not is_number(self._type(read)) and not same and not whole.isdisjoint(sources)

    def _view_chain(self, variable: ir.Var) -> Iterator[tuple[Any, Any]]:
        """Yield the name and type of an array, and then of each array that it is a view of."""
        value: Any = self.values.get(variable.name)
        if isinstance(value, ir.Var):
            yield from self._view_chain(value)
        elif _is_expression(value, "getattr") and isinstance(self._type(value.value), Instance):
            yield (self._type(value.value), value.attr), self._type(variable)
        else:
            yield variable.name, self._type(variable)
            if _is_expression(value, "getitem", "static_getitem", "getattr"):
                yield from self._view_chain(value.value)


def _is_expression(value: Any, *kinds: str) -> bool:
    return isinstance(value, ir.Expr) and (not kinds or value.op in kinds)


def _numpys_result(function: Any, kinds: list[Any], keywords: list[str]) -> Any:
    """The type of the entries that NumPy gives for arguments of these types, or None if a trial does not tell."""
    with suppress(Exception), np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
        ones = [np.ones((2,) * getattr(kind, "ndim", 0), getattr(kind, "dtype", kind).name) for kind in kinds]
        given, split = [one if one.ndim else one.item() for one in ones], len(kinds) - len(keywords)
        return from_dtype(function(*given[:split], **dict(zip(keywords, given[split:], strict=True))).dtype)
    return None


def _is_listed(member: Any) -> bool:
    return bool(getattr(getattr(member, "form", None), "listed", False))


def _is_dtype(kind: types.Type) -> bool:
    return isinstance(kind, types.NumberClass) or getattr(kind, "typing_key", None) in (int, float, bool)


def is_from_random(value: Any) -> bool:
    """Whether a value is the module ``random`` or ``numpy.random``, or a function, class or generator from one."""
    if inspect.isroutine(value) and not isinstance(getattr(value, "__self__", None), NoneType | ModuleType):
        value = value.__self__  # type: ignore[union-attr]
    owner = value if inspect.isroutine(value) or isinstance(value, type) else type(value)
    home = value.__name__ if isinstance(value, ModuleType) else getattr(owner, "__module__", "")
    return f"{home}.".startswith(("random.", "numpy.random."))


def _objections_to_type(kind: types.Type) -> Iterator[str]:
    if is_from_random(getattr(kind, "pymod", None) or getattr(kind, "typing_key", None)):
        yield UNSEEDED.format("")
    if isinstance(kind, types.DictType | types.Set | types.LiteralStrKeyDict):
        yield "numba's dicts and sets convert and order their entries in their own way; use an array by arm"
    if isinstance(kind, types.Dispatcher):
        yield "an inner function can only be called where it is defined; move it out of the method"
    if isinstance(element := _element(kind), types.Number) and element not in _TYPE_RANKS:
        yield f"numba and NumPy differ on arithmetic in {element}; use int64 or float64"
