"""The flags that say which agents run, how often and where."""

import argparse
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

from bai_gym.support.extras import require
from bai_gym.support.files import check_outputs
from bai_gym.support.names import QUESTION_KEYWORDS
from bai_gym.support.text import printable

if TYPE_CHECKING:
    from bai_gym.bench.results import Results
    from bai_gym.env import BAIEnv

_AGENT_HELP = (
    "at2, iat2, beta-top-two, tcb, itcb, track-and-stop, ids, t3c, ttucb, eb-tc-epsilon, kl-lucb, fws, dkm, "
    "greedy-top-two, lin-gap-e, lin-game, "
    "lil-ucb, successive-elimination, least-index, apt, successive-rejects, sequential-halving, fixed-weights, "
    "uniform or oracle, with parameters as in beta-top-two:beta=0.3,alpha=0.5; or your own, as my_file:MyRule"
)


def add_run_options(parser: argparse.ArgumentParser, runs: int) -> None:
    """Add the flags that every command that plays episodes has."""
    add = parser.add_argument_group("the runs").add_argument
    add("--agents", nargs="+", metavar="AGENT", help=_AGENT_HELP)
    add("--runs", type=float, default=runs, metavar="N", help="episodes for each agent (default: %(default)s)")
    add("--seed", type=int, default=0, help="default: 0")
    add("--workers", type=int, metavar="N", help="threads, or processes for plain Python agents (default: all cores)")
    add("--scheduler", metavar="ADDRESS", help="run on the Dask cluster with this scheduler")
    add("--out", metavar="DIR", help="keep finished chunks in this folder, and resume from it")
    add("--csv", metavar="FILE", help="write one row a run")


def chosen_agents(args: argparse.Namespace, env: "BAIEnv", defaults: Sequence[str]) -> list[str]:
    """List the agents that ``--agents`` names, or else the question's ``defaults``.

    For the best arm under a budget, the fixed-budget agents replace all the defaults but IAT2 and uniform sampling.
    """
    from bai_gym.policy.agent import question_of

    if args.agents:
        return list(args.agents)
    if question_of(env.problem) != "budget":
        return list(defaults)
    return ["successive-rejects", "sequential-halving", *(spec for spec in defaults if spec in ("iat2", "uniform"))]


def agents_for(specs: list[str], env: "BAIEnv") -> dict[str, Any]:
    """Make the agents, keyed by their names on the command line."""
    from bai_gym.bench.suite import agent_for

    if len(set(specs)) < len(specs):
        raise ValueError("--agents names an agent twice")
    return {spec: agent_for(spec, env) for spec in specs}


def results_data(results: "Results") -> dict[str, Any]:
    """Convert the results on one instance to the data that ``--json`` prints."""
    import numpy as np

    from bai_gym.evidence.problem import question_in

    env = results.settings["env"]
    question, names, best, answer = question_in(env), env["names"], None, None
    if env["means"] is not None:
        means = np.array(env["means"])
        best = names[question.best_first(means)[0]]
        answer = [names[arm] for arm in question.answer(means)] if question.asks_for_a_set else None
    keys = "family", "delta", "epsilon", "minimize", "sigma", "bounds", "stopping", "max_samples", "names", "means"
    return {
        **{key: env[key] for key in keys},
        "best_arm": best,
        **{key: question.keywords.get(key) for key in QUESTION_KEYWORDS},
        **{key: env.get(key) for key in ("budget", "linear")},
        "answer": answer,
        "runs": results.settings["runs"],
        "seed": results.settings["seed"],
        "lower_bound": results.lower_bound,
        "agents": results.summary(),
    }


def notes_on_rule(args: argparse.Namespace, cells: Iterable["Results"]) -> list[str]:
    """Return a note if a resumed folder kept the stopping rule that it began with."""
    kept = args.stopping == "proven" and any(one.settings["env"]["stopping"] == "product-mixture" for one in cells)
    return [f'{printable(args.out)} began when "proven" meant the product mixture, and keeps that rule'] if kept else []


@contextmanager
def run_keywords(args: argparse.Namespace) -> Iterator[dict[str, Any]]:
    """The keywords of ``run_cells`` that the flags give, with a connection to the cluster if there is one."""
    check_outputs(args.csv)
    keywords = {"runs": args.runs, "seed": args.seed, "workers": args.workers, "progress": None, "out": args.out}
    if args.scheduler is None:
        yield keywords | {"executor": None, "processes": True}
        return
    distributed = require("distributed", "cluster")
    try:
        client = distributed.Client(args.scheduler, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ValueError(f"--scheduler {printable(args.scheduler)} cannot be reached: {error}") from error
    with client:
        yield keywords | {"executor": client.get_executor(pure=False)}
