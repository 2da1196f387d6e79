"""criterion's samples, each the total time of some number of iterations, in 'sample.json' or 'raw.csv'.

Each benchmark has a folder under 'target/criterion'. There, 'new' holds the latest run and the others its baselines.
"""

import csv
import json
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from bai_gym.adapters.adapter import Adapter, Measure, Result, floats

_NAME_FIELDS = ("group", "function", "value")


def _recognises_samples(document: Any) -> bool:
    return isinstance(document, dict) and {"sampling_mode", "iters", "times"} <= document.keys()


def _read_samples(document: Any, measure: Measure) -> Iterator[Result]:
    totals, iterations = floats(document["times"]), floats(document["iters"])
    if len(totals) != len(iterations):
        raise ValueError("'times' and 'iters' differ in length")
    result = Result("benchmark", "benchmark", {"name": "benchmark"}, "times", "ns")
    if measure.among({"times": "ns"}) and totals:
        result.samples = [[total / count for total, count in zip(totals, iterations, strict=True)]]
    yield result


def _recognises_csv(text: str) -> bool:
    return text.startswith("group,function,value,") and "iteration_count" in text[:200]


def _read_csv(text: str, measure: Measure) -> Iterator[Result]:
    rows = csv.DictReader(text.split("\n"))
    for row in rows:
        if row["group"] == "group" and row["function"] == "function":  # several files were joined
            continue
        name = "/".join(filter(None, (row[field] for field in _NAME_FIELDS)))
        result = Result(name, name, {**row, "name": name}, "time", row.get("unit") or "ns", line=rows.line_num)
        if measure.among({"time": result.unit}):
            total = row.get("sample_measured_value") or row["sample_time_nanos"]
            result.samples = [[float(total) / float(row["iteration_count"])]]
        yield result


def latest_samples(files: Sequence[Path]) -> list[Path]:
    """Of the files in criterion's folder, the samples of each benchmark's latest run. None in any other folder."""
    samples = [path for path in files if path.name == "sample.json"]
    return [path for path in samples if path.parent.name == "new"] or (samples if len(samples) == 1 else [])


def name_results(results: Sequence[Result], path: Path, folder: str) -> None:
    """Name the results of a 'sample.json' as the 'benchmark.json' beside it does, or else by their ``folder``."""
    try:
        name = str(json.loads(path.with_name("benchmark.json").read_bytes())["full_id"])
    except (OSError, ValueError, KeyError, TypeError):
        name = folder.strip(".")
    for result in results if name else ():
        result.name = result.short_name = name


SAMPLES = Adapter(
    "criterion",
    _recognises_samples,
    _read_samples,
    identity=("name",),
    export="start the command with env CRITERION_HOME={out}",
    shorter_runs="--warm-up-time 0.05 --measurement-time 0.1 --nresamples 1001 --noplot (0.3 takes whole seconds)",
    printed=("time:   [",),
)
RAW_CSV = replace(SAMPLES, recognises=_recognises_csv, read=_read_csv, reads_text=True, repeats=True)
