"""Which runs are played and which are missing. They are played in pieces of any length, and saved in chunks."""

from collections.abc import Callable
from itertools import groupby
from typing import Any, NamedTuple

from bai_gym.bench.checkpoint import Checkpoint
from bai_gym.bench.job import Job, Seeds
from bai_gym.bench.runs import Runs


class Piece(NamedTuple):
    """Consecutive runs of one job."""

    job: int
    start: int
    seeds: Seeds


class Ledger:
    """Gathers each job's runs, beginning with the chunks that a folder holds. ``report`` is told how many arrive."""

    def __init__(
        self, jobs: list[Job], seeds: Seeds, size: int, store: Checkpoint | None, report: Callable[[int], Any]
    ) -> None:
        self.seeds, self.size, self._store, self._report = seeds, size, store, report
        self.runs = [Runs.empty(len(seeds), job.core.problem, job.compiled) for job in jobs]
        self._open: dict[tuple[int, int], tuple[int, float]] = {}  # a chunk's missing runs, and its seconds so far
        for number, job in enumerate(jobs):
            for start in range(0, len(seeds), size):
                length = min(size, len(seeds) - start)
                if store and (saved := store.load(number, start, (length, job.core.problem.n_arms))):
                    self.runs[number]._fill(start, saved)
                    report(length)
                else:
                    self._open[number, start] = length, 0.0

    def pieces(self, job: int, length: int) -> list[Piece]:
        """A job's open chunks, joined and cut to at most this length."""
        pieces = []
        for is_open, group in groupby(range(0, len(self.seeds), self.size), lambda start: (job, start) in self._open):
            starts = list(group)
            end = min(starts[-1] + self.size, len(self.seeds))
            for start in range(starts[0], end, length) if is_open else ():
                pieces.append(Piece(job, start, self.seeds[start : min(start + length, end)]))
        return pieces

    def finish(self, piece: Piece, runs: Runs) -> None:
        """Take in a piece, and save the chunks that it completes."""
        whole, end = self.runs[piece.job], piece.start + len(piece.seeds)
        whole._fill(piece.start, runs)
        for start in range(piece.start - piece.start % self.size, end, self.size):
            missing, seconds = self._open.pop((piece.job, start))
            played = min(end, start + self.size) - max(piece.start, start)
            seconds += runs.seconds * played / len(piece.seeds)
            if played < missing:
                self._open[piece.job, start] = missing - played, seconds
            elif self._store:
                rows = {name: array[start : start + self.size] for name, array in whole._arrays().items()}
                self._store.save(piece.job, start, Runs(**rows, seconds=seconds, compiled=whole.compiled))
        self._report(len(piece.seeds))
