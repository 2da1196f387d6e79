"""A question is one file and its keyword. This file holds one that the library lacks, under the keyword ``top``."""

import inspect
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pytest
from common import prose

import agents
from bai_gym import BAIEnv, Experiment, Problem, benchmark, identify, lower_bound, race
from bai_gym.cli import _parser, main
from bai_gym.evidence import problem
from bai_gym.evidence.allocation import best_allocation
from bai_gym.evidence.questions import base
from bai_gym.evidence.questions.base import Contrast, Question
from bai_gym.evidence.ranking import Claim, claim_at, claim_count, rank, update_least_pulled
from bai_gym.families.index import index_of
from bai_gym.kernels.jit import implements
from bai_gym.policy import agent
from bai_gym.support.names import QUESTION_KEYWORDS


class SurvivorsModel(NamedTuple):
    unused: int = 0


@dataclass(eq=False)
class Survivors(Question):
    """Which arms are left when the worst is dropped?"""

    top: int

    name = task = "survivors"
    default_agent, compared_agents, swept_agents = "uniform", ("uniform",), ("uniform",)
    title, model = "the survivors", SurvivorsModel()

    @classmethod
    def example(cls, means):
        return {"top": 1}, len(means) - 1

    @property
    def pairs(self):
        return len(self.names) - 1, len(self.names) - 1

    def answer(self, means):
        return self.best_first(means)[:-1]

    def claims(self, means):
        return [Contrast(arm, self.best_first(means)[-1], self.epsilon) for arm in self.answer(means)]

    def tie_in(self, means):
        return None

    def allocation(self, stats):
        mirrored = stats._replace(sign=-stats.sign)
        return best_allocation(mirrored, self.best_first(stats.means)[-1:])


@implements(rank, SurvivorsModel)
def _rank(stats):
    update_least_pulled(stats)
    ranking, counts, worst = stats.ranking[0], stats.counts, 0
    for arm in range(len(counts)):
        worst = arm if stats.sign * (stats.means[arm] - stats.means[worst]) < 0 else worst
    ranking.challenger, ranking.gllr = worst, math.inf if ranking.ready else 0.0
    for arm in range(len(counts)):
        stats.sums[arm].selected = arm != worst
        if ranking.ready and arm != worst:
            stats.indexes[arm] = index_of(stats, arm, counts[arm], worst, counts[worst], stats.epsilon).value
            if stats.indexes[arm] < ranking.gllr:
                ranking.leader, ranking.gllr = arm, stats.indexes[arm]


@implements(claim_count, SurvivorsModel)
def _claim_count(stats):
    return len(stats.counts) - 1


@implements(claim_at, SurvivorsModel)
def _claim_at(stats, number):
    worst = stats.ranking[0].challenger
    arm = number + (number >= worst)
    return Claim(arm, worst, stats.indexes[arm])


@implements(base.regret_of, SurvivorsModel)
def _regret_of(stats, arms):
    regret = 0.0
    for arm in range(len(arms)):
        regret = max(regret, stats.sign * (arms[stats.ranking[0].challenger].mean - arms[arm].mean))
    return regret


def test_a_new_question_is_answered_in_its_own_words_at_every_door(monkeypatch, tmp_path, capsys):
    monkeypatch.setattr(problem, "QUESTIONS", (problem.BestArm, Survivors))
    monkeypatch.setitem(agent._QUESTIONS, "survivors", "survivors")  # which is read from QUESTIONS on import
    monkeypatch.setattr(agents.Uniform, "questions", ("survivors",))
    means, rng = {"a": 2, "b": 0, "c": 3}, np.random.default_rng(0)

    assert lower_bound(means, top=1).weights == pytest.approx(lower_bound(means, minimize=True).weights)
    results = benchmark(BAIEnv(means, top=1), [agents.Uniform()], 8)
    assert results["Uniform"].recommendation.tolist() == [[True, False, True]] * 8
    assert results["Uniform"].correct.all()
    assert "Survivors: c, a" in str(results)

    arms = {name: lambda rng, mean=mean: rng.normal(mean) for name, mean in means.items()}
    verdict = identify(arms, family="gaussian", sigma=1, seed=0, top=1)
    assert (verdict.best, verdict.guarantee) == (["c", "a"], "proven")
    assert prose(verdict).startswith("stop: the survivors: c, a ")

    log = tmp_path / "log.csv"
    log.write_text("arm,item,score\n" + "".join(f"{n},{i},{arms[n](rng)}\n" for n in arms for i in range(40)))
    flags = ["--top", "1", "--sigma", "1"]
    for command, status, words in [
        (["bound", "--means", "2", "0", "3"], 0, "Survivors: 2, 0"),
        (["compare", "--means", "2", "0", "3", "--runs", "8"], 0, "Survivors: 2, 0"),
        (["advise", str(log)], 0, "stop: the survivors: c, a"),
        (["advise", str(log), "--by", "item"], 2, "cannot find the survivors"),
    ]:
        assert main([*command, *flags]) == status
        assert words in "".join(capsys.readouterr())


@pytest.mark.parametrize("kind", problem.QUESTIONS[1:])
def test_every_door_has_the_keywords_of_every_question(kind):
    keywords, paired = set(kind.own_keywords()), kind.judge_pairs is not Question.judge_pairs
    assert keywords <= set(QUESTION_KEYWORDS)
    for door in [Problem, BAIEnv, lower_bound, Experiment, identify, *([race] if paired else [])]:
        assert keywords <= set(inspect.signature(door).parameters), door
    for command in [["compare"], ["bound"], ["advise"], *([["race", "a", "b"]] if paired else [])]:
        assert keywords <= set(vars(_parser().parse_args(command))), command


def test_a_question_that_lacks_its_words_is_refused():
    with pytest.raises(TypeError, match="the question Mute lacks name, task"):
        type("Mute", (Question,), {})
