"""Spreads runs over threads, worker processes or a user's executor."""

import os
import queue
import signal
import sys
import threading
import time
import warnings
from collections import defaultdict, deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Executor, Future, ThreadPoolExecutor, wait
from contextlib import ExitStack, contextmanager, suppress
from functools import lru_cache
from itertools import islice
from typing import Any, NamedTuple, TypeVar

import cloudpickle
import numpy as np

from bai_gym.bench.job import Job
from bai_gym.bench.runs import Runs
from bai_gym.kernels.guards import watched
from bai_gym.support import checks
from bai_gym.support.arrays import Flags, Integers
from bai_gym.support.findings import BAIWarning
from bai_gym.support.warning_classes import WorkerWarning

AnyTask = TypeVar("AnyTask")
_SHORT_JOB = 0.1  # seconds; a job that ends sooner starts no worker process
# The seconds for which a thread that feeds a worker waits for the GIL. Python's default, 5 ms, would idle the worker.
_SWITCH_INTERVAL = 2e-4
_KERNELS_WORTH_A_PROCESS = 12  # with this many loops to compile, a second process saves time


class Task(NamedTuple):
    """Consecutive runs of one job: the job's number, the number of the first run, and the runs' seeds."""

    job: int
    start: int
    seeds: Integers


def worker_count(workers: int | None) -> int:
    """Check a number of workers. The default is the number of cores that this process may use."""
    if workers is not None:
        return checks.whole("workers", workers, 1, 4096)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@contextmanager
def threads(workers: int) -> Iterator[tuple[Executor, Flags]]:
    """Open a thread pool, with a flag that kernels poll. It is set on exit, so Ctrl-C need not await an episode."""
    halt = np.zeros(1, bool)
    pool = ThreadPoolExecutor(workers, "bai-gym", setattr, (watched, "halt", halt))
    try:
        yield pool, halt
    finally:
        halt[0] = True
        pool.shutdown(cancel_futures=True)


def run_tasks(
    tasks: Iterable[AnyTask],
    submit: Callable[[AnyTask], Future[Any]],
    finish: Callable[[AnyTask, Any], None],
    in_flight: int = 1024,
) -> None:
    """Submit tasks, at most ``in_flight`` at a time, and hand each result to ``finish`` on this thread."""
    waiting, running = iter(tasks), dict[Future[Any], AnyTask]()
    try:
        while True:
            for task in islice(waiting, in_flight - len(running)):
                running[submit(task)] = task
            if not running:
                return
            for future in wait(running, timeout=0.25, return_when=FIRST_COMPLETED).done:
                finish(running.pop(future), future.result())
    finally:
        for future in running:
            future.cancel()


@contextmanager
def _worker_process() -> Iterator[Executor]:
    """Start one worker process, and kill it on exit. It ignores Ctrl-C, and ends if its parent does."""
    from loky import ProcessPoolExecutor

    def set_up(parent: int) -> None:  # a local function is sent by value, so it runs before any slow import
        def end_with_parent() -> None:
            while os.getppid() == parent:
                time.sleep(0.2)
            os._exit(0)

        signal.signal(signal.SIGINT, signal.SIG_IGN)
        os.dup2(2, 1)  # what an agent prints must stay out of the command's output
        threading.Thread(target=end_with_parent, daemon=True).start()

    env = {"OMP_NUM_THREADS": os.environ.get("OMP_NUM_THREADS", "1")}
    pool = ProcessPoolExecutor(1, initializer=set_up, initargs=(os.getpid(),), env=env)
    try:
        yield pool
    finally:
        pool.shutdown(kill_workers=True)


def _prepare_each(jobs: list[Job]) -> None:
    for job in jobs:
        job.prepare()


def prepare_all(jobs: list[Job], workers: int) -> None:
    """Compile what the jobs need.

    Numba compiles on one thread. When there is much to compile, a second process works through the jobs in reverse
    order and fills the disk cache.
    """
    jobs = sorted(jobs, key=lambda job: job.core.problem.family)  # a family's kernels share most of their parts
    distinct = {
        (type(job.agent), job.core.problem.family, type(job.core._settings.stopping)): job
        for job in jobs
        if job.compiled and type(job.agent).__module__.startswith("agents.")
    }
    with ExitStack() as stack:
        if workers > 1 and len(distinct) >= _KERNELS_WORTH_A_PROCESS:
            with suppress(OSError):  # the second process only saves time; this one can do it all
                stack.enter_context(_worker_process()).submit(_prepare_each, list(distinct.values())[::-1])
        _prepare_each(jobs)


_unpickled = lru_cache(maxsize=1)(cloudpickle.loads)


def _run_in_worker(pickled_job: bytes, seeds: Integers | None) -> tuple[Runs | None, list[Warning]]:
    """Play these seeds, and return the runs with the warnings that they gave. Without seeds, only compile the job."""
    with warnings.catch_warnings(record=True) as caught:
        job = _unpickled(pickled_job)
        runs = job.prepare() if seeds is None else job.run(seeds, np.zeros(1, bool))
    sys.stdout.flush()
    given = (warning.message for warning in caught)  # a user's own class of warning may not be picklable
    return runs, [warning if isinstance(warning, BAIWarning) else UserWarning(str(warning)) for warning in given]


class SharedPlay:
    """Plays plain Python agents on every core.

    The calling process plays from the start. Workers join in once they are ready, so a short job never waits for one.
    A task that fails in a worker is played again here, where its error has the user's own traceback.
    """

    def __init__(self, jobs: list[Job], tasks: list[Task]) -> None:
        self._jobs, self._count = jobs, len(tasks)
        self._waiting: dict[int, deque[Task]] = defaultdict(deque)
        for task in tasks:
            self._waiting[task.job].append(task)
        self._pickles: dict[int, bytes] = {}
        self._cannot_be_sent: dict[int, BaseException] = {}
        for number in self._waiting:
            try:
                self._pickles[number] = jobs[number].pickled()
            except TypeError as error:
                self._cannot_be_sent[number] = error.__cause__ or error
        self._returned: queue.SimpleQueue[tuple[Task, Any]] = queue.SimpleQueue()
        self._workers, self._lock = ExitStack(), threading.Lock()
        self._is_long, self._is_over = threading.Event(), threading.Event()

    def play(self, processes: int, finish: Callable[[Task, Runs], None]) -> None:
        """Play every task, and hand each with its runs to ``finish`` on this thread."""
        interval = sys.getswitchinterval()
        with warnings.catch_warnings(), self._workers:
            warnings.showwarning = _without_repeats(warnings.showwarning)
            try:
                sys.setswitchinterval(_SWITCH_INTERVAL)
                for _ in range(min(processes, self._count) - 1):
                    threading.Thread(target=self._feed_worker, daemon=True).start()
                for _ in range(self._count):
                    finish(*self._next_result())
            finally:
                sys.setswitchinterval(interval)
                with self._lock:
                    self._is_over.set()

    def _take(self, job: int) -> Task | None:
        with suppress(IndexError):
            return self._waiting[job].popleft()
        return None

    def _next_result(self) -> tuple[Task, Runs]:
        """Return a task that a worker has finished, with its runs. If there is none, play a task in this process."""
        task = next(filter(None, map(self._take, self._waiting)), None) if self._returned.empty() else None
        outcome = None
        while task is None:
            with suppress(queue.Empty):  # a wait without a limit cannot be interrupted by Ctrl-C on Windows
                task, outcome = self._returned.get(timeout=0.25)
        job, name = self._jobs[task.job], type(self._jobs[task.job].agent).__name__
        if isinstance(outcome, tuple):
            for warning in outcome[1]:
                _show_warning(warning)
            return task, outcome[0]
        if isinstance(outcome, BrokenExecutor):
            seeds = f"the seeds {task.seeds[0]} to {task.seeds[-1]}"
            raise ChildProcessError(f"a worker process died while {name} played {seeds}; --workers 1 starts none")
        runs = job.run(task.seeds, np.zeros(1, bool))
        if outcome is not None:
            cause = f"{type(outcome).__name__}: {outcome}"
            _show_warning(WorkerWarning(f"{name} failed in a worker, so it goes on in one process: {cause}"))
        elif task.job in self._cannot_be_sent and self._is_long.is_set():
            cause = str(self._cannot_be_sent[task.job])
            _show_warning(WorkerWarning(f"{name} cannot be sent to workers, so it uses one core: {cause}"))
        return task, runs

    def _feed_worker(self) -> None:
        """Start a worker, and hand it tasks one at a time. After a failure it leaves that job's tasks alone."""
        if self._is_over.wait(_SHORT_JOB):
            return
        self._is_long.set()
        worker = None
        for job, pickled_job in self._pickles.items():
            task = None
            try:
                with self._lock:
                    if self._is_over.is_set() or not self._waiting[job]:
                        continue
                    worker = worker or self._workers.enter_context(_worker_process())
                    ready = worker.submit(_run_in_worker, pickled_job, None)
                ready.result()
                while task := self._take(job):
                    self._returned.put((task, worker.submit(_run_in_worker, pickled_job, task.seeds).result()))
            except (Exception, SystemExit) as error:
                if task is None:
                    self._cannot_be_sent[job] = error
                else:
                    self._returned.put((task, error))


def _show_warning(warning: Warning) -> None:
    """Show a warning that no filter turns into an error, since the results are sound."""
    warnings.showwarning(warning, type(warning), __file__, 0)


def _without_repeats(show: Callable[..., None]) -> Callable[..., None]:
    """Wrap ``showwarning`` so that it shows each text once, since every process gives the same warnings."""
    seen = set()

    def show_new(message: Any, *details: Any) -> None:
        if str(message) not in seen:
            seen.add(str(message))
            show(message, *details)

    return show_new
