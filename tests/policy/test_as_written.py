"""Compiled code gives Python's result, or an error with the line and the cure. What cannot be compiled runs plain."""

import math
import re
import sys
import textwrap
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from both_ways import FIRST_LINE, Raised, Refused, as_python, compiled, sample_of
from common import assert_same_runs
from hypothesis import given, settings
from hypothesis import strategies as st

from bai_gym import BAIEnv, benchmark, check_agent, play
from bai_gym.policy.rule import plain_copy
from bai_gym.support.sources import is_users_file
from bai_gym.support.warning_classes import NotCompiledWarning, RepeatedTupleWarning

SHORT = BAIEnv([1, 0.5, 0.2, 0], sigma=[1, 2, 1, 0.5], stopping="never", max_samples=40)


@pytest.mark.parametrize(
    "body",
    [
        "math.log(5 * m * n**4 / (4 * x)) + float(n**8) + y ** -m",
        "ratio(self.a[1], self.zero) + min(np.log(self.zero), self.a[1] ** 0.5)",
        "y // x + y % x + n // -7 + n % -7 + round(2.5) + math.floor(n**3 * 1001 + 1) % 10",
        "folded(self.a * 2 + doubled(self.a))",
        "folded(((self.a > 0) + (self.a > 1)) * 1.0)",
        "folded(np.argsort(np.arange(8.0) % 2)) + folded((np.arange(20.0) % 3).argsort()) + self.a.argsort()[0]",
        "np.ones(3, dtype=bool).sum() + self.a.astype(int).sum() + np.argmax([x * i for i in range(4)])",
        "scipy.special.ndtr(x) + scipy.special.ndtri(x) + gammaln(n) + folded(scipy.special.betainc(m, self.w**2, x))",
    ],
)
def test_it_gives_the_very_number_that_python_does(body):
    sample = sample_of(body)
    assert compiled(sample()) == as_python(sample())


def test_the_functions_that_scipy_has_in_python_alone_agree_with_it():
    sample = sample_of("scipy.special.logsumexp(self.a * 900) + folded(scipy.special.softmax(self.a))")
    assert compiled(sample()) == pytest.approx(as_python(sample()), rel=1e-14)


@pytest.mark.parametrize(
    ("body", "outcome", "cure"),
    [
        ("power = n**5\nmath.log(power)", Raised, r"float\(t\) \*\* 4"),
        ("self.m *= n**4 * 10\n1", Raised, "64 bits"),
        ("2 ** (m - 5)", Raised, r"2\.0 \*\* power"),
        ("1 << 30 * m", Raised, "0 to 63 bits"),
        ("math.log(y)", Raised, "math.log is undefined.*test it first"),
        ("math.sqrt(self.a[1])", Raised, "math.sqrt is undefined.*test it first"),
        ("sum([math.log(value) for value in self.a if value])", Raised, "math.log is undefined"),
        ("y**0.5", Raised, "a power is undefined"),
        ("x / self.floats[2]", Raised, "test the divisor"),
        ("int(self.nan)", Raised, "keep the float"),
        ("self.a += np.ones(3)\n1", Raised, "same length"),
        ("self.a[self.a[:3] > 0].sum()", Raised, "as long as the axis"),
        ("2**-m", Refused, r"2\.0 \*\* -r"),
        ("self.wholes[0] += 0.3\n1", Refused, r"\[0\.0\] \* n"),
        ("len(self.floats * 2)", Refused, "make it a NumPy array"),
        ("self.floats[:] = np.ones(1)\n1", Refused, "one number at a time"),
        ("~(x > y)", Refused, r"int\(flag\)"),
        ("self.a += self.a[::-1]\n1", Refused, r"\.copy\(\)"),
        ("np.clip(self.w, 0.5, 2.5)[0]", Refused, "pass it floats"),
        ("np.float32(x) ** m", Refused, "use int64 or float64"),
        ("round(x, 1)", Refused, "np.round"),
    ],
)
def test_a_departure_of_numba_is_an_error_with_its_line_and_cure(body, outcome, cure):
    result = compiled(sample_of(body)())
    assert type(result) is outcome
    assert re.match(f"mine.py, line {FIRST_LINE}: .*{cure}", result)


def test_an_error_in_a_helper_passes_through_a_comprehension():
    assert "test the divisor" in compiled(sample_of("sum([ratio(x, value) for value in self.floats if value >= 0])")())


def test_try_is_refused():
    assert "test for the case with if" in compiled(sample_of("try:\n    x = 1 / x\nexcept Exception:\n    pass\nx")())


def test_an_array_over_a_backward_range_is_an_error():
    assert "ends before it starts" in compiled(sample_of("len(np.array([i for i in range(n, m)]))")())


def test_a_variable_that_was_never_set_is_an_error_only_where_it_is_read():
    sample = sample_of("if m > 5:\n    best = 1\nbest")
    assert compiled(sample(m=6)) == 1
    assert re.match(f"mine.py, line {FIRST_LINE + 2}: UnboundLocalError.*give it a value", compiled(sample(m=3)))


LEAVES = [
    "x",
    "y",
    "n",
    "m",
    "k",
    "2",
    "-1",
    "0.5",
    "0",
    "n**4",
    "self.a[1]",
    "self.a[2]",
    "self.w[1]",
    "self.floats[m%3]",
    "self.wholes[1]",
    "(x>y)",
    "(m==0)",
]
FORMS = [
    *[f"({{}} {sign} {{}})" for sign in ("+", "-", "*", "*", "/", "/", "//", "%", "<", "or")],
    *[
        f"{name}({{}})"
        for name in ["math.log", "math.sqrt", "math.exp", "math.floor", "np.sqrt", "abs", "int", "float", "round", "-"]
    ],
    *["min({}, {})", "max({}, {})", "ratio({}, {})", "({} if x > y else {})", "({})**2", "({})**(m - 2)", "2**({}%70)"],
]
EXPRESSIONS = st.recursive(
    st.sampled_from(LEAVES),
    lambda parts: st.builds(str.format, st.sampled_from(FORMS), parts, parts),
    max_leaves=6,
)
TARGETS = st.sampled_from(["k", "k", "self.x", "self.m", "self.a[1]", "self.w[1]", "self.floats[0]", "self.wholes[1]"])
RULES = st.builds("k = m\n{} {} {}\n{} + {}".format, TARGETS, st.sampled_from(["=", "+=", "*="]), *[EXPRESSIONS] * 3)
STATES = [(0.3, -2.5, 30_000, 3), (0.0, 7.0, 5, 0), (-1e-3, 0.0, 2_000, 1), (1e200, 2.0, 70_000, 8), (2.0, 1.5, 0, -4)]


def differences_in(body):
    """The states in which compiled code gives a number, and Python an error or another number."""
    sample, found = sample_of(body), []
    for state in STATES:
        result = compiled(sample(*state))
        if isinstance(result, Refused | Raised):
            assert result.startswith("mine.py, line ")
        elif isinstance(expected := as_python(sample(*state)), Raised) or result != pytest.approx(
            expected, rel=1e-12, nan_ok=True
        ):
            found.append((state, result, expected))
    return found


@given(RULES)
@settings(max_examples=50)
def test_small_arithmetic_rules_show_no_silent_difference(body):
    assert differences_in(body) == []


RULE = """
import functools, math, random
import numpy as np
import scipy.stats
from numpy.random import dirichlet, ranf
from bai_gym import Rule

@functools.lru_cache
def cached(total): return total % 3

class Mine(Rule):
    {}
    def prepare(self, problem):
        K, self.delta = problem.n_arms, problem.delta
        {}
    def choose(self, evidence):
"""
CHOOSE = RULE.count("\n") + 1


def rule_of(prepare, choose, member=""):
    scope = {"__name__": "mine"}
    exec(compile(RULE.format(member, prepare) + textwrap.indent(choose, " " * 8), "mine.py", "exec"), scope)
    return scope["Mine"]()


PLAIN = {
    "fractions": ("self.sums = [0] * K", "self.sums[evidence.least_pulled] += 0.3\nreturn int(sum(self.sums)) % 4"),
    "negative power": ("self.round = 1", "return int(4 * 2 ** -self.round)"),
    "view": (
        "self.table = np.zeros((2, K)); self.row = self.table[0]",
        "self.table[0, 2] = 1\nreturn self.row.argmax()",
    ),
    "same array": ("self.old = self.new = np.zeros(K)", "self.new[2] = 1\nreturn self.old.argmax()"),
    "same rows": ("self.wins = [[0.0] * K] * K", "self.wins[0][1] = 2.0\nreturn int(self.wins[3][1])"),
    "dict": ("self.next = {0: 1, 1: 3}", "return self.next[evidence.total % 2]"),
    "remove": (
        "self.left = list(range(K))",
        "self.left.remove(arm := self.left[0])\nself.left.append(arm)\nreturn arm",
    ),
    "generator": ("pass", "return int(max(count for count in evidence.counts)) % 4"),
    "stats": ("pass", "return int(4 * scipy.stats.norm.cdf(evidence.normal()))"),
    "rng": ("self.rng = np.random.default_rng(0)", "return self.rng.integers(4)"),
    "cache": ("pass", "return cached(evidence.total)"),
}


@pytest.mark.parametrize("name", PLAIN)
def test_what_cannot_be_compiled_runs_as_plain_python_with_one_warning(name):
    rule = rule_of(*PLAIN[name])
    with warnings.catch_warnings(record=True, action="always") as caught:
        results, episode = benchmark(SHORT, {"rule": rule}, 3), play(SHORT, type(rule)(), 0)
    (warning,) = caught
    assert re.fullmatch(
        f"mine.py, line {CHOOSE}: .{{,170}}plain Python, often hundreds of times as slowly", str(warning.message)
    )
    assert (warning.lineno, results["rule"].compiled) == (CHOOSE, False)
    assert_same_runs(results, benchmark(SHORT, {"rule": plain_copy(rule)}, 3))
    assert episode.counts.tolist() == play(SHORT, plain_copy(rule), 0).counts.tolist()


@pytest.mark.parametrize(
    ("draw", "doubt"),
    [
        ("np.random.choice(4, p=np.ones(4) / 4)", ""),
        ("np.random.multinomial(1, [0.25] * 4).argmax()", ""),
        ("random.choices(range(4))[0]", ""),
        ("dirichlet([1, 1, 1, 1]).argmax()", ""),
        ("np.argmax([ranf() for _ in range(4)])", ""),
        ("np.random.default_rng().integers(4)", " unless seeded from it"),
        ("self.rng.choice(4)", " unless seeded from it"),
        ("scipy.stats.randint(0, 4).rvs()", " unless seeded from it"),
    ],
)
def test_draws_that_ignore_the_seed_are_named_before_any_other_obstacle(draw, doubt):
    rule = rule_of("self.rng = np.random.default_rng(0)", f"cached(1)\nreturn {draw}")
    with pytest.warns(NotCompiledWarning, match=rf"line {CHOOSE + 1}: .*ignore the seed{doubt}; use evidence\.choice"):
        play(SHORT, rule, 0)


def test_a_draw_that_numba_has_is_refused_too_and_the_evidence_is_not_blamed():
    with pytest.warns(NotCompiledWarning, match="ignore the seed"):
        play(SHORT, rule_of("pass", "return int(4 * ranf())"), 0)
    with pytest.warns(NotCompiledWarning, match="'cached'"):
        play(SHORT, rule_of("pass", "random = evidence.random()\nreturn cached(int(9 * random))"), 0)


def test_bad_weights_name_their_line_in_compiled_code():
    rule = rule_of("pass", "return evidence.choice(-evidence.counts)", member="compiled = True")
    with pytest.raises(ValueError, match=f"mine.py, line {CHOOSE}: .*a weight is negative"):
        benchmark(SHORT, [rule], 2)


@pytest.mark.parametrize(
    ("choose", "member", "cure"),
    [
        ("return 0", "def answer(self, evidence): return evidence.means > 0", r"answer gave array.*argmax.*top="),
        ("return 0", "def answer(self, evidence): return [0, 1]", r"answer gave \[0, 1\].*one arm"),
        ("return evidence.counts / evidence.total", "", r"choose gave array.*evidence\.choice"),
    ],
)
def test_several_values_in_place_of_one_arm_get_the_cause_and_the_cure(choose, member, cure):
    with pytest.warns(NotCompiledWarning), pytest.raises(ValueError, match=rf"mine.py, line \d+: Mine.{cure}"):
        benchmark(BAIEnv([1, 0.5, 0], budget=9), [rule_of("pass", choose, member)], 2)


def test_a_class_that_itself_asks_to_be_compiled_gets_the_error():
    rule = rule_of(*PLAIN["dict"], member="compiled = True")
    for run in lambda: benchmark(SHORT, [rule], 3), lambda: play(SHORT, rule, 0):
        with pytest.raises(TypeError, match=f"mine.py, line {CHOOSE}: .*compiled = False"):
            run()


def test_a_worker_is_sent_a_rule_that_does_not_warn_again():
    rule = rule_of(
        *PLAIN["dict"], member="def reset(self, problem, seed): assert not self.compiled; super().reset(problem)"
    )
    with ThreadPoolExecutor(1) as pool, pytest.warns(NotCompiledWarning, match="plain Python") as caught:
        benchmark(SHORT, [rule], 2, executor=pool)
    assert len(caught) == 1


@pytest.mark.parametrize(
    ("prepare", "choose"),
    [
        ("self.problem = problem", "return int(self.problem.sigma[1] / self.problem.delta) % self.problem.n_arms + 1"),
        (
            "self.sigma, self.double = problem.sigma, 2 * problem.sigma**2",
            "return (self.sigma**2 + self.double).argmax()",
        ),
    ],
)
def test_the_problem_and_its_sigma_serve_both_ways(prepare, choose):
    rule = rule_of(prepare, choose, member="compiled = True")
    assert [play(SHORT, one, 0).counts.tolist() for one in (rule, plain_copy(rule))] == [[1, 37, 1, 1]] * 2


def test_sigma_still_does_all_that_a_tuple_does():
    sigma = BAIEnv([1, 0], sigma=[1, 2]).problem.sigma
    assert (sigma, sigma + (3,), (3,) + sigma, (2.0 * sigma + 1).tolist()) == ((1, 2), (1, 2, 3), (3, 1, 2), [3, 5])  # noqa: RUF005
    with pytest.warns(RepeatedTupleWarning, match=r"write 2\.0"):
        assert 2 * sigma == (1, 2, 1, 2)


def test_the_level_of_lucb_is_right_beyond_64_bits():
    choose = "t = evidence.total\nreturn int(math.log(5 * 4 * t**4 / (4 * self.delta)) * 1e6) % 4"
    env = BAIEnv([1, 0.5, 0.2, 0], stopping="never", max_samples=60_000)
    arms = [0, 1, 2, 3, *(int(math.log(5 * 4 * t**4 / (4 * 0.001)) * 1e6) % 4 for t in range(4, 60_000))]
    (runs,) = benchmark(env, [rule_of("pass", choose, member="compiled = True")], 1).values()
    assert runs.counts[0].tolist() == np.bincount(arms).tolist()


def test_a_package_counts_as_installed_wherever_it_was_put(tmp_path, monkeypatch):
    (tmp_path / "tool-1.0.dist-info").mkdir()
    (tmp_path / "tool-1.0.dist-info" / "RECORD").write_text("tool/__init__.py,sha256=x,1\n")
    monkeypatch.syspath_prepend(tmp_path)
    assert [is_users_file(str(tmp_path / name)) for name in ("tool/__init__.py", "mine.py")] == [False, True]
    monkeypatch.setattr(sys.modules["numpy"], "__file__", str(tmp_path / "numpy" / "__init__.py"))
    assert compiled(sample_of("np.log(m - 2)")()) == 0


def test_check_agent_finds_a_rule_that_plays_otherwise_compiled():
    rounded = "odd = 2**60 + 1 if evidence.total > 500 else 0.0\nreturn 0 if odd % 2 else evidence.least_pulled"
    with pytest.raises(ValueError, match=r"one episode compiled and another as plain Python.*after 501 pulls"):
        check_agent(rule_of("pass", rounded))
