"""Columns that name an arm's runs, such as its seeds, and whether the runs differ by more than their rows allow."""

import re
from dataclasses import replace

import numpy as np
from scipy.special import fdtrc

from bai_gym.data import words
from bai_gym.data.shapes.entries import Codes, Entries

_RUN = re.compile(
    r"\b(seed|rng|run|rep|repeat|repetition|replicate|replica|trial|attempt|restart|fork|random state"
    r"|lauf|durchlauf|versuch|graine|semilla)s?( (id|name|no|nr|num|number|index|idx))?$"
)


def names_a_run(header: str) -> bool:
    """Whether a header is one such as 'seed', 'train_seed' or 'runId'."""
    return bool(_RUN.search(" ".join(words.tokens(header))))


def is_numbering(labels: list[str]) -> bool:
    """Whether three or more labels count from 0 or 1 and are otherwise alike, as 's1', 's2' and 's3' do."""
    stems = {label.rstrip("0123456789") for label in labels}
    numbers = {label.removeprefix(min(stems)) for label in labels}
    return len(labels) > 2 and any(numbers == set(map(str, range(start, start + len(labels)))) for start in (0, 1))


def _crossed(first: Codes, second: Codes) -> tuple[Codes, int]:
    """A code for each pair of codes that occurs, and the number of such pairs."""
    pairs, codes = np.unique(first * (second.max() + 1) + second, return_inverse=True)
    return codes, len(pairs)


def _centred(entries: Entries, groups: Codes) -> Entries:
    """The entries, each less the mean of its group."""
    counts, sums, _ = entries.pooled(groups, groups.max() + 1)
    return replace(entries, means=entries.means - sums[groups] / np.maximum(counts[groups], 1))


def chance_of_run_effects(entries: Entries, runs: Codes, itemings: list[Codes], certain: bool) -> float | None:
    """The p-value of the F test that all runs of an arm have one mean; None if there is nothing to test.

    ``itemings`` are the ways in which the entries might be items. If an arm's runs repeat such items, each item's mean
    is taken out first. Unless it is ``certain`` that these are runs, each must have its items just once, and what a run
    does to all arms is taken out too.
    """
    (cells, n_cells), n_runs, n_arms = _crossed(runs, entries.arms), runs.max() + 1, len(np.unique(entries.arms))
    groups, n_groups = entries.arms, n_arms
    for items in itemings:
        own, n_own = _crossed(items, entries.arms)
        if n_own > max(n_groups, n_cells) and _crossed(own, runs)[1] >= (1.5 * n_own if certain else len(runs)):
            groups, n_groups = own, n_own
    entries, between_df = _centred(entries, groups), n_cells - n_arms
    if not certain:
        entries, between_df = _centred(entries, runs), between_df - (n_runs - 1)
    counts, sums, squares = entries.pooled(cells, n_cells)
    within_df = counts.sum() - n_groups - (n_cells - n_arms)
    if min(between_df, within_df) < 1 or np.isnan(squares).any() or not (certain or n_arms < n_groups < len(runs)):
        return None
    between, within = float(sums**2 @ (1 / np.maximum(counts, 1))), float(squares.sum())
    if not within > 0:
        return float(between == 0)
    # An arm that varies little adds little to either sum, so it must add few degrees of freedom (Satterthwaite 1946).
    by_arm = entries.pooled(entries.arms, entries.arms.max() + 1)[2]
    share = by_arm.sum() ** 2 / (by_arm @ by_arm) / n_arms
    return float(fdtrc(max(1, share * between_df), share * within_df, between / between_df / (within / within_df)))
