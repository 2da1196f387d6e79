"""The suites, stated as data. A published version never changes; a change gets a new name."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

from bai_gym.bench.schedule import Cell
from bai_gym.env import BAIEnv
from bai_gym.policy.registry import make_agent
from bai_gym.policy.rule import prepared, runs_compiled
from bai_gym.support import checks
from bai_gym.theory.bound import bound_of

ORACLE = "oracle"
FIELD = (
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
_CAP = 1_000_000


def _standard_v1() -> dict[str, dict[str, Any]]:
    """The best arm never comes first, which would flatter a rule that favours arm 0."""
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


def _budget_v1() -> dict[str, dict[str, Any]]:
    return {
        "equal-rivals": {"family": "bernoulli", "means": [0.45] * 6 + [0.5] + [0.45] * 3, "budget": 4000},
        "steps": {"family": "bernoulli", "means": [0.3, 0.5, 0.1, 0.45, 0.2, 0.4, 0.35, 0.25], "budget": 1000},
        "two-close": {"means": [9.8, 7, 6.5, 10], "budget": 200},
        "100-arms": {"means": [9] * 60 + [10] + [9] * 39, "budget": 1000},
    }


class Suite(NamedTuple):
    """Instances by name, and the agents that run on them by default."""

    instances: Callable[[], dict[str, dict[str, Any]]]
    field: tuple[str, ...]


_ELIMINATING = "successive-rejects", "sequential-halving", "sequential-halving:reuse=true"
SUITES = {
    "standard-v1": Suite(_standard_v1, FIELD),
    "top-v1": Suite(_top_v1, ("ids", "kl-lucb", "uniform", ORACLE)),
    "above-v1": Suite(_above_v1, ("least-index", "apt", "uniform", ORACLE)),
    "budget-v1": Suite(_budget_v1, (*_ELIMINATING, "iat2", "uniform")),
}


def agent_for(spec: str, env: BAIEnv) -> Any:
    """An agent by name. The oracle follows this environment's optimal weights."""
    return make_agent("fixed-weights", weights=bound_of(env._arms).weights) if spec == ORACLE else make_agent(spec)


def cells(suite: str, specs: Sequence[str] | None, only: Sequence[str] | None = None) -> dict[str, Cell]:
    """Each instance with those of the agents that suit it."""
    chosen = SUITES[checks.choice("suite", suite, SUITES)]
    instances, given, specs = chosen.instances(), specs or (), specs or chosen.field
    agents = {spec: make_agent(spec) for spec in specs if spec != ORACLE}
    plan: dict[str, Cell] = {}
    for name in only or instances:
        env = BAIEnv(**instances[checks.choice("instance", name, instances)], max_samples=_CAP)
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
            raise ValueError(f"agent {checks.shown(spec)} suits none of these instances; compare gives the reason")
    return plan
