"""A keyword that belongs to another part of the library is refused with the reason."""

import inspect
import warnings

import pytest

from bai_gym import BAIEnv, Experiment, identify, race


def never_called(item=None):
    raise AssertionError


ARMS = {"a": never_called, "b": never_called}
KEYWORDS = {*inspect.signature(BAIEnv).parameters, "agent", "executor", "items", "out", "resume"} - {"arms"}


@pytest.mark.parametrize("function", [identify, Experiment, race])
def test_every_keyword_of_another_function_is_explained(function):
    others = KEYWORDS - set(inspect.signature(function).parameters)
    assert {"linear", "budget", "prior"} <= others
    for keyword in others:
        with pytest.raises(TypeError, match=f"^{function.__name__} takes no {keyword}=: .*(BAIEnv|identify|race)"):
            function(ARMS, **{keyword: 1})


def test_a_misspelling_keeps_pythons_error():
    with pytest.raises(TypeError, match="unexpected keyword argument 'dleta'"):
        identify(ARMS, dleta=0.1)


def test_a_warning_still_points_at_the_caller():
    def interrupted(item=None):
        raise KeyboardInterrupt

    for function in identify, race:
        with warnings.catch_warnings(record=True, action="always") as caught:
            function({"a": interrupted, "b": interrupted})
        assert {warning.filename for warning in caught} == {__file__}
