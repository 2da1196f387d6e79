"""A process pool and a real Dask cluster on loopback give the results of one thread."""

import json
import multiprocessing
import os
import signal
import sys
import threading
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from pathlib import Path

import own_families
import pytest
from common import assert_same_runs
from distributed import Client, LocalCluster

from agents import AT2, BetaTopTwo, Policy, Uniform
from bai_gym import BAIEnv, benchmark
from bai_gym.cli import main
from bai_gym.policy.registry import make_agent

pytestmark = pytest.mark.xdist_group("cluster")
OWN_AGENT = """
import random

class Wanderer:
    def reset(self, problem, seed=None):
        self.rng, self.arms = random.Random(seed), problem.n_arms

    def act(self, obs):
        return self.rng.randrange(self.arms)
"""


@pytest.fixture
def agents(tmp_path, monkeypatch):
    """With one agent from a file that no worker can import."""
    (tmp_path / "wanderer.py").write_text(OWN_AGENT)
    with monkeypatch.context() as patch:
        patch.setattr(sys, "path", sys.path.copy())
        own = make_agent(f"{tmp_path / 'wanderer.py'}:Wanderer")
    yield {"at2": AT2(), "beta": BetaTopTwo(), "own": own}
    del sys.modules["wanderer"]


@pytest.fixture(scope="module")
def client():
    local = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}}
    with LocalCluster(n_workers=2, threads_per_worker=1, **local) as cluster, Client(cluster) as client:
        yield client


def test_process_pool(agents):
    expected = benchmark(BAIEnv(), agents, 100, workers=1)
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        assert_same_runs(benchmark(BAIEnv(), agents, 100, executor=pool), expected)


def test_dask(client, agents):
    assert_same_runs(benchmark(BAIEnv(), agents, 100, executor=client.get_executor()), benchmark(BAIEnv(), agents, 100))


def test_a_prior_and_reports_travel_to_dask(client, tmp_path, monkeypatch):
    (tmp_path / "far_prior.py").write_text("def prior(rng):\n    return rng.normal(0, 2, size=3)\n")
    monkeypatch.syspath_prepend(tmp_path)
    env, agent = BAIEnv(prior=__import__("far_prior").prior, epsilon=0.5), BetaTopTwo(0.3)
    agent.reports = ("beta",)
    far, near = (benchmark(env, {"a": agent}, 50, executor=executor) for executor in (client.get_executor(), None))
    del sys.modules["far_prior"]
    assert_same_runs(far, near)
    assert far["a"].true_means.tolist() == near["a"].true_means.tolist()
    assert far["a"].reports["beta"].tolist() == [0.3] * 50


def test_a_rule_travels_to_dask_with_its_helper_module(client, tmp_path, monkeypatch):
    (tmp_path / "far_helper.py").write_text("def pick(evidence):\n    return evidence.least_pulled\n")
    (tmp_path / "far_rule.py").write_text(
        "import far_helper\nfrom bai_gym import Rule\n\n"
        "class Far(Rule):\n    def choose(self, evidence):\n        return far_helper.pick(evidence)\n\n"
        "class Plain(Far):\n    compiled = False\n\n"
        "class Agent:\n    def reset(self, problem, seed=None):\n        self.least_pulled = 0\n\n"
        "    def act(self, obs):\n        self.least_pulled = obs['counts'].argmin()\n"
        "        return far_helper.pick(self)\n"
    )
    monkeypatch.setattr(sys, "path", sys.path.copy())
    agents = {name: make_agent(f"{tmp_path / 'far_rule.py'}:{name}") for name in ("Far", "Plain", "Agent")}
    results = benchmark(BAIEnv(), agents, 8, executor=client.get_executor())
    assert_same_runs(results, benchmark(BAIEnv(), dict.fromkeys(agents, Uniform()), 8))
    assert results["Far"].compiled


def test_scheduler_flag(client, capsys):
    assert main(["compare", "--agents", "at2", "--json", "--scheduler", client.scheduler.address]) == 0
    mean = json.loads(capsys.readouterr().out)["agents"]["at2"]["mean"]
    assert mean == benchmark(BAIEnv(), [AT2()])["AT2"].samples.mean()


def test_a_dask_worker_is_killed_mid_sweep(client, tmp_path):
    env, victim, saved = BAIEnv([7.25, 7.05, 7, 7.1]), min(client.run(os.getpid).values()), []

    def kill():
        deadline = time.monotonic() + 120
        while not saved and time.monotonic() < deadline:
            time.sleep(0.005)
            saved.extend(tmp_path.glob("chunk-*"))
        os.kill(victim, signal.SIGKILL)

    killer = threading.Thread(target=kill)
    killer.start()
    results = benchmark(env, [AT2()], 20_000, executor=client.get_executor(), out=tmp_path)
    killer.join()
    assert 0 < len(saved) < 32
    assert_same_runs(results, benchmark(env, [AT2()], 20_000))


def test_errors_come_back_with_their_cause():
    with ThreadPoolExecutor(1) as pool:
        with pytest.raises(ValueError, match="action must be"):
            benchmark(BAIEnv(), [Policy(lambda obs: -1)], 2, executor=pool)
        with pytest.raises(TypeError, match="can be pickled"):
            benchmark(BAIEnv(), [Policy(threading.Lock().acquire)], 2, executor=pool)


def test_a_family_travels_to_dask(client, tmp_path, monkeypatch):
    (tmp_path / "far_family.py").write_text(Path(own_families.__file__).read_text("utf-8"), "utf-8")
    monkeypatch.syspath_prepend(tmp_path)
    env = BAIEnv([2, 1.5, 1], family=__import__("far_family").Gamma())
    far, near = (benchmark(env, [AT2()], 50, executor=executor) for executor in (client.get_executor(), None))
    del sys.modules["far_family"]
    assert_same_runs(far, near)
