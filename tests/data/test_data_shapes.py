"""The four shapes, what is detected without flags, and the look-alikes."""

import argparse
import re
import subprocess
import sys

import numpy as np
import pytest

from bai_gym.cli.data_options import add_data_options, read_data
from bai_gym.data import read_arms, read_table
from bai_gym.support.tally import Tally

CAPTIONS = {"levels": "unfunny=1,somewhat_funny=2,funny=3"}


@pytest.fixture
def save(tmp_path):
    def save(text):
        path = tmp_path / "table.csv"
        path.write_text(text.replace("/", "\n"), encoding="utf-8")
        return path

    return save


def rewards(table):
    return {name: np.repeat(tally.values, tally.counts).tolist() for name, tally in table.arms.items()}


@pytest.mark.parametrize(
    ("text", "options", "shape", "expected"),
    [
        ("plant,height/B,2/A,1/B,3", {}, "long", {"B": [2, 3], "A": [1]}),
        ("plant,height/B,1/A,2/C,3", {}, "long", {"B": [1], "A": [2], "C": [3]}),
        ("B,2/A,1/B,3", {}, "long", {"B": [2, 3], "A": [1]}),
        ("arm,reward/NA,1/007,2/1e3,3/7,4", {}, "long", {"NA": [1], "007": [2], "1e3": [3], "7": [4]}),
        ("sku,height/NA,1.5/007,2/1e3,3", {}, "long", {"NA": [1.5], "007": [2], "1e3": [3]}),
        ("arm,y/1,0/2,1/2,1/1,1", {}, "long", {"1": [0, 1], "2": [1, 1]}),
        ("group,height/1,.5/2,.6/1,.7/2,.8", {}, "long", {"1": [0.5, 0.7], "2": [0.6, 0.8]}),
        ("machine,latency (ms)/7,5/9,6/7,7/9,8", {}, "long", {"7": [5, 7], "9": [6, 8]}),
        (",plant,height/0,A,5/1,B,7/2,A,6", {}, "long", {"A": [5, 6], "B": [7]}),
        ("user_id,variant,converted/u1,A,TRUE/u2,B,false", {}, "long", {"A": [1], "B": [0]}),
        ("plan,height/Marketing 1,4/Decoy 2,5", {}, "long", {"Marketing 1": [4], "Decoy 2": [5]}),
        ("arm,reward/A,NA/B,1/A,2/C,", {}, "long", {"A": [2], "B": [1], "C": []}),
        ("arm,reward/A,1/B,2/Total,3", {}, "long", {"A": [1], "B": [2]}),
        ("arm,reward/A,1/B,2/Total,7", {}, "long", {"A": [1], "B": [2], "Total": [7]}),
        ("arm,vote/A,Good/B,bad/A,bad", {"reward": "vote", "levels": "bad=1,good=2"}, "long", {"A": [1, 2], "B": [1]}),
        ("a,b,y/x,1,5/x,2,6/x,1,7", {"arm": "a,b"}, "long", {"x 1": [5, 7], "x 2": [6]}),
        ("a,b,y/x y,z,1/x,y z,2", {"arm": ["a", "b"]}, "long", {"'x y' z": [1], "x 'y z'": [2]}),
        ("Results, by plant, final//plant,height/B,2/A,1", {}, "long", {"B": [2], "A": [1]}),
        ("Year,2024//A,B/1,2/5,3", {}, "wide", {"A": [1, 5], "B": [2, 3]}),
        ("A;B/1,5/2,5", {"wide": True}, "wide", {"A": [1.5, 2.5], "B": []}),
        ("A,B/5,2/3/4,", {}, "wide", {"A": [3, 4, 5], "B": [2]}),
        ("NA,007,1e3/1,2,3/4,5,6", {}, "wide", {"NA": [1, 4], "007": [2, 5], "1e3": [3, 6]}),
        ("10,20/1,2/4,5", {"wide": True}, "wide", {"10": [1, 4], "20": [2, 5]}),
        ("date,10,20/2024-01-01,1,2/2024-01-02,4,5", {"wide": True}, "wide", {"10": [1, 4], "20": [2, 5]}),
        ("control,treatment/0,1/1,1/0,0/0,1", {}, "wide", {"control": [0, 0, 0, 1], "treatment": [0, 1, 1, 1]}),
        ("old,variant/.5,.6/.7,.8", {}, "wide", {"old": [0.5, 0.7], "variant": [0.6, 0.8]}),
        ("trial,A,B/1,5,2/2,3,4", {}, "wide", {"A": [3, 5], "B": [2, 4]}),
        ("Date,A,B/45000,5,2/45007,3,4", {}, "wide", {"A": [3, 5], "B": [2, 4]}),
        ("k,A,B/" + "/".join(f"{k},7,9" for k in range(6)), {}, "wide", {"A": [7] * 6, "B": [9] * 6}),
        ("time,A,B/.5,5,2/1.5,3,4/2,1,1", {}, "wide", {"A": [1, 3, 5], "B": [1, 2, 4]}),
        ("arm,reward,clicks,views/A,5,1,2/A,6,1,2", {}, "long", {"A": [5, 6]}),
        ("day,night/5,2/3,4", {}, "wide", {"day": [3, 5], "night": [2, 4]}),
        ("query,A,B/q1,5,2/q2,3,4/Mean,4,3", {}, "wide", {"A": [3, 5], "B": [2, 4]}),
        ("A,B,Total/5,2,7/3,1,4", {"wide": True}, "wide", {"A": [3, 5], "B": [1, 2]}),
        ("mean,median,knn/5,2,7/3,1,4", {}, "wide", {"mean": [3, 5], "median": [1, 2], "knn": [4, 7]}),
        ("A,B,C/5,2,/3,4,", {}, "wide", {"A": [3, 5], "B": [2, 4], "C": []}),
        ("A,B,C/5,2,1/3,4,1", {"wide": True, "arm": "C,A"}, "wide", {"C": [1, 1], "A": [3, 5]}),
        ("page,Visitors,Conversions/A,2,1/B,0,0/A,1,1", {}, "counts", {"A": [0, 1, 1], "B": []}),
        ("page,clicks,views/A,1,2/B,0,1/TOTAL,1,3", {}, "counts", {"A": [0, 1], "B": [0]}),
        ("k,m/1,2/0,1", {"successes": "k", "trials": "m"}, "counts", {"row 2": [0, 1], "row 3": [0]}),
        ("joke,So So,good/x,2,1/y,,1", {"levels": {"good": 3, "so_so": 1}}, "ratings", {"x": [1, 1, 3], "y": [3]}),
        ("film,1,2/x,2,1/y,0,1", {"levels": "1=1,2=2"}, "ratings", {"x": [1, 1, 2], "y": [2]}),
        ("name,a,b,c/x,1,1,1", {"levels": "a=0,b=0,c=2"}, "ratings", {"x": [0, 0, 2]}),
    ],
)
def test_shapes(save, text, options, shape, expected):
    table = read_table(save(text), **options)
    assert (table.shape, list(rewards(table).items())) == (shape, list(expected.items()))


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("", {}, "empty"),
        ("arm,reward/", {}, "no rows of data"),
        ("arm,reward/A,oops/B,1/A,2", {}, "row 2, column 'reward': 'oops' is not a number"),
        ("arm,reward/A,1//B,oops/B,2/A,3", {}, "row 4, column 'reward': 'oops' is not a number"),
        ("plant,height//A,oops/B,1/A,2", {}, "row 3, column 'height': 'oops' is not a number"),
        ("arm,reward/A,1/B,inf", {}, "row 3, column 'reward': 'inf' is not a finite number"),
        ("arm,reward/A,1/B,1_0", {}, "'1_0' is not a number"),
        ("arm,reward/A,1/B,\x1b[2J", {}, r"'\x1b[2J' is not a number"),
        ("arm,reward/A,1/,2", {}, "row 3, column 'arm': the arm's name is empty"),
        ("arm,reward/A,1,5/B,2,5", {}, "row 2, column 3: '5' lies beyond"),
        ('arm,reward/A,1/"B,2/C,3', {}, "row 3: a quote is never closed"),
        ("A,B,A/1,2,3/4,5,6", {}, "2 columns named 'A'"),
        ("1.5,2.5/3.5,4.5", {}, "row 1 holds numbers where the header should be"),
        ("dose,growth/1,.5/2,.6/1,.7/2,.8", {}, "shape is not plain"),
        ("item,cost,score/A,1,2/B,3,4", {}, "shape is not plain"),
        ("bad,good,count/1,2,3/4,1,5", {}, "shape is not plain"),
        ("arm,reward/A,1", {"reward": "score"}, "no column 'score'; the columns are 'arm', 'reward'"),
        ("arm,reward/A,1", {"arm": "reward", "reward": "reward"}, "given twice"),
        ("arm,clicks,views/A,5,4", {}, "row 2, column 'clicks': '5' is more than the 4 trials"),
        ("arm,clicks,views/A,-1,4", {}, "'-1' is negative"),
        ("arm,clicks,views/A,1.5,4", {}, "'1.5' is not a whole number"),
        ("arm,clicks,views/A,100%,4", {}, "is a rate"),
        ("arm,clicks,views/A,1,1e30", {}, "over the limit"),
        ("arm,clicks,views/A,,4/B,1,2", {}, "row 2, column 'clicks': the count is missing"),
        ("arm,clicks,orders,views/A,2,1,4", {}, "--successes: one of 'clicks', 'orders'"),
        ("arm,vote/A,meh", {"reward": "vote", "levels": "bad=1,good=2"}, "'meh' is not one of the levels"),
        ("A,B/1,2", {"wide": True, "reward": "A"}, "different shapes"),
        ("A,B/1,2", {"levels": "A=1,B"}, "'B' is not NAME=NUMBER"),
        ("A,B/1,2", {"levels": "A=1,A=2"}, "twice"),
        ("A,B/1,2", {"encoding": "klingon"}, "'klingon' is unknown"),
    ],
)
def test_mistakes_are_named_in_one_line(save, text, options, message):
    with pytest.raises(ValueError, match=re.escape(message)) as caught:
        read_table(save(text), **options)
    assert str(caught.value).isprintable()


@pytest.mark.parametrize(
    ("text", "options", "family", "bounds"),
    [
        ("arm,clicks,views/A,0,4", {}, "bernoulli", None),
        ("A,B/0,1/1,1", {}, "bernoulli", None),
        ("A,B/0,1/.5,1", {}, "bounded", (0, 1)),
        ("A,B/2,1/4,1", {}, "bounded", (1, 5)),
        ("A,B/2,1/4.5,1", {}, "gaussian-unknown", None),
        ("a,b,c/1,1,0", {"levels": "a=0,b=1,c=9"}, "bounded", (0, 9)),
    ],
)
def test_suggested_family(save, text, options, family, bounds):
    table = read_table(save(text), **options)
    assert (table.family, table.bounds) == (family, bounds)


def test_notes_count_everything_left_out(save):
    notes = read_table(save("My test//arm;reward;by/A;1,5;x//A;;x/B;NA;x/C;2;x/Total;3,5;")).notes
    assert notes == [
        "Format: CSV, encoding utf-8, cells separated by semicolons.",
        "Skipped 2 rows above the table, starting with 'My test'.",
        "Skipped 1 blank row (first: row 5).",
        "Shape: long, 5 rows; arms from 'arm', rewards from 'reward'.",
        "Ignored 1 column: 'by'.",
        "Decimal mark: comma (from '1,5' in row 4).",
        "Skipped row 9, 'Total': it sums up the other rows.",
        "Skipped 2 empty cells (first: row 6, column 'reward').",
        "No results yet for 1 arm: 'B'.",
    ]


def test_read_arms_keeps_the_order_and_warns_of_skipped_cells(save):
    with pytest.warns(UserWarning, match="Skipped 1 empty cell"):
        arms = read_arms(save("arm,reward/A,3/B,/A,1/B,2"))
    assert {name: own.tolist() for name, own in arms.items()} == {"A": [3, 1], "B": [2]}
    assert arms["A"].dtype == np.float64


def test_read_arms_refuses_an_arm_without_rewards(save):
    with pytest.raises(ValueError, match="no rewards for 'B'"):
        read_arms(save("arm,clicks,views/A,1,2/B,0,0"))


def test_read_arms_expands_counts_unless_they_are_huge(save):
    assert read_arms(save("arm,clicks,views/A,1,3"))["A"].tolist() == [0, 0, 1]
    tally = read_arms(save("arm,clicks,views/A,1,3000000000"))["A"]
    assert isinstance(tally, Tally)
    assert tally.counts.tolist() == [2_999_999_999, 1]


def test_flags_reach_the_reader(save):
    parser = argparse.ArgumentParser()
    add_data_options(parser)
    args = parser.parse_args(["--arm", "a,b", "--reward", "y", "--decimal", "comma", "--delimiter", ":"])
    assert rewards(read_data(str(save("a:b:y/x:z:1,234")), args)) == {"x z": [1.234]}


def test_flags_and_text_files_need_no_heavy_import(save):
    code = (
        "import sys, bai_gym.cli.data_options; assert 'bai_gym.data' not in sys.modules;"
        "from bai_gym.data import read_table; read_table(sys.argv[1]);"
        "print(sorted({'pandas', 'polars', 'pyarrow', 'python_calamine'} & set(sys.modules)))"
    )
    done = subprocess.run([sys.executable, "-c", code, save("A,B/1,2")], capture_output=True, text=True, check=True)
    assert done.stdout.strip() == "[]"


@pytest.mark.parametrize(
    ("file", "options", "count", "best"),
    [
        ("headlines.csv", {}, 6, 0.0138),
        ("trec_ndcg.csv", {}, 34, 0.3100),
        ("germination.txt", {"arm": "gen,extract", "successes": "germ", "trials": "n"}, 4, 0.6814),
        ("captions_509.csv", CAPTIONS, 27, 1.9773),
        ("captions_559.csv", CAPTIONS, 138, 1.5548),
    ],
)
def test_real_files(real_data, file, options, count, best):
    table = read_table(real_data / file, **options)
    assert len(table.arms) == count
    assert max(tally.mean for tally in table.arms.values()) == pytest.approx(best, abs=5e-5)
    assert not table.warnings
