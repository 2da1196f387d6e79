"""Atomic writes, and archives of arrays with a JSON header. Nothing here uses pickle."""

import json
import os
import uuid
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any

import numpy as np

from bai_gym.support.text import printable

PathLike = str | os.PathLike[str]


@contextmanager
def replacing(path: PathLike, mode: str = "wb", **options: Any) -> Iterator[IO[Any]]:
    """Open a file that takes the place of ``path`` only once it is complete and on the disk."""
    target = Path(os.path.realpath(path))
    draft = target.with_name(f".{uuid.uuid4().hex}.part")
    try:
        if target.exists() and not target.is_file():  # a device or a pipe must not be replaced
            with open(target, mode, **options) as file:
                yield file
            return
        with open(draft, mode, **options) as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        os.replace(draft, target)
    except OSError as error:
        cause = error.strerror or error
        raise OSError(error.errno, f"cannot write {printable(path)}: {cause}; what was saved is intact") from error
    finally:
        with suppress(OSError):
            draft.unlink()


def check_outputs(*paths: PathLike | None) -> None:
    """Refuse an output file that cannot be created, before any time is spent on the runs."""
    for path in filter(None, paths):
        if Path(path).is_dir() or not Path(path).parent.is_dir():
            raise ValueError(f"cannot write {printable(path)}: it is a folder, or its folder does not exist")


def create(path: Path, content: bytes) -> None:
    """Write a file atomically, unless it exists. If several processes try at once, exactly one writes it."""
    draft = path.with_name(f".{uuid.uuid4().hex}.part")
    try:
        with replacing(draft) as file:
            file.write(content)
        with suppress(FileExistsError):
            try:
                os.link(draft, path)
            except OSError:  # it exists, or this file system has no links: claim the name, then fill it
                path.touch(exist_ok=False)
                os.replace(draft, path)
    finally:
        draft.unlink(missing_ok=True)


def check_format(path: PathLike, header: object, kind: str, newest: int) -> None:
    """Raise unless ``header`` is of this kind, in a version that can be read."""
    if not isinstance(header, dict) or header.get("format") != kind or type(header.get("version")) is not int:
        raise ValueError(f"{printable(path)} is not a {kind} file")
    if header["version"] > newest:
        raise ValueError(f"{printable(path)} has format version {header['version']}; upgrade bai-gym to read it")


def write_archive(path: PathLike, header: dict[str, Any], arrays: dict[str, Any]) -> None:
    """Write a NumPy ``.npz`` whose entry ``header`` holds UTF-8 JSON."""
    text = np.frombuffer(json.dumps(header, allow_nan=False).encode(), np.uint8)
    with replacing(path) as file:
        np.savez_compressed(file, header=text, **arrays)


@contextmanager
def reading_archive(path: PathLike, kind: str, newest: int) -> Iterator[tuple[dict[str, Any], dict[str, Any]]]:
    """Yield the header and the arrays of an archive. A missing entry in the ``with`` block is reported as damage."""
    damaged = f"{printable(path)} is cut off, damaged or not a {kind} file"
    with open(path, "rb") as file:
        try:
            arrays = dict(np.lib.npyio.NpzFile(file, allow_pickle=False))
            header = json.loads(arrays.pop("header").tobytes())
        except (zipfile.BadZipFile, zlib.error, EOFError, KeyError, ValueError, OSError, RuntimeError) as error:
            raise ValueError(damaged) from error
    check_format(path, header, kind, newest)
    try:
        yield header, arrays
    except (KeyError, TypeError) as error:
        raise ValueError(damaged) from error
