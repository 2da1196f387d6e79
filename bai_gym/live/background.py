"""The threads and the event loop on which arms run side by side. A call that hangs there lets the process end."""

import asyncio
import os
import sys
import threading
import time
from collections.abc import Awaitable, Callable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from contextvars import Context, ContextVar
from dataclasses import dataclass
from functools import cache, partial
from queue import SimpleQueue
from typing import Any, TypeVarTuple

from bai_gym.live.timeouts import timeout_error

Args = TypeVarTuple("Args")
_LOOP_THREAD = "bai-gym coroutines"
_LEAST_BLOCK = 0.001  # a shorter step, in seconds, is the ordinary work of a coroutine
_LOOP_WORKERS = min(32, (os.cpu_count() or 1) + 4)  # as in asyncio's own pool


class DaemonThreads(ThreadPoolExecutor):
    """A pool of threads that Python does not wait for at its exit, as it does for those of the standard pool."""

    def __init__(self, workers: int) -> None:
        super().__init__(workers)
        self._jobs: SimpleQueue[tuple[Future[Any], Callable[[], object]] | None] = SimpleQueue()
        self._idle, self._started = threading.Semaphore(0), 0

    def submit(self, function: Callable[..., Any], /, *arguments: Any, **keywords: Any) -> Future[Any]:
        """Queue a call, and start a thread for it if none is idle."""
        future: Future[Any] = Future()
        self._jobs.put((future, partial(function, *arguments, **keywords)))
        if not self._idle.acquire(blocking=False) and self._started < self._max_workers:
            self._started += 1
            threading.Thread(target=self._serve, daemon=True).start()
        return future

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        """Let each thread end after the queued calls. This never waits."""
        for _ in range(self._started):
            self._jobs.put(None)

    def _serve(self) -> None:
        for future, call in iter(self._jobs.get, None):
            if future.set_running_or_notify_cancel():
                try:
                    future.set_result(call())
                except BaseException as error:
                    future.set_exception(error)
            self._idle.release()


@dataclass(slots=True)
class Blocking:
    """The seconds for which one call and its inner tasks have blocked the event loop.

    ``overrun`` is the seconds by which its result came after its timeout, which only a blocked loop allows.
    """

    seconds: float = 0.0
    overrun: float = 0.0


_BLOCKING: ContextVar[Blocking] = ContextVar("blocking")

if sys.platform == "win32":
    _PlatformLoop = asyncio.ProactorEventLoop
else:
    _PlatformLoop = asyncio.SelectorEventLoop


class _FairLoop(_PlatformLoop):
    """An event loop that charges no call for the time in which another call blocks it.

    A blocking client inside ``async def`` stops every coroutine. Each timer is therefore put off by the time that
    other calls have blocked since it was set. That covers our timeout, and those of the arms' own clients.
    """

    _blocked = 0.0

    def call_soon(
        self, callback: Callable[[*Args], object], *args: *Args, context: Context | None = None
    ) -> asyncio.Handle:
        return super().call_soon(self._timed, callback, args, context=context)

    def call_at(
        self, when: float, callback: Callable[[*Args], object], *args: *Args, context: Context | None = None
    ) -> asyncio.TimerHandle:
        own, set_timer = _BLOCKING.get(Blocking()), super().call_at
        by_others_before = self._blocked - own.seconds

        def ring() -> None:
            if timer.cancelled():
                return
            if (due := when + self._blocked - own.seconds - by_others_before) > self.time() + _LEAST_BLOCK:
                set_timer(due, ring, context=context)
            else:
                self._timed(callback, args)

        timer = set_timer(when, ring, context=context)
        return timer

    def _timed(self, callback: Callable[..., object], args: tuple[object, ...]) -> None:
        start = time.perf_counter()
        callback(*args)
        if (seconds := time.perf_counter() - start) > _LEAST_BLOCK:
            self._blocked += seconds
            _BLOCKING.get(Blocking()).seconds += seconds


@cache
def _loop() -> asyncio.AbstractEventLoop:
    """The event loop of all coroutines. It has a thread of its own, since a notebook's loop is busy running us.

    It lasts as long as the process, because a user's client or semaphore stays bound to the loop that first used it.
    """
    loop = _FairLoop()
    loop.set_default_executor(DaemonThreads(_LOOP_WORKERS))

    def serve() -> None:
        while True:
            with suppress(KeyboardInterrupt, SystemExit):  # a coroutine raised it, and its future passes it on
                loop.run_forever()

    threading.Thread(target=serve, name=_LOOP_THREAD, daemon=True).start()
    return loop


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_loop.cache_clear)


async def _awaited(awaitable: Awaitable[object], timeout: float | None, blocking: Blocking) -> object:
    _BLOCKING.set(blocking)
    start = time.monotonic()
    try:
        async with asyncio.timeout(timeout) as limit:
            result = await awaitable
    except TimeoutError:
        if timeout and limit.expired():
            raise timeout_error(timeout) from None
        raise
    blocking.overrun = max(0, time.monotonic() - start - timeout) if timeout else 0
    return result


def start_coroutine(awaitable: Awaitable[object], timeout: float | None, blocking: Blocking) -> Future[object]:
    """Run a coroutine in the background, and add to ``blocking`` whenever it blocks the loop.

    After ``timeout`` seconds, if given, it is cancelled with a ``TimeoutError``.
    """
    if threading.current_thread().name == _LOOP_THREAD:
        raise RuntimeError("an async arm cannot itself wait for async arms; call race or identify by asyncio.to_thread")
    return asyncio.run_coroutine_threadsafe(_awaited(awaitable, timeout, blocking), _loop())
