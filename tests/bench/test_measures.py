"""An agent's reports, and a user's measures."""

import csv
import shutil
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

from agents import AT2, Uniform
from bai_gym import BAIEnv, Rule, benchmark, load_results, play, plots, sweep
from bai_gym.bench import job
from bai_gym.support import files

FIXTURES = Path(__file__).parents[1] / "fixtures"
COSTS = np.array([1, 1, 30])


@dataclass
class Counting(Rule):
    """Pulls in turn. What it reports can be worked out from a run's counts."""

    last: float | None = None
    reports = ("calls", "picks", "is_odd", "last")

    def prepare(self, problem):
        self.calls, self.picks, self.is_odd = 0, np.zeros((2, problem.n_arms), np.int64), np.zeros(3, bool)
        self.first_row, self.unused = self.picks[0], 7

    def choose(self, evidence):
        self.calls += 1
        self.picks[0, evidence.least_pulled] += 1
        self.is_odd[1] = self.calls % 2 == 1
        self.last = 0.5 * self.calls
        return evidence.least_pulled

    @property
    def doubled(self):
        return 2 * self.calls


class Plain:
    reports = ("steps",)

    def reset(self, problem, seed=None):
        self.steps = 0

    def act(self, obs):
        self.steps += 1
        return int(obs["counts"].argmin())


def reporting(agent, *names, **attributes):
    vars(agent).update(attributes, **({"reports": names} if names else {}))
    return agent


def env_of(**keywords):
    return BAIEnv([2.0, 0.0, 0.5], **{"delta": 0.1} | keywords)


def assert_counted(runs):
    calls = runs.samples - 3
    np.testing.assert_array_equal(runs.reports["calls"], calls, strict=True)
    np.testing.assert_array_equal(runs.reports["picks"][:, 0], runs.counts - 1, strict=True)
    np.testing.assert_array_equal(runs.reports["is_odd"], np.outer(calls % 2, [0, 1, 0]) > 0, strict=True)
    np.testing.assert_array_equal(runs.reports["last"], np.where(calls, calls / 2, np.nan))


def test_reports_are_the_same_however_a_rule_runs(monkeypatch):
    monkeypatch.setattr(job, "_MOST_WORDS", 100)  # so that a task is played in several parts
    results = benchmark(env_of(), {"loop": Counting(), "python": reporting(Counting(), compiled=False)}, 100)
    assert [runs.compiled for runs in results.values()] == [True, False]
    assert (results["loop"].samples == 3).any()
    for runs in results.values():
        assert_counted(runs)
    episode = play(env_of(), Counting(), int(results.seeds[1]))
    assert episode.reports["calls"] == episode.samples - 3 == results["loop"].reports["calls"][1]


def test_properties_views_and_constants_are_reported_too():
    agent = reporting(Counting(), "doubled", "first_row", "unused")
    runs = benchmark(env_of(), [agent], 20)["Counting"]
    assert runs.compiled
    np.testing.assert_array_equal(runs.reports["doubled"], 2 * (runs.samples - 3))
    np.testing.assert_array_equal(runs.reports["first_row"], runs.counts - 1)
    assert runs.reports["unused"].tolist() == [7] * 20


def test_any_agent_can_report():
    class Many(Plain):
        def act_many(self, obs):
            return obs["counts"].argmin(axis=1)

    class WithoutComma(Plain):
        reports = "steps"

    class OwnAct(Uniform):
        reports = ("steps",)

        def reset(self, problem, seed=None):
            super().reset(problem, seed)
            self.steps = 0

        def act(self, obs):
            self.steps += 1
            return super().act(obs)

    for runs in benchmark(env_of(), [Plain(), Many(), WithoutComma(), OwnAct()], 12).values():
        np.testing.assert_array_equal(runs.reports["steps"], runs.samples)


def test_an_attribute_named_reports_that_holds_no_names_is_left_alone():
    for log in [], ["pulled arm 3"], {"a": 1}, 5, "folder":
        assert benchmark(env_of(), [reporting(Plain(), reports=log)], 2)["Plain"].reports == {}


def test_bad_reports_are_refused():
    class Growing(Plain):
        reports = ("log",)
        log = property(lambda self: [0] * self.steps)

    for agent in reporting(Plain(), "step"), reporting(Counting(), "step"):
        with pytest.raises(ValueError, match="names 'step', but there is no such attribute"):
            benchmark(env_of(), [agent], 2)
    with pytest.raises(TypeError, match="must be a number or an array"):
        play(env_of(), reporting(Plain(), "name", name="x"))
    for runs in 4, 40:  # in tasks of one run, and of several
        with pytest.raises(ValueError, match=r"'log' has the shape .* in another"):
            benchmark(env_of(), [Growing()], runs)


def test_a_report_that_is_whole_in_early_runs_keeps_later_fractions():
    class Halved(Plain):
        reports = ("half",)
        half = property(lambda self: self.steps / 2 if self.steps % 2 else self.steps // 2)

    for seed in range(4):
        runs = benchmark(env_of(), [Halved()], 4, seed)["Halved"]
        np.testing.assert_array_equal(runs.reports["half"], runs.samples / 2)


@pytest.fixture(scope="module")
def results():
    return benchmark(env_of(delta=0.001), {"even": Counting(), "at2": AT2()}, 200)


def test_a_measure_ranks_with_paired_intervals(results):
    measured = results.measure(saving=lambda runs: -(runs.counts @ COSTS), first=lambda runs: runs.counts[:, 0] > 8)
    saving = {name: -(runs.counts @ COSTS) for name, runs in results.items()}
    best, other = sorted(saving, key=lambda name: saving[name].mean())
    summary = measured.summary()
    assert (list(summary), summary[best]["best"], results.summary()[best]["best"]) == ([best, other], True, False)
    figures = summary[other]["saving"]
    assert (figures["mean"], figures["standard_error"]) == pytest.approx(
        (saving[other].mean(), stats.sem(saving[other]))
    )
    assert figures["difference_interval"] == pytest.approx(
        stats.ttest_rel(saving[other], saving[best]).confidence_interval()
    )
    assert summary[other]["difference"] == pytest.approx((results[other].samples - results[best].samples).mean())
    assert 10 <= figures["standard_error"] < 100  # which is shown to two digits
    cell = "+{:.0f} [{:.0f}, {:.0f}]".format(figures["difference"], *figures["difference_interval"])
    for shown in str(measured), measured._repr_html_(), measured.to_latex():
        assert "saving vs best" in shown
        assert cell in shown
    assert measured.to_frame()["saving"].tolist() == [*saving["even"], *saving["at2"]]
    assert "saving" not in str(results)


def test_a_later_measure_ranks_and_may_read_an_earlier_one(results):
    first = results.measure(cost=lambda runs: runs.counts @ COSTS)
    second = first.measure(gain=lambda runs: -runs.measures["cost"])
    assert list(second.summary()) == list(first.summary())[::-1]
    assert list(second["at2"].measures) == ["gain", "cost"]


def test_truncated_runs_and_missing_values_are_not_ranked():
    class Stuck(Plain):
        def act(self, obs):
            return 0

    results = benchmark(env_of(max_samples=300), [Stuck(), Plain()], 5)
    measured = results.measure(cost=lambda runs: runs.counts[:, 2])
    assert [row["best"] for row in measured.summary().values()] == [True, False]
    assert "(0 ± 0)" in str(measured)
    missing = results.measure(cost=lambda runs: np.where(runs.truncated, 0, np.nan))
    assert missing.summary()["Plain"]["cost"]["mean"] is None
    assert not any(row["best"] for row in missing.summary().values())
    endless = benchmark(env_of(max_samples=30, stopping="never"), [Plain(), Stuck()], 5)
    assert endless.measure(regret=lambda runs: runs.counts @ [0, 2, 1.5]).summary()["Stuck"]["best"]


def test_measures_under_a_budget_and_in_a_sweep():
    found = sweep({n: env_of(budget=n) for n in (12, 30)}, [Uniform(), AT2()], 30)
    found = found.measure(cost=lambda runs: runs.counts @ COSTS)
    assert found[30].summary()["Uniform"]["cost"]["mean"] == 320
    assert all("cost vs best" in text and "simple regret" in text for text in (str(found), str(found[12])))
    assert len(found.to_frame()["cost"]) == 120
    assert plots.samples_against(found, "budget", measure="cost").lines[0].get_ydata().tolist() == [128, 320]


@pytest.mark.parametrize(
    ("measures", "words"),
    [
        ({}, "needs a function"),
        ({"cost": 3}, "must be a function"),
        ({"cost": lambda runs: runs.samples.mean()}, "a number for each of the 200 runs"),
        ({"cost": lambda runs: runs.counts}, r"shape \(200, 3\)"),
        ({"cost": lambda runs: runs.reports["calls"]}, "runs of 'at2'"),
        *(({name: lambda runs: runs.samples}, "cannot be named") for name in ("mean", "samples", "best", "count_0")),
    ],
)
def test_bad_measures_are_refused(results, measures, words):
    with pytest.raises((TypeError, ValueError, KeyError), match=words):
        results.measure(**measures)


def test_a_measures_name_stays_text(results, tmp_path):
    measured = results.measure(**{"=<b>_\x1b": lambda runs: runs.samples})
    measured.to_csv(tmp_path / "runs.csv")
    rows = list(csv.DictReader((tmp_path / "runs.csv").read_text().splitlines()))
    assert [name for name in rows[0] if name.startswith("'=")]
    assert (rows[0]["report_picks_0_1"], rows[-1]["report_calls"]) == (str(results["even"].counts[0, 1] - 1), "")
    assert "<b>" not in measured._repr_html_()
    assert "\x1b" not in str(measured) + measured.to_latex()


def fixture_call(**options):
    env = BAIEnv(prior=lambda rng: rng.integers(100, size=3) / 25, delta=0.1, epsilon=0.5)
    return benchmark(env, {"even": Counting()}, 8, **options).measure(cost=lambda runs: runs.counts @ COSTS)


def test_results_of_format_4_open(tmp_path):
    fresh = fixture_call()
    fresh.save(tmp_path / "results")
    assert str(load_results(tmp_path / "results")) == str(fresh)
    for path in tmp_path / "results", FIXTURES / "results-v4.npz":
        runs = load_results(path)["even"]
        assert_counted(runs)
        np.testing.assert_array_equal(runs.measures["cost"], runs.counts @ COSTS)
        np.testing.assert_array_equal(runs.true_means, fresh["even"].true_means)


def test_chunks_of_format_3_resume(tmp_path, monkeypatch):
    """The fixture's chunk is given this folder's digest, which depends on the version of Python."""
    fresh = fixture_call(out=tmp_path / "first")
    folder = shutil.copytree(tmp_path / "first", tmp_path / "second")
    chunk = sorted(folder.glob("chunk-*"))[1]
    with files.reading_archive(chunk, "bai-gym chunk", 3) as (header, _):
        digest = header["settings"]
    with files.reading_archive(FIXTURES / "chunk-v3.npz", "bai-gym chunk", 3) as (header, arrays):
        files.write_archive(chunk, header | {"settings": digest}, arrays)
    monkeypatch.delattr(job.Job, "run")
    resumed = fixture_call(out=folder)
    assert_counted(resumed["even"])
    np.testing.assert_array_equal(resumed["even"].true_means, fresh["even"].true_means)


def test_chunks_without_the_reports_are_played_again(tmp_path):
    benchmark(env_of(), [AT2(0.5)], 8, out=tmp_path)
    runs = benchmark(env_of(), [reporting(AT2(0.5), "alpha")], 8, out=tmp_path)["AT2"]
    assert runs.reports["alpha"].tolist() == [0.5] * 8


def test_an_end_near_0_keeps_its_sign_and_an_agent_without_values_is_marked(results):
    spread = np.resize([-300.0, 300.0], 200)
    shift = stats.t.ppf(0.975, 199) * stats.sem(spread) + 0.03
    measured = results.measure(cost=lambda runs: spread + shift if runs.reports else 0 * spread)
    assert "+42 [0.03, 84]" in str(measured)
    partial = results.measure(calls=lambda runs: runs.reports.get("calls", np.full(200, np.nan)))
    legend = plots.samples_against({1: partial}, "x", measure="calls").get_legend()
    assert [text.get_text() for text in legend.get_texts()] == ["even", "at2 (no value)"]
