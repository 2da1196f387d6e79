"""The keys under which a race's file knows its items: hashes of what they hold, the same in every process."""

import copyreg
import dataclasses
import hashlib
import os
from collections import Counter, OrderedDict, defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence, Set
from contextlib import suppress
from enum import IntEnum
from functools import cached_property
from numbers import Integral
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

from bai_gym.support.checks import short_repr
from bai_gym.support.sources import is_installed

KeyFunction = Callable[[Any], object]
_KEY_BYTES = 10  # two of 10 million items share a key with a chance below 10⁻¹⁰
_PLAIN_TYPES = frozenset((type(None), bool, int, float, str, bytes, list, tuple, dict, set, frozenset))
_MOST_SHARED = 64
_USE_A_KEY = "pass key=, a function that gives each item a name of its own, such as its ID"


class Depth(IntEnum):
    """How much of a value its digest covers."""

    CONTENTS = 0  # Files of versions 1 and 2 hashed only this. It leaves out a row's index or a closure, for example.
    ALL = 1
    IDENTITY = 2  # This also covers classes of one name, and what is not pickled. It holds only within one process.


class _Hasher:
    """Hashes values to one depth. Many items may refer to one large table, so it remembers the latest such parts."""

    def __init__(self, depth: Depth) -> None:
        self._depth, self._circles = depth, 0
        self._shared: dict[int, tuple[object, bytes]] = {}

    def __call__(self, item: object) -> bytes:
        try:
            return self._digest(item, ())
        except Exception as error:
            raise TypeError(f"out cannot recognise {short_repr(item)} again ({error}); {_USE_A_KEY}") from error

    def _digest(self, value: object, within: tuple[int, ...]) -> bytes:
        if id(value) in within:
            self._circles += 1
            return hashlib.sha256(b"circle:%d" % within.index(id(value))).digest()
        kind, content = _contents(value)
        if isinstance(content, str):
            content = content.encode(errors="surrogatepass")
        elif not isinstance(content, bytes):
            parts = [self._digest(part, (*within, id(value))) for part in content]
            content = b"".join(sorted(parts) if kind in ("set", "dict") else parts)
        digest = hashlib.sha256(kind.encode() + b":" + content).digest()
        if type(value) not in _PLAIN_TYPES and self._depth is not Depth.CONTENTS:
            for name, part in sorted(_extras(value, kind, self._depth).items()):
                extra = self._shared_digest(part, (*within, id(value)))
                digest = hashlib.sha256(b"extra:" + digest + extra + name.encode()).digest()
        return digest

    def _shared_digest(self, part: object, within: tuple[int, ...]) -> bytes:
        circles = self._circles
        entry = self._shared.pop(id(part), None) or (part, self._digest(part, within))
        if self._circles == circles:  # the digest of a circle depends on where it was entered
            self._shared[id(part)] = entry
            if len(self._shared) > _MOST_SHARED:
                del self._shared[next(iter(self._shared))]
        return entry[1]


def digest_of(item: object, depth: Depth = Depth.ALL) -> bytes:
    """A hash of an item. For an item that holds nothing but its contents, the first two depths give the same."""
    return _Hasher(depth)(item)


def short_key(digest: bytes) -> str:
    """A digest as a file holds it."""
    return digest[:_KEY_BYTES].hex()


def item_keys(items: Sequence[object], key: KeyFunction | None) -> list[str]:
    """The key of each item. Items share one only if they are alike in all that they hold."""
    keys: list[str] = []
    first_with: dict[str, int] = {}
    identities: dict[int, bytes] = {}
    digest, identity = _Hasher(Depth.ALL), _Hasher(Depth.IDENTITY)
    for position in range(len(items)):
        item = items[position]
        keys.append(short_key(digest(key(item) if key else item)))
        first = first_with.setdefault(keys[-1], position)
        if first == position or items[first] is item:
            continue
        with suppress(TypeError):
            identities[first] = identities.get(first) or identity(items[first])
            if identities[first] == identity(item):
                continue
        problem = f"key gives both {short_repr(key(item))}" if key else "out would take them for the same"
        raise TypeError(f"items[{first}] and items[{position}] differ, but {problem}; {_USE_A_KEY}")
    return keys


def old_keys_identify(old_keys: Sequence[str], keys: Sequence[str], held: Iterable[str]) -> bool:
    """Whether keys of the contents alone tell these items apart, and also those that a file has ``held``.

    They do not if two different items share one, or if the file has one more often than the list does.
    """
    sharing, in_file, in_list = defaultdict(set), Counter(held), Counter(old_keys)
    for old, new in zip(old_keys, keys, strict=True):
        sharing[old].add(new)
    return all(new == {old} or (len(new) == 1 and in_file[old] <= in_list[old]) for old, new in sharing.items())


def _contents(value: Any) -> tuple[str, str | bytes | Iterable[object]]:
    """A kind, and either text, bytes or the values that it is made of. Saved files depend on this as it is."""
    if isinstance(value, str):  # the commonest kinds come first, since a long list makes these tests count
        return "text", value
    if type(value) is int or (isinstance(value, Integral) and not isinstance(value, bool | np.timedelta64)):
        return "integer", hex(int(value))
    if value is None or isinstance(value, bool | np.bool_):
        return "constant", str(value)
    if isinstance(value, float | np.floating):
        return "float", float(value).hex()
    if isinstance(value, bytes | bytearray):
        return "bytes", bytes(value)
    if isinstance(value, os.PathLike):
        return "path", os.fspath(value)
    if isinstance(value, list | tuple):
        return "list", value
    if isinstance(value, Mapping):
        return "dict", list(value.items())
    if isinstance(value, Set):
        return "set", value
    if isinstance(value, ModuleType):
        return "module", value.__name__
    if isinstance(value, CodeType):
        return "code", [value.co_code, value.co_consts, value.co_names]
    if callable(value) and hasattr(value, "__qualname__"):
        return "name", [value.__qualname__, getattr(value, "__self__", None) if hasattr(value, "__func__") else None]
    if dataclasses.is_dataclass(value):
        return "record", [type(value), *(getattr(value, field.name) for field in dataclasses.fields(value))]
    if hasattr(value, "__array__"):
        return "array", _array_parts(value)
    return "object", _object_parts(value)


def _array_parts(value: Any) -> list[object]:
    array = np.asarray(value)
    cells = array.tolist() if array.dtype.kind in "OUT" or array.dtype.names else [array.dtype.str, array.tobytes()]
    labels = [list(axis) for axis in getattr(value, "axes", [])]
    return [array.shape, cells, labels, np.ma.getmaskarray(value) if np.ma.isMaskedArray(value) else None]


def _object_parts(value: object) -> list[object]:
    """What ``copy`` would rebuild the object from."""
    reducer = copyreg.dispatch_table.get(type(value))
    parts = reducer(value) if reducer else value.__reduce_ex__(4)
    return [list(part) if isinstance(part, Iterator) else part for part in parts]


def _extras(value: Any, kind: str, depth: Depth) -> dict[str, object]:
    """What a value holds beyond its contents, by name."""
    library = type(value).__module__.partition(".")[0]
    if isinstance(value, type):
        return {"identity": id(value)} if depth is Depth.IDENTITY else {}
    if kind == "name":
        return _callable_parts(value)
    if kind == "object":  # what its own way of pickling leaves out may be a cache, so it is no part of a file's key
        return dict(getattr(value, "__dict__", {})) if depth is Depth.IDENTITY else {}
    if kind in ("module", "code") or library == "pathlib":
        return {}
    if kind == "array" and library == "numpy":
        return _given(getattr(value, "dtype", None), "names")
    if kind == "array" and (library in ("pandas", "polars", "pyarrow") or hasattr(value, "iloc")):
        # The attributes of a table or a series are caches, or its contents again. Only its labels are missing.
        labels = (
            ("name", "attrs")
            if hasattr(value, "axes")
            else ("name", "column_names" if library == "pyarrow" else "columns")
        )
        return _given(value, *labels)
    extras = _attributes(value)
    if dataclasses.is_dataclass(value) and kind == "record":
        fields = {field.name for field in dataclasses.fields(value)}
        return {name: part for name, part in extras.items() if name not in fields}
    if isinstance(value, OrderedDict):
        extras["__order__"] = list(value)
    if depth is Depth.IDENTITY and isinstance(value, defaultdict):
        extras["__default__"] = value.default_factory
    if kind != "array" and library not in ("builtins", "collections", "numpy"):  # a subclass, such as a named tuple
        extras["__class__"] = type(value), getattr(value, "_fields", None)
    return extras


def _given(value: object, *names: str) -> dict[str, object]:
    """Those of these attributes that the value has, and that are not empty."""
    parts = {name: getattr(value, name, None) for name in names}
    return {name: part for name, part in parts.items() if part is not None and not (type(part) is dict and not part)}


def _attributes(value: object) -> dict[str, object]:
    """An object's own attributes and slots, without cached properties, which appear as the object is used."""
    state: Any = object.__getstate__(value)
    own, slots = state if isinstance(state, tuple) else (state, {})
    return {
        name: part
        for name, part in ((own or {}) | slots).items()
        if not isinstance(getattr(type(value), name, None), cached_property)
    }


def _callable_parts(value: Any) -> dict[str, object]:
    """What tells two callables of one name apart. An installed function that can be imported needs only its name."""
    if isinstance(value, FunctionType):
        if "<" not in value.__code__.co_qualname and is_installed(value.__module__):
            return {}
        parts = {"__module__": value.__module__, "__code__": value.__code__} | (value.__kwdefaults__ or {})
        parts |= {f"default {place}": part for place, part in enumerate(value.__defaults__ or ())}
        parts |= {f"cell {place}": cell.cell_contents for place, cell in enumerate(value.__closure__ or ())}
        return parts | vars(value)
    owner = getattr(value, "__self__", None)
    if hasattr(value, "__func__"):
        return {"function": value.__func__}
    if owner is not None:  # a built-in function, or a method of a built-in type
        return {} if isinstance(owner, ModuleType | type) else {"owner": owner}
    return _attributes(value) | _given(value, "args", "keywords")
