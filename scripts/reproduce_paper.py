"""Run the experiments of Bandyopadhyay, Juneja and Agrawal (2024), and write their figures and tables.

The paper states no exploration exponent α, so the agents use the library's default unless a table says otherwise.
"""

import argparse
import math
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy import stats

from agents import AT2, IAT2, ITCB, TCB, BetaTopTwo
from bai_gym import BAIEnv, Results, benchmark, fluid_path, plots, trace
from bai_gym.bench.tables import error_text, mean_text
from bai_gym.display.figures import new_figure
from bai_gym.display.tables import table

EASY: dict[str, Any] = {"means": [10, 8, 7, 6.5]}
EASY_BERNOULLI: dict[str, Any] = {"means": [0.91, 0.73, 0.64, 0.59], "family": "bernoulli"}
TWO_CLOSE: dict[str, Any] = {"means": [10, 9.4, 7, 6.5]}
CLOSE: dict[str, Any] = {"means": [7.25, 7.05, 7, 7.1]}
CLOSE_BERNOULLI: dict[str, Any] = {"means": [0.99, 0.96, 0.95, 0.97], "family": "bernoulli"}
EQUAL: dict[str, Any] = {"means": [7.25, 7, 7, 7]}
BOUNDED: dict[str, Any] = {
    "arms": [stats.beta(*shape) for shape in ((1.5, 1), (2, 6), (1, 1.5), (1, 7))],
    "family": "bounded",
}
BETAS = [0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8]
DELTAS = [1e-1, 1e-2, 1e-3, 1e-5, 1e-8, 1e-12]
ALPHAS = [0, 0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7]
STALL = 200_000

# The paper's mean samples and their standard errors.
PAPER_CLOSE = {
    "AT2": "2,013 ± 18",
    "IAT2": "1,926 ± 16",
    "½-EB-TC": "2,085 ± 18",
    "½-EB-TCI": "1,988 ± 16",
    "TCB": "2,110 ± 18",
    "ITCB": "2,041 ± 17",
}
PAPER_BERNOULLI = dict(
    zip(PAPER_CLOSE, ["4,735 ± 50", "4,412 ± 27", "4,736 ± 45", "4,427 ± 27", "4,972 ± 50", "4,682 ± 29"], strict=True)
)
PAPER_TWO_CLOSE = {"AT2": "90.5 ± 0.2", "IAT2": "90.6 ± 0.2", "TCB": "96.6 ± 0.2", "ITCB": "96.7 ± 0.2"}


def six(alpha: float | None = None) -> dict[str, Any]:
    """The agents of the paper's tables."""
    halves = BetaTopTwo(0.5, alpha), BetaTopTwo(0.5, alpha, True)
    return dict(zip(PAPER_CLOSE, [AT2(alpha), IAT2(alpha), *halves, TCB(alpha), ITCB(alpha)], strict=True))


def some(*names: str, alpha: float | None = None) -> dict[str, Any]:
    """Some of them."""
    return {name: six(alpha)[name] for name in names}


def doubled(instance: Mapping[str, Any]) -> dict[str, Any]:
    """Unit-variance arms under a model of variance ½, which doubles every index."""
    return {"arms": [stats.norm(mean) for mean in instance["means"]], "sigma": 0.5**0.5}


THREE = some("AT2", "½-EB-TC", "TCB")


@dataclass
class Report:
    """Runs experiments at a share of the paper's run counts, and keeps their output."""

    folder: Path
    share: float
    tables: list[str] = field(default_factory=list)

    def runs(self, count: int = 4000) -> int:
        """The paper's run count, scaled."""
        return max(8, round(count * self.share))

    def compare(self, instance: Mapping[str, Any], agents: Mapping[str, Any], runs: int = 4000, **more: Any) -> Results:
        """One benchmark; δ is 0.001 unless given."""
        return benchmark(BAIEnv(**instance, **more), agents, self.runs(runs))

    def figure(self, name: str, panels: Mapping[str, Callable[[Any], Any]]) -> None:
        """Write panels side by side, under their titles."""
        figure = new_figure(6.6 * len(panels), 3.9)
        for axes, (title, draw) in zip(figure.subplots(1, len(panels), squeeze=False)[0], panels.items(), strict=True):
            draw(axes).set_title(title, fontsize="medium")
        figure.savefig(self.folder / f"{name}.png", dpi=100)

    def table(self, title: str, corner: str, columns: Mapping[str, Mapping[str, str]]) -> None:
        """Print a table given as columns of cells by row, and keep it."""
        names = next(iter(columns.values()))
        rows = [[name, *(column.get(name, "") for column in columns.values())] for name in names]
        self.tables.append(f"{title}\n\n{table([corner, *columns], rows)}\n")
        print(self.tables[-1], flush=True)
        (self.folder / "tables.txt").write_text("\n".join(self.tables), encoding="utf-8")

    def curves(self, title: str, corner: str, results: Mapping[float, Results]) -> Callable[[Any], Any]:
        """Keep a table of samples against a parameter, and give the panel that draws it."""
        columns = {
            name: {f"{x:g}": samples(one)[name] for x, one in results.items()} for name in next(iter(results.values()))
        }
        self.table(title, corner, columns)
        return lambda axes: plots.samples_against(results, corner, axes, bound=corner not in "βα")


def samples(results: Results) -> dict[str, str]:
    """Each agent's mean samples, with any truncated runs."""
    return {
        name: mean_text(row) + f" ({row['truncated']:,} truncated)" * bool(row["truncated"])
        for name, row in results.summary().items()
    }


def against_beta(report: Report, title: str, instance: Mapping[str, Any]) -> Callable[[Any], Any]:
    """β-top-two at each β, beside the agents that have no β."""
    flat, results = report.compare(instance, some("AT2", "IAT2", "TCB", "ITCB")), {}
    for beta in BETAS:
        own = report.compare(instance, {"β-EB-TC": BetaTopTwo(beta), "β-EB-TCI": BetaTopTwo(beta, improved=True)})
        results[beta] = Results({**flat, **own}, own.seeds, own.settings, own.lower_bound)
    return report.curves(title, "β", results)


def against_delta(report: Report, title: str, instance: Mapping[str, Any]) -> Callable[[Any], Any]:
    """Three agents at each δ."""
    return report.curves(title, "δ", {delta: report.compare(instance, THREE, delta=delta) for delta in DELTAS})


def main_text(report: Report) -> None:
    """Normalised indexes on one run; samples against β; and, beyond the paper, a real run over its fluid path."""
    run = trace(BAIEnv(**EASY), AT2(), np.arange(10, 2001, 5))
    panels = {"AT2 on Gaussian 10, 8, 7, 6.5: one run": lambda axes: plots.indexes(run, axes)}
    report.figure("main-text", panels | {"δ = 0.001": against_beta(report, "Main text: Gaussian 10, 8, 7, 6.5", EASY)})
    start = [50_000, 20_000, 40_000, 30_000]
    path = fluid_path(EASY["means"], start)
    real = trace(BAIEnv(**EASY), AT2(), np.linspace(sum(start), 1.25 * path.stable_at, 36).astype(int), start=start)
    report.figure("fluid", {"AT2 on Gaussian 10, 8, 7, 6.5": lambda axes: plots.allocation(real, path, axes)})
    print(f"AT2's counts stay within {np.abs(real.counts / path.at(real.times) - 1).max():.2%} of the fluid path.\n")


def experiment_1(report: Report) -> None:
    """The anchor over time."""
    panels, columns, times = {}, {}, np.arange(250, 10_001, 250)
    for title, instance in ("Gaussian 10, 8, 7, 6.5", EASY), ("Bernoulli .91, .73, .64, .59", EASY_BERNOULLI):
        traces = {name: trace(BAIEnv(**instance), agent, times, report.runs()) for name, agent in THREE.items()}
        panels[title] = lambda axes, traces=traces: plots.anchor(traces, axes)
        columns[title] = {
            name: f"{t.anchor[-1]:.4f} ± {t.anchor_std[-1] / t.runs**0.5:.4f}" for name, t in traces.items()
        }
    report.figure("experiment-1", panels)
    report.table("Experiment 1: the anchor at N = 10,000", "agent", columns)


def experiment_2(report: Report) -> None:
    """Samples against β, and the tables at β = ½."""
    twice = report.compare(doubled(CLOSE), six(0.4))
    columns = {"paper": PAPER_CLOSE, "as stated": samples(report.compare(CLOSE, six()))}
    columns |= {"as stated, α = 0.4": samples(report.compare(CLOSE, six(0.4))), "doubled, α = 0.4": samples(twice)}
    report.table("Experiment 2: Gaussian 7.25, 7.05, 7, 7.1", "agent", columns)
    columns = {"paper": PAPER_BERNOULLI, "as stated": samples(report.compare(CLOSE_BERNOULLI, six()))}
    columns |= {"as stated, α = 0.05": samples(report.compare(CLOSE_BERNOULLI, six(0.05), max_samples=STALL))}
    report.table("Experiment 2: Bernoulli .99, .96, .95, .97", "agent", columns)
    pair = {"Gaussian 7.25, 7.05, 7, 7.1": CLOSE, "Bernoulli .99, .96, .95, .97": CLOSE_BERNOULLI}
    report.figure("experiment-2", {name: against_beta(report, f"Experiment 2: {name}", pair[name]) for name in pair})


def experiment_3(report: Report) -> None:
    """Samples against δ."""
    pair = {"Gaussian 7.25, 7.05, 7, 7.1": CLOSE, "Bernoulli .99, .96, .95, .97": CLOSE_BERNOULLI}
    report.figure("experiment-3", {name: against_delta(report, f"Experiment 3: {name}", pair[name]) for name in pair})


def experiment_4(report: Report) -> None:
    """Samples against the number of arms."""
    results = {float(k): report.compare({"means": [10] + [8] * (k - 1)}, THREE) for k in (2, 5, 10, 20, 40, 70, 100)}
    report.figure(
        "experiment-4", {"Gaussian 10, 8, …, 8": report.curves("Experiment 4: Gaussian 10, 8, …, 8", "K", results)}
    )


def experiment_5(report: Report) -> None:
    """Samples and running time."""
    agents = some(*PAPER_TWO_CLOSE, alpha=0.05)
    stated, twice = (report.compare(instance, agents, 100_000) for instance in (TWO_CLOSE, doubled(TWO_CLOSE)))
    columns = {"paper": PAPER_TWO_CLOSE, "as stated": samples(stated), "doubled": samples(twice)}
    for title, results in ("as stated", stated), ("doubled", twice):
        columns[f"error %, {title}"] = {name: error_text(row) for name, row in results.summary().items()}
    columns["µs a run"] = {name: f"{runs.seconds / len(runs.counts) * 1e6:.1f}" for name, runs in stated.items()}
    title = f"Experiment 5: Gaussian 10, 9.4, 7, 6.5; α = 0.05; lower bound {stated.lower_bound:.1f}"
    report.table(title, "agent", columns)


def experiment_6(report: Report) -> None:
    """Samples against the exploration exponent. A run that reaches the cap has stalled."""
    panels = {}
    for name, instance in ("Gaussian 7.25, 7.05, 7, 7.1", CLOSE), ("Gaussian 7.25, 7, 7, 7", EQUAL):
        results = {a: report.compare(instance, some("AT2", "IAT2", alpha=a), max_samples=STALL) for a in ALPHAS}
        panels[name] = report.curves(f"Experiment 6: {name}; runs capped at {STALL:,}", "α", results)
    report.figure("experiment-6", panels)


def experiment_7(report: Report) -> None:
    """Bounded rewards."""
    title = "Experiment 7: Beta arms"
    panels = {"Beta arms, δ = 0.001": against_beta(report, title, BOUNDED)}
    report.figure("experiment-7", panels | {"Beta arms": against_delta(report, title, BOUNDED)})


def closed_form(n_arms: int, n: int, delta: float) -> float:
    """The paper's approximation of Kaufmann and Koolen's threshold. It is undefined at n = 1, where no rule stops."""
    risk = math.log((n_arms - 1) / delta)
    return risk + 6 * math.log(math.log(max(n, 2) / 2) + 1) + 8 * math.log(1 + 2 * risk)


def threshold_at(env: BAIEnv, total: int) -> float:
    """An environment's threshold after this many pulls, all of one arm."""
    env.reset(seed=0)
    return [env.step(0)[4]["threshold"] for _ in range(total)][-1]


def thresholds(report: Report) -> None:
    """The paper's closed-form threshold, the exact one that it stands for, and the heuristic of its experiments."""
    rules: dict[str, Any] = {"closed form": partial(closed_form, 4)}
    rules |= {name: name for name in ("kaufmann-koolen", "heuristic")}
    columns: dict[str, dict[str, str]] = {}
    for title, instance in ("Gaussian", TWO_CLOSE), ("Bernoulli", EASY_BERNOULLI):
        envs = {name: BAIEnv(**instance, stopping=rule) for name, rule in rules.items()}
        at_1000 = {name: f"{threshold_at(env, 1000):.1f}" for name, env in envs.items()}
        columns[f"{title}: at N = 1,000"] = at_1000
        columns[f"{title}: samples"] = {
            name: samples(benchmark(env, some("AT2"), report.runs(1000)))["AT2"] for name, env in envs.items()
        }
    report.table("Thresholds: AT2 on Gaussian 10, 9.4, 7, 6.5 and Bernoulli .91, .73, .64, .59", "stopping", columns)


def main(argv: list[str] | None = None) -> None:
    """Run everything."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("output/paper"), help="default: %(default)s")
    parser.add_argument("--quick", action="store_true", help="a two-hundredth of the runs")
    args = parser.parse_args(argv)
    args.out.mkdir(parents=True, exist_ok=True)
    report, started = Report(args.out, 0.005 if args.quick else 1), time.monotonic()
    for part in (
        main_text,
        experiment_1,
        experiment_2,
        experiment_3,
        experiment_4,
        experiment_5,
        experiment_6,
        experiment_7,
        thresholds,
    ):
        part(report)
    print(f"Wrote {args.out} in {time.monotonic() - started:.0f} s.")


if __name__ == "__main__":
    main()
