"""What each question supplies.

An answer is a set of arms, marked in ``sums.selected``. It rests on claims, each that one arm is better than another,
or that an arm lies on its side of a level. Each claim has an index, and the GLLR is the least of them.
"""

from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple

from numpy.typing import NDArray

from bai_gym.families.statistics import Statistics
from bai_gym.kernels.jit import by_question
from bai_gym.support.arrays import Floats


class Question:
    """The Python side of a question."""

    name: ClassVar[str]
    """What rules list in their ``questions``."""
    model: Any
    """A NamedTuple whose class selects the question's kernels."""
    pairs: tuple[int, int]
    """A wrong answer reverses one of so many true claims, which are about so many better arms."""
    work_shape = 0, 0

    def prepare(self, stats: Statistics) -> None:
        """Set up empty statistics."""

    def tie_in(self, scores: Floats, name_of: Callable[[int], str], sign: float) -> str | None:
        """Says which true means leave no right answer to find at ε = 0. ``scores`` are the means times ``sign``."""
        raise NotImplementedError


class Claim(NamedTuple):
    """Against a level, both arms are the same."""

    better: int
    worse: int
    value: float  # the index


@by_question
def rank(stats: Statistics) -> None:
    """Bring the ranking and the indexes up to date, after a change of the arm ``ranking.pulled``.

    ``ranking.leader`` and ``ranking.challenger`` become the arms of the weakest claim.
    """
    raise NotImplementedError


@by_question
def claim_count(stats: Statistics) -> int:
    """How many claims the answer rests on."""
    raise NotImplementedError


@by_question
def claim_at(stats: Statistics, number: int) -> Claim:
    """One of them."""
    raise NotImplementedError


@by_question
def mark_answer(stats: Statistics) -> None:
    """Bring ``sums.selected`` up to date, if ``rank`` does not."""


@by_question
def regret_of(stats: Statistics, arms: NDArray[Any]) -> float:
    """The least ε at which the marked answer is right for these true arms."""
    raise NotImplementedError


@by_question
def has_one_leader(stats: Statistics) -> bool:
    """Whether all claims are the leader's, so that there are an anchor and its terms."""
    return False


@by_question
def kept_improved_challenger(stats: Statistics) -> int:
    """The rival with the smallest index + ln Nₐ, or −1 if ``rank`` does not keep track of it."""
    return -1
