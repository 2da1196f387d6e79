"""docs/api.md lists exactly the public names and commands, and the manual mentions every flag."""

import re
from importlib import import_module
from pathlib import Path

import pytest

from bai_gym.cli import main

DOCS = Path(__file__).parents[1] / "docs"


def listed_under(heading):
    """The names in the first column of the tables under a heading of the page, in order."""
    page = (DOCS / "api.md").read_text(encoding="utf-8")
    section = page.split(f"\n## {heading}\n")[1].split("\n## ")[0]
    return sorted(name for cell in re.findall(r"^\| (.*?) \|", section, re.M) for name in re.findall(r"`(.*?)`", cell))


def help_of(capsys, *command):
    with pytest.raises(SystemExit):
        main([*command, "--help"])
    return capsys.readouterr().out


@pytest.mark.parametrize("module", ["bai_gym", "agents", "bai_gym.wrappers", "bai_gym.plots"])
def test_the_page_lists_each_public_name_once(module):
    assert listed_under(f"`{module}`") == sorted(import_module(module).__all__)


def test_the_page_lists_each_command_once(capsys):
    assert listed_under("Commands") == sorted(re.findall(r"^    (\w+)", help_of(capsys), re.M))


def test_the_manual_mentions_every_flag_or_its_keyword(capsys):
    manual = "\n".join(page.read_text(encoding="utf-8") for page in DOCS.rglob("*.md"))
    mentioned = set(re.findall(r"--([\w-]+)", manual)) | set(re.findall(r"`(\w+)[`=]", manual))
    for command in listed_under("Commands"):
        flags = re.findall(r"^  --([\w-]+)", help_of(capsys, command), re.M)
        assert flags
        assert [flag for flag in flags if not {flag, flag.replace("-", "_")} & mentioned] == [], command
