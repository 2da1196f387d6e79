"""Whether results come in clusters, such as the rows of one customer, which the test took for independent samples.

A claim's lead is a sum with a term for each result. If the results are independent, the products of two terms of one
cluster average 0. A covariate that moves every arm alike cancels within each of its values, and so is let pass.

A few runs of each arm, such as three seeds, are too few clusters for that test. They are compared by an F test when the
log is read.
"""

import math
import re

import numpy as np
from scipy.special import stdtrit

from bai_gym.data import Blocks, words
from bai_gym.live.diagnostics import remedies
from bai_gym.live.diagnostics.observed import Clusters, Grouping, Observed, upper_tail
from bai_gym.support.arrays import Floats
from bai_gym.support.checks import short_repr
from bai_gym.support.findings import Finding, Level

CLUSTER_LEVEL, RUN_LEVEL = 0.002, 0.005
"""The chances of a false caution: from clusters, over all columns and claims, and from a column of runs."""
HARMLESS_EFFECT = 1.2
"""Clusters that raise the variance of a lead by less than this factor are let pass."""
_SEGMENT = re.compile(
    r"\b(country|region|state|province|city|market|geo|timezone|language|lang|locale|currency|hour|weekday|age|segment"
    r"|category|type|genre|industry|department|tier|plan|channel|platform|browser|os|device)"
    r"( (code|name|group|of day))?$"
)
_MOST_SEGMENTS = 300


def names_a_segment(header: str) -> bool:
    """Whether a header names a fixed set of kinds, such as 'country', and not a sample of many, such as 'customer'."""
    return bool(_SEGMENT.search(" ".join(words.tokens(header))))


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


def _lead_and_variance(clusters: Clusters, alike: bool) -> tuple[float, float]:
    """The claim's lead, with each result counting the same or each cluster ``alike``, and its variance by clusters."""
    counts, sums = clusters.counts, clusters.sums
    if alike:
        counts, sums = np.minimum(counts, 1), sums / np.maximum(counts, 1)
    lead = float(sums.sum(axis=0) / counts.sum(axis=0) @ clusters.weights) + clusters.slack
    return lead, float((_errors(counts, sums, clusters.weights) ** 2).sum())


def _clusters_settle(clusters: Clusters, delta: float) -> bool:
    """Whether the sequential t-test (Wang and Ramdas 2023) settles the claim with a cluster for a sample."""
    size = int(clusters.counts.any(axis=1).sum())
    for lead, variance in (_lead_and_variance(clusters, alike) for alike in (False, True)):
        if lead > 0:
            explained = size / (size + 1) / (1 + size * variance / lead / lead)
            if -size / 2 * math.log1p(-explained) - math.log(size + 1) / 2 > -math.log(delta):
                return True
    return False


def _runs_settle(clusters: Clusters, delta: float) -> bool:
    """Whether Student's t-test at δ/10 settles the claim with a run for a sample. No sequential test could on three."""
    runs, (lead, variance) = np.count_nonzero(clusters.counts, axis=0).min(), _lead_and_variance(clusters, alike=True)
    return bool(runs > 1 and lead > -stdtrit(runs - 1, delta / 10) * math.sqrt(variance * runs / (runs - 1)))


def _are_segments(clusters: Clusters) -> bool:
    """Whether the clusters are segments that the arms share, so that the lead is an average over a fixed mix."""
    shared = clusters.counts[clusters.counts.all(axis=1)].sum() > clusters.counts.sum() / 2
    return bool(shared and len(clusters.counts) <= _MOST_SEGMENTS and names_a_segment(clusters.grouping.name))


def _is_an_outcome(clusters: Clusters) -> bool:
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


def _finding_on(clusters: Clusters, effect: float, chance: float, delta: float) -> Finding | None:
    """What one grouping shows against one claim, given its design effect and the chance of that."""
    grouping, count = clusters.grouping, clusters.counts.sum()
    clear = effect >= HARMLESS_EFFECT and (grouping.on_purpose or chance < CLUSTER_LEVEL)
    if grouping.run_chance is not None:
        if not (clear or grouping.run_chance < RUN_LEVEL) or _runs_settle(clusters, delta):
            return None
        text = (
            f"An arm's runs differ by more than their rows allow: the mean changes with {grouping.name}, and there "
            f"are too few runs to settle it. {grouping.way_out}"
        )
        return Finding("runs", Level.CAUTION, text)
    if not clear or _clusters_settle(clusters, delta) or _is_an_outcome(clusters):
        return None
    if _are_segments(clusters):
        text = f"The lead changes with {grouping.name}, so the answer holds only for this mix of its values."
        return Finding("segments", Level.NOTE, text, prominent=True)
    text = (
        f"Results with the same {grouping.name} resemble each other, so {count:,.0f} of them are worth only "
        f"about {count / effect:,.0f}, which is too few to settle it. {grouping.way_out}"
    )
    return Finding("clusters", Level.CAUTION, text)


def check_clusters(observed: Observed) -> Finding | None:
    """A caution if a stop rests on taking the results of one cluster or run for independent.

    Of several groupings, it is about the one that raises the variance most; of equal ones, about the last.
    """
    tested = [own for own in observed.clusters if observed.stopped and own.counts.sum(axis=1).max() > 1]
    delta, found = observed.problem.delta / (observed.problem.n_arms - 1), []
    for clusters in tested:
        effect, chance = design_effect(clusters)
        if finding := _finding_on(clusters, effect, chance * len(tested), delta):
            found.append(((finding.level is Level.CAUTION, effect), finding))
    return max(reversed(found), key=lambda entry: entry[0])[1] if found else None


def grouping_of(blocks: Blocks, keep_by: bool = True) -> Grouping:
    """The grouping by an unused column of a log. Its codes go by the log's rows."""
    way_out = remedies.for_clustered_rows(blocks.column, keep_by)
    return Grouping(short_repr(blocks.column), blocks.labels, blocks.codes, way_out, run_chance=blocks.run_chance)
