"""Summaries, totals, and totals that could be taken for rewards."""

import argparse
import re

import numpy as np
import pytest
from scipy import stats

from bai_gym.cli.instance import add_instance_options, instance_of
from bai_gym.data import read_arms, read_table
from bai_gym.data.shapes.totals import per_unit
from bai_gym.support.tally import Summary


def moments(table):
    return {name: pytest.approx((arm.size, arm.mean, arm.variance)) for name, arm in table.arms.items()}


@pytest.mark.parametrize(
    "content",
    [
        "variant,n,mean,sd/A,4,2,3/B,9,5,1",
        "variant,N,Mean,Std. Deviation,Std. Error Mean/A,4,2,3,1.5/B,9,5,1,.33",
        "variant,num_runs,avg_latency,latency_variance/A,4,2,9/B,9,5,1",
        "variant,count,mean,sem/A,4,2,1.5/B,9,5,.33333333",
        "variant,n,sum,sum of squares/A,4,8,43/B,9,45,233",
        "variant,users,revenue,revenue_squared/A,4,8,43/B,9,45,233",
        "variant,n,sum_x,sum_x2/A,4,8,43/B,9,45,233",
        "Gruppe;Anzahl;Mittelwert;Standardabweichung/A;4;2,0;3,0/B;9;5,0;1,0",
        "arm,count,mean,std,min,25%,50%,75%,max/A,4.0,2,3,0,1,2,3,6/B,9.0,5,1,3,4,5,6,7",
        ",A,B/count,4.0,9.0/mean,2,5/std,3,1/min,0,3/25%,1,4",
        "arm,stat,value/A,mean,2/A,sd,3/A,n,4/B,mean,5/B,sd,1/B,n,9",
        "variant,n,mean,sd/A,4,2,3/B,9,5,1/Total,13,4.08,2.2",
        {"A": {"n": 4, "mean": 2, "sd": 3}, "B": {"n": 9, "mean": 5, "sd": 1}},
    ],
    ids=lambda content: str(content)[:40],
)
def test_ways_to_write_a_summary(write, content):
    table = read_table(write(content))
    assert moments(table) == {"A": (4, 2, 9), "B": (9, 5, 1)}
    assert (table.shape, table.family, table.sequence) == ("summary", "gaussian-unknown", None)


def test_flags_choose_among_summaries_and_do_not_make_them_samples(write):
    path = write("variant,n,mean_a,sd_a,mean_b,sd_b/A,4,2,3,7,1/B,9,5,1,8,2")
    with pytest.raises(ValueError, match="several summaries"):
        read_table(path)
    assert moments(read_table(path, arm="variant", reward="mean_b")) == {"A": (4, 7, 1), "B": (9, 8, 4)}


@pytest.mark.parametrize(("shift", "cautioned"), [(0, False), (3, True)])
def test_an_arms_summaries_pool_as_its_samples_would(write, shift, cautioned):
    rng = np.random.default_rng(0)
    days = [rng.normal(1e6 + shift * day, 2, size) for day, size in enumerate([30, 50, 12])]
    path = write("arm,n,mean,sd/" + "/".join(f"A,{len(own)},{own.mean()},{own.std(ddof=1)}" for own in days))
    table, whole = read_table(path), np.concatenate(days)
    assert moments(table) == {"A": (92, whole.mean(), whole.var(ddof=1))}
    assert bool(table.cautions) == cautioned
    assert read_table(path, reward="mean").arms["A"].size == 3


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("variant,mean,sd/A,1,2/B,2,3", {}, "a summary with no count"),
        ("variant,mean,sd/A,1,2/B,2,3", {"reward": "mean"}, "a summary with no count"),
        ("stat,A,B/mean,1,2/sd,2,3", {}, "have no count"),
        ("variant,n,mean/A,10,2/B,20,3", {}, "add a column 'sd'"),
        ("variant,n,mean,sd/A,10,2,-1/B,20,3,1", {}, "'-1' is negative"),
        ("variant,n,mean,sd/A,10,2,/B,20,3,1", {}, "row 2, column 'sd': the summary lacks this value"),
        ("variant,n,mean,sd/A,2.5,2,1/B,20,3,1", {}, "not a whole number"),
        ("variant,n,sum,sumsq/A,4,8,15/B,9,45,233", {}, "'15' is less than the sum allows"),
        ("arm,visitors,revenue/A,0,5/B,2,3", {"per": "visitors"}, "'5' is a total over no units"),
        ("arm,visitors,revenue/A,-1,5/B,2,3", {"per": "visitors"}, "'-1' is negative"),
        ("arm,visitors,revenue/A,4,/B,2,3", {"per": "visitors"}, "the total is missing"),
        ("arm,visitors,revenue/A,4,1", {"per": "visitors", "reward": "visitors"}, "given twice"),
        ("A,B/4,1", {"per": "A", "wide": True}, "different shapes"),
        ("date,visitors_a,sales_a,visitors_b,sales_b/2026-01-01,9,2,3,4/2026-01-02,8,2,3,4", {}, "numbers of units"),
    ],
)
def test_refusals(write, text, options, message):
    with pytest.raises(ValueError, match=re.escape(message)):
        read_table(write(text), **options)


@pytest.mark.parametrize("size", [0, 1, 2, 7, 400])
def test_a_stand_in_has_the_summarys_moments(size):
    tally = Summary(size, 3.0, 2.5 * (size > 1)).stand_in()
    rewards = np.repeat(tally.values, tally.counts)
    assert len(rewards) == size
    assert (rewards.sum(), ((rewards - 3) ** 2).sum()) == pytest.approx((3 * size, 2.5 * max(size - 1, 0)))


def instance(*flags):
    parser = argparse.ArgumentParser()
    add_instance_options(parser)
    return instance_of(parser.parse_args(map(str, flags)))


def test_a_summary_is_simulated_as_gaussian_and_that_is_said(write):
    path = write("variant,n,mean,sd/A,4,2,3/B,9,5,1")
    with pytest.warns(UserWarning, match="cannot be resampled"):
        arms = read_arms(path)
    keywords, notes = instance("--data", path)
    for own in arms, keywords["arms"]:
        assert [(arm.mean(), arm.std()) for arm in own.values()] == [(2, 3), (5, 1)]
    assert "cannot be resampled" in notes[-1]
    with pytest.raises(ValueError, match="needs the rewards themselves"):
        instance("--data", path, "--bounds", 0, 9)
    with pytest.raises(ValueError, match="'A' cannot be simulated"):
        read_arms(write("variant,n,mean,sd/A,1,2,/B,9,5,1"))


def daily(header, traffic=(8000, 900), rates=(3.0, 3.6), dated=True):
    rng = np.random.default_rng(1)
    lines = [header]
    for day in range(1, 13):
        for arm, typical, rate in zip(("old", "new"), traffic, rates, strict=True):
            units = rng.poisson(typical)
            lines.append(f"2026-05-{day:02}," * dated + f"{arm},{units},{rng.gamma(units / 4, 4 * rate):.2f}")
    return "/".join(lines)


@pytest.mark.parametrize(
    "header",
    [
        "date,variant,visitors,revenue",
        "Tag,Gruppe,Besucher,Umsatz",
        "dzień,wariant,odwiedzający,przychód",
        "päivä,ryhmä,kävijät,value",
        "day,arm,sample,score",
        "day,arm,sessions,total_time",
        "wariant,odwiedzający,przychód",
    ],
)
@pytest.mark.parametrize("flagged", [False, True])
def test_totals_are_refused_as_rewards_whatever_the_names(write, header, flagged):
    *_, arm, units, total = header.split(",")
    path = write(daily(header, dated=header.count(",") == 3))
    with pytest.raises(ValueError, match=f"per[ =]'{units}'"):
        read_table(path, **({"arm": arm, "reward": total} if flagged else {}))
    table = read_table(path, per=units)
    assert [(own.size, own.mean) for own in table.arms.values()] == [
        (12, pytest.approx(3.0, rel=0.03)),
        (12, pytest.approx(3.6, rel=0.06)),
    ]
    assert read_table(path, reward=total, per="row").arms["old"].mean == pytest.approx(24_000, rel=0.03)


@pytest.mark.parametrize("header", ["date,variant,visitors,revenue", "a,b,c,d"])
@pytest.mark.parametrize("traffic", [(900, 8000), (1200, 900), (1100, 1000), (40, 4)])
def test_unequal_exposure_is_never_silent(write, header, traffic):
    try:
        table = read_table(write(daily(header, traffic)), reward=header.split(",")[-1])
    except ValueError as error:
        said = [str(error)]
    else:
        said = table.cautions + table.warnings
    assert "--per" in said[0]


@pytest.mark.parametrize(
    "header", ["agent,episode_length,return", "model,tokens,cost", "server,requests,mean_latency", "arm,user_id,value"]
)
def test_rewards_that_grow_with_another_column_are_still_rewards(write, header):
    table = read_table(write(daily(header, dated=False)), reward=header.split(",")[-1])
    assert (table.shape, table.cautions, table.warnings) == ("long", [], [])


def test_totals_against_weighted_least_squares_and_a_plain_jackknife():
    rng = np.random.default_rng(2)
    larger = set()
    for _ in range(20):
        units, rates = rng.integers(5, 500, 8).astype(float), rng.normal(2, 0.3, 8)
        (fitted,), covariance = np.polyfit(np.zeros(8) + 1, rates, 0, w=np.sqrt(units), cov=True)
        left_out = [np.average(np.delete(rates, at), weights=np.delete(units, at)) for at in range(8)]
        estimates = covariance[0, 0], 7 / 8 * sum((own - fitted) ** 2 for own in left_out)
        summary = per_unit(rates, units)
        assert (summary.mean, summary.variance / summary.size, summary.units) == pytest.approx(
            (fitted, max(estimates), sum(units))
        )
        larger.add(np.argmax(estimates))
    assert larger == {0, 1}
    assert per_unit(rates, np.full(8, 70.0)).variance == pytest.approx(rates.var(ddof=1))


@pytest.mark.parametrize("shared", [0, 1])
@pytest.mark.parametrize("units", [[100] * 6, [10, 20, 50, 200, 900, 1000], [100] * 9 + [1000]])
def test_the_standard_error_of_totals_covers(units, shared):
    """Also where a row's units share an effect, and a few rows hold most of them."""
    rng, units, runs = np.random.default_rng(3), np.array(units, dtype=float), 3000
    summaries = [per_unit(rates, units) for rates in rng.normal(0, np.sqrt(1 / units + shared), (runs, len(units)))]
    reach = stats.t.ppf(0.975, summaries[0].size - 1)
    missed = np.mean([abs(own.mean) > reach * np.sqrt(own.variance / own.size) for own in summaries])
    assert missed < 0.05 + 3 * np.sqrt(0.05 * 0.95 / runs)


def test_one_row_that_outweighs_the_rest_gives_no_variance(write):
    table = read_table(write("arm,visitors,revenue/A,9000,18000/A,10,21/B,50,120/B,60,130"), per="visitors")
    assert [arm.size for arm in table.arms.values()] == [1, 2]
    assert "no verdict can come on 'A'" in table.warnings[0]
