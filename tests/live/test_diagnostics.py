import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from bai_gym.evidence.problem import make_problem
from bai_gym.live.diagnostics import findings_on
from bai_gym.live.diagnostics.clusters import design_effect
from bai_gym.live.diagnostics.observed import BINS, HEAD, Clusters, Grouping, Observed, Order, Sketch, upper_tail
from bai_gym.live.diagnostics.order import check_order, neighbour_cumulants
from bai_gym.live.diagnostics.shape import check_dispersion, check_shape, skew_score


def observed(*sequences, family="gaussian-unknown", **more):
    problem = make_problem(range(max(2, len(sequences))), family)
    series = {f"arm {arm}": Sketch.of(values) for arm, values in enumerate(sequences)}
    return Observed(problem, np.zeros(problem.n_arms), series, [Order(series, "")], **more)


def assert_caution(finding, kind, words):
    assert (finding.kind, finding.level) == (kind, "caution")
    assert words in finding.text


@given(st.lists(st.integers(0, 300), min_size=1, max_size=6))
def test_a_sketch_made_in_pieces_matches_plain_formulas(sizes):
    values = 1e9 + np.random.default_rng(sizes).exponential(size=sum(sizes) + 4)
    sketch = Sketch()
    for piece in np.split(values, np.cumsum(sizes)):
        sketch = sketch.extended(piece)
    centred = (values - 1e9) - (values - 1e9).mean()
    assert (sketch.deviation, sketch.skewness) == pytest.approx((centred.std(), stats.skew(centred)))
    assert neighbour_cumulants(sketch)[0] == pytest.approx(centred[1:] @ centred[:-1] / centred.var() + 1)
    np.testing.assert_allclose(sketch.bins, np.add.reduceat(values - values[0], range(0, len(values), sketch.width)))
    assert len(sketch.bins) <= BINS
    assert sketch.head.tolist() == values[:HEAD].tolist()


def test_a_tally_has_the_moments_of_its_values():
    sketch = Sketch.of_tally(np.array([0.0, 1, 9]), np.array([900.0, 70, 30]))
    values = np.repeat([0, 1, 9], [900, 70, 30])
    assert (sketch.mean, sketch.deviation, sketch.skewness) == pytest.approx((0.34, values.std(), stats.skew(values)))
    assert sketch.share_of_median() == pytest.approx(0.9, abs=0.005)


def test_the_neighbour_statistic_averages_zero_over_all_orders():
    found = [neighbour_cumulants(Sketch.of(order))[0] for order in itertools.permutations([0, 1, 1, 4, 9])]
    assert np.mean(found) == pytest.approx(0, abs=1e-12)


@pytest.mark.parametrize("count", [8, 30, 5000])
def test_the_skew_score_is_scipys(count):
    values = np.random.default_rng(0).exponential(size=count)
    assert skew_score(stats.skew(values), count) == pytest.approx(stats.skewtest(values).statistic)


@pytest.mark.parametrize("degrees", [10, 100, 10_000])
def test_the_tail_is_a_little_above_that_of_chi_square(degrees):
    assert 0.001 < upper_tail(stats.chi2.isf(0.001, degrees) - degrees, 2 * degrees, 8 * degrees) < 0.002


@pytest.mark.parametrize(
    "draw",
    [
        lambda rng: rng.normal(size=12),
        lambda rng: rng.random(300) < 0.01,
        lambda rng: rng.lognormal(0, 2, 100),
        lambda rng: rng.standard_t(3, 200),
    ],
)
def test_independent_values_of_any_shape_seldom_seem_to_drift(draw):
    rng = np.random.default_rng(0)
    assert sum(bool(check_order(observed(draw(rng), draw(rng), draw(rng)))) for _ in range(600)) <= 12


def test_dependence_slow_drift_and_one_bad_arm_among_many_are_seen():
    rng = np.random.default_rng(0)
    assert_caution(check_order(observed(np.repeat(rng.normal(size=40), 2))), "order", "resemble each other")
    falling = rng.random(20_000) < np.linspace(0.05, 0.03, 20_000)
    assert_caution(check_order(observed(falling)), "order", "the mean of arm 0 moved")
    steady = rng.normal(size=(60, 500))
    assert check_order(observed(*steady)) is None
    assert_caution(check_order(observed(*steady, rng.normal(size=40).cumsum())), "order", "arm 60")


def test_a_gentle_trend_that_many_arms_share_is_seen():
    values = np.random.default_rng(0).normal(size=(12, 30)) - np.linspace(0, 0.9, 30)
    assert_caution(check_order(observed(*values)), "order", "later results are lower")
    assert check_order(observed(*values, paired=True)) is None


def test_arms_that_are_left_out_bring_no_caution():
    rng = np.random.default_rng(0)
    steady, wild = rng.normal(size=200), np.sort(rng.lognormal(size=200))
    assert [found.kind for found in findings_on(observed(wild, steady, family="gaussian"))] == [
        "order",
        "shape",
        "overdispersion",
    ]
    assert findings_on(observed(wild, steady, family="gaussian", undecided=[0])) == []


def clustered(values, codes):
    return Clusters.of_leads(Grouping("column", range(codes.max() + 1), codes, ""), values, 0.0)


def test_the_design_effect_is_that_of_kish():
    rng, codes = np.random.default_rng(0), np.arange(40_000) // 10
    values = rng.normal(size=4000)[codes] * 0.3**0.5 + rng.normal(size=40_000) * 0.7**0.5
    effect, chance = design_effect(clustered(values, codes))
    assert (effect, chance < 1e-9) == (pytest.approx(1 + 9 * 0.3, rel=0.07), True)  # its standard error is 2.2%


@pytest.mark.parametrize("draw", [lambda rng: rng.normal(size=300), lambda rng: 1.0 * (rng.random(300) < 0.03)])
def test_independent_values_seldom_seem_to_cluster(draw):
    rng = np.random.default_rng(0)
    chances = [design_effect(clustered(draw(rng), rng.geometric(0.05, 300) - 1))[1] for _ in range(1000)]
    assert sum(chance < 0.01 for chance in chances) <= stats.binom.ppf(0.999, 1000, 0.01)


def test_shapes():
    rng = np.random.default_rng(0)
    normal = rng.normal(size=200)
    assert check_shape(observed(normal, rng.uniform(size=200), normal.round())) is None
    assert_caution(check_shape(observed(normal, -rng.lognormal(size=200))), "shape", "arm 1 is strongly skewed")
    assert_caution(
        check_shape(observed(normal * (rng.random(200) < 0.2), normal)), "shape", "arm 0 is mostly one value (0,"
    )
    assert check_shape(observed(rng.exponential(size=50_000))) is None
    assert check_shape(observed([1] * 50, [2] * 50)) is None


@pytest.mark.parametrize(
    ("family", "draw"),
    [
        ("gaussian", lambda rng, scale: rng.normal(0, scale)),
        ("poisson", lambda rng, scale: rng.poisson(3 * scale)),
        ("poisson", lambda rng, scale: rng.poisson(0.3 * scale**2)),
        ("exponential", lambda rng, scale: rng.exponential(scale)),
    ],
)
def test_overdispersion_is_seen_and_seldom_imagined(family, draw):
    rng = np.random.default_rng(0)
    false = [
        check_dispersion(observed(*draw(rng, np.ones((2, size))), family=family)) for size in [3, 10, 50, 200] * 150
    ]
    assert sum(map(bool, false)) <= 8
    mixed = draw(rng, rng.choice([0.2, 2.5], 300))
    assert_caution(
        check_dispersion(observed(draw(rng, np.ones(300)), mixed, family=family)),
        "overdispersion",
        "overdispersed: arm 1",
    )
