"""The limits that a user's dataclass, a rule or a family, sets on its fields through their ``metadata``."""

import dataclasses
import operator
from typing import Any

from bai_gym.support import checks

_LIMITS = {"least": ("at least", operator.ge), "above": ("above", operator.gt), "below": ("below", operator.lt)}


def _check_field(field: dataclasses.Field[Any], value: Any) -> None:
    name, limits = field.name, {key: limit for key, limit in field.metadata.items() if key in _LIMITS}
    if value is None and field.default is None:
        return
    if isinstance(field.default, bool):
        checks.flag(name, value if not isinstance(value, int) or value not in (0, 1) else bool(value))
    if "among" in field.metadata:
        checks.choice(name, value, field.metadata["among"])
    if not all(_LIMITS[key][1](checks.number(name, value), limit) for key, limit in limits.items()):
        wanted = " and ".join(f"{_LIMITS[key][0]} {limit:g}" for key, limit in limits.items())
        raise ValueError(f"{name} must be {wanted}, got {checks.short_repr(value)}")


def check_fields(thing: object) -> None:
    """Raise if a field of an object breaks its limits. An object that is no dataclass has none."""
    for field in getattr(thing, "__dataclass_fields__", {}).values():
        if hasattr(thing, field.name):
            _check_field(field, getattr(thing, field.name))
