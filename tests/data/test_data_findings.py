"""What is left out, failed or in another unit is converted, refused or cautioned, and clean tables are left alone."""

import json
import re

import numpy as np
import pytest

from bai_gym.cli import main
from bai_gym.data import read_arms, read_table
from bai_gym.support.findings import FindingWarning, Level

ROWS = 40


def noise(mean, seed=0, size=ROWS):
    return np.random.default_rng(seed).normal(mean, mean / 20, size).round(2)


def cautions(table):
    return [finding.kind for finding in table.findings if finding.level is Level.CAUTION]


def means(table):
    return {name: arm.mean for name, arm in table.arms.items()}


def expected(**arms):
    return pytest.approx({name: np.nanmean(values) for name, values in arms.items()})


def log(old, new, reward="latency_ms", **columns):
    return {"variant": ["old"] * len(old) + ["new"] * len(new), reward: [*old, *new], **columns}


@pytest.fixture
def save(tmp_path):
    def save(name, columns):
        rows = [columns, *zip(*columns.values(), strict=True)]
        (path := tmp_path / name).write_text("".join(",".join(map(str, row)) + "\n" for row in rows))
        return path

    return save


RISING = np.sort(noise(20))
UNEVEN = np.cumsum(np.random.default_rng(5).integers(500, 900, ROWS))
LEVEL = {"b": noise(15, 1), "c": noise(12, 2)}


@pytest.mark.parametrize(
    "columns",
    [
        {"a": RISING} | LEVEL,
        {"threads": RISING} | LEVEL,
        LEVEL | {"leak": 15 + np.cumsum(noise(2))},
        {"a": RISING, "b": LEVEL["b"]},
        {"a": np.arange(ROWS) * 1.5, "b": np.arange(ROWS) * 2.5},
        {"old_time": RISING, "new_time": LEVEL["b"], "next_time": LEVEL["c"]},
        {"pool": noise(10), "pool_min": noise(12, 1), "pool_max": noise(9, 2)},
    ],
    ids=",".join,
)
def test_a_rising_column_stays_an_arm(columns):
    table = read_table(columns)
    assert (means(table), cautions(table)) == (expected(**columns), [])


@pytest.mark.parametrize(
    ("name", "cells", "kinds"),
    [
        ("global_step", UNEVEN, []),
        ("threads", 2 * np.arange(1, ROWS + 1), []),
        ("zq", np.arange(ROWS), []),
        ("", np.random.default_rng(0).permutation(ROWS), []),
        ("run", np.random.default_rng(0).permutation(ROWS) + 1, []),
        ("frames", RISING, ["possible-arm"]),
        ("zq", UNEVEN, ["possible-arm"]),
        ("zq", np.arange(ROWS) / 2, ["possible-arm"]),
        ("zq", 1.1 ** np.arange(ROWS), ["possible-arm"]),
        ("", noise(14), ["possible-arm"]),
    ],
)
def test_an_axis_is_left_out_with_a_caution_unless_it_is_plain(name, cells, kinds):
    table = read_table({name: cells} | LEVEL)
    assert (means(table), cautions(table)) == (expected(**LEVEL), kinds)
    assert all("--wide --arm" in text for text in table.cautions)
    listed = read_table({name: cells} | LEVEL, wide=True, arm="1,2,3")
    assert (len(listed.arms), cautions(listed)) == (3, [])


@pytest.mark.parametrize(
    "column", [{"index": [95, 104, 99]}, {"new": ["timeout", "timeout", 90]}, {"new": ["crashed"] * 3}], ids=str
)
def test_other_columns_that_could_be_arms_get_a_caution(column):
    table = read_table({"scan": [120, 110, 118], "hash": [90, 85, 99]} | column, wide=True)
    assert (list(table.arms), cautions(table)[0]) == (["scan", "hash"], "possible-arm")


@pytest.mark.parametrize("header", ["time", "runtime_ms", "took", "points", "errors"])
def test_plain_numbers_that_are_named_as_results_win_over_times(header):
    table = read_table(log([120, 110], [150, 170], header, elapsed=["4.1 s", "3 s", "2 s", "2.5 s"]))
    assert means(table) == {"old": 115, "new": 160} and "'elapsed'" in table.warnings[0]


def test_an_unknown_header_that_wins_over_times_gets_a_caution():
    columns = log(["4 s", "3 s"], ["2 s", "1 s"], "latency", humidity=[61.5, 60, 58.5, 62])
    assert cautions(read_table(columns)) == ["guessed-reward"]
    assert means(read_table(columns, reward="latency")) == {"old": 3.5, "new": 1.5}


def test_sorted_times_are_not_passed_over_in_silence():
    columns = {"variant": ["old", "new"] * 20, "time": np.cumsum(NEW), "humidity": OLD}
    assert cautions(read_table(columns)) == ["guessed-reward"]
    assert not cautions(read_table({name: columns[name] for name in ("time", "variant", "humidity")}))


def test_a_table_in_which_every_request_failed_gets_a_caution():
    assert cautions(read_table(log(OLD, NEW, success=[False] * 2 * ROWS), reward="latency_ms")) == ["failed-rows"]


def test_a_guessed_column_of_successes_is_not_minimized_in_silence(save, capsys):
    path = save("log.csv", log(OLD, NEW, "time", success=[1] * ROWS + [0] * ROWS))
    assert main(["advise", str(path), "--minimize", "--baseline", "old", "--gate", "--json"]) == 3
    assert "guessed-reward" in [finding["kind"] for finding in json.loads(capsys.readouterr().out)["findings"]]


def test_times_win_over_a_count_and_say_so():
    table = read_table(log([110, 120], [150, 170], "tokens", elapsed=["4 s", "3 s", "2 s", "3 s"]))
    assert means(table) == {"old": 3.5, "new": 2.5} and "'tokens'" in table.warnings[0]


@pytest.mark.parametrize("header", ["scorer", "measure", "quantity", "metric"])
def test_named_columns_are_obeyed(header):
    columns = log([1.5, 2.5], [3.5, 5.5], "score", **{header: ["x", "y"] * 2})
    table = read_table(columns, arm="variant", reward="score")
    assert (means(table), cautions(table)) == ({"old": 2, "new": 4.5}, ["mixed-measures"])
    assert not cautions(read_table(columns, reward="score", where=f"{header}=*"))


@pytest.mark.parametrize(
    "headers",
    [("old (ms)", "new (s)"), ("old_ms", "new_s"), ("v1 [msec]", "v2 [seconds]"), ("oldMillis", "newSeconds")],
    ids=str,
)
def test_units_of_time_in_a_wide_header_are_converted(headers):
    table = read_table(dict(zip(headers, ([900, 920], [1.5, 2]), strict=True)))
    assert (list(means(table).values()), table.reward_unit, cautions(table)) == ([910, 1750], "ms", [])


@pytest.mark.parametrize("others", [{}, {"run": [1, 2]}], ids=["one column", "two columns"])
@pytest.mark.parametrize(
    ("options", "unit", "values"), [({}, "ms", [910, 1750]), ({"reward": "time_s"}, "s", [0.91, 1.75])]
)
def test_units_of_time_in_the_headers_of_files_are_converted(save, others, options, unit, values):
    paths = [save("new.csv", others | {"time_s": [1.5, 2]}), save("old.csv", others | {"time_ms": [900, 920]})]
    table = read_table(paths, **options)
    assert (means(table), table.reward_unit) == (pytest.approx({"old": values[0], "new": values[1]}), unit)


@pytest.mark.parametrize(
    "headers",
    [("vit_s", "vit_h"), ("sales_us", "sales_gb"), ("wait_100ms", "wait_1s"), ("shirt (S)", "shirt (M)"), ("ms", "ns")],
    ids=str,
)
def test_names_that_only_look_like_units_are_left_alone(headers):
    table = read_table(dict(zip(headers, ([9, 7], [1.5, 2]), strict=True)))
    assert (list(means(table).values()), cautions(table)) == ([8, 1.75], [])


@pytest.mark.parametrize(
    "columns",
    [
        {"old": ["$9", "$7"], "new": ["€8", "€5"]},
        log([900, 920], [1.5, 2], "peak", unit=["MB", "MB", "GB", "GB"]),
        log([900, 920], [1.5, 2], "revenue", currency=["JPY", "JPY", "USD", "USD"]),
    ],
    ids=",".join,
)
def test_other_units_that_differ_between_arms_are_refused(columns):
    with pytest.raises(ValueError, match="in one unit"):
        read_table(columns)


@pytest.mark.parametrize("header", ["unit", "latency_unit", "Time Units"])
def test_a_column_of_units_converts_times(header):
    table = read_table(log([900, 920], [1.5, 2], "latency", **{header: ["ms", "ms", "s", "s"]}))
    assert (means(table), table.reward_unit) == ({"old": 910, "new": 1750}, "ms")


@pytest.mark.parametrize("header", ["elapsed [{}]", "Wall time ({})", "time in {}"])
def test_a_header_with_spaces_above_one_column_is_one_header(save, header):
    paths = [save("old.csv", {header.format("ms"): [900, 920]}), save("new.csv", {header.format("s"): [1.5, 2]})]
    assert means(read_table(paths)) == {"old": 910, "new": 1750}


def test_a_sorted_arm_in_another_unit_is_no_axis():
    table = read_table({"a_ms": 1000 * RISING, "b_s": LEVEL["b"], "c_s": LEVEL["c"]})
    assert (len(table.arms), cautions(table)) == (3, [])


def test_files_in_units_that_cannot_be_converted_get_a_caution(save):
    table = read_table([save("old.csv", {"peak_mb": [900, 920]}), save("new.csv", {"peak_gb": [1.5, 2]})])
    assert cautions(table) == ["mixed-units"]


@pytest.mark.parametrize(
    ("columns", "options"),
    [
        ({"old (ms)": [900, 920], "new": [1.5, 2]}, {}),
        ({"old (MB)": [900, 920], "new (GB)": [1.5, 2]}, {}),
        ({"old (req/s)": [900, 920], "new (req/min)": [1.5, 2]}, {}),
        ({"old (%)": [85, 80], "new": [0.7, 0.75]}, {}),
        ({"old accuracy": [0.8, 0.9], "new accuracy_pct": [60, 65]}, {}),
        (log([900, 920], [1.5, 2], "time", scale=["ms", "ms", "s", "s"]), {}),
        ({"old": ["85%", "80%"], "new": [70, 75]}, {}),
        ({"variant": ["old (ms)", "new (s)"] * 2, "value": [900, 1.5, 920, 2]}, {}),
        (log([9, 900], [8, 950], "revenue", currency=["USD", "JPY"] * 2), {}),
        (log([0, 12.5], [20, 0], "spend", conversion=[0, 1, 1, 0]), {"reward": "spend,conversion"}),
        (log([3, 12.5], [20, 4], "wall_ms", peak_mb=[5, 6, 7, 8]), {"reward": "wall_ms,peak_mb"}),
    ],
)
def test_units_in_doubt_get_a_caution(columns, options):
    assert cautions(read_table(columns, **options)) == ["mixed-units"]


def test_like_columns_are_pooled_as_before():
    table = read_table(log([3, 12.5], [20, 4], "first", second=[5, 6.5, 7, 9]), reward="first,second")
    assert (means(table), cautions(table)) == ({"old": 6.75, "new": 10}, [])


def blanked(values, places):
    values = values.copy()
    values[places] = np.nan
    return values


OLD, NEW = noise(100), noise(100, 1)
HALF = blanked(NEW, slice(0, None, 2))


@pytest.mark.parametrize(
    "columns",
    [
        log(OLD, HALF),
        log(blanked(OLD, [3]), HALF),
        {"old": OLD, "new": HALF},
        {"variant": ["old", "new"], "times": [OLD, HALF]},
        {"variant": ["old", "new"]} | {f"run{at}": [OLD[at], HALF[at]] for at in range(ROWS)},
    ],
    ids=["long", "some on both", "wide", "lists", "across"],
)
def test_gaps_on_one_arm_get_a_caution(columns):
    table = read_table(columns)
    assert (cautions(table), table.arms["new"].mean) == (["uneven-gaps"], pytest.approx(np.nanmean(HALF)))
    with pytest.warns(FindingWarning) as caught:
        read_arms(columns)
    assert "uneven-gaps" in [warning.message.finding.kind for warning in caught]


def test_blank_lines_in_a_file_of_one_column_are_gaps(save):
    cells = ["" if at % 3 == 1 else value for at, value in enumerate(NEW)]
    table = read_table([save("old.csv", {"time": OLD}), save("new.csv", {"time": cells})])
    assert (cautions(table), table.arms["new"].size) == (["uneven-gaps"], 27)


@pytest.mark.parametrize(
    "columns",
    [
        log(blanked(OLD, [1, 5, 9, 20]), blanked(NEW, [2, 3, 30])),
        {"old": OLD, "new": NEW[:10]},
        {"old": blanked(OLD, slice(0, None, 8)), "new": np.where(np.arange(ROWS) % 8, np.nan, NEW)},
    ],
    ids=["alike", "a shorter column", "one trial a row"],
)
def test_other_gaps_are_a_note(columns):
    table = read_table(columns)
    assert not cautions(table) and not any(finding.blocks_a_pass for finding in table.findings)


def test_a_single_gap_only_blocks_a_pass():
    table = read_table(log(OLD, blanked(NEW, [4])))
    assert not cautions(table) and [own.arms for own in table.findings if own.blocks_a_pass] == [("new",)]


def test_gaps_that_fall_at_random_seldom_get_a_caution():
    rng, runs = np.random.default_rng(0), 300
    tables = (log(*np.where(rng.random((2, ROWS)) < 0.08, np.nan, [OLD, NEW])) for _ in range(runs))
    assert sum(bool(cautions(read_table(columns))) for columns in tables) <= 0.02 * runs


@pytest.mark.parametrize("reward", ["elapsed", "score"])
@pytest.mark.parametrize(
    ("header", "good", "bad"),
    [
        ("success", "true", "false"),
        ("ok", 1, 0),
        ("error", "", "rate limited"),
        ("errorMessage", None, "no route"),
        ("timed_out", False, True),
        ("responseCode", 200, 503),
        ("status", "done", "crashed"),
        ("job_state", "COMPLETE", "FAILED"),
        ("exit_code", 0, 137),
    ],
)
def test_failed_rows_get_a_caution_whose_way_out_works(reward, header, good, bad):
    failed = np.arange(ROWS) % 2 == 1
    marks = [good] * ROWS + [bad if own else good for own in failed]
    columns = log(OLD, np.where(failed, 0, NEW), reward, **{header: marks})
    (finding,) = [own for own in read_table(columns, reward=reward).findings if own.level is Level.CAUTION]
    assert (finding.kind, finding.arms) == ("failed-rows", ("new",))
    without, counted = (own.strip("'.") for own in re.findall(r"--where (\S+)", finding.text))
    table = read_table(columns, reward=reward, where=without)
    assert (means(table), cautions(table)) == (expected(old=OLD, new=NEW[~failed]), [])
    assert not cautions(read_table(columns, reward=reward, where=counted))


@pytest.mark.parametrize(("header", "good", "bad"), [("exit_code", 0, 1), ("status", 200, 500), ("ok", 1, 0)])
def test_a_mark_of_failure_in_a_wide_table_is_no_arm(header, good, bad):
    for marks, kinds in ([good] * ROWS, []), ([good, good, good, bad] * 10, ["failed-rows"]):
        table = read_table({"old": OLD, "new": NEW, header: marks}, wide=True)
        assert (means(table), cautions(table)) == (expected(old=OLD, new=NEW), kinds)


@pytest.mark.parametrize(
    ("columns", "status"),
    [
        ({"old": OLD, "new": NEW}, 0),
        ({"old": OLD, "new": NEW, "leak": 100 + np.cumsum(noise(2))}, (1, 3)),
        ({"old (ms)": 9 * OLD, "new (s)": NEW / 50}, 1),
        (log(OLD, HALF), 3),
        (log(OLD, blanked(NEW, [4])), 3),
        (log(OLD, NEW, error=[""] * (2 * ROWS - 1) + ["no route"]), 3),
    ],
    ids=["clean", "a leak", "other units", "gaps", "one gap", "a failure"],
)
def test_a_gate_passes_only_on_a_whole_table(save, columns, status):
    flags = ["--baseline", "0", "--within", "15%", "--minimize", "--gate"]
    assert main(["advise", str(save("table.csv", columns)), *flags]) in np.atleast_1d(status)


@pytest.mark.parametrize("stand_in", [0, -1])
def test_a_time_that_stands_for_a_failure_gets_a_caution(stand_in):
    assert cautions(read_table(log(OLD, np.nan_to_num(HALF, nan=stand_in)))) == ["failed-rows"]
    waits = np.random.default_rng(0).exponential(5, (2, ROWS))
    assert not cautions(read_table(log(waits[0], np.maximum(waits[1] - 2, 0))))


BOUGHT = np.arange(2 * ROWS) % np.repeat([10, 2], ROWS) == 0
REVENUE = np.where(BOUGHT, np.r_[OLD, NEW], 0)


@pytest.mark.parametrize(
    ("reward", "rewards", "column"),
    [
        ("revenue", REVENUE, {"success": BOUGHT}),
        ("revenue", REVENUE, {"conversion": BOUGHT * 1}),
        ("revenue", REVENUE, {"baskets": BOUGHT * np.random.default_rng(0).integers(1, 4, 2 * ROWS)}),
        ("revenue", REVENUE, {"payment_status": np.where(BOUGHT, "paid", "failed")}),
        ("score", BOUGHT * 1, {"success": BOUGHT}),
        ("score", BOUGHT * 1, {"error": np.where(BOUGHT, "", "wrong"), "failureReason": 1 - BOUGHT}),
        ("return", np.r_[OLD, NEW], {"success": BOUGHT}),
        ("latency", np.r_[OLD, NEW], {"error": noise(1, size=2 * ROWS)}),
        ("latency", np.r_[OLD, NEW], {"timeout": [30] * 2 * ROWS}),
        ("latency", np.r_[OLD, NEW], {"status": [200, 304] * ROWS}),
        ("latency", np.r_[OLD, NEW], {"correct": BOUGHT}),
    ],
    ids=lambda own: ",".join(own) if isinstance(own, dict) else "",
)
def test_outcomes_and_settings_are_neither_failures_nor_units(reward, rewards, column):
    table = read_table(log(rewards[:ROWS], rewards[ROWS:], reward, **column), reward=reward)
    assert (cautions(table), table.warnings) == ([], [])


def harness_files(tmp_path, target, listed, **metrics):
    rows = [
        {"doc_id": at, "target": target(at), "filtered_resps": ["x"], "metrics": list(metrics)}
        | {name: score(at) for name, score in metrics.items()}
        for at in range(8)
    ]
    lines = [json.dumps({key: cell for key, cell in row.items() if listed or key != "metrics"}) for row in rows]
    for name in "old", "new":
        (tmp_path / name).write_text("\n".join(lines))
    return [tmp_path / "old", tmp_path / "new"]


@pytest.mark.parametrize("listed", [True, False])
@pytest.mark.parametrize("target", [lambda at: at % 2, lambda at: "AB"[at % 2]], ids=["numbers", "letters"])
def test_a_metric_that_is_a_pair_is_no_score(tmp_path, target, listed):
    paths = harness_files(tmp_path, target, listed, mcc=lambda at: [at % 2, 1])
    for options in {}, {"reward": "mcc"}, {"by": "doc_id"}:
        with pytest.raises(ValueError, match="'mcc' is no score for one item"):
            read_table(paths, **options)
    paths = harness_files(tmp_path, target, listed, f1=lambda at: [at % 2, 1], em=lambda at: int(at < 6))
    assert means(read_table(paths)) == {"old": 0.75, "new": 0.75}


@pytest.mark.parametrize(
    ("header", "is_cost"),
    [(header, True) for header in ("took", "p99", "p(95)", "bytes", "peak_mb", "wall (s)", "binary size", "B/op")]
    + [(header, False) for header in ("score", "MB/s", "requests_per_sec", "P_10", "revenue_us", "amount_spent")],
)
def test_times_and_sizes_are_known_by_their_headers(header, is_cost):
    assert read_table(log([1.5, 2], [3, 4], header)).looks_like_cost == is_cost
    assert read_table({f"old {header}": [1.5, 2], f"new {header}": [3, 4]}, wide=True).looks_like_cost == is_cost
