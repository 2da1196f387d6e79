"""Follows the recipe for a built-in family in ``docs/development.md``. The new family is a renamed Poisson."""

import importlib.util
import sys
from pathlib import Path

import numpy as np
import pytest
from common import INSTANCES, assert_same_runs

from agents import T3C
from bai_gym import BAIEnv, benchmark, identify, lower_bound
from bai_gym.families import FAMILIES, poisson
from bai_gym.live.wording import _SHAPES
from bai_gym.simulation.sampling import KINDS
from bai_gym.support.names import FAMILY_NAMES

pytestmark = pytest.mark.xdist_group("poisson")


@pytest.fixture(scope="module")
def counts(tmp_path_factory):
    source = Path(poisson.__file__).read_text("utf-8").replace("Poisson", "Counts")
    file = tmp_path_factory.mktemp("family") / "counts_family.py"
    file.write_text(source.replace('name = sampler = "poisson"', 'name, sampler = "counts", "poisson"'), "utf-8")
    specification = importlib.util.spec_from_file_location(file.stem, file)
    with pytest.MonkeyPatch.context() as patch:
        patch.setitem(sys.modules, file.stem, module := importlib.util.module_from_spec(specification))
        specification.loader.exec_module(module)
        patch.setitem(FAMILIES, "counts", module.Counts)
        patch.setitem(_SHAPES, "counts", "are counts")
        yield "counts"


def test_every_family_is_in_each_list_of_the_recipe():
    assert set(FAMILIES) - {"counts"} == set(FAMILY_NAMES) == set(INSTANCES) == set(_SHAPES) - {"counts"}
    assert {family.sampler for family in FAMILIES.values()} <= set(KINDS)


def test_the_new_family_is_simulated(counts):
    bounds = [lower_bound([0, 1.5, 0.7], family, epsilon=0.1) for family in (counts, "poisson")]
    assert bounds[0].characteristic_time == bounds[1].characteristic_time
    envs = [BAIEnv([0, 1.5, 0.7], family=family, epsilon=0.1, stopping="proven") for family in (counts, "poisson")]
    assert_same_runs(*(benchmark(env, [T3C()], 50) for env in envs))


def test_the_new_family_runs_live(counts):
    arms = [lambda rng: rng.poisson(1.0), lambda rng: rng.poisson(2.0)]
    new, old = (identify(arms, family=family, seed=0) for family in (counts, "poisson"))
    assert (new.best, new.samples) == (old.best, old.samples)
    assert np.array_equal(list(new.intervals.values()), list(old.intervals.values()))
    assert "are counts" in str(new)
