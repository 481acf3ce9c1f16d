"""The folder or the file that a command saves into. It is checked before the work starts."""

import contextlib
import itertools
from pathlib import Path

from ofdma_env import InputError
from ofdma_env.core.files import home_expanded, make_empty, make_writable

LONGEST_STEM = 60


def reserve(stem: str, suffix: str = "") -> Path:
    """Make a numbered folder in runs/, or with a suffix a file, that no other command will take."""
    make_writable(Path("runs"))
    for number in itertools.count(1):
        path = Path("runs", f"{stem[:LONGEST_STEM]}-{number}{suffix}")
        with contextlib.suppress(FileExistsError):
            (path.touch if suffix else path.mkdir)(exist_ok=False)
            break
    return path


def claim_folder(out: Path) -> Path:
    """Make an empty folder."""
    return make_empty(home_expanded(out))


def claim_file(out: Path) -> Path:
    """Return a path at which a new file can be written."""
    path = home_expanded(out)
    try:
        taken = path.exists()
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None
    if taken:
        raise InputError(f"{path} exists; choose a new name")
    make_writable(path.parent)
    return path
