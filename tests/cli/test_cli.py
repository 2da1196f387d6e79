import json
import os
import subprocess
import sys

import pytest

from agents import BetaTopTwo
from bai_gym import BAIEnv, benchmark, load_results
from bai_gym.bench.suite import ORACLE, SUITES
from bai_gym.cli import main
from bai_gym.policy.registry import installed

RATINGS = ["--levels", "unfunny=1,somewhat_funny=2,funny=3"]
REAL_FILES = {
    "headlines.csv": ([], "The 3 Of Them Needed", False),
    "germination.txt": (["--arm", "gen,extract", "--successes", "germ", "--trials", "n"], "O75 cucumber", False),
    "captions_509.csv": (RATINGS, "This is the last time", False),
    "captions_559.csv": ([*RATINGS, "--epsilon", "0.05"], "row 2", False),
    "trec_ndcg.csv": ([], "run1", False),
}


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", sys.path.copy())

    def run(line, *more, status=0):
        try:
            code = main([*line.split(), *map(str, more)])
        except SystemExit as exit:
            code = exit.code
        out, err = capsys.readouterr()
        assert code == status, err
        return err if status else json.loads(out, parse_constant=pytest.fail) if "--json" in line else out

    return run


def test_compare_gives_the_librarys_results(run, tmp_path):
    (tmp_path / "my_file.py").write_text("from agents import Uniform\nclass MyAgent(Uniform): pass\n")
    agents = "beta-top-two:beta=0.3,improved=true my_file:MyAgent oracle fixed-weights:weights=[1,2,3]"
    outputs = "--save r --csv r.csv --plot r.png"
    data = run(f"compare --json --means -1e0,0 1 --delta 0.1 --runs 30 --seed 3 --agents {agents} {outputs}")
    expected = benchmark(BAIEnv([-1, 0, 1], delta=0.1), {"b": BetaTopTwo(0.3, improved=True)}, 30, 3)["b"].samples
    assert (list(data["agents"]), data["best_arm"]) == (agents.split(), "2")
    assert data["agents"][agents.split()[0]]["mean"] == expected.mean()
    assert list(load_results("r")) == agents.split()
    assert len((tmp_path / "r.csv").read_text().splitlines()) == 1 + 4 * 30
    assert (tmp_path / "r.png").read_bytes().startswith(b"\x89PNG")


def test_bound(run):
    assert "2.4791" in run("bound")
    data = run("bound --json --means 0.5 0.45 0.43 0.4 --family bernoulli --beta 0.5")
    assert data["weights"][0] == pytest.approx(0.5)
    assert data["characteristic_time"] > 989.8


def test_bound_says_that_it_is_a_floor_and_its_way_to_plan_works(run):
    arms = "--means 0.1 0.2 --family bernoulli --delta 0.05"
    text = run(f"bound {arms}")
    assert "floor" in text
    command = text.split("`")[1].removeprefix("bai-gym ")
    planned = run(f"{command} {arms} --json --agents uniform --runs 100")
    assert planned["stopping"] == "proven"
    row = planned["agents"]["uniform"]
    assert run(f"bound {arms} --json")["samples"] < row["median"] < row["p95"]


def test_bound_refuses_means_outside_the_linear_model_without_also_warning(run, tmp_path):
    (tmp_path / "features.csv").write_text("x,y\n1,0\n0,1\n1,1\n")
    error = run("bound --means 1 0 3 --linear features.csv", status=2)
    assert "no lower bound" in error
    assert error.count("\n") == 1


def test_a_file_is_explained_and_its_names_are_shown(run, tmp_path):
    (tmp_path / "log.csv").write_text("page,clicks,views\n007,10,100\n1e3\x1b,30,100\n")
    for command in "compare --agents at2 --runs 5 --data", "bound --data", "advise --verbose":
        out = run(command, "log.csv")
        assert "Family: bernoulli" in out
        assert r"1e3\x1b" in out
        assert "\x1b" not in out


def test_advise_goes_on_then_stops(run, tmp_path):
    (tmp_path / "log.csv").write_text("page,clicks,views\nold,100,1000\nnew,120,1000\nbad,10,1000\n")
    data = run("advise log.csv --json --next 500")
    assert (data["stopped"], data["best"], sum(data["next"].values()), data["next"]["bad"]) == (False, "new", 500, 0)
    assert run("advise log.csv --json --minimize")["stopped"]
    (tmp_path / "log.csv").write_text("page,clicks,views\nold,100000000,1000000000\nnew,100100000,1000000000\n")
    out = run("advise log.csv --verbose")
    assert all(text in out for text in ("stop: new is best", "at most 5%", "independent", "drift", "largest mean"))
    (tmp_path / "log.csv").write_text("page,clicks,views\nold,5,10\nnew,0,0\n")
    assert run("advise log.csv --json --next 4")["next"] == {"old": 0, "new": 4}


@pytest.mark.parametrize("name", REAL_FILES)
def test_real_files(run, real_data, name):
    flags, best, settled = REAL_FILES[name]
    data = run("compare --json --agents iat2 --runs 2 --delta 0.05 --data", real_data / name, *flags)
    assert data["best_arm"].startswith(best)
    assert (data["agents"]["iat2"]["compiled"], data["agents"]["iat2"]["truncated"]) == (True, 0)
    advice = run("advise --json", real_data / name, *flags)
    assert (advice["best"], advice["stopped"]) == (data["best_arm"], settled)


def test_suite(run):
    line = "suite --agents iat2 uniform t3c oracle --instances easy bounded prior --runs 50"
    data = run(f"{line} --json")
    board = {entry["agent"]: entry for entry in data["leaderboard"]}
    means = {name: row["mean"] for name, row in data["instances"]["easy"]["agents"].items()}
    assert board["uniform"]["relative"]["easy"] == means["uniform"] / min(means["iat2"], means["t3c"])
    assert (list(board["t3c"]["relative"]), list(board[ORACLE]["relative"])) == (["easy", "prior"], ["easy", "bounded"])
    assert "n/a" in run(line)


def test_the_further_questions_have_suitable_defaults(run):
    top = run("compare --json --means 1 3 2 --top 2 --runs 5")
    assert (list(top["agents"]), top["answer"]) == (["ids", "kl-lucb", "uniform"], ["1", "2"])
    assert "Below 1.5: 0" in run("compare --means 1 3 2 --above 1.5 --minimize --runs 5")
    assert run("bound --json --means 1 3 --above 2")["characteristic_time"] == pytest.approx(4)
    assert "simple regret" in run("sweep --means 1 1 0 --budget 30 --runs 5")
    board = run("suite --json --suite budget-v1 --instances two-close --runs 50")["leaderboard"]
    assert [entry["mean_error_rate"] for entry in board] == sorted(entry["error_rate"]["two-close"] for entry in board)


def test_a_suites_folder_resumes_with_the_agents_that_it_began_with(run):
    line = "suite --json --instances prior easy --runs 4 --out folder"
    begun, resumed = run(f"{line} --agents uniform oracle at2"), run(line)
    for name, instance in begun["instances"].items():
        assert list(resumed["instances"][name]["agents"]) == list(instance["agents"])
        for row in instance["agents"].values():  # the chunks' times are summed in another order
            row["seconds_per_sample"] = pytest.approx(row["seconds_per_sample"], rel=1e-12, abs=0)
    assert resumed == begun


def test_the_help_and_the_suite_know_every_agent(run):
    assert {spec.partition(":")[0] for suite in SUITES.values() for spec in suite.agents} == set(installed()) - {
        "fixed-weights",
        "lil-ucb",
        "successive-elimination",
    } | {ORACLE}
    text = "".join(run("compare --help").split())
    assert all(name in text for name in installed())


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("compare --means 1", "at least two arms"),
        ("compare --means 1 x", "'x' is not a number"),
        ("compare --means 1 nan", "finite"),
        ("compare --means 1 1", "tie for the best mean"),
        ("compare --delta 2", "delta"),
        ("compare --family bernoulli", "needs --means"),
        ("compare --family nope", "--family"),
        ("compare --runs 0", "runs"),
        ("compare --stopping never", "--max-samples"),
        ("compare --agents nope", "unknown agent 'nope'"),
        ("compare --agents at2 at2", "twice"),
        ("compare --agents at2:beta=1", "beta"),
        ("compare --agents at2:alpha", "must look like"),
        ("compare --agents missing:Agent", "no agent or module"),
        ("compare --agents json:Agent", "has no class Agent"),
        ("compare --agents t3c --family gaussian-unknown", "does not suit"),
        ("compare --data missing.csv", "missing.csv"),
        ("compare --arm name", "--arm needs --data"),
        ("compare --plot no/such.png", "cannot write"),
        ("compare --plot picture.txt", ".png"),
        ("bound --means 1 1", "tie"),
        ("advise", "FILE"),
        ("compare --means 2 1 1 --top 2", "tie for place 2"),
        ("compare --top 2 --agents at2", "these agents do"),
        ("suite --instances nope", "instance must be one of"),
        ("sweep --means 1 0 --agents at2 --beta 0.5", "--beta applies to none"),
    ],
)
def test_a_mistake_gives_one_line_and_status_2(run, line, cause):
    error = run(line, status=2)
    assert cause in error
    assert error.count("\n") == 1


@pytest.mark.parametrize(
    ("name", "body", "cause"),
    [
        ("syntax", "def act(self, obs) pass", "(syntax.py, line 3)"),
        ("key", "def act(self, obs): return obs['count']", "KeyError at key.py, line 3: 'count' while Mine played"),
        ("nothing", "def act(self, obs): pass", "got None while Mine played the seed"),
        ("imports", "import torchh", "ModuleNotFoundError at imports.py, line 3"),
    ],
)
def test_an_error_in_the_users_agent_is_placed(run, tmp_path, name, body, cause):
    (tmp_path / f"{name}.py").write_text(f"class Mine:\n    def reset(self, problem, seed=None): pass\n    {body}\n")
    error = run(f"compare --runs 2 --agents Uniform {name}:Mine", status=2)
    assert cause in error.splitlines()[-1]


def python(*arguments, **environment):
    return subprocess.run([sys.executable, *arguments], env=os.environ | environment, capture_output=True, text=True)


def test_help_loads_no_kernel():
    program = "import sys, bai_gym.cli; bai_gym.cli.main([]); print({'numba', 'scipy'} & set(sys.modules))"
    assert python("-c", program).stdout.endswith("set()\n")


def test_a_foreign_agents_package_is_named(tmp_path):
    (tmp_path / "agents").mkdir()
    (tmp_path / "agents" / "__init__.py").write_text("Runner = None\n")
    result = python("-P", "-m", "bai_gym", "compare", PYTHONPATH=str(tmp_path))
    assert (result.returncode, "openai-agents" in result.stderr) == (2, True)


def test_it_says_that_it_compiles_and_needs_no_cache():
    # With only this locator, and its folder impossible to make, numba has nowhere to write.
    nowhere = {"NUMBA_CACHE_DIR": "/dev/null/cache", "NUMBA_CACHE_LOCATOR_CLASSES": "UserProvidedCacheLocator"}
    result = python("-m", "bai_gym", "bound", **nowhere)
    assert "Compiling" in result.stderr
    assert "2.4791" in result.stdout
