"""The scale of the noise, for agents whose bounds take rewards to be sub-Gaussian."""

import math

from bai_gym import Problem


def sub_gaussian_sigma(agent: object, problem: Problem) -> float:
    """Return the largest σ of Gaussian arms, or half the range of bounded rewards. Refuse any other family."""
    if problem.sigma is not None:
        return max(problem.sigma)
    low, high = problem.mean_range
    if math.isinf(high - low):
        name = type(agent).__name__
        raise ValueError(f"{name} needs a known sigma or bounded rewards, and does not suit {problem.family}")
    return (high - low) / 2
