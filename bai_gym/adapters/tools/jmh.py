"""JMH's JSON: a record for each benchmark, mode and set of parameters, with a score for each fork's iterations."""

from collections.abc import Iterator, Mapping
from typing import Any

from bai_gym.adapters.adapter import Adapter, Measure, Result, first_record, floats, with_settings


def _read(document: Any, measure: Measure) -> Iterator[Result]:
    for record in document:
        settings = dict(record.get("params") or {})
        if "mode" in record:
            settings["mode"] = record["mode"]
        if str(record.get("threads", 1)) != "1":
            settings["threads"] = record["threads"]
        short_name = with_settings(".".join(record["benchmark"].split(".")[-2:]), record.get("params") or {})
        result = Result(with_settings(record["benchmark"], settings), short_name, record)
        metrics = {"primaryMetric.rawData": record["primaryMetric"]}
        metrics |= {name.removeprefix("·"): metric for name, metric in record.get("secondaryMetrics", {}).items()}
        if chosen := measure.among({name: metric.get("scoreUnit", "") for name, metric in metrics.items()}):
            metric = metrics[chosen]
            result.measure, result.unit, result.samples = chosen, metric.get("scoreUnit", ""), _forks(metric)
            if metric is not record["primaryMetric"] and not result.unit.endswith("/op"):
                result.better = "unknown"  # a rate of allocation is no throughput
        yield result


def _forks(metric: Mapping[str, Any]) -> list[list[float]]:
    """Each fork's scores. In the mode 'sample', an iteration is a histogram of times, and its score is their mean."""
    if "rawDataHistogram" in metric:
        forks = [[_mean(histogram) for histogram in fork if histogram] for fork in metric["rawDataHistogram"]]
    else:
        forks = [floats(fork) for fork in metric.get("rawData", [])]
    return [fork for fork in forks if fork] or [[float(metric["score"])]]


def _mean(histogram: list[list[Any]]) -> float:
    return sum(float(time) * int(count) for time, count in histogram) / sum(int(count) for _, count in histogram)


ADAPTER = Adapter(
    "JMH",
    lambda document: {"benchmark", "primaryMetric"} <= first_record(document).keys(),
    _read,
    identity=("benchmark", "mode", "params.*", "threads"),
    export="add -rf json -rff {out}",
    shorter_runs="-f 1 -wi 3 -w 200ms -i 3 -r 200ms",
    printed=("# JMH version: ", "# Run complete. Total time: "),
    tells_processes=True,
    splits_files=True,
)
