"""The folder or the file that results are saved in. It is checked before the work starts."""

import contextlib
import itertools
import os
from collections.abc import Iterator
from pathlib import Path

from ofdma_env import InputError
from ofdma_env.core.files import home_expanded, make_empty, make_writable, writing

LONGEST_STEM = 60


def reserve(stem: str, suffix: str = "") -> Path:
    """Make a numbered folder in runs/, or with a suffix a file, that no other command will take."""
    make_writable(Path("runs"))
    for number in itertools.count(1):
        path = Path("runs", f"{stem[:LONGEST_STEM]}-{number}{suffix}")
        with writing(path), contextlib.suppress(FileExistsError):
            (path.touch if suffix else path.mkdir)(exist_ok=False)
            break
    return path


@contextlib.contextmanager
def leaving_no_empty_folder(*paths: Path) -> Iterator[None]:
    """Afterwards remove the folders that were made on the way to these paths, if they are empty."""
    on_the_way = {one for path in paths for one in (path.absolute(), *path.absolute().parents)}
    missing = [path for path in on_the_way if not os.path.lexists(path)]
    try:
        yield
    finally:
        for path in sorted(missing, reverse=True):
            with contextlib.suppress(OSError):
                path.rmdir()


def claim_folder(out: Path) -> Path:
    """Make an empty folder."""
    return make_empty(home_expanded(out))


def claim_file(out: Path) -> Path:
    """Return a path at which a new file can be written."""
    path = home_expanded(out)
    with writing(path):
        taken = path.exists()
    if taken:
        raise InputError(f"{path} exists; choose a new name")
    make_writable(path.parent)
    return path
