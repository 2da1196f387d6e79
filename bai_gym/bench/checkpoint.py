"""A sweep's folder: its settings, and a file for each finished chunk."""

import json
from contextlib import suppress
from graphlib import TopologicalSorter
from itertools import pairwise
from pathlib import Path
from typing import Any

from bai_gym.bench.runs import Runs
from bai_gym.support.files import PathLike, check_format, reading_archive, replacing, write_archive
from bai_gym.support.text import printable
from bai_gym.support.version import VERSION

_SWEEP, _CHUNK, _VERSION = "bai-gym sweep", "bai-gym chunk", 1


def _difference(saved: Any, wanted: Any, where: str) -> str | None:
    """The first place in which two JSON values differ."""
    if isinstance(saved, dict) and isinstance(wanted, dict) and list(saved) == list(wanted):
        return next(filter(None, (_difference(saved[key], wanted[key], f"{where}/{key}") for key in saved)), None)
    if isinstance(saved, dict) and isinstance(wanted, dict):
        saved, wanted = list(saved), list(wanted)
    if saved == wanted:
        return None
    where = printable(where.lstrip("/").removeprefix("instances/").removeprefix("benchmark/"))
    if where.endswith("/source"):
        return f"the code of {where.removesuffix('/source')} has changed"
    return f"{where} was {printable(saved, 80)}, now {printable(wanted, 80)}"


def agents_in(folder: PathLike) -> list[str]:
    """The names of a folder's agents, in an order that keeps each instance's; none if it cannot be read."""
    with suppress(OSError, ValueError, KeyError, TypeError, AttributeError):
        instances = json.loads((Path(folder) / "sweep.json").read_bytes())["settings"]["instances"].values()
        fields = sorted((list(instance["agents"]) for instance in instances), key=len, reverse=True)
        order = TopologicalSorter({name: () for field in fields for name in field})
        for before, after in (pair for field in fields for pair in pairwise(field)):
            order.add(after, before)
        return list(order.static_order())
    return []


class Checkpoint:
    """Opens or starts a folder. One that was made with other settings is refused."""

    def __init__(self, folder: PathLike, settings: dict[str, Any], chunk_size: int) -> None:
        self.folder = Path(folder)
        manifest = self.folder / "sweep.json"
        if not manifest.exists():
            self.folder.mkdir(parents=True, exist_ok=True)
            if any(not entry.name.startswith(".") for entry in self.folder.iterdir()):
                raise ValueError(f"out folder {printable(folder)} holds other files; give a new or empty one")
            header = {"format": _SWEEP, "version": _VERSION, "library": VERSION, "chunk_size": chunk_size}
            with replacing(manifest, "w") as file:
                json.dump(header | {"settings": settings}, file, indent=1)
        try:
            saved = json.loads(manifest.read_bytes())
        except ValueError:
            raise ValueError(f"{printable(manifest)} is cut off or damaged; restore it, or give a new folder") from None
        check_format(manifest, saved, _SWEEP, _VERSION)
        if difference := _difference(saved.get("settings"), json.loads(json.dumps(settings)), ""):
            raise ValueError(f"{printable(folder)} was made with other settings: {difference}; use a new folder")
        self.chunk_size = int(saved["chunk_size"])

    def _path(self, job: int, start: int) -> Path:
        return self.folder / f"chunk-{job:04}-{start:09}.npz"

    def load(self, job: int, start: int, shape: tuple[int, int]) -> Runs | None:
        """A finished chunk, or None if it is still to run."""
        path = self._path(job, start)
        if not path.exists():
            return None
        try:
            with reading_archive(path, _CHUNK, _VERSION) as (header, arrays):
                if (header["job"], header["start"], arrays["counts"].shape) != (job, start, shape):
                    raise ValueError(f"{printable(path)} belongs to another place or sweep")
                return Runs(**arrays, seconds=header["seconds"], compiled=header["compiled"])
        except ValueError as error:
            raise ValueError(f"{error}; delete that one file to have its runs played again") from error

    def save(self, job: int, start: int, runs: Runs) -> None:
        """Keep a finished chunk."""
        header = {"format": _CHUNK, "version": _VERSION, "job": job, "start": start}
        header |= {"seconds": runs.seconds, "compiled": runs.compiled}
        write_archive(self._path(job, start), header, runs._arrays())
