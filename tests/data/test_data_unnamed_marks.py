"""Failed rows and units that no list of headers knows still bring a caution, and clean tables do not."""

import numpy as np
import pytest

from bai_gym.data import read_table
from bai_gym.data.runs import names_a_run
from bai_gym.support.findings import Level

ROWS = 200
NEW = np.arange(ROWS) % 2 == 1
FAILED = np.arange(ROWS) % 4 == 1  # half of the new arm's rows
NOISE = np.random.default_rng(0).normal(1, 0.03, ROWS)
SOLVED = np.random.default_rng(1).random(ROWS) < np.where(NEW, 0.97, 0.7)


def cautions(source, **keywords):
    return [finding.kind for finding in read_table(source, **keywords).findings if finding.level is Level.CAUTION]


def cautions_on_log(reward, values, arms=("old", "new"), **columns):
    log = {"variant": np.where(NEW, arms[1], arms[0]), reward: values, **columns}
    return cautions(log, arm="variant", reward=reward)


def times(slowdown):
    return NOISE * np.where(FAILED, 8, np.where(NEW, 100 * slowdown, 100))


@pytest.mark.parametrize(
    ("header", "good", "bad"),
    [
        ("rc", 0, 137),
        ("code", 200, 500),
        ("gültig", "ja", "nein"),
        ("state", "COMPLETED", "OUT_OF_MEMORY"),
        ("received", np.arange(ROWS) + 500, 0),
        ("problem", "", [f"reset on port {port}" for port in range(ROWS)]),
    ],
)
def test_rows_that_behave_as_failures_need_no_known_header(header, good, bad):
    mark = {header: np.where(FAILED, bad, good)}
    assert cautions_on_log("latency_ms", times(1.3), **mark) == ["failed-rows"]
    assert cautions_on_log("score", SOLVED & ~FAILED, **mark) == ["failed-rows"]


def test_where_settles_rows_that_behave_as_failures():
    log = {"variant": np.where(NEW, "new", "old"), "latency_ms": times(1.3), "rc": FAILED * 137}
    (caution,) = read_table(log).cautions
    assert "--where rc=0" in caution
    assert read_table(log, where="rc=0").arms["new"].mean == pytest.approx(130, abs=2)
    assert cautions(log, where="rc=0") == cautions(log, where="rc=*") == []


@pytest.mark.parametrize(
    ("header", "good", "bad"),
    [
        ("grpc_status", "OK", "UNAVAILABLE"),
        ("status", "success", "rate_limited"),
        ("upstream_status", 200, 504),
        ("status", 200, 0),
        ("request_failed", False, True),
    ],
)
def test_a_status_that_is_not_good_is_a_failure_even_if_the_order_stands(header, good, bad):
    assert cautions_on_log("latency_ms", times(0.9), **{header: np.where(FAILED, bad, good)}) == ["failed-rows"]


def test_marks_in_a_wide_table():
    wide = {"old": 100 * NOISE, "new": times(1.3)}
    assert cautions(wide | {"new_ok": ~FAILED}, wide=True, arm="old,new") == ["failed-rows"]
    assert cautions(wide | {"new": np.where(FAILED, -1, 130 * NOISE)}) == ["failed-rows"]


def test_clean_columns_mark_no_failures():
    assert cautions_on_log("latency_ms", times(1), cache_hit=FAILED) == []
    assert cautions_on_log("latency_ms", NOISE, exit_code=["0.0"] * ROWS, status=np.where(FAILED, 304, 200)) == []
    assert cautions_on_log("score", SOLVED, status=np.where(SOLVED, "ok", "wrong"), tests_ok=SOLVED) == []
    assert cautions_on_log("revenue", SOLVED * np.where(NEW, 10, 13) * NOISE, bought=SOLVED) == []


@pytest.mark.parametrize(
    "titles",
    [
        ("latency_ms_old", "latency_s_new"),
        ("old (ms/token)", "new (s/token)"),
        ("alt (Millisekunden)", "neu (Sekunden)"),
        ("old (mW)", "new (W)"),
        ("до (КБ)", "после (МБ)"),
        ("kb", "mb"),
    ],
)
def test_far_scales_under_titles_with_other_units(titles):
    values = NOISE * np.where(NEW, 1.8, 900)
    columns = dict(zip(titles, (values[~NEW], values[NEW]), strict=True))
    assert cautions(columns) == cautions_on_log("value", values, titles) == ["mixed-units"]
    assert cautions_on_log("value", NOISE, titles) == []


@pytest.mark.parametrize("titles", [("loop (python)", "dot (blas)"), ("poll_1s", "poll_10ms"), ("vit_h", "vit_s")])
def test_a_great_speedup_is_no_change_of_unit(titles):
    assert cautions_on_log("latency", NOISE * np.where(NEW, 1.8, 900), titles) == []


def test_a_column_of_sizes_under_any_header():
    assert cautions_on_log("value", NOISE, Einheit=np.where(NEW, "MB", "KB")) == ["mixed-units"]


def test_files_of_one_column_with_units_for_headers(write):
    def files(old, new):
        return [write(f"{old}/900/910/890", "old.csv"), write(f"{new}/1.8/1.7/1.9", "new.csv")]

    assert read_table(files("ms", "seconds")).arms["new"].mean == pytest.approx(1800)
    assert cautions(files("ms_old", "s_new")) == ["mixed-units"]
    assert cautions(files("before", "after")) == []


@pytest.mark.parametrize("metric", [{}, {"bypass": [None] * 4}])
def test_samples_without_a_score_do_not_fall_back_on_the_gold_label(metric):
    samples = {"model": list("abab"), "doc_id": [0, 0, 1, 1], "target": [1, 1, 0, 0], "filtered_resps": ["x"] * 4}
    with pytest.raises(ValueError, match="no metric has a score"):
        read_table(samples | {"metrics": ["['bypass']"] * 4} | metric)


def test_other_words_for_a_seed():
    assert all(map(names_a_run, ["rng", "Seeds", "graine", "Durchlauf"]))
    assert not names_a_run("runtime")
