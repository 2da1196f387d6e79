"""``gate``: one verdict on a whole suite of benchmarks."""

import math
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

from bai_gym.display.figures import picture_format, save_picture
from bai_gym.live.gating.options import DEFAULT_WITHIN, gate_options
from bai_gym.live.gating.picture import gate_chart
from bai_gym.live.gating.rounds import DEFAULT_SAMPLES, DEFAULT_SECONDS, DEFAULT_WARMUP, Rounds, Schedule, check_seconds
from bai_gym.live.gating.saved import gate_on_files
from bai_gym.live.gating.sides import Function
from bai_gym.live.timeouts import has_alarm
from bai_gym.live.verdict import Verdict
from bai_gym.support import checks
from bai_gym.support.files import PathLike, check_outputs, replacing
from bai_gym.support.text import printable

Step = Callable[[], Any]


def gate(
    old: PathLike | Step,
    new: PathLike | Step,
    within: str | Mapping[str, str] = DEFAULT_WITHIN,
    *,
    only: str | Iterable[str] | None = None,
    skip: str | Iterable[str] | None = None,
    measure: str | None = None,
    score: str = "best",
    delta: float = 0.05,
    time_limit: float = DEFAULT_SECONDS,
    max_samples: int = DEFAULT_SAMPLES,
    prepare: Step | Sequence[Step] | None = None,
    timeout: float | None = None,
    warmup: int = DEFAULT_WARMUP,
    seed: int | None = None,
    progress: bool | None = None,
    markdown: PathLike | None = None,
    plot: PathLike | None = None,
) -> Verdict:
    """Find out whether any benchmark of the new side is slower than that of the old side by more than a margin.

    Two functions are called in rounds, in a random order, until each benchmark has passed or failed. The guarantee is
    about what they return. Each should measure in a fresh process, since one that lives on keeps its luck, such as
    its layout in memory, for every round. On two saved files or folders, no error rate is claimed.

    Args:
        old: A function ``f()`` that returns a cost, or a dict of costs by name. Or the path of a benchmark tool's
            saved results.
        new: Another of the same kind.
        within: The slowdown allowed, as a percentage, or a dict of those by pattern, where the last match counts. In a
            pattern, ``*`` stands for any text.
        only: A pattern, or several. Only the benchmarks that match count.
        skip: Patterns of benchmarks that do not count.
        measure: For saved results, another of the tool's measures, such as ``"B/op"``.
        score: How the samples of one process become its score: ``"best"``, ``"median"`` or ``"mean"``.
        delta: The chance that you accept of a wrong failure, and that of a wrong pass.
        time_limit: The seconds after which no call begins. There, as after Ctrl-C, the standings so far are returned.
        max_samples: The most calls of both functions together, without the warm-up.
        prepare: A function to call before each call of either side, or a list of one for each side.
        timeout: The seconds after which a call is ended with an error. It needs the main thread of a POSIX process.
        warmup: The first rounds, whose costs do not count.
        seed: Sets the random order within each round.
        progress: Show a bar (default: on a terminal).
        markdown: A file for a report in Markdown, such as a pull request's comment.
        plot: A file for a picture of each ratio with its interval: .png, .svg or .pdf.

    Returns:
        The ``Verdict``, with a ``standing``, ``ratios``, ``ratio_intervals`` and ``counts`` under each benchmark's full
        name. Its ``exit_status`` is 0 for a pass, 1 for a failure, and 3 if there is neither. If a call raises an
        error, that has the standings so far as its attribute ``verdict``.

    Example:
        >>> verdict = bai_gym.gate(lambda: {"parse": 1.0, "dump": 2.0}, lambda: {"parse": 1.5, "dump": 2.0})
        >>> verdict.standing, verdict.exit_status
        ({'parse': 'failed', 'dump': 'passed'}, 1)
    """
    options, schedule = (
        gate_options(within, only, skip, measure, score, delta),
        Schedule(time_limit, max_samples, warmup, seed),
    )
    schedule.check(options)
    if isinstance(old, str | os.PathLike) and isinstance(new, str | os.PathLike):
        if prepare is not None or timeout is not None:
            raise ValueError("prepare and timeout are for functions, and saved files are not run")
        check_reports(markdown, plot, (old, new))
        verdict = gate_on_files(old, new, options)
    elif callable(old) and callable(new):
        if measure is not None:
            raise ValueError("measure picks one of a benchmark tool's measures, but a function returns its costs")
        check_reports(markdown, plot)
        sides = _functions(old, new, prepare, timeout)
        verdict = Rounds(sides, options, schedule, "what the functions return").run(progress)
    else:
        got = f"{checks.short_repr(old)} and {checks.short_repr(new)}"
        raise TypeError(f"old and new must be two paths, or two functions f() that return costs; got {got}")
    try:
        write_reports(verdict, markdown, plot)
    except OSError as error:
        error.verdict = verdict  # type: ignore[attr-defined]
        raise
    return verdict


def _functions(old: Step, new: Step, prepare: Any, timeout: float | None) -> tuple[Function, Function]:
    steps = list(prepare) if isinstance(prepare, list | tuple) else [prepare, prepare]
    if len(steps) != 2 or not all(step is None or callable(step) for step in steps):
        raise TypeError(f"prepare must be a function f(), or one for each side, got {checks.short_repr(prepare)}")
    check_seconds("timeout", timeout)
    timeout = None if timeout == math.inf else timeout
    if timeout and not has_alarm():
        raise ValueError("timeout cannot end a function in a thread, or on Windows; set a limit in the function itself")
    return Function(old, steps[0], timeout), Function(new, steps[1], timeout)


def check_reports(markdown: PathLike | None, plot: PathLike | None, inputs: Sequence[PathLike] = ()) -> None:
    """Refuse a report that cannot be written, or that would replace another file of this gate, before any run."""
    check_outputs(markdown, plot)
    taken = set(map(os.path.realpath, inputs))
    for path in filter(None, (markdown, plot)):
        if os.path.realpath(path) in taken:
            raise ValueError(f"cannot write {printable(path)}: the gate also reads or writes it as another file")
        taken.add(os.path.realpath(path))
    if plot:
        picture_format(os.fspath(plot))


def write_reports(verdict: Verdict, markdown: PathLike | None, plot: PathLike | None) -> None:
    """Write the files that were asked for."""
    if markdown:
        with replacing(markdown, "w", encoding="utf-8") as file:
            file.write(verdict.to_markdown())
    if plot and verdict.samples:
        chart = gate_chart(verdict)
        save_picture(os.fspath(plot), chart.draw, chart.height)
