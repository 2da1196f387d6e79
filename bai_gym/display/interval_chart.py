"""A chart of named estimates with their intervals, one in each row, under a title and above some small print."""

import textwrap
from collections import Counter
from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from bai_gym.display.figures import COLOURS, WIDTH, finish, write
from bai_gym.support.arrays import Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.text import Text

_ROW = 0.2  # inches, for a row with a name
_FRAME = 1.0  # inches, for the x axis
_LINE = 0.15  # inches, for a line of small print
_LETTERS, _TITLE_LETTERS = 14, 8  # in an inch of small print, and of the title
_MOST_NAMED = 32
_SQUEEZED = 12  # the rows without names share the height of so many rows
_FAR = 10  # an estimate is off the scale if it would make the axis this many times as long
GREY = "0.55"
MARK: dict[str, Any] = {"color": "0.2", "linestyle": "--", "linewidth": 1}
_LOOKS = {
    "baseline": ("black", "D"),
    "passed": (COLOURS[2], "o"),
    "failed": (COLOURS[1], "X"),
    "open": (GREY, "s"),
    "the answer": (COLOURS[0], "D"),
    "ahead so far": (COLOURS[0], "D"),
    "still in the race": (COLOURS[4], "s"),
    "no cheaper": (COLOURS[4], "s"),
    "beaten": (GREY, "o"),
    "other arms": (GREY, "o"),
}


class Caption(NamedTuple):
    """The words that let a picture be shown alone. They may hold users' names."""

    title: str
    small_print: list[str]

    @property
    def height(self) -> float:
        """The inches that the words and the x axis take."""
        lines = sum(len(textwrap.wrap(paragraph, int(_LETTERS * WIDTH))) for paragraph in self.small_print)
        return _FRAME + _LINE * lines + _ROW * len(textwrap.wrap(self.title, int(_TITLE_LETTERS * WIDTH)))

    def write(self, ax: "Axes", axis_label: "Text", label: list[str]) -> None:
        """Write the title, the label of the axis of values, and the small print."""
        width, height = _size(ax)
        ax.set_title("", fontsize="medium", fontweight="bold")
        _write_wrapped(ax.title, [self.title], _TITLE_LETTERS * width)
        _write_wrapped(axis_label, label, 9 * (width if axis_label is ax.xaxis.label else height))
        if self.small_print:
            corner: Any = ax.yaxis.get_tightbbox, ax.xaxis.label
            note = ax.annotate("", (0, 0), (0, -8), corner, "offset points", va="top", fontsize="small", color="0.25")
            _write_wrapped(note, self.small_print, _LETTERS * width)


class Chart(NamedTuple):
    """What a chart shows. The first five fields have an entry for each row, from the top.

    Attributes:
        centres: The estimates; NaN where there is none.
        ends: The two ends of each interval.
        figures: The estimates as text, for those that are off the scale.
        roles: Keys of ``_LOOKS``.
        limits: The range of the axis.
        marks: By its name in the legend, a value to draw a line at, or an array with a value for each row.
        is_relative: Whether the estimates are differences, so that 0 has a line.
        rare_roles_first: Whether the rows with the rarest roles move up if not all names fit.
        ticks: The label at each place on the axis, if the values are not drawn as they are.
    """

    names: Sequence[Hashable]
    centres: Floats
    ends: Floats
    figures: list[str]
    roles: list[str]
    limits: tuple[float, float]
    marks: dict[str, Any]
    is_relative: bool
    axis_label: str
    caption: Caption
    rare_roles_first: bool = False
    ticks: dict[float, str] | None = None

    @property
    def height(self) -> float:
        """The inches of height that the chart needs."""
        rows = min(len(self.names), _MOST_NAMED + _SQUEEZED)
        return self.caption.height + _ROW * max(rows + 1, min(2 * rows + 2, 16))

    def draw(self, ax: "Axes") -> "Axes":
        """Draw the chart. As many rows as fit have their names, and the rest are closer together below them."""
        order, limits = list(range(len(self.names))), self.limits
        places, named = _rows(len(order), _size(ax)[1] - self.caption.height)
        if self.rare_roles_first and named < len(order):
            alike = Counter(self.roles)
            order.sort(key=lambda row: (self.roles[row] != "baseline", alike[self.roles[row]], self.roles[row]))
        centres, ends, roles = self.centres[order], self.ends[order], np.array(self.roles)[order]

        series: list[tuple[Any, str]] = []
        has_name = np.arange(len(order)) < named
        for role, (colour, marker) in _LOOKS.items():
            if role in roles:
                for part, size in ((has_name, 6), (~has_name, 2)):
                    own = (roles == role) & part & ~np.isnan(centres)
                    _draw_intervals(ax, places[own], ends[own], limits, colour, size)
                    ax.plot(centres[own], places[own], marker, color=colour, markersize=size, zorder=3)
                series.append((ax.plot([], [], marker, color=colour)[0], role))
        for row, place, centre in zip(order, places[:named], centres, strict=False):
            if not limits[0] <= centre <= limits[1]:
                text = "no result" if np.isnan(centre) else self.figures[row]
                at, side = (0.97, "right") if centre > limits[1] else (0.03, "left")
                ax.text(at, place, text, transform=ax.get_yaxis_transform(), ha=side, va="center", size="small")
        if self.is_relative:
            ax.axvline(0, color="black", linewidth=0.8)
        for name, value in self.marks.items():
            if np.ndim(value):
                series.append((ax.plot(value[order], places, "|", color=MARK["color"], markersize=11)[0], name))
            else:
                series.append((ax.axvline(value, **MARK), name))
        ax.set(xlim=limits, ylim=(places[-1] + 0.7, -0.7))

        _name_rows(ax, places, [self.names[row] for row in order[:named]])
        finish(ax, "", "", series)
        if self.ticks:
            ax.set_xticks(list(self.ticks), list(self.ticks.values()))
        self.caption.write(ax, ax.xaxis.label, [self.axis_label])
        return ax


def axis_limits(centres: Floats, ends: Floats, closest: Sequence[int], marks: list[float]) -> tuple[float, float]:
    """The range of the axis. It holds the marks and the rows ``closest``.

    It leaves out estimates that lie far from all the others, and the ends of intervals that are far wider than most.
    """
    widths = np.diff(ends[np.isfinite(ends).all(axis=1)]).ravel()
    widths = widths[widths > 0]
    usual = np.quantile(widths, 0.5, method="lower") if len(widths) else 0.0
    core = np.array([*centres[list(closest)], *marks])
    core = centres if np.isnan(core).all() else core
    low, high = np.nanmin(core), np.nanmax(core)
    for centre in sorted(centres[np.isfinite(centres)], key=lambda value: max(low - value, value - high)):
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


def _rows(count: int, height: float) -> tuple[Floats, int]:
    """Each row's place from the top, and how many rows have the room for a name."""
    fitting = max(4, int(height / _ROW))
    if count <= fitting:
        return np.arange(count, dtype=float), count
    squeezed = max(1, fitting * _SQUEEZED // (_MOST_NAMED + _SQUEEZED))
    named = fitting - squeezed
    return np.concatenate([np.arange(named), np.linspace(named, fitting - 1, count - named)]), named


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


def _write_wrapped(artist: "Text", paragraphs: list[str], letters: float) -> None:
    lines = []
    for paragraph in paragraphs:
        write([artist], [paragraph], 2000)
        lines.append(textwrap.fill(artist.get_text(), max(20, int(letters))))
    artist.set_text("\n".join(lines))
