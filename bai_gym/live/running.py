"""Running a test to its verdict: the progress bar, Ctrl-C and warnings. Importing this loads no numba."""

import signal
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

from tqdm import tqdm

from bai_gym.live.verdict import Verdict
from bai_gym.support.findings import CautionWarning, Finding, FindingWarning, Level

_BAR = "evidence {percentage:3.0f}%|{bar}| {elapsed}{postfix}"


@contextmanager
def uninterrupted() -> Iterator[None]:
    """Put off Ctrl-C until the block ends."""
    if threading.current_thread() is not threading.main_thread() or not callable(signal.getsignal(signal.SIGINT)):
        yield
        return
    pressed: list[Any] = []
    handler: Any = signal.signal(signal.SIGINT, lambda *event: pressed.append(event))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)
    if pressed:
        handler(*pressed[0])


def announce(finding: Finding, stacklevel: int = 1) -> None:
    """Give a finding as a warning now, but stay silent where warnings are errors: the results matter more."""
    with suppress(FindingWarning):
        warnings.warn(FindingWarning(finding), stacklevel=stacklevel + 1)


@contextmanager
def _progress_bar(status: Callable[[], tuple[float, str]], progress: bool | None) -> Iterator[None]:
    """A bar that a thread keeps up to date, so that it also moves during a long call."""
    over = threading.Event()

    def draw() -> None:
        while not over.wait(bar.mininterval):
            bar.n, words = status()
            bar.set_postfix_str(words)

    with tqdm(total=1.0, bar_format=_BAR, disable=None if progress is None else not progress, leave=False) as bar:
        painter = threading.Thread(target=draw, daemon=True)
        if not bar.disable:
            painter.start()
        try:
            yield
        finally:
            over.set()
            if not bar.disable:
                painter.join()


def run_to_verdict(
    work: Callable[[], None],
    verdict: Callable[[], Verdict],
    status: Callable[[], tuple[float, str]],
    progress: bool | None,
    how_to_resume: str,
    stacklevel: int = 3,
) -> Verdict:
    """Run ``work()`` under a progress bar, and give the verdict however it ends.

    Ctrl-C gives the verdict so far with a warning, and any error carries it as its attribute ``verdict``. Each caution
    is also a warning. ``status``, which another thread calls, gives the bar its share, from 0 to 1, and a few words.
    """
    try:
        with _progress_bar(status, progress):
            work()
    except KeyboardInterrupt:
        announce(Finding("interrupted", Level.NOTE, f"The run was interrupted. {how_to_resume}".strip()), stacklevel)
        return verdict()
    except Exception as error:
        error.verdict = verdict()  # type: ignore[attr-defined]
        if how_to_resume:
            error.add_note(how_to_resume)
        raise
    found = verdict()
    try:
        for finding in found.findings:
            if finding.level is Level.CAUTION:
                warnings.warn(CautionWarning(finding), stacklevel=stacklevel)
    except CautionWarning as error:
        error.verdict = found  # type: ignore[attr-defined]
        raise
    return found
