"""What each question supplies: a ``Question`` for Python, and kernels for compiled code.

An answer is a set of arms, marked in ``sums.selected``. It rests on claims, each of which says that one arm is better
than another, or that an arm lies on one side of a level. Each claim has an index, and the GLLR is the smallest.

A question's kernels are those below, and those marked ``@by_question`` in ``evidence/ranking.py``.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, fields
from typing import Any, ClassVar, NamedTuple, Protocol

import numpy as np

from bai_gym.evidence.allocation import LowerBound
from bai_gym.families.family import Family
from bai_gym.families.statistics import Records, Statistics
from bai_gym.kernels.jit import by_question, inline
from bai_gym.support import checks, text
from bai_gym.support.arrays import Flags, Floats, Integers

_MOST_NAMED = 20
Amount = Callable[[float], str]


def plain(number: float) -> str:
    """Write a number with no unit."""
    return f"{number:.10g}"


def named(labels: Sequence[str]) -> str:
    """Join the first names of an answer, and say how many more there are."""
    more = f" and {len(labels) - _MOST_NAMED:,} more" if len(labels) > _MOST_NAMED else ""
    return (", ".join(labels[:_MOST_NAMED]) or "(none)") + more


class Contrast(NamedTuple):
    """The claim that sign · (``better_scale`` · μ_better − ``worse_scale`` · μ_worse) > −``slack``.

    The sign is −1 under ``minimize``. The slack includes ε. A level counts as one more arm, the last.
    """

    better: int
    worse: int
    slack: float
    better_scale: float = 1.0
    worse_scale: float = 1.0


class PairedView(Protocol):
    """The paired tests of a race or a log, as they stand at one look.

    Scores have been multiplied by the question's sign, so more is always better.
    """

    @property
    def left(self) -> Integers:
        """The arms that are not yet retired."""

    @property
    def leader(self) -> int:
        """The arm with the best mean, of those that are left."""

    @property
    def exact(self) -> bool:
        """Whether a list of items has run out, so that the means of the arms that are left are known exactly."""

    def beaten(self) -> Integers:
        """The arms that are left, but have been shown not to be best."""

    def outdone(self, needed: Callable[[Integers, Integers], Floats]) -> Integers:
        """The arms that are left, but that some rival is shown to lead by over ``needed(rivals, arms)``."""

    def ahead(self, arms: Integers, of: int, by: float, scale: float = 1.0) -> Flags:
        """For each of ``arms``, whether its mean is shown to exceed ``scale`` times that of ``of``, plus ``by``."""

    def behind(self, arms: Integers, of: int, by: float, scale: float = 1.0) -> Flags:
        """For each of ``arms``, whether its mean is shown to fall short of that same value."""

    def retire(self, arms: Integers, passed: bool = False) -> None:
        """Stop sampling these arms. ``passed`` says that they belong to the answer."""


@dataclass(eq=False)
class Wording(ABC):
    """How a question and its answer are put into words. ``Question``, below, adds the mathematics."""

    names: tuple[Hashable, ...]
    family: Family
    minimize: bool
    epsilon: float

    task: ClassVar[str]
    """The words that follow "does not suit" when an agent is refused."""
    leader_is: ClassVar[str] = ""
    """If one arm is in every claim, and so has no index of its own, the word for that arm."""

    @abstractmethod
    def answer(self, means: Floats) -> list[int]:
        """The arms of the exact answer for these means, the best first. An arm with no sample is never among them."""

    @property
    @abstractmethod
    def title(self) -> str:
        """What is to be found, such as "the top 3"."""

    @property
    def label(self) -> str:
        """The title as it stands in the heading of a table, such as "top 3"."""
        return self.title.removeprefix("the ").removeprefix("arms ")

    @property
    def goal(self) -> str:
        """The goal that a command prints before it starts."""
        return f"{self.title}, by {self.direction}"

    @property
    def direction(self) -> str:
        """Which means are the better ones."""
        return "the smallest mean" if self.minimize else "the largest mean (--minimize for the smallest)"

    def statement(self, labels: Sequence[str], amount: Amount = plain, best: str = "best") -> str:
        """What a settled verdict says, given the printable names of its answer.

        ``amount`` writes a number of the rewards' kind, with its unit. ``best`` is a word such as "fastest".
        """
        return self.listing(labels) + self._tolerance(amount)

    def _tolerance(self, amount: Amount) -> str:
        return f" (to within {amount(self.epsilon)})" if self.epsilon else ""

    def failure(self, labels: Sequence[str], amount: Amount = plain, best: str = "best") -> str:
        """Like ``statement``, but for arms that have failed. It is used only if ``Question.shows_standing`` holds."""
        return f"{named(labels)} failed"

    @property
    def tie_advice(self) -> str:
        """What to tell a user whose run has not settled at ε = 0."""
        return "An arm right at the boundary never settles; an epsilon above 0 accepts it on either side."

    def listing(self, labels: Sequence[str]) -> str:
        """The title and the arms of an answer, with no claim that it is right."""
        return f"{self.title}: {named(labels)}"

    def truth_line(self, means: Floats) -> str:
        """A line that gives the right answer for these true means."""
        arms = self.answer(means)
        names = text.labels((self.names[arm] for arm in arms[:_MOST_NAMED]), 40)
        more = ", …" if len(arms) > _MOST_NAMED else ""
        return f"{self.label[:1].upper()}{self.label[1:]}: {', '.join(names) or 'no arm'}{more}"

    def name_of(self, arm: int) -> str:
        """An arm's name for an error message."""
        return checks.short_repr(self.names[arm])


class Question(Wording):
    """The mathematics of a question: its keywords, its right answers, the claims that they rest on, and their cost.

    A subclass adds its keywords as fields, under their names in ``Problem``. In every method, ``means`` are in the
    rewards' own sign, with NaN for an arm that has no sample.
    """

    name: ClassVar[str]
    """The name that rules list in their ``questions``."""
    default_agent: ClassVar[str]
    """The agent of a live experiment."""
    compared_agents: ClassVar[tuple[str, ...]]
    """The agents of ``bai-gym compare``."""
    swept_agents: ClassVar[tuple[str, ...]]
    """The agents of ``bai-gym sweep``."""
    asks_for_a_set: ClassVar[bool] = True
    """Whether a recommendation is a boolean array over the arms, and not one arm."""
    shows_standing: ClassVar[bool] = False
    """Whether each arm passes or fails on its own, by one claim about it and ``reference``."""
    further_proofs: ClassVar[tuple[str, ...]] = ()
    """The stopping rules besides ``proven`` whose proofs cover the question."""

    def __init_subclass__(cls) -> None:
        required = "name", "task", "default_agent", "compared_agents", "swept_agents"
        if lacking := [part for part in required if not hasattr(cls, part)]:
            raise TypeError(f"the question {cls.__name__} lacks {', '.join(lacking)}")

    # What is asked.

    @classmethod
    def own_keywords(cls) -> list[str]:
        """The keywords of this question. The first one asks it, and any others refine it."""
        return [field.name for field in fields(cls)[len(fields(Question)) :]]

    @classmethod
    def checked(cls, names: Sequence[Hashable], **given: Any) -> dict[str, Any]:
        """A user's keywords, checked and in the form that ``Problem`` keeps."""
        return given

    @classmethod
    def create(cls, *common: Any, **keywords: Any) -> "Question":
        """The question that checked keywords ask."""
        return cls(*common, **keywords)

    @classmethod
    @abstractmethod
    def example(cls, means: Floats) -> tuple[dict[str, Any], int]:
        """Keywords with which ``check_agent`` can ask this question of these means, which lie between 0 and 1.

        It also returns how many arms must be put above the rest. The last arm is one of those.
        """

    def check(self) -> None:
        """Raise if the keywords do not go with the family or with ε."""

    @property
    def keywords(self) -> dict[str, Any]:
        """The keywords that would ask this question again of the same arms."""
        return {key: getattr(self, key) for key in self.own_keywords() if getattr(self, key) is not None}

    @property
    def sign(self) -> float:
        """−1 under ``minimize``, else 1."""
        return -1.0 if self.minimize else 1.0

    @property
    def level(self) -> float | None:
        """The constant that claims compare arms with; None if they compare arms with each other."""
        return None

    @property
    def compares_ratios(self) -> bool:
        """Whether claims are about the ratios of means, and not their differences."""
        return False

    # What the kernels need.

    @property
    @abstractmethod
    def model(self) -> NamedTuple:
        """A NamedTuple whose class selects the question's kernels."""

    @property
    @abstractmethod
    def pairs(self) -> tuple[int, int]:
        """The two sizes that the stopping rule's union bound needs.

        Any wrong answer reverses at least one of a set of true claims. These are the number of those claims, and the
        number of different better arms in them.
        """

    @property
    def work_shape(self) -> tuple[int, int]:
        """The shape of ``stats.work``."""
        return 0, 0

    @property
    def ranks_in_lanes(self) -> bool:
        """Whether the question implements ``rank_lanes``, and several episodes should be ranked at once."""
        return False

    @property
    def first_pulls(self) -> int:
        """How many opening pulls are made before a rule is first asked to choose."""
        return len(self.names)

    @property
    def pinned_arm(self) -> int:
        """The arm that the question names, which ``shuffle`` must leave in its place; −1 if there is none."""
        return -1

    def prepare(self, stats: Statistics) -> None:
        """Set up empty statistics."""

    # Answers.

    @abstractmethod
    def claims(self, means: Floats) -> list[Contrast]:
        """The claims that the answer for these means rests on.

        Of many thousands, only those at the boundary are listed.
        """

    @abstractmethod
    def tie_in(self, means: Floats) -> str | None:
        """A description of the tie in these true means that leaves no right answer at ε = 0; None if there is none."""

    @abstractmethod
    def allocation(self, stats: Statistics) -> LowerBound:
        """The cheapest way to prove any right answer, if the statistics' means were the true ones."""

    def plan(self, stats: Statistics) -> LowerBound:
        """The allocation from which a live experiment estimates how many more samples it needs."""
        return self.allocation(stats)

    def allocation_at(self, stats: Statistics, beta: float) -> LowerBound:
        """The allocation when the best arm must get the share ``beta``."""
        raise ValueError(f"beta fixes the share of the best arm, so it does not go with {self.task}")

    def lead(self, means: Floats, leader: int, challenger: int) -> float:
        """The difference in means that the weakest claim is about, given its arms as the ranking has them."""
        return float(means[leader] - means[challenger])

    def reference(self, leader: int) -> int:
        """The arm from which a verdict measures the other arms' differences."""
        return leader

    def one_side(self, means: Floats) -> list[int]:
        """A set of arms such that every claim compares one of them with an arm outside it.

        The set is empty if the claims are about a level.
        """
        return self.answer(means) if self.level is None else []

    def beyond(self, arm: int, side: float, of: int, by: float = 0.0, scale: float = 1.0) -> Contrast:
        """The claim that an arm's mean lies above (``side`` 1) or below (−1) ``scale`` times another's, plus ``by``."""
        if side == self.sign:
            return Contrast(arm, of, -side * by, worse_scale=scale)
        return Contrast(of, arm, -side * by, better_scale=scale)

    def stating(self, stats: Statistics, claim: Contrast) -> Statistics:
        """Statistics on which the stopping rule tests this claim, in place of the question's own about its arms."""
        return stats._replace(epsilon=claim.slack)

    def misfit(self, means: Floats) -> str | None:
        """How these true means depart from what the question assumes of them, in words; None if they do not."""
        return None

    def caution(self, means: Floats) -> str | None:
        """A sentence that says why the question makes no sense for these means; None if it does make sense."""
        return None

    def recommendation(self, stats: Statistics, arm: Any) -> Any:
        """What an environment recommends, given the arm that a kernel has named.

        A set has the arms as its last axis.
        """
        return stats.sums["selected"] != 0

    def checked_recommendation(self, answer: Any) -> Any:
        """Check that an agent's own recommendation has the form of an answer, and return it."""
        answer = np.array(answer)
        if answer.dtype != bool or answer.shape != (len(self.names),):
            raise ValueError(f"the recommendation must be {len(self.names)} booleans, got {checks.short_repr(answer)}")
        return answer

    def best_first(self, means: Floats) -> list[int]:
        """The arms that have a mean, from the best down. Arms that tie keep their order."""
        return np.argsort(-self.sign * means, kind="stable")[: np.count_nonzero(~np.isnan(means))].tolist()

    # Paired tests.

    @property
    def paired(self) -> bool:
        """Whether a race or a paired log can answer the question."""
        return type(self).judge_pairs is not Question.judge_pairs

    def require_paired(self) -> None:
        """Refuse a question that has no paired test."""
        if not self.paired:
            raise ValueError(f"paired scores (a race, or --by) cannot find {self.title}; leave out --{self.name}")

    def judge_pairs(self, view: PairedView) -> bool:
        """Retire the arms that are decided at this look, and say whether the question is settled."""
        raise NotImplementedError


@by_question
def slack_of(stats: Statistics, better: int, worse: int) -> float:
    """By how much the better arm of a claim may really be worse.

    It is negative if the claim is that it leads by a margin.
    """
    return stats.epsilon


@by_question
def rescale(stats: Statistics) -> Any:
    """Where claims are about ratios, rescale an arm's rewards in place. Returns what ``restore_scale`` needs."""
    return 0


@by_question
def restore_scale(stats: Statistics, saved: Any) -> None:
    """Undo ``rescale`` exactly."""


@by_question
def may_be_answer(stats: Statistics, arm: int) -> bool:
    """Whether the arm can belong to an answer at all."""
    return True


@by_question
def mark_answer(stats: Statistics) -> None:
    """Bring ``sums.selected`` up to date, if ``rank`` does not."""


@by_question
def regret_of(stats: Statistics, arms: Records) -> float:
    """The least ε at which the marked answer is right for these true arms."""
    raise NotImplementedError("this question lacks the kernel regret_of")


@by_question
def has_one_leader(stats: Statistics) -> bool:
    """Whether the answer is the leader alone, and the claims are that it beats each rival."""
    return False


@by_question
def has_anchor(stats: Statistics) -> bool:
    """Whether ``ranking.leader`` is in every claim, so that the anchor and its terms are defined."""
    return has_one_leader(stats)


@by_question
def kept_improved_challenger(stats: Statistics) -> int:
    """The rival with the smallest index + ln Nₐ, or −1 if ``rank`` does not keep track of it."""
    return -1


# Where arms share parameters, as in ``linear.py``, the kernels below take the place of an arm's own count and mean.
# Those without a docstring are documented under the same name in ``Evidence``.


@inline
def _not_linear(stats: Statistics) -> int:
    if len(stats.counts):  # always true, but numba cannot compile a call to a function that never returns
        raise ValueError("this is defined for linear arms alone")
    return 0


@by_question
def is_linear(stats: Statistics) -> bool:
    """Whether the arms share parameters."""
    return False


@by_question
def parameter_count(stats: Statistics) -> int:
    """How many parameters the means have."""
    return len(stats.counts)


@by_question
def opening_pull(stats: Statistics) -> int:
    """The arm that is pulled in place of a rule's choice, while the ranking is not yet ``ready``."""
    return stats.ranking[0].least_pulled


@by_question
def fewest_effective_pulls(stats: Statistics) -> float:
    """How many pulls of its own the estimate of the least-known mean is worth. Forced exploration keeps this up."""
    return stats.ranking[0].fewest_pulls


@by_question
def least_known(stats: Statistics) -> int:
    return stats.ranking[0].least_pulled


@by_question
def fitted_variance(stats: Statistics, arm: int) -> float:
    return _not_linear(stats)


@by_question
def pair_variance(stats: Statistics, first: int, second: int) -> float:
    return _not_linear(stats)


@by_question
def most_informative(stats: Statistics, first: int, second: int) -> int:
    return _not_linear(stats)


@by_question
def posterior_leader(stats: Statistics, bits: np.uint64) -> int:
    return _not_linear(stats)


@by_question
def nearest_tie(stats: Statistics, weights: Floats, result: Floats) -> None:
    _not_linear(stats)


@by_question
def linear_challenger(stats: Statistics, leader: int, epsilon: float) -> int:
    """The body of ``Evidence.challenger_of`` for linear arms."""
    return 0


@by_question
def linear_weights(stats: Statistics, weights: Floats, shares: Floats, rough: bool) -> None:
    """Fill ``weights`` for ``Evidence.optimal_weights`` with linear arms. ``shares`` is working memory."""
