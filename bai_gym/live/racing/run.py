"""Race the user's own callables on shared items."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence, Set
from concurrent.futures import Executor
from contextlib import nullcontext
from functools import cached_property
from itertools import islice
from typing import Any

import numpy as np

from bai_gym.evidence.problem import make_problem
from bai_gym.live.calls import Calls, run_to_verdict, uninterrupted, warn_gently
from bai_gym.live.racing.findings import verdict_on
from bai_gym.live.racing.paired import RaceSettings
from bai_gym.live.racing.standings import Standings
from bai_gym.live.racing.store import MAX_ITEMS, Store, recording
from bai_gym.live.verdict import Context, Verdict
from bai_gym.simulation.arms import checked_reward, named
from bai_gym.support import checks
from bai_gym.support.arrays import Floats, Integers
from bai_gym.support.files import PathLike
from bai_gym.support.text import labels, printable

_STRIDE, _STARTS = 1_000_003, 2**30  # endless items stay below 2³¹, which every library takes as a seed


def listed(items: Any) -> Any:
    """Users' items as something with a length and positions. A data set that has both is not read through."""
    if items is None:
        return None
    if hasattr(items, "columns") and not hasattr(items, "features"):
        raise TypeError('items is a table; pass its rows, such as frame.to_dict("records"), or their numbers')
    if isinstance(items, Mapping | Set):
        raise TypeError(f"items is a {type(items).__name__}; pass a list, such as sorted(items) or its values")
    indexed = hasattr(items, "__getitem__") and hasattr(items, "__len__") and not hasattr(items, "iloc")
    if isinstance(items, str | bytes) or getattr(items, "ndim", 1) == 0 or not (indexed or isinstance(items, Iterable)):
        raise TypeError(f"items must be a list, a range or None, got {checks.shown(items)}")
    items = items if indexed else list(islice(items, MAX_ITEMS + 1))
    if not len(items):
        raise ValueError("items is empty")
    if len(items) > MAX_ITEMS:
        raise ValueError(f"there are more than {MAX_ITEMS:,} items; pass a sample, or None for endless whole numbers")
    return items


class ItemOrder:
    """Which item each round takes. An item's number is its position in the user's list, or the endless item itself.

    ``version_1`` gives the order in which files of that version were paid for. It is the order of the first draws of
    ``default_rng(seed)``, so no new race may use it.
    """

    def __init__(self, items: Any, seed: int, version_1: bool = False) -> None:
        entropy = seed if version_1 else checks.derived_seed("order of items", seed)
        self._items, self._start = items, seed * _STRIDE % _STARTS
        # NumPy promises a bit generator's raw stream for every release, but not its shuffles.
        keys = None if items is None else np.random.PCG64(entropy).random_raw(len(items))
        self._numbers = None if keys is None else np.argsort(keys, kind="stable")

    def number(self, round_: int) -> int:
        """The number of this round's item."""
        return self._start + round_ if self._numbers is None else int(self._numbers[round_])

    def item(self, round_: int) -> Any:
        """This round's item."""
        return self.number(round_) if self._items is None else self._items[self.number(round_)]

    def round_of(self, number: int) -> int | None:
        """The round that takes the item of this number; None if there is no such item."""
        if self._numbers is None:
            return number - self._start if number >= self._start else None
        return int(self._rounds[number]) if 0 <= number < len(self._numbers) else None

    def words(self, round_: int) -> str:
        """This round's item, for a message."""
        place = "" if self._items is None else f" (items[{self.number(round_)}])"
        return f"item {checks.shown(self.item(round_))}{place}"

    @cached_property
    def _rounds(self) -> Integers:
        return np.argsort(self._numbers)  # type: ignore[arg-type]


Arm = Callable[[Any], Any]
Cell = tuple[int, int]
"""A call's place in a block: the row of its arm, and the column of its item."""
_PLAIN = float, int, np.floating, np.integer, np.bool_
_LEAST_IN_FLIGHT = 32


class Caller:
    """Fills blocks of scores. Within a round the arms are called in a random order, so that none always goes first."""

    def __init__(
        self,
        arms: Sequence[Arm],
        settings: RaceSettings,
        order: ItemOrder,
        seed: int,
        executor: Executor | None,
        record: Store | None,
    ) -> None:
        self._arms, self._settings, self._order, self._executor, self._record = arms, settings, order, executor, record
        self._rng = np.random.default_rng(checks.derived_seed("order of calls", seed))
        self._low, self._high = settings.limits
        self._left: list[int] = []
        self._start = self.calls = 0
        self._block = np.empty((0, 0))

    def whole_rounds(self) -> Floats:
        """The latest block, up to the first item on which some arm has no score yet. It is given only once."""
        block, self._block = self._block, np.empty((0, 0))
        gaps = np.flatnonzero(np.isnan(block).any(axis=0))
        return block[:, : gaps[0]] if len(gaps) else block

    def fill(self, left: Integers, start: int, rounds: int, refresh: Callable[[], None]) -> None:
        """Score the arms ``left`` in so many rounds from ``start``, but for the calls that the record holds."""
        self._left, self._start, self._block = left.tolist(), start, np.full((len(left), rounds), math.nan)
        for row, arm in enumerate(self._left if self._record else ()):
            known = self._record.known[arm][start : start + rounds]  # type: ignore[union-attr]
            self._block[row, : len(known)] = known
        self.calls += int(np.count_nonzero(~np.isnan(self._block)))
        with Calls(self._executor, self._take, refresh, self._words) as calls:
            for cell, arm, item in self._wanted():
                while calls.open >= max(2 * calls.slots, _LEAST_IN_FLIGHT):
                    calls.collect()
                calls.start(cell, arm, item)
            while calls.open:
                calls.collect()

    def _wanted(self) -> Iterator[tuple[Cell, Arm, Any]]:
        turns, missing = self._rng.random(self._block.T.shape).argsort(axis=1), np.isnan(self._block)
        for column in np.flatnonzero(missing.any(axis=0)).tolist():
            item = self._order.item(self._start + column)
            for row in turns[column].tolist():
                if missing[row, column]:
                    yield (row, column), self._arms[self._left[row]], item

    def _take(self, cell: Cell, score: Any) -> None:
        if not (isinstance(score, _PLAIN) and self._low <= float(score) <= self._high):
            score = checked_reward(self._words(cell), score, self._settings.problem._family)
        self._block[cell], self.calls = score, self.calls + 1
        if self._record:
            self._record.keep(self._start + cell[1], self._left[cell[0]], float(score))

    def _words(self, cell: Cell) -> str:
        name = self._settings.names[self._left[cell[0]]]
        return f"arm {checks.shown(name)} on {self._order.words(self._start + cell[1])}"


def _checked_arms(arms: Any) -> dict[Any, Arm]:
    for name, arm in (by_name := named("arms", arms)).items():
        if not callable(arm):
            raise TypeError(f"arms[{checks.shown(name)}] must be f(item) and return a score, got {checks.shown(arm)}")
    return by_name


def _look(standings: Standings, caller: Caller, max_samples: int, refresh: Callable[[], None]) -> bool:
    """Score the arms left up to the next look, and judge; False if no item or no call is left for that."""
    rounds = min(standings.step(), (max_samples - standings.calls) // len(standings.left))
    if not rounds:
        return False
    try:
        caller.fill(standings.left, standings.rounds, rounds, refresh)
    finally:
        with uninterrupted():
            if (block := caller.whole_rounds()).size:
                standings.add(standings.settings.sign * block)
                standings.judge()
    return True


def race(
    arms: Mapping[Any, Arm] | Sequence[Arm],
    items: Iterable[Any] | None = None,
    *,
    delta: float = 0.05,
    bounds: Any = None,
    epsilon: float = 0.0,
    minimize: bool = False,
    population: bool = False,
    seed: int | None = None,
    executor: Executor | None = None,
    max_samples: int = 10_000_000,
    out: PathLike | None = None,
    progress: bool | None = None,
    baseline: Any = None,
    margin: float | str | None = None,
    within: float | str | None = None,
    _context: Context | None = None,
) -> Verdict:
    """Score ``arms``, each an ``f(item)``, on the shuffled items, and drop those that are beaten until one is best.

    Args:
        items: A list of anything. None gives endless whole numbers, to use as seeds or to ignore.
        bounds: The least and greatest possible score. Without them, differences are assumed to be Gaussian.
        population: Take the items for a sample, and find the best arm on all such items, not only on these.
        executor: Runs the calls side by side. The calls and the verdict are the same as without it.
        max_samples: The most calls, those in ``out`` included. There, as after Ctrl-C, ``stopped`` is False.
        out: A file that keeps each score as it arrives. The same call goes on from it, with its seed if none is given.
        progress: Show a bar (default: on a terminal).
        baseline: An arm's name or position. The race then finds the arms that beat it, and ``best`` lists them.
        margin: The lead over the baseline that an arm needs: a number, or a percentage of its mean such as ``"5%"``.
        within: In place of ``margin``, how much worse than the baseline an arm may be.

    An error from an arm is raised again, with a note that names the arm and the item, and with the attribute
    ``verdict``.
    """
    arms, items = _checked_arms(arms), listed(items)
    model: dict[str, Any] = (
        {"family": "gaussian-unknown"} if bounds is None else {"family": "bounded", "bounds": bounds}
    )
    model |= {"baseline": baseline, "margin": margin, "within": within}
    problem = make_problem(list(arms), delta=delta, epsilon=epsilon, minimize=minimize, **model)
    settings = RaceSettings(
        problem, count := None if items is None else len(items), checks.flag("population", population), horizon=count
    )
    max_samples = checks.whole("max_samples", max_samples, len(arms))
    seed = seed if seed is None and out is not None else checks.seed(seed)
    standings, shown, context = Standings(settings), labels(arms, 30), _context or Context()

    def status() -> tuple[float, str]:
        leader = f", leader {shown[standings.leader]}" * bool(standings.rounds)
        return standings.progress, f"{caller.calls:,} calls, {len(standings.left):,} arms left{leader}"

    def work(refresh: Callable[[], None]) -> None:
        hold_told = False
        while not standings.stopped and _look(standings, caller, max_samples, refresh):
            if context.gate and standings.any_failed:
                return
            if standings.held and not hold_told:  # say so now, while there are calls to save
                hold_told = True
                warn_gently(f"The stop is held: {verdict_on(standings, context).held}.", stacklevel=4)

    with nullcontext() if out is None else recording(out, settings, items, seed, ItemOrder) as record:
        seed = record.seed if record else checks.seed(seed)
        order = record.order if record else ItemOrder(items, seed)
        caller = Caller(list(arms.values()), settings, order, seed, executor, record)
        resume = f"The same call goes on from {printable(out)}." if record else "With out=, a race can be resumed."
        return run_to_verdict(work, lambda: verdict_on(standings, context), status, progress, resume)
