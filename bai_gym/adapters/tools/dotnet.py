"""BenchmarkDotNet's JSON: a record for each method, set of parameters and job, with times in nanoseconds."""

import re
from collections.abc import Iterator, Mapping
from typing import Any

from bai_gym.adapters.adapter import Adapter, Measure, Result, Statistics, first_record, floats

_TIMES, _BYTES = "Statistics.OriginalValues", "Memory.BytesAllocatedPerOperation"
_UNNAMED_JOB = re.compile(r"^(DefaultJob|Job-[A-Z]{6})")  # those six letters may change from run to run
_PATH = re.compile(r"(?<==)(?:[A-Za-z]:)?[/\\][^,]*[/\\]")


def _read(document: Any, measure: Measure) -> Iterator[Result]:
    for record in document["Benchmarks"]:
        parameters, job = record.get("Parameters"), _job(record)
        short_name = f"{record['Method']}({parameters})" if parameters else record["Method"]
        name = record.get("FullName") or ".".join(
            filter(None, [record.get("Namespace"), record.get("Type"), short_name])
        )
        result = Result(f"{name} [{job}]" if job else name, short_name, {**record, "Job": job})
        statistics, allocated = record["Statistics"], (record.get("Memory") or {}).get("BytesAllocatedPerOperation")
        chosen = measure.among({_TIMES: "ns"} | ({} if allocated is None else {_BYTES: "B/op"}))
        if not statistics:
            result.failure = "it has no statistics, as happens when a benchmark throws or does not build"
        elif chosen == _BYTES:
            result.measure, result.unit, result.samples, result.exact = chosen, "B/op", [floats([allocated])], True
        elif chosen and statistics.get("OriginalValues"):
            result.measure, result.unit, result.samples = chosen, "ns", _launches(record)
        elif chosen:
            result.measure, result.unit = "Statistics.Mean", "ns"
            result.statistics = Statistics.of(statistics, "N", "Mean", "StandardDeviation", "Min", "Median")
        yield result


def _job(record: Mapping[str, Any]) -> str:
    """The job in a text such as 'Lists.Sum: Short(IterationCount=3) [Size=16]'."""
    job = record.get("DisplayInfo", "").partition(" [" if record.get("Parameters") else "\n")[0].rpartition(": ")[2]
    return _PATH.sub("", _UNNAMED_JOB.sub("", job))


def _launches(record: Mapping[str, Any]) -> list[list[float]]:
    """The times by process. Only the full export tells which launch each came from."""
    launches: dict[Any, list[float]] = {}
    for run in record.get("Measurements") or []:
        if (run.get("IterationMode"), run.get("IterationStage")) == ("Workload", "Result"):
            launches.setdefault(run["LaunchIndex"], []).append(float(run["Nanoseconds"]) / float(run["Operations"]))
    return list(launches.values()) if len(launches) > 1 else [floats(record["Statistics"]["OriginalValues"])]


ADAPTER = Adapter(
    "BenchmarkDotNet",
    lambda document: {"Method", "Statistics"} <= first_record(document, "Benchmarks").keys(),
    _read,
    identity=("Method", "Parameters", "Job", "FullName"),
    export="add --exporters json --artifacts {out}",
    shorter_runs="--job short --iterationTime 100",
    printed=("// * Summary *", "// ***** BenchmarkRunner: "),
)
