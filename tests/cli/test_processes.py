"""On the command line, plain Python agents share their runs with worker processes."""

import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

from agents import Uniform
from bai_gym import BAIEnv, benchmark
from bai_gym.bench import workers
from bai_gym.cli import main

AGENTS = """
import os, threading, time, warnings
from dataclasses import dataclass
from pathlib import Path
from bai_gym import Rule

def meet(parent):
    # The parent waits until a worker plays too.
    if os.getpid() != parent:
        Path("worker").write_text(str(os.getpid()))
    deadline = time.monotonic() + 100
    while not Path("worker").exists() and time.monotonic() < deadline:
        time.sleep(0.01)

class Even:
    def __init__(self, then=None):
        self.parent, self.then = os.getpid(), then

    def reset(self, problem, seed=None):
        away = os.getpid() != self.parent
        meet(self.parent)
        warnings.warn("said everywhere")
        if away:
            print("not a reply")
            warnings.warn("said in a worker")
        if away and self.then == "die":
            os._exit(7)
        if away and self.then in ("fail", "fail_away"):
            Path("failed").write_text(str(seed))
            raise KeyError("lost")
        while self.then == "hang" or (self.then in ("die", "fail", "fail_away") and not self.worker_is_done()):
            time.sleep(0.01)
        if self.then == "fail" and Path("failed").read_text() == str(seed):
            raise KeyError("lost")

    def worker_is_done(self):
        return self.then == "die" or Path("failed").exists()

    def act(self, obs):
        return obs["counts"].argmin()

@dataclass
class Plain(Rule):
    compiled = False
    parent: int = os.getpid()

    def choose(self, evidence):
        meet(self.parent)
        return evidence.least_pulled

class Locked(Even):
    def reset(self, problem, seed=None):
        time.sleep(0.02)

    def __getstate__(self):
        return {"lock": threading.Lock()}
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    (tmp_path / "plain_agents.py").write_text(AGENTS)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", sys.path.copy())
    yield
    sys.modules.pop("plain_agents", None)


def command(*agents):
    return ["compare", "--runs", "20", "--workers", "2", "--json", "--agents", *(f"plain_agents:{a}" for a in agents)]


def assert_uniform(out):
    expected = benchmark(BAIEnv(), [Uniform()], 20)["Uniform"].samples.mean()
    assert {row["mean"] for row in json.loads(out)["agents"].values()} == {expected}


def is_running(pid):
    return subprocess.run(["ps", "-o", "stat=", "-p", pid], capture_output=True, text=True).stdout[:1] not in "Z"


@pytest.mark.parametrize("agent", ["Even", "Plain"])
def test_workers_give_the_same_runs_and_each_warning_once(agent, capsys):
    assert main([*command(agent), "--out", "kept"]) == 0
    out, err = capsys.readouterr()
    assert_uniform(out)
    assert not is_running(Path("worker").read_text())
    assert err.count("said everywhere") == err.count("said in a worker") == (agent == "Even")
    assert main([*command(agent), "--out", "kept"]) == 0
    assert_uniform(capsys.readouterr().out)


@pytest.mark.parametrize(
    ("agent", "status", "words"),
    [
        ("Even:then=fail", 2, "KeyError at plain_agents.py, line 34: 'lost' while Even played the seed"),
        ("Even:then=fail_away", 0, "failed in a worker, so it goes on in one process: KeyError"),
        ("Even:then=die", 2, "a worker process died while Even played the seeds"),
        ("Locked", 0, "cannot be sent to workers, so it uses one core: cannot pickle '_thread.lock'"),
    ],
)
def test_what_goes_wrong_in_a_worker(agent, status, words, capsys):
    assert main(command(agent)) == status
    out, err = capsys.readouterr()
    assert words in err
    if status == 0:
        assert_uniform(out)


def test_a_short_job_starts_no_worker(monkeypatch, capsys):
    started = []
    monkeypatch.setattr(workers, "_SHORT_JOB", 100)
    monkeypatch.setattr(workers, "_worker_process", lambda: started.append(1))
    Path("worker").touch()
    assert (main(command("Even")), started) == (0, [])


@pytest.mark.parametrize(("sent", "send"), [(signal.SIGINT, os.killpg), (signal.SIGKILL, os.kill)])
def test_no_worker_outlives_the_command(sent, send):
    words = [sys.executable, "-m", "bai_gym", *command("Even:then=hang")]
    with subprocess.Popen(words, stderr=subprocess.PIPE, text=True, start_new_session=True) as process:
        while process.poll() is None and not (Path("worker").exists() and Path("worker").read_text()):
            time.sleep(0.01)
        send(process.pid, sent)
        err = process.communicate(timeout=60)[1]  # it ends once the worker has closed standard error too
    assert "Traceback" not in err
    assert (process.returncode, "interrupted" in err) == ((130, True) if sent == signal.SIGINT else (-9, False))
