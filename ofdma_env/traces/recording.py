"""What every kind of trace shares: where its data is, and reading it once, with an account."""

import contextlib
import functools
import logging
import os
from abc import abstractmethod
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Annotated, Any, Self
from weakref import WeakKeyDictionary

from numpy.typing import NDArray
from pydantic import BeforeValidator, Field, model_validator

from ofdma_env.core.files import home_expanded, reading
from ofdma_env.core.table import Table
from ofdma_env.traces.tables import table
from ofdma_env.traces.tables.arrays import Array, FrozenArray
from ofdma_env.traces.tables.containers import unpack

_OF_ARRAYS: WeakKeyDictionary[FrozenArray, dict[str, Any]] = WeakKeyDictionary()
_PROVIDED: dict["Recording", Any] = {}


def _absolute(path: Any) -> Any:
    if isinstance(path, str) and any(character < " " for character in path):
        raise ValueError("holds a control character, such as \\n or \\t; write it with /")
    return str(home_expanded(path).absolute()) if isinstance(path, str | os.PathLike) else path


class Recording(Table):
    """A file or an array that is played in a loop."""

    path: Annotated[str | None, BeforeValidator(_absolute)] = None
    array: Array | None = None
    key: str | None = None
    interval_s: float | None = Field(default=None, ge=1e-9, le=1e6)
    start_s: float | None = Field(default=None, ge=0, le=1e9)

    @property
    def name(self) -> str:
        """What messages call it."""
        return self.path or "the array"

    @model_validator(mode="after")
    def _check_source(self) -> Self:
        if (self.path is None) == (self.array is None):
            raise ValueError("needs either a path or an array")
        return self

    @property
    def whole(self) -> Self:
        """The same recording for every user that takes a part of it."""
        return self

    @abstractmethod
    def read_all(self) -> Any:
        """Return the data, and log an account of the file when it is first read."""

    def open(self) -> bytes | NDArray[Any]:
        """Return the array, or the lines of text, that is given or that the file holds."""
        if self.array:
            return self.array.require_values()
        return unpack(Path(self.name), self.key, table.MAX_FILE_MIB)

    @abstractmethod
    def _parse(self) -> tuple[Any, str]:
        """Return the data, and a line on what was read, skipped or filled."""

    def _read_once(self, cache: Any) -> Any:
        """Return the data, from a cache made by `new_cache` unless the file has changed."""
        if _PROVIDED and self in _PROVIDED:
            return _PROVIDED[self]
        if self.array:
            self.array.require_values()
            parsed, settings = _OF_ARRAYS.setdefault(self.array, {}), self.model_dump_json()
            if settings not in parsed:
                parsed[settings] = self._parse()[0]
            return parsed[settings]
        with reading("trace", Path(self.name)):
            status = Path(self.name).stat()
        return cache(self, (status.st_mtime_ns, status.st_size))


@contextlib.contextmanager
def providing(data: Mapping[Recording, Any]) -> Iterator[None]:
    """Let recordings read as this data, which came from a machine that has their files."""
    _PROVIDED.update(data)
    try:
        yield
    finally:
        _PROVIDED.clear()


def new_cache(files: int) -> Any:
    """Return a cache for the data of so many files."""

    @functools.lru_cache(files)
    def read(recording: Recording, _version: object) -> Any:
        data, account = recording._parse()
        logging.getLogger("ofdma_env").warning("%s: %s", Path(recording.name).name, account)
        return data

    return read
