"""A race's own time for each call, and its peak memory, with arms that only look their scores up.

python scripts/benchmark_race.py

Each case runs in a new process. Its memory includes Python, the libraries and the table of scores.
"""

import argparse
import multiprocessing
import resource
import sys
import tempfile
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np

from bai_gym import race
from bai_gym.display.tables import table

UNIT = {"bounds": (0, 1)}
# Arms, items, the span of the arms' means, races, and keywords. With a span of 0 hardly any arm is dropped.
CASES: dict[str, tuple[int, int, float, int, dict[str, Any]]] = {
    "40 arms, bounds": (40, 1000, 0.3, 20, UNIT),
    "40 arms, bounds and ε": (40, 1000, 0.3, 20, UNIT | {"epsilon": 0.01}),
    "40 arms, no bounds": (40, 1000, 0.3, 20, {}),
    "40 arms, bounds and out": (40, 1000, 0.3, 20, UNIT | {"out": "race"}),
    "40 equal arms, bounds": (40, 1000, 0.0, 5, UNIT),
    "2 equal arms, bounds": (2, 1000, 0.0, 50, UNIT),
    "1,000 arms on 10,000 items": (1000, 10_000, 0.3, 1, UNIT),
    "1,000 equal arms on 10,000 items": (1000, 10_000, 0.0, 1, UNIT),
}


def measure(name: str) -> list[str]:
    arms, items, span, races, options = CASES[name]
    rng, calls, wall, cpu = np.random.default_rng(0), 0, 0.0, 0.0
    scores = rng.uniform(0, 0.5, (arms, items))
    scores += rng.uniform(0, 0.2, items)
    scores += np.linspace(0, span, arms)[:, None]
    warnings.simplefilter("ignore")
    with tempfile.TemporaryDirectory() as folder:
        for seed in range(races):
            out: dict[str, Any] = {"out": Path(folder, f"{seed}.jsonl")} if "out" in options else {}
            wall, cpu = wall - time.perf_counter(), cpu - time.process_time()
            calls += race(
                [row.item for row in scores], range(items), seed=seed, progress=False, **options | out
            ).samples
            wall, cpu = wall + time.perf_counter(), cpu + time.process_time()
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return [
        name,
        f"{calls / races:,.0f}",
        f"{wall / calls * 1e6:.1f}",
        f"{cpu / calls * 1e6:.1f}",
        f"{peak / 1e6:,.0f}",
    ]


def main() -> None:
    argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter).parse_args()
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), max_tasks_per_child=1) as pool:
        rows = list(pool.map(measure, CASES))
    print(table(["case", "calls a race", "µs a call", "CPU µs a call", "peak MB"], rows))


if __name__ == "__main__":
    main()
