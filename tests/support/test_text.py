"""Names stay short, distinct and inert, and tables print on any encoding."""

import io
import sys

import pytest
from common import told
from hypothesis import given
from hypothesis import strategies as st

from agents import AT2
from bai_gym import BAIEnv, benchmark, plots
from bai_gym.cli import main
from bai_gym.support.text import labels, spreadsheet_cell

LONG = "x" * 5000


@pytest.mark.parametrize("width", [24, 60])
def test_long_names_show_where_they_differ(width):
    for template in LONG + "{}", "{}" + LONG, LONG + "{}" + LONG:
        first, second = labels([template.format("A"), template.format("B")], width)
        assert ("A" in first, "B" in second, len(first) <= width) == (True, True, True)
    line = "python train.py --data /a/long/path/data --lr {} --config /another/path --batch {} --log /some/where/far"
    settings = [(rate, size) for rate in ("0.1", "0.3") for size in ("16", "64")]
    for label, (rate, size) in zip(labels(line.format(*pair) for pair in settings), settings, strict=True):
        assert f"--lr {rate}" in label and f"--batch {size}" in label


@given(st.lists(st.lists(st.sampled_from(["a", "b", " ", "\x1b", "\\x1b", "c" * 40]), max_size=12).map("".join)))
def test_labels_are_short_distinct_and_printable(names):
    short = labels(names, 24)
    assert len(set(short)) == len(set(names))
    assert all(len(label) <= 24 and label.isprintable() for label in short)


def test_tables_and_legends_of_long_names():
    results = benchmark(BAIEnv({LONG + "A": 3, LONG + "B": 0}), {LONG + "1": AT2(), "\U0010fffd" * 50: AT2()}, 2)
    assert max(map(len, str(results).splitlines())) < 250
    assert "xA (mean 3)" in str(results)
    assert max(len(text.get_text()) for text in plots.stopping_times(results).get_legend().get_texts()) <= 32


def test_names_in_a_csv_are_inert(tmp_path):
    benchmark(BAIEnv({"\x1b[31mred\x9b\u202e": 3, "b": 0}), {"\r=1\x07": AT2()}, 1).to_csv(tmp_path / "runs.csv")
    row = (tmp_path / "runs.csv").read_text(encoding="utf-8").splitlines()[1].split(",")
    assert (row[0], row[5]) == (r"'\r=1\x07", r"\x1b[31mred\x9b\u202e")
    assert (spreadsheet_cell("＝1"), spreadsheet_cell("naïve 日本")) == ("'＝1", "naïve 日本")


@pytest.mark.parametrize("encoding", ["cp1252", "cp437", "ascii"])
def test_printing_on_a_narrow_encoding(monkeypatch, encoding):
    monkeypatch.setattr(sys, "stdout", stream := io.TextIOWrapper(io.BytesIO(), encoding))
    env = BAIEnv({"日本": 3, "b": 0}, epsilon=0.1, render_mode="ansi")
    env.reset(seed=0)
    print(benchmark(env, [AT2()], 2), env.render(), told([[0.0] * 99, [5.0] * 99], "gaussian").verdict(), sep="\n")
    assert main(["bound"]) == 0
    text = stream.buffer.getvalue().decode(encoding)
    assert r"Best arm: \u65e5\u672c" in text
    assert text.count("δ = 0.001" if encoding == "cp437" else "delta = 0.001") >= 2
    assert "Wrong at most 5% of the time" in text
