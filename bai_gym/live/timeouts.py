"""Ending one call of a user's arm after so many seconds: a coroutine by cancelling it, a plain call by an alarm."""

import asyncio
import os
import signal
import threading
import time
from collections.abc import Awaitable, Callable
from concurrent.futures import Future
from contextlib import suppress
from functools import cache
from typing import Any

_LOOP_THREAD = "bai-gym coroutines"


def _too_late(seconds: float) -> TimeoutError:
    return TimeoutError(f"the call gave no result within the timeout of {seconds:g} s")


@cache
def _loop() -> asyncio.AbstractEventLoop:
    """The event loop of all coroutines. It has a thread of its own, since a notebook's loop is busy running us.

    It lasts as long as the process, because a user's client or semaphore stays bound to the loop that first used it.
    """
    loop = asyncio.new_event_loop()

    def serve() -> None:
        while True:
            with suppress(KeyboardInterrupt, SystemExit):  # a coroutine raised it, and its future passes it on
                loop.run_forever()

    threading.Thread(target=serve, name=_LOOP_THREAD, daemon=True).start()
    return loop


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_loop.cache_clear)


async def _awaited(awaitable: Awaitable[Any], seconds: float | None) -> Any:
    try:
        async with asyncio.timeout(seconds) as limit:
            return await awaitable
    except TimeoutError:
        if seconds and limit.expired():
            raise _too_late(seconds) from None
        raise


def start_coroutine(awaitable: Awaitable[Any], seconds: float | None) -> Future[Any]:
    """Run a coroutine in the background. After ``seconds``, if given, it is cancelled with a ``TimeoutError``."""
    if threading.current_thread().name == _LOOP_THREAD:
        raise RuntimeError("an async arm cannot itself wait for async arms; call race or identify by asyncio.to_thread")
    return asyncio.run_coroutine_threadsafe(_awaited(awaitable, seconds), _loop())


class _Alarm(BaseException):
    """It is no ``Exception``, so that the arm's own handlers let it pass."""


def has_alarm() -> bool:
    """Whether a plain call on this thread can be ended."""
    return hasattr(signal, "setitimer") and threading.current_thread() is threading.main_thread()


def call_with_alarm(function: Callable[[Any], Any], argument: Any, seconds: float) -> Any:
    """Call ``function(argument)``, and break into it after ``seconds`` as Ctrl-C would, with a ``TimeoutError``."""
    armed = True

    def ring(*_: Any) -> None:
        if armed:
            raise _Alarm

    start, (other_delay, other_interval) = time.monotonic(), signal.setitimer(signal.ITIMER_REAL, 0)
    other_handler = signal.signal(signal.SIGALRM, ring)
    try:
        try:
            signal.setitimer(signal.ITIMER_REAL, seconds)
            return function(argument)
        finally:
            armed = False
    except _Alarm:
        raise _too_late(seconds) from None
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, signal.SIG_DFL if other_handler is None else other_handler)
        if other_delay:  # the program's own alarm goes on
            signal.setitimer(signal.ITIMER_REAL, max(other_delay - (time.monotonic() - start), 1e-6), other_interval)
