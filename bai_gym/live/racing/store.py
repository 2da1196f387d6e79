"""The ``out`` file: a store of scores by arm name and item. It is JSON Lines, and only ever grows.

Line 1 names the format. An object says that a race began to add scores: its date and settings, and the arms and items
that are new to the file. Those are numbered in the order in which the file names them. A list ``[item, arm, score]``
is a score, by those numbers; a fourth entry marks a ``failure`` score. Version 1 has no objects, but the settings of
its one race in line 1.

A line counts once its line end is written, so a kill or a full disk costs no more than the line that it cuts.
"""

import errno
import hashlib
import json
import math
import os
import re
import stat
import sys
import time
from array import array
from collections import defaultdict
from collections.abc import Hashable, Iterator
from contextlib import contextmanager, suppress
from datetime import datetime
from typing import IO, Any

import numpy as np

from bai_gym.live.calls import uninterrupted, warn_gently
from bai_gym.live.racing.items import ItemOrder, digest_of
from bai_gym.live.racing.paired import RaceSettings
from bai_gym.support import checks
from bai_gym.support.arrays import Integers
from bai_gym.support.files import PathLike, check_format
from bai_gym.support.text import printable
from bai_gym.support.version import VERSION

FORMAT, NEWEST = "bai-gym race", 2
SCORE = np.dtype([(name, float) for name in ("item", "arm", "score", "failed", "race", "line")])
"""A recorded score. ``race`` counts the races of the file, and ``line`` its lines."""
_OPENING = json.dumps({"format": FORMAT})[:-1].encode()
_FAILED = "failed"
_SYNC_SECONDS = 1.0
_KEY_BYTES = 10  # two of 10 million items share a key with a chance below 10⁻¹⁰
_DAMAGE = ValueError, TypeError, KeyError, OverflowError, RecursionError

_held: set[int] = set()

if sys.platform == "win32":
    import msvcrt

    def _lock(descriptor: int) -> None:
        msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)

else:
    import fcntl

    def _lock(descriptor: int) -> None:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)

    def _let_go() -> None:
        """A pool's forked workers may outlive a killed race, and must not keep its lock."""
        while _held:
            os.close(_held.pop())

    os.register_at_fork(after_in_child=_let_go)


@contextmanager
def claim(path: PathLike) -> Iterator[int]:
    """The descriptor of the file, made if absent, for reading and for appending."""
    try:
        descriptor = os.open(path, os.O_RDWR | os.O_CREAT | os.O_APPEND | getattr(os, "O_BINARY", 0), 0o666)
    except OSError as error:
        raise OSError(error.errno, f"cannot write {printable(path)}: {error.strerror}") from error
    _held.add(descriptor)
    try:
        if not stat.S_ISREG(os.fstat(descriptor).st_mode):
            raise OSError(errno.EINVAL, f"cannot keep scores in {printable(path)}: it is not an ordinary file")
        try:
            _lock(descriptor)
        except (BlockingIOError, PermissionError):
            raise ValueError(f"another race is using {printable(path)}; wait for it, or name another file") from None
        except OSError as error:
            if error.errno not in (errno.ENOLCK, errno.ENOSYS, errno.ENOTSUP):  # some network disks have no locks
                raise
        yield descriptor
    finally:
        if descriptor in _held:
            _held.remove(descriptor)
            os.close(descriptor)


def _joint_digest(digests: list[bytes]) -> str:
    return hashlib.sha256(b"".join(digests)).hexdigest()


def _arm_key(name: Hashable) -> str | int:
    return name if isinstance(name, str | int) else _joint_digest([digest_of(name)])


def _numbered(keys: list[Any], known: list[Any]) -> tuple[Integers, list[Any]]:
    """The number of each key, and the keys that are new. The second of two equal keys takes the second such number."""
    free, numbers = defaultdict(list), []
    new: list[Any] = []
    for number in reversed(range(len(known))):
        free[known[number]].append(number)
    for key in keys:
        if free.get(key):
            numbers.append(free[key].pop())
        else:
            numbers.append(len(known) + len(new))
            new.append(key)
    return np.array(numbers), new


class _Contents:
    """What a file holds.

    Attributes:
        first: The settings in line 1, if the file began as version 1.
        latest: The settings of its last race.
        arms: The arms' keys, by number.
        items: The items' keys, by number; version 1 has none.
        dates: When each race began; for version 1, when the file was last written.
        lists: How many races added items.
        whole: The bytes that its whole lines take.
    """

    def __init__(self, name: str, file: IO[bytes]) -> None:
        self.first: dict[str, Any] = {}
        self.latest: dict[str, Any] = {}
        self.arms: list[str | int] = []
        self.items: list[str] = []
        self.dates: list[datetime] = []
        self.version, self.lists, self.whole, self._values = NEWEST, 0, 0, array("d")
        self.header = file.read(len(_OPENING))
        self.header += file.readline() if self.header == _OPENING else b""
        # Only a file that was cut within its first line is taken for a new one, and so written over.
        if re.search(rb"[\r\n]", self.header) or not _OPENING.startswith(self.header[: len(_OPENING)]):
            self._read_header(name, os.fstat(file.fileno()).st_mtime)
            self._read_lines(name, file)
        self.scores = np.frombuffer(self._values, SCORE)

    def _read_header(self, name: str, modified: float) -> None:
        try:
            header = json.loads(self.header)
        except (ValueError, RecursionError):
            header = None
        check_format(name, header, FORMAT, NEWEST)
        self.version, self.whole = header["version"], len(self.header)
        if self.version == 1 or "settings" in header:
            try:
                self.first = header["settings"]
                date = datetime.fromtimestamp(modified).astimezone().isoformat()
                # Version 1 waited for no further rounds of timings.
                self._begin(self.first | {"date": date, "items": [], "endless": not self.first["items"], "rounds": 0})
                checks.whole("items", self.first["items"] or 1)
            except _DAMAGE:
                raise ValueError(f"{name} is damaged: its first line lacks the settings") from None

    def _read_lines(self, name: str, file: IO[bytes]) -> None:
        for number, line in enumerate(file, 2):
            if not line.endswith(b"\n"):
                break
            try:
                if line.isspace():  # as an editor leaves, where a damaged line was deleted
                    pass
                elif isinstance(entry := json.loads(line), dict):
                    self._begin(entry)
                else:
                    self._add_score(number, *entry)
            except _DAMAGE:
                cure = "delete that line, and its call is made again"
                if line.startswith(b"{") or not self.dates:
                    cure = "the scores after it cannot be read without it, so delete it and them"
                raise ValueError(f"{name}, line {number:,}, is damaged; {cure}") from None
            self.whole += len(line)

    def _begin(self, race: dict[str, Any]) -> None:
        if "date" in race:
            if "earlier" in race:  # the date of the scores of version 1, which the file's own date no longer gives
                self.dates[:1] = [datetime.fromisoformat(race["earlier"]).astimezone()]
            self.dates.append(datetime.fromisoformat(race["date"]).astimezone())
            self.arms += race["arms"]
            self.items += race["items"]
            self.lists += bool(race["items"])
            checks.flag("endless", race["endless"])
            checks.whole("seed", race["seed"], 0, 2**63)
            if not {*map(type, race["arms"]), *map(type, race["items"])} <= {str, int, bool}:
                raise TypeError
        elif list(race) != ["rounds"] or not self.dates:
            raise ValueError
        checks.whole("rounds", race.get("rounds", 0), 0)
        self.latest |= race

    def _add_score(self, line: int, item: int, arm: int, score: float, mark: str | None = None) -> None:
        items = 2**53 if self.latest["endless"] else len(self.items) or self.first["items"]
        if not (type(item) is type(arm) is int and 0 <= item < items and 0 <= arm < len(self.arms)):
            raise ValueError
        if mark not in (None, _FAILED) or not math.isfinite(score):
            raise ValueError
        self._values.extend((item, arm, score, mark == _FAILED, len(self.dates) - 1, line))


class Store:
    """An open ``out`` file, as one race sees it. Nothing is added to it until the race has a new score.

    ``named`` says that the user gave the arms' names, so that they are more than positions.

    Attributes:
        seed: The race's seed: that of the file's last race, if none was given.
        order: The order of the items.
        lists: How many lists of items, each longer than the last, were raced on this file, this one included.
        rounds: For timed commands, the default number of rounds that an earlier race chose; else None.
    """

    def __init__(
        self, path: PathLike, descriptor: int, settings: RaceSettings, items: Any, seed: int | None, named: bool
    ) -> None:
        self._path, self._name, self._descriptor = os.path.abspath(path), printable(path), descriptor
        self._settings, self._synced = settings, -math.inf
        with open(descriptor, "rb", closefd=False) as file:
            self._saved = saved = _Contents(self._name, file)
        self.seed = checks.seed(saved.latest.get("seed") if seed is None else seed)
        self.rounds: int | None = saved.latest.get("rounds")
        arm_numbers, new_arms = self._number_arms(named)
        item_numbers, new_items = self._number_items(items)
        self._arm_numbers, self.lists = arm_numbers.tolist(), saved.lists + bool(new_items)
        self.order = ItemOrder(items, self.seed, item_numbers, version_1=saved.first.get("seed") == self.seed)
        self._select_scores(arm_numbers)
        problem = settings.problem
        self._unwritten: dict[str, Any] | None = {
            "date": datetime.now().astimezone().isoformat(timespec="seconds"),
            **({"earlier": saved.dates[0].isoformat(timespec="seconds")} if saved.version == 1 else {}),
            **{name: getattr(problem, name) for name in ("bounds", "delta", "epsilon", "minimize")},
            "population": settings.population,
            "seed": self.seed,
            "endless": items is None,
            "arms": new_arms,
            "items": new_items,
        }
        if os.fstat(descriptor).st_size > saved.whole:
            os.ftruncate(descriptor, saved.whole)
        if not saved.whole:
            self._append(json.dumps({"format": FORMAT, "version": NEWEST, "library": VERSION}))

    def recorded(self, left: Integers, start: int, rounds: int) -> np.ndarray | None:
        """A ``SCORE`` for each of the arms ``left`` in so many rounds from ``start``; all NaN where there is none.

        None if these rounds have no score at all. Times are only comparable within one race, so a round of timed
        commands is given whole or not at all. In other races, ``failed`` marks each call that has ever failed.
        """
        part = slice(*self._rounds.searchsorted([start, start + rounds]))
        if part.start == part.stop:
            return None
        block = np.full((len(left), rounds), math.nan, SCORE)
        wanted = np.isin(self._arms[part], left)
        rows, columns = np.searchsorted(left, self._arms[part][wanted]), self._rounds[part][wanted] - start
        block[rows, columns] = self._scores[part][wanted]  # of two for one cell, the later stays
        if self._settings.timed:
            block[:, (block["race"] != block["race"][0]).any(axis=0)] = math.nan
        else:
            failed = self._scores["failed"][part][wanted] == 1
            block["failed"][rows[failed], columns[failed]] = 1
        return block

    def keep(self, item: int, arm: int, score: float, failed: bool) -> None:
        """Hand a score to the system now, so that it outlives this process; to the disk too, once a second at most."""
        if self._unwritten:
            self._begin_race()
        mark = f', "{_FAILED}"' if failed else ""
        self._append(f"[{item}, {self._arm_numbers[arm]}, {score!r}{mark}]")

    def keep_rounds(self, rounds: int) -> None:
        """Record the default number of rounds, which depends on the clock, so that a replay ends at the same round."""
        if not self._unwritten:
            self._append(json.dumps({"rounds": rounds}))

    def dates_of(self, races: set[int]) -> str:
        """When these races of the file began, in local time."""
        first, last = (f"{end(self._saved.dates[race] for race in races):%Y-%m-%d %H:%M}" for end in (min, max))
        return first if first == last else f"{first} to {last}"

    def _number_arms(self, named: bool) -> tuple[Integers, list[Any]]:
        saved, keys = self._saved, [_arm_key(name) for name in self._settings.names]
        numbers, new = _numbered(keys, saved.arms)
        if saved.arms and keys != saved.arms and not (named and len(set(keys)) == len(keys)):
            raise ValueError(
                f"{self._name} holds a race with other arms, and these have no names to match them by; "
                "pass a dict, in which an arm that was in a list keeps its position as its name"
            )
        if new and self._settings.timed and len(saved.scores) >= len(saved.arms) > 0:
            raise ValueError(
                f"{self._name} holds no times of {checks.short_repr(new[0])}. Times are only comparable if they were "
                "taken side by side, so name another file"
            )
        return numbers, new

    def _number_items(self, items: Any) -> tuple[Integers | None, list[str]]:
        saved = self._saved
        if saved.dates and saved.latest["endless"] != (items is None):
            kind = "endless items, or timings" if saved.latest["endless"] else "a list of items"
            raise ValueError(f"{self._name} holds a race with {kind}, and this one differs; name another file")
        if items is None:
            return None, []
        digests = [digest_of(items[position]) for position in range(len(items))]
        if saved.first and not saved.items and _joint_digest(digests[: saved.first["items"]]) != saved.first["digest"]:
            raise ValueError(
                f"{self._name} holds a race with other items, or the same in another order. A file of version 1 knows "
                "them only as a whole list: pass that list, with any new items at its end"
            )
        return _numbered([digest[:_KEY_BYTES].hex() for digest in digests], saved.items)

    def _select_scores(self, arm_numbers: Integers) -> None:
        """Keep the scores that are of this race's arms and items, sorted by round."""
        scores, (low, high) = self._saved.scores, self._settings.limits
        positions = np.full(len(self._saved.arms) + len(arm_numbers), -1)
        positions[arm_numbers] = np.arange(len(arm_numbers))
        arms, rounds = positions[scores["arm"].astype(int)], self.order.rounds_of(scores["item"].astype(np.int64))
        ours = (arms >= 0) & (rounds >= 0)
        if len(scores) and not ours.any():
            warn_gently(f"None of the {len(scores):,} scores in {self._name} is of these arms and items.")
        kept = np.flatnonzero(ours)
        kept = kept[np.argsort(rounds[kept], kind="stable")]
        self._scores, self._arms, self._rounds = scores[kept], arms[kept], rounds[kept]
        if not self._settings.timed:  # a failed call is made again; for times, that would hide the slow runs
            self._scores[["score", "race"]][self._scores["failed"] == 1] = math.nan
        for outside in self._scores[(self._scores["score"] < low) | (self._scores["score"] > high)][:1]:
            raise ValueError(
                f"{self._name}, line {outside['line']:,.0f}, has the score {outside['score']:g}, which is outside "
                f"the bounds [{low:g}, {high:g}]; if the scale has changed, name another file"
            )

    def _begin_race(self) -> None:
        if version := re.search(rb'"version":\s*(1)\b', self._saved.header):
            with open(self._path, "r+b") as file:  # one byte changes, so the file is whole at every moment
                file.seek(version.start(1))
                file.write(b"%d" % NEWEST)
        with uninterrupted():
            self._append(json.dumps(self._unwritten))
            self._unwritten = None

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
                error.errno, f"cannot write {self._name}: {error.strerror}; what it holds is intact"
            ) from error


@contextmanager
def open_store(path: PathLike, settings: RaceSettings, items: Any, seed: int | None, named: bool) -> Iterator[Store]:
    """Open the file for this race alone. One that is refused is left as it was."""
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"out must be a file's name, got {checks.short_repr(path)}")
    with claim(path) as descriptor:
        try:
            yield Store(path, descriptor, settings, items, seed, named)
        finally:
            with suppress(OSError):
                os.fsync(descriptor)
