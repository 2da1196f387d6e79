"""Ending one call of a plain function after so many seconds, by an alarm signal."""

import signal
import threading
import time
from collections.abc import Callable
from typing import Any


def timeout_error(seconds: float) -> TimeoutError:
    """The error of a call that was ended at its timeout."""
    return TimeoutError(f"the call gave no result within the timeout of {seconds:g} s")


class _Alarm(BaseException):
    """It is no ``Exception``, so that the arm's own handlers let it pass."""


def has_alarm() -> bool:
    """Whether a plain call on this thread can be ended."""
    return hasattr(signal, "setitimer") and threading.current_thread() is threading.main_thread()


def call_with_alarm(function: Callable[[Any], object], argument: object, seconds: float) -> object:
    """Call ``function(argument)``, and break into it after ``seconds`` as Ctrl-C would, with a ``TimeoutError``."""
    armed = True

    def ring(*_: object) -> None:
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
        raise timeout_error(seconds) from None
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, signal.SIG_DFL if other_handler is None else other_handler)
        if other_delay:  # the program's own alarm goes on
            signal.setitimer(signal.ITIMER_REAL, max(other_delay - (time.monotonic() - start), 1e-6), other_interval)
