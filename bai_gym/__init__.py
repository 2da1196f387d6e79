"""Fixed-confidence best-arm identification. Importing this package registers ``BAI-v0`` with Gymnasium."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

import gymnasium

from bai_gym.support.version import VERSION

__version__ = VERSION

if TYPE_CHECKING:
    from bai_gym.bench.agent_check import check_agent
    from bai_gym.bench.play import play
    from bai_gym.bench.results import Results, load_results
    from bai_gym.bench.run import benchmark, sweep
    from bai_gym.bench.traces import trace
    from bai_gym.data import read_arms
    from bai_gym.env import BAIEnv
    from bai_gym.evidence.problem import Problem
    from bai_gym.families.own import ExponentialFamily
    from bai_gym.live.experiment import Experiment
    from bai_gym.live.gating.run import gate
    from bai_gym.live.identify import identify
    from bai_gym.live.racing.run import race
    from bai_gym.live.verdict import Verdict
    from bai_gym.policy.agent import Agent
    from bai_gym.policy.evidence import Evidence
    from bai_gym.policy.rule import Rule
    from bai_gym.theory.bound import lower_bound
    from bai_gym.theory.fluid import fluid_path

__all__ = [
    "Agent",
    "BAIEnv",
    "Evidence",
    "Experiment",
    "ExponentialFamily",
    "Problem",
    "Results",
    "Rule",
    "Verdict",
    "benchmark",
    "check_agent",
    "fluid_path",
    "gate",
    "identify",
    "load_results",
    "lower_bound",
    "play",
    "race",
    "read_arms",
    "sweep",
    "trace",
]

# Names load on first use, so that `import bai_gym` and `bai-gym --help` do not wait for numba and scipy.
_HOMES = {
    "Agent": "policy.agent",
    "BAIEnv": "env",
    "Evidence": "policy.evidence",
    "Rule": "policy.rule",
    "Experiment": "live.experiment",
    "ExponentialFamily": "families.own",
    "Problem": "evidence.problem",
    "Results": "bench.results",
    "Verdict": "live.verdict",
    "benchmark": "bench.run",
    "check_agent": "bench.agent_check",
    "fluid_path": "theory.fluid",
    "gate": "live.gating.run",
    "identify": "live.identify",
    "load_results": "bench.results",
    "lower_bound": "theory.bound",
    "play": "bench.play",
    "race": "live.racing.run",
    "read_arms": "data",
    "sweep": "bench.run",
    "trace": "bench.traces",
}
_MODULES = "plots", "wrappers"


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return import_module(f"bai_gym.{name}")
    if name not in _HOMES:
        raise AttributeError(f"module 'bai_gym' has no attribute {name!r}")
    return getattr(import_module(f"bai_gym.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]


# The environment checks the order of calls itself, so `gym.make` returns it without wrappers.
gymnasium.register(
    "BAI-v0",
    entry_point="bai_gym.env:BAIEnv",
    vector_entry_point="bai_gym.vector_env:BAIVectorEnv",
    disable_env_checker=True,
    order_enforce=False,
)
