"""Whether results come in clusters, such as the rows of one customer, which the test took for independent samples.

A claim's lead is a sum with a term for each result. If the results are independent, the products of two terms of one
cluster average 0. A covariate that moves every arm alike cancels within each of its values, and so is let pass.
"""

import math

import numpy as np

from bai_gym.data import Blocks
from bai_gym.live import wording
from bai_gym.live.diagnostics.observed import Clusters, Grouping, Observed, upper_tail
from bai_gym.support.arrays import Floats
from bai_gym.support.checks import short_repr

LEVEL = 0.002
"""The chance of a false caution, over all columns and claims."""
SLIGHT = 1.2
"""Clusters that raise the variance of a lead by less than this factor are let pass."""


def _errors(counts: Floats, sums: Floats, weights: Floats) -> Floats:
    """Each cluster's part in the error of the lead."""
    totals = counts.sum(axis=0)
    return (sums - counts * sums.sum(axis=0) / totals) @ (weights / totals)


def design_effect(clusters: Clusters) -> tuple[float, float]:
    """The factor by which clusters raise the variance of the lead, and the chance of so much from independent results.

    The chance takes each cluster's own sum of squares as given, so it assumes no shape and no common variance.
    """
    counts, sums, totals = clusters.counts, clusters.sums, clusters.counts.sum(axis=0)
    between = (sums - counts * sums.sum(axis=0) / totals) ** 2 / np.maximum(counts, 1)
    if_independent = (clusters.squares + between) @ (clusters.weights / totals) ** 2
    if not if_independent.sum() > 0:
        return 1.0, 1.0
    effect = float((_errors(counts, sums, clusters.weights) ** 2).sum() / if_independent.sum())
    shares, others = if_independent / if_independent.sum(), 1 - 1 / np.maximum(counts.sum(axis=1), 1)
    third = 8 * shares**3 @ (others * np.maximum(2 * others - 1, 0))
    return effect, upper_tail(effect - 1, float(2 * shares**2 @ others), float(third))


def _stop_stands(clusters: Clusters, level: float) -> bool:
    """Whether the sequential t-test (Wang and Ramdas 2023) settles the claim with a cluster for a sample.

    It may do so with each result counting alike, or with each cluster.
    """
    size, weights = int(clusters.counts.any(axis=1).sum()), clusters.weights
    alike = np.minimum(clusters.counts, 1), clusters.sums / np.maximum(clusters.counts, 1)
    for counts, sums in (clusters.counts, clusters.sums), alike:
        lead = float(sums.sum(axis=0) / counts.sum(axis=0) @ weights) + clusters.slack
        if lead > 0:
            explained = size / (size + 1) / (1 + size * float(((_errors(counts, sums, weights) / lead) ** 2).sum()))
            if -size / 2 * math.log1p(-explained) - math.log(size + 1) / 2 > level:
                return True
    return False


def _is_a_measurement(clusters: Clusters) -> bool:
    """Whether the column restates the results for every arm, or is a number that rises or falls with them.

    The names of customers or passages do neither.
    """
    present = clusters.counts.any(axis=1)
    counts, sums = clusters.counts[present], clusters.sums[present]
    means = sums.sum(axis=1) / counts.sum(axis=1)
    within = clusters.squares.sum() + ((sums - counts * means[:, None]) ** 2 / np.maximum(counts, 1)).sum()
    if (np.count_nonzero(counts, axis=1) > 1).any() and within <= 1e-9 * means.var() * counts.sum():
        return True
    try:
        numbers = np.array([label or math.nan for label in clusters.grouping.labels], float)[present]
    except (ValueError, TypeError, OverflowError):
        return False
    known = np.isfinite(numbers)
    if known.sum() < 3 or not np.ptp(means[known]) > 0:
        return False
    correlation = np.corrcoef(numbers[known].argsort().argsort(), means[known])[0, 1]
    return bool(abs(correlation) > max(0.5, 3 / math.sqrt(known.sum())))


def cluster_caution(observed: Observed) -> str | None:
    """A caution if a stop rests on taking the results of one cluster for independent."""
    if not observed.stopped:
        return None
    tested = [found for found in observed.clusters if found.counts.sum(axis=1).max() > 1]
    level = math.log(observed.problem.n_arms - 1) - math.log(observed.problem.delta)
    worst, caution = SLIGHT, None
    for clusters in tested:
        effect, chance = design_effect(clusters)
        clear = effect >= worst and (clusters.grouping.on_purpose or chance * len(tested) < LEVEL)
        if clear and not _stop_stands(clusters, level) and not _is_a_measurement(clusters):
            worst, count, grouping = effect, clusters.counts.sum(), clusters.grouping
            caution = (
                f"Results with the same {grouping.name} resemble each other, so {count:,.0f} of them are worth only "
                f"about {count / effect:,.0f}, which is too few to settle it. {grouping.way_out}"
            )
    return caution


def grouping_of(blocks: Blocks, keep_by: bool = True) -> Grouping:
    """An unused column of a log. Its codes go by the log's rows."""
    way_out = wording.regroup_rows(blocks.column, keep_by)
    return Grouping(short_repr(blocks.column), blocks.labels, blocks.codes, way_out)
