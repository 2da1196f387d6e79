"""A policy that draws its actions, and models that ``Policy`` cannot call."""

import json

import numpy as np
import pytest
from common import assert_same_runs, env_of
from scipy import stats

from agents import Policy, _networks
from bai_gym import BAIEnv, Rule, benchmark, check_agent, play
from bai_gym.wrappers import Features

SHARES = np.array([0.1, 0.0, 0.6, 0.3])


def pulls_of(agent, obs, problem, seed, count):
    agent.reset(problem, seed=seed)
    return [agent.act(obs) for _ in range(count)]


def test_a_function_is_sampled_with_the_draws_of_a_rule():
    class Drawing(Rule):
        compiled = False

        def choose(self, evidence):
            return evidence.choice(SHARES)

    problem, obs = BAIEnv().problem, {"counts": np.ones(4), "means": np.arange(4.0)}
    policy = Policy(lambda obs: SHARES, sample=True)
    arms = pulls_of(policy, obs, problem, 7, 2000)
    assert arms == pulls_of(Drawing(), obs, problem, 7, 2000) == pulls_of(policy, obs, problem, 7, 2000)
    assert arms != pulls_of(policy, obs, problem, 8, 2000)
    assert stats.chisquare(np.bincount(arms)[[0, 2, 3]], [200, 1200, 600]).pvalue > 0.001


def test_a_sampled_function_of_ranked_features_draws_places_and_passes_the_check():
    last = Policy(lambda features: [0, 0, 1], features=True, ranked=True, sample=True)
    first = Policy(lambda features: [1, 0, 0], features=True, ranked=True, sample=True)
    env = BAIEnv([0, 50, 100], stopping="never", max_samples=10)
    assert [play(env, agent, 0).counts.tolist() for agent in (first, last)] == [[1, 1, 8], [0, 0, 10]]
    check_agent(Policy(lambda obs: np.ones_like(obs["counts"]) / len(obs["counts"]), sample=True))


@pytest.mark.parametrize(
    ("result", "message"),
    [
        (2, "a probability for each of 4 arms, got 2"),
        (None, "a probability for each of 4 arms"),
        ([0.5, 0.5], "a probability for each of 4 arms"),
        ([2.0, 0.5, 1.0, 0.1], "add up to 1.*softmax"),
        ([1.5, -0.5, 0, 0], "0 or more"),
        ([np.nan, 1, 0, 0], "0 or more"),
    ],
)
def test_what_is_no_probability_for_each_arm_is_refused(result, message):
    with pytest.raises((TypeError, ValueError), match=message):
        play(BAIEnv(), Policy(lambda obs: result, sample=True), 0)


def model_of(algorithm, flat=True):
    """An environment, and a model for it whose actions are far from equally likely."""
    sb3 = pytest.importorskip("stable_baselines3", reason="needs the extra rl")
    env = env_of("gaussian", max_samples=40)
    kind, seen = ("MlpPolicy", Features(env, ranked=True)) if flat else ("MultiInputPolicy", env)
    model = getattr(sb3, algorithm)(kind, seen, seed=1, **{"buffer_size": 9} if algorithm == "DQN" else {})
    if algorithm == "DQN":
        model.exploration_rate = 0.4
    else:
        model.policy.action_net.weight.data *= 300
    return env, model


@pytest.mark.parametrize("algorithm", ["PPO", "DQN"])
def test_a_model_draws_as_its_own_predict_does(algorithm):
    env, model = model_of(algorithm)
    features = Features(env, ranked=True).reset(seed=0)[0]
    ours = np.bincount(pulls_of(Policy(model, sample=True), features, env.problem, 0, 800), minlength=3)
    theirs = np.bincount([model.predict(features)[0] for _ in range(800)], minlength=3)
    assert stats.chi2_contingency([ours, theirs]).pvalue > 0.001 > stats.chisquare(ours).pvalue


@pytest.mark.parametrize(("algorithm", "flat"), [("PPO", True), ("PPO", False), ("DQN", True)])
def test_episodes_in_lockstep_depend_on_their_seeds_alone(algorithm, flat, monkeypatch):
    env, model = model_of(algorithm, flat)
    agent = Policy(model, sample=True)
    expected = [play(env, agent, seed).counts.tolist() for seed in benchmark(env, [agent], 12).seeds.tolist()]
    monkeypatch.setattr("bai_gym.bench.play._MOST_EPISODES", 5)
    monkeypatch.setattr(Policy, "_draw", None)  # so that nothing is played one episode at a time
    for seen in [env, Features(env, ranked=True)] if flat else [env]:
        assert benchmark(seen, [agent], 12)["Policy"].counts.tolist() == expected


def test_the_rounding_of_a_batch_changes_no_draw(monkeypatch):
    def rounded(network, obs):
        return _networks.scores_of(network, obs) + (len(obs) > 1) * np.array([0.04, -0.04, 0.04])

    env, model = model_of("PPO")
    expected = benchmark(env, [Policy(model, sample=True)], 12)
    monkeypatch.setattr("agents.policy.scores_of", rounded)
    assert (benchmark(env, [Policy(model, sample=True)], 12)["Policy"].counts != expected["Policy"].counts).any()
    monkeypatch.setattr(_networks, "_TIE_TOLERANCE", 0.04)
    assert_same_runs(benchmark(env, [Policy(model, sample=True)], 12), expected)


def test_a_folder_from_before_sampling_goes_on(tmp_path, monkeypatch):
    def swept(**keywords):
        agent = Policy(lambda obs: obs["counts"].argmin(), **keywords)
        return benchmark(env_of("gaussian"), [agent], 4, out=tmp_path)

    today = Policy.__init__
    with monkeypatch.context() as patch:
        patch.setattr(Policy, "__init__", lambda self, policy, features=None, ranked=None: today(self, policy))
        before = swept()
    (instance,) = json.loads((tmp_path / "sweep.json").read_text())["settings"]["instances"].values()
    assert list(instance["agents"]["Policy"]["parameters"]) == ["policy", "features", "ranked"]
    assert_same_runs(swept(), before)
    with pytest.raises(ValueError, match="sample was False, now True"):
        swept(sample=True)


def test_a_torch_module_gets_a_cure_that_works():
    torch = pytest.importorskip("torch", reason="needs the extra rl")
    env, module = env_of("gaussian", max_samples=9), torch.nn.Linear(18, 3)
    for sample, ending in (False, "argmax"), (True, "softmax"):
        for features in True, False:
            with pytest.raises(TypeError, match=f"Linear is a torch module.*{ending}.*features=True") as caught:
                play(env, Policy(module, features, sample=sample), 0)
        cure = eval(str(caught.value).split("such as ")[1].split(". ")[0], {"module": module, "torch": torch})
        assert play(env, Policy(cure, features=True, ranked=True, sample=sample), 0).samples == 9

    class InTurn(torch.nn.Module):
        def forward(self, obs):
            return torch.as_tensor(obs["counts"]).argmin()

    assert play(env, Policy(InTurn()), 0).counts.tolist() == [3, 3, 3]


def test_other_libraries_models_get_their_cures():
    class Batched:
        __module__ = "tianshou.policy.base"

        def __call__(self, batch):
            return batch.obs

    class Classifier:
        def predict(self, rows):
            return [0]

    with pytest.raises(TypeError, match=r"Batched is tianshou's.*compute_action"):
        play(BAIEnv(), Policy(Batched()), 0)
    with pytest.raises(TypeError, match=r"Classifier\.predict is not Stable-Baselines3's.*Pass a function"):
        play(BAIEnv(), Policy(Classifier()), 0)
    with pytest.raises(TypeError, match="sample=True needs probabilities"):
        Policy(Classifier(), sample=True)
    with pytest.raises(ZeroDivisionError):
        play(BAIEnv(), Policy(lambda obs: 1 / 0), 0)
