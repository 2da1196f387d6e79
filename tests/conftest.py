import os
import signal
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

os.environ["MPLBACKEND"] = "Agg"
signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job ignores Ctrl-C, which some tests send
settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, max_examples=40, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")

# What `--quick` runs: some tests of most layers, chosen so that few kernels have to be compiled.
QUICK = (
    "agents/test_agents.py",
    "bench/test_tables.py",
    "data",
    "families/test_families.py",
    "live/test_verdict.py",
    "policy/test_evidence.py",
    "racing/test_race_record.py",
    "simulation/test_arms.py",
    "stopping/test_own_threshold.py",
    "support",
    "test_env.py",
    "test_released_tables.py",
    "theory/test_bound.py",
)


def pytest_addoption(parser):
    parser.addoption("--quick", action="store_true", help="run some tests of most layers, on the Gaussian family alone")


def is_quick(item):
    is_listed = any(item.path.is_relative_to(Path(__file__).parent / path) for path in QUICK)
    return is_listed and family_of(item) in (None, "gaussian") and "real_data" not in item.fixturenames


def family_of(item):
    family = getattr(getattr(item, "callspec", None), "params", {}).get("family")
    return family if isinstance(family, str) else None


@pytest.fixture
def real_data():
    folder = Path(__file__).parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the real data files are not beside the checkout")
    return folder


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(config, items):
    """Apply `--quick`, and keep a family's tests in one worker, since a process compiles each part of a family once."""
    if config.getoption("quick"):
        config.hook.pytest_deselected(items=[item for item in items if not is_quick(item)])
        items[:] = filter(is_quick, items)
    for item in items:
        if (family := family_of(item)) and not item.get_closest_marker("xdist_group"):
            item.add_marker(pytest.mark.xdist_group(family))
