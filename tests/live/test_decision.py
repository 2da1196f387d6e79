"""The one decision, the interface that a test supplies, and the exporters."""

import dataclasses
import html
import pickle
import re
import subprocess
import sys
from functools import cached_property

import numpy as np
import pytest
from common import kinds, prose, told

from bai_gym import Verdict, race
from bai_gym.live import wording
from bai_gym.live.decision import decide
from bai_gym.live.export import Report
from bai_gym.live.verdict import Assessment, Context, Terms
from bai_gym.support.findings import Finding, FindingWarning, Level, option

PASSES, FAILS, ONE_OPEN = {"a": "passed"}, {"a": "failed", "b": "passed"}, {"a": "failed", "b": "open"}


def finding(level, **more):
    return Finding("some-kind", Level(level), "Some text.", **more)


@pytest.mark.parametrize(
    ("settled", "standing", "findings", "gate", "expected"),
    [
        (True, {}, [], False, (True, "proven", 0)),
        (False, {}, [], True, (False, "none", 3)),
        (True, PASSES, [finding("note")], True, (True, "proven", 0)),
        (True, PASSES, [finding("guess")], True, (True, "assumed", 0)),
        (True, PASSES, [finding("guess"), finding("unproven")], True, (True, "none", 0)),
        (True, PASSES, [finding("caution")], True, (True, "none", 3)),
        (True, PASSES, [finding("caution", arms=())], True, (True, "none", 3)),
        (True, PASSES, [finding("note", blocks_a_pass=True)], False, (True, "proven", 3)),
        (True, PASSES, [finding("hold")], True, (False, "none", 3)),
        (True, FAILS, [], False, (True, "proven", 1)),
        (True, FAILS, [finding("caution")], True, (True, "none", 3)),
        (True, FAILS, [finding("caution", arms=("a",))], True, (True, "none", 3)),
        (True, FAILS, [finding("caution", arms=("the baseline",))], True, (True, "none", 3)),
        (True, FAILS, [finding("caution", arms=("b",))], True, (True, "none", 1)),
        (False, ONE_OPEN, [], True, (True, "proven", 1)),
        (False, ONE_OPEN, [], False, (False, "none", 1)),
        (False, ONE_OPEN, [finding("hold", arms=("b",))], True, (True, "proven", 1)),
        (False, ONE_OPEN, [finding("hold")], True, (False, "none", 3)),
    ],
)
def test_the_stop_the_guarantee_and_the_exit_status(settled, standing, findings, gate, expected):
    assert decide(settled, standing, findings, gate)[:3] == expected


# A test that is not one of ours.


class OwnTerms(Terms):
    def report(self, verdict, verbose=False):
        columns = {"standing": list(verdict.standing.values())}
        return Report([f"status {verdict.exit_status}", *verdict.cautions], "case", list(verdict.standing), columns, [])

    def assumptions(self, verdict):
        return "Nothing."


class OwnAssessment(Assessment):
    checked = 0

    def tested_standing(self):
        return {"parse": "passed", "load": "passed"}

    def check(self):
        self.checked += 1
        return []

    def samples_needed(self):
        return 7

    @cached_property
    def _terms(self):
        return OwnTerms(self.findings, True, {}, self.context)


def test_another_test_supplies_a_verdict_and_pays_for_its_checks_only_when_they_are_read():
    verdict = (assessment := OwnAssessment(True, Context())).verdict()
    assert (verdict.stopped, verdict.standing["load"], verdict.held, verdict.samples_to_go) == (True, "passed", None, 0)
    assert assessment.checked == 0
    assert (verdict.guarantee, verdict.exit_status, verdict.cautions, assessment.checked) == ("proven", 0, [], 1)
    assert str(verdict).split() == ["status", "0", "case", "standing", "parse", "passed", "load", "passed"]


def test_a_hold_from_outside_the_test_opens_every_standing():
    verdict = OwnAssessment(True, Context([finding("hold")], gate=True)).verdict()
    assert (verdict.stopped, set(verdict.standing.values()), verdict.held) == (False, {"open"}, "Some text.")


@pytest.mark.parametrize(("gate", "cautions", "guarantee"), [(False, [], "proven"), (True, ["some-kind"], "none")])
def test_a_note_that_blocks_a_pass_is_a_caution_under_a_gate(gate, cautions, guarantee):
    verdict = OwnAssessment(True, Context([finding("note", blocks_a_pass=True)], gate=gate)).verdict()
    assert (kinds(verdict), verdict.guarantee, verdict.exit_status) == (cautions, guarantee, 3)


def test_an_option_is_spelled_as_its_user_would_write_it():
    found = Finding("some-kind", Level.CAUTION, f"Set {option('min_samples', '=9')}.")
    said = [OwnAssessment(True, Context([found], cli=cli)).verdict().cautions for cli in (False, True)]
    assert (said, str(FindingWarning(found))) == ([["Set min_samples=9."], ["Set --min-samples."]], said[0][0])


def test_a_verdict_and_its_exporters_load_neither_numba_nor_scipy():
    modules = "bai_gym.live.verdict, bai_gym.live.wording, bai_gym.cli.output"
    code = f"import sys, {modules}; print(sorted({{'numba', 'scipy'}} & sys.modules.keys()))"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout == "[]\n"


# What a program can do with a verdict.


def constant_race(names, **options):
    arms = {name: lambda _, score=score: score for score, name in enumerate(names)}
    return race(arms, range(60), bounds=(0, len(names)), seed=0, **options)


def test_a_verdict_can_be_built_changed_and_pickled_before_it_is_read():
    verdict = constant_race(["old", "new"], baseline="old")
    unread = pickle.loads(pickle.dumps(verdict))
    rebuilt = Verdict(**{field.name: getattr(verdict, field.name) for field in dataclasses.fields(verdict)})
    assert str(unread) == str(rebuilt) == str(verdict)
    assert [each.exit_status for each in (unread, rebuilt, dataclasses.replace(verdict, stopped=False))] == [0, 0, 3]


def test_markdown_html_and_text_show_the_same_table_and_names_stay_text():
    names = ["a|b", "*[x](http://y)*", "<img src=x>", "`$z$` \\", "@team #1\n# two", "&amp; _u_ ~~v~~"]
    verdict = constant_race(names)
    lines = [line for line in verdict.to_markdown().splitlines() if line.startswith("| ")]
    rows = [re.findall(r" ((?:\\.|[^\\|])*) \|", line[1:]) for line in lines]
    unescaped = [[re.sub(r"\\(.)", r"\1", cell) for cell in row] for row in rows]
    in_html = [re.findall(r"<t[hd] [^>]*>(.*?)</t[hd]>", row) for row in re.findall("<tr>.*", verdict._repr_html_())]
    assert unescaped == [list(map(html.unescape, row)) for row in in_html]
    assert {row[0] for row in unescaped[1:]} == {name.replace("\n", "\\n") for name in names}
    assert all(" ".join(" ".join(row).split()) in prose(verdict) for row in unescaped)
    assert not re.search(r"[*_`$<>\[\]~&@#]|:/", re.sub(r"\\.", "", verdict.to_markdown()))


# Numbers.


@pytest.mark.parametrize(("delta", "text"), [(0.05, "5%"), (0.01 / 3, "0.334%"), (0.07, "7%"), (1e-6, "0.0001%")])
def test_an_error_rate_is_short_and_never_too_low(delta, text):
    assert f"Wrong at most {text} of the time" in prose(constant_race("ab", delta=delta))


def test_a_setting_is_shown_whole_only_if_it_is_short():
    values = 1 / 3, 0.1 + 0.2, 1234567, 0.00125
    assert [wording.amount(value, "") for value in values] == ["0.3333", "0.3", "1234567", "0.00125"]


def test_zero_has_no_sign():
    rewards = np.resize([-100.0, 100.0], 40)
    verdict = told([rewards, rewards - 0.01], "gaussian-unknown", baseline=0).verdict()
    assert re.search(r" 0 \[-\d+, \d+\]", str(verdict))
    assert [wording.number(value, 1, "+") for value in (-0.01, -0.0, 0.01, -0.1)] == ["0.0", "0.0", "0.0", "-0.1"]
