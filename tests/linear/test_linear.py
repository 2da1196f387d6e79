"""Linear arms: the fit, the stops, the bound and the agents, against plain statements and independent simulations."""

import pickle
import subprocess
import sys
import warnings
from dataclasses import dataclass

import gymnasium as gym
import numpy as np
import pytest
from common import assert_near, mean_samples
from least_squares_reference import Fit, greedy_top_two, lin_gap_e

import agents
import bai_gym
from bai_gym import BAIEnv, Rule, benchmark, lower_bound, play
from bai_gym.bench.suite import SUITES
from bai_gym.support.warning_classes import ConvergenceWarning, MisfitWarning, TieWarning

INSTANCES = SUITES["linear-v1"].instances()
FEATURES = np.random.default_rng(1).normal(size=(11, 3))
FEATURES[7] = FEATURES[2]
MEANS = FEATURES @ [0.5, -0.3, 0.4]


def env_of(**changes):
    return BAIEnv(**{"means": MEANS, "linear": FEATURES, "delta": 0.05, **changes})


def steps(env, agent, seed=0):
    """Each observation after a pull, with whether the episode stopped there, the info, and the next pull."""
    obs, ended = env.reset(seed=seed)[0], False
    agent.reset(env.problem, seed=seed)
    arm = agent.act(obs)
    while not ended:
        obs, _, stopped, truncated, info = env.step(arm)
        arm, ended = agent.act(obs), stopped or truncated
        yield obs, stopped, info, arm


def indexes_along(env, arms):
    env.reset(seed=3)
    found = []
    for arm in arms:
        env.step(int(arm))
        found.append(env._episode.stats.indexes.copy())
    return np.array(found)


@pytest.mark.parametrize("changes", [{}, {"sigma": 1.5, "epsilon": 0.1, "minimize": True}])
@pytest.mark.parametrize("name", ["greedy", "gap"])
def test_each_step_is_that_of_a_plain_statement(name, changes):
    env, seen = env_of(**changes, stopping="never", max_samples=300), 0
    agent = agents.GreedyTopTwo() if name == "greedy" else agents.LinGapE()
    for obs, _, info, arm in steps(env, agent):
        if obs["counts"].sum() < 3:
            assert info["gllr"] == 0
            continue
        fit = Fit(FEATURES, obs, changes.get("sigma", 1), changes.get("epsilon", 0), -1 if changes else 1)
        np.testing.assert_allclose(env._episode.stats.indexes, fit.indexes, rtol=1e-8)
        assert info["recommendation"] == fit.leader
        assert arm in (greedy_top_two(fit) if name == "greedy" else lin_gap_e(fit, 0.05))
        seen += 1
    assert seen == 298


def test_a_tie_goes_to_each_of_its_arms_alike():
    instance, places = INSTANCES["factorial"], []
    for obs, _, _, arm in steps(BAIEnv(**instance, stopping="never", max_samples=400), agents.GreedyTopTwo()):
        if obs["counts"].sum() >= 10 and (tied := greedy_top_two(Fit(instance["linear"], obs))) != [arm]:
            places.append(tied.index(arm) / (len(tied) - 1))
    assert len(places) > 50
    assert np.mean(places) == pytest.approx(0.5, abs=2 / len(places) ** 0.5)  # four standard errors


@pytest.mark.parametrize("changes", [{}, {"sigma": 0.7, "epsilon": 0.1, "minimize": True}])
def test_the_proven_stop_comes_at_the_first_step_that_its_formula_allows(changes):
    env = env_of(**changes, stopping="proven")
    for seed in range(3):
        for obs, stopped, info, _ in steps(env, agents.GreedyTopTwo(), seed):
            assert stopped == (info["gllr"] > info["threshold"])
            if info["gllr"] > 3:
                fit = Fit(FEATURES, obs, changes.get("sigma", 1), changes.get("epsilon", 0), -1 if changes else 1)
                assert stopped == fit.is_proven(0.05)
        assert stopped


def test_the_index_is_right_after_a_million_pulls():
    instance = {**INSTANCES["factorial"], "stopping": "never"}
    found = bai_gym.trace(BAIEnv(**instance), agents.GreedyTopTwo(), [10**6 + 190], workers=1)
    env = BAIEnv(**instance)
    env.reset(seed=int(bai_gym.bench.run.seeds_of(0, 1)[0]))
    for arm in np.repeat(np.arange(64), found.counts[0].astype(int)).tolist():  # an arm's rewards come in one order
        obs = env.step(arm)[0]
    expected = Fit(instance["linear"], obs).indexes
    np.testing.assert_allclose(env._episode.stats.indexes, expected, rtol=1e-9)
    np.testing.assert_allclose(np.nan_to_num(found.indexes[0], nan=np.inf), expected, rtol=1e-9)


def test_the_identity_gives_the_indexes_and_the_bound_of_separate_arms():
    means, arms = [10, 9.4, 7, 6.5], np.random.default_rng(0).integers(4, size=600)
    for more in {}, {"sigma": 2, "epsilon": 0.7, "minimize": True}:
        apart, linear = ({"means": means, **more, **extra} for extra in ({}, {"linear": np.eye(4)}))
        expected, found = (indexes_along(BAIEnv(**keys, stopping="never"), arms) for keys in (apart, linear))
        np.testing.assert_allclose(found, expected, rtol=1e-9)
        expected, found = lower_bound(**apart), lower_bound(**linear)
        assert found.characteristic_time == pytest.approx(expected.characteristic_time, rel=1e-7)
        np.testing.assert_allclose(found.weights, expected.weights, atol=1e-4)


@pytest.mark.parametrize(
    "change",
    [
        np.random.default_rng(2).normal(size=(3, 3)),
        np.diag([1e-200, 1.0, 1e200]),
        np.random.default_rng(2).normal(size=(3, 7)),  # more columns than the rank
        np.eye(3, 4),  # a column of zeros
    ],
)
def test_a_change_of_features_changes_no_index_and_no_episode(change):
    arms, changed = np.random.default_rng(0).integers(11, size=600), FEATURES @ change
    expected, found = (indexes_along(env_of(linear=rows, stopping="never"), arms) for rows in (FEATURES, changed))
    np.testing.assert_allclose(found, expected, rtol=1e-8)
    for agent in agents.GreedyTopTwo(thompson=True), agents.LinGapE():
        expected, found = (play(env_of(linear=rows, stopping="proven"), agent, 0) for rows in (FEATURES, changed))
        assert found.counts.tolist() == expected.counts.tolist()


def test_means_far_from_zero_and_arms_close_together_keep_their_digits():
    features = np.column_stack([np.ones(12), np.vstack([FEATURES, FEATURES[MEANS.argmax()] + 1e-7])])
    means, arms = features @ [0, 0.5, -0.3, 0.4], np.random.default_rng(0).integers(12, size=900)
    env = BAIEnv(means, linear=features, stopping="never")
    near, stats = indexes_along(env, arms)[-1], env._episode.stats
    np.testing.assert_allclose(near, Fit(features, {"counts": stats.counts, "means": stats.means}).indexes, rtol=1e-5)
    env = BAIEnv(MEANS + 1e9, linear=features[:11], stopping="never")
    far, stats = indexes_along(env, arms % 11)[-1], env._episode.stats
    expected = Fit(features[:11], {"counts": stats.counts, "means": stats.means - 1e9}).indexes
    np.testing.assert_allclose(far, expected, rtol=1e-4)


@pytest.mark.parametrize(
    ("name", "time", "greedy", "uniform", "proven"),
    [
        ("soare-2", 220.150, (1352, 13), (3772, 35), (2226, 52)),
        ("soare-5", 221.725, (1398, 13), (7587, 72), (2469, 52)),
        ("circle", 181.013, (1238, 9), (2326, 18), (1929, 36)),
        ("factorial", 242.729, (2265, 13), (3445, 21), (8888, 163)),  # the last with ties drawn by lot
    ],
)
def test_the_values_of_an_independent_simulation(name, time, greedy, uniform, proven):
    instance = INSTANCES[name]
    bound = lower_bound(instance["means"], linear=instance["linear"])
    assert bound.characteristic_time == pytest.approx(time, abs=6e-4)
    assert 0 <= bound.gap <= 1e-8
    for agent, stopping, runs, expected in [
        (agents.GreedyTopTwo(), "heuristic", 400, greedy),
        (agents.Uniform(), "heuristic", 200, uniform),
        (agents.GreedyTopTwo(), "proven", 100, proven),
    ]:
        assert_near(mean_samples(BAIEnv(**instance, stopping=stopping), agent, runs), expected)


def test_the_bound_is_the_optimum_of_a_general_solver_and_takes_the_easiest_right_answer():
    from scipy.optimize import minimize

    def cheapest(answer, epsilon):
        rivals = np.flatnonzero((FEATURES[answer] != FEATURES).any(axis=1))
        z = (FEATURES[answer] - FEATURES[rivals]) / (MEANS[answer] - MEANS[rivals] + epsilon)[:, None]

        def slack(counts):
            return 1 / (2 * np.einsum("ij,ji->i", z, np.linalg.solve((FEATURES.T * counts) @ FEATURES, z.T))) - 1

        limits = {"bounds": [(1e-9, None)] * 11, "constraints": {"type": "ineq", "fun": slack}}
        return minimize(np.sum, np.full(11, 50.0), **limits, options={"ftol": 1e-12, "maxiter": 500}).fun

    for epsilon in 0.0, 1.0:
        answers = np.flatnonzero(MEANS + epsilon >= MEANS.max())
        assert (len(answers) > 1) == (epsilon > 0)
        bound = lower_bound(MEANS, linear=FEATURES, epsilon=epsilon)
        assert bound.characteristic_time == pytest.approx(min(cheapest(arm, epsilon) for arm in answers), rel=1e-5)
    soare = lower_bound(INSTANCES["soare-2"]["means"], linear=INSTANCES["soare-2"]["linear"])
    np.testing.assert_allclose(soare.weights, [0, 0.04766, 0.95234], atol=1e-5)


def test_dropping_faint_arms_loses_none_that_the_optimum_needs():
    rng = np.random.default_rng(0)
    features = rng.normal(size=(250, 6)) * np.exp(2 * rng.normal(size=(250, 1)))
    means = features @ rng.normal(size=6)
    bound, best = lower_bound(means, linear=features), means.argmax()
    z = np.delete(features[best] - features, best, 0) / np.delete(means[best] - means, best)[:, None]
    needs = 2 * np.einsum("ij,ji->i", z, np.linalg.solve((features.T * bound.weights) @ features, z.T))
    assert bound.characteristic_time == pytest.approx(needs.max(), rel=1e-6)
    assert bound.gap < 1e-7


def test_the_certified_gap_holds_the_true_time_when_solving_is_cut_short(monkeypatch):
    monkeypatch.setattr("bai_gym.evidence.design._MOST_ROUNDS", 1)
    with pytest.warns(ConvergenceWarning):
        bound = lower_bound(INSTANCES["factorial"]["means"], linear=INSTANCES["factorial"]["linear"])
    assert bound.gap > 0.01
    assert bound.characteristic_time * (1 - bound.gap) < 242.729 < bound.characteristic_time


@pytest.mark.parametrize(
    "agent",
    [agents.GreedyTopTwo(thompson=True), agents.LinGapE(), agents.LinGame(), agents.TrackAndStop(), agents.Uniform()],
    ids=repr,
)
def test_steps_and_the_compiled_loop_give_the_same_episodes(agent):
    env = BAIEnv(**INSTANCES["factorial"], sigma=0.5, stopping="proven", max_samples=4000)
    results = benchmark(env, {"agent": agent}, 3, workers=1)
    for seed, counts in zip(results.seeds.tolist(), results["agent"].counts, strict=True):
        assert play(env, agent, seed).counts.tolist() == counts.tolist()


@pytest.mark.parametrize("agent", [agents.LinGame(), agents.TrackAndStop(), agents.TrackAndStop("C")], ids=repr)
def test_the_rules_that_seek_the_optimal_weights_find_them(agent):
    instance = INSTANCES["soare-2"]
    env = BAIEnv(-np.array(instance["means"]), linear=instance["linear"], sigma=0.5, minimize=True)
    counts = bai_gym.trace(env, agent, [400_000], workers=1).counts[0]
    np.testing.assert_allclose(counts / counts.sum(), [0, 0.04766, 0.95234], atol=0.02)


def test_the_vector_environment_plays_the_episodes_of_the_single_one():
    arguments = {"means": 4 * MEANS, "linear": FEATURES, "stopping": "proven", "delta": 0.1, "max_samples": 40}
    native, plain = (gym.make_vec("BAI-v0", 3, mode, **arguments) for mode in ("vector_entry_point", "sync"))
    native.reset(seed=0), plain.reset(seed=0)
    stops = 0
    for actions in np.random.default_rng(0).integers(11, size=(300, 3)):
        found, expected = native.step(actions), plain.step(actions)
        np.testing.assert_equal(found[:4], expected[:4])
        np.testing.assert_array_equal(found[4].get("gllr", 0), expected[4].get("gllr", 0))
        stops += found[2].sum()
    assert stops


def test_a_rule_is_first_asked_once_the_pulled_arms_span_and_may_not_use_an_arms_own_samples():
    @dataclass
    class Probe(Rule):
        compiled, questions = False, ("linear",)

        def choose(self, evidence):
            fit = Fit(FEATURES, {"counts": evidence.counts, "means": evidence.means}, sigma=2)
            assert evidence.total == np.count_nonzero(evidence.counts) == 3
            np.testing.assert_allclose(evidence.fitted_means, fit.means)
            assert evidence.fitted_variance(4) == pytest.approx(fit.variances[4])
            assert evidence.pair_variance(2, 7) == 0
            y = FEATURES[0] - FEATURES[5]
            assert evidence.pair_variance(0, 5) == pytest.approx(y @ fit.inverse @ y)
            moved = evidence.nearest_tie(evidence.counts)
            assert (moved - fit.means) ** 2 @ evidence.counts / 8 == pytest.approx(evidence.gllr)
            assert moved[evidence.leader] == pytest.approx(moved[evidence.challenger])
            return evidence.share(0, 1)

    with pytest.raises(ValueError, match="not defined for linear arms"):
        play(env_of(sigma=2), Probe(), 0)


def test_a_budget_may_be_smaller_than_the_arms_and_the_answer_an_arm_that_was_never_pulled():
    line = np.column_stack([np.ones(50), np.arange(50.0)])
    env = BAIEnv(line @ [0, 100], linear=line, budget=4, render_mode="ansi")
    env.reset(seed=0)
    info = [env.step(arm) for arm in (0, 1, 0, 1)][-1][4]
    assert (info["recommendation"], info["is_success"]) == (49, True)
    assert env.render().split()[-5:] == ["49", "0", "–", "–", "leader"]
    assert play(env, agents.GreedyTopTwo(), 0).correct
    with pytest.raises(ValueError, match="budget must be at least 2"):
        play(BAIEnv(line @ [0, 1], linear=line, budget=1), agents.GreedyTopTwo())


def test_copies_of_the_best_arm_are_no_tie_and_no_error():
    with warnings.catch_warnings(action="error"):
        env = BAIEnv([0.3, 0.1 + 0.2, -1.0], linear=[[1, 0], [1, 0], [0, 1]], delta=0.01)
    episode = play(env, agents.LinGapE(), 0)
    assert (episode.recommendation, episode.correct) == (0, True)
    with pytest.warns(TieWarning, match="arms 0 and 1 tie"):
        BAIEnv([1, 1, 0], linear=[[1, 0], [1, 1], [0, 1]])


def test_means_outside_the_model_are_played_with_a_warning_and_have_no_bound():
    features, means = [[1, 0], [1, 1], [1, 2]], [0.0, 2.0, 1.0]
    with pytest.warns(MisfitWarning, match="not linear in the features.*misses arm 1 by 1"):
        env = BAIEnv(means, linear=features)
    episode = play(env, agents.Uniform(), 0)
    assert (episode.recommendation, episode.correct) == (2, False)
    with pytest.raises(ValueError, match="not linear in the features"):
        lower_bound(means, linear=features)
    with pytest.warns(MisfitWarning, match="not linear"):  # a far arm does not hide a misfit that changes the answer
        BAIEnv([-1e7, 1, 1.5, 1.4], linear=[[1, 0], [0, 1], [0, 1.5], [0, 2]])
    assert lower_bound([2, 0, 1.99], linear=[[1, 0], [0, 1], [0.995004, 0.099833]]).gap < 1e-7  # rounding is no misfit


def test_rows_that_carry_names_are_matched_by_them():
    import pandas
    from scipy.sparse import csr_array

    means, rows = {"a": 1, "b": 0, "c": 0.5}, {"c": [0.5, 0.5], "a": [1, 0], "b": [0, 1]}
    expected = [rows[name] for name in means]
    for features in rows, pandas.DataFrame(rows).T, pandas.DataFrame(expected), csr_array(expected):
        assert BAIEnv(means, linear=features).problem.linear.tolist() == expected


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"linear": FEATURES.T}, r"shape \(3, 11\); transpose"),
        ({"linear": FEATURES[:, 0]}, r"shape \(11,\)"),
        ({"linear": [[1, 2]] * 10 + [[1]]}, "differ in length"),
        ({"linear": [["a", "b"]] * 11}, "row of numbers"),
        ({"linear": np.where(FEATURES[4, 1] == FEATURES, np.nan, FEATURES)}, r"linear\[4\]\[1\] must be finite"),
        ({"linear": np.ma.masked_greater(FEATURES, 1)}, "masked"),
        ({"linear": np.ones((11, 2))}, "rows of linear are the same"),
        ({"linear": np.zeros((11, 201))}, "at most 20,000 arms and 200 features"),
        ({"family": "gaussian-unknown"}, 'need the family "gaussian"'),
        ({"sigma": np.arange(1, 12)}, "one sigma"),
        ({"top": 2}, "do not go with top"),
        ({"above": 0}, "do not go with above"),
        ({"baseline": 0}, "do not go with baseline"),
        ({"linear": {0: [1, 2]}}, "no row for the arm 1"),
        ({"shuffle": True}, "shuffle would part"),
        ({"means": None, "prior": {"n_arms": 11, "low": 0, "high": 1}}, "a prior ignores"),
        ({"stopping": "kaufmann-koolen"}, 'with linear arms, use "proven"'),
    ],
)
def test_what_does_not_suit_is_refused_in_words(changes, cause):
    with pytest.raises((TypeError, ValueError), match=cause):
        env_of(**changes)


def test_agents_and_wrappers_that_do_not_suit_are_refused():
    with pytest.raises(ValueError, match=r"AT2 does not suit linear arms; these agents do: .*LinGapE"):
        play(env_of(), agents.AT2())
    with pytest.raises(ValueError, match="without features"):
        play(BAIEnv(), agents.LinGapE())
    with pytest.raises(ValueError, match="only a simulation takes"):
        bai_gym.Experiment(3, agent=agents.LinGapE())
    with pytest.raises(ValueError, match="do not suit linear arms"):
        bai_gym.wrappers.Features(env_of())


def test_the_problem_keeps_its_own_features_and_an_episode_survives_a_pickle():
    features = FEATURES.copy()
    env = env_of(linear=features)
    features[:] = 0
    assert env.problem == env_of().problem != env_of(linear=2 * FEATURES).problem
    assert hash(env.problem) == hash(env_of().problem)
    env.reset(seed=0)
    for arm in range(11):
        env.step(arm)
    assert pickle.loads(pickle.dumps(env)).step(0)[4] == env.step(0)[4]


def test_results_record_the_features_and_a_sweep_with_others_is_refused(tmp_path):
    def run(features):
        return benchmark(env_of(linear=features), {"gap": agents.LinGapE()}, 4, out=tmp_path / "sweep", workers=1)

    wide = np.tile(FEATURES, 40)
    run(wide).save(tmp_path / "results.npz")
    loaded = bai_gym.load_results(tmp_path / "results.npz")
    assert loaded.settings["env"]["linear"] == wide.tolist()
    assert "linear in 120 features" in str(loaded)
    assert run(wide)["gap"].samples.tolist() == loaded["gap"].samples.tolist()
    with pytest.raises(ValueError, match="has other features"):
        run(2 * wide)


def test_other_programs_load_nothing_of_linear_arms():
    program = (
        "import sys, agents, bai_gym.bench.suite; bai_gym.BAIEnv(stopping='proven');"
        "assert not [name for name in sys.modules if name.startswith('bai_gym') and "
        "name.endswith(('linear', 'design', 'least_squares', 'linear_mixture'))]"
    )
    subprocess.run([sys.executable, "-c", program], check=True)
