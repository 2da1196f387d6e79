"""How kernels are compiled, chosen by type and cached on disk.

A kernel is a plain function under ``@inline`` or ``@routine``. It allocates nothing, so it is compiled without
reference counting, and without fast-math, so every caller gets the same bits. Python enters compiled code through
``specialise`` alone.
"""

import hashlib
import inspect
import sys
import threading
import types
from collections.abc import Callable
from contextlib import AbstractContextManager, suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

import numba
from numba.core import event
from numba.extending import overload, register_jitable

from bai_gym.kernels.pipeline import PartCompiler

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS = {"_nrt": False, "error_model": "numpy"}
_PART = {**_OPTIONS, "no_cfunc_wrapper": True, "pipeline_class": PartCompiler}
_INLINE = {**_PART, "forceinline": True}
_implementations: dict[Callable[..., Any], dict[type, Callable[..., Any]]] = {}
_entries: dict[tuple[Any, ...], Callable[..., Any]] = {}
_lock = threading.RLock()


def inline(function: Function) -> Function:
    """A small kernel, copied into its callers."""
    return register_jitable(**_INLINE)(function)


def routine(function: Function) -> Function:
    """A large or rarely called kernel."""
    return register_jitable(**_PART)(function)


@inline
def unsigned(position: int) -> int:
    """An array position that the compiler knows not to count from the end, which spares it that check."""
    return position & (2**31 - 1)


def _generic(default: Function, key: Callable[[Any], type]) -> Function:
    known = _implementations[default] = {}

    def select(*args: Any) -> Callable[..., Any]:
        return known.get(key(args[0]), default)

    overload(default, jit_options=_INLINE, strict=False)(select)
    return default


def by_rule(default: Function) -> Function:
    """A kernel chosen at compile time by the NamedTuple class of its first argument."""
    return _generic(default, lambda rule: rule.instance_class)


def by_family(default: Function) -> Function:
    """A kernel chosen at compile time by the class of ``stats.model``; the statistics are its first argument."""
    return _generic(default, lambda stats: stats.types[stats.fields.index("model")].instance_class)


def implements(generic: Callable[..., Any], *classes: type) -> Callable[[Function], Function]:
    """Register the body of a ``by_rule`` or ``by_family`` kernel for these classes."""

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
    """Numba watches one file a function, so the key covers this package and the files that define the arguments."""
    sources = {Path(__file__).parents[1]}
    for argument in signature:
        if hasattr(argument, "instance_class"):
            file = Path(inspect.getfile(argument.instance_class))
            if not file.is_relative_to(Path(__file__).parents[1]):
                sources.add(file.parent if file.with_name("__init__.py").exists() else file)
    text = str(signature) + "".join(sorted(map(_digest_of_sources, sources)))
    return hashlib.sha256(text.encode()).hexdigest()[:20]


def _compile(function: Callable[..., Any], signature: tuple[Any, ...]) -> Callable[..., Any]:
    # A name of its own gives each specialisation its own cache files, so processes never race on a shared index.
    twin = types.FunctionType(function.__code__, function.__globals__, function.__name__)
    dispatcher = numba.njit(nogil=True, no_cfunc_wrapper=True, **_OPTIONS)
    with suppress(RuntimeError, OSError):  # nowhere to write, or the disk is full: compile in memory
        twin.__qualname__ = f"{function.__name__}_{_cache_key(signature)}"
        cached = dispatcher(twin)
        cached.enable_caching()
        try:
            return cached.compile(signature)
        except Exception:  # a damaged cache file; a real compile error is raised again below
            cached.recompile()
    return dispatcher(twin).compile(signature)


def specialise(function: Callable[..., Any], *examples: Any) -> Callable[..., Any]:
    """Compile ``function`` for arguments of the same types as ``examples``.

    The result skips numba's dispatch, which costs more than a whole step, and so does not check its arguments' types.
    """
    signature = tuple(numba.typeof(example) for example in examples)
    with _lock:
        if (function, signature) not in _entries:
            _entries[function, signature] = _compile(function, signature)
        return _entries[function, signature]


def call(function: Callable[..., Any], *arguments: Any) -> Any:
    """Run a kernel once. Looking up the types takes some 100 µs, so loops keep the result of ``specialise``."""
    return specialise(function, *arguments)(*arguments)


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
        """Leave those out of a pickle or a copy; they are made again on first use."""
        return {name: value for name, value in vars(self).items() if not name.startswith("_fast_")}
