"""Agents by name: the entry-point group ``bai_gym.agents``, or ``module:Class``."""

import ast
import os
import sys
from importlib import import_module, metadata, util
from pathlib import Path
from typing import Any

from bai_gym.support.text import printable

_WORDS = {"true": True, "false": False, "none": None}


def installed() -> dict[str, metadata.EntryPoint]:
    """The entry points of all installed agents."""
    return {entry.name: entry for entry in metadata.entry_points(group="bai_gym.agents")}


def _load(entry: metadata.EntryPoint) -> Any:
    try:
        return entry.load()
    except (ImportError, AttributeError) as error:
        spec = util.find_spec("agents") if entry.module == "agents" else None
        if spec is not None and "BAI-v0" not in Path(spec.origin or os.devnull).read_text(errors="replace"):
            raise ValueError(
                f"the package `agents` at {printable(spec.origin)} is not bai-gym's: another one, such as PyPI's "
                "openai-agents, has taken its name; install bai-gym in a virtual environment of its own"
            ) from error
        raise


def _import(source: str) -> Any:
    """A module by name, also from the current folder, or by the path of its file."""
    path = Path(source)
    folder, name = (path.resolve().parent, path.stem) if source.endswith(".py") else (Path.cwd(), source)
    if str(folder) not in sys.path:
        sys.path.append(str(folder))
    try:
        spec = util.find_spec(name)
    except (ImportError, ValueError):
        spec = None
    if spec is None:
        raise ValueError(f"no agent or module is named {printable(source)!r}; the agents are {', '.join(installed())}")
    own = folder / f"{name}.py"
    if own.is_file() and Path(spec.origin or "").resolve() != own.resolve():
        raise ValueError(f"{printable(own)} has the name of an installed module; rename the file")
    # Write no bytecode: Python would reuse it after an edit that keeps the file's size and falls in the same second.
    before, sys.dont_write_bytecode = sys.dont_write_bytecode, True
    try:
        return import_module(name)
    finally:
        sys.dont_write_bytecode = before


def _parameters(text: str) -> dict[str, Any]:
    """``beta=0.3,tracking=C,weights=[2,1]`` as keyword arguments."""
    try:
        call = ast.parse(f"f({text})", mode="eval").body
        if not isinstance(call, ast.Call) or call.args:
            raise SyntaxError
        return {
            str(word.arg): _WORDS.get(word.value.id, word.value.id)
            if isinstance(word.value, ast.Name)
            else ast.literal_eval(word.value)
            for word in call.keywords
        }
    except (SyntaxError, ValueError):
        raise ValueError(f"agent parameters must look like beta=0.3,alpha=0.5; got {printable(text)!r}") from None


def find(spec: str) -> tuple[Any, dict[str, Any]]:
    """The class and the parameters that ``name[:key=value,...]`` or ``module:Class[:key=value,...]`` stands for."""
    name, _, rest = spec.partition(":")
    entries = installed()
    if entry := entries.get(name) or next((entry for entry in entries.values() if entry.attr == name), None):
        return _load(entry), _parameters(rest.replace(":", ","))
    attribute, _, rest = rest.partition(":")
    if not attribute.isidentifier():
        known = ", ".join(entries and [*entries, "oracle"]) or "none, as bai-gym is not installed"
        raise ValueError(f"unknown agent {printable(name)!r}; give module:Class or one of: {known}")
    module = _import(name)
    if not callable(getattr(module, attribute, None)):
        raise ValueError(f"module {printable(name)!r} has no class {attribute}")
    return getattr(module, attribute), _parameters(rest.replace(":", ","))


def make_agent(spec: str, **more: Any) -> Any:
    """A new agent from its name on the command line."""
    factory, parameters = find(spec)
    try:
        return factory(**parameters, **more)
    except (TypeError, ValueError) as error:
        raise ValueError(f"agent {printable(spec)!r}: {error}") from error
