import math
import pickle
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
import race_error_rates
from common import kinds
from matplotlib import pyplot

from bai_gym import Verdict, plots, race
from bai_gym.live.racing.paired import RaceSettings

pytestmark = pytest.mark.filterwarnings("ignore:The results drift")
UNIT = {"bounds": (0, 1), "seed": 0}


def table(means, items=600, seed=0):
    rng = np.random.default_rng(seed)
    return np.array(means)[:, None] + rng.uniform(0, 0.3, items) + rng.uniform(0, 0.2, (len(means), items))


def arms_on(scores, calls=None):
    def arm(name):
        return lambda item: (calls is None or calls.append((name, item)), scores[name][item])[1]

    return {name: arm(name) for name in range(len(scores))}


@pytest.mark.parametrize("bounds", [(0, 1), None])
@pytest.mark.parametrize("minimize", [False, True])
def test_a_race_finds_the_best_and_accounts_for_every_call(bounds, minimize):
    scores, calls = table([0.1, 0.4, 0.0, 0.35]), []
    verdict = race(arms_on(scores, calls), range(600), bounds=bounds, minimize=minimize, seed=1)
    best = 2 if minimize else 1
    assert isinstance(verdict, Verdict) and verdict.stopped and verdict.best == best and not verdict.cautions
    assert len(set(calls)) == len(calls) == verdict.samples == 2400 - verdict.calls_saved < 1200
    for arm, count in verdict.dropped.items():
        items = [item for name, item in calls if name == arm]
        low, high = verdict.difference_intervals[arm]
        assert count == len(items) and verdict.means[arm] == pytest.approx(scores[arm, items].mean())
        assert verdict.differences[arm] == pytest.approx((scores[arm] - scores[best])[items].mean())
        assert low < (scores[arm] - scores[best]).mean() < high
        assert verdict.intervals[arm][0] < scores[arm].mean() < verdict.intervals[arm][1]
    assert repr(pickle.loads(pickle.dumps(verdict))) == repr(verdict)
    assert ("Gaussian" in verdict.assumptions) == (bounds is None)


def test_no_arm_is_decided_before_min_samples_or_the_end_of_a_list():
    arms = arms_on(table([0.5, 0.0, 0.0]))
    assert set(race(arms, range(600), min_samples=77, **UNIT).counts.values()) == {77}
    assert race(arms, range(50), min_samples=77, **UNIT).stopped
    assert "77 samples" in race(arms, range(600), min_samples=77, max_samples=200, **UNIT).held


def test_the_scale_of_the_scores_does_not_matter():
    scores = table([0.1, 0.12, 0.0])
    plain = race(arms_on(scores), range(600), epsilon=0.02, **UNIT)
    turned = race(arms_on(5 - 40 * scores), range(600), epsilon=0.8, bounds=(-35, 5), minimize=True, seed=0)
    assert (plain.best, plain.counts) == (turned.best, turned.counts)


def test_endless_items_are_seeds_and_each_round_has_an_order_of_its_own():
    def calls_of(seed):
        calls = []
        arms = [lambda item, arm=arm: calls.append((item, arm)) or 0.5 for arm in range(3)]
        assert not race(arms, bounds=(0, 1), max_samples=902, seed=seed).stopped
        return calls

    calls = calls_of(2**62)
    items = [item for item, _ in calls[::3]]
    assert len(set(items)) == 300 and all(type(item) is int and 0 <= item < 2**31 for item in items)
    assert all(70 < [arm for _, arm in calls[::3]].count(arm) < 130 for arm in range(3))
    assert calls == calls_of(2**62) and not set(calls) & set(calls_of(1))


def test_identical_arms_end_by_epsilon_the_items_or_the_limit():
    twins = [lambda item: item % 7 / 7] * 2
    assert race(twins, epsilon=0.05, **UNIT).stopped
    tie = race(twins, range(99), **UNIT)
    assert tie.stopped and tie.tied == [1] and "ties" in repr(tie) and tie.difference_intervals[1] == (0, 0)
    sample = race(twins, range(99), population=True, **UNIT)
    assert not sample.stopped and sample.samples == 198 and "ran out" in repr(sample)
    assert race(twins, max_samples=501, **UNIT).samples == 500


def test_the_end_of_a_list_tells_rounding_from_a_lead():
    assert race(arms_on([[0.1, 0.2], [0.3, 0.0]]), range(2), **UNIT).tied
    close = race(arms_on([[0.1, 0.2], [0.3, 1e-13]]), range(2), **UNIT)
    assert close.best == 1 and not close.tied


def test_without_bounds_coarse_differences_hold_the_stop():
    rare = [lambda item: 0.9, lambda item: 0.8 + 200 * (item == 5)]
    with pytest.warns(UserWarning, match="bounds"):
        held = race(rare, range(10, 2000), population=True, seed=0)
    assert not held.stopped and kinds(held, "hold") == ["few-values"]
    assert "bounds" in held.held and "bounds" in held.cautions[0]
    with pytest.warns(UserWarning, match="held"):
        assert race(rare, range(1000), seed=0).best == 1
    with pytest.warns(UserWarning, match="bounds"):
        endless = race([lambda item: (item * 0.1 + 0.2) - item * 0.1, lambda item: 0.1], seed=0)
    assert endless.stopped and endless.counts[0] >= 598 and "No error rate" in repr(endless)


def test_an_arm_that_drifts_by_itself_gets_a_caution():
    rng = np.random.default_rng(0)
    with pytest.warns(UserWarning, match="drift"):
        verdict = race([lambda item: rng.normal(), lambda item: rng.normal(item / 100 - 0.2, 0.2)], delta=1e-6, seed=0)
    assert "δ =" not in repr(verdict)


@pytest.mark.parametrize("name", race_error_rates.CASES)
def test_each_case_of_the_error_rates_runs(name):
    assert race_error_rates.measure(race_error_rates.CASES[name], 1, 0.05)[0, -1] > 0


@pytest.mark.parametrize("options", [UNIT, UNIT | {"epsilon": 1e-4}, {"population": True}], ids=["blend", "pairs", "t"])
def test_errors_stay_within_delta_and_a_weakened_test_passes_it(options, monkeypatch):
    def too_many_errors(races=40, delta=0.2):
        errors = 0
        for seed in range(races):
            rng = np.random.default_rng([seed, 7])
            if "bounds" in options:
                arms, items = race_error_rates.one_more(30, rng, items=60)
            else:
                arms, items = race_error_rates.listed(*rng.normal(np.eye(30, 1) * 1e-3, 1, (30, 60)))
            with warnings.catch_warnings(action="ignore"):
                errors += 0 in race(arms, items, delta=delta, **options | {"seed": seed}).dropped
            if errors > delta * races:
                return True
        return False

    assert not too_many_errors()
    monkeypatch.setattr(RaceSettings, "level", property(lambda settings: -math.log(settings.problem.delta)))
    assert too_many_errors()


def test_an_executor_makes_the_same_calls_and_verdict():
    scores, alone, together = table([0.1, 0.2, 0.0]), [], []
    verdict = race(arms_on(scores, alone), range(600), **UNIT)
    with ThreadPoolExecutor(5) as pool:
        assert repr(race(arms_on(scores, together), range(600), executor=pool, **UNIT)) == repr(verdict)
    assert sorted(alone) == sorted(together)


def test_dask_takes_no_two_calls_for_one_and_leaves_items_alone():
    from distributed import Client

    items = [(len, "ab"), (len, "abc")] * 6
    arms = {"first": lambda item: len(item[1]) / 4, "second": lambda item: len(item[1]) / 5}
    noise = [lambda item: float(np.random.default_rng().random())] * 2
    local = {"protocol": "tcp://", "host": "127.0.0.1", "dashboard_address": None}
    local["scheduler_kwargs"] = {"dashboard_address": "127.0.0.1:0"}
    with Client(n_workers=1, threads_per_worker=2, processes=False, **local) as client:
        assert repr(race(arms, items, executor=client, **UNIT)) == repr(race(arms, items, **UNIT))
        assert not race(noise, [0] * 3, executor=client.get_executor(), **UNIT).tied


@pytest.mark.parametrize("threads", [False, True])
@pytest.mark.parametrize("bad", [math.nan, math.inf, 1.5, "0.5", None, [0.5], KeyError("lost")])
def test_a_bad_call_names_its_arm_and_item(bad, threads):
    def faulty(item):
        if item == "plum" and isinstance(bad, Exception):
            raise bad
        return bad if item == "plum" else 0.5

    with ThreadPoolExecutor(2) as pool, pytest.raises(Exception, match="arm 'b' on item 'plum'") as caught:
        race({"a": lambda _: True, "b": faulty}, ["fig", "plum"], executor=pool if threads else None, **UNIT)
    assert not caught.value.verdict.stopped


def test_ctrl_c_gives_the_verdict_on_the_whole_rounds():
    calls = iter(range(15))

    def arm(item):
        if next(calls, None) is None:
            raise KeyboardInterrupt
        return 0.5

    with pytest.warns(UserWarning, match="interrupted"):
        assert race([arm, arm], **UNIT).counts == {0: 7, 1: 7}


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"items": []}, "empty"),
        ({"items": 100}, "a range"),
        ({"items": "abc"}, "a list"),
        ({"items": {1, 2}}, "sorted"),
        ({"items": pd.DataFrame({"a": [1]})}, "rows"),
        ({"arms": [abs, 3]}, r"f\(item\)"),
        ({"arms": [abs]}, "two arms"),
        ({"arms": [abs] * 3001}, "3,000"),
        ({"bounds": (1, 0)}, "low < high"),
        ({"bounds": (0, 1), "epsilon": 1}, "epsilon"),
        ({"population": "yes"}, "population"),
        ({"max_samples": 1}, "max_samples"),
        ({"executor": ThreadPoolExecutor}, "executor"),
        ({"batch": 0}, "batch"),
        ({"items": range(5), "population": True, "min_samples": 6}, "only 5 items"),
        ({"out": 3}, "file's name"),
    ],
)
def test_bad_arguments_are_named(keywords, message):
    with pytest.raises((ValueError, TypeError), match=message):
        race(**{"arms": [abs, abs]} | keywords)


@pytest.mark.parametrize("items", [iter([1, 2, 6]), np.array([1, 2, 6]), pd.Series([1, 2, 6], index=[7, 0, 1])])
def test_items_may_be_any_kind_of_list(items):
    assert race([float, lambda item: 0], items).means[0] == 3


def test_the_bar_and_the_plot_show_the_race(capsys):
    arms = dict(zip(["$a$", "b\x1b[2J", *"cdefghij"], arms_on(table(np.linspace(0.4, 0, 10))).values(), strict=True))
    with warnings.catch_warnings(action="error"):
        verdict = race(arms, range(600), progress=True, **UNIT)
        ax = plots.race(verdict)
        ax.figure.canvas.draw()
    assert "evidence" in capsys.readouterr().err and "\x1b" not in repr(verdict)
    crosses = [tuple(line.get_xydata()[0]) for line in ax.lines if line.get_marker() == "x" and len(line.get_xdata())]
    ends = [(count, verdict.differences[name]) for name, count in verdict.dropped.items()]
    np.testing.assert_allclose(sorted(crosses), sorted(ends))
    pyplot.close("all")


@pytest.mark.parametrize("minimize", [False, True])
def test_an_arm_that_has_shown_one_score_neither_wins_nor_loses_early(minimize):
    rng = np.random.default_rng(0)
    with pytest.warns(UserWarning, match="held"):
        verdict = race([lambda item: 0.0, lambda item: rng.normal(5)], minimize=minimize, seed=0)
    assert verdict.stopped and verdict.counts[0] >= 598
