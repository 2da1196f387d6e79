"""A table's order, its blocks, and pairing by a column."""

import numpy as np
import pytest

from bai_gym.data import read_table

NAN = np.nan


@pytest.mark.parametrize(
    ("content", "options", "labels"),
    [
        ("item,model,score/q1,A,1/q1,B,4/q2,B,6/q1,A,3/q3,A,5", {"by": "item"}, ["q1", "q2", "q3"]),
        ("Frage,A,B/q1,2,4/q2,,6/q3,5,", {"by": "frage"}, ["q1", "q2", "q3"]),
        ("A,B/2,4/,6/5,", {"by": "row"}, ["1", "2", "3"]),
        ("arm,seed1,seed2,seed3/A,2,,5/B,4,6,", {"by": "seed"}, ["seed1", "seed2", "seed3"]),
        ('arm,y/A,"[2, nan, 5]"/B,"[4, 6]"', {"by": "row"}, ["1", "2", "3"]),
        ("day,arm,n,mean,sd/7,A,9,2,1/7,B,9,4,1/8,B,5,6,1/9,A,2,5,1", {"by": "day"}, ["7", "8", "9"]),
        ("day,arm,k,y/7,A,9,18/7,B,2,8/8,B,5,30/9,A,2,10", {"by": "day", "per": "k"}, ["7", "8", "9"]),
    ],
)
def test_by_gives_items_by_arms(write, content, options, labels):
    paired = read_table(write(content), **options).paired
    assert paired.labels == labels
    np.testing.assert_array_equal(paired.means, [[2, 4], [NAN, 6], [5, NAN]])


def test_blocks_of_counts(write):
    (blocks,) = read_table(write("semaine,page,views,clicks/1,old,90,9/1,new,10,2/2,old,20,1/2,new,80,8")).blocks
    assert (blocks.column, blocks.labels) == ("semaine", ["1", "2"])
    assert (blocks.counts.tolist(), blocks.sums.tolist()) == ([[90, 10], [20, 80]], [[9, 2], [1, 8]])
    assert blocks.squares == pytest.approx(blocks.counts * blocks.means * (1 - blocks.means))


def test_blocks_of_a_log_are_days_and_segments_and_not_results():
    rng = np.random.default_rng(0)
    arm, day, reward = rng.integers(2, size=300), np.sort(rng.integers(1, 4, 300)), rng.normal(size=300)
    table = read_table(
        {
            "timestamp": [f"2026-02-0{own}T{at // 60:02}:{at % 60:02}" for at, own in enumerate(day)],
            "user_id": np.arange(300),
            "arm": np.array(["A", "B"])[arm],
            "device": rng.choice(["phone", "desk"], 300),
            "status": rng.choice(["ok", "late"], 300),
            "basket": rng.integers(3, size=300),
            "reward": reward,
        }
    )
    assert [blocks.column for blocks in table.blocks] == ["timestamp", "device"]
    own, blocks, first = reward[(arm == arm[0]) & (day == 2)], table.blocks[0], (1, 0)
    assert blocks.labels[1] == "2026-02-02"
    found = blocks.counts[first], blocks.sums[first], blocks.squares[first]
    assert found == pytest.approx((len(own), own.sum(), len(own) * own.var()))
    assert table.sequence[1].tolist() == reward.tolist()
    assert table.looks_paired_by is None


@pytest.mark.parametrize(("shared", "hint"), [(0, None), (1, "row")])
def test_a_wide_table_looks_paired_if_its_columns_move_together(shared, hint):
    rng = np.random.default_rng(1)
    scores = rng.normal(size=(3, 60)) + shared * rng.normal(size=60)
    assert read_table(dict(zip("ABC", scores, strict=True))).looks_paired_by == hint


@pytest.mark.parametrize(
    ("text", "by", "message"),
    [
        ("item,arm,y/1,A,1/2,B,2", "item", "no two arms share"),
        ("item,arm,y/q,A,1/q,B,2/,B,3", "item", "row 4, column 'item': the cell is empty"),
        ("item,arm,y/1,A,1/1,B,2", "day", "--by: there is no column 'day'"),
    ],
)
def test_mistakes(write, text, by, message):
    with pytest.raises(ValueError, match=message):
        read_table(write(text), by=by)


def test_what_was_guessed_and_what_the_shape_implies(write):
    assert read_table(write("arm,latency/A,.2/B,.3")).family_guessed
    assert not read_table(write("arm,clicks,views/A,1,3")).family_guessed
    assert "folds" in read_table(write("model,fold,score/a,0,.5/a,1,.6/b,0,.7/b,1,.8")).cautions[0]
