"""Command lines as the arms of a race. They run through no shell, and none is left running."""

import os
import re
import shlex
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path, PurePath
from typing import NamedTuple

from bai_gym.data.formats.decoding import choose_encoding
from bai_gym.data.notes import Notes, plural, quote
from bai_gym.support.text import printable

_KEPT_BYTES, _SHOWN_LINES, _SHOWN_CHARACTERS = 65_536, 5, 400
TIME_LIMIT, INTERRUPTED = "time limit", "interrupted"


class Halted(Exception):
    """The race is over, and this run of a command does not count."""


class Run(NamedTuple):
    """A command's wall time in seconds, and the end of its standard output."""

    seconds: float
    output: str


def ending(text: str) -> str:
    """The last few lines of some output, as one inert line."""
    lines = [line.strip() for line in text.splitlines() if line.strip()]
    joined = " | ".join(lines[-_SHOWN_LINES:])
    return "…" * (len(joined) > _SHOWN_CHARACTERS) + printable(joined[-_SHOWN_CHARACTERS:])


class _Tail(threading.Thread):
    """Drains a pipe, and keeps the end of what came through."""

    def __init__(self) -> None:
        super().__init__(daemon=True)
        (self._outlet, self.inlet), self._kept = os.pipe(), b""
        self.start()

    def run(self) -> None:
        while chunk := os.read(self._outlet, _KEPT_BYTES):
            self._kept = (self._kept + chunk)[-_KEPT_BYTES:]
        os.close(self._outlet)

    def text(self) -> str:
        os.close(self.inlet)
        self.join(1.0)  # a daemon that the command started may hold the pipe open
        return self._kept.decode(errors="replace")


def _end(process: subprocess.Popen[bytes]) -> None:
    """End a command, and whatever it has started."""
    with suppress(ProcessLookupError, PermissionError):
        if sys.platform == "win32":
            process.kill()
        else:
            os.killpg(process.pid, signal.SIGKILL)


class Processes:
    """Runs commands, from any thread, until it is halted. ``reason`` then says why."""

    def __init__(self) -> None:
        self.reason: str | None = None
        self._running: set[subprocess.Popen[bytes]] = set()

    def run(self, words: list[str]) -> Run:
        """Run a command to its end, with no input. If it fails, the error has its status and the end of its output."""
        if self.reason:
            raise Halted
        tails = _Tail(), _Tail()
        try:
            status, seconds = self._wait_for(words, *tails)
        finally:
            output, errors = (tail.text() for tail in tails)
        if status and self.reason:
            raise Halted
        if status:
            how = f"failed with exit status {status}" if status > 0 else f"was ended by signal {-status}"
            said = [
                f"its {name} ended: {ending(text)}" for name, text in (("output", output), ("errors", errors)) if text
            ]
            raise ChildProcessError("; ".join([f"{printable(shlex.join(words), 200)} {how}", *said]) + ".")
        return Run(seconds, output)

    def _wait_for(self, words: list[str], output: _Tail, errors: _Tail) -> tuple[int, float]:
        start = time.perf_counter()
        try:
            process = subprocess.Popen(
                words, stdin=subprocess.DEVNULL, stdout=output.inlet, stderr=errors.inlet, start_new_session=True
            )
        except OSError as error:
            raise OSError(error.errno, f"cannot run {printable(shlex.join(words), 200)}: {error.strerror}.") from error
        self._running.add(process)
        try:
            if self.reason:  # halted while it was starting
                _end(process)
            return process.wait(), time.perf_counter() - start
        finally:
            self._running.discard(process)
            _end(process)
            process.wait()

    def halt(self, reason: str) -> None:
        """End the commands that are running, and start no more."""
        self.reason = self.reason or reason
        for process in list(self._running):
            _end(process)

    @contextmanager
    def limited(self, seconds: float | None) -> Iterator[None]:
        """Halt after so many seconds, on Ctrl-C, or when this process is asked to end."""
        names = ("SIGINT", "SIGTERM", "SIGHUP", "SIGQUIT") * (threading.current_thread() is threading.main_thread())
        numbers = [getattr(signal, name) for name in names if hasattr(signal, name)]
        heeded = [number for number in numbers if signal.getsignal(number) not in (signal.SIG_IGN, None)]
        before = {number: signal.signal(number, lambda *_: self.halt(INTERRUPTED)) for number in heeded}
        timer = threading.Timer(min(seconds or threading.TIMEOUT_MAX, threading.TIMEOUT_MAX), self.halt, [TIME_LIMIT])
        timer.start()
        try:
            yield
        finally:
            timer.cancel()
            for number, handler in before.items():
                signal.signal(number, handler)


PLACE = "{}"
MAX_ITEM_BYTES = 2**28
_QUOTED = re.compile(r"""\\.|'[^']*'|"(?:\\.|[^"\\])*\"""", re.S)
_SHELL_SYNTAX = re.compile(r"[|<>`]|&&|&(?=\s|$)|;|\$[\w({]|^\s*\w+=|(?<!\S)~/")
_SHELLS = frozenset(("sh", "bash", "dash", "zsh", "ksh", "ash", "fish", "csh", "tcsh"))


def _script_in(words: list[str]) -> str:
    """The text that a command such as ``sh -c`` hands to a shell, if any."""
    for start in (place for place, word in enumerate(words) if PurePath(word).name in _SHELLS):
        for place in range(start + 1, len(words)):
            if re.fullmatch(r"-[a-z]*c[a-z]*", words[place]):
                return next((word for word in words[place + 1 :] if not word.startswith("-")), "")
    return ""


def words_of(command: str, takes_items: bool) -> list[str]:
    """A command line split as a shell would split it. What only a shell could carry out is refused."""
    name = f"the command '{printable(command, 200)}'"
    try:
        words = shlex.split(command)
    except ValueError as error:
        raise ValueError(f"{name} cannot be split into words: {str(error).lower()}") from None
    if not words:
        raise ValueError("a command is empty")
    if syntax := _SHELL_SYNTAX.search(_QUOTED.sub("-", command)):
        raise ValueError(
            f"{name} has {printable(syntax[0].strip())}, but no shell runs it: quote that to pass it on, "
            "or write sh -c '...'"
        )
    if takes_items and not any(PLACE in word for word in words):
        raise ValueError(f"{name} has no {PLACE} to take the item")
    if takes_items and PLACE in _script_in(words):
        raise ValueError(f"{name} would run each item as shell code; write sh -c '... \"$1\" ...' sh {PLACE}")
    return words


def distinct_names(commands: Sequence[str]) -> list[str]:
    """The commands, numbered where one is given twice, as in a test of the noise."""
    repeated = len(set(commands)) < len(commands)
    return [f"{number}: {command}" if repeated else command for number, command in enumerate(commands, 1)]


def time_of(processes: Processes, words: list[str], _item: object = None) -> float:
    """The wall time of one run, in seconds."""
    return processes.run(words).seconds


def score_of(processes: Processes, words: list[str], item: str) -> float:
    """The number on the last line that the command prints for this item."""
    output = processes.run([word.replace(PLACE, item) for word in words]).output.strip()
    try:
        return float(output.splitlines()[-1])
    except (ValueError, IndexError):
        said = f"its output ended: {ending(output)}" if output else "it printed nothing"
        raise ValueError(f"the last line that a command prints must be its score, one number, but {said}.") from None


def read_items(path: str, encoding: str | None = None) -> tuple[list[str], list[str]]:
    """Each line that is not blank, just as it stands, and notes on the reading."""
    notes, name = Notes(), printable(path)
    with Path(path).open("rb") as file:
        raw = file.read(MAX_ITEM_BYTES + 1)
    if len(raw) > MAX_ITEM_BYTES:
        raise ValueError(f"{name} is over the limit of {MAX_ITEM_BYTES >> 20} MB for a file of items")
    try:
        text = raw.decode(choose_encoding(raw, encoding, notes))
    except ValueError as error:
        raise ValueError(f"{name}: {error}") from None
    lines = re.split(r"\r*\n|\r", text.removesuffix("\x1a").rstrip("\r\n"))
    items = [line for line in (line.lstrip("\ufeff") for line in lines) if line.strip()]
    if not items or "\0" in text:
        raise ValueError(f"{name} is {'not text' if items else 'empty'}; it must have an item on each line")
    if padded := [item for item in items if item != item.strip()]:
        notes.add(f"Spaces at either end are part of an item, as in {quote(padded[0])} ({len(padded):,} in all).")
    blank = f"; {plural(len(lines) - len(items), 'blank line')} left out" * (len(lines) > len(items))
    return items, [f"Read {plural(len(items), 'item')} from {name}{blank}", *notes.lines]
