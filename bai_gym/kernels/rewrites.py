"""Rewrites a user's function before it is typed, so that numba reads it as Python does."""

import dis
from itertools import pairwise
from typing import Any

import numpy as np
from numba.core import errors, ir
from numba.core.analysis import compute_cfg_from_blocks
from numba.core.inline_closurecall import length_of_iterator
from numba.np.unsafe.ndarray import empty_inferred

from bai_gym.kernels.arithmetic import is_of_numpy
from bai_gym.kernels.jit import inline

_DTYPES = {int: np.int64, float: np.float64, bool: np.bool_}
_TRY_STEPS = "mark_try_block", "exception_check", "end_try_block"
_TAKING_LISTS = "argmax", "argmin", "argsort", "sort", "max", "min", "sum", "cumsum", "prod", "mean", "std", "var"


def _add_assign(body: list[ir.Stmt], value: Any, before: ir.Stmt) -> ir.Var:
    """Append an assignment to ``body``, at the source location of ``before``. Return its new variable."""
    variable = before.list_vars()[0].scope.redefine("$added", before.loc)
    body.append(ir.Assign(value, variable, before.loc))
    return variable


def _add_call(body: list[ir.Stmt], function: Any, argument: ir.Var, before: ir.Stmt) -> ir.Var:
    """Append a call of a function on one variable to ``body``. Return the variable that holds its result."""
    callee = _add_assign(body, ir.Global(function.__name__, function, before.loc), before)
    return _add_assign(body, ir.Expr.call(callee, [argument], (), before.loc), before)


@inline
def _always_false() -> bool:
    return False


def let_errors_through(function: ir.FunctionIR) -> None:
    """Refuse ``try``, and disable the handler around a comprehension in Python 3.12, where numba loses errors."""
    code = function.func_id.func.__code__
    for step, after in pairwise(dis.get_instructions(code)):
        if step.opname == "PUSH_EXC_INFO":
            place = ir.Loc(code.co_filename, getattr(after.positions, "lineno", None) or code.co_firstlineno)
            raise errors.TypingError("numba's try differs from Python's; test for the case with if", place)
    for block in function.blocks.values():
        for statement in block.find_insts(ir.Assign):
            if isinstance(statement.value, ir.Global) and statement.value.name in _TRY_STEPS:
                statement.value = ir.Global("never", _always_false, statement.loc)


@inline
def _checked_shape(shape: tuple[int, ...]) -> tuple[int, ...]:
    for length in shape:
        if length < 0:
            raise ValueError("numba cannot fill an array over a range that ends before it starts; test for that first")
    return shape


def adapt_numpy_calls(function: ir.FunctionIR) -> None:
    """Let NumPy's functions take ``int``, ``float`` and ``bool`` as dtypes, and lists as arrays."""
    values: dict[str, Any] = {}  # None for a variable that is assigned more than once
    for block in function.blocks.values():
        for statement in block.find_insts(ir.Assign):
            values[statement.target.name] = None if statement.target.name in values else statement.value

    def known(variable: ir.Var) -> Any:
        """The global that a variable holds, or else the expression that it was given."""
        value = values.get(variable.name)
        if isinstance(value, ir.Expr) and value.op == "getattr" and known(value.value) is np:
            return getattr(np, value.attr, None)
        return known(value) if isinstance(value, ir.Var) else value.value if isinstance(value, ir.Global) else value

    def adapted(body: list[ir.Stmt], argument: ir.Var, callee: Any, statement: Any) -> Any:
        value, name = known(argument), getattr(callee, "__name__", None)
        if isinstance(value, type) and value in _DTYPES:
            return _add_assign(body, ir.Global("dtype", _DTYPES[value], statement.loc), statement)
        is_list = isinstance(value, ir.Expr) and value.op == "build_list"
        if is_list and (isinstance(callee, np.ufunc) or name in _TAKING_LISTS):
            return _add_call(body, np.array, argument, statement)
        return argument

    for block in function.blocks.values():
        body: list[ir.Stmt] = []
        for statement in block.body:
            if isinstance(call := getattr(statement, "value", None), ir.Expr) and call.op == "call":
                callee = known(call.func)
                if callee is empty_inferred:  # which numba has put in place of np.array(a comprehension)
                    call.args = [_add_call(body, _checked_shape, call.args[0], statement)]
                elif callee is length_of_iterator:  # which sizes that array, and has the line where its block starts
                    statement.loc = call.loc = getattr(known(call.args[0]), "loc", call.loc)
                elif is_of_numpy(callee) or (isinstance(callee, ir.Expr) and getattr(callee, "attr", "") == "astype"):
                    call.args = [adapted(body, argument, callee, statement) for argument in call.args]
                    call.kws = [(name, adapted(body, argument, None, statement)) for name, argument in call.kws]
            body.append(statement)
        block.body = body


@inline
def _require_set(is_set: bool) -> None:
    if not is_set:
        raise UnboundLocalError("a variable is read before it is set; give it a value before the if or the loop")


def check_unset_variables(function: ir.FunctionIR) -> None:
    """Add a check for each variable that may be read before it is set. Numba would silently read it as 0."""
    blocks, graph = function.blocks, compute_cfg_from_blocks(function.blocks)
    first, code = blocks[min(blocks)], function.func_id.func.__code__
    assigned = {label: {one.target.name for one in block.find_insts(ir.Assign)} for label, block in blocks.items()}
    names = {name for names in assigned.values() for name in names if not name.startswith("$")}
    # A comprehension saves and restores its variable whether or not that is set.
    saved = {step.argval for step in dis.get_instructions(code) if step.opname == "LOAD_FAST_AND_CLEAR"}
    unset = {label: names if block is first else set() for label, block in blocks.items()}
    pending = set(blocks)
    while pending:
        label = pending.pop()
        for after, _ in graph.successors(label):
            if more := unset[label] - assigned[label] - unset[after]:
                unset[after], pending = unset[after] | more, pending | {after}
    maybe_unset: dict[int, set[str]] = {}
    for label, block in blocks.items():
        left = set(unset[label])
        for statement in block.body:
            target = statement.target if isinstance(statement, ir.Assign) else None
            read = {variable.name for variable in statement.list_vars() if variable is not target}
            is_copy = isinstance(getattr(statement, "value", None), ir.Var)
            maybe_unset[id(statement)] = (read - saved if is_copy else read) & left
            left -= {target.name} if target else set()
    flags = {name: first.scope.redefine("is_set", first.loc) for name in sorted(set().union(*maybe_unset.values()))}
    for block in blocks.values() if flags else ():
        body = [ir.Assign(ir.Const(False, first.loc), flag, first.loc) for flag in flags.values() if block is first]
        for statement in block.body:
            place = statement.loc
            for name in sorted(maybe_unset[id(statement)]):
                _add_call(body, _require_set, flags[name], statement)
            body.append(statement)
            if isinstance(statement, ir.Assign) and statement.target.name in flags:
                body.append(ir.Assign(ir.Const(True, place), flags[statement.target.name], place))
        block.body = body
