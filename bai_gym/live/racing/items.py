"""The items of a race: which are taken, how each is known again, their random order, and how they repeat."""

import copyreg
import dataclasses
import hashlib
import os
from collections import Counter
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence, Set
from contextlib import suppress
from itertools import islice
from numbers import Integral
from typing import Any

import numpy as np

from bai_gym.live import wording
from bai_gym.live.diagnostics.observed import Grouping
from bai_gym.support import checks
from bai_gym.support.arrays import Integers

MAX_ITEMS = 10_000_000
_FEWEST_CLUSTERS = 20  # a field that has fewer values is taken for a covariate
_MOST_FIELDS, _SHORT_LIST = 20, 20_000
_STRIDE, _STARTS = 1_000_003, 2**30  # endless items stay below 2³¹, which every library takes as a seed


def listed(items: Any) -> Any:
    """Users' items as something with a length and positions. A data set that has both is not read through."""
    if items is None:
        return None
    if hasattr(items, "columns") and not hasattr(items, "features"):
        raise TypeError('items is a table; pass its rows, such as frame.to_dict("records"), or their numbers')
    if isinstance(items, Mapping | Set):
        raise TypeError(f"items is a {type(items).__name__}; pass a list, such as sorted(items) or its values")
    indexed = hasattr(items, "__getitem__") and hasattr(items, "__len__") and not hasattr(items, "iloc")
    if isinstance(items, str | bytes) or getattr(items, "ndim", 1) == 0 or not (indexed or isinstance(items, Iterable)):
        raise TypeError(f"items must be a list, a range or None, got {checks.short_repr(items)}")
    items = items if indexed else list(islice(items, MAX_ITEMS + 1))
    if not len(items):
        raise ValueError("items is empty")
    if len(items) > MAX_ITEMS:
        raise ValueError(f"there are more than {MAX_ITEMS:,} items; pass a sample, or None for endless whole numbers")
    return items


class ItemOrder:
    """Which item each round takes.

    Each item of a list has a number: its position, unless a store gives the ``numbers``. Each number draws a random
    key, and the items come in the order of their keys. So further items take random places among the others, whose
    own order stays. An endless item is its own number.

    ``version_1`` gives the order in which files of that version were paid for. It is the order of the first draws of
    ``default_rng(seed)``, so no new race may use it.
    """

    def __init__(self, items: Any, seed: int, numbers: Integers | None = None, version_1: bool = False) -> None:
        self._items, self._start = items, seed * _STRIDE % _STARTS
        if items is None:
            return
        self._numbers = np.arange(len(items)) if numbers is None else numbers
        # NumPy promises a bit generator's raw stream for every release, but not its shuffles.
        stream = np.random.PCG64(seed if version_1 else checks.derived_seed("order of items", seed))
        self._positions = np.argsort(stream.random_raw(self._numbers.max() + 1)[self._numbers], kind="stable")

    def position(self, round_: int) -> int:
        """Where this round's item stands in the user's list."""
        return int(self._positions[round_])

    def item(self, round_: int) -> Any:
        """This round's item."""
        return self._start + round_ if self._items is None else self._items[self.position(round_)]

    def numbers(self, start: int, rounds: int) -> list[int]:
        """The numbers of the items of so many rounds from ``start``."""
        if self._items is None:
            return list(range(self._start + start, self._start + start + rounds))
        return self._numbers[self._positions[start : start + rounds]].tolist()

    def rounds_of(self, numbers: Integers) -> Integers:
        """The round that takes the item of each number; negative if no round does."""
        if self._items is None:
            return numbers - self._start
        rounds = np.full(self._numbers.max() + 2, -1)
        rounds[self._numbers[self._positions]] = np.arange(len(self._positions))
        return rounds[np.minimum(numbers, len(rounds) - 1)]

    def describe(self, round_: int) -> str:
        """This round's item, for a message."""
        place = "" if self._items is None else f" (items[{self.position(round_)}])"
        return f"item {checks.short_repr(self.item(round_))}{place}"


def digest_of(item: Any) -> bytes:
    """A hash of an item's contents, which is the same in every process."""
    try:
        return _digest(item, ())
    except Exception as error:
        raise TypeError(
            f"out cannot recognise the item {checks.short_repr(item)} again ({error}); "
            "race over the items' names or positions, and let each arm look them up"
        ) from error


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


def _key(item: Any) -> Hashable:
    """Something to hash that equal items share. An item whose contents cannot be read equals only itself."""
    with suppress(TypeError):  # a digest takes ten times as long
        hash(plain := item.tobytes() if type(item) is np.ndarray else item)
        return plain
    with suppress(TypeError):
        return digest_of(item)
    return id(item)


def _fields(item: Any) -> Mapping[Any, Any]:
    """The parts of a record or a tuple, by name or by position."""
    if isinstance(item, dict | Mapping):
        return item
    if isinstance(item, tuple | list):
        return dict(zip(getattr(item, "_fields", range(_MOST_FIELDS)), item, strict=False))
    return getattr(item, "__dict__", {}) if dataclasses.is_dataclass(item) else {}


def _coded(values: Sequence[Hashable]) -> tuple[list[Any], Integers]:
    """The distinct values, and the place of each value among them."""
    places: dict[Hashable, int] = {}
    codes = np.array([places.setdefault(value, len(places)) for value in values], np.int64)
    return list(places), codes


def groupings_of_items(items: Any, positions: Integers, cli: bool) -> Iterator[Grouping]:
    """How the items at these positions of a race's list repeat: as wholes, and in each field of text or integers."""
    if isinstance(items, range):
        return
    seen = [items[position] for position in positions.tolist()]
    records, all_differ = [_fields(item) for item in seen], False
    for field in list(records[0])[:_MOST_FIELDS]:
        values = [record.get(field) for record in records]
        if all(issubclass(kind, str | Integral) for kind in set(map(type, values))):
            all_differ |= (count := len(set(values))) == len(seen)
            if _FEWEST_CLUSTERS <= count < len(seen):
                name = wording.field_of_items(field)
                yield Grouping(name, *_coded(values), wording.regroup_items(cli, name))
    if all_differ:
        return
    distinct, codes = _coded([_key(item) for item in seen])
    at_hand = isinstance(items, list | tuple | np.ndarray) and len(items) <= _SHORT_LIST
    # Items that all come equally often were not drawn at random.
    on_purpose = at_hand and 1 < len(distinct) < len(seen) and len(set(Counter(map(_key, items)).values())) == 1
    if on_purpose or len(distinct) >= _FEWEST_CLUSTERS:
        yield Grouping("item", distinct, codes, wording.regroup_items(cli), on_purpose)
