"""An experiment as a JSON file, in the format that ``docs/formats.md`` gives. Nothing here uses pickle."""

import json
import math
import os
from collections.abc import Hashable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import fields
from hashlib import sha256
from pathlib import Path
from typing import Any, TypeGuard

import numpy as np

from bai_gym.evidence.observation import Reader, observe
from bai_gym.evidence.problem import Problem, Stopping
from bai_gym.evidence.updates import load, new_statistics
from bai_gym.kernels.jit import call
from bai_gym.live.diagnostics.observed import Sketch
from bai_gym.live.unpaired import Record
from bai_gym.policy.agent import Agent
from bai_gym.policy.registry import installed, make_agent
from bai_gym.policy.rule import Rule, memory_of, restore_memory
from bai_gym.support import checks
from bai_gym.support.arrays import Floats
from bai_gym.support.files import PathLike, check_format, replacing
from bai_gym.support.names import QUESTION_KEYWORDS
from bai_gym.support.text import printable

KIND, VERSION = "bai-gym experiment", 2
_SUMS = "origin", "sum", "squares"
_OWN = "own function"
Known = dict[Path, bytes]
"""The digest of each file as an experiment last read or wrote it."""


def _name_to_json(name: Any) -> Any:
    name = name.item() if isinstance(name, np.generic) else name
    if isinstance(name, tuple):
        return [_name_to_json(part) for part in name]
    if name is None or isinstance(name, str | int) or (isinstance(name, float) and math.isfinite(name)):
        return name
    raise TypeError(
        f"to be saved, names must be strings, finite numbers or tuples of them, got {checks.short_repr(name)}"
    )


def _name_from_json(name: Any) -> Hashable:
    return tuple(map(_name_from_json, name)) if isinstance(name, list) else name


def keywords_of(problem: Problem, **more: Any) -> dict[str, Any]:
    """The keywords of ``Experiment``. One that is absent has its default."""
    settings = {field.name: getattr(problem, field.name) for field in fields(problem)} | more
    settings |= {key: _name_to_json(value) for key, value in problem._question.keywords.items()}
    settings["arm_names"] = _name_to_json(problem.names)
    settings["stopping"] = _OWN if callable(problem.stopping) else problem.stopping
    implied = "names", "n_arms", "max_samples"
    return {key: value for key, value in settings.items() if value is not None and key not in implied}


def keywords_from(settings: dict[str, Any], stopping: Stopping | None) -> dict[str, Any]:
    """Undo ``keywords_of``, given the stopping rule that was passed to ``load``."""
    saved = settings.get("stopping", "proven")
    if saved == _OWN and not callable(stopping):
        raise ValueError("it was saved with a stopping function of your own; pass that again, as stopping=")
    if saved != _OWN and stopping not in (None, saved):
        raise ValueError(f"it was saved with the stopping rule {checks.short_repr(saved)}, which must not change")
    named = {key: _name_from_json(settings.get(key)) for key in ("arm_names", *QUESTION_KEYWORDS)}
    return settings | named | {"stopping": stopping or saved}


def results_of(record: Record, pending: Floats) -> dict[str, Any]:
    """The statistics, sketches and open requests, each as a list with an entry for each arm."""
    sketches = [
        {part.name: getattr(sketch, part.name) for part in fields(Sketch)} for sketch in record.history.sketches()
    ]
    sums = {key: record.stats.sums[key] for key in _SUMS}
    return {**observe(record.problem, record.stats), **sums, "open": pending, "sketches": sketches}


def restore_results(record: Record, results: dict[str, Any]) -> Floats:
    """Undo ``results_of`` on an empty record, and give the open requests."""
    problem = record.scaling.kept
    stats, sketches = new_statistics(problem), [Sketch.checked(**parts) for parts in results["sketches"]]
    call(load, stats, *Reader(problem)(results))
    lists = {key: np.array(results[key], dtype=float) for key in (*_SUMS, "open")}
    if not all(values.shape == stats.counts.shape and np.isfinite(values).all() for values in lists.values()):
        raise TypeError("each list needs a finite number an arm")
    for key in _SUMS:
        stats.sums[key] = lists[key]
    sampled = stats.counts > 0
    means = lists["origin"][sampled] + lists["sum"][sampled] / stats.counts[sampled]
    if len(sketches) != len(sampled) or lists["open"].min() < 0 or not np.array_equal(means, stats.means[sampled]):
        raise TypeError("its counts, sums and means do not agree")
    record.restore(stats, sketches)
    return lists["open"]


def _built_in() -> dict[str, Any]:
    return {name: entry for name, entry in installed().items() if entry.module == "agents"}


def _has_memory(agent: object) -> TypeGuard[Rule]:
    return isinstance(agent, Rule) and agent._player is not None


def agent_to_json(agent: Any) -> dict[str, Any]:
    """A built-in agent whole, by ``name`` and ``fields``; of a user's own, its class and a ``Rule``'s memory."""
    kind = type(agent)
    saved: dict[str, Any] = {"class": kind.__name__}
    for name, entry in _built_in().items():
        if entry.attr == kind.__name__ and entry.load() is kind:
            saved |= {
                "name": name,
                "fields": {part.name: getattr(agent, part.name) for part in fields(agent) if part.init},
            }
    return saved | ({"memory": memory_of(agent)} if _has_memory(agent) else {})


def agent_for(saved: dict[str, Any], given: Agent | None) -> Agent:
    """The agent that was passed to ``load``, or else the built-in one that was saved."""
    if given is not None:
        return given
    if "name" not in saved:
        raise ValueError(
            f"it was saved with your own agent {checks.short_repr(saved['class'])}; pass one again, as agent="
        )
    return make_agent(checks.choice("its agent", saved["name"], _built_in()), **saved["fields"])


def restore_agent(agent: Agent, saved: dict[str, Any]) -> None:
    """Give a rule that has been reset its memory back. Any other agent, or another rule, starts afresh."""
    now = plain(agent_to_json(agent))
    fields_now, fields_then = now.get("fields", {}), saved.get("fields", {})
    same = now["class"] == saved["class"] and fields_now | fields_then == fields_now
    if _has_memory(agent) and "memory" in saved and same:
        restore_memory(agent, saved["memory"])


@contextmanager
def _one_at_a_time(folder: Path) -> Iterator[None]:
    """Keep other processes from saving in this folder. Where it cannot be locked, as on Windows, go on without."""
    with ExitStack() as stack:
        with suppress(ImportError, OSError):
            import fcntl

            stack.callback(os.close, descriptor := os.open(folder, os.O_RDONLY))
            fcntl.flock(descriptor, fcntl.LOCK_EX)
            stack.callback(fcntl.flock, descriptor, fcntl.LOCK_UN)  # a forked child would keep it past the close
        yield


def write(path: PathLike, known: Known, **parts: Any) -> None:
    """Replace ``path`` in one step, unless it is ``known`` and has changed since. It is known from then on."""
    content = json.dumps(plain({"format": KIND, "version": VERSION, **parts}), allow_nan=False).encode() + b"\n"
    target = Path(os.path.realpath(path))
    with _one_at_a_time(target.parent):
        if target in known and target.is_file() and sha256(target.read_bytes()).digest() != known[target]:
            raise FileExistsError(
                f"{printable(path)} has changed since this experiment loaded or saved it, and saving would lose those "
                "changes. Load it again and tell it your new rewards, or save to another path"
            )
        with replacing(path) as file:
            file.write(content)
    known[target] = sha256(content).digest()


def plain(value: Any) -> Any:
    """A value as strict JSON, which has no infinity or NaN; a rule's memory may hold them."""
    value = value.tolist() if isinstance(value, np.ndarray | np.generic) else value
    if isinstance(value, dict):
        return {key: plain(part) for key, part in value.items()}
    if isinstance(value, list | tuple):
        return list(map(plain, value))
    return {"$float": str(value)} if isinstance(value, float) and not math.isfinite(value) else value


def _with_floats(parts: dict[str, Any]) -> Any:
    return float(str(parts["$float"])) if "$float" in parts else parts


@contextmanager
def reading(path: PathLike, known: Known) -> Iterator[dict[str, Any]]:
    """The file's parts; it is ``known`` from then on. An error in using them is put down to the file."""
    damaged = f"{printable(path)} is cut off, damaged or not a {KIND} file"
    content = Path(path).read_bytes()
    known[Path(os.path.realpath(path))] = sha256(content).digest()
    try:
        parts = json.loads(content, object_hook=_with_floats)
    except (ValueError, RecursionError) as error:
        raise ValueError(damaged) from error
    check_format(path, parts, KIND, VERSION)
    try:
        yield parts
    except (LookupError, TypeError, AttributeError, OverflowError, RecursionError) as error:
        raise ValueError(f"{damaged}: {printable(repr(error), 200)}") from error
    except ValueError as error:
        raise ValueError(f"cannot load {printable(path)}: {error}") from error
