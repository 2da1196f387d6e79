"""What a guarantee rests on, in words."""

import math

from bai_gym.evidence.problem import Problem
from bai_gym.live.answer import wording_of
from bai_gym.live.verdict import Terms

_MODELS = {
    "gaussian": "are Gaussian with the given sigma",
    "bernoulli": "are 0 or 1",
    "poisson": "are Poisson counts",
    "exponential": "are exponential",
    "bounded": "can never leave [{:g}, {:g}]",
    "gaussian-unknown": "are Gaussian",
}


def blind_spot(count: int, delta: float) -> str:
    """How rare an event ``count`` samples miss altogether with probability ``delta`` or more."""
    if count < 1:
        return ""
    once_in = -1 / math.expm1(math.log(delta) / count)
    once = f"{once_in:.2g}" if once_in < 10 else f"{float(f'{once_in:.2g}'):,.0f}"
    return f"An event rarer than about 1 in {once} may have been missed: an arm has as few as {count:,} samples."


def terms_of(problem: Problem, fewest: int, guess: str | None = None) -> Terms:
    """The terms of a verdict whose least-sampled arm has ``fewest`` samples.

    ``guess`` says that the family was guessed, and how to state it; it is "" if the user stated it.
    """
    if guess is None and problem.family == "gaussian-unknown":
        guess = "the default family, so a guess unless you chose it"
    model = _MODELS[problem.family].format(*problem.bounds or ()) + (f" ({guess})" if guess else "")
    unproven = callable(problem.stopping) or problem.stopping in ("heuristic", "never")
    limited = problem.family in ("bernoulli", "bounded") and not guess
    missed = "" if limited else blind_spot(fewest, problem.delta)
    return Terms(
        None if unproven else problem.delta,
        problem.epsilon,
        f"samples are independent, the means do not drift, and rewards {model}",
        missed and f"{missed} To see rarer ones, set min_samples (--min-samples).",
        wording_of(problem),
    )
