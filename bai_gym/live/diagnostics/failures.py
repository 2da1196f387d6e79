"""The check that an answer does not rest on the score that stands in for failed calls."""

import numpy as np

from bai_gym.evidence.questions.base import Question
from bai_gym.live.diagnostics.observed import Observed
from bai_gym.support.arrays import Floats
from bai_gym.support.checks import short_repr


def failure_caution(observed: Observed) -> str | None:
    """A caution if an arm that the answer names, or the baseline, owes its mean to failed calls.

    That is so if most of its calls failed. It is also so if an arm of the answer would stay in it by failing every
    call, as when the score is a timeout that lies within the margin. An arm that loses by failing is no surprise.
    """
    question, answer, score = observed.problem._question, observed.answer, observed.failure_score
    baseline = [question.pinned_arm] if question.pinned_arm >= 0 else []
    for arm in [*answer, *baseline]:
        name = question.names[arm]
        if not (failed := observed.failures.get(name, 0)):
            continue
        count = observed.counts[name]
        calls = f"{failed:,} of the {max(failed, count):,} calls of {short_repr(name)} failed"
        if arm in answer and score is not None and _would_pass(question, observed.means, arm, score):
            return f"{calls}, and their score of {score:g} would itself win. Mend the arm, or score a failure worse."
        if 2 * failed > count:
            return f"{calls}, so its mean says little but that. Mend the arm, or allow it more time or more retries."
    return None


def _would_pass(question: Question, means: Floats, arm: int, score: float) -> bool:
    """Whether the arm would be in the answer if its mean were ``score``. A tie with another failing arm is no win."""
    failing = means.copy()
    failing[arm] = score - question.sign * 1e-9 * np.nanmax(np.abs([*means, score, 1e-100]))
    return arm in question.answer(failing)
