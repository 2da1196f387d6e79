"""What a margin in percent costs an unpaired experiment on rates, and how often it is wrong just beyond the margin.

python scripts/percent_margins.py --runs 200
"""

import argparse
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from bai_gym import Experiment, Verdict
from bai_gym.display.tables import table

# Against a baseline with the rate 0.3: the other arms' rates, what is asked, and the standing that would be wrong.
JUST_BEYOND: list[tuple[list[float], dict[str, Any], str]] = [
    ([0.2399], {"within": "20%"}, "passed"),
    ([0.2401], {"within": "20%"}, "failed"),
    ([0.4499, 0.4499, 0.4499], {"margin": "50%"}, "passed"),
    ([0.3991], {"within": "33%", "minimize": True}, "passed"),
]


def run(rates: Sequence[float], seed: int, batch: int, most: int, **asked: Any) -> Verdict:
    """Play an experiment whose first arm is the baseline, a batch at a time, until an arm is decided."""
    experiment, rng = Experiment(len(rates), "bernoulli", baseline=0, seed=seed, **asked), np.random.default_rng(seed)
    for _ in range(most // batch):
        for arm, count in Counter(experiment.ask(batch)).items():
            experiment.tell(arm, 1.0 * (rng.random(count) < rates[int(str(arm))]))
        verdict = experiment.verdict()
        if verdict.stopped or (len(rates) > 2 and set(verdict.standing.values()) != {"open"}):
            break
    return verdict


def samples_on_equal_rates(runs: int, **asked: Any) -> np.ndarray:
    """The samples of each run on two rates of 0.1, split evenly. A seed gives the same rewards whatever is asked."""
    samples = np.zeros(runs)
    for seed in range(runs):
        experiment, rng = Experiment(2, "bernoulli", baseline=0, **asked), np.random.default_rng(seed)
        while not experiment.verdict().stopped:
            for arm in 0, 1:
                experiment.tell(arm, 1.0 * (rng.random(200) < 0.1))
            samples[seed] += 400
    return samples


def errors(rates: list[float], asked: dict[str, Any], wrong: str, runs: int, delta: float, most: int = 1000) -> int:
    """In how many runs some arm gets the ``wrong`` standing."""
    return sum(
        wrong in run([0.3, *rates], seed, 50, most, delta=delta, **asked).standing.values() for seed in range(runs)
    )


def main(argv: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--runs", type=int, default=200)
    runs = parser.parse_args(argv).runs
    for within in "20%", 0.02:
        samples = samples_on_equal_rates(runs, within=within)
        print(f"Rates of 0.1, within {within}: {samples.mean():,.0f} ± {samples.std() / np.sqrt(runs):,.0f} samples")
    rows = [[str(case[0]), str(case[1]), f"{errors(*case, runs, 0.2) / runs:.1%}"] for case in JUST_BEYOND]
    print(f"Against a rate of 0.3, at δ = 0.2\n{table(['rates', 'asked', 'wrong'], rows)}")


if __name__ == "__main__":
    main()
