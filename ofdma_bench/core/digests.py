"""Digests of the files that a result depends on, by which a sweep knows that it still holds."""

import contextlib
import functools
import os
import site
import sys
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from ofdma_env.core.files import files_digest

_INPUTS: defaultdict[str, set[Path]] = defaultdict(set)  # by the part of a name before its colon
_recording: list[set[Path]] = []


@contextlib.contextmanager
def noting_inputs(name: str) -> Iterator[None]:
    """Note the files that are read meanwhile, such as weights, as inputs of this module."""
    _add_audit_hook()
    _recording.append(_INPUTS[name.rpartition(":")[0]])
    try:
        yield
    finally:
        _recording.pop()


def note_input(path: Path) -> None:
    """Add a file to the inputs that are being noted."""
    _recording[-1].add(path.absolute())


def inputs_digest(name: str) -> str:
    """Return a digest of a module's file, of those beside it that it imports, and of its data."""
    libraries = [*{sys.prefix, sys.base_prefix}, *site.getsitepackages(), "/proc", "/sys", "/dev"]
    source, paths = name.rpartition(":")[0], set()
    for path in _INPUTS[source]:
        if "__pycache__" not in path.parts and not any(map(path.is_relative_to, libraries)):
            paths.add(path)
    if own := sys.modules[Path(source).stem if source.endswith(".py") else source].__file__:
        paths.add(Path(own))
    return files_digest(sorted(filter(Path.is_file, paths)))


@functools.cache
def _add_audit_hook() -> None:
    def on_event(event: str, arguments: tuple[Any, ...]) -> None:
        if _recording and event == "open" and isinstance(arguments[0], str | Path):
            writes = arguments[2] & (os.O_WRONLY | os.O_RDWR)
            if not writes and not str(arguments[0]).endswith(".py"):
                note_input(Path(arguments[0]))

    sys.addaudithook(on_event)
