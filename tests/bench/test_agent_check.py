import random

import pytest
from common import every_agent

import agents
from agents import FixedWeights, Policy
from bai_gym import BAIEnv, check_agent


@pytest.mark.parametrize("name", every_agent(BAIEnv().problem))
def test_our_own_agents_pass(name):
    assert check_agent(every_agent(BAIEnv().problem)[name]) is None


@pytest.mark.parametrize("name", ["APT", "LeastIndex", "SuccessiveRejects", "SequentialHalving"])
def test_agents_for_other_questions_pass(name):
    assert check_agent(getattr(agents, name)()) is None


class Sound:
    def reset(self, problem, seed=None):
        self.rng, self.sign = random.Random(seed), -1 if problem.minimize else 1

    def act(self, obs):
        explore = not obs["counts"].all() or self.rng.random() < 0.4
        return int(obs["counts"].argmin() if explore else (self.sign * obs["means"]).argmax())


class Unseeded(Sound):
    def reset(self, problem, seed=None):
        super().reset(problem)


class Remembering(Sound):
    rng = None

    def reset(self, problem, seed=None):
        kept = self.rng
        super().reset(problem, seed)
        self.rng = kept or self.rng


class Writing(Sound):
    def act(self, obs):
        obs["means"] *= self.sign
        return super().act(obs)


class Maximising(Sound):
    def reset(self, problem, seed=None):
        self.rng, self.sign = random.Random(seed), 1


class Greedy(Sound):
    def act(self, obs):
        return int((self.sign * obs["means"]).argmax() if obs["counts"].all() else obs["counts"].argmin())


class Refusing(Sound):
    def reset(self, problem, seed=None):
        raise ValueError("nothing suits me")


def test_sound_agents_pass_on_the_problems_that_they_take():
    assert [check_agent(agent) for agent in (Sound(), FixedWeights([1, 2, 3]))] == [None, None]


@pytest.mark.parametrize(
    ("agent", "cause"),
    [
        (Policy(lambda obs: 0.5), "invalid action"),
        (Policy(lambda obs: len(obs["counts"])), "invalid action"),
        (Unseeded(), "under one seed"),
        (Remembering(), "reset is not clean"),
        (Writing(), "writes to the observation"),
        (Maximising(), "minimize"),
        (Greedy(), "stalls"),
        (Refusing(), "nothing suits me"),
    ],
)
def test_each_fault_is_named(agent, cause):
    with pytest.raises(ValueError, match=cause):
        check_agent(agent)
