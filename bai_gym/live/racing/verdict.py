"""Where a race, or a paired log, stands."""

from collections.abc import Hashable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from bai_gym.display.tables import mean_and_interval
from bai_gym.live.racing.paired import Interval, Scores, mean_of
from bai_gym.live.verdict import Verdict
from bai_gym.support.text import labels, printable


def _intervals(verdict: "RaceVerdict") -> dict[Hashable, Interval]:
    return {name: verdict._scores.mean_interval(arm) for arm, name in enumerate(verdict.counts)}


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class RaceVerdict(Verdict):
    """A verdict on paired scores. ``means`` are over each arm's own items, so compare arms by ``differences``.

    Attributes:
        dropped: For each arm that is beaten, the items that it had by then.
        calls_saved: Against scoring every arm on every item: of a list once it is settled, or else on those so far.
        tied: The other arms whose mean over the whole list equals the leader's.
    """

    # Worked out on first use, since it takes longer than the race's own work.
    intervals: dict[Hashable, Interval] = field(init=False, default=cached_property(_intervals))  # type: ignore[arg-type]
    dropped: dict[Hashable, int]
    calls_saved: int = 0
    tied: list[Hashable] = field(default_factory=list)
    _scores: Scores
    _leader: int
    _account: str
    """A sentence on the items and the calls."""

    @cached_property
    def differences(self) -> dict[Hashable, float]:
        """Each arm's mean score less the leader's, on the items that both have."""
        return {name: mean_of(self._scores.differences(arm, self._leader)) for arm, name in enumerate(self.counts)}

    @cached_property
    def difference_intervals(self) -> dict[Hashable, Interval]:
        """Against a best arm, all lower ends hold at all times with probability 1 − δ, and so do all upper ends."""
        return {name: self._scores.difference_interval(arm, self._leader) for arm, name in enumerate(self.counts)}

    def _ranked(self) -> list[int]:
        """The leader, the other arms left, and then those that lasted longest."""
        sign, names = self._scores.settings.sign, list(self.counts)

        def rank(arm: int) -> tuple[Any, ...]:
            name = names[arm]
            return arm != self._leader, name in self.dropped, -self.counts[name], -sign * self.differences[name]

        return sorted(range(len(names)), key=rank)

    def _claim(self) -> str:
        if not self.tied:
            return super()._claim()
        others = printable(self.tied[0], 200) if len(self.tied) == 1 else f"{len(self.tied):,} other arms"
        return f"ties for the best with {others}"

    def _summary(self) -> list[str]:
        return [*super()._summary(), self._account]

    def _columns(self) -> tuple[list[str], list[list[str]]]:
        names, shown, rows = list(self.counts), labels(self.counts), []
        for arm in self._ranked():
            name = names[arm]
            paired = arm != self._leader and len(self._scores.differences(arm, self._leader))
            gap = mean_and_interval(self.differences[name], *self.difference_intervals[name]) if paired else ["–", "–"]
            mean = f"{self.means[name]:.6g}" if self.counts[name] else "–"
            standing = "dropped" if name in self.dropped else "leader" if name == self.best else "kept"
            rows.append([shown[arm], f"{self.counts[name]:,}", mean, *gap, standing])
        return ["arm", "items", "mean", "less the leader", "interval", "standing"], rows


def measured(scores: Scores, leader: int) -> dict[str, Any]:
    """The fields of a verdict that follow from the scores and the leader."""
    own = {name: scores.of(arm) for arm, name in enumerate(scores.settings.names)}
    return {
        "best": scores.settings.names[leader] if any(map(len, own.values())) else None,
        "counts": {name: len(values) for name, values in own.items()},
        "means": {name: mean_of(values) for name, values in own.items()},
        "_scores": scores,
        "_leader": leader,
    }
