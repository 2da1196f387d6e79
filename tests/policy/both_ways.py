"""Runs a few lines of a user's code compiled and as plain Python. This is quicker than a whole rule."""

import textwrap
import warnings

import numpy as np

from bai_gym.kernels.jit import call
from bai_gym.kernels.pointers import call_at, pointer_to, value_at
from bai_gym.kernels.programs import CompileError, Program

SOURCE = """
import functools, heapq, math
import numpy as np
import scipy.special
from scipy.special import gammaln

def folded(values):
    total = 0.0
    for value in values:
        total = 3 * total + (77.0 if math.isnan(value) else min(max(value, -1e9), 1e9))
    return total

def ratio(top, bottom):
    return top / bottom

def doubled(values):
    values *= 2
    return 1.0

class Sample:
    def __init__(self, x=0.3, y=-2.5, n=30_000, m=3):
        self.x, self.y, self.n, self.m, self.zero, self.nan = x, y, n, m, 0.0, math.nan
        self.a, self.w, self.table = np.array([x, y, 0.0, 7.0]), np.array([n, m, 0, -2]), np.arange(6.0).reshape(2, 3)
        self.floats, self.wholes = [x, y, 0.0], [0, m, 1]

    def run(self):
        x, y, n, m = self.x, self.y, self.n, self.m
"""
FIRST_LINE = SOURCE.count("\n") + 1


def _entry(sample, request):
    value_at(request)[0][0] = sample.run()


def _run(address, words, result, code):
    call_at(address, words, pointer_to((result,)), code)


class Refused(str):
    """The message of a refusal to compile."""


class Raised(str):
    """The place and message of an error at run time."""


def sample_of(body):
    """The class whose method ``run`` has these lines. The last one is the expression to return."""
    *lines, last = body.split("\n")
    scope = {"__name__": "mine"}
    exec(compile(SOURCE + textwrap.indent("\n".join([*lines, f"return {last}"]), " " * 8), "mine.py", "exec"), scope)
    return scope["Sample"]


def as_python(sample):
    try:
        with warnings.catch_warnings(action="ignore"):
            return float(sample.run())
    except Exception as error:
        return Raised(repr(error))


def compiled(sample):
    program, result, code = Program(sample, ["run"]), np.zeros(1), np.zeros(1, np.int64)
    try:
        address = program.address("run", _entry, (result,))
    except CompileError as error:
        return Refused(error)
    try:
        call(_run, address, program.words(sample), result, code)
    except Exception as error:
        return Raised(f"{program.place(int(code[0]))}: {error!r}")
    return float(result[0])
