"""A sweep's folder: a description of what was run, which must match before it resumes, and its finished chunks."""

import hashlib
import inspect
import json
import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import MISSING, fields
from functools import partial
from graphlib import TopologicalSorter
from itertools import pairwise
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np
import scipy

from bai_gym.bench.results import Runs, rename_proven
from bai_gym.env import core_of
from bai_gym.evidence.problem import Problem
from bai_gym.policy.compiled import CompiledRule
from bai_gym.policy.rule import Rule, prepared
from bai_gym.support import checks
from bai_gym.support.files import PathLike, check_format, create, reading_archive, write_archive
from bai_gym.support.text import labels, printable
from bai_gym.support.version import VERSION

_CODE = "source", "code"
_SWEEP, _CHUNK, _VERSION = "bai-gym sweep", "bai-gym chunk", 2


class Parameters(dict[str, Any]):
    """Described values by name. ``defaults`` stand in for those that a folder from an earlier release lacks."""

    def __init__(self, values: dict[str, Any], defaults: dict[str, Any]) -> None:
        super().__init__(values)
        self.defaults = defaults


def digest(data: bytes) -> str:
    """A short fingerprint."""
    return hashlib.sha256(data).hexdigest()[:16]


def _code_of(thing: Any) -> dict[str, Any]:
    """The name of a class or function; for a user's own, also a digest of its source."""
    name = f"{getattr(thing, '__module__', '')}.{getattr(thing, '__qualname__', '')}"
    if name.startswith(("agents.", "bai_gym.", "gymnasium.")):
        return {"name": thing.__name__}
    with suppress(OSError, TypeError):
        return {"name": name, "source": digest(inspect.getsource(thing).encode())}
    return {"name": name}


def _signature_of(kind: type) -> Mapping[str, inspect.Parameter]:
    try:
        return {name: entry for name, entry in inspect.signature(kind).parameters.items() if name != "env"}
    except (TypeError, ValueError):
        return {}


def _object(kind: type, values: Mapping[str, Any], depth: int) -> dict[str, Any]:
    entries = _signature_of(kind).values()
    defaults = {entry.name: entry.default for entry in entries if entry.default is not entry.empty}
    described = ({name: describe(value, depth - 1) for name, value in part.items()} for part in (values, defaults))
    return {**_code_of(kind), "parameters": Parameters(*described)}


def describe(thing: Any, depth: int = 4) -> Any:
    """A value; a function with what it captured; or an object's class with the attributes named in its constructor."""
    if isinstance(thing, np.ndarray | np.generic):
        thing = thing.tolist() if thing.size <= 1000 else digest(thing.tobytes())
    if thing is None or isinstance(thing, str | int | float):
        return repr(thing) if isinstance(thing, float) and not math.isfinite(thing) else thing
    if depth == 0:
        return type(thing).__name__
    if isinstance(thing, Mapping):
        return {str(key): describe(value, depth - 1) for key, value in thing.items()}
    if isinstance(thing, list | tuple):
        kinds = set(map(type, thing))
        if kinds <= {int, str} or (kinds == {float} and all(map(math.isfinite, thing))):
            return list(thing)  # the same, but quick for many arms
        return [describe(value, depth - 1) for value in thing]
    if isinstance(thing, partial):
        return describe([thing.func, thing.args, thing.keywords], depth)
    if inspect.isfunction(thing):
        captured = [*(thing.__defaults__ or ()), *inspect.getclosurevars(thing).nonlocals.values()]
        return {**_code_of(thing), "captured": describe(captured, depth - 1)}
    values = {name: getattr(thing, name) for name in _signature_of(type(thing)) if hasattr(thing, name)}
    return _object(type(thing), values, depth)


def describe_agent(agent: Any, problem: Problem) -> Any:
    """``describe``; for a user's compiled rule, also a digest of all that it compiles, helpers and constants too."""
    if not (isinstance(agent, Rule) and agent.compiled) or str(type(agent).choose.__module__).startswith("agents."):
        return describe(agent)
    return describe(agent) | {"code": CompiledRule(prepared(agent, problem), problem).program.digest}


def describe_env(env: Any) -> dict[str, Any]:
    """An environment's problem, truth and wrappers."""
    core, wrappers = core_of(env), []
    while isinstance(env, gym.Wrapper):
        saved = getattr(env, "_saved_kwargs", None)  # Gymnasium's own record of a wrapper's arguments
        wrappers.append(describe(env) if saved is None else _object(type(env), saved, 4))
        env = env.env
    truth, means = core._arms.truth, core._arms.means
    settings = {field.name: describe(getattr(core.problem, field.name)) for field in fields(core.problem)}
    defaults = {field.name: field.default for field in fields(core.problem) if field.default is not MISSING}
    settings = {key: value for key, value in settings.items() if value != defaults.get(key, MISSING)}
    if core.problem.linear is not None:
        settings["linear"] = core.problem.linear.tolist()  # in full, however large
    settings |= {
        "names": [str(name) for name in core.problem.names],
        "means": None if means is None else means.tolist(),
        "prior": {"low": truth.prior_low, "high": truth.prior_high, "min_gap": abs(truth.prior_gap)}
        if truth.prior
        else None,
        "shuffle": truth.shuffle,
        "arms": digest(truth.sources["kind"].tobytes() + truth.sources["sigma"].tobytes() + truth.tables.tobytes()),
        "callables": [describe(sampler, 6) for sampler in core._arms.samplers.values()],
        "wrappers": wrappers,
    }
    return Parameters(settings, defaults)


def _difference(saved: Any, wanted: Any, where: tuple[str, ...] = ()) -> tuple[tuple[str, ...], Any, Any] | None:
    """The first place in which two JSON values differ, and both values. A parameter that is absent has its default."""
    if isinstance(saved, dict) and isinstance(wanted, Parameters):
        saved, wanted = wanted.defaults | saved, wanted.defaults | wanted
        wanted = {key: wanted[key] for key in saved if key in wanted} | wanted  # their order means nothing
    if isinstance(saved, dict) and isinstance(wanted, dict):
        if list(saved) != list(wanted):
            return where, list(saved), list(wanted)
        parts = [(key, saved[key], wanted[key]) for key in saved]
    elif isinstance(saved, list) and isinstance(wanted, list) and len(saved) == len(wanted):
        parts = [(str(place), *pair) for place, pair in enumerate(zip(saved, wanted, strict=True))]
    else:
        return None if saved == wanted else (where, saved, wanted)
    return next(filter(None, (_difference(old, new, (*where, key)) for key, old, new in parts)), None)


def _difference_text(where: tuple[str, ...], saved: Any, wanted: Any, scipy_then: str | None, scipy_now: str) -> str:
    """A ``_difference`` as a clause. Digests mean nothing to a reader, so they are left out."""
    place = printable("/".join(where).removeprefix("instances/").removeprefix("benchmark/"), 200)
    setting = where[3] if where[2:3] == ("env",) and len(where) > 3 else None
    if setting == "arms":
        text = f"{place} has other recorded rewards, sigmas or tables of scipy distributions"
    elif setting == "linear":
        text = f"{place.rpartition('/linear')[0]} has other features"
    elif where and where[-1] in _CODE:
        text = f"the code of {place.rpartition('/')[0]} has changed"
    else:
        text = "{} was {}, now {}".format(place, *labels([repr(saved), repr(wanted)], 80))
    if setting in ("arms", "means", "callables") and scipy_then != scipy_now:
        then = f"scipy {printable(scipy_then, 20)}" if scipy_then else "the scipy that began it"
        text += f" (scipy is now {scipy_now}; if the arms are its distributions and unchanged, {then} can resume it)"
    return text


def agents_in(folder: PathLike) -> list[str]:
    """The names of a folder's agents, in an order that keeps each instance's; none if it cannot be read."""
    with suppress(OSError, ValueError, KeyError, TypeError, AttributeError):
        instances = json.loads((Path(folder) / "sweep.json").read_bytes())["settings"]["instances"].values()
        lists = sorted((list(instance["agents"]) for instance in instances), key=len, reverse=True)
        order = TopologicalSorter({name: () for names in lists for name in names})
        for before, after in (pair for names in lists for pair in pairwise(names)):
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


class SweepFolder:
    """Opens or starts a folder. One that was made with other settings is refused.

    An instance that a folder of format 1 began under "proven" goes on under the product mixture: its entry in
    ``settings`` is changed to say so, and ``under_product_mixture`` lists it.
    """

    def __init__(self, folder: PathLike, settings: dict[str, Any], chunk_size: int) -> None:
        self.folder, self.under_product_mixture = Path(folder), []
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
                wanted = settings["instances"].get(label)
                if rename_proven(instance["env"]) and wanted and rename_proven(wanted["env"]):
                    self.under_product_mixture.append(label)
        except (KeyError, TypeError, AttributeError, ValueError):
            raise ValueError(damaged) from None
        if found := _difference(saved["settings"], settings):
            text = _difference_text(*found, saved.get("scipy"), scipy.__version__)
            raise ValueError(f"{printable(folder)} was made with other settings: {text}; use a new folder")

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
