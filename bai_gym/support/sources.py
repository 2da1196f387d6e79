"""Tells a user's own code from installed code, and walks through a function's code."""

import sys
import sysconfig
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from types import CodeType


def _is_listed_by_installer(path: Path) -> bool:
    """Whether an installer's record in a folder above lists the file, as after ``pip install --target``."""
    return any(
        f"\n{path.relative_to(folder).as_posix()}," in "\n" + record.read_text("utf-8", "replace")
        for folder in path.parents
        for record in _records_in(folder)
    )


@cache
def _records_in(folder: Path) -> list[Path]:
    is_searched = any(Path(entry).resolve() == folder for entry in sys.path)
    return list(folder.glob("*.dist-info/RECORD")) if is_searched else []


@cache
def is_users_file(file: str) -> bool:
    """Whether a source file is neither installed nor one of bai-gym's."""
    ours = Path(__file__).resolve().parents[1]
    tops = ours, ours.with_name("agents"), *map(Path, map(sysconfig.get_path, ("purelib", "platlib", "stdlib")))
    path = Path(file).resolve()
    installed = "site-packages" in path.parts or any(path.is_relative_to(top.resolve()) for top in tops)
    return path.suffix == ".py" and not installed and not _is_listed_by_installer(path)


def is_installed(module: str) -> bool:
    """Tell whether a module is built in, installed or part of bai-gym, as opposed to a user's script or notebook."""
    if module == "__main__" or module not in sys.modules:
        return False
    if module.partition(".")[0] in ("numpy", "scipy", "numba"):  # wherever and however they were installed
        return True
    file = getattr(sys.modules[module], "__file__", None)
    return module in sys.builtin_module_names if file is None else not is_users_file(file)


def nested_code(code: CodeType) -> Iterator[CodeType]:
    """Yield a function's code, and that of the functions and comprehensions inside it."""
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from nested_code(constant)
