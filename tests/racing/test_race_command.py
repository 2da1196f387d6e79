import json
import os
import signal
import threading
import time
from pathlib import Path

import pytest

from bai_gym.cli import main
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
    data = found(capsys, "sleep 0.05", counted, "--warmup", "2", "--plot", "race.svg")
    assert data["stopped"] and data["best"] == counted and data["means"]["sleep 0.05"] >= 0.05
    assert len(Path("runs").read_text()) == data["counts"][counted] + 2 and Path("race.svg").exists()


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
    assert found(capsys, *race, "--out", "kept") == whole and whole["best"] == race[0]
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
