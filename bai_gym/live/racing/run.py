"""Race the user's own callables on shared items."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import Executor
from contextlib import nullcontext
from typing import Any

from bai_gym.evidence.problem import make_problem
from bai_gym.live.alerts import warn_of, warn_of_interruption
from bai_gym.live.progress import evidence_bar
from bai_gym.live.racing.calls import Arm, Caller
from bai_gym.live.racing.cautions import hold_words
from bai_gym.live.racing.findings import verdict_on
from bai_gym.live.racing.items import ItemOrder, listed
from bai_gym.live.racing.record import recording
from bai_gym.live.racing.settings import RaceSettings
from bai_gym.live.racing.standings import Standings
from bai_gym.live.racing.verdict import RaceVerdict
from bai_gym.live.trials import uninterrupted
from bai_gym.simulation.arms import named
from bai_gym.support import checks
from bai_gym.support.files import PathLike
from bai_gym.support.text import labels, printable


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
) -> RaceVerdict:
    """Score ``arms``, each an ``f(item)``, on the shuffled items, and drop those that are beaten until one is best.

    Args:
        items: A list of anything. None gives endless whole numbers, to use as seeds or to ignore.
        bounds: The least and greatest possible score. Without them, differences are assumed to be Gaussian.
        population: Take the items for a sample, and find the best arm on all such items, not only on these.
        executor: Runs the calls side by side. The calls and the verdict are the same as without it.
        max_samples: The most calls, those in ``out`` included. There, as after Ctrl-C, ``stopped`` is False.
        out: A file that keeps each score as it arrives. The same call goes on from it, with its seed if none is given.
        progress: Show a bar (default: on a terminal).

    An error from an arm is raised again, with a note that names the arm and the item, and with the attribute
    ``verdict``.
    """
    arms, items = _checked_arms(arms), listed(items)
    model = {"family": "gaussian-unknown"} if bounds is None else {"family": "bounded", "bounds": bounds}
    problem = make_problem(list(arms), delta=delta, epsilon=epsilon, minimize=minimize, **model)
    settings = RaceSettings(problem, None if items is None else len(items), checks.flag("population", population))
    max_samples = checks.whole("max_samples", max_samples, len(arms))
    seed = seed if seed is None and out is not None else checks.seed(seed)
    standings, shown, hold_told = Standings(settings), labels(arms, 30), False

    def status() -> tuple[float, str]:
        leader = f", leader {shown[standings.leader]}" * bool(standings.rounds)
        return standings.progress, f"{caller.calls:,} calls, {len(standings.left):,} arms left{leader}"

    with nullcontext() if out is None else recording(out, settings, items, seed) as record:
        seed = record.seed if record else checks.seed(seed)
        order = record.order if record else ItemOrder(items, seed)
        caller = Caller(list(arms.values()), settings, order, seed, executor, record)
        kept = f"the same call goes on from {printable(out)}" if record else "with out=, a race can be resumed"
        try:
            with evidence_bar(progress, status) as refresh:
                while not standings.stopped and _look(standings, caller, max_samples, refresh):
                    if standings.held and not hold_told:  # say so now, while there are calls to save
                        hold_told = True
                        warn_of_interruption(f"The stop is held: {hold_words(settings, standings.held)}.")
        except KeyboardInterrupt:
            warn_of_interruption(f"The race was interrupted; {kept}.")
        except Exception as error:
            error.verdict = verdict_on(standings)  # type: ignore[attr-defined]
            if record:
                error.add_note(f"The scores so far are kept; {kept}.")
            raise
    warn_of(verdict := verdict_on(standings))
    return verdict
