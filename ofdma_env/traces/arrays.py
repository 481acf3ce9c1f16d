"""Arrays of numbers, from NumPy's files or from Python. Nothing is ever unpickled."""

import hashlib
import math
import zipfile
import zlib
from pathlib import Path
from tokenize import TokenError
from typing import IO, Annotated, Any

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray
from pydantic import PlainSerializer, PlainValidator

from ofdma_env.errors import InputError, unknown
from ofdma_env.files import reading

MAX_ARRAY_GIB = 2
SUFFIXES = (".npy", ".npz")

_DIGEST = "sha256:"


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


def load_array(path: Path, key: str | None) -> NDArray[Any]:
    """Return the array of a .npy file, or the one that `key` names in a .npz file."""
    try:
        with reading("array", path), path.open("rb") as file:
            zipped = file.read(2) == b"PK"
            file.seek(0)
            if not zipped:
                return _read(file, path)
            archive = zipfile.ZipFile(file)
            with archive.open(_member(archive.namelist(), key, path)) as member:
                return _read(member, path)
    except InputError:
        raise
    except (ValueError, EOFError, RuntimeError, TokenError, zipfile.BadZipFile, zlib.error):
        raise InputError(f"{path} is damaged, or is not a .npy or .npz file") from None


def _member(names: list[str], key: str | None, path: Path) -> str:
    keys = [name.removesuffix(".npy") for name in names if name.endswith(".npy")]
    if key is None and len(keys) != 1:
        raise InputError(f"{path} holds {len(keys)} arrays; set key to one of {keys}")
    if key is not None and key not in keys:
        raise InputError(f"{path}: {unknown('key', key, keys)}")
    return f"{keys[0] if key is None else key}.npy"


def _read(file: IO[bytes], path: Path) -> NDArray[Any]:
    old = npy.read_magic(file) == (1, 0)
    shape, _, dtype = (npy.read_array_header_1_0 if old else npy.read_array_header_2_0)(file)
    _check_header(shape, dtype, str(path))
    file.seek(0)
    return npy.read_array(file, allow_pickle=False)


def _check_header(shape: tuple[int, ...], dtype: np.dtype[Any], name: str) -> None:
    if dtype.kind not in "iufc":
        raise InputError(f"{name} must be an array of numbers, not of {dtype.name}")
    size_gib = math.prod(shape) * dtype.itemsize / 2**30
    if size_gib > MAX_ARRAY_GIB:
        raise InputError(f"{name} holds {size_gib:.3g} GiB; the limit is {MAX_ARRAY_GIB} GiB")
    if size_gib == 0:
        raise InputError(f"{name} is empty")
