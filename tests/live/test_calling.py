"""Async arms, retries, timeouts, failures and batches, in ``race`` and ``identify``."""

import asyncio
import itertools
import signal
import subprocess
import sys
import threading
import time
from collections import Counter
from concurrent.futures import CancelledError, ThreadPoolExecutor

import numpy as np
import pytest
from common import kinds

from bai_gym import identify, race
from bai_gym.live import calls as calling
from bai_gym.support.findings import FindingWarning

pytestmark = pytest.mark.filterwarnings("ignore::bai_gym.support.findings.FindingWarning")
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
    assert (
        "first-failure" in kinds(verdict, "note")
        and "ZeroDivisionError" in verdict.notes[0]
        and "Retries" in repr(verdict)
    )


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


async def blocks(_):
    time.sleep(0.06)
    return 0.4


async def blocks_in_an_inner_task(argument):
    return await asyncio.create_task(blocks(argument))


async def needs_a_moment(_):
    for _ in range(3):
        await asyncio.sleep(0.005)
    return 0.8


async def has_its_own_timeout(argument):
    return await asyncio.wait_for(needs_a_moment(argument), 0.2)


@pytest.mark.parametrize(("slow", "sound"), [(blocks, needs_a_moment), (blocks_in_an_inner_task, has_its_own_timeout)])
def test_no_arm_is_timed_out_while_another_blocks_the_loop(door, slow, sound):
    verdict = door({"slow": slow, "sound": sound}, timeout=0.2, concurrency=16, failure=0)
    assert (verdict.best, verdict.failures["sound"]) == ("sound", 0)
    (finding,) = (finding for finding in verdict.findings if finding.kind == "blocking-arm")
    assert finding.level == "caution" and "'slow'" in finding.text and "'sound'" not in finding.text


def test_a_blocking_arm_is_only_a_note_if_no_timeout_is_scored(door):
    assert "blocking-arm" in kinds(door([blocks, steady], concurrency=16), "note")
    assert not door([needs_a_moment, steady], concurrency=16, timeout=20, failure=0).notes


def test_a_call_is_charged_for_its_own_blocking(door):
    async def polls(_):
        while True:
            time.sleep(0.01)
            await asyncio.sleep(0)

    with pytest.raises(TimeoutError):
        door([polls, steady], timeout=0.05, concurrency=2)


def one_raises_and_one_hangs(in_threads):
    hanging, over = threading.Event(), threading.Event()

    def hang(_):
        hanging.set()
        over.wait(60)

    def fail(_):
        hanging.wait(60)
        raise KeyError("no such model")

    arms = [hang, fail] if in_threads else [lambda _, arm=arm: asyncio.to_thread(arm, _) for arm in (hang, fail)]
    return arms, over


@pytest.mark.parametrize("in_threads", [False, True])
def test_an_error_does_not_wait_for_ever_for_a_call_that_hangs(door, monkeypatch, in_threads):
    monkeypatch.setattr(calling, "GRACE", 0.05)
    arms, over = one_raises_and_one_hangs(in_threads)
    with pytest.raises(KeyError, match="no such model"):
        door(arms, concurrency=2)
    over.set()


def test_an_error_is_shown_during_the_wait_and_outlives_ctrl_c(door, monkeypatch):
    shown, (arms, over) = [], one_raises_and_one_hangs(False)

    def show_and_press(finding):
        shown.append(finding)
        raise KeyboardInterrupt

    monkeypatch.setattr(calling, "GRACE", 60)
    monkeypatch.setattr(calling, "announce", show_and_press)
    with pytest.raises(KeyError, match="no such model"):
        door(arms, concurrency=2)
    over.set()
    assert [finding.kind for finding in shown] == ["call-error"] and "no such model" in shown[0].text


@pytest.mark.parametrize("first", [KeyError, KeyboardInterrupt])
def test_an_error_that_comes_later_is_told_too(door, first):
    async def fails_first(_):
        await asyncio.sleep(0.02)
        raise first

    async def fails_later(_):
        await asyncio.sleep(0.2)
        raise OSError("out of credit")

    with pytest.raises(KeyError, match="credit") if first is KeyError else pytest.warns(FindingWarning) as caught:
        door([fails_first, fails_later], concurrency=2)
    assert first is KeyError or [warning.message.finding.kind for warning in caught] == ["call-error", "interrupted"]


def test_hung_threads_do_not_keep_the_process_alive_after_ctrl_c():
    script = """if True:
        import asyncio, signal, time, bai_gym.live.calls
        bai_gym.live.calls.GRACE = 0.05
        signal.signal(signal.SIGINT, signal.default_int_handler)
        def hang(_):
            time.sleep(600)
        async def hang_in_a_thread(_):
            await asyncio.to_thread(hang, _)
        def press(_):
            time.sleep(0.3)
            signal.raise_signal(signal.SIGINT)
        bai_gym.race([hang, hang_in_a_thread, press], range(1), concurrency=3)
    """
    assert (
        "interrupted"
        in subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, timeout=300).stderr
    )


async def awaits_a_cancelled_task(_):
    task = asyncio.create_task(asyncio.sleep(60))
    asyncio.get_running_loop().call_soon(task.cancel)
    await task


def runs_a_loop_of_its_own(argument):
    asyncio.run(awaits_a_cancelled_task(argument))


def awaits_a_cancelled_future(_):
    raise CancelledError


@pytest.mark.parametrize("concurrency", [1, 2])
@pytest.mark.parametrize("arm", [awaits_a_cancelled_task, runs_a_loop_of_its_own, awaits_a_cancelled_future])
def test_a_cancelled_inner_task_is_a_failed_call(door, arm, concurrency):
    verdict = door([arm, steady], retries=1, failure=0, concurrency=concurrency)
    assert verdict.retries[0] == verdict.failures[0] == verdict.counts[0] > 0
    with pytest.raises(RuntimeError, match="was cancelled"):
        door([arm, steady], concurrency=concurrency)


@pytest.mark.parametrize("concurrency", [1, 2])
def test_each_try_of_a_batch_gets_a_fresh_list(concurrency):
    seen = []

    def consumes(items):
        seen.append(sorted(items))
        scores = [items.pop(0) / 10 for _ in range(len(items))]
        return scores if len(seen) == 3 else 1 / 0

    arms = [consumes, lambda items: [0] * len(items)]
    verdict = race(arms, range(5), batch=5, retries=2, concurrency=concurrency, **UNIT)
    assert seen == [[0, 1, 2, 3, 4]] * 3 and verdict.means[0] == pytest.approx(0.2)


def test_a_list_too_long_to_count_is_told_the_limit():
    with pytest.raises(ValueError, match="more than 10,000,000 items"):
        race([abs, abs], range(10**30))


def test_ctrl_c_between_two_tries_tells_the_error(door, monkeypatch):
    def press(self):
        raise KeyboardInterrupt

    monkeypatch.setattr(calling.Calls, "collect", press)
    with pytest.warns(FindingWarning) as warned:
        door([lambda _: 1 / 0] * 2, retries=5)
    assert warned[0].message.finding.kind == "call-error" and "ZeroDivisionError" in str(warned[0].message)


def test_a_resumed_run_gives_no_pass_on_its_old_samples():
    options = {"family": "bernoulli", "baseline": "old", "within": 0.1, "seed": 0}
    first = identify({"old": lambda: 0, "new": lambda: 1}, **options)
    again = identify({"old": lambda: 1, "new": lambda: 0}, resume=first, **options)
    assert (first.exit_status, again.exit_status, kinds(again, "note")) == (0, 3, ["reused-scores"])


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
