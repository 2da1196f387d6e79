"""What a release does: its seeded episodes, and its public signatures and flags.

`python tests/released.py FILE` records both from whichever bai-gym is on the path. A fixture is never recorded again.
"""

import argparse
import dataclasses
import inspect
import json
import sys
from pathlib import Path

from scipy import stats

import agents
import bai_gym
from bai_gym import cli, plots, wrappers

FAMILIES = {
    "gaussian": {"means": [0.3, 1.0, 0.0], "sigma": [1.0, 0.7, 1.5]},
    "bernoulli": {"means": [0.5, 0.8, 0.5, 0.0]},
    "poisson": {"means": [0.0, 1.5, 0.7]},
    "exponential": {"means": [1.0, 2.0, 0.6]},
    "bounded": {"arms": [[0, 0.5, 0.5, 1], [0.5, 1, 1, 0.75], [0, 0, 0.25]]},
    "gaussian-unknown": {"means": [0.3, 1.0, 0.0], "sigma": [1.0, 0.7, 1.5]},
}
GOALS = {"plain": {}, "slack": {"epsilon": 0.1, "minimize": True}, "long": {"delta": 1e-30, "max_samples": 3000}}
OTHER_ARMS = {
    "two arms": {"means": [0, 0.4]},
    "equal rivals": {"means": [0.5, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0]},
    "prior": {"prior": {"n_arms": 6, "low": 0, "high": 3, "min_gap": 0.3}},
    "shuffled laws": {"arms": [stats.t(5), stats.norm(1), [0, 1, -2]], "shuffle": True},
    "kaufmann-koolen": {"means": [1, 0, 0.3], "stopping": "kaufmann-koolen"},
    "300 arms": {"means": [0] * 150 + [2] + [0] * 149, "max_samples": 2500},
    "300 coins": {"means": [0.3] * 299 + [0.9], "family": "bernoulli", "max_samples": 2500},
}
TOP_TWO = ("at2", "iat2", "beta-improved", "ids", "uniform")


def every_agent(problem):
    found = {
        "at2": agents.AT2(),
        "at2-alpha": agents.AT2(0.5),
        "iat2": agents.IAT2(),
        "iat2-alpha": agents.IAT2(alpha=0.4),
        "beta": agents.BetaTopTwo(0.4),
        "beta-improved": agents.BetaTopTwo(improved=True),
        "tcb": agents.TCB(),
        "itcb": agents.ITCB(),
        "d-tracking": agents.TrackAndStop("D"),
        "c-tracking": agents.TrackAndStop("C"),
        "uniform": agents.Uniform(),
        "ids": agents.IDS(),
        "eb-tc": agents.EBTCEpsilon(0.05),
        "eb-tc-default": agents.EBTCEpsilon(),
        "fixed": agents.FixedWeights(list(range(1, problem.n_arms + 1))),
    }
    if problem.family not in ("bounded", "gaussian-unknown"):
        found |= {"t3c": agents.T3C(), "ttucb": agents.TTUCB(), "kl-lucb": agents.KLLUCB()}
    return found


def instances(family, proven="proven"):
    """The keywords of each recorded environment of a family. `proven` is today's name of the release's proven rule."""
    base = {"family": family, "delta": 0.05, **FAMILIES[family]}
    found = {name: base | goal for name, goal in GOALS.items()}
    found |= {f"proven, {name}": base | GOALS[name] | {"stopping": proven} for name in ("plain", "slack")}
    return found | {name: arms for name, arms in OTHER_ARMS.items() if arms.get("family", "gaussian") == family}


def episodes(name, keywords):
    """For each agent: every run's samples, its recommendation, and a checksum of its counts."""
    env = bai_gym.BAIEnv(**keywords)
    field = every_agent(env.problem)
    if name.startswith(("proven", "300", "kaufmann")):
        field = {agent: field[agent] for agent in (TOP_TWO if name.startswith("300") else ["iat2"])}
    return {
        agent: " ".join(
            f"{counts.sum()}:{answer}:{sum(int(count) * (arm + 1) ** 2 for arm, count in enumerate(counts))}"
            for counts, answer in zip(runs.counts, runs.recommendation, strict=True)
        )
        for agent, runs in bai_gym.benchmark(env, field, 10, seed=7).items()
    }


def parameters(function):
    return [
        [p.name, p.kind.name, "required" if p.default is p.empty else repr(p.default)]
        for p in inspect.signature(function).parameters.values()
    ]


def signatures():
    """The parameters of each public function, class and method. An attribute has None."""
    found = {}
    for prefix, module in ("bai_gym", bai_gym), ("agents", agents), ("plots", plots), ("wrappers", wrappers):
        for name in module.__all__:
            thing = getattr(module, name)
            found[f"{prefix}.{name}"] = parameters(thing)
            if inspect.isclass(thing):
                own = [vars(base) for base in thing.__mro__ if base.__module__.startswith(("bai_gym", "agents"))]
                fields = [field.name for field in dataclasses.fields(thing)] if dataclasses.is_dataclass(thing) else []
                for member in (*fields, *(member for members in own for member in members)):
                    if not member.startswith("_"):
                        value = getattr(thing, member, None)
                        found[f"{prefix}.{name}.{member}"] = parameters(value) if inspect.isfunction(value) else None
    return found


def flags():
    """For each command, each flag's number of values, default and choices."""
    (commands,) = (action for action in cli._parser()._actions if isinstance(action, argparse._SubParsersAction))
    return {
        command: {
            flag: [action.nargs, repr(action.default), list(action.choices or [])]
            for action in parser._actions
            for flag in action.option_strings or [action.dest]
        }
        for command, parser in commands.choices.items()
    }


if __name__ == "__main__":
    played = {family: {name: episodes(name, env) for name, env in instances(family).items()} for family in FAMILIES}
    record = {"episodes": played, "signatures": signatures(), "flags": flags()}
    Path(sys.argv[1]).write_text(json.dumps(record, separators=(",", ":")).replace('},"', '},\n"') + "\n")
