"""The text that ``go test -bench`` prints: a line for each run, with a name, a count, and values with their units.

A line such as 'pkg: sort' sets a configuration for the results below it.
"""

import re
from collections.abc import Iterator, Sequence
from typing import Any

from bai_gym.adapters.adapter import Adapter, Measure, Result

_VALUE = r"[-+]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][-+]?\d+)?|NaN|[-+]?Inf"
_FIGURES = re.compile(rf"\d++(?:\s++(?:{_VALUE})\s++[^\s\d]\S*+)+")
_MARK = re.compile(
    rf"^[ \t]*(?:Benchmark\S*[ \t]+\d+[ \t]+(?:{_VALUE})[ \t]+\S+/op\b|goos: \w+$|--- FAIL: Benchmark)", re.MULTILINE
)
_NAME = re.compile(r"Benchmark[^a-z]")
_CONFIGURATION = re.compile(r"([a-z][^\sA-Z:]*):(?:\s+(.*))?")
_ENDING = re.compile(r"--- (FAIL|SKIP): (\S+)")
_CRASH = re.compile(r"panic: |fatal error: |signal: |exit status \d|FAIL(?:\s|$)")
_MOST_SETTINGS = 30  # any more are the lines of a log, and each would be copied to every result
_EXACT = ("B/op", "allocs/op")


class _Reader:
    """Reads line after line. Go prints a name before it runs the benchmark, so other output may part the two."""

    def __init__(self, measure: Measure) -> None:
        self.measure = measure
        self.results: list[Result] = []
        self.configuration: dict[str, str] = {}
        self.unit_properties: dict[tuple[str, str], str] = {}
        self.running = ""  # the benchmark that was named last, and has no figures yet
        self.interrupted = 0  # the number of the line on which other text followed that name
        self.failed: Result | None = None  # the last failure, while the lines below it may give the reason
        self.any_failure = False

    def read(self, number: int, line: str) -> None:
        if line.startswith("Benchmark"):
            self._read_named(number, line)
        elif self.running and _FIGURES.fullmatch(line) and "/" in line:
            self._add_figures(number, self.running, line)
        elif ending := _ENDING.search(line):
            self._end(number, ending[2], failed=ending[1] == "FAIL")
        elif _CRASH.match(line):
            if line.startswith(("panic", "fatal")) or not self.any_failure:
                self._fail(number, self.running, line)
            self.close()
        elif self.failed and ".go:" in line:
            self.failed.failure, self.failed = f"{self.failed.failure}: {line}", None
        elif line == "PASS":
            self.close()
        elif line.startswith("Unit ") and len(words := line.split()) > 2:
            self.unit_properties |= {(words[1], word.partition("=")[0]): word.partition("=")[2] for word in words[2:]}
        elif not self.running and (setting := _CONFIGURATION.fullmatch(line)):
            if len(self.configuration) < _MOST_SETTINGS or setting[1] in (*self.configuration, "pkg"):
                self.configuration = self.configuration | {setting[1]: setting[2] or ""}
        elif line.endswith("/op") and "Benchmark" in line and ".go:" not in line:
            self._fail(number, "", f"line {number} has other text before a result")

    def close(self) -> None:
        """Give up waiting for the figures of the benchmark that is running."""
        if self.interrupted:
            self._fail(self.interrupted, self.running, f"line {self.interrupted} has no whole result after the name")
        self.running, self.failed = "", None

    def _read_named(self, number: int, line: str) -> None:
        name, *rest = line.split(None, 1)
        if rest and _FIGURES.fullmatch(rest[0]):
            if self.interrupted:
                self.close()
            self._add_figures(number, name, rest[0])
        elif _NAME.match(name):
            self.close()
            self.running, self.interrupted = name, number if rest else 0
            if rest and (_ENDING.search(rest[0]) or _CRASH.match(rest[0])):
                self.read(number, rest[0])

    def _add_figures(self, number: int, name: str, figures: str) -> None:
        words = figures.split()
        if words[0] == "0":  # how Go reports a benchmark that is about to panic
            self.running, self.interrupted = name, number
            return
        values = {words[at + 1]: words[at] for at in range(1, len(words), 2)}
        result = self._add(number, name, {"name": name, "iterations": words[0], **values, **self.configuration})
        if unit := self.measure.wanted if self.measure.wanted in values else self.measure.among(values):
            result.measure = result.unit = unit
            result.samples, result.exact = ([float(values[unit])],), unit in _EXACT
            if self.unit_properties:
                result.better = {"higher": "higher", "lower": "lower"}.get(self._property(unit, "better"), "")
                result.exact |= self._property(unit, "assume") == "exact"

    def _property(self, unit: str, name: str) -> str:
        return self.unit_properties.get((unit, name), "")

    def _end(self, number: int, name: str, failed: bool) -> None:
        if failed:
            self.failed = self._fail(number, name if name.startswith("Benchmark") else "", f"--- FAIL: {name}")
        elif name.startswith("Benchmark"):
            self._add(number, name, {})

    def _fail(self, number: int, name: str, message: str) -> Result:
        result = self._add(number, name, {})
        result.failure, self.any_failure = message, True
        return result

    def _add(self, number: int, name: str, fields: dict[str, str]) -> Result:
        package = self.configuration.get("pkg")
        full_name = f"{package}.{name}" if package and name else name
        self.results.append(result := Result(full_name, name, fields))
        result.context, result.line = self.configuration, number
        self.running, self.interrupted, self.failed = "", 0, None
        return result


def _read(text: str, measure: Measure) -> Iterator[Result]:
    reader = _Reader(Measure("ns/op") if measure.wanted is None and " ns/op" in text else measure)
    for number, line in enumerate(text.split("\n"), 1):
        reader.read(number, line.strip())
    reader.close()
    return iter(reader.results)


def printed_text(events: Sequence[Any]) -> str:
    """The text within the events of ``go test -json``, package by package, or "" if these are no such events."""
    by_package: dict[str, list[str]] = {}
    for event in events:
        if isinstance(event, dict) and event.get("Action") == "output":
            by_package.setdefault(str(event.get("Package")), []).append(str(event.get("Output", "")))
    return "".join(part for parts in by_package.values() for part in parts)


ADAPTER = Adapter(
    "Go",
    lambda text: ("Benchmark" in text or "goos: " in text) and bool(_MARK.search(text)),
    _read,
    identity=("name", "pkg"),
    export="add -bench=. to go test, or -test.bench=. to a test binary",
    shorter_runs="-benchtime=1ms -count=20 (for a test binary, -test.benchtime=1ms -test.count=20)",
    printed=("ok  \t",),
    reads_text=True,
    repeats=True,
)
