import _thread
import threading

import gymnasium as gym
import numpy as np
import pytest
from common import BETA_ARMS, INSTANCES, assert_same_runs, env_of, every_agent
from scipy import stats

from agents import AT2, IAT2, BetaTopTwo, Policy, Uniform
from bai_gym import BAIEnv, benchmark, play
from bai_gym.support.warning_classes import StallWarning


class RoundRobin:
    def reset(self, problem, seed=None):
        pass

    def act(self, obs):
        return int(obs["counts"].argmin())


def assert_equals_play(env, agents, runs=12):
    results = benchmark(env, agents, runs, seed=5, workers=1)
    assert_same_runs(results, benchmark(env, agents, runs, seed=5, workers=2))
    for name, agent in agents.items():
        assert results[name].compiled
        for run, seed in enumerate(results.seeds):
            episode = play(env, agent, int(seed))
            for field in "samples", "counts", "recommendation", "correct", "truncated":
                np.testing.assert_array_equal(getattr(results[name], field)[run], getattr(episode, field), name)


@pytest.mark.parametrize("family", INSTANCES)
def test_run_i_equals_play_for_every_agent(family):
    for goal in {}, {"epsilon": 0.1, "minimize": True}, {"minimize": True, "max_samples": 40}:
        env = env_of(family, **goal)
        assert_equals_play(env, every_agent(env.problem), runs=40 if not goal else 8)


@pytest.mark.parametrize("family", INSTANCES)
def test_run_i_equals_play_under_proven_stopping(family):
    assert_equals_play(env_of(family, stopping="proven"), {"iat2": IAT2()}, runs=40)


@pytest.mark.parametrize(
    "options",
    [
        {"arms": BETA_ARMS, "family": "bounded", "shuffle": True},
        {"prior": {"n_arms": 6, "low": 0, "high": 3, "min_gap": 0.5}},
        {"arms": [stats.t(5), stats.norm(1), [0, 1, -2]], "stopping": "kaufmann-koolen"},
        {"means": [3] + [0] * 300, "max_samples": 900},
    ],
    ids=["shuffle", "prior", "mixed", "many"],
)
def test_run_i_equals_play_for_other_arms(options):
    assert_equals_play(BAIEnv(**options), {"at2": AT2(), "beta": BetaTopTwo()}, runs=3)


def test_other_agents_and_wrappers_land_in_the_same_table():
    class Overriding(AT2):
        def act(self, obs):
            return int(obs["counts"].argmin())

    class Renamed(Uniform):
        pass

    env = env_of("gaussian")
    results = benchmark(env, [Uniform(), RoundRobin(), Overriding(), Renamed()], 10)
    wrapped = benchmark(gym.wrappers.RecordEpisodeStatistics(env), [Uniform()], 10)["Uniform"]
    assert [runs.compiled for runs in (*results.values(), wrapped)] == [True, False, False, True, False]
    for runs in (*results.values(), wrapped):
        np.testing.assert_array_equal(runs.counts, results["Uniform"].counts)
    assert "reset/step" in str(results)


def test_a_time_limit_truncates():
    runs = benchmark(gym.make("BAI-v0", means=[0, 0.01], max_episode_steps=7), [AT2()], 3)["AT2"]
    assert runs.samples.tolist() == [7] * 3
    assert runs.truncated.all()


def test_callable_arms_have_no_error_rate_or_bound():
    results = benchmark(BAIEnv(arms=[lambda rng: rng.normal(), lambda rng: rng.normal(2)]), [AT2()], 5)
    assert results["AT2"].correct.tolist() == [None] * 5
    assert (results.summary()["AT2"]["error_rate"], results.lower_bound) == (None, None)


def test_the_table_matches_scipy():
    results = benchmark(BAIEnv([0.3, 0, 0.1], delta=0.5), [AT2(), Uniform()], 400)
    row, samples, best = results.summary()["Uniform"], results["Uniform"].samples, results["AT2"].samples
    errors = int((~results["Uniform"].correct).sum())
    assert errors == (results["Uniform"].recommendation != 0).sum() > 0
    assert [row["mean"], row["standard_error"]] == pytest.approx([samples.mean(), stats.sem(samples)])
    assert [row["median"], row["p95"]] == pytest.approx(np.percentile(samples, [50, 95]))
    assert row["difference_interval"] == pytest.approx(stats.ttest_rel(samples, best).confidence_interval())
    assert row["error_interval"] == pytest.approx(stats.binomtest(errors, 400).proportion_ci())
    easy = benchmark(BAIEnv(), [AT2()], 50)
    assert easy.summary()["AT2"]["ratio_to_bound"] == pytest.approx(easy["AT2"].samples.mean() / 17.088, rel=1e-3)


def test_truncated_runs_are_neither_in_a_mean_nor_verdicts():
    results = benchmark(BAIEnv([0.5, 0], max_samples=350), [AT2()], 200)
    row, truncated = results.summary()["AT2"], int(results["AT2"].truncated.sum())
    assert 10 < truncated == row["truncated"] < 100
    assert (row["mean"], row["p95"], row["ratio_to_bound"], row["best"], row["errors"]) == (None, None, None, False, 0)
    assert row["error_interval"] == pytest.approx(stats.binomtest(0, 200 - truncated).proportion_ci())
    assert f"> {results['AT2'].samples.mean():.1f}" in str(results)


def test_more_runs_extend_the_seeds_and_another_seed_changes_them():
    few, more, other = (benchmark(BAIEnv(), [AT2()], runs, seed).seeds for runs, seed in ((5, 0), (9, 0), (9, 1)))
    assert few.tolist() == more[:5].tolist()
    assert len({*more, *other}) == 18


def test_ctrl_c_stops_an_endless_run():
    benchmark(BAIEnv(), [AT2()], 1)
    threading.Timer(0.5, _thread.interrupt_main).start()
    with pytest.raises(KeyboardInterrupt):
        benchmark(BAIEnv(stopping="never", max_samples=10**15), [AT2()], 64)
    assert not [thread for thread in threading.enumerate() if thread.name.startswith("bai-gym")]


@pytest.mark.parametrize("pulls_each", [0, 1])
def test_a_stalled_agent_is_flagged(pulls_each):
    agent = Policy(lambda obs: obs["counts"].argmin() if obs["counts"].min() < pulls_each else 0)
    with pytest.warns(StallWarning, match="Policy"):
        assert play(BAIEnv([1, 0.9, 0], max_samples=60_000), agent, 0).truncated


@pytest.mark.filterwarnings("error")
def test_a_long_run_is_not_taken_for_a_stall():
    assert play(BAIEnv([1, 0.999, 0], max_samples=60_000), AT2(), 0).truncated


def test_progress_bar(capsys):
    benchmark(BAIEnv(), [AT2()], 50, progress=True)
    assert "/50" in capsys.readouterr().err
    benchmark(BAIEnv(), [AT2()], 50, progress=False)
    assert not capsys.readouterr().err


def test_names_stay_text_in_the_table():
    table = str(benchmark(BAIEnv({"\x1b[2Jwin\n": 3, "b": 0}), {"007": AT2(), "1e3": Uniform()}, 1))
    assert "\x1b" not in table
    assert all(text in table for text in (r"\x1b[2Jwin\n", "007", "1e3"))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"runs": 0}, "runs"),
        ({"runs": 1.5}, "runs"),
        ({"workers": 0}, "workers"),
        ({"seed": -1}, "seed"),
        ({"agents": {}}, "at least one agent"),
        ({"agents": [AT2(), AT2()]}, "name 'AT2' more than once.*in a dict"),
        ({"agents": {"a": AT2}}, "pass an instance"),
        ({"agents": {"a": print}}, "needs the methods"),
        ({"agents": AT2()}, "agents must be a dict"),
        ({"env": "BAI-v0"}, "env must come from"),
        ({"executor": 4}, "executor"),
    ],
)
def test_bad_arguments(changes, message):
    with pytest.raises((ValueError, TypeError), match=message):
        benchmark(**{"env": BAIEnv(), "agents": [AT2()], **changes})
