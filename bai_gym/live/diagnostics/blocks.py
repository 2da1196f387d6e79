"""Whether the blocks of a log, such as its days, bear out a lead in the pooled means.

If the means move between blocks and the arms' shares of the samples move too, the pooled lead is biased, and may be
reversed (Simpson's paradox). The lead within blocks, weighted by its precision, has no such bias. Where the blocks
do not matter, the two differ by noise of a known variance (Hausman 1978).
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bai_gym.data import Blocks
from bai_gym.live.diagnostics.tails import normal_tail
from bai_gym.support.arrays import Floats
from bai_gym.support.checks import shown

LEVEL = 0.002
"""The chance of a false caution, for each of the two tests."""
CLEAR = 3.0
"""The standard errors by which a lead within blocks must stand to bear out a biased pooled one."""
LARGE_BLOCK = 20
"""The samples of each arm from which one block is tested alone."""


class Disagreement(NamedTuple):
    """``holds`` says that the blocks leave the order of ``pair`` in doubt, so that there must be no stop."""

    holds: bool
    pair: tuple[int, int]
    column: str
    finding: str

    @property
    def remedy(self) -> str:
        """What to do when the best arm is sought."""
        return (
            f"Compare within blocks, with advise --by {shown(self.column)}; or run the arms side by side, as race does."
        )


def with_level(blocks: Blocks, level: float) -> Blocks:
    """One more arm, whose mean is known to be ``level`` in every block."""
    known = np.full(len(blocks.counts), 1e18)
    parts = (blocks.counts, known), (blocks.sums, known * level), (blocks.squares, 0 * known)
    return Blocks(blocks.column, blocks.labels, *map(np.column_stack, parts))


class Comparison:
    """Two arms of a log. ``variances`` are those of one reward; a lead is ``sign`` × the difference, plus ε."""

    def __init__(self, blocks: Blocks, pair: tuple[int, int], variances: Floats, sign: float, epsilon: float) -> None:
        both = list(pair)
        counts, sums = blocks.counts[:, both], blocks.sums[:, both]
        self._shared = np.flatnonzero(counts.all(axis=1))
        self._blocks, self._variances, self._totals = blocks, variances[both], counts.sum(axis=0)
        self._counts, self._squares = counts[self._shared], blocks.squares[:, both][self._shared]
        self._leads = (sums[self._shared] / self._counts) @ [sign, -sign] + epsilon
        self.comparable = bool(len(self._shared) and self._variances.any())
        self.pooled = float((sums.sum(axis=0) / np.maximum(self._totals, 1e-300)) @ [sign, -sign]) + epsilon

    def within(self) -> tuple[float, float]:
        """The lead within blocks, and its variance."""
        precisions = 1 / (self._variances / self._counts).sum(axis=1)
        return float(precisions @ self._leads / precisions.sum()), float(1 / precisions.sum())

    def chance_of_bias(self) -> float:
        """The chance that the pooled lead exceeds the one within blocks by so much, if blocks do not matter."""
        lead, variance = self.within()
        extra = max(variance - (self._variances / self._totals).sum(), 0.01 * variance)
        return normal_tail((self.pooled - lead) / math.sqrt(extra))

    def worst_block(self) -> tuple[float, str, bool]:
        """The chance of the clearest loss in one large block, its label, and whether most such blocks are lost."""
        large = np.flatnonzero(self._counts.min(axis=1) >= LARGE_BLOCK)
        if not len(large):
            return 1.0, "", False
        counts, leads = self._counts[large], self._leads[large]
        variances = np.fmax(self._variances, (self._squares[large] / counts).max(axis=1, keepdims=True))
        scores = leads / np.sqrt((variances / counts).sum(axis=1))
        label = self._blocks.labels[self._shared[large[scores.argmin()]]]
        return normal_tail(-scores.min()) * len(large), label, bool((leads < 0).mean() > 0.5)


def disagreement_in(
    comparison: Comparison, pair: tuple[int, int], labels: Sequence[str], column: str, tests: int, fired: bool
) -> Disagreement | None:
    """What the blocks say against a pair's order, as one of so many ``tests``. ``fired``: the stopping rule has."""
    if not comparison.comparable:
        return None
    better, worse, block = labels[pair[0]], labels[pair[1]], shown(column)
    (lead, variance), chance = comparison.within(), comparison.chance_of_bias()
    moved = f"the arms' shares of the samples changed with {block}, and so did the means"
    block_chance, label, mostly = comparison.worst_block()
    # A settled lead all but never turns round by chance, so that needs less evidence of bias.
    if lead <= 0 and (chance * tests < LEVEL or (fired and chance < 0.025)):
        holds, sign = True, f"{better} leads in the pooled results, but {worse} does within each {block} on average"
        sign += f": {moved}"
    elif chance * tests < LEVEL:
        holds, sign = lead < CLEAR * math.sqrt(variance), f"the pooled lead of {better} over {worse} is inflated"
        sign += f": {moved}"
    elif block_chance * tests < LEVEL:
        holds, sign = mostly, f"{worse} clearly beats {better} where {block} is {shown(label)}"
    else:
        return None
    return Disagreement(holds, pair, column, f"The blocks disagree with the pooled means: {sign}.")
