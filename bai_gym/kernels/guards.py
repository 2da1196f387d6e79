"""Compiles a user's function so that its errors name their line, and Ctrl-C can interrupt its loops."""

import re
import threading
import traceback
import types
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, ClassVar, NamedTuple

from llvmlite.ir import FunctionType, IRBuilder
from numba.core import cgutils, errors, ir
from numba.core.analysis import compute_cfg_from_blocks
from numba.core.compiler_machinery import register_pass
from numba.core.typed_passes import NativeLowering, NopythonRewrites, PreLowerStripPhis
from numba.core.untyped_passes import ReconstructSSA
from numba.extending import models, register_model

from bai_gym.kernels.arithmetic import CheckedLower
from bai_gym.kernels.compiler import Part, PartCompiler
from bai_gym.kernels.libraries import break_ties_as_numpy
from bai_gym.kernels.pointers import call_python
from bai_gym.kernels.review import NUMPY, Review
from bai_gym.kernels.rewrites import adapt_numpy_calls, check_unset_variables, let_errors_through

PLACES = 2**16
"""A failing function returns the code ``number * PLACES + line``. Its number counts from 1, and its lines from 0."""
_POLL_EVERY = 2**20  # iterations of a loop between two checks for Ctrl-C
_REASONS = {
    r"Unknown attribute '(?:append|remove|pop|insert|extend|index|count|clear)' of type (readonly )?array": (
        "a list is kept as an array of fixed length; make one that is long enough in prepare, and assign to it"
    ),
    r"(\w+ calls itself)": r"\1; write a loop",
    r"modify readonly array|setitem\(readonly": (
        "it writes to the evidence, a tuple, a global, or an array that shares memory with another; write to a copy"
    ),
    r"length_of_iterator": (
        "np.array([...]) cannot be filled from zip, enumerate or the like; write a loop, or go over range(len(...))"
    ),
    r"(\w+\(.*\) cannot take these arguments.*)": r"\1",
    r"\.(\w+) of \w+\[": r"\1 is a method; call it, as \1()",
    r"Cannot capture the non-constant": "numba cannot pass a function on, as in key=; write a loop",
    r"DictType": "a dict is not compiled; use an array with an entry for each arm",
    r"yield in a closure": "a generator expression is not compiled; put it in square brackets, or write a loop",
    r"Untyped global name 'super'": "numba cannot use 'super'; write Parent.method(self, ...)",
    r"Untyped global name '(\w+)'": r"numba cannot use '\1'",
    r"Unknown attribute '(\w+)' of type Module\(<module '([\w.]+)'": r"numba cannot use \2.\1",
    r"Invalid use of Module\(<module '([\w.]+)'": r"numba can call plain functions, but not \1",
    r"Type of variable '\$": "numba cannot follow this function; if it uses := write a plain assignment",
    r"^No implementation of function.*\n(.*)": r"numba has no \1",
}
"""Plain explanations of numba's error messages, by regular expression. The first match is used."""
_TYPE_DETAILS = re.compile(r"Literal\[|\]\(.*?\)|<iv=.*?>|readonly |, \dd, [CFA](?=\))")
watched = threading.local()
"""Holds a worker thread's ``halt`` flag. Workers need one, because signals reach only the main thread."""


class Failure(NamedTuple):
    """Why a user's function cannot be compiled: the function's number, the line within it, and the reason."""

    function: int
    line: int
    reason: str


def poll() -> None:
    """Let a long compiled loop be interrupted. Merely entering Python runs the handler of any pending signal."""
    if getattr(watched, "halt", [False])[0]:
        raise InterruptedError


def _poller(context: Any, module: Any) -> Any:
    """Emit a function that calls ``poll`` and returns whether it raised. LLVM is told that it touches no loop data."""
    function = cgutils.get_or_insert_function(module, FunctionType(cgutils.bool_t, []), "bai_gym_poll")
    if function.is_declaration:
        function.linkage = "internal"
        for attribute in "cold", "noinline", "optnone", "inaccessiblememonly":
            function.attributes.add(attribute)
        builder = IRBuilder(function.append_basic_block())
        builder.ret(call_python(context, builder, poll))
    return function


class _GuardedLower(CheckedLower):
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
            with cgutils.if_unlikely(
                builder, cgutils.is_null(builder, builder.and_(turns, turns.type(_POLL_EVERY - 1)))
            ):
                raised = builder.call(_poller(self.context, builder.module), [])
                with cgutils.if_unlikely(builder, raised):
                    self.call_conv.return_exc(builder)

    def lower_inst(self, instruction: Any) -> None:
        blocks = self.function.blocks
        current, known = self.builder.block, len(blocks)
        super().lower_inst(instruction)
        if isinstance(instruction, ir.Branch):  # a rule branches on noise, so a select is faster than a jump
            self.builder.block.terminator.set_metadata("unpredictable", self.module.add_metadata([]))
        for block in [] if isinstance(instruction, ir.Return) else [current, *blocks[known:]]:
            if block.is_terminated and block.terminator.opname == "ret":
                self._tag_error_with_line(block.terminator, instruction.loc.line)

    def lower_call(self, kind: Any, call: Any) -> Any:
        if call in self.review.calls:
            return self._call_users_function(kind, call)
        result = super().lower_call(kind, call)
        if call in self.review.unstable_sorts:
            values, part = self.review.unstable_sorts[call], break_ties_as_numpy._numba_type_
            signature = part.get_call_type(None, (values, kind), {})
            sorted_array = call.func if self.fndesc.calltypes[call].recvr else call.args[0]
            self.context.get_function(part, signature)(self.builder, [self.loadvar(sorted_array.name), result])
        return result

    def _call_users_function(self, kind: Any, call: Any) -> Any:
        """Emit a call of the version of a user's function that suits the origins of the arguments."""
        part, kinds, origins = self.review.calls[call]
        signature, version = self.fndesc.calltypes[call], part.version_for(kinds, origins)
        given = self.fold_call_args(part, signature, call.args, call.vararg, call.kws)
        given = [self.loadvar(call.func.name), *given] if signature.recvr else given
        result = self.context.get_function(version, version.compiled[kinds].signature)(self.builder, given)
        return self.context.cast(self.builder, result, signature.return_type, kind)

    def _tag_error_with_line(self, exit: Any, line: int) -> None:
        """Make an error exit return this function and line, unless it passes on the code of a function it called."""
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


@register_pass(mutates_CFG=True, analysis_only=False)
class _Rewriting(ReconstructSSA):
    _name = "rewriting"

    def run_pass(self, state: Any) -> bool:
        let_errors_through(state.func_ir)
        adapt_numpy_calls(state.func_ir)
        check_unset_variables(state.func_ir)
        return bool(super().run_pass(state))


@register_pass(mutates_CFG=True, analysis_only=False)
class _Reviewing(PreLowerStripPhis):
    _name = "review"

    def run_pass(self, state: Any) -> bool:
        statements = [statement for _, block in sorted(state.func_ir.blocks.items()) for statement in block.body]
        origins = state.func_id.func._numba_type_.origins or (NUMPY,) * len(state.args)
        state.metadata["review"] = Review(statements, state.typemap, state.calltypes, origins)
        return bool(super().run_pass(state))


@register_pass(mutates_CFG=True, analysis_only=False)
class _Fusing(NopythonRewrites):
    _name = "fuse_array_expressions"

    def run_pass(self, state: Any) -> bool:
        return state.metadata["review"].may_fuse and bool(super().run_pass(state))


class _GuardedCompiler(PartCompiler):
    changes: ClassVar[dict[Any, Any]] = {
        ReconstructSSA: _Rewriting,
        PreLowerStripPhis: _Reviewing,
        NopythonRewrites: _Fusing,
        NativeLowering: _GuardedLowering,
    }


def _reason(error: Exception) -> str:
    """Explain a known error of numba's in plain words. For any other, return the first line of its message."""
    lines = [line.strip(" >") for line in re.sub(r"\x1b\[[\d;]*m", "", str(error)).splitlines()]
    lines = [line for line in lines if line and not line.startswith("Failed in")] or [type(error).__name__]
    if isinstance(error, AttributeError) and "npydecl" in traceback.extract_tb(error.__traceback__)[-1].filename:
        return "this array or list cannot hold the result; keep its length, and start it with floats"
    for pattern, reason in _REASONS.items():
        if found := re.search(pattern, "\n".join(lines[:2])):
            return _TYPE_DETAILS.sub("", found.expand(reason))[:200]
    return lines[0][:200]


def _line_of(error: Exception, code: types.CodeType) -> int:
    """Find the line at which numba failed: from its message, or else from where it was inferring types."""
    name = re.escape(code.co_filename.rpartition("/")[2])
    lines = re.findall(rf'{name}(?:", line | \()(\d+)', str(error))
    for frame, _ in traceback.walk_tb(error.__traceback__):
        place = getattr(frame.f_locals.get("constraint"), "loc", None)
        lines += [place.line] if place and place.filename == code.co_filename else []
    return int(lines[0]) if lines else code.co_firstlineno


class UsersPart(Part):
    """The numba type of a user's function. If compilation fails, ``failures`` gets the innermost failure.

    The function is compiled on the assumption that its arguments come from NumPy. ``version_for`` gives a variant for
    arguments of other origins, which ``review.py`` defines.
    """

    pipeline, checked = _GuardedCompiler, True

    def __init__(self, function: Any, number: int, failures: list[Failure], origins: tuple[int, ...] = ()) -> None:
        super().__init__(function, inlined=True)
        self.number, self.failures, self.origins, self.compiling = number, failures, origins, False
        self.reviews: dict[tuple[Any, ...], Review] = {}
        self.variants: dict[tuple[int, ...], UsersPart] = {}

    def compile(self, kinds: tuple[Any, ...]) -> Any:
        if self.compiling:
            raise errors.TypingError(f"{self.function.__name__} calls itself")
        self.compiling = True
        try:
            with self._recording_failure(), warnings.catch_warnings(action="ignore"):
                return super().compile(kinds)
        finally:
            self.compiling = False

    def review_of(self, kinds: tuple[Any, ...], origins: tuple[int, ...]) -> Review:
        """The review of the compiled function, for arguments of these types and origins."""
        if (kinds, origins) not in self.reviews:
            with self._recording_failure():
                self.reviews[kinds, origins] = self.compiled[kinds].metadata["review"].again(origins)
        return self.reviews[kinds, origins]

    def version_for(self, kinds: tuple[Any, ...], origins: tuple[int, ...]) -> "UsersPart":
        """Return this part if its code suits arguments of these origins, and otherwise a newly compiled variant."""
        if self.review_of(kinds, origins).decisions() == self.compiled[kinds].metadata["review"].decisions():
            return self
        if origins not in self.variants:
            own = self.function
            clone: Any = types.FunctionType(own.__code__, own.__globals__, None, own.__defaults__, own.__closure__)
            clone.__qualname__ = "_".join(map(str, [own.__qualname__, *origins]))
            clone.__kwdefaults__ = own.__kwdefaults__
            clone._numba_type_ = self.variants[origins] = UsersPart(clone, self.number, self.failures, origins)
        if kinds not in (part := self.variants[origins]).compiled:
            part.compiled[kinds] = part.compile(kinds)
        return part

    @contextmanager
    def _recording_failure(self) -> Iterator[None]:
        self.failures.clear()
        try:
            yield
        except Exception as error:
            if not self.failures:
                code = self.function.__code__
                self.failures.append(Failure(self.number, _line_of(error, code) - code.co_firstlineno, _reason(error)))
            raise errors.TypingError(self.failures[0].reason) from error
        self.failures.clear()


register_model(UsersPart)(models.OpaqueModel)
