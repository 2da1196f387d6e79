"""The benchmark's compiled loop, which plays whole episodes without returning to Python."""

from typing import NamedTuple

import numpy as np

from bai_gym.bench.runs import Runs
from bai_gym.env import status_of
from bai_gym.evidence.problem import Problem
from bai_gym.evidence.questions.base import regret_of
from bai_gym.evidence.updates import add_reward
from bai_gym.families.statistics import Records, Statistics
from bai_gym.kernels.jit import bind, by_rule, implements, inline, routine, unsigned
from bai_gym.kernels.pointers import pointer_to
from bai_gym.policy.compiled import IDLE, CompiledRule, ask_all_to_stop, choose_all, own_answer
from bai_gym.policy.memory import Memory, reset_memory
from bai_gym.simulation.batch import Batch, episode_in, new_batch, rank_batch, width_for
from bai_gym.simulation.episode import RUNNING, STOPPED, EpisodeSettings, begin, conclude, is_right, next_reward
from bai_gym.simulation.priors import take_means
from bai_gym.simulation.sampling import Truth
from bai_gym.stopping.check import StoppingRule, may_be_settled, settled
from bai_gym.stopping.threshold import OwnThreshold, refresh_base_threshold, users_threshold_in
from bai_gym.support.arrays import Flags, Floats, Integers

_OUTCOME = np.dtype([("recommendation", "i8"), ("regret", "f8"), ("correct", "?"), ("truncated", "?")], align=True)


class Extras(NamedTuple):
    """Marks a loop that takes a prior's means and keeps a rule's attributes."""

    unused: int = 0


class NoExtras(NamedTuple):
    """Marks a loop that does neither. Even skipping them would slow very short episodes by a tenth."""

    unused: int = 0


@by_rule
def _take_means(kind: Extras | NoExtras, arms: Records, means: Floats, run: int) -> None:
    take_means(arms, means, run)


@implements(_take_means, NoExtras)
def _take_no_means(kind: Extras | NoExtras, arms: Records, means: Floats, run: int) -> None:
    pass


@by_rule
def _keep_attributes(kind: Extras | NoExtras, memory: Memory, lane: int, attributes: Integers, run: int) -> None:
    for word in range(attributes.shape[1]):
        attributes[run, word] = memory.packed_attributes[lane, word]


@implements(_keep_attributes, NoExtras)
def _keep_no_attributes(kind: Extras | NoExtras, memory: Memory, lane: int, attributes: Integers, run: int) -> None:
    pass


@inline
def _is_due(stats: Statistics, max_samples: float) -> bool:
    """Whether an episode may have ended, so that the full stopping rule must be checked."""
    return may_be_settled(stats) | (stats.ranking[0].total >= max_samples)


@routine
def _play_until_due(
    truth: Truth, own_rule: StoppingRule, limit: float, batch: Batch, memory: Memory, playing: Integers, halt: Flags
) -> None:
    """Pull in every busy lane, again and again, until one of the episodes may have ended. Most time is spent here.

    Each stage is a short loop over the lanes, so that the processor can work on several lanes at once. ``own_rule``
    comes from ``users_threshold_in``.
    """
    due, request = False, pointer_to((batch, memory, playing))
    while not (due or halt[0]):
        choose_all(memory, request)
        for lane in range(len(batch.lanes)):
            if playing[lane] != IDLE:
                episode, arm = episode_in(batch, lane), unsigned(memory.records[lane].choice)
                add_reward(episode.stats, arm, next_reward(truth, episode, arm))
                refresh_base_threshold(own_rule, episode.stats)
        rank_batch(batch)
        for lane in range(len(batch.lanes)):
            due |= (playing[lane] != IDLE) & _is_due(episode_in(batch, lane).stats, limit)
        if memory.stop_code:
            ask_all_to_stop(memory, request)
            for lane in range(len(batch.lanes)):
                due |= memory.records[lane].stops != 0


def _play_all(
    kind: Extras | NoExtras,
    settings: EpisodeSettings,
    batch: Batch,
    memory: Memory,
    playing: Integers,
    seeds: Integers,
    means: Floats,
    counts: Integers,
    sets: Flags,
    outcomes: Records,
    attributes: Integers,
    halt: Flags,
) -> None:
    """Play an episode for each seed. A lane whose episode has ended takes the next seed.

    ``playing`` holds the number of the run in each lane, and ``means`` what a user's prior drew for each run. The
    results go into ``counts`` and ``outcomes``, an answer that is a set of arms into ``sets``, and the attributes of a
    rule with reports into ``attributes``. An array that is not needed has no columns. Another thread may set ``halt``
    to end the loop early.
    """
    started = ended = 0
    for lane in range(len(playing)):
        playing[lane] = IDLE
    while not halt[0]:
        for lane in range(len(playing)):
            episode, run = episode_in(batch, lane), playing[lane]
            own_stop = memory.records[lane].stops != 0
            if run != IDLE and (own_stop or _is_due(episode.stats, settings.max_samples)):
                stopped = settled(settings.stopping, episode.stats) | own_stop
                status = status_of(stopped, episode.stats, settings.max_samples)
                if status != RUNNING:
                    outcome, sums = outcomes[run], episode.stats.sums
                    outcome.recommendation = conclude(settings.stopping, episode)
                    answers = memory.answer_code != 0 and status == STOPPED
                    if answers:
                        outcome.recommendation = own_answer(batch, memory, lane)
                    for arm in range(len(episode.arms)):
                        counts[run, arm] = episode.stats.counts[arm]
                        if answers:
                            sums[arm].selected = arm == outcome.recommendation
                        if sets.shape[1]:
                            sets[run, arm] = sums[arm].selected
                    outcome.correct, outcome.truncated = status == STOPPED and is_right(episode), status != STOPPED
                    outcome.regret = regret_of(episode.stats, episode.arms)
                    _keep_attributes(kind, memory, lane, attributes, run)
                    playing[lane], ended = IDLE, ended + 1
            if playing[lane] == IDLE and started < len(seeds):
                begin(settings, episode, seeds[started])
                _take_means(kind, episode.arms, means, started)
                reset_memory(memory, lane, seeds[started])
                playing[lane], started = started, started + 1
        if ended == len(seeds):
            return
        own_rule = users_threshold_in(settings.stopping)
        _play_until_due(settings.truth, own_rule, settings.max_samples, batch, memory, playing, halt)


class CompiledLoop:
    """The compiled loop for one rule and problem, with its own batch. Only one thread may use it at a time."""

    def __init__(self, settings: EpisodeSettings, problem: Problem, rule: CompiledRule, has_extras: bool) -> None:
        batch, self._rule, self._stopping = new_batch(problem, width_for(problem)), rule, settings.stopping
        self._memory, whole = rule.memory_for(batch), np.zeros(len(batch.lanes), np.int64)
        rows = np.zeros((1, 1)), whole[None], np.zeros((1, 1), bool), np.zeros(1, _OUTCOME), whole[None]
        fixed = Extras() if has_extras else NoExtras(), settings, batch, self._memory, whole
        self._kernel = bind(_play_all, fixed, whole, *rows, np.zeros(1, bool))

    def play(self, seeds: Integers, means: Floats, runs: Runs, attributes: Integers, halt: Flags) -> bool:
        """Fill ``runs`` with the episode of each seed. Returns False, with none filled, if a user's threshold fails.

        ``means`` and ``attributes`` are as in ``_play_all``.
        """
        outcomes, one_arm = np.zeros(len(seeds), _OUTCOME), runs.recommendation.ndim == 1
        sets = np.zeros((len(seeds), 0), bool) if one_arm else runs.recommendation
        try:
            self._kernel(np.array(seeds, np.int64), means, runs.counts, sets, outcomes, attributes, halt)
        except Exception as error:
            if isinstance(self._stopping, OwnThreshold) and self._stopping.failure[0] > 0:
                return False
            raise self._rule.placed(error, self._memory) from None
        runs.recommendation = outcomes["recommendation"] if one_arm else sets
        runs.correct, runs.truncated = outcomes["correct"], outcomes["truncated"]
        runs.regret = None if runs.regret is None else outcomes["regret"]
        runs._recorded_means = means if means.size else None
        return True
