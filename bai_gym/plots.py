"""Plots of verdicts, races, results, traces and fluid paths. Each draws on matplotlib axes, and returns them."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from bai_gym.bench.results import Results
from bai_gym.bench.summary import exact_interval, measures_in
from bai_gym.bench.tables import Row, is_cut_short
from bai_gym.bench.traces import Trace
from bai_gym.display.figures import axes_or_new, finish, marker, style, write
from bai_gym.live.pictures import race, verdict
from bai_gym.support import checks

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from bai_gym.theory.fluid import FluidPath

__all__ = ["allocation", "anchor", "errors", "indexes", "race", "samples_against", "stopping_times", "verdict"]

_DOTTED = {"color": "0.35", "linestyle": (0, (1, 1.5)), "linewidth": 2}
_TOTAL_LABEL = "total samples N"


def _agent_label(name: str, rows: list[Row]) -> str:
    """Label an agent in a legend, and say if it has its own stopping rule or errs more often than δ."""
    if any(row["exceeds_delta"] for row in rows):
        return f"{name} (errs above δ)"
    return f"{name} (own stop)" if rows[0]["stopped_by"] == "agent" else name


def stopping_times(results: Results, ax: "Axes | None" = None, *, math: bool = False) -> "Axes":
    """Draw the share of runs that have stopped by each sample count. Truncated runs keep a curve from reaching 1.

    Args:
        results: What ``benchmark`` returned.
        ax: The matplotlib axes to draw on; by default, those of a new figure.
        math: Whether to typeset the text between dollar signs in a name as mathematics.

    Returns:
        The axes.

    Example:
        >>> results = bai_gym.benchmark(bai_gym.BAIEnv([1.0, 0.5, 0.0]), [agents.AT2(), agents.Uniform()], runs=100)
        >>> legend = bai_gym.plots.stopping_times(results).legend(loc="upper left")
    """
    if not isinstance(results, Results):
        raise TypeError(
            f"results must be what benchmark returned, or one entry of a sweep, got {type(results).__name__}"
        )
    ax, series, summary = axes_or_new(ax), [], results.summary()
    for number, (name, runs) in enumerate(results.items()):
        times, counts = np.unique(runs.samples[~runs.truncated], return_counts=True)
        times = np.concatenate([times[:1] if len(times) else [1], times, [runs.samples.max()]])
        shares = np.cumsum(np.concatenate([[0], counts, [0]])) / len(runs.truncated)
        (line,) = ax.step(times, shares, where="post", **style(number))
        series.append((line, _agent_label(name, [summary[name]])))
        if runs.truncated.any():
            series.append(
                (ax.plot(times[-1], shares[-1], "x", color=line.get_color())[0], f"{runs.truncated.sum():,} truncated")
            )
    if results.lower_bound:
        series.append((ax.axvline(results.lower_bound, **_DOTTED), "lower bound on the mean"))
    ax.set(xscale="log", ylim=(-0.02, 1.02))
    return finish(ax, "samples", "share of runs stopped", series, math)


def samples_against(
    results: Mapping[float, Results],
    label: str,
    ax: "Axes | None" = None,
    *,
    bound: bool = True,
    math: bool = False,
    measure: str | None = None,
) -> "Axes":
    """Draw each agent's mean samples, ± 2 standard errors, against a parameter such as β, δ, K or α.

    A hollow triangle is a lower limit: some of its runs were truncated.

    Args:
        results: ``Results`` under the parameter's values, as ``sweep`` returns them when its keys are numbers.
        label: The parameter's name, for the x axis. Matplotlib reads it as it reads any label.
        ax: The matplotlib axes to draw on; by default, those of a new figure.
        bound: Whether to draw the lower bound too.
        math: Whether to typeset the text between dollar signs in a name as mathematics.
        measure: The name of a measure from ``Results.measure``, to draw in place of the samples.

    Returns:
        The axes.

    Example:
        >>> envs = {delta: bai_gym.BAIEnv([1.0, 0.0], delta=delta) for delta in (0.1, 0.01, 0.001)}
        >>> ax = bai_gym.plots.samples_against(bai_gym.sweep(envs, [agents.AT2()], runs=50), "δ")
    """
    if not (isinstance(results, Mapping) and results and all(isinstance(one, Results) for one in results.values())):
        raise TypeError("results must be a dict of Results, as from sweep({0.1: env, 0.01: other_env}, agents)")
    by_value = dict(zip(checks.vector("the keys of results", list(results)), results.values(), strict=True))
    values = np.sort(list(by_value))
    for one in results.values() if measure is not None else ():
        if measure not in measures_in(one):
            raise ValueError(
                f"measure must be one of the results' {measures_in(one)}, got {checks.short_repr(measure)}"
            )
    ax, series, capped = axes_or_new(ax), [], False
    summaries = {value: by_value[value].summary() for value in values}
    for number, name in enumerate(dict.fromkeys(name for value in values for name in by_value[value])):
        rows = {value: rows[name] for value, rows in summaries.items() if name in rows}
        points = [_point_of(row, by_value[value], measure) for value, row in rows.items()]
        x, (means, errors, cut) = np.array(list(rows)), np.array(points, float).T
        errors, cut = 2 * errors, cut > 0
        if np.isnan(means).all():
            series.append((ax.plot([], [], linestyle="none")[0], f"{name} (no value)"))
            continue
        (line,) = ax.plot(x, means, marker=marker(number), markersize=5, markevery=list(~cut), **style(number))
        ax.fill_between(x, means - errors, means + errors, color=line.get_color(), alpha=0.15, linewidth=0)
        ax.plot(x[cut], means[cut], "^", color=line.get_color(), markerfacecolor="white", markersize=9)
        series.append((line, _agent_label(name, list(rows.values()))))
        capped |= bool(cut.any())
    if capped:
        meaning = "at least: runs truncated" if measure is None else "runs truncated"
        series.append((ax.plot([], [], "^", color="0.35", markerfacecolor="white")[0], meaning))
    bounds = [by_value[value].lower_bound or np.nan for value in values]
    if bound and measure is None and not np.isnan(bounds).all():
        series.append((ax.plot(values, bounds, **_DOTTED)[0], "lower bound"))
    if values[0] > 0 and values[-1] >= 100 * values[0]:
        ax.set_xscale("log")
    finish(ax, label, "mean samples" if measure is None else f"mean {measure}", series, math)
    if measure is not None and not math:
        write([ax.yaxis.label], [f"mean {measure}"], 60)
    return ax


def _point_of(row: Row, results: Results, measure: str | None) -> tuple[float | None, float, bool]:
    """The mean of an agent's samples or measure, its standard error, and whether truncated runs distort it."""
    if measure is None:
        return row["mean_at_least"], row["standard_error"] or 0, row["truncated"] > 0
    return row[measure]["mean"], row[measure]["standard_error"] or 0, is_cut_short(row, results.settings["env"])


def _band(ax: "Axes", times: np.ndarray, mean: np.ndarray, std: np.ndarray, number: int) -> Any:
    """Draw a mean as a line, in a band of ± 1 standard deviation. Return the line."""
    (line,) = ax.plot(times, mean, **style(number))
    ax.fill_between(times, mean - std, mean + std, color=line.get_color(), alpha=0.15, linewidth=0)
    return line


def _arm_names(names: tuple[object, ...]) -> list[object]:
    return [f"arm {name}" if isinstance(name, int) else name for name in names]


def indexes(trace: Trace, ax: "Axes | None" = None, *, normalised: bool = True, math: bool = False) -> "Axes":
    """Draw each rival's index over time. The band is ± 1 standard deviation between runs.

    Args:
        trace: What ``trace`` returned.
        ax: The matplotlib axes to draw on; by default, those of a new figure.
        normalised: Whether to divide each index by the total count N.
        math: Whether to typeset the text between dollar signs in a name as mathematics.

    Returns:
        The axes.

    Example:
        >>> found = bai_gym.trace(bai_gym.BAIEnv([1.0, 0.5, 0.0]), agents.AT2(), range(50, 1000, 50), runs=10)
        >>> ax = bai_gym.plots.indexes(found)
    """
    ax, scale = axes_or_new(ax), trace.times if normalised else 1
    leader = np.isnan(trace.indexes[-1])
    series = [
        (_band(ax, trace.times, trace.indexes[:, arm] / scale, trace.indexes_std[:, arm] / scale, arm), name)
        for arm, name in enumerate(_arm_names(trace.names))
        if not leader[arm]
    ]
    return finish(ax, _TOTAL_LABEL, "index / N" if normalised else "index", series, math)


def anchor(traces: Trace | Mapping[str, Trace], ax: "Axes | None" = None, *, math: bool = False) -> "Axes":
    """Draw the anchor over time. The band is ± 1 standard deviation between runs.

    Args:
        traces: What ``trace`` returned, or a dict of several by name.
        ax: The matplotlib axes to draw on; by default, those of a new figure.
        math: Whether to typeset the text between dollar signs in a name as mathematics.

    Returns:
        The axes.

    Example:
        >>> found = bai_gym.trace(bai_gym.BAIEnv([1.0, 0.5, 0.0]), agents.AT2(), range(50, 1000, 50), runs=10)
        >>> ax = bai_gym.plots.anchor({"AT2": found})
    """
    ax, named = axes_or_new(ax), traces if isinstance(traces, Mapping) else {"anchor": traces}
    series = [
        (_band(ax, trace.times, trace.anchor, trace.anchor_std, number), name)
        for number, (name, trace) in enumerate(named.items())
    ]
    # A few early runs can have huge anchors; their spread may leave the picture.
    extremes = [
        trace.anchor + side * 3 * np.nanmedian(trace.anchor_std) for trace in named.values() for side in (-1, 1)
    ]
    low, high = min(0, np.nanmin(np.concatenate(extremes))), max(0, np.nanmax(np.concatenate(extremes)))
    ax.set_ylim(low - 0.1 * (high - low or 1), high + 0.1 * (high - low or 1))
    return finish(ax, _TOTAL_LABEL, "anchor g", [*series, (ax.axhline(0, zorder=1, **_DOTTED), "optimal")], math)


def errors(
    traces: Trace | Mapping[str, Trace], ax: "Axes | None" = None, *, regret: bool = False, math: bool = False
) -> "Axes":
    """Draw the error rate of the present answer over time, on a logarithmic scale. The band is a 95% interval.

    At a time when no run errs there is no line, and the band shows how large the rate may still be.

    Args:
        traces: What ``trace`` returned, or a dict of several by name.
        ax: The matplotlib axes to draw on; by default, those of a new figure.
        regret: Whether to draw the mean simple regret instead, in a band of ± 2 standard errors.
        math: Whether to typeset the text between dollar signs in a name as mathematics.

    Returns:
        The axes.

    Example:
        >>> found = bai_gym.trace(bai_gym.BAIEnv([1.0, 0.5, 0.0]), agents.AT2(), range(5, 100, 5), runs=200)
        >>> ax = bai_gym.plots.errors({"AT2": found})
    """
    label = "simple regret" if checks.flag("regret", regret) else "error rate"
    named = traces if isinstance(traces, Mapping) else {label: traces}
    if not named or not all(isinstance(trace, Trace) for trace in named.values()):
        raise TypeError(f"traces must be what trace returned, or a dict of such, got {checks.short_repr(traces)}")
    if any(np.isnan(trace.error).any() for trace in named.values()):
        raise ValueError("a trace has no errors to draw, since the true means of callable arms are not known")
    ax, series, least = axes_or_new(ax), [], np.inf
    for number, (name, trace) in enumerate(named.items()):
        if regret:
            mean, radius = trace.regret, 2 * trace.regret_std / max(trace.runs - 1, 1) ** 0.5
            low, high = mean - radius, mean + radius
        else:
            mean = trace.error
            low, high = np.transpose([exact_interval(round(rate * trace.runs), trace.runs) for rate in mean])
        look = {"marker": marker(number), "markersize": 3.5 if len(mean) <= 60 else 0}
        (line,) = ax.plot(trace.times, np.where(mean > 0, mean, np.nan), **look, **style(number))
        ax.fill_between(trace.times, low, high, color=line.get_color(), alpha=0.15, linewidth=0)
        series.append((line, name))
        least = min(least, mean[mean > 0].min(initial=np.inf))
    if least < np.inf:  # a logarithmic scale needs some value above 0
        ax.set_yscale("log")
        ax.set_ylim(bottom=least / 2)
    return finish(ax, _TOTAL_LABEL, label, series, math)


def allocation(trace: Trace, path: "FluidPath", ax: "Axes | None" = None, *, math: bool = False) -> "Axes":
    """Draw each arm's share of the samples in real runs, as markers, over its fluid path, as lines.

    Args:
        trace: What ``trace`` returned.
        path: What ``fluid_path`` returned for the same arms.
        ax: The matplotlib axes to draw on; by default, those of a new figure.
        math: Whether to typeset the text between dollar signs in a name as mathematics.

    Returns:
        The axes.

    Example:
        >>> found = bai_gym.trace(bai_gym.BAIEnv([1.0, 0.5, 0.0]), agents.AT2(), range(50, 1000, 50), runs=10)
        >>> ax = bai_gym.plots.allocation(found, bai_gym.fluid_path([1.0, 0.5, 0.0], [10, 10, 10]))
    """
    if len(path.weights) != len(trace.names):
        raise ValueError(f"trace has {len(trace.names)} arms, but path has {len(path.weights)}")
    ax, series = axes_or_new(ax), []
    totals = np.linspace(max(path.start, 1), max(path.start, trace.times[-1]), 400)
    fluid, real = path.at(totals) / totals[:, None], trace.counts / trace.times[:, None]
    for arm, name in enumerate(_arm_names(trace.names)):
        (line,) = ax.plot(totals, fluid[:, arm], color=style(arm)["color"], linewidth=1.2)
        look = {"color": line.get_color(), "markersize": 4.5, "markerfacecolor": "none"}
        series.append(((line, ax.plot(trace.times, real[:, arm], marker(arm), **look)[0]), name))
    if path.stable_at <= totals[-1]:
        series.append((ax.axvline(path.stable_at, **_DOTTED), "fluid path is stable"))
    return finish(ax, _TOTAL_LABEL, "share of samples (lines: fluid; markers: real)", series, math)
