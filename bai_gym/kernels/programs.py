"""A user's object as a compiled program: its methods as code, and its numbers and arrays as data.

Every function and constant that the methods refer to is frozen first. Numba freezes these too, but never notices that
they changed. Here all that is frozen goes into a digest, which names the compiled code in memory and on disk. So an
edit gives other code, in a file or in a notebook.
"""

import dis
import enum
import hashlib
import inspect
import sys
import types
import uuid
from collections.abc import Callable, Iterable, Iterator
from functools import cache, partial
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numpy.typing import NDArray

from bai_gym.kernels.guards import PLACES, UsersPart
from bai_gym.kernels.jit import address_of
from bai_gym.kernels.objects import Constant, Form, Instance, form_of, pack, slots_for, unpack
from bai_gym.support.sources import is_installed

_ABSENT = object()
_sealed: dict[str, list[tuple[int, int, str]]] = {}  # for each digest, what its first snapshot's parts have failed at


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


def place_of(function: Any, offset: int = 0) -> str:
    """The file and line of a function, for a message."""
    code = function.__code__
    return f"{Path(code.co_filename).name}, line {code.co_firstlineno + offset}"


def _member(owner: type, name: str) -> Any:
    return next((vars(base)[name] for base in owner.__mro__ if name in vars(base)), _ABSENT)


class Program:
    """The code of ``methods``, for objects like ``example``. It holds none of their numbers: ``words`` gives those."""

    def __init__(self, example: Any, methods: Iterable[str]) -> None:
        self.owner = owner = type(example)
        packages = {base.__module__.partition(".")[0] for base in owner.__mro__} - {"bai_gym", "builtins", "abc"}
        self._snapshot = snapshot = Snapshot(packages)
        self._annotations = {
            name: str(field.type) for name, field in getattr(owner, "__dataclass_fields__", {}).items()
        }
        self.forms: dict[str, Form] = {}
        self._constants: dict[str, Any] = {}
        members: dict[str, Any] = {}
        snapshot.names |= dict.fromkeys(methods)
        while snapshot.fill_in() | bool(names := [name for name in snapshot.names if name not in members]):
            members |= {name: self._freeze(example, name) for name in names}
        members |= zip(self.forms, slots_for(list(self.forms.values())), strict=True)
        snapshot.note(owner.__name__, self.forms)
        self.digest = snapshot.seal()
        self._failures = _sealed.setdefault(self.digest, snapshot.failures)
        self._type = Instance(f"{owner.__name__}[{self.digest}]", members)

    def _freeze(self, example: Any, name: str) -> Any:
        snapshot, member = self._snapshot, self._snapshot.watch(partial(_member, self.owner, name))
        snapshot.note(name)
        if name not in vars(example):
            if inspect.isfunction(member):
                return method if hasattr(method := snapshot.freeze(member), "_numba_type_") else None
            if isinstance(member, property):
                return property(snapshot.freeze(member.fget))
        value = self._constants[name] = getattr(example, name, _ABSENT)
        if value is _ABSENT:
            return None
        if (form := form_of(value, self._annotations.get(name, ""))) is None:
            return Constant(snapshot.freeze(snapshot.watch(lambda: value)))
        self.forms[name] = form
        del self._constants[name]
        return None

    @property
    def modules(self) -> set[str]:
        """The modules whose code or constants it uses."""
        return self._snapshot.modules

    def fits(self, example: Any) -> bool:
        """Whether this is still the code of an object: nothing was edited, and only its numbers differ."""
        return (
            type(example) is self.owner
            and all(getattr(example, name, _ABSENT) is value for name, value in self._constants.items())
            and all(
                form_of(getattr(example, name, _ABSENT), self._annotations.get(name, "")) == form
                for name, form in self.forms.items()
            )
            and self._snapshot.is_current()
        )

    def words(self, example: Any) -> NDArray[np.int64]:
        """An object's numbers and arrays, as its compiled code reads them."""
        return self.words_of({name: getattr(example, name) for name in self.forms})

    def words_of(self, values: dict[str, Any]) -> NDArray[np.int64]:
        """Attributes, given by name, as the compiled code reads them."""
        return pack(list(self.forms.values()), [values[name] for name in self.forms])

    def values(self, words: NDArray[np.int64]) -> dict[str, Any]:
        """The attributes that a block of words holds, by name."""
        return dict(zip(self.forms, unpack(list(self.forms.values()), words), strict=True))

    def address(self, entry: Callable[..., None], example: Any, hint: str) -> int:
        """For ``call_at``: compile ``entry(object, pointer to a value like example)``."""
        try:
            return address_of(entry, (self._type, numba.types.CPointer(numba.typeof(example))))
        except numba.core.errors.NumbaError as error:
            number, offset, reason = self._failures[0] if self._failures else (1, 0, _first_cause(error))
        place = place_of(self._snapshot.functions[number - 1], offset)
        raise TypeError(f"{place}: {self.owner.__name__} cannot be compiled: {reason.rstrip('.')}. {hint}")

    def place(self, code: int) -> str | None:
        """Where compiled code failed, from its return code."""
        number, offset = divmod(code, PLACES)
        return place_of(self._snapshot.functions[number - 1], offset) if number > 0 else None


def _first_cause(error: Exception) -> str:
    return next(line for line in str(error).splitlines() if "Failed in" not in line)
