"""A user's ``ExponentialFamily``: its mathematics, its rewards, and every place that takes it."""

import copy
import math
import pickle
from dataclasses import dataclass

import gymnasium as gym
import numpy as np
import pytest
from own_families import Binomial, Gamma, Geometric, InverseGaussian, MyPoisson, NegativeBinomial, Normal
from scipy import stats

from agents import AT2, IDS, KLLUCB, T3C
from bai_gym import (
    BAIEnv,
    Experiment,
    ExponentialFamily,
    Rule,
    benchmark,
    fluid_path,
    identify,
    lower_bound,
    play,
    trace,
)
from bai_gym.bench.run import seeds_of
from bai_gym.evidence.problem import make_problem
from bai_gym.evidence.updates import new_statistics
from bai_gym.families.index import index_of
from bai_gym.families.one_parameter import kl
from bai_gym.families.special import exponential_calibration
from bai_gym.kernels.jit import bind, call
from bai_gym.simulation.sampling import draw


def runs_of(env, agent, runs):
    (played,) = benchmark(env, [agent], runs, progress=False).values()
    assert played.compiled
    return played


def statistics_of(family):
    return new_statistics(make_problem([0, 1], family, simulated=True))


def _kl(stats, mean, shift):
    return kl(stats, mean, shift)


def _index(stats, first, second, slack):
    return index_of(stats, 0, first, 1, second, slack).value


def _rewards(truth, arms, out):
    for position in range(len(out)):
        out[position] = draw(truth, arms[0], position)


@pytest.mark.parametrize(
    ("family", "means", "time", "weights"),
    [
        (NegativeBinomial(), [3, 4, 2.5], 86.5112, [0.45203, 0.43068, 0.11729]),
        (Gamma(), [2, 1.5, 1], 34.1190, [0.45122, 0.49425, 0.05453]),
    ],
)
def test_the_bound_is_that_of_a_general_purpose_optimiser(family, means, time, weights):
    bound = lower_bound(means, family)
    assert bound.characteristic_time == pytest.approx(time, abs=1e-4)
    assert bound.weights == pytest.approx(weights, abs=1e-5)


def test_at2_takes_the_samples_of_an_independent_simulation():
    samples = runs_of(BAIEnv([3, 4, 2.5], family=NegativeBinomial(), delta=0.01), AT2(alpha=0.5), 8000).samples
    assert abs(samples.mean() - 530.6) < 3 * math.hypot(2.0, stats.sem(samples))


COPIES = [
    (MyPoisson(), "poisson", [4, 5, 3.5, 0], 0),
    (Gamma(1.0), "exponential", [2, 3, 0.5, 0.1], 0),
    (Binomial(1, 0), "bernoulli", [0.4, 1, 0.3, 0], 0),
    (Binomial(1, -7), "bernoulli", [0.4, 1, 0.3, 0], -7),
    (Normal(), "gaussian", [0, 1, -0.5, -3], 0),
]


@pytest.mark.parametrize(("own", "name", "means", "shift"), COPIES)
@pytest.mark.parametrize(
    "asked",
    [{}, {"epsilon": 0.2}, {"minimize": True}, {"top": 2}, {"above": 0.45}, {"baseline": 2, "margin": 0.35}],
    ids=str,
)
def test_a_copy_has_the_bound_of_the_built_in_family(own, name, means, shift, asked):
    moved = asked | ({"above": asked["above"] + shift} if "above" in asked else {})
    ours, theirs = lower_bound(np.add(means, shift), own, **moved), lower_bound(means, name, **asked)
    assert ours.characteristic_time == pytest.approx(theirs.characteristic_time, rel=1e-6)
    assert ours.weights == pytest.approx(theirs.weights, abs=1e-5)


@pytest.mark.parametrize("asked", [{}, {"epsilon": 0.3, "minimize": True}], ids=str)
def test_a_copy_of_poisson_takes_as_many_samples(asked):
    ours, theirs = (
        runs_of(BAIEnv([0.4, 1.5, 0.9], family=family, delta=0.01, **asked), AT2(), 6000).samples
        for family in (MyPoisson(), "poisson")
    )
    assert abs(ours.mean() - theirs.mean()) < 3 * math.hypot(stats.sem(ours), stats.sem(theirs))


def test_a_copy_follows_the_same_fluid_path():
    ours, theirs = (fluid_path([4, 5, 3.5], [1, 30, 2], family=family) for family in (MyPoisson(), "poisson"))
    assert ours.at([50, 200]) == pytest.approx(theirs.at([50, 200]), rel=1e-6)


@pytest.mark.parametrize("mean", [1e-9, 0.3, 7.0, 1e7])
def test_the_divergence_keeps_its_digits_between_near_means(mean):
    ours, theirs = (bind(_kl, [statistics_of(family)], 0.0, 0.0) for family in (MyPoisson(), "poisson"))
    for share in np.outer([1, -1], np.geomspace(1e-14, 0.9, 40)).ravel():
        assert ours(mean, share * mean) == pytest.approx(theirs(mean, share * mean), rel=1e-9, abs=0)


def test_a_mean_on_an_edge_has_the_limit_as_its_divergence():
    binomial, geometric = statistics_of(Binomial()), statistics_of(Geometric())
    assert call(_kl, binomial, -1.0, 1.0) == pytest.approx(-stats.binom.logpmf(0, 4, 0.25))
    assert call(_kl, binomial, 3.0, -1.0) == pytest.approx(-stats.binom.logpmf(4, 4, 0.75))
    assert call(_kl, geometric, 1.0, 2.0) == pytest.approx(math.log(3))
    assert call(_kl, geometric, 1.0, 0.0) == 0
    assert call(_kl, geometric, 3.0, -2.0) == call(_kl, binomial, 0.0, 3.0) == math.inf


@pytest.mark.parametrize("family", [Gamma(), NegativeBinomial(), InverseGaussian()], ids=str)
def test_an_index_is_the_least_of_all_local_minima(family):
    rng, held, several = np.random.default_rng(0), statistics_of(family), 0
    index, divergence = bind(_index, [held], 0.0, 0.0, 0.0), np.vectorize(family.kl)
    for _ in range(60):
        low, high = held.means[::-1] = np.sort(10 ** rng.uniform([-1, 1], [1, 3]))
        first, second, slack = 1.0, 10 ** rng.uniform(-1, 0.3), -(10 ** rng.uniform(-2, -0.1)) * (high - low)
        gap = high - low + slack

        def cost(move):
            return first * divergence(high, high - move) + second * divergence(low, low + gap - move)  # noqa: B023

        moves = min(gap, high) / (1 + np.exp(-np.linspace(-26, 26, 600)))
        costs = cost(moves)
        dips = 1 + np.flatnonzero((costs[1:-1] < costs[:-2]) & (costs[1:-1] <= costs[2:]))
        found = [cost(np.linspace(moves[at - 1], moves[at + 1], 200)).min() for at in dips]
        several += np.ptp(found) > 1e-3 * costs.min() if found else 0
        assert index(first, second, slack) == pytest.approx(min([*found, costs.min()]), rel=1e-5)
    assert several


@pytest.mark.parametrize(
    ("family", "mean"),
    [
        (MyPoisson(), 0.03),
        (MyPoisson(), 1234.5),
        (NegativeBinomial(), 2.9),
        (Binomial(), 2.7),
        (Geometric(), 1.4),
        (Gamma(), 1.37),
        (Gamma(0.5), 3e-5),
        (Normal(0.1), -17.23),
        (InverseGaussian(), 2.8),
    ],
    ids=str,
)
def test_rewards_have_the_users_distribution(family, mean):
    env, law, rewards = (
        BAIEnv([mean, mean], family=family, stopping="never"),
        family.distribution(mean),
        np.zeros(10**6),
    )
    env.reset(seed=1)
    call(_rewards, env._settings.truth, env._episode.arms, rewards)
    edges = np.unique(law.ppf([1e-4, 1e-3, *np.linspace(0.02, 0.98, 25), 0.999, 0.9999]))
    edges = edges[law.sf(edges) > 0]
    expected = np.diff([0, *law.cdf(edges), 1]) * len(rewards)
    assert (
        stats.chisquare(np.bincount(np.searchsorted(edges, rewards), minlength=len(expected)), expected).pvalue > 1e-3
    )
    assert abs(rewards.mean() - mean) < 4 * stats.sem(rewards)


class Secant(Normal):
    """The hyperbolic secant family. SciPy lacks its distributions, so it cannot pass the checks."""

    def kl(self, mean, other):
        return 0.5 * math.log((1 + other**2) / (1 + mean**2)) - mean * (math.atan(other) - math.atan(mean))

    def variance(self, mean):
        return 1 + mean**2


def test_a_variance_that_is_not_log_concave_is_scanned_with_epsilon_too(monkeypatch):
    assert all(statistics_of(family).model.log_concave for family in (Gamma(), Binomial(), Geometric(), Normal()))
    monkeypatch.setattr("bai_gym.families.own.check_family", lambda family: family.member(0.0))
    held, family = statistics_of(Secant()), Secant()
    assert not held.model.log_concave
    held.means[:] = 0.5, 0.0
    moves = np.linspace(0, 30.5, 20001)
    for count in 0.8, 0.95, 1.05, 1.25:
        costs = [family.kl(0.5, 0.5 - move) + count * family.kl(0.0, 30.5 - move) for move in moves]
        assert call(_index, held, 1.0, count, 30.0) == pytest.approx(min(costs), rel=1e-6)


def test_an_arm_on_an_edge_always_gives_that_edge():
    env = BAIEnv([-1, 3, 1], family=Binomial(), stopping="never")
    env.reset(seed=0)
    assert {(arm, env.step(arm)[4]["sample"]) for arm in [0, 1] * 50} == {(0, -1), (1, 3)}
    assert env.problem.discrete and env.problem.mean_range == (-1, 3)
    for asked in {}, {"epsilon": 0.5}, {"minimize": True}:
        assert runs_of(BAIEnv([-1, 3, 1], family=Binomial(), **asked), AT2(), 50).correct.all()
    with pytest.raises(ValueError, match=r"the edge of Gamma\.mean_range"):
        BAIEnv([0, 1], family=Gamma())


@pytest.mark.parametrize("asked", [{}, {"epsilon": 1.5}], ids=str)
def test_a_seed_gives_one_episode_however_it_is_played(asked):
    keywords = {"prior": {"n_arms": 3, "low": 0.1, "high": 9, "min_gap": 2}, "family": NegativeBinomial(), **asked}
    played, env = runs_of(BAIEnv(**keywords), AT2(), 24), BAIEnv(**keywords)
    for seed, counts in zip(seeds_of(0, 24)[::-1], played.counts[::-1], strict=True):  # tables in another order
        assert play(env, AT2(), seed=seed).counts.tolist() == counts.tolist()
    envs = gym.make_vec("BAI-v0", 2, **keywords)
    envs.reset(seed=[5, 6]), env.reset(seed=6)
    for arm in [0, 1, 2] * 2:
        many, one = envs.step(np.array([arm, arm]))[4], env.step(arm)[4]
        assert (many["sample"][1], many["gllr"][1]) == (one["sample"], one["gllr"])


def test_a_prior_needs_few_of_the_users_distributions():
    asked = []

    class Counted(Gamma):
        def distribution(self, mean):
            asked.append(mean)
            return super().distribution(mean)

    runs_of(BAIEnv(prior={"n_arms": 4, "low": 1, "high": 10, "min_gap": 3}, family=Counted()), AT2(), 500)
    assert len(asked) < 25


@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_a_copy_of_an_environment_goes_on_where_it_was(duplicate):
    env = BAIEnv([2, 1.5], family=Gamma())
    env.reset(seed=0), env.step(0), env.step(1)
    twin = duplicate(env)
    steps = [env.step(arm)[4] for arm in (0, 1, 0)]
    del env
    assert [twin.step(arm)[4] for arm in (0, 1, 0)] == steps


def test_a_later_change_to_the_family_leaves_the_environment_alone():
    env = BAIEnv([2, 1], family=(family := Gamma()))
    family.shape = 30.0
    assert play(env, AT2(), seed=0).samples == play(BAIEnv([2, 1], family=Gamma()), AT2(), seed=0).samples


def test_traces_confidence_bounds_and_rendering_take_it():
    env = BAIEnv([2, 1], family=Gamma(), render_mode="ansi")
    assert play(env, KLLUCB(), seed=0).correct
    assert "stopped" in env.render()
    shares = trace(env, AT2(), [400], runs=16).counts[-1] / 400
    assert shares == pytest.approx(lower_bound([2, 1], Gamma()).weights, abs=0.03)


@pytest.mark.parametrize(
    ("asked", "events", "arms"), [({}, 3, 2), ({"top": 2}, 4, 2), ({"baseline": 0}, 3, 2), ({"above": 2.5}, 4, 1)]
)
def test_proven_is_the_threshold_of_kaufmann_and_koolen(asked, events, arms):
    env = BAIEnv([1, 2, 3, 4], family=Gamma(), stopping="proven", delta=0.05, **asked)
    env.reset(seed=0)
    threshold = [env.step(arm)[4] for arm in [0, 1, 2, 3] * 2][-1]["threshold"]
    level = arms * exponential_calibration(math.log(events / 0.05) / arms)
    assert threshold == pytest.approx(level + 3 * arms * math.log(1 + math.log(8 / arms)))


class NoHalf(Normal):
    def kl(self, mean, other):
        return (mean - other) ** 2


class Reversed(MyPoisson):
    def kl(self, mean, other):
        return other * math.log(other / mean) - other + mean


class RateForScale(Gamma):
    def distribution(self, mean):
        return stats.gamma(self.shape, scale=self.shape / mean)


class OtherShape(Gamma):
    def distribution(self, mean):
        return stats.gamma(2, scale=mean / 2)


class LogNormal(Gamma):
    """It has the mean and the variance of the Gamma family."""

    def distribution(self, mean):
        return stats.lognorm(math.sqrt(math.log(4 / 3)), scale=mean / math.sqrt(4 / 3))


class TooWide(Binomial):
    mean_range = -1, 3.5


class NotFrozen(Gamma):
    def distribution(self, mean):
        return stats.gamma


class NotCompiled(Gamma):
    def variance(self, mean):
        return self.distribution(mean).var()


class Undefined(Gamma):
    mean_range = -math.inf, math.inf

    def variance(self, mean):
        return math.sqrt(mean) ** 4 / self.shape


class NoResult(Gamma):
    def kl(self, mean, other):
        pass


class NoRange(Gamma):
    mean_range = None


class Empty(ExponentialFamily):
    mean_range = 0, 1


@pytest.mark.parametrize(
    ("family", "message"),
    [
        (NoHalf(), r"NoHalf.kl\(-1.3, -0.8\) is 0.25, but its variance implies 0.125"),
        (Reversed(), r"Reversed.kl\(0.4, 0.6\) is 0.0432791, but its variance implies 0.037814"),
        (RateForScale(), r"distribution\(0.4\) has the mean 22.5, not 0.4"),
        (OtherShape(), r"has the variance 0.08, but OtherShape.variance\(0.4\) is 0.0533333"),
        (LogNormal(), r"not the exponential family that kl describes: at the reward .* but kl implies"),
        (TooWide(), r"gives rewards from -1 to 3, but mean_range is \(-1, 3.5\)"),
        (NotFrozen(), "must be one frozen distribution"),
        (NotCompiled(), r"line \d+: NotCompiled cannot be compiled"),
        (Undefined(), r"test_own_family.py, line \d+: Undefined.variance\(-1.3\) raised ValueError"),
        (NoResult(), r"NoResult.kl\(1.7, 6.0\) gave None, but it must give a positive number"),
        (NoRange(), r"NoRange.mean_range must be \(low, high\)"),
        (Empty(), r"needs the method kl\(self, mean, other\)"),
        (Gamma, r"an instance, as in family=Gamma\(\)"),
    ],
)
def test_a_faulty_family_is_refused_with_the_figures(family, message):
    with pytest.raises((ValueError, TypeError), match=message):
        lower_bound([2, 1], family)


def test_fields_keep_their_limits():
    with pytest.raises(ValueError, match="shape must be above 0"):
        Gamma(-1)


def test_a_fault_far_from_the_first_checks_is_found_where_an_arm_meets_it():
    class Capped(Gamma):
        def distribution(self, mean):
            return super().distribution(min(mean, 50))

    class Fails(Gamma):
        def kl(self, mean, other):
            return Gamma.kl(self, mean, other) if not 150 < mean < 160 else math.nan

    with pytest.raises(ValueError, match=r"Capped.distribution\(.*\) has the mean 50"):
        runs_of(BAIEnv([100, 110], family=Capped()), AT2(), 8)
    with pytest.raises(ValueError, match=r"line \d+: Fails.kl\(15.*\) gave nan"):
        runs_of(BAIEnv([100, 110], family=Fails()), AT2(), 50)


def test_what_needs_a_prior_on_the_mean_or_real_results_is_refused():
    @dataclass
    class Thompson(Rule):
        def choose(self, evidence):
            return 0 if evidence.posterior_draw(0) > evidence.posterior_draw(1) else 1

    for agent in T3C(), IDS(thompson=True), Thompson():
        with pytest.raises(ValueError, match="posterior"):
            play(BAIEnv([2, 1], family=Gamma()), agent, seed=0)
    with pytest.raises(ValueError, match='does not cover the Gamma family; use "proven"'):
        BAIEnv([2, 1], family=Gamma(), stopping="product-mixture")
    with pytest.raises(ValueError, match="for simulation alone"):
        Experiment(["a", "b"], family=Gamma())
    with pytest.raises(ValueError, match="for simulation alone"):
        identify([lambda: 1.0, lambda: 2.0], family=Gamma())


def test_a_family_cannot_pass_for_a_built_in_one():
    named_alike = type("gaussian", (Gamma,), {})()
    ours, other = (BAIEnv([2, 1], family=family, stopping="kaufmann-koolen") for family in (named_alike, Gamma()))
    assert ours.problem.family == "your gaussian"
    assert play(ours, AT2(), seed=0).samples == play(other, AT2(), seed=0).samples
