"""Compiling a user's function, so that its mistakes are placed and its loops can be interrupted."""

import operator
import random
import re
import threading
import traceback
import warnings
from typing import Any, ClassVar

import numpy as np
from llvmlite.ir import FunctionType, IRBuilder
from numba.core import cgutils, errors, ir
from numba.core.analysis import compute_cfg_from_blocks
from numba.core.callconv import create_error_model
from numba.core.compiler_machinery import register_pass
from numba.core.lowering import Lower
from numba.core.typed_passes import NativeLowering
from numba.extending import models, register_model

from bai_gym.kernels.compiler import Part, PartCompiler
from bai_gym.kernels.objects import Instance

PLACES = 2**16
"""A function that fails returns its number, from 1, times this, plus the line counted from its first."""
_TURNS = 2**20  # of a loop, between two looks for Ctrl-C
_WHOLE_DIVISIONS = operator.floordiv, operator.mod, operator.ifloordiv, operator.imod
watched = threading.local()
"""A worker thread's ``halt`` flag. Signals reach the main thread alone."""


def poll() -> None:
    """Called from long loops. Entering Python runs the handler of a pending signal."""
    if getattr(watched, "halt", [False])[0]:
        raise InterruptedError


def _poller(context: Any, module: Any) -> Any:
    """A function that calls ``poll`` and says whether it raised. LLVM is told that it leaves a loop's data alone."""
    function = cgutils.get_or_insert_function(module, FunctionType(cgutils.bool_t, []), "bai_gym_poll")
    if function.is_declaration:
        function.linkage = "internal"
        for attribute in "cold", "noinline", "optnone", "inaccessiblememonly":
            function.attributes.add(attribute)
        builder = IRBuilder(function.append_basic_block())
        python = context.get_python_api(builder)
        lock = python.gil_ensure()
        home = python.import_module(context.insert_const_string(module, __name__))
        result = python.call_method(home, poll.__name__)
        python.decref(home)
        python.decref(result)
        python.gil_release(lock)
        builder.ret(cgutils.is_null(builder, result))
    return function


def _is_random(kind: Any) -> bool:
    owner = getattr(getattr(kind, "typing_key", None), "__self__", None)
    seedless = isinstance(owner, random.Random | np.random.RandomState)
    return seedless or getattr(kind, "pymod", None) in (random, np.random)


class _GuardedLower(Lower):
    def pre_lower(self) -> None:
        super().pre_lower()
        self._loops = {id(self.blocks[header]) for header in compute_cfg_from_blocks(self.blocks).loops()}
        self._turns = cgutils.alloca_once_value(self.builder, cgutils.intp_t(0))

    def pre_block(self, block: Any) -> None:
        super().pre_block(block)
        if id(block) in self._loops:
            builder = self.builder
            turns = builder.add(builder.load(self._turns), cgutils.intp_t(1))
            builder.store(turns, self._turns)
            with cgutils.if_unlikely(builder, cgutils.is_null(builder, builder.and_(turns, turns.type(_TURNS - 1)))):
                raised = builder.call(_poller(self.context, builder.module), [])
                with cgutils.if_unlikely(builder, raised):
                    self.call_conv.return_exc(builder)

    def lower_inst(self, instruction: Any) -> None:
        self._refuse_if_unsafe(instruction)
        model, blocks = self.context.error_model, self.function.blocks
        current, known = self.builder.block, len(blocks)
        if getattr(getattr(instruction, "value", None), "_kws", {}).get("fn") in _WHOLE_DIVISIONS:
            self.context.error_model = create_error_model("python", self.context)  # NumPy's would give 0 for n // 0
        super().lower_inst(instruction)
        self.context.error_model = model
        if isinstance(instruction, ir.Branch):  # a rule's choices follow noise, so a select beats a jump
            self.builder.block.terminator.set_metadata("unpredictable", self.module.add_metadata([]))
        for block in [] if isinstance(instruction, ir.Return) else [current, *blocks[known:]]:
            if block.is_terminated and block.terminator.opname == "ret":
                self._place(block.terminator, instruction.loc.line)

    def _refuse_if_unsafe(self, instruction: Any) -> None:
        if isinstance(instruction, ir.Assign) and _is_random(self.typeof(instruction.target.name)):
            raise errors.TypingError("these random numbers ignore the seed; use evidence.random()", instruction.loc)
        if isinstance(instruction, ir.SetAttr) and isinstance(owner := self.typeof(instruction.target.name), Instance):
            member = owner.members[instruction.attr]
            refuse = getattr(member, "refusal", lambda _: "cannot be assigned")
            if reason := refuse(self.typeof(instruction.value.name)):
                raise errors.TypingError(f"{instruction.attr}: {reason}", instruction.loc)

    def _place(self, exit: Any, line: int) -> None:
        """Make an error exit return where it is, unless it passes on the place in a function that it called."""
        function, builder, code = self.func_ir.func_id.func, self.builder, exit.return_value
        place = function._numba_type_.number * PLACES + (line - function.__code__.co_firstlineno) % PLACES
        block = builder.block
        builder.position_before(exit)
        exit.replace_usage(code, builder.select(builder.icmp_signed("==", code, code.type(1)), code.type(place), code))
        builder.position_at_end(block)


@register_pass(mutates_CFG=True, analysis_only=False)
class _GuardedLowering(NativeLowering):
    _name = "guarded_lowering"
    lowering_class = _GuardedLower


class _GuardedCompiler(PartCompiler):
    changes: ClassVar[dict[Any, Any]] = {NativeLowering: _GuardedLowering}


def _reason(error: Exception) -> str:
    """The line of numba's long message that says what is wrong."""
    lines = [line.strip(" >") for line in re.sub(r"\x1b\[[\d;]*m", "", str(error)).splitlines()]
    lines = [line for line in lines if line and not line.startswith("Failed in")] or [type(error).__name__]
    if lines[0].startswith("No implementation of function") and len(lines) > 1:
        if method := re.search(r"\.(\w+) of \w+\[", lines[1]):
            return f"{method[1]} is a method; call it, as {method[1]}()"
        return "numba has no " + re.sub(r"\[.*?\)\]", "", lines[1])[:160]
    if lines[0].startswith("Unknown attribute 'append' of type array"):
        return "a list is kept as an array of fixed length; make one that is long enough in prepare, and assign to it"
    if isinstance(error, AttributeError) and "npydecl" in traceback.extract_tb(error.__traceback__)[-1].filename:
        return "this array cannot hold the result; if it has whole numbers, start it with floats"
    if unknown := re.match(r"Untyped global name '(\w+)'", lines[0]):
        hint = "; write Parent.method(self, ...)" * (unknown[1] == "super")
        return f"numba cannot use {unknown[1]!r}{hint}"
    if lines[0].startswith("Type of variable '$"):
        return "numba cannot follow this function; if it uses := write a plain assignment"
    return lines[0][:200]


def _line_of(error: Exception, code: Any) -> int:
    """Where in a function numba failed: as its message says, or else where it was inferring types."""
    name = re.escape(code.co_filename.rpartition("/")[2])
    lines = re.findall(rf'{name}(?:", line | \()(\d+)', str(error))
    for frame, _ in traceback.walk_tb(error.__traceback__):
        place = getattr(frame.f_locals.get("constraint"), "loc", None)
        lines += [place.line] if place and place.filename == code.co_filename else []
    return int(lines[0]) if lines else code.co_firstlineno


class UsersPart(Part):
    """A user's function. ``failures`` gets (function, line, reason) for the innermost one that cannot be compiled."""

    pipeline, checked = _GuardedCompiler, True

    def __init__(self, function: Any, number: int, failures: list[tuple[int, int, str]]) -> None:
        super().__init__(function, inlined=True)
        self.number, self.failures, self.entered = number, failures, False

    def compile(self, kinds: tuple[Any, ...]) -> Any:
        if self.entered:
            raise errors.TypingError(f"{self.function.__name__} calls itself")
        self.entered = True
        self.failures.clear()
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", errors.NumbaWarning)
                result = super().compile(kinds)
        except Exception as error:
            if not self.failures:
                code = self.function.__code__
                self.failures.append((self.number, _line_of(error, code) - code.co_firstlineno, _reason(error)))
            raise errors.TypingError(self.failures[0][2]) from error
        finally:
            self.entered = False
        self.failures.clear()
        return result


register_model(UsersPart)(models.OpaqueModel)
