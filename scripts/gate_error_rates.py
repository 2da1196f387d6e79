"""Measure how often the gate errs when benchmarks are right at the margin, as docs/mathematics/gate.md reports it.

Many gates are simulated at once, against the counts of slow rounds at which the library's test of signs decides.
"""

import argparse
from collections.abc import Callable

import numpy as np

from bai_gym.display.tables import table
from bai_gym.live.gating.signs import SignTest, wins_needed

DELTA, LIMIT, ROUNDS, SIZES = 0.2, 1.05, 300, (1, 20, 200)
Shape = tuple[int, ...]


def light(rng: np.random.Generator, shape: Shape) -> np.ndarray:
    """The factor on each timing, by round, turn in the round, and benchmark: a noise of 5%."""
    return np.exp(0.05 * rng.standard_normal(shape))


def heavy(rng: np.random.Generator, shape: Shape) -> np.ndarray:
    """Pareto delays, which have no mean."""
    return 1 + 0.05 * rng.pareto(0.7, shape)


def drifting(rng: np.random.Generator, shape: Shape) -> np.ndarray:
    """Such delays, under a load that all benchmarks share, and that wanders and grows from each run to the next."""
    steps = rng.normal(0.02, 0.02, (shape[0] * shape[1], 1))
    return heavy(rng, shape) * np.exp(steps.cumsum(axis=0)).reshape(*shape[:2], 1)


NOISES = {"light tails": light, "heavy tails": heavy, "heavy tails, drifting load": drifting}
Noise = Callable[[np.random.Generator, Shape], np.ndarray]


def ratios_at_the_margin(rng: np.random.Generator, noise: Noise, size: int) -> np.ndarray:
    """A gate's ratios, by round and benchmark, when the new side does ``LIMIT`` times the work in a random turn."""
    factors, rounds, turn = noise(rng, (ROUNDS, 2, size)), np.arange(ROUNDS), rng.integers(2, size=ROUNDS)
    return LIMIT * factors[rounds, turn] / factors[rounds, 1 - turn]


def error_rates(noise: Noise, size: int, runs: int, discount: float = 0.0) -> tuple[float, float]:
    """The share of gates in which some benchmark fails, and that in which the first benchmark passes.

    The second is how often the gate would pass if all the others were far within the margin. ``discount`` lowers both
    levels, to show what a weaker test would do.
    """
    test, rng = SignTest(np.full(size, LIMIT), DELTA), np.random.default_rng(size)
    levels = test.failing_level, test.passing_level
    to_fail, to_pass = (wins_needed(ROUNDS, level - discount)[:, None] for level in levels)
    rounds, failures, passes = np.arange(1, ROUNDS + 1)[:, None], 0, 0
    for _ in range(runs):
        slow = (ratios_at_the_margin(rng, noise, size) > LIMIT).cumsum(axis=0)
        fails_at, passes_at = (
            np.where(met, rounds, np.inf).min(axis=0) for met in (slow >= to_fail, rounds - slow >= to_pass)
        )
        failures, passes = failures + (fails_at < passes_at).any(), passes + (passes_at[0] < fails_at[0])
    return failures / runs, passes / runs


def main() -> None:
    """Print the wrong failures and the wrong passes for each noise and each number of benchmarks."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=1000)
    runs = parser.parse_args().runs
    rows = [
        [name, *("{:.1%}; {:.1%}".format(*error_rates(noise, size, runs)) for size in SIZES)]
        for name, noise in NOISES.items()
    ]
    print(table(["wrong failures; wrong passes", *(f"M = {size}" for size in SIZES)], rows))


if __name__ == "__main__":
    main()
