"""hyperfine's JSON. Version 1 has a list for each measure, and version 2 a record of measures for each run."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

from bai_gym.adapters.adapter import Adapter, Measure, Result, first_record, floats, with_settings

_UNITS = {"times": "s", "memory_usage_byte": "B", "user": "s", "system": "s"}  # of the last two, only the mean is kept


def _result(record: Mapping[str, Any]) -> Result:
    """A command's result, as yet without samples. A command that a signal ended has no exit code."""
    name, exit_codes = record.get("name") or record["command"], record.get("exit_codes", [])
    result = Result(with_settings(name, record.get("parameters") or {}), name, {**record, "command": name})
    if failed := [code for code in exit_codes if code is None or float(code)]:
        ending = "was ended by a signal" if failed[0] is None else f"exited with status {failed[0]}"
        result.failure = f"{len(failed)} of {len(exit_codes)} runs failed; the first {ending}"
    return result


def _read_version_1(document: Any, measure: Measure) -> Iterator[Result]:
    for record in document["results"]:
        result = _result(record)
        if chosen := measure.among({name: unit for name, unit in _UNITS.items() if record.get(name) is not None}):
            values = record[chosen] if isinstance(record[chosen], list) else [record[chosen]]
            result.measure, result.unit, result.samples = chosen, _UNITS[chosen], [floats(values)] if values else []
        yield result


def _read_version_2(document: Any, measure: Measure) -> Iterator[Result]:
    for record in document["results"]:
        runs = record["measurements"]
        fields = {name: value for name, value in record.items() if name != "measurements"}
        result = _result(fields | {"exit_codes": [run.get("exit_code", 0) for run in runs]})
        first = first_record(runs)
        names = dict.fromkeys([document.get("primary_metric", "time_wall_clock"), *first])
        units = {name: first[name].get("unit", "") for name in names if isinstance(first.get(name), dict)}
        if chosen := measure.among(units):
            result.measure, result.unit, result.better = chosen, units[chosen], "lower"
            result.samples = [floats(run[chosen]["value"] for run in runs)]
        yield result


VERSION_1 = Adapter(
    "hyperfine",
    lambda document: {"command", "times"} <= first_record(document, "results").keys(),
    _read_version_1,
    identity=("command", "parameters"),
    export="add --export-json {out}",
    shorter_runs="--runs 3",
    printed=("Time (mean ± σ):", "Time (abs ≡):"),
    fresh_processes=True,
    splits_files=True,
    field_units=_UNITS | dict.fromkeys(("mean", "median", "min", "max"), "s"),
)
VERSION_2 = replace(
    VERSION_1,
    recognises=lambda document: "time_wall_clock" in first_record(first_record(document, "results"), "measurements"),
    read=_read_version_2,
    field_units={},
)
