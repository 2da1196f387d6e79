import itertools
import signal
import threading
import time
from collections import Counter
from concurrent.futures import CancelledError, Executor, Future, ThreadPoolExecutor

import numpy as np
import pytest

from bai_gym import Experiment, identify
from bai_gym.live import calls as calling
from bai_gym.live.unpaired import Record

pytestmark = pytest.mark.filterwarnings("ignore::bai_gym.support.findings.CautionWarning")


@pytest.fixture
def pool():
    with ThreadPoolExecutor(4) as executor:
        yield executor


def test_threads_lose_no_reward_and_no_request():
    experiment, ones = Experiment(2, "bernoulli"), np.ones(20_000)

    def work(_):
        for _ in range(15):
            experiment.tell(0, ones)
            experiment.ask(10)
            assert experiment.verdict().means[0] == 1

    with ThreadPoolExecutor(8) as executor:
        list(executor.map(work, range(8)))
    assert experiment.verdict().counts == {0: 8 * 15 * 20_000, 1: 0}
    assert experiment._pending.tolist() == [0, 8 * 15 * 10]


def test_every_worker_is_used_and_every_call_counts(pool):
    together, calls = threading.Barrier(4), []

    def arm(mean):
        def trial(rng):
            calls.append((mean, reward := rng.normal(mean)))
            if len(calls) <= 4 and not together.broken:
                together.wait(10)
            return reward

        return trial

    verdict = identify({mean: arm(mean) for mean in (0, 1, 2)}, seed=0, executor=pool)
    assert (verdict.stopped, verdict.best, verdict.counts) == (True, 2, Counter(mean for mean, _ in calls))
    assert len(set(calls)) == len(calls)
    assert identify([arm(0)] * 2, executor=pool, max_samples=21, stopping="never").samples == 21


def test_results_are_taken_in_the_order_of_their_starts(monkeypatch):
    class Numbering(ThreadPoolExecutor):
        numbers = itertools.count()

        def submit(self, function, rng):
            return super().submit(lambda number: time.sleep(0.01 * (number % 5 == 0)) or number, next(self.numbers))

    taken, add = [[], []], Record.add
    monkeypatch.setattr(Record, "add", lambda self, arm, got: taken[arm].extend(got) or add(self, arm, got))
    with Numbering(4) as executor:
        identify([lambda: 0, lambda: 0], executor=executor, max_samples=40, stopping="never")
    assert all(own == sorted(own) for own in taken)
    assert sorted(taken[0] + taken[1]) == list(range(40))


@pytest.mark.parametrize(("late", "stands"), [(4.0, True), (-1000.0, False)])
def test_a_stop_stands_unless_the_trials_still_running_change_the_answer(late, stands):
    class Scripted(Executor):
        _max_workers, rewards = 4, itertools.chain([0, 30, 27, late], itertools.repeat(0))

        def submit(self, *call):
            (future := Future()).set_result(next(self.rewards))
            return future

    def once(total, delta):
        return 0.0 if total == 3 else np.inf

    verdict = identify([lambda: 0] * 2, family="gaussian", stopping=once, executor=Scripted(), max_samples=8)
    assert (verdict.stopped, verdict.samples) == ((True, 4) if stands else (False, 8))


def failing(finished, fail):
    numbers = itertools.count()

    def trial(rng):
        if next(numbers) == 10:
            time.sleep(0.01)
            return fail()
        time.sleep(0.004)
        finished.append(rng.normal())
        return finished[-1]

    return [trial, trial]


@pytest.mark.parametrize(("fail", "error"), [(lambda: 1 / 0, ZeroDivisionError), (lambda: np.nan, ValueError)])
def test_an_error_loses_no_finished_trial(pool, fail, error):
    finished = []
    with pytest.raises(error) as caught:
        identify(failing(finished, fail), executor=pool, stopping="never", seed=0)
    pool.shutdown()
    assert caught.value.verdict.samples == len(finished) >= 10


def test_ctrl_c_loses_no_finished_trial_and_does_not_wait_for_a_hung_one(pool, monkeypatch):
    monkeypatch.setattr(calling, "GRACE", 0.5)
    finished, release = [], threading.Event()

    def hang():
        signal.raise_signal(signal.SIGINT)
        release.wait(30)

    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.warns(UserWarning, match="interrupted"):
            verdict = identify(failing(finished, hang), executor=pool, stopping="never", seed=0)
    finally:
        release.set()
        signal.signal(signal.SIGINT, handler)
    pool.shutdown()
    assert verdict.samples == len(finished) >= 10


def test_a_trial_that_the_executor_cancels_is_an_error_and_no_hang():
    class Closing(Executor):
        def submit(self, *call):
            (future := Future()).cancel()
            return future

    with pytest.raises(CancelledError):
        identify([lambda: 0, lambda: 1], executor=Closing())


@pytest.mark.parametrize("executor", [8, ThreadPoolExecutor, "threads"])
def test_what_is_no_executor_is_refused(executor):
    with pytest.raises(TypeError, match="executor must be"):
        identify([lambda: 0, lambda: 1], executor=executor)
