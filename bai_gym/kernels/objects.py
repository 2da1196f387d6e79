"""Python objects as compiled code sees them.

An object is a pointer, and the methods and properties of its class are compiled as parts. Its numbers and arrays are
packed into one block of 64-bit words, so that copying the block resets them all.
"""

import inspect
from collections.abc import Callable, Mapping, Sequence
from types import ModuleType
from typing import Any, NamedTuple, Protocol

import numpy as np
from numba import from_dtype, typeof, types
from numba.core import cgutils, errors, typing
from numba.core.imputils import impl_ret_borrowed, lower_builtin, lower_getattr_generic, lower_setattr_generic
from numba.core.typing.templates import AttributeTemplate, infer_getattr
from numba.extending import intrinsic, models, register_model, type_callable
from numpy.typing import NDArray

from bai_gym.kernels.compiler import Part
from bai_gym.kernels.pointers import held_on_stack

_NUMBERS = {"b": types.boolean, "i": types.int64, "f": types.float64}
_instances_by_name: dict[str, "Instance"] = {}


class Slot(Protocol):
    """An attribute that holds data. ``kind`` is its numba type."""

    kind: Any

    def load(self, context: Any, builder: Any, pointer: Any) -> Any:
        """Emit code that reads it."""


class Instance(types.Opaque):
    """The numba type of an object. ``members`` are slots, parts (the methods), and properties of parts."""

    def __init__(self, name: str, members: Mapping[str, Any]) -> None:
        self.members = members
        super().__init__(name)
        _instances_by_name.setdefault(name, self)

    def __reduce__(self) -> tuple[Any, ...]:
        return _instance_named, (self.name,)


def _instance_named(name: str) -> Instance:
    return _instances_by_name[name]


def check_arguments(method: Callable[..., Any], given: Sequence[Any], named: Mapping[str, Any]) -> None:
    """Raise a TypeError that lists a method's parameters, unless it takes these arguments after ``self``."""
    signature = inspect.signature(method)
    try:
        signature.bind(None, *given, **named)
    except TypeError as error:
        parameters = ", ".join(list(signature.parameters)[1:])
        raise TypeError(f"{method.__name__}({parameters}) cannot take these arguments: {error}") from None


class Method(types.Callable, types.Opaque):
    """The numba type of a part that is bound to an object."""

    def __init__(self, instance: Instance, part: Any) -> None:
        self.instance, self.part = instance, part
        super().__init__(f"{part} of {instance}")

    def get_call_type(self, context: Any, args: Any, keywords: Any) -> Any:
        try:
            check_arguments(self.part.function, args, dict(keywords))
        except TypeError as error:
            raise errors.TypingError(str(error)) from None
        return self.part.get_call_type(context, (self.instance, *args), keywords).as_method()

    def get_call_signatures(self) -> tuple[list[Any], bool]:
        return [], False

    def get_impl_key(self, signature: Any) -> Any:
        return self.part.get_impl_key(signature)


register_model(Instance)(models.OpaqueModel)
register_model(Method)(models.OpaqueModel)


@infer_getattr
class _Members(AttributeTemplate):
    key = Instance

    def generic_resolve(self, instance: Instance, name: str) -> Any:
        member = instance.members.get(name)
        if member is None:
            raise errors.TypingError(f"{instance.name.partition('[')[0]} has no attribute {name!r}")
        if isinstance(member, property):
            return member.fget._numba_type_.get_call_type(self.context, (instance,), {}).return_type  # type: ignore[union-attr]
        if callable(member):
            return Method(instance, member._numba_type_)
        try:
            return member.kind
        except (ValueError, errors.NumbaError):
            what = f"self.{name} is a {type(member.value).__name__}"
            raise errors.TypingError(f"{what}; keep only numbers, flags and arrays in what choose uses") from None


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
    """Return the object of the same type whose block starts this many 64-bit words further on."""

    def emit(context: Any, builder: Any, call: Any, given: Any) -> Any:
        return builder.gep(given[0], [builder.mul(given[1], given[1].type(8))])

    return instance(instance, types.intp), emit


class _TupleSlot:
    """An attribute that is stored as one entry of a tuple on the stack."""

    def __init__(self, whole: Any, position: int) -> None:
        self.whole, self.position, self.kind = whole, position, whole[position]

    def load(self, context: Any, builder: Any, pointer: Any) -> Any:
        whole = builder.bitcast(pointer, context.get_data_type(self.whole).as_pointer())
        value = context.unpack_value(builder, self.kind, cgutils.gep_inbounds(builder, whole, 0, self.position))
        return impl_ret_borrowed(context, builder, self.kind, value)


def constructor(name: str, members: Mapping[str, Any], *attributes: str) -> Callable[..., Any]:
    """Make a kernel that builds an object from a tuple of these attributes. It lives until its caller returns."""

    @intrinsic
    def construct(typing: Any, values: Any) -> Any:
        held = {attribute: _TupleSlot(values, position) for position, attribute in enumerate(attributes)}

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
    """Compute ``default if value is None else float(value)`` as a float. Numba would type that as optional."""

    def emit(context: Any, builder: Any, call: Any, given: Any) -> Any:
        optional = context.make_helper(builder, call.args[0], given[0])
        return builder.select(cgutils.as_bool_bit(builder, optional.valid), optional.data, given[1])

    return typing.signature(types.float64, types.Optional(types.float64), types.float64), emit


def whole_number(value: Any) -> int:
    """Return an integer unchanged. With a value of any other type, the caller fails to compile."""
    return value + 0


def _if_integer(kind: Any) -> Callable[[Any], int]:
    if not isinstance(kind, types.Integer):
        found = "may give None" if isinstance(kind, types.Optional | types.NoneType) else f"gives a {kind}"
        found = "gives an array" if isinstance(kind, types.Array) else found
        raise errors.TypingError(f"it {found}, where a whole number is needed")
    return whole_number


whole_number._numba_type_ = Part(whole_number, True, _if_integer)  # type: ignore[attr-defined]


def true_or_false(value: Any) -> bool:
    """Return a boolean unchanged, and None as False. With a value of any other type, the caller fails to compile."""
    return value is not None and value == 1


def _if_boolean(kind: Any) -> Callable[[Any], bool]:
    if not isinstance(getattr(kind, "type", kind), types.Boolean):
        raise errors.TypingError(f"it gives a {kind}, where True or False is needed")
    return true_or_false


true_or_false._numba_type_ = Part(true_or_false, True, _if_boolean)  # type: ignore[attr-defined]


class Form(NamedTuple):
    """The type of an attribute, as compiled code needs it. It leaves out the value and the length, which may change."""

    dtype: str
    ndim: int
    optional: bool = False
    listed: bool = False  # a list, tuple or range, which compiled code holds as an array
    writable: bool = True


class ListArray(np.ndarray):
    """A list of numbers that was frozen into an array."""


def form_of(value: Any, annotation: str = "") -> Form | None:
    """Find the form of a number, a boolean, or an array or list of them. Return None for any other value.

    A type annotation such as ``float | None`` gives 0, 0.5 and None the same form, so that they share compiled code.
    """
    optional = "None" in annotation or "Optional" in annotation
    declared = "float64" if "float" in annotation else "int64" if "int" in annotation else None
    if isinstance(value, bool | np.bool_):
        return Form("bool", 0, optional)
    if isinstance(value, float | np.floating):
        return Form("float64", 0, optional)
    if isinstance(value, int | np.integer) and -(2**63) <= value < 2**63:
        return Form(declared or "int64", 0, optional)
    if value is None and declared and not any(word in annotation for word in ("list", "rray", "Sequence", "tuple")):
        return Form(declared, 0, True)
    if type(value) in (np.ndarray, list, range) or (type(value) is tuple and len(set(map(type, value))) == 1):
        try:
            array = np.asarray(value)
        except ValueError:  # rows of different lengths
            return None
        if array.dtype.kind in "biuf":
            writable = array.flags.writeable and not isinstance(value, tuple | range)
            return Form(array.dtype.name, array.ndim, listed=type(value) is not np.ndarray, writable=writable)
    return None


def _slot_size(form: Form) -> int:
    """Count the words of a slot. A number has its value and a flag for None; an array has its offset and its shape."""
    return 1 + form.ndim if form.ndim else 2


def pack(forms: list[Form], values: list[Any]) -> NDArray[np.int64]:
    """Pack values into one block of 64-bit words: first a slot for each value, and then the contents of the arrays."""
    head: list[int] = []
    contents, start = [], sum(map(_slot_size, forms))
    for form, value in zip(forms, values, strict=True):
        if form.ndim:
            array = np.asarray(value, form.dtype)
            head += [start, *array.shape]
            contents.append(np.frombuffer(array.tobytes() + bytes(-array.nbytes % 8), np.int64))
            start += len(contents[-1])
        else:
            number = 0 if value is None else np.float64(value).view(np.int64) if form.dtype == "float64" else value
            head += [int(number), value is not None]
    return np.concatenate([np.array(head, np.int64), *contents])


def unpack(forms: list[Form], words: NDArray[np.int64]) -> list[Any]:
    """Read the values back from a block that ``pack`` made, with any changes that compiled code has made since."""
    values, at = list[Any](), 0
    for form in forms:
        if form.ndim:
            shape = words[at + 1 : at + 1 + form.ndim]
            values.append(words[words[at] :].view(form.dtype)[: shape.prod()].reshape(shape).copy())
        else:
            number = words[at].view(np.float64) if form.dtype == "float64" else words[at].astype(form.dtype)
            values.append(number.item() if words[at + 1] else None)
        at += _slot_size(form)
    return values


def unpack_column(forms: list[Form], blocks: NDArray[np.int64], position: int) -> NDArray[Any]:
    """Read one value from each of many blocks, which are the rows of ``blocks``. None is read as NaN."""
    form, at = forms[position], sum(map(_slot_size, forms[:position]))
    if form.ndim:
        shape = blocks[0, at + 1 : at + 1 + form.ndim]
        return blocks[:, blocks[0, at] :].view(form.dtype)[:, : shape.prod()].reshape(len(blocks), *shape).copy()
    numbers = blocks[:, at].copy().view(np.float64) if form.dtype == "float64" else blocks[:, at].astype(form.dtype)
    return numbers if blocks[:, at + 1].all() else np.where(blocks[:, at + 1], numbers, np.nan)


def _word_at(builder: Any, pointer: Any, position: Any, kind: Any = cgutils.intp_t) -> Any:
    words = builder.bitcast(pointer, cgutils.intp_t.as_pointer())
    place = cgutils.intp_t(position) if isinstance(position, int) else position
    return builder.bitcast(builder.gep(words, [place]), kind.as_pointer())


class _NumberSlot:
    def __init__(self, form: Form, at: int) -> None:
        self.plain, self.at, self.writable = _NUMBERS[np.dtype(form.dtype).kind], at, form.writable
        self.stored = types.float64 if self.plain == types.float64 else types.int64
        self.kind = types.Optional(self.plain) if form.optional else self.plain

    def refusal(self, kind: Any) -> str | None:
        """Explain why a value of this type cannot be assigned without loss, or return None if it can."""
        kind = kind.type if isinstance(kind, types.Optional) else kind
        if not self.writable:
            return "cannot be assigned, since its class is frozen or has __setattr__"
        if isinstance(kind, types.Float) and self.plain != types.float64:
            return "starts as a whole number or a flag and is given a float; start it as a float, such as 0.0"
        if isinstance(kind, types.Integer) and self.plain == types.boolean:
            return "starts as a flag and is given a number; start it as a number"
        return None

    def load(self, context: Any, builder: Any, pointer: Any) -> Any:
        stored = builder.load(_word_at(builder, pointer, self.at, context.get_value_type(self.stored)))
        value = context.cast(builder, stored, self.stored, self.plain)
        if self.kind == self.plain:
            return value
        optional = context.make_helper(builder, self.kind)
        optional.data = value
        optional.valid = builder.trunc(builder.load(_word_at(builder, pointer, self.at + 1)), cgutils.bool_t)
        return optional._getvalue()

    def store(self, context: Any, builder: Any, pointer: Any, value: Any) -> None:
        if self.kind != self.plain:
            optional = context.make_helper(builder, self.kind, value)
            builder.store(builder.zext(optional.valid, cgutils.intp_t), _word_at(builder, pointer, self.at + 1))
            value = optional.data
        value = context.cast(builder, value, self.plain, self.stored)
        builder.store(value, _word_at(builder, pointer, self.at, value.type))


class _ArraySlot:
    def __init__(self, form: Form, at: int) -> None:
        self.form, self.at = form, at
        self.kind = types.Array(from_dtype(np.dtype(form.dtype)), form.ndim, "C", readonly=not form.writable)

    def refusal(self, kind: Any) -> str | None:
        if kind == self.kind:
            return None
        if self.form.listed:
            return "is kept as an array of fixed length; assign to its entries, or keep a flag for each arm"
        return "is an array, which keeps its place between pulls; change it with self.name[:] = values"

    def _start(self, context: Any, builder: Any, pointer: Any) -> Any:
        offset = builder.load(_word_at(builder, pointer, self.at))
        return _word_at(builder, pointer, offset, context.get_data_type(self.kind.dtype))

    def load(self, context: Any, builder: Any, pointer: Any) -> Any:
        shape = [builder.load(_word_at(builder, pointer, self.at + 1 + axis)) for axis in range(self.kind.ndim)]
        strides = [cgutils.intp_t(context.get_abi_sizeof(context.get_data_type(self.kind.dtype)))]
        for length in shape[:0:-1]:
            strides.insert(0, builder.mul(strides[0], length))
        array, data = context.make_array(self.kind)(context, builder), self._start(context, builder, pointer)
        context.populate_array(array, data=data, shape=shape, strides=strides, itemsize=strides[-1], meminfo=None)
        return array._getvalue()

    def store(self, context: Any, builder: Any, pointer: Any, value: Any) -> None:
        """Emit nothing. The review allows only ``self.name += ...``, which has already changed the array in place."""


def slots_for(forms: list[Form]) -> list[Any]:
    """Make the slots through which compiled code reads a block from ``pack``."""
    starts = np.cumsum([0, *map(_slot_size, forms)]).tolist()
    return [(_ArraySlot if form.ndim else _NumberSlot)(form, at) for form, at in zip(forms, starts, strict=False)]


class Constant:
    """An attribute that is compiled in: None, a string, a tuple, a function, or a module that stands for a record."""

    def __init__(self, value: Any) -> None:
        self.value = value

    @property
    def kind(self) -> Any:
        """The value's numba type. A value that has none causes an error only if the attribute is used."""
        if isinstance(self.value, ModuleType) and self.value.__spec__ is None:  # a proxy, whose contents are frozen
            return types.Module(self.value)
        return types.literal(self.value) if isinstance(self.value, str) else typeof(self.value)

    def refusal(self, kind: Any) -> str:
        """Explain why a constant cannot be assigned to."""
        return "is a constant; memory must start as a number, a flag or an array"

    def load(self, context: Any, builder: Any, pointer: Any) -> Any:
        """Emit the value."""
        return context.get_constant_generic(builder, self.kind, self.value)
