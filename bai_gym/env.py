"""The Gymnasium environment ``BAI-v0``. ``BAIEnv.step`` runs ``_step``, below, as compiled code.

"The paper" is the one that introduces the anchored top-two algorithm AT2; ``docs/paper.md`` cites it. Three more
files hold its mathematics:

- ``evidence/ranking.py``: the leader, the challenger, the anchor and the GLLR (generalized log-likelihood ratio).
- ``families/index.py``: the index of a pair of arms.
- ``stopping/check.py``: the threshold and the stop.
"""

import copy
import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import gymnasium as gym
import numpy as np

from bai_gym.display.frames import Renderer
from bai_gym.evidence.observation import Observation, answer_of, observe, space_of, views_of
from bai_gym.evidence.problem import Stopping, make_problem
from bai_gym.evidence.questions.base import regret_of
from bai_gym.evidence.ranking import rank
from bai_gym.evidence.updates import add_reward
from bai_gym.families.own import ExponentialFamily
from bai_gym.families.statistics import Statistics
from bai_gym.kernels.jit import HoldsKernels, bind, call, inline
from bai_gym.kernels.pointers import packed
from bai_gym.simulation.arms import Arms, checked_reward, names_of
from bai_gym.simulation.episode import (
    RUNNING,
    STOPPED,
    TRUNCATED,
    EpisodeSettings,
    EpisodeState,
    begin,
    conclude,
    is_right,
    new_episode,
    next_reward,
    progress_of,
)
from bai_gym.simulation.priors import PriorFunction
from bai_gym.simulation.sampling import Truth
from bai_gym.stopping.check import StoppingRule, settled
from bai_gym.stopping.choice import stopping_rule_of
from bai_gym.stopping.threshold import ask_threshold
from bai_gym.support import checks
from bai_gym.support.arrays import Floats
from bai_gym.theory.bound import warn_of_pitfalls

ASSIGNED = -1
"""Gymnasium's ``np_random_seed`` once a user has set ``np_random``."""
_UNSTARTED = -1
_DRAW = float("nan")
"""In place of a sample, this asks ``_step`` to draw one."""
REWARDS = ("cost", "sample", "progress")
COST, SAMPLE, PROGRESS = range(3)
PROGRESS_SCALE = 100.0
"""The total that the ``progress`` reward pays for taking the GLLR from 0 to the threshold."""
StepResult = tuple[int, float, float, int, float, float, bool]


def _step(
    truth: Truth, episode: EpisodeState, limit: float, reward_kind: int, stopping: StoppingRule, arm: int, sample: float
) -> StepResult:
    """Pull an arm, and test whether to stop: steps 5 and 6 of AT2, in Section 3 of the paper.

    ``sample`` is NaN unless Python has already drawn it, from an arm that is a user's function. Returns the status, the
    reward, the sample, the recommended arm, the GLLR, the threshold, and whether the episode stopped at a right answer.
    """
    stats, ranking = episode.stats, episode.stats.ranking[0]
    if math.isnan(sample):
        sample = next_reward(truth, episode, arm)
    progress_before = progress_on(stats, reward_kind)
    add_reward(stats, arm, sample)  # the arm's count Nₐ and sample mean mₐ, and the total N
    rank(stats)  # the leader, each rival's index Iₐ, and GLLR = minₐ Iₐ
    status = status_of(settled(stopping, stats), stats, limit)  # stop if GLLR > β(N, δ)
    reward = reward_of(reward_kind, stats, sample, progress_before)
    answer = ranking.leader if status == RUNNING else conclude(stopping, episode)
    return status, reward, sample, answer, ranking.gllr, ranking.threshold, status == STOPPED and is_right(episode)


@inline
def status_of(stopped: bool, stats: Statistics, max_samples: float) -> int:
    """An episode terminates when its stopping rule says so. Otherwise it is truncated after ``max_samples`` pulls."""
    return STOPPED if stopped else TRUNCATED if stats.ranking[0].total >= max_samples else RUNNING


@inline
def reward_of(reward_kind: int, stats: Statistics, sample: float, progress_before: float) -> float:
    """The reward of a step, once the stopping rule has been checked: −1, the sample, or −1 plus the progress made."""
    if reward_kind == PROGRESS:  # shaping by the potential PROGRESS_SCALE · (progress − 1), which is 0 once stopped
        return PROGRESS_SCALE * (progress_on(stats, reward_kind) - progress_before) - 1
    return sample if reward_kind == SAMPLE else -1.0


@inline
def progress_on(stats: Statistics, reward_kind: int) -> float:
    """GLLR/threshold, from 0 to 1, at the last check of the stopping rule. It is 0 unless the reward needs it."""
    return progress_of(stats.ranking[0].gllr, stats.ranking[0].threshold) if reward_kind == PROGRESS else 0.0


def _judge(episode: EpisodeState) -> tuple[bool, float]:
    """Whether the marked answer is right, and its simple regret."""
    return is_right(episode), regret_of(episode.stats, episode.arms)


class BAIEnv(HoldsKernels, gym.Env[Observation, int]):
    """Find the best of K noisy arms with the fewest samples, wrong with probability at most δ.

    ## Action space
    ``Discrete(K)``: the arm to pull. The agent chooses every pull, including the first of each arm.

    ## Observation space
    A dict of float64 arrays: ``counts`` and ``means``, with an entry for each arm. ``gaussian-unknown`` adds
    ``variances``, and ``bounded`` adds ``histogram``.

    ## Rewards
    ``cost`` gives −1 for each pull, and ``sample`` gives the reward that was drawn. ``progress`` gives −1 for each
    pull, plus 100 times the change in the share of the threshold that the GLLR has reached.

    ## Info
    Each step gives ``sample``, ``recommendation``, ``gllr`` and ``threshold``. If the true means are known, the last
    step also gives ``is_success``, which is false after truncation. The recommendation is the leader, the arm with the
    best sample mean. If another question is asked, it is a boolean array over the arms.

    ## Starting state
    No arm has been pulled. The n-th reward of an arm depends on the episode's seed, the arm and n alone.
    ``reset(options={"means": ...})`` sets the means of that one episode.

    ## Episode end
    The episode terminates when ``gllr`` is above ``threshold``. The GLLR, or generalized log-likelihood ratio, is the
    evidence that the leader beats its closest rival. The default threshold after N pulls is ln((1 + ln N)/δ). An
    episode that has not terminated is truncated after ``max_samples`` pulls.

    Args:
        means: The means of arms that are drawn from ``family``: a list, or a dict by name. Default 10, 8, 7, 6.5.
        arms: Instead of means: frozen scipy distributions, arrays of recorded rewards, or callables ``f(rng)``.
        prior: Instead of either, new means each episode: a function ``f(rng)`` that draws them from a numpy Generator,
            or ``{"n_arms", "low", "high", "min_gap"}`` for uniform ones.
        family: ``gaussian``, ``bernoulli``, ``poisson``, ``exponential``, ``bounded``, ``gaussian-unknown``, or an
            ``ExponentialFamily`` of your own.
        sigma: The Gaussian standard deviation: one number, or one for each arm.
        bounds: The least and the greatest reward, for ``bounded``.
        delta: The probability of a wrong answer that the stopping rule allows.
        epsilon: An arm this close to the best counts as right.
        minimize: Whether the best arm has the smallest mean.
        stopping: ``heuristic``, ``proven``, ``product-mixture``, ``kaufmann-koolen``, ``never``, or a threshold
            ``f(n, delta)`` for the GLLR.
        max_samples: The number of pulls at which an episode is truncated.
        reward: ``cost``, ``sample`` or ``progress``, as above.
        shuffle: Whether the arms come in a new order each episode.
        render_mode: ``ansi``, ``rgb_array``, ``human`` or None.
        top: Find this many best arms, instead of one.
        above: Find the arms whose means lie above this level.
        baseline: Find the arms that pass against this one, by ``margin`` or ``within``.
        margin: An arm passes if it beats the baseline by more than this: a number, or a share such as ``"5%"``.
        within: Instead of a margin, an arm passes if it is at most this much worse than the baseline.
        budget: Terminate after this many pulls, instead of by a stopping rule.
        linear: A row of features for each arm. The means are then modelled as linear in them; see docs/linear.md.

    Example:
        >>> env = bai_gym.BAIEnv([0.0, 2.0], delta=0.05)  # or gymnasium.make("BAI-v0", means=[0.0, 2.0], delta=0.05)
        >>> obs, info = env.reset(seed=0)
        >>> terminated = truncated = False
        >>> while not (terminated or truncated):
        ...     obs, reward, terminated, truncated, info = env.step(obs["counts"].argmin())
        >>> info["recommendation"], info["is_success"]
        (1, True)
    """

    metadata = {"render_modes": ["ansi", "rgb_array", "human"], "render_fps": 20}  # noqa: RUF012

    def __init__(
        self,
        means: Any = None,
        *,
        arms: Any = None,
        family: str | ExponentialFamily = "gaussian",
        sigma: Any = 1.0,
        bounds: Any = (0.0, 1.0),
        delta: float = 0.001,
        epsilon: float = 0.0,
        minimize: bool = False,
        stopping: Stopping = "heuristic",
        max_samples: int = 10_000_000,
        reward: str = "cost",
        prior: Mapping[str, float] | PriorFunction | None = None,
        shuffle: bool = False,
        render_mode: str | None = None,
        top: int | None = None,
        above: float | None = None,
        budget: int | None = None,
        linear: Any = None,
        baseline: Any = None,
        margin: float | str | None = None,
        within: float | str | None = None,
    ) -> None:
        self.problem = make_problem(
            names_of(means, arms, prior),
            family,
            simulated=True,
            sigma=sigma,
            bounds=bounds,
            delta=delta,
            epsilon=epsilon,
            minimize=minimize,
            stopping=stopping,
            max_samples=max_samples,
            top=top,
            above=above,
            budget=budget,
            linear=linear,
            baseline=baseline,
            margin=margin,
            within=within,
        )
        if render_mode is not None:
            checks.choice("render_mode", render_mode, self.metadata["render_modes"])
        self.render_mode = render_mode
        self.action_space = gym.spaces.Discrete(self.problem.n_arms)  # type: ignore[assignment]
        self.observation_space = space_of(self.problem)  # type: ignore[assignment]
        self._reward_kind = REWARDS.index(checks.choice("reward", reward, REWARDS))
        self._arms = Arms(self.problem, means, arms, prior, sigma, shuffle)
        self._episode = new_episode(self.problem)
        blank = new_episode(self.problem).stats
        rule = stopping_rule_of(self.problem)  # by default, ``heuristic(delta)`` of stopping/check.py
        self._settings = EpisodeSettings(self._arms.truth, rule, float(self.problem.max_samples), blank)
        self._needs_python = bool(self._arms.samplers) or callable(stopping)
        self._asks_for_a_set = self.problem._asks_for_a_set
        self._status, self._agent_stops = _UNSTARTED, False
        self._next_seed: int | None = None
        self._generators: dict[int, np.random.Generator] = {}
        warn_of_pitfalls(self._arms)

    @property
    def true_means(self) -> Floats | None:
        """The true means of the current episode's arms, or None if they are not known. Agents must not use them."""
        if self._status == _UNSTARTED:
            return self._arms.means
        means = self._episode.arms["mean"].copy()
        return None if np.isnan(means).any() else means

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, dict[str, Any]]:
        """Start an episode.

        Args:
            seed: The episode's seed. Without one, it follows from the last one's, or from a ``np_random`` that was set.
            options: ``{"means": ...}`` sets the means of this one episode.

        Returns:
            The first observation, and an empty info.
        """
        settings = self._settings_with(options)
        if seed is None and self.np_random_seed == ASSIGNED:
            self._next_seed = int(self.np_random.integers(2**63))
        episode = checks.seed(self._next_seed if seed is None else seed)
        prior = self._arms.prior if settings is self._settings else None
        drawn = None if prior is None else prior.means_for([episode])[0]
        super().reset(seed=None if seed is None else int(seed))
        self._next_seed = (
            self._fast_begin(episode) if settings is self._settings else call(begin, settings, self._episode, episode)
        )
        if drawn is not None:
            self._episode.arms["mean"] = drawn[self._episode.arms["origin"]]
        self._generators = {}
        self._status, self._agent_stops = RUNNING, False
        if self.render_mode == "human":
            self.render()
        return observe(self.problem, self._episode.stats), {}

    def step(self, action: int) -> tuple[Observation, float, bool, bool, dict[str, Any]]:
        """Pull an arm. A refused step leaves the episode as it was.

        Args:
            action: The arm, from 0.

        Returns:
            The observation, the reward, whether the episode has terminated, whether it was truncated, and the info.
        """
        if self._status != RUNNING:
            when = "before reset" if self._status == _UNSTARTED else "after the episode ended; call reset first"
            raise ValueError(f"step was called {when}")
        if type(action) is not int or not 0 <= action < self.problem.n_arms:
            action = checks.arm_of(action, self.problem.n_arms)
        stopping, sample = self._ask_python(action) if self._needs_python else (self._fast_stopping, _DRAW)
        status, reward, sample, leader, gllr, threshold, right = self._fast_step(stopping, action, sample)  # runs _step
        if status == STOPPED and self._agent_stops:
            at_the_cap = self._episode.stats.ranking["total"][0] >= self.problem.max_samples
            status, right = TRUNCATED if at_the_cap else RUNNING, False
        self._status = status
        answer = answer_of(self.problem, self._episode.stats, leader) if self._asks_for_a_set else leader
        info = {"sample": sample, "recommendation": answer, "gllr": gllr, "threshold": threshold}
        if status != RUNNING and self.true_means is not None:
            info["is_success"] = right
        if self.render_mode == "human":
            self.render()
        obs = {}
        for key, view in self._fast_views:
            obs[key] = view.copy()
        return obs, reward, status == STOPPED, status > STOPPED, info

    def render(self) -> Any:
        """Show the episode's state.

        Returns:
            A table as text for ``ansi``, an image for ``rgb_array``, and None for ``human``, which draws in a window.
        """
        if self.render_mode is None:
            gym.logger.warn('render needs a render_mode, such as gym.make("BAI-v0", render_mode="ansi")')
            return None
        return self._fast_renderer.render(self._episode.stats)

    def close(self) -> None:
        """Close the window, if there is one."""
        if "_fast_renderer" in vars(self):
            vars(self).pop("_fast_renderer").close()

    def _leave_the_stop_to_the_agent(self) -> None:
        """Switch the stopping rule off until the next ``reset``. A budget and ``max_samples`` still hold."""
        self._agent_stops = self.problem.budget is None

    def _judged(self, answer: Any) -> tuple[Any, bool, float]:
        """Judge an agent's own answer at the end of an episode.

        Returns the answer in its checked form, whether it is right, and its simple regret.
        """
        answer, arms = self.problem._question.checked_recommendation(answer), np.arange(self.problem.n_arms)
        self._episode.stats.sums["selected"] = answer if self._asks_for_a_set else arms == answer
        return answer, *self._fast_judge()

    def _copy_with(self, **changes: Any) -> "BAIEnv":
        """An environment with the same arms, whose problem has another ``stopping``, ``max_samples`` or ``budget``."""
        twin = copy.copy(self)
        twin.problem = problem = replace(self.problem, **changes)
        twin._settings = self._settings._replace(
            stopping=stopping_rule_of(problem), max_samples=float(problem.max_samples)
        )
        twin._episode, twin._status = new_episode(problem), _UNSTARTED
        twin._needs_python = bool(self._arms.samplers) or callable(problem.stopping)
        return twin

    def _settings_with(self, options: Mapping[str, Any] | None) -> EpisodeSettings:
        """The settings of one episode, with the means from ``reset``'s options if it gives any."""
        if not options:
            return self._settings
        if not isinstance(options, Mapping) or set(options) != {"means"}:
            raise ValueError(f'options takes only the key "means", got {checks.short_repr(options)}')
        if self._arms.laws:
            raise ValueError('options["means"] needs an environment made with means or a prior, not with arms')
        sources = self._arms.sources_of('options["means"]', options["means"])
        warn_of_pitfalls(self._arms, sources["mean"])
        return self._settings._replace(truth=self._settings.truth._replace(sources=sources, shuffle=False, prior=False))

    def _ask_python(self, arm: int) -> tuple[StoppingRule, float]:
        """Call the user's threshold and the user's arm, if there are any. Returns the stopping rule and the sample.

        This comes before the statistics change, so an error in either leaves the episode as it was.
        """
        problem, stopping, source = self.problem, self._fast_stopping, self._episode.arms[arm]
        if callable(problem.stopping):
            stopping = ask_threshold(problem.stopping, int(self._episode.stats.ranking["total"][0]) + 1, problem.delta)
        origin = int(source["origin"])
        if origin not in self._arms.samplers:
            return stopping, _DRAW
        if origin not in self._generators:
            self._generators[origin] = np.random.default_rng(int(source["key"]))
        reward = self._arms.samplers[origin](self._generators[origin])
        return stopping, checked_reward(f"arms[{checks.short_repr(problem.names[origin])}]", reward, problem._family)

    @cached_property
    def _fast_begin(self) -> Callable[..., int]:
        return bind(begin, [self._settings, self._episode], 0)

    @cached_property
    def _fast_step(self) -> Callable[[StoppingRule, int, float], StepResult]:
        fixed = self._settings.truth, self._episode, self._settings.max_samples, self._reward_kind
        return bind(_step, fixed, self._fast_stopping, 0, _DRAW)

    @cached_property
    def _fast_stopping(self) -> StoppingRule:
        """The stopping rule as ``_fast_step`` takes it. A user's threshold is made anew for each step."""
        return self._settings.stopping if callable(self.problem.stopping) else packed(self._settings.stopping)

    @cached_property
    def _fast_judge(self) -> Callable[[], tuple[bool, float]]:
        return bind(_judge, [self._episode])

    @cached_property
    def _fast_views(self) -> tuple[tuple[str, Floats], ...]:
        return tuple(views_of(self.problem, self._episode.stats).items())

    @cached_property
    def _fast_renderer(self) -> Renderer:
        names = tuple(range(self.problem.n_arms)) if self._arms.truth.shuffle else self.problem.names
        return Renderer(self.problem, names, str(self.render_mode), self.metadata["render_fps"])


def core_of(env: Any) -> BAIEnv:
    """The ``BAIEnv`` inside any wrappers."""
    core = getattr(env, "unwrapped", None)
    if not isinstance(core, BAIEnv):
        raise TypeError(f'env must come from gym.make("BAI-v0", ...), got {checks.short_repr(env)}')
    return core
