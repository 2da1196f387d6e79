"""Users' trials on an executor, run so that an error or Ctrl-C loses none that has finished."""

import os
import signal
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, Executor, Future, wait
from contextlib import contextmanager, suppress
from typing import Any, Generic, Self, TypeVar

from bai_gym.support import checks

Key = TypeVar("Key")
GRACE = 3.0
"""The seconds for which running trials are awaited after Ctrl-C."""
_POLL = 0.25  # on Windows, Ctrl-C does not break into a wait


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


def worker_count(executor: Any) -> int:
    """How many calls a pool, or a Dask client's executor, runs at once. For any other, the number of cores."""
    if hasattr(client := getattr(executor, "_client", None), "nthreads"):
        return max(1, sum(client.nthreads().values()))  # type: ignore[union-attr]
    return getattr(executor, "_max_workers", None) or os.cpu_count() or 1


class Trials(Generic[Key]):
    """Calls that run side by side. ``take(key, result)`` gets each result once, on the thread that collects.

    Use it in a ``with`` block. At its end, calls that have not begun are cancelled, and the others are awaited and
    taken; after Ctrl-C, for ``GRACE`` seconds at most. ``blame(key, error)`` may add a note to a call's error.
    """

    def __init__(
        self,
        executor: Executor,
        take: Callable[[Key, Any], None],
        blame: Callable[[Key, BaseException], None] = lambda key, error: None,
    ) -> None:
        if hasattr(executor, "get_executor"):  # a Dask client; it would take equal calls for one unless told not to
            executor = executor.get_executor(pure=False)
        if isinstance(executor, type) or not hasattr(executor, "submit"):
            raise TypeError(f"executor must be such as ThreadPoolExecutor(8), got {checks.shown(executor)}")
        self._executor, self._take, self._blame = executor, take, blame
        self.workers = worker_count(executor)
        self.running: dict[Future[Any], Key] = {}

    def start(self, key: Key, function: Callable[..., Any], *arguments: Any) -> None:
        """Submit a call."""
        with uninterrupted():
            self.running[self._executor.submit(function, *arguments)] = key

    def collect(self, patience: float = _POLL) -> None:
        """Wait a moment for a call to end, and take all that have. A call's error is raised here."""
        wait(self.running, patience, FIRST_COMPLETED)
        with uninterrupted():
            for future in [future for future in self.running if future.done()]:  # wait overlooks cancelled ones
                key = self.running.pop(future)
                if (error := future.exception()) is not None:
                    self._blame(key, error)
                    raise error
                self._take(key, future.result())

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: Any, error: BaseException | None, traceback: Any) -> None:
        self.running = {future: key for future, key in self.running.items() if future.done() or not future.cancel()}
        deadline = time.monotonic() + (GRACE if isinstance(error, KeyboardInterrupt) else float("inf"))
        try:
            while self.running and time.monotonic() < deadline:
                with suppress(*[Exception] * (error is not None)):  # the first error is the one to report
                    self.collect()
        finally:
            while any(future.done() for future in self.running):
                with suppress(Exception, KeyboardInterrupt):
                    self.collect(0)
