import numpy as np
import pytest
from matplotlib import pyplot
from reference import Sample

from agents import AT2, Uniform
from bai_gym import BAIEnv, benchmark, fluid_path, plots, trace

NAMES = {"$\\broken{$": 1.0, "_hidden": 0.5, "日本語\x1b": 0.0}


class Stepped(AT2):
    def act(self, obs):
        return super().act(obs)


def test_a_trace_is_the_mean_and_spread_of_its_runs():
    env, states = BAIEnv([5, 1, 0], stopping="never"), []
    for seed in benchmark(BAIEnv(), [AT2()], 5).seeds.tolist():
        agent, obs, rewards = AT2(), env.reset(seed=seed)[0], [[], [], []]
        agent.reset(env.problem)
        for _ in range(40):
            arm = agent.act(obs)
            obs, _, _, _, info = env.step(arm)
            rewards[arm].append(info["sample"])
        sample = Sample("gaussian", rewards)
        states.append([*sample.counts, *sample.indexes()[1:], sample.anchor()])
    for agent, workers in (AT2(), 1), (AT2(), 2), (Stepped(), 1):
        found = trace(BAIEnv([5, 1, 0]), agent, [2, 40], runs=5, workers=workers)
        assert [*found.counts[1], *found.indexes[1, 1:], found.anchor[1]] == pytest.approx(np.mean(states, axis=0))
        spread = [*found.counts_std[1], *found.indexes_std[1, 1:], found.anchor_std[1]]
        assert spread == pytest.approx(np.std(states, axis=0))
        assert np.isnan([*found.indexes[0], found.indexes[1, 0]]).all()


def test_a_start_is_pulled_first_on_both_paths():
    for agent in AT2(), Stepped():
        assert trace(BAIEnv(), agent, [9], start=[0, 6, 0, 3]).counts.tolist() == [[0, 6, 0, 3]]


@pytest.mark.parametrize("times", [[], [0], [5, 5], [1.5], "10"])
def test_bad_times(times):
    with pytest.raises((ValueError, TypeError), match="times"):
        trace(BAIEnv(), AT2(), times)


@pytest.fixture
def axes():
    figure, axes = pyplot.subplots()
    yield axes
    figure.canvas.draw()
    assert axes.get_xlabel()
    assert axes.get_ylabel()
    pyplot.close(figure)


def legend_of(axes):
    return [text.get_text() for text in axes.get_legend().get_texts()]


def test_stopping_times_show_truncation_and_the_bound(axes):
    results = benchmark(BAIEnv(NAMES, max_samples=400), {"_at2": AT2(), "$x^$": Uniform()}, 100)
    assert plots.stopping_times(results, axes) is axes
    assert axes.lines[0].get_ydata()[-1] == pytest.approx(1 - results["_at2"].truncated.mean())
    assert axes.lines[-1].get_xdata()[0] == results.lower_bound
    assert {"_at2", "$x^$", f"{results['_at2'].truncated.sum()} truncated"} <= set(legend_of(axes))


def test_samples_against_a_parameter(axes):
    results = {delta: benchmark(BAIEnv(delta=delta, max_samples=100), [AT2()], 50) for delta in (1e-2, 1e-30)}
    assert plots.samples_against(results, "δ", axes) is axes
    assert axes.lines[0].get_ydata().tolist() == [results[delta]["AT2"].samples.mean() for delta in (1e-30, 1e-2)]
    assert "at least: runs truncated" in legend_of(axes)


@pytest.mark.filterwarnings("error")
def test_trace_plots_take_any_names(axes):
    found = trace(BAIEnv(NAMES), AT2(), np.arange(30, 3000, 100), runs=10)
    assert plots.indexes(found, axes) is axes
    np.testing.assert_array_equal(axes.lines[0].get_ydata(), found.indexes[:, 1] / found.times)
    assert plots.anchor({"one": found}, axes) is axes
    assert plots.allocation(found, fluid_path(NAMES, [10, 10, 10]), axes) is axes
    assert legend_of(axes)[:2] == list(NAMES)[:2]
    axes.figure.canvas.draw()
