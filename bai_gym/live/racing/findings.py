"""A race's standings, put into a verdict."""

import math

from bai_gym.live.assumptions import blind_spot
from bai_gym.live.racing.cautions import cautions_on, hold_words
from bai_gym.live.racing.paired import RaceSettings, Scores
from bai_gym.live.racing.standings import Standings
from bai_gym.live.racing.verdict import RaceVerdict, measured
from bai_gym.live.verdict import Terms


def terms_on(settings: RaceSettings, premise: str, fewest: int, guess: str = "") -> Terms:
    """A guarantee that rests on ``premise`` about the items, and on the bounds or the shape of the scores."""
    problem = settings.problem
    if problem.bounds:
        shape = "scores can never leave [{:g}, {:g}]".format(*problem.bounds) + (guess and f" ({guess})")
    else:
        shape = "the differences between arms are Gaussian (a guess; with bounds, no shape is assumed)"
    missed = "" if (problem.bounds and not guess) or settings.averaged else blind_spot(fewest, problem.delta)
    return Terms(problem.delta, problem.epsilon, f"{premise}, and {shape}", missed)


def _terms(standings: Standings, exact: bool) -> Terms:
    settings, problem = standings.settings, standings.settings.problem
    fewest = min(map(len, standings.dropped.values()), default=standings.rounds)
    premise = "an arm's score on an item does not depend on when it is called"
    if exact and not standings.dropped:
        return Terms(problem.delta, problem.epsilon, premise)
    if not settings.listed:
        premise = "the items are independent draws, no arm drifts apart from the others"
    return terms_on(settings, premise, fewest)


def _account(standings: Standings, saved: int, exact: bool) -> str:
    settings, calls = standings.settings, standings.calls
    rounds = standings.rounds
    words = f"{calls:,} calls " + (
        f"on {rounds:,} of {settings.items:,} items" if settings.items else f"in {rounds:,} rounds"
    )
    words += f"; {saved:,} calls saved ({saved / (saved + calls):.0%})." if saved else "."
    if exact:
        return f"{words} The arms left met every item, so their means over these items are exact."
    if settings.listed:
        return f"{words} The target is the mean over these items."
    if standings.rounds == settings.items and not standings.stopped:
        return f"{words} The items ran out: these are too few to tell which arm is best on their population."
    return words


def _calls_to_go(standings: Standings) -> int | None:
    settings = standings.settings
    rounds = standings.rounds * (1 / standings.progress - 1) if standings.progress > 0.1 else math.inf
    rounds = min(rounds, (settings.listed or math.inf) - standings.rounds)
    return 0 if standings.stopped else None if rounds == math.inf else max(1, math.ceil(rounds)) * len(standings.left)


def verdict_on(standings: Standings) -> RaceVerdict:
    """Where the race stands after its last look."""
    settings, leader = standings.settings, standings.leader
    names, scores = settings.names, Scores(settings, standings.scores())
    exact = standings.rounds == settings.listed
    pairs = standings.decided + [(leader, arm) for arm in standings.left.tolist() if arm != leader and not exact]
    whole = settings.items if standings.stopped and settings.items else standings.rounds
    saved = len(names) * whole - standings.calls
    return RaceVerdict(
        **measured(scores, leader),
        stopped=standings.stopped,
        _terms=_terms(standings, exact),
        samples_to_go=_calls_to_go(standings),
        cautions=cautions_on(scores, pairs),
        held=standings.held and hold_words(settings, standings.held),
        dropped={names[arm]: len(row) for arm, row in standings.dropped.items()},
        calls_saved=saved,
        tied=[names[arm] for arm in standings.tied() if arm != leader] if exact else [],
        _account=_account(standings, saved, exact),
    )
