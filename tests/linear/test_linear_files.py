"""--linear FILE: the forms in which features are saved, and the three commands that take them."""

import json

import numpy as np
import pytest

from bai_gym import lower_bound
from bai_gym.cli import main

ROWS, MEANS = [[1.0, 0.0], [0.0, 1.0], [0.5, 0.25]], ["--means", "2", "0", "1"]


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Write the features and run a command. Gives its JSON, or its error."""
    monkeypatch.chdir(tmp_path)

    def run(text, *arguments, name="x.csv"):
        if text is not None:
            (tmp_path / name).write_text(text)
        status = main([*arguments, "--linear", name, "--json"])
        out, err = capsys.readouterr()
        return err if status else json.loads(out)

    return run


@pytest.mark.parametrize(
    ("text", "names"),
    [
        ("1,0\n0,1\n0.5,0.25\n", "012"),
        ("# a b\n1 0\n0 1\n5e-1 2.5e-1\n", "012"),
        ("1;0\n0;1\n0,5;0,25\n", "012"),
        ("0,1\n1,0\n0,1\n0.5,0.25\n", "012"),
        (",0,1\n0,1,0\n1,0,1\n2,0.5,0.25\n", "012"),
        (",a,b\n0,1,0\n1,0,1\n2,0.5,0.25\n", "012"),
        ("arm,a,b,mean\n1,1,0,7\n2,0,1,8\n3,0.5,0.25,9\n", "123"),
        ("arm,a,b,Remarks\np,1,0,\nq,0,1,redone\nr,0.5,0.25,\n", "pqr"),
        ("name,0,1\np,1,0\nq,0,1\nr,0.5,0.25\n", "pqr"),
    ],
)
def test_headers_and_row_numbers_are_no_features(run, text, names):
    found = run(text, "bound", *MEANS)
    assert (found["linear"], found["names"], found["means"]) == (ROWS, list(names), [2, 0, 1])


def test_a_matrix_gives_the_bound_with_its_gap(run):
    np.save("x.npy", ROWS)
    expected = lower_bound([2, 0, 1], linear=ROWS)
    for found in run(None, "bound", *MEANS, name="x.npy"), run(json.dumps(ROWS), "bound", *MEANS, name="x.json"):
        assert (found["characteristic_time"], found["gap"]) == (expected.characteristic_time, expected.gap)


def test_a_first_row_of_0_and_1_is_an_arm_where_the_means_need_it(run):
    assert run("0,1\n1,0\n0.5,0.25\n", "bound", "--means", "0", "2", "1")["linear"] == [ROWS[1], ROWS[0], ROWS[2]]


def test_the_file_may_give_the_means_and_recorded_arms_find_their_rows_by_name(run, tmp_path):
    text = "arm,a,b,mean\np,1,0,2\nq,0,1,0\nr,0.5,0.25,1\n"
    assert run(text, "bound")["means"] == [2, 0, 1]
    (tmp_path / "log.csv").write_text("arm,reward\nr,0\nr,2\np,1\np,3\nq,-1\nq,1\n")
    assert run(text, "bound", "--data", "log.csv", "--sigma", "1")["linear"] == [ROWS[2], ROWS[0], ROWS[1]]
    assert "no row for 'q'" in run(text.replace("q,", "z,"), "bound", "--data", "log.csv", "--sigma", "1")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("1,0\n0,nan\n1,1\n", "row 2, column 'column 2': 'nan' is not a number"),
        ("1,0,0.5\n0,1,0.25\n", "a row for each of the 3 means. Read 2 arms with 3 features"),
        ("arm,a,b\np,1,0\nq,0,1\nTotal,1,1\n", "'Total' looks like a summary"),
        ("size,x\nbig,0\nsmall,1\nbig,2\n", "give a category a column of 0 and 1"),
        ("1,0\n0,1\n1,1\n", "not linear in the features"),
    ],
)
def test_a_file_that_does_not_suit_is_refused_in_words(run, text, cause):
    assert cause in run(text, "bound", *MEANS)


def test_compare_and_sweep_play_linear_agents_and_other_features_do_not_resume_a_folder(run):
    text, few = "1,0\n0,1\n0.5,0.25\n", ["--runs", "4", "--workers", "1", "--agents", "lin-gap-e"]
    compared = run(text, "compare", *MEANS, *few)
    swept = run(text, "sweep", *MEANS, *few, "--out", "folder")["instances"]["means=2,0,1 delta=0.001"]
    assert swept["linear"] == compared["linear"] == ROWS
    assert swept["agents"]["lin-gap-e"]["mean"] == compared["agents"]["lin-gap-e"]["mean"]
    assert "has other features" in run("1,0\n0,1\n0.5,0.5\n", "sweep", *MEANS, *few, "--out", "folder")


def test_advise_says_why_it_takes_no_features(capsys):
    with pytest.raises(SystemExit):
        main(["advise", "log.csv", "--linear", "x.csv"])
    assert "linear arms are for compare, bound and sweep" in capsys.readouterr().err


def test_means_are_never_the_default_ones(run):
    assert "give --means, or a column 'mean'" in run("x,y\n1,0\n0,1\n1,1\n1,-1\n", "bound")


def test_a_sweep_takes_the_means_of_the_file(run):
    text, more = "x,y,mean\n1,0,2\n0,1,0\n0.5,0.25,1\n", ["--runs", "3", "--agents", "lin-gap-e"]
    (own,), (given,) = (run(text, "sweep", *means, *more)["instances"].values() for means in ([], MEANS))
    assert own["lower_bound"] == given["lower_bound"]
