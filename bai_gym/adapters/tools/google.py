"""Google Benchmark's JSON: a record for each repetition, and then one for each aggregate such as the mean."""

import re
from collections.abc import Iterator, Mapping
from typing import Any

from bai_gym.adapters.adapter import Adapter, Measure, Result, Statistics, first_record

_RATES = {"bytes_per_second": "B/s", "items_per_second": "items/s"}
_MEMORY = {"allocs_per_iter": "allocs/op", "max_bytes_used": "B", "total_allocated_bytes": "B", "net_heap_growth": "B"}
_NOT_COUNTERS = re.compile(
    r"(run_|aggregate_|error_|skip).*|.*_index|name|label|repetitions|threads|iterations|time_unit|(real|cpu)_time"
)


def _recognises(document: Any) -> bool:
    return {"run_name", "run_type", "real_time", "time_unit"} <= first_record(document, "benchmarks").keys()


def _read(document: Any, measure: Measure) -> Iterator[Result]:
    program = re.split(r"[/\\]", str((document.get("context") or {}).get("executable", "")))[-1]
    records = document["benchmarks"]
    aggregates = {record["name"]: record for record in records if record.get("run_type") == "aggregate"}
    sampled = {record["run_name"] for record in records if record["name"] not in aggregates}
    for record in records:
        name, is_aggregate = record["run_name"], record["name"] in aggregates
        if is_aggregate and (name in sampled or record["name"] != f"{name}_mean"):
            yield Result("", "", record)
            continue
        context = {"program": program, "family_index": str(record.get("family_index"))}
        result = Result(name, name, {**record, "name": name}, context=context)
        if record.get("error_occurred"):
            result.failure = record.get("error_message") or "an error occurred"
        elif not record.get("skipped") and (chosen := measure.among(units := _units(record))):
            result.measure, result.unit, result.exact = chosen, units[chosen], chosen in _MEMORY
            result.better = "" if result.unit else "unknown"
            if is_aggregate:
                sd, median = (aggregates.get(f"{name}_{kind}", {}).get(chosen) for kind in ("stddev", "median"))
                figures = {"size": record["iterations"], "mean": record[chosen], "sd": sd, "median": median}
                result.statistics = Statistics.of(figures, "size", "mean", "sd", "least", "median")
            else:
                result.samples = [[float(record[chosen])]]
        yield result


def _units(record: Mapping[str, Any]) -> dict[str, str]:
    """The unit of each measure. That of a user's counter is unknown."""
    times = dict.fromkeys((name for name in ("real_time", "cpu_time") if name in record), record["time_unit"])
    return times | {name: (_RATES | _MEMORY).get(name, "") for name in record if not _NOT_COUNTERS.fullmatch(name)}


ADAPTER = Adapter(
    "Google Benchmark",
    _recognises,
    _read,
    identity=("run_name",),
    export="add --benchmark_out={out}",
    shorter_runs="--benchmark_min_time=0.02s (before version 1.8, without the s)",
    printed=(" CPU   Iterations", "name,iterations,real_time,cpu_time"),
    repeats=True,
    splits_files=True,
)
