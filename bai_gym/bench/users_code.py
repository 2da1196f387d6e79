"""A user's own code, as opposed to installed code: pickles that carry it to a worker that cannot import it."""

import sys
import threading
from contextlib import ExitStack, suppress
from pathlib import Path
from types import FunctionType, ModuleType
from typing import Any

import cloudpickle

from bai_gym.support.sources import is_users_file

_packing = threading.Lock()


def _is_local(module: Any) -> bool:
    file = getattr(module, "__file__", None)
    if file is None or module.__name__ in ("__main__", *cloudpickle.list_registry_pickle_by_value()):
        return False
    return is_users_file(file)


def _with_helpers(modules: list[Any]) -> list[Any]:
    """These, and the files beside them that they import."""
    found = list(modules)
    for module in found:
        for value in list(vars(module).values()):
            home = sys.modules.get(value.__module__) if isinstance(value, type | FunctionType) else value
            new = isinstance(home, ModuleType) and home not in found and _is_local(home)
            if new and Path(str(home.__file__)).parent == Path(module.__file__).parent:  # type: ignore[union-attr]
                found.append(home)
    return found


def _pickled(thing: Any, modules: list[Any]) -> bytes:
    with ExitStack() as stack:
        for module in modules:
            cloudpickle.register_pickle_by_value(module)
            stack.callback(cloudpickle.unregister_pickle_by_value, module)
        return bytes(cloudpickle.dumps(thing))


def pickled_with_code(thing: Any, module_names: set[str]) -> bytes:
    """A pickle that holds those of the modules that are the user's own, and their helpers if these can be pickled."""
    with _packing:
        modules = list(filter(_is_local, map(sys.modules.get, module_names)))
        with suppress(Exception):
            return _pickled(thing, _with_helpers(modules))
        try:
            return _pickled(thing, modules)
        except Exception as error:
            raise TypeError(f"executor needs an agent and an environment that can be pickled: {error}") from error
