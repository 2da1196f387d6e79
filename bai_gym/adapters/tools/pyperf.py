"""pyperf's JSON: each benchmark has runs, and a run is a process. What all share stands in the file's metadata."""

from collections.abc import Iterator
from typing import Any

from bai_gym.adapters.adapter import Adapter, Measure, Result, first_record, floats

_MEASURES = {"second": ("time", "s"), "byte": ("memory", "B"), "integer": ("count", "")}


def _recognises(document: Any) -> bool:
    run = first_record(first_record(document, "benchmarks"), "runs")
    return bool(run.keys() & {"values", "warmups"}) and "version" in document


def _read(document: Any, measure: Measure) -> Iterator[Result]:
    for record in document["benchmarks"]:
        metadata = document.get("metadata", {}) | record.get("metadata", {})
        name, (kind, unit) = str(metadata["name"]), _MEASURES[metadata.get("unit", "second")]
        result = Result(name, name, {"name": name, "metadata": metadata}, "values", unit)
        if measure.among({kind: unit}):  # a run that only calibrates has no values
            result.samples = [floats(run["values"]) for run in record["runs"] if run.get("values")]
        yield result


ADAPTER = Adapter(
    "pyperf",
    _recognises,
    _read,
    identity=("name",),
    export="add --output {out}",
    shorter_runs="--processes 1 --min-time 0.01",
    printed=("Mean +- std dev: ",),
    tells_processes=True,
)
