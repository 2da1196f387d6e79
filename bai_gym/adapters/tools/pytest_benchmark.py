"""pytest-benchmark's JSON: a record for each test, with statistics in seconds and perhaps every round's time."""

from collections.abc import Iterator
from typing import Any

from bai_gym.adapters.adapter import Adapter, Measure, Result, Statistics, first_record, floats


def _recognises(document: Any) -> bool:
    record = first_record(document, "benchmarks")
    if not record:
        return isinstance(document, dict) and {"machine_info", "benchmarks"} <= document.keys()
    return "name" in record and isinstance(record.get("stats"), dict) and {"rounds", "mean"} <= record["stats"].keys()


def _read(document: Any, measure: Measure) -> Iterator[Result]:
    context = {"commit": str((document.get("commit_info") or {}).get("id"))}
    for record in document["benchmarks"]:
        result = Result(record.get("fullname") or record["name"], record["name"], record, unit="s", context=context)
        stats = record["stats"]
        if measure.among({"time": "s"}):
            if stats.get("data"):
                result.measure, result.samples = "stats.data", [floats(stats["data"])]
            else:
                result.measure = "stats.mean"
                result.statistics = Statistics.of(stats, "rounds", "mean", "stddev", "min", "median")
        yield result


ADAPTER = Adapter(
    "pytest-benchmark",
    _recognises,
    _read,
    identity=("name", "fullname"),
    export="add --benchmark-json={out}",
    shorter_runs="--benchmark-max-time=0.02",
    printed=("Name (time in ",),
    splits_files=True,
    field_units=dict.fromkeys(("stats.data", "stats.mean", "stats.median", "stats.min", "stats.max"), "s"),
)
