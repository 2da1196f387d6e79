"""Try `bai-gym gate` on real suites, under pytest-benchmark and under Go, beside pytest-benchmark's own comparison.

python scripts/gate_trials.py trials

Each suite has twelve benchmarks. A try compares it with a copy that is identical, or in which one benchmark does 25%
more work: the first in try 0, the second in try 1, and so on. Tries run side by side, so that each is a load on the
others. The folder keeps the suites and every finished try, and a second call goes on where the first one ended.
"""

import argparse
import json
import os
import re
import shlex
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from itertools import product
from pathlib import Path
from statistics import median
from typing import Any, NamedTuple

from tabulate import tabulate

REPEATS, MORE_REPEATS = 4, 5  # how often a benchmark does its work, in the old code and in the slower code
IDENTICAL, SLOWER = "identical", "slower"

PYTHON_HEAD = """\
import collections, decimal, hashlib, heapq, json, math, random, re, textwrap, zlib

rng = random.Random(0)
NUMBERS = [rng.randrange(10**6) for _ in range(300)]
WORDS = ["".join(rng.choices("abcdefgh", k=rng.randint(2, 7))) for _ in range(150)]
TEXT = " ".join(WORDS)
DATA = TEXT.encode()
RECORDS = [{"id": number, "name": word} for number, word in zip(NUMBERS[:40], WORDS)]
DOCUMENT = json.dumps(RECORDS)

def fibonacci(n):
    return n if n < 2 else fibonacci(n - 1) + fibonacci(n - 2)
"""
PYTHON_BENCHMARK = """
def test_{name}(benchmark):
    @benchmark
    def work():
        for _ in range({repeats}):
            {work}
"""
PYTHON_WORK = {
    "sort": "sorted(NUMBERS)",
    "parse": "json.loads(DOCUMENT)",
    "regex": "re.findall(r'[a-d]+e\\w*', TEXT)",
    "hash": "hashlib.sha256(DATA * 20).digest()",
    "count": "collections.Counter(WORDS).most_common(5)",
    "recursion": "fibonacci(12)",
    "format": "[f'{number:,}' for number in NUMBERS[:80]]",
    "compress": "zlib.compress(DATA)",
    "floats": "sum(math.sqrt(number) for number in NUMBERS)",
    "wrap": "textwrap.wrap(TEXT[:300], 40)",
    "heap": "heapq.nsmallest(20, NUMBERS)",
    "decimal": "sum(decimal.Decimal(number) / 7 for number in NUMBERS[:50])",
}
# Without this hook, pytest-benchmark spends over a second of each run on finding out the processor's model.
CONFTEST = "def pytest_benchmark_generate_machine_info():\n    return {}\n"

GO_HEAD = """\
package suite

import (
    "bytes"; "crypto/sha256"; "encoding/base64"; "encoding/json"; "fmt"; "math"; "math/big"; "math/rand"
    "regexp"; "sort"; "strings"; "testing"
)

var numbers = rand.New(rand.NewSource(0)).Perm(300)
var text = fmt.Sprint(numbers)
var words = strings.Fields(text)
var data = bytes.Repeat([]byte(text), 8)
var document, _ = json.Marshal(numbers[:100])
var pattern = regexp.MustCompile(`[1-4]+5\\d*`)
var buffer = make([]byte, 2*len(data))
var sink int

func fibonacci(n int) int {
    if n < 2 { return n }
    return fibonacci(n-1) + fibonacci(n-2)
}
"""
GO_BENCHMARK = """
func Benchmark_{name}(b *testing.B) {{
    for i := 0; i < b.N*{repeats}; i++ {{
        {work}
    }}
}}
"""
GO_WORK = {
    "sort": "copied := append([]int(nil), numbers...); sort.Ints(copied); sink += copied[0]",
    "parse": "var parsed []int; json.Unmarshal(document, &parsed); sink += len(parsed)",
    "regex": "sink += len(pattern.FindAllString(text[:300], -1))",
    "hash": "sink += int(sha256.Sum256(data)[0])",
    "count": "counts := map[string]int{}; for _, word := range words[:100] { counts[word]++ }; sink += len(counts)",
    "recursion": "sink += fibonacci(16)",
    "format": 'for _, number := range numbers[:60] { sink += len(fmt.Sprintf("%05d", number)) }',
    "encode": "base64.StdEncoding.Encode(buffer, data)",
    "floats": "for _, number := range numbers { sink += int(math.Log1p(float64(number))) }",
    "split": "sink += len(strings.Fields(text))",
    "search": 'sink += bytes.Count(data, []byte("12"))',
    "factorial": "sink += new(big.Int).MulRange(1, 100).BitLen()",
}

SHORT_PYTEST = "--benchmark-max-time=0.02"
# Go reports one mean for each count, so a count is one call here. Eight brief passes spread the calls over the run.
GO_PASS = "./suite.test -test.bench=. -test.cpu=1 -test.benchtime=1x -test.count=8"
ENVIRONMENT = {name: value for name, value in os.environ.items() if not name.startswith(("PYTEST_", "PYTHONDONTWRITE"))}
ENVIRONMENT["PYTEST_DISABLE_PLUGIN_AUTOLOAD"] = "1"


class Outcome(NamedTuple):
    """What a comparison gave: its exit status, the benchmarks that it failed or left open, and its rounds."""

    status: int
    failed: list[str]
    left_open: list[str]
    rounds: int


def execute(words: list[str], folder: Path, check: bool = False) -> "subprocess.CompletedProcess[str]":
    return subprocess.run(words, cwd=folder, env=ENVIRONMENT, capture_output=True, text=True, check=check)


def source(head: str, template: str, works: dict[str, str], slower: str) -> str:
    repeats = dict.fromkeys(works, REPEATS) | {slower: MORE_REPEATS}
    return head + "".join(template.format(name=name, work=work, repeats=repeats[name]) for name, work in works.items())


def write_python_suite(folder: Path, slower: str) -> None:
    (folder / "pytest.ini").write_text("[pytest]\naddopts = -q -p pytest_benchmark.plugin -p no:cacheprovider\n")
    (folder / "conftest.py").write_text(CONFTEST)
    (folder / "test_suite.py").write_text(source(PYTHON_HEAD, PYTHON_BENCHMARK, PYTHON_WORK, slower))


def write_go_suite(folder: Path, slower: str) -> None:
    (folder / "go.mod").write_text("module suite\n\ngo 1.19\n")
    (folder / "suite_test.go").write_text(source(GO_HEAD, GO_BENCHMARK, GO_WORK, slower))
    execute(["go", "test", "-c", "-vet=off", "-o", "suite.test"], folder, check=True)


def gate(command: str, old: Path, new: Path, args: argparse.Namespace) -> Outcome:
    """Run the gate with its default margin, δ and time limit. ``{python}`` stands for the suite's interpreter."""
    command = command.replace("{python}", shlex.quote(args.python))
    flags = ["--run", command, "--in", str(old), str(new), "--json"]
    done = execute([sys.executable, "-m", "bai_gym", "gate", *flags], Path.cwd())
    if not done.stdout:
        raise RuntimeError(f"the gate gave no verdict: {done.stderr}")
    verdict = json.loads(done.stdout)
    standings = {name.rpartition("_")[2]: standing for name, standing in verdict["standing"].items()}
    failed, left_open = ([name for name in standings if standings[name] == kind] for kind in ("failed", "open"))
    return Outcome(done.returncode, failed, left_open, max(verdict["counts"].values()))


def own_comparison(flags: list[str], old: Path, new: Path, args: argparse.Namespace) -> Outcome:
    """Save one run of the old side, and have pytest-benchmark fail the new side if a best time is 5% above it."""
    with tempfile.TemporaryDirectory() as storage:
        pytest = [args.python, "-m", "pytest", f"--benchmark-storage={storage}", *flags]
        execute([*pytest, "--benchmark-save=old"], old, check=True)
        done = execute([*pytest, "--benchmark-compare", "--benchmark-compare-fail=min:5%"], new)
    failed = re.findall(r"test_(\w+) \(.*\) - Field 'min' has failed", done.stdout + done.stderr)
    if done.returncode and not failed:
        raise RuntimeError(f"pytest ended with an error: {done.stdout}{done.stderr}")
    return Outcome(done.returncode, failed, [], 1)


class Method(NamedTuple):
    """A way to compare two versions of one language's suite."""

    title: str
    language: str
    compare: Callable[[Path, Path, argparse.Namespace], Outcome]


SUITES = {"python": (PYTHON_WORK, write_python_suite), "go": (GO_WORK, write_go_suite)}
METHODS = {
    "own": Method("pytest-benchmark's own, default runs", "python", partial(own_comparison, [])),
    "own-short": Method("pytest-benchmark's own, short runs", "python", partial(own_comparison, [SHORT_PYTEST])),
    "gate-pytest": Method(
        "gate, pytest-benchmark",
        "python",
        partial(gate, f"{{python}} -m pytest {SHORT_PYTEST} --benchmark-json={{out}}"),
    ),
    "gate-go": Method("gate, Go", "go", partial(gate, f"sh -ec 'for i in 1 2 3 4 5 6 7 8; do {GO_PASS}; done'")),
}


class Try(NamedTuple):
    """One comparison, by a key of ``METHODS``, of the old code with code that is ``IDENTICAL`` or ``SLOWER``."""

    number: int
    method: str
    code: str

    @property
    def version(self) -> str:
        """The new side's folder, which for slower code is named after the benchmark that does more work."""
        names = list(SUITES[METHODS[self.method].language][0])
        return names[self.number % len(names)] if self.code == SLOWER else IDENTICAL

    def file(self, root: Path) -> Path:
        return root / f"{self.method}-{self.code}-{self.number}.json"


def write_suites(root: Path, tries: list[Try]) -> None:
    """Write, and build, each version that these tries need and that the folder lacks."""
    for language, version in {(METHODS[one.method].language, side) for one in tries for side in ("old", one.version)}:
        folder = root / language / version
        if not (folder / "ready").exists():
            folder.mkdir(parents=True, exist_ok=True)
            SUITES[language][1](folder, version)
            (folder / "ready").touch()


def make_try(one: Try, root: Path, args: argparse.Namespace) -> None:
    method, started = METHODS[one.method], time.monotonic()
    outcome = method.compare(root / method.language / "old", root / method.language / one.version, args)
    record = {"version": one.version, "seconds": time.monotonic() - started, "load": os.getloadavg()[0]}
    one.file(root).write_text(json.dumps(outcome._asdict() | record))
    print(f"{one.file(root).stem}: exit status {outcome.status}, failed {outcome.failed}", file=sys.stderr)


def summary(records: list[dict[str, Any]]) -> dict[str, object]:
    """A row of the table, for the tries of one method on one kind of code."""

    def middle_and_range(key: str) -> str:
        values = [record[key] for record in records]
        return f"{median(values):.0f} ({min(values):.0f} to {max(values):.0f})"

    return {
        "tries": len(records),
        **{f"exit {status}": sum(record["status"] == status for record in records) for status in (0, 1, 3)},
        "named the slower": sum(record["version"] in record["failed"] for record in records),
        "named another": sum(bool(set(record["failed"]) - {record["version"]}) for record in records),
        **{key: middle_and_range(key) for key in ("rounds", "seconds", "load")},
    }


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    add = parser.add_argument
    add("folder", type=Path, help="where the suites and the finished tries are kept")
    add("--methods", nargs="+", choices=list(METHODS), default=list(METHODS))
    add("--code", nargs="+", choices=[IDENTICAL, SLOWER], default=[IDENTICAL, SLOWER])
    add("--tries", nargs="+", type=int, default=range(10), metavar="NUMBER", help="default: 0 to 9")
    add("--jobs", type=int, default=3, help="tries that run side by side (default: %(default)s)")
    add("--python", default=sys.executable, help="the full path of an interpreter that has pytest-benchmark")
    args = parser.parse_args(arguments)
    root = args.folder.resolve()
    tries = [Try(*parts) for parts in product(args.tries, args.methods, args.code)]
    write_suites(root, tries)
    with ThreadPoolExecutor(args.jobs) as pool:
        list(pool.map(partial(make_try, root=root, args=args), [one for one in tries if not one.file(root).exists()]))
    rows = []
    for method, code in product(args.methods, args.code):
        records = [json.loads(Try(number, method, code).file(root).read_text()) for number in args.tries]
        rows.append({"method": METHODS[method].title, "code": code, **summary(records)})
    print(tabulate(rows, "keys"))


if __name__ == "__main__":
    main()
