"""Command lines as the arms of a race."""

import math
import re
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from bai_gym.data.formats.decoding import choose_encoding
from bai_gym.data.notes import Notes, plural, quote
from bai_gym.live.calls import CallOptions, FinalTimeout
from bai_gym.live.processes import TIME_LIMIT, Command, Halted, Processes, ending
from bai_gym.live.racing.run import Race
from bai_gym.support import units
from bai_gym.support.findings import Finding, Level
from bai_gym.support.text import labels, printable

MAX_ITEM_BYTES = 2**28
LEAST_ROUNDS, DEFAULT_ROUNDS, DEFAULT_SECONDS = 10, 100, 10.0
"""By default, no timed command is judged before 100 rounds, or as many as fit in 10 s, and at least 10."""


def _duration(seconds: float) -> str:
    unit = units.readable_unit(seconds, "s")
    value = units.convert(seconds, "s", unit)
    return f"{value:,.{0 if value >= 100 else 1}f} {units.symbol(unit)}"


def distinct_names(commands: Sequence[str]) -> list[str]:
    """The commands, numbered where one is given twice, as in a test of the noise."""
    repeated = len(set(commands)) < len(commands)
    return [f"{number}: {command}" if repeated else command for number, command in enumerate(commands, 1)]


class ScoringCommand(Command):
    """A command that prints its score."""

    def __call__(self, item: str) -> float:
        """The number on the last line that the command prints for this item."""
        output = self.run(item).output.strip()
        try:
            return float(output.splitlines()[-1])
        except (ValueError, IndexError):
            said = f"its output ended: {ending(output)}" if output else "it printed nothing"
            raise ValueError(
                f"the last line that a command prints must be its score, one number, but {said}."
            ) from None


@dataclass
class TimedCommand(Command):
    """A command whose score is its wall time. Its first call begins with ``warmup`` runs that do not count.

    ``forgiving`` says that a run may fail, and so a warm-up may too.
    """

    warmup: int = 1
    forgiving: bool = False
    runs: int = 0
    seconds: float = 0.0

    def __call__(self, item: object) -> float:
        """The seconds of one run."""
        try:
            while self.warmup:
                self._warm_up()
                self.warmup -= 1
            seconds = self.run().seconds
        except TimeoutError as error:
            advice = "" if self.forgiving else " Raise that, or give --failure as the time of such a run."
            raise FinalTimeout(f"{error}{advice}") from None
        self.runs, self.seconds = self.runs + 1, self.seconds + seconds
        return seconds

    def _warm_up(self) -> None:
        try:
            self.run()
        except OSError as error:
            if isinstance(error, Halted) or not self.forgiving:
                raise


class CommandRace(Race):
    """A race of commands that print their scores. It ends with a verdict when its processes are halted."""

    def __init__(
        self,
        commands: dict[str, Any],
        items: list[str] | None,
        options: CallOptions,
        time_limit: float | None,
        **keywords: Any,
    ) -> None:
        self._commands, self._time_limit = commands, time_limit
        self._processes: Processes = next(iter(commands.values())).processes
        super().__init__(commands, items, replace(options, pause=self._processes.pause), **keywords)

    def _work(self) -> None:
        with self._processes.limited(self._time_limit):
            super()._work()

    def _findings(self) -> Iterator[Finding]:
        yield from super()._findings()
        if self._processes.reason == TIME_LIMIT and not self._standings.stopped:
            yield Finding("time-limit", Level.NOTE, self._out_of_time(), prominent=True)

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
                    self._store.mark(rounds=standings.rounds)  # it depends on the clock, and a replay must match
        super()._judge()

    def _findings(self) -> Iterator[Finding]:
        yield from super()._findings()
        standings = self._standings
        if self._context.gate and standings.rounds and not (standings.stopped or standings.any_failed):
            text = (
                "On a noisy machine, a few slow runs can keep a test of means open. bai-gym gate --time OLD NEW "
                "compares the typical round instead, and settles much sooner there."
            )
            yield Finding("gate-on-signs", Level.NOTE, text, prominent=True)

    def _status(self) -> tuple[float, str]:
        commands = zip(labels(self._commands, 20), self._commands.values(), strict=True)
        words = [f"{name}: {_duration(command.seconds / command.runs)}" for name, command in commands if command.runs]
        running, seconds = self._processes.longest_running() or ("", 0.0)
        if seconds > 1:
            words.insert(0, f"{printable(running, 20)} has run for {_duration(seconds)}")
        return self._standings.progress, ", ".join([f"{self._standings.rounds:,} rounds", *words])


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
    return items, [f"Read {plural(len(items), 'item')} from {name}{blank}", *(note.text for note in notes.findings)]
