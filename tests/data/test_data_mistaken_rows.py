"""Tables that read well but may not mean what they seem to."""

import numpy as np
import pytest

from bai_gym.cli import main
from bai_gym.data import read_table


def daily(days, running, seed=0):
    rng, columns = np.random.default_rng(seed), {"day": [], "variant": [], "visitors": [], "conversions": []}
    for variant in "AB":
        visitors = rng.poisson(500, days)
        for name, values in ("visitors", visitors), ("conversions", rng.binomial(visitors, 0.1)):
            columns[name] += (values.cumsum() if running else values).tolist()
        columns["day"] += range(days)
        columns["variant"] += [variant] * days
    return columns


@pytest.mark.parametrize("days", [3, 30])
@pytest.mark.parametrize("way", [1, -1], ids=["oldest first", "latest first"])
@pytest.mark.parametrize("flags", [{}, {"reward": "conversions", "per": "visitors"}], ids=["counts", "totals"])
def test_running_totals_get_a_caution(days, way, flags):
    table = read_table({name: cells[::way] for name, cells in daily(days, running=True).items()}, **flags)
    assert len(table.cautions) == 1 and "running totals" in table.cautions[0]


def test_daily_counts_get_none():
    assert not any(read_table(daily(3, running=False, seed=seed)).cautions for seed in range(100))


def test_times_that_are_taken_over_an_outcome_get_a_warning():
    log = {"model": ["a", "b"] * 4, "passed": [1, 0, 1, 1, 0, 0, 1, 0], "duration": [5.1, 9.2, 4.8, 8.7] * 2}
    assert read_table(log).warnings == ["Took the times in 'duration' and not 'passed'; --reward chooses."]
    assert not read_table(log, reward="duration").warnings


def test_a_benchmark_without_minimize_says_that_the_slowest_wins(write, capsys):
    runs = [{"command": "fast", "times": [1.1, 1.2, 1.0]}, {"command": "slow", "times": [2.1, 2.3, 2.2]}]
    for flags in [], ["--minimize"]:
        assert main(["advise", str(write({"results": runs})), *flags]) == 0
        assert ("the slowest wins" in capsys.readouterr().out) == (not flags)
