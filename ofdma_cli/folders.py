"""The folder or the file that a command saves into. It is checked before the work starts."""

import itertools
from pathlib import Path

from ofdma_env import InputError
from ofdma_env.files import home_expanded, make_writable


def new_path(stem: str, suffix: str = "") -> Path:
    """Return a path in runs/ that is not taken."""
    numbered = (Path("runs", f"{stem}-{number}{suffix}") for number in itertools.count(1))
    return next(path for path in numbered if not path.exists())


def claim_folder(out: Path) -> Path:
    """Make an empty folder."""
    folder = home_expanded(out)
    make_writable(folder)
    if any(folder.iterdir()):
        raise InputError(f"{folder} is not empty; choose a new folder")
    return folder


def claim_file(out: Path) -> Path:
    """Return a path at which a new file can be written."""
    path = home_expanded(out)
    if path.exists():
        raise InputError(f"{path} exists; choose a new name")
    make_writable(path.parent)
    return path
