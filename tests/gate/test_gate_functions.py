"""`gate` on two functions: its options, what it does with benchmarks that have no result, and its reports."""

import fnmatch
import itertools
import math
import pickle
import time

import numpy as np
import pytest
from common import kinds, prose
from hypothesis import given
from hypothesis import strategies as st
from matplotlib import pyplot

from bai_gym import gate, plots
from bai_gym.live.gating.options import matches
from bai_gym.support.findings import FindingWarning

pytestmark = pytest.mark.filterwarnings("ignore::bai_gym.support.findings.FindingWarning")


def fixed(**costs):
    return lambda: costs


def in_turn(*results):
    """A function that gives these results, and then the last for ever."""
    return itertools.chain(results, itertools.repeat(results[-1])).__next__


def tied():
    """Costs that are over and under the limit in turn, against 1."""
    return itertools.cycle([0.9, 1.2]).__next__


def test_a_verdict_has_each_benchmarks_standing_ratio_and_rounds():
    verdict = gate(fixed(a=1.0, b=2.0, c=4.0), fixed(c=3.0, b=2.0, a=1.5))
    assert verdict.standing == {"a": "failed", "b": "passed", "c": "passed"} and verdict.best == ["b", "c"]
    assert verdict.ratios == {"a": 1.5, "b": 1.0, "c": 0.75} and verdict.ratio_intervals["a"] == (1.5, 1.5)
    assert verdict.counts == dict.fromkeys("abc", 8)
    assert (verdict.stopped, verdict.guarantee, verdict.exit_status) == (True, "proven", 1)
    assert repr(pickle.loads(pickle.dumps(verdict))) == repr(verdict)


def test_a_cost_right_at_the_limit_passes_however_it_is_rounded():
    old = {str(size): size * 20e-9 for size in range(1, 50)}
    verdict = gate(fixed(**old), fixed(**{name: int(name) * 21e-9 for name in old}))
    assert verdict.exit_status == 0 and verdict.samples == 6 * 49


def test_after_a_failure_it_goes_on_for_as_many_rounds_again():
    near = tied()
    verdict = gate(fixed(slow=1, near=1), lambda: {"slow": 2, "near": near()})
    assert verdict.standing == {"slow": "failed", "near": "open"} and verdict.counts["slow"] == 2 * 7


def test_the_first_decision_stands_and_its_interval_agrees():
    near, later = tied(), in_turn(*[1.0] * 6, 2.0)
    verdict = gate(fixed(a=1, near=1), lambda: {"a": later(), "near": near()}, warmup=0, max_samples=200)
    assert verdict.standing["a"] == "passed" and verdict.ratio_intervals["a"] == (0, 1)
    assert "later-rounds-differ" in kinds(verdict, "note")


def test_each_round_calls_both_sides_in_a_seeded_random_order_after_prepare():
    def calls(seed):
        made = []
        sides = [lambda name=name: made.append(name) or 1 for name in "ON"]
        gate(*sides, prepare=[lambda name=name: made.append(name) for name in "on"], warmup=14, seed=seed)
        return "".join(made)

    rounds = [calls(0)[start : start + 4] for start in range(0, 80, 4)]
    assert set(rounds) == {"oOnN", "nNoO"} and calls(0) == "".join(rounds) != calls(1)


def test_the_warm_up_does_not_count():
    assert gate(lambda: 1, in_turn(*[9] * 20, 1), warmup=20).samples == 6


def test_margins_and_choices_by_pattern():
    names = "regex[a=1]", "regex[b]", "sort", "io"
    old, new = (fixed(**dict.fromkeys(names, cost)) for cost in (1, 1.1))
    verdict = gate(old, new, {"regex*": "15%", "regex[b]": "1%", "*": "8%"}, skip="io")
    assert verdict.standing == {"regex[a=1]": "passed", "regex[b]": "failed", "sort": "failed"}
    assert "slower than allowed" in prose(verdict) and "allowed" in repr(verdict).split("\n\n")[1]
    assert list(gate(old, new, only=["*[b]", "s*"]).standing) == ["regex[b]", "sort"]
    assert "idle-pattern" in kinds(gate(old, new, skip="gone"), "note")


@given(st.text("ab*", max_size=6), st.text("ab", max_size=6))
def test_patterns_match_as_the_shells_star_does(pattern, name):
    assert matches(pattern, name) == fnmatch.fnmatchcase(name, pattern)


@pytest.mark.parametrize(
    ("old", "new", "kind"),
    [
        (fixed(a=1, b=1), fixed(a=1), "benchmark-missing"),
        (fixed(a=1, b=1), in_turn(*[{"a": 1, "b": 1}] * 4, {"a": 1}, {"a": 1, "b": 1}), "benchmark-missing"),
        (in_turn({"a": 1}, {"a": 1, "b": 1}), fixed(a=1, b=9), "benchmark-late"),
        (fixed(a=1, b=0.3), fixed(a=1, b=0.0), "zero-time"),
    ],
)
def test_a_benchmark_without_a_result_keeps_the_gate_from_passing(old, new, kind):
    verdict = gate(old, new)
    assert (verdict.exit_status, verdict.stopped, list(kinds(verdict, "hold"))) == (3, False, [kind])
    assert verdict.standing["a"] == "passed" and prose(verdict).startswith("not passed") and "'b'" in verdict.held


def test_a_benchmark_that_has_passed_and_then_goes_is_open_again():
    near = tied()
    results = [{"a": 1, "b": near()} for _ in range(10)]
    verdict = gate(fixed(a=1, b=1), in_turn(*results, {"b": 1}), warmup=0)
    assert verdict.standing == {"a": "open", "b": "passed"} and verdict.counts["a"] == 10


def test_a_failure_stands_beside_a_missing_benchmark_and_a_new_one_is_listed():
    verdict = gate(fixed(a=1, gone=1), fixed(a=2, added=1))
    assert verdict.exit_status == 1 and "'gone'" in prose(verdict) and "'added'" in prose(verdict)
    assert gate(fixed(a=1, gone=1), fixed(a=1, added=1), skip="gone").exit_status == 0


def test_counts_of_zero():
    verdict = gate(fixed(none=0, more=0, fewer=3), fixed(none=0, more=1, fewer=0))
    assert verdict.standing == {"none": "passed", "more": "failed", "fewer": "passed"}
    assert verdict.ratios == {"none": 1, "more": math.inf, "fewer": 0}


@pytest.mark.parametrize(
    ("new", "keywords", "message"),
    [
        (fixed(a=math.nan), {}, "the cost 'a' must be finite"),
        (fixed(a=-1.0), {}, "the cost 'a' must not be negative"),
        (lambda: None, {}, "must be a number, got None"),
        (dict, {}, "returned no cost"),
        (lambda: {1: 1}, {}, "name must be text"),
        (fixed(b=1), {}, "no benchmark in common"),
        ("new.json", {}, "two paths, or two functions"),
        (fixed(a=1), {"within": 0.05}, "within must be a percentage"),
        (fixed(a=1), {"within": "-5%"}, "within must be a percentage"),
        (fixed(a=1), {"within": {"b*": "1%"}}, r"within 'b\*' matches no benchmark"),
        (fixed(a=1), {"only": "b"}, "only 'b' matches no benchmark"),
        (fixed(a=1), {"only": 3}, "only takes patterns"),
        (fixed(a=1), {"skip": "*"}, "is left by skip"),
        (fixed(a=1), {"score": "min"}, "score must be one of"),
        (fixed(a=1), {"delta": 1}, "delta must lie"),
        (fixed(a=1), {"measure": "B/op"}, "a function returns its costs"),
        (fixed(a=1), {"time_limit": 0}, "time_limit must be above 0"),
        (fixed(a=1), {"max_samples": 1}, "max_samples must be at least 2"),
        (fixed(a=1), {"prepare": "make"}, "prepare must be a function"),
        (fixed(a=1), {"markdown": "no/such/folder.md"}, "cannot write"),
        (fixed(a=1), {"plot": "gate.txt"}, "a plot's name must end"),
    ],
)
def test_bad_input_names_its_cause(new, keywords, message):
    with pytest.raises((ValueError, TypeError), match=message):
        gate(fixed(a=1), new, **keywords)


def failing_after(calls, error):
    costs, count = tied(), itertools.count()

    def side():
        if next(count) == calls:
            raise error
        return costs()

    return side


def test_an_error_names_its_side_and_carries_the_standings():
    with pytest.raises(RuntimeError, match=r"new side, run 5") as caught:
        gate(lambda: 1, failing_after(4, RuntimeError("broken")))
    assert caught.value.verdict.samples == 3


def test_a_report_that_cannot_be_written_does_not_lose_the_verdict(tmp_path):
    (folder := tmp_path / "reports").mkdir()
    with pytest.raises(OSError, match="cannot write") as caught:
        gate(lambda: 1, lambda: 1, prepare=lambda: folder.exists() and folder.rmdir(), markdown=folder / "a.md")
    assert caught.value.verdict.exit_status == 0


@pytest.mark.parametrize("calls", [0, 1, 9])
def test_ctrl_c_gives_the_standings_so_far(calls):
    with pytest.warns(FindingWarning, match="interrupted"):
        verdict = gate(lambda: 1, failing_after(calls, KeyboardInterrupt))
    assert (verdict.samples, verdict.exit_status) == (max(0, calls - 1), 3) and "interrupted" in prose(verdict)


def test_the_time_limit_ends_it_and_is_foreseen(monkeypatch):
    clock, costs = [0.0], tied()
    monkeypatch.setattr(time, "monotonic", lambda: clock[0])

    def slow():
        clock[0] += 100
        return costs()

    with pytest.warns(FindingWarning, match="allows about 5 rounds. A pass takes at least 6.*raise time_limit") as told:
        verdict = gate(lambda: 1, slow, seed=0)
    assert told[0].filename == __file__
    assert verdict.exit_status == 3 and 5 <= verdict.samples <= 6 and "time-limit" in kinds(verdict, "note")


def test_a_timeout_ends_a_call():
    with pytest.raises(TimeoutError):
        gate(lambda: 1, lambda: time.sleep(60), timeout=0.01)


def test_the_bar_shows_the_rounds_and_the_open_benchmarks(capsys):
    near, shown = tied(), []

    def new():
        shown.append(capsys.readouterr().err)
        if "1 of 2 open" in shown[-1]:
            raise KeyboardInterrupt
        time.sleep(0.01)
        return {"a": 1, "b": near()}

    gate(fixed(a=1, b=1), new, progress=True, time_limit=20)
    assert " rounds, 1 of 2 open" in shown[-1]


def test_markdown_has_the_failures_first_and_the_passes_folded(tmp_path):
    names = "fine", "a|b*<i>@me"
    verdict = gate(
        fixed(**dict.fromkeys(names, 1)), fixed(**dict(zip(names, (1, 2), strict=True))), markdown=tmp_path / "a.md"
    )
    text = (tmp_path / "a.md").read_text(encoding="utf-8")
    shown, folded = text.split("<details><summary>1 other passed</summary>\n\n")
    assert text == verdict.to_markdown() and text.startswith("failed: 1 of 2")
    assert r"| a\|b\*\<i\>\@me | 1 | 2 | +100% | 7 | failed |" in shown and "fine" not in shown
    assert "| fine |" in folded and folded.endswith("\n\n</details>\n")


def test_a_large_suite_fits_in_a_comment():
    costs = fixed(**{f"{'long_name_' * 9}{number}": 1234.5 for number in range(1000)})
    text = gate(costs, costs).to_markdown()
    assert len(text) < 65_536 and "And 700 more." in text


@pytest.mark.parametrize("within", ["5%", {"b": "50%"}])
def test_the_picture_has_each_change_and_the_margin(within, tmp_path):
    old, new = fixed(a=1, b=1, c=0, gone=1), fixed(a=11, b=0.9, c=1)
    ax = plots.verdict(gate(old, new, within, plot=tmp_path / "gate.svg"))
    assert [label.get_text() for label in ax.get_yticklabels()] == ["c", "a", "gone", "b"]
    drawn = np.concatenate([line.get_xdata() for line in ax.lines]).round(6)
    expected = np.arcsinh(np.array([1000, -10, 5, 5 if within == "5%" else 50]) / 15).round(6)
    assert set(expected) <= set(drawn) and ax.get_xlim()[1] > expected[0] and (tmp_path / "gate.svg").stat().st_size
    shown = [float(label.get_text().replace(",", "").replace("−", "-").rstrip("%")) for label in ax.get_xticklabels()]
    assert len(shown) > 3 and 15 * np.sinh(ax.get_xticks()) == pytest.approx(shown)
    assert {"+inf%", "no result"} <= {text.get_text() for text in ax.texts}
    pyplot.close("all")
