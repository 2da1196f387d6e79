"""Verdicts as pictures and as HTML."""

from dataclasses import replace
from itertools import pairwise
from xml.etree import ElementTree

import numpy as np
import pytest
from matplotlib import pyplot

from bai_gym import Experiment, plots, race
from bai_gym.cli import main

pytestmark = pytest.mark.filterwarnings("error")
ODD = ["$\\nosuch$", "<script>&amp;", "b\x1b[2J"]


@pytest.fixture(autouse=True)
def closed():
    yield
    pyplot.close("all")


def told(means, counts=40, **keywords):
    rng, experiment = np.random.default_rng(0), Experiment(list(means), family="gaussian-unknown", **keywords)
    for (name, mean), count in zip(means.items(), np.broadcast_to(counts, len(means)), strict=True):
        for reward in rng.normal(mean, 1, count):
            experiment.tell(name, reward)
    return experiment.verdict()


def timed(means, **keywords):
    rng = np.random.default_rng(0)
    arms = {name: lambda _, mean=mean: rng.normal(mean, 0.001) for name, mean in means.items()}
    return replace(race(arms, minimize=True, seed=0, **keywords), unit="s")


def drawn(ax):
    """The ends of the line in each named row, once all words are seen to be in the picture and no names overlap."""
    ax.figure.canvas.draw()
    names, frame = ax.get_yticklabels(), ax.figure.bbox
    for text in [ax.title, ax.xaxis.label, *ax.texts, *names]:
        assert all(frame.contains(*corner) for corner in text.get_window_extent().corners()), text
    boxes = [name.get_window_extent() for name in names]
    assert not any(upper.overlaps(lower) for upper, lower in pairwise(boxes))
    lines = {line[0, 1]: line[:, 0] for lines in ax.collections for line in lines.get_segments()}
    return {name.get_text(): lines.get(place) for name, place in zip(names, ax.get_yticks(), strict=True)}


@pytest.mark.parametrize("arms", [2, 30, 300])
def test_each_row_has_its_arms_interval(arms):
    verdict = told({f"variant {arm}": arm / arms for arm in range(arms)}, 20)
    ax = plots.verdict(verdict)
    rows = drawn(ax)
    named = [name for name in rows if name in verdict.means]
    assert named == sorted(verdict.means, key=verdict.means.get, reverse=True)[: len(named)]
    assert len(named) == arms or (len(named) >= 30 and f"{arms - len(named)} more" in rows)
    assert sum(len(lines.get_segments()) for lines in ax.collections) == arms
    np.testing.assert_allclose([rows[name] for name in named], [verdict.intervals[name] for name in named])
    assert ax.get_title().replace("\n", " ") in " ".join(repr(verdict).split())


@pytest.mark.parametrize("within", [0.001, "5%"])
def test_times_against_a_baseline(within):
    verdict = timed({"old": 0.020, "new": 0.017, "slow": 0.024, "stuck": 3.0}, baseline="old", within=within)
    unit, size, far, ends = "ms", 1, "+2,9", 1000 * np.array(verdict.difference_intervals["slow"])
    if within == "5%":
        unit, size, far, ends = "%", 5, "+1", 100 * (np.array(verdict.ratio_intervals["slow"]) - 1)
    ax = plots.verdict(verdict)
    np.testing.assert_allclose(drawn(ax)["slow"], ends)
    assert ax.get_xlabel() == f"mean time against old ({unit}; lower is better)"
    assert [line.get_xdata()[0] for line in ax.lines if line.get_label().startswith("within")] == [size]
    assert ax.get_xlim()[1] < 20 * size and ax.texts[0].get_text().startswith(far)
    assert "Wrong at most 5%" in ax.texts[-1].get_text()


def test_the_few_arms_that_fail_keep_their_names():
    verdict = told({f"v{arm}": -9.0 if arm == 50 else 0.0 for arm in range(60)}, baseline="v7", within=4)
    assert list(drawn(plots.verdict(verdict)))[:2] == ["v7", "v50"]


def test_a_race_has_its_unit_and_its_intervals():
    verdict = timed({"old": 0.0205, "new": 0.020})
    ax = plots.race(verdict)
    ax.figure.canvas.draw()
    assert "(ms; lower is better)" in ax.get_ylabel() and ax.get_title().startswith("stop: new")
    bar, band = (collection.get_paths()[0].vertices for collection in ax.collections)
    last = band[band[:, 0] == verdict.counts["old"], 1]
    for ends in bar[:, 1], (last.min(), last.max()):
        np.testing.assert_allclose(ends, 1000 * np.array(verdict.difference_intervals["old"]))


def test_odd_names_and_arms_with_hardly_a_sample():
    verdict = told(dict.fromkeys([*ODD, "long " * 80], 0.0) | {"long " * 80: 9.0}, [30, 1, 0, 30])
    ax = plots.verdict(verdict)
    assert {*ODD[:2], "b\\x1b[2J"} < set(drawn(ax))
    assert [text.get_text() for text in ax.texts] == ["no result"]
    assert len(drawn(plots.verdict(told({"a": 0, "b": 0}, [0, 3], baseline="a", margin="5%")))) == 2
    with pytest.raises(TypeError, match="what race returned"):
        plots.race(verdict)
    with pytest.raises(ValueError, match="no score"):
        plots.verdict(told({"a": 0, "b": 0}, 0))


def test_html_holds_names_as_text():
    verdict = told(dict(zip(ODD, [1.0, 5.0, 0.0], strict=True)))
    page = ElementTree.fromstring(verdict._repr_html_())
    assert [row[0].text for row in page.find("table/tbody")] == [ODD[1], ODD[0], "b\\x1b[2J"]
    assert page[0].text.startswith(f"stop: {ODD[1]} is best") and not list(page.iter("script"))


@pytest.mark.parametrize("flags", [[], ["--by", "day"]])
def test_advise_draws_its_verdict(tmp_path, capsys, flags):
    rows = [f"{day},{arm},{day * 7 % 5 + at * (3 + day % 3)} ms" for day in range(12) for at, arm in enumerate("AB")]
    (log := tmp_path / "log.csv").write_text("\n".join(["day,arm,time", *rows]))
    assert main(["advise", str(log), "--minimize", "--plot", str(tmp_path / "v.svg"), *flags]) == 0
    assert "(ms; lower is better)" in (tmp_path / "v.svg").read_text()
    capsys.readouterr()
    assert main(["advise", str(log), "--plot", str(tmp_path / "v.doc")]) == 2
    printed = capsys.readouterr()
    assert ".png" in printed.err and not printed.out
