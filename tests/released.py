"""What a release does: its seeded episodes, its public signatures, attributes and flags, and its JSON keys.

`python tests/released.py FILE` records them from whichever bai-gym is on the path. A fixture is never recorded again,
and holds only the episodes that no earlier release could play.
"""

import argparse
import contextlib
import dataclasses
import inspect
import io
import json
import shlex
import sys
import tempfile
from pathlib import Path

import numpy as np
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


def checksum(per_arm):
    """An arm as itself; counts, or a set of arms, as one number."""
    return sum(int(value) * (arm + 1) ** 2 for arm, value in enumerate(np.atleast_1d(per_arm)))


def played(env, field):
    """For each agent: every run's samples, its recommendation, and a checksum of its counts."""
    return {
        agent: " ".join(
            f"{counts.sum()}:{checksum(answer)}:{checksum(counts)}"
            for counts, answer in zip(runs.counts, runs.recommendation, strict=True)
        )
        for agent, runs in bai_gym.benchmark(env, field, 10, seed=7).items()
    }


def episodes(name, keywords):
    env = bai_gym.BAIEnv(**keywords)
    field = every_agent(env.problem)
    if name.startswith(("proven", "300", "kaufmann")):
        field = {agent: field[agent] for agent in (TOP_TWO if name.startswith("300") else ["iat2"])}
    return played(env, field)


def played_cases(base, cases):
    return {
        name: played(bai_gym.BAIEnv(**base | keywords), {type(agent).__name__: agent for agent in field})
        for name, (keywords, field) in cases.items()
    }


def episodes_since_0_2(family):
    """The episodes of the stopping rule, questions and agents that came with release 0.2.0."""
    base = {"family": family, "delta": 0.05, "max_samples": 20_000, **FAMILIES[family]}
    cases = {f"proven, {name}": (GOALS[name] | {"stopping": "proven"}, [agents.IAT2()]) for name in GOALS}
    if family not in ("poisson", "exponential"):
        cases["top"] = {"top": 2, "epsilon": 0.05}, [agents.IDS(), agents.Uniform()]
        cases["above"] = {"above": 0.62}, [agents.LeastIndex(), agents.APT()]
    if family in ("gaussian", "bernoulli"):
        cases["further agents"] = {}, [agents.DKM(), agents.FWS(), agents.IDS(thompson=True)]
        cases["top, proven"] = cases["top"][0] | {"stopping": "proven"}, [agents.KLLUCB()]
        cases["above, proven"] = {"above": 0.62, "stopping": "proven", "minimize": True}, [agents.LeastIndex()]
        cases["budget"] = {"budget": 40}, [agents.SuccessiveRejects(), agents.SequentialHalving(), agents.IAT2()]
    return played_cases(base, cases)


def episodes_since_0_3(family):
    """The episodes of the questions and agents that came with release 0.3.0."""
    base = {"family": family, "delta": 0.05, "max_samples": 20_000, **FAMILIES[family]}
    cases = {}
    if family not in ("poisson", "exponential"):
        cases["baseline"] = {"baseline": 0, "margin": 0.05}, [agents.AT2(), agents.IDS()]
        cases["within, proven"] = {"baseline": 1, "within": 0.1, "stopping": "proven"}, [agents.AT2()]
    if family == "gaussian-unknown":
        cases["percent"] = {"baseline": 1, "within": "20%"}, [agents.AT2()]
    if family == "gaussian":
        cases["own stop"] = {}, [agents.LilUCB(), agents.SuccessiveElimination()]
        linear = {"means": [1.0, 0.2, 0.7], "sigma": 1.0, "linear": [[1, 0], [0, 1], [0.6, 0.5]]}
        cases["linear"] = linear, [agents.GreedyTopTwo(), agents.LinGapE(), agents.LinGame()]
        cases["linear, proven"] = linear | {"stopping": "proven"}, [agents.GreedyTopTwo()]
        return played_cases(base, cases) | {"linear, general features": general_linear_episodes()}
    return played_cases(base, cases)


def general_linear_episodes():
    """Eleven arms whose features follow no design, in the compiled loop and step by step."""
    features = np.round(np.sin(np.arange(33) ** 2).reshape(11, 3) * 2, 2)
    env = bai_gym.BAIEnv(list(features @ [1, 0.5, -0.3]), linear=features, max_samples=3000)
    field = {"greedy": agents.GreedyTopTwo(), "gap": agents.LinGapE()}
    stepped = [checksum(bai_gym.play(env, agent, seed).counts) for agent in field.values() for seed in range(6)]
    return played(env, field) | {"stepped": stepped}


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


def attributes():
    """The public attributes of what the public functions return."""
    env = bai_gym.BAIEnv([1, 0], delta=0.1)
    results = bai_gym.benchmark(env, {"at2": agents.AT2()}, 2)
    experiment = bai_gym.Experiment(2, "gaussian")
    experiment.tell(0, [1.0, 2.0])
    returned = {
        "BAIEnv": env,
        "Experiment": experiment,
        "benchmark": results,
        "runs": results["at2"],
        "play": bai_gym.play(env, agents.AT2(), 0),
        "lower_bound": bai_gym.lower_bound([1, 0]),
        "read_arms": bai_gym.read_arms({"arm": ["a", "b"] * 2, "reward": [1.5, 2.5, 1.0, 3.0]}),
        "verdict": experiment.verdict(),
        "race": bai_gym.race([lambda item: 0.0, lambda item: 1.0], range(30), bounds=(0, 1), seed=0),
    }
    return {name: [member for member in dir(thing) if not member.startswith("_")] for name, thing in returned.items()}


COMMANDS = (
    "compare --means 1 0 --runs 4 --agents at2",
    "compare --means 1 0 --runs 4 --agents uniform --budget 10",
    "bound --means 1 0",
    "sweep --means 1,0 --delta 0.1 0.01 --runs 4 --agents at2",
    "suite --instances easy --agents iat2 --runs 4",
    "advise log.csv --family gaussian --sigma 2",
    "advise log.csv --by item --bounds 0 9",
    "race 'echo {}' 'echo 0{}' --items items.txt --bounds 0 9",
    "compare --means 1 0 0.9 --baseline 0 --within 0.5 --runs 4 --agents at2",
    "advise log.csv --family gaussian-unknown --baseline a --within 50%",
    "advise log.csv --by item --bounds 0 9 --baseline a --within 1",
    "race 'echo {}' 'echo 0{}' --items items.txt --bounds 0 9 --baseline 0 --within 1 --gate",
)


def keys_in(value, path=""):
    """The path of every key of a JSON value. The entries of a list share one."""
    if isinstance(value, dict):
        return {found for key, part in value.items() for found in (f"{path}/{key}", *keys_in(part, f"{path}/{key}"))}
    return {found for part in value for found in keys_in(part, f"{path}/*")} if isinstance(value, list) else set()


def json_keys(command):
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        rows = [f"{arm},{item},{(item * 3 + ord(arm)) % 7 + 0.5}" for item in range(12) for arm in "ab"]
        Path("log.csv").write_text("\n".join(["arm,item,reward", *rows]))
        Path("items.txt").write_text("1\n2\n3\n")
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            assert cli.main([*shlex.split(command), "--json"]) == 0
    return sorted(keys_in(json.loads(printed.getvalue())))


if __name__ == "__main__":
    record = {"signatures": signatures(), "attributes": attributes(), "flags": flags()}
    record["json"] = {command: json_keys(command) for command in COMMANDS}
    record["episodes"] = {family: episodes_since_0_3(family) for family in FAMILIES}
    Path(sys.argv[1]).write_text(json.dumps(record, separators=(",", ":")).replace('},"', '},\n"') + "\n")
