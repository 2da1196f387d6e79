"""The folder of a sweep. It holds the finished chunks of runs, and a description that a resuming call must match."""

import inspect
import json
import math
import sys
import warnings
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

from bai_gym.bench.results import rename_proven
from bai_gym.bench.runs import Runs
from bai_gym.bench.users_code import Fingerprint, digest, parameters_of
from bai_gym.env import core_of
from bai_gym.policy.agent import Agent, stops_itself
from bai_gym.simulation.arms import Arms
from bai_gym.support import checks
from bai_gym.support.files import PathLike, check_format, create, reading_archive, write_archive
from bai_gym.support.text import labels, printable
from bai_gym.support.version import VERSION
from bai_gym.support.warning_classes import OldStoppingWarning, UncheckedCodeWarning

_SWEEP, _VERSION = "bai-gym sweep", 3
_CHUNK, _CHUNK_VERSION = "bai-gym chunk", 3
_PLAIN_CHUNK_VERSION = 2  # which is still written where there are no reports or true means to keep
_PYTHON = sys.implementation.cache_tag  # fingerprints are of bytecode, which each version of Python writes its own way


class Parameters(dict[str, Any]):
    """Parameters by name, with the ``defaults`` to assume for those that a folder from an earlier release lacks."""

    def __init__(self, values: dict[str, Any], defaults: dict[str, Any]) -> None:
        super().__init__(values)
        self.defaults = defaults


def _describe_code(thing: Any) -> dict[str, Any]:
    """Describe a class or function by its name. A user's own also gets a digest of its source."""
    name = f"{getattr(thing, '__module__', '')}.{getattr(thing, '__qualname__', '')}"
    if name.startswith(("agents.", "bai_gym.", "gymnasium.")):
        return {"name": thing.__name__}
    with suppress(OSError, TypeError):
        return {"name": name, "source": digest(inspect.getsource(thing).encode())}
    return {"name": name}


def _describe_object(kind: type, values: Mapping[str, Any], depth: int) -> dict[str, Any]:
    entries = parameters_of(kind).values()
    defaults = {entry.name: entry.default for entry in entries if entry.default is not entry.empty}
    described = ({name: describe(value, depth - 1) for name, value in part.items()} for part in (values, defaults))
    return {**_describe_code(kind), "parameters": Parameters(*described)}


def describe(thing: Any, depth: int = 4) -> Any:
    """Describe a value as JSON, down to ``depth`` levels.

    A function is described with its defaults and the variables that it captured. Any other object is described by its
    class and by the attributes that its constructor names.
    """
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
            return list(thing)  # a shortcut with the same result, which matters with many arms
        return [describe(value, depth - 1) for value in thing]
    if isinstance(thing, partial):
        return describe([thing.func, thing.args, thing.keywords], depth)
    if inspect.isfunction(thing):
        captured = [*(thing.__defaults__ or ()), *inspect.getclosurevars(thing).nonlocals.values()]
        return {**_describe_code(thing), "captured": describe(captured, depth - 1)}
    values = {name: getattr(thing, name) for name in parameters_of(type(thing)) if hasattr(thing, name)}
    return _describe_object(type(thing), values, depth)


def describe_cell(env: gym.Env[Any, Any], agents: Mapping[str, Agent]) -> dict[str, Any]:
    """Describe an environment and its agents as the JSON that results and folders store."""
    cell = {"env": _describe_env(env), "agents": {name: describe(agent) for name, agent in agents.items()}}
    own_stops = [name for name, agent in agents.items() if stops_itself(agent)]
    return cell | {"agents_that_stop": own_stops} if own_stops else cell


def fingerprints_of(env: gym.Env[Any, Any], agents: Mapping[str, Agent]) -> dict[str, Any]:
    """Compute the digests of the user's own code, if there is any, in an environment and in each of its agents."""
    core = core_of(env)
    parts: list[Any] = [core.problem.stopping, *core._arms.samplers.values()]
    parts += [core._arms.prior.function] if core._arms.prior else []
    parts += [] if core.problem.own_family is None else [core.problem.own_family]
    while isinstance(env, gym.Wrapper):
        parts, env = [*parts, env], env.env
    found = {}
    for place, things in ({"env": [*parts, core]} | {f"agents/{name}": [one] for name, one in agents.items()}).items():
        fingerprint = Fingerprint()
        for thing in things:
            fingerprint.add(thing)
        if any((digests := fingerprint.digests()).values()):
            found[place] = digests
    return found


def _describe_env(env: gym.Env[Any, Any]) -> dict[str, Any]:
    """Describe an environment's problem, true arms and wrappers."""
    core, wrappers = core_of(env), []
    while isinstance(env, gym.Wrapper):
        saved = getattr(env, "_saved_kwargs", None)  # Gymnasium's own record of a wrapper's arguments
        wrappers.append(describe(env) if saved is None else _describe_object(type(env), saved, 4))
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
        "prior": _describe_prior(core._arms),
        "shuffle": truth.shuffle,
        "arms": digest(truth.sources["kind"].tobytes() + truth.sources["sigma"].tobytes() + truth.tables.tobytes()),
        "callables": [describe(sampler, 6) for sampler in core._arms.samplers.values()],
        "wrappers": wrappers,
    }
    return Parameters(settings, defaults)


def _describe_prior(arms: Arms) -> dict[str, Any] | None:
    """Describe a prior. A function's first draws reveal edits that its code does not show, such as another file."""
    if arms.prior is not None:
        return {"function": describe(arms.prior.function, 6), "draws": digest(arms.drawn_means(np.arange(4)).tobytes())}
    truth = arms.truth
    return {"low": truth.prior_low, "high": truth.prior_high, "min_gap": abs(truth.prior_gap)} if truth.prior else None


def _first_difference(saved: Any, wanted: Any, where: tuple[str, ...] = ()) -> tuple[tuple[str, ...], Any, Any] | None:
    """Find the first path at which two JSON values differ, and both values. A missing parameter has its default."""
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
    return next(filter(None, (_first_difference(old, new, (*where, key)) for key, old, new in parts)), None)


def _difference_text(where: tuple[str, ...], saved: Any, wanted: Any, scipy_then: str | None, scipy_now: str) -> str:
    """Put a result of ``_first_difference`` into words. Digests mean nothing to a reader, so they are left out."""
    place = printable("/".join(where).removeprefix("instances/").removeprefix("benchmark/"), 200)
    setting = where[3] if where[2:3] == ("env",) and len(where) > 3 else None
    if setting == "arms":
        text = f"{place} has other recorded rewards, sigmas or tables of scipy distributions"
    elif setting == "linear":
        text = f"{place.rpartition('/linear')[0]} has other features"
    elif setting == "prior" and where[-1] == "draws":
        text = f"{place.rpartition('/')[0]} draws other means"
    elif where and where[-1] == "source":
        text = f"the code of {place.rpartition('/')[0]} has changed"
    else:
        text = "{} was {}, now {}".format(place, *labels([repr(saved), repr(wanted)], 80))
    if setting in ("arms", "means", "callables") and scipy_then != scipy_now:
        then = f"scipy {printable(scipy_then, 20)}" if scipy_then else "the scipy that began it"
        text += f" (scipy is now {scipy_now}; if the arms are its distributions and unchanged, {then} can resume it)"
    return text


def agents_in(folder: PathLike) -> list[str]:
    """List a folder's agents, in an order that agrees with every instance. The list is empty if it cannot be read."""
    with suppress(OSError, ValueError, KeyError, TypeError, AttributeError):
        instances = json.loads((Path(folder) / "sweep.json").read_bytes())["settings"]["instances"].values()
        lists = sorted((list(instance["agents"]) for instance in instances), key=len, reverse=True)
        order = TopologicalSorter({name: () for names in lists for name in names})
        for before, after in (pair for names in lists for pair in pairwise(names)):
            order.add(after, before)
        return list(order.static_order())
    return []


def _create_manifest(manifest: Path, content: dict[str, Any]) -> None:
    """Write ``sweep.json`` in an empty folder. If several sweeps try at once, the first one wins."""
    manifest.parent.mkdir(parents=True, exist_ok=True)
    if any(not entry.name.startswith(".") for entry in manifest.parent.iterdir()) and not manifest.exists():
        raise ValueError(f"out folder {printable(manifest.parent)} holds other files; give a new or empty one")
    header = {"format": _SWEEP, "version": _VERSION, "library": VERSION, "scipy": scipy.__version__, "python": _PYTHON}
    create(manifest, json.dumps(header | content, indent=1).encode())


def _changed_names(saved: Mapping[str, str], wanted: Mapping[str, str]) -> str:
    """List up to three names whose digests differ, as text. Names that both sides have come first."""
    names = [name for name in {**saved, **wanted} if saved.get(name) != wanted.get(name)]
    return ", ".join(labels(sorted(names, key=lambda name: name not in saved or name not in wanted)[:3]))


class SweepFolder:
    """Opens a sweep's folder, or starts one. It refuses a folder whose settings or user's code differ from the call's.

    ``code`` holds the result of ``fingerprints_of`` for each instance. A folder from an earlier release resumes under
    the rules that it began with, and two attributes tell the caller where that applies.

    Attributes:
        under_product_mixture: The instances that began in format 1 under "proven", which then meant the product
            mixture. Their ``settings`` are changed to say so.
        without_own_stops: The pairs of an instance and an agent that began in a release that never called
            ``should_stop``.
    """

    def __init__(self, folder: PathLike, settings: dict[str, Any], code: dict[str, Any], chunk_size: int) -> None:
        self.folder, self.under_product_mixture = Path(folder), list[str]()
        self.without_own_stops: list[tuple[str, str]] = []
        manifest = self.folder / "sweep.json"
        if not manifest.exists():
            _create_manifest(manifest, {"chunk_size": chunk_size, "settings": settings, "code": code})
        damaged = f"{printable(manifest)} is cut off or damaged; restore it, or give a new folder"
        try:
            saved = json.loads(manifest.read_bytes())
        except ValueError:
            raise ValueError(damaged) from None
        check_format(manifest, saved, _SWEEP, _VERSION)
        try:
            self.chunk_size, self._version = checks.whole("chunk_size", saved["chunk_size"]), saved["version"]
            identity = saved["settings"] if self._version < 3 else [saved["settings"], saved["code"]]
            self._digest = digest(json.dumps(identity).encode())
            self._upgrade(saved["settings"]["instances"], settings["instances"])
            comparable = saved.get("python") == _PYTHON
            changed = self._changed_code(saved["code"], code, "fixed") if comparable else None
            rewritten = self._changed_code(saved["code"], code, "changing") if comparable else None
        except (KeyError, TypeError, AttributeError, ValueError):
            raise ValueError(damaged) from None
        if found := _first_difference(saved["settings"], settings):
            changed = _difference_text(*found, saved.get("scipy"), scipy.__version__)
        if changed:
            raise ValueError(f"{printable(folder)} was made with other settings: {changed}; use a new folder")
        if self.without_own_stops:
            text = "began in a release that asked no agent's should_stop, so it goes on under the environment's rule"
            warnings.warn(f"{printable(folder)} {text}", OldStoppingWarning, stacklevel=4)
        if rewritten:
            self._warn(f"{rewritten}. Your code writes to that as it runs, so it is taken for no edit")
        elif not comparable and any(code.values()):
            maker = "an earlier release" if self._version < 3 else "another version of Python"
            self._warn(f"{maker} began it, so your code's helpers, globals and notebook cells could not be compared")

    def _warn(self, doubt: str) -> None:
        text = f"{printable(self.folder)} resumes, but {doubt}. If you have edited it, use a new folder"
        warnings.warn(text, UncheckedCodeWarning, stacklevel=5)

    def _upgrade(self, saved: dict[str, Any], wanted: dict[str, Any]) -> None:
        """Make the instances of an earlier format comparable with those that are wanted."""
        for label, instance in saved.items():
            if self._version == 1 and rename_proven(instance["env"]) and label in wanted:
                self.under_product_mixture += [label] if rename_proven(wanted[label]["env"]) else []
            if self._version < 3:
                self.without_own_stops += [(label, name) for name in wanted.get(label, {}).pop("agents_that_stop", ())]
                for agent in instance["agents"].values():
                    agent.pop("code", None)  # this digest also covered the library's own code

    @staticmethod
    def _changed_code(saved: dict[str, Any], wanted: dict[str, Any], part: str) -> str | None:
        """Say in words where the "fixed" or the "changing" part of the fingerprints differs, or return None."""
        for label in filter(saved.__contains__, wanted):
            for place in {**saved[label], **wanted[label]}:
                if names := _changed_names(*(side[label].get(place, {}).get(part, {}) for side in (saved, wanted))):
                    where = f"{label}/{place}".removeprefix("benchmark/")
                    return f"the code of {printable(where, 200)} has changed, at {names}"
        return None

    def _path(self, job: int, start: int) -> Path:
        return self.folder / f"chunk-{job:04}-{start:09}.npz"

    def load(self, job: int, start: int, shape: tuple[int, int]) -> Runs | None:
        """Load a finished chunk, or return None if it has yet to be played."""
        path = self._path(job, start)
        if not path.exists():
            return None
        try:
            with reading_archive(path, _CHUNK, _CHUNK_VERSION) as (header, arrays):
                ours = header["version"] == self._version == 1 or header.get("settings") == self._digest
                if not ours or (header["job"], header["start"], arrays["counts"].shape) != (job, start, shape):
                    raise ValueError(f"{printable(path)} belongs to another place or sweep")
                return Runs._from_archive(header, arrays)
        except ValueError as error:
            raise ValueError(f"{error}; delete that one file to have its runs played again") from error

    def save(self, job: int, start: int, runs: Runs) -> None:
        """Save a finished chunk."""
        version = _CHUNK_VERSION if runs._has_extras() else _PLAIN_CHUNK_VERSION
        header = {"format": _CHUNK, "version": version, "settings": self._digest, "job": job, "start": start}
        entries, arrays = runs._to_archive()
        write_archive(self._path(job, start), header | entries, arrays)
