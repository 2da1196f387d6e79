"""Made-up output of each benchmark tool. Each builder takes the samples of each benchmark, by name."""

import json
from pathlib import Path
from statistics import fmean, median, stdev

import numpy as np

REAL = Path(__file__).parent / "fixtures" / "benchmark-tools"
"""What the tools themselves wrote for a few toy benchmarks, less the description of the machine."""


def noisy(mean, size=20, seed=0, spread=0.01):
    return np.random.default_rng(seed).normal(mean, mean * spread, size).tolist()


def save(path, content):
    """Write a text as it is, and anything else as JSON."""
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(content if isinstance(content, str) else json.dumps(content), encoding="utf-8")
    return path


def go_text(times, package="demo", memory=None, ending="PASS\n"):
    """The times are in nanoseconds. ``memory`` has the bytes of each line of a benchmark."""
    lines = [
        f"Benchmark{name}-8  \t 1000\t {time!r} ns/op" + (f"\t {memory[at]:.0f} B/op" if memory else "")
        for name, own in times.items()
        for at, time in enumerate(own)
    ]
    return "\n".join(["goos: linux", f"pkg: {package}", *lines, ending])


def pytest_json(times, data=False, file="bench.py"):
    def stats(own):
        summary = {"min": min(own), "median": median(own), "mean": fmean(own), "stddev": stdev(own), "rounds": len(own)}
        return summary | ({"data": own} if data else {})

    records = [{"name": name, "fullname": f"{file}::{name}", "stats": stats(own)} for name, own in times.items()]
    return {"machine_info": {}, "benchmarks": records}


def pyperf_json(processes):
    """Each benchmark has a list of times for each process."""
    records = [
        {"metadata": {"name": name}, "runs": [{"warmups": [[1, 9.0]]}, *({"values": values} for values in own)]}
        for name, own in processes.items()
    ]
    return {"version": "1.0", "metadata": {"unit": "second"}, "benchmarks": records}


def hyperfine_2_json(times, exit_code=0):
    """The last command's runs end with ``exit_code``."""

    def run(time, code):
        memory = {"value": 4096.0, "unit": "byte"}
        return {"time_wall_clock": {"value": time, "unit": "second"}, "memory_peak_resident": memory, "exit_code": code}

    codes = dict.fromkeys(times, 0) | {list(times)[-1]: exit_code}
    records = [
        {"command": f"./{name} input", "name": name, "measurements": [run(time, codes[name]) for time in own]}
        for name, own in times.items()
    ]
    return {"schema_version": 2, "primary_metric": "time_wall_clock", "results": records}


def google_json(times, failed=(), program="./bench"):
    """The times are in nanoseconds."""
    records = [
        {"name": name, "run_name": name, "run_type": "iteration", "iterations": 100, "time_unit": "ns"}
        | {"real_time": 0 if name in failed else time, "cpu_time": time / 2}
        | ({"error_occurred": True, "error_message": "no input"} if name in failed else {})
        for name, own in times.items()
        for time in own
    ]
    return {"context": {"executable": program}, "benchmarks": records}


def jmh_json(forks, mode="avgt", unit="us/op", **fields):
    """Each benchmark has a list of scores for each fork. In the mode 'sample', a score becomes a histogram's mean."""

    def metric(own):
        if mode != "sample":
            return {"scoreUnit": unit, "rawData": own}
        histograms = [[[[score / 2, 4], [score * 3, 1]] for score in fork] for fork in own]
        return {"scoreUnit": unit, "rawDataHistogram": histograms}

    return [
        {"benchmark": f"demo.Suite.{name}", "mode": mode, "threads": 1, "primaryMetric": metric(own)} | fields
        for name, own in forks.items()
    ]


def criterion_sample(times, iterations=1000):
    """The times are nanoseconds for one iteration."""
    counts = [iterations * (at + 1.0) for at in range(len(times))]
    return {"sampling_mode": "Linear", "iters": counts, "times": np.multiply(times, counts).tolist()}


def criterion_csv(times, iterations=1000):
    header = "group,function,value,throughput_num,throughput_type,sample_measured_value,unit,iteration_count"
    sample = criterion_sample(times, iterations)
    rows = (f"sort,quick,10,,,{total},ns,{n:.0f}" for total, n in zip(sample["times"], sample["iters"], strict=True))
    return "\n".join([header, *rows, ""])


def criterion_folder(folder, times, baseline="new"):
    for name, own in times.items():
        save(folder / name.replace(":", "_") / baseline / "sample.json", criterion_sample(own))
        save(folder / name.replace(":", "_") / baseline / "benchmark.json", {"full_id": name})
    return folder


def dotnet_json(times, job="DefaultJob", parameters="", **fields):
    """The times are in nanoseconds. A benchmark with none has failed."""
    records = [
        {"DisplayInfo": f"Suite.{name}: {job}" + f" [{parameters}]" * bool(parameters), "Method": name}
        | {"Parameters": parameters, "FullName": f"Demo.Suite.{name}" + f"({parameters})" * bool(parameters)}
        | {"Statistics": {"OriginalValues": own, "N": len(own), "Mean": fmean(own)} if own else None}
        | fields
        for name, own in times.items()
    ]
    return {"Title": "Demo", "Benchmarks": records}


def vitest_json(times, checkout="/project"):
    """The times are in milliseconds."""
    records = [
        {"name": name, "samples": [], "mean": fmean(own), "sd": stdev(own), "min": min(own), "sampleCount": len(own)}
        for name, own in times.items()
    ]
    groups = [{"fullName": "a.bench.ts > sort", "benchmarks": records}]
    return {"files": [{"filepath": f"{checkout}/a.bench.ts", "groups": groups}]}
