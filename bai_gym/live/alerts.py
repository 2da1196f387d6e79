"""Warnings that never cost a verdict."""

import warnings
from contextlib import suppress

from bai_gym.live.verdict import Verdict


def warn_of(verdict: Verdict) -> None:
    """Warn of each caution, at the caller's caller. Where warnings are errors, the error carries the ``verdict``."""
    try:
        for caution in verdict.cautions:
            warnings.warn(caution, stacklevel=3)
    except UserWarning as error:
        error.verdict = verdict  # type: ignore[attr-defined]
        raise


def warn_of_interruption(message: str) -> None:
    """Warn at the caller's caller. Where warnings are errors, stay silent: the samples matter more."""
    with suppress(UserWarning):
        warnings.warn(message, stacklevel=3)
