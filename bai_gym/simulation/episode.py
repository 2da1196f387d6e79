"""The state of one episode, and the kernels that start and end it. ``env.py`` has the step between."""

from typing import Any, NamedTuple

import numpy as np

from bai_gym.evidence.problem import Problem
from bai_gym.evidence.questions.base import mark_answer, regret_of
from bai_gym.evidence.updates import clear, new_statistics
from bai_gym.families.statistics import Records, Statistics
from bai_gym.kernels import streams
from bai_gym.kernels.jit import inline
from bai_gym.simulation.sampling import SOURCE, Truth, draw, draw_instance
from bai_gym.stopping.check import StoppingRule, break_ties, settled

RUNNING, STOPPED, TRUNCATED = range(3)


class EpisodeState(NamedTuple):
    """All that changes during an episode."""

    stats: Statistics
    arms: Records


class EpisodeSettings(NamedTuple):
    """All that stays the same from one episode to the next."""

    truth: Truth
    stopping: Any  # a ``StoppingRule``; a benchmark puts None here when a user's threshold does not compile
    max_samples: float
    blank: Statistics  # statistics with no sample, which each episode starts from


def new_episode(problem: Problem) -> EpisodeState:
    """Allocate the arrays of one episode."""
    return EpisodeState(new_statistics(problem), np.zeros(problem.n_arms, SOURCE))


@inline
def begin(settings: EpisodeSettings, episode: EpisodeState, seed: int) -> int:
    """Start the episode that has this seed. Returns the seed of the episode after it."""
    clear(episode.stats, settings.blank)
    draw_instance(settings.truth, episode.arms, seed)
    settled(settings.stopping, episode.stats)
    return int(np.int64(streams.key_of(seed, streams.NEXT_EPISODE) >> np.uint64(1)))


@inline
def next_reward(truth: Truth, episode: EpisodeState, arm: int) -> float:
    """The reward that a pull of this arm would give now."""
    return draw(truth, episode.arms[arm], int(episode.stats.counts[arm]))


@inline
def progress_of(gllr: float, threshold: float) -> float:
    """How far the GLLR has come towards the threshold, from 0 to 1."""
    return 1.0 if gllr > threshold else gllr / threshold if gllr > 0 else 0.0


@inline
def conclude(stopping: StoppingRule, episode: EpisodeState) -> int:
    """Mark the answer of an episode that has ended. Returns its first arm, or −1 if it has none."""
    stats = episode.stats
    mark_answer(stats)
    break_ties(stopping, stats, episode.arms)
    for arm in range(len(stats.counts)):
        if stats.sums[arm].selected:
            return arm
    return -1


@inline
def is_right(episode: EpisodeState) -> bool:
    """Whether the marked answer is within ε of the truth."""
    return regret_of(episode.stats, episode.arms) <= episode.stats.epsilon * (1 + 1e-9)
