"""`bai-gym gate --run` and `--time`, on small real commands."""

import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

from bai_gym.cli import main
from bai_gym.live import processes

pytestmark = pytest.mark.skipif(os.name != "posix", reason="the commands are POSIX")
GO = "BenchmarkParse-8 1000 {} ns/op {} B/op\n"


@pytest.fixture(autouse=True)
def two_folders(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for side, text in ("old", GO.format(100, 64)), ("new", GO.format(101, 96)):
        Path(side).mkdir()
        Path(side, "results").write_text(text)


def found(capsys, status, *arguments):
    assert main(["gate", *arguments, "--json"]) == status
    data = json.loads(capsys.readouterr().out)
    assert data["gate"] == status
    return data


def test_one_command_runs_in_two_folders_after_prepare(capsys):
    arguments = "--run", "cat made", "--in", "old", "new", "--prepare", "cp results made"
    data = found(capsys, 0, *arguments)
    assert data["guarantee"] == "proven" and data["counts"] == {"BenchmarkParse-8": 6}
    assert data["benchmarks"]["BenchmarkParse-8"]["new"] == pytest.approx(101e-9)
    assert found(capsys, 1, *arguments, "--measure", "B/op")["ratios"] == {"BenchmarkParse-8": 1.5}
    assert found(capsys, 0, *arguments, "--measure", "B/op", "--within", "1%", "--within", "*Parse*=50%")["stopped"]


@pytest.mark.parametrize(("score", "ratio"), [("best", 1), ("median", 2), ("mean", 4)])
def test_a_runs_samples_become_its_score(capsys, score, ratio):
    commands = """echo '{"a=1": [1, 1, 1]}'""", """echo '{"a=1": [9, 1, 2]}'"""
    data = found(capsys, int(ratio > 3), "--run", *commands, "--score", score, "--within", "a=1=200%")
    assert data["ratios"] == {"a=1": ratio}


def test_a_halved_rate_fails_whatever_its_unit(capsys):
    data = found(capsys, 1, "--run", "echo sort 2 ops/ms", "echo sort 1000 ops/s")
    assert data["ratios"] == {"sort": 2}


@pytest.mark.parametrize("write", ["echo a 1 ms > $1", "mkdir $1; echo a 1 ms > $1/a.txt"], ids=["file", "folder"])
def test_out_is_a_new_absolute_path_in_each_run_and_is_removed(capsys, write):
    Path("write.sh").write_text(f"test ! -e $1 || exit 1\necho $1 $2 >> ../paths\necho other 5 ms\n{write}\n")
    assert list(found(capsys, 0, "--run", "sh ../write.sh {out} {}", "--in", "old", "new")["standing"]) == ["a"]
    paths, braces = zip(*map(str.split, Path("paths").read_text().splitlines()), strict=True)
    assert len(set(paths)) == 14 and set(braces) == {"{}"}
    assert all(Path(path).is_absolute() and not Path(path).parent.exists() for path in paths)


def test_all_of_a_long_output_is_read_up_to_a_limit(capsys, monkeypatch):
    Path("long").write_text("".join(f"{'x' * 200}{number} 1 ms\n" for number in range(400)))
    assert len(found(capsys, 0, "--run", "cat long", "cat long")["standing"]) == 400
    monkeypatch.setattr(processes, "MAX_OUTPUT_BYTES", 70_000)
    assert main(["gate", "--run", "cat long", "cat long"]) == 2 and "more than the limit" in capsys.readouterr().err


def test_commands_are_timed_and_reports_are_written(capsys):
    assert main(["gate", "--time", "true", "sleep 0.1", "--markdown", "gate.md", "--plot", "gate.png"]) == 1
    output, errors = capsys.readouterr()
    assert output.startswith("failed: the new side is over 5% slower") and "600 s allows about" in errors
    assert "| wall time |" in Path("gate.md").read_text(encoding="utf-8") and Path("gate.png").exists()


def test_passes_are_listed_only_on_request(capsys):
    arguments = ["gate", "--run", "printf 'fine 1 ms\\nslow 1 ms\\nodd 7 ticks'", "printf 'fine 1 ms\\nslow 2 ms'"]
    assert main(arguments) == 1
    output = capsys.readouterr().out
    assert "fine" not in output and "1 other passed; --verbose lists it." in output and "odd 7 ticks" in output
    assert main([*arguments, "--verbose"]) == 1 and "\nfine " in capsys.readouterr().out


@pytest.mark.parametrize(
    ("text", "kind"),
    [
        (GO.format(0, 0), "zero-time"),
        (GO.format(100, 0) + "--- FAIL: BenchmarkOther\n    a_test.go:3: wrong\n", "benchmark-failed"),
        (GO.format(100, 0) + "panic: out of range\n", "run-failed"),
    ],
)
def test_what_was_not_measured_never_passes(capsys, text, kind):
    Path("new/results").write_text(text)
    data = found(capsys, 3, "--run", "cat results", "--in", "old", "new", "--only", "BenchmarkParse-8")
    assert kind in [finding["kind"] for finding in data["findings"] if finding["level"] == "hold"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--run", "echo a 1 ms", "echo hello"], "no results were found in the text that starts 'hello'"),
        (["--run", "echo a 1 ms", "true"], "it is empty"),
        (["--run", "echo a 1 ms", "echo a nan ms"], "not a finite number"),
        (["--run", "echo a 1 ms", "echo a -1 ms"], "negative; mend the benchmark (new side, run 1)"),
        (["--run", "echo a 1 ms", "echo b 1 ms"], "no benchmark in common"),
        (["--run", "echo a 1 ms", "echo a 1 MB"], "the new side has it in 'B'"),
        (["--run", "echo a 1 ms", "sh -c 'echo a 1 ms; exit 7'"], "failed with exit status 7"),
        (["--run", "echo a 1 ms", "echo a 1 ms {out}"], "wrote nothing to {out}"),
        (["--run", "cp results {out}", "--in", "old", "new"], "stale: 4 runs wrote the very same timings"),
        (["--run", "sh -c 'cp results $0; touch -t 202001010000 $0' {out}", "--in", "old", "new"], "older than the"),
        (["--run", "cat results", "--in", "old", "new", "--measure", "x"], "no benchmark has the measure 'x'"),
        (["--run", "cat results", "--in", "old", "gone"], "there is no folder gone"),
        (["--run", "cat results"], "give two commands"),
        (["--run", "a | b", "c"], "no shell runs it"),
        (["--time", "true", "./absent"], "cannot run ./absent"),
        (["--time", "true", "sleep 60", "--timeout", "200ms"], "was ended at the --timeout"),
        (["--time", "true", "true", "--prepare", "false"], "--prepare: false failed"),
        (["--time", "true", "true", *["--prepare", "true"] * 3], "give --prepare once"),
        (["--time", "true", "true", "--measure", "B/op"], "needs --run"),
        (["--time", "true", "true", "--within", "5"], "--within must be a percentage"),
        (["--time", "true", "true", "--warmup", "-1"], "--warmup must be at least 0"),
        (["old/results"], "give two saved files"),
        (["./old input", "./new input"], "a command needs --run or --time"),
        (["old", "new", "--time-limit", "5"], "--time-limit is for commands"),
        (["old/results", "new/results", "--markdown", "new/results"], "cannot write new/results"),
    ],
)
def test_an_error_is_one_line_and_never_a_pass(capsys, arguments, message):
    assert main(["gate", *arguments]) == 2
    output, errors = capsys.readouterr()
    assert not output and message in errors.splitlines()[-1]


def test_the_time_limit_ends_a_run_and_names_it(capsys):
    data = found(
        capsys, 3, "--time", "true", "sleep 60", "--time-limit", "0.5", "--markdown", "a.md", "--plot", "a.png"
    )
    assert data["ended_by"] == "time limit" and "into a run of sleep 60" in data["notes"][0]
    assert Path("a.md").read_text(encoding="utf-8").startswith("not settled")


def test_long_runs_are_told_the_tools_flag(capsys):
    command = "sh -c 'sleep 0.04; cat results'"
    main(["gate", "--run", command, "--in", "old", "new", "--time-limit", "3", "--warmup", "0"])
    assert "Make each run shorter, with -benchtime=" in capsys.readouterr().err


def test_ctrl_c_prints_the_standings():
    Path("run.sh").write_text("echo >> ../runs\ntest $(wc -l < ../runs) -lt 9 || exec sleep 60\ncat results\n")
    words = [sys.executable, "-m", "bai_gym", "gate", "--run", "sh ../run.sh", "--in", "old", "new"]
    with subprocess.Popen(words, stdout=subprocess.PIPE, text=True) as process:
        while process.poll() is None and not (Path("runs").exists() and len(Path("runs").read_text()) == 9):
            time.sleep(0.01)
        process.send_signal(signal.SIGINT)
        output = process.communicate(timeout=30)[0]
    assert process.returncode == 130 and "BenchmarkParse-8" in output and "interrupted after 3 rounds" in output


def test_the_gate_loads_neither_numba_nor_scipy():
    program = (
        "import sys, bai_gym, bai_gym.cli; bai_gym.gate(lambda: 1, lambda: 1);"
        "bai_gym.cli.main(['gate', 'old', 'new', '--plot', 'gate.png']);"
        "bai_gym.cli.main(['gate', '--run', 'cat results', '--in', 'old', 'new']);"
        "print([name for name in ('numba', 'scipy', 'pandas') if name in sys.modules])"
    )
    output = subprocess.check_output([sys.executable, "-c", program], text=True)
    assert output.count("BenchmarkParse-8") > 1 and output.endswith("\n[]\n")


@pytest.mark.parametrize(("flags", "status"), [(["--gate"], 3), ([], 0)])
def test_a_races_open_gate_names_this_one(capsys, flags, status):
    assert (
        main(["race", "true", "true 2", "--baseline", "true", "--within", "5%", "--max-samples", "6", *flags]) == status
    )
    assert ("gate --time" in " ".join(capsys.readouterr().out.split())) == bool(flags)
