"""A quicker way through numba for kernels that only other kernels call.

Numba optimises each function and makes machine code for it, then does both again inside every caller. A part stays
unoptimised text until an entry point links it in.
"""

from typing import Any

from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler


class _PartLibrary(JITCodeLibrary):
    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


def _no_executable(*_: Any) -> Any:
    """Numba files each compiled function under a built-in callable. A part's is never called."""
    return object().__sizeof__


class PartCompiler(Compiler):
    """Compiles a function that Python never calls."""

    def compile_extra(self, function: Any) -> Any:
        state = self.state
        state.library = _PartLibrary(state.targetctx.codegen(), function.__qualname__)
        state.targetctx = state.targetctx.subtarget(get_executable=_no_executable)
        return super().compile_extra(function)
