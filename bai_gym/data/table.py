"""A table's arms, with how they were read and the family that suits them."""

from collections.abc import Collection
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from bai_gym.data import words
from bai_gym.data.blocks import Blocks
from bai_gym.data.grid import Grid
from bai_gym.data.shapes.blocking import Blocking
from bai_gym.data.shapes.roles import Layout
from bai_gym.data.shapes.units import is_timing_export
from bai_gym.support.tally import Summary, Tally


@dataclass(frozen=True)
class Table:
    """What ``read_table`` found.

    Attributes:
        arms: Each arm's rewards or their summary, in order of first appearance. An arm with no results has size 0.
        shape: ``"long"``, ``"wide"``, ``"across"``, ``"lists"``, ``"counts"``, ``"ratings"``, ``"summary"`` or
            ``"totals"``.
        notes: Printable lines on how the table was read and on everything that was left out.
        family: The suggested family.
        bounds: Its bounds, if it is ``"bounded"``.
        family_reason: A clause that says why.
        warnings: The notes that tell of skipped data or of a guess.
        cautions: Sentences, not among the notes, that each say why a verdict on this table has no guarantee.
        family_guessed: Whether the family rests on the values so far, and not on what the table counts.
        paired: The results by the column that ``by`` named.
        timed: Whether the rewards are a benchmark's times, of which the smallest is likely to be wanted.
    """

    arms: dict[str, Tally | Summary]
    shape: str
    notes: list[str]
    family: str
    bounds: tuple[float, float] | None
    family_reason: str
    warnings: list[str] = field(default_factory=list)
    cautions: list[str] = field(default_factory=list)
    family_guessed: bool = True
    paired: Blocks | None = None
    _blocking: Blocking | None = field(default=None, repr=False, compare=False)
    timed: bool = False

    @property
    def sequence(self) -> tuple[NDArray[np.intp], NDArray[np.float64]] | None:
        """The arm and the value of every reward in the table's order, if the table lists them one by one."""
        entries = self._blocking and self._blocking.entries
        return (entries.arms, entries.means) if entries and entries.counts is None else None

    @cached_property
    def blocks(self) -> list[Blocks]:
        """The results by each column that looks like a period, an item or a segment that the arms share."""
        return self._blocking.evident() if self._blocking and len(self._blocking.entries.rows) else []

    @cached_property
    def looks_paired_by(self) -> str | None:
        """What to pass as ``by``, if the arms plainly met the same items."""
        return self._blocking.pairing(self.blocks) if self._blocking else None


def is_benchmark(grid: Grid, layout: Layout) -> bool:
    """Whether the rewards are the times that a benchmark tool exported."""
    named = set(words.tokens(layout.values[0].name))
    is_timed = named & words.TIME and layout.shape in ("lists", "across")
    return bool(is_timed or is_timing_export(grid) or (layout.shape == "lists" and {"stats", "data"} <= named))


def suggest_family(
    grid: Grid, layout: Layout, arms: Collection[Tally | Summary], levels: Collection[float]
) -> tuple[str, tuple[float, float] | None, str]:
    """The family, its bounds and the reason."""
    if layout.shape in ("summary", "totals"):
        return "gaussian-unknown", None, "the table gives only means and variances"
    if layout.shape == "counts":
        return "bernoulli", None, "the table counts successes in trials"
    if levels and set(levels) != {0, 1}:
        return "bounded", (min(levels), max(levels)), f"the ratings run from {min(levels):g} to {max(levels):g}"
    values = np.concatenate([tally.values for tally in arms if isinstance(tally, Tally)])
    if levels or (len(values) and ((values == 0) | (values == 1)).all()):
        return "bernoulli", None, "every reward is 0 or 1"
    if not len(values):
        return "gaussian-unknown", None, "there are no rewards yet"
    if is_benchmark(grid, layout):
        return "gaussian-unknown", None, "times have no upper bound"
    if values.min() >= 0 and values.max() <= 1:
        return "bounded", (0.0, 1.0), "every reward lies between 0 and 1"
    if values.min() >= 1 and values.max() <= 5 and (values % 1 == 0).all():
        return "bounded", (1.0, 5.0), "every reward is a whole number from 1 to 5"
    return "gaussian-unknown", None, "the rewards have no evident bounds"
