"""The stopping rule that a problem names."""

import math

from bai_gym.evidence.problem import Problem
from bai_gym.stopping.budget import Budget
from bai_gym.stopping.check import StoppingRule, Threshold, heuristic
from bai_gym.stopping.product_mixture import Mixture
from bai_gym.stopping.threshold import kaufmann_koolen, kaufmann_koolen_for_one
from bai_gym.stopping.tied_mixture import level_mixture, tied_mixture


def _proven_rule(problem: Problem) -> StoppingRule:
    """The form of the rule ``proven`` for this problem: for fitted means, two arms, or an arm and a level."""
    if problem.linear is not None:
        from bai_gym.stopping.linear_mixture import LinearMixture  # loaded only for those who use it

        return LinearMixture(-math.log(problem.delta))
    question = problem._question
    if problem.own_family is not None:  # the mixtures need a prior that is made for the family
        risk = math.log(question.pairs[0]) - math.log(problem.delta)
        return kaufmann_koolen(False, risk) if question.level is None else kaufmann_koolen_for_one(risk)
    return tied_mixture(problem, *question.pairs) if question.level is None else level_mixture(problem)


def stopping_rule_of(problem: Problem) -> StoppingRule:
    """The problem's stopping rule. For ``"never"`` and for a user's function it is an infinite threshold.

    The caller replaces the latter at each step; see ``ask_threshold``.
    """
    risk = math.log(problem.n_arms - 1) - math.log(problem.delta)
    if problem.budget is not None:
        return Budget(float(problem.budget))
    if problem.stopping == "heuristic":
        return heuristic(problem.delta)
    if problem.stopping == "proven":
        return _proven_rule(problem)
    if problem.stopping == "product-mixture":
        return Mixture(problem._family.mixture_level(risk, problem.epsilon))
    if problem.stopping == "kaufmann-koolen":
        return kaufmann_koolen(problem.family == "gaussian", risk)
    return Threshold(math.inf)
