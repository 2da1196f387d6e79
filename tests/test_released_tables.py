"""A table that a release read rightly reads the same."""

import json
from pathlib import Path

import pytest
import released_tables

FIXTURES = Path(__file__).parent / "fixtures"

# Release 0.3.0 dropped an arm of the first two, and took the wrong column of the third. Release 0.2.0 has them right.
MISREAD_BY_0_3 = {"wide-sorted.csv", "wide-one-leaking.csv", "long-with-two-times.csv"}


def recorded():
    for version in "0.2.0", "0.3.0":
        for file, keywords, arms in json.loads((FIXTURES / f"release-{version}-tables.json").read_text()):
            if version == "0.2.0" or file not in MISREAD_BY_0_3:
                yield pytest.param(file, keywords, arms, id=f"{version}-{file}-{'-'.join(keywords)}")


@pytest.mark.parametrize(("file", "keywords", "arms"), list(recorded()))
def test_a_table_reads_as_it_did(file, keywords, arms):
    expected = [[name, count, *(pytest.approx(figure) for figure in figures)] for name, count, *figures in arms]
    assert released_tables.reading(file, keywords) == expected
