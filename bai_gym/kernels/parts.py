"""Functions that only compiled code calls. Each is typed once for each list of argument types."""

import inspect
import pkgutil
from collections.abc import Callable
from typing import Any

from numba import typeof, types
from numba.core import compiler, errors, typing
from numba.core.registry import cpu_target
from numba.extending import NativeValue, models, register_model, unbox

from bai_gym.kernels.passes import PartCompiler


class Part(types.Callable, types.Opaque):
    """The numba type of a function. ``select`` gives the body that suits the types of the arguments."""

    pipeline: Any = PartCompiler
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
unbox(Part)(lambda kind, function, c: NativeValue(c.context.get_dummy_value()))  # its type says all there is to it
