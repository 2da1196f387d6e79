"""Race the user's own callables on shared items."""

import math
from collections import defaultdict, deque
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence, Set
from concurrent.futures import Executor
from contextlib import ExitStack
from dataclasses import replace
from typing import Any

import numpy as np

from bai_gym.live.calls import Arm, CallOptions, Calls, Failure
from bai_gym.live.keywords import explaining_keywords
from bai_gym.live.racing.costs import paired_problem
from bai_gym.live.racing.findings import verdict_on
from bai_gym.live.racing.items import ItemOrder, listed
from bai_gym.live.racing.keys import KeyFunction
from bai_gym.live.racing.paired import RaceSettings
from bai_gym.live.racing.standings import Standings
from bai_gym.live.racing.store import Store, open_store
from bai_gym.live.running import announce, run_to_verdict, uninterrupted
from bai_gym.live.verdict import Context, Verdict
from bai_gym.simulation.arms import checked_reward, named
from bai_gym.support import checks
from bai_gym.support.arrays import Floats, Integers
from bai_gym.support.files import PathLike
from bai_gym.support.findings import Finding, Level
from bai_gym.support.text import labels, printable

Cells = tuple[int, Any]
"""A call's place in a block: the row of its arm, and the column of its item, or a list of columns for a batch."""
_PLAIN = float, int, np.floating, np.integer, np.bool_
_FIRST_BATCH = 32  # a larger batch is reached by doubling, or the first look would take much of a list
_MOST_WAVES = 4


class Scorer:
    """Fills blocks of scores, from the store or by calls. A block has a row for each arm left, and a column an item.

    Within a round the arms are called in a random order, so that none always goes first. No score is judged before
    all of its round have come, so a quick one has no edge.

    Attributes:
        scored: How many scores there are so far.
        reused: How many of those in whole rounds came from the store.
        mended: How many are of calls that had failed in an earlier race.
        races: Which of the store's races gave these.
        reused_arms: The positions of the arms that these are of.
        failed_rounds: By an arm's name, the rounds in which its score is that of a failed call.
    """

    def __init__(
        self,
        arms: Mapping[Hashable, Arm],
        settings: RaceSettings,
        options: CallOptions,
        batch: int | None,
    ) -> None:
        self._settings, self._batch, (self._low, self._high) = settings, batch, settings.limits
        take = self._take_batch if batch else self._take
        renew = (lambda cells: self._items_of(cells[1])) if batch else None
        self.calls: Calls[Cells] = Calls(arms, options, settings.problem._family, take, self._describe, renew)
        self.scored = self.reused = self.mended = 0
        self.races: set[int] = set()
        self.reused_arms: set[int] = set()
        self.failed_rounds: defaultdict[Hashable, list[int]] = defaultdict(list)
        self._left: list[int] = []
        self._block = np.empty((0, 0))
        self._recorded: np.ndarray | None = None
        self._one_by_one: deque[Cells] = deque()

    def begin(self, order: ItemOrder, seed: int, store: Store | None) -> None:
        """Take the order of the items, and the store."""
        self._order, self._store = order, store
        self._rng = np.random.default_rng(checks.derived_seed("order of calls", seed))

    def fill(self, left: Integers, start: int, rounds: int) -> None:
        """Score the arms ``left`` in so many rounds from ``start``."""
        self._left, self._start, self._block = left.tolist(), start, np.full((len(left), rounds), math.nan)
        if self._store:
            self._recorded = self._store.recorded(left, start, rounds)
            self._numbers = self._order.numbers(start, rounds)
        if self._recorded is not None:
            self._block = self._recorded["score"].copy()
            self.scored += int(np.count_nonzero(~np.isnan(self._block)))
        for cells, argument in self._wanted_batches(self._batch) if self._batch else self._wanted():
            self.calls.start(cells, self._left[cells[0]], argument)
        while self.calls.open or self._one_by_one:
            if self._one_by_one:
                row, columns = cells = self._one_by_one.popleft()
                self.calls.start(cells, self._left[row], self._items_of(columns), retry=False)
            else:
                self.calls.collect()

    def whole_rounds(self) -> Floats:
        """The latest block, up to the first item on which some arm has no score yet. It is given only once."""
        block, self._block = self._block, np.empty((0, 0))
        if (gaps := np.isnan(block)).any():
            block = block[:, : gaps.any(axis=0).argmax()]
        if self._recorded is not None and block.size:
            races, failed = (self._recorded[field][:, : block.shape[1]] for field in ("race", "failed"))
            self.reused += int(np.count_nonzero(found := ~np.isnan(races)))
            self.races.update(np.unique(races[found]).astype(int).tolist())
            self.reused_arms.update(self._left[row] for row in np.flatnonzero(found.any(axis=1)))
            if self._settings.timed:
                for row, column in np.argwhere(failed == 1).tolist():
                    self.calls.failures[name := self._settings.names[self._left[row]]] += 1
                    self.failed_rounds[name].append(self._start + column)
            else:
                self.mended += int(np.count_nonzero(failed == 1))
        return block

    def _wanted(self) -> Iterator[tuple[Cells, object]]:
        turns = self._rng.random(self._block.T.shape).argsort(axis=1).tolist()
        for column, (rows, missing) in enumerate(zip(turns, np.isnan(self._block.T).tolist(), strict=True)):
            if any(missing):
                item = self._order.item(self._start + column)
                for row in rows:
                    if missing[row]:
                        yield (row, column), item

    def _wanted_batches(self, size: int) -> Iterator[tuple[Cells, list[object]]]:
        missing = [np.flatnonzero(gaps).tolist() for gaps in np.isnan(self._block)]
        for first in range(0, self._block.shape[1], size):
            for row in self._rng.permutation(len(missing)).tolist():
                if columns := missing[row][first : first + size]:
                    yield (row, columns), self._items_of(columns)

    def _items_of(self, columns: list[int]) -> list[object]:
        return [self._order.item(self._start + column) for column in columns]

    def _take(self, cell: Cells, score: Any) -> None:
        failed = False
        if not (isinstance(score, _PLAIN) and self._low <= float(score) <= self._high):
            if failed := isinstance(score, Failure):
                score = self.calls.score_of(score, cell, self._left[cell[0]])
                self.failed_rounds[self._settings.names[self._left[cell[0]]]].append(self._start + cell[1])
                if self._recorded is not None:
                    self._recorded["failed"][cell] = 0  # it has failed again, so it is not mended
            else:
                score = checked_reward(self._describe(cell), score, self._settings.problem._family)
        self._block[cell] = score
        self.scored += 1
        if self._store:
            self._store.keep(self._numbers[cell[1]], self._left[cell[0]], float(score), failed)

    def _take_batch(self, cells: Cells, result: object) -> None:
        row, columns = cells
        if isinstance(result, Failure) and len(columns) > 1:
            # One bad item must not fail the others: a run of failure scores could drop the best arm.
            self._one_by_one.extend((row, [column]) for column in columns)
            return
        scores = [result] if isinstance(result, Failure) else _as_scores(result)
        if scores is None or len(scores) != len(columns):
            got = checks.short_repr(result) if scores is None else f"{len(scores):,}"
            raise ValueError(f"with batch, {self._describe(cells)} must give a list of a score for each, got {got}")
        errors = []
        with uninterrupted():
            for column, score in zip(columns, scores, strict=True):
                try:
                    self._take((row, column), score)
                except (ValueError, TypeError) as error:  # the other scores are paid for, so they are kept
                    errors.append(error)
        if errors:
            raise errors[0]

    def _describe(self, cells: Cells) -> str:
        row, columns = cells
        arm = checks.short_repr(self._settings.names[self._left[row]])
        if self._settings.timed:
            return f"{arm} in round {self._start + columns + 1:,}"
        if isinstance(columns, int):
            return f"arm {arm} on {self._order.describe(self._start + columns)}"
        others = f" and {len(columns) - 1:,} more" if len(columns) > 1 else ""
        return f"arm {arm} on {self._order.describe(self._start + columns[0])}{others}"


def _as_scores(result: object) -> list[object] | None:
    """What an arm gave for a batch, as a list; None if it is no flat series of values."""
    if isinstance(result, str | bytes | Mapping | Set) or getattr(result, "ndim", 1) != 1:
        return None
    return list(result) if isinstance(result, Iterable) else None


class Race:
    """One race, from its checked arguments to its verdict. The arguments are those of ``race``.

    ``model`` has the keywords of ``paired_problem``. A race of commands extends this class.
    """

    timed = False

    def __init__(
        self,
        arms: Mapping[Any, Arm] | Sequence[Arm],
        items: Iterable[object] | None,
        options: CallOptions,
        *,
        bounds: Any,
        population: bool,
        min_samples: int,
        max_samples: int,
        batch: int | None = None,
        context: Context | None = None,
        **model: Any,
    ) -> None:
        self._named, arms, self._items = isinstance(arms, Mapping), named("arms", arms), listed(items)
        for name, arm in arms.items():
            if not callable(arm):
                raise TypeError(
                    f"arms[{checks.short_repr(name)}] must be f(item) and return a score, got {checks.short_repr(arm)}"
                )
        model |= {"family": "gaussian-unknown"} if bounds is None else {"family": "bounded", "bounds": bounds}
        count, population = None if self._items is None else len(self._items), checks.flag("population", population)
        self._settings = RaceSettings(paired_problem(list(arms), **model), count, population, False, count, self.timed)
        self._context = context or Context()
        self._min_samples = checks.whole("min_samples", min_samples, 0)
        if population and count and min_samples > count:
            raise ValueError(f"min_samples is {min_samples:,}, but there are only {count:,} items")
        self._max_samples = checks.whole("max_samples", max_samples, len(arms))
        self._batch = None if batch is None else checks.whole("batch", batch)
        self._scorer = Scorer(arms, self._settings, options, self._batch)
        self._concurrency = options.concurrency
        self._labels, self._leading = labels(arms, 30), ""
        self._store: Store | None = None

    def run(
        self, seed: int | None, out: PathLike | None, progress: bool | None, key: KeyFunction | None = None
    ) -> Verdict:
        """Race to a verdict."""
        if key is not None and not callable(key):
            raise TypeError(f"key must be a function f(item) that gives an item's name, got {checks.short_repr(key)}")
        if key is not None and self._items is None:
            raise ValueError("key names the items of a list, and there is none")
        with ExitStack() as stack:
            if out is None:
                seed, how_to_resume = checks.seed(seed), "With out=, a race can be resumed."
                self._order = ItemOrder(self._items, seed)
            else:
                seed = None if seed is None else checks.seed(seed)
                self._store = stack.enter_context(open_store(out, self._settings, self._items, seed, self._named, key))
                seed, self._order = self._store.seed, self._store.order
                self._settings = replace(self._settings, chosen_from=self._store.chosen_from)
                how_to_resume = f"The same call goes on from {printable(out)}."
            self._standings = Standings(self._settings, self._min_samples, self._context.gate)
            self._scorer.begin(self._order, seed, self._store)
            return run_to_verdict(self._work, self._verdict, self._status, progress, how_to_resume, stacklevel=5)

    def _work(self) -> None:
        standings, hold_told = self._standings, False
        try:
            with self._scorer.calls:
                while not standings.stopped and (rounds := self._rounds_to_score()):
                    self._scorer.fill(standings.left, standings.rounds, rounds)
                    self._look()
                    if self._context.gate and standings.any_failed:
                        break
                    if standings.held and not hold_told:  # say so now, while there are calls to save
                        hold_told = True
                        announce(Finding("stop-held", Level.NOTE, f"The stop is held: {self._verdict().held}."), 6)
        finally:
            self._look()  # after an error or Ctrl-C, at the rounds that did end
        if self._store and not self._store.named and self._is_finished:
            self._store.mark(finished=True)

    @property
    def _is_finished(self) -> bool:
        return self._standings.stopped or self._standings.rounds == self._settings.items

    def _rounds_to_score(self) -> int:
        """The rounds up to the next look; 0 if no item or no call is left. They never depend on which call was quick.

        The standings' own step is rounded to whole batches, and then up to whole waves of ``concurrency`` calls.
        """
        standings, arms = self._standings, len(self._standings.left)
        size = min(self._batch or 1, max(_FIRST_BATCH, standings.rounds))
        calls_each = max(1, round(standings.step() / size))
        if self._concurrency > 1:
            # A look waits for the slowest call, so looks grow to several waves once those cost little beside the rest.
            least = min(_MOST_WAVES * self._concurrency, standings.calls / size / 10)
            calls_each = math.ceil(max(calls_each * arms, least) / self._concurrency) * self._concurrency // arms
        rounds = min(max(calls_each, 1) * size, (self._max_samples - standings.calls) // arms)
        return rounds if self._settings.items is None else min(rounds, self._settings.items - standings.rounds)

    def _look(self) -> None:
        with uninterrupted():
            if (block := self._scorer.whole_rounds()).size:
                self._standings.add(self._settings.sign * block)
                self._judge()
                self._leading = f", leader {self._labels[self._standings.leader]}"

    def _judge(self) -> None:
        self._standings.judge()

    def _status(self) -> tuple[float, str]:
        words = f"{self._scorer.scored:,} scores, {len(self._standings.left):,} arms left{self._leading}"
        return self._standings.progress, words

    def _verdict(self) -> Verdict:
        scorer = self._scorer
        context = replace(self._context, reused=scorer.reused, failed_rounds=dict(scorer.failed_rounds))
        context = scorer.calls.reported(context).adding(*self._findings())
        return verdict_on(self._standings, context, self._items, self._order.position)

    def _findings(self) -> Iterator[Finding]:
        """What came from the store, and what that means for the guarantee."""
        store, scorer = self._store, self._scorer
        if not store:
            return
        if scorer.reused:
            yield self._reuse(store)
            yield from filter(None, [store.old_keys])
        if store.chosen_from:
            text = (
                "The arms or the question may have been chosen from the file's scores, so the test allows for any "
                f"choice among its {store.chosen_from:,} arms. That takes more items."
            )
            yield Finding("chosen-arms", Level.NOTE, text)
        again = f"Calls that had failed were made again ({scorer.mended:,})"
        if scorer.mended and scorer.calls.failures.total():
            text = (
                f"{again}, but other failures still count, so the means are too kind to some arms. Race again until "
                "no call fails; or, if failures are to count against an arm, use a new file."
            )
            yield Finding("failures-partly-retried", Level.CAUTION, text)
        elif scorer.mended:
            text = f"{again}, so no failure is in these means."
            yield Finding("failures-retried", Level.NOTE, text, prominent=True)
        if self._settings.population and store.lists > 1:
            text = (
                f"the list has grown, and each of its {store.lists:,} lengths was a new test: if items were added "
                f"until it settled, the chance of error is up to {store.lists:,} times delta"
            )
            yield Finding("list-grew", Level.UNPROVEN, text)

    def _reuse(self, store: Store) -> Finding:
        """Say how the old scores were matched. A gate must not pass on those of any arm but the baseline."""
        scorer, noun = self._scorer, self._context.noun
        dates, nothing_run = store.dates_of(scorer.races), scorer.reused == scorer.scored
        if self.timed and nothing_run:
            text = (
                f"Nothing was run now. These times are from {dates}, and were matched by name alone. To time the "
                "commands as they are today, name another file."
            )
            return Finding("nothing-run", Level.CAUTION, text)
        if not store.named and (store.finished or (nothing_run and self._is_finished)):
            text = (
                f"The scores of a finished race, from {dates}, were matched to these arms by their positions alone. "
                "Name the arms in a dict, where the names 0, 1, … keep these scores, or use another file."
            )
            return Finding("unnamed-arms", Level.CAUTION, text)
        paths = "" if self._items is None else ", and any file that an item names by its path alone"
        text = (
            f"The file's scores are from {dates}. Each {noun} was matched by {'name' if store.named else 'position'} "
            f"alone{paths}. If one has changed since, rename it or use another file."
        )
        candidates = scorer.reused_arms - {self._settings.problem._question.pinned_arm}
        return Finding("reused-scores", Level.NOTE, text, prominent=True, blocks_a_pass=bool(candidates))


@explaining_keywords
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
    min_samples: int = 0,
    batch: int | None = None,
    concurrency: int = 1,
    retries: int = 0,
    timeout: float | None = None,
    failure: float | None = None,
    key: KeyFunction | None = None,
    costs: Mapping[Any, float] | None = None,
) -> Verdict:
    """Score every arm on the same items, in a random order, and drop those that are beaten until one is best.

    Args:
        arms: A dict by name, or a list, of functions ``f(item)`` that return a score. They may be ``async def``.
        items: A list of anything. None gives endless whole numbers, to use as seeds or to ignore.
        delta: The chance of a wrong verdict that you accept.
        bounds: The least and greatest possible score. Without them, differences are assumed to be Gaussian.
        epsilon: An arm this close to the best will do.
        minimize: Look for the smallest mean score.
        population: Take the items for a sample, and find the best arm on all such items, not only on these.
        seed: Sets the random orders. None takes that of the last race in ``out``, or else a new one.
        executor: A pool or a Dask client that runs the calls. They and the verdict are the same as without it.
        max_samples: The most scores, those from ``out`` included. There, as after Ctrl-C, ``stopped`` is False.
        out: A file that keeps each score by arm name and item. No race pays for a score that it holds, so a race can
            be resumed, and later gain arms or items. An arm is known by its name, and a path by its text.
        progress: Show a bar (default: on a terminal).
        baseline: An arm's name or position. The race then finds the arms that beat it, and ``best`` lists them.
        margin: The lead over the baseline that an arm needs: a number, or a percentage of its mean such as ``"5%"``.
        within: In place of ``margin``, how much worse than the baseline an arm may be. With ``costs`` and no
            baseline, a number: ``best`` is then the cheapest arm whose mean is within so much of the best.
        min_samples: No arm is decided on fewer items, unless they are the whole list.
        batch: Each arm takes a list of up to so many items, and returns a score for each.
        concurrency: The most calls in flight: coroutines, or threads for plain functions.
        retries: The further tries of a call that raises an error or times out, after waits that grow from 0.1 s.
        timeout: The seconds after which a call is ended, and fails. It cannot end a plain function in a thread.
        failure: The score of a call that fails at every try. Without it, the error is raised, with a note that names
            the arm and the item, and with the standings as its attribute ``verdict``.
        key: ``key(item)`` is the name under which ``out`` knows an item. By default that is all that the item holds.
        costs: What a call of each arm costs, by the arm's name, in any one unit. Savings are then a share of the cost.

    Returns:
        The ``Verdict``. Each of its cautions is also given as a warning.

    Example:
        >>> models = {"small": lambda n: n % 4 == 0, "large": lambda n: n % 4 != 1}
        >>> verdict = bai_gym.race(models, range(1000), bounds=(0, 1), seed=0)
        >>> verdict.best, verdict.stopped, verdict.samples < 200
        ('large', True, True)
    """
    options = CallOptions(executor, concurrency, retries, timeout, failure)
    limits: dict[str, Any] = {"min_samples": min_samples, "max_samples": max_samples, "batch": batch}
    model: dict[str, Any] = {"delta": delta, "bounds": bounds, "epsilon": epsilon, "minimize": minimize}
    model |= {"baseline": baseline, "margin": margin, "within": within, "costs": costs}
    return Race(arms, items, options, population=population, **limits, **model).run(seed, out, progress, key)
