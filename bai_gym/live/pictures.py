"""Pictures of a verdict and of a race. ``bai_gym.plots`` offers them."""

import textwrap
from collections import Counter
from collections.abc import Hashable
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from bai_gym.display.figures import COLOURS, WIDTH, axes_or_new, finish, style, write
from bai_gym.live import wording
from bai_gym.live.verdict import Verdict
from bai_gym.support import checks, units
from bai_gym.support.arrays import Floats, Integers
from bai_gym.support.text import labels, printable

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.text import Text

_ROW = 0.2  # inches, for a row with a name
_FRAME = 1.0  # inches, for the x axis
_LINE = 0.15  # inches, for a line of small print
_LETTERS, _TITLE_LETTERS = 14, 8  # in an inch of small print, and of the title
_LONGEST_TITLE = 240
_MOST_NAMED = 32
_SQUEEZED = 12  # the arms without names share the height of so many rows
_MOST_COLOURED = 5
_BAND_POINTS = 24
_FAR = 10  # an arm is off the scale if it would make the axis this many times as long
_GREY = "0.55"
_MARK = {"color": "0.2", "linestyle": "--", "linewidth": 1}
_LOOKS = {
    "baseline": ("black", "D"),
    "passed": (COLOURS[2], "o"),
    "failed": (COLOURS[1], "X"),
    "open": (_GREY, "s"),
    "the answer": (COLOURS[0], "D"),
    "ahead so far": (COLOURS[0], "D"),
    "still in the race": (COLOURS[4], "s"),
    "beaten": (_GREY, "o"),
    "other arms": (_GREY, "o"),
}


def verdict(verdict: Verdict, ax: "Axes | None" = None) -> "Axes":
    """Draw each arm's mean with its interval, under the answer. In a race or against a baseline, draw its difference.

    Under a margin in percent, the differences are in percent too. As many arms as fit have their names, and the rest
    are drawn closer together below them. An arrowhead shows an interval that leaves the picture, and an arm far off
    the scale is given as a number.

    Args:
        verdict: What ``identify``, ``race`` or ``Experiment.verdict`` returned.
        ax: The matplotlib axes to draw on; by default, those of a new figure that is as high as the arms need.

    Returns:
        The axes.

    Example:
        >>> rng = np.random.default_rng(0)
        >>> found = bai_gym.race({"old": lambda x: rng.normal(0), "new": lambda x: rng.normal(1)}, seed=0)
        >>> ax = bai_gym.plots.verdict(found)
    """
    _check(verdict, "identify, race or Experiment.verdict")
    ax = axes_or_new(ax, height_for(verdict))
    relative = (verdict.paired or bool(verdict.standing)) and verdict.counts[verdict.reference] > 0
    order = wording.terms_of(verdict).ranked
    percent = bool(verdict.ratios)
    centres, ends = _percentages(verdict) if percent else _estimates(verdict, relative)
    marks = _thresholds(verdict, percent)
    limits = _limits(centres, ends, wording.terms_of(verdict).closest, [*marks.values(), *([0.0] if relative else [])])
    roles, (places, named) = np.array(_roles(verdict)), _rows(len(order), _size(ax)[1] - _height_of_words(verdict))
    if verdict.standing and named < len(order):  # the few that fail among many that pass must have their names
        alike = Counter(roles.tolist())
        order = sorted(order, key=lambda arm: (roles[arm] != "baseline", alike[roles[arm]], roles[arm]))
    centres, ends, roles = centres[order], ends[order], roles[order]

    series, has_name = [], np.arange(len(order)) < named
    for role, (colour, marker) in _LOOKS.items():
        if role in roles:
            for part, size in ((has_name, 6), (~has_name, 2)):
                own = (roles == role) & part & ~np.isnan(centres)
                _draw_intervals(ax, places[own], ends[own], limits, colour, size)
                ax.plot(centres[own], places[own], marker, color=colour, markersize=size, zorder=3)
            series.append((ax.plot([], [], marker, color=colour)[0], role))
    for place, centre in zip(places[:named], centres, strict=False):
        if not limits[0] <= centre <= limits[1]:
            text = "no result" if np.isnan(centre) else wording.number(centre, abs(centre), "+" if relative else "")
            at, side = (0.97, "right") if centre > limits[1] else (0.03, "left")
            ax.text(at, place, text, transform=ax.get_yaxis_transform(), ha=side, va="center", size="small")
    if relative:
        ax.axvline(0, color="black", linewidth=0.8)
    series += [(ax.axvline(place, **_MARK), name) for name, place in marks.items()]
    ax.set(xlim=limits, ylim=(places[-1] + 0.7, -0.7))

    titles = _names(verdict)
    _name_rows(ax, places, [titles[arm] for arm in order[:named]])
    finish(ax, "", "", series)
    _write_words(ax, verdict, ax.xaxis.label, [" ".join(_axis_label(verdict, relative, percent))])
    return ax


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
    names, titles, factor = list(verdict.counts), _names(verdict), wording.scale(verdict)[0]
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
    low, high = _limits(finals, ends, (reference, rivals[0]), [*marks.values()])
    swings = [np.quantile(paths[arm][first - 1 :], [0.02, 0.98]) for arm in coloured if low <= finals[arm] <= high]
    limits = _limits(finals, ends, (reference, rivals[0]), [*marks.values(), *np.ravel(swings)])

    ax = axes_or_new(ax)
    series = [(ax.axhline(0, color="black", linewidth=1.5), titles[reference])]
    faint = {"color": _GREY, "linewidth": 0.6, "alpha": min(0.6, 4 / np.sqrt(len(rivals))), "zorder": 1}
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
        series.append((ax.plot([], [], color=_GREY, linewidth=0.8)[0], f"{len(rivals) - len(coloured):,} other arms"))
    if len(rivals) == 1:
        items = _spaced(first, last, _BAND_POINTS)
        pair = scores.shared(rivals[0], reference)
        band = [replace(scores, rows=[row[:count] for row in pair]).difference_interval(0, 1) for count in items]
        band = np.clip(factor * np.array(band), *limits)
        series.append((ax.fill_between(items, *band.T, color=COLOURS[0], alpha=0.15, linewidth=0), "interval"))
    else:
        series.append((ax.plot([], [], "|", color="0.35", markersize=11, markeredgewidth=2)[0], "last interval"))
    series += [(ax.axhline(place, **_MARK), name) for name, place in marks.items()]
    if verdict.dropped:
        series.append((ax.plot([], [], "x", color="0.35")[0], "failed" if verdict.standing else "dropped"))

    ax.set_ylim(limits)
    if last > 10 * first:
        ax.set_xscale("log")
        ax.locator_params("x", subs=(1, 2, 5) if last < 300 * first else (1,))
        ax.xaxis.set_major_formatter("{x:,.10g}")
        ax.xaxis.set_minor_formatter("")
    finish(ax, f"{wording.sample_noun(verdict)}s", "", series)
    _write_words(ax, verdict, ax.yaxis.label, _axis_label(verdict, relative=True))
    return ax


def height_for(verdict: Verdict) -> float:
    """The inches of height that the picture of this verdict needs."""
    rows = min(len(verdict.counts), _MOST_NAMED + _SQUEEZED)
    return _height_of_words(verdict) + _ROW * max(rows + 1, min(2 * rows + 2, 16))


def _check(verdict: Verdict, makers: str, paired: bool = False) -> None:
    if not isinstance(verdict, Verdict) or (paired and not verdict.paired):
        raise TypeError(f"verdict must be what {makers} returned, got {checks.short_repr(verdict)}")
    if not verdict.samples:
        raise ValueError("the verdict has no score to plot")


def _names(verdict: Verdict) -> list[Hashable]:
    return [f"arm {name}" if isinstance(name, int) else name for name in verdict.counts]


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
    """For each arm, its key in ``_LOOKS``."""
    if verdict.standing:
        return [verdict.standing.get(name, "baseline") for name in verdict.counts]
    answer = {*(verdict.best if isinstance(verdict.best, list) else [verdict.best]), *verdict.tied}
    racing = verdict.paired and not verdict.stopped
    roles = dict.fromkeys(verdict.counts, "still in the race" if racing else "other arms")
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


def _limits(centres: Floats, ends: Floats, closest: tuple[int, int], marks: list[float]) -> tuple[float, float]:
    """The range of the axis. It holds the marks and the ``closest`` two arms.

    It leaves out arms that lie far from all the others, and the ends of intervals that are far wider than most.
    """
    widths = ends[:, 1] - ends[:, 0]
    widths = widths[np.isfinite(widths) & (widths > 0)]
    usual = np.quantile(widths, 0.5, method="lower") if len(widths) else 0.0
    core = np.array([*centres[list(closest)], *marks])
    core = centres if np.isnan(core).all() else core
    low, high = np.nanmin(core), np.nanmax(core)
    for centre in sorted(centres[~np.isnan(centres)], key=lambda value: max(low - value, value - high)):
        if not usual or max(low - centre, centre - high) <= _FAR * (high - low + usual):
            low, high = min(low, centre), max(high, centre)
    reach, own = max(2 * usual, (high - low) / 2), ends[(low <= centres) & (centres <= high)]
    shown = np.append([low, high], np.clip(own[np.isfinite(own)], low - reach, high + reach))
    room = 0.06 * (np.ptp(shown) or abs(low) or 1.0)
    return shown.min() - room, shown.max() + room


def _size(ax: "Axes") -> Floats:
    """The inches of width and height that the axes and their words may fill."""
    inches, cell = np.array(ax.figure.bbox.size) / ax.figure.dpi, ax.get_subplotspec()
    if cell is None:
        return np.asarray(inches * ax.get_position().size)
    rows, columns = cell.get_gridspec().get_geometry()
    return np.asarray(inches * (len(cell.colspan) / columns, len(cell.rowspan) / rows))


def _rows(arms: int, height: float) -> tuple[Floats, int]:
    """Each arm's place from the top, and how many arms have the room for a name."""
    fitting = max(4, int(height / _ROW))
    if arms <= fitting:
        return np.arange(arms, dtype=float), arms
    squeezed = max(1, fitting * _SQUEEZED // (_MOST_NAMED + _SQUEEZED))
    named = fitting - squeezed
    return np.concatenate([np.arange(named), np.linspace(named, fitting - 1, arms - named)]), named


def _draw_intervals(
    ax: "Axes", places: Floats, ends: Floats, limits: tuple[float, float], colour: str, size: int
) -> None:
    """Horizontal lines, with an arrowhead where one leaves the axis."""
    inset = 0.01 * (limits[1] - limits[0])
    shown = np.clip(ends, limits[0] + inset, limits[1] - inset)
    ax.hlines(places, *shown.T, color=colour, linewidth=size / 4, alpha=0.8 if size > 2 else 0.4)
    for side, head, cut in ((0, "<", ends[:, 0] < shown[:, 0]), (1, ">", ends[:, 1] > shown[:, 1])):
        ax.plot(shown[cut, side], places[cut], head, color=colour, markersize=0.7 * size)


def _name_rows(ax: "Axes", places: Floats, names: list[Hashable]) -> None:
    """Put the names beside the first rows, and beside the rest how many they are."""
    ticks, rest = list(places[: len(names)]), places[len(names) :]
    if len(rest):
        ax.axhline(len(names) - 0.4, color="0.8", linewidth=0.8)
        ticks, names = [*ticks, rest.mean()], [*names, f"{len(rest):,} more"]
    ax.tick_params("y", length=0, labelsize="small" if len(names) > 10 else "medium")
    ax.set_yticks(ticks)
    write(texts := ax.get_yticklabels(), names, 28)
    ax.set_yticks(ticks, [text.get_text() for text in texts])  # or drawing would put the numbers back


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


def _title(verdict: Verdict) -> str:
    """The answer, with its size if the names leave room for that."""
    whole = wording.paragraphs(verdict)[0]
    return whole if len(whole) <= _LONGEST_TITLE else printable(wording.headline(verdict), _LONGEST_TITLE)


def _small_print(verdict: Verdict) -> list[str]:
    """The cautions, and how sure a settled verdict is, so that the picture can be shown alone."""
    below = wording.paragraphs(verdict)[1:]
    return below if verdict.stopped else below[: len(verdict.cautions)]


def _height_of_words(verdict: Verdict) -> float:
    lines = sum(len(textwrap.wrap(paragraph, int(_LETTERS * WIDTH))) for paragraph in _small_print(verdict))
    return _FRAME + _LINE * lines + _ROW * len(textwrap.wrap(_title(verdict), int(_TITLE_LETTERS * WIDTH)))


def _write_words(ax: "Axes", verdict: Verdict, axis_label: "Text", label: list[str]) -> None:
    """Write the title, the label of the axis of values, and the small print. Each may hold users' names."""
    width, height = _size(ax)
    ax.set_title("", fontsize="medium", fontweight="bold")
    _write_wrapped(ax.title, [_title(verdict)], _TITLE_LETTERS * width)
    _write_wrapped(axis_label, label, 9 * (width if axis_label is ax.xaxis.label else height))
    if paragraphs := _small_print(verdict):
        corner: Any = ax.yaxis.get_tightbbox, ax.xaxis.label
        note = ax.annotate("", (0, 0), (0, -8), corner, "offset points", va="top", fontsize="small", color="0.25")
        _write_wrapped(note, paragraphs, _LETTERS * width)


def _write_wrapped(artist: "Text", paragraphs: list[str], letters: float) -> None:
    lines = []
    for paragraph in paragraphs:
        write([artist], [paragraph], 2000)
        lines.append(textwrap.fill(artist.get_text(), max(20, int(letters))))
    artist.set_text("\n".join(lines))
