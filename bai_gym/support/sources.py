"""Telling a user's own code from installed code."""

import sys
import sysconfig
from functools import cache
from pathlib import Path
from typing import Any


@cache
def is_users_file(file: str) -> bool:
    """Whether a source file is neither installed nor one of bai-gym's."""
    ours = Path(__file__).resolve().parents[1]
    tops: list[Any] = [ours, ours.with_name("agents"), *map(sysconfig.get_path, ("purelib", "platlib", "stdlib"))]
    path = Path(file).resolve()
    installed = "site-packages" in path.parts or any(path.is_relative_to(Path(top).resolve()) for top in tops)
    return path.suffix == ".py" and not installed


def is_installed(module: str) -> bool:
    """Whether a module is built in, installed or bai-gym's, and so is no script, notebook or file of the user's."""
    if module == "__main__" or module not in sys.modules:
        return False
    file = getattr(sys.modules[module], "__file__", None)
    return module in sys.builtin_module_names if file is None else not is_users_file(file)
