"""The folder or the file that a command saves into."""

import itertools
import os
from pathlib import Path

from ofdma_env import InputError
from ofdma_env.files import home_expanded


def claim_folder(out: Path | None, stem: str) -> Path:
    """Make an empty folder before the work starts, so that none is lost; by default, in runs/."""
    numbered = (Path("runs", f"{stem}-{number}") for number in itertools.count(1))
    folder = home_expanded(out) if out else next(path for path in numbered if not path.exists())
    _make_writable(folder)
    if any(folder.iterdir()):
        raise InputError(f"--out {folder} is not empty; choose a new folder")
    return folder


def claim_file(out: Path | None, stem: str, suffix: str) -> Path:
    """Return a path at which a new file can be written; by default, in runs/."""
    numbered = (Path("runs", f"{stem}-{number}{suffix}") for number in itertools.count(1))
    path = home_expanded(out) if out else next(path for path in numbered if not path.exists())
    if path.exists():
        raise InputError(f"--out {path} exists; choose a new name")
    _make_writable(path.parent)
    return path


def _make_writable(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot save in {folder}: {error.strerror}") from None
    if not os.access(folder, os.R_OK | os.W_OK):
        raise InputError(f"cannot save in {folder}: it is read-only")
