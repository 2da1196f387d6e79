import copy
import pickle
from collections import Counter

import numpy as np
import pytest
from common import INSTANCES, env_of, told
from stopping_cost import samples_in_batches

from agents import IAT2, TrackAndStop
from bai_gym import BAIEnv, Experiment, benchmark, identify


@pytest.mark.parametrize("family", INSTANCES)
def test_an_experiment_follows_the_environment(family):
    env, agent = env_of(family, stopping="proven"), IAT2()
    experiment = Experiment(env.problem.n_arms, family, sigma=env.problem.sigma or 1)
    obs, _ = env.reset(seed=2)
    agent.reset(env.problem)
    terminated = False
    while not terminated:
        (arm,) = experiment.ask()
        assert arm == agent.act(obs)
        obs, _, terminated, _, info = env.step(arm)
        experiment.tell(arm, info["sample"])
        verdict = experiment.verdict()
        assert (verdict.stopped, verdict.best) == (terminated, info["recommendation"])
    assert list(verdict.means.values()) == obs["means"].tolist()
    assert verdict.samples_to_go == 0


def test_rewards_may_come_late_unasked_and_in_any_order():
    experiment = Experiment(["a", "b", "c"], "bernoulli")
    assert Counter(experiment.ask(6)) == {"a": 2, "b": 2, "c": 2}
    assert (experiment.verdict().best, experiment.verdict().samples_to_go) == (None, None)
    experiment.tell("c", [1, 1, 0, 1])
    experiment.tell("a", False)
    verdict = experiment.verdict()
    assert (verdict.counts, verdict.best, verdict.intervals["b"]) == ({"a": 1, "b": 0, "c": 4}, "c", (0, 1))
    assert np.isnan(verdict.means["b"])
    experiment.cancel("b", 2)
    assert experiment.ask(2) == ["b", "b"]


@pytest.mark.parametrize(
    ("arm", "reward"), [("a", 0.5), ("a", np.nan), ("a", None), ("a", "1"), ("a", [1, 2]), ("z", 1), (0, 1), (["a"], 1)]
)
def test_a_refused_reward_changes_nothing(arm, reward):
    experiment = Experiment(["a", "b"], "bernoulli")
    experiment.ask(1)
    twin = copy.deepcopy(experiment)
    with pytest.raises((ValueError, TypeError), match=r"arm|reward"):
        experiment.tell(arm, reward)
    assert (experiment.verdict().samples, experiment.ask(3)) == (0, twin.ask(3))


@pytest.mark.parametrize("names", [["a"], ["a", "a"], "ab", [[1], [2]]])
def test_bad_names(names):
    with pytest.raises((ValueError, TypeError), match="arm_names"):
        Experiment(names)


def test_batches_cost_little_more_than_single_pulls():
    single = benchmark(BAIEnv([7.25, 7.05, 7, 7.1], stopping="proven"), [IAT2()], 30)
    batched = np.array([samples_in_batches(100, seed) for seed in single.seeds.tolist()])
    excess = batched - 1.15 * single["IAT2"].samples
    assert excess.mean() + 3 * excess.std() / 30**0.5 < 0


@pytest.mark.parametrize("family", INSTANCES)
def test_intervals_hold_at_all_times_and_are_not_idle(family):
    env, missed = env_of(family, stopping="never"), 0
    for seed in range(20):
        env.reset(seed=seed)
        rewards = np.array([[env.step(arm)[4]["sample"] for _ in range(400)] for arm in range(env.problem.n_arms)])
        looks = [told(rewards[:, :size], family, sigma=env.problem.sigma or 1).verdict() for size in (1, 3, 20, 400)]
        ends = np.array([list(look.intervals.values()) for look in looks])
        missed += ((env.true_means < ends[..., 0]) | (ends[..., 1] < env.true_means)).any()
        assert (np.ptp(ends[-1], axis=1) < 10 * rewards.std(axis=1) / 20 + 0.04).all()
    assert missed <= 3


def test_samples_to_go_is_a_fair_guess():
    rewards = [np.resize([0.0, 1, 1, 1, 0], 100), np.resize([0.0, 1], 100)]
    each = (200 + told(rewards, "bernoulli").verdict().samples_to_go) // 2
    assert not told([np.resize(values, each // 2) for values in rewards], "bernoulli").verdict().stopped
    assert told([np.resize(values, each * 3 // 2) for values in rewards], "bernoulli").verdict().stopped


def counting_arms(calls, fail_at=None, error=None):
    def arm(name, mean):
        def pull(rng):
            calls.append(name)
            if len(calls) == fail_at:
                raise error
            return rng.normal(mean)

        return pull

    return {name: arm(name, mean) for name, mean in {"slow": 2, "fast": 1, "worst": 3}.items()}


def test_identify_uses_every_call():
    calls = []
    verdict = identify(counting_arms(calls), minimize=True, seed=0)
    assert (verdict.best, verdict.stopped, verdict.counts) == ("fast", True, Counter(calls))
    assert str(verdict).startswith("stop: fast is best")
    assert identify(counting_arms([]), minimize=True, seed=0).means == verdict.means


def test_identify_keeps_the_samples_when_an_arm_raises():
    calls = []
    with pytest.raises(ConnectionError) as caught:
        identify(counting_arms(calls, 20, ConnectionError()), seed=0)
    kept = pickle.loads(pickle.dumps(caught.value.verdict))
    assert (kept.samples, kept.stopped) == (19, False)
    verdict = identify(counting_arms(calls), seed=0, resume=kept)
    assert (verdict.best, verdict.stopped, verdict.samples, kept.samples) == ("worst", True, len(calls) - 1, 19)
    with pytest.raises(ValueError, match="resume is from a run whose minimize"):
        identify(counting_arms(calls), resume=kept, minimize=True)


def test_identify_keeps_the_samples_on_ctrl_c_and_on_a_bad_reward():
    with pytest.warns(UserWarning, match="interrupted"):
        assert identify(counting_arms([], 10, KeyboardInterrupt())).samples == 9
    with pytest.raises(ValueError, match=r"arms\[1\] has the reward nan") as caught:
        identify([lambda: 1.0, lambda: np.nan])
    assert caught.value.verdict.samples == 1


def test_a_resumed_run_draws_new_numbers():
    seen = []
    arms = [lambda rng: seen.append(rng.random()) or seen[-1]] * 2
    verdict = identify(arms, seed=0, max_samples=20, resume=identify(arms, seed=0, max_samples=10))
    assert (verdict.stopped, verdict.samples, len(set(seen))) == (False, 20, 20)


def test_identify_shows_progress(capsys):
    identify(counting_arms([]), progress=True)
    assert "evidence" in capsys.readouterr().err


def test_any_agent_will_do():
    class Last:
        def reset(self, problem, seed=None):
            self.arm = problem.n_arms - 1

        def act(self, obs):
            return self.arm

    assert told([[0.0], [1.0]], "gaussian", agent=Last()).ask(3) == [1, 1, 1]
    experiment = told([[0.0, 0.2], [1.0, 1.2], [-9.0, -9.1]], "gaussian", agent=TrackAndStop())
    asked = experiment.ask(10)
    assert {0, 1} <= set(asked)
    assert asked.index(2) == 7  # D-tracking forces the hopeless arm once √N − K/2 passes its 2 pulls: at N = 13
    assert asked.count(2) == 1


def test_equal_rewards_give_no_interval_under_an_unknown_variance():
    assert told([[0.0] * 50, [1.0, 2.0]], "gaussian-unknown").verdict().intervals[0] == (-np.inf, np.inf)
