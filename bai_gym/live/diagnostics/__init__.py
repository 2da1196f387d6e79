"""The checks of what a guarantee assumes, and the holds that make a stop wait.

A check is a function of ``Observed`` that returns a ``Finding``, or None if the results fit. Every verdict runs all of
``CHECKS``. Together they may caution at most 2% of the verdicts on results that fit.
"""

from collections.abc import Callable

from bai_gym.live.diagnostics.clusters import check_clusters
from bai_gym.live.diagnostics.failures import check_failures
from bai_gym.live.diagnostics.observed import Observed
from bai_gym.live.diagnostics.order import check_order
from bai_gym.live.diagnostics.shape import check_dispersion, check_shape
from bai_gym.support.findings import Finding, Level


def check_question(observed: Observed) -> Finding | None:
    """A caution if the question makes no sense for these means, as with a percentage of a negative mean."""
    if observed.problem.mean_range[0] >= 0 and not observed.paired:  # A rate is often 0 so far, and the test holds.
        return None
    text = observed.problem._question.caution(observed.means)
    return Finding("question", Level.CAUTION, text) if text else None


CHECKS: list[Callable[[Observed], Finding | None]] = [
    check_failures,
    check_question,
    check_order,
    check_clusters,
    check_shape,
    check_dispersion,
]


def findings_on(observed: Observed) -> list[Finding]:
    """The findings of all checks. Most are cautions, and some are notes."""
    decided = observed.without_undecided()
    return [finding for check in CHECKS if (finding := check(decided))]
