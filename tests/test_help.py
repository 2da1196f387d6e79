"""`help()` is enough for each public name: it gives every argument, what comes back, and an example that runs."""

import dataclasses
import doctest
import inspect
import re

import numpy as np
import pytest
from matplotlib import pyplot

import agents
import bai_gym
from bai_gym import plots, wrappers

PUBLIC = {
    f"{module.__name__}.{name}": getattr(module, name)
    for module in (bai_gym, agents, plots, wrappers)
    for name in module.__all__
}


def is_ours(thing):
    return getattr(thing, "__module__", "").split(".")[0] in ("bai_gym", "agents")


def members_of(kind):
    """The methods and properties of a class, but not those that fill in an interface which is documented elsewhere."""
    if bai_gym.Rule in kind.__mro__[1:]:  # the library calls a rule's methods; a user does not
        return
    interfaces = [base for base in kind.__mro__[1:] if base in PUBLIC.values() or not is_ours(base)]
    for name, member in inspect.getmembers(kind):
        function = member.fget if isinstance(member, property) else member
        inherited = any(hasattr(base, name) for base in interfaces)
        if not name.startswith("_") and inspect.isroutine(function) and is_ours(function) and not inherited:
            yield name, member


def section(text, *titles):
    """The indented text under these headings of a docstring."""
    return "\n".join(re.findall(rf"^(?:{'|'.join(titles)}):\n((?:(?:    .*)?\n)+)", text + "\n", re.M))


def gaps_in(thing):
    """What the docstring of a function, class or property leaves out."""
    text = inspect.getdoc(thing) or ""
    if not text or isinstance(thing, property):
        return [] if text else ["a docstring"]
    if thing in (bai_gym.Agent, bai_gym.Evidence):  # a user builds neither
        return []
    signature = inspect.signature(thing)
    labels = re.findall(r"^    (\S[^:\n]*):", section(text, "Args", "Attributes"), re.M)
    described = {"self", *re.findall(r"\w+", " ".join(labels))}
    gaps = [f"the argument {name}" for name in signature.parameters if name not in described and name[0] != "_"]
    gives = inspect.isroutine(thing) and signature.return_annotation not in (None, "None")
    return gaps + (["Returns"] if gives and not section(text, "Returns", "Yields") else [])


@pytest.mark.parametrize("name", PUBLIC)
def test_every_argument_and_result_is_described(name):
    thing = PUBLIC[name]
    parts = {name: thing} | (dict(members_of(thing)) if inspect.isclass(thing) else {})
    assert {part: gaps for part, member in parts.items() if (gaps := gaps_in(member))} == {}


@pytest.mark.xdist_group("gaussian")
@pytest.mark.parametrize("name", PUBLIC)
def test_the_example_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    thing, scope = PUBLIC[name], {"bai_gym": bai_gym, "agents": agents, "np": np, "__name__": "__main__"}
    members = [member for _, member in members_of(thing)] if inspect.isclass(thing) else []
    assert ">>>" in thing.__doc__
    text = "\n\n".join(inspect.getdoc(part) or "" for part in [thing, *members])
    runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    failed = runner.run(doctest.DocTestParser().get_doctest(text, scope, name, None, 0)).failed
    pyplot.close("all")
    assert failed == 0


def test_a_gap_is_found():
    def scaled(value, factor) -> float:
        """Scale a value by the factor.

        Args:
            value: What to scale.
        """

    @dataclasses.dataclass
    class Bare:
        """A class with one field, size."""

        size: int

    assert gaps_in(scaled) == ["the argument factor", "Returns"]
    assert gaps_in(Bare) == ["the argument size"]
