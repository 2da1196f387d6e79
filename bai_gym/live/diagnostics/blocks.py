"""Whether the blocks of a log, such as its days, bear out a lead in the pooled means.

If the means move between blocks and the arms' shares of the samples move too, the pooled lead is biased, and may be
reversed (Simpson's paradox). The lead within blocks, weighted by its precision, has no such bias. If samples go to
the arms at random, the two differ by noise of a known variance: that of Hausman (1978), and that of the arms' mix of
blocks, which grows with how much the blocks matter.
"""

import math
from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

from bai_gym.data import Blocks
from bai_gym.evidence.problem import Problem
from bai_gym.evidence.questions.base import Contrast
from bai_gym.live.diagnostics.observed import normal_tail
from bai_gym.support.arrays import Floats
from bai_gym.support.checks import short_repr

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
    caution: str


def _with_level(blocks: Blocks, level: float) -> Blocks:
    """One more arm, whose mean is known to be ``level`` in every block."""
    known = np.full(len(blocks.counts), 1e18)
    parts = (blocks.counts, known), (blocks.sums, known * level), (blocks.squares, 0 * known)
    counts, sums, squares = map(np.column_stack, parts)
    return Blocks(blocks.column, blocks.labels, counts, sums, squares)


class _Comparison:
    """A claim about two arms of a log, which holds if its lead is above 0. ``variances`` are those of one reward."""

    def __init__(self, blocks: Blocks, claim: Contrast, variances: Floats, sign: float) -> None:
        both, scales = [claim.better, claim.worse], np.array([claim.better_scale, claim.worse_scale])
        counts, sums = blocks.counts[:, both], blocks.sums[:, both] * scales
        self._shared = np.flatnonzero(counts.all(axis=1))
        self._blocks, self._variances, self._totals = blocks, variances[both] * scales**2, counts.sum(axis=0)
        self._counts, self._squares = counts[self._shared], blocks.squares[:, both][self._shared] * scales**2
        self._leads = (sums[self._shared] / self._counts) @ [sign, -sign] + claim.slack
        means = sums.sum(axis=0) / np.maximum(self._totals, 1e-300)
        between = (sums - counts * means).sum(axis=1) ** 2 / np.maximum(counts.sum(axis=1), 1e-300)
        self._between = float(between.sum() / max(self._totals.sum(), 1e-300))  # the variance of a block's own effect
        self.comparable = bool(len(self._shared) and self._variances.any())
        self.pooled = float(means @ [sign, -sign]) + claim.slack

    def within(self) -> tuple[float, float]:
        """The lead within blocks, and its variance."""
        precisions = 1 / (self._variances / self._counts).sum(axis=1)
        return float(precisions @ self._leads / precisions.sum()), float(1 / precisions.sum())

    def chance_of_bias(self) -> float:
        """The chance that the pooled lead exceeds the one within blocks by so much, if the shares never changed."""
        lead, variance = self.within()
        extra = max(variance - (self._variances / self._totals).sum(), 0.01 * variance)
        extra += self._between * (1 / self._totals).sum()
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


def _objection(
    comparison: _Comparison, better: str, worse: str, block: str, tests: int, fired: bool
) -> tuple[bool, str] | None:
    """Whether the blocks leave a claim in doubt, and what they show against it; None if they show nothing."""
    if not comparison.comparable:
        return None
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
        holds, sign = mostly, f"{worse} clearly beats {better} where {block} is {short_repr(label)}"
    else:
        return None
    return holds, sign


def disagreement_in(
    groupings: Sequence[Blocks], problem: Problem, means: Floats, variances: Floats, fired: bool
) -> Disagreement | None:
    """What the blocks of any column say against the answer of the pooled ``means``; None if they bear it out.

    ``variances`` are those of one reward of each arm, and ``fired`` says that the stopping rule has passed. Of several
    disagreements, one that holds the stop comes first.
    """
    question, labels, found = problem._question, list(map(short_repr, problem.names)), []
    if question.level is not None:
        groupings = [_with_level(blocks, question.level) for blocks in groupings]
        labels, variances = [*labels, f"the level {question.level:g}"], np.append(variances, 0.0)
    claims = question.claims(means) if groupings else []
    for blocks, claim in product(groupings, claims):
        comparison, column = _Comparison(blocks, claim, variances, question.sign), short_repr(blocks.column)
        names = labels[claim.better], labels[claim.worse]
        if objection := _objection(comparison, *names, column, len(groupings) * len(claims), fired):
            remedy = "Run the arms side by side in even shares, over the whole period that the answer should hold for."
            if question.paired:
                remedy = (
                    f"Compare within blocks, with advise --by {column}; or run the arms side by side, as race does."
                )
            caution = f"The blocks disagree with the pooled means: {objection[1]}. {remedy}"
            found.append(Disagreement(objection[0], (claim.better, claim.worse), blocks.column, caution))
    return max(found, key=lambda disagreement: disagreement.holds, default=None)
