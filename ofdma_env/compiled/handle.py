"""Pass many arrays to compiled code for the price of one pointer.

Numba inspects and unpacks every array of a tuple on every call, which takes longer than a frame.
A handle does that once. It shares the arrays' memory, so Python and kernels see the same state.
"""

from typing import Any

from numba import types
from numba.experimental import structref
from numba.extending import intrinsic

from ofdma_env.compiled.jit import entry


@structref.register
class _HandleType(types.StructRef):
    pass


class Handle(structref.StructRefProxy):
    """A reference to a named tuple, which an `entry` reads as `handle.contents`."""

    contents: Any
    owner: Any  # the tuple in Python, which keeps the arrays alive
    # The slot itself, for numba's property: it would swallow a Ctrl-C that came while that ran.
    _numba_type_ = structref.StructRefProxy._type


structref.define_proxy(Handle, _HandleType, ["contents"])


def make_handle(contents: Any) -> Handle:
    """Return a handle to a named tuple. It cannot be pickled: make a new one instead."""
    handle = _wrap(contents)
    handle.owner = contents
    return handle


@entry
def _wrap(contents: Any) -> Handle:
    return Handle(_borrow(contents))


@intrinsic
def _borrow(_typing: Any, contents: Any) -> Any:
    """Return the same arrays without their owners, so that no entry counts references to them."""

    def strip(builder: Any, kind: Any, value: Any) -> Any:
        if isinstance(kind, types.Array):
            return builder.insert_value(value, value.type.elements[0](None), 0)
        for place, member in enumerate(kind if isinstance(kind, types.BaseTuple) else ()):
            part = strip(builder, member, builder.extract_value(value, place))
            value = builder.insert_value(value, part, place)
        return value

    return contents(contents), lambda _context, builder, _, values: strip(
        builder, contents, *values
    )
