"""A race's items, and the order in which it visits them."""

from collections.abc import Iterable, Mapping, Set
from functools import cached_property
from itertools import islice
from typing import Any

import numpy as np

from bai_gym.support import checks
from bai_gym.support.arrays import Integers

MAX_ITEMS = 10_000_000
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
        raise TypeError(f"items must be a list, a range or None, got {checks.shown(items)}")
    items = items if indexed else list(islice(items, MAX_ITEMS + 1))
    if not len(items):
        raise ValueError("items is empty")
    if len(items) > MAX_ITEMS:
        raise ValueError(f"there are more than {MAX_ITEMS:,} items; pass a sample, or None for endless whole numbers")
    return items


class ItemOrder:
    """Which item each round takes. An item's number is its position in the user's list, or the endless item itself.

    ``version_1`` gives the order in which files of that version were paid for. It is the order of the first draws of
    ``default_rng(seed)``, so no new race may use it.
    """

    def __init__(self, items: Any, seed: int, version_1: bool = False) -> None:
        entropy = seed if version_1 else checks.derived_seed("order of items", seed)
        self._items, self._start = items, seed * _STRIDE % _STARTS
        # NumPy promises a bit generator's raw stream for every release, but not its shuffles.
        keys = None if items is None else np.random.PCG64(entropy).random_raw(len(items))
        self._numbers = None if keys is None else np.argsort(keys, kind="stable")

    def number(self, round_: int) -> int:
        """The number of this round's item."""
        return self._start + round_ if self._numbers is None else int(self._numbers[round_])

    def item(self, round_: int) -> Any:
        """This round's item."""
        return self.number(round_) if self._items is None else self._items[self.number(round_)]

    def round_of(self, number: int) -> int | None:
        """The round that takes the item of this number; None if there is no such item."""
        if self._numbers is None:
            return number - self._start if number >= self._start else None
        return int(self._rounds[number]) if 0 <= number < len(self._numbers) else None

    def words(self, round_: int) -> str:
        """This round's item, for a message."""
        place = "" if self._items is None else f" (items[{self.number(round_)}])"
        return f"item {checks.shown(self.item(round_))}{place}"

    @cached_property
    def _rounds(self) -> Integers:
        return np.argsort(self._numbers)  # type: ignore[arg-type]
