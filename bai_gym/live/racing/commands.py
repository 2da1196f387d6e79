"""Command lines as the arms of a race. They run through no shell, and none is left running."""

import math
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
from dataclasses import dataclass, replace
from pathlib import Path, PurePath
from typing import Any, NamedTuple

from bai_gym.data.formats.decoding import choose_encoding
from bai_gym.data.notes import Notes, plural, quote
from bai_gym.live.calls import CallOptions, FinalTimeout, Halted
from bai_gym.live.racing.run import Race
from bai_gym.live.verdict import Context, Verdict
from bai_gym.support import units
from bai_gym.support.text import labels, printable

_KEPT_BYTES, _SHOWN_LINES, _SHOWN_CHARACTERS = 65_536, 5, 400
TIME_LIMIT, INTERRUPTED = "time limit", "interrupted"
LEAST_ROUNDS, DEFAULT_ROUNDS, DEFAULT_SECONDS = 10, 100, 10.0
"""By default, no timed command is judged before 100 rounds, or as many as fit in 10 s, and at least 10."""


class _NotPrepared(Halted, ChildProcessError):
    """The step before a run has failed. That is no fault of the command, so it is neither tried again nor scored."""


class Run(NamedTuple):
    """A command's wall time in seconds, and the end of its standard output."""

    seconds: float
    output: str


def ending(text: str) -> str:
    """The last few lines of some output, as one inert line."""
    lines = [line.strip() for line in text.splitlines() if line.strip()]
    joined = " | ".join(lines[-_SHOWN_LINES:])
    return ("…" if len(joined) > _SHOWN_CHARACTERS else "") + printable(joined[-_SHOWN_CHARACTERS:])


def _line(words: list[str]) -> str:
    return printable(shlex.join(words), 200)


def _duration(seconds: float) -> str:
    unit = units.readable_unit(seconds, "s")
    value = units.convert(seconds, "s", unit)
    return f"{value:,.{0 if value >= 100 else 1}f} {units.symbol(unit)}"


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
    """Runs commands, from any thread, until it is halted.

    Attributes:
        reason: Why it was halted, or None.
        cut_off: The command that had then been running longest, and its seconds.
    """

    def __init__(self) -> None:
        self.reason: str | None = None
        self.cut_off: tuple[str, float] | None = None
        self._running: dict[subprocess.Popen[bytes], tuple[float, list[str]]] = {}

    def run(self, words: list[str], timeout: float | None = None) -> Run:
        """Run a command to its end, with no input. If it fails, the error has its status and the end of its output."""
        if self.reason:
            raise Halted
        tails = _Tail(), _Tail()
        try:
            status, seconds = self._wait_for(words, timeout, *tails)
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
        return Run(seconds, output)

    def _wait_for(self, words: list[str], timeout: float | None, output: _Tail, errors: _Tail) -> tuple[int, float]:
        start = time.perf_counter()
        try:
            process = subprocess.Popen(
                words, stdin=subprocess.DEVNULL, stdout=output.inlet, stderr=errors.inlet, start_new_session=True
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
        """Halt after so many seconds, on Ctrl-C, or when this process is asked to end."""
        on_main_thread = threading.current_thread() is threading.main_thread()
        names = ("SIGINT", "SIGTERM", "SIGHUP", "SIGQUIT") if on_main_thread else ()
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


@dataclass
class Command:
    """A command as an arm. ``prepare`` runs before each of its runs, and is not timed."""

    processes: Processes
    words: list[str]
    prepare: list[str] | None
    timeout: float | None

    def __call__(self, item: Any) -> float:
        """The number on the last line that the command prints for this item."""
        output = self._run(item).output.strip()
        try:
            return float(output.splitlines()[-1])
        except (ValueError, IndexError):
            said = f"its output ended: {ending(output)}" if output else "it printed nothing"
            raise ValueError(
                f"the last line that a command prints must be its score, one number, but {said}."
            ) from None

    def _run(self, item: str = PLACE) -> Run:
        if self.prepare:
            try:
                self.processes.run([word.replace(PLACE, item) for word in self.prepare])
            except OSError as error:
                raise _NotPrepared(f"--prepare: {error.strerror or error}") from error
        return self.processes.run([word.replace(PLACE, item) for word in self.words], self.timeout)


@dataclass
class TimedCommand(Command):
    """A command whose score is its wall time. Its first call begins with ``warmup`` runs that do not count.

    ``forgiving`` says that a run may fail, and so a warm-up may too.
    """

    warmup: int = 1
    forgiving: bool = False
    runs: int = 0
    seconds: float = 0.0

    def __call__(self, item: Any) -> float:
        """The seconds of one run."""
        try:
            while self.warmup:
                self._warm_up()
                self.warmup -= 1
            seconds = self._run().seconds
        except TimeoutError as error:
            advice = "" if self.forgiving else " Raise that, or give --failure as the time of such a run."
            raise FinalTimeout(f"{error}{advice}") from None
        self.runs, self.seconds = self.runs + 1, self.seconds + seconds
        return seconds

    def _warm_up(self) -> None:
        try:
            self._run()
        except OSError as error:
            if isinstance(error, Halted) or not self.forgiving:
                raise


class CommandRace(Race):
    """A race of commands that print their scores. It ends with a verdict when its processes are halted."""

    def __init__(
        self, commands: dict[str, Any], items: Any, options: CallOptions, time_limit: float | None, **keywords: Any
    ) -> None:
        self._commands, self._time_limit = commands, time_limit
        self._processes: Processes = next(iter(commands.values())).processes
        super().__init__(commands, items, replace(options, pause=self._processes.pause), **keywords)

    def _work(self) -> None:
        try:
            with self._processes.limited(self._time_limit):
                super()._work()
        except Halted:
            if not self._processes.reason:
                raise

    def _verdict(self) -> Verdict:
        if self._processes.reason == TIME_LIMIT and not self._standings.stopped:
            self._context = replace(self._context, notes=[self._out_of_time()])
        return super()._verdict()

    def _out_of_time(self) -> str:
        """What the time limit cut off, and the way out."""
        running, seconds = self._processes.cut_off or ("", 0.0)
        if running and self._standings.rounds < LEAST_ROUNDS:
            return (
                f"The time limit ended the race while {running} was running, {_duration(seconds)} into that run. "
                "Raise --time-limit, or end slow runs with --timeout and --failure."
            )
        near_tie = "" if self._standings.waiting else ", or accept a near tie with --epsilon"
        during = f" while {running} was running" if running else ""
        return f"The time limit ended the race{during}: raise --time-limit{near_tie}."


class TimedRace(CommandRace):
    """A race for the least mean wall time. With ``min_samples`` None, it waits for the default number of rounds."""

    timed = True

    def __init__(self, *arguments: Any, min_samples: int | None, **keywords: Any) -> None:
        super().__init__(*arguments, min_samples=min_samples or 0, **keywords)
        self._by_the_clock, self._began = min_samples is None, time.monotonic()

    def _work(self) -> None:
        if self._by_the_clock:
            earlier = self._store.rounds if self._store else None
            self._by_the_clock, rounds = earlier is None, DEFAULT_ROUNDS if earlier is None else earlier
            self._standings.min_samples = min(rounds, self._max_samples // len(self._commands))
        super()._work()

    def _rounds_to_score(self) -> int:
        return min(1, super()._rounds_to_score()) if self._by_the_clock else super()._rounds_to_score()

    def _judge(self) -> None:
        standings = self._standings
        if self._by_the_clock:
            # The sum of the times also covers the rounds that came from the file.
            spent = max(time.monotonic() - self._began, -sum(row.sum() for row in standings.scores()))
            allowed = min(DEFAULT_SECONDS, (self._time_limit or math.inf) / 2)
            no_time_for_another = spent * (1 + 1 / standings.rounds) > allowed and standings.rounds >= LEAST_ROUNDS
            if no_time_for_another or standings.rounds == DEFAULT_ROUNDS:
                self._by_the_clock, standings.min_samples = False, standings.rounds
                if self._store:
                    self._store.keep_rounds(standings.rounds)
        super()._judge()

    def _status(self) -> tuple[float, str]:
        commands = zip(labels(self._commands, 20), self._commands.values(), strict=True)
        words = [f"{name}: {_duration(command.seconds / command.runs)}" for name, command in commands if command.runs]
        running, seconds = self._processes.longest_running() or ("", 0.0)
        if seconds > 1:
            words.insert(0, f"{printable(running, 20)} has run for {_duration(seconds)}")
        return self._standings.progress, ", ".join([f"{self._standings.rounds:,} rounds", *words])

    def _with_reuse(self, context: Context) -> Context:
        if not (self._store and self._scorer.reused == self._scorer.scored > 0):
            return super()._with_reuse(context)
        caution = (
            f"Nothing was run now. These times are from {self._store.dates_of(self._scorer.races)}, and were matched "
            "by name alone. To time the commands as they are today, name another file."
        )
        return replace(context, reused=self._scorer.reused, cautions=[caution])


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
    blank = f"; {plural(len(lines) - len(items), 'blank line')} left out" if len(lines) > len(items) else ""
    return items, [f"Read {plural(len(items), 'item')} from {name}{blank}", *notes.lines]
