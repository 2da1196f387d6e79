"""Run each page's examples in order, in an empty folder. A `text` block is not run."""

import re
import shlex
import sys
from pathlib import Path

import pytest
from matplotlib import pyplot

from bai_gym.cli import main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def run_commands(block):
    for name, content in re.findall(r"^cat > (\S+) <<END\n(.*?)^END$", block, re.S | re.M):
        Path(name).write_text(content)
    for arguments in re.findall(r"^(?:bai-gym|scripts/run)\b(.*)$", block, re.M):
        assert main(shlex.split(arguments, comments=True) or ["compare"]) == 0, arguments


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples_run_and_links_lead_somewhere(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", [*sys.path, str(tmp_path)])
    monkeypatch.delitem(sys.modules, "my_file", raising=False)
    text, names = page.read_text(encoding="utf-8"), {}
    for saved_as, language, block in re.findall(
        r"(?:Save this as `(\S+)`:\n\n)?^```(\w+)\n(.*?)^```$", text, re.S | re.M
    ):
        if saved_as:
            Path(saved_as).write_text(block)
        elif language == "python":
            exec(compile(block, page.name, "exec"), names)
        elif language == "sh":
            run_commands(block)
    pyplot.close("all")
    sys.modules.pop("my_file", None)
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text):
        target = page.parent / file if file else page
        assert target.is_file(), file
        if anchor:
            headings = re.findall(r"^#+ (.*)$", target.read_text(encoding="utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]


def test_the_readme_shows_the_verdict_that_is_printed(capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    code, shown = re.search(
        r"```python\n([^`]*)```\n\nIt prints:\n\n```text\n([^`]*)```", PAGES[0].read_text("utf-8")
    ).groups()
    exec(code, {})
    assert capsys.readouterr().out == shown


def test_the_readme_lists_every_page():
    assert all(f"(docs/{page.name})" in PAGES[0].read_text(encoding="utf-8") for page in PAGES[1:])
