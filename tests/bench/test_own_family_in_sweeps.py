"""A user's family in folders, saved results and other processes."""

import importlib
import multiprocessing
import sys
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import own_families
import pytest
from common import assert_same_runs

from agents import AT2
from bai_gym import BAIEnv, benchmark, load_results, sweep

SOURCE = Path(own_families.__file__).read_text("utf-8")


@pytest.fixture
def imported(tmp_path, monkeypatch):
    """Gives a function that imports a text as the user's module, which no other process can find."""

    def load(source):
        (folder := tmp_path / str(abs(hash(source)))).mkdir(exist_ok=True)
        (folder / "my_family.py").write_text(source, "utf-8")
        sys.modules.pop("my_family", None)
        with monkeypatch.context() as patch:
            patch.syspath_prepend(folder)
            return importlib.import_module("my_family")

    yield load
    sys.modules.pop("my_family", None)


def test_a_folder_resumes_unless_the_family_has_changed(imported, tmp_path):
    def run(family):
        return sweep({"a": BAIEnv([2, 1], family=family)}, [AT2()], 40, out=tmp_path / "folder")["a"]

    source = SOURCE.replace("stats.gamma(self.shape, scale=mean / self.shape)", "law(self.shape, mean)")
    source += "\n\ndef law(shape, mean):\n    return stats.gamma(shape, scale=mean / shape)\n"
    first = run(imported(source).Gamma())
    next((tmp_path / "folder").glob("chunk-*")).unlink()
    assert_same_runs(run(imported(source).Gamma()), first)
    with pytest.raises(ValueError, match=r"shape was 3.0, now 4.0"):
        run(imported(source).Gamma(4.0))
    with pytest.raises(ValueError, match=r"the code of a/env/own_family has changed"):
        run(imported(source.replace("mean**2 / self.shape", "mean * mean / self.shape")).Gamma())
    with pytest.raises(ValueError, match=r"the code of a/env has changed, at law"):
        run(imported(source.replace("stats.gamma(shape,", "stats.erlang(shape,")).Gamma())


@pytest.mark.parametrize(
    "asked", [{}, {"prior": lambda rng: rng.uniform(1, 4, 3), "epsilon": 0.5}], ids=["means", "prior"]
)
def test_saved_results_open_without_the_familys_code(imported, tmp_path, asked):
    env = BAIEnv(**(asked or {"means": [2, 1]}), family=imported(SOURCE).Gamma())
    (results := benchmark(env, [AT2()], 20)).save(tmp_path / "results.npz")
    del sys.modules["my_family"]
    loaded = load_results(tmp_path / "results.npz")
    assert str(loaded) == str(results) and "Gamma arms" in str(loaded)
    assert loaded["AT2"].true_means.tolist() == results["AT2"].true_means.tolist()
    assert loaded.settings["env"]["own_family"]["parameters"] == {"shape": 3.0}


def test_the_family_travels_to_other_processes(imported):
    env = BAIEnv(prior=lambda rng: rng.uniform(1, 9, 3), family=imported(SOURCE).NegativeBinomial(), epsilon=1.5)
    near = benchmark(env, [AT2()], 60, workers=2)
    with ProcessPoolExecutor(1, mp_context=multiprocessing.get_context("spawn")) as pool:
        assert_same_runs(benchmark(env, [AT2()], 60, executor=pool), near)
    assert_same_runs(benchmark(env, [AT2()], 60, workers=1), near)
