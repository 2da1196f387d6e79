"""Calling the user's arms for ``identify`` and ``race``, so that an error or Ctrl-C loses no result that has come."""

import asyncio
import inspect
import math
import os
import pickle
import random
import time
import uuid
from collections import Counter
from collections.abc import Callable, Hashable, Mapping
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, CancelledError, Future, ThreadPoolExecutor, wait
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Generic, Self, TypeVar

from bai_gym.families.family import Family
from bai_gym.live.background import Blocking, DaemonThreads, start_coroutine
from bai_gym.live.processes import Halted
from bai_gym.live.running import announce, uninterrupted
from bai_gym.live.timeouts import call_with_alarm, has_alarm
from bai_gym.live.verdict import Context
from bai_gym.simulation.arms import checked_reward
from bai_gym.support import checks
from bai_gym.support.findings import Finding, Level
from bai_gym.support.text import printable

Key = TypeVar("Key")
Arm = Callable[[Any], Any]
GRACE = 3.0
"""The seconds for which running calls are awaited after Ctrl-C, and the least after an error."""
FIRST_WAIT, WAIT_GROWTH, LONGEST_WAIT = 0.1, 3.0, 60.0
"""The seconds before a call's first retry, the factor from each wait to the next, and the most seconds."""
_POLL = 0.25  # on Windows, Ctrl-C does not break into a wait
_LEAST_QUEUED = 32  # an executor has so many calls at hand, so that no worker waits for us
_LONGEST_TIMEOUT = 1e8
_MOST_LATER_ERRORS = 3
_BLOCKING_IN_ALL, _BLOCKING_A_CALL = 0.2, 0.01  # an arm that blocks the event loop for more seconds is named
_LATE = 0.05  # a result is late if it comes so many seconds after its timeout


class FinalTimeout(TimeoutError):
    """A timeout that is not tried again, since that would hide the slow calls."""


class _NoTimeout(ValueError):
    def __str__(self) -> str:
        return (
            "timeout cannot end a plain function in a thread, or on Windows. Write the arms with async def, "
            "or set the time limit in the client that they call"
        )


_NOT_THE_ARMS_FAULT = Halted, _NoTimeout, BrokenExecutor, pickle.PicklingError
_CALL_ERRORS = Exception, asyncio.CancelledError


def _error_text(error: BaseException) -> str:
    return printable(f"{type(error).__name__}: {error}", 200).rstrip(".: ")


def _with_notes(error: BaseException) -> str:
    return " ".join([f"{_error_text(error)}.", *map(printable, getattr(error, "__notes__", []))])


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
    argument: object
    retries_left: int
    wait: float
    started: float = 0.0
    blocking: Blocking | None = None  # only a coroutine has this
    error: BaseException | None = None  # that of the last try


class _Task:
    """One try of a call for a worker, as an object that Dask neither looks into nor takes for an equal one."""

    def __init__(self, arm: Arm, argument: object, timeout: float | None) -> None:
        self.arm, self.argument, self.timeout, self.token = arm, argument, timeout, uuid.uuid4().hex


def _perform(task: _Task) -> object:
    if task.timeout is None:
        return task.arm(task.argument)
    if not has_alarm():
        raise _NoTimeout
    return call_with_alarm(task.arm, task.argument, task.timeout)


def is_async(arm: object) -> bool:
    """Whether an arm is written with ``async def``. A lambda that returns a coroutine shows that only when called."""
    while isinstance(arm, partial):
        arm = arm.func
    return inspect.iscoroutinefunction(arm) or inspect.iscoroutinefunction(type(arm).__call__)


class Calls(Generic[Key]):
    """Makes calls in turn, as coroutines, in threads or on an executor, and tries those that fail again.

    Each call has a key of the caller's choice. ``take(key, result)`` gets each result or ``Failure`` once, on this
    thread. ``describe(key)`` names a call, for its error. ``renew(key)``, if given, makes the argument of a retry,
    since the failed try may have changed its own.

    Start calls within a ``with`` block. If an error or Ctrl-C ends the block, calls that have not begun are cancelled.
    The others are awaited for a limited time, and their results are taken.
    """

    def __init__(
        self,
        arms: Mapping[Hashable, Arm],
        options: CallOptions,
        family: Family,
        take: Callable[[Key, Any], None],
        describe: Callable[[Key], str],
        renew: Callable[[Key], object] | None = None,
    ) -> None:
        self._names, self._arms, self._options = list(arms), list(arms.values()), options
        self._take, self._describe, self._renew = take, describe, renew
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
        self._first_failure: Finding | None = None
        self._blocked, self._awaited = [0.0] * len(arms), [0] * len(arms)  # each arm's seconds, and its coroutines
        self._late, self._slowest = 0, 0.0

    @property
    def open(self) -> int:
        """How many calls were started and are not yet taken."""
        return len(self._running) + len(self._waiting)

    def start(self, key: Key, arm: int, argument: object, retry: bool = True) -> None:
        """Call the arm at this position as soon as there is room. In turn, its result is taken before this returns."""
        if self._direct:  # the usual case, kept short: most of a race's own time for a call is spent here
            try:
                result = self._arms[arm](argument)
            except _CALL_ERRORS as error:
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
            if self._renew:
                call.argument = self._renew(call.key)
            self._try(call)

    def score_of(self, failure: Failure, key: Key, arm: int) -> float:
        """Count a failed call, and give the score that it takes."""
        assert self._failure is not None
        if not self._first_failure:  # a wrong key or a typing error fails every call, and is best known at once
            call, error = self._describe(key), _error_text(failure.error)
            text = f"The first failure, scored {self._failure:g}, was of {call}: {error}."
            self._first_failure = Finding("first-failure", Level.NOTE, text, prominent=True)
            announce(self._first_failure)
        self.failures[self._names[arm]] += 1
        return self._failure

    def reported(self, context: Context) -> Context:
        """The context with the calls' findings, and each arm's retries and failures if either was allowed or seen."""
        context = context.adding(*filter(None, [self._first_failure, self._blocking_arm()]))
        if not (self._options.retries or self._failure is not None or self.retries or self.failures):
            return context
        return replace(
            context,
            retries={name: self.retries[name] for name in self._names},
            failures={name: self.failures[name] for name in self._names},
            failure_score=self._failure,
        )

    def _blocking_arm(self) -> Finding | None:
        """Name the async arm that blocks the event loop most, if that matters.

        A late result might have missed its timeout on a free loop too. If that would be scored, this is a caution.
        """
        seconds = max(self._blocked)
        arm = self._blocked.index(seconds)
        slows_others = not self.in_turn and seconds > max(_BLOCKING_IN_ALL, _BLOCKING_A_CALL * self._awaited[arm])
        late = self._late if seconds > _LATE else 0  # a busy machine can also make a result late
        if not (slows_others or late):
            return None
        text = (
            f"Arm {checks.short_repr(self._names[arm])} blocked the event loop for {seconds:,.1f} s in all, which "
            "stopped every other call. Use an async client in it, or asyncio.to_thread."
        )
        if late:
            text += f" Results that came after the timeout ({late:,}) were kept, so a slow call may have passed."
        level = Level.CAUTION if late and self._failure is not None else Level.NOTE
        return Finding("blocking-arm", level, text, prominent=True)

    def _call(self, key: Key, arm: int, argument: object, retry: bool) -> _Call[Key]:
        return _Call(key, arm, argument, self._options.retries if retry else 0, FIRST_WAIT)

    def _try(self, call: _Call[Key]) -> None:
        arm, timeout = self._arms[call.arm], self._options.timeout
        call.started, call.blocking = time.monotonic(), None
        if self._executor is not None and call.arm not in self._async:
            with uninterrupted():
                self._running[self._executor.submit(_perform, _Task(arm, call.argument, timeout))] = call
            return
        alarmed = timeout and call.arm not in self._async and has_alarm()
        try:
            result = call_with_alarm(arm, call.argument, timeout) if timeout and alarmed else arm(call.argument)
        except _CALL_ERRORS as error:
            self._fail(call, error)
            return
        self._receive(call, result)
        # Only now is it known that the arm is plain. Beside async arms it may run here; else it would need a thread.
        if timeout and not call.blocking and not (alarmed and (self.in_turn or self._async)):
            raise _NoTimeout

    def _receive(self, call: _Call[Key], result: Any) -> None:
        if not hasattr(result, "__await__"):
            self._take(call.key, result)
            return
        with uninterrupted():
            call.started, call.blocking = time.monotonic(), Blocking()
            self._running[start_coroutine(result, self._options.timeout, call.blocking)] = call

    def _fail(self, call: _Call[Key], error: BaseException) -> None:
        """Have the call tried again, take it as a failure, or raise its error."""
        if isinstance(error, CancelledError | asyncio.CancelledError):  # it has no text, and may be no Exception
            cause, error = error, RuntimeError("the call, or a task that it was waiting for, was cancelled")
            error.__cause__ = cause
        forgivable = isinstance(error, Exception) and not isinstance(error, _NOT_THE_ARMS_FAULT)
        if forgivable and call.retries_left and not isinstance(error, FinalTimeout):
            # Calls that failed together must not all come back together.
            self._waiting.append((time.monotonic() + call.wait * self._jitter.uniform(1, 1.25), call))
            call.error = error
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
                self._finish(future, self._running.pop(future))

    def _finish(self, future: Future[object], call: _Call[Key]) -> None:
        if call.blocking:
            self._blocked[call.arm] += call.blocking.seconds
            self._awaited[call.arm] += 1
            self._late += call.blocking.overrun > _LATE
        elif future.cancelled():
            raise CancelledError(f"the executor cancelled the call of {self._describe(call.key)}")
        if (error := CancelledError() if future.cancelled() else future.exception()) is not None:
            self._fail(call, error)
            return
        self._slowest = max(self._slowest, time.monotonic() - call.started)
        self._receive(call, future.result())

    def __enter__(self) -> Self:
        if self._options.concurrency > 1 and not self._options.timeout:
            self._executor = DaemonThreads(self.slots)  # for plain arms; it starts no thread until one is called
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        running = self._running.items()
        self._running = {future: call for future, call in running if call.blocking or not future.cancel()}
        failed = error if isinstance(error, Exception) and not isinstance(error, Halted) else None
        later: dict[str, BaseException] = {}
        with suppress(KeyboardInterrupt):  # Ctrl-C ends the wait, and must not take the place of the error
            self._await_running(failed, later)
        while any(future.done() for future in self._running):
            with suppress(KeyboardInterrupt):
                self._take_late(0, later)
        for future in self._running:
            future.cancel()
        if self._executor is not self._options.executor:
            self._executor.shutdown(wait=False)
        later |= {_error_text(call.error): call.error for _, call in self._waiting if call.error}
        for other in list(later.values())[:_MOST_LATER_ERRORS]:
            text = f"Another call failed with {_with_notes(other)}"
            if not failed:
                announce(Finding("call-error", Level.NOTE, text))
            elif _error_text(other) != _error_text(failed):
                failed.add_note(text)

    def _await_running(self, error: Exception | None, later: dict[str, BaseException]) -> None:
        """Take the results that are already paid for. After an error, wait as long as a sound call may need."""
        patience = max(GRACE, 2 * self._slowest, self._options.timeout or 0) if error else GRACE
        start = time.monotonic()
        while self._running and (waited := time.monotonic() - start) < patience:
            if error and waited >= _POLL:
                text = (
                    f"{_with_notes(error)} The calls that are still running ({len(self._running):,}) get up to "
                    f"{patience:,.0f} s to finish; Ctrl-C ends that wait."
                )
                announce(Finding("call-error", Level.NOTE, text))
                error = None
            self._take_late(_POLL, later)

    def _take_late(self, patience: float, errors: dict[str, BaseException]) -> None:
        """Take the calls that end after the run has, and keep their errors by their text."""
        try:
            self._take_finished(patience)
        except Halted:
            pass
        except (Exception, SystemExit) as error:
            errors.setdefault(_error_text(error), error)
