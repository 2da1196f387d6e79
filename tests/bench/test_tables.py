"""From results and sweeps to a table, a data frame or a figure."""

import csv
import re
from xml.etree import ElementTree

import numpy as np
import pytest
from common import assert_same_runs
from matplotlib import pyplot

from agents import AT2, LilUCB, Uniform
from bai_gym import BAIEnv, benchmark, load_results, plots, sweep
from bai_gym.bench import suite
from bai_gym.cli import main

HOSTILE = "<b>50% & $x_1^2$</b> #{\\}~"


class Hasty:
    """Stops after one pull of each arm."""

    def reset(self, problem, seed=None): ...

    def act(self, obs):
        return obs["counts"].argmin()

    def should_stop(self, obs):
        return obs["counts"].all()


@pytest.fixture(scope="module")
def mixed():
    return benchmark(BAIEnv([0.0, 1.0], delta=0.01), {"hasty": Hasty(), "lil": LilUCB(), "AT2": AT2()}, 60)


def test_every_form_of_the_results_says_whose_stop_it_was(mixed, tmp_path):
    stops = [("hasty", "own!"), ("lil", "own"), ("AT2", "heuristic")]
    assert re.findall(r"^(hasty|lil|AT2) +(\S+)", str(mixed), re.M) == stops
    assert re.findall(r"^(hasty|lil|AT2) & (\S+)", mixed.to_latex(), re.M) == stops
    assert mixed.to_frame()["stopped_by"].tolist() == ["agent"] * 120 + ["environment"] * 60
    legend = plots.stopping_times(mixed).get_legend_handles_labels()[1]
    assert legend[:3] == ["hasty (errs above δ)", "lil (own stop)", "AT2"]
    pyplot.close()
    mixed.save(tmp_path / "results")
    assert str(load_results(tmp_path / "results")) == str(mixed)


def test_an_agent_that_stops_too_soon_is_not_the_best(mixed):
    rows = mixed.summary()
    assert rows["hasty"]["error_rate"] > 0.1
    assert [(row["exceeds_delta"], row["best"]) for row in rows.values()] == [(1, 0), (0, 0), (0, 1)]
    assert rows["hasty"]["difference"] == pytest.approx(2 - rows["AT2"]["mean"])
    assert "+-" not in str(mixed)
    ranking = suite.standings({"one": mixed})
    assert ([entry["agent"] for entry in ranking], ranking[0]["typical"]) == (["AT2", "lil", "hasty"], 1)
    assert "hasty (own stop!)" in suite.leaderboard({"one": mixed})


@pytest.mark.parametrize(
    ("command", "row"),
    [("suite --instances easy", r"lil-ucb \(own stop\) +\d"), ("sweep --means 2 0", r"lil-ucb +own +\d")],
)
def test_the_commands_say_whose_stop_it_was(command, row, capsys):
    assert main([*command.split(), "--agents", "at2", "lil-ucb", "--runs", "5"]) == 0
    assert re.search(row, capsys.readouterr().out)


def test_a_sweep_over_numbers_resumes_and_gives_one_frame_one_table_and_a_figure(tmp_path):
    envs = {delta: BAIEnv([1, 0], delta=delta) for delta in np.array([0.1, 0.001])}
    first = sweep(envs, {0.3: AT2(0.3), 0.5: AT2(0.5)}, 4, out=tmp_path)
    again = sweep({float(delta): env for delta, env in envs.items()}, {0.3: AT2(0.3), 0.5: AT2(0.5)}, 4, out=tmp_path)
    assert_same_runs(again[0.001], first[0.001])
    means = [first[delta][0.3].samples.mean() for delta in (0.001, 0.1)]
    frame = first.to_frame()
    assert frame["instance"].dtype == float
    assert frame[frame["agent"] == "0.3"].groupby("instance")["samples"].mean().tolist() == means
    assert f"0.001 & 0.3 & {means[0]:.1f} $\\pm$ " in first.to_latex()
    assert plots.samples_against(first, "δ").lines[0].get_xydata().tolist() == [[0.001, means[0]], [0.1, means[1]]]
    pyplot.close()
    with pytest.raises(ValueError, match="must differ as text"):
        sweep({0.1: BAIEnv(), "0.1": BAIEnv()}, [AT2()], 1)
    with pytest.raises(TypeError, match="names, numbers or tuples"):
        sweep({None: BAIEnv()}, [AT2()], 1)


def test_instances_with_other_columns_keep_their_values_under_the_right_heading(tmp_path):
    cells = sweep({("two", 9): BAIEnv([1, 0], budget=9), ("four", 0): BAIEnv()}, [Uniform()], 1)
    cells.to_csv(tmp_path / "runs.csv")
    two, four = csv.DictReader((tmp_path / "runs.csv").read_text().splitlines())
    assert (two["count_0"], two["count_1"], two["count_2"], four["regret"]) == ("5", "4", "", "")
    assert float(two["regret"]) == cells["two", 9]["Uniform"].regret[0]
    assert (list(cells.to_frame()), cells.to_frame()["instance"].tolist()) == (list(two), list(cells))


def test_names_stay_text_in_html():
    results = sweep({HOSTILE: BAIEnv({HOSTILE: 2, "b": 0})}, {HOSTILE: AT2()}, 3)
    for thing, cells in (results, [HOSTILE] * 2), (results[HOSTILE], [HOSTILE]):
        page = ElementTree.fromstring(thing._repr_html_())
        assert {element.tag for element in page.iter()} == {"div", "table", "thead", "tbody", "tr", "th", "td"}
        assert [cell.text for cell in page.iter("td")][: len(cells)] == cells


def test_names_stay_text_in_latex_unless_mathematics_is_asked_for():
    results = benchmark(BAIEnv({"a\n\\input{x}": 2, "b": 0}), {HOSTILE: AT2(), "[β]--ε": AT2()}, 3)
    lines = [line for line in results.to_latex(["median"]).splitlines() if not line.startswith("%")]
    end = rf" & {np.median(results[HOSTILE].samples):.0f} \\"
    assert lines == [
        r"\begin{tabular}{lr}",
        r"\hline",
        r"agent & median \\",
        r"\hline",
        r"\textless{}b\textgreater{}50\% \& \$x\_1\textasciicircum{}2\$\textless{}/b\textgreater{} "
        r"\#\{\textbackslash{}\}\textasciitilde{}" + end,
        r"{}[$\beta$]-{}-$\varepsilon$" + end,
        r"\hline",
        r"\end{tabular}",
    ]
    assert r"50\% \& $x_1^2$\textless" in results.to_latex(math=True)
    with pytest.raises(ValueError, match=r"columns must be one of .*median"):
        results.to_latex(["mediun"])


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("math", [False, True])
def test_a_legend_can_be_moved_and_shows_the_same_names(math):
    names = [r"$\beta$", "_first"] if math else [r"$\beta$", "_first", r"$\broken{$", r"\$5"]
    axes = plots.stopping_times(benchmark(BAIEnv(), dict.fromkeys(names, AT2()), 3), math=math)

    def widths(legend):
        axes.figure.canvas.draw()
        return [text.get_window_extent().width for text in legend.get_texts()]

    before = widths(axes.get_legend())
    assert widths(axes.legend(loc="lower right", fontsize="small")) == pytest.approx(before, abs=1)
    assert (before[0] < 15) == math  # one Greek letter, or seven characters
    pyplot.close()


def test_latex_leaves_out_the_note_on_timing_but_no_line_that_resembles_it():
    results = benchmark(BAIEnv({"compiled loop": 2.0, "interpreter": 0.0}), [Uniform()], runs=5)
    assert str(results).count("compiled loop") == results._repr_html_().count("compiled loop") == 2
    assert results.to_latex().count("compiled loop") == 1
    assert "% Best arm: compiled loop" in results.to_latex()


def test_the_bound_says_that_it_is_a_limit_when_epsilon_is_above_0():
    for epsilon in 0, 0.5:
        results = benchmark(BAIEnv([1, 0], epsilon=epsilon), [AT2()], 2)
        assert ("holds only as δ tends to 0" in str(results)) == (epsilon > 0)
