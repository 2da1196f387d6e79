"""Which arm each row belongs to."""

import shlex
import unicodedata
from collections import defaultdict
from collections.abc import Callable, Sequence
from itertools import count
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bai_gym.data.column import Column, as_text
from bai_gym.data.grid import Grid
from bai_gym.data.limits import check_arms
from bai_gym.data.notes import listing

_BLOCK = 65_536
_INVISIBLE = " \t\r\n\0\u00a0\u200b\ufeff"
_TWINS = str.maketrans("авекмнорстухіјѕαβεικνορτχ_-‐–—", "abekmhopctyxijsabeikvoptx     ")  # Cyrillic, Greek, dashes
_Check = Callable[[int], object]


def clean_name(text: str) -> str:
    """A name without padding, and with its accents composed so that equal names compare equal."""
    return unicodedata.normalize("NFC", text.strip(_INVISIBLE).replace("\u00a0", " "))


def group_rows(grid: Grid, columns: Sequence[Column], kept: NDArray[np.bool_]) -> tuple[list[str], NDArray[np.intp]]:
    """The arms' names in order of first appearance, and the arm of each kept row."""
    if not columns:
        check_arms(int(kept.sum()))
        return [f"row {row}" for row in grid.rows[kept]], np.arange(kept.sum())
    parts: list[tuple[str, ...]] = []
    codes = np.zeros(0, dtype=np.intp)
    for position, column in enumerate(columns):
        texts, own = distinct_names(column, kept, check_arms)
        if "" in texts:
            index = int(np.flatnonzero(kept)[np.argmax(own == texts.index(""))])
            raise ValueError(f"{grid.place(column, index)}: the arm's name is empty; fill it in, or delete the row")
        if position == 0:
            parts, codes = [(text,) for text in texts], own
        else:
            pairs, codes = distinct(codes * len(texts) + own, check_arms)
            parts = [(*parts[pair // len(texts)], texts[pair % len(texts)]) for pair in pairs]
    arms = [" ".join(part) for part in parts]
    if len(set(arms)) < len(arms):
        arms = [shlex.join(part) for part in parts]
        grid.notes.add("Parts of the arms' names are in quotes, since joining them would make two arms alike.")
    warn_of_doubtful_names(grid, arms)
    return arms, codes


def distinct_names(column: Column, kept: NDArray[np.bool_], check: _Check = bool) -> tuple[list[str], NDArray[np.intp]]:
    """``distinct`` for the kept cells of a column, as clean names."""
    cells = column.cells if kept.all() else column.cells[kept]
    if cells.dtype.kind == "f":
        missing, cells = np.isnan(cells), cells.astype(object)
        cells[missing] = None  # no two NaNs are equal
    values, codes = distinct(cells, check)
    texts, merged = distinct(np.array([clean_name(as_text(value)) for value in values], dtype=object))
    return texts, merged[codes]


def distinct(cells: NDArray[Any], check: _Check = bool) -> tuple[list[Any], NDArray[np.intp]]:
    """The distinct cells in order of first appearance, and each cell's place among them. ``check`` sees how many."""
    places: dict[Any, int] = defaultdict(count().__next__)
    codes = np.empty(len(cells), dtype=np.intp)
    for start in range(0, len(cells), _BLOCK):
        codes[start : start + _BLOCK] = list(map(places.__getitem__, cells[start : start + _BLOCK].tolist()))
        check(len(places))
    return list(places), codes


def _skeleton(name: str) -> str:
    """What is left of a name without its case, width, spacing, unseen characters and stray punctuation."""
    seen = "".join(char for char in unicodedata.normalize("NFKC", name) if unicodedata.category(char) != "Cf")
    text = seen.casefold().strip("'\"`“”‘’ ").rstrip(".,;:。")
    return " ".join((text[:1].replace("-", "−") + text[1:]).translate(_TWINS).split())


def warn_of_doubtful_names(grid: Grid, arms: list[str]) -> None:
    """Warn of names that may be one arm typed in two ways, or no arm at all."""
    alike = defaultdict(list)
    for arm in arms:
        alike[_skeleton(arm)].append(arm)
    if near := [arm for group in alike.values() if len(group) > 1 for arm in group]:
        grid.notes.warn(f"These differ only in case, spacing or form, and were kept as separate arms: {listing(near)}.")
    if totals := [arm for arm in arms if arm.casefold().endswith((" total", "subtotal"))]:
        grid.notes.warn(f"These look like subtotals, and were read as arms: {listing(totals)}.")
