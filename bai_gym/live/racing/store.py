"""The ``out`` file: a line of settings, then a line ``[item, arm, score]`` for each call. It only ever grows.

A line counts once its line end is written, so a kill or a full disk costs no more than the line that it cuts.
"""

import copyreg
import dataclasses
import errno
import hashlib
import json
import math
import os
import stat
import sys
import time
from array import array
from collections.abc import Iterator, Mapping, Set
from contextlib import contextmanager, suppress
from numbers import Integral
from typing import IO, Any

import numpy as np

from bai_gym.live.racing.paired import RaceSettings
from bai_gym.support import checks
from bai_gym.support.files import PathLike, check_format
from bai_gym.support.names import QUESTION_KEYWORDS
from bai_gym.support.text import printable
from bai_gym.support.version import VERSION


def fingerprint(items: Any) -> str:
    """The digest of a list of anything, in order."""
    digest = hashlib.sha256()
    for position in range(len(items)):
        item = items[position]
        try:
            digest.update(_digest(item, ()))
        except Exception as error:
            raise TypeError(
                f"out cannot recognise the item {checks.shown(item)} again ({error}); "
                "race over the items' names or positions, and let each arm look them up"
            ) from error
    return digest.hexdigest()


def _digest(value: Any, within: tuple[int, ...]) -> bytes:
    kind, content = ("circle", str(within.index(id(value)))) if id(value) in within else _described(value)
    if isinstance(content, str):
        content = content.encode(errors="surrogatepass")
    elif not isinstance(content, bytes):
        parts = [_digest(part, (*within, id(value))) for part in content]
        content = b"".join(sorted(parts) if kind in ("set", "dict") else parts)
    return hashlib.sha256(kind.encode() + b":" + content).digest()


def _described(value: Any) -> tuple[str, Any]:
    """A kind, and either text, bytes or the values that it is made of."""
    if value is None or isinstance(value, bool | np.bool_):
        return "constant", str(value)
    if isinstance(value, Integral) and not isinstance(value, np.timedelta64):
        return "integer", hex(int(value))
    if isinstance(value, float | np.floating):
        return "float", float(value).hex()
    if isinstance(value, str):
        return "text", value
    if isinstance(value, bytes | bytearray):
        return "bytes", bytes(value)
    if isinstance(value, os.PathLike):
        return "path", os.fspath(value)
    if isinstance(value, list | tuple):
        return "list", value
    if isinstance(value, Mapping):
        return "dict", list(value.items())
    if isinstance(value, Set):
        return "set", value
    if callable(value) and hasattr(
        value, "__qualname__"
    ):  # a function or a class is known by its name, and a method by its object too
        return "name", [value.__qualname__, getattr(value, "__self__", None) if hasattr(value, "__func__") else None]
    if dataclasses.is_dataclass(value):
        return "record", [type(value), *(getattr(value, field.name) for field in dataclasses.fields(value))]
    if hasattr(value, "__array__"):
        return "array", _array_parts(value)
    return "object", _object_parts(value)


def _array_parts(value: Any) -> list[Any]:
    array = np.asarray(value)
    cells = array.tolist() if array.dtype.kind in "OUT" or array.dtype.names else [array.dtype.str, array.tobytes()]
    labels = [list(axis) for axis in getattr(value, "axes", [])]
    return [array.shape, cells, labels, np.ma.getmaskarray(value) if np.ma.isMaskedArray(value) else None]


def _object_parts(value: Any) -> list[Any]:
    """What ``copy`` would rebuild the object from."""
    reducer = copyreg.dispatch_table.get(type(value))
    parts = reducer(value) if reducer else value.__reduce_ex__(4)
    return [list(part) if isinstance(part, Iterator) else part for part in parts]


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


FORMAT, NEWEST = "bai-gym race", 2
_OPENING = json.dumps({"format": FORMAT})[:-1].encode()
_SYNC_SECONDS = 1.0
MAX_ITEMS = 10_000_000


def _settings_line(settings: RaceSettings, items: Any, seed: int) -> dict[str, Any]:
    problem = settings.problem
    return {
        "arms": [name if isinstance(name, str | int) else fingerprint([name]) for name in problem.names],
        "items": settings.items,
        "digest": None if items is None else fingerprint(items),
        "bounds": problem.bounds and list(problem.bounds),
        **{name: getattr(problem, name) for name in ("delta", "epsilon", "minimize", *QUESTION_KEYWORDS)},
        "population": settings.population,
        "seed": seed,
    }


class Store:
    """An open ``out`` file. ``seed`` is the file's if none was given, and ``known[arm]`` has its scores by round."""

    def __init__(
        self, path: PathLike, descriptor: int, settings: RaceSettings, items: Any, seed: int | None, order_of: Any
    ) -> None:
        self._path, self._descriptor, self._synced = printable(path), descriptor, -math.inf
        self._version = NEWEST
        self.known = [array("d") for _ in settings.names]
        with open(descriptor, "rb", closefd=False) as file:
            saved = self._saved_settings(file)
            self.seed = checks.seed(saved["seed"] if saved and seed is None else seed)
            described = _settings_line(settings, items, self.seed)
            self.order = order_of(items, self.seed, version_1=self._version == 1)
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
def recording(path: PathLike, settings: RaceSettings, items: Any, seed: int | None, order_of: Any) -> Iterator[Store]:
    """Open the file for this race alone. One that is refused is left as it was."""
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"out must be a file's name, got {checks.shown(path)}")
    with claim(path) as descriptor:
        try:
            yield Store(path, descriptor, settings, items, seed, order_of)
        finally:
            with suppress(OSError):
                os.fsync(descriptor)
