"""The passes that numba and LLVM make over a kernel, cut down to those that pay for their time.

Numba would optimise every function twice and make machine code for it, and then do all that again inside each caller.
"""

from typing import Any, ClassVar

from llvmlite import binding
from numba.core import compiler, typed_passes, untyped_passes
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler_machinery import register_pass


class _EntryLibrary(JITCodeLibrary):
    """Optimised once, with all its parts linked in."""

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
    """Stays as it was written until an entry point links it in."""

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


class EntryCompiler(compiler.Compiler):
    """Numba's passes, with some replaced, or left out where they map to None."""

    library: ClassVar[Any] = _EntryLibrary
    changes: ClassVar[dict[Any, Any]] = {
        typed_passes.NopythonTypeInference: _Typing,
        typed_passes.NopythonRewrites: None,  # these two serve array expressions and closures
        untyped_passes.InlineClosureLikes: None,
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
    """For a function that only compiled code calls."""

    library = _PartLibrary
