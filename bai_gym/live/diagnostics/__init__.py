"""The checks of what a guarantee assumes, and the holds that make a stop wait.

A check is a function of ``Observed`` that returns a caution with a way out, or None if the results fit. Every verdict
runs all of ``CHECKS``. Together they may caution at most 2% of the verdicts on results that fit.
"""

from collections.abc import Callable

from bai_gym.live.diagnostics.clusters import cluster_caution
from bai_gym.live.diagnostics.observed import Observed
from bai_gym.live.diagnostics.order import order_caution
from bai_gym.live.diagnostics.shape import dispersion_caution, shape_caution

CHECKS: list[Callable[[Observed], str | None]] = [order_caution, cluster_caution, shape_caution, dispersion_caution]


def cautions_on(observed: Observed) -> list[str]:
    """What the results say against the assumptions."""
    return [caution for check in CHECKS if (caution := check(observed))]
