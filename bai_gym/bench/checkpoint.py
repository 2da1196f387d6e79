"""A sweep's folder: its settings, and a file for each finished chunk."""

import json
from contextlib import suppress
from graphlib import TopologicalSorter
from itertools import pairwise
from pathlib import Path
from typing import Any

import scipy

from bai_gym.bench.comparison import difference, in_words
from bai_gym.bench.runs import Runs
from bai_gym.bench.settings import digest, rename_proven
from bai_gym.support import checks
from bai_gym.support.files import PathLike, check_format, create, reading_archive, write_archive
from bai_gym.support.text import printable
from bai_gym.support.version import VERSION

_SWEEP, _CHUNK, _VERSION = "bai-gym sweep", "bai-gym chunk", 2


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


def _start(manifest: Path, settings: dict[str, Any], chunk_size: int) -> None:
    """Write the manifest of an empty folder. Of several sweeps that try at once, the first one does."""
    manifest.parent.mkdir(parents=True, exist_ok=True)
    if any(not entry.name.startswith(".") for entry in manifest.parent.iterdir()) and not manifest.exists():
        raise ValueError(f"out folder {printable(manifest.parent)} holds other files; give a new or empty one")
    header = {"format": _SWEEP, "version": _VERSION, "library": VERSION, "scipy": scipy.__version__}
    create(manifest, json.dumps(header | {"chunk_size": chunk_size, "settings": settings}, indent=1).encode())


class Checkpoint:
    """Opens or starts a folder. One that was made with other settings is refused.

    An instance that a folder of format 1 began under "proven" goes on under the product mixture: its entry in
    ``settings`` is changed to say so.
    """

    def __init__(self, folder: PathLike, settings: dict[str, Any], chunk_size: int) -> None:
        self.folder = Path(folder)
        manifest = self.folder / "sweep.json"
        if not manifest.exists():
            _start(manifest, settings, chunk_size)
        damaged = f"{printable(manifest)} is cut off or damaged; restore it, or give a new folder"
        try:
            saved = json.loads(manifest.read_bytes())
        except ValueError:
            raise ValueError(damaged) from None
        check_format(manifest, saved, _SWEEP, _VERSION)
        try:
            self.chunk_size, self._version = checks.whole("chunk_size", saved["chunk_size"]), saved["version"]
            self._digest = digest(json.dumps(saved["settings"]).encode())
            for label, instance in saved["settings"]["instances"].items() if self._version == 1 else ():
                if rename_proven(instance["env"]) and label in settings["instances"]:
                    rename_proven(settings["instances"][label]["env"])
        except (KeyError, TypeError, AttributeError, ValueError):
            raise ValueError(damaged) from None
        if found := difference(saved["settings"], settings):
            words = in_words(*found, saved.get("scipy"), scipy.__version__)
            raise ValueError(f"{printable(folder)} was made with other settings: {words}; use a new folder")

    def _path(self, job: int, start: int) -> Path:
        return self.folder / f"chunk-{job:04}-{start:09}.npz"

    def load(self, job: int, start: int, shape: tuple[int, int]) -> Runs | None:
        """A finished chunk, or None if it is still to run."""
        path = self._path(job, start)
        if not path.exists():
            return None
        try:
            with reading_archive(path, _CHUNK, _VERSION) as (header, arrays):
                ours = header["version"] == self._version == 1 or header.get("settings") == self._digest
                if not ours or (header["job"], header["start"], arrays["counts"].shape) != (job, start, shape):
                    raise ValueError(f"{printable(path)} belongs to another place or sweep")
                return Runs(**arrays, seconds=header["seconds"], compiled=header["compiled"])
        except ValueError as error:
            raise ValueError(f"{error}; delete that one file to have its runs played again") from error

    def save(self, job: int, start: int, runs: Runs) -> None:
        """Keep a finished chunk."""
        header = {"format": _CHUNK, "version": _VERSION, "settings": self._digest, "job": job, "start": start}
        header |= {"seconds": runs.seconds, "compiled": runs.compiled}
        write_archive(self._path(job, start), header, runs._arrays())
