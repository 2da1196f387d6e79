"""A verdict on paired scores, for JSON."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from bai_gym.live.racing.verdict import RaceVerdict

_FOUND = ("stopped", "best", "cautions", "held", "counts", "means", "intervals", "samples_to_go", "assumptions")
_PAIRED = ("differences", "difference_intervals", "dropped", "tied", "calls_saved")


def paired_data(verdict: "RaceVerdict") -> dict[str, Any]:
    """The keys that ``race`` and ``advise --by`` share."""
    problem = verdict._scores.settings.problem
    return {
        **{key: getattr(verdict, key) for key in (*_FOUND, *_PAIRED)},
        **{key: getattr(problem, key) for key in ("family", "bounds", "delta", "epsilon", "minimize")},
    }
