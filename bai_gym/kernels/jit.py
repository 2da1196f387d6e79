"""How kernels are compiled, chosen by type and cached on disk. ``docs/development.md`` has a worked example.

A kernel is a plain function under ``@inline``, ``@routine`` or one of the ``@by_...`` decorators. It allocates nothing,
so it is compiled without reference counting. It is also compiled without fast-math, so every caller gets the same
result to the last bit. Python calls a kernel through ``specialise``, ``bind`` or ``call``.
"""

import gc
import hashlib
import inspect
import sys
import threading
import types
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, suppress
from functools import cache, partial
from pathlib import Path
from typing import Any, TypeVar

import numba
from numba.core import event

from bai_gym.kernels.compiler import EntryCompiler, Part
from bai_gym.kernels.pointers import packed

Function = TypeVar("Function", bound=Callable[..., Any])

_PACKAGE = Path(__file__).parents[1]
_OPTIONS = {
    "_nrt": False,
    "error_model": "numpy",
    "nogil": True,
    "no_cfunc_wrapper": True,
    "pipeline_class": EntryCompiler,
}
_implementations: dict[Callable[..., Any], dict[Any, Callable[..., Any]]] = {}
_entries: dict[tuple[Any, ...], Any] = {}
_lock = threading.RLock()


def inline(function: Function) -> Function:
    """Mark a small kernel, whose code is copied into each caller."""
    function._numba_type_ = Part(function, inlined=True)  # type: ignore[attr-defined]
    return function


def routine(function: Function) -> Function:
    """Mark a large or rarely used kernel, which is compiled once and then called."""
    function._numba_type_ = Part(function, inlined=False)  # type: ignore[attr-defined]
    return function


@inline
def unsigned(position: int) -> int:
    """Tell the compiler that an array position is not negative, which saves it a check."""
    return position & (2**31 - 1)


def _generic(default: Function, key: Callable[[Any], Any], position: int = 0) -> Function:
    """Make a kernel whose body is found by the ``key`` of one argument's type, or else is ``default``."""
    known = _implementations[default] = {}

    def select(*kinds: Any) -> Callable[..., Any]:
        return known.get(key(kinds[position]), default)

    default._numba_type_ = Part(default, True, select)  # type: ignore[attr-defined]
    return default


def by_rule(default: Function) -> Function:
    """A kernel chosen at compile time by the NamedTuple class of its first argument."""
    return _generic(default, lambda rule: rule.instance_class)


def by_family(default: Function) -> Function:
    """A kernel chosen at compile time by the class of ``stats.model``; the statistics are its first argument."""
    return _generic(default, partial(_class_of_field, "model"))


def by_question(default: Function) -> Function:
    """A kernel chosen at compile time by the class of ``stats.question``; the statistics are its first argument."""
    return _generic(default, partial(_class_of_field, "question"))


def by_lanes(default: Function) -> Function:
    """A kernel chosen at compile time by the width of the batch that is its first argument, which may be None."""
    return _generic(default, lambda batch: batch != numba.none and len(batch.types[batch.fields.index("lanes")]))


def by_arm(default: Function) -> Function:
    """A kernel chosen at compile time by whether its second argument is one arm or a ``Vector`` of arms."""
    return _generic(default, type, 1)


def by_width(default: Function) -> Function:
    """A kernel chosen at compile time by whether its first argument is a number or a vector."""
    return _generic(default, type)


def by_axes(default: Function) -> Function:
    """A kernel chosen at compile time by how many axes its first argument, an array, has."""
    return _generic(default, lambda array: array.ndim)


def _class_of_field(name: str, kind: Any) -> type:
    return kind.types[kind.fields.index(name)].instance_class


def implements(generic: Callable[..., Any], *classes: Any) -> Callable[[Function], Function]:
    """Make a function the body of a ``@by_...`` kernel for these classes, widths or numbers of axes."""

    def register(function: Function) -> Function:
        _implementations[generic].update(dict.fromkeys(classes, function))
        return function

    return register


@cache
def _digest_of_sources(path: Path) -> str:
    """A digest of the files that can hold kernels: those that name bai_gym.kernels."""
    texts = [file.read_bytes() for file in (sorted(path.rglob("*.py")) if path.is_dir() else [path])]
    return hashlib.sha256(
        b"".join(text for text in texts if b"bai_gym.kernels" in text or b"from numba" in text)
    ).hexdigest()


def _cache_key(signature: tuple[Any, ...]) -> str:
    """A key that changes with any file that the compiled code depends on.

    Numba watches only the file of the function itself. This key covers all kernels of this package, and the files that
    define the arguments' classes.
    """
    sources = {_PACKAGE}
    for argument in signature:
        if hasattr(argument, "instance_class"):
            file = Path(inspect.getfile(argument.instance_class))
            if not file.is_relative_to(_PACKAGE):
                sources.add(file.parent if file.with_name("__init__.py").exists() else file)
    text = str(signature) + "".join(sorted(map(_digest_of_sources, sources)))
    return hashlib.sha256(text.encode()).hexdigest()[:20]


def _compile(function: Callable[..., Any], signature: tuple[Any, ...]) -> Any:
    if numba.config.DISABLE_JIT:
        raise OSError(
            "bai-gym cannot run with NUMBA_DISABLE_JIT set, as its kernels use vector instructions that only exist "
            "compiled; unset it. To debug a Rule of your own, give it the class attribute compiled = False"
        )
    # A name of its own gives each specialisation its own cache files, so processes never race on a shared index.
    twin = types.FunctionType(function.__code__, function.__globals__, function.__name__)
    dispatcher = numba.njit(**_OPTIONS)(twin)
    with suppress(RuntimeError, OSError):  # nowhere to write: compile in memory
        twin.__qualname__ = f"{function.__name__}_{_cache_key(signature)}"
        dispatcher.enable_caching()
    try:
        dispatcher.compile(signature)
    except numba.core.errors.NumbaError:
        raise
    except Exception:  # a full disk, or a damaged cache file; any other error is raised again below
        with suppress(OSError):
            dispatcher._cache.flush()
        if signature not in dispatcher.overloads:
            dispatcher = numba.njit(**_OPTIONS)(twin)
            dispatcher.compile(signature)
    result = dispatcher.overloads[signature]
    for scope in result._find_referenced_environments():  # a kernel needs these in order to print
        result.library.codegen.set_env(scope.env_name, scope)
    return dispatcher


def _compiled(function: Callable[..., Any], signature: tuple[Any, ...]) -> Any:
    with _lock:
        if (function, signature) not in _entries:
            collecting = gc.isenabled()
            gc.disable()  # numba makes millions of objects, and the collector would take a sixth of the time
            try:
                _entries[function, signature] = _compile(function, signature)
            finally:
                if collecting:
                    gc.enable()
        return _entries[function, signature].overloads[signature]


def specialise(function: Callable[..., Any], *examples: Any) -> Callable[..., Any]:
    """Compile ``function`` for arguments of the same types as ``examples``.

    The result skips numba's dispatch, which costs more than a whole step, and so does not check its arguments' types.
    """
    return _compiled(function, tuple(numba.typeof(example) for example in examples)).entry_point


def address_of(function: Callable[..., Any], signature: tuple[Any, ...]) -> int:
    """Compile ``function`` for these numba types, to be called by compiled code through ``call_at``."""
    result = _compiled(function, signature)
    return int(result.library.get_pointer_to_function(result.fndesc.llvm_func_name))


def bind(function: Callable[..., Any], fixed: Sequence[Any], *examples: Any) -> Callable[..., Any]:
    """Like ``specialise``, but with the first arguments fixed. The result is quicker to compile and to call."""
    fixed = list(map(packed, fixed))
    return partial(specialise(function, *fixed, *examples), *fixed)


def call(function: Callable[..., Any], *arguments: Any) -> Any:
    """Run a kernel once. Looking up the types takes some 100 µs, so loops keep the result of ``bind``."""
    return bind(function, arguments)()


class _Announcer(event.Listener):
    said = False

    def on_start(self, _: event.Event) -> None:
        if not _Announcer.said:
            _Announcer.said = True
            print("Compiling kernels; later runs load them from the cache.", file=sys.stderr, flush=True)

    def on_end(self, _: event.Event) -> None:
        pass


def announcing() -> AbstractContextManager[Any]:
    """Within this context, the first compilation of the process is announced on standard error."""
    return event.install_listener("numba:compile", _Announcer())


class HoldsKernels:
    """Base of objects that keep compiled code, or views of their arrays, in cached properties named ``_fast_*``."""

    def __getstate__(self) -> dict[str, Any]:
        """Leave the ``_fast_*`` properties out of a pickle or a copy; they are made again on first use."""
        return {name: value for name, value in vars(self).items() if not name.startswith("_fast_")}
