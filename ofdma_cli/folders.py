"""The folder that a command saves into."""

import itertools
import os
from pathlib import Path

from ofdma_env import InputError
from ofdma_env.files import home_expanded


def claim_folder(out: Path | None, stem: str) -> Path:
    """Make an empty folder before the work starts, so that none is lost; by default, in runs/."""
    numbered = (Path("runs", f"{stem}-{number}") for number in itertools.count(1))
    folder = home_expanded(out) if out else next(path for path in numbered if not path.exists())
    try:
        folder.mkdir(parents=True, exist_ok=True)
        if any(folder.iterdir()):
            raise InputError(f"--out {folder} is not empty; choose a new folder")
    except OSError as error:
        raise InputError(f"cannot save in {folder}: {error.strerror}") from None
    if not os.access(folder, os.W_OK):
        raise InputError(f"cannot save in {folder}: it is read-only")
    return folder
