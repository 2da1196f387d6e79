"""A user's ``prior=f``, and the true means of each run."""

import copy
import json
import pickle
import shutil
import warnings
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from common import assert_same_runs
from gymnasium.vector import AutoresetMode
from scipy import stats

from agents import AT2, LinGapE, Uniform
from bai_gym import BAIEnv, benchmark, load_results, lower_bound, play, trace
from bai_gym.bench.job import Job
from bai_gym.support import files
from bai_gym.support.warning_classes import MisfitWarning, TieWarning

FIXTURES = Path(__file__).parents[1] / "fixtures"
LOOSE = {"delta": 0.1, "epsilon": 0.3}


def gaussian(rng):
    return rng.normal([0.0, 0.5, 1.0], 1.0)


class InTurn:
    def reset(self, problem, seed=None): ...

    def act(self, obs):
        return int(obs["counts"].argmin())


class ManyInTurn(InTurn):
    def act_many(self, obs):
        return obs["counts"].argmin(axis=1)


class Passes(gym.Wrapper):
    def __init__(self, env, means):
        super().__init__(env)
        self.means = means

    def reset(self, *, seed=None, options=None):
        means = self.means(seed) if callable(self.means) else self.means
        return self.env.reset(seed=seed, options=means and {"means": means})


def means_by_reset(env, seeds):
    return np.array([(env.reset(seed=seed), env.unwrapped.true_means)[1] for seed in seeds.tolist()])


@pytest.mark.parametrize("shuffle", [False, True])
def test_every_way_to_play_gives_the_episode_of_the_drawn_means(shuffle):
    env = BAIEnv(prior=gaussian, shuffle=shuffle, **LOOSE)
    results = benchmark(env, [Uniform(), InTurn(), ManyInTurn()], 40, workers=2)
    assert [runs.compiled for runs in results.values()] == [True, False, False]
    unshuffled = means_by_reset(BAIEnv(prior=gaussian), results.seeds)
    for run, seed in enumerate(results.seeds.tolist()):
        episode = play(BAIEnv(unshuffled[run], shuffle=shuffle, **LOOSE), Uniform(), seed)
        for runs in results.values():
            assert runs.counts[run].tolist() == episode.counts.tolist()
            assert runs.true_means[run].tolist() == episode.true_means.tolist()
            assert runs.correct[run] == episode.correct
    assert results.lower_bound is None


def test_the_draws_follow_the_prior_and_share_no_numbers_with_the_users_own_generator():
    results = benchmark(BAIEnv(prior=gaussian, budget=3), [Uniform()], 2000)
    means = results["Uniform"].true_means
    assert stats.kstest((means - [0, 0.5, 1]).ravel(), "norm").pvalue > 0.001
    assert means[0].tolist() != gaussian(np.random.default_rng(int(results.seeds[0]))).tolist()
    chosen = means[np.arange(2000), results["Uniform"].recommendation]
    np.testing.assert_allclose(results["Uniform"].regret, means.max(axis=1) - chosen)


@pytest.mark.parametrize("mode", [AutoresetMode.NEXT_STEP, AutoresetMode.SAME_STEP])
def test_the_vector_form_is_gymnasiums(mode):
    keywords = {"prior": gaussian, "shuffle": True, "max_samples": 12, **LOOSE}
    ours = gym.make_vec("BAI-v0", 11, autoreset_mode=mode, **keywords)
    theirs = gym.vector.SyncVectorEnv([lambda: BAIEnv(**keywords)] * 11, autoreset_mode=mode)
    ours.reset(seed=3), theirs.reset(seed=3)
    for actions in np.random.default_rng(0).integers(3, size=(40, 11)):
        np.testing.assert_array_equal(ours.step(actions)[0]["means"], theirs.step(actions)[0]["means"])
        np.testing.assert_array_equal(ours.true_means, [env.true_means for env in theirs.envs])


def test_options_replace_the_prior_for_one_episode_and_copies_go_on_alike():
    env = BAIEnv(prior=gaussian)
    env.reset(seed=1, options={"means": [3, 2, 1]})
    assert env.true_means.tolist() == [3, 2, 1]
    twins = [env, copy.deepcopy(env), pickle.loads(pickle.dumps(env))]
    drawn = {(twin.reset(), tuple(twin.true_means))[1] for twin in twins}
    assert len(drawn) == 1
    assert drawn != {(3, 2, 1)}


def test_a_dict_names_the_arms_in_any_order():
    env = BAIEnv(prior=lambda rng: {"a": 1, "b": rng.random()} if rng.random() < 0.5 else {"b": rng.random(), "a": 1})
    means = means_by_reset(env, np.arange(20))
    assert (means[:, env.problem.names.index("a")] == 1).all()


def test_a_trace_follows_the_prior():
    env = BAIEnv(prior=gaussian, budget=30)
    runs = benchmark(env, [Uniform()], 200)["Uniform"]
    for agent in Uniform(), InTurn():
        assert trace(env, agent, [30], 200).regret[0] == pytest.approx(runs.regret.mean())


@pytest.mark.parametrize(
    ("bad", "family", "words"),
    [
        (np.array([0.5, np.nan]), "gaussian", "finite"),
        ([0.5, 1.5], "bernoulli", "bernoulli means are"),
        (np.array([0.5, 1e20]), "gaussian", "sigma is too small"),
        ([0.1, 0.2, 0.3], "gaussian", "has 3 means"),
        (0.5, "gaussian", "flat list"),
        ({"a": 0.1, "b": 0.2}, "gaussian", "has the arms"),
    ],
)
def test_bad_means_name_their_seed(bad, family, words):
    plain = BAIEnv(prior=lambda rng: rng.random(2), budget=2)
    results = benchmark(plain, [Uniform()], 10)
    seed, marked = int(results.seeds[7]), results["Uniform"].true_means[7, 0]

    def prior(rng):
        means = rng.random(2)
        return bad if means[0] == marked else means

    env, envs = BAIEnv(prior=prior, family=family, budget=2), gym.make_vec("BAI-v0", 2, prior=prior, family=family)
    env.reset(seed=0)
    before = env.true_means
    calls = [lambda: env.reset(seed=seed), lambda: envs.reset(seed=seed - 1)]
    calls += [lambda: benchmark(env, [Uniform()], 10), lambda: trace(env, Uniform(), [2], 10)] * (family == "gaussian")
    for call in calls:
        with pytest.raises((ValueError, TypeError), match=f"seed {seed}") as caught:
            call()
        assert words in str(caught.value)
    assert env.true_means.tolist() == before.tolist()


def test_priors_that_cannot_serve_are_refused():
    outside = np.random.default_rng(0)
    with pytest.raises(ValueError, match="two different draws for one seed"):
        BAIEnv(prior=lambda rng: outside.random(3))
    with pytest.raises(TypeError, match="one argument"):
        BAIEnv(prior=lambda: [1, 0])
    with pytest.raises(ValueError, match="at least two arms"):
        BAIEnv(prior=lambda rng: [1])
    with pytest.raises(ZeroDivisionError, match="seed 0"):
        BAIEnv(prior=lambda rng: 1 / 0)


def test_ties_are_warned_of_once():
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        benchmark(BAIEnv(prior=lambda rng: rng.integers(2, size=2), max_samples=50), [Uniform()], 30, workers=1)
    assert [warning.category for warning in caught] == [TieWarning]


def test_linear_arms_take_a_prior_on_their_parameters():
    features = np.array([[1, 0], [0, 1], [0.7, 0.7]])
    env = BAIEnv(prior=lambda rng: features @ rng.normal(size=2), linear=features, **LOOSE)
    means = play(env, LinGapE(), 1).true_means
    assert means[2] == pytest.approx(0.7 * means[:2].sum())
    with pytest.warns(MisfitWarning, match="seed 0"):
        BAIEnv(prior=lambda rng: [0, 0, 1 + rng.random()], linear=features)


@pytest.mark.parametrize(
    "keywords",
    [
        {"means": [1, 0, 2]},
        {"means": [1, 0, 2], "shuffle": True},
        {"means": [1, 0, 2], "shuffle": True, "baseline": 1, "margin": 0.5},
        {"prior": {"n_arms": 3, "low": -1, "high": 2, "min_gap": 0.5}},
        {"prior": {"n_arms": 3, "low": -1, "high": 2, "min_gap": 0.5}, "minimize": True},
    ],
)
def test_true_means_that_follow_from_the_settings_are_not_stored(keywords, tmp_path):
    env = gym.make("BAI-v0", **keywords, max_samples=5)
    results = benchmark(env, [InTurn()], 12)
    results.save(tmp_path / "results")
    with files.reading_archive(tmp_path / "results", "bai-gym results", 3) as (_, arrays):
        assert "true_means_0" not in arrays
    for found in results, load_results(tmp_path / "results"):
        np.testing.assert_array_equal(found["InTurn"].true_means, means_by_reset(env, results.seeds))


def test_fixed_means_take_one_row_and_unknown_ones_none():
    for env in BAIEnv([1, 0]), Passes(BAIEnv([1, 0]), [0, 5]):
        means = benchmark(env, [AT2()], 50)["AT2"].true_means
        assert (means.shape, means.strides[0], means.flags.writeable) == ((50, 2), 0, False)
    assert benchmark(Passes(BAIEnv(arms=[lambda: 5, lambda: 0]), None), [AT2()], 2)["AT2"].true_means is None
    assert load_results(FIXTURES / "results-v1.npz")["at2"].true_means.tolist() == [[1, 0]] * 8


def test_the_header_and_the_bound_follow_a_wrappers_means(tmp_path):
    results = benchmark(Passes(BAIEnv([1, 0]), [0, 5]), [AT2()], 20)
    results.save(tmp_path / "results")
    for found in results, load_results(tmp_path / "results"):
        assert "Best arm: 1 (mean 5)" in str(found)
        assert found.lower_bound == lower_bound([0, 5]).samples(0.001)
        assert found["AT2"].true_means.tolist() == [[0, 5]] * 20


def test_means_that_a_wrapper_varies_have_no_best_arm_and_no_bound():
    results = benchmark(Passes(BAIEnv([1, 0]), lambda seed: [0, 5] if seed % 9 == 0 else None), [AT2()], 40)
    assert "Best arm" not in str(results)
    assert (results.lower_bound, results.summary()["AT2"]["errors"]) == (None, 0)
    assert results.to_frame()["true_mean_1"].tolist() == [5 * (seed % 9 == 0) for seed in results.seeds]


def test_a_wrapper_that_leaves_the_means_alone_keeps_the_header():
    plain = BAIEnv([1, 0, 3], shuffle=True)
    wrapped, bare = (benchmark(env, [AT2()], 20) for env in (Passes(plain, None), plain))
    assert str(wrapped).splitlines()[:3] == str(bare).splitlines()[:3]
    np.testing.assert_array_equal(wrapped["AT2"].true_means, bare["AT2"].true_means)


def test_a_wrappers_means_are_found_for_chunks_that_lack_them(tmp_path, monkeypatch):
    env = Passes(BAIEnv([1, 0]), [0, 5])
    expected = benchmark(env, [AT2()], 8, out=tmp_path)
    for chunk in tmp_path.glob("chunk-*"):
        with files.reading_archive(chunk, "bai-gym chunk", 3) as (header, arrays):
            del arrays["true_means"]
        files.write_archive(chunk, header | {"version": 2}, arrays)
    monkeypatch.delattr(Job, "run")
    assert str(benchmark(env, [AT2()], 8, out=tmp_path)).splitlines()[:3] == str(expected).splitlines()[:3]


PRIOR = "def spread():\n    return {}\n\ndef prior(rng):\n    return rng.normal(0, spread(), 3) + ({} > 9)\n"


def defined(spread=1.0, rare="0"):
    exec(PRIOR.format(spread, rare), scope := {"__name__": "notebook"})
    return BAIEnv(prior=scope["prior"], **LOOSE)


def test_a_folder_resumes_with_its_prior_and_notices_an_edit(tmp_path):
    whole = benchmark(defined(), [AT2()], 12, out=tmp_path / "first")
    assert json.loads((tmp_path / "first" / "sweep.json").read_text())["version"] == 3
    folder = shutil.copytree(tmp_path / "first", tmp_path / "second")
    sorted(folder.glob("chunk-*"))[1].unlink()
    resumed = benchmark(defined(), [AT2()], 12, out=folder)
    assert_same_runs(resumed, whole)
    np.testing.assert_array_equal(resumed["AT2"].true_means, means_by_reset(defined(), whole.seeds))
    with pytest.raises(ValueError, match="prior draws other means"):
        benchmark(defined(spread=2.0), [AT2()], 12, out=folder)
    with pytest.raises(ValueError, match="code of env has changed, at prior"):
        benchmark(defined(rare="rng.normal()"), [AT2()], 12, out=folder)
