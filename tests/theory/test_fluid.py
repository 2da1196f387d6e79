import numpy as np
import pytest
from common import ONE_PARAMETER
from hypothesis import given, settings
from hypothesis import strategies as st
from reference import Sample
from scipy import optimize

from agents import AT2, BetaTopTwo
from bai_gym import BAIEnv, fluid_path, lower_bound, trace

MEANS = [10, 8, 7, 6.5]


def truth(means, family="gaussian"):
    return Sample(family, [[mean] for mean in means])


@pytest.mark.parametrize(
    ("start", "beta", "rates"),
    [
        ([42.8123, 36.2341, 10.9537, 20], None, [0.41756, 0.45477, 0.12768, 0]),
        ([55, 25.8812, 9.1188, 20], 0.5, [0.5, 0.3774, 0.1226, 0]),
    ],
)
def test_known_rates(start, beta, rates):
    path = fluid_path(MEANS, start, 200, beta=beta)
    assert (path.at(110.011) - path.at(110.001)) / 0.01 == pytest.approx(rates, abs=1e-4)


@pytest.mark.parametrize("family", ONE_PARAMETER)
@given(data=st.data(), beta=st.sampled_from([None, None, 0.2, 0.5, 0.85]))
@settings(max_examples=20)
def test_any_path_keeps_its_conditions_and_ends_at_the_optimum(family, data, beta):
    rivals = data.draw(st.lists(st.sampled_from([0.02, 0.2, 0.45, 0.5, 0.59]), min_size=1, max_size=5))
    means = data.draw(st.permutations([0.6, *rivals]))
    count = st.one_of(st.sampled_from([0.0, 1.0, 10.0]), st.floats(1e-3, 1e4))
    start = np.array(data.draw(st.lists(count, min_size=len(means), max_size=len(means)).filter(any)))
    path, model = fluid_path(means, start, family=family, beta=beta), truth(means, family)
    weights = lower_bound(means, family, beta).weights
    assert path.stable_at <= start.sum() / weights.min() * (1 + 1e-7)
    assert path.at(start.sum()) == pytest.approx(start, abs=1e-7 * start.sum())
    assert path.at(path.stable_at * (1 - 1e-12)) == pytest.approx(weights * path.stable_at, rel=1e-6)
    totals = np.geomspace(start.sum(), 1.2 * path.stable_at, 14)[1:]
    allocations = path.at(totals)
    assert allocations.sum(axis=1) == pytest.approx(totals)
    assert (np.diff(allocations, axis=0) >= -1e-9 * totals[-1]).all()
    balanced_at = next((event.time for event in path.events if event.kind == "anchor"), start.sum())
    for total, counts in zip(totals, allocations, strict=True):
        indexes, grown = model.indexes(counts + 1e-30), counts > start + 1e-7 * total
        grown[model.leader] = False
        assert indexes[grown] == pytest.approx(indexes.min(), rel=1e-6)
        if total > balanced_at:
            anchor = model.anchor(counts) if beta is None else beta - counts[model.leader] / total
            assert (anchor, path.anchor(total)) == pytest.approx((0, 0), abs=1e-6)


@pytest.mark.parametrize("family", ONE_PARAMETER)
def test_a_direct_solve_of_the_algebraic_conditions(family):
    means, start = [0.6, 0.5, 0.4, 0.2], [50, 5, 5, 60]
    path, model = fluid_path(means, start, family=family), truth(means, family)

    def conditions(free):
        counts = np.append(free, 60)
        return [model.anchor(counts), model.pair(1, counts)[0] - model.pair(2, counts)[0], counts.sum() - 700]

    assert path.at(700) == pytest.approx([*optimize.fsolve(conditions, [300, 300, 40]), 60], rel=1e-7)


def test_regimes_and_events():
    short_leader = fluid_path(MEANS, [1, 30, 40, 0])
    assert short_leader.at(100).tolist() == pytest.approx([30, 30, 40, 0])
    assert short_leader.events[0] == pytest.approx((120, "anchor", None))
    assert [event[1:] for event in short_leader.events[1:]] == [("join", 1), ("join", 2), ("stable", None)]
    long_leader = fluid_path(MEANS, [100, 0, 0, 0], until=150)
    assert long_leader.at(150)[0] == pytest.approx(100)
    assert (long_leader.events, long_leader.stable_at) == ([], pytest.approx(100 / 0.41561, rel=1e-4))
    assert fluid_path(MEANS, [0, 0, 0, 0]).at(10) == pytest.approx(10 * lower_bound(MEANS).weights)
    mirrored = fluid_path([-mean for mean in MEANS], [1, 30, 40, 0], minimize=True)
    assert mirrored.at(200) == pytest.approx(short_leader.at(200))


def test_stopping_time():
    assert fluid_path(MEANS, [1, 1, 1, 1]).stopping_time(1e-9) == pytest.approx(2.4791 * np.log(1e9), rel=1e-4)
    path = fluid_path(MEANS, [1, 1, 1, 100])
    total = path.stopping_time(0.001, "heuristic")
    assert truth(MEANS).indexes(path.at(total)).min() == pytest.approx(np.log((1 + np.log(total)) / 0.001))


@pytest.mark.parametrize("start", [[1, 1, 1, 3], [5, 1, 0.5, 0.5]])
def test_real_at2_follows_the_fluid_path(start):
    start = (100_000 * np.array(start)).astype(int)
    path = fluid_path(MEANS, start)
    times = np.linspace(start.sum(), 1.3 * path.stable_at, 50).astype(int)
    np.testing.assert_allclose(trace(BAIEnv(MEANS), AT2(), times, start=start).counts, path.at(times), rtol=0.02)


def test_only_at2_drives_the_anchor_to_zero():
    anchors = [trace(BAIEnv(MEANS), agent, [20_000], 50).anchor[0] for agent in (AT2(), BetaTopTwo())]
    assert abs(anchors[0]) < 0.002
    assert anchors[1] == pytest.approx(truth(MEANS).anchor(lower_bound(MEANS, beta=0.5).weights), abs=0.01)
    assert anchors[1] < -0.4


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"start": [1, 1]}, "start must be 4 counts"),
        ({"start": [1, 1, 1, -1]}, "start must be"),
        ({"until": 2}, "until must be at least"),
        ({"means": [1, 1, 0, 0]}, "tie"),
        ({"means": [1, 0.5, 0.2, 0.1], "family": "bernoulli"}, "edge"),
        ({"family": "gaussian-unknown"}, "one-parameter"),
        ({"beta": 0}, "beta"),
    ],
)
def test_bad_arguments(changes, message):
    with pytest.raises(ValueError, match=message):
        fluid_path(**{"means": MEANS, "start": [1, 1, 1, 1], **changes})
