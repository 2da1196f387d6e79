"""The true arms: a user's ``means``, ``arms`` or ``prior``, checked and made ready to draw from."""

import inspect
from collections.abc import Callable, Hashable, Mapping, Sequence
from functools import partial
from numbers import Real
from typing import Any

import numpy as np

from bai_gym.evidence.problem import Problem, sigma_of
from bai_gym.families.family import Family
from bai_gym.families.statistics import Records
from bai_gym.simulation.distributions import GAUSSIAN, PYTHON, TWO_POINT, Law, atoms, law_of
from bai_gym.simulation.priors import Prior, names_from
from bai_gym.simulation.sampling import KINDS, SOURCE, Truth, kinds_for
from bai_gym.support import checks
from bai_gym.support.arrays import Floats, Integers
from bai_gym.support.frozen import as_frozen
from bai_gym.support.tally import Tally

DEFAULT_MEANS = (10.0, 8.0, 7.0, 6.5)
Sampler = Callable[[np.random.Generator], Any]


def named(name: str, arms: Any) -> dict[Hashable, Any]:
    """Turn a list or a dict of arms into a dict. The names of a list's arms are their positions."""
    if not isinstance(arms, Mapping):
        if not isinstance(arms, Sequence | np.ndarray) or isinstance(arms, str | bytes) or getattr(arms, "ndim", 1) < 1:
            raise TypeError(f"{name} must be a list, or a dict by name, got {checks.short_repr(arms)}")
        checks.arm_count(name, len(arms))
        arms = dict(enumerate(arms))
    checks.arm_count(name, len(arms))
    return dict(arms)


def names_of(means: Any, arms: Any, prior: Any) -> list[Hashable]:
    """The arms' names, from whichever of the three arguments is given."""
    given = [name for name, value in (("means", means), ("arms", arms), ("prior", prior)) if value is not None]
    if len(given) > 1:
        raise ValueError(f"give only one of means, arms and prior, got {' and '.join(given)}")
    if prior is None:
        return list(named("arms", arms) if arms is not None else named("means", DEFAULT_MEANS if not given else means))
    if callable(prior):
        return names_from(prior)
    keys = {"n_arms", "low", "high"}
    if not isinstance(prior, Mapping) or not keys <= set(prior) <= {*keys, "min_gap"}:
        raise ValueError(
            "prior must be a dict of n_arms, low, high and, if wanted, min_gap, or a function f(rng) that gives the "
            f"means; got {checks.short_repr(prior)}"
        )
    return list(range(checks.arm_count("prior['n_arms']", checks.whole("prior['n_arms']", prior["n_arms"], 0))))


def _without_generator(function: Callable[[], Any], rng: np.random.Generator) -> Any:
    return function()


def _by_inversion(distribution: Any, rng: np.random.Generator) -> Any:
    return distribution.ppf(rng.uniform(2.0**-53, 1))


def sampler_of(name: str, function: Any) -> Sampler:
    """A user's ``f(rng)`` or ``f()`` as a function of a generator."""
    if not callable(function):
        raise TypeError(
            f"{name} must be a callable f() or f(rng) that returns a reward, got {checks.short_repr(function)}"
        )
    try:
        parameters = list(inspect.signature(function).parameters.values())
    except ValueError:  # some built-ins have no signature
        parameters = []
    required = [p for p in parameters if p.default is p.empty and p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)]
    if len(required) > 1 or any(p.kind is p.KEYWORD_ONLY for p in required):
        raise TypeError(f"{name} must take no argument, or one, a numpy Generator; it needs {required}")
    # In `lambda mean=mean: ...` the default is a captured value, not a place for the generator.
    wants = required or (parameters and parameters[0].name == "rng" and parameters[0].default is None)
    return function if wants else partial(_without_generator, function)


def _check_rewards(name: str, rewards: Floats, family: Family) -> None:
    for reward in rewards[np.isfinite(rewards) & (np.abs(rewards) > checks.LARGEST)][:1]:
        raise ValueError(
            f"{name} has the reward {reward:g}, beyond the limit of {checks.LARGEST:g} in size; rescale it"
        )
    family.check_rewards(name, rewards)


def checked_reward(name: str, reward: Any, family: Family) -> float:
    """A reward from a user's code, as a float that the family can produce."""
    if not isinstance(reward, float):  # NumPy is slow to look at a plain number
        several = np.ndim(reward) or isinstance(reward, str | bytes | complex)
        if several or np.ma.is_masked(reward) or not hasattr(reward, "__float__"):
            raise TypeError(f"{name} must give one number as its reward, got {checks.short_repr(reward)}")
    if not family.accepts(rewards := np.array([float(reward)]))[0]:
        _check_rewards(name, rewards, family)
    return float(reward)


class Arms:
    """The true arms of an environment.

    Kernels draw rewards from ``truth``. ``samplers`` holds the functions for the arms that only Python can draw from.
    ``prior`` holds a user's function for the means, which replace those of ``truth`` once an episode has begun.
    """

    def __init__(self, problem: Problem, means: Any, arms: Any, prior: Any, sigma: Any, shuffle: bool) -> None:
        family = problem._family
        self.problem = problem
        self.samplers: dict[int, Sampler] = {}
        self.laws: dict[int, Law] = {}
        self.sigma = sigma_of(sigma, problem.n_arms)
        if checks.flag("shuffle", shuffle) and problem.sigma is not None and len(set(problem.sigma)) > 1:
            raise ValueError("shuffle needs one sigma for all arms: known, unequal ones would give the order away")
        is_uniform = isinstance(prior, Mapping)
        if problem.linear is not None and (shuffle or is_uniform):
            reason = (
                "shuffle would part the means from their features" if shuffle else "such a prior ignores the features"
            )
            raise ValueError(
                f"with linear arms, {reason}; give each episode other means by a function, prior=f, or by "
                'reset(options={"means": ...})'
            )
        span = self._prior_span(prior) if is_uniform else (0.0, 0.0, 0.0)
        if arms is not None:
            sources, tables = self._from_arms(named("arms", arms))
        elif prior is not None:
            sources, tables = self._sources(np.full(problem.n_arms, np.nan)), np.empty(0)
        else:
            sources, tables = self.sources_of("means", DEFAULT_MEANS if means is None else means), np.empty(0)
        kinds = kinds_for(family, sources)
        drawing = bool(shuffle), is_uniform, *span, problem._question.pinned_arm
        self.truth = Truth(kinds, sources, tables, family.low, family.high, *drawing)
        self.prior = Prior(prior, problem, self._check_drawn) if callable(prior) else None
        if senseless := problem._question.caution(np.full(len(sources), span[0]) if is_uniform else sources["mean"]):
            raise ValueError(senseless)

    @property
    def means(self) -> Floats | None:
        """The true means, where they are known and the same in every episode."""
        means = self.truth.sources["mean"]
        return None if np.isnan(means).any() else means.copy()

    @property
    def are_known(self) -> bool:
        """Whether each episode's true means are known, as they are unless an arm is a user's function."""
        return not self.laws or self.means is not None

    def drawn_means(self, seeds: Integers) -> Floats:
        """A row of means from the user's prior for each seed. Without such a prior, the rows have no columns."""
        return np.empty((len(seeds), 0)) if self.prior is None else self.prior.means_for(seeds.tolist())

    def sources_of(self, name: str, means: Any) -> Records:
        """Check these means, and return the records of arms that have them and follow the family's own distribution."""
        values = checks.vector(name, list(means.values()) if isinstance(means, Mapping) else means)
        if len(values) != self.problem.n_arms:
            raise ValueError(f"{name} must have {self.problem.n_arms} entries, one an arm, got {len(values)}")
        self._check_means(name, values)
        return self._sources(values)

    def _check_means(self, name: str, means: Floats) -> None:
        self.problem._family.check_means(name, means.ravel())
        if self.problem._family.sampler == "gaussian" and (self.sigma < 1e-14 * np.abs(means)).any():
            raise ValueError(
                f"sigma is too small beside {name} for floating point to hold the noise; subtract an offset"
            )

    def _check_drawn(self, name: str, rows: Floats) -> None:
        if not np.abs(rows).max(initial=0) <= checks.LARGEST:
            checks.vector(name, rows.ravel())
        self._check_means(name, rows)
        for senseless in filter(None, map(self.problem._question.caution, rows)):
            raise ValueError(f"{name} is refused. {senseless}")

    def distribution(self, arm: int) -> tuple[Floats, Floats]:
        """Values and probabilities with the arm's mean and variance; for bounded arms, the whole distribution."""
        source, truth = self.truth.sources[arm], self.truth
        if source["kind"] == GAUSSIAN:
            return np.array([-1, 1]) * source["sigma"] + source["mean"], np.full(2, 0.5)
        if source["kind"] == TWO_POINT:
            share = (source["mean"] - truth.low) / (truth.high - truth.low)
            return np.array([truth.low, truth.high]), np.array([1 - share, share])
        return self.laws[arm].values, self.laws[arm].weights

    def _sources(self, means: Floats) -> Records:
        sources = np.zeros(len(means), SOURCE)
        sources["kind"], sources["origin"] = KINDS[self.problem._family.sampler], np.arange(len(means))
        sources["mean"], sources["sigma"] = means, self.sigma
        return sources

    def _prior_span(self, prior: Mapping[str, Any]) -> tuple[float, float, float]:
        low, high = (checks.number(f"prior['{key}']", prior[key]) for key in ("low", "high"))
        gap = checks.non_negative("prior['min_gap']", prior.get("min_gap", 0.0))
        self.problem._family.check_means("prior", np.array([low, high]))
        if not gap < high - low:
            raise ValueError(f"prior needs low + min_gap < high, got low {low:g}, min_gap {gap:g} and high {high:g}")
        return low, high, -gap if self.problem.minimize else gap

    def _from_arms(self, arms: dict[Hashable, Any]) -> tuple[Records, Floats]:
        sources, start = self._sources(np.zeros(len(arms))), 0
        for position, (name, arm) in enumerate(arms.items()):
            law = self.laws[position] = self._law(f"arms[{checks.short_repr(name)}]", arm, position)
            sources[position] = law.kind, law.mean, law.sigma, start, len(law.table), position, 0
            start += len(law.table)
        return sources, np.concatenate([law.table for law in self.laws.values()])

    def _law(self, name: str, arm: Any, position: int) -> Law:
        family, arm = self.problem._family, as_frozen(arm)
        if hasattr(arm, "ppf"):
            native = KINDS[family.sampler] if family.name != "bounded" else PYTHON
            law = law_of(name, arm, native)
            if law.kind == PYTHON:
                self.samplers[position] = partial(_by_inversion, arm)
        elif callable(arm):
            self.samplers[position] = sampler_of(name, arm)
            return Law(PYTHON, np.nan)
        elif isinstance(arm, Real):
            raise TypeError(f"{name} is one number, not a distribution, rewards or a callable; for means, use means=")
        else:
            tally = arm if isinstance(arm, Tally) else Tally.of(checks.vector(name, checks.unmasked(arm)))
            if not tally.size:
                raise ValueError(f"{name} has no rewards")
            law = atoms(tally.values, tally.counts.astype(float), tally.mean)
        _check_rewards(name, law.values, family)
        family.check_means(name, np.array([law.mean]) if not len(law.values) else law.values[:0])
        return law
