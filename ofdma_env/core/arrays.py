"""Names for the kinds of array that the package passes around."""

import os
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

DEBUGGING = os.environ.get("NUMBA_DISABLE_JIT", "0") not in ("", "0")
"""Whether kernels run as plain Python."""

Singles = NDArray[np.float32]
Doubles = NDArray[np.float64]
Integers = NDArray[np.int64]
Flags = NDArray[np.bool_]

Index: Any = np.uint32
"""For what kernels index by. It cannot be negative, so they need not count back from the end."""

Indices = NDArray[np.uint32]

Records = NDArray[Any]
"""A structured array. Python reads `table["field"]`, and kernels read `table[i].field`."""

Record = Any
"""One element of a `Records` array. In a kernel it is a reference, so its fields can be set."""


class _Fields(np.void):  # type: ignore[misc]
    """A record whose fields Python reads and sets as attributes, as compiled code does."""

    def __getattribute__(self, name: str) -> Any:
        names = np.void.__getattribute__(self, "dtype").names
        return self[name] if name in names else np.void.__getattribute__(self, name)

    def __setattr__(self, name: str, value: Any) -> None:
        self[name] = value


def record(**fields: DTypeLike) -> np.dtype[np.void]:
    """Return the dtype of a record with these fields."""
    dtype = np.dtype(list(fields.items()), align=True)
    return np.dtype((_Fields, dtype)) if DEBUGGING else dtype


def as_plain(values: Any, kind: DTypeLike) -> NDArray[Any]:
    """Return the one sort of array that kernels are compiled for. It is a copy only if need be."""
    array: NDArray[Any] = np.asarray(values, kind)
    return array if array.flags.carray else array.copy()


def quick_copy(array: NDArray[Any]) -> NDArray[Any]:
    """Return a copy in C order. NumPy's own copies records field by field, which is slow."""
    if not (array.dtype.names and array.flags.c_contiguous):
        return array.copy()
    return np.ndarray(array.shape, array.dtype, bytearray(array.view(np.uint8).data))
