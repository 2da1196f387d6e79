"""Numba's compiler, without the passes that cost compilation time and gain nothing here.

Numba would optimise every function twice and make machine code for it, and then do all that again inside each caller.
Here an entry point is a function that Python calls, and a ``Part`` is a function that only compiled code calls. A part
is typed once for each list of argument types, and is optimised only inside the entry point that links it in.
"""

import copy
import inspect
import operator
import pkgutil
from collections.abc import Callable
from functools import partial
from typing import Any, ClassVar

from llvmlite import binding
from numba import typeof, types
from numba.core import compiler, errors, typed_passes, typing, untyped_passes
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler_machinery import register_pass
from numba.core.registry import cpu_target
from numba.extending import NativeValue, intrinsic, models, register_model, unbox

from bai_gym.kernels.vectors import Vector

# The skipped passes serve closures, array expressions, literal values and reports. Our kernels use none of these.
_SKIP_UNTYPED = (
    *("WithLifting", "InlineClosureLikes", "RewriteDynamicRaises", "MakeFunctionToJitFunction", "InlineInlinables"),
    *("FindLiterallyCalls", "LiteralUnroll", "LiteralPropagationSubPipelinePass", "DeadBranchPrune"),
)
_SKIP_TYPED = "InlineOverloads", "NopythonRewrites", "NoPythonSupportedFeatureValidation", "DumpParforDiagnostics"


class _EntryLibrary(JITCodeLibrary):
    """The code of an entry point. It is optimised once, after all its parts have been linked in."""

    def finalize(self) -> None:
        found = list(dict.fromkeys(self._linking_libraries))  # type: ignore[has-type]
        for library in found:  # the list grows as we go, until it has every part that is called indirectly
            found += [part for part in dict.fromkeys(getattr(library, "parts", ())) if part not in found]
        self._linking_libraries = found
        super().finalize()

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        options = binding.create_pipeline_tuning_options(speed_level=3)
        options.loop_vectorization, options.slp_vectorization = True, False
        builder = binding.create_pass_builder(self._codegen._tm, options)
        manager = builder.getModulePassManager()
        manager.add_refprune_pass()
        manager.run(self._final_module, builder)


class _PartLibrary(_EntryLibrary):
    """The code of a part. It stays unoptimised until an entry point links it in."""

    def finalize(self) -> None:
        self.parts, self._finalized = self._linking_libraries, True


class _StructArgumentModel(models.TupleModel):
    """Passes a tuple as one argument. Numba would flatten it into every field of every array, at each call."""

    def get_argument_type(self) -> Any:
        return self.get_value_type()

    def as_argument(self, builder: Any, value: Any) -> Any:
        return value

    from_argument = as_argument


def tuple_model(manager: Any, kind: Any) -> Any:
    """Choose the data model of a NamedTuple. Those from other packages keep numba's usual model."""
    ours = kind.instance_class.__module__.startswith("bai_gym.")
    return (_StructArgumentModel if ours else models.TupleModel)(manager, kind)


register_model(types.NamedTuple)(tuple_model)
_resolved: dict[tuple[Any, ...], Any] = {}


def _min_or_max(comparison: Any) -> Any:
    @intrinsic
    def extreme(typing: Any, first: Any, second: Any) -> Any:
        kind = types.unliteral(typing.unify_types(first, second))
        flag = Vector(types.boolean) if isinstance(kind, Vector) else types.boolean

        def emit(context: Any, builder: Any, call: Any, given: Any) -> Any:
            beyond = context.get_function(comparison, flag(kind, kind))(builder, given[::-1])
            return builder.select(beyond, given[1], given[0])

        return kind(kind, kind), emit

    return extreme


@intrinsic
def _to_int(typing: Any, value: Any) -> Any:
    return types.int64(value), lambda context, builder, _, given: context.cast(builder, given[0], value, types.int64)


_INTRINSICS = {id(min): _min_or_max(operator.lt), id(max): _min_or_max(operator.gt), id(int): _to_int}


def _resolve_value(resolve: Any, value: Any) -> Any:
    """Replace ``min``, ``max`` and ``int`` by intrinsics. Numba would compile a function for each signature."""
    return resolve(_INTRINSICS.get(id(value), value))


def _resolve_once(resolve: Any, function: Any, arguments: Any, keywords: Any) -> Any:
    """Cache the typing of a call. For ``a + b``, numba would try all rules for arrays and dates on every pass."""
    if keywords or not (isinstance(function, types.Function) or inspect.isbuiltin(function)):
        return resolve(function, arguments, keywords)
    key = function, tuple(arguments)
    if key not in _resolved:
        _resolved[key] = resolve(function, arguments, keywords)
    return _resolved[key]


@register_pass(mutates_CFG=True, analysis_only=False)
class _Typing(typed_passes.NopythonTypeInference):
    """Type inference that lets a part return a view of an argument. Numba refuses that without reference counting."""

    _name = "part_typing"

    def run_pass(self, state: Any) -> bool:
        target, state.targetctx = state.targetctx, state.targetctx.subtarget(enable_nrt=True)
        typing, state.typingctx = state.typingctx, copy.copy(state.typingctx)
        state.typingctx.resolve_function_type = partial(_resolve_once, typing.resolve_function_type)
        state.typingctx.resolve_value_type = partial(_resolve_value, typing.resolve_value_type)
        super().run_pass(state)
        state.targetctx, state.typingctx = target, typing
        return True


class EntryCompiler(compiler.Compiler):
    """Numba's pipeline, with the passes in ``changes`` replaced. A pass that maps to None is left out."""

    library: ClassVar[Any] = _EntryLibrary
    changes: ClassVar[dict[Any, Any]] = {
        typed_passes.NopythonTypeInference: _Typing,
        **dict.fromkeys(getattr(untyped_passes, name) for name in _SKIP_UNTYPED),
        **dict.fromkeys(getattr(typed_passes, name) for name in _SKIP_TYPED),
    }

    def define_pipelines(self) -> list[Any]:
        self.state.library = self.library(self.state.targetctx.codegen(), self.state.func_id.func_qualname)
        self.state.library.enable_object_caching()
        manager = compiler.DefaultPassBuilder.define_nopython_pipeline(self.state)
        steps = [(self.changes.get(step, step), text) for step, text in manager.passes]
        manager.passes = [(step, text) for step, text in steps if step is not None]
        manager.finalize()
        return [manager]


class PartCompiler(EntryCompiler):
    """The pipeline for a function that only compiled code calls."""

    library = _PartLibrary


class Part(types.Callable, types.Opaque):
    """The numba type of a function that only compiled code calls. ``select`` picks a body for the argument types."""

    pipeline: Any = PartCompiler
    checked = False
    """Whether the body may allocate, and has its array indexes checked against their bounds."""

    def __init__(self, function: Any, inlined: bool, select: Callable[..., Any] | None = None) -> None:
        self.function, self.inlined, self.select = function, inlined, select
        self.compiled: dict[tuple[Any, ...], Any] = {}
        super().__init__(f"{function.__module__}.{function.__qualname__}")

    @property
    def key(self) -> Any:
        return self.function

    def __reduce__(self) -> tuple[Any, ...]:
        return _part_named, (self.function.__module__, self.function.__qualname__)

    def get_call_type(self, context: Any, args: Any, keywords: Any) -> Any:
        parameters = inspect.signature(self.function)
        try:
            kinds = typing.fold_arguments(
                parameters,
                args,
                dict(keywords),
                lambda _, __, kind: kind if isinstance(kind, types.StringLiteral) else types.unliteral(kind),
                lambda _, __, default: typeof(default),
                lambda _, __, rest: types.StarArgTuple(rest),
            )
        except TypeError as error:
            raise errors.TypingError(f"{self.function.__name__}: {error}") from None
        if kinds not in self.compiled:
            self.compiled[kinds] = self.compile(kinds)
        return self.compiled[kinds].signature.replace(pysig=parameters)

    def compile(self, kinds: tuple[Any, ...]) -> Any:
        """Compile the body for these argument types."""
        body, target = self.select(*kinds) if self.select else self.function, cpu_target.target_context
        flags = compiler.Flags()
        flags.no_compile = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = True
        flags.nrt = flags.boundscheck = self.checked
        flags.error_model, flags.forceinline = "numpy", self.inlined
        result = compiler.compile_extra(
            cpu_target.typing_context, target, body, kinds, None, flags, {}, None, self.pipeline
        )
        target.insert_user_function(result.fndesc, result.fndesc, [result.library])
        return result

    def get_call_signatures(self) -> tuple[list[Any], bool]:
        return [], False

    def get_impl_key(self, signature: Any) -> Any:
        return self.compiled[signature.args].fndesc


def _part_named(module: str, name: str) -> Part:
    return pkgutil.resolve_name(f"{module}:{name}")._numba_type_


register_model(Part)(models.OpaqueModel)
unbox(Part)(lambda kind, function, c: NativeValue(c.context.get_dummy_value()))  # a part has no run-time data
