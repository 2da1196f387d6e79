"""A program written against a release keeps working, and its seeds give the same episodes."""

import json
import shutil
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
import released
import unfinished

from bai_gym import Experiment, load_results

FIXTURES = Path(__file__).parent / "fixtures"
VERSIONS = "0.1.0", "0.2.0", "0.3.0"
RECORDS = {version: json.loads((FIXTURES / f"release-{version}.json").read_text()) for version in VERSIONS}


@pytest.mark.parametrize("family", released.FAMILIES)
def test_seeded_episodes_are_those_of_the_first_release(family):
    instances = released.instances(family, proven="product-mixture")
    played = {name: released.episodes(name, env) for name, env in instances.items()}
    assert played == RECORDS["0.1.0"]["episodes"][family]


@pytest.mark.parametrize("family", released.FAMILIES)
def test_seeded_episodes_are_those_of_the_second_release(family):
    assert released.episodes_since_0_2(family) == RECORDS["0.2.0"]["episodes"][family]


@pytest.mark.parametrize("family", released.FAMILIES)
def test_seeded_episodes_are_those_of_the_third_release(family):
    assert released.episodes_since_0_3(family) == RECORDS["0.3.0"]["episodes"][family]


@pytest.mark.parametrize("version", RECORDS)
def test_every_released_call_still_binds(version):
    today = released.signatures()
    for name, before in RECORDS[version]["signatures"].items():
        assert name in today
        now = today[name] or []
        positional = [parameter for parameter in before or [] if parameter[1] != "KEYWORD_ONLY"]
        assert now[: len(positional)] == positional, name
        assert all(parameter in now for parameter in before or []), name
        assert all(parameter in (before or []) for parameter in now if parameter[2] == "required"), name


@pytest.mark.parametrize("version", RECORDS)
def test_every_released_flag_is_still_taken(version):
    today = released.flags()
    for command, flags in RECORDS[version]["flags"].items():
        for flag, (count, default, choices) in flags.items():
            count_now, default_now, choices_now = today[command][flag]
            widened = (count, count_now) in (("?", "*"), (None, "+"))
            assert widened or (count_now, default_now) == (count, default), (command, flag)
            assert set(choices) <= set(choices_now), (command, flag)


@pytest.mark.parametrize("version", VERSIONS[1:])
def test_what_is_returned_keeps_its_attributes(version):
    today = released.attributes()
    internal = {"amended", "empty"}  # two helpers that had no underscore, and stood in no doc
    for name, before in RECORDS[version]["attributes"].items():
        assert set(before) - set(today[name]) <= internal, name


@pytest.mark.parametrize("command", released.COMMANDS)
def test_json_keeps_its_keys(command):
    before = {*RECORDS["0.2.0"]["json"].get(command, ()), *RECORDS["0.3.0"]["json"][command]}
    assert before - set(released.json_keys(command)) == set()


def test_the_entry_points_stay():
    spec = gym.spec("BAI-v0")
    assert (spec.entry_point, spec.vector_entry_point) == ("bai_gym.env:BAIEnv", "bai_gym.vector_env:BAIVectorEnv")


@pytest.fixture(params=VERSIONS[1:])
def saved(request, tmp_path):
    """A copy of the files that a release left unfinished, and what that release made of them."""
    folder = shutil.copytree(FIXTURES / f"unfinished-{request.param}", tmp_path / "saved")
    return folder, json.loads((folder / "expected.json").read_text())


@pytest.mark.filterwarnings("ignore::UserWarning")  # an old folder may say what it could not compare
def test_a_sweep_of_a_rule_that_calls_our_code_goes_on(saved):
    folder, expected = saved
    (chunk,) = (folder / "sweep").glob("chunk-*")
    before = chunk.read_bytes()
    assert unfinished.swept(folder / "sweep") == expected["sweep"]
    assert chunk.read_bytes() == before
    assert load_results(folder / "results.npz")["Patient"].samples.tolist() == expected["sweep"]["wide"]["Patient"]


def test_a_saved_experiment_goes_on(saved):
    folder, expected = saved
    found = unfinished.continued(Experiment.load(folder / "experiment.json"))
    assert found["asked"] == expected["experiment"]["asked"]
    assert found["best"] == expected["experiment"]["best"]
    np.testing.assert_allclose(found["intervals"], expected["experiment"]["intervals"], rtol=1e-9)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_saved_race_goes_on_in_the_order_that_it_was_paid_in(saved):
    folder, expected = saved
    verdict, calls = unfinished.raced(folder / "race.jsonl")
    assert (verdict.stopped, verdict.best) == (True, "large")
    assert len(calls) < verdict.samples <= len(calls) + len(expected["paid"])
    assert not {tuple(call) for call in expected["paid"]} & set(calls)
    items = [item for name, item in [*expected["paid"], *calls] if name == "large"]
    assert items == expected["order"][: len(items)]
