"""The ``out`` file: a line of settings, then a line ``[item, arm, score]`` for each call. It only ever grows.

A line counts once its line end is written, so a kill or a full disk costs no more than the line that it cuts.
"""

import json
import math
import os
import time
from array import array
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import IO, Any

from bai_gym.live.racing.fingerprint import fingerprint
from bai_gym.live.racing.items import MAX_ITEMS, ItemOrder
from bai_gym.live.racing.locking import claim
from bai_gym.live.racing.settings import RaceSettings
from bai_gym.support import checks
from bai_gym.support.files import PathLike, check_format
from bai_gym.support.text import printable
from bai_gym.support.version import VERSION

FORMAT, NEWEST = "bai-gym race", 2
_OPENING = json.dumps({"format": FORMAT})[:-1].encode()
_SYNC_SECONDS = 1.0


def _described(settings: RaceSettings, items: Any, seed: int) -> dict[str, Any]:
    problem = settings.problem
    return {
        "arms": [name if isinstance(name, str | int) else fingerprint([name]) for name in problem.names],
        "items": settings.items,
        "digest": None if items is None else fingerprint(items),
        "bounds": problem.bounds and list(problem.bounds),
        **{name: getattr(problem, name) for name in ("delta", "epsilon", "minimize")},
        "population": settings.population,
        "seed": seed,
    }


class Record:
    """An open ``out`` file. ``seed`` is the file's if none was given, and ``known[arm]`` has its scores by round."""

    def __init__(self, path: PathLike, descriptor: int, settings: RaceSettings, items: Any, seed: int | None) -> None:
        self._path, self._descriptor, self._synced = printable(path), descriptor, -math.inf
        self._version = NEWEST
        self.known = [array("d") for _ in settings.names]
        with open(descriptor, "rb", closefd=False) as file:
            saved = self._saved_settings(file)
            self.seed = checks.seed(saved["seed"] if saved and seed is None else seed)
            described = _described(settings, items, self.seed)
            self.order = ItemOrder(items, self.seed, version_1=self._version == 1)
            if saved:
                self._compare(saved, described)
            whole = self._read_scores(file, settings) if saved else 0
        os.ftruncate(descriptor, whole)
        if not saved:
            self._append(json.dumps({"format": FORMAT, "version": NEWEST, "library": VERSION, "settings": described}))

    def keep(self, round_: int, arm: int, score: float) -> None:
        """Hand a score to the system now, so that it outlives this process; to the disk too, once a second at most."""
        self._append(f"[{self.order.number(round_)}, {arm}, {score!r}]")

    def _append(self, line: str) -> None:
        try:
            rest = line.encode() + b"\n"
            while rest:
                rest = rest[os.write(self._descriptor, rest) :]
            if time.monotonic() > self._synced + _SYNC_SECONDS:
                os.fsync(self._descriptor)
                self._synced = time.monotonic()
        except OSError as error:
            with suppress(OSError):  # calls that are still running may yet add lines, which must start afresh
                os.ftruncate(self._descriptor, os.fstat(self._descriptor).st_size - (len(line) + 1 - len(rest)))
            raise OSError(
                error.errno, f"cannot write {self._path}: {error.strerror}; what it holds is intact"
            ) from error

    def _saved_settings(self, file: IO[bytes]) -> dict[str, Any] | None:
        """None for a new file, or one that was cut within its first line."""
        line = file.read(len(_OPENING))
        line += file.readline() if line == _OPENING else b""
        if _OPENING.startswith(line[: len(_OPENING)]) and not line.endswith(b"\n"):
            return None
        try:
            header = json.loads(line)
        except (ValueError, RecursionError):
            header = None
        check_format(self._path, header, FORMAT, NEWEST)
        if not isinstance(saved := header.get("settings"), dict) or type(saved.get("seed")) is not int:
            raise ValueError(f"{self._path} is damaged: its first line lacks the settings")
        self._version = header["version"]
        return saved

    def _compare(self, saved: dict[str, Any], described: dict[str, Any]) -> None:
        for key, now in described.items():
            if saved.get(key) != now:
                change = f"{key} = {checks.shown(saved.get(key))}, not {checks.shown(now)}"
                if key in ("items", "digest"):
                    change = "other items, or the same in another order"
                raise ValueError(f"{self._path} holds a race with {change}; repeat that call, or name another file")

    def _read_scores(self, file: IO[bytes], settings: RaceSettings) -> int:
        """Fill ``known``, and return the bytes that whole lines take."""
        (low, high), whole = settings.limits, file.tell()
        for number, line in enumerate(file, 2):
            if not line.endswith(b"\n"):
                break
            try:
                item, arm, score = json.loads(line)
                round_ = self.order.round_of(item)
                if round_ is None or round_ > number + MAX_ITEMS or arm < 0 or not low <= score <= high:
                    raise ValueError
                self.known[arm].extend([math.nan] * (round_ + 1 - len(self.known[arm])))
                self.known[arm][round_] = score
            except (ValueError, TypeError, IndexError, RecursionError):
                raise ValueError(
                    f"{self._path}, line {number:,}, is damaged; delete that line, and its call is made again"
                ) from None
            whole += len(line)
        return whole


@contextmanager
def recording(path: PathLike, settings: RaceSettings, items: Any, seed: int | None) -> Iterator[Record]:
    """Open the file for this race alone. One that is refused is left as it was."""
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"out must be a file's name, got {checks.shown(path)}")
    with claim(path) as descriptor:
        try:
            yield Record(path, descriptor, settings, items, seed)
        finally:
            with suppress(OSError):
                os.fsync(descriptor)
