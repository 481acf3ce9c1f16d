"""Pass many arrays to compiled code for the price of one pointer.

Numba inspects and unpacks every array of a tuple on every call, which takes longer than a frame.
A handle writes their addresses and shapes down once, as a row of 64-bit words. It shares the
arrays' memory, so Python and kernels see the same state.
"""

import functools
from collections.abc import Iterator
from typing import Any

import numpy as np
from llvmlite import ir
from numba import typeof, types
from numba.core import cgutils
from numba.core.typing.templates import AttributeTemplate, infer_getattr
from numba.extending import NativeValue, lower_getattr, models, register_model, unbox
from numba.np.arrayobj import populate_array


class Handle:
    """A reference to a tuple of arrays, numbers and such tuples. It cannot be pickled.

    Compiled code reads the tuple as `handle.contents`, and its arrays count no references.
    """

    def __init__(self, contents: Any) -> None:
        self.contents = contents
        self._words = np.frombuffer(b"".join(_pack(contents)), np.int64)
        self.address: int = self._words.ctypes.data
        self._numba_type_ = _handle_type(_layout(contents))

    def __reduce__(self) -> Any:
        raise TypeError("a handle holds addresses, so make a new one in the place of a copy")


def _pack(value: Any) -> Iterator[bytes]:
    if isinstance(value, tuple):
        for member in value:
            yield from _pack(member)
    elif isinstance(value, np.ndarray):
        if not value.flags.c_contiguous:
            raise ValueError("a handle's arrays must be contiguous")
        yield np.array([value.ctypes.data, *value.shape], np.uint64).tobytes()
    else:
        yield np.asarray(value).tobytes().ljust(8, b"\0")


def _layout(value: Any) -> Any:
    """Return all that a value's numba type depends on, which is much quicker to find than that."""
    if isinstance(value, tuple):
        return type(value), *map(_layout, value)
    return (np.ndarray, value.dtype, value.ndim) if isinstance(value, np.ndarray) else typeof(value)


def _type_of(layout: Any) -> Any:
    if not isinstance(layout, tuple):
        return layout
    kind, *members = layout
    if kind is np.ndarray:
        return typeof(np.zeros((2,) * members[1], members[0]))
    return types.BaseTuple.from_types([_type_of(member) for member in members], kind)


def type_name(kind: Any) -> str:
    """Return a name that also changes with the order of a named tuple's fields."""
    if isinstance(kind, types.BaseTuple):
        return f"{getattr(kind, 'fields', '')}({','.join(map(type_name, kind))})"
    return str(kind)


class _HandleType(types.Type):
    def __init__(self, contents: Any) -> None:
        self.contents = contents
        super().__init__(name=f"Handle{type_name(contents)}")

    @property
    def key(self) -> Any:
        return self.name, self.contents

    def __hash__(self) -> int:
        return hash(self.name)  # numba's own goes through every member, on every look-up


@functools.cache
def _handle_type(layout: Any) -> Any:
    return _HandleType(_type_of(layout))


register_model(_HandleType)(models.OpaqueModel)


@unbox(_HandleType)
def _unbox(_kind: Any, handle: Any, boxing: Any) -> Any:
    address = boxing.pyapi.object_getattr_string(handle, "address")
    pointer = boxing.pyapi.long_as_voidptr(address)
    boxing.pyapi.decref(address)
    return NativeValue(pointer)


@infer_getattr
class _Attributes(AttributeTemplate):
    key = _HandleType

    def resolve_contents(self, kind: Any) -> Any:
        return kind.contents


@lower_getattr(_HandleType, "contents")
def _contents(context: Any, builder: Any, kind: Any, pointer: Any) -> Any:
    """Emit the loads that undo `_pack`. LLVM drops those whose values are never used."""
    words, places = builder.bitcast(pointer, ir.IntType(64).as_pointer()), iter(range(10**6))

    def take(machine_type: Any) -> Any:
        word = builder.gep(words, [cgutils.intp_t(next(places))])
        return builder.load(builder.bitcast(word, machine_type.as_pointer()))

    def unpack(kind: Any) -> Any:
        if isinstance(kind, types.BaseTuple):
            return context.make_tuple(builder, kind, [unpack(member) for member in kind])
        if not isinstance(kind, types.Array):
            model = context.data_model_manager[kind]
            return model.from_data(builder, take(model.get_data_type()))
        array = context.make_array(kind)(context, builder)
        data, shape = take(array.data.type), [take(cgutils.intp_t) for _ in range(kind.ndim)]
        strides = [cgutils.intp_t(context.get_abi_sizeof(context.get_data_type(kind.dtype)))]
        for length in reversed(shape[1:]):
            strides.insert(0, builder.mul(strides[0], length))
        populate_array(array, data, shape, strides, strides[-1], meminfo=None)
        return array._getvalue()

    return unpack(kind.contents)
