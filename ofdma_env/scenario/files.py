"""Find a scenario's file, and read it however an editor saved it."""

import codecs
import os
import tomllib
from pathlib import Path
from typing import Any

from ofdma_env.errors import InputError, unknown

MAX_FILE_BYTES = 4 * 2**20

_PRESETS = Path(__file__).parent / "presets"
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def preset_names() -> list[str]:
    """Return the names of the scenarios that ship with the package."""
    return sorted(path.stem for path in _PRESETS.glob("*.toml"))


def home_expanded(path: str | os.PathLike[str]) -> Path:
    """Expand a leading ~. Unlike `Path.expanduser`, leave a name that is no user's as it is."""
    return Path(os.path.expanduser(path))  # noqa: PTH111


def locate(source: str | Path) -> Path:
    """Return the file of a preset's name or of a path. A name wins over a file of that name."""
    if isinstance(source, str) and source.lower() in preset_names():
        return _PRESETS / f"{source.lower()}.toml"
    path = home_expanded(source)
    if isinstance(source, str) and path.name == source and not (path.suffix or path.exists()):
        raise InputError(unknown("scenario", source, preset_names()))
    return path


def read_toml(path: Path) -> dict[str, Any]:
    """Return the tables of a TOML file."""
    try:
        with path.open("rb") as file:
            data = file.read(MAX_FILE_BYTES + 1)
        if len(data) > MAX_FILE_BYTES:
            raise InputError(f"{path}: a scenario file may hold at most {MAX_FILE_BYTES} bytes")
        return tomllib.loads(_decode(data))
    except OSError as error:
        raise InputError(f"cannot read the scenario {path}: {error.strerror}") from None
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path} is not valid TOML: {error}") from None


def _decode(data: bytes) -> str:
    # Every key and name is ASCII, so a byte of some legacy code page can only be in a comment
    # or in something that is refused anyway. Replacing it cannot change a scenario.
    encoding = next((name for mark, name in _MARKS.items() if data.startswith(mark)), "utf-8-sig")
    text = data.decode(encoding, errors="replace")
    return text.replace("\r\n", "\n").replace("\r", "\n").replace("\N{NO-BREAK SPACE}", " ")
