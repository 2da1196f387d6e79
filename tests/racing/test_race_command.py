import json
import os
import re
import signal
import sys
import threading
import time
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from common import kinds

from bai_gym.cli import main
from bai_gym.live import processes
from bai_gym.live.racing import commands
from bai_gym.live.racing.commands import read_items

pytestmark = pytest.mark.skipif(os.name != "posix", reason="the commands are POSIX")
SLEEPER = "sh -c 'sleep 60 & echo $! > pid; wait'"


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("items").write_text("".join(f"{number / 40}\n" for number in range(40)))


def found(capsys, *arguments, status=0):
    assert main(["race", *arguments, "--json"]) == status
    return json.loads(capsys.readouterr().out)


def has_ended(pid):
    import psutil  # comes with Dask

    for _ in range(500):
        try:
            if psutil.Process(pid).status() == psutil.STATUS_ZOMBIE:
                return True
        except psutil.NoSuchProcess:
            return True
        time.sleep(0.01)
    return False


def test_commands_are_timed_after_a_warm_up(capsys):
    counted = "sh -c 'echo >> runs'"
    data = found(capsys, "sleep 0.05", counted, "--warmup", "2", "--min-samples", "12", "--plot", "race.svg")
    assert data["stopped"] and data["best"] == counted and data["means"]["sleep 0.05"] >= 0.05
    assert len(Path("runs").read_text()) == data["counts"][counted] + 2 >= 14 and Path("race.svg").exists()


@pytest.fixture
def clock(monkeypatch):
    """Commands such as "0.02" take about so many seconds on a clock of their own, and the runs are listed."""
    runs, rng = [], np.random.default_rng(0)

    def run(self, words, timeout=None, folder=None, whole=False):
        runs.append(float(words[0]) * rng.uniform(0.95, 1.05))
        return processes.Run(runs[-1], "")

    monkeypatch.setattr(commands.Processes, "run", run)
    monkeypatch.setattr(commands, "time", SimpleNamespace(monotonic=lambda: sum(runs)))
    return runs


@pytest.mark.parametrize(
    ("arguments", "fewest", "most"),
    [
        ("0.01 0.02", 100, 100),
        ("0.1 0.2", 30, 33),
        ("1 2", 10, 10),
        ("0.01 0.02 --prepare 0.1", 40, 43),
        ("0.01 0.02 --time-limit 2", 30, 33),
        ("0.01 0.02 --max-samples 50", 25, 25),
        ("0.01 0.02 --min-samples 0", 10, 10),
        ("1 2 --min-samples 40", 40, 40),
    ],
)
def test_timing_takes_100_rounds_or_what_fits_in_10_seconds_and_a_replay_says_its_age(
    capsys, clock, arguments, fewest, most
):
    first = found(capsys, *arguments.split(), "--out", "kept", "--seed", "0")
    assert first["stopped"] and fewest <= min(first["counts"].values()) <= most and first["guarantee"] == "assumed"
    clock.clear()
    replay = found(capsys, *arguments.split(), "--out", "kept")
    assert not clock and (replay["stopped"], replay["means"], replay["guarantee"]) == (True, first["means"], "none")
    assert "nothing-run" in kinds(replay) and time.strftime("%Y-") in replay["cautions"][0]


def test_times_of_different_races_are_never_paired(capsys, clock):
    found(capsys, "1", "2", "--out", "kept", "--max-samples", "8")
    Path("kept").write_text("".join(Path("kept").read_text().splitlines(True)[:-1]))
    assert found(capsys, "2", "1", "--out", "kept")["reused"] == 6
    assert main(["race", "1", "2", "3", "--out", "kept"]) == 2 and "side by side" in capsys.readouterr().err


def test_a_gate_does_not_pass_on_a_timing_file_that_was_cut_short(capsys, clock):
    gate = "1", "0.5", "--baseline", "1", "--within", "5%", "--gate", "--min-samples", "20", "--seed", "0"
    found(capsys, *gate, "--out", "kept")
    Path("kept").write_text("".join(Path("kept").read_text().splitlines(True)[:-3]))
    assert "reused-scores" in kinds(found(capsys, *gate, "--out", "kept", status=3))


def test_a_gate_does_not_pass_on_the_scores_of_a_command_that_may_have_changed(capsys):
    flags = "--items", "items", "--bounds", "0", "1", "--baseline", "0", "--within", "0.1", "--out", "kept"
    race = "sh -c 'echo 0.5' sh {}", "sh -c 'cat new' sh {}", *flags
    Path("new").write_text("0.9")
    found(capsys, *race, "--gate")
    Path("new").write_text("0.1")
    assert "reused-scores" in kinds(found(capsys, *race, "--gate", status=3))
    assert "reused-scores" in kinds(found(capsys, *race), "note")


def test_an_error_ends_a_command_that_hangs_beside_it(capsys, monkeypatch):
    monkeypatch.setattr("bai_gym.live.calls.GRACE", 0.05)
    fails = "sh -c 'until [ -s pid ]; do sleep 0.01; done; exit 7' sh {}"
    Path("items").write_text("only\n")
    assert main(["race", fails, SLEEPER + " sh {}", "--items", "items", "--workers", "2"]) == 2
    assert "status 7" in capsys.readouterr().err and has_ended(int(Path("pid").read_text()))


def test_a_timed_timeout_is_never_tried_again(capsys):
    slow, flags = "sh -c 'echo >> runs; sleep 60'", ["--timeout", "200ms", "--retries", "3", "--warmup", "0"]
    assert main(["race", "true", slow, *flags]) == 2 and "--failure" in capsys.readouterr().err
    flags += ["--failure", "5", "--min-samples", "0", "--out", "kept"]
    for _ in range(2):
        data = found(capsys, "true", slow, *flags)
        assert (data["stopped"], data["best"], data["means"][slow], data["retries"][slow]) == (True, "true", 5, 0)
        assert data["failures"][slow] == data["counts"][slow] == len(Path("runs").read_text()) - 1


def test_a_scoring_command_is_prepared_and_tried_again(capsys):
    Path("items").write_text("a\nb\nhangs\n")
    flaky = """sh -c '[ "$1" = hangs ] && sleep 60; [ -e "$1.tried" ] && cat "$1.in" || ! touch "$1.tried"' sh {}"""
    flags = [
        "--prepare",
        """sh -c 'echo 1 > "$1.in"' sh {}""",
        "--retries",
        "1",
        "--timeout",
        "0.5",
        "--failure",
        "0.4",
    ]
    data = found(
        capsys, flaky, "sh -c 'echo 0' sh {}", "--items", "items", "--bounds", "0", "1", "--min-samples", "3", *flags
    )
    assert (data["means"][flaky], data["retries"][flaky], data["failures"][flaky]) == (pytest.approx(0.8), 3, 1)


def test_the_bar_shows_each_commands_time(capsys, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    main(["race", "true", "sleep 0.03", "--min-samples", "12"])
    assert re.search(r"true: [\d.]+ [mµ]s, sleep 0.03: [\d.]+ ms", capsys.readouterr().err)


def test_scores_resume_and_do_not_depend_on_workers(capsys):
    race = (
        "printf 'noise\\n%s\\n\\n' {}",
        "sh -c 'echo >> runs; echo 0.1' sh {}",
        "--items",
        "items",
        "--bounds",
        "0",
        "1",
    )
    whole = found(capsys, *race, "--seed", "1", "--workers", "3")
    Path("runs").unlink()
    assert not found(capsys, *race, "--seed", "1", "--out", "kept", "--max-samples", "8")["stopped"]
    resumed = found(capsys, *race, "--out", "kept")
    assert resumed | {key: whole[key] for key in ("reused", "notes", "findings")} == whole and (
        whole["best"],
        resumed["reused"],
    ) == (
        race[0],
        8,
    )
    assert len(Path("runs").read_text()) == whole["counts"][race[1]]


def test_an_item_is_one_argument_and_never_code(capsys):
    items = ["two words", "$(touch made)", "; touch made", "'\"", "*", " é{} "]
    Path("items").write_text("\n".join(items), encoding="utf-8")
    command = """sh -c 'printf "%s\\n" "$1" >> seen; echo $#' sh x={}"""
    data = found(capsys, command, command, "--items", "items")
    assert list(data["means"].values()) == [1, 1] and not Path("made").exists()
    assert set(Path("seen").read_text(encoding="utf-8").splitlines()) == {f"x={item}" for item in items}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
def test_a_file_of_items_may_come_from_anywhere(encoding, end):
    Path("items").write_bytes(end.join(["café 1", "", "a,b", "", ""]).encode(encoding))
    items, notes = read_items("items")
    assert items == ["café 1", "a,b"] and "1 blank line" in notes[0]


def test_the_time_limit_ends_every_child_and_gives_a_verdict(capsys):
    data = found(capsys, "true", SLEEPER, "--time-limit", "0.5")
    assert data["ended_by"] == "time limit" and not data["stopped"] and has_ended(int(Path("pid").read_text()))
    (text,) = (finding["text"] for finding in data["findings"] if finding["kind"] == "time-limit")
    assert f"while {SLEEPER} was running" in text and "--epsilon" not in text


@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM"])
def test_a_signal_ends_every_child_and_gives_a_verdict(capsys, name):
    def press():
        while not (Path("pid").exists() and Path("pid").read_text()):
            time.sleep(0.01)
        os.kill(os.getpid(), getattr(signal, name))

    before = signal.signal(signal.SIGINT, signal.default_int_handler)  # a job in the background ignores it
    threading.Thread(target=press, daemon=True).start()
    data = found(capsys, "true", SLEEPER, "--warmup", "0", status=130)
    assert signal.signal(signal.SIGINT, before) is signal.default_int_handler
    assert data["ended_by"] == "interrupted" and has_ended(int(Path("pid").read_text()))


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["true", r"""sh -c 'seq 99999; printf "\033[2Jbad" >&2; exit 3'"""], ["status 3", "99999", r"\x1b[2Jbad"]),
        (["true", "sh -c 'kill -9 $$'"], ["signal 9"]),
        (["true", "./absent x"], ["cannot run ./absent x"]),
        (["true"], ["two commands"]),
        (["true", ""], ["empty"]),
        (["true", "echo 'a"], ["quotation"]),
        (["true", "cat a | wc"], ["|", "sh -c"]),
        (["true", "echo >a"], [">", "sh -c"]),
        (["true", "true", "--workers", "2"], ["--items"]),
        (["true", "true", "--time-limit", "0"], ["--time-limit"]),
        (["true", "true", "--failure", "9"], ["--timeout"]),
        (["true", "true", "--failure", "1", "--timeout", "2"], ["at least"]),
        (["true", "true", "--retries", "-1"], ["--retries"]),
        (["true", "true", "--prepare", "false", "--timeout", "1", "--failure", "1"], ["--prepare", "status 1"]),
        (["true", "true", *["--prepare", "true"] * 3], ["once for each"]),
        (["echo {}", "echo 1", "--items", "items"], ["has no {}"]),
        (["echo {}", "env bash -ec 'echo {}'", "--items", "items"], ["shell code"]),
        (["echo {}", "echo score {}", "--items", "items"], ["one number", "arm 'echo score {}' on item '0."]),
        (["echo {}", "true {}", "--items", "items"], ["printed nothing"]),
        (["echo {}", "echo 1{}", "--items", "items", "--bounds", "0", "1"], ["bounds", "on item"]),
    ],
)
def test_a_mistake_is_one_inert_line(capsys, arguments, words):
    assert main(["race", *arguments]) == 2
    error = capsys.readouterr().err
    assert all(word in error for word in words) and error.count("\n") == 1 and "\x1b" not in error and len(error) < 900


def test_long_commands_are_shortened_and_distinct(capsys):
    commands = [f"true {'x' * 400} {middle} {'y' * 400}" for middle in "AB"]
    assert main(["race", *commands, "--max-samples", "4"]) == 0
    lines = capsys.readouterr().out.splitlines()
    assert max(map(len, lines)) < 300 and len({line.split("  ")[0] for line in lines[-2:]}) == 2
