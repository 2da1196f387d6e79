"""Async arms, retries, timeouts, failures and batches, in ``race`` and ``identify``."""

import asyncio
import itertools
import signal
import threading
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from bai_gym import identify, race
from bai_gym.live import calls as calling

pytestmark = pytest.mark.filterwarnings("ignore:The first failure", "ignore:The re(sults|wards)")
needs_alarm = pytest.mark.skipif(not hasattr(signal, "setitimer"), reason="a plain call is ended by SIGALRM")
SCORES = np.random.default_rng(0).uniform(0, 0.5, (3, 400)) + np.array([[0], [0.2], [0.1]])
UNIT = {"bounds": (0, 1), "seed": 0}


@pytest.fixture(autouse=True)
def short_waits(monkeypatch):
    monkeypatch.setattr(calling, "FIRST_WAIT", 0.001)


@pytest.fixture(params=["race", "identify"])
def door(request):
    """Either function, for arms that take one argument and ignore it. It ends after 40 scores."""
    if request.param == "race":
        return lambda arms, **options: race(arms, max_samples=40, min_samples=99, **UNIT, **options)
    return lambda arms, **options: identify(arms, family="bounded", max_samples=40, min_samples=99, **UNIT, **options)


async def steady(_):
    return 0.5


def findings(verdict):
    return verdict.best, verdict.stopped, verdict.counts, verdict.means


@pytest.mark.parametrize("kind", ["async def", "lambda", "lambda with a timeout", "plain"])
def test_so_many_calls_are_in_flight_and_no_more(door, kind):
    flying, seen, full = [], [], threading.Event()

    def enter():
        flying.append(1)
        seen.append(len(flying))
        if len(flying) == 8:
            full.set()

    async def arm(_):
        enter()
        while not full.is_set():
            await asyncio.sleep(0.001)
        await asyncio.sleep(0.001)
        return flying.pop()

    def plain(_):
        enter()
        return full.wait(20) and flying.pop()

    chosen = {"async def": arm, "plain": plain}.get(kind, lambda argument: arm(argument))
    verdict = door([chosen, chosen], concurrency=8, timeout=20 if "timeout" in kind else None)
    assert max(seen) == 8 and verdict.samples == len(seen) == 40


def test_async_arms_run_inside_a_running_loop_and_keep_their_own_between_runs(door):
    loops = set()

    async def arm():
        loops.add(asyncio.get_running_loop())
        return 1

    async def notebook():
        return door({"async": lambda _: arm(), "plain": lambda _: 0}).means

    assert asyncio.run(notebook()) == asyncio.run(notebook()) == {"async": 1, "plain": 0} and len(loops) == 1


@pytest.mark.parametrize("batch", [None, 8])
def test_a_race_does_not_depend_on_which_calls_are_quick_or_are_tried_again(batch):
    def verdict(delay, fails):
        tries = Counter()

        def arm(row):
            async def call(item):
                tries[row, str(item)] += 1
                await asyncio.sleep(delay(row[np.min(item)]))
                if fails and tries[row, str(item)] == 1 and row[np.min(item)] < 0.2:
                    raise ConnectionError
                return np.array(row)[item]

            return call

        found = race([arm(tuple(row)) for row in SCORES], range(400), concurrency=16, batch=batch, retries=1, **UNIT)
        assert sum(found.retries.values()) == tries.total() - len(tries) and (tries.total() > len(tries)) == fails
        return findings(found)

    assert verdict(lambda score: 0, False) == verdict(lambda score: 0.004 * (score < 0.3), True)


def test_each_look_of_a_race_fills_the_slots():
    """The waves of calls count the time that a race would take if each call slept for one unit."""
    waves, waiting = itertools.count(), []

    async def call(row, item):
        waiting.append(over := asyncio.Event())
        if len(waiting) == 1:
            await asyncio.sleep(0.02)
            next(waves)
            while waiting:
                waiting.pop().set()
        await over.wait()
        return row[item]

    plain = race([row.item for row in SCORES], range(400), **UNIT)
    arms = [lambda item, row=row: call(row, item) for row in SCORES]
    verdict = race(arms, range(400), concurrency=32, timeout=60, **UNIT)
    assert verdict.best == plain.best and next(waves) <= plain.samples / 8


@pytest.mark.parametrize("options", [{}, {"concurrency": 4}])
def test_retries_and_failures_are_counted_by_arm(door, options):
    tries = Counter()

    def flaky(item_or_generator):
        tries[item_or_generator] += 1
        return 1 / (tries[item_or_generator] % 3 == 0)

    verdict = door({"flaky": flaky, "dead": lambda _: 1 / 0, "fine": steady}, retries=2, failure=0.25, **options)
    counts = verdict.counts
    assert verdict.means == {"flaky": 1, "dead": 0.25, "fine": 0.5}
    assert verdict.retries == {"flaky": 2 * counts["flaky"], "dead": 2 * counts["dead"], "fine": 0}
    assert verdict.failures == {"flaky": 0, "dead": counts["dead"], "fine": 0}
    assert "ZeroDivisionError" in verdict.notes[0] and "Retries" in repr(verdict)


def test_the_waits_grow_and_the_last_error_is_raised(door, monkeypatch):
    monkeypatch.setattr(calling, "FIRST_WAIT", 0.01)
    moments = []
    with pytest.raises(ZeroDivisionError, match="came from") as caught:
        door([lambda _: moments.append(time.monotonic()) or 1 / 0, steady], retries=3)
    assert (np.diff(moments) >= [0.01, 0.03, 0.09]).all() and caught.value.verdict.retries[0] == 3


def test_a_bad_score_is_no_failure(door):
    with pytest.raises(ValueError, match="nan"):
        door([lambda _: np.nan, steady], retries=2, failure=0)


async def hangs(_):
    await asyncio.sleep(60)


def hangs_plainly(_):
    try:
        time.sleep(60)
    except Exception:
        return 1


@pytest.mark.parametrize("slow", [hangs, pytest.param(hangs_plainly, marks=needs_alarm)])
def test_a_timeout_ends_a_call(door, slow):
    with pytest.raises(TimeoutError, match=r"0\.01 s"):
        door([slow, steady], timeout=0.01)
    verdict = door([slow, slow], timeout=0.005, failure=0)
    assert verdict.failures == verdict.counts and verdict.samples == 40


@needs_alarm
def test_a_timeout_leaves_the_programs_own_alarm_alone():
    before = signal.signal(signal.SIGALRM, signal.SIG_IGN), signal.setitimer(signal.ITIMER_REAL, 500)
    race([abs, abs], timeout=5, max_samples=4)
    assert 400 < signal.setitimer(signal.ITIMER_REAL, *before[1])[0] <= 500
    assert signal.signal(signal.SIGALRM, before[0]) == signal.SIG_IGN


def test_a_timeout_is_refused_where_a_call_cannot_be_ended(door):
    arms, options = [lambda _: 0.5] * 2, {"timeout": 1, "failure": 0}
    with ThreadPoolExecutor(2) as pool:
        for attempt in (
            lambda: door(arms, executor=pool, **options),
            lambda: door(arms, concurrency=2, **options),
            pool.submit(door, arms, **options).result,
        ):
            with pytest.raises(ValueError, match="timeout cannot end"):
                attempt()
        assert pool.submit(door, [steady, steady], **options).result().samples == 40


def test_an_error_awaits_the_coroutines_in_flight(tmp_path):
    finished, out = [], tmp_path / "race.jsonl"

    async def arm(item):
        await asyncio.sleep(0 if item == 3 else 0.02)
        finished.append(1 / (item != 3))
        return 1

    with pytest.raises(ZeroDivisionError):
        race([arm, arm], range(10), concurrency=20, out=out, **UNIT)
    assert out.read_text().count("\n[") == len(finished) > 0


@pytest.mark.parametrize("by_signal", [True, False])
def test_ctrl_c_cancels_the_coroutines_that_hang(door, monkeypatch, by_signal):
    monkeypatch.setattr(calling, "GRACE", 0.05)
    numbers, cancelled = itertools.count(), threading.Event()

    async def arm(_):
        if (number := next(numbers)) == 6:
            try:
                await asyncio.sleep(60)
            finally:
                cancelled.set()
        if number == 7:
            if not by_signal:
                raise KeyboardInterrupt
            signal.raise_signal(signal.SIGINT)
        return 0.5

    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.warns(UserWarning, match="interrupted"):
            verdict = door([arm, arm], concurrency=2, retries=1, failure=0)
    finally:
        signal.signal(signal.SIGINT, handler)
    assert cancelled.wait(10) and verdict.samples >= 6 and not any(verdict.failures.values())


def test_resume_keeps_the_counts_of_failures():
    arms, options = [lambda: 1 / 0, lambda: 1], {"family": "bernoulli", "failure": 0, "min_samples": 50}
    verdict = identify(arms, max_samples=20, resume=identify(arms, max_samples=10, **options), **options)
    assert verdict.failures == {0: 10, 1: 0}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"concurrency": 0}, "concurrency"),
        ({"retries": -1}, "retries"),
        ({"timeout": 0}, "timeout"),
        ({"timeout": "5"}, "timeout"),
        ({"failure": 2}, "failure"),
        ({"failure": np.nan}, "failure"),
        ({"executor": ThreadPoolExecutor(1)}, "no executor"),
        ({"executor": ThreadPoolExecutor(1), "concurrency": 2}, "not both"),
    ],
)
def test_bad_options_are_named(door, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        door([steady, steady], **options)


@pytest.mark.parametrize("batch", [1, 7, 32, 1000])
def test_batches_are_lists_that_score_each_item_once(batch, tmp_path):
    sizes, seen, out = [], [], tmp_path / "race.jsonl"

    def arm(row):
        def call(items):
            assert type(items) is list
            sizes.append(len(items))
            seen.extend((row, item) for item in items)
            return SCORES[row, items]

        return call

    verdict = race([arm(row) for row in range(3)], range(400), batch=batch, out=out, **UNIT)
    assert verdict.best == 1 and len(set(seen)) == len(seen) == verdict.samples < 600
    assert max(sizes) <= batch and min(sizes) == min(batch, 32)
    assert verdict.means[0] == pytest.approx(np.mean([SCORES[cell] for cell in seen if cell[0] == 0]))
    assert race([row.item for row in SCORES], range(400), out=out, max_samples=21, **UNIT).reused == 21


def test_one_bad_item_does_not_fail_its_batch():
    arms = [lambda items: [1 / (item != 5) for item in items], lambda items: [0.9] * len(items)]
    verdict = race(arms, range(20), batch=20, failure=0, min_samples=20, **UNIT)
    assert (verdict.best, verdict.means[0], verdict.failures) == (0, 0.95, {0: 1, 1: 0})


@pytest.mark.parametrize("bad", [0.5, [0.5], "abc", {0: 1, 1: 1, 2: 1}, np.ones((3, 1)), [0.5, np.nan, 0.5]])
def test_a_batch_must_give_a_score_for_each_item(bad, tmp_path):
    out = tmp_path / "race.jsonl"
    with pytest.raises(ValueError, match=r"arm . on item"):
        race([lambda items: bad] * 2, range(3), batch=3, out=out, **UNIT)
    assert out.read_text().count("\n[") == (2 if isinstance(bad, list) and len(bad) == 3 else 0)
