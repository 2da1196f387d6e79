"""The suites, stated as data, and their leaderboards. A published suite never changes; a change gets a new name."""

import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from statistics import fmean, geometric_mean
from typing import Any, NamedTuple

import numpy as np

from bai_gym.bench.results import Results
from bai_gym.bench.run import Cell
from bai_gym.bench.tables import Row, count_text, error_text, percent_text, regret_text
from bai_gym.display.tables import table
from bai_gym.env import BAIEnv
from bai_gym.policy.registry import make_agent
from bai_gym.policy.rule import prepared, runs_compiled
from bai_gym.support import checks
from bai_gym.support.text import labels
from bai_gym.theory.bound import bound_of

ORACLE = "oracle"
STANDARD_AGENTS = (
    "at2",
    "iat2",
    "beta-top-two",
    "beta-top-two:improved=true",
    "tcb",
    "itcb",
    "ids",
    "ids:thompson=true",
    "t3c",
    "ttucb",
    "eb-tc-epsilon",
    "eb-tc-epsilon:epsilon=0.1",
    "kl-lucb",
    "track-and-stop",
    "fws",
    "dkm",
    "uniform",
    ORACLE,
)
"""The agents that ``standard-v1`` runs by default."""
_MAX_SAMPLES = 1_000_000
_INSTANCES_PER_BLOCK = 7  # so that the leaderboard fits a terminal


def _standard_v1() -> dict[str, dict[str, Any]]:
    """Define the standard instances. The best arm never comes first, which would flatter a rule that favours arm 0."""
    from scipy.stats import beta

    return {
        "easy": {"means": [8, 7, 10, 6.5]},
        "two-close": {"means": [9.4, 7, 6.5, 10]},
        "close": {"means": [7.05, 7.25, 7, 7.1]},
        "equal-rivals": {"means": [7, 7, 7.25, 7]},
        "100-arms": {"means": [8] * 60 + [10] + [8] * 39},
        "near-one": {"family": "bernoulli", "means": [0.96, 0.95, 0.99, 0.97]},
        "gk-1": {"family": "bernoulli", "means": [0.45, 0.5, 0.43, 0.4], "delta": 0.1},
        "gk-2": {"family": "bernoulli", "means": [0.21, 0.2, 0.19, 0.3, 0.18], "delta": 0.1},
        "poisson": {"family": "poisson", "means": [4, 5, 3.5]},
        "exponential": {"family": "exponential", "means": [1.5, 1, 2]},
        "bounded": {"family": "bounded", "arms": [beta(2, 6), beta(1.5, 1), beta(1, 1.5), beta(1, 7)]},
        "unknown": {"family": "gaussian-unknown", "means": [0.5, 1, 0.6, 0], "sigma": [0.5, 1, 1.5, 2]},
        "prior": {"prior": {"n_arms": 5, "low": 0, "high": 2, "min_gap": 0.2}},
    }


def _top_v1() -> dict[str, dict[str, Any]]:
    return {
        "steps": {"family": "bernoulli", "means": [0.3, 0.5, 0.1, 0.4, 0.2], "top": 2, "delta": 0.01},
        "tied": {"means": [0.5, 1, 0.5, 0.5, 1, 0.5], "top": 2, "delta": 0.01},
        "ten": {"means": [-0.3, 0.4, -1.9, 0, 1.8, -0.1, -0.5, 0.1, -0.6, -0.4], "top": 3, "delta": 0.01},
        "unknown": {"family": "gaussian-unknown", "means": [0.5, 1, 0, 1.2], "sigma": [0.5, 1, 2, 1.5], "top": 2},
    }


def _above_v1() -> dict[str, dict[str, Any]]:
    return {
        "steps": {"family": "bernoulli", "means": [0.3, 0.5, 0.1, 0.4, 0.2], "above": 0.35, "delta": 0.01},
        "rare": {"family": "bernoulli", "means": [0.01, 0.2, 0.1, 0.03], "above": 0.06, "delta": 0.01},
        "unequal": {"means": [-0.5, 0.5, 1, -1], "sigma": [0.5, 2, 1, 3], "above": 0, "delta": 0.01},
        "on-the-level": {"means": [-1, 0, 0.5, 1], "above": 0, "epsilon": 0.2, "delta": 0.01},
    }


def _baseline_v1() -> dict[str, dict[str, Any]]:
    times = {"family": "gaussian-unknown", "means": [101, 100, 110, 97], "sigma": [4, 5, 8, 6], "minimize": True}
    return {
        "beats": {"means": [0.5, -0.5, 0, 0.25, 1], "baseline": 2, "delta": 0.01},
        "within": {"means": [0.5, -0.5, 0, 0.25, 1], "baseline": 2, "within": 0.2, "delta": 0.01},
        "conversions": {"family": "bernoulli", "means": [0.14, 0.1, 0.07, 0.2], "baseline": 1, "delta": 0.01},
        "on-the-margin": {"means": [0.3, 0, 1, -0.2], "baseline": 1, "margin": 0.3, "epsilon": 0.2, "delta": 0.01},
        "timings": {**times, "baseline": 1, "within": "5%", "delta": 0.01},
    }


def _budget_v1() -> dict[str, dict[str, Any]]:
    return {
        "equal-rivals": {"family": "bernoulli", "means": [0.45] * 6 + [0.5] + [0.45] * 3, "budget": 4000},
        "steps": {"family": "bernoulli", "means": [0.3, 0.5, 0.1, 0.45, 0.2, 0.4, 0.35, 0.25], "budget": 1000},
        "two-close": {"means": [9.8, 7, 6.5, 10], "budget": 200},
        "100-arms": {"means": [9] * 60 + [10] + [9] * 39, "budget": 1000},
    }


def _linear_v1() -> dict[str, dict[str, Any]]:
    """Define the linear instances: Soare, Lazaric and Munos's, a circle, three additive factors and a quadratic."""

    def instance(features: np.ndarray, theta: Sequence[float] | np.ndarray) -> dict[str, Any]:
        means = [math.fsum(row * theta) for row in features]  # the same bits with any BLAS
        return {"means": means, "linear": features, "delta": 0.01}

    def soare(size: int) -> dict[str, Any]:
        axes = np.eye(size)
        return instance(np.vstack([math.cos(0.1) * axes[0] + math.sin(0.1) * axes[1], axes]), 2 * axes[0])

    circle = [(math.cos(step * math.pi / 10), math.sin(step * math.pi / 10)) for step in range(-10, 10)]
    factors = [[1, *np.eye(4)[levels, 1:].flat] for levels in itertools.product(range(4), repeat=3)]
    grid = itertools.product(range(10), repeat=3)
    surface = [[1, x, y, z, x * x, y * y, z * z, x * y, x * z, y * z] for x, y, z in grid]
    return {
        "soare-2": soare(2),
        "soare-5": soare(5),
        "circle": instance(np.array(circle), [math.cos(0.05), math.sin(0.05)]),
        "factorial": instance(np.array(factors), [0, 0.1, 0.4, 0.2, -0.3, 0.3, 0.1, 0.2, -0.1, 0.5]),
        "1000-arms": instance(np.array(surface), np.array([0, 10, 5, 12, -1, -1, -1, 0.5, 0, 0]) / 25),
    }


class Suite(NamedTuple):
    """Instances by name, and the agents that run on them by default."""

    instances: Callable[[], dict[str, dict[str, Any]]]
    agents: tuple[str, ...]


_ELIMINATING = "successive-rejects", "sequential-halving", "sequential-halving:reuse=true"
_FOR_LINEAR_ARMS = "greedy-top-two", "greedy-top-two:thompson=true", "lin-gap-e", "lin-game", "track-and-stop"
SUITES = {
    "standard-v1": Suite(_standard_v1, STANDARD_AGENTS),
    "top-v1": Suite(_top_v1, ("ids", "kl-lucb", "uniform", ORACLE)),
    "above-v1": Suite(_above_v1, ("least-index", "apt", "uniform", ORACLE)),
    "baseline-v1": Suite(_baseline_v1, ("at2", "iat2", "ids", "uniform", ORACLE)),
    "budget-v1": Suite(_budget_v1, (*_ELIMINATING, "iat2", "uniform")),
    "linear-v1": Suite(_linear_v1, (*_FOR_LINEAR_ARMS, "uniform", ORACLE)),
}


def agent_for(spec: str, env: BAIEnv) -> Any:
    """Make an agent from its name on the command line. The oracle follows this environment's optimal weights."""
    return make_agent("fixed-weights", weights=bound_of(env._arms).weights) if spec == ORACLE else make_agent(spec)


def cells(suite: str, specs: Sequence[str] | None, only: Sequence[str] | None = None) -> dict[str, Cell]:
    """Pair each instance of a suite with the agents that suit it."""
    chosen = SUITES[checks.choice("suite", suite, SUITES)]
    instances, given, specs = chosen.instances(), specs or (), specs or chosen.agents
    agents = {spec: make_agent(spec) for spec in specs if spec != ORACLE}
    plan: dict[str, Cell] = {}
    for name in only or instances:
        env = BAIEnv(**instances[checks.choice("instance", name, instances)], max_samples=_MAX_SAMPLES)
        suited = {}
        for spec in specs:
            with suppress(ValueError):
                agent = agents[spec] if spec in agents else agent_for(spec, env)
                if runs_compiled(agent, env.problem):
                    prepared(agent, env.problem)
                else:
                    agent.reset(env.problem, seed=0)
                suited[spec] = agent
        if suited:
            plan[name] = env, suited
    for spec in given:
        if not any(spec in suited for _, suited in plan.values()):
            raise ValueError(f"agent {checks.short_repr(spec)} suits none of these instances; compare gives the reason")
    return plan


def _agent_labels(entries: list[dict[str, Any]]) -> dict[str, str]:
    """Label each agent for a leaderboard. EB-TCε is marked, since its slack here is 0 and not the published one."""
    names = [entry["agent"] for entry in entries]
    label_of = dict(zip(names, labels(names), strict=True))
    for entry in entries:
        if entry["stopped_by"] == "agent":
            label_of[entry["agent"]] += " (own stop!)" if entry.get("exceeds_delta") else " (own stop)"
        elif entry["agent"] == "eb-tc-epsilon":
            label_of[entry["agent"]] += " (slack 0)"
    return label_of


def _best_mean(rows: Mapping[str, Row]) -> float:
    """Return the mean samples of the best agent, against which the others are measured.

    If possible, that agent errs within δ, is not the oracle, and has no truncated run.
    """
    ranks = (
        (row["exceeds_delta"], name == ORACLE, row["truncated"] > 0, row["mean_at_least"]) for name, row in rows.items()
    )
    return float(min(ranks)[-1])


def _rows_by_agent(summaries: Mapping[str, Mapping[str, Row]]) -> dict[str, dict[str, Row]]:
    """Regroup the summaries by agent, and then by instance."""
    found: dict[str, dict[str, Row]] = {}
    for instance, rows in summaries.items():
        for agent, row in rows.items():
            found.setdefault(agent, {})[instance] = row
    return found


def standings(results: Mapping[str, Results]) -> list[dict[str, Any]]:
    """Rank the agents, best first, by the geometric mean of their samples relative to each instance's best agent."""
    summaries = {instance: one.summary() for instance, one in results.items()}
    entries = []
    for agent, rows in _rows_by_agent(summaries).items():
        relative = {instance: row["mean_at_least"] / _best_mean(summaries[instance]) for instance, row in rows.items()}
        entries.append(
            {
                "agent": agent,
                "typical": geometric_mean(relative.values()),
                "worst": max(relative.values()),
                "truncated": sum(row["truncated"] for row in rows.values()),
                "relative": relative,
                "error_rate": {instance: row["error_rate"] for instance, row in rows.items()},
                "stopped_by": next(iter(rows.values()))["stopped_by"],
                "exceeds_delta": any(row["exceeds_delta"] for row in rows.values()),
            }
        )
    return sorted(
        entries,
        key=lambda entry: (entry["exceeds_delta"], entry["agent"] == ORACLE, entry["truncated"] > 0, entry["typical"]),
    )


def _ratio_text(ratio: float, truncated: int) -> str:
    return f">{ratio:.2f}" if truncated else f"{ratio:.2f}"


def _cell(row: Row | None, relative: float) -> str:
    if row is None:
        return "n/a"
    errors = "–" if row["error_rate"] is None else percent_text(row["error_rate"])
    return f"{_ratio_text(relative, row['truncated'])} ({errors})"


def leaderboard(results: Mapping[str, Results]) -> str:
    """Format the ranking as text, followed by the figures of each instance in blocks that fit a terminal."""
    entries = standings(results)
    summaries = {instance: one.summary() for instance, one in results.items()}
    label = _agent_labels(entries)
    overall = [
        [
            label[entry["agent"]],
            *(_ratio_text(entry[key], entry["truncated"]) for key in ("typical", "worst")),
            f"{len(entry['relative'])}/{len(results)}",
            f"{entry['truncated']:,}",
        ]
        for entry in entries
    ]
    blocks = [table(["agent", "geometric mean", "worst", "instances", "truncated"], overall)]
    for start in range(0, len(results), _INSTANCES_PER_BLOCK):
        names = list(results)[start : start + _INSTANCES_PER_BLOCK]
        rows = [
            ["δ", *(f"{results[name].settings['env']['delta']:g}" for name in names)],
            ["samples of the best", *(count_text(_best_mean(summaries[name])) for name in names)],
        ]
        for entry in entries:
            agent, relative = entry["agent"], entry["relative"]
            cells = [_cell(summaries[name].get(agent), relative.get(name, math.nan)) for name in names]
            rows.append([label[agent], *cells])
        blocks.append(table(["", *names], rows))
    key = (
        "Cells: mean samples over those of the best agent that does not know the means (error rate in %).\n"
        "> marks a lower limit, as runs were truncated. n/a: the agent does not suit the instance."
    )
    if any(entry["exceeds_delta"] for entry in entries):
        key += "\n! marks an agent that errs more often than δ allows on some instance; it is ranked last."
    return "\n\n".join([*blocks, key])


def budget_standings(results: Mapping[str, Results]) -> list[dict[str, Any]]:
    """Rank the agents, best first, by mean error rate. Each entry also has every instance's error rate and regret."""
    summaries, entries = {instance: one.summary() for instance, one in results.items()}, []
    for agent, rows in _rows_by_agent(summaries).items():
        figures: dict[str, Any] = {
            key: {instance: row[key] for instance, row in rows.items()} for key in ("error_rate", "regret")
        }
        figures["stopped_by"] = next(iter(rows.values()))["stopped_by"]
        entries.append({"agent": agent, "mean_error_rate": fmean(figures["error_rate"].values()), **figures})
    return sorted(entries, key=lambda entry: (-len(entry["error_rate"]), entry["mean_error_rate"]))


def budget_leaderboard(results: Mapping[str, Results]) -> str:
    """Format a table of error rates and a table of simple regrets, with 95% intervals."""
    entries, summaries = budget_standings(results), [one.summary() for one in results.values()]
    errors, regrets = (
        [
            [label, *(text(rows[entry["agent"]]) if entry["agent"] in rows else "n/a" for rows in summaries)]
            for entry, label in zip(entries, _agent_labels(entries).values(), strict=True)
        ]
        for text in (error_text, regret_text)
    )
    errors = [[*row, percent_text(entry["mean_error_rate"])] for row, entry in zip(errors, entries, strict=True)]
    budgets = ["budget", *(f"{one.settings['env']['budget']:,}" for one in results.values()), ""]
    tables = table(["error %", *results, "mean"], [budgets, *errors]), table(["simple regret", *results], regrets)
    return "\n\n".join([*tables, "Brackets are 95% intervals. n/a: the agent does not suit the instance."])
