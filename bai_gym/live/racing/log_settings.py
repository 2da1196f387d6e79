"""Which paired test suits a log."""

import numpy as np

from bai_gym.data import Table
from bai_gym.evidence.problem import Problem, make_problem
from bai_gym.live.racing.paired import RaceSettings
from bai_gym.support.checks import shown
from bai_gym.support.tally import Tally

MANY_REWARDS = 30
"""From so many rewards in the middling block, its mean is near Gaussian, and far from any bounds."""


def settings_for(log: Table, problem: Problem, bounds_given: bool) -> tuple[RaceSettings, str]:
    """The settings for a log that was read with ``by``, and the test in words. Bounds that were given are used."""
    assert log.paired is not None
    for name, arm in log.arms.items():
        if isinstance(arm, Tally):
            problem._family.check_rewards(f"arm {shown(name)}", arm.values[arm.counts > 0])
    counts = log.paired.counts[log.paired.counts > 0]
    averaged = bool(len(counts) and np.median(counts) >= MANY_REWARDS and not bounds_given)
    bounds = None if averaged else (0.0, 1.0) if problem.family == "bernoulli" else problem.bounds
    goal = {name: getattr(problem, name) for name in ("delta", "epsilon", "minimize")}
    paired = make_problem(problem.names, "bounded" if bounds else "gaussian-unknown", bounds=bounds or (0, 1), **goal)
    test = "bets on the paired differences, within the bounds" if bounds else "a sequential t-test on the differences"
    weight = " of the arms' means in each block; each block counts alike, whatever its size" * averaged
    return RaceSettings(paired, len(log.paired.labels), True, averaged), test + weight
