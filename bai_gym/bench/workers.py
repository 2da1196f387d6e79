"""Spreading chunks of runs over threads, or over a user's executor."""

import os
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Executor, Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from itertools import islice
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from bai_gym.kernels.guards import watched
from bai_gym.support import checks
from bai_gym.support.memory import memory_size

Task = TypeVar("Task")
_IN_FLIGHT = 1024
_SUMMARY_BYTES = 40  # a run's seed, and its share of the arrays that a summary makes


def worker_count(workers: int | None) -> int:
    """A checked number of threads; by default, the cores that this process may use."""
    if workers is not None:
        return checks.whole("workers", workers, 1, 4096)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def seeds_of(seed: int | None, runs: int, bytes_a_run: int = 0) -> NDArray[np.int64]:
    """Distinct episode seeds, short enough for a spreadsheet. More runs extend the list.

    Runs whose results, at ``bytes_a_run``, would not fit in memory are refused.
    """
    runs, each, memory = checks.whole("runs", runs, 1, 10**9), bytes_a_run + _SUMMARY_BYTES, memory_size()
    if runs * each > memory:
        raise ValueError(
            f"runs must be at most {int(memory / each):,} here: {runs:,} need {runs * each / 1e9:,.1f} GB of memory, "
            f"and there are {memory / 1e9:,.1f} GB"
        )
    first = int(np.random.SeedSequence(checks.seed(seed)).generate_state(1, np.uint64)[0]) >> 16
    return np.arange(first, first + runs)


@contextmanager
def threads(workers: int) -> Iterator[tuple[Executor, NDArray[np.bool_]]]:
    """A pool, and a flag that kernels poll. It is set on the way out, so that Ctrl-C does not wait for an episode."""
    halt = np.zeros(1, bool)
    pool = ThreadPoolExecutor(workers, "bai-gym", setattr, (watched, "halt", halt))
    try:
        yield pool, halt
    finally:
        halt[0] = True
        pool.shutdown(cancel_futures=True)


def drain(
    tasks: Iterable[Task],
    submit: Callable[[Task], Future[Any]],
    finish: Callable[[Task, Any], None],
    ahead: int = _IN_FLIGHT,
) -> None:
    """Submit tasks, at most ``ahead`` at a time, and hand each result to ``finish`` on this thread."""
    waiting, running = iter(tasks), dict[Future[Any], Task]()
    try:
        while True:
            for task in islice(waiting, ahead - len(running)):
                running[submit(task)] = task
            if not running:
                return
            for future in wait(running, timeout=0.25, return_when=FIRST_COMPLETED).done:
                finish(running.pop(future), future.result())
    finally:
        for future in running:
            future.cancel()
