"""Finds where a rule draws random numbers that the episode's seed does not govern.

It reads the bytecode, since numba stops at the first thing that it cannot compile, which may be something else.
"""

import dis
import inspect
from collections.abc import Iterable, Iterator
from types import CodeType, FunctionType, ModuleType
from typing import Any

from bai_gym.kernels.programs import CompileError, place_of
from bai_gym.kernels.review import UNSEEDED, is_from_random
from bai_gym.support.sources import nested_code

_ALWAYS, _UNLESS_SEEDED = UNSEEDED.format(""), UNSEEDED.format(" unless seeded from it")


def unseeded_draw_in(rule: Any, functions: Iterable[FunctionType]) -> CompileError | None:
    """Make the error that names the first such draw in a rule's functions, or return None if they have none."""
    for function in functions:
        cells = zip(function.__code__.co_freevars, function.__closure__ or (), strict=True)
        scope = function.__globals__ | {name: cell.cell_contents for name, cell in cells} | {"self": rule}
        for code in nested_code(function.__code__):
            for line, reason in _draws_in(code, scope):
                place = place_of(function, line - function.__code__.co_firstlineno)
                error = CompileError(f"{place}: {type(rule).__name__} cannot be compiled: {reason}")
                error.file, error.line = code.co_filename, line
                return error
    return None


def _draws_in(code: CodeType, scope: dict[str, Any]) -> Iterator[tuple[int, str]]:
    """Yield the line of each dotted name that leads to random numbers, and what is wrong with them."""
    value, found = None, None
    for step in dis.get_instructions(code):
        line = (step.positions and step.positions.lineno) or code.co_firstlineno
        if step.opname in ("LOAD_ATTR", "LOAD_METHOD"):
            value = _attribute(value, step.argval)
            if step.argval == "rvs":  # a distribution of SciPy's
                found = line, _UNLESS_SEEDED
        else:
            if found:
                yield found
            value, found = _loaded_by(step, scope), None
        if is_from_random(value) and (not found or found[1] == _ALWAYS):
            is_shared = isinstance(value, ModuleType) or (inspect.isroutine(value) and value.__name__ != "default_rng")
            found = line, _ALWAYS if is_shared else _UNLESS_SEEDED


def _attribute(value: Any, name: str) -> Any:
    """Read an attribute without running a property. A module may import its parts on first use, as NumPy does."""
    return (getattr if isinstance(value, ModuleType) else inspect.getattr_static)(value, name, None)  # type: ignore[operator]


def _loaded_by(step: dis.Instruction, scope: dict[str, Any]) -> Any:
    """The global, captured variable, ``self`` or random module that an instruction loads, or None."""
    if step.opname == "IMPORT_NAME" and step.argval in ("random", "numpy.random"):
        return ModuleType(step.argval)
    if step.opname in ("LOAD_GLOBAL", "LOAD_DEREF"):
        return scope.get(step.argval)
    if "LOAD_FAST" in step.opname:  # from Python 3.13, one instruction may name two variables
        return scope["self"] if (step.argval[-1] if isinstance(step.argval, tuple) else step.argval) == "self" else None
    return None
