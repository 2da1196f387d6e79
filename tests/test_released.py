"""A program written against a release keeps working, and its seeds give the same episodes."""

import json
from pathlib import Path

import gymnasium as gym
import pytest
import released

RECORD = json.loads((Path(__file__).parent / "fixtures" / "release-0.1.0.json").read_text())


@pytest.mark.parametrize("family", released.FAMILIES)
def test_seeded_episodes_are_those_of_the_release(family):
    instances = released.instances(family, proven="product-mixture")
    played = {name: released.episodes(name, env) for name, env in instances.items()}
    assert played == RECORD["episodes"][family]


def test_every_released_call_still_binds():
    today = released.signatures()
    for name, before in RECORD["signatures"].items():
        assert name in today
        now = today[name] or []
        positional = [parameter for parameter in before or [] if parameter[1] != "KEYWORD_ONLY"]
        assert now[: len(positional)] == positional, name
        assert all(parameter in now for parameter in before or []), name
        assert all(parameter in (before or []) for parameter in now if parameter[2] == "required"), name


def test_every_released_flag_is_still_taken():
    today = released.flags()
    for command, flags in RECORD["flags"].items():
        for flag, (count, default, choices) in flags.items():
            count_now, default_now, choices_now = today[command][flag]
            widened = (count, count_now) in (("?", "*"), (None, "+"))
            assert widened or (count_now, default_now) == (count, default), (command, flag)
            assert set(choices) <= set(choices_now), (command, flag)


def test_the_entry_points_stay():
    spec = gym.spec("BAI-v0")
    assert (spec.entry_point, spec.vector_entry_point) == ("bai_gym.env:BAIEnv", "bai_gym.vector_env:BAIVectorEnv")
