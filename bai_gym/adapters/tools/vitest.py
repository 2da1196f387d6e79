"""The JSON of ``vitest bench``: files, their groups, and each group's benchmarks with statistics in milliseconds."""

from collections.abc import Iterator
from typing import Any

from bai_gym.adapters.adapter import Adapter, Measure, Result, Statistics, first_record, floats


def _read(document: Any, measure: Measure) -> Iterator[Result]:
    for group in (group for file in document["files"] for group in file["groups"]):
        for record in group["benchmarks"]:  # a group's name starts with its file's path within the project
            name, fields = f"{group['fullName']} > {record['name']}", {**record, "group": group["fullName"]}
            result = Result(name, record["name"], fields, unit="ms")
            if record.get("mean") is None:
                result.failure = "it has no times, as happens when a benchmark throws"
            elif not measure.among({"time": "ms"}):
                pass
            elif record.get("samples"):
                result.measure, result.samples = "samples", [floats(record["samples"])]
            else:
                result.measure = "mean"
                result.statistics = Statistics.of(record, "sampleCount", "mean", "sd", "min", "median")
            yield result


ADAPTER = Adapter(
    "vitest",
    lambda document: {"filepath", "groups"} <= first_record(document, "files").keys(),
    _read,
    identity=("name", "group"),
    export="add --outputJson {out}",
    shorter_runs="the option { time: 20 } of each bench()",
    printed=("Benchmarking is an experimental feature", " BENCH  Summary"),
)
