"""Means that change from one episode to the next: those of a user's ``prior=f``, and those that kernels draw."""

import inspect
import warnings
from collections.abc import Callable, Hashable, Mapping
from typing import Any

import numpy as np

from bai_gym.evidence.problem import Problem, tie_in
from bai_gym.families.statistics import Records
from bai_gym.kernels.jit import call, inline
from bai_gym.simulation.sampling import SOURCE, AllGaussian, Truth, draw_instance
from bai_gym.support import checks
from bai_gym.support.arrays import Floats, Integers
from bai_gym.support.warning_classes import MisfitWarning, TieWarning

PriorFunction = Callable[[np.random.Generator], Any]
_PLAIN_NUMBERS = {float, int, np.float64}
_INSPECTED = 100
"""The number of a prior's first draws that are searched for ties and misfits. That is too slow to do for every run."""


def _name_of_draw(seed: int) -> str:
    return f"the prior's draw for the seed {seed}"


def _draw(function: PriorFunction, seed: int) -> Any:
    """Call a prior with the generator of an episode, which shares no numbers with the episode's other streams."""
    try:
        return function(np.random.default_rng(checks.derived_seed("prior", seed)))
    except Exception as error:
        error.add_note(f"while the prior drew the means for the seed {seed}")
        raise


def names_from(function: PriorFunction) -> list[Hashable]:
    """Find the arms' names from one draw, and check that the prior takes its randomness from its argument alone."""
    try:
        inspect.signature(function).bind(None)
    except TypeError:
        raise TypeError("prior must take one argument, a numpy Generator, as in lambda rng: rng.random(5)") from None
    except ValueError:  # some built-ins have no signature
        pass
    draws = []
    for _ in range(2):
        drawn = _draw(function, 0)
        values = checks.vector(_name_of_draw(0), list(drawn.values()) if isinstance(drawn, Mapping) else drawn)
        draws.append(values.tolist())
    if draws[0] != draws[1]:
        raise ValueError(
            "prior gave two different draws for one seed, so no episode could be replayed; take every random number "
            "from its argument, as in rng.normal(size=5) or, with SciPy, rvs(5, random_state=rng)"
        )
    count = checks.arm_count("prior", len(draws[0]))
    return list(drawn if isinstance(drawn, Mapping) else range(count))


class Prior:
    """A user's ``f(rng)``, which gives the means of an episode.

    ``check(name, rows)`` raises if any row of means does not suit the problem.
    """

    def __init__(self, function: PriorFunction, problem: Problem, check: Callable[[str, Floats], None]) -> None:
        self.function, self._problem, self._check = function, problem, check
        self._left_to_inspect = _INSPECTED
        self.means_for([0])

    def means_for(self, seeds: list[int]) -> Floats:
        """Draw and check a row of means for each seed, in the order of the arms' names."""
        rows = np.empty((len(seeds), self._problem.n_arms))
        for place, seed in enumerate(seeds):
            rows[place] = self._in_order(_draw(self.function, seed), seed)
        try:
            self._check("the prior", rows)
        except ValueError:  # checking all rows at once is quick, but does not tell which seed is at fault
            for row, seed in zip(rows, seeds, strict=True):
                self._check(_name_of_draw(seed), row[None])
            raise
        for row, seed in zip(rows[: max(0, self._left_to_inspect)], seeds, strict=False):
            self._inspect(row, seed)
        return rows

    def _in_order(self, drawn: Any, seed: int) -> Any:
        """Check that a draw has a number for each arm, and list them in the order of the arms."""
        names = self._problem.names
        is_plain = type(drawn) is np.ndarray and drawn.dtype == float and drawn.ndim == 1
        if (is_plain or (type(drawn) is list and set(map(type, drawn)) <= _PLAIN_NUMBERS)) and len(drawn) == len(names):
            return drawn  # the usual forms skip the slower checks below
        if isinstance(drawn, Mapping):
            if drawn.keys() != set(names):
                found, wanted = checks.short_repr(list(drawn)), checks.short_repr(list(names))
                raise ValueError(f"{_name_of_draw(seed)} has the arms {found}, but every draw must have {wanted}")
            drawn = [drawn[name] for name in names]
        means = checks.vector(_name_of_draw(seed), drawn)
        if len(means) != len(names):
            raise ValueError(f"{_name_of_draw(seed)} has {len(means)} means, but every draw must have {len(names)}")
        return means

    def _inspect(self, means: Floats, seed: int) -> None:
        """Warn, once for each prior, of means that do not fit the model or that leave no right answer."""
        problem, self._left_to_inspect = self._problem, self._left_to_inspect - 1
        if self._left_to_inspect < 0:
            return
        warning: Warning
        if misfit := problem._question.misfit(means):
            risk = "Under a wrong model, answers may be wrong more often than delta"
            warning = MisfitWarning(f"in {_name_of_draw(seed)}, {misfit}. {risk}")
        elif problem.stopping != "never" and (tie := tie_in(problem, means)):
            cost = f"As it is, such episodes run to max_samples, {problem.max_samples:,}"
            warning = TieWarning(f"in {_name_of_draw(seed)}, {tie}. {cost}")
        else:
            return
        self._left_to_inspect = 0
        warnings.warn(warning, stacklevel=4)


@inline
def take_means(arms: Records, rows: Floats, run: int) -> None:
    """Give the arms of a new episode the means in one of ``rows``, and leave that row in the episode's order.

    Without a user's prior, ``rows`` has no columns and nothing changes.
    """
    for arm in range(rows.shape[1]):
        arms[arm].mean = rows[run, arms[arm].origin]
    for arm in range(rows.shape[1]):
        rows[run, arm] = arms[arm].mean


def _draw_all(truth: Truth, arms: Records, seeds: Integers, rows: Floats) -> None:
    for run in range(len(seeds)):
        draw_instance(truth, arms, seeds[run])
        for arm in range(len(arms)):
            rows[run, arm] = arms[arm].mean


def redrawn_means(settings: Mapping[str, Any], pinned: int, seeds: Integers) -> Floats:
    """Draw again the means that a shuffle or a uniform prior gave, from the settings that results keep."""
    sources, prior = np.zeros(settings["n_arms"], SOURCE), settings["prior"] or {"low": 0, "high": 0, "min_gap": 0}
    sources["mean"], sources["origin"] = settings["means"] or 0.0, np.arange(len(sources))
    span = float(prior["low"]), float(prior["high"]), float(prior["min_gap"]) * (-1 if settings["minimize"] else 1)
    drawing = settings["shuffle"], settings["prior"] is not None, *span, pinned
    truth, rows = Truth(AllGaussian(), sources, np.empty(0), 0.0, 0.0, *drawing), np.empty((len(seeds), len(sources)))
    call(_draw_all, truth, sources.copy(), np.array(seeds, np.int64), rows)
    return rows
