"""The ``out`` file: a store of scores by arm name and item. It is JSON Lines, and only ever grows.

Line 1 names the format. An object says that a race began to add scores: its date and settings, and the arms and items
that are new to the file. Those are numbered in the order in which the file names them. A list ``[item, arm, score]``
is a score, by those numbers; a fourth entry marks a ``failure`` score. Version 1 has no objects, but the settings of
its one race in line 1. Versions 1 and 2 hashed only a part of some items, so a later race may give those new keys.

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
from collections.abc import Hashable, Iterator, Sequence
from contextlib import contextmanager, suppress
from datetime import datetime
from typing import IO, Any

import numpy as np

from bai_gym.evidence.questions.base import Question
from bai_gym.evidence.questions.cheapest import Cheapest
from bai_gym.live.racing.items import ItemOrder
from bai_gym.live.racing.keys import Depth, KeyFunction, digest_of, item_keys, old_keys_identify, short_key
from bai_gym.live.racing.paired import RaceSettings
from bai_gym.live.running import announce, uninterrupted
from bai_gym.support import checks
from bai_gym.support.arrays import Integers
from bai_gym.support.files import PathLike, check_format
from bai_gym.support.findings import Finding, Level
from bai_gym.support.text import printable
from bai_gym.support.version import VERSION

FORMAT, NEWEST = "bai-gym race", 3
SCORE = np.dtype([(name, float) for name in ("item", "arm", "score", "failed", "race", "line")])
"""A recorded score. ``race`` counts the races of the file, and ``line`` its lines."""
_OPENING = json.dumps({"format": FORMAT})[:-1].encode()
_FAILED = "failed"
_SYNC_SECONDS = 1.0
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

    def _close_after_fork() -> None:
        """A pool's forked workers may outlive a killed race, and must not keep its lock."""
        while _held:
            os.close(_held.pop())

    os.register_at_fork(after_in_child=_close_after_fork)


@contextmanager
def _locked(path: PathLike) -> Iterator[int]:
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
    return name if isinstance(name, str | int) else _joint_digest([digest_of(name, Depth.CONTENTS)])


def _numbered(keys: Sequence[Hashable], known: Sequence[Hashable]) -> tuple[Integers, list[Hashable]]:
    """The number of each key, and the keys that are new. The second of two equal keys takes the second such number."""
    free, numbers = defaultdict(list), []
    new: list[Hashable] = []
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
        old_items: The numbers of the items whose keys are from version 2.
        baselines: For each race of version 3, by its place among the races, the number of its baseline, or None.
        cheapest: For each race that looked for the cheapest arm, likewise, what ``_search_of`` gave.
        dates: When each race began; for version 1, when the file was last written.
        lists: How many races added items.
        whole: The bytes that its whole lines take.
    """

    def __init__(self, name: str, file: IO[bytes]) -> None:
        self.first: dict[str, Any] = {}
        self.latest: dict[str, Any] = {}
        self.arms: list[str | int] = []
        self.items: list[str] = []
        self.old_items: set[int] = set()
        self.baselines: dict[int, int | None] = {}
        self.cheapest: dict[int, dict[str, Any]] = {}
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
            if search := race.get("cheapest"):
                self.cheapest[len(self.dates) - 1] = {**search, "order": list(search["order"])}
            if "rekeyed" in race:
                self.baselines[len(self.dates) - 1] = race["baseline"]
                for number, key in race["rekeyed"]:
                    self.old_items.remove(number)
                    self.items[number] = str(key)
            else:
                self.old_items.update(range(len(self.items), len(self.items) + len(race["items"])))
            self.arms += race["arms"]
            self.items += race["items"]
            self.lists += bool(race["items"])
            checks.flag("endless", race["endless"])
            checks.whole("seed", race["seed"], 0, 2**63)
            if not {*map(type, race["arms"]), *map(type, race["items"])} <= {str, int, bool}:
                raise TypeError
        elif list(race) not in (["rounds"], ["finished"]) or not self.dates:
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


def _search_of(question: Question, numbers: list[int]) -> dict[str, Any] | None:
    """What the file keeps of a search for the cheapest arm, given the arms' numbers; None for any other question."""
    if not isinstance(question, Cheapest):
        return None
    order = [numbers[arm] for arm in question.ranks.argsort()]
    return {"within": question.within, "epsilon": question.epsilon, "order": order}


class Store:
    """An open ``out`` file, as one race sees it. Nothing is added to it until the race has a new score.

    ``named`` says that the user gave the arms' names, which are then more than positions. ``key`` is as in ``race``.

    Attributes:
        seed: The race's seed: that of the file's last race, if none was given.
        order: The order of the items.
        lists: How many lists of items, each longer than the last, were raced on this file, this one included.
        rounds: For timed commands, the default number of rounds that an earlier race chose; else None.
        named: Whether the arms are matched by name, and not by position.
        finished: Whether a race of arms without names came to its end on this file.
        chosen_from: As in ``RaceSettings``.
        old_keys: If some items were matched by the keys of an older version, the note that says so.
    """

    def __init__(
        self,
        path: PathLike,
        descriptor: int,
        settings: RaceSettings,
        items: Sequence[object] | None,
        seed: int | None,
        named: bool,
        key: KeyFunction | None,
    ) -> None:
        self._path, self._name, self._descriptor = os.path.abspath(path), printable(path), descriptor
        self._settings, self._synced = settings, -math.inf
        with open(descriptor, "rb", closefd=False) as file:
            self._saved = saved = _Contents(self._name, file)
        self.seed = checks.seed(saved.latest.get("seed") if seed is None else seed)
        self.rounds: int | None = saved.latest.get("rounds")
        self.finished = bool(saved.latest.get("finished"))
        self.old_keys: Finding | None = None
        self._rekeyed: dict[int, str] = {}
        arm_keys = [_arm_key(name) for name in settings.names]
        self.named = named and len(set(arm_keys)) == len(arm_keys)
        arm_numbers, new_arms = self._number_arms(arm_keys)
        item_numbers, new_items = self._number_items(items, key)
        self._arm_numbers, self.lists = arm_numbers.tolist(), saved.lists + bool(new_items)
        self.order = ItemOrder(items, self.seed, item_numbers, version_1=saved.first.get("seed") == self.seed)
        self._select_scores(arm_numbers)
        problem = settings.problem
        baseline = self._arm_numbers[problem._question.pinned_arm] if problem._question.pinned_arm >= 0 else None
        search = _search_of(problem._question, self._arm_numbers)
        may_be_chosen = self._may_be_chosen(baseline) or self._changes_the_search(search)
        self.chosen_from = len(saved.arms) + len(new_arms) if may_be_chosen else 0
        self._unwritten: dict[str, object] | None = {
            "date": datetime.now().astimezone().isoformat(timespec="seconds"),
            **({"earlier": saved.dates[0].isoformat(timespec="seconds")} if saved.version == 1 else {}),
            **{name: getattr(problem, name) for name in ("bounds", "delta", "epsilon", "minimize")},
            "population": settings.population,
            "baseline": baseline,
            **({"cheapest": search} if search else {}),
            "seed": self.seed,
            "endless": items is None,
            "arms": new_arms,
            "items": new_items,
            "rekeyed": list(self._rekeyed.items()),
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

    def mark(self, **entry: int) -> None:
        """Record ``rounds`` or ``finished`` for later races, unless this race has added no score."""
        if not self._unwritten:
            self._append(json.dumps(entry))

    def dates_of(self, races: set[int]) -> str:
        """When these races of the file began, in local time."""
        first, last = (f"{end(self._saved.dates[race] for race in races):%Y-%m-%d %H:%M}" for end in (min, max))
        return first if first == last else f"{first} to {last}"

    def _number_arms(self, keys: list[str | int]) -> tuple[Integers, list[Hashable]]:
        saved = self._saved
        numbers, new = _numbered(keys, saved.arms)
        if saved.arms and keys != saved.arms and not self.named:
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

    def _number_items(
        self, items: Sequence[object] | None, key: KeyFunction | None
    ) -> tuple[Integers | None, list[Hashable]]:
        saved = self._saved
        if saved.dates and saved.latest["endless"] != (items is None):
            kind = "endless items, or timings" if saved.latest["endless"] else "a list of items"
            raise ValueError(f"{self._name} holds a race with {kind}, and this one differs; name another file")
        if items is None:
            return None, []
        version_1 = bool(saved.first and not saved.items)
        try:
            keys = item_keys(items, key)
        except TypeError:  # an older version took more kinds of item, and its unchanged list must go on
            if key or not (saved.first or saved.old_items):
                raise
            keys = self._old_keys(items)
            if not version_1 and keys != saved.items:
                raise
            self._note_old_keys(warn=True)
        if version_1 and (old := self._old_keys(items)) != keys:
            self._note_old_keys(warn=len(set(old)) < len(set(keys)))
        elif saved.old_items and not set(keys) <= set(saved.items):
            self._rekey(self._old_keys(items), keys, by_user=key is not None)
        return _numbered(keys, saved.items)

    def _old_keys(self, items: Sequence[object]) -> list[str]:
        """The keys that versions 1 and 2 gave these items. Version 1 must have had the same list, or its start."""
        first, digests = self._saved.first, [digest_of(items[place], Depth.CONTENTS) for place in range(len(items))]
        if first and not self._saved.items and _joint_digest(digests[: first["items"]]) != first["digest"]:
            raise ValueError(
                f"{self._name} holds a race with other items, or the same in another order. A file of version 1 knows "
                "them only as a whole list: pass that list, with any new items at its end"
            )
        return [short_key(digest) for digest in digests]

    def _rekey(self, old: list[str], keys: list[str], by_user: bool) -> None:
        """Give the items of version 2 their full keys, if the list is unchanged or their old keys tell them apart."""
        saved = self._saved
        held = [key if number in saved.old_items else "" for number, key in enumerate(saved.items)]
        matches = zip(_numbered(old, held)[0].tolist(), keys, strict=True)
        changes = {number: key for number, key in matches if number < len(held) and key != held[number]}
        if not changes:
            return
        certain = not by_user and old_keys_identify(old, keys, held)
        if certain or old == [key for key in held if key]:
            self._rekeyed = changes
            saved.items = [changes.get(number, key) for number, key in enumerate(saved.items)]
            self._note_old_keys(warn=not certain)
        else:
            text = (
                f"An older release wrote {self._name}, and its keys do not say which of these items are which. "
                "Their scores are not reused, unless you pass the list that the file was made with."
            )
            announce(Finding("items-not-matched", Level.NOTE, text))

    def _note_old_keys(self, warn: bool) -> None:
        text = (
            f"An older release wrote {self._name}, and hashed only a part of each item. Items that are alike in that "
            "part were matched by their order, so use another file if the items have changed."
        )
        self.old_keys = Finding("old-item-keys", Level.NOTE, text, prominent=True)
        if warn:
            announce(self.old_keys)

    def _may_be_chosen(self, baseline: int | None) -> bool:
        """Whether this race reuses scores that may have led the user to leave out an arm, or to pick this baseline."""
        if len(self._scores) and not set(range(len(self._saved.arms))) <= set(self._arm_numbers):
            return True
        races = (
            np.unique(self._scores["race"][self._scores["arm"] == baseline]).tolist() if baseline is not None else []
        )
        return any(self._saved.baselines.get(race, baseline) != baseline for race in races)

    def _changes_the_search(self, search: dict[str, Any] | None) -> bool:
        """Whether a search for the cheapest arm reuses scores that may have led the user to its distance or its costs.

        Those fix the arm that the proof protects, as a baseline does. New arms may take any place in the order.
        """
        if search is None:
            return False
        races = self._scores["race"]
        for race in np.unique(races[~np.isnan(races)]).tolist():  # A failed call is made again, and so has no race.
            then = self._saved.cheapest.get(race, {"order": []})
            if then != search | {"order": [arm for arm in search["order"] if arm in then["order"]]}:
                return True
        return False

    def _select_scores(self, arm_numbers: Integers) -> None:
        """Keep the scores that are of this race's arms and items, sorted by round."""
        scores, (low, high) = self._saved.scores, self._settings.limits
        positions = np.full(len(self._saved.arms) + len(arm_numbers), -1)
        positions[arm_numbers] = np.arange(len(arm_numbers))
        arms, rounds = positions[scores["arm"].astype(int)], self.order.rounds_of(scores["item"].astype(np.int64))
        ours = (arms >= 0) & (rounds >= 0)
        if len(scores) and not ours.any():
            text = f"None of the {len(scores):,} scores in {self._name} is of these arms and items."
            announce(Finding("no-scores-match", Level.NOTE, text))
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
        if version := re.search(rb'"version":\s*([12])\b', self._saved.header):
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
def open_store(
    path: PathLike,
    settings: RaceSettings,
    items: Sequence[object] | None,
    seed: int | None,
    named: bool,
    key: KeyFunction | None,
) -> Iterator[Store]:
    """Open the file for this race alone. One that is refused is left as it was."""
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"out must be a file's name, got {checks.short_repr(path)}")
    with _locked(path) as descriptor:
        try:
            yield Store(path, descriptor, settings, items, seed, named, key)
        finally:
            with suppress(OSError):
                os.fsync(descriptor)
