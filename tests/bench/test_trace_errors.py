"""The error rate and the simple regret over time."""

import numpy as np
import pytest
from scipy import stats

from agents import AT2, IDS, LilUCB, SequentialHalving, Uniform
from bai_gym import BAIEnv, Rule, benchmark, plots, trace
from bai_gym.policy.rule import plain_copy
from bai_gym.support.warning_classes import UnusedAnswerWarning

MEANS = [0.3, 0.0, 0.6]


class Fickle(Rule):
    """Its answer draws a random number and changes its memory, and either would change the later pulls."""

    def prepare(self, problem):
        self.shift = 0

    def choose(self, evidence):
        return (int(3 * evidence.random()) + self.shift) % 3

    def answer(self, evidence):
        self.shift += 1
        return evidence.challenger if evidence.random() < 0.3 else evidence.leader


class PlainFickle:
    def reset(self, problem, seed=None):
        self.rng = np.random.default_rng(seed)

    def act(self, obs):
        return int(self.rng.integers(3) if obs["counts"].all() else obs["counts"].argmin())

    def recommend(self, obs):
        return int(self.rng.integers(3))


def test_two_gaussian_arms_err_at_the_exact_rate():
    times, runs = np.array([2, 20, 100]), 4000
    found = trace(BAIEnv([0.3, 0.0]), Uniform(), times, runs)
    exact = stats.norm.sf(0.3 * np.sqrt(times / 4))
    assert (np.abs(found.error - exact) < 3.5 * np.sqrt(exact * (1 - exact) / runs)).all()
    np.testing.assert_allclose(found.regret, 0.3 * found.error)
    np.testing.assert_allclose(found.regret_std, 0.3 * np.sqrt(found.error * (1 - found.error)))


@pytest.mark.parametrize(
    ("agent", "keywords"),
    [
        (AT2(), {"epsilon": 0.35, "minimize": True}),
        (Fickle(), {}),
        (plain_copy(Fickle()), {}),
        (PlainFickle(), {}),
        (plain_copy(IDS()), {"top": 2}),
        (plain_copy(Uniform()), {"family": "bernoulli"}),  # whose sample means often tie
        (plain_copy(Uniform()), {"family": "bernoulli", "top": 2}),
    ],
)
def test_each_time_is_a_benchmark_with_that_budget(agent, keywords):
    times = [4, 9, 20]
    found = trace(BAIEnv(MEANS, **keywords), agent, times, 40)
    for moment, time in enumerate(times):
        (runs,) = benchmark(BAIEnv(MEANS, budget=time, **keywords), [agent], 40).values()
        assert (found.error[moment], found.regret[moment]) == pytest.approx(
            (np.mean(~runs.correct), runs.regret.mean())
        )
        np.testing.assert_allclose(found.counts[moment], runs.counts.mean(axis=0))


@pytest.mark.parametrize(
    ("agent", "keywords", "end"), [(SequentialHalving(), {"budget": 30}, 30), (LilUCB(), {"delta": 0.1}, 10**6)]
)
def test_an_agent_that_works_towards_an_end_is_asked_only_then(agent, keywords, end):
    env = BAIEnv(MEANS, **keywords)
    (runs,) = benchmark(env, [agent], 30).values()
    found = trace(env, agent, [3, end], 30)
    assert found.error.tolist() == pytest.approx([trace(env, Uniform(), [3], 30).error[0], np.mean(~runs.correct)])


def test_an_answer_that_fails_before_the_end_gives_way_to_the_sample_means():
    class Late(Uniform):
        compiled = False

        def answer(self, evidence):
            return -1

    with pytest.warns(UnusedAnswerWarning, match="gave -1"):
        found = trace(BAIEnv(MEANS), Late(), [9], 20)
    assert found.error == trace(BAIEnv(MEANS), Uniform(), [9], 20).error


def test_unknown_means_give_no_errors():
    found = trace(BAIEnv(arms=[lambda: 1, lambda: 0]), Uniform(), [4])
    assert np.isnan([found.error, found.regret]).all()
    with pytest.raises(ValueError, match="not known"):
        plots.errors(found)


def test_the_plot_draws_the_rates_and_leaves_out_zeros():
    found = trace(BAIEnv(MEANS), Uniform(), [6, 60, 6000], 100)
    for regret, values in (False, found.error), (True, found.regret):
        ax = plots.errors({"even": found}, regret=regret)
        np.testing.assert_array_equal(ax.lines[0].get_ydata(), [*values[:2], np.nan])
        assert ax.get_yscale() == "log"
    assert plots.errors(trace(BAIEnv([50, 0]), Uniform(), [2, 4])).get_yscale() == "linear"
