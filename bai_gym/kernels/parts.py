"""Functions that only compiled code calls.

Numba would optimise each one and make machine code for it, once for every kind of caller, and then do both again
inside each caller. A part is typed once, and stays unoptimised until an entry point links it in.
"""

import inspect
import pkgutil
from collections.abc import Callable
from typing import Any, ClassVar

from numba import typeof, types
from numba.core import compiler, errors, typed_passes, typing, untyped_passes
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler_machinery import register_pass
from numba.core.registry import cpu_target
from numba.extending import NativeValue, models, register_model, unbox


class _Unoptimised(JITCodeLibrary):
    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


@register_pass(mutates_CFG=True, analysis_only=False)
class _Typing(typed_passes.NopythonTypeInference):
    """Lets a part return a view of its arguments' arrays, which numba refuses where it counts no references."""

    _name = "part_typing"

    def run_pass(self, state: Any) -> bool:
        target, state.targetctx = state.targetctx, state.targetctx.subtarget(enable_nrt=True)
        super().run_pass(state)
        state.targetctx = target
        return True


class Pipeline(compiler.Compiler):
    """Numba's passes, with some replaced, or left out where they map to None."""

    changes: ClassVar[dict[Any, Any]] = {
        typed_passes.NopythonTypeInference: _Typing,
        typed_passes.NopythonRewrites: None,  # these two serve array expressions and closures
        untyped_passes.InlineClosureLikes: None,
    }

    def define_pipelines(self) -> list[Any]:
        manager = compiler.DefaultPassBuilder.define_nopython_pipeline(self.state)
        steps = [(self.changes.get(step, step), text) for step, text in manager.passes]
        manager.passes = [(step, text) for step, text in steps if step is not None]
        manager.finalize()
        return [manager]


class Part(types.Callable, types.Opaque):
    """The numba type of a function. ``select`` gives the body that suits the types of the arguments."""

    pipeline: Any = Pipeline
    checked = False
    """Whether the body may allocate, and has its array positions checked."""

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
        """The body's compile result for these argument types."""
        body, target = self.select(*kinds) if self.select else self.function, cpu_target.target_context
        flags = compiler.Flags()
        flags.no_compile = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = True
        flags.nrt = flags.boundscheck = self.checked
        flags.error_model, flags.forceinline = "numpy", self.inlined
        library = _Unoptimised(target.codegen(), body.__qualname__)
        result = compiler.compile_extra(
            cpu_target.typing_context, target, body, kinds, None, flags, {}, library, self.pipeline
        )
        target.insert_user_function(result.fndesc, result.fndesc, [library])
        return result

    def get_call_signatures(self) -> tuple[list[Any], bool]:
        return [], False

    def get_impl_key(self, signature: Any) -> Any:
        return self.compiled[signature.args].fndesc


def _part_named(module: str, name: str) -> Part:
    return pkgutil.resolve_name(f"{module}:{name}")._numba_type_


register_model(Part)(models.OpaqueModel)
unbox(Part)(lambda kind, function, c: NativeValue(c.context.get_dummy_value()))  # its type says all there is to it
