"""Plain Python agents on every core.

The calling process plays from the start. Workers join in once they are ready, so a short job never waits for one.
A piece that fails in a worker is played again here, where its error has the user's own traceback.
"""

import queue
import sys
import threading
import warnings
from collections import defaultdict, deque
from collections.abc import Callable
from contextlib import closing, suppress
from typing import Any

import numpy as np

from bai_gym.bench.job import Job
from bai_gym.bench.ledger import Piece
from bai_gym.bench.remote import Remote, RemoteError
from bai_gym.bench.runs import Runs

_SHORT_JOB = 0.1  # seconds, within which no worker is started
_SWITCH_INTERVAL = 2e-4  # how long a worker's thread waits for the playing one; Python's 5 ms would idle the worker


class Crew:
    """Shares pieces between this process and its workers, each of which is served by a thread."""

    def __init__(self, jobs: list[Job], pieces: list[Piece]) -> None:
        self._jobs, self._count = jobs, len(pieces)
        self._waiting: dict[int, deque[Piece]] = defaultdict(deque)
        for piece in pieces:
            self._waiting[piece.job].append(piece)
        self._parcels: dict[int, bytes] = {}
        self._kept_here: dict[int, Any] = {}  # jobs that workers cannot play, and why, where that is still to be said
        for number in self._waiting:
            try:
                self._parcels[number] = jobs[number].parcel()
            except TypeError as error:
                self._kept_here[number] = error.__cause__ or error
        self._returned: queue.SimpleQueue[tuple[Piece, Any]] = queue.SimpleQueue()
        self._remotes: list[Remote] = []
        self._is_long, self._over, self._lock = threading.Event(), threading.Event(), threading.Lock()

    def play(self, processes: int, finish: Callable[[Piece, Runs], None]) -> None:
        """Play every piece, and hand each to ``finish`` on this thread."""
        threads = [threading.Thread(target=self._serve, daemon=True) for _ in range(min(processes, self._count) - 1)]
        interval = sys.getswitchinterval()
        with warnings.catch_warnings():
            warnings.showwarning = _once(warnings.showwarning)
            try:
                sys.setswitchinterval(_SWITCH_INTERVAL)
                for thread in threads:
                    thread.start()
                for _ in range(self._count):
                    finish(*self._next_result())
            finally:
                sys.setswitchinterval(interval)
                with self._lock:
                    self._over.set()
                for remote in self._remotes:
                    remote.kill()
                for thread in filter(threading.Thread.is_alive, threads):
                    thread.join()

    def _name(self, piece: Piece) -> str:
        return type(self._jobs[piece.job].agent).__name__

    def _take(self, job: int) -> Piece | None:
        with suppress(IndexError):
            return self._waiting[job].popleft()
        return None

    def _next_result(self) -> tuple[Piece, Runs]:
        piece = next(filter(None, map(self._take, self._waiting)), None) if self._returned.empty() else None
        outcome = None
        while piece is None:
            with suppress(queue.Empty):  # a wait without a limit is deaf to Ctrl-C on Windows
                piece, outcome = self._returned.get(timeout=0.25)
        if isinstance(outcome, Runs):
            return piece, outcome
        if isinstance(outcome, ChildProcessError):
            seeds = f"the seeds {piece.seeds[0]} to {piece.seeds[-1]}"
            raise ChildProcessError(f"{outcome} while {self._name(piece)} played {seeds}; --workers 1 starts none")
        runs = self._jobs[piece.job].run(piece.seeds, np.zeros(1, bool))
        if outcome is not None:
            _tell(f"{self._name(piece)} failed in a worker, so it goes on in one process: {outcome}")
        elif (reason := self._kept_here.get(piece.job)) and self._is_long.is_set():
            _tell(f"{self._name(piece)} cannot be sent to workers, so it uses one core: {reason}")
        return piece, runs

    def _serve(self) -> None:
        if self._over.wait(_SHORT_JOB):
            return
        self._is_long.set()
        with self._lock, suppress(OSError):  # the system may allow no more processes
            remote = None
            if self._parcels and not self._over.is_set():
                self._remotes.append(remote := Remote())
        if remote is not None:
            with closing(remote):
                for job, parcel in self._parcels.items():
                    if self._waiting[job] and not self._over.is_set():
                        self._serve_job(remote, job, parcel)

    def _serve_job(self, remote: Remote, job: int, parcel: bytes) -> None:
        try:
            remote.ask(parcel)
        except (RemoteError, ChildProcessError) as error:
            self._kept_here.setdefault(job, error)
        while job not in self._kept_here and (piece := self._take(job)):
            try:
                self._returned.put((piece, remote.ask(piece.seeds)))
            except Exception as error:
                self._kept_here[job] = None
                self._returned.put((piece, error))


def _tell(text: str) -> None:
    """Shown as a warning, but no filter turns it into an error: the results are sound."""
    warnings.showwarning(text, UserWarning, __file__, 0)


def _once(show: Callable[..., None]) -> Callable[..., None]:
    """Each process gives the same warnings."""
    seen = set()

    def show_new(message: Any, *details: Any) -> None:
        if str(message) not in seen:
            seen.add(str(message))
            show(message, *details)

    return show_new
