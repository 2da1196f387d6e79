"""The standard suite, stated as data. A published version never changes; a change gets a new name."""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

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
    "t3c",
    "ttucb",
    "eb-tc-epsilon",
    "kl-lucb",
    "track-and-stop",
    "uniform",
    ORACLE,
)
"""The agents that the suite runs by default."""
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


SUITES = {"standard-v1": _standard_v1}


def agent_for(spec: str, env: BAIEnv) -> Any:
    """An agent by name. The oracle follows this environment's optimal weights."""
    return make_agent("fixed-weights", weights=bound_of(env._arms).weights) if spec == ORACLE else make_agent(spec)


def cells(suite: str, specs: Sequence[str], only: Sequence[str] | None = None) -> dict[str, Cell]:
    """Each instance with those of the agents that suit it."""
    instances = SUITES[checks.choice("suite", suite, SUITES)]()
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
    for spec in specs:
        if not any(spec in suited for _, suited in plan.values()):
            raise ValueError(f"agent {checks.shown(spec)} suits none of these instances; compare gives the reason")
    return plan
