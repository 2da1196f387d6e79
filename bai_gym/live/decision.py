"""The one decision: from a test's standings and the findings to the stop, the guarantee and the exit status."""

from collections.abc import Hashable, Mapping, Sequence
from typing import NamedTuple

from bai_gym.support.findings import Finding, Level

PASSED, FAILED, UNDECIDED = 0, 1, 3
"""The exit statuses of a gate. The command line keeps 2 for bad input."""


class Decision(NamedTuple):
    """The fields of ``Verdict`` that the findings can change."""

    stopped: bool
    guarantee: str
    exit_status: int
    standing: dict[Hashable, str]


def decide(settled: bool, standing: Mapping[Hashable, str], findings: Sequence[Finding], gate: bool) -> Decision:
    """Decide a verdict. A pass needs every result to be sound, but a failure needs only those that it rests on.

    Args:
        settled: Whether the test has answered the whole question.
        standing: "passed", "failed" or "open" for each arm that the test judges on its own, which a baseline is not.
        findings: All that was left out, failed, was reused or contradicts an assumption.
        gate: Whether the user asks only if every arm passes, so that one failure is a stop. The exit status is that
            of a gate either way.
    """

    def bears_on(name: Hashable, objections: list[Finding]) -> bool:
        """Whether any objection is about this arm, the baseline or all arms."""
        return any(
            finding.arms is None or any(arm == name or arm not in standing for arm in finding.arms)
            for finding in objections
        )

    holds = [finding for finding in findings if finding.level is Level.HOLD]
    doubts = [finding for finding in findings if finding.level is Level.CAUTION or finding.blocks_a_pass]
    standing = {name: "open" if bears_on(name, holds) else word for name, word in standing.items()}
    failed = [name for name, word in standing.items() if word == "failed"]
    stopped = (settled and not holds) or (gate and bool(failed))

    levels = {finding.level for finding in findings}
    if not stopped or Level.CAUTION in levels or Level.UNPROVEN in levels:
        guarantee = "none"
    else:
        guarantee = "assumed" if Level.GUESS in levels else "proven"

    if any(not bears_on(name, doubts) for name in failed):
        exit_status = FAILED
    else:
        exit_status = PASSED if stopped and not doubts else UNDECIDED
    return Decision(stopped, guarantee, exit_status, standing)
