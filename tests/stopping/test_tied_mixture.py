"""The tied mixture against a plain evaluation of its sum, and the martingale property by exact summation."""

import numpy as np
import pytest
from common import INSTANCES, draws, env_of, told
from scipy import integrate, special, stats

from agents import IAT2
from bai_gym.evidence.problem import make_problem
from bai_gym.evidence.questions.base import slack_of
from bai_gym.evidence.ranking import weakest_claim
from bai_gym.evidence.updates import new_statistics, record_many
from bai_gym.families.index import gap_between, index_of
from bai_gym.families.ladder import STEPS
from bai_gym.kernels.jit import call, inline
from bai_gym.kernels.vectors import WIDTH
from bai_gym.stopping.check import settled
from bai_gym.stopping.choice import stopping_rule_of
from bai_gym.stopping.tied_mixture import ALONE, NO_STEP, index_needed, log_sum, most_for, tied_mixture, windows_of

SIGMAS = 1.0, 0.5


def plain_ratios(family, rewards, xs, direction, sigma=1.0):
    """ln Λ for each x and step, from the densities."""
    x, steps, count = xs[:, None], direction * STEPS, len(rewards)
    if family == "gaussian-unknown":  # E exp(a R), with R of the χ law, by the midpoint rule
        cosine = (rewards.mean() - x) / np.sqrt(rewards.var() + (rewards.mean() - x) ** 2)
        radius = np.linspace(max(1e-3, np.sqrt(count) - 12), 2 * np.sqrt(count) + 12, 150)
        weights = special.log_softmax(stats.chi.logpdf(radius, count))
        slopes = np.sqrt(count) * cosine * steps
        return special.logsumexp(slopes[..., None] * radius + weights, axis=-1) - count * steps**2 / 2
    ratio = {
        "gaussian": lambda r: ((r - x) ** 2 - (r - x - sigma * steps) ** 2) / (2 * sigma**2),
        "poisson": lambda r: r * steps - x * np.expm1(steps),
        "exponential": lambda r: r / x - r / (x * np.exp(steps)) - steps,
    }.get(family, lambda r: np.log((1 - r + r * np.exp(steps)) / (1 - x + x * np.exp(steps))))
    if family in ("gaussian", "poisson", "exponential"):  # the log ratio is linear in the reward
        return count * ratio(rewards.mean())
    return sum(times * ratio(reward) for reward, times in zip(*np.unique(rewards, return_counts=True), strict=True))


def plain_least(rule, family, rewards, epsilon, minimize, rungs):
    """The least log of the sum over each arm's given rungs, on a grid of x that is made finer around its least."""
    ranges = {"gaussian": (-4, 5), "gaussian-unknown": (-4, 5), "poisson": (0, 5), "exponential": (1e-3, 9)}
    (low, high), alone = ranges.get(family, (0, min(1, 1 - epsilon))), rule.prior[ALONE]
    low += max(0, -epsilon)  # a negative ε is a lead
    for _ in range(4):
        xs = np.linspace(low, high, 80)
        ups = plain_ratios(family, rewards[0], xs, 1, SIGMAS[0])
        downs = plain_ratios(family, rewards[1], xs + epsilon, -1, SIGMAS[1])
        better, worse = (downs, ups) if minimize else (ups, downs)
        better, worse, joint = better[:, rungs[0]], worse[:, rungs[1]], rule.prior[rungs[1], rungs[0]]
        terms = [
            special.logsumexp(worse[:, :, None] + better[:, None], b=rule.pair_weight * joint, axis=(1, 2)),
            special.logsumexp(better, b=rule.pair_weight * NO_STEP * alone[rungs[0]], axis=1),
            special.logsumexp(worse, b=rule.worse_weight * (1 - NO_STEP) * alone[rungs[1]], axis=1),
            np.full(len(xs), np.log(rule.worse_weight * NO_STEP)),
        ]
        values = special.logsumexp(terms, axis=0)
        low, high = xs[max(values.argmin() - 1, 0)], xs[min(values.argmin() + 1, len(xs) - 1)]
    return values.min()


def _passes(rule, stats):
    better, worse = stats.ranking[0].leader, stats.ranking[0].challenger
    return stats.ranking[0].gllr > max(rule.base, index_needed(rule, stats, better, worse))


@inline
def _windows(rule, stats, better, worse):
    slack = slack_of(stats, better, worse)
    gap = gap_between(stats, stats.means[better], stats.means[worse], slack)
    move = index_of(stats, better, stats.counts[better], worse, stats.counts[worse], slack).first_move
    return windows_of(rule, stats, better, worse, gap, move, 1.0)


def _first_rungs(rule, stats):
    first, second = _windows(rule, stats, weakest_claim(stats).better, weakest_claim(stats).worse)
    return first.first, second.first


@pytest.mark.parametrize("family", INSTANCES)
@pytest.mark.parametrize(
    ("sizes", "epsilon", "minimize", "rivals"),
    [((70, 50), 0, False, 1), ((150, 25), 0.05, True, 9), ((900, 30), 0.1, False, 999), ((40, 900), 0, False, 2)],
)
def test_the_verdict_turns_at_the_least_value_of_the_plain_sum(family, sizes, epsilon, minimize, rivals):
    means, rng = {"bernoulli": (0.7, 0.25), "bounded": (0.55, 0.3)}.get(family, (1, 0.4)), np.random.default_rng(1)
    rewards = [draws(family, mean, size, rng) for mean, size in zip(means, sizes, strict=True)]
    options = {"epsilon": epsilon, "minimize": minimize} | ({"sigma": SIGMAS} if family == "gaussian" else {})
    seen = told(rewards, family, delta=1e-3, **options)
    rule = tied_mixture(seen.problem, rivals, 1)._replace(base=0.1)
    rungs = [slice(first, first + WIDTH) for first in call(_first_rungs, rule, seen._stats)]
    least = plain_least(rule, family, rewards, epsilon, minimize, rungs)
    assert not call(_passes, rule._replace(level=least + 1e-6), seen._stats)
    slack = 0.15 if family == "gaussian-unknown" else 1e-3  # its ratios are lower bounds
    assert call(_passes, rule._replace(level=least - slack), seen._stats)


@pytest.mark.parametrize("family", ["gaussian", "bernoulli", "exponential"])
@pytest.mark.parametrize("minimize", [False, True])
@pytest.mark.parametrize(("keyword", "size", "epsilon"), [("margin", 0.1, 0.02), ("within", 0.08, 0)])
def test_against_a_baseline_the_verdict_turns_at_the_plain_sum(family, minimize, keyword, size, epsilon):
    """The claim is always that arm 0 lies above arm 1 by a lead: it passes, or the baseline is arm 0."""
    means, rng = {"bernoulli": (0.7, 0.25), "bounded": (0.55, 0.3)}.get(family, (1, 0.4)), np.random.default_rng(1)
    rewards = [draws(family, mean, count, rng) for mean, count in zip(means, (150, 110), strict=True)]
    options = {keyword: size, "baseline": int((keyword == "margin") != minimize), "minimize": minimize}
    options |= {"sigma": SIGMAS} if family == "gaussian" else {}
    problem = make_problem(range(2), family, epsilon=epsilon, stopping="proven", **options)
    rule, seen = stopping_rule_of(problem)._replace(base=0.1), new_statistics(problem)
    call(record_many, seen, np.repeat([0, 1], (150, 110)), np.concatenate(rewards), np.ones(260))
    rungs = [slice(first, first + WIDTH) for first in call(_first_rungs, rule, seen)]
    least = plain_least(rule, family, rewards, epsilon - size, minimize, rungs)
    assert not call(_settled, rule._replace(level=least + 1e-6), seen)
    assert call(_settled, rule._replace(level=least - 2e-3), seen)


def _settled(rule, stats):
    return settled(rule, stats)


@pytest.mark.parametrize("family", INSTANCES)
@pytest.mark.parametrize(("above", "epsilon", "minimize"), [(0.3, 0, False), (0.7, 0.02, False), (0.38, 0.08, True)])
def test_against_a_level_the_verdict_turns_at_the_plain_mixture(family, above, epsilon, minimize):
    rewards = draws(family, 0.5, 150, np.random.default_rng(4))
    problem = make_problem(range(2), family, above=above, epsilon=epsilon, minimize=minimize, stopping="proven")
    rule, seen, side = stopping_rule_of(problem), new_statistics(problem), np.sign(rewards.mean() - above)
    call(record_many, seen, np.repeat([0, 1], 150), np.tile(rewards, 2), np.ones(300))
    plain = special.logsumexp(plain_ratios(family, rewards, np.array([above - side * epsilon]), side), b=rule.prior)
    assert rule.level == pytest.approx(np.log(2 / problem.delta))
    rule = rule._replace(most=most_for(plain))
    assert not call(_settled, rule._replace(level=plain + 1e-6), seen)
    assert call(_settled, rule._replace(level=plain - 0.3), seen)  # the steps that are left out


def _sums_at_truth(rule, stats, worse_mean, sums):
    """The sum for every pair of totals, with the steps that the rule would compute, at the worse arm's true mean."""
    for ones in range(sums.shape[0]):
        for other_ones in range(sums.shape[1]):
            stats.means[0], stats.means[1] = ones / stats.counts[0], other_ones / stats.counts[1]
            first, second = _windows(rule, stats, 0, 1)
            lead = stats.sign * (stats.means[0] - worse_mean) + stats.epsilon
            worse_lead = stats.sign * (worse_mean - stats.means[1])
            sums[ones, other_ones] = log_sum(rule, stats, first, second, lead, worse_lead)[0]


@pytest.mark.parametrize("counts", [(1, 1), (12, 9), (3, 200), (150, 40)])
@pytest.mark.parametrize("minimize", [False, True])
@pytest.mark.parametrize(
    ("low", "high", "epsilon"),
    [(0.5, 0.5, 0), (0.3, 0.4, 0.1), (0, 0.001, 0), (1e-4, 0.02, 0.01), (0.97, 0.9999, 0), (0.99, 1, 0.01), (0, 1, 0)],
)
def test_the_bernoulli_sum_has_an_expectation_of_at_most_one(counts, minimize, low, high, epsilon):
    problem = make_problem(range(2), "bernoulli", delta=0.05, epsilon=epsilon, minimize=minimize)
    seen, sums = new_statistics(problem), np.zeros(np.add(counts, 1))
    seen.counts[:] = counts
    means = (high, low) if minimize else (low, high)  # the arm under test for "better" is truly the worse
    call(_sums_at_truth, tied_mixture(problem, 1, 1), seen, float(means[1]), sums)
    first, second = (stats.binom.logpmf(np.arange(n + 1), n, mean) for n, mean in zip(counts, means, strict=True))
    expectation = np.exp(special.logsumexp(first[:, None] + second + sums))
    assert expectation <= 1 + 1e-9
    if counts == (150, 40) and low == 0.5:
        assert expectation > 0.4


@pytest.mark.parametrize("family", INSTANCES)
@pytest.mark.parametrize(
    ("arms", "asked", "pairs", "best"),
    [(2, {}, 1, 1), (50, {}, 49, 1), (10, {"top": 3}, 21, 3), (10, {"baseline": 4}, 9, 9), (10_000, {}, 9999, 1)],
)
def test_the_weights_add_up_to_one_over_every_way_to_be_wrong(family, arms, asked, pairs, best):
    rule = stopping_rule_of(make_problem(range(arms), family, delta=0.01, stopping="proven", **asked))
    assert family == "gaussian-unknown" or rule.level == pytest.approx(np.log(100))  # that one has the next test
    assert (rule.prior >= 0).all()
    assert (rule.prior[:ALONE].sum() + NO_STEP, rule.prior[ALONE].sum()) == pytest.approx((1, 1))
    assert pairs * rule.pair_weight + best * rule.worse_weight == pytest.approx(1)


@pytest.mark.parametrize(("pairs", "best", "delta"), [(1, 1, 0.05), (49, 1, 0.3), (21, 3, 1e-4)])
def test_the_level_for_unknown_variances_spends_delta(pairs, best, delta):
    rule = tied_mixture(make_problem(range(2), "gaussian-unknown", delta=delta), pairs, best)

    def wrong(log_supremum):
        """The density of a best arm's log supremum, times the chance that one of its rivals supplies the rest."""
        rest = (np.exp(rule.level - log_supremum) - rule.worse_weight) / rule.pair_weight
        return np.exp(-log_supremum) * pairs / best / max(rest, pairs / best)

    assert best * integrate.quad(wrong, 0, 60, points=[rule.level], limit=200)[0] == pytest.approx(delta, rel=1e-4)


@pytest.mark.parametrize("gap", [1e-6, 1e-3, 10])
@pytest.mark.parametrize("ratio", [1e-6, 1, 1e3])
def test_no_gap_or_ratio_of_counts_stalls(gap, ratio):
    seen = told([[gap], [0.0]], "gaussian")
    rule, counts = tied_mixture(seen.problem, 1, 1), np.array([1 + ratio, 1 + 1 / ratio]) * 2 / gap**2
    for index, passes in (3.5, False), (20, True):
        seen._stats.counts[:], seen._stats.ranking["gllr"] = index * counts, index
        assert call(_passes, rule, seen._stats) == passes


@pytest.mark.parametrize("family", ["gaussian", "bernoulli", "gaussian-unknown"])
def test_the_threshold_halfway_foresees_the_one_at_the_stop(family):
    env, agent, shares = env_of(family, stopping="proven", delta=1e-3), IAT2(), []
    for seed in range(10):
        (obs, _), done, infos = env.reset(seed=seed), False, []
        agent.reset(env.problem, seed=seed)
        while not done:
            obs, _, done, _, info = env.step(agent.act(obs))
            infos.append(info)
        shares.append(infos[len(infos) // 2]["threshold"] / infos[-1]["threshold"])
    assert np.mean(shares) == pytest.approx(1, abs=0.15)


@pytest.mark.parametrize("minimize", [False, True])
def test_a_mean_that_rounds_past_its_bound_stops_where_an_exact_one_does(minimize):
    def first_to_stop(low, high):
        for lead in np.arange(4, 8, 0.25):
            options = {"bounds": (low, high), "epsilon": (high - low) * lead / 1000, "minimize": minimize}
            problem = make_problem(range(2), "bounded", stopping="proven", delta=0.05, **options)
            both = new_statistics(problem)
            call(record_many, both, np.repeat([0, 1], 1000), np.full(2000, high), np.ones(2000))
            if call(settled, stopping_rule_of(problem), both):
                return lead

    assert first_to_stop(0.1, 0.7) == first_to_stop(0, 0.3) == first_to_stop(0, 1) > 5
