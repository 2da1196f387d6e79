"""Optional dependencies."""

from importlib import import_module
from typing import Any


def require(module: str, extra: str) -> Any:
    """Import an optional dependency, or raise an error that names the extra to install."""
    try:
        return import_module(module)
    except ImportError as error:
        hint = f'in the bai-gym checkout, run pip install ".[{extra}]"'
        raise ImportError(f"this needs {module.partition('.')[0]}: {hint}") from error
