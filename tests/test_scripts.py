import json
import re

import gate_trials
import numpy as np
import pytest
import reproduce_paper
import timing


def test_the_quick_reproduction_writes_every_figure_and_table(tmp_path):
    reproduce_paper.main(["--quick", "--out", str(tmp_path)])
    figures = {"main-text", "fluid", *(f"experiment-{number}" for number in (1, 2, 3, 4, 6, 7))}
    assert {path.stem for path in tmp_path.glob("*.png")} == figures
    tables = (tmp_path / "tables.txt").read_text(encoding="utf-8")
    assert all(f"Experiment {number}:" in tables for number in range(1, 8))
    assert "truncated)" in tables
    assert reproduce_paper.closed_form(4, 2, 3 / np.e) == pytest.approx(1 + 8 * np.log(3))
    assert "closed form" in tables


def test_the_timing_script_sets_a_case_against_another_checkout(capsys):
    timing.main(["--only", "races", "--titled", "2 equal", "--turns", "1", "--against", str(timing.ROOT)])
    assert re.fullmatch(r"2 equal arms( +[\d.]+ [nµ]?s){2} +[\d.]+ \[.*\]", capsys.readouterr().out.splitlines()[1])


def test_the_gate_trials_save_each_try_and_count_what_it_named(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(gate_trials, "MORE_REPEATS", 400)  # far beyond any noise
    arguments = [str(tmp_path), "--methods", "own-short", "--code", "slower", "--tries", "1"]
    gate_trials.main(arguments)
    saved = tmp_path / "own-short-slower-1.json"
    record = json.loads(saved.read_text())
    assert record["status"] == 1 and "parse" in record["failed"]
    saved.write_text(json.dumps(record | {"status": 3, "failed": ["sort"]}))
    gate_trials.main(arguments)
    tries, *statuses, named_the_slower, named_another = capsys.readouterr().out.split("slower")[-1].split()[:6]
    assert (tries, statuses, named_the_slower, named_another) == ("1", ["0", "0", "1"], "0", "1")
