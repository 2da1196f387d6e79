"""The tests of saved samples, against SciPy's."""

import math

import numpy as np
import pytest
from scipy import stats

from bai_gym.live.gating import two_samples
from bai_gym.live.gating.two_samples import Summary, fewest_samples, rank_interval, t_quantiles, welch_interval

LEVELS = 0.004, 0.051


@pytest.mark.parametrize("decimals", [1, 12], ids=["ties", "no ties"])
@pytest.mark.parametrize("sizes", [(3, 3), (5, 5), (4, 30), (8, 9), (9, 9), (60, 25), (400, 300)])
def test_the_rank_interval_holds_what_scipy_does_not_reject(sizes, decimals):
    rng = np.random.default_rng(sum(sizes))
    old, new = (np.round(5 * rng.lognormal(0, 0.1, size), decimals) for size in sizes)
    low, high = rank_interval(old, new, LEVELS)
    for end, alternative, level, inward in (low, "greater", LEVELS[0], 1), (high, "less", LEVELS[1], -1):

        def rejects(ratio, alternative=alternative, level=level):
            return stats.mannwhitneyu(new, ratio * old, alternative=alternative).pvalue <= level

        if 0 < end < math.inf:
            assert rejects(end * (1 - inward * 1e-9)) and not rejects(end * (1 + inward * 1e-9))
        else:
            assert not rejects(100.0**-inward)


@pytest.mark.parametrize("level", [0.051, 0.05 / 200])
def test_repeated_values_decide_only_where_their_order_is_rare_enough(level):
    for olds, news in (1, 5), (1, 16), (2, 3), (3, 3), (2, 5), (20, 1), (7, 7), (8, 8):
        old, new = np.full(olds, 100.0), np.full(news, 110.0)
        exact = stats.mannwhitneyu(new + np.arange(news), old - np.arange(olds), alternative="greater", method="exact")
        assert rank_interval(old, new, (level, level)) == ((1.1, 1.1) if exact.pvalue <= level else (0, math.inf))


def test_large_samples_with_zeros_give_the_same_ends_by_search(monkeypatch):
    rng = np.random.default_rng(0)
    for old, new in rng.poisson([[[0.3]], [[3]], [[30]]], (3, 2, 40)).astype(float):
        expected = rank_interval(old, new, LEVELS)
        with monkeypatch.context() as patch:
            patch.setattr(two_samples, "_MOST_PAIRS", 0)
            assert rank_interval(old, new, LEVELS) == pytest.approx(expected)


@pytest.mark.parametrize("level", [0.05, 0.004, 5e-5])
def test_the_fewest_samples_are_the_fewest(level):
    def least_p(size):
        return stats.mannwhitneyu(np.arange(size) + size, np.arange(size), alternative="greater").pvalue

    assert least_p(fewest_samples(level)) <= level * (1 + 1e-9) < least_p(fewest_samples(level) - 1)


@pytest.mark.parametrize("freedom", [1, 1.5, 2, 4.2, 30, 400, 1e7])
def test_quantiles_of_t(freedom):
    for levels in (0.05, 0.3), (5e-5, 0.05), (1e-12, 0.01):
        assert t_quantiles(freedom, levels) == pytest.approx(stats.t.isf(levels, freedom), rel=1e-3)


def test_the_interval_of_summaries_agrees_with_welchs_test():
    rng, seen = np.random.default_rng(0), set()
    for _ in range(200):
        old, new = (Summary(int(rng.integers(2, 30)), rng.uniform(9, 12), rng.uniform(0.01, 3)) for _ in range(2))
        low, high = welch_interval(old, new, 1.05, LEVELS)
        figures = new.mean, new.sd, new.size, 1.05 * old.mean, 1.05 * old.sd, old.size
        greater = stats.ttest_ind_from_stats(*figures, equal_var=False, alternative="greater").pvalue
        seen.add(decisions := (low > 1.05, high <= 1.05))
        assert decisions == (greater < LEVELS[0], 1 - greater < LEVELS[1])
    assert len(seen) == 3


@pytest.mark.parametrize(("old", "new", "ratio"), [(2, 3, 1.5), (0, 0, 1), (0, 1, math.inf)])
def test_summaries_with_no_spread(old, new, ratio):
    assert welch_interval(Summary(5, old, 0), Summary(5, new, 0), 1.05, LEVELS) == (ratio, ratio)
