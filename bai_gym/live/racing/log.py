"""A verdict on a log whose arms share items, or blocks such as days.

A log is in no random order, so only the final wealth counts, which does not depend on the order, and the items are
taken for a sample of a population. Each pair is judged on the items that both arms have.
"""

import math

import numpy as np

from bai_gym.data import Table
from bai_gym.live.racing.cautions import cautions_on, hold_words
from bai_gym.live.racing.findings import terms_on
from bai_gym.live.racing.paired import RaceSettings, Scores
from bai_gym.live.racing.verdict import RaceVerdict, measured
from bai_gym.support.arrays import Floats
from bai_gym.support.checks import shown


class _Judge:
    """The pairs of a log that are decided, or held."""

    def __init__(self, scores: Scores) -> None:
        self.scores, self.decided = scores, list[tuple[int, int]]()
        self.held: tuple[int, int] | None = None

    def passes(self, winner: int, loser: int, claim: float) -> bool:
        settings, (one, other) = self.scores.settings, self.scores.shared(winner, loser)
        if not len(one) or settings.test.log_wealth((one - other)[None], claim)[0] <= settings.level:
            return False
        if settings.holds(one, other):
            self.held = winner, loser
            return False
        self.decided.append((winner, loser))
        return True


def _pair_sums(table: Floats) -> tuple[Floats, Floats, Floats]:
    """For each pair of rows, the items that both have, the sum of their differences, and that of the squares."""
    has = (~np.isnan(table)).astype(float)
    relative = np.nan_to_num(table - np.nansum(table, axis=0) / np.maximum(has.sum(axis=0), 1))
    sums, squares = relative @ has.T, relative**2 @ has.T
    return has @ has.T, sums - sums.T, np.abs(squares + squares.T - 2 * relative @ relative.T)


def _gaps(scores: Scores, column: str) -> list[str]:
    missing = np.isnan(scores.rows).sum(axis=1)
    if not missing.any():
        return []
    worst = int(missing.argmax())
    return [
        f"Some scores are missing: arm {shown(scores.settings.names[worst])} lacks {missing[worst]:,} of the "
        f"{len(scores.rows[0]):,} values of {shown(column)}. Each pair uses those that both arms have, which misleads "
        "if the gaps are not by chance, as when an arm fails on the hard items. Fill them in, failures too."
    ]


def verdict_on_log(settings: RaceSettings, log: Table, min_samples: int = 0, guess: str = "") -> RaceVerdict:
    """The verdict on a log that was read with ``by``. ``guess`` says that its bounds were guessed."""
    assert log.paired is not None
    means, column = log.paired.means, log.paired.column
    table = np.ascontiguousarray(settings.sign * means[~np.isnan(means).all(axis=1)].T)
    scores, names = Scores(settings, list(table)), settings.names
    judge, (shared, sums, squares) = _Judge(scores), _pair_sums(table)
    rivals = settings.test.promise(sums, squares, shared).argmax(axis=0).tolist()
    beaten = [arm for arm, rival in enumerate(rivals) if sums[rival, arm] > 0 and judge.passes(rival, arm, 0.0)]
    left = sorted(set(range(len(names))) - set(beaten))
    # The leader does best against its hardest rival. Means over different items could not be compared.
    leads = np.where(shared > 0, sums / np.maximum(shared, 1), math.inf)
    np.fill_diagonal(leads, math.inf)
    worst = np.where(np.isinf(least := leads.min(axis=1)), -math.inf, least)
    leader = max(left or range(len(names)), key=lambda arm: (worst[arm], shared[arm, arm]))
    others = [arm for arm in left if arm != leader]
    stopped = bool(left) and all(judge.passes(leader, arm, -settings.problem.epsilon) for arm in others)
    held = None if stopped or not judge.held else hold_words(settings, judge.held)
    if stopped and min(arm.size for arm in log.arms.values()) < min_samples:
        stopped, held = False, f"every arm must have {min_samples:,} samples"
    pairs = judge.decided + [(leader, arm) for arm in others]
    fewest = int(min((shared[pair] for pair in pairs), default=0))
    premise = f"the values of {shown(column)} are independent draws, the log holds every result"
    account = f"Paired by {shown(column)}: each of its {table.shape[1]:,} values gives a pair one difference."
    if fewest < (needed := settings.test.first_look(settings.level)) and not stopped:
        account += f" A verdict needs at least {needed:,} that both arms have, however many rewards each holds."
    return RaceVerdict(
        **measured(scores, leader),
        stopped=stopped,
        _terms=terms_on(settings, premise, fewest, guess),
        samples_to_go=0 if stopped else None,
        cautions=log.cautions + _gaps(scores, column) + cautions_on(scores, pairs, ordered=False),
        held=held,
        dropped={names[arm]: int(shared[arm, arm]) for arm in beaten if arm != leader},
        _account=account,
    )
