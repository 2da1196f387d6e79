"""Running a user's command lines. They run through no shell, and none is left running.

This module knows nothing of races, and imports nothing that is slow to load.
"""

import os
import re
import shlex
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import KW_ONLY, dataclass
from pathlib import PurePath, PureWindowsPath
from typing import NamedTuple

from bai_gym.support.text import printable

_KEPT_BYTES, _SHOWN_LINES, _SHOWN_CHARACTERS = 65_536, 5, 400
MAX_OUTPUT_BYTES = 2**28
TIME_LIMIT, INTERRUPTED, _FAILED = "time limit", "interrupted", "failed"


class Halted(Exception):
    """A call was ended from outside, or could not begin. It is neither tried again nor scored."""


class _NotPrepared(Halted, ChildProcessError):
    """The step before a run has failed. That is no fault of the command."""


class Run(NamedTuple):
    """A command's wall time in seconds, and its standard output: the end of it, or all if that was asked for."""

    seconds: float
    output: str


def ending(text: str) -> str:
    """The last few lines of some output, as one inert line."""
    lines = [line.strip() for line in text.splitlines() if line.strip()]
    joined = " | ".join(lines[-_SHOWN_LINES:])
    return ("…" if len(joined) > _SHOWN_CHARACTERS else "") + printable(joined[-_SHOWN_CHARACTERS:])


def _line(words: list[str]) -> str:
    return printable(subprocess.list2cmdline(words) if sys.platform == "win32" else shlex.join(words), 200)


class _Tail(threading.Thread):
    """Drains a pipe, and keeps the last ``size`` bytes that came through. ``is_cut`` tells whether there were more."""

    def __init__(self, size: int) -> None:
        super().__init__(daemon=True)
        self._outlet, self.inlet = os.pipe()
        self._size, self._kept, self.is_cut = size, bytearray(), False
        self.start()

    def run(self) -> None:
        while chunk := os.read(self._outlet, _KEPT_BYTES):
            self._kept += chunk
            self.is_cut |= len(self._kept) > self._size
            del self._kept[: -self._size]
        os.close(self._outlet)

    def text(self) -> str:
        os.close(self.inlet)
        self.join(1.0)  # a daemon that the command started may hold the pipe open
        return self._kept.copy().decode(errors="replace")


def _end(process: subprocess.Popen[bytes]) -> None:
    """End a command, and whatever it has started."""
    with suppress(ProcessLookupError, PermissionError):
        if sys.platform == "win32":
            process.kill()
        else:
            os.killpg(process.pid, signal.SIGKILL)


class Processes:
    """Runs commands, from any thread, until it is halted.

    Attributes:
        reason: Why it was halted, or None.
        cut_off: The command that had then been running longest, and its seconds.
    """

    def __init__(self) -> None:
        self.reason: str | None = None
        self.cut_off: tuple[str, float] | None = None
        self._running: dict[subprocess.Popen[bytes], tuple[float, list[str]]] = {}

    def run(
        self, words: list[str], timeout: float | None = None, folder: str | None = None, whole: bool = False
    ) -> Run:
        """Run a command to its end, with no input. If it fails, the error has its status and the end of its output.

        It works in ``folder``, if that is given. With ``whole``, all of its output is kept, and not only the end.
        """
        if self.reason:
            raise Halted
        tails = _Tail(MAX_OUTPUT_BYTES if whole else _KEPT_BYTES), _Tail(_KEPT_BYTES)
        try:
            status, seconds = self._wait_for(words, timeout, folder, *tails)
        finally:
            output, errors = (tail.text() for tail in tails)
        if status and self.reason:
            raise Halted
        if timeout and seconds >= timeout:
            raise TimeoutError(f"{_line(words)} was ended at the --timeout of {timeout:g} s.")
        if status:
            how = f"failed with exit status {status}" if status > 0 else f"was ended by signal {-status}"
            said = [
                f"its {name} ended: {ending(text)}" for name, text in (("output", output), ("errors", errors)) if text
            ]
            raise ChildProcessError("; ".join([f"{_line(words)} {how}", *said]) + ".")
        if whole and tails[0].is_cut:
            raise ValueError(f"{_line(words)} printed more than the limit of {MAX_OUTPUT_BYTES >> 20} MB.")
        return Run(seconds, output)

    def _wait_for(
        self, words: list[str], timeout: float | None, folder: str | None, output: _Tail, errors: _Tail
    ) -> tuple[int, float]:
        start = time.perf_counter()
        try:
            process = subprocess.Popen(
                words,
                stdin=subprocess.DEVNULL,
                stdout=output.inlet,
                stderr=errors.inlet,
                cwd=folder,
                start_new_session=True,
            )
        except OSError as error:
            raise OSError(error.errno, f"cannot run {_line(words)}: {error.strerror}.") from error
        self._running[process] = start, words
        timer = threading.Timer(min(timeout, threading.TIMEOUT_MAX), _end, [process]) if timeout else None
        try:
            if timer:  # the timeout of Popen.wait polls, which would blur the time
                timer.start()
            if self.reason:  # halted while it was starting
                _end(process)
            return process.wait(), time.perf_counter() - start
        finally:
            if timer:
                timer.cancel()
            del self._running[process]
            _end(process)
            process.wait()

    def longest_running(self) -> tuple[str, float] | None:
        """The command that has been running longest, and its seconds; None if none is running."""
        start, words = min(self._running.copy().values(), default=(0.0, None))
        return (_line(words), time.perf_counter() - start) if words else None

    def pause(self, seconds: float) -> None:
        """Sleep, but only until a halt."""
        end = time.monotonic() + seconds
        while not self.reason and (left := end - time.monotonic()) > 0:
            time.sleep(min(left, 0.05))

    def halt(self, reason: str) -> None:
        """End the commands that are running, and start no more."""
        if not self.reason:
            self.cut_off, self.reason = self.longest_running(), reason
        for process in list(self._running):
            _end(process)

    @contextmanager
    def limited(self, seconds: float | None) -> Iterator[None]:
        """Halt after so many seconds, on Ctrl-C, or when this process is asked to end.

        A halt ends the block quietly. Any other error ends the commands that are still running, and is raised.
        """
        on_main_thread = threading.current_thread() is threading.main_thread()
        names = ("SIGINT", "SIGTERM", "SIGHUP", "SIGQUIT") if on_main_thread else ()
        numbers = [getattr(signal, name) for name in names if hasattr(signal, name)]
        heeded = [number for number in numbers if signal.getsignal(number) not in (signal.SIG_IGN, None)]
        before = {number: signal.signal(number, lambda *_: self.halt(INTERRUPTED)) for number in heeded}
        timer = threading.Timer(min(seconds or threading.TIMEOUT_MAX, threading.TIMEOUT_MAX), self.halt, [TIME_LIMIT])
        timer.start()
        try:
            yield
        except BaseException as error:
            if not (self.reason and isinstance(error, Halted)):
                self.halt(_FAILED)
                raise
        finally:
            timer.cancel()
            for number, handler in before.items():
                signal.signal(number, handler)


PLACE = "{}"
_QUOTED = re.compile(r"""\\.|'[^']*'|"(?:\\.|[^"\\])*\"""", re.S)
_SHELL_SYNTAX = re.compile(r"[|<>`]|&&|&(?=\s|$)|;|\$[\w({]|^\s*\w+=|(?<!\S)~/")
_SHELLS = frozenset(("sh", "bash", "dash", "zsh", "ksh", "ash", "fish", "csh", "tcsh"))
_WINDOWS_WORD = re.compile(r"""'([^']*)'(?!\S)|((?:\\\\|\\"|"(?:\\.|[^"\\])*"|[^ \t\r\n"])+)|(")""", re.S)
_WINDOWS_QUOTED = re.compile(r""""(?:\\.|[^"\\])*"|(?<!\S)'[^']*'(?!\S)""", re.S)
_WINDOWS_SYNTAX = re.compile(r"[|<>]|&&|&(?=\s|$)|%[A-Za-z_]\w+%")
_WINDOWS_SHELLS = frozenset(("cmd", "powershell", "pwsh"))


def _windows_words(command: str) -> list[str]:
    """Split as Microsoft's C runtime does, where a backslash is special only before a double quote.

    Single quotes around a whole word also group it. Passed on, they would turn ``python -c 'work()'`` into no work.
    """
    words = []
    for match in _WINDOWS_WORD.finditer(command):
        if match[3]:
            raise ValueError("no closing quotation")
        words.append(_without_double_quotes(match[2]) if match[2] else match[1])
    return words


def _without_double_quotes(word: str) -> str:
    """Before a quote, two backslashes give one, and an odd one keeps the quote. Within quotes, two quotes give one."""
    text, quoted, just_closed = "", False, False
    for backslashes, other in re.findall(r'(\\*)"|(.)', word, re.S):
        escaped, doubled = len(backslashes) % 2, just_closed and not (backslashes or other)
        text += other or backslashes[: len(backslashes) // 2] + '"' * (escaped or doubled)
        toggles = not (other or escaped)
        quoted, just_closed = quoted != toggles, quoted and toggles
    return text


def _script_in(words: list[str], windows: bool) -> str:
    """The text that a command such as ``sh -c`` or ``cmd /c`` hands to a shell, if any."""
    for start, word in enumerate(words):
        program = PureWindowsPath(word).stem.lower() if windows else PurePath(word).name
        for place in range(start + 1, len(words)):
            if program in _SHELLS and re.fullmatch(r"-[a-z]*c[a-z]*", words[place]):
                return next((word for word in words[place + 1 :] if not word.startswith("-")), "")
            if windows and program in _WINDOWS_SHELLS and words[place].lower() in ("/c", "-c", "-command"):
                return " ".join(words[place + 1 :])
    return ""


def words_of(command: str, takes_items: bool) -> list[str]:
    """A command line split as this platform would split it. What only a shell could carry out is refused."""
    name, windows = f"the command '{printable(command, 200)}'", sys.platform == "win32"
    try:
        words = _windows_words(command) if windows else shlex.split(command)
    except ValueError as error:
        raise ValueError(f"{name} cannot be split into words: {str(error).lower()}") from None
    if not words:
        raise ValueError("a command is empty")
    quoted, shell_syntax = (_WINDOWS_QUOTED, _WINDOWS_SYNTAX) if windows else (_QUOTED, _SHELL_SYNTAX)
    if syntax := shell_syntax.search(quoted.sub("-", command)):
        shell = 'cmd /c "..."' if windows else "sh -c '...'"
        raise ValueError(
            f"{name} has {printable(syntax[0].strip())}, but no shell runs it: quote that to pass it on, "
            f"or write {shell}"
        )
    if takes_items and not any(PLACE in word for word in words):
        raise ValueError(f"{name} has no {PLACE} to take the item")
    if takes_items and PLACE in _script_in(words, windows):
        cure = "pass the item straight to a program" if windows else f"write sh -c '... \"$1\" ...' sh {PLACE}"
        raise ValueError(f"{name} would run each item as shell code; {cure}")
    return words


@dataclass
class Command:
    """A command that can be run many times. ``prepare`` runs before each of its runs, and is not timed.

    Both work in ``folder``. ``place`` is the text that an item replaces, and ``whole`` keeps all of the output.
    """

    processes: Processes
    words: list[str]
    prepare: list[str] | None
    timeout: float | None
    _: KW_ONLY
    folder: str | None = None
    place: str = PLACE
    whole: bool = False

    def run(self, item: str = PLACE) -> Run:
        """Run the command once, with the item in each place."""
        if self.prepare:
            try:
                self.processes.run([word.replace(self.place, item) for word in self.prepare], folder=self.folder)
            except OSError as error:
                raise _NotPrepared(f"--prepare: {error.strerror or error}") from error
        words = [word.replace(self.place, item) for word in self.words]
        return self.processes.run(words, self.timeout, self.folder, self.whole)
