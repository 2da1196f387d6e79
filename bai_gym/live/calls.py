"""Calling the user's arms for ``identify`` and ``race``, so that an error or Ctrl-C loses no result that has come."""

import inspect
import math
import os
import pickle
import random
import signal
import threading
import time
import uuid
import warnings
from collections import Counter
from collections.abc import Callable, Hashable, Iterator, Mapping
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, CancelledError, Future, ThreadPoolExecutor, wait
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Generic, Self, TypeVar

from tqdm import tqdm

from bai_gym.families.family import Family
from bai_gym.live.timeouts import call_with_alarm, has_alarm, start_coroutine
from bai_gym.live.verdict import Context, Verdict
from bai_gym.simulation.arms import checked_reward
from bai_gym.support import checks
from bai_gym.support.text import printable

Key = TypeVar("Key")
Arm = Callable[[Any], Any]
GRACE = 3.0
"""The seconds for which running calls are awaited after Ctrl-C."""
FIRST_WAIT, WAIT_GROWTH, LONGEST_WAIT = 0.1, 3.0, 60.0
"""The seconds before a call's first retry, the factor from each wait to the next, and the most seconds."""
_POLL = 0.25  # on Windows, Ctrl-C does not break into a wait
_LEAST_QUEUED = 32  # an executor has so many calls at hand, so that no worker waits for us
_LONGEST_TIMEOUT = 1e8
_BAR = "evidence {percentage:3.0f}%|{bar}| {elapsed}{postfix}"


class Halted(Exception):
    """An arm raises this to end the run. Its call does not count."""


class FinalTimeout(TimeoutError):
    """A timeout that is not tried again, since that would hide the slow calls."""


class _NoTimeout(ValueError):
    def __str__(self) -> str:
        return (
            "timeout cannot end a plain function in a thread, or on Windows. Write the arms with async def, "
            "or set the time limit in the client that they call"
        )


_NOT_THE_ARMS_FAULT = Halted, _NoTimeout, BrokenExecutor, CancelledError, pickle.PicklingError


@contextmanager
def uninterrupted() -> Iterator[None]:
    """Put off Ctrl-C until the block ends."""
    if threading.current_thread() is not threading.main_thread() or not callable(signal.getsignal(signal.SIGINT)):
        yield
        return
    pressed: list[Any] = []
    handler: Any = signal.signal(signal.SIGINT, lambda *event: pressed.append(event))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)
    if pressed:
        handler(*pressed[0])


def warn_gently(message: str, stacklevel: int = 1) -> None:
    """Warn, but stay silent where warnings are errors: the results matter more."""
    with suppress(UserWarning):
        warnings.warn(message, stacklevel=stacklevel + 1)


@dataclass
class CallOptions:
    """How to call the arms. The fields are the keywords of ``race`` and ``identify``; ``pause`` sleeps."""

    executor: Any = None
    concurrency: int = 1
    retries: int = 0
    timeout: float | None = None
    failure: float | None = None
    pause: Callable[[float], None] = time.sleep

    def __post_init__(self) -> None:
        if hasattr(self.executor, "get_executor"):  # a Dask client
            self.executor = self.executor.get_executor(pure=False)
        if self.executor is not None and (isinstance(self.executor, type) or not hasattr(self.executor, "submit")):
            raise TypeError(f"executor must be such as ThreadPoolExecutor(8), got {checks.short_repr(self.executor)}")
        self.concurrency = checks.whole("concurrency", self.concurrency, 1, 10_000)
        self.retries = checks.whole("retries", self.retries, 0)
        if self.executor is not None and self.concurrency > 1:
            raise ValueError("give concurrency or an executor, not both")
        if self.timeout is not None:
            self.timeout = min(checks.number("timeout", self.timeout), _LONGEST_TIMEOUT)
            if self.timeout <= 0:
                raise ValueError(f"timeout must be above 0 seconds, got {self.timeout:g}")

    @property
    def slots(self) -> int:
        """How many calls run at once. For an executor that does not say, the number of cores."""
        if self.executor is None:
            return self.concurrency
        if hasattr(client := getattr(self.executor, "_client", None), "nthreads"):
            return max(1, sum(client.nthreads().values()))  # type: ignore[union-attr]
        return getattr(self.executor, "_max_workers", None) or os.cpu_count() or 1


@dataclass(frozen=True)
class Failure:
    """In place of a result: the call failed at every try, and the user gave a ``failure`` score."""

    error: BaseException


@dataclass(slots=True)
class _Call(Generic[Key]):
    key: Key
    arm: int
    argument: Any
    retries_left: int
    wait: float
    awaited: bool = False


class _Task:
    """One try of a call for a worker, as an object that Dask neither looks into nor takes for an equal one."""

    def __init__(self, arm: Arm, argument: Any, timeout: float | None) -> None:
        self.arm, self.argument, self.timeout, self.token = arm, argument, timeout, uuid.uuid4().hex


def _perform(task: _Task) -> Any:
    if task.timeout is None:
        return task.arm(task.argument)
    if not has_alarm():
        raise _NoTimeout
    return call_with_alarm(task.arm, task.argument, task.timeout)


def is_async(arm: Any) -> bool:
    """Whether an arm is written with ``async def``. A lambda that returns a coroutine shows that only when called."""
    while isinstance(arm, partial):
        arm = arm.func
    return inspect.iscoroutinefunction(arm) or inspect.iscoroutinefunction(type(arm).__call__)


class Calls(Generic[Key]):
    """Makes calls in turn, as coroutines, in threads or on an executor, and tries those that fail again.

    Each call has a key of the caller's choice. ``take(key, result)`` gets each result or ``Failure`` once, on this
    thread. ``describe(key)`` names a call, for its error.

    Start calls within a ``with`` block. If an error ends the block, calls that have not begun are cancelled, and
    the others are awaited and taken; after Ctrl-C, for ``GRACE`` seconds at most.
    """

    def __init__(
        self,
        arms: Mapping[Hashable, Arm],
        options: CallOptions,
        family: Family,
        take: Callable[[Key, Any], None],
        describe: Callable[[Key], str],
    ) -> None:
        self._names, self._arms, self._options = list(arms), list(arms.values()), options
        self._take, self._describe = take, describe
        self._failure = None if options.failure is None else checked_reward("failure", options.failure, family)
        self._async = {position for position, arm in enumerate(self._arms) if is_async(arm)}
        self._executor, self.slots = options.executor, options.slots
        self.in_turn = self._executor is None and self.slots == 1
        self._direct = self.in_turn and not options.timeout
        self._room = self.slots if self._executor is None else max(2 * self.slots, _LEAST_QUEUED)
        if self._executor is not None and self._async:
            raise ValueError("async arms run side by side with concurrency=, and take no executor")
        if options.timeout and isinstance(self._executor, ThreadPoolExecutor):
            raise _NoTimeout
        self._running: dict[Future[Any], _Call[Key]] = {}
        self._waiting: list[tuple[float, _Call[Key]]] = []  # each with the time of its next try
        self._jitter = random.Random()
        self.retries: Counter[Hashable] = Counter()
        self.failures: Counter[Hashable] = Counter()
        self._first_failure = ""

    @property
    def open(self) -> int:
        """How many calls were started and are not yet taken."""
        return len(self._running) + len(self._waiting)

    def start(self, key: Key, arm: int, argument: Any, retry: bool = True) -> None:
        """Call the arm at this position as soon as there is room. In turn, its result is taken before this returns."""
        if self._direct:  # the usual case, kept short: most of a race's own time for a call is spent here
            try:
                result = self._arms[arm](argument)
            except Exception as error:
                self._fail(self._call(key, arm, argument, retry), error)
            else:
                if not hasattr(result, "__await__"):
                    return self._take(key, result)
                self._receive(self._call(key, arm, argument, retry), result)
        else:
            while self.open >= self._room:
                self.collect()
            self._try(self._call(key, arm, argument, retry))
        while self.in_turn and (self._running or self._waiting):
            self.collect()

    def collect(self) -> None:
        """Wait a moment for a call to end, and take all that have. A call's error is raised here."""
        now = time.monotonic()
        due = min((moment for moment, _ in self._waiting), default=math.inf)
        if self._running:
            self._take_finished(max(0, min(_POLL, due - now)))
        elif self._waiting:
            self._options.pause(max(0, due - now))
            now = max(now, due)
        ready = [call for moment, call in self._waiting if moment <= now]
        self._waiting = [entry for entry in self._waiting if entry[0] > now]
        for call in ready:
            self.retries[self._names[call.arm]] += 1
            self._try(call)

    def score_of(self, failure: Failure, key: Key, arm: int) -> float:
        """Count a failed call, and give the score that it takes."""
        assert self._failure is not None
        if not self._first_failure:  # a wrong key or a typing error fails every call, and is best known at once
            error = printable(f"{type(failure.error).__name__}: {failure.error}", 200).rstrip(".: ")
            self._first_failure = f"The first failure, scored {self._failure:g}, was of {self._describe(key)}: {error}."
            warn_gently(self._first_failure)
        self.failures[self._names[arm]] += 1
        return self._failure

    def reported(self, context: Context) -> Context:
        """The context of a verdict, with the retries and failures of each arm if either was allowed or seen."""
        if not (self._options.retries or self._failure is not None or self.retries or self.failures):
            return context
        return replace(
            context,
            retries={name: self.retries[name] for name in self._names},
            failures={name: self.failures[name] for name in self._names},
            failure_score=self._failure,
            notes=[*filter(None, [self._first_failure]), *context.notes],
        )

    def _call(self, key: Key, arm: int, argument: Any, retry: bool) -> _Call[Key]:
        return _Call(key, arm, argument, self._options.retries if retry else 0, FIRST_WAIT)

    def _try(self, call: _Call[Key]) -> None:
        arm, timeout = self._arms[call.arm], self._options.timeout
        if self._executor is not None and call.arm not in self._async:
            with uninterrupted():
                call.awaited = False
                self._running[self._executor.submit(_perform, _Task(arm, call.argument, timeout))] = call
            return
        alarmed = timeout and call.arm not in self._async and has_alarm()
        try:
            result = call_with_alarm(arm, call.argument, timeout) if timeout and alarmed else arm(call.argument)
        except Exception as error:
            self._fail(call, error)
            return
        self._receive(call, result)
        # Only now is it known that the arm is plain. Beside async arms it may run here; else it would need a thread.
        if timeout and not call.awaited and not (alarmed and (self.in_turn or self._async)):
            raise _NoTimeout

    def _receive(self, call: _Call[Key], result: Any) -> None:
        if not hasattr(result, "__await__"):
            self._take(call.key, result)
            return
        with uninterrupted():
            call.awaited = True
            self._running[start_coroutine(result, self._options.timeout)] = call

    def _fail(self, call: _Call[Key], error: BaseException) -> None:
        """Have the call tried again, take it as a failure, or raise its error."""
        forgivable = isinstance(error, Exception) and not isinstance(error, _NOT_THE_ARMS_FAULT)
        if forgivable and call.retries_left and not isinstance(error, FinalTimeout):
            # Calls that failed together must not all come back together.
            self._waiting.append((time.monotonic() + call.wait * self._jitter.uniform(1, 1.25), call))
            call.retries_left, call.wait = call.retries_left - 1, min(call.wait * WAIT_GROWTH, LONGEST_WAIT)
        elif forgivable and self._failure is not None:
            self._take(call.key, Failure(error))
        else:
            error.add_note(f"This came from {self._describe(call.key)}.")
            raise error

    def _take_finished(self, patience: float) -> None:
        wait(self._running, patience, FIRST_COMPLETED)
        with uninterrupted():
            for future in [future for future in self._running if future.done()]:  # wait overlooks cancelled ones
                call = self._running.pop(future)
                if (error := future.exception()) is not None:
                    self._fail(call, error)
                else:
                    self._receive(call, future.result())

    def __enter__(self) -> Self:
        if self._options.concurrency > 1 and not self._options.timeout:
            self._executor = ThreadPoolExecutor(self.slots)  # for plain arms; it starts no thread until one is called
        return self

    def __exit__(self, kind: Any, error: BaseException | None, traceback: Any) -> None:
        running = self._running.items()
        self._running = {future: call for future, call in running if call.awaited or not future.cancel()}
        deadline = time.monotonic() + (GRACE if isinstance(error, KeyboardInterrupt) else math.inf)
        try:
            while self._running and time.monotonic() < deadline:
                with suppress(Exception):  # the first error is the one to report
                    self._take_finished(_POLL)
        finally:
            while any(future.done() for future in self._running):
                with suppress(Exception, KeyboardInterrupt):
                    self._take_finished(0)
            for future in self._running:
                future.cancel()
            if self._executor is not self._options.executor:
                self._executor.shutdown(wait=False)


@contextmanager
def _progress_bar(status: Callable[[], tuple[float, str]], progress: bool | None) -> Iterator[None]:
    """A bar that a thread keeps up to date, so that it also moves during a long call."""
    over = threading.Event()

    def draw() -> None:
        while not over.wait(bar.mininterval):
            bar.n, words = status()
            bar.set_postfix_str(words)

    with tqdm(total=1.0, bar_format=_BAR, disable=None if progress is None else not progress, leave=False) as bar:
        painter = threading.Thread(target=draw, daemon=True)
        if not bar.disable:
            painter.start()
        try:
            yield
        finally:
            over.set()
            if not bar.disable:
                painter.join()


def run_to_verdict(
    work: Callable[[], None],
    verdict: Callable[[], Verdict],
    status: Callable[[], tuple[float, str]],
    progress: bool | None,
    how_to_resume: str,
    stacklevel: int = 3,
) -> Verdict:
    """Run ``work()`` under a progress bar, and give the verdict however it ends.

    Ctrl-C gives the verdict so far with a warning, and any error carries it as its attribute ``verdict``. Each caution
    is also a warning. ``status``, which another thread calls, gives the bar its share, from 0 to 1, and a few words.
    """
    try:
        with _progress_bar(status, progress):
            work()
    except KeyboardInterrupt:
        warn_gently(f"The run was interrupted. {how_to_resume}", stacklevel)
        return verdict()
    except Exception as error:
        error.verdict = verdict()  # type: ignore[attr-defined]
        error.add_note(how_to_resume)
        raise
    found = verdict()
    try:
        for caution in found.cautions:
            warnings.warn(caution, stacklevel=stacklevel)
    except UserWarning as error:
        error.verdict = found  # type: ignore[attr-defined]
        raise
    return found
