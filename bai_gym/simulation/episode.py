"""One episode, compiled. The environment, the vector environment and the benchmark loop all play through these."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bai_gym.evidence.problem import Problem
from bai_gym.evidence.questions.base import mark_answer, regret_of
from bai_gym.evidence.updates import clear, new_statistics
from bai_gym.families.statistics import Statistics
from bai_gym.kernels import streams
from bai_gym.kernels.jit import inline
from bai_gym.simulation.sampling import SOURCE, Truth, draw, draw_instance
from bai_gym.stopping.check import break_ties, settled

RUNNING, STOPPED, TRUNCATED = range(3)
REWARDS = ("cost", "sample", "progress")
COST, SAMPLE, PROGRESS = range(3)
PROGRESS_SCALE = 100.0
"""What the ``progress`` reward pays in all for taking the GLLR from 0 to the threshold."""


class EpisodeState(NamedTuple):
    """All that changes during an episode."""

    stats: Statistics
    arms: NDArray[Any]


class EpisodeSettings(NamedTuple):
    """All that stays the same from one episode to the next."""

    truth: Truth
    stopping: Any
    max_samples: float
    blank: Statistics


def new_episode(problem: Problem) -> EpisodeState:
    """Room for one episode."""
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
def status_of(stopped: bool, stats: Statistics, max_samples: float) -> int:
    """Whether the episode goes on."""
    return STOPPED if stopped else TRUNCATED if stats.ranking[0].total >= max_samples else RUNNING


@inline
def progress_of(gllr: float, threshold: float) -> float:
    """How far the GLLR has come towards the threshold, from 0 to 1."""
    return 1.0 if gllr > threshold else gllr / threshold if gllr > 0 else 0.0


@inline
def progress_on(stats: Statistics, reward_kind: int) -> float:
    """The progress toward the stop as the last full check left it; 0 unless the reward needs it."""
    return progress_of(stats.ranking[0].gllr, stats.ranking[0].threshold) if reward_kind == PROGRESS else 0.0


@inline
def reward_of(reward_kind: int, stats: Statistics, sample: float, progress_before: float) -> float:
    """The RL reward of the pull that was just checked."""
    if reward_kind == PROGRESS:  # shaping by the potential PROGRESS_SCALE · (progress − 1), which is 0 once stopped
        return PROGRESS_SCALE * (progress_on(stats, reward_kind) - progress_before) - 1
    return sample if reward_kind == SAMPLE else -1.0


@inline
def conclude(stopping: Any, episode: EpisodeState) -> int:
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
