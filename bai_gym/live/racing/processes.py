"""Users' commands as child processes: never through a shell, and none left running."""

import os
import shlex
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import NamedTuple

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


class Runner:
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
