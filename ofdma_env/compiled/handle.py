"""Pass many arrays to compiled code for the price of one pointer.

Numba inspects and unpacks every array of a tuple on every call, which takes longer than a frame.
A handle does that once. It shares the arrays' memory, so Python and kernels see the same state.
"""

from typing import Any

from numba import types
from numba.experimental import structref

from ofdma_env.compiled.jit import entry


@structref.register
class _HandleType(types.StructRef):
    pass


class Handle(structref.StructRefProxy):
    """A reference to a named tuple, which an `entry` reads as `handle.contents`."""

    contents: Any


structref.define_proxy(Handle, _HandleType, ["contents"])


@entry
def make_handle(contents: Any) -> Handle:
    """Return a handle to a named tuple. It cannot be pickled: make a new one instead."""
    return Handle(contents)
