"""The text that ``go test -bench`` prints: a line for each run, with a name, a count, and values with their units."""

import re

from bai_gym.data.column import Numeral
from bai_gym.data.formats.decoding import open_text
from bai_gym.data.formats.json_records import grid_of_records
from bai_gym.data.grid import Grid
from bai_gym.data.notes import Notes, plural

_VALUE = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?|NaN|[-+]?Inf"
_RESULT = re.compile(rf"(Benchmark\S*)\s+(\d+)((?:\s+(?:{_VALUE})\s+[^\s\d]\S*)+)")
_FIRST_RESULT = re.compile(rf"^[ \t]*Benchmark\S*[ \t]+\d+[ \t]+(?:{_VALUE})[ \t]+\S+/op\b", re.MULTILINE)
_HEAD_CHARACTERS = 1_000_000


def holds_go_benchmarks(raw: bytes, encoding: str) -> bool:
    """Whether some line near the start is the result of a Go benchmark."""
    head = open_text(raw, encoding).read(_HEAD_CHARACTERS)
    return "/op" in head and bool(_FIRST_RESULT.search(head.replace("\r", "\n")))


def read_go_benchmarks(raw: bytes, encoding: str, notes: Notes) -> Grid:
    """The columns 'name' and 'iterations', one for each unit such as 'ns/op', and 'pkg'. Rows are numbered by line."""
    notes.add(f"Format: Go benchmarks, encoding {encoding}.")
    records, broken, package = [], [], ""
    for number, line in enumerate(map(str.strip, open_text(raw, encoding)), 1):
        if found := _RESULT.fullmatch(line):
            fields = found[3].split()
            values = dict(zip(fields[1::2], map(Numeral, fields[::2]), strict=True))
            records.append((number, {"name": found[1], "iterations": Numeral(found[2]), **values, "pkg": package}))
        elif line.startswith("pkg:"):
            package = line.removeprefix("pkg:").strip()
        elif (
            "--- FAIL" in line or line.startswith("panic:") or (line.startswith("Benchmark") and len(line.split()) > 1)
        ):
            broken.append(number)
    if broken:
        skipped = f"Skipped {plural(len(broken), 'line')} of a failed or garbled run (first: line {broken[0]})."
        notes.caution(f"{skipped} Mend the benchmark and run it again, or delete those lines.", "failed-rows")
    if not records:
        raise ValueError(f"no line is a whole result of a benchmark; line {broken[0]} has other text after it")
    return grid_of_records(records, len(records), notes)
