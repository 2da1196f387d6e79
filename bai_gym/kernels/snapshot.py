"""A user's method, with every function and constant that it refers to, frozen for compiling.

Numba freezes these too, but never notices that they changed. Here all that is frozen goes into a digest, which names
the compiled code in memory and on disk. So an edit gives other code, in a file or in a notebook.
"""

import dis
import enum
import hashlib
import inspect
import sys
import types
import uuid
from collections.abc import Callable, Iterator
from functools import cache, partial
from typing import Any

import numpy as np

from bai_gym.kernels.guards import UsersPart
from bai_gym.support.sources import is_installed

_ABSENT = object()


def _codes_in(code: types.CodeType) -> Iterator[types.CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _codes_in(constant)


@cache
def _globals_in(code: types.CodeType) -> list[str]:
    return list(dict.fromkeys(step.argval for step in dis.get_instructions(code) if step.opname == "LOAD_GLOBAL"))


def _text_of(constant: Any) -> str:
    return repr(sorted(map(repr, constant))) if isinstance(constant, frozenset) else repr(constant)


def _contents(value: Any) -> Any:
    """What may change in a value that stays the same object."""
    if isinstance(value, np.ndarray):
        return value.dtype.str, value.shape, value.tobytes()
    return list(map(_contents, value)) if isinstance(value, list | tuple) else value


class Snapshot:
    """Freezes values. ``names`` gathers every attribute that the frozen code may ask of anything."""

    def __init__(self, packages: set[str]) -> None:
        self.packages = packages
        self.names: dict[str, None] = {}
        self.functions: list[types.FunctionType] = []
        self.modules: set[str] = set()
        self.failures: list[tuple[int, int, str]] = []
        self._twins: dict[int, Any] = {}
        self._stand_ins: list[tuple[Any, types.ModuleType, set[str]]] = []
        self._watched: list[tuple[Callable[[], Any], Any, Any]] = []
        self._digest = hashlib.sha256()

    def note(self, *facts: Any) -> None:
        """Add to the digest."""
        self._digest.update(repr(facts).encode())

    def watch(self, read: Callable[[], Any]) -> Any:
        """Read a value, and remember it for ``is_current``."""
        value = read()
        self._watched.append((read, value, _contents(value) if isinstance(value, np.ndarray | list | tuple) else None))
        return value

    def is_current(self) -> bool:
        """Whether nothing that was frozen has changed since."""
        return all(
            read() is value and (contents is None or _contents(value) == contents)
            for read, value, contents in self._watched
        )

    def freeze(self, value: Any) -> Any:
        """What compiled code sees in place of a value."""
        value = getattr(value, "py_func", value) if type(value).__module__.startswith("numba.") else value
        if value is None or isinstance(value, str | bytes | int | float | complex | np.generic | np.dtype | enum.Enum):
            self.note(value)
            return value
        if isinstance(value, np.ndarray | list):
            return self._freeze_array(value)
        if isinstance(value, tuple):
            self.note("tuple", len(value), getattr(value, "_fields", None))
            return getattr(type(value), "_make", tuple)(map(self.freeze, value))
        if id(value) not in self._twins:
            return self._freeze_object(value)
        self.note("again", list(self._twins).index(id(value)))
        return self._twins[id(value)]

    def _freeze_array(self, value: Any) -> Any:
        if isinstance(value, list) and not all(isinstance(entry, int | float | np.number) for entry in value):
            return self.freeze(tuple(value))
        array = np.array(value)
        self.note(array.dtype, array.shape, hashlib.sha256(array.tobytes()).hexdigest())
        return array

    def _freeze_object(self, value: Any) -> Any:
        home = value.__name__ if inspect.ismodule(value) else getattr(value, "__module__", None) or "builtins"
        if home == "builtins" and isinstance(value, types.FunctionType):  # made by exec, in a scope with no name
            return self._freeze_function(value)
        package = home.partition(".")[0]
        if isinstance(value, type) and issubclass(value, tuple | enum.Enum | BaseException):
            known = [getattr(value, name, None) for name in ("_fields", "_field_defaults", "__members__")]
            self.note(value.__qualname__, known)
            return value
        if not isinstance(value, types.SimpleNamespace) and package not in self.packages and is_installed(home):
            name = getattr(value, "__qualname__", None) or getattr(value, "__name__", None) or uuid.uuid4()
            self.note(home, name, getattr(sys.modules.get(package), "__version__", None))
            return value
        self.modules.add(home)
        if isinstance(value, types.FunctionType):
            return self._freeze_function(value)
        # A user's module, class or settings object: numba reads constants and functions from a module.
        stand_in = self._twins[id(value)] = types.ModuleType(getattr(value, "__name__", type(value).__name__))
        self._stand_ins.append((value, stand_in, set()))
        return stand_in

    def _freeze_function(self, function: types.FunctionType) -> types.FunctionType:
        code, scope = self.watch(partial(getattr, function, "__code__")), {"__name__": __name__}
        cells = tuple(types.CellType() for _ in code.co_freevars)
        twin = self._twins[id(function)] = types.FunctionType(code, scope, function.__name__, None, cells)
        self.functions.append(function)
        twin._numba_type_ = UsersPart(twin, len(self.functions), self.failures)  # type: ignore[attr-defined]
        for part in _codes_in(code):
            constants = [_text_of(value) for value in part.co_consts if not isinstance(value, types.CodeType)]
            self.note(
                part.co_code, part.co_linetable, part.co_exceptiontable, part.co_names, part.co_varnames, constants
            )
            self.names |= dict.fromkeys(part.co_names)
            for name in _globals_in(part):
                value = self.watch(partial(function.__globals__.get, name, _ABSENT))
                if value is not _ABSENT and name not in scope:
                    self.note(name)
                    scope[name] = self.freeze(value)
        for cell, own in zip(cells, function.__closure__ or (), strict=True):
            cell.cell_contents = self.freeze(self.watch(partial(getattr, own, "cell_contents")))
        twin.__defaults__ = self.freeze(self.watch(partial(getattr, function, "__defaults__")))
        twin.__kwdefaults__ = {name: self.freeze(value) for name, value in (function.__kwdefaults__ or {}).items()}
        return twin

    def fill_in(self) -> bool:
        """Give each stand-in the attributes that the code names. Says whether any was new."""
        fresh = [(entry, name) for entry in self._stand_ins for name in self.names if name not in entry[2]]
        for (value, stand_in, done), name in fresh:
            done.add(name)
            if not name.startswith("__") and inspect.getattr_static(value, name, _ABSENT) is not _ABSENT:
                self.note(name)
                setattr(stand_in, name, self.freeze(self.watch(partial(getattr, value, name, _ABSENT))))
        return bool(fresh)

    def seal(self) -> str:
        """The digest. It also enters the functions' symbols, which share one table with code from the disk cache."""
        digest = self._digest.hexdigest()[:20]
        for number, function in enumerate(self.functions):
            self._twins[id(function)].__qualname__ = f"{function.__name__}_{digest}_{number}"
        return digest
