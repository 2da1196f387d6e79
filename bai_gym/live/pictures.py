"""Pictures of a verdict and of a race. ``bai_gym.plots`` offers them."""

from collections.abc import Hashable
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from bai_gym.display.figures import COLOURS, axes_or_new, finish, style
from bai_gym.display.interval_chart import GREY, MARK, Caption, Chart, axis_limits
from bai_gym.live import wording
from bai_gym.live.gating.picture import gate_chart
from bai_gym.live.gating.wording import GateTerms
from bai_gym.live.verdict import Verdict
from bai_gym.support import checks, units
from bai_gym.support.arrays import Floats, Integers
from bai_gym.support.text import labels, printable

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LONGEST_TITLE = 240
_MOST_COLOURED = 5
_BAND_POINTS = 24


def verdict(verdict: Verdict, ax: "Axes | None" = None) -> "Axes":
    """Draw each arm's mean with its interval, under the answer. In a race or against a baseline, draw its difference.

    Under a margin in percent, the differences are in percent too. As many arms as fit have their names, and the rest
    are drawn closer together below them. An arrowhead shows an interval that leaves the picture, and an arm far off
    the scale is given as a number. A gate's picture has each benchmark's change in percent, and the margin.

    Args:
        verdict: What ``identify``, ``race``, ``gate`` or ``Experiment.verdict`` returned.
        ax: The matplotlib axes to draw on; by default, those of a new figure that is as high as the arms need.

    Returns:
        The axes.

    Example:
        >>> rng = np.random.default_rng(0)
        >>> found = bai_gym.race({"old": lambda x: rng.normal(0), "new": lambda x: rng.normal(1)}, seed=0)
        >>> ax = bai_gym.plots.verdict(found)
    """
    chart = chart_of(verdict)
    return chart.draw(axes_or_new(ax, chart.height))


def chart_of(verdict: Verdict) -> Chart:
    """What the picture of a verdict shows."""
    _check(verdict, "identify, race, gate or Experiment.verdict")
    return gate_chart(verdict) if isinstance(verdict._terms, GateTerms) else _chart_of_means(verdict)


def _chart_of_means(verdict: Verdict) -> Chart:
    relative = (verdict.paired or bool(verdict.standing)) and verdict.counts[verdict.reference] > 0
    terms, percent = wording.terms_of(verdict), bool(verdict.ratios)
    centres, ends = _percentages(verdict) if percent else _estimates(verdict, relative)
    marks, order, roles = _thresholds(verdict, percent), terms.ranked, _roles(verdict)
    names = _names(verdict, with_costs=True)
    return Chart(
        [names[arm] for arm in order],
        centres[order],
        ends[order],
        [wording.number(centre, abs(centre), "+" if relative else "") for centre in centres[order]],
        [roles[arm] for arm in order],
        axis_limits(centres, ends, terms.closest, [*marks.values(), *([0.0] if relative else [])]),
        marks,
        relative,
        " ".join(_axis_label(verdict, relative, percent)),
        _caption(verdict),
        rare_roles_first=bool(verdict.standing),  # the few that fail among many that pass must have their names
    )


def race(verdict: Verdict, ax: "Axes | None" = None) -> "Axes":
    """Draw each arm's mean difference from the final leader, or from the baseline, as the items went by.

    The closest rivals have colours and names, and a bar for their last interval; a lone rival has a band for its
    interval at each time. A cross marks where an arm was dropped, and an arrowhead one that is far off the scale.

    Args:
        verdict: What ``race`` returned.
        ax: The matplotlib axes to draw on; by default, those of a new figure.

    Returns:
        The axes.

    Example:
        >>> rng = np.random.default_rng(0)
        >>> found = bai_gym.race({"old": lambda x: rng.normal(0), "new": lambda x: rng.normal(1)}, seed=0)
        >>> ax = bai_gym.plots.race(found)
    """
    _check(verdict, "race", paired=True)
    names, titles, factor = list(verdict.counts), _names(verdict, with_costs=True), wording.scale(verdict)[0]
    scores, reference = vars(verdict)["_findings"].scores, names.index(verdict.reference)
    paths = {
        arm: factor * scores.differences(arm, reference) for arm in wording.terms_of(verdict).ranked if arm != reference
    }
    paths = {arm: path.cumsum() / np.arange(1, len(path) + 1) for arm, path in paths.items() if len(path)}
    if not paths:
        raise ValueError("no two arms have a score on the same item yet, so there is no race to plot")
    rivals = sorted(paths, key=lambda arm: -len(paths[arm]))
    coloured = rivals if len(rivals) <= _MOST_COLOURED + 1 else rivals[:_MOST_COLOURED]
    first, last = max(1, len(paths[rivals[-1]]) // 3), len(paths[rivals[0]])  # the first few items are mostly noise
    (finals, ends), marks = _estimates(verdict, relative=True), _thresholds(verdict)
    ends[rivals[len(coloured) :]] = np.nan
    low, high = axis_limits(finals, ends, (reference, rivals[0]), [*marks.values()])
    swings = [np.quantile(paths[arm][first - 1 :], [0.02, 0.98]) for arm in coloured if low <= finals[arm] <= high]
    limits = axis_limits(finals, ends, (reference, rivals[0]), [*marks.values(), *np.ravel(swings)])

    ax = axes_or_new(ax)
    series = [(ax.axhline(0, color="black", linewidth=1.5), titles[reference])]
    faint = {"color": GREY, "linewidth": 0.6, "alpha": min(0.6, 4 / np.sqrt(len(rivals))), "zorder": 1}
    for number, arm in enumerate(rivals):
        items = _spaced(first, len(paths[arm]), 400)
        (line,) = ax.plot(items, paths[arm][items - 1], **(style(number) if arm in coloured else faint))
        look = {"color": line.get_color(), "markersize": 7 if arm in coloured else 4, "zorder": line.zorder}
        if not limits[0] <= finals[arm] <= limits[1]:
            ax.plot(items[-1], np.clip(finals[arm], *limits), "^" if finals[arm] > 0 else "v", clip_on=False, **look)
        elif names[arm] in verdict.dropped:
            ax.plot(items[-1], finals[arm], "x", **look)
        if arm in coloured:
            ax.vlines(items[-1], *np.clip(ends[arm], *limits), color=line.get_color(), linewidth=2, alpha=0.6)
            series.append((line, titles[arm]))
    if len(coloured) < len(rivals):
        series.append((ax.plot([], [], color=GREY, linewidth=0.8)[0], f"{len(rivals) - len(coloured):,} other arms"))
    if len(rivals) == 1:
        items = _spaced(first, last, _BAND_POINTS)
        pair = scores.shared(rivals[0], reference)
        band = [replace(scores, rows=[row[:count] for row in pair]).difference_interval(0, 1) for count in items]
        band = np.clip(factor * np.array(band), *limits)
        series.append((ax.fill_between(items, *band.T, color=COLOURS[0], alpha=0.15, linewidth=0), "interval"))
    else:
        series.append((ax.plot([], [], "|", color="0.35", markersize=11, markeredgewidth=2)[0], "last interval"))
    series += [(ax.axhline(place, **MARK), name) for name, place in marks.items()]
    if verdict.dropped:
        series.append((ax.plot([], [], "x", color="0.35")[0], "failed" if verdict.standing else "dropped"))

    ax.set_ylim(limits)
    if last > 10 * first:
        ax.set_xscale("log")
        ax.locator_params("x", subs=(1, 2, 5) if last < 300 * first else (1,))
        ax.xaxis.set_major_formatter("{x:,.10g}")
        ax.xaxis.set_minor_formatter("")
    finish(ax, f"{wording.sample_noun(verdict)}s", "", series)
    _caption(verdict).write(ax, ax.yaxis.label, _axis_label(verdict, relative=True))
    return ax


def _check(verdict: Verdict, makers: str, paired: bool = False) -> None:
    if not isinstance(verdict, Verdict) or (paired and (not verdict.paired or isinstance(verdict._terms, GateTerms))):
        raise TypeError(f"verdict must be what {makers} returned, got {checks.short_repr(verdict)}")
    if not verdict.samples:
        raise ValueError("the verdict has no score to plot")


def _names(verdict: Verdict, with_costs: bool = False) -> list[Hashable]:
    names: list[Hashable] = [f"arm {name}" if isinstance(name, int) else name for name in verdict.counts]
    if not (with_costs and verdict.costs):
        return names
    return [f"{name}, cost {cost:.3g}" for name, cost in zip(labels(names, 16), verdict.costs.values(), strict=True)]


def _estimates(verdict: Verdict, relative: bool) -> tuple[Floats, Floats]:
    """Each arm's mean, or its difference from the reference, and the ends of its interval, in the unit shown."""
    values = verdict.differences if relative else verdict.means
    intervals = verdict.difference_intervals if relative else verdict.intervals
    factor = wording.scale(verdict)[0]
    return factor * np.array(list(values.values())), factor * np.array(list(intervals.values()))


def _percentages(verdict: Verdict) -> tuple[Floats, Floats]:
    """By how many percent each arm's mean is above the baseline's, and the ends of that interval."""
    ratios, intervals = verdict.ratios | {verdict.reference: 1.0}, verdict.ratio_intervals
    centres = np.array([ratios.get(name, np.nan) for name in verdict.counts])
    return 100 * (centres - 1), 100 * (np.array([intervals.get(name, (1.0, 1.0)) for name in verdict.counts]) - 1)


def _roles(verdict: Verdict) -> list[str]:
    """For each arm, its role in the chart."""
    if verdict.standing:
        return [verdict.standing.get(name, "baseline") for name in verdict.counts]
    answer = {*(verdict.best if isinstance(verdict.best, list) else [verdict.best]), *verdict.tied}
    if verdict.paired and not verdict.stopped:
        others = "still in the race"
    else:
        others = "no cheaper" if verdict.costs and verdict._terms.settings.get("within") is not None else "other arms"
    roles = dict.fromkeys(verdict.counts, others)
    roles |= dict.fromkeys(verdict.dropped, "beaten")
    return list((roles | dict.fromkeys(answer, "the answer" if verdict.stopped else "ahead so far")).values())


def _thresholds(verdict: Verdict, percent: bool = False) -> dict[str, float]:
    """The value that an arm must pass, if the question has one, under its name in the legend.

    Unless the axis is in ``percent``, a percentage is drawn at that share of the baseline's mean so far.
    """
    settings, factor = verdict._terms.settings, wording.scale(verdict)[0]
    if settings.get("above") is not None:
        return {f"level, {wording.amount(settings['above'], verdict.unit)}": factor * settings["above"]}
    for keyword, direction in (("margin", 1), ("within", -1)):
        if size := settings.get(keyword):
            if isinstance(size, str):
                place = float(size[:-1]) * (1 if percent else factor * verdict.means[verdict.reference] / 100)
            else:
                place, size = factor * size, wording.amount(size, verdict.unit)
            place *= -direction if settings["minimize"] else direction
            return {} if np.isnan(place) else {f"{keyword} {size}": place}
    return {}


def _spaced(first: int, last: int, most: int) -> Integers:
    """Whole numbers from ``first`` to ``last``, evenly spread on a logarithmic axis."""
    return np.unique(np.geomspace(first, last, most).round().astype(int))


def _axis_label(verdict: Verdict, relative: bool, percent: bool = False) -> list[str]:
    """What the axis of values shows, and then its unit and which way is better."""
    measure = verdict._terms.context.reward_name or ("score" if verdict.paired else "reward")
    measure = "time" if verdict.unit in units.SECONDS else printable(measure, 24)
    against = ""
    if relative:
        against = f" against {labels(_names(verdict), 24)[list(verdict.counts).index(verdict.reference)]}"
    unit = "%" if percent else wording.scale(verdict)[1]
    better = "lower" if verdict._terms.settings["minimize"] else "higher"
    return [f"mean {measure}{against}", f"({f'{unit}; ' if unit and unit != measure else ''}{better} is better)"]


def _caption(verdict: Verdict) -> Caption:
    """The answer, with its size if the names leave room for that; the cautions; and how sure a settled verdict is."""
    answer, *below = wording.paragraphs(verdict)
    title = answer if len(answer) <= _LONGEST_TITLE else printable(wording.headline(verdict), _LONGEST_TITLE)
    return Caption(title, below if verdict.stopped else below[: len(verdict.cautions)])
