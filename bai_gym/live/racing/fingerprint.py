"""A digest of users' items that depends on their contents alone, and is the same in every process.

A pickle's bytes are not: they vary with the order of sets, with which equal strings are one object, and with versions.
"""

import copyreg
import dataclasses
import hashlib
import os
from collections.abc import Iterator, Mapping, Set
from numbers import Integral
from typing import Any

import numpy as np

from bai_gym.support import checks


def fingerprint(items: Any) -> str:
    """The digest of a list of anything, in order."""
    digest = hashlib.sha256()
    for position in range(len(items)):
        item = items[position]
        try:
            digest.update(_digest(item, ()))
        except Exception as error:
            raise TypeError(
                f"out cannot recognise the item {checks.shown(item)} again ({error}); "
                "race over the items' names or positions, and let each arm look them up"
            ) from error
    return digest.hexdigest()


def _digest(value: Any, within: tuple[int, ...]) -> bytes:
    kind, content = ("circle", str(within.index(id(value)))) if id(value) in within else _described(value)
    if isinstance(content, str):
        content = content.encode(errors="surrogatepass")
    elif not isinstance(content, bytes):
        parts = [_digest(part, (*within, id(value))) for part in content]
        content = b"".join(sorted(parts) if kind in ("set", "dict") else parts)
    return hashlib.sha256(kind.encode() + b":" + content).digest()


def _described(value: Any) -> tuple[str, Any]:
    """A kind, and either text, bytes or the values that it is made of."""
    if value is None or isinstance(value, bool | np.bool_):
        return "constant", str(value)
    if isinstance(value, Integral) and not isinstance(value, np.timedelta64):
        return "integer", hex(int(value))
    if isinstance(value, float | np.floating):
        return "float", float(value).hex()
    if isinstance(value, str):
        return "text", value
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
    if callable(value) and hasattr(
        value, "__qualname__"
    ):  # a function or a class is known by its name, and a method by its object too
        return "name", [value.__qualname__, getattr(value, "__self__", None) if hasattr(value, "__func__") else None]
    if dataclasses.is_dataclass(value):
        return "record", [type(value), *(getattr(value, field.name) for field in dataclasses.fields(value))]
    if hasattr(value, "__array__"):
        return "array", _array_parts(value)
    return "object", _object_parts(value)


def _array_parts(value: Any) -> list[Any]:
    array = np.asarray(value)
    cells = array.tolist() if array.dtype.kind in "OUT" or array.dtype.names else [array.dtype.str, array.tobytes()]
    labels = [list(axis) for axis in getattr(value, "axes", [])]
    return [array.shape, cells, labels, np.ma.getmaskarray(value) if np.ma.isMaskedArray(value) else None]


def _object_parts(value: Any) -> list[Any]:
    """What ``copy`` would rebuild the object from."""
    reducer = copyreg.dispatch_table.get(type(value))
    parts = reducer(value) if reducer else value.__reduce_ex__(4)
    return [list(part) if isinstance(part, Iterator) else part for part in parts]
