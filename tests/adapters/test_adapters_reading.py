"""The plain form, output with other text around it, files and folders, and what is refused."""

import gzip
import json
import re
import subprocess
import sys

import benchmark_exports as made
import pytest
from benchmark_exports import save

from bai_gym.adapters import read_output, read_path


def values(report):
    return {
        name: [pytest.approx(value, rel=1e-9, abs=0) for run in benchmark.runs for value in run.values]
        for name, benchmark in report.benchmarks.items()
    }


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("parse 1.2 ms\nparse 1400 µs\ndump 3s", {"parse": [1.2e-3, 1.4e-3], "dump": [3]}),
        ("  parse a big file:\t1.2e3 ns/op\r\nsort 1000   2 us", {"parse a big file": [1.2e-6], "sort 1000": [2e-6]}),
        ("parse=2ms ± 0.1ms\nlog in 3 ms (best of 5)", {"parse": [2e-3], "log in": [3e-3]}),
        ("sleep 10ms: 11 ms\npeak 2 KiB\nserve 60 req/min", {"sleep 10ms": [0.011], "peak": [2048], "serve": [1]}),
        ("seed 42\n\x1b[32mparse\x1b[0m 1 s\nDone in 3.5s\n5 passed in 1.2s", {"parse": [1]}),
        ("parse 12\ndump 0\n", {"parse": [12], "dump": [0]}),
        ("a\u00a0file\u00a02\u202fs", {"a file": [2]}),
        ("0.25\n", {"benchmark": [0.25]}),
        (
            'starting\n{"parse": 1.5,\n "dump": [2, 3], "load": "4 ms"}\nbye',
            {"parse": [1.5], "dump": [2, 3], "load": [4e-3]},
        ),
        ('{"level": "info", "port": 80}\n{"parse": 1}\n{"parse": 2}\ndump 3 s', {"parse": [1, 2], "dump": [3]}),
    ],
)
def test_the_plain_form(text, expected):
    assert values(read_output(text)) == expected


def test_the_plain_form_tells_directions_failures_and_lines_that_it_passed_over():
    report = read_output('starting\nparse 1 ms\nserve 9 req/s\nscan 1200 ticks\n{"dump": null}')
    assert [benchmark.higher_is_better for benchmark in report.benchmarks.values()] == [False, True]
    assert (report.passed_over, report.failures) == (["scan 1200 ticks"], [("dump", "its cost is null")])


def test_a_tools_results_win_over_the_text_around_them():
    export = json.dumps(made.google_json({"BM_a": [5]}), indent=1)
    assert values(read_output(f'[INFO] built\nlink 3 s\n{{"threads": 2}}\n{export}\nbye\n')) == {"BM_a": [5e-9]}


@pytest.mark.parametrize(
    ("output", "message"),
    [
        ("", "it is empty"),
        ("Traceback:\nseed 42", "starts 'Traceback:' (passed over: seed 42)"),
        ("a 1 ms\nparse nan ms", "line 2: 'parse' has the result nan ms, which is not a finite number"),
        ('{"a":\n1}\nparse −1 ms', "line 3: 'parse' has the result -1 ms, which is negative"),
        ('{"parse": Infinity}', "not a finite number"),
        ("parse 1,200 ms", "line 1: 'parse' has the cost '1,200'"),
        ("parse 1.2 ms 1.4 ms", "has several figures"),
        ("parse 1 ms\nparse 3 MB", "'parse' has results in 's' and 'B'"),
        ('{"parse": 1, "parse": 2}', "has the key 'parse' twice"),
        ('{"parse": 1, "dump": "n/a"}', "in which 'dump' is 'n/a'"),
        ("parse 1\u00a0200 ms", "no other separator"),
        ('{"parse": true}', "no results were found"),
        ('{"a":' * 100_000, "nested too deeply"),
        ("BenchmarkZip-8 10 NaN ns/op", "not a finite number"),
        ("goos: linux\nPASS", "has no benchmark that ran"),
        ("PASS\nok  \tdemo\t0.002s", "add -bench=."),
        ("Name (time in ns)  Min\ntest_a 1.0\n1 passed in 2s", "add --benchmark-json={out}"),
        ("join: Mean +- std dev: 889 ns +- 503 ns", "add --output {out}"),
        (json.dumps(made.pytest_json({"a": [1, 2], "b": [1, 2]}), indent=1)[:-30], "damaged or cut short"),
        (made.pytest_json({"a": [1, -2]}), "which is negative"),
        (made.jmh_json({"a": [["NaN"]]}), "not a finite number"),
        (made.jmh_json({"a": [["soon"]]}), "a field has an unexpected value"),
        (made.jmh_json({"a": [[1]]}) * 2, "two benchmarks are called 'demo.Suite.a [mode=avgt]'"),
        (made.jmh_json({"a": [[1]]}) + [{"benchmark": "b"}], "lacks the field 'primaryMetric'"),  # noqa: RUF005
        (made.criterion_sample([1, 2]) | {"iters": [1]}, "differ in length"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_what_cannot_be_read_is_refused_with_its_cause(output, message):
    with pytest.raises(ValueError, match=re.escape(message)):
        read_output(output if isinstance(output, str) else json.dumps(output))


def test_an_unknown_measure_is_refused_with_those_on_offer():
    with pytest.raises(ValueError, match="no benchmark has the measure 'allocs/op'; there are 'ns/op', 'B/op'"):
        read_output(made.go_text({"Zip": [5]}, memory=[8]), "allocs/op")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_a_file_in_any_usual_encoding(tmp_path, encoding, pack):
    (path := tmp_path / "out").write_bytes(pack("café 2 µs\r\n".encode(encoding)))
    assert values(read_path(path)) == {"café": [2e-6]}


def test_each_file_of_a_folder_is_a_process(tmp_path):
    for name, times in {"1.txt": [1, 2], "more/2.txt": [3, 4], "copy.txt": [1, 2], ".hidden/3.txt": [8, 9]}.items():
        save(tmp_path / name, made.go_text({"Zip": times}))
    save(tmp_path / "build.log", "link 3 s")
    report = read_path(tmp_path)
    assert values(report) == {"demo.BenchmarkZip-8": [1e-9, 2e-9, 3e-9, 4e-9]}
    assert (len(report.benchmarks["demo.BenchmarkZip-8"].runs), report.passed_over) == (2, ["build.log"])


def test_two_programs_with_one_name_for_a_benchmark_are_not_pooled(tmp_path):
    for at, program in enumerate("ab", 1):
        save(tmp_path / f"{program}.json", made.google_json({"BM_x": [at]}, program=f"/checkout/{program}"))
    assert values(read_path(tmp_path)) == {"BM_x [program=a]": [1e-9], "BM_x [program=b]": [2e-9]}


@pytest.mark.parametrize(
    ("content", "message"),
    [("", "file 'b.json': it is empty"), ('{"benchmarks": [', "file 'b.json': line 1"), ("goos: linux", "of both")],
)
def test_a_folder_with_a_damaged_or_foreign_file_is_refused(tmp_path, content, message):
    with pytest.raises(ValueError, match="no file of results"):
        read_path(tmp_path)
    save(tmp_path / "a.json", made.google_json({"BM_x": [1]}))
    save(tmp_path / "b.json", content)
    with pytest.raises(ValueError, match=message):
        read_path(tmp_path)


def test_reading_loads_no_slow_library():
    code = "import sys, bai_gym.adapters; print({'numba', 'scipy', 'pandas'} & {*sys.modules})"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"
