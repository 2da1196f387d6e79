"""Empty cells that fall on some arms more than on others."""

import numpy as np

from bai_gym.data.notes import Notes, plural, quote
from bai_gym.support.arrays import Flags, Integers
from bai_gym.support.findings import Finding, Level

_LEVEL = 0.01
_FEWEST_GAPS = 3  # so many, if they are a fifth of the only arm that has any, need no test


def inner_gaps(missing: Flags) -> Integers:
    """The number of empty cells in each row of a matrix, without those at its end, which only make it shorter."""
    trailing = np.logical_and.accumulate(missing[:, ::-1], axis=1)
    return np.asarray(missing.sum(axis=1) - trailing.sum(axis=1), dtype=np.int64)


def check_gaps(arms: list[str], gaps: Integers, filled: Integers, notes: Notes) -> None:
    """Give a caution if an arm has more than its share of the gaps, by Fisher's exact test.

    A few gaps may fall on one arm by chance. They are a note, but one that keeps a gate from passing.
    """
    if len(arms) < 2 or not gaps.any():
        return
    from scipy.stats import hypergeom  # slow to import, and needed only here

    cells = gaps + filled
    chances = np.where(gaps > 0, hypergeom.sf(gaps - 1, cells.sum(), gaps.sum(), cells), np.inf)
    worst, significant = int(chances.argmin()), chances * len(arms) < _LEVEL
    alone = gaps[worst] == gaps.sum()
    if not (alone or significant.any()):
        return
    text = (
        f"{quote(arms[worst])} has no value in {gaps[worst]:,} of its {plural(int(cells[worst]), 'cell')}, and the "
        f"other arms in {gaps.sum() - gaps[worst]:,} of {cells.sum() - cells[worst]:,}. If those trials failed, the "
        "rest may flatter it. Give each failure a score, or delete the gaps if they have nothing to do with the result."
    )
    level = Level.CAUTION if significant.any() or gaps[worst] >= max(_FEWEST_GAPS, cells[worst] / 5) else Level.NOTE
    gapped = tuple(arm for arm, count in zip(arms, gaps, strict=True) if count)
    notes.findings.append(Finding("uneven-gaps", level, text, blocks_a_pass=True, arms=gapped))
