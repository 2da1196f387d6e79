import numpy as np
import pytest
from common import told

from agents import IAT2
from bai_gym import Experiment, identify

MEANS = {"c": 2.0, "a": 0.0, "d": 3.0, "b": 1.0}
ARMS = {name: lambda rng, mean=mean: rng.normal(mean) for name, mean in MEANS.items()}


@pytest.mark.parametrize(
    ("question", "best", "headline"),
    [
        ({"top": 2}, ["d", "c"], "stop: the top 2: d, c\n"),
        ({"top": 1}, ["d"], "stop: the top 1: d\n"),
        ({"top": 3, "minimize": True, "epsilon": 0.1}, ["a", "b", "c"], "stop: the top 3: a, b, c (to within 0.1)\n"),
        ({"above": 0.5}, ["d", "c", "b"], "stop: the arms above 0.5: d, c, b\n"),
        ({"above": -2, "minimize": True}, [], "stop: the arms below -2: (none)\n"),
    ],
)
def test_identify_answers_with_a_list(question, best, headline):
    first = identify(ARMS, seed=0, max_samples=12, **question)
    assert (first.stopped, first.samples_to_go > 0, "So far, the" in str(first)) == (False, True, True)
    verdict = identify(ARMS, seed=0, resume=first, **question)
    assert (verdict.stopped, verdict.best, str(verdict).startswith(headline)) == (True, best, True)
    with pytest.raises(ValueError, match="resume is from a run whose"):
        identify(ARMS, resume=first)


def test_top_1_pulls_as_the_best_arm_does():
    assert identify(ARMS, seed=1, top=1).means == identify(ARMS, seed=1).means


@pytest.mark.parametrize("question", [{"top": 2}, {"above": 1.5}])
def test_a_saved_experiment_keeps_its_question(tmp_path, question):
    experiment, rng = Experiment(list(ARMS), **question), np.random.default_rng(0)
    assert experiment.verdict().best is None
    experiment.tell("d", 3.0)
    assert experiment.verdict().best == ["d"]
    for _ in range(8):
        for name in experiment.ask(4):
            experiment.tell(name, ARMS[name](rng))
    experiment.save(tmp_path / "e.json")
    loaded = Experiment.load(tmp_path / "e.json")
    assert (loaded.ask(30), str(loaded.verdict())) == (experiment.ask(30), str(experiment.verdict()))


@pytest.mark.parametrize("question", [{"top": 2}, {"above": 1.5}])
def test_a_nearly_constant_arm_holds_these_too(question):
    noise = np.random.default_rng(0).normal(size=100)
    experiment = told([[0.0] * 99 + [0.1], noise + 5, noise + 6], "gaussian-unknown", **question)
    assert (experiment.verdict().samples_to_go, experiment.ask(9)) == (498, [0] * 9)


def test_constant_arms_are_held_against_a_level_and_then_end():
    verdict = identify([lambda: 0.0, lambda: 2.0], above=1, max_samples=5000)
    assert (verdict.stopped, verdict.best, verdict.counts) == (True, [1], {0: 598, 1: 598})


@pytest.mark.parametrize(
    ("options", "cause"),
    [({"top": 4}, "top must be"), ({"top": 2, "above": 0}, "two questions"), ({"top": 2, "agent": IAT2()}, "IDS|ids")],
)
def test_bad_questions(options, cause):
    with pytest.raises(ValueError, match=cause):
        identify(ARMS, **options)
