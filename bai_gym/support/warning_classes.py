"""The classes of the warnings about instances, agents and benchmarks. Filters and tests use these, never the text.

Warnings about data and verdicts are findings, and their classes are in ``findings.py``.
"""

from bai_gym.support.findings import BAIWarning


class TieWarning(BAIWarning):
    """The true means tie, so that no number of samples settles the question."""


class MisfitWarning(BAIWarning):
    """The true means do not fit the model, so that answers may be wrong more often than δ."""


class LooseBoundsWarning(BAIWarning):
    """The bounds are so much wider than the rewards that they at least double the samples."""


class ConvergenceWarning(BAIWarning):
    """The solver reached its limit of work before it had found the lower bound accurately."""


class StallWarning(BAIWarning):
    """An agent hardly pulls the arm that delays the stop."""


class UnusedAnswerWarning(BAIWarning):
    """An agent's own answer is not used: it names one arm where a set is asked for, or it fails in a trace."""


class NotCompiledWarning(BAIWarning):
    """A user's rule cannot be compiled, and runs as plain Python."""


class RepeatedTupleWarning(BAIWarning):
    """A tuple with a number for each arm was multiplied by an integer, which repeats it instead of scaling it."""


class OldStoppingWarning(BAIWarning):
    """A folder from an earlier release resumes without calling its agents' ``should_stop``."""


class UncheckedCodeWarning(BAIWarning):
    """A folder resumes, although it is not certain that the user's code is unchanged."""


class WorkerWarning(BAIWarning):
    """An agent cannot run in a worker process, so that it uses only one core."""
