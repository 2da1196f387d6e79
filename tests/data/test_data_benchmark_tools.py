"""Benchmark tools' exports as tables: advise reads each rightly, or refuses it and names the gate."""

import json

import benchmark_exports as made
import pytest
from benchmark_exports import REAL, noisy, save

from bai_gym.cli import main
from bai_gym.data import read_table

GATE = ["--baseline", "0", "--within", "5%", "--gate"]
ONE, OTHER, DOUBLE = noisy(100, 40), noisy(100, 40, seed=1), noisy(200, 40, seed=2)


def forks(mean, seed=0):
    return [noisy(mean, 3, seed + 10 * fork) for fork in range(12)]


@pytest.fixture
def advise(tmp_path, capsys):
    """Save one file, or an old and a new one. Return the status of a gate and all that was printed, on one line."""

    def advise(contents, *flags):
        paths = [str(save(tmp_path / name, content)) for name, content in zip(("old", "new"), contents, strict=False)]
        try:
            status = main(["advise", *paths, *GATE, *flags])
        except SystemExit as error:
            status = error.code
        return status, " ".join(" ".join(capsys.readouterr()).split())

    return advise


def means(*paths, **options):
    table = read_table(list(paths), **options)
    return {name: round(arm.mean, 6) for name, arm in table.arms.items()}, table.reward_unit


SUITE = {"a": ONE, "b": [time / 10 for time in ONE]}
HIDDEN = {"a": OTHER, "b": [time / 10 for time in DOUBLE]}
REFUSED = {
    "a slowdown hidden in a suite": ([made.pytest_json(SUITE), made.pytest_json(HIDDEN)], "--minimize"),
    "an unchanged suite": ([made.pytest_json({"a": ONE, "b": DOUBLE})] * 2, "--minimize"),
    "a Go suite": ([made.go_text(SUITE), made.go_text(HIDDEN)], "--minimize"),
    "a Go suite, averaged": ([made.go_text(SUITE), made.go_text(HIDDEN)], "--minimize", "--by", "name"),
    "a pyperf suite": ([made.pyperf_json({"a": forks(0.002), "b": forks(0.005)})] * 2, "--minimize"),
    "other Go benchmarks": ([made.go_text({"Parse": DOUBLE}), made.go_text({"Lookup": ONE})], "--minimize"),
    "other tests": ([made.pytest_json({"parse": DOUBLE}), made.pytest_json({"lookup": ONE})], "--minimize"),
    "a minimized rate": ([made.jmh_json({"a": forks(rate)}, "thrpt", "ops/s") for rate in (2, 1)], "--minimize"),
    "times with no direction": ([made.dotnet_json({"Sort": ONE}), made.dotnet_json({"Sort": DOUBLE})],),
    "bytes with no direction": ([made.go_text({"A": ONE}, memory=own) for own in (ONE, DOUBLE)], "--reward", "B/op"),
}
FAILED = {
    "pyperf": ([made.pyperf_json({"load": forks(time)}) for time in (0.002, 0.003)], "--minimize"),
    "criterion": ([made.criterion_sample(ONE, 1000), made.criterion_sample(DOUBLE, 500)], "--minimize"),
    "criterion's CSV": ([made.criterion_csv(ONE, 1000), made.criterion_csv(DOUBLE, 500)], "--minimize"),
    "a halved rate": ([made.jmh_json({"a": forks(rate)}, "thrpt", "ops/s") for rate in (2, 1)],),
    "two units of rate": (
        [made.jmh_json({"a": forks(2)}, "thrpt", "ops/ms"), made.jmh_json({"a": forks(1000)}, "thrpt", "ops/s")],
    ),
    "BenchmarkDotNet": ([made.dotnet_json({"Sort": ONE}), made.dotnet_json({"Sort": DOUBLE})], "--minimize"),
    "Go's bytes": ([made.go_text({"A": ONE}, memory=own) for own in (ONE, DOUBLE)], "--reward", "B/op", "--minimize"),
    "hyperfine 2": ([made.hyperfine_2_json({"old": ONE, "new": DOUBLE})], "--minimize"),
    "JMH's histograms": ([made.jmh_json({"old": forks(10), "new": forks(20)}, "sample")], "--minimize"),
    "vitest": ([made.vitest_json({"old": ONE, "new": DOUBLE})], "--minimize"),
}


@pytest.mark.parametrize("case", REFUSED)
def test_what_advise_cannot_judge_is_refused_and_the_gate_is_named(advise, case):
    status, printed = advise(*REFUSED[case])
    assert status == 2 and "bai-gym gate" in printed


@pytest.mark.parametrize("case", FAILED)
def test_a_slowdown_fails(advise, case):
    assert advise(*FAILED[case])[0] == 1


def test_one_benchmark_of_a_suite_or_two_that_the_user_pairs_can_pass(advise):
    assert advise([made.pytest_json(SUITE), made.pytest_json(HIDDEN)], "--minimize", "--where", "name=a")[0] == 0
    assert advise(*REFUSED["other Go benchmarks"], "--arm", "file")[0] == 0
    assert advise([made.hyperfine_2_json({"old": ONE}), made.hyperfine_2_json({"new": OTHER})], "--minimize")[0] == 0


@pytest.mark.parametrize(
    ("contents", "cause"),
    [
        (
            [made.go_text({"A": ONE}), made.go_text({"A": OTHER}, ending="--- FAIL: BenchmarkA-8\n a.go:9: wrong")],
            "wrong",
        ),
        ([made.go_text({"A": ONE}), made.go_text({"A": OTHER}, ending="panic: no memory\nFAIL")], "panic: no memory"),
        ([made.google_json({"old": ONE, "a": OTHER, "b": OTHER}, failed=["b"])], "'b': no input"),
        ([made.hyperfine_2_json({"old": ONE, "new": OTHER}, exit_code=1)], "exit_codes"),
        ([made.dotnet_json({"Old": ONE, "A": OTHER, "B": []})], "'B': it has no statistics"),
    ],
)
def test_a_failed_run_never_passes_and_is_named(advise, contents, cause):
    status, printed = advise(contents, "--minimize")
    assert status == 3 and cause in printed


def test_the_failure_is_named_when_it_leaves_one_arm(advise):
    status, printed = advise([made.google_json({"old": ONE, "new": OTHER}, failed=["new"])], "--minimize")
    assert status == 2 and "'new': no input" in printed


def test_files_that_were_timed_apart_have_no_error_rate(advise):
    files = [made.pytest_json({"a": ONE}), made.pytest_json({"a": [time * 1.08 for time in OTHER]})]
    status, printed = advise(files, "--minimize")
    assert status == 1 and "gate --run" in printed
    assert json.loads(advise(files, "--minimize", "--json")[1])["guarantee"] == "none"


@pytest.mark.parametrize("times", [[210, 211, 210] * 3, ONE[:5]], ids=["nearly constant", "five runs"])
def test_a_doubling_in_few_distinct_samples_never_passes_and_the_gate_is_named(advise, times):
    status, printed = advise([made.go_text({"A": times}), made.go_text({"A": [2 * t for t in times]})], "--minimize")
    assert status in (1, 3) and "bai-gym gate" in printed


def test_a_folder_is_left_to_the_gate(tmp_path, capsys):
    assert main(["advise", str(made.criterion_folder(tmp_path, SUITE))]) == 2
    assert "bai-gym gate" in capsys.readouterr().err


def test_rewards_are_in_the_tools_unit_with_a_sample_for_each_process(tmp_path):
    def read(content, **options):
        return means(save(tmp_path / "export", content), **options)

    assert read(made.pyperf_json({"a": [[1, 2, 3], [6]]})) == ({"a": 4}, "s")
    assert read(made.criterion_csv([5, 7])) == ({"sort/quick/10": 6}, "ns")
    assert read(made.jmh_json({"a": [[1, 3], [6]]}, "sample")) == ({"demo.Suite.a": 4}, "us")
    assert read(made.vitest_json({"a": [1, 2]})) == ({"a": 1.5}, "ms")
    assert read(made.hyperfine_2_json({"a": [1, 2]})) == ({"a": 1.5}, "s")
    assert read(made.hyperfine_2_json({"a": [1, 2]}), reward="memory_peak_resident") == ({"a": 4096}, "byte")
    assert read(made.pytest_json({"a": [1, 2]}, data=True), reward="stats.min") == ({"a": 1}, "s")


def test_go_configuration_lines_are_columns(tmp_path):
    sections = (f"commit: {commit}\n" + made.go_text({"A": [n, n], "B": [9, 9]}) for n, commit in enumerate("xy", 1))
    path = save(tmp_path / "history.txt", "".join(sections))
    with pytest.raises(ValueError, match="--where commit=x"):
        read_table(path)
    assert means(path, where="commit=y")[0] == {"BenchmarkA-8": 2, "BenchmarkB-8": 9}
    assert means(path, arm="commit", where="name=A")[0] == {"x": 1, "y": 2}


def test_a_time_and_a_rate_are_never_compared(tmp_path):
    path = save(tmp_path / "modes", made.jmh_json({"a": forks(1)}) + made.jmh_json({"b": forks(1)}, "thrpt", "ops/s"))
    with pytest.raises(ValueError, match="measure different things"):
        read_table(path)


def test_arms_from_a_parameter_pool_benchmarks_only_with_a_caution(tmp_path):
    document = made.pytest_json({f"sort[{way}-{size}]": ONE for way in "ab" for size in (1, 2)}, data=True)
    for record in document["benchmarks"]:
        record["params"] = {"way": record["name"][5], "size": record["name"][7]}
    path = save(tmp_path / "sizes", document)
    for options, cautioned in ({}, True), ({"where": "size=1"}, False), ({"by": "size"}, False):
        table = read_table(path, arm="way", **options)
        assert (list(table.arms), bool(table.cautions)) == (["a", "b"], cautioned)


def test_other_fields_and_flags_of_an_export_read_as_those_of_any_table():
    path = REAL / "hyperfine-1.20.json"
    assert means(path, reward="median") == ({"quick": 0.003632, "broken": 0.00401}, "s")
    assert means(path, table="results") == means(path)
    assert list(means(REAL / "google-1.7-aggregates.json", arm="name")[0]) == ["BM_Fill/10", "BM_Fill/1000"]


def test_googles_aggregates_can_still_be_chosen():
    path = REAL / "google-1.9.json"
    assert means(path, where="run_type=aggregate") == means(path)
