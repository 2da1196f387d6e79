"""Whether the blocks of a log, such as its days, agree with a lead in the pooled means.

If the means move between blocks and the arms' shares of the samples move too, the pooled lead is biased, and may be
reversed (Simpson's paradox). The lead within blocks, weighted by its precision, has no such bias. If samples go to
the arms at random, the two differ by noise of a known variance: that of Hausman (1978), and that of the arms' mix of
blocks, which grows with how much the blocks matter.

All this holds only for a column that the arm cannot move. Time is one; of any other, only the user can tell.
"""

import math
from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

from bai_gym.data import Blocks
from bai_gym.evidence.problem import Problem
from bai_gym.evidence.questions.base import Contrast
from bai_gym.live.diagnostics import remedies
from bai_gym.live.diagnostics.clusters import names_a_segment
from bai_gym.live.diagnostics.observed import normal_tail, weights_of
from bai_gym.support.arrays import Floats
from bai_gym.support.checks import short_repr
from bai_gym.support.findings import Finding, Level

BLOCK_LEVEL = 0.002
"""The chance of a false caution, for each of the two tests."""
CLEAR_LEAD = 3.0
"""A biased pooled lead does not hold the stop if the lead within blocks is so many standard errors."""
LARGE_BLOCK = 20
"""The samples of each arm from which one block is tested alone."""


class Disagreement(NamedTuple):
    """What blocks show against a claim about a ``pair`` of arms. If it ``holds`` the stop, a finding says so."""

    pair: tuple[int, int]
    holds: bool
    findings: list[Finding]


class _Comparison:
    """A claim about the arms of a log, which holds if its lead is above 0. ``variances`` are those of one reward."""

    def __init__(self, blocks: Blocks, claim: Contrast, variances: Floats, problem: Problem) -> None:
        weights, slack = weights_of(claim, problem)
        arms, scales, signs = list(weights), np.abs(list(weights.values())), np.sign(list(weights.values()))
        counts, sums = blocks.counts[:, arms], blocks.sums[:, arms] * scales
        self._shared = np.flatnonzero(counts.all(axis=1))
        self._blocks, self._variances, self._totals = blocks, variances[arms] * scales**2, counts.sum(axis=0)
        self._counts, self._squares = counts[self._shared], blocks.squares[:, arms][self._shared] * scales**2
        self._leads = (sums[self._shared] / self._counts) @ signs + slack
        means = sums.sum(axis=0) / np.maximum(self._totals, 1e-300)
        between = (sums - counts * means).sum(axis=1) ** 2 / np.maximum(counts.sum(axis=1), 1e-300)
        self._between = float(between.sum() / max(self._totals.sum(), 1e-300))  # the variance of a block's own effect
        self.comparable = bool(len(self._shared) and self._variances.any())
        self.pooled = float(means @ signs) + slack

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


def _findings_on(
    blocks: Blocks, comparison: _Comparison, arms: list[str], tests: int, fired: bool, pairable: bool
) -> list[Finding]:
    """What the blocks show against the claim that the first of the ``arms`` is the better, as one of so many tests."""
    (lead, variance), chance = comparison.within(), comparison.chance_of_bias()
    block_chance, label, mostly = comparison.worst_block()
    (better, worse), column = arms, short_repr(blocks.column)
    moved = f"the arms' shares of the samples changed with {column}, and so did the means"
    # A settled lead is almost never reversed by chance, so a reversal needs less evidence of bias.
    if lead <= 0 and (chance * tests < BLOCK_LEVEL or (fired and chance < 0.025)):
        holds = True
        symptom = f"{better} leads in the pooled results, but {worse} does within each {column} on average: {moved}"
    elif chance * tests < BLOCK_LEVEL:
        holds = lead < CLEAR_LEAD * math.sqrt(variance)
        symptom = f"the pooled lead of {better} over {worse} is inflated: {moved}"
    elif block_chance * tests < BLOCK_LEVEL:
        holds, symptom = mostly, f"{worse} clearly beats {better} where {column} is {short_repr(label)}"
        if not blocks.is_time or names_a_segment(blocks.column):  # an average over segments need not hold in each
            text = f"The answer is an average over all rows: {symptom}."
            return [Finding("segments", Level.NOTE, text, prominent=True)]
    else:
        return []
    text = f"The blocks disagree with the pooled means: {symptom}. "
    if not blocks.is_time:
        text += f"This applies only if the arm cannot move {column}; if it can, delete that column. "
    caution = Finding("blocks", Level.CAUTION, text + remedies.for_blocks(blocks.column, pairable))
    hold = Finding("blocks", Level.HOLD, f"the blocks of {column} do not bear out the pooled lead")
    return [caution, hold] if holds else [caution]


def disagreement_in(
    groupings: Sequence[Blocks], problem: Problem, means: Floats, variances: Floats, fired: bool
) -> Disagreement | None:
    """What the blocks of any column show against the answer of the pooled ``means``; None if they agree with it.

    ``variances`` are those of one reward of each arm, and ``fired`` says that the stopping rule has passed. Of several
    disagreements, a hold comes before a caution, and a caution before a note.
    """
    question, labels, found = problem._question, list(map(short_repr, problem.names)), []
    if question.level is not None:
        labels.append(f"the level {question.level:g}")
    claims = question.claims(means) if groupings else []
    for blocks, claim in product(groupings, claims):
        comparison, pair = _Comparison(blocks, claim, variances, problem), (claim.better, claim.worse)
        arms, tests = [labels[arm] for arm in pair], len(groupings) * len(claims)
        if comparison.comparable and (own := _findings_on(blocks, comparison, arms, tests, fired, question.paired)):
            found.append(Disagreement(pair, own[-1].level is Level.HOLD, own))
    return max(found, key=lambda own: (own.holds, own.findings[0].level is Level.CAUTION), default=None)
