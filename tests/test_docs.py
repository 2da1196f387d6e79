"""Run each page's examples in order, in an empty folder, and check what the page says that they give.

- A `python` block is run, or written to a file if it follows the line "Save this as `NAME`:".
- In an `sh` block, the lines that start with `bai-gym` or `scripts/run` are run, after each `cat > NAME <<END`.
- A `bash` block is run whole by a real shell, in the folder and with the variables that the last such block left.
- A `text` block is not run. After the line "It prints:", it must be what the block before it printed, timings aside.
  After "It prints something like:", it is a gate's report on real timings, and only its gist must be the same.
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
import warnings
from pathlib import Path

import pytest
from matplotlib import pyplot

from bai_gym.cli import main
from bai_gym.support.warning_classes import NotCompiledWarning

ROOT = Path(__file__).parents[1]
README, DOCS = ROOT / "README.md", ROOT / "docs"
PAGES = [README, *sorted(DOCS.rglob("*.md"))]
BLOCK = re.compile(r"^(?:([^\n]*)\n\n)?```(\w+)\n(.*?)^```$", re.S | re.M)  # the line before, the language, the content
EXACTLY, ROUGHLY = "It prints:", "It prints something like:"

# The tests install nothing. This stands for an editable install, which puts the project's `src` on every Python's path.
PIP = 'pip() { export PYTHONPATH="$PWD/src${PYTHONPATH:+:$PYTHONPATH}"; }'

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


def shell_environment():
    """This environment's programs, a git with no user's settings, and a pytest that knows nothing of the outer one."""
    return {name: value for name, value in os.environ.items() if not name.startswith(("PYTEST_", "GIT_"))} | {
        "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}",
        "PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1",
        "PYTEST_PLUGINS": "pytest_benchmark.plugin",
        "GIT_CONFIG_GLOBAL": os.devnull,
        **{f"GIT_{role}_{part}": "test" for role in ("AUTHOR", "COMMITTER") for part in ("NAME", "EMAIL")},
    }


def run_in_shell(block):
    state = Path("shell-state").resolve()
    state.touch()
    script = f'{PIP}\n. "$0"\n{block}\n(export -p; printf "cd %q" "$PWD") > "$0"'
    streams = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    done = subprocess.run(["bash", "-ec", script, state], env=shell_environment(), encoding="utf-8", **streams)
    assert done.returncode == 0, f"{block}\n{done.stdout}"
    print(done.stdout.rstrip())


def gist(report):
    """What noise cannot change in a gate's report: the answer, the first benchmark and the exit status."""
    patterns = r"\b(?:failed|passed|settled):", r"test\\?_[a-z]+", r"exit status \d+"
    return [re.findall(pattern, report)[:1] for pattern in patterns]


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
        elif language == "bash":
            run_in_shell(block)
        elif (essence := {EXACTLY: without_timings, ROUGHLY: gist}.get(line_before)) and (
            essence(printed) != essence(block) or (line_before == ROUGHLY and os.environ.get("RENEW_DOCS"))
        ):
            return f"{line_before}\n\n```text\n{printed}```"
        printed = capsys.readouterr().out
        return match[0]

    for line in (EXACTLY, ROUGHLY):
        assert text.count(line) == text.count(f"\n{line}\n\n```text\n"), (
            f'"{line}" must stand alone, before a text block'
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
    if page.name == "recipes.md":
        warnings.simplefilter("error", NotCompiledWarning)
    real = with_real_outputs(text, page.name, capsys)
    pictures = re.findall(r"\]\(\.\./figures/([^)]+)\)", text) if page.parent.name == "tutorials" else []
    saved = {file.name: file for file in empty_folder.rglob("*.*")}
    assert set(pictures) <= set(saved)
    if os.environ.get("RENEW_DOCS"):
        page.write_text(real, encoding="utf-8")
        for picture in pictures:
            shutil.copy(saved[picture], DOCS / "figures")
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


@pytest.mark.parametrize(
    ("printed", "is_same"),
    [
        ("failed: 2 of 3 test_a +8% test_b exit status 1", True),
        ("passed: 1 of 3 test_a +9% exit status 1", False),
        ("failed: 1 of 3 test_b +9% test_a exit status 1", False),
        ("failed: 1 of 3 test_a +9% exit status 3", False),
    ],
)
def test_a_report_with_another_gist_is_noticed(printed, is_same, capsys, monkeypatch):
    monkeypatch.delenv("RENEW_DOCS", raising=False)
    shown = "failed: 1 of 3 test_a +9% exit status 1"
    page = f"```python\nprint({printed!r})\n```\n\n{ROUGHLY}\n\n```text\n{shown}\n```"
    assert (with_real_outputs(page, "page", capsys) == page) == is_same


def test_the_workflow_runs_the_gate_that_the_tutorial_ran():
    text = (DOCS / "tutorials" / "guard-speed.md").read_text(encoding="utf-8").replace("\\\n", "")
    in_shell, in_workflow = map(shlex.split, re.findall(r"^ *(bai-gym gate [^|\n]*)", text, re.M))
    assert in_shell == in_workflow
