"""The check that an answer does not rest on the score that stands in for failed calls.

Each claim of the answer is judged again on the calls that did not fail: in a race, on the items where neither of its
arms failed. The claim is earned if its lead there is significant at the level δ/5, or is no less clear than on all
calls. A stop comes as soon as the evidence suffices, so the stopping rule itself would object to any one failure.
A fixed-size test at δ would be too lenient, since a stop comes soonest when the lead is lucky.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from bai_gym.evidence.questions.base import Contrast
from bai_gym.live.diagnostics.observed import Observed, Sketch, weights_of
from bai_gym.support.checks import short_repr
from bai_gym.support.findings import Finding, Level

_REMEDY = "Mend the arm, or allow it more time or more retries."


class _Term(NamedTuple):
    """A weight in a claim, and the count, mean and variance of the results that it applies to."""

    weight: float
    size: int
    mean: float
    variance: float

    @classmethod
    def of(cls, weight: float, sketch: Sketch, failed: int = 0, score: float = 0.0) -> "_Term":
        """The term for the results in a sketch, without ``failed`` of them that have the value ``score``."""
        size, distance = sketch.count - failed, score - sketch.mean
        shift = failed * distance / max(size, 1)
        squares = sketch.count * sketch.deviation**2 - failed * distance**2
        return cls(weight, size, sketch.mean - shift, max(0.0, squares / max(size, 1) - shift**2))


def _z_score(terms: list[_Term], slack: float) -> float:
    """A claim's lead in standard errors; −∞ if there are no results.

    The spread is taken around a lead of 0, so n results give √n at most, however alike they are.
    """
    if (fewest := min(term.size for term in terms)) < 1:
        return -math.inf
    lead = sum(term.weight * term.mean for term in terms) + slack
    variance = sum(term.weight**2 * term.variance / term.size for term in terms) + lead**2 / fewest
    return lead / math.sqrt(variance) if variance > 0 else 0.0


def _paired_scores(observed: Observed, claim: Contrast) -> tuple[float, float, float]:
    """The claim's z-scores with and without the failures, and the share of a list that is still unseen."""
    leads, names = observed.leads_of(claim), observed.problem.names
    failed = [round_ for arm in claim[:2] for round_ in observed.failed_rounds.get(names[arm], ())]
    sound = leads[~np.isin(np.arange(len(leads)), failed)]
    with_them, without = (_z_score([_Term.of(1.0, Sketch.of(own))], claim.slack) for own in (leads, sound))
    return with_them, without, 1 - len(leads) / (observed.listed or math.inf)


def _unpaired_scores(observed: Observed, claim: Contrast) -> tuple[float, float, float]:
    """As ``_paired_scores``. If it is not known what the failures were scored as, nothing is earned."""
    if observed.failure_score is None or math.isnan(observed.failure_score):
        return math.inf, 0.0, 1.0
    weights, slack = weights_of(claim, observed.problem)
    with_them, without = [], []
    for arm, weight in weights.items():
        sketch, failed = observed.arms[observed.arm_keys[arm]], observed.failures_of(arm)
        with_them.append(_Term.of(weight, sketch))
        without.append(_Term.of(weight, sketch, failed, observed.failure_score))
    return _z_score(with_them, slack), _z_score(without, slack), 1.0


def _claims_of_the_answer(observed: Observed) -> list[Contrast]:
    """The claims about the arms that are decided. Within ε, the answer need not be the one that the means give."""
    if observed.claims:
        return list(observed.claims)
    question, arms = observed.problem._question, np.arange(observed.problem.n_arms)
    means = question.sign * np.where(np.isin(arms, observed.answer), np.inf, -np.inf)
    means[arms == question.pinned_arm] = 0.0
    return [claim for claim in question.claims(means) if not set(claim[:2]) & set(observed.undecided)]


def _would_win(observed: Observed, arm: int) -> bool:
    """Whether the arm would be in the answer if all its calls failed. A tie with another failing arm is no win."""
    question, score, means = observed.problem._question, observed.failure_score, observed.means.copy()
    if score is None:
        return False
    means[arm] = score - question.sign * 1e-9 * np.nanmax(np.abs([*means, score, 1e-100]))
    return arm in question.answer(means)


def _caution(observed: Observed, arm: int, consequence: str) -> Finding:
    name, failed = observed.problem.names[arm], observed.failures_of(arm)
    calls = f"{failed:,} of the {max(failed, observed.counts[name]):,} calls of {short_repr(name)} failed"
    return Finding("failure-score", Level.CAUTION, f"{calls}, {consequence}")


def check_failures(observed: Observed) -> Finding | None:
    """A caution if the score of failed calls decides a settled answer, or would let a winner win by failing."""
    problem = observed.problem
    if not (observed.stopped and any(observed.failures.values())):
        return None
    for arm in filter(observed.failures_of, observed.answer):
        if _would_win(observed, arm):
            wins = f"and their score of {observed.failure_score:g} would itself win."
            return _caution(observed, arm, f"{wins} Mend the arm, or score a failure worse.")
    for claim in _claims_of_the_answer(observed):
        if not (failing := [arm for arm in claim[:2] if arm < problem.n_arms and observed.failures_of(arm)]):
            continue
        with_them, without, unseen = (_paired_scores if observed.paired else _unpaired_scores)(observed, claim)
        if without < with_them and without <= -ndtri(problem.delta / 5) * math.sqrt(unseen):
            rest = "give another answer" if -math.inf < without < 0 else "do not settle it"
            decides = f"and their score decides the answer: the calls that did not fail {rest}."
            return _caution(observed, max(failing, key=observed.failures_of), f"{decides} {_REMEDY}")
        for arm in set(failing) & {*observed.answer, problem._question.pinned_arm}:
            if 2 * observed.failures_of(arm) > observed.counts[problem.names[arm]]:
                return _caution(observed, arm, f"so its mean is mostly the score of a failure. {_REMEDY}")
    return None
