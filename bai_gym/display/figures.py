"""Helpers for every plot: colours, legends, safe display of users' text, and saving."""

from collections.abc import Callable, Iterable, Sequence
from functools import cache
from pathlib import Path
from typing import Any

from bai_gym.support.extras import require
from bai_gym.support.text import labels, latex_text, printable

# Okabe and Ito's colours, which stay distinct under colour blindness. Lines and markers differ too.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
_LINES = ("-", "--", "-.", ":")
_MARKERS = "osD^vPX*"
_MAX_LEGEND_ENTRIES = 16
WIDTH, HEIGHT = 8.0, 4.5  # of a new figure, in inches


def style(number: int) -> dict[str, Any]:
    """The colour and line of the n-th series."""
    return {"color": COLOURS[number % len(COLOURS)], "linestyle": _LINES[number % len(_LINES)]}


def marker(number: int) -> str:
    """The marker of the n-th series."""
    return _MARKERS[number % len(_MARKERS)]


@cache
def _characters_in(path: str) -> frozenset[int]:
    try:
        return frozenset(require("matplotlib.ft2font", "plot").FT2Font(path).get_charmap())
    except (RuntimeError, OSError):
        return frozenset()


@cache
def _font_for(char: str) -> str | None:
    """Name an installed font that has this character. Return "" for the default font, and None if no font has it."""
    fonts = require("matplotlib.font_manager", "plot")
    default = fonts.findfont(fonts.FontProperties())
    if ord(char) in _characters_in(default):
        return ""
    upright = (font for font in fonts.fontManager.ttflist if font.style == "normal" and "Last Resort" not in font.name)
    for name in dict.fromkeys(font.name for font in upright if "Emoji" not in font.name and font.weight == 400):
        if ord(char) in _characters_in(fonts.findfont(fonts.FontProperties(family=[name]))):
            return str(name)
    return None


def write(artists: Iterable[Any], names: Iterable[object], width: int = 32) -> None:
    """Set users' names on text artists as literal text. A character that no font has is shown as its code point."""
    spelled = ("".join(f"<U+{ord(c):04X}>" if _font_for(c) is None else c for c in printable(name)) for name in names)
    for artist, label in zip(artists, labels(spelled, width), strict=True):
        artist.set_text(label)
        artist.set_fontfamily([*artist.get_fontfamily(), *sorted(set(filter(None, map(_font_for, label))))])
        artist.set(parse_math=False, usetex=False)


def _legend_label(text: str, math: bool) -> str:
    """Escape text so that any new legend shows it as it is.

    Matplotlib hides a label that starts with an underscore, so a zero-width space is put before one.
    """
    if require("matplotlib", "plot").rcParams["text.usetex"]:
        return latex_text(text, math)
    return ("\u200b" if text.startswith("_") else "") + (text if math else text.replace("$", r"\$"))


def finish(axes: Any, x_label: str, y_label: str, series: Sequence[tuple[Any, object]], math: bool = False) -> Any:
    """Label the axes, and put a legend of the (artist, name) pairs beside them. ``axes.legend(loc=...)`` can move it.

    With ``math``, the text between dollar signs in a name is typeset as mathematics.
    """
    axes.set(xlabel=x_label, ylabel=y_label)
    axes.grid(alpha=0.25)
    if axes.get_xscale() == "linear":
        axes.locator_params("x", nbins=6)
        axes.xaxis.set_major_formatter("{x:,.10g}")
    axes.spines[["top", "right"]].set_visible(False)
    shown = series[:_MAX_LEGEND_ENTRIES]
    if shown:
        title = f"first {len(shown)} of {len(series)}" if len(shown) < len(series) else None
        place = {"loc": "upper left", "bbox_to_anchor": (1, 1), "frameon": False, "fontsize": "small", "title": title}
        texts = axes.legend([artist for artist, _ in shown], ["name"] * len(shown), **place).get_texts()
        if not math:
            write(texts, [name for _, name in shown])
        for (artist, name), text in zip(shown, texts, strict=True):
            if math:
                text.set_text(_legend_label(printable(name), math))
            label = text.get_text() if math else _legend_label(text.get_text(), math)
            (artist[0] if isinstance(artist, tuple) else artist).set_label(label)
    return axes


def axes_or_new(axes: Any, height: float = HEIGHT) -> Any:
    """The given axes, or those of a new pyplot figure."""
    return axes or require("matplotlib.pyplot", "plot").subplots(figsize=(WIDTH, height), layout="constrained")[1]


def new_figure(width: float, height: float) -> Any:
    """A figure that needs no display."""
    figure = require("matplotlib.figure", "plot").Figure(figsize=(width, height), dpi=100, layout="constrained")
    require("matplotlib.backends.backend_agg", "plot").FigureCanvasAgg(figure)
    return figure


def picture_format(path: str) -> str:
    """Return the image format that a file's suffix asks for, or raise if matplotlib cannot write it."""
    kind = Path(path).suffix.lower().lstrip(".")
    if kind not in new_figure(1, 1).canvas.get_supported_filetypes():
        raise ValueError(f"a plot's name must end in .png, .svg or .pdf, got {printable(path)}")
    return kind


def save_picture(path: str, draw: Callable[[Any], Any], height: float = HEIGHT) -> None:
    """Draw on new axes and write the file."""
    figure = new_figure(WIDTH, height)
    draw(figure.subplots())
    figure.savefig(path, format=picture_format(path), dpi=130)
