"""A user's mistake, as one line."""

import re
import traceback
from pathlib import Path

from bai_gym.support.sources import is_users_file

_EXPECTED = ValueError, TypeError, OSError, ImportError, MemoryError


def mistake_in(error: Exception) -> str | None:
    """What went wrong, with the place if that is in the user's own code. None if the library is at fault."""
    text = " ".join([re.sub(r"^\[Errno \w+\] ", "", str(error)), *getattr(error, "__notes__", [])])
    if isinstance(error, MemoryError):
        text = f"out of memory; fewer --runs, --agents or arms need less. {text}".strip()
    frames = traceback.extract_tb(error.__traceback__)
    own = [f"{Path(frame.filename).name}, line {frame.lineno}" for frame in frames if is_users_file(frame.filename)]
    if own or isinstance(error, SyntaxError):
        place = f" at {own[-1]}" if own else ""
        return f"{type(error).__name__}{place}: {text} (BAI_GYM_TRACEBACK=1 shows the traceback)"
    return text if isinstance(error, _EXPECTED) else None
