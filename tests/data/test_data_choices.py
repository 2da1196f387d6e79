"""Choosing rows, tables and columns, and refusals whose example works."""

import json
import shlex
from pathlib import Path

import numpy as np
import pytest

from bai_gym.cli import _parser, main
from bai_gym.cli.data_options import read_data
from bai_gym.data import read_arms, read_table

SHARED_CASES = Path(__file__).parents[2].parent / "shared" / "cases"


def listed(table):
    arms, rewards = table.sequence
    return {name: rewards[arms == at].tolist() for at, name in enumerate(table.arms)}


def read(source, **options):
    return listed(read_table(source, **options))


@pytest.fixture
def pasted(capsys):
    """Run advise, which must refuse. Give its message, and the table that the command in it reads, if there is one."""

    def pasted(*arguments):
        assert main(["advise", *map(str, arguments)]) == 2
        message, _, command = capsys.readouterr().err.partition("For example: bai-gym ")
        args = command and _parser().parse_args(shlex.split(command))
        return message, args and read_data(args.file, args)

    return pasted


SIZES = "size,os,arm,y/1,mac,A,1/1.0,Linux,A,2/20,mac,A,3/1,mac,B,4/20,Linux,B,5/20,mac os,B,6"


@pytest.mark.parametrize(
    ("where", "expected"),
    [
        ("size=20", {"A": [3], "B": [5, 6]}),
        ("size=1", {"A": [1], "B": [4]}),
        ({"Size": 20, "os": "linux"}, {"B": [5]}),
        (["1 = 20.0", "os!=Linux"], {"A": [3], "B": [6]}),
        ({"size": 20, "os": ["mac", "Linux"]}, {"A": [3], "B": [5]}),
        (["size=20", "os=mac*"], {"A": [3], "B": [6]}),
    ],
)
def test_where(write, where, expected):
    assert read(write(SIZES), where=where) == expected


@pytest.mark.parametrize(("where", "other"), [("os=mac", "Mac."), ("size=1", "1.0")])
def test_where_warns_of_a_value_that_nearly_fits(write, where, other):
    table = read_table(write("size,os,arm,score/1,mac,A,1/1.0,Mac.,A,2/1,mac,B,4"), where=where, reward="score")
    assert listed(table) == {"A": [1], "B": [4]} and f"'{other}' to differ" in table.warnings[0]


def test_a_column_that_where_leaves_constant_is_no_arm(write):
    assert read(write("cores,A,B/4,5,2/8,0,0/4,3,4"), where="cores=4") == {"A": [5, 3], "B": [2, 4]}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"where": "os=bsd"}, "no row has 'bsd' in 'os', whose values are 'mac', 'Linux', 'mac os'"),
        ({"where": "os"}, "'os' is not COLUMN=VALUE"),
        ({"where": "cpu=1"}, "--where: there is no column 'cpu'"),
        ({"where": ["size=1", "os=mac os"]}, "no row meets all"),
        ({"table": "rows"}, "--table is for JSON"),
        ({"reward": 5}, "there is no column '5'"),
    ],
)
def test_mistaken_choices(write, options, message):
    with pytest.raises(ValueError, match=message):
        read_table(write(SIZES), **options)


def test_where_does_not_drop_a_file_unseen(write):
    with pytest.raises(ValueError, match="leaves no row of 'b'"):
        read_table([write("set,y/dev,1/test,2", "a"), write("set,y/dev,1", "b")], where="set=test")


def test_columns_by_number_unless_a_header_has_that_name(write):
    assert read(write("3,A,1/2,B,3/5,A,2"), arm=2, reward=3) == {"A": [1, 2], "B": [3]}
    assert read(write("x,,y,y/A,,1,2/B,,3,4"), arm="1", reward="4") == {"A": [2], "B": [4]}
    assert read(write("film,1,2/A,5,6/B,7,8"), reward="2") == {"A": [6], "B": [8]}
    assert read(write("A,1,2/B,3,4/A,5,6"), reward="2") == {"A": [1, 5], "B": [3]}
    with pytest.raises(ValueError, match="row 1, column 'column 3': 'oops'"):
        read(write("A,1,oops/B,3,4/A,5,6/B,2,1"), arm=1, reward=3)


def trec(write, name, scores):
    rows = [
        f"{measure:<9}\t{401 + at}\t{value}"
        for at, own in enumerate(scores)
        for measure, value in zip(("ndcg", "num_ret"), (own, 1000), strict=True)
    ]
    ends = [f"runid\tall\t{name}", f"ndcg\tall\t{np.mean(scores):.4f}", "num_ret\tall\t3000"]
    return write("/".join(rows + ends), name)


def test_measures_by_topic_without_a_header(write, pasted):
    scores = {"bm25": [0.5, 0.125, 0.25], "dense": [0.75, 0.25, 0.2]}
    paths = [trec(write, name, own) for name, own in scores.items()]
    table = read_table(paths, where="1=ndcg", reward="3", by="2")
    assert (listed(table), table.paired.labels) == (scores, ["401", "402", "403"])
    for flags in [], ["--reward", "3", "--by", "2"]:
        message, table = pasted(*paths, *flags)
        assert "--wide" not in message and "401" not in message and listed(table) == scores


def test_a_row_for_all_is_skipped_only_if_it_sums_up(write):
    rows = "arm,site,y/A,n,1/A,s,3/A,all,{}/B,n,5/B,s,9/B,all,7"
    assert read(write(rows.format(2))) == {"A": [1, 3], "B": [5, 9]}
    assert read(write(rows.format(8))) == {"A": [1, 3, 8], "B": [5, 9, 7]}


def go_file(tmp_path, name, benchmarks, procs=4):
    lines = ["goos: darwin", "pkg: example.com/pack", "cpu: Some CPU @ 2.0GHz"]
    for title, times in benchmarks.items():
        lines += [
            f"Benchmark{title}-{procs}  \t {9000 - at}\t {time} ns/op\t {64 + at} B/op" for at, time in enumerate(times)
        ]
    (path := tmp_path / name).write_text("\n".join([*lines, "PASS", "ok  \texample.com/pack\t3.2s\n"]))
    return path


def test_go_benchmarks(tmp_path, pasted):
    old = go_file(tmp_path, "old.txt", {"Zip/n=10": [31.5, 33]})
    new = go_file(tmp_path, "new.txt", {"Zip/n=10": [20, 21]})
    table = read_table([old, new])
    assert (listed(table), table.reward_unit, table.timed) == ({"old": [31.5, 33], "new": [20, 21]}, "ns", True)
    table = read_table([old, new], reward="B/op")
    assert (listed(table)["new"], table.reward_unit) == ([64, 65], "B/op")
    old = go_file(tmp_path, "old.txt", {"Zip/n=10": [31.5, 33], "Cut": [7, 8]})
    new = go_file(tmp_path, "new.txt", {"Zip/n=10": [20, 21], "Cut": [5, 6]})
    assert read(old) == {"BenchmarkZip/n=10-4": [31.5, 33], "BenchmarkCut-4": [7, 8]}
    message, table = pasted(old, new, "--minimize")
    assert "--where name=" in message and listed(table) == {"old": [31.5, 33], "new": [20, 21]}
    new = go_file(tmp_path, "new.txt", {"Zip/n=10": [20, 21], "Cut": [5, 6]}, procs=16)
    assert read([old, new], where="name=Cut") == {"old": [7, 8], "new": [5, 6]}


def test_a_failed_go_benchmark_is_reported(tmp_path):
    path = go_file(tmp_path, "old.txt", {"Cut": [7, 8]})
    path.write_text(path.read_text() + "BenchmarkCut-4 \t--- FAIL: BenchmarkCut-4\n")
    assert "1 line of a failed" in read_table(path).cautions[0]


def scored_twice(write, column, strict, loose):
    paths = []
    for name in strict:
        ways = {"strict": strict[name], "loose": loose[name]}
        rows = [
            {"doc_id": at, column: way, "correct": int(at < right)} for way, right in ways.items() for at in range(40)
        ]
        paths.append(write("/".join(map(json.dumps, rows)), f"{name}.jsonl"))
    return paths


def test_two_filters_are_not_averaged(write, pasted):
    paths = scored_twice(write, "filter", {"terse": 24, "wordy": 4}, {"terse": 24, "wordy": 36})
    message, table = pasted(*paths, "--by", "doc_id")
    assert "'filter'" in message and "--where" in message
    assert table.paired.means.mean(axis=0).tolist() == [0.6, 0.1]
    assert read_table(paths, by="doc_id", where="filter=loose").paired.means.mean(axis=0).tolist() == [0.6, 0.9]
    assert read_table(paths, by="doc_id", where="filter=*").paired.means.mean(axis=0).tolist() == [0.6, 0.5]


def test_a_filter_that_is_a_covariate_is_pooled(write):
    assert read(write("arm,filter,score/A,red,1/A,blue,2/B,red,3/B,red,4")) == {"A": [1, 2], "B": [3, 4]}


def test_ways_of_any_name_get_a_caution_if_they_disagree(write):
    paths = scored_twice(write, "zq", {"terse": 24, "wordy": 4}, {"terse": 24, "wordy": 36})
    assert "--where zq=strict" in read_table(paths, by="doc_id").cautions[0]
    assert "not independent" in read_table(paths).cautions[0]
    paths = scored_twice(write, "zq", {"terse": 24, "wordy": 4}, {"terse": 36, "wordy": 24})
    assert not read_table(paths, by="doc_id").cautions


def test_a_rising_column_that_is_named_as_an_axis_is_no_arm():
    rng = np.random.default_rng(0)
    chart = {"tokens": np.cumsum(rng.integers(5, 90, 10)), "a": rng.random(10), "b": rng.random(10)}
    assert list(read_table(chart).arms) == list(read_table(chart, wide=True).arms) == ["a", "b"]
    assert "'tokens'" in read_table(chart).warnings[0]
    assert len(read_table(chart, wide=True, arm="tokens,a,b").arms) == 3
    assert len(read_table({name: cells[:9] for name, cells in chart.items()}).arms) == 3
    with pytest.raises(ValueError, match="only rise"):
        read_table({"tokens": chart["tokens"], "a": chart["a"]})


def test_the_band_around_a_curve_is_no_arm(write):
    assert read(write("a,a__MIN,a__MAX,b,b_max/1.5,0,9,3,2/2,1,8,5,4")) == {"a": [1.5, 2], "b": [3, 5], "b_max": [2, 4]}


@pytest.mark.parametrize("other", ["n_tokens,grade", "user_id,verdict"])
def test_grades_are_offered_before_a_length_or_an_identifier(write, pasted, other):
    _, table = pasted(write(f"model,{other}/a,70,C/b,31,I/a,52,I/b,18,I"))
    assert listed(table) == {"a": [1, 0], "b": [0, 0]}


@pytest.mark.parametrize("flags", [[], ["--reward", "value"]])
@pytest.mark.parametrize(
    ("header", "words"),
    [
        ("number,value,params_k,params_c,state", ["COMPLETE", "PRUNED"]),
        ("id,value,k,c,ending", ["COMPLETE", "PRUNED"]),
        ("id,value,k,c,status", ["done", "diverged"]),
        ("id,value,config.k,config.c,host", ["left", "right"]),
    ],
)
def test_a_tuners_trials_are_no_arms(write, pasted, header, words, flags):
    rows = [f"{at},{np.sin(at):.3f},{at * 7 % 11},{np.cos(at):.3f},{words[at % 2]}" for at in range(9)]
    message, table = pasted(write("/".join([header, *rows])), *flags)
    assert "no column plainly names the arms" in message and "tried once is no arm" in message
    assert not table


def jmh(name, forks, unit="ms/op", **more):
    metric = {"score": 1.0, "scoreConfidence": [0.5, 1.5], "scoreUnit": unit, "rawData": forks}
    others = {"gc.count": {"scoreUnit": "counts", "rawData": [[9, 9]]}}
    return {"benchmark": name, "mode": "avgt", "forks": 2, **more, "primaryMetric": metric, "secondaryMetrics": others}


def test_an_inner_list_is_one_sample(write):
    path = write([jmh("a.Map", [[1, 2], [3, 5]]), jmh("a.Tree", [[500, 700, 900], [100]], "us/op")])
    for options in {}, {"arm": "benchmark", "reward": "rawData"}:
        table = read_table(path, **options)
        assert (listed(table), table.reward_unit) == ({"a.Map": [1500, 4000], "a.Tree": [700, 100]}, "us")
    nested = {"A": [[1, 2], [3, 5]], "B": [[4], [], [6, 8]]}
    text = "/".join(["arm,times", *(f'{name},"{own}"' for name, own in nested.items())])
    frame = {"arm": list(nested), "y": [np.array([[1.0, 2], [3, 5]]), [np.array([4.0]), np.array([6.0, 8])]]}
    assert read(write(nested)) == read(write(text)) == read(frame) == {"A": [1.5, 4], "B": [4, 7]}


def test_benchmarks_of_several_sizes_are_not_pooled(write, pasted):
    rows = [
        jmh(name, [[size], [size + at]], params={"size": str(size)}) for at, name in enumerate("ab") for size in (1, 9)
    ]
    message, table = pasted(write(rows), "--reward", "rawData")
    assert "params.size" in message and listed(table) == {"a": [1, 1], "b": [1, 2]}
    assert "params.size" in read_table(write(rows), arm="benchmark").cautions[0]


@pytest.mark.parametrize(
    ("cell", "message"),
    [([[[1, 2]], [[3]]], "two levels"), ([[1, 2], 3], "two levels"), ([[0, 0.5], [10, 0.2], [20, 0.4]], "pairs")],
)
def test_other_nesting_is_refused(cell, message):
    with pytest.raises(ValueError, match=message):
        read_table({"arm": ["A", "B"], "y": [[[1, 2], [3, 4]], cell]}, reward="y")


def test_a_log_with_several_tables(write, pasted):
    def log(marks):
        samples = [{"id": at, "scores": {"match": {"value": mark}}} for at, mark in enumerate(marks)]
        return {"plan": {"steps": [{"solver": "ask"}]}, "samples": samples, "reductions": [{"scorer": "match"}]}

    paths, expected = [write(log("CIC"), "a.json"), write(log("IIC"), "b.json")], {"a": [1, 0, 1], "b": [0, 0, 1]}
    message, table = pasted(*paths)
    assert "--table samples" in message and listed(table) == expected
    assert read(paths, table="samples", reward="value", levels="C=1,I=0", by="id") == expected
    with pytest.raises(ValueError, match=r"no table under 'rows'; the tables are under .*'plan.steps'"):
        read_table(paths, table="rows")


def test_table_reaches_any_depth(write):
    runs = [
        {"arm": arm, "seed": 1, "dev": [{"y": 0}], "test": [{"y": y}, {"y": 2 * y}]} for arm, y in [("A", 1), ("B", 3)]
    ]
    for content in runs, {"out": {"runs": runs}}, "/".join(map(json.dumps, runs)):
        assert read(write(content), table="test") == {"A": [1, 2], "B": [3, 6]}
    sets = {"dev": {"A": [0, 0], "B": [0, 0]}, "test": {"A": [1, 2], "B": [3, 6]}}
    assert read(write(sets), table="test") == sets["test"]


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("tool,wait/A,750 us/A,1.25ms/B,0.002 s/B,3000µs", {}),
        ("A,750 us/A,1.25ms/B,0.002 s/B,3000µs", {}),
        ("Timings//A;B/750 us;2 ms/1,25 ms;0m0,003s", {}),
        ("tool,score,wait/A,.5,750 us/A,.6,1.25ms/B,.7,2 ms/B,.1,3 ms/B,.2,", {"reward": "wait"}),
        ('tool,times/A,"[750 us, 1.25 ms]"/B,"[2 ms, 3 ms]"', {}),
        ("A 750 us/A 1.25 ms/B 2 ms/B 3 ms", {"arm": 1, "reward": 2}),
    ],
)
def test_times_with_units(write, text, options):
    table = read_table(write(text), **options)
    assert (listed(table), table.reward_unit, table.timed) == ({"A": [750, 1250], "B": [2000, 3000]}, "us", True)


def test_a_file_of_times_for_each_arm(write):
    paths = [write("took/750 us/1.25 ms", "A"), write("2 ms/3 ms", "B")]
    assert read(paths) == {"A": [750, 1250], "B": [2000, 3000]}
    with pytest.raises(ValueError, match="names the arms"):
        read(paths[0])


def test_times_that_are_settings_stay_names(write):
    assert read(write("timeout,solved/10s,4/1m30s,9/10s,5")) == {"10s": [4, 5], "1m30s": [9]}
    assert read(write("model,took,f1/a,1.5 s,.5/b,2 s,.25")) == {"a": [0.5], "b": [0.25]}
    with pytest.raises(ValueError, match="'7' has no unit"):
        read_table(write("arm,time/A,1m30s/A,2 s/B,7"))


def test_other_units_are_refused(write):
    with pytest.raises(ValueError, match="only times may have units; row 2 has 'A', '5 MB'"):
        read_table(write("tool,peak/A,5 MB/A,600 kB/B,7 MB"))


def test_times_without_minimize_get_the_warning(write, capsys):
    assert main(["bound", "--data", str(write("tool,wait/A,7 us/A,9 us/B,2 ms/B,3 ms"))]) == 0
    assert "the slowest wins" in capsys.readouterr().out


def test_a_halving_search_is_read_by_its_last_round():
    results = {
        "iter": [0, 0, 0, 1, 1],
        "n_resources": [20, 20, 20, 60, 60],
        "params": [{"k": k} for k in (1, 2, 3, 2, 3)],
    }
    results |= {"split0_test_score": [0.9, 0.95, 1, 0.7, 0.6], "split1_test_score": [0.9, 1, 0.95, 0.8, 0.5]}
    table = read_table(results)
    assert listed(table) == {"{'k': 2}": [0.7, 0.8], "{'k': 3}": [0.6, 0.5]}
    assert "only the last round" in table.warnings[0]
    assert len(read_table(results, where="iter=0").arms) == 3
    with pytest.raises(ValueError, match=r"'iter' 1, has one setting .* --where iter=0"):
        read_table({name: cells[:4] for name, cells in results.items()})


@pytest.mark.parametrize(
    ("text", "candidates"),
    [
        ("lot,soil,height/x,A,1.5/y,B,4/z,A,2/z,B,3", "--arm, such as 'soil', 'lot'"),
        ("state,dose,score/ok,A,1.5/failed,B,4/ok,A,2/ok,B,3", "--arm, such as 'dose'"),
        ("arm,pots,height/A,7,1.5/B,7,4/A,9,2/B,8,3", "--reward, such as 'height', 'pots'"),
        ("arm,metric,value/A,gain,1.5/B,gain,4/A,gain,2/B,gain,3/A,cost,70/B,cost,90", "'gain', 'cost'"),
        ("tool,wait,threads/A,1.5 s,4/B,4 s,8/A,2 s,8/B,3 s,4", "'wait', 'threads'"),
    ],
)
def test_a_refusal_names_the_candidates_and_a_command_that_works(write, pasted, text, candidates):
    message, table = pasted(write(text, "it's here.csv"))
    assert candidates in message and "--wide" not in message
    assert listed(table) == {"A": [1.5, 2], "B": [4, 3]}


def test_in_python_the_example_is_keywords():
    with pytest.raises(ValueError, match=r"For example, add reward='height'$"):
        read_arms({"arm": ["A", "B", "A", "B"], "pots": [7, 7, 9, 8], "height": [1.5, 4, 2, 3]})


@pytest.mark.skipif(not SHARED_CASES.is_dir(), reason="needs ../shared")
@pytest.mark.parametrize(
    ("files", "options", "means"),
    [
        ("before.txt after.txt", {}, [2476.08, 2045.58]),
        ("plain.jsonl chatty.jsonl", {"by": "doc_id", "where": "filter=lenient"}, [0.6767, 0.77]),
        ("forks.json", {"arm": "benchmark", "reward": "rawData"}, [3088.365, 4207.535]),
        ("first.json second.json", {"table": "samples", "reward": "value", "levels": "C=1,I=0"}, [0.65, 0.8]),
        ("units.csv", {}, [983.33, 1550]),
        ("topics_a.txt topics_b.txt", {"where": "1=map", "reward": "3", "by": "2"}, [0.3, 0.35]),
        ("visits.csv", {"unit": "customer"}, [0.1667, 0.1918]),
    ],
)
def test_known_means(files, options, means):
    arms = read_table([SHARED_CASES / name for name in files.split()], **options).arms
    assert sorted(arm.mean for arm in arms.values()) == pytest.approx(sorted(means), rel=3e-4)
