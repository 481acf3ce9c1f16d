"""Arrays of numbers, from NumPy's or MATLAB's files or from Python. Nothing is ever unpickled."""

import hashlib
import math
from pathlib import Path
from typing import IO, Annotated, Any

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray
from pydantic import PlainSerializer, PlainValidator

from ofdma_env.core.errors import InputError, choose, needing_extra

MAX_ARRAY_GIB = 2

_DIGEST = "sha256:"
_NUMERIC = ("double", "single", "int", "uint")  # how the names of MATLAB's classes start


class FrozenArray:
    """An array inside a scenario. JSON keeps only its digest, which is enough to compare it."""

    def __init__(self, values: Any) -> None:
        self._values: NDArray[Any] | None = None
        if isinstance(values, str) and values.startswith(_DIGEST):
            self.digest = values
            return
        masked = np.ma.is_masked(values)
        array = np.where(values.mask, np.nan, values.data) if masked else np.asarray(values)
        _check_header(array.shape, array.dtype, "it")
        self._values = np.array(array, order="C")
        self._values.flags.writeable = False
        digest = hashlib.sha256(f"{array.dtype.str}{array.shape}".encode())
        digest.update(self._values.data)
        self.digest = _DIGEST + digest.hexdigest()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, FrozenArray) and self.digest == other.digest

    def __hash__(self) -> int:
        return hash(self.digest)

    def __repr__(self) -> str:
        return f"<array {self.digest[:19]}>"

    def require_values(self) -> NDArray[Any]:
        """Return the array itself, unless only its digest was kept."""
        if self._values is None:
            raise InputError("this scenario was saved without its arrays; build it from them again")
        return self._values


Array = Annotated[
    FrozenArray,
    PlainValidator(lambda given: given if isinstance(given, FrozenArray) else FrozenArray(given)),
    PlainSerializer(lambda array, info: array.digest if info.mode == "json" else array),
]


def read_npy(file: IO[bytes], path: Path) -> NDArray[Any]:
    """Return the array of a .npy file."""
    old = npy.read_magic(file) == (1, 0)
    shape, _, dtype = (npy.read_array_header_1_0 if old else npy.read_array_header_2_0)(file)
    _check_header(shape, dtype, str(path))
    file.seek(0)
    return npy.read_array(file, allow_pickle=False)


def read_mat(file: Any, path: Path, key: str | None) -> NDArray[Any]:
    """Return a variable of a MATLAB file, with its axes in MATLAB's order."""
    from scipy.io import matlab

    if matlab.matfile_version(file)[0] < 2:
        shapes = {n: shape for n, shape, kind in matlab.whosmat(file) if kind.startswith(_NUMERIC)}
        key = choose([name for name in shapes if math.prod(shapes[name]) > 1], key, path)
        _check_header(shapes[key], np.dtype(complex), str(path))
        return np.asarray(matlab.loadmat(file, variable_names=[key])[key])
    with needing_extra("logs", f"{path}: a MATLAB file of version 7.3 needs more packages"):
        import h5py
    with h5py.File(file) as store:
        kinds = {name: store[name].attrs.get("MATLAB_class", b"").decode() for name in store}
        found = store[choose([n for n in store if kinds[n].startswith(_NUMERIC)], key, path)]
        _check_header(found.shape, np.dtype(complex), str(path))
        values = found[()].T
    return np.asarray(values["real"] + 1j * values["imag"] if values.dtype.names else values)


def _check_header(shape: tuple[int, ...], dtype: np.dtype[Any], name: str) -> None:
    if dtype.kind not in "iufc":
        raise InputError(f"{name} must be an array of numbers, not of {dtype.name}")
    size_gib = math.prod(shape) * dtype.itemsize / 2**30
    if size_gib > MAX_ARRAY_GIB:
        raise InputError(f"{name} holds {size_gib:.3g} GiB; the limit is {MAX_ARRAY_GIB} GiB")
    if size_gib == 0:
        raise InputError(f"{name} is empty")
