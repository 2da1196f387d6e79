"""`gate` on saved files and folders, in each tool's format."""

import json
from pathlib import Path

import numpy as np
import pytest
from common import kinds, prose

from bai_gym import gate
from bai_gym.cli import main


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def around(value, count=10):
    return (value * np.random.default_rng(int(1e4 * value)).normal(1, 0.01, count)).tolist()


def pytest_benchmark(**means):
    stats = {
        name: {"mean": mean, "stddev": mean / 40, "rounds": 150, "min": mean * 0.9} for name, mean in means.items()
    }
    return {"benchmarks": [{"name": name, "fullname": f"b.py::{name}", "stats": stats[name]} for name in means]}


def go(count=10, size=48, **times):
    lines = (
        f"Benchmark{name}-4 500 {time:.1f} ns/op {size} B/op\n" for name in times for time in around(times[name], count)
    )
    return "pkg: shop\n" + "".join(lines)


def pyperf(processes=12, **means):
    runs = {name: [{"values": around(value, 3)} for value in around(mean, processes)] for name, mean in means.items()}
    benchmarks = [{"metadata": {"name": name}, "runs": runs[name]} for name in means]
    return {"version": "1.0", "metadata": {"unit": "second"}, "benchmarks": benchmarks}


def criterion(time, step):
    iterations = [step * number for number in range(1, 21)]
    return {"sampling_mode": "Linear", "iters": iterations, "times": np.multiply(iterations, around(time, 20)).tolist()}


def criterion_csv(time, step):
    samples = criterion(time, step)
    rows = (
        f"hash,fnv,64,,,{total},ns,{count}\n" for count, total in zip(samples["iters"], samples["times"], strict=True)
    )
    return "group,function,value,throughput_num,throughput_type,sample_measured_value,unit,iteration_count\n" + "".join(
        rows
    )


def jmh(rate, unit):
    metric = {"score": rate, "scoreUnit": unit, "rawData": [around(fork, 3) for fork in around(rate, 6)]}
    return [{"benchmark": "shop.Cart.add", "mode": "thrpt", "threads": 1, "forks": 6, "primaryMetric": metric}]


def dotnet(time):
    statistics = {"OriginalValues": around(time), "N": 10, "Mean": time, "StandardDeviation": time / 100}
    benchmark = {"Type": "Cart", "Method": "Add", "FullName": "Cart.Add", "Parameters": "", "Statistics": statistics}
    return {"Title": "Cart", "Benchmarks": [benchmark]}


def save(path, content):
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    Path(path).write_text(content if isinstance(content, str) else json.dumps(content))
    return path


SUITE = {f"Step{number}": 100.0 * number for number in range(1, 13)}
CASES = {  # the old side, the new side, the exit status, and words of the output
    "suite_hidden": (pytest_benchmark(a=0.02, b=0.002), pytest_benchmark(a=0.02, b=0.01), 1, "b 2.00 ms 10.0 ms +400%"),
    "suite_unchanged": (pytest_benchmark(a=0.002, b=0.02), pytest_benchmark(b=0.02, a=0.002), 0, "passed: none of 2"),
    "suite": (go(**SUITE), go(**SUITE | {"Step3": 375, "Step9": 500}), 1, "BenchmarkStep3-4"),
    "other_benchmark": (go(Add=100), go(Find=50), 2, "no benchmark in common"),
    "pyperf": (pyperf(read=0.2, write=0.4), pyperf(read=0.3, write=0.4), 1, " 12 failed"),
    "criterion": (criterion(300, 50), criterion(600, 20), 1, "failed"),
    "criterion_raw": (criterion_csv(300, 50), criterion_csv(600, 20), 1, "hash/fnv/64"),
    "jmh_direction": (jmh(800, "ops/s"), jmh(400, "ops/s"), 1, "halved rate"),
    "jmh_units_thrpt": (jmh(0.8, "ops/ms"), jmh(400, "ops/s"), 1, "failed"),
    "dotnet": (dotnet(70), dotnet(140), 1, "Add"),
    "go_memory": (go(Add=100), go(Add=100, size=96), 1, "48 B 96 B +100%"),
    "failed_run": (go(Add=100), go(Add=100) + "--- FAIL: BenchmarkAdd-4\n  a_test.go:4: no sum\nFAIL\n", 3, "no sum"),
    "go_panic": (go(Add=100), go(Add=100) + "panic: nil map\n\nexit status 2\n", 3, "panic: nil map"),
    "one_process": (pytest_benchmark(a=0.001), pytest_benchmark(a=0.00109), 1, "No error rate is claimed"),
    "constant": ("BenchmarkAdd-4 9 70 ns/op\n" * 10, "BenchmarkAdd-4 9 140 ns/op\n" * 10, 1, "+100%"),
    "five_runs": (go(5, Add=100), go(5, Add=200), 1, " 5 failed"),
}


def flags_of(case):
    return ["--measure", "B/op"] if case == "go_memory" else []


@pytest.mark.parametrize("case", CASES)
def test_exit_status(case, capsys):
    old, new, status, words = CASES[case]
    assert main(["gate", save("old", old), save("new", new), *flags_of(case)]) == status
    output = " ".join("".join(capsys.readouterr()).split())
    assert words in output and "% of the time" not in output and (status == 2 or "--run" in output)


@pytest.mark.parametrize("case", CASES)
def test_exit_status_on_the_shared_exports(case, real_data):
    pairs = [sorted((real_data.parent / "cases" / "exports" / case).glob(f"{side}.*")) for side in ("old", "new")]
    statuses = {main(["gate", str(old), str(new), *flags_of(case)]) for old, new in zip(*pairs, strict=True)}
    assert statuses == {CASES[case][2]}


@pytest.mark.parametrize("case", ["suite", "pyperf", "criterion", "jmh_units_thrpt", "dotnet"])
def test_a_side_passes_against_itself_with_no_error_rate(case):
    verdict = gate(save("old", CASES[case][0]), Path("old"))
    assert (verdict.exit_status, verdict.guarantee, verdict.paired) == (0, "none", False)


def test_a_faster_rate_passes():
    assert gate(save("old", jmh(400, "ops/s")), save("new", jmh(0.8, "ops/ms"))).exit_status == 0


def test_whole_folders_of_criterion():
    for side, times in ("old", {"push": 50, "pop": 80}), ("new", {"push": 100, "pop": 80}):
        for name, time in times.items():
            save(f"{side}/criterion/stack/{name}/new/sample.json", criterion(time, 10))
            save(f"{side}/criterion/stack/{name}/base/sample.json", criterion(7, 10))
    assert gate("old/criterion", "new/criterion").standing == {"stack/pop": "passed", "stack/push": "failed"}


def test_each_file_of_a_folder_is_a_sample():
    for side, mean in ("old", 0.1), ("new", 0.2):
        for number, value in enumerate(around(mean, 4)):
            save(f"{side}/{number}.json", pytest_benchmark(a=value))
    verdict = gate("old", "new")
    assert verdict.counts == {"b.py::a": 4} and verdict.exit_status == 1
    assert gate("old/0.json", "new").exit_status == 1 and gate("new", "old/0.json").exit_status == 0


@pytest.mark.parametrize(
    ("old", "new", "needed"),
    [
        (go(1, Add=100), go(1, Add=900), 3),
        (pyperf(2, read=0.2), pyperf(2, read=0.9), 3),
        (go(4, **SUITE), go(4, **SUITE | {"Step1": 900}), 5),
    ],
)
def test_too_few_samples_are_told_how_many_would_do(old, new, needed):
    verdict = gate(save("old", old), save("new", new))
    assert verdict.exit_status == 3 and "too-few-samples" in kinds(verdict, "note")
    assert f"a pass takes at least 3 on each side, and a failure at least {needed}." in prose(verdict)


@pytest.mark.parametrize(("old", "new", "status"), [(48, 50, 0), (48, 51, 1), (0, 0, 0), (0, 8, 1), (8, 0, 0)])
def test_one_sample_of_an_exact_measure_is_enough(old, new, status):
    verdict = gate(save("old", go(1, old, Add=100)), save("new", go(1, new, Add=100)), measure="B/op")
    assert verdict.exit_status == status


def test_a_time_of_zero_never_passes():
    assert gate(save("old", go(Add=0)), "old").exit_status == 3


def test_errors_name_the_file_and_an_unknown_direction_is_refused():
    with pytest.raises(ValueError, match=r"^new: .*damaged or cut short"):
        gate(save("old", go(Add=1)), save("new", '{"benchmarks": ['))
    with pytest.raises(ValueError, match="whether more or less is better"):
        gate(save("old", "BenchmarkAdd-4 9 70 ns/op 0.9 hits\n"), "old", measure="hits")
