"""Many episodes side by side, stepped by one compiled call."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from bai_gym.env import ASSIGNED, BAIEnv, progress_on, reward_of, status_of
from bai_gym.evidence.observation import Observation, answer_of, views_of
from bai_gym.evidence.updates import add_reward
from bai_gym.families.statistics import Statistics
from bai_gym.kernels.jit import HoldsKernels, bind, inline, unsigned
from bai_gym.simulation.batch import Batch, batch_in, episode_in, new_batch, rank_batch, width_for
from bai_gym.simulation.episode import RUNNING, STOPPED, EpisodeSettings, begin, conclude, is_right, next_reward
from bai_gym.stopping.check import base_threshold, settled_above
from bai_gym.support import checks
from bai_gym.support.arrays import Flags, Floats, Integers

_REWARD, _SAMPLE, _GLLR, _THRESHOLD = range(4)
_TERMINATED, _TRUNCATED, _RIGHT, _PULLED = range(4)  # the rows after _PULLED are copies of it, as masks for the info
RESTING = -1
"""The status of an environment that the benchmark has no more episodes for."""
_CACHED_TOTALS = 2**20  # base thresholds are cached up to this total, since every episode needs the same ones


def _begin_all(settings: EpisodeSettings, batches: Batch, statuses: Integers, seeds: Integers, chosen: Flags) -> None:
    """Start a new episode in each chosen environment."""
    width = len(batches.lanes)
    for i in range(len(statuses)):
        if chosen[i]:
            episode = episode_in(batch_in(batches, i // width), i % width)
            seeds[i], statuses[i] = begin(settings, episode, seeds[i]), RUNNING


@inline
def _transpose(columns: Floats, rows: Floats, first: int, lanes: tuple[bool, ...]) -> None:
    """Copy a batch's array, which has a column for each lane, into the rows from ``first`` on."""
    for arm in range(len(columns)):
        column = columns[arm]
        for lane in range(len(lanes)):
            rows[first + lane, arm] = column[lane]


def _step_all(
    settings: EpisodeSettings,
    batches: Batch,
    statuses: Integers,
    seeds: Integers,
    reward_kind: int,
    base_thresholds: Floats,
    actions: Integers,
    numbers: Floats,
    leaders: Integers,
    flags: Flags,
    observed: Floats,
) -> int:
    """Do what ``env._step`` does in each running episode, and restart each ended one.

    The results go into the last four arrays. Returns how many episodes have ended, or −1 if an action is not an arm.
    """
    (stacked, arms, _), width = batches.arms.shape, len(batches.lanes)
    refused, endings = False, 0
    for i in range(len(actions)):
        refused |= (actions[i] < 0) | (actions[i] >= arms)
    if refused:
        return -1
    for i in range(len(actions)):
        flags[_PULLED, i] = statuses[i] == RUNNING
    for row in range(_PULLED + 1, len(flags)):
        for i in range(len(actions)):
            flags[row, i] = flags[_PULLED, i]
    for number in range(stacked):
        batch, first = batch_in(batches, number), number * width
        busy = min(width, len(actions) - first)
        for lane in range(busy):
            episode, i = episode_in(batch, lane), unsigned(first + lane)
            if statuses[i] == RUNNING:
                numbers[_SAMPLE, i] = next_reward(settings.truth, episode, unsigned(actions[i]))
                numbers[_REWARD, i] = progress_on(episode.stats, reward_kind)
            elif statuses[i] != RESTING:
                seeds[i], statuses[i] = begin(settings, episode, seeds[i]), RUNNING
        for lane in range(busy):
            i = unsigned(first + lane)
            if flags[_PULLED, i]:
                add_reward(episode_in(batch, lane).stats, unsigned(actions[i]), numbers[_SAMPLE, i])
        rank_batch(batch)
        _transpose(batch.stats.counts, observed[0], unsigned(first), batch.lanes)
        _transpose(batch.stats.means, observed[1], unsigned(first), batch.lanes)
        for lane in range(busy):
            episode, i = episode_in(batch, lane), unsigned(first + lane)
            if flags[_PULLED, i]:
                stats, ranking = episode.stats, episode.stats.ranking[0]
                slot = unsigned(int(min(ranking.total, _CACHED_TOTALS)))
                if base_thresholds[slot] == 0 or slot == _CACHED_TOTALS:
                    base_thresholds[slot] = base_threshold(settings.stopping, ranking.total)
                stopped = settled_above(settings.stopping, stats, base_thresholds[slot])
                status = statuses[i] = status_of(stopped, stats, settings.max_samples)
                numbers[_REWARD, i] = reward_of(reward_kind, stats, numbers[_SAMPLE, i], numbers[_REWARD, i])
                numbers[_GLLR, i], numbers[_THRESHOLD, i], leaders[i] = ranking.gllr, ranking.threshold, ranking.leader
                if status != RUNNING:
                    flags[_TERMINATED, i], flags[_TRUNCATED, i] = status == STOPPED, status != STOPPED
                    leaders[i] = conclude(settings.stopping, episode)
                    flags[_RIGHT, i] = status == STOPPED and is_right(episode)
                    endings += 1
    return endings


def _only(chosen: Flags, array: Any) -> Any:
    """The rows of the chosen environments, and zeros for the rest."""
    return np.where(chosen, array.T, array.dtype.type(0)).T


class BAIVectorEnv(HoldsKernels, VectorEnv[Observation, Any, Any]):
    """Many episodes of ``BAIEnv``, stepped by one compiled call. ``gymnasium.make_vec("BAI-v0", ...)`` makes one.

    The episodes and infos are those of Gymnasium's ``SyncVectorEnv``.

    Args:
        num_envs: The number of environments.
        autoreset_mode: One of Gymnasium's three modes. By default, the step after an ending only resets.
        max_episode_steps: A time limit, as Gymnasium's ``TimeLimit`` sets it.
        **arguments: The arguments of ``BAIEnv``.

    Example:
        >>> import gymnasium
        >>> envs = gymnasium.make_vec("BAI-v0", num_envs=3, means=[1.0, 0.0])
        >>> obs, info = envs.reset(seed=0)
        >>> obs, rewards, terminated, truncated, info = envs.step([0, 1, 1])
        >>> obs["counts"].tolist()
        [[1.0, 0.0], [0.0, 1.0], [0.0, 1.0]]
    """

    metadata = {"render_modes": ["ansi", "rgb_array"], "render_fps": 20, "autoreset_mode": AutoresetMode.NEXT_STEP}  # noqa: RUF012

    def __init__(
        self,
        num_envs: int = 1,
        *,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        max_episode_steps: int | None = None,
        **arguments: Any,
    ) -> None:
        self._set_up(checks.whole("num_envs", num_envs), BAIEnv(**arguments), autoreset_mode, max_episode_steps)

    @classmethod
    def _like(cls, single: BAIEnv, num_envs: int) -> "BAIVectorEnv":
        """Make a vector of copies of an existing environment."""
        envs = cls.__new__(cls)
        envs._set_up(num_envs, single, AutoresetMode.NEXT_STEP, None)
        return envs

    def _set_up(self, num_envs: int, single: BAIEnv, autoreset_mode: Any, max_episode_steps: int | None) -> None:
        self.num_envs, self._single = num_envs, single
        if single._needs_python or single.render_mode == "human":
            raise ValueError('callable arms, callable stopping and "human" rendering need vectorization_mode="sync"')
        self.problem, self.render_mode = single.problem, single.render_mode
        modes = {mode.value: mode for mode in AutoresetMode}
        self._mode = modes[checks.choice("autoreset_mode", getattr(autoreset_mode, "value", autoreset_mode), modes)]
        self.metadata = {**self.metadata, "autoreset_mode": self._mode}
        self.single_action_space, self.single_observation_space = single.action_space, single.observation_space
        self.action_space = batch_space(single.action_space, self.num_envs)
        self.observation_space = batch_space(single.observation_space, self.num_envs)
        self._time_limit = None if max_episode_steps is None else checks.whole("max_episode_steps", max_episode_steps)
        if self._time_limit is not None and self._time_limit < self.problem.max_samples:
            single._settings = single._settings._replace(max_samples=float(self._time_limit))
        width = width_for(self.problem)
        self._batches = new_batch(self.problem, width, -(-self.num_envs // width))
        self._statuses = np.zeros(self.num_envs, np.int64)
        self._seeds = np.random.default_rng().integers(2**63, size=self.num_envs)
        self._started = False

    @property
    def true_means(self) -> Floats | None:
        """The true means of each current episode's arms, with a row for each environment; None if not known."""
        if not self._started:
            means = self._single._arms.means
            return None if means is None else np.tile(means, (self.num_envs, 1))
        means = self._batches.arms["mean"].swapaxes(1, 2).reshape(-1, self.problem.n_arms)[: self.num_envs].copy()
        return None if np.isnan(means).any() else means

    def reset(
        self, *, seed: int | Sequence[int | None] | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, dict[str, Any]]:
        """Start episodes.

        Args:
            seed: A number s, which gives environment i the seed s + i, or a seed for each environment.
            options: ``"reset_mask"`` chooses the environments to reset, and ``"means"`` sets the means of all of those.

        Returns:
            The observations, with a row for each environment, and an empty info.
        """
        options = dict(options or {})
        chosen = np.array(options.pop("reset_mask", np.ones(self.num_envs, bool)))
        if chosen.dtype != bool or chosen.shape != (self.num_envs,) or not (self._started or chosen.all()):
            raise ValueError(f"reset_mask must be {self.num_envs} booleans, all true in the first reset")
        settings = self._single._settings_with(options)
        if seed is not None:
            given = seed if isinstance(seed, Sequence | np.ndarray) else None
            seeds = (
                range(first := checks.whole("seed", seed, 0, np.inf), first + self.num_envs) if given is None else given
            )
            if len(seeds) != self.num_envs:
                raise ValueError(f"seed must be one number or {self.num_envs}, got {len(seeds)}")
            fresh = [old if new is None else checks.seed(new) for old, new in zip(self._seeds, seeds, strict=True)]
            self._seeds[chosen] = np.array(fresh)[chosen]
            super().reset(seed=first if given is None else int(self._seeds[0]))
        elif self.np_random_seed == ASSIGNED:
            self._seeds[chosen] = self.np_random.integers(2**63, size=chosen.sum())
        (self._begin if settings is self._single._settings else self._begin_with(settings))(chosen)
        self._started = True
        return self._observe(), {}

    def step(self, actions: Any) -> tuple[Observation, Floats, Flags, Flags, dict[str, Any]]:
        """Pull one arm in each environment. If any action is refused, none is made.

        Args:
            actions: An arm for each environment.

        Returns:
            The observations, rewards, terminations, truncations and info, each with an entry for each environment.
        """
        if not self._started or (self._mode == AutoresetMode.DISABLED and self._statuses.any()):
            raise ValueError("step was called before reset, or after an episode ended with autoreset disabled")
        actions, count = np.asarray(actions), self.num_envs
        if actions.dtype.kind not in "iu" or actions.shape != (count,):
            raise TypeError(f"actions must be {count} integers, got {checks.short_repr(actions)}")
        numbers, leaders, flags = np.zeros((4, count)), np.zeros(count, np.int64), np.zeros((7, count), bool)
        observed = np.empty((2, self._batches.stats.ranking.size, self.problem.n_arms))
        drawn = self._single._arms.prior and self._draw_means(self._statuses > RUNNING)  # for the episodes that restart
        endings = self._fast_step(np.ascontiguousarray(actions, np.int64), numbers, leaders, flags, observed)
        if endings < 0:
            raise ValueError(
                f"actions must be arms from 0 to {self.problem.n_arms - 1}, got {checks.short_repr(actions)}"
            )
        if drawn:
            self._set_means(*drawn)
        pulled = flags[_PULLED]
        info = {
            "sample": numbers[_SAMPLE],
            "recommendation": self._answers(leaders, pulled),
            "gllr": numbers[_GLLR],
            "threshold": numbers[_THRESHOLD],
            "_sample": pulled,
            "_recommendation": flags[_PULLED + 1],
            "_gllr": flags[_PULLED + 2],
            "_threshold": flags[_PULLED + 3],
        }
        obs = {"counts": observed[0, :count], "means": observed[1, :count]}
        if len(self._fast_views) > 2:
            obs |= self._observe(skipped=2)
        if endings:
            info |= self._endings(flags, obs["counts"])
            if self._mode == AutoresetMode.SAME_STEP:
                info = self._restart_at_once(obs, info, flags[_TERMINATED] | flags[_TRUNCATED])
                obs = self._observe()
        elif not (pulled[0] or pulled.any()):
            info = {}
        return obs, numbers[_REWARD], flags[_TERMINATED], flags[_TRUNCATED], info

    def render(self) -> tuple[Any, ...] | None:
        """Show the episodes' states.

        Returns:
            A frame for each environment, or None without a ``render_mode``.
        """
        if self.render_mode is None:
            return None
        lanes, width = self._lanes(), self._batches.arms.shape[2]
        places = (divmod(i, width) for i in range(self.num_envs))
        all_stats = (Statistics(*lanes[:4], *(array[place].copy() for array in lanes[4:])) for place in places)
        return tuple(map(self._single._fast_renderer.render, all_stats))

    def _endings(self, flags: Flags, counts: Floats) -> dict[str, Flags]:
        """The info's ``is_success`` for the episodes that have ended.

        As with Gymnasium's ``TimeLimit``, an episode that reaches the time limit is truncated even if it also
        terminates. One that only reaches the time limit gets no ``is_success``.
        """
        judged = flags[_TERMINATED] | flags[_TRUNCATED]
        if self._time_limit is not None:
            totals = counts.sum(axis=1)
            flags[_TRUNCATED] |= judged & (totals >= self._time_limit)
            judged &= flags[_TERMINATED] | (totals >= self.problem.max_samples)
        return {"is_success": flags[_RIGHT], "_is_success": judged} if judged.any() else {}

    def _true_means_of(self, number: int) -> Floats:
        batch, lane = divmod(number, self._batches.arms.shape[2])
        return self._batches.arms["mean"][batch, :, lane]

    def _lanes(self) -> Statistics:
        """Views of the statistics' arrays, indexed by batch and then lane."""
        stats = self._batches.stats
        return Statistics._make([*stats[:4], *(array.swapaxes(1, 2) for array in stats[4:-2]), *stats[-2:]])

    def _answers(self, arms: Integers, pulled: Flags) -> Any:
        """The recommendation of each environment. It is 0, or all false, where there was no pull."""
        if not self.problem._asks_for_a_set:
            return arms
        answers = answer_of(self.problem, self._lanes(), arms).reshape(-1, self.problem.n_arms)
        return answers[: self.num_envs] & pulled[:, None]

    def _observe(self, skipped: int = 0) -> Observation:
        """The observation, without its first ``skipped`` keys."""
        views = self._fast_views[skipped:]
        return {key: view.copy().reshape(-1, *view.shape[2:])[: self.num_envs] for key, view in views}

    @cached_property
    def _fast_views(self) -> tuple[tuple[str, Floats], ...]:
        return tuple(views_of(self.problem, self._lanes()).items())

    def _restart_at_once(self, last: Observation, info: dict[str, Any], ended: Flags) -> dict[str, Any]:
        """Move the ended episodes' last observation and info under ``final_obs`` and ``final_info``."""
        final_obs = np.full(self.num_envs, None)
        for i in np.flatnonzero(ended):
            final_obs[i] = {key: array[i] for key, array in last.items()}
        final_info = {key: _only(ended, array) for key, array in info.items()}
        going = {key: _only(~ended, array) for key, array in info.items() if "success" not in key}
        self._begin(ended)
        final = {"final_obs": final_obs, "_final_obs": ended.copy(), "final_info": final_info, "_final_info": ended}
        return final if ended.all() else going | final

    def _draw_means(self, chosen: Flags) -> tuple[Integers, Floats] | None:
        """Ask a user's prior for the means of the chosen environments' next episodes. Returns their numbers too."""
        if self._single._arms.prior is None or not chosen.any():
            return None
        return np.flatnonzero(chosen), self._single._arms.drawn_means(self._seeds[chosen])

    def _set_means(self, numbers: Integers, means: Floats) -> None:
        """Give what ``_draw_means`` drew to the episodes that have just begun."""
        arms = self._batches.arms
        batch, lane = np.divmod(numbers, arms.shape[2])
        arms["mean"][batch, :, lane] = means[np.arange(len(means))[:, None], arms["origin"][batch, :, lane]]

    def _begin(self, chosen: Flags) -> None:
        drawn = self._draw_means(chosen)
        self._fast_begin(chosen)
        if drawn:
            self._set_means(*drawn)

    def _begin_with(self, settings: EpisodeSettings) -> Callable[[Flags], None]:
        return bind(_begin_all, [settings, self._batches, self._statuses, self._seeds], np.ones(1, bool))

    @cached_property
    def _fast_begin(self) -> Callable[[Flags], None]:
        return self._begin_with(self._single._settings)

    @cached_property
    def _fast_step(self) -> Callable[..., int]:
        settings, reward_kind = self._single._settings, self._single._reward_kind
        fixed = settings, self._batches, self._statuses, self._seeds, reward_kind, np.zeros(_CACHED_TOTALS + 1)
        outputs = np.zeros((1, 1)), self._seeds, np.ones((1, 1), bool), np.zeros((1, 1, 1))
        return bind(_step_all, fixed, self._seeds, *outputs)
