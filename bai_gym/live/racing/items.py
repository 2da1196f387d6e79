"""The items of a race: which are taken, their random order, and how they repeat."""

import dataclasses
from collections import Counter
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence, Set
from contextlib import suppress
from itertools import islice
from numbers import Integral
from typing import Any

import numpy as np

from bai_gym.live.diagnostics.observed import Grouping
from bai_gym.live.racing.keys import digest_of
from bai_gym.support import checks
from bai_gym.support.arrays import Integers
from bai_gym.support.findings import option

MAX_ITEMS = 10_000_000
_FEWEST_CLUSTERS = 20  # a field that has fewer values is taken for a covariate
_MOST_FIELDS, _SHORT_LIST = 20, 20_000
_STRIDE, _STARTS = 1_000_003, 2**30  # endless items stay below 2³¹, which every library takes as a seed


def listed(items: Any) -> Sequence[Any] | None:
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
    try:
        count = len(items)
    except OverflowError:  # Python cannot count a range as long as range(10**30)
        count = MAX_ITEMS + 1
    if not count:
        raise ValueError("items is empty")
    if count > MAX_ITEMS:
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

    def __init__(
        self, items: Sequence[Any] | None, seed: int, numbers: Integers | None = None, version_1: bool = False
    ) -> None:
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

    def item(self, round_: int) -> object:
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


def _key(item: object) -> Hashable:
    """Something to hash that equal items share. An item whose contents cannot be read equals only itself."""
    with suppress(TypeError):  # a digest takes ten times as long
        hash(plain := item.tobytes() if type(item) is np.ndarray else item)
        return plain
    with suppress(TypeError):
        return digest_of(item)
    return id(item)


def _fields(item: object) -> Mapping[Any, Any]:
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


def regroup_items(field: str = "") -> str:
    """The way out for items of a population that repeat, or that share a field."""
    cure = "List each item once, and return the mean of several tries if scores are random"
    if field:
        cure = f"Make one item of all with the same {field}, and return their mean score"
    return f"{cure}. If only this list matters, leave out {option('population', '=True')}."


def groupings_of_items(items: Sequence[Any], positions: Integers) -> Iterator[Grouping]:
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
                name = f"item[{field}]" if isinstance(field, int) else checks.short_repr(field)
                yield Grouping(name, *_coded(values), regroup_items(name))
    if all_differ:
        return
    distinct, codes = _coded([_key(item) for item in seen])
    at_hand = isinstance(items, list | tuple | np.ndarray) and len(items) <= _SHORT_LIST
    # Items that all come equally often were not drawn at random.
    on_purpose = at_hand and 1 < len(distinct) < len(seen) and len(set(Counter(map(_key, items)).values())) == 1
    if on_purpose or len(distinct) >= _FEWEST_CLUSTERS:
        yield Grouping("item", distinct, codes, regroup_items(), on_purpose)
