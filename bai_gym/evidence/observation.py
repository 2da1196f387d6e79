"""Making observations from the statistics, and reading them back."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from gymnasium import spaces

from bai_gym.evidence.problem import Problem
from bai_gym.evidence.updates import new_statistics
from bai_gym.families.statistics import Statistics
from bai_gym.support.arrays import Floats
from bai_gym.support.checks import LARGEST, short_repr

Observation = dict[str, Floats]


def views_of(problem: Problem, stats: Statistics) -> Observation:
    """The observation's arrays, as views that share the statistics' memory."""
    family = problem._family
    extra = {family.extra: family.extra_view(stats)} if family.extra else {}
    return {"counts": stats.counts, "means": stats.means, **extra}


def observe(problem: Problem, stats: Statistics) -> Observation:
    """An observation whose arrays are copies, so that the caller may keep it."""
    return {key: view.copy() for key, view in views_of(problem, stats).items()}


def space_of(problem: Problem) -> spaces.Dict:
    """The space of observations."""
    family = problem._family
    far = 100 * LARGEST  # beyond any reward
    low, high = np.clip(family.mean_range, -far, far)
    slack = 1e-9 * max(abs(low), abs(high)) if problem.bounds else 0.0  # for rounding in a mean
    limits = {
        "counts": (0, problem.max_samples),
        "means": (low - slack, high + slack),
        "variances": (0, far**2),
        "histogram": (0, problem.max_samples),
    }
    views = views_of(problem, new_statistics(problem))
    return spaces.Dict({key: spaces.Box(*limits[key], view.shape, np.float64) for key, view in views.items()})


class Reader:
    """Checks an observation's shape and gives its arrays in the exact form that ``load`` is compiled for."""

    def __init__(self, problem: Problem) -> None:
        self.extra = problem._family.extra
        self.shape = (problem.n_arms,)
        width = problem._family.extra_view(new_statistics(problem))[0].size if self.extra else 0
        self.no_extra = np.zeros((problem.n_arms, width))

    def __call__(self, obs: Mapping[str, Any]) -> tuple[Floats, Floats, Floats]:
        return self._read(obs, self.shape, self.no_extra)

    def many(self, obs: Mapping[str, Any], episodes: int) -> tuple[Floats, Floats, Floats]:
        """The counts, means and extra key of a vector environment's observation, with a row for each episode."""
        return self._read(obs, (episodes, *self.shape), np.empty((episodes, *self.no_extra.shape)))

    def _read(self, obs: Mapping[str, Any], shape: tuple[int, ...], like: Floats) -> tuple[Floats, Floats, Floats]:
        try:
            counts = np.ascontiguousarray(obs["counts"], float)
            means = np.ascontiguousarray(obs["means"], float)
            if counts.shape == means.shape == shape:
                if self.extra is None:
                    return counts, means, like
                extra = np.ascontiguousarray(obs[self.extra], float)
                if extra.ndim == len(shape) or extra.shape == like.shape:
                    return counts, means, extra.reshape(like.shape)
        except (KeyError, IndexError, TypeError, ValueError):
            pass
        keys = "counts and means" if self.extra is None else f"counts, means and {self.extra}"
        form = f", the histogram of shape {like.shape}" * (self.extra == "histogram")
        raise ValueError(f"obs must be BAI-v0's dict of {keys} for {self.shape[0]} arms{form}; got {short_repr(obs)}")


def answer_of(problem: Problem, stats: Statistics, arm: Any) -> Any:
    """The recommendation, given the arm that a kernel has named.

    It is that arm if the question asks for one. Otherwise it is a boolean array whose last axis is the arms.
    """
    return problem._question.recommendation(stats, arm)
