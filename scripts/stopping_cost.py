"""Measure what the stopping rules cost in samples, and what asking in batches adds."""

import argparse
from collections import Counter

import numpy as np
from reproduce_paper import BOUNDED, CLOSE, CLOSE_BERNOULLI, TWO_CLOSE

from agents import AT2, IAT2
from bai_gym import BAIEnv, Experiment, benchmark
from bai_gym.bench.report import mean_text
from bai_gym.bench.summary import standard_error
from bai_gym.display.tables import table

INSTANCES = {
    "Gaussian 10, 9.4, 7, 6.5": TWO_CLOSE,
    "Gaussian 7.25, 7.05, 7, 7.1": CLOSE,
    "Bernoulli .99, .96, .95, .97": CLOSE_BERNOULLI,
    "Poisson 5, 4, 3.5": {"family": "poisson", "means": [5, 4, 3.5]},
    "exponential 2, 1.5, 1": {"family": "exponential", "means": [2, 1.5, 1]},
    "bounded, four Beta arms": BOUNDED,
    "unknown variance 10, 9.4, 7, 6.5": TWO_CLOSE | {"family": "gaussian-unknown"},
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
    parser.add_argument("--runs", type=int, default=4000)
    runs, rules, rows = parser.parse_args().runs, ("heuristic", "proven", "kaufmann-koolen"), []
    for name, instance in INSTANCES.items():
        envs = [
            BAIEnv(**instance, stopping=rule) for rule in rules[: 2 if "bounded" in name or "unknown" in name else 3]
        ]
        found = [benchmark(env, [AT2(0.5)], runs).summary()["AT2"] for env in envs]
        saving = [f"{1 - found[1]['mean'] / found[2]['mean']:.0%}"] if len(found) == 3 else ["–", "–"]
        rows.append([name, *map(mean_text, found), *saving])
    print(table(["instance", *rules, "proven saves"], rows))
    single = benchmark(BAIEnv(**CLOSE, stopping="proven"), [IAT2()], max(2, runs // 10))
    mean = single["IAT2"].samples.mean()
    extra = np.array([samples_in_batches(100, seed) for seed in single.seeds.tolist()]) - single["IAT2"].samples
    share, error = extra.mean() / mean, standard_error(extra / mean)
    print(f"\nSingle pulls take {mean:,.0f} samples; ask(100) adds {share:.1%} ± {error:.1%}.")


if __name__ == "__main__":
    main()
