"""The picture of a gate's verdict: each benchmark's change with its interval, against the margin."""

import numpy as np

from bai_gym.display.interval_chart import Caption, Chart, axis_limits
from bai_gym.live.gating.wording import percent_change, terms_of
from bai_gym.live.verdict import Verdict
from bai_gym.support.arrays import Floats

_EVEN = 15.0  # the axis is nearly linear up to about this percentage, and logarithmic beyond it
_ROUND_SIZES = [digit * 10.0**power for power in range(-2, 7) for digit in (1, 2, 5)]
_MOST_TICKS = 8


def _place(percent: Floats | float) -> Floats:
    """Where a change is drawn. A tenfold slowdown then fits in one picture with a margin of 5%."""
    return np.arcsinh(np.asarray(percent) / _EVEN)


def _ticks(limits: tuple[float, float]) -> dict[float, str]:
    """Round percentages on either side of 0, with room between them."""
    ticks, room = {0.0: "0"}, (limits[1] - limits[0]) / _MOST_TICKS
    for sign in 1, -1:
        last = 0.0
        for percent in (sign * size for size in _ROUND_SIZES if sign * size >= -100):
            if limits[0] <= (place := float(_place(percent))) <= limits[1] and abs(place - last) >= room:
                ticks[place], last = f"{percent:+,.10g}%".replace("-", "−"), place
    return ticks


def gate_chart(verdict: Verdict) -> Chart:
    """The benchmarks in the order of the table, with their changes in percent."""
    terms = terms_of(verdict)
    names = terms.ranked(verdict)
    centres = _place(100 * (np.array([verdict.ratios[name] for name in names]) - 1))
    ends = _place(100 * (np.array([verdict.ratio_intervals[name] for name in names]) - 1))
    allowed = np.array([terms.rows[name].allowed for name in names])
    limits = axis_limits(centres, ends, np.flatnonzero(np.isfinite(centres)).tolist(), [0.0, *_place(allowed)])
    answer, *small_print = terms.paragraphs(verdict)
    return Chart(
        [terms.rows[name].title for name in names],
        centres,
        ends,
        [f"{percent_change(verdict.ratios[name], '+')}%" for name in names],
        [verdict.standing[name] for name in names],
        limits,
        {"allowed": _place(allowed)} if len(terms.margins) > 1 else {f"within {allowed[0]:g}%": _place(allowed[0])},
        is_relative=True,
        axis_label=f"change in {'time' if terms.is_timed else 'cost'} from old to new (lower is better)",
        caption=Caption(answer, small_print),
        ticks=_ticks(limits),
    )
