"""Splitting and running command lines, apart from any race."""

import subprocess
import sys
from types import SimpleNamespace

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bai_gym.live import processes


def on_windows(command, takes_items=False):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(processes, "sys", SimpleNamespace(platform="win32"))
        return processes.words_of(command, takes_items)


@pytest.mark.parametrize(
    ("command", "words"),
    [
        (r".\main\bench.exe --in C:\data\ \\host\share", [r".\main\bench.exe", "--in", "C:\\data\\", r"\\host\share"]),
        (r'"C:\Program Files\a.exe" "" it' "'s", [r"C:\Program Files\a.exe", "", "it's"]),
        (r"a b\\\"c d", ["a", r"b\"c", "d"]),
        (r'a b\\\\"c d" e', ["a", r"b\\c d", "e"]),
        ('a "say ""hi"" now"', ["a", 'say "hi" now']),
        (r'a --path=x;y $cost "p|q"', ["a", "--path=x;y", "$cost", "p|q"]),
        ("python -c 'print(1 > 0)'", ["python", "-c", "print(1 > 0)"]),
    ],
)
def test_windows_keeps_its_backslashes(command, words):
    assert on_windows(command) == words


@settings(derandomize=True, deadline=None, max_examples=300)
@given(st.lists(st.text('ab\\" \t', max_size=6), min_size=1, max_size=4))
def test_splitting_on_windows_undoes_pythons_own_joining(words):
    assert on_windows(subprocess.list2cmdline(words)) == words


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ('a.exe "{}', "quotation"),
        ("a.exe {} > out", "cmd /c"),
        (r"%TEMP%\a.exe {}", "no shell"),
        ("CMD.EXE /C type {}", "shell code"),
        (r'C:\Git\bash.exe -c "cat {}"', "shell code"),
    ],
)
def test_windows_refuses_what_only_a_shell_could_do(command, message):
    with pytest.raises(ValueError, match=message):
        on_windows(command, takes_items=True)


def test_a_command_runs_without_the_race_or_numba():
    script = (
        "import sys; from bai_gym.live.processes import Command, Processes\n"
        "print(Command(Processes(), [sys.executable, '-c', 'print({})'], None, 60).run('7').output.strip())\n"
        "print([name for name in sys.modules if name.startswith(('numba', 'scipy', 'bai_gym.live.racing'))])"
    )
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout.split() == ["7", "[]"]
