"""The stopping rule that a problem names."""

import math
from typing import Any

from bai_gym.evidence.problem import Problem
from bai_gym.stopping.budget import Budget
from bai_gym.stopping.kaufmann_koolen import kaufmann_koolen
from bai_gym.stopping.level_mixture import level_mixture
from bai_gym.stopping.product_mixture import Mixture
from bai_gym.stopping.threshold import Threshold, heuristic
from bai_gym.stopping.tied_mixture import tied_mixture


def stopping_rule_of(problem: Problem) -> Any:
    """The problem's stopping rule in compiled form. A callable has none: see ``ask_threshold``."""
    risk = math.log(problem.n_arms - 1) - math.log(problem.delta)
    if problem.budget is not None:
        return Budget(float(problem.budget))
    if problem.stopping == "heuristic":
        return heuristic(problem.delta)
    if problem.stopping == "proven" and problem.above is not None:
        return level_mixture(problem)
    if problem.stopping == "proven":
        return tied_mixture(problem, *problem._question.pairs)
    if problem.stopping == "product-mixture":
        return Mixture(problem._family.mixture_level(risk, problem.epsilon))
    if problem.stopping == "kaufmann-koolen":
        return kaufmann_koolen(problem.family == "gaussian", risk)
    return Threshold(math.inf)
