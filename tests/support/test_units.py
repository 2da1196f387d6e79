"""Times with units."""

import pytest

from bai_gym.support.units import convert, parse_time, readable_unit


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("2ms", (2, "ms")),
        ("1.5 µs", (1.5, "us")),
        ("1.5\u00a0μs", (1.5, "us")),
        ("1e-3 Seconds", (0.001, "s")),
        ("3 min", (3, "min")),
        *((text, None) for text in ("2", "ms", "2 m", "2 MB", "v2s", "1h30min", "")),
    ],
)
def test_parse_time(text, expected):
    assert parse_time(text) == expected


def test_conversion_is_exact():
    assert [convert(2, "ms", "us"), convert(2, "ms", "s"), convert(90, "min", "h")] == [2000, 0.002, 1.5]


def test_readable_unit():
    assert [readable_unit(value, "s") for value in (500, 0.019, 2e-6, 1e-12, 0)] == ["s", "ms", "us", "ns", "s"]
