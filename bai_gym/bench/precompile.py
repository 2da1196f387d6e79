"""Compiling many jobs on several cores. Numba compiles on one thread, so other processes fill its disk cache."""

import subprocess
import sys
import tempfile
from contextlib import ExitStack, suppress
from pathlib import Path

import cloudpickle

from bai_gym.bench.job import Job

_WORTH_A_PROCESS = 12  # distinct kernels
_PROGRAM = "import pickle, sys\nfor job in pickle.load(sys.stdin.buffer): job.prepare()"


def prepare_all(jobs: list[Job], workers: int) -> None:
    """Prepare every job here, from the front, while a second process works from the back."""
    jobs = sorted(jobs, key=lambda job: job.core.problem.family)  # a family's kernels share most of their parts
    distinct = {
        (type(job.agent), job.core.problem.family, type(job.core._settings.stopping)): job
        for job in jobs
        if job.compiled and type(job.agent).__module__.startswith("agents.")
    }
    with ExitStack() as stack:
        if workers > 1 and len(distinct) >= _WORTH_A_PROCESS:
            with suppress(Exception):  # the second process only saves time; this one can do it all
                parcel = stack.enter_context(tempfile.TemporaryFile())
                cloudpickle.dump(list(distinct.values())[::-1], parcel)
                parcel.seek(0)
                quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL, "cwd": Path(__file__).parents[2]}
                other = subprocess.Popen([sys.executable, "-c", _PROGRAM], stdin=parcel, **quiet)  # type: ignore[call-overload]
                stack.enter_context(other)
                stack.callback(other.kill)
        for job in jobs:
            job.prepare()
