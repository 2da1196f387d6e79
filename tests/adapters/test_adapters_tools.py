"""Each tool's adapter, on what the tool really wrote and on made-up output."""

import json
from statistics import fmean, median, stdev

import benchmark_exports as made
import pytest
from benchmark_exports import REAL, save

from bai_gym.adapters import read_output, read_path


def read(document, measure=None):
    return read_output(document if isinstance(document, str) else json.dumps(document), measure)


def samples(report, scale=1):
    """Each benchmark's values by process, in units of ``scale``."""
    return {
        name: [[round(value / scale, 6) for value in run.values] for run in benchmark.runs]
        for name, benchmark in report.benchmarks.items()
    }


def only(report):
    (benchmark,) = report.benchmarks.values()
    return benchmark


def real(name):
    return json.loads((REAL / name).read_text())


def test_pytest_benchmark_agrees_with_its_own_statistics():
    document = real("pytest-benchmark-5.3.json")
    stats = document["benchmarks"][1]["stats"]
    with_data = read(document)
    for record in document["benchmarks"]:
        del record["stats"]["data"]
    for report in with_data, read(document):
        assert list(report.benchmarks) == [f"test_text.py::test_{name}" for name in ("join", "sort[10]", "sort[100]")]
        sort = report.benchmarks["test_text.py::test_sort[10]"]
        figures = [sort.runs[0].count, sort.runs[0].sd, *map(sort.score, ("best", "median", "mean"))]
        assert figures == pytest.approx(
            [stats[key] for key in ("rounds", "stddev", "min", "median", "mean")], rel=1e-9, abs=0
        )
        assert (sort.short_name, sort.unit, sort.is_time, sort.higher_is_better) == ("test_sort[10]", "s", True, False)


def test_pyperf_gives_each_process_without_its_warmups():
    report, runs = read_path(REAL / "pyperf-2.11.json"), real("pyperf-2.11.json")["benchmarks"][1]["runs"]
    assert list(report.benchmarks) == ["join", "sort"]
    assert [run.values for run in report.benchmarks["sort"].runs] == [run["values"] for run in runs[1:]]
    memory = only(read_path(REAL / "pyperf-2.11-memory.json"))
    assert (memory.name, memory.unit, memory.is_time, memory.score("best")) == ("timeit", "B", False, 12517376)


def test_hyperfine_1():
    report, first = read_path(REAL / "hyperfine-1.15.json"), real("hyperfine-1.15.json")["results"][0]
    assert list(report.benchmarks) == ["sleep 0.001 [n=1]", "sleep 0.002 [n=2]"]
    assert report.benchmarks["sleep 0.001 [n=1]"].score("median") == pytest.approx(first["median"])
    assert report.failures[1] == ("false [n=2]", "4 of 4 runs failed; the first exited with status 1")
    memory = only(read_path(REAL / "hyperfine-1.20.json", "memory_usage_byte"))
    assert (memory.name, memory.unit, memory.score("mean")) == ("quick", "B", 3006464)


def test_hyperfine_2():
    times = {"fast": [0.1, 0.2], "slow": [0.3, 0.4]}
    assert samples(read(made.hyperfine_2_json(times, 0.0))) == {name: [own] for name, own in times.items()}
    report = read(made.hyperfine_2_json(times, exit_code=None), "memory_peak_resident")
    assert (samples(report), only(report).unit) == ({"fast": [[4096, 4096]]}, "B")
    assert report.failures == [("slow", "2 of 2 runs failed; the first was ended by a signal")]


def test_go_keeps_packages_apart_and_reads_past_chatter():
    report = read_path(REAL / "go-1.19.txt")
    assert samples(report, 1e-9) == {
        "example.com/toy/a.BenchmarkJoin-2": [[293.8, 125.7]],
        "example.com/toy/a.BenchmarkRepeat/size=10-2": [[285, 173.3]],
        "example.com/toy/a.BenchmarkRepeat/size=100-2": [[610.6, 536]],
        "example.com/toy/a.BenchmarkChatty-2": [[14.26, 70.9]],
        "example.com/toy/b.BenchmarkJoin-2": [[262.2, 52.1]],
    }
    assert not report.failures
    verbose = read_path(REAL / "go-1.19-verbose.txt")
    assert (len(verbose.benchmarks), verbose.failures) == (4, [])
    assert verbose.unmeasured == ["example.com/toy/a.BenchmarkSkipped"]
    assert samples(read_path(REAL / "go-1.19-events.jsonl"), 1e-9) == {"example.com/toy/b.BenchmarkJoin-2": [[57.27]]}


@pytest.mark.parametrize(
    ("measure", "count", "unit", "higher_is_better", "exact", "best"),
    [
        ("B/op", 5, "B", False, True, 8),
        ("MB/s", 1, "B/s", True, False, 63.62e6),
        ("hits/op", 2, "hits/op", False, False, 3),
    ],
)
def test_go_measures(measure, count, unit, higher_is_better, exact, best):
    report = read_path(REAL / "go-1.19.txt", measure)
    first = next(iter(report.benchmarks.values()))
    assert (len(report.benchmarks), len(report.unmeasured)) == (count, 5 - count)
    assert (first.unit, first.higher_is_better, first.exact) == (unit, higher_is_better, exact)
    assert first.score("best") == pytest.approx(best)


def test_go_may_state_a_units_properties():
    line = "BenchmarkZip-8 10 5 ns/op 3.5 ratio\n"
    assert only(read(line, "ratio")).higher_is_better is None
    stated = only(read("Unit ratio better=higher assume=exact\n" + line, "ratio"))
    assert (stated.higher_is_better, stated.exact) == (True, True)


def test_go_failures_come_with_their_reasons():
    failures = dict(read_path(REAL / "go-1.19-failed.txt").failures)
    assert failures["example.com/toy/c.BenchmarkWrong"].endswith("wrong result")
    assert failures["example.com/toy/c.BenchmarkLate-2"].endswith("late result")
    assert failures["example.com/toy/c.BenchmarkPanic-2"].startswith("panic: runtime error: index out of range")


@pytest.mark.parametrize(
    "ending",
    [
        "FAIL\tother [build failed]",
        "--- FAIL: TestSomething (0.00s)",
        "fatal error: out of memory",
        "BenchmarkCut-8 \tsignal: killed",
        "BenchmarkCut-8 \t 1000\t 12",
        "BenchmarkCut-8 \t 1000\t 12,5 ns/op",
        "BenchmarkCut-8 \tworking 1000\t 12 ns/op\nPASS",
        "workingBenchmarkCut-8 \t 1000\t 12 ns/op",
    ],
)
def test_a_go_run_that_broke_off_or_was_garbled_is_a_failure(ending):
    report = read(made.go_text({"Zip": [5.0]}, ending=ending))
    assert (list(report.benchmarks), len(report.failures)) == (["demo.BenchmarkZip-8"], 1)


def test_go_configurations_join_a_name_only_where_they_differ():
    sections = [f"commit: {commit}\n" + made.go_text({"Zip": [time]}) for commit, time in (("a", 1.0), ("b", 2.0))]
    assert list(read(sections[0]).benchmarks) == ["demo.BenchmarkZip-8"]
    expected = {"demo.BenchmarkZip-8 [commit=a]": [[1, 1]], "demo.BenchmarkZip-8 [commit=b]": [[2]]}
    assert samples(read("".join([*sections, sections[0]])), 1e-9) == expected


def test_google_benchmark_agrees_with_its_own_aggregates():
    records = {record["name"]: record for record in real("google-1.9.json")["benchmarks"]}
    for measure, scale in (None, 1e-6), ("cpu_time", 1e-6), ("bytes_per_second", 1):
        report = read_path(REAL / "google-1.9.json", measure)
        assert list(report.benchmarks) == ["BM_Fill/10", "BM_Fill/1000"]
        assert (report.failures, report.unmeasured) == ([("BM_Broken", "no input")], ["BM_Later"])
        fill = report.benchmarks["BM_Fill/10"]
        stated = [records[f"BM_Fill/10_{kind}"][measure or "real_time"] for kind in ("mean", "stddev")]
        assert [fill.runs[0].mean / scale, fill.runs[0].sd / scale] == pytest.approx(stated)
        assert fill.higher_is_better == (scale == 1)
    assert read_path(REAL / "google-1.9.json", "hits").benchmarks["BM_Fill/10"].higher_is_better is None


def test_google_benchmark_with_aggregates_alone():
    fill = read_path(REAL / "google-1.7-aggregates.json").benchmarks["BM_Fill/10"]
    figures = [fill.runs[0].sd, *map(fill.score, ("median", "mean", "best"))]
    assert fill.runs[0].count == 3
    assert figures == pytest.approx([6.583405e-9, 14.466718e-9, 13.436815e-9, 13.436815e-9], rel=1e-6, abs=0)


@pytest.mark.parametrize(
    ("mode", "unit", "scale", "best"),
    [("avgt", "us/op", 1e-6, 1), ("sample", "ms/op", 1e-3, 1), ("ss", "s/op", 1, 1), ("thrpt", "ops/ms", 1e3, 5)],
)
def test_jmh_in_every_mode(mode, unit, scale, best):
    report = read(made.jmh_json({"sort": [[1, 2], [3, 5]]}, mode, unit, params={"size": "9"}, threads=2))
    assert samples(report, scale) == {f"demo.Suite.sort [mode={mode}, size=9, threads=2]": [[1, 2], [3, 5]]}
    assert only(report).score("best") / scale == pytest.approx(best)


def test_jmh_secondary_measures():
    others = {"·gc.alloc.rate.norm": ("B/op", 24), "·gc.alloc.rate": ("MB/sec", 900)}
    others = {name: {"scoreUnit": unit, "rawData": [[value]]} for name, (unit, value) in others.items()}
    document = made.jmh_json({"sort": [[1]]}, secondaryMetrics=others)
    assert only(read(document, "B/op")).score("mean") == only(read(document, "gc.alloc.rate.norm")).score("mean") == 24
    assert only(read(document, "gc.alloc.rate")).higher_is_better is None


def test_criterion_divides_by_the_iterations_in_each_format():
    folder = REAL / "criterion-0.3"
    whole = samples(read_path(folder), 1e-9)
    assert list(whole) == ["join words", "repeat/str/10"]
    assert whole["repeat/str/10"][0][0] == pytest.approx(29343831 / 338745)
    for file in "sample.json", "raw.csv":
        assert samples(read_path(folder / "repeat/str/10/new" / file), 1e-9) == {
            "repeat/str/10": whole["repeat/str/10"]
        }


def test_criterion_baselines_are_not_pooled_with_the_latest_run(tmp_path):
    made.criterion_folder(tmp_path, {"a::b": [1, 2]})
    made.criterion_folder(tmp_path, {"a::b": [7, 8]}, "base")
    save(tmp_path / "c" / "new" / "sample.json", made.criterion_sample([3, 4]))
    assert samples(read_path(tmp_path), 1e-9) == {"a::b": [[1, 2]], "c": [[3, 4]]}
    assert samples(read_path(tmp_path / "a__b" / "base"), 1e-9) == {"a::b": [[7, 8]]}


def test_dotnet_keeps_jobs_and_parameters_apart():
    jobs = {
        "DefaultJob": "",
        "Job-QWERTY(Toolchain=/old/bin/corerun)": " [(Toolchain=corerun)]",
        "Gc(On=1)": " [Gc(On=1)]",
    }
    records = [
        made.dotnet_json({"Sum": [size, 9]}, job, f"N={size}")["Benchmarks"][0] for job in jobs for size in (1, 2)
    ]
    expected = {f"Demo.Suite.Sum(N={size}){ending}": [[size, 9]] for ending in jobs.values() for size in (1, 2)}
    assert samples(read({"Benchmarks": records}), 1e-9) == expected


def test_dotnet_launches_memory_and_failures():
    runs = [
        {
            "IterationMode": "Workload",
            "IterationStage": stage,
            "LaunchIndex": launch,
            "Operations": 10,
            "Nanoseconds": time,
        }
        for stage, launch, time in [("Warmup", 1, 900), ("Result", 1, 10), ("Result", 1, 20), ("Result", 2, 30)]
    ]
    memory = {"BytesAllocatedPerOperation": 64}
    document = made.dotnet_json({"Sum": [1, 2, 3], "Throw": []}, Measurements=runs, Memory=memory)
    assert samples(read(document), 1e-9) == {"Demo.Suite.Sum": [[1, 2], [3]]}
    report = read(document, "B/op")
    assert (samples(report), only(report).exact) == ({"Demo.Suite.Sum": [[64]]}, True)
    assert [failure.benchmark for failure in report.failures] == ["Demo.Suite.Throw"]


def test_vitest():
    report, stated = read_path(REAL / "vitest-4.1.json"), real("vitest-4.1.json")["files"][0]["groups"][0]["benchmarks"]
    assert list(report.benchmarks) == [f"sort.bench.js > {name}" for name in ("top", "text > join", "text > split")]
    assert 1 / report.benchmarks["sort.bench.js > top"].score("mean") == pytest.approx(stated[0]["hz"])
    assert [failure.benchmark for failure in report.failures] == ["sort.bench.js > text > broken"]
    old, new = (read(made.vitest_json({"quick": [1, 2]}, checkout)) for checkout in ("/old", "/new"))
    assert old.benchmarks == new.benchmarks


def test_a_runs_figures_are_those_of_the_standard_library():
    times = made.noisy(5, size=6)
    (run,) = only(read({"parse": times})).runs
    assert [run.mean, run.sd, run.score("median")] == pytest.approx([fmean(times), stdev(times), median(times)])
