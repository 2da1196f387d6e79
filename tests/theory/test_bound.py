import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from reference import Sample
from scipy import optimize, stats

from bai_gym import BAIEnv, lower_bound
from bai_gym.support.warning_classes import ConvergenceWarning, LooseBoundsWarning, MisfitWarning, TieWarning


@pytest.mark.parametrize(
    ("family", "means", "time", "weights"),
    [
        ("gaussian", [10, 8, 7, 6.5], 2.4791, [0.41561, 0.39185, 0.11429, 0.07826]),
        ("gaussian", [10, 9.4, 7, 6.5], 22.6147, [0.49140, 0.49124, 0.01003, 0.00733]),
        ("gaussian", [7.25, 7.05, 7, 7.1], 463.2768, [0.40327, 0.14737, 0.08335, 0.36601]),
        ("bernoulli", [0.99, 0.96, 0.95, 0.97], 459.6095, [0.45775, 0.12157, 0.06727, 0.35340]),
        ("bernoulli", [0.5, 0.45, 0.43, 0.4], 989.7921, [0.41652, 0.39026, 0.13622, 0.05699]),
        ("bernoulli", [0.3, 0.21, 0.2, 0.19, 0.18], 326.6421, [0.33589, 0.25150, 0.17663, 0.13242, 0.10357]),
        ("bounded", [0.5, 0.45, 0.43, 0.4], 989.7921, [0.41652, 0.39026, 0.13622, 0.05699]),
        ("poisson", [5, 4, 3.5], 40.8780, [0.43899, 0.43983, 0.12118]),
        ("exponential", [2, 1.5, 1], 102.3569, [0.45122, 0.49425, 0.05453]),
    ],
)
def test_known_values(family, means, time, weights):
    bound = lower_bound(means, family)
    assert bound.characteristic_time == pytest.approx(time, abs=1e-4)
    assert bound.weights == pytest.approx(weights, abs=1e-5)
    assert bound.samples(0.1) == pytest.approx(time * 0.8 * np.log(9), rel=1e-4)


@pytest.mark.parametrize("family", ["gaussian", "bernoulli", "poisson", "exponential", "gaussian-unknown"])
@given(
    means=st.lists(st.integers(1, 49).map(lambda n: n / 50), min_size=2, max_size=5, unique=True),
    beta=st.sampled_from([None, None, 0.1, 0.5, 0.9]),
    epsilon=st.sampled_from([0, 0.01]),
    minimize=st.booleans(),
)
def test_no_nearby_allocation_is_better(family, means, beta, epsilon, minimize):
    sigma = tuple(0.1 * (1 + np.arange(len(means)))) if family.startswith("gaussian") else ()
    bound = lower_bound(means, family, beta, sigma=sigma or 1, epsilon=epsilon, minimize=minimize)
    spread = sigma or [0] * len(means)
    truth = Sample(family, [[m - s, m + s] for m, s in zip(means, spread, strict=True)], sigma, epsilon, minimize)
    best = 1 / bound.characteristic_time
    assert truth.indexes(bound.weights)[truth.rivals] == pytest.approx(best, rel=1e-6)
    if beta is not None:
        assert bound.weights[truth.leader] == pytest.approx(beta)
    for arm in range(len(means) if beta is None else 0):  # more or less for the leader, or for a rival
        for factor in 0.97, 1.03:
            moved = bound.weights * np.where(np.arange(len(means)) == arm, factor, 1)
            assert truth.indexes(moved / moved.sum()).min() < best * (1 + 1e-9)


def test_bounded_arms_against_a_direct_search():
    arms = [np.array([0.2, 0.55, 0.9, 0.93]), np.array([0.1, 0.31, 0.8])]
    truth = Sample("bounded", arms)
    direct = optimize.minimize_scalar(lambda w: -truth.pair(1, np.array([w, 1 - w]))[0], bounds=(0.05, 0.95))
    bound = lower_bound(arms=arms, family="bounded")
    assert bound.characteristic_time == pytest.approx(-1 / direct.fun, rel=1e-6)
    assert bound.weights[0] == pytest.approx(direct.x, abs=1e-3)


def test_a_distribution_and_its_quantiles_have_one_bound():
    laws = [stats.beta(1.5, 1), stats.beta(1, 1.5)]
    recorded = [law.ppf((np.arange(20_000) + 0.5) / 20_000) for law in laws]
    times = [lower_bound(arms=arms, family="bounded").characteristic_time for arms in (laws, recorded)]
    assert times[0] == pytest.approx(times[1], rel=1e-3)


def test_edge_means_ties_and_many_arms():
    assert lower_bound([1, 0], "bernoulli").characteristic_time == pytest.approx(1 / np.log(2))
    assert lower_bound([0, 0], "bernoulli", epsilon=0.1).characteristic_time == pytest.approx(-1 / np.log(0.9))
    assert lower_bound([1, 1], epsilon=0.5).characteristic_time == pytest.approx(8 / 0.5**2)
    assert lower_bound([1] + [0] * 99_999).characteristic_time == pytest.approx(2 * (1 + 99_999**0.5) ** 2)
    with pytest.raises(ValueError, match="tie for the best mean"):
        lower_bound([1, 1, 0])
    with pytest.raises(ValueError, match="beta"):
        lower_bound([1, 0], beta=1)


def test_with_epsilon_the_cheapest_right_answer_counts():
    # Arm 1 is nearly as good as arm 0 and far less noisy, so it is the easier one to defend.
    means, sigma = [1, 0.99, 0.9, 0.9], (1, 0.1, 1, 1)
    truth = Sample("gaussian", [[mean] for mean in means], sigma, 1.0)
    bound = lower_bound(means, sigma=sigma, epsilon=1.0)
    assert bound.characteristic_time == pytest.approx(1 / truth.indexes(bound.weights, leader=1).min())
    assert bound.characteristic_time < 1 / truth.indexes(truth.weights()).min()


def test_optima_at_an_edge_or_a_kink():
    assert lower_bound([1, 0.99], "bernoulli", epsilon=0.3).characteristic_time == pytest.approx(-1 / np.log(0.7))
    assert lower_bound([5, 1], "poisson", epsilon=1000, minimize=True).characteristic_time > 0.001
    kinked = {"means": [0.5, 0], "family": "gaussian-unknown", "sigma": [1e-6, 0.01], "minimize": True}
    assert lower_bound(**kinked).characteristic_time <= lower_bound(**kinked, beta=0.77).characteristic_time


@pytest.mark.parametrize(
    ("category", "instance"),
    [
        (TieWarning, {"means": [1, 1, 0]}),
        (MisfitWarning, {"means": [1, 0, 3], "linear": [[1, 0], [0, 1], [1, 1]]}),
        (LooseBoundsWarning, {"arms": [[0.50, 0.52], [0.51, 0.53]], "family": "bounded"}),
    ],
)
def test_each_pitfall_of_an_instance_has_its_own_class_of_warning(category, instance):
    with pytest.warns(UserWarning) as caught:
        BAIEnv(**instance)
    assert [warning.category for warning in caught] == [category]


def test_a_linear_bound_warns_only_if_it_has_not_converged(monkeypatch):
    rng = np.random.default_rng(0)
    features = rng.normal(size=(60, 8))
    means = features @ rng.normal(size=8)
    with warnings.catch_warnings(action="error"):
        solved = lower_bound(means, linear=features)
    monkeypatch.setattr("bai_gym.evidence.design._MOST_WORK", 1)
    with pytest.warns(ConvergenceWarning) as caught:
        rough = lower_bound(means, linear=features)
    assert [warning.filename for warning in caught] == [__file__]
    assert rough.samples(0.01) < solved.samples(0.01)
    assert solved.characteristic_time < rough.characteristic_time
