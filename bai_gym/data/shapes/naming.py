"""Which arm each row belongs to."""

import shlex
import unicodedata
from collections import defaultdict
from collections.abc import Sequence
from itertools import count
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bai_gym.data.grid import Column, Grid, as_text
from bai_gym.data.limits import check_arms
from bai_gym.data.notes import listing

_BLOCK = 65_536
_INVISIBLE = " \t\r\n\0\u00a0\u200b\ufeff"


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
        texts, own = _distinct_names(column, kept)
        if "" in texts:
            index = int(np.flatnonzero(kept)[np.argmax(own == texts.index(""))])
            raise ValueError(f"{grid.place(column, index)}: the arm's name is empty; fill it in, or delete the row")
        if position == 0:
            parts, codes = [(text,) for text in texts], own
        else:
            pairs, codes = _distinct(codes * len(texts) + own)
            parts = [(*parts[pair // len(texts)], texts[pair % len(texts)]) for pair in pairs]
    arms = [" ".join(part) for part in parts]
    if len(set(arms)) < len(arms):
        arms = [shlex.join(part) for part in parts]
        grid.notes.add("Parts of the arms' names are in quotes, since joining them would make two arms alike.")
    _warn_of_doubtful_names(grid, arms)
    return arms, codes


def _distinct_names(column: Column, kept: NDArray[np.bool_]) -> tuple[list[str], NDArray[np.intp]]:
    cells = column.cells if kept.all() else column.cells[kept]
    if cells.dtype.kind == "f":
        missing, cells = np.isnan(cells), cells.astype(object)
        cells[missing] = None  # no two NaNs are equal
    values, codes = _distinct(cells)
    texts, merged = _distinct(np.array([clean_name(as_text(value)) for value in values], dtype=object))
    return texts, merged[codes]


def _distinct(cells: NDArray[Any]) -> tuple[list[Any], NDArray[np.intp]]:
    """The distinct cells in order of first appearance, and each cell's place among them."""
    places: dict[Any, int] = defaultdict(count().__next__)
    codes = np.empty(len(cells), dtype=np.intp)
    for start in range(0, len(cells), _BLOCK):
        codes[start : start + _BLOCK] = list(map(places.__getitem__, cells[start : start + _BLOCK].tolist()))
        check_arms(len(places))
    return list(places), codes


def _warn_of_doubtful_names(grid: Grid, arms: list[str]) -> None:
    alike = defaultdict(list)
    for arm in arms:
        alike[" ".join(arm.casefold().split())].append(arm)
    if near := [arm for group in alike.values() if len(group) > 1 for arm in group]:
        grid.notes.warn(f"These differ only in case or spacing, and were kept as separate arms: {listing(near)}.")
    if totals := [arm for arm in arms if arm.casefold().endswith((" total", "subtotal"))]:
        grid.notes.warn(f"These look like subtotals, and were read as arms: {listing(totals)}.")
