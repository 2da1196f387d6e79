"""The picture of a gate's verdict: each benchmark's change with its interval, against the margin."""

import numpy as np

from bai_gym.display.interval_chart import Caption, Chart, axis_limits
from bai_gym.live.gating.wording import percent_change, terms_of
from bai_gym.live.verdict import Verdict


def gate_chart(verdict: Verdict) -> Chart:
    """The benchmarks in the order of the table, with their changes in percent."""
    terms = terms_of(verdict)
    names = terms.ranked(verdict)
    centres = 100 * (np.array([verdict.ratios[name] for name in names]) - 1)
    ends = 100 * (np.array([verdict.ratio_intervals[name] for name in names]) - 1)
    allowed = np.array([terms.rows[name].allowed for name in names])
    answer, *small_print = terms.paragraphs(verdict)
    return Chart(
        [terms.rows[name].title for name in names],
        centres,
        ends,
        [f"{percent_change(verdict.ratios[name], '+')}%" for name in names],
        [verdict.standing[name] for name in names],
        axis_limits(centres, ends, [], [0.0, *terms.margins]),
        {"allowed": allowed} if len(terms.margins) > 1 else {f"within {allowed[0]:g}%": allowed[0]},
        is_relative=True,
        axis_label=f"change in {'time' if terms.is_timed else 'cost'} from old to new (%; lower is better)",
        caption=Caption(answer, small_print),
    )
