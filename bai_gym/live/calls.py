"""Calling the user's arms for ``identify`` and ``race``, so that an error or Ctrl-C loses no result that has come."""

import os
import signal
import threading
import time
import uuid
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, Executor, Future, wait
from contextlib import contextmanager, suppress
from typing import Any, Generic, Self, TypeVar

from tqdm import tqdm

from bai_gym.live.verdict import Verdict
from bai_gym.support import checks

Key = TypeVar("Key")
GRACE = 3.0
"""The seconds for which running calls are awaited after Ctrl-C."""
_POLL = 0.25  # on Windows, Ctrl-C does not break into a wait
_BAR = "evidence {percentage:3.0f}%|{bar}| {elapsed}{postfix}"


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


def _slots_of(executor: Any) -> int:
    """How many calls a pool, or a Dask client's executor, runs at once. For any other, the number of cores."""
    if hasattr(client := getattr(executor, "_client", None), "nthreads"):
        return max(1, sum(client.nthreads().values()))  # type: ignore[union-attr]
    return getattr(executor, "_max_workers", None) or os.cpu_count() or 1


class _Call:
    """One call, as an object that Dask neither looks into nor takes for an equal call."""

    def __init__(self, arm: Callable[[Any], Any], argument: Any) -> None:
        self.arm, self.argument, self.token = arm, argument, uuid.uuid4().hex


def _make(call: _Call) -> Any:
    return call.arm(call.argument)


class Calls(Generic[Key]):
    """Makes calls on this thread, or side by side on an executor. Each call has a key of the caller's choice.

    ``take(key, result)`` gets each result once, on this thread, and ``refresh()`` follows. If ``describe(key)`` is
    given, a call's error gets it as a note.

    Start calls within a ``with`` block. If an error ends the block, calls that have not begun are cancelled, and
    the others are awaited and taken; after Ctrl-C, for ``GRACE`` seconds at most.
    """

    def __init__(
        self,
        executor: Executor | None,
        take: Callable[[Key, Any], None],
        refresh: Callable[[], None],
        describe: Callable[[Key], str] | None = None,
    ) -> None:
        if executor is not None and hasattr(executor, "get_executor"):  # a Dask client
            executor = executor.get_executor(pure=False)
        if executor is not None and (isinstance(executor, type) or not hasattr(executor, "submit")):
            raise TypeError(f"executor must be such as ThreadPoolExecutor(8), got {checks.shown(executor)}")
        self._executor, self._take, self._refresh, self._describe = executor, take, refresh, describe
        self.in_turn = executor is None
        self.slots = 1 if executor is None else _slots_of(executor)
        self._running: dict[Future[Any], Key] = {}

    @property
    def open(self) -> int:
        """How many calls were started and are not yet taken."""
        return len(self._running)

    def start(self, key: Key, arm: Callable[[Any], Any], argument: Any) -> None:
        """Call ``arm(argument)``. With no executor, its result is taken before this returns."""
        if self._executor is not None:
            with uninterrupted():
                self._running[self._executor.submit(_make, _Call(arm, argument))] = key
            return
        try:
            result = arm(argument)
        except Exception as error:
            self._blame(key, error)
            raise
        self._take(key, result)
        self._refresh()

    def collect(self, patience: float = _POLL) -> None:
        """Wait a moment for a call to end, and take all that have. A call's error is raised here."""
        wait(self._running, patience, FIRST_COMPLETED)
        with uninterrupted():
            for future in [future for future in self._running if future.done()]:  # wait overlooks cancelled ones
                key = self._running.pop(future)
                if (error := future.exception()) is not None:
                    self._blame(key, error)
                    raise error
                self._take(key, future.result())
        self._refresh()

    def _blame(self, key: Key, error: BaseException) -> None:
        if self._describe:
            error.add_note(f"This came from {self._describe(key)}.")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: Any, error: BaseException | None, traceback: Any) -> None:
        self._running = {future: key for future, key in self._running.items() if future.done() or not future.cancel()}
        deadline = time.monotonic() + (GRACE if isinstance(error, KeyboardInterrupt) else float("inf"))
        try:
            while self._running and time.monotonic() < deadline:
                with suppress(Exception):  # the first error is the one to report
                    self.collect()
        finally:
            while any(future.done() for future in self._running):
                with suppress(Exception, KeyboardInterrupt):
                    self.collect(0)


def warn_gently(message: str, stacklevel: int) -> None:
    """Warn, but stay silent where warnings are errors: the results matter more."""
    with suppress(UserWarning):
        warnings.warn(message, stacklevel=stacklevel + 1)


def run_to_verdict(
    work: Callable[[Callable[[], None]], None],
    verdict: Callable[[], Verdict],
    status: Callable[[], tuple[float, str]],
    progress: bool | None,
    how_to_resume: str,
) -> Verdict:
    """Run ``work(refresh)`` under a progress bar, and give the verdict however it ends.

    Ctrl-C gives the verdict so far with a warning, and any error carries it as its attribute ``verdict``. Each caution
    is also a warning. ``status`` gives the bar its share, from 0 to 1, and a few printable words.
    """

    def refresh() -> None:
        if not bar.disable and time.time() >= bar.last_print_t + bar.mininterval:
            share, words = status()
            bar.set_postfix_str(words, refresh=False)
            bar.n = bar.last_print_n = share  # evidence may fall, which tqdm does not expect
            bar.miniters = 0
            bar.update(0)

    try:
        with tqdm(total=1.0, bar_format=_BAR, disable=None if progress is None else not progress, leave=False) as bar:
            work(refresh)
    except KeyboardInterrupt:
        warn_gently(f"The run was interrupted. {how_to_resume}", stacklevel=3)
        return verdict()
    except Exception as error:
        error.verdict = verdict()  # type: ignore[attr-defined]
        error.add_note(how_to_resume)
        raise
    found = verdict()
    try:
        for caution in found.cautions:
            warnings.warn(caution, stacklevel=3)
    except UserWarning as error:
        error.verdict = found  # type: ignore[attr-defined]
        raise
    return found
