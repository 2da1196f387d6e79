"""What the differences of a race say against its assumptions."""

from collections.abc import Iterable

from bai_gym.live.diagnostics.order import order_caution
from bai_gym.live.diagnostics.shape import shape_caution
from bai_gym.live.diagnostics.sketch import Sketch
from bai_gym.live.racing.holds import is_coarse, resolution_between
from bai_gym.live.racing.paired import RaceSettings, Scores
from bai_gym.support.checks import shown

GIVE_BOUNDS = "If the scores have limits, give them as bounds (--bounds): the guarantee then needs no shape."
_STEADY = "Pairing cancels only what the arms share: warm them up first, and keep one call from affecting the next."
_FEWEST = 4


def cautions_on(scores: Scores, pairs: Iterable[tuple[int, int]], ordered: bool = True) -> list[str]:
    """Cautions on these pairs of arms. ``ordered`` says that the items stand in the order in which they were scored."""
    names, gaussian = scores.settings.names, not scores.settings.problem.bounds
    sketches: dict[str, Sketch] = {}
    coarse = None
    for first, second in dict.fromkeys(pairs):
        one, other = scores.shared(first, second)
        if len(one) < _FEWEST:
            continue
        label = f"the difference of {shown(names[first])} and {shown(names[second])}"
        if gaussian and coarse is None and is_coarse(one, other):
            coarse = f"The scores are far from Gaussian: {label} is mostly one value, or one of a few. {GIVE_BOUNDS}"
        if (sketch := Sketch.of(scores.settings.sign * (one - other))).deviation > resolution_between(one, other):
            sketches[label] = sketch
    shape = (coarse or shape_caution(sketches, GIVE_BOUNDS)) if gaussian else None
    order = order_caution(sketches, _STEADY, pooled=len(sketches) == 1) if ordered else None
    return list(filter(None, [shape, order]))


def hold_words(settings: RaceSettings, pair: tuple[int, int]) -> str:
    """Why the t-test waits on a pair."""
    winner, loser = (shown(settings.names[arm]) for arm in pair)
    return (
        f"{winner} leads {loser}, but their scores take so few values that a rare and very different one "
        "could reverse that. If the scores have limits, give them as bounds (--bounds)"
    )
