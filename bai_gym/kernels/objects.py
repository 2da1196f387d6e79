"""Python objects as compiled code sees them: a pointer, with the class's methods and properties as parts."""

from collections.abc import Callable, Mapping
from typing import Any, Protocol

import numpy as np
from numba import types
from numba.core import cgutils, errors, typing
from numba.core.imputils import impl_ret_borrowed, lower_builtin, lower_getattr_generic, lower_setattr_generic
from numba.core.typing.templates import AttributeTemplate, infer_getattr
from numba.extending import intrinsic, models, register_model, type_callable

from bai_gym.kernels.parts import Part
from bai_gym.kernels.pointers import held_on_stack

_named: dict[str, "Instance"] = {}


class Slot(Protocol):
    """An attribute that holds data, of the numba type ``kind``."""

    kind: Any

    def load(self, context: Any, builder: Any, pointer: Any) -> Any:
        """Emit code that reads it."""


class Instance(types.Opaque):
    """The numba type of an object. ``members`` are slots, parts (the methods), and properties of parts."""

    def __init__(self, name: str, members: Mapping[str, Any]) -> None:
        self.members = members
        super().__init__(name)
        _named.setdefault(name, self)

    def __reduce__(self) -> tuple[Any, ...]:
        return _instance_named, (self.name,)


def _instance_named(name: str) -> Instance:
    return _named[name]


class _Method(types.Callable, types.Opaque):
    def __init__(self, instance: Instance, part: Any) -> None:
        self.instance, self.part = instance, part
        super().__init__(f"{part} of {instance}")

    def get_call_type(self, context: Any, args: Any, keywords: Any) -> Any:
        return self.part.get_call_type(context, (self.instance, *args), keywords).as_method()

    def get_call_signatures(self) -> tuple[list[Any], bool]:
        return [], False

    def get_impl_key(self, signature: Any) -> Any:
        return self.part.get_impl_key(signature)


register_model(Instance)(models.OpaqueModel)
register_model(_Method)(models.OpaqueModel)


@infer_getattr
class _Members(AttributeTemplate):
    key = Instance

    def generic_resolve(self, instance: Instance, name: str) -> Any:
        member = instance.members.get(name)
        if member is None:
            raise errors.TypingError(f"{instance.name.partition('[')[0]} has no attribute {name!r}")
        if isinstance(member, property):
            return member.fget._numba_type_.get_call_type(self.context, (instance,), {}).return_type  # type: ignore[union-attr]
        return _Method(instance, member._numba_type_) if callable(member) else member.kind


@lower_getattr_generic(Instance)
def _get(context: Any, builder: Any, instance: Instance, pointer: Any, name: str) -> Any:
    member = instance.members[name]
    if isinstance(member, property):
        part = member.fget._numba_type_  # type: ignore[union-attr]
        return context.get_function(part, part.get_call_type(None, (instance,), {}))(builder, [pointer])
    return pointer if callable(member) else member.load(context, builder, pointer)


@lower_setattr_generic(Instance)
def _set(context: Any, builder: Any, call: Any, given: Any, name: str) -> None:
    call.args[0].members[name].store(context, builder, *given)


@intrinsic
def moved_by(typing: Any, instance: Any, words: Any) -> Any:
    """The object of the same type that lies this many words further on."""

    def emit(context: Any, builder: Any, call: Any, given: Any) -> Any:
        return builder.gep(given[0], [builder.mul(given[1], given[1].type(8))])

    return instance(instance, types.intp), emit


class _Held:
    """An entry of a tuple on the stack."""

    def __init__(self, whole: Any, position: int) -> None:
        self.whole, self.position, self.kind = whole, position, whole[position]

    def load(self, context: Any, builder: Any, pointer: Any) -> Any:
        whole = builder.bitcast(pointer, context.get_data_type(self.whole).as_pointer())
        value = context.unpack_value(builder, self.kind, cgutils.gep_inbounds(builder, whole, 0, self.position))
        return impl_ret_borrowed(context, builder, self.kind, value)


def constructor(name: str, members: Mapping[str, Any], *attributes: str) -> Callable[..., Any]:
    """A kernel that makes an object from a tuple of these attributes. The object lives until its caller returns."""

    @intrinsic
    def construct(typing: Any, values: Any) -> Any:
        held = {attribute: _Held(values, position) for position, attribute in enumerate(attributes)}

        def emit(context: Any, builder: Any, call: Any, given: Any) -> Any:
            return builder.bitcast(held_on_stack(context, builder, values, given[0]), cgutils.voidptr_t)

        return Instance(f"{name}[{values}]", {**members, **held})(values), emit

    return construct


def read_only(array: np.ndarray) -> np.ndarray:
    """A view that refuses writing, in Python and in compiled code."""
    view = array.view()
    view.flags.writeable = False
    return view


@type_callable(read_only)
def _type_read_only(context: Any) -> Callable[..., Any]:
    return lambda array: array.copy(readonly=True)


@lower_builtin(read_only, types.Array)
def _lower_read_only(context: Any, builder: Any, call: Any, given: Any) -> Any:
    view = context.make_array(call.args[0])(context, builder, given[0])
    view.meminfo = cgutils.get_null_value(view.meminfo.type)  # known to own nothing, so no references are counted
    return view._getvalue()


@intrinsic
def or_else(context: Any, value: Any, default: Any) -> Any:
    """``default if value is None else float(value)``, which numba itself would type as perhaps None."""

    def emit(context: Any, builder: Any, call: Any, given: Any) -> Any:
        optional = context.make_helper(builder, call.args[0], given[0])
        return builder.select(cgutils.as_bool_bit(builder, optional.valid), optional.data, given[1])

    return typing.signature(types.float64, types.Optional(types.float64), types.float64), emit


def whole_number(value: Any) -> int:
    """The value, if its type is an integer. Otherwise the caller cannot be compiled."""
    return value + 0


def _if_integer(kind: Any) -> Callable[[Any], int]:
    if not isinstance(kind, types.Integer):
        found = "may give None" if isinstance(kind, types.Optional | types.NoneType) else f"gives a {kind}"
        raise errors.TypingError(f"it {found}, where a whole number is needed")
    return whole_number


whole_number._numba_type_ = Part(whole_number, True, _if_integer)  # type: ignore[attr-defined]
