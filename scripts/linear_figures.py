"""Make the picture of docs/linear.md, and its table of what the proven stop costs."""

import argparse
from typing import Any

import numpy as np

from agents import IAT2, GreedyTopTwo
from bai_gym import BAIEnv, benchmark, lower_bound
from bai_gym.bench.suite import SUITES
from bai_gym.bench.tables import mean_text
from bai_gym.display.figures import COLOURS, new_figure
from bai_gym.display.tables import table

_AREA = 2500  # in square points, of a disc that stands for all the pulls


def draw_pulls(axes: Any, instance: dict[str, Any], runs: int) -> None:
    """Each arm at its two features, with its share of the pulls and its optimal weight."""
    features, means = instance["linear"], np.array(instance["means"])
    counts = benchmark(BAIEnv(**instance), [GreedyTopTwo()], runs)["GreedyTopTwo"].counts.sum(axis=0)
    for x, y in features:
        axes.plot([0, x], [0, y], color="0.85", zorder=0)
    axes.scatter(*features.T, _AREA * counts / counts.sum(), COLOURS[5], label="GreedyTopTwo's share of the pulls")
    optimal = lower_bound(means, linear=features).weights
    axes.scatter(*features.T, _AREA * optimal, "none", edgecolors="black", label="optimal weight")
    for arm, role in zip(np.argsort(-means), ("best", "runner-up"), strict=False):
        axes.plot(*features[arm], ".", color=COLOURS[1])
        axes.annotate(role, features[arm], (10, 0), textcoords="offset points", va="center", color=COLOURS[1])
    low = features.min() - 0.3
    axes.set(xlim=(low, 1.9), ylim=(low, 1.35), aspect="equal", xlabel="first feature", ylabel="second feature")


def price_row(size: int, runs: int) -> list[str]:
    """One arm leads the others by σ, and each has a feature of its own, so that the two proofs face the same task."""
    instance: dict[str, Any] = {"means": np.eye(size)[-1], "delta": 0.01}
    cells = [
        (GreedyTopTwo(), "heuristic", np.eye(size)),
        (GreedyTopTwo(), "proven", np.eye(size)),
        (IAT2(), "proven", None),
    ]
    rows = [
        benchmark(BAIEnv(**instance, stopping=stopping, linear=linear), {"agent": agent}, runs).summary()["agent"]
        for agent, stopping, linear in cells
    ]
    return [str(size), *map(mean_text, rows), f"{rows[1]['mean'] / rows[0]['mean']:.1f}"]


def main() -> None:
    """Print the table and save the picture."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=500)
    parser.add_argument("--out", default="docs/figures/linear.png")
    args = parser.parse_args()
    rows = [price_row(size, args.runs) for size in (2, 5, 10, 20)]
    print(table(["d", "heuristic", "proven", "IAT2, proven, no features", "proven / heuristic"], rows))
    figure, instances = new_figure(9, 4.2), SUITES["linear-v1"].instances()
    for axes, name in zip(figure.subplots(1, 2), ("soare-2", "circle"), strict=True):
        draw_pulls(axes, instances[name], args.runs)
        axes.set_title(name)
    legend = figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=2, frameon=False)
    for handle in legend.legend_handles:
        handle.set_sizes([120])
    figure.savefig(args.out, dpi=100)


if __name__ == "__main__":
    main()
