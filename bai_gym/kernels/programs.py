"""A user's object as a compiled program: its methods as code, and its numbers and arrays as data."""

import inspect
from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numpy.typing import NDArray

from bai_gym.kernels.guards import PLACES
from bai_gym.kernels.jit import address_of
from bai_gym.kernels.objects import Instance
from bai_gym.kernels.slots import Constant, Form, form_of, pack, slots_for, unpack
from bai_gym.kernels.snapshot import Snapshot

_ABSENT = object()
_sealed: dict[str, list[tuple[int, int, str]]] = {}  # for each digest, what its first snapshot's parts have failed at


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
        """The same, from the values by name."""
        return pack(list(self.forms.values()), [values[name] for name in self.forms])

    def values(self, words: NDArray[np.int64]) -> dict[str, Any]:
        """The reverse of ``words``."""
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
