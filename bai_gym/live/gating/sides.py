"""The ways to run one side of a gate once: a benchmark tool's command, a command that is timed, or a function."""

import gc
import hashlib
import shutil
import tempfile
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

from bai_gym.adapters import Benchmark, Report, Run, read_output, read_path
from bai_gym.adapters.tools import plain
from bai_gym.live.processes import Command, ending
from bai_gym.live.timeouts import call_with_alarm
from bai_gym.support import checks

OUT = "{out}"
Side = Callable[[], Report]
_CLOCK_SLACK = 2.0  # seconds; some file systems keep no finer times
_SAME_RUNS = 4  # so many first runs with the very same output were not measured; a pass takes more rounds


def report_of_costs(costs: Mapping[str, float], unit: str = "") -> Report:
    """A report with one sample of each benchmark. The unit is "s", or "" if it is not known."""
    parts = "cost", unit, bool(unit), False, False
    return Report(plain.ADAPTER, {name: Benchmark(name, name, *parts, [Run([cost])]) for name, cost in costs.items()})


@contextmanager
def _fresh_path(command: Command) -> Iterator[Path]:
    """An absolute path that does not exist yet, for ``{out}``. Whatever a run makes of it is removed afterwards."""
    if not any(OUT in word for word in (*command.words, *(command.prepare or ()))):
        yield Path(OUT)
        return
    folder = tempfile.mkdtemp(prefix="bai-gym-")
    try:
        yield Path(folder, "out").absolute()
    finally:
        shutil.rmtree(folder, ignore_errors=True)


@contextmanager
def _collector_paused() -> Iterator[None]:
    """Reading makes many small objects and no cycles. Searching them for cycles would take a third of its time."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


@dataclass
class ToolCommand:
    """A command that prints its benchmarks' results, or writes them to ``{out}``."""

    command: Command
    measure: str | None
    _digests: list[bytes] = field(default_factory=list)

    @_collector_paused()
    def __call__(self) -> Report:
        with _fresh_path(self.command) as out:
            started = time.time()
            output = self.command.run(str(out)).output
            if any(OUT in word for word in self.command.words):
                return self._written(out, started, output)
        try:
            return read_output(output, self.measure)
        except ValueError as error:
            raise ValueError(f"the command's output cannot be used: {error}") from None

    def _written(self, out: Path, started: float, output: str) -> Report:
        files = sorted(file for file in (out, *out.rglob("*")) if file.is_file())
        if not files:
            said = f"its output ended: {ending(output)}" if output.strip() else "it printed nothing"
            raise ValueError(f"the command wrote nothing to {OUT}, which is a new path in each run; {said}")
        if max(file.stat().st_mtime for file in files) < started - _CLOCK_SLACK:
            raise ValueError(f"{OUT} is stale: it is older than the run. Have the tool write it anew each time")
        try:
            report = read_path(out, self.measure)
        except ValueError as error:
            raise ValueError(f"{OUT} cannot be used: {error}") from None
        if len(self._digests) < _SAME_RUNS:
            self._refuse_copies(report, files)
        return report

    def _refuse_copies(self, report: Report, files: list[Path]) -> None:
        """A tool's timings never repeat to the last byte. The costs that a user's own harness writes may be exact."""
        self._digests.append(hashlib.sha256(b"".join(map(Path.read_bytes, files))).digest())
        is_timed = report.tool is not plain.ADAPTER and any(
            benchmark.is_time for benchmark in report.benchmarks.values()
        )
        if is_timed and self._digests.count(self._digests[0]) == _SAME_RUNS:
            raise ValueError(
                f"{OUT} is stale: {_SAME_RUNS} runs wrote the very same timings, so they are copies of one result. "
                "Have the tool measure anew each time"
            )


@dataclass
class WallTime:
    """A command whose wall time is the one benchmark."""

    command: Command

    def __call__(self) -> Report:
        with _fresh_path(self.command) as out:
            return report_of_costs({"wall time": self.command.run(str(out)).seconds}, "s")


@dataclass
class Function:
    """A function that returns a cost, or a dict of costs by name. ``prepare`` is called before each of its calls."""

    function: Callable[[], object]
    prepare: Callable[[], object] | None
    timeout: float | None

    def __call__(self) -> Report:
        if self.prepare:
            self.prepare()
        result = call_with_alarm(lambda _: self.function(), None, self.timeout) if self.timeout else self.function()
        costs = result if isinstance(result, Mapping) else {"cost": result}
        if not costs:
            raise ValueError("the function returned no cost")
        for name in costs:
            if not isinstance(name, str):
                raise TypeError(f"a benchmark's name must be text, got {checks.short_repr(name)}")
        return report_of_costs({name: _cost(name, cost) for name, cost in costs.items()})


def _cost(name: str, value: object) -> float:
    if type(value) is float and 0 <= value <= checks.LARGEST:  # the usual case, without the cost of the checks
        return value
    return checks.non_negative(f"the cost {checks.short_repr(name)}", value)
