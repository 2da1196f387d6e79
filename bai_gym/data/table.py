"""A table's arms, with how they were read and the family that suits them."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass, field

import numpy as np

from bai_gym.support.tally import Tally


@dataclass(frozen=True)
class Table:
    """What ``read_table`` found.

    Attributes:
        arms: Each arm's rewards, in order of first appearance. An arm with no results has an empty tally.
        shape: ``"long"``, ``"wide"``, ``"counts"`` or ``"ratings"``.
        notes: Printable lines on how the table was read and on everything that was left out.
        family: The suggested family.
        bounds: Its bounds, if it is ``"bounded"``.
        family_reason: A clause that says why.
        warnings: The notes that tell of skipped data or of a guess.
    """

    arms: dict[str, Tally]
    shape: str
    notes: list[str]
    family: str
    bounds: tuple[float, float] | None
    family_reason: str
    warnings: list[str] = field(default_factory=list)


def suggest_family(
    shape: str, arms: Iterable[Tally], levels: Collection[float]
) -> tuple[str, tuple[float, float] | None, str]:
    """The family, its bounds and the reason."""
    if shape == "counts":
        return "bernoulli", None, "the table counts successes in trials"
    if levels and set(levels) != {0, 1}:
        return "bounded", (min(levels), max(levels)), f"the ratings run from {min(levels):g} to {max(levels):g}"
    values = np.concatenate([tally.values for tally in arms])
    if levels or (len(values) and ((values == 0) | (values == 1)).all()):
        return "bernoulli", None, "every reward is 0 or 1"
    if not len(values):
        return "gaussian-unknown", None, "there are no rewards yet"
    if values.min() >= 0 and values.max() <= 1:
        return "bounded", (0.0, 1.0), "every reward lies between 0 and 1"
    if values.min() >= 1 and values.max() <= 5 and (values % 1 == 0).all():
        return "bounded", (1.0, 5.0), "every reward is a whole number from 1 to 5"
    return "gaussian-unknown", None, "the rewards have no evident bounds"
