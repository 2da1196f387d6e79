"""Measure what the stopping rules cost in samples, and what asking in batches adds."""

import argparse
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
from reproduce_paper import CLOSE
from scipy import stats

from agents import IAT2
from bai_gym import BAIEnv, Experiment, benchmark
from bai_gym.bench.summary import standard_error
from bai_gym.bench.tables import mean_text
from bai_gym.display.tables import table

RULES = "heuristic", "proven", "product-mixture", "kaufmann-koolen"


def _case(family: str, means: Sequence[float], delta: float = 0.05) -> dict[str, Any]:
    return {"family": family, "means": means, "delta": delta}


INSTANCES: dict[str, dict[str, Any]] = {
    "Gaussian .3, 0": _case("gaussian", [0.3, 0]),
    "Gaussian .03, 0": _case("gaussian", [0.03, 0]),
    "Gaussian 10, 9.4, 7, 6.5": _case("gaussian", [10, 9.4, 7, 6.5], 0.001),
    "Gaussian 7.25, 7.05, 7, 7.1": _case("gaussian", [7.25, 7.05, 7, 7.1], 0.001),
    "Gaussian 1, and 49 at 0": _case("gaussian", [1] + [0] * 49),
    "Gaussian 10, and 99 at 8": _case("gaussian", [10] + [8] * 99),
    "Bernoulli .99, .96, .95, .97": _case("bernoulli", [0.99, 0.96, 0.95, 0.97], 0.001),
    "Bernoulli .5, .45, .43, .4": _case("bernoulli", [0.5, 0.45, 0.43, 0.4]),
    "Bernoulli .05, .04, .04": _case("bernoulli", [0.05, 0.04, 0.04]),
    "Bernoulli .6, and 49 at .4": _case("bernoulli", [0.6] + [0.4] * 49),
    "Poisson 5, 4, 3.5": _case("poisson", [5, 4, 3.5], 0.001),
    "exponential 2, 1.5, 1": _case("exponential", [2, 1.5, 1], 0.001),
    "bounded Beta(5, 4), (5, 5), (4, 5)": {
        "family": "bounded",
        "arms": [stats.beta(5, 4), stats.beta(5, 5), stats.beta(4, 5)],
        "delta": 0.05,
    },
    "unknown variance 1, .7, .5, .5, 0": _case("gaussian-unknown", [1, 0.7, 0.5, 0.5, 0]),
}


def samples_in_batches(size: int, seed: int) -> int:
    """The samples of one experiment that asks for ``size`` at a time, on the rewards of the episode with this seed."""
    arms, experiment = BAIEnv(**CLOSE, stopping="never"), Experiment(4, "gaussian", 0.001)
    arms.reset(seed=seed)
    while not (verdict := experiment.verdict()).stopped:
        for arm, count in Counter(experiment.ask(size)).items():
            experiment.tell(arm, [arms.step(arm)[4]["sample"] for _ in range(count)])  # type: ignore[arg-type]
    return verdict.samples


def main() -> None:
    """Print both."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=1000)
    runs, rows, prices = parser.parse_args().runs, [], []
    for name, instance in INSTANCES.items():
        rules = RULES[:3] if instance["family"] in ("bounded", "gaussian-unknown") else RULES
        found = [benchmark(BAIEnv(**instance, stopping=rule), [IAT2()], runs).summary()["IAT2"] for rule in rules]
        prices.append(found[1]["mean"] / found[0]["mean"])
        cells = [*map(mean_text, found), "–"][: len(RULES)]
        rows.append([name, f"{instance['delta']:g}", *cells, f"{prices[-1]:.2f}"])
    print(table(["instance", "δ", *RULES, "proven/heuristic"], rows))
    print(f"\nIn the geometric mean, proven takes {stats.gmean(prices):.2f} times the heuristic's samples.")
    single = benchmark(BAIEnv(**CLOSE, stopping="proven"), [IAT2()], max(2, runs // 10))
    mean = single["IAT2"].samples.mean()
    extra = np.array([samples_in_batches(100, seed) for seed in single.seeds.tolist()]) - single["IAT2"].samples
    share, error = extra.mean() / mean, standard_error(extra / mean)
    print(f"Single pulls take {mean:,.0f} samples; ask(100) adds {share:.1%} ± {error:.1%}.")


if __name__ == "__main__":
    main()
