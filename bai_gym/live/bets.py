"""The wealth from bets against a claim about a mean, which the tests of races and of the gate share."""

import numpy as np

from bai_gym.support.arrays import Floats

SLACK = 1e-9
"""A claim is raised by this share of the range, which is safe, so that rounding never refutes a true one."""
_GROUP = 16  # so many factors are multiplied before a logarithm is taken; their product stays finite
_CELLS = 8192  # this many cells for each bet fit in the processor's cache


def log_growth(gains: Floats, fair: Floats, bets: Floats) -> Floats:
    """The log of Π(1 + λ(d − m)/(1 + m)) along each row, for each of the bets λ, given 1 + d and 1 + m.

    No bet is made where m is −1 or less.
    """
    rows, count = gains.shape
    group = min(count, _GROUP)
    returns = np.zeros((-(-count // group) * group, rows))
    np.divide(gains - fair, fair, out=returns[:count].T, where=fair > SLACK / 2)
    logs, step = np.zeros((len(bets), rows)), group * max(1, _CELLS // max(rows * group, 1))
    for start in range(0, count if rows else 0, step):
        factors = bets[:, None] * returns[start : start + step].reshape(group, 1, -1)
        factors += 1
        logs += np.log(factors.prod(axis=0)).reshape(len(bets), -1, rows).sum(axis=1)
    return logs


def log_mixture(growth: Floats, weights: Floats) -> Floats:
    """The log wealth of a gambler who splits 1 among the bets by these weights. ``growth`` has a row for each bet."""
    return np.logaddexp.reduce(growth + np.log(weights)[:, None])
