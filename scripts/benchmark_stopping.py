"""Time a compiled sample under each stopping rule, beside another checkout. Run it on an idle machine.

The two checkouts are timed in turns, each in its own process, and the medians are shown. Exits with status 1 if
``proven`` takes over 5 times as long as in the other.
"""

import argparse
import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
from stopping_cost import INSTANCES

from bai_gym.display.tables import table

CASES = INSTANCES | {
    "Gaussian 10, and 999 at 8": {"means": [10] + [8] * 999, "delta": 0.05},
    "Bernoulli .5, .45, .43, ε = .05": {"family": "bernoulli", "means": [0.5, 0.45, 0.43], "epsilon": 0.05},
    "unknown variance 1, and 49 at 0": {"family": "gaussian-unknown", "means": [1] + [0] * 49, "delta": 0.05},
}
RULES = "proven", "heuristic"
PROGRAM = """
import pickle, sys, time
from agents import IAT2
from bai_gym import BAIEnv, benchmark

def timed(env, runs):
    started = time.process_time()
    samples = benchmark(env, [IAT2()], runs, workers=1, progress=False)["IAT2"].samples.sum()
    return time.process_time() - started, samples

for keywords in pickle.load(sys.stdin.buffer):
    env = BAIEnv(**keywords)
    wanted = 500_000 if env.problem.n_arms > 10 or env.problem.family == "bounded" else 4_000_000
    seconds, samples = timed(env, max(8, int(8 * wanted / timed(env, 8)[1])))
    print(seconds / samples)
"""


def seconds_in(checkout: Path) -> np.ndarray:
    """CPU time a sample, for each case and rule."""
    cases = pickle.dumps([case | {"stopping": rule} for case in CASES.values() for rule in RULES])
    output = subprocess.check_output([sys.executable, "-c", PROGRAM], input=cases, cwd=checkout)
    return np.array(output.split(), float).reshape(len(CASES), len(RULES))


def main() -> int:
    """Print a row for each case."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("other", type=Path, help="the folder of the other checkout")
    parser.add_argument("--turns", type=int, default=5)
    args = parser.parse_args()
    if not (args.other / "bai_gym").is_dir():
        parser.error(f"{args.other} has no folder bai_gym")
    turns = [[seconds_in(folder) for folder in (Path(__file__).parents[1], args.other)] for _ in range(args.turns)]
    ours, theirs = 1e9 * np.median(turns, axis=0)
    rows = [
        [name, *(cell for a, b in zip(new, old, strict=True) for cell in (f"{a:,.0f}", f"{b:,.0f}", f"{a / b:.2f}"))]
        for name, new, old in zip(CASES, ours, theirs, strict=True)
    ]
    print(table(["instance", *(title for rule in RULES for title in (f"{rule}, ns", "other", "ratio"))], rows))
    return int((ours > 5 * theirs)[:, 0].any())


if __name__ == "__main__":
    sys.exit(main())
