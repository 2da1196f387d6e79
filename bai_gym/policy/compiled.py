"""A rule's ``choose``, compiled for a batch of episodes. The loops that call it know it by its address alone."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

from bai_gym.kernels.jit import HoldsKernels, inline
from bai_gym.kernels.objects import moved_by, whole_number
from bai_gym.kernels.pointers import call_at, value_at
from bai_gym.kernels.programs import Program, place_of
from bai_gym.policy.evidence import evidence_of
from bai_gym.policy.memory import Memory, new_memory
from bai_gym.simulation.batch import Batch, episode_in

IDLE = -1
"""In ``playing``, which has an entry a lane: the lane has no episode."""
_HINT = "Set compiled = False in the class to run it as plain Python"


def _choose_in_lanes(rules: Any, request: Any) -> None:
    batch, memory, playing = value_at(request)
    for lane in range(len(batch.lanes)):
        if playing[lane] != IDLE:
            stats = episode_in(batch, lane).stats
            ranking = stats.ranking[0]
            arm = ranking.least
            if ranking.fewest > 0:
                arm = whole_number(moved_by(rules, lane * len(memory.blank)).choose(evidence_of((stats, memory, lane))))
                if not 0 <= arm < len(stats.counts):
                    memory.failure[1] = arm
                    raise IndexError
            ranking.pulled = arm


@inline
def choose_all(memory: Memory, request: Any) -> None:
    """Leave each busy lane's next arm in ``ranking.pulled``. ``request`` points to (batch, memory, playing)."""
    call_at(memory.code, memory.words, request, memory.failure)


def no_such_arm(rule: Any, arm: Any, n_arms: int) -> ValueError:
    """The error for a choice that is no arm."""
    choose = type(rule).choose
    return ValueError(f"{place_of(choose)}: {choose.__qualname__} gave {arm}, but the arms are 0 to {n_arms - 1}")


class CompiledRule(HoldsKernels):
    """A prepared rule and its code. A pickle holds the rule alone."""

    def __init__(self, rule: Any) -> None:
        self.rule = rule

    @property
    def program(self) -> Program:
        """The rule's code, frozen at first use."""
        return self._fast_program

    @cached_property
    def _fast_program(self) -> Program:
        return Program(self.rule, ["choose"])

    def memory_for(self, batch: Batch) -> Memory:
        """Compile the rule for batches like this one, and give it memory for one."""
        memory = new_memory(0, self.program.words(self.rule), *batch.arms.shape)
        return memory._replace(code=self.program.address(_choose_in_lanes, (batch, memory, memory.failure), _HINT))

    def run(self, memory: Memory, kernel: Callable[[], Any]) -> Any:
        """Call a kernel that uses the rule."""
        try:
            return kernel()
        except Exception as error:
            raise self.placed(error, memory) from None

    def placed(self, error: Exception, memory: Memory) -> Exception:
        """An error from compiled code, with its file and line if it is the rule's."""
        (code, arm), memory.failure[:] = memory.failure.tolist(), 0
        if code <= 0:
            return error
        if (place := self.program.place(code)) is None:
            return no_such_arm(self.rule, arm, memory.rows.shape[2])
        cause = f"{type(error).__name__}: {error}".removesuffix(": ")
        return ValueError(f"{place}: {type(self.rule).__name__} raised {cause}")
