"""What benchmark tools and searches write, and the general shapes behind them."""

import csv
import gzip
import io
import json
import re
from statistics import mean, median, stdev, variance

import numpy as np
import pytest

from bai_gym.data import limits, read_arms, read_table

TIMES = {"fast": [0.21, 0.25, 0.22, 0.24], "slow": [0.52, 0.41, 0.47, 0.5]}


def listed(source, **options):
    """Each arm's rewards in the file's order."""
    table = read_table(source, **options)
    arms, rewards = table.sequence
    return {name: rewards[arms == at].tolist() for at, name in enumerate(table.arms)}


def moments(table):
    return {name: (arm.size, arm.mean, arm.variance) for name, arm in table.arms.items()}


def moments_of(samples, scale=1):
    return {
        name: pytest.approx((len(own), mean(own) * scale, variance(own) * scale**2)) for name, own in samples.items()
    }


def hyperfine(times=TIMES, code=0):
    rows = [
        {"command": name, "mean": mean(own), "stddev": stdev(own), "user": own[0], "system": own[1], "times": own}
        | {"memory_usage_byte": [4096] * len(own), "exit_codes": [code] + [0] * (len(own) - 1)}
        for name, own in times.items()
    ]
    return {"results": rows}


def google_rows(samples=True, aggregates=True):
    """'fast' is in ms and 'slow' in us."""
    rows = []
    for (name, own), unit in zip(TIMES.items(), ("ms", "us"), strict=True):
        values = [("", value) for value in own] * samples
        values += [("mean", mean(own)), ("median", median(own)), ("stddev", stdev(own)), ("cv", 9e7)] * aggregates
        values += [("worst", max(own))] * aggregates
        rows += [
            {"name": f"{name}_{kind}" if kind else name, "run_name": name}
            | {"run_type": "aggregate" if kind else "iteration", "iterations": 4 if kind else 7000 + len(rows)}
            | {"real_time": value, "cpu_time": value / 2, "time_unit": unit}
            for kind, value in values
        ]
    failed = {"name": "broken", "run_name": "broken", "run_type": "iteration", "real_time": 0, "time_unit": "ns"}
    return [*rows, failed | {"error_occurred": True, "error_message": "no disk"}]


def google(form, **parts):
    rows = google_rows(**parts)
    if form == "csv":
        text = io.StringIO()
        fields = ["name", "iterations", "real_time", "cpu_time", "time_unit", "error_occurred", "error_message"]
        writer = csv.DictWriter(text, fields, extrasaction="ignore")
        writer.writeheader()
        writer.writerows(rows)
        return "Running bench/Load Average: 0.3, 0.5, 0.4/" + text.getvalue()
    return rows if form == "array" else {"context": {"caches": [{"level": 1, "size": 32}]}, "benchmarks": rows}


def test_hyperfine(write):
    table = read_table(write(hyperfine()))
    assert (table.family, table.cautions, table.warnings) == ("gaussian-unknown", [], [])
    assert listed(write(hyperfine())) == TIMES
    assert "'exit_codes'" in read_table(write(hyperfine(code=2))).cautions[0]


def test_one_command_under_two_settings_is_two_arms(write):
    rows = [row | {"command": "true", "parameters": {"n": n}} for n, row in enumerate(hyperfine()["results"])]
    assert listed(write({"results": rows})) == {"true {'n': 0}": TIMES["fast"], "true {'n': 1}": TIMES["slow"]}


def test_pytest_benchmark(write):
    rows = [
        {"group": "sorts", "name": name, "param": "10", "params": {"sizes": [1, 2]}, "options": {"min_rounds": 5}}
        | {"stats": {"mean": mean(own), "stddev": stdev(own), "rounds": 4, "stddev_outliers": 1, "iterations": 90}}
        for name, own in TIMES.items()
    ]
    document = {"machine_info": {"cpu": {"flags": ["sse"]}}, "benchmarks": rows, "version": "5"}
    assert moments(read_table(write(document))) == moments_of(TIMES)
    for row in rows:
        row["stats"]["data"] = TIMES[row["name"]]
    assert listed(write(document)) == TIMES


@pytest.mark.parametrize("form", ["json", "array", "csv"])
def test_google_benchmark(write, form):
    expected = {"fast": [210, 250, 220, 240], "slow": TIMES["slow"]}
    assert listed(write(google(form))) == listed(write(google(form, aggregates=False))) == expected
    assert listed(write(google(form)), reward="cpu_time")["fast"] == [105, 125, 110, 120]
    assert moments(read_table(write(google(form, samples=False)))) == moments_of(expected)
    assert any("'broken'" in line for line in read_table(write(google(form))).cautions)


def test_the_order_of_keys_does_not_matter(write):
    rows = [row | {"aggregate_name": row["name"].partition("_")[2]} for row in google_rows(samples=False)]
    ordered = [dict(sorted(row.items())) for row in rows]
    assert moments(read_table(write(ordered))) == moments_of({"fast": [210, 250, 220, 240], "slow": TIMES["slow"]})


def test_some_arms_with_samples_and_some_with_aggregates_alone(write):
    rows = [row for row in google_rows() if row["name"] != "slow"]
    assert moments(read_table(write(rows))) == moments_of({"fast": [210, 250, 220, 240], "slow": TIMES["slow"]})


def search_results(metrics):
    results = {"mean_fit_time": [0.1, 0.2], "std_fit_time": [0.01, 0.02], "param_C": np.ma.array([1, 9], mask=[0, 1])}
    results["params"] = [{"C": 1}, {"C": 9}]
    for shift, metric in enumerate(metrics):
        for part, lift in ("test", 0), ("train", 0.25):
            scores = np.array(list(TIMES.values())) + lift + shift
            results |= {f"split{at}_{part}_{metric}": column for at, column in enumerate(scores.T)}
            results |= {f"mean_{part}_{metric}": scores.mean(axis=1), f"std_{part}_{metric}": scores.std(axis=1)}
    return results


@pytest.mark.parametrize("metrics", [["score"], ["accuracy", "f1_macro"]])
def test_scikit_learn_searches(tmp_path, metrics):
    results, expected = search_results(metrics), {"{'C': 1}": TIMES["fast"], "{'C': 9}": TIMES["slow"]}
    frame = pytest.importorskip("pandas").DataFrame(results)
    frame.to_csv(path := tmp_path / "search.csv")
    assert listed(results) == listed(frame) == listed(path) == expected
    table = read_table(path)
    assert "not independent" in table.cautions[0]
    assert len(table.warnings) == len(metrics) - 1
    for name in metrics[-1], f"mean_test_{metrics[-1]}", f"split*_test_{metrics[-1]}":
        assert listed(path, reward=name)["{'C': 1}"] == pytest.approx(np.add(TIMES["fast"], len(metrics) - 1))


AB = {"A": [1.5, 2], "B": [4, 3]}
ROWS = [{"arm": arm, "y": value} for arm, own in AB.items() for value in own]


@pytest.mark.parametrize(
    "content",
    [
        AB,
        {"title": "May"} | AB,
        {"unit": "ms", "times": AB},
        {"meta": {"v": 1}, "tags": ["x"], "data": {"rows": ROWS}},
        {"columns": ["arm", "y"], "data": [list(row.values()) for row in ROWS]},
        {key: {str(at): row[key] for at, row in enumerate(ROWS)} for key in ("arm", "y")},
        {arm: {"scores": own} for arm, own in AB.items()},
        {"by": {arm: [{"y": value} for value in own] for arm, own in AB.items()}},
        [{"name": arm, "runs": [{"y": value} for value in own]} for arm, own in AB.items()],
        [{"arm": row["arm"], "metrics": {"score": row["y"], "cost": 7}} for row in ROWS],
        'arm,x/A,"[1.5, 2]"/B,"(4, 3)"',
        'arm,x/A,[1.5 2. ]/B,"[np.float64(4.0), nan, 3]"',
        "arm,x/A,1.5;2/B,4;3",
        "plant;x/A;[1.5, 2]/B;[4, 3]",
        ",fit_time,model,run1,run2/0,inf,A,1.5,2/1,0.3,B,4,3",
        "arm;x/A;1,5 2/B;4 3",
        'day,arm,rewards/1,A,[1.5]/1,B,"[4, 3]"/2,A,[2]/2,B,[]',
        "model,run1,run2,run3/A,1.5,2,/B,4,3,",
        "cpu,seed_42,seed_7,mean,std/A,1.5,2,1.75,.3/B,4,3,3.5,.7",
        "variant,2026-01-01,2026-01-02/A,1.5,2/B,4,3",
        "arm,1,2/A,1.5,2/B,4,3",
        "problem,A,B/p1,1.5,4/p2,2,3",
        "run,A,B/1,1.5,4/2,2,3/Mean,1.75,3.5/SD,.35,.71/min,1.5,3/p95,2,4",
        "arm,run,time/A,1,1.5/A,2,2/A,mean,1.75/A,std,.35/B,1,4/B,2,3/B,mean,3.5/B,std,.71",
        "arm,value/A,1.5/A,2/Average,1.75/B,4/B,3/Average,3.5",
        "arm,value/A,1.5/A,2/A Total,3.5/B,4/B,3/B Total,7/Grand Total,10.5",
    ],
    ids=lambda content: str(content)[:40],
)
def test_general_shapes(write, content):
    assert listed(write(content)) == AB


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("imputer,score/mean,.8/median,.7/knn,.9/mean,.81/median,.72/knn,.88", ["mean", "median", "knn"]),
        ("model,score/knn,.7/knn,.9/knn_mean,.8/knn_mean,.8/knn,.8", ["knn", "knn_mean"]),
        ("pooling,score/pool_mean,.9/pool_std,.7/pool_max,.6", ["pool_mean", "pool_std", "pool_max"]),
        ('layers,f1/"[64, 64]",.9/[32],.8', ["[64, 64]", "[32]"]),
        ("arm,reward,skipped/A,1,true/A,2,true/B,3,false", ["A", "B"]),
    ],
)
def test_arms_that_only_look_like_statistics_or_lists(write, text, expected):
    table = read_table(write(text))
    assert list(table.arms) == expected
    assert sum(arm.size for arm in table.arms.values()) == text.count("/")


def test_a_list_beside_a_log_of_rewards_is_read_only_on_request(write):
    path = write([{"arm": "AB"[at % 2], "reward": at, "data": [0.5, 7]} for at in range(4)])
    assert listed(path) == {"A": [0, 2], "B": [1, 3]}
    assert listed(path, reward="data")["A"] == [0.5, 7, 0.5, 7]


def test_lists_in_frames_and_parquet(tmp_path):
    pytest.importorskip("pyarrow")
    long = np.arange(2000.0)
    frame = pytest.importorskip("pandas").DataFrame({"arm": ["A", "B"], "y": [long, np.array([0.5])]})
    frame.to_parquet(path := tmp_path / "lists.parquet")
    assert listed(frame) == listed(path) == {"A": long.tolist(), "B": [0.5]}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("model,top1,top5/a,.1,.2/b,.4,.5", "not plain"),
        ("model,latency_p50,latency_p99/a,1,2/b,4,5", "not plain"),
        ("film,rating_1,rating_2,rating_3/a,10,2,0/b,4,5,9", "--levels"),
        ("arm,rewards/A,[1. 2. 3. ... 8. 9.]/B,[1.]", "cut short"),
        ('arm,rewards/A,"[1, 2]"/B,"[1, oops, 3, 4]"', "row 3, column 'rewards': 'oops' is not a number"),
        ({"cats": [{"a": 1}], "dogs": [{"b": 1}]}, "several tables, under 'cats', 'dogs'"),
        ({"results": []}, "no rows of data"),
        ("name,real_time,time_unit/a,1,ns/a,2,ms/b,1,weeks", "'weeks' is not a unit of time"),
    ],
)
def test_what_is_in_doubt_is_refused(write, content, message):
    with pytest.raises(ValueError, match=re.escape(message)):
        read_table(write(content))


def harness_file(write, name, scores, filters=("none",)):
    rows = [
        {"doc_id": at, "doc": {"label": at}, "target": str(7 * at % 3), "resps": [["-1.5"]], "filter": way}
        | {"metrics": ["f1", "bleu"], "f1": score, "bleu": 0.5}
        for way in filters
        for at, score in enumerate(scores)
    ]
    return write("/".join(map(json.dumps, rows)), name)


def test_a_file_an_arm(write):
    paths = [harness_file(write, f"{name}.jsonl", own) for name, own in TIMES.items()]
    assert listed(paths) == TIMES
    assert read_table(paths).looks_paired_by == "doc_id"
    assert read_table(paths, by="doc_id").paired.means.T.tolist() == list(TIMES.values())
    paths = [harness_file(write, f"{name}/samples_{len(name)}.jsonl", [1, 0], ["a", "b"]) for name in ("x", "yy")]
    assert list(read_table(paths, where="filter=a").arms) == ["x/samples_1", "yy/samples_2"]
    assert listed([write("1.5/2", "A.txt"), write([4, 3], "B.json")]) == AB


def test_files_with_arms_of_their_own(write):
    paths = [write("arm,y/A,1.5/B,4", "mon.csv"), write("y;arm/2;A/3;B", "tue.csv")]
    with pytest.raises(ValueError, match="--arm 'arm' to pool the files"):
        read_table(paths)
    assert listed(paths, arm="arm") == AB
    assert list(listed(paths, arm="file,arm")) == ["mon A", "mon B", "tue A", "tue B"]
    assert list(listed([write(hyperfine(), "old.json"), write(hyperfine(), "new.json")]))[1:3] == [
        "old slow",
        "new fast",
    ]
    with pytest.raises(ValueError, match="file 'b', row 3, column 'y': 'x' is not a number"):
        read_table([write("y/1/2", "a.csv"), write("y/1/x", "b.csv")])
    with pytest.raises(ValueError, match="given twice"):
        read_table([paths[0], paths[0]])


@pytest.mark.parametrize("content", [hyperfine(), "fast,slow/.21,.52/.25,.41/.22,.47/.24,.5"])
def test_gzip(write, content):
    path = write(content, "times.gz")
    path.write_bytes(packed := gzip.compress(path.read_bytes()))
    assert {name: own.tolist() for name, own in read_arms(path).items()} == TIMES
    path.write_bytes(packed[:-12])
    with pytest.raises(ValueError, match="damaged or cut short"):
        read_table(path)


def test_the_size_limit_holds_for_the_unpacked_bytes(tmp_path, monkeypatch):
    (path := tmp_path / "big.gz").write_bytes(gzip.compress(b"A,B\n" + b"1,2\n" * 100_000))
    monkeypatch.setattr(limits, "MAX_BYTES", 10_000)
    with pytest.raises(ValueError, match="the unpacked file is over the limit"):
        read_table(path)
