"""The lower bound on the samples of any δ-correct method, and warnings about instances that would waste many.

Every δ-correct method needs at least T* kl(δ, 1 − δ) samples on average. For the best arm, written as arm 1,

    1/T* = max over weights w of minₐ [w₁ d(μ₁, xₐ) + wₐ d(μₐ, xₐ)],  where xₐ = (w₁μ₁ + wₐμₐ) / (w₁ + wₐ).

T* is the characteristic time. See Section 2 of Bandyopadhyay, Juneja and Agrawal (2024).
"""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np

from bai_gym.evidence.allocation import LowerBound
from bai_gym.evidence.problem import make_problem, tie_in
from bai_gym.evidence.updates import new_statistics
from bai_gym.families.own import ExponentialFamily
from bai_gym.families.statistics import Statistics
from bai_gym.simulation.arms import Arms, names_of
from bai_gym.support import checks
from bai_gym.support.arrays import Floats
from bai_gym.support.warning_classes import ConvergenceWarning, LooseBoundsWarning, MisfitWarning, TieWarning

_MAX_SUPPORT = 5000
_CONVERGED_GAP = 0.01  # a linear bound whose relative gap is larger gets a warning


def _coarsened(values: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Reduce a distribution to a few thousand values. Neighbours merge at their mean, and the two extremes stay."""
    if len(values) <= _MAX_SUPPORT:
        return values, weights
    starts = np.unique([0, *np.linspace(1, len(values) - 1, _MAX_SUPPORT - 1).astype(int)])
    merged = np.add.reduceat(weights, starts)
    return np.clip(np.add.reduceat(weights * values, starts) / merged, values[0], values[-1]), merged


def true_statistics(arms: Arms, bounds: tuple[float, float] | None = None) -> Statistics:
    """Make statistics that hold the true distributions of the arms, in place of samples."""
    problem = arms.problem if bounds is None else replace(arms.problem, bounds=bounds)
    means, family = arms.means, problem._family
    if means is None or (arms.samplers and not family.one_parameter):
        raise ValueError("arms must have known distributions for a lower bound: callables and priors have none")
    if tie := tie_in(problem, means):
        raise ValueError(f"no number of samples is enough: {tie}")
    stats = new_statistics(problem)
    stats.means[:] = means
    if family.one_parameter:
        return stats
    return family.set_truth(stats, [_coarsened(*arms.distribution(arm)) for arm in range(problem.n_arms)])


def bound_of(arms: Arms, beta: float | None = None, bounds: tuple[float, float] | None = None) -> LowerBound:
    """Compute the lower bound for an environment's arms, and warn if the solver for linear arms has not converged."""
    question, stats = arms.problem._question, true_statistics(arms, bounds)
    bound = question.allocation(stats) if beta is None else question.allocation_at(stats, beta)
    if (gap := getattr(bound, "gap", 0.0)) > _CONVERGED_GAP:
        time = bound.characteristic_time
        text = (
            f"the lower bound has not converged: the characteristic time is between {(1 - gap) * time:.4g} and "
            f"{time:.4g}. The bound on the samples uses the lower end, so it holds but may be loose, and the weights "
            "may be far from optimal. Fewer arms or features converge sooner"
        )
        warnings.warn(text, ConvergenceWarning, stacklevel=3)
    return bound


def lower_bound(
    means: Any = None,
    family: str | ExponentialFamily = "gaussian",
    beta: float | None = None,
    *,
    arms: Any = None,
    sigma: Any = 1.0,
    bounds: Any = (0.0, 1.0),
    epsilon: float = 0.0,
    minimize: bool = False,
    top: int | None = None,
    above: float | None = None,
    linear: Any = None,
    baseline: Any = None,
    margin: float | str | None = None,
    within: float | str | None = None,
) -> LowerBound:
    """The fewest samples that any method needs on an instance, and the shares of the arms that achieve that.

    The bound is a floor, and not a sample size to plan with: a real stopping rule needs more. To plan, run
    ``benchmark`` on an environment with ``stopping="proven"``.

    With ``epsilon`` > 0 several answers may be right, and the bound holds only as δ tends to 0. A tie that no number
    of samples would settle is refused.

    Args:
        means: The true means, as a list or a dict by name.
        family: The reward model: ``gaussian``, ``bernoulli``, ``poisson``, ``exponential``, ``bounded``,
            ``gaussian-unknown``, or an ``ExponentialFamily`` of your own.
        beta: A share of the samples that the best arm must get, as under a β-top-two rule.
        arms: In place of ``means``, scipy distributions or arrays of recorded rewards.
        sigma: The standard deviation of Gaussian arms: one for all, or one an arm.
        bounds: The least and the greatest possible reward, for ``bounded``.
        epsilon: An answer that is wrong by no more than this counts as right.
        minimize: Whether smaller means are better.
        top: Ask for this many best arms.
        above: Ask for the arms whose means lie above this level; under ``minimize``, below it.
        linear: A row of features for each arm, in which the means must be linear.
        baseline: Ask for the arms that beat this one, given by its name or its position.
        margin: The lead over the baseline that an arm needs. For ``gaussian-unknown``, it may be a percentage of the
            baseline's mean, such as ``"5%"``.
        within: In place of ``margin``, how much worse than the baseline an arm may be.

    Returns:
        A ``LowerBound``, with the ``characteristic_time`` T*, the optimal ``weights``, and ``samples(delta)``. With
        ``linear`` it also has ``gap``: the true T* is certified to be at least 1 − ``gap`` times the one given. A
        gap above 1% means that the solver has not converged, and gives a warning.

    Example:
        >>> bound = bai_gym.lower_bound([10, 8, 7, 6.5])
        >>> round(bound.characteristic_time, 3), bound.weights.round(2).tolist()
        (2.479, [0.42, 0.39, 0.11, 0.08])
    """
    if means is None and arms is None:
        raise TypeError("lower_bound needs means or arms")
    names = names_of(means, arms, None)
    asked = {"top": top, "above": above, "linear": linear, "baseline": baseline, "margin": margin, "within": within}
    problem = make_problem(
        names, family, simulated=True, sigma=sigma, bounds=bounds, epsilon=epsilon, minimize=minimize, **asked
    )
    beta = None if beta is None else checks.probability("beta", beta)
    return bound_of(Arms(problem, means, arms, None, sigma, False), beta)


SLIVER = 0.2
"""Rewards that span less than this share of the bounds are checked against tighter bounds."""


def _loose_bounds_warning(arms: Arms) -> str | None:
    """Word a warning if bounds far wider than the rewards at least double the samples. Otherwise return None."""
    problem = arms.problem
    if problem.bounds is None or not arms.laws or arms.samplers:
        return None
    low, high = min(law.values[0] for law in arms.laws.values()), max(law.values[-1] for law in arms.laws.values())
    if not problem.epsilon < high - low < SLIVER * (problem.bounds[1] - problem.bounds[0]):
        return None
    factor = bound_of(arms).characteristic_time / bound_of(arms, bounds=(low, high)).characteristic_time
    if not factor >= 2:
        return None
    return (
        f"all rewards lie in ({low:g}, {high:g}), a sliver of bounds {problem.bounds}, which costs at least "
        f'{factor:,.0f} times the samples; tighten bounds if you can vouch for it, or use family "gaussian-unknown"'
    )


def warn_of_pitfalls(arms: Arms, means: Floats | None = None) -> None:
    """Warn of means outside the model, of a tie for the best mean, and of bounds far wider than the rewards."""
    means = arms.means if means is None else means
    if means is not None and (misfit := arms.problem._question.misfit(means)):
        text = f"{misfit}. Under a wrong model, answers may be wrong more often than delta"
        warnings.warn(text, MisfitWarning, stacklevel=3)
    if means is None or arms.problem.stopping == "never":
        return
    if tie := tie_in(arms.problem, means):
        text = f"{tie}. As it is, episodes run to max_samples, {arms.problem.max_samples:,}"
        warnings.warn(text, TieWarning, stacklevel=3)
    elif loose := _loose_bounds_warning(arms):
        warnings.warn(loose, LooseBoundsWarning, stacklevel=3)
