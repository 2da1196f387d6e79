"""Run each page's examples in order, in an empty folder, and check what the page says that they give.

- A `python` block is run, or written to a file if it follows the line "Save this as `NAME`:".
- In an `sh` block, the lines that start with `bai-gym` or `scripts/run` are run, after each `cat > NAME <<END`.
- A `text` block is not run. After the line "It prints:", it must be what the block before it printed, timings aside.
- A tutorial's own code must save each picture that the tutorial shows.

`RENEW_DOCS=1 scripts/test tests/test_docs.py` rewrites the outputs that differ, and the tutorials' pictures. Then read
the pages that changed, since their sentences quote those outputs.
"""

import difflib
import os
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest
from matplotlib import pyplot

from bai_gym.cli import main

ROOT = Path(__file__).parents[1]
README, DOCS = ROOT / "README.md", ROOT / "docs"
PAGES = [README, *sorted(DOCS.rglob("*.md"))]
BLOCK = re.compile(r"^(?:([^\n]*)\n\n)?```(\w+)\n(.*?)^```$", re.S | re.M)  # the line before, the language, the content

each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.relative_to(ROOT).as_posix())


def arguments_from_run_script(arguments):
    """What scripts/run hands to bai-gym. A copy of it runs beside stand-ins for the installer and the program."""
    with tempfile.TemporaryDirectory() as root:
        scripts = Path(root, "scripts")
        scripts.mkdir()
        shutil.copy(ROOT / "scripts" / "run", scripts)
        for name, line in [("install", 'dirname "$0"'), ("bai-gym", "printf '%s\\n' \"$@\"")]:
            (scripts / name).write_text(f"#!/bin/sh\n{line}\n")
            (scripts / name).chmod(0o755)
        return subprocess.check_output([scripts / "run", *arguments], text=True).splitlines()


def run_commands(block):
    for name, content in re.findall(r"^cat > (\S+) <<END\n(.*?)^END$", block, re.S | re.M):
        Path(name).write_text(content, encoding="utf-8")
    for program, rest in re.findall(r"^(bai-gym|scripts/run)\b(.*)$", block.replace("\\\n", ""), re.M):
        arguments = shlex.split(rest, comments=True)
        assert main(arguments if program == "bai-gym" else arguments_from_run_script(arguments)) == 0, rest


def without_timings(output):
    """The lines of some output, less the cells of a benchmark's last column."""
    if "time/sample" in output:
        output = re.sub(r" +[\d,.]+ [nµ]s(\*?)$", r" TIME\1", output, flags=re.M)
    return [line.rstrip() for line in output.strip("\n").splitlines()]


def with_real_outputs(text, title, capsys):
    """Run a page's examples, and give its text with each wrong output corrected."""
    names, printed = {"__name__": "example"}, ""

    def run(match):
        nonlocal printed
        line_before, language, block = match.groups("")
        if saved := re.search(r"Save this as `(\S+)`:$", line_before):
            Path(saved[1]).write_text(block, encoding="utf-8")
        elif language == "python":
            exec(compile(block, title, "exec"), names)
        elif language == "sh":
            run_commands(block)
        elif line_before == "It prints:" and without_timings(printed) != without_timings(block):
            return f"It prints:\n\n```text\n{printed}```"
        printed = capsys.readouterr().out
        return match[0]

    assert text.count("It prints:") == text.count("\nIt prints:\n\n```text\n"), (
        '"It prints:" must be a line of its own, before a text block'
    )
    return BLOCK.sub(run, text)


@pytest.fixture
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("COLUMNS", "80")
    monkeypatch.setattr(sys, "path", [*sys.path, str(tmp_path)])
    monkeypatch.delitem(sys.modules, "my_file", raising=False)
    yield tmp_path
    pyplot.close("all")
    for module in tmp_path.glob("*.py"):
        sys.modules.pop(module.stem, None)


@each_page
def test_examples_run_and_give_what_the_page_shows(page, empty_folder, capsys):
    text = page.read_text(encoding="utf-8")
    if re.search(r"^(from|import) stable_baselines3", text, re.M):
        pytest.importorskip("stable_baselines3")
    real = with_real_outputs(text, page.name, capsys)
    pictures = re.findall(r"\]\(\.\./figures/([^)]+)\)", text) if page.parent.name == "tutorials" else []
    assert set(pictures) <= {file.name for file in empty_folder.iterdir()}
    if os.environ.get("RENEW_DOCS"):
        page.write_text(real, encoding="utf-8")
        for picture in pictures:
            shutil.copy(picture, DOCS / "figures")
    elif real != text:
        changes = difflib.unified_diff(text.splitlines(), real.splitlines(), "shown", "printed", lineterm="")
        pytest.fail("\n".join(changes), pytrace=False)


@each_page
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", prose_of(page)):
        target = page.parent / file if file else page
        assert target.is_file(), file
        if anchor:
            headings = re.findall(r"^#+ (.*)$", prose_of(target), re.M)
            anchors = [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]
            assert anchor in anchors, f"{file}#{anchor}"


def test_the_paper_tutorial_names_functions_that_exist():
    page = DOCS / "tutorials" / "paper-to-benchmark.md"
    links = re.findall(r"\[`([\w.]+)`\]\(([^)]+\.py)\)", prose_of(page))
    assert links
    for name, file in links:
        source = (page.parent / file).read_text(encoding="utf-8")
        for part in name.split("."):
            assert re.search(rf"^ *(def|class) {part}\b", source, re.M), f"{name} in {file}"


def prose_of(page):
    return BLOCK.sub(r"\1", page.read_text(encoding="utf-8"))


def test_the_readme_lists_every_page():
    listed = re.findall(r"\]\((docs/[^)#]+)\)", prose_of(README))
    assert not {page.relative_to(ROOT).as_posix() for page in PAGES[1:]} - set(listed)


@pytest.mark.parametrize(
    ("blocks", "shown", "corrected"),
    [
        (["print(2)"], "3\n", "2\n"),
        (["print('mean 2 ns')"], "mean 3 ns\n", "mean 2 ns\n"),
        (["print(2)", "x = 2"], "2\n", ""),
        (["print('time/sample\\nat2  9 ns')"], "time/sample\nat2 1.2 µs\n", "time/sample\nat2 1.2 µs\n"),
    ],
    ids=["another number", "a time that is a result", "an earlier block's output", "only a timing differs"],
)
def test_a_wrong_output_is_noticed(blocks, shown, corrected, capsys):
    start = "".join(f"```python\n{block}\n```\n\n" for block in blocks) + "It prints:\n\n```text\n"
    assert with_real_outputs(f"{start}{shown}```", "page", capsys) == f"{start}{corrected}```"
