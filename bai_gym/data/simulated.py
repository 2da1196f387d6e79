"""What an environment draws from in place of a summary, which cannot be resampled."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from bai_gym.data.notes import listing
from bai_gym.support.tally import Summary


def simulated(arms: Mapping[str, Any]) -> tuple[dict[str, Any], list[str]]:
    """The arms with a normal distribution for each summary, and the line that says so if there is any."""
    summaries = {name: arm for name, arm in arms.items() if isinstance(arm, Summary)}
    if not summaries:
        return dict(arms), []
    if few := [name for name, summary in summaries.items() if summary.size < 2]:
        raise ValueError(
            f"{listing(few)} cannot be simulated: a variance takes at least two samples, or rows of totals"
        )
    from scipy.stats import norm  # slow to import, and needed only here

    laws = {
        name: norm(summary.mean, np.sqrt(summary.variance)) if summary.variance else np.array([summary.mean])
        for name, summary in summaries.items()
    }
    line = "A summary cannot be resampled, so each arm is simulated as Gaussian with its mean and variance."
    if any(summary.units is not None for summary in summaries.values()):
        line += " A sample stands for one row of totals, not for one unit."
    return laws, [line]
