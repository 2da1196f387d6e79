"""The checks of what a guarantee assumes, and the holds that make a stop wait.

A check is a function of ``Observed`` that returns a caution with a way out, or None if the results fit. Every verdict
runs all of ``CHECKS``. Together they may caution at most 2% of the verdicts on results that fit.
"""

from collections.abc import Callable

from bai_gym.live.diagnostics.clusters import cluster_caution
from bai_gym.live.diagnostics.failures import failure_caution
from bai_gym.live.diagnostics.observed import Observed
from bai_gym.live.diagnostics.order import order_caution
from bai_gym.live.diagnostics.shape import dispersion_caution, shape_caution


def question_caution(observed: Observed) -> str | None:
    """The question's own caution, where it makes no sense for these means."""
    return observed.problem._question.caution(observed.means)


CHECKS: list[Callable[[Observed], str | None]] = [
    failure_caution,
    question_caution,
    order_caution,
    cluster_caution,
    shape_caution,
    dispersion_caution,
]


def cautions_on(observed: Observed) -> list[str]:
    """What the results say against the assumptions."""
    return [caution for check in CHECKS if (caution := check(observed))]
