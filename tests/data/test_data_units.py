"""A unit's rows as one sample, the columns that may be units, and the units of the rewards."""

import numpy as np
import pytest

from bai_gym.data import read_arms, read_table

VISITS = "customer,variant,bought/ann,A,1/bob,B,0/ann,A,0/cy,A,1/bob,B,1/ann,A,0/ann,A,0/di,B,0"


def listed(arms):
    return {name: own.tolist() for name, own in arms.items()}


@pytest.mark.parametrize(
    ("text", "options"),
    [
        (VISITS, {"unit": "customer"}),
        ("shop,page,clicks,views/ann,A,1,1/bob,B,3,6/ann,A,0,3/cy,A,2,2/di,B,0,9", {"unit": "Shop"}),
        ("run,arm,n,mean,sd/1,A,1,1,/2,B,4,.5,1/1,A,3,0,1/3,A,5,1,1/4,B,2,0,1", {"unit": "run"}),
        ("text,A,B/p,0,1/p,.5,0/q,1,0", {"unit": "text"}),
        ('arm,scores/A,"[0, 0.5]"/B,"[1, 0]"/A,[1]/B,"[0, 0]"', {"unit": "row"}),
    ],
)
def test_a_unit_is_one_sample_in_every_shape(write, text, options):
    assert listed(read_arms(write(text), **options)) == {"A": [0.25, 1], "B": [0.5, 0]}


def test_units_of_zeros_and_ones_are_bounded(write):
    table = read_table(write(VISITS), unit="customer")
    assert (table.family, table.bounds, table.unit) == ("bounded", (0, 1), "customer")
    assert table.sequence[1].tolist() == [0.25, 0.5, 1, 0]
    assert table.headline == "Read arms from 'variant', rewards from 'bought', a sample for each 'customer'."


def test_a_row_with_no_unit_is_its_own(write):
    with pytest.warns(UserWarning, match="Took 2 rows with no 'user' for a unit each"):
        arms = read_arms(write("user,arm,y/u,A,1/,A,5/u,A,2/,A,7"), unit="user")
    assert listed(arms) == {"A": [1.5, 5, 7]}


def test_units_with_pairing(write):
    questions = write("text,question,A,B/p,1,0,1/p,2,1,1/q,3,1,0")
    paired = read_table(questions, by="question", unit="text").paired
    assert (paired.column, paired.means.tolist()) == ("text", [[0.5, 1], [1, 0]])
    days = write("day,user,arm,y/1,u,A,0/1,u,A,2/1,v,A,5/1,w,B,4/2,x,A,7/2,y,B,8")
    paired = read_table(days, by="day", unit="user").paired
    assert (paired.column, paired.means.tolist()) == ("day", [[3, 4], [7, 8]])
    with pytest.raises(ValueError, match="leave out --by"):
        read_table(write("step,run,arm,y/1,a,A,1/2,a,A,2/1,b,B,3/2,b,B,5"), by="step", unit="run")


def test_clusters_are_the_columns_with_many_repeated_values():
    at = np.arange(120)
    columns = {"arm": at % 2, "reward": np.sin(at), "zq": at % 30, "device": at % 3, "id": at}
    (clusters,) = read_table(columns).clusters
    assert (clusters.column, clusters.codes.tolist()) == ("zq", (at % 30).tolist())
    assert clusters.sums[1].tolist() == pytest.approx([0, np.sin([1, 31, 61, 91]).sum()])
    assert not read_table(columns, unit="zq").clusters


@pytest.mark.parametrize(
    ("header", "unit"),
    {
        "Latency (ms)": "ms",
        "wall_seconds": "s",
        "time_s": "s",
        "wait [min]": "min",
        "time_min": "",
        "revenue_us": "",
        "requests_per_sec": "",
        "speed (m_per_s)": "",
        "score": "",
    }.items(),
)
def test_a_header_may_give_the_unit_of_time(header, unit):
    table = read_table({"arm": ["A", "B"], header: [1.5, 2.5]})
    assert (table.reward_name, table.reward_unit) == (header, unit)


def test_units_that_only_end_headers_and_cannot_be_converted_get_a_caution(write):
    table = read_table(write("show_usd,show_eur/1,0/0,0/1,1"))
    assert {name: arm.mean for name, arm in table.arms.items()} == pytest.approx({"show_usd": 2 / 3, "show_eur": 1 / 3})
    assert "mixed-units" in [finding.kind for finding in table.findings]
    with pytest.raises(ValueError, match="differ in their units"):
        read_table(write("a,b/$1,€2/$3,€4"))
