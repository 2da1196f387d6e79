"""Outsized and odd files are refused early, with the limit or the cause."""

import json

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bai_gym.data import grid, read_table


def test_a_key_of_its_own_in_every_line_is_refused_early(write):
    path = write("/".join(json.dumps({"arm": "A", "reward": 1, f"k{at}": 1}) for at in range(15_000)))
    with pytest.raises(ValueError, match=r"the first 1,\d+ rows have 1,\d+ different keys, which is over the limit"):
        read_table(path)


def test_many_keys_within_an_unused_record_do_no_harm(write):
    path = write("/".join(json.dumps({"arm": "AB"[at % 2], "y": 0.5, "extra": {f"k{at}": 1}}) for at in range(3000)))
    assert read_table(path).arms["A"].size == 1500


@pytest.mark.parametrize(("opening", "closing"), [("[", "]"), ('{"a":', "}")])
@pytest.mark.parametrize("depth", [600, 50_000])
@pytest.mark.parametrize("lines", [1, 2])
def test_deep_nesting(write, opening, closing, depth, lines):
    def path(depth):
        return write("/".join([f'{{"arm": "A", "reward": 1, "x": {opening * depth}1{closing * depth}}}'] * lines))

    with pytest.raises(ValueError, match="nested deeper than the limit of 200 levels"):
        read_table(path(depth))
    assert read_table(path(190)).arms["A"].size == lines


def test_too_many_arms_are_refused_before_their_columns_are_built(write, monkeypatch):
    path = write(",".join(f"a{at}" for at in range(100_001)) + "/" + ",".join(["1"] * 100_001))
    monkeypatch.setattr(grid.Column, "filled", None)
    with pytest.raises(ValueError, match="more than 100,000 arms"):
        read_table(path)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("arm,reward/A,1/B,1e31", r"row 3, column 'reward': '1e31' is beyond the limit of ±1e\+30"),
        ("reward/1/2", "no column plainly names the arms"),
        ("date,score/2026-01-01,1/2026-01-02,2", "no column plainly names the arms"),
    ],
)
def test_the_cause_is_named(write, text, message):
    with pytest.raises(ValueError, match=message):
        read_table(write(text))


@pytest.mark.parametrize("twin", ["CONTROL", "control.", "ｃｏｎｔｒｏｌ", "cоntrol", "con\u200btrol", "'control'"])
def test_names_that_look_alike_get_a_warning(write, twin):
    table = read_table(write(f"arm,reward/control,1/{twin},2"))
    assert len(table.arms) == 2
    assert "kept as separate arms" in table.warnings[0]
    assert "kept as separate arms" in read_table(write("control,control./1,2/4,3")).warnings[0]


def test_names_that_differ_get_none(write):
    assert not read_table(write("arm,reward/C,1/C++,2/C#,3/1,4/-1,5/.1,6")).warnings


HEADERS = ["arm", "name", "n", "mean", "sd", "sum", "sumsq", "times", "run1", "run2", "day", "visitors", "revenue"]
CELLS = ["A", "B", "A_mean", "A_stddev", "mean", "sd", "n", "Total", "", 0, 1, 2, 30, -1.5, [1, 2.5], [], {}]


@st.composite
def odd_tables(draw):
    names = draw(st.lists(st.sampled_from(HEADERS), min_size=1, max_size=5, unique=True))
    size, some = draw(st.integers(1, 6)), st.lists(st.sampled_from(CELLS), min_size=1, max_size=3)
    return {name: draw(st.lists(st.sampled_from(draw(some)), min_size=size, max_size=size)) for name in names}


@settings(max_examples=200)
@given(odd_tables(), st.sampled_from([{}, {"by": "day"}, {"by": "row"}, {"per": "visitors"}, {"reward": "run*"}]))
def test_any_table_gives_arms_or_one_line_with_a_fix(columns, options):
    try:
        table = read_table(columns, **options)
    except ValueError as error:
        assert "; " in str(error) or "--" in str(error)
    else:
        assert table.looks_paired_by in (None, "row", *columns)
        assert all(abs(arm.mean) <= 1e9 for arm in table.arms.values() if arm.size)
