"""Handles a user's own code, as opposed to installed code: pickles it for workers, and fingerprints it for sweeps."""

import dis
import hashlib
import inspect
import sys
import threading
from argparse import Namespace
from collections import defaultdict, deque
from collections.abc import Container, Iterable, Mapping
from contextlib import ExitStack, suppress
from enum import Enum
from importlib import import_module
from importlib.util import find_spec
from numbers import Number
from pathlib import Path, PurePath
from types import CodeType, FunctionType, ModuleType, SimpleNamespace
from typing import Any

import cloudpickle
import numpy as np

from bai_gym.families.own import ExponentialFamily
from bai_gym.support.sources import is_installed, is_users_file, nested_code

_MUTATING_METHODS = {"append", "extend", "insert", "add", "update", "setdefault", "pop", "remove", "clear", "fill"}
_LIBRARIES = {"agents", "bai_gym", "gymnasium", "numpy", "scipy", *sys.stdlib_module_names}
_DATA = str | Number | FunctionType | tuple | list | dict | np.ndarray
_WRAPPED = "__name__ __wrapped__ __func__ __self__ func args keywords kwds dist fget py_func pyfunc".split()  # noqa: SIM905
"""The attributes in which methods, properties, partials, decorators and frozen distributions keep what they wrap."""
_pickling_lock = threading.Lock()


def _is_users_module(module: Any) -> bool:
    file = getattr(module, "__file__", None)
    if file is None or module.__name__ in ("__main__", *cloudpickle.list_registry_pickle_by_value()):
        return False
    return is_users_file(file)


def _with_helpers(modules: list[Any]) -> list[Any]:
    """Return these modules, and the user's modules that they import from the same folder."""
    found = list(modules)
    for module in found:
        for value in list(vars(module).values()):
            home = sys.modules.get(value.__module__) if isinstance(value, type | FunctionType) else value
            new = isinstance(home, ModuleType) and home not in found and _is_users_module(home)
            if new and Path(str(home.__file__)).parent == Path(module.__file__).parent:  # type: ignore[union-attr]
                found.append(home)
    return found


def _pickled(thing: object, modules: list[Any]) -> bytes:
    with ExitStack() as stack:
        for module in modules:
            cloudpickle.register_pickle_by_value(module)
            stack.callback(cloudpickle.unregister_pickle_by_value, module)
        return bytes(cloudpickle.dumps(thing))


def pickled_with_code(thing: object, module_names: set[str]) -> bytes:
    """Pickle an object with the code of those named modules that are the user's, and of their helpers if possible."""
    with _pickling_lock:
        modules = list(filter(_is_users_module, map(sys.modules.get, module_names)))
        with suppress(Exception):
            return _pickled(thing, _with_helpers(modules))
        try:
            return _pickled(thing, modules)
        except Exception as error:
            raise TypeError(f"executor needs an agent and an environment that can be pickled: {error}") from error


def digest(data: bytes) -> str:
    """A short hash."""
    return hashlib.sha256(data).hexdigest()[:16]


def _writes_of(code: CodeType, owner: str) -> set[str]:
    """Find the names that code assigns to, or changes in place as in ``x[i] = 1`` and ``x.append(1)``.

    A variable is given as ``"x"``, and an attribute of any object as ``".x"``. An assignment to ``self.x`` is given as
    ``"Owner.x"``, since it changes neither a class nor another class's objects.
    """
    written: set[str] = set()
    loaded: dict[Any, set[str]] = defaultdict(set)  # by the place in the source at which their expression starts
    through_self = set()  # the places at which the last thing loaded was ``self``
    for step in dis.get_instructions(code):
        start = step.positions and (step.positions.lineno, step.positions.col_offset)
        verb, _, operand = step.opname.partition("_")
        if operand in ("ATTR", "METHOD"):
            is_own = verb == "STORE" and start in through_self and not loaded[start] - {f".{step.argval}"}
            target = f"{owner}.{step.argval}" if is_own else f".{step.argval}"
        elif operand == "GLOBAL" or (operand == "DEREF" and step.argval in code.co_freevars):
            target = step.argval
        else:
            if step.opname in ("STORE_SUBSCR", "DELETE_SUBSCR"):
                written |= loaded[start]
            elif verb == "LOAD" and operand != "CONST" and step.argval == "self":
                through_self.add(start)
            continue
        if verb == "STORE":
            written.add(target)
        elif target.removeprefix(".") in _MUTATING_METHODS:
            written |= loaded[start]
        loaded[start].add(target)
    return written


def _targets_of(kind: type, name: str) -> set[str]:
    """The entries of ``_writes_of`` that may change an attribute of an object of this class."""
    return {f".{name}", *(f"{base.__qualname__}.{name}" for base in kind.__mro__)}


class Fingerprint:
    """Collects a digest, by name, of every function, class and constant of the user's that some objects can reach.

    Installed code, including this library, is identified by its name alone, unless the agent, family or threshold
    itself comes from that package. A function is identified by its loaded bytecode. A notebook therefore needs no
    source files, and an edit to a file has no effect until the file is imported again.
    """

    def __init__(self) -> None:
        self._found: dict[str, list[str]] = defaultdict(list)
        self._targets: dict[str, set[str]] = defaultdict(set)  # for each name, the writes that may change its value
        self._seen: dict[Any, Any] = {}
        self._written: set[str] = set()
        self._set_by_constructors: set[str] = set()
        self._own_packages: set[str] = set()

    def add(self, thing: Any) -> None:
        """Add an agent, wrapper, arm, family or threshold, with its parameters and the data its constructor set."""
        kind = type(thing)
        if isinstance(thing, FunctionType | ExponentialFamily) or hasattr(kind, "act"):
            self._own_packages |= {str(thing.__module__).partition(".")[0]} - _LIBRARIES
        parameters, is_users = parameters_of(kind), self._is_users_class(kind)
        inherited = {name for base in kind.__mro__ if not self._is_users_class(base) for name in parameters_of(base)}
        self._identify(kind if is_users else thing)
        for name, value in list(getattr(thing, "__dict__", {}).items()):
            if name in inherited and (value is None or isinstance(value, str | int | float)):
                continue  # a folder's settings hold these, and allow for a parameter that a later release adds
            targets, is_parameter = _targets_of(kind, name), name.lstrip("_") in parameters
            is_data = isinstance(value, _DATA) and targets & self._set_by_constructors
            is_left_by_an_episode = targets & self._written and not callable(value)
            if is_users and (is_parameter or is_data) and not is_left_by_an_episode:
                self._record(f"{kind.__name__}.{name}", value)
            elif is_parameter and (callable(value) or self._is_users_class(type(value))):
                self._identify(value)

    def digests(self) -> dict[str, dict[str, str]]:
        """Return the digests in two parts.

        ``"fixed"`` must be unchanged for a folder to resume. ``"changing"`` holds the values that the code writes to as
        it runs, where a difference is only a warning.
        """
        parts: dict[str, dict[str, str]] = {"fixed": {}, "changing": {}}
        for name, texts in sorted(self._found.items()):
            part = parts["changing" if self._targets[name] & self._written else "fixed"]
            part[name] = digest(ascii(texts).encode())
        return parts

    def _is_installed(self, module: str) -> bool:
        return module.partition(".")[0] not in self._own_packages and is_installed(module)

    def _is_users_class(self, kind: type) -> bool:
        """Tell whether a class is the user's. One made by ``exec`` claims to be built in, but has Python methods."""
        if kind.__module__ == "builtins":
            return any(isinstance(value, FunctionType) for base in kind.__mro__ for value in vars(base).values())
        return not self._is_installed(kind.__module__)

    def _record(self, name: str, value: Any, targets: Iterable[str] = (), wanted: Container[str] | None = None) -> None:
        text = self._identify(value, wanted)
        if text not in self._found[name]:
            self._found[name].append(text)
        if not isinstance(value, type | FunctionType | ModuleType):
            self._targets[name].update(targets)

    def _identify(self, value: Any, wanted: Container[str] | None = None) -> str:
        """Return text that identifies a value, and record what it refers to. In a module, follow only ``wanted``."""
        if isinstance(value, Enum):
            return f"{self._identify(type(value))} {value.name} {self._identify(value.value)}"
        if value is None or isinstance(value, str | bytes | Number | np.generic | range | PurePath):
            return f"{type(value).__name__} {value!s}"
        if isinstance(value, ModuleType):
            self._follow_module(value, wanted)
            return value.__name__
        name = value.__qualname__ if isinstance(value, type | FunctionType) else ""
        if id(value) in self._seen:
            return name or "itself"
        self._seen[id(value)] = value
        if not name:
            text = digest(ascii([self._identify(type(value)), *map(self._identify, self._contents_of(value))]).encode())
            del self._seen[id(value)]
            return text
        if isinstance(value, FunctionType):
            self._follow_function(value)
        elif self._is_users_class(value):
            self._follow_class(value)
        return name

    def _contents_of(self, value: Any) -> list[Any]:
        """List the contents of a container or an array, or whatever an installed object wraps."""
        if isinstance(value, set | frozenset):
            return sorted(map(self._identify, value))
        if isinstance(value, Mapping):
            return list(value.items())
        if isinstance(value, list | tuple | deque):
            return list(value)
        if hasattr(kind := type(value), "__array__"):
            with suppress(TypeError, RuntimeError):  # a tensor may refuse
                array = np.asarray(value)
                return [array.shape, array.tolist() if array.dtype == object else digest(array.tobytes())]
        if self._is_users_class(kind) or isinstance(value, SimpleNamespace | Namespace):
            for name in [*getattr(value, "__dict__", ()), *getattr(kind, "__slots__", ())]:
                self._record(f"{kind.__name__}.{name}", getattr(value, name, None), _targets_of(kind, name))
            return []
        return [
            getattr(value, name, None) for name in _WRAPPED if inspect.getattr_static(value, name, None) is not None
        ]

    def _follow_module(self, module: ModuleType, wanted: Container[str] | None) -> None:
        if (module, id(wanted)) not in self._seen and not self._is_installed(module.__name__):
            self._seen[module, id(wanted)] = wanted
            for name, value in list(vars(module).items()):
                if not name.startswith("__") and (wanted is None or name in wanted):
                    self._record(f"{module.__name__}.{name}", value, [name, f".{name}"], wanted)

    def _follow_class(self, kind: type) -> None:
        self._record(kind.__qualname__, kind.__bases__)
        for name, value in list(vars(kind).items()):
            if issubclass(kind, Enum) and name.startswith("_") and name.endswith("_"):
                continue  # Python's own tables of the members, which grow as flags are combined
            if not name.startswith(("__", "_abc_")) or (isinstance(value, FunctionType) and not _is_generated(value)):
                self._record(f"{kind.__qualname__}.{name}", value, [f".{name}"])

    def _follow_function(self, function: FunctionType) -> None:
        own_name, code, scope = function.__qualname__, function.__code__, function.__globals__
        captured = {}
        for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
            with suppress(ValueError):  # a cell may be empty
                captured[name] = cell.cell_contents
        if self._is_installed(scope.get("__name__", "")):  # it may wrap a function of the user's
            for value in filter(callable, captured.values()):
                self._identify(value)
            return
        parts = list(nested_code(code))
        names = {name for part in parts for name in part.co_names}
        writes = self._set_by_constructors if code.co_name in ("__init__", "__post_init__") else self._written
        texts = [self._identify((function.__defaults__, function.__kwdefaults__))]
        for part in parts:
            constants = [value for value in part.co_consts if not isinstance(value, CodeType)]
            texts.append(self._identify((part.co_code, part.co_exceptiontable, part.co_names, constants)))
            writes.update(_writes_of(part, own_name.rpartition(".")[0]))
            for step in dis.get_instructions(part):
                if step.opname in ("LOAD_GLOBAL", "LOAD_NAME") and step.argval in scope:
                    self._record(step.argval, scope[step.argval], [step.argval], names)
                elif step.opname == "IMPORT_NAME":
                    self._identify(_users_module(step.argval, scope), names)
        for name, value in captured.items():
            self._record(f"{own_name}.{name}", value, [name], names)
        self._found[own_name] += texts


def _is_generated(method: FunctionType) -> bool:
    """Tell whether ``dataclass`` wrote a method. Its code also lists inherited fields, which a release may change."""
    code = getattr(inspect.unwrap(method), "__code__", method.__code__)
    return code.co_qualname.startswith("__create_fn__")


def parameters_of(kind: type) -> Mapping[str, inspect.Parameter]:
    """The parameters of a class's constructor, without a wrapper's ``env``."""
    try:
        return {name: entry for name, entry in inspect.signature(kind).parameters.items() if name != "env"}
    except (TypeError, ValueError):
        return {}


def _users_module(name: str, scope: Mapping[str, Any]) -> ModuleType | None:
    """The module that a function imports when it runs, if that is a file of the user's."""
    for full_name in name, f"{scope.get('__package__')}.{name}".rstrip("."):
        with suppress(ImportError, ValueError, AttributeError):
            if is_users_file(find_spec(full_name.partition(".")[0]).origin or ""):  # type: ignore[union-attr]
                return import_module(full_name)
    return None
