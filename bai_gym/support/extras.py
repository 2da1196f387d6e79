"""Optional dependencies."""

from importlib import import_module
from typing import Any


def require(module: str, extra: str) -> Any:
    """Import a module, or say which extra brings it."""
    try:
        return import_module(module)
    except ImportError as error:
        hint = f'in the bai-gym checkout, run pip install ".[{extra}]"'
        raise ImportError(f"this needs {module.partition('.')[0]}: {hint}") from error
