"""Compiles a user's object: its methods become code, and its numbers and arrays become data.

First, every function and constant that the methods refer to is frozen, which means copied as it is now. Numba freezes
these too, but never notices when they change later. Here everything frozen goes into a digest, which names the compiled
code in memory and on disk. An edit, in a file or in a notebook, therefore leads to a new compilation.
"""

import dataclasses
import dis
import enum
import hashlib
import inspect
import sys
import types
import uuid
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from functools import cache, cached_property, partial
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numpy.typing import NDArray

from bai_gym.kernels.guards import PLACES, Failure, UsersPart
from bai_gym.kernels.jit import address_of
from bai_gym.kernels.libraries import compiled_special, is_special
from bai_gym.kernels.objects import Constant, Form, Instance, ListArray, form_of, pack, slots_for, unpack
from bai_gym.support.arrays import PerArm
from bai_gym.support.sources import is_installed, nested_code

_ABSENT = object()
_known_failures: dict[tuple[Any, ...], Failure] = {}  # so that a compilation that has failed is not tried again
_failures_by_digest: dict[str, list[Failure]] = {}  # the list to which the first snapshot with a digest reports


class CompileError(TypeError, ValueError):
    """A user's code cannot be compiled. The message has the file, the line and the reason."""

    file, line = "", 0


@cache
def _globals_in(code: types.CodeType) -> list[str]:
    return list(dict.fromkeys(step.argval for step in dis.get_instructions(code) if step.opname == "LOAD_GLOBAL"))


def _text_of(constant: Any) -> str:
    return repr(sorted(map(repr, constant))) if isinstance(constant, frozenset) else repr(constant)


def _contents(value: Any) -> Any:
    """Copy the mutable contents of an array, list or tuple, so that a later change in place can be detected."""
    if isinstance(value, np.ndarray):
        return value.dtype.str, value.shape, value.tobytes()
    return list(map(_contents, value)) if isinstance(value, list | tuple) else value


def _has_numba_type(value: Any) -> bool:
    try:
        return numba.typeof(value) is not None
    except (ValueError, numba.core.errors.NumbaError):
        return False


def _containers_in(value: Any) -> Iterator[Any]:
    """Yield a list or an array, and all the lists and arrays inside it."""
    if isinstance(value, list | np.ndarray):
        yield value
    if isinstance(value, list | tuple) and value and not isinstance(value[0], int | float):
        for entry in value:
            yield from _containers_in(entry)


def _names_sharing_memory(values: dict[str, Any], others: list[Any]) -> set[str]:
    """The names of the values that share memory with one another, with ``others``, or between their own rows."""
    parts = [(name, part) for name, value in [*values.items(), ("", others)] for part in _containers_in(value)]
    times = Counter(id(part) for _, part in parts)
    shared = {name for name, part in parts if times[id(part)] > 1}
    arrays = [(name, part) for name, part in parts if isinstance(part, np.ndarray)]
    for name, view in ((name, array) for name, array in arrays if array.base is not None):
        for other, array in arrays:
            shared |= {name, other} if array is not view and np.shares_memory(view, array) else set()
    return shared - {""}


class Snapshot:
    """Freezes values, and keeps a digest of them. ``names`` collects every attribute name that the frozen code uses."""

    def __init__(self, packages: set[str]) -> None:
        self.packages = packages
        self.names: dict[str, None] = {}
        self.functions: list[types.FunctionType] = []
        self.modules: set[str] = set()
        self.containers: list[Any] = []  # the lists and arrays that were frozen
        self.failures: list[Failure] = []
        self._frozen: dict[int, Any] = {}
        self._proxies: list[tuple[Any, types.ModuleType, set[str]]] = []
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
        """Tell whether every value that was frozen is still unchanged."""
        return all(
            read() is value and (contents is None or _contents(value) == contents)
            for read, value, contents in self._watched
        )

    def freeze(self, value: Any) -> Any:
        """Return the frozen copy that compiled code sees in place of a value."""
        value = getattr(value, "py_func", value) if type(value).__module__.startswith("numba.") else value
        if value is None or isinstance(value, str | bytes | int | float | complex | np.generic | np.dtype | enum.Enum):
            self.note(value)
            return value
        if type(value) in (np.ndarray, list, PerArm):
            return self._freeze_array(list(value) if isinstance(value, PerArm) else value)
        if isinstance(value, tuple):
            self.note("tuple", len(value), getattr(value, "_fields", None))
            return getattr(type(value), "_make", tuple)(map(self.freeze, value))
        if id(value) not in self._frozen:
            return self._freeze_object(value)
        self.note("again", list(self._frozen).index(id(value)))
        return self._frozen[id(value)]

    def _freeze_array(self, value: Any) -> Any:
        self.containers.append(value)
        if isinstance(value, list) and not all(isinstance(entry, int | float | np.number) for entry in value):
            return self.freeze(tuple(value))
        array = np.array(value)
        self.note(type(value), array.dtype, array.shape, hashlib.sha256(array.tobytes()).hexdigest())
        return array.view(ListArray) if isinstance(value, list) else array

    def _freeze_object(self, value: Any) -> Any:
        home = value.__name__ if inspect.ismodule(value) else getattr(value, "__module__", None) or "builtins"
        if home == "builtins" and isinstance(value, types.FunctionType):  # made by exec, in a scope with no name
            return self.freeze_function(value)
        package = home.partition(".")[0]
        if is_special(value):
            self.note("scipy.special", value.__name__)
            return compiled_special(value)
        if inspect.ismodule(value) and home in ("scipy", "scipy.special"):
            return self._proxy_for(value)
        if isinstance(value, np.ndarray | list):  # a subclass, whose own methods numba would ignore
            return self._proxy_for(value)
        if isinstance(value, type) and issubclass(value, tuple | enum.Enum | BaseException):
            known = [getattr(value, name, None) for name in ("_fields", "_field_defaults", "__members__")]
            self.note(value.__qualname__, known)
            return value
        is_record = isinstance(value, types.SimpleNamespace) or dataclasses.is_dataclass(type(value))
        if not is_record and package not in self.packages and is_installed(home):
            name = getattr(value, "__qualname__", None) or getattr(value, "__name__", None)
            self.note(home, name or type(value), getattr(sys.modules.get(package), "__version__", None))
            if name is None and _has_numba_type(value):  # its contents would be compiled in, and they are not known
                self.note(uuid.uuid4())
            return value
        self.modules.add(home)
        return self.freeze_function(value) if isinstance(value, types.FunctionType) else self._proxy_for(value)

    def _proxy_for(self, value: Any) -> types.ModuleType:
        """Make a module that represents a user's module, class or object, since numba can read from a module."""
        proxy = self._frozen[id(value)] = types.ModuleType(getattr(value, "__name__", type(value).__name__))
        self._proxies.append((value, proxy, set()))
        return proxy

    def freeze_function(self, function: types.FunctionType) -> types.FunctionType:
        """Copy a function, and freeze its globals, captured variables and defaults."""
        code, scope = self.watch(partial(getattr, function, "__code__")), {"__name__": __name__}
        cells = tuple(types.CellType() for _ in code.co_freevars)
        clone = self._frozen[id(function)] = types.FunctionType(code, scope, function.__name__, None, cells)
        self.functions.append(function)
        clone._numba_type_ = UsersPart(clone, len(self.functions), self.failures)  # type: ignore[attr-defined]
        for part in nested_code(code):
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
        clone.__defaults__ = self.freeze(self.watch(partial(getattr, function, "__defaults__")))
        clone.__kwdefaults__ = {name: self.freeze(value) for name, value in (function.__kwdefaults__ or {}).items()}
        return clone

    def fill_in(self) -> bool:
        """Give each proxy module the attributes that the code names. Return whether any of them was new."""
        fresh = [(entry, name) for entry in self._proxies for name in self.names if name not in entry[2]]
        for (value, proxy, done), name in fresh:
            done.add(name)
            lazy = value is sys.modules.get("scipy") and name == "special"
            if lazy or (not name.startswith("__") and inspect.getattr_static(value, name, _ABSENT) is not _ABSENT):
                self.note(name)
                setattr(proxy, name, self.freeze(self.watch(partial(getattr, value, name, _ABSENT))))
        return bool(fresh)

    def seal(self) -> str:
        """Return the digest, and add it to the functions' names so that their symbols cannot clash with cached code."""
        digest = self._digest.hexdigest()[:20]
        for number, function in enumerate(self.functions):
            self._frozen[id(function)].__qualname__ = f"{function.__name__}_{digest}_{number}"
        return digest


def place_of(function: Callable[..., object], offset: int = 0) -> str:
    """The file and line of a function, for a message."""
    code = function.__code__
    return f"{Path(code.co_filename).name}, line {code.co_firstlineno + offset}"


def _member(owner: type, name: str) -> Any:
    return next((vars(base)[name] for base in owner.__mro__ if name in vars(base)), _ABSENT)


class Program:
    """The compiled ``methods`` of objects like ``example``. Their numbers and arrays are passed in by ``words``."""

    def __init__(self, example: Any, methods: Iterable[str]) -> None:
        self.owner = owner = type(example)
        packages = {base.__module__.partition(".")[0] for base in owner.__mro__} - {"bai_gym", "builtins", "abc"}
        self._snapshot = snapshot = Snapshot(packages | {"agents"})
        self._annotations = {
            name: str(field.type) for name, field in getattr(owner, "__dataclass_fields__", {}).items()
        }
        self.forms: dict[str, Form] = {}
        self._constants: dict[str, Any] = {}
        members: dict[str, Any] = {}
        self._methods = dict.fromkeys(methods)
        snapshot.names |= self._methods
        while snapshot.fill_in() | bool(names := [name for name in snapshot.names if name not in members]):
            members |= {name: self._freeze(example, name) for name in names}
        self.forms = self._forms_in(example)
        members |= zip(self.forms, slots_for(list(self.forms.values())), strict=True)
        snapshot.note(owner.__name__, self.forms)
        self.digest = snapshot.seal()
        self._failures = _failures_by_digest.setdefault(self.digest, snapshot.failures)
        self._type = Instance(f"{owner.__name__}[{self.digest}]", members)

    def _freeze(self, example: Any, name: str) -> Any:
        snapshot, member = self._snapshot, self._snapshot.watch(partial(_member, self.owner, name))
        snapshot.note(name)
        if name not in vars(example):
            if inspect.isfunction(member):
                if hasattr(method := snapshot.freeze(member), "_numba_type_"):
                    return method
                return snapshot.freeze_function(member) if name in self._methods else None
            if isinstance(member, property):
                return property(snapshot.freeze(member.fget))
            if isinstance(member, cached_property):  # its value depends on when it is first asked for
                return Constant(member)
        value = self._constants[name] = getattr(example, name, _ABSENT)
        if value is _ABSENT:
            return None
        if (form := form_of(value, self._annotations.get(name, ""))) is None:
            frozen = snapshot.freeze(snapshot.watch(lambda: value))
            is_record = getattr(getattr(value, "__dataclass_params__", None), "frozen", False)
            return Constant(value if inspect.ismodule(frozen) and not is_record else frozen)  # an object may change
        self.forms[name] = form
        del self._constants[name]
        return None

    def _forms_in(self, example: Any) -> dict[str, Any]:
        """Find the forms of an object's attributes. Packing copies arrays, so any that share memory are read-only."""
        values = {name: getattr(example, name, _ABSENT) for name in self.forms}
        forms = {name: form_of(value, self._annotations.get(name, "")) for name, value in values.items()}
        fixed = _names_sharing_memory(values, self._snapshot.containers)
        if self.owner.__setattr__ is not object.__setattr__:  # as in a frozen dataclass
            fixed |= {name for name, form in forms.items() if form and not form.ndim}
        for name in fixed:
            forms[name] = (form := forms[name]) and form._replace(writable=False)
        return forms

    @property
    def modules(self) -> set[str]:
        """The modules whose code or constants it uses."""
        return self._snapshot.modules

    @property
    def functions(self) -> list[types.FunctionType]:
        """The user's methods and functions that it uses."""
        return self._snapshot.functions

    def fits(self, example: Any) -> bool:
        """Tell whether the program can run this object: its code is unchanged, and only its data differ."""
        return (
            type(example) is self.owner
            and all(getattr(example, name, _ABSENT) is value for name, value in self._constants.items())
            and self._forms_in(example) == self.forms
            and self._snapshot.is_current()
        )

    def words(self, example: Any) -> NDArray[np.int64]:
        """Pack an object's numbers and arrays into the block of 64-bit words that its compiled code reads."""
        return self.words_of({name: getattr(example, name) for name in self.forms})

    def words_of(self, values: dict[str, Any]) -> NDArray[np.int64]:
        """Pack attributes, given by name, into such a block."""
        return pack(list(self.forms.values()), [values[name] for name in self.forms])

    def values(self, words: NDArray[np.int64]) -> dict[str, Any]:
        """Unpack a block into the attributes that it holds, by name."""
        return dict(zip(self.forms, unpack(list(self.forms.values()), words), strict=True))

    def address(self, method: str, entry: Callable[..., None], example: Any) -> int:
        """Compile ``entry``, which calls ``method``, and return its address for ``call_at``.

        ``entry`` takes the object, and a pointer to a value of the same type as ``example``.
        """
        signature = self._type, numba.types.CPointer(numba.typeof(example))
        if (entry, signature) not in _known_failures:
            try:
                return address_of(entry, signature)
            except numba.core.errors.NumbaError as error:
                own = Failure(self._number_of(method), 0, _first_cause(error))
                _known_failures[entry, signature] = self._failures.pop() if self._failures else own
        number, offset, reason = _known_failures[entry, signature]
        function = self._snapshot.functions[number - 1]
        refusal = CompileError(
            f"{place_of(function, offset)}: {self.owner.__name__} cannot be compiled: {reason.rstrip('.')}"
        )
        refusal.file, refusal.line = function.__code__.co_filename, function.__code__.co_firstlineno + offset
        raise refusal

    def _number_of(self, method: str) -> int:
        functions, member = self._snapshot.functions, _member(self.owner, method)
        return functions.index(member) + 1 if member in functions else 1

    def place(self, code: int) -> str | None:
        """Turn the return code of compiled code that failed into its file and line."""
        number, offset = divmod(code, PLACES)
        return place_of(self._snapshot.functions[number - 1], offset) if number > 0 else None


def _first_cause(error: Exception) -> str:
    return next(line for line in str(error).splitlines() if "Failed in" not in line)
